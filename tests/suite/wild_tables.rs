//! Tables as they are found, in which no row or level may be lost or joined in silence.

use funigirls::prelude::*;
use funigirls::{Column, Csv, Result};

use crate::support::*;

fn read(text: &str, column: &str) -> Result<Column> {
    Frame::from_csv(text)?.column(column).cloned()
}

fn notes(text: &str) -> String {
    Frame::from_csv(text).unwrap().notes().concat()
}

fn with_cells(cells: &[&str]) -> String {
    cells
        .iter()
        .enumerate()
        .fold("y,g\n".into(), |text, (row, cell)| format!("{text}{row},{cell}\n"))
}

#[test]
fn a_level_keeps_its_text() {
    let cells = [
        "038",
        "38",
        "250.1",
        "250.10",
        "2E1",
        "+7",
        ".5",
        "5.",
        "-0",
        "12345678901234567891",
        "Inf",
        "Na",
        "Null",
    ];
    let words = ["A", "B", "C", "D", "E", "F", "G", "H", "I", "J", "K", "L"];
    let column = read(&with_cells(&[&cells[..], &words].concat()), "g").unwrap();
    assert_eq!(Vec::from_iter((0..cells.len()).map(|row| column.level(row).unwrap())), cells);
    assert!(notes(&with_cells(&["K", "Na", "NA"])).contains("keeps `Na` as a level"));
    assert_eq!(
        read(&with_cells(&["K", "Na", "NA"]), "g"),
        Ok([Some("K"), Some("Na"), None].into())
    );
    assert_eq!(read(&with_cells(&["1", "na", "null"]), "g"), Ok([Some(1), None, None].into()));
}

#[test]
fn a_number_can_stand_for_a_missing_one() {
    let text = with_cells(&["4", "-999", "-999.0", "7"]);
    let table = Csv::new().missing(["-999"]).parse(text.as_bytes()).unwrap();
    near(numbers(&table, "g"), [4.0, f64::NAN, f64::NAN, 7.0], 0.0);
    assert!(notes(&text).contains("`g` has -999") && table.notes().is_empty());
}

#[test]
fn what_r_writes_reads_as_in_r() {
    let clean = frame!(y = [1.5, 2.0, 4.0], g = ["a b", "say \"c\", d", "a b"]);
    let texts = [
        "\"y\" \"g\"\n\"1\" 1.5 \"a b\"\n\"2\" 2 \"say \\\"c\\\", d\"\n\"3\" 4 \"a b\"\n",
        "\"y\" \"g\"\n1,5 \"a b\"\n2 \"say \\\"c\\\", d\"\n4 \"a b\"\n",
        "  y    g\r\n1.5  \"a b\" \r\n  2\t \"say \"\"c\"\", d\"\r\n  4  \"a b\"",
        "\"y\",\"g\"\n\"u\",1.5,\"a b\"\n\"v\",2,\"say \"\"c\"\", d\"\n\"w\",4,\"a b\"\n",
        "y\tg\n7\t1.5\ta b\n9\t2\tsay \"c\", d\n12\t4\ta b\n",
    ];
    for text in texts {
        assert_eq!(Frame::from_csv(text).unwrap().to_csv(), clean.to_csv(), "{text}");
    }
    assert_eq!(
        read("city\nNew York\nLos Angeles\n", "city"),
        Ok(["New York", "Los Angeles"].into())
    );
    assert_eq!(read("Title\ny,x\n1,2\n3,4\n", "x"), Ok([2, 4].into()));
}

#[test]
fn quotes_join_no_rows() {
    let address = "1 High St\nLeeds, UK";
    assert_eq!(
        read(&with_cells(&[&format!("\"{address}\""), "x"]), "g"),
        Ok([address, "x"].into())
    );
    refused(read(&with_cells(&["ok", "\"said hello", "ok"]), "y"), &["row 2", "never closed"]);
    refused(read(&with_cells(&["ok", "ok", "\"said hello"]), "y"), &["row 3", "never closed"]);
    for cells in
        [["a", "\"", "\"", "b"], ["a", "\"six", "b", "inches\""], ["a", "\"open", "b", "\"c\""]]
    {
        let text = with_cells(&cells);
        refused(read(&text, "y"), &["row 2", "joins"]);
        refused(Csv::new().skip_row(2).parse(text.as_bytes()), &["row 2", "joins"]);
        assert!(Csv::new().keep_line_breaks().parse(text.as_bytes()).unwrap().n_rows() < 4);
    }
    refused(read("g,h\na,b\n\",c\n\",d\n", "h"), &["row 2", "ditto"]);
}

#[test]
fn numbers_in_disguise_are_named() {
    refused(read("y;income\n1;1.200\n2;950\n3;12.500\n", "income"), &["row 1", "decimal"]);
    refused(read("y\tincome\n1\t950\n2\t1.200\n", "income"), &["row 2", "decimal"]);
    assert!(notes("y;x\n1;1.234\n2;2.345\n").contains("`x` was read with decimal points"));
    refused(read(&with_cells(&["2024-01-31", "45323"]), "g"), &["45323", "row 2", "date"]);
    for cells in [["₹500", "₹90"], ["R$ 12.50", "R$ 3"], ["12 zł", "7 zł"], ["USD 5", "USD 70"]]
    {
        refused(read(&with_cells(&cells), "g"), &["row 1", "currency"]);
    }
    assert!(
        notes(&with_cells(&["1.5 kg", "2 kg", "3 kg", "7 kg", "9 kg"])).contains("end in `kg`")
    );
}

#[test]
fn a_wrong_encoding_merges_no_levels() {
    let table =
        Csv::new().encoding("utf-8").parse(&b"y,g\n1,a\n2,caf\xE9\n3,caf\xE8\n"[..]).unwrap();
    refused(Design::new(&formula!(y ~ factor(g)), &table), &["`g`", "row 2", "not utf-8"]);
}

#[test]
fn chunks_are_read_as_the_whole_file_is() {
    let folder = tempfile::tempdir().unwrap();
    let fit = |text: &str, rows: usize| {
        let path = folder.path().join("table.csv");
        std::fs::write(&path, text).unwrap();
        Glm::normal().on_chunks(&Csv::new().chunks(path, rows)).fit(&formula!(y ~ g))
    };
    for rows in 1..=6 {
        refused(
            fit("y,g,name\n1,2,a\n2,3,b\n4,1,c\n3,5,d\n10,11,all\n", rows),
            &["row 5", "totals"],
        );
        refused(fit("y,g,name\n1,2,a\n2,3,b\n4,1,c\n9,9,Total\n", rows), &["row 4", "totals"]);
        assert_eq!(fit(&with_cells(&["Na", "K", "Na", "K", "Na"]), rows).unwrap().n_obs(), 5);
    }
}

/// Lines that end in a lone `\r` all go to the general reader, and the others mostly do not.
#[test]
fn a_long_table_is_the_same_whichever_reader_takes_each_line() {
    let mut random = Random::new(1);
    let odd = ["", ",,,", "7,\"say \"\"x\"\"\",1,2", " 8 ,\"a,b\",NA,1e3", "9,a,007,2,"];
    let line = |row: usize| match (row % 40_000, random.normals(1)[0]) {
        (place @ 0..5, _) => odd[place].to_string(),
        (_, x) => {
            format!("{x:.*},\"g{}\",{:03},{}", row % 12, row / 9000, row % 300, (x * 9.0) as i32)
        }
    };
    let lines = Vec::from_iter(["x,g,code,n".into()].into_iter().chain((2..170_000).map(line)));
    let reader = Csv::new().factor("code").skip_row(77_777);
    let [general, plain, windows] =
        ["\r", "\n", "\r\n"].map(|end| reader.parse(lines.join(end).as_bytes()).unwrap());
    assert_eq!(general.n_rows(), 169_998 - 8 - 1);
    for name in ["x", "g", "code", "n"] {
        assert!(
            plain.column(name) == general.column(name)
                && windows.column(name) == general.column(name),
            "{name}"
        );
    }
    let short = [&lines[..100_000], &["1,a".into()], &lines[100_000..]].concat().join("\n");
    refused(Frame::from_csv(short), &["row 99996", "2 and not 4"]);
}
