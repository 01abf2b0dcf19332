//! Saved models, and the documents of earlier releases.

use std::path::{Path, PathBuf};

use funigirls::prelude::*;
use funigirls::*;
use itertools::Itertools;

use crate::support::*;

/// A fit of each kind: its name, its table, the saved model, and what the fit itself predicts.
fn kinds() -> Vec<(&'static str, &'static str, SavedModel, Option<Vec<f64>>)> {
    macro_rules! kind {
        ($name:literal, $table:literal, $model:expr, [$($formula:tt)*] $(, $predict:ident)?) => {{
            let fit = $model.on(&data($table)).fit(&formula!($($formula)*)).unwrap();
            ($name, $table, fit.to_saved(),
                None$(.or(Some(fit.$predict(&data($table)).unwrap().to_vec())))?)
        }};
    }
    let identity = Composition::sparse(31, 31, (0..31).map(|row| (row, row, 1.0))).unwrap();
    let vials = Latent::multiplier(LatentLaw::gamma(), Link::log())
        .background(term!(I(sample == "background")));
    vec![
        kind!(
            "glm", "airquality",
            Glm::gamma().link(Link::power(0.25)),
            [Ozone ~ ns(Temp, df = 3) + poly(Wind, 2) * scale(Day) + bs(Solar_R)
                + factor(Month, contrasts = "sum") + offset(Day / 900)], predict
        ),
        kind!(
            "negative-binomial", "quine",
            Glm::negative_binomial(),
            [Days ~ Eth * Age + I(Eth == "N")], predict
        ),
        kind!(
            "double", "trees",
            DoubleGlm::new(Glm::normal(), "Height"),
            [Volume ~ Girth], predict
        ),
        kind!(
            "parametric", "carrot_tops",
            ParametricGlm::new(Family::normal(), ParametricLink::log_logistic()),
            [log(weight) ~ time], predict
        ),
        kind!(
            "composite", "trees",
            CompositeGlm::new(Glm::gamma(), identity),
            [Volume ~ Girth], predict
        ),
        kind!(
            "grouped", "red_cell_volume",
            Grouped::new(Distribution::log_normal(), "lower", "upper"),
            [count ~ mean], predict
        ),
        kind!(
            "correlated", "ovary",
            Correlated::new(Glm::poisson(), Correlation::ar1()).groups("Mare"),
            [follicles ~ Time], predict
        ),
        kind!(
            "censored", "gehan",
            Censored::weibull().vary("scale", "group"),
            [Surv(weeks, relapsed) ~ group], predict
        ),
        kind!(
            "repeated", "histamine",
            RepeatedLogistic::new("dog", "minutes").separate_coefficients().separate_scales(),
            [histamine ~ status + drug], predict
        ),
        kind!(
            "latent-term", "fabric_faults",
            Latent::normal(Glm::poisson()),
            [faults ~ log(length)], predict
        ),
        kind!(
            "latent-multiplier", "red_cell_survival",
            vials.replicates("replicate"),
            [total ~ day], predict
        ),
    ]
}

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/fixtures/version-1/{name}.json"))
}

#[test]
fn every_kind_predicts_the_same_bits_when_loaded_and_version_1_still_opens() {
    let bits = |values: Vec<f64>| values.into_iter().map(f64::to_bits).collect_vec();
    let table = |model: &SavedModel| {
        (values(model.estimates()), model.estimates().covariance(), model.deviance(), model.aic())
            .flat()
    };
    for (name, rows, saved, predicted) in kinds() {
        let (rows, loaded) =
            (data(rows), SavedModel::from_json(&saved.to_json().unwrap()).unwrap());
        assert_eq!(loaded.predict(&rows).ok().map(bits), predicted.clone().map(bits), "{name}");
        compare(name, &table(&loaded), &table(&saved), 0.0);
        let released = SavedModel::load(fixture(name)).unwrap();
        compare(
            name,
            &released.predict(&rows).unwrap_or_default(),
            &predicted.unwrap_or_default(),
            1e-7,
        );
        near(
            (values(released.estimates()), std_errors(released.estimates())),
            (values(saved.estimates()), std_errors(saved.estimates())),
            1e-6,
        );
    }
}

struct Plant {
    mass: f64,
    light: f64,
}

#[test]
fn what_cannot_be_written_is_supplied_again_and_checked() {
    let plants = [(1.0, 1.0), (2.5, 2.0), (7.0, 3.0), (21.0, 4.0)]
        .map(|(mass, light)| Plant { mass, light });
    let link = |base: f64| {
        Link::from_fns(
            "log",
            move |mean| mean.log(base),
            move |eta| base.powf(eta),
            move |eta| base.powf(eta) * base.ln(),
        )
    };
    let shade = Term::from_fn("shade", |plant: &Plant| plant.light.recip());
    let formula = formula!(Plant: mass ~ light + {shade});
    let fit = Glm::gamma().link(link(2.0)).on(&plants).fit(&formula).unwrap();
    let loaded: SavedModel =
        serde_json::from_value(serde_json::to_value(fit.to_saved()).unwrap()).unwrap();
    refused(loaded.with_formula(&formula!(Plant: mass ~ light)), &["saved with", "shade"]);
    let typed = loaded.with_formula(&formula).unwrap();
    refused(typed.predict(&plants), &["with_link"]);
    refused(typed.clone().with_link(link(10.0)), &["values differ"]);
    assert_eq!(
        typed.with_link(link(2.0)).unwrap().predict(&plants).unwrap(),
        *fit.predict(&plants).unwrap()
    );
}

#[test]
fn a_distribution_of_your_own_is_supplied_again_and_checked() {
    struct Cell {
        count: u32,
        from: f64,
        to: f64,
    }
    let cells = [(50, 0.0, 1.0), (22, 1.0, 2.0), (17, 2.0, 4.0), (11, 4.0, f64::INFINITY)]
        .map(|(count, from, to)| Cell { count, from, to });
    let lomax = |power: i32| {
        Distribution::from_fn("lomax", [Parameter::positive("scale", 1.0)], move |x, [scale]| {
            let above = (1.0 + x / scale).powi(-power);
            [1.0 - above, above]
        })
    };
    let (formula, from, to) = (formula!(Cell: count ~ mean), term!(Cell: from), term!(Cell: to));
    let fit = Grouped::new(lomax(3), from.clone(), to.clone()).on(&cells).fit(&formula).unwrap();
    let loaded = SavedModel::from_json(&fit.to_saved().to_json().unwrap()).unwrap();
    let typed = loaded.with_formula(&formula).unwrap().with_terms(from + to);
    refused(typed.predict(&cells), &["lomax", "with_components"]);
    refused(typed.clone().with_components([lomax(2)]), &["values differ"]);
    let supplied = typed.with_components([lomax(3)]).unwrap();
    assert_eq!(supplied.predict(&cells).unwrap(), fit.predict(&cells).unwrap());
}

#[test]
fn a_faulty_document_is_refused_and_a_failed_save_loses_nothing() {
    let text = std::fs::read_to_string(fixture("glm")).unwrap();
    refused(SavedModel::from_json(&text[..text.len() / 2]), &["cut short"]);
    refused(
        SavedModel::from_json(&text.replace("\"version\":1", "\"version\":2")),
        &["version 2", "upgrade"],
    );
    refused(
        SavedModel::from_json(&text.replace("\"coefficients\":[", "\"coefficients\":[1.0,")),
        &["inconsistent"],
    );
    refused(
        SavedModel::from_json("{\"format\": \"other\", \"version\": 1}"),
        &["not a saved model"],
    );

    let folder = tempfile::tempdir().unwrap();
    let (model, file) = (SavedModel::from_json(&text).unwrap(), folder.path().join("model.json"));
    model.save(&file).unwrap();
    refused(model.save(folder.path()), &["cannot write"]);
    refused(model.save(file.join("inside")), &["cannot write"]);
    assert_eq!(
        (std::fs::read_to_string(&file).unwrap(), folder.path().read_dir().unwrap().count()),
        (text, 1)
    );
}

fn line() -> SavedModel {
    Glm::normal().on(&data("trees")).fit(&formula!(Volume ~ Girth)).unwrap().to_saved()
}

#[test]
fn what_saves_loads() {
    let trees = data("trees");
    let deep = format!("Volume ~ {}Girth{}", "abs(".repeat(99), ")".repeat(99));
    for formula in [deep.parse().unwrap(), formula!(Volume ~ pmin(Girth, {f64::INFINITY}))] {
        let saved = Glm::normal().on(&trees).fit(&formula).unwrap().to_saved();
        assert_eq!(
            SavedModel::from_json(&saved.to_json().unwrap()).unwrap().predict(&trees),
            saved.predict(&trees)
        );
    }
    refused(Design::new(&formula!(Volume ~ scale(Girth + Girth + 1e308)), &trees), &["too large"]);
    let deeper = (0..150).fold(term!(Girth), |inner, _| term!(abs({ inner })));
    refused(
        Glm::normal().on(&trees).fit(&Formula::new("Volume", deeper)).unwrap().to_saved().to_json(),
        &["deep"],
    );
}

#[test]
fn numbers_load_however_serde_json_gives_them() {
    let (text, deviance) = (line().to_json().unwrap(), line().deviance());
    // This is what a number becomes under serde_json's feature `arbitrary_precision`.
    let precise = text.replace(
        &deviance.to_string(),
        &format!(r#"{{"$serde_json::private::Number":"{deviance}"}}"#),
    );
    assert!(precise != text && SavedModel::from_json(&precise).unwrap().deviance() == deviance);
    refused(
        SavedModel::from_json(&text.replace("\"df\":29", "\"df\":-29")),
        &["degrees of freedom"],
    );
}

#[test]
fn a_file_is_replaced_whole_or_left_as_it_is() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("kept");
    std::fs::write(&path, "old").unwrap();
    refused(
        Page::new([Plot::scatter([(-1e308, 0.0), (1e308, 1.0)])]).save_svg(&path),
        &["rescale"],
    );
    let writable = path.metadata().unwrap().permissions();
    let mut locked = writable.clone();
    locked.set_readonly(true);
    std::fs::set_permissions(&path, locked).unwrap();
    refused(line().save(&path), &["read-only"]);
    assert_eq!(std::fs::read_to_string(&path).unwrap(), "old");
    std::fs::set_permissions(&path, writable).unwrap();

    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, chown};
        // Only the superuser can give the file away. For others the owner stays their own.
        _ = chown(&path, Some(1234), Some(1234));
        let owner = || path.metadata().map(|own| (own.uid(), own.gid())).unwrap();
        let before = owner();
        line().save(&path).unwrap();
        assert_eq!((owner(), std::fs::read_dir(folder.path()).unwrap().count()), (before, 1));
    }
}
