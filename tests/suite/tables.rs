//! Tables as people save them, and results written out.

use funigirls::Csv;
use funigirls::prelude::*;

use crate::support::*;

const CLEAN: &str = "y,dose,site\n1.5,1,Zürich\n2.25,2,Bern\n,3,Zürich\n4.5,1200,Bern\n";

fn columns(frame: &Frame) -> Vec<funigirls::Column> {
    ["y", "dose", "site"].map(|name| frame.column(name).unwrap().clone()).into()
}

fn read(text: &str, column: &str) -> funigirls::Result<funigirls::Column> {
    Frame::from_csv(text)?.column(column).cloned()
}

#[test]
fn every_way_of_saving_gives_the_clean_table() {
    let utf_16 = |bytes: fn(u16) -> [u8; 2], text: &str| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>()
    };
    let texts = [
        format!("\u{FEFF}{CLEAN}"),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', ";").replace('.', ","),
        format!("sep=|\n{}", CLEAN.replace(',', "|")),
        CLEAN.replace(',', " , ").replace("Bern", "\"Bern\"\u{A0}"),
        CLEAN.replace('\n', ",,\n\n,,,,\n"),
        format!("Trial results,,\nExported:,2024-01-31\n\n{CLEAN}"),
        CLEAN.replace("\n,", "\nn/a,").replace("1200", "\"1,200.0\""),
        CLEAN.replacen('ü', "u\u{308}", 1),
        CLEAN.replace("y,dose,site", "Y,DOSE,Site"),
    ];
    let western = CLEAN.chars().map(|c| c as u8).collect::<Vec<u8>>();
    let encoded = [
        utf_16(u16::to_le_bytes, &format!("\u{FEFF}{CLEAN}")),
        utf_16(u16::to_be_bytes, CLEAN),
        western.clone(),
    ];
    let clean = Frame::from_csv(CLEAN).unwrap();
    for bytes in texts.map(String::into_bytes).into_iter().chain(encoded) {
        let frame = Frame::from_csv(&bytes).unwrap();
        assert_eq!(columns(&frame), columns(&clean), "{}", String::from_utf8_lossy(&bytes));
        assert_eq!(Glm::normal().on(&frame).fit(&formula!(y ~ .)).unwrap().coefficients().len(), 3);
    }
    assert!(
        clean.notes().is_empty()
            && Frame::from_csv(&western).unwrap().notes()[0].contains("Windows-1252")
    );
    assert!(Csv::new().encoding("latin1").parse(&western[..]).unwrap().notes().is_empty());
}

#[test]
fn what_is_ambiguous_is_named_and_can_be_settled() {
    let cases = [
        (
            CLEAN.replace("2.25", "#DIV/0!"),
            "y",
            "row 2",
            "spreadsheet",
            Csv::new().missing(["#DIV/0!"]),
        ),
        (
            CLEAN.replace("2.25", "pending"),
            "y",
            "row 2",
            "otherwise numeric",
            Csv::new().missing(["pending"]),
        ),
        (
            CLEAN.replace("site\n", "site\nkg,mg,\n"),
            "dose",
            "row 1",
            "units",
            Csv::new().skip_row(1),
        ),
        (CLEAN.replace("1200", "\"1,200\""), "dose", "row 4", "decimal", Csv::new().decimal('.')),
        (
            CLEAN.replace(',', ";").replace('.', ",").replace("1200", "1.200"),
            "dose",
            "row 4",
            "decimal",
            Csv::new().decimal(','),
        ),
        (
            CLEAN.replacen("Bern", "bern.", 1),
            "site",
            "row 4",
            "case or punctuation",
            Csv::new().factor("site"),
        ),
        (format!("{CLEAN}8.25,1206,Total\n"), "y", "row 5", "totals", Csv::new().skip_row(5)),
        (
            "y,day\n1,01/02/2024\n2,03/02/2024\n".into(),
            "day",
            "row 1",
            "2024-01-31",
            Csv::new().factor("day"),
        ),
        ("y,day\n1,3 Jan 2024\n".into(), "day", "row 1", "2024-01-31", Csv::new().factor("day")),
        (
            "y,day\n1,\"March 3, 2024\"\n".into(),
            "day",
            "row 1",
            "2024-01-31",
            Csv::new().factor("day"),
        ),
        (
            CLEAN.replacen("Bern", "Ｂｅｒｎ", 1),
            "site",
            "row 4",
            "width",
            Csv::new().factor("site"),
        ),
        ("y,share\n1,12%\n2,15%\n".into(), "share", "row 1", "unit", Csv::new().factor("share")),
        (format!("{CLEAN}Source: a survey\n"), "y", "row 5", "1 and not 3", Csv::new().skip_row(5)),
    ];
    for (text, column, row, cause, options) in cases {
        refused(read(&text, column), &[row, cause]);
        assert!(options.parse(text.as_bytes()).unwrap().column(column).is_ok(), "{text}");
    }
    let stray = Frame::from_csv(CLEAN.replace("1200", "many")).unwrap();
    assert!(
        Glm::normal().on(&stray).fit(&formula!(y ~ site)).is_ok()
            && Glm::normal().on(&stray).fit(&formula!(y ~ factor(dose))).is_ok()
    );
    refused(Glm::normal().on(&stray).fit(&formula!(y ~ dose)), &["`dose`", "`many`", "row 4"]);
    refused(read("a,A\n1,2\n", "á"), &["no column"]);
    refused(read("a,a\n1,2\n", "a"), &["two columns"]);
    refused(read("1,2\n3,4\n", "a"), &["add a header"]);
}

#[test]
fn iso_dates_are_days() {
    near(
        read("day,y\n1970-01-11,1\n2024-01-31T12:00:00,2\n", "day").unwrap().numbers(),
        [10.0, 19_753.5],
        1e-15,
    );
}

#[test]
fn text_stays_text_on_the_way_out() {
    let table = frame!(name = ["=1+1", "a|b \"c\"", "<b>"], x = [-0.5, f64::NAN, 1e-200]);
    assert_eq!(
        table.to_csv(),
        "\"name\",\"x\"\n\"'=1+1\",-0.5\n\"a|b \"\"c\"\"\",\n\"<b>\",1e-200\n"
    );
    assert_eq!(
        table.to_markdown(),
        "| name | x |\n| --- | --: |\n| =1+1 | -0.5 |\n| a\\|b \"c\" |  |\n| \\<b\\> | 1e-200 |\n"
    );
    let fit = Glm::normal().on(&data("trees")).fit(&formula!(Volume ~ Girth)).unwrap();
    for frame in [fit.coefficients().to_frame(), fit.diagnostics().unwrap()] {
        let (back, last) = (Frame::from_csv(frame.to_csv()).unwrap(), frame.column_names()[4]);
        assert_eq!(back.column(last), frame.column(last));
    }
}
