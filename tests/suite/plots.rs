//! Plots as values and as SVG.

use funigirls::prelude::*;
use funigirls::{Page, Plot, StemAndLeaf};

use crate::support::*;

#[test]
fn many_points_are_thinned_and_the_extremes_kept() {
    let mut random = Random::new(1);
    let (x, y) = (random.normals(200_000), random.normals(200_000));
    let kept = Plot::scatter(x.iter().copied().zip(y.iter().copied())).points();
    let ends =
        |values: Vec<f64>| [f64::min, f64::max].map(|pick| values.iter().copied().reduce(pick));
    assert!(kept.len() < 12_000);
    assert_eq!(
        [
            ends(kept.iter().map(|point| point.0).collect()),
            ends(kept.iter().map(|point| point.1).collect())
        ],
        [ends(x), ends(y)]
    );
}

#[test]
fn names_stay_text_in_the_svg() {
    let name = "<script>&\"\u{1}";
    let table = Frame::builder()
        .column("y", [1, 3, 2, 6, 5])
        .column(name, [1, 2, 3, 4, 5])
        .build()
        .unwrap();
    let fit = Glm::normal().on(&table).fit(&formula!(y ~ .)).unwrap();
    let plots = [
        Plot::curve(&fit, name, 0.95),
        Plot::partial_residuals(&fit, name),
        Plot::estimates(fit.coefficients(), 0.95),
    ];
    for svg in plots.map(|plot| plot.unwrap().to_svg().unwrap()) {
        assert!(
            svg.contains("&lt;script&gt;&amp;")
                && !svg.contains("<script")
                && !svg.contains('\u{1}')
        );
    }
}

#[test]
fn the_standard_page_shows_every_fitted_row_and_an_envelope_is_seeded() {
    let fit = Glm::gamma().on(&data("airquality")).fit(&formula!(Ozone ~ Temp)).unwrap();
    let page = Page::diagnostics(&fit).unwrap();
    assert_eq!(page.to_svg().unwrap().matches("<circle").count(), 4 * 116);
    assert_eq!(page.plots()[0].points()[0].0, fit.fitted_values()[0]);
    assert_eq!(Plot::half_normal_envelope(&fit, 1), Plot::half_normal_envelope(&fit, 1));
    assert_ne!(Plot::normal_envelope(&fit, 1), Plot::normal_envelope(&fit, 2));
}

#[test]
fn the_terminal_gets_stems_and_a_scatter() {
    let stems = StemAndLeaf::new(&[-1.2, -0.3, 0.1, 0.4, 0.4, 2.6, f64::NAN]).to_string();
    assert_eq!(stems, "-1 | 2\n-0 | 3\n 0 | 144\n 1 |\n 2 | 6\n1 | 2 is 1.2");
    let text = Plot::scatter([(0.0, 0.0), (1.0, 1.0), (1.0, 1.0)]).to_string();
    assert!(text.contains("   0 |*\n") && text.lines().nth(1).unwrap().ends_with(" 2"), "{text}");
}
