//! The generalised multivariate logistic distribution, against Scallan's Example 5.6.

use funigirls::prelude::*;
use funigirls::{MultivariateLogistic, RepeatedLogistic};
use itertools::Itertools;

use crate::support::*;

/// The printed γ with its correlation, −2l and φ; then the estimated γ with its −2l and φ.
const HISTAMINE: [(&[f64], &[f64]); 8] = [
    (&[1.0, 0.500000, 37.53976, 5.161231], &[f64::INFINITY, 29.67570, 4.663045]),
    (
        &[0.95, 0.518848, -17.73985, 36.70354, 2.889018, 4.491735, 7.032947],
        &[14.77951, -24.26140, 32.10793, 2.581196, 4.026115, 6.263294],
    ),
    (&[0.75, 0.607116, 10.49694, 6.754005], &[1.728590, 7.885441, 6.219162]),
    (
        &[0.65, 0.659884, -47.75908, 52.19697, 4.276343, 5.737543, 8.410839],
        &[1.486151, -49.91287, 47.03147, 3.901508, 5.426194, 8.016534],
    ),
    (&[0.8, 0.582971, 1.246486, 7.136109], &[1.833573, -1.390034, 6.577725]),
    (
        &[0.55, 0.718611, -55.10033, 54.77646, 4.519392, 6.184957, 8.986947],
        &[1.326036, -57.83955, 48.19395, 4.188503, 5.798931, 8.481855],
    ),
    (&[0.8, 0.582971, -18.30559, 8.621432], &[1.786871, -21.03260, 8.025814]),
    (
        &[0.45, 0.782453, -78.25318, 66.74695, 5.064022, 8.422660, 12.34595],
        &[0.6948885, -79.31348, 61.01623, 4.952048, 8.040673, 11.74253],
    ),
];

#[test]
fn all_eight_histamine_models() {
    let (dogs, model) =
        (data("histamine"), RepeatedLogistic::new("dog", "minutes").separate_coefficients());
    let formulas = formula!(histamine ~ factor(status, ref = "intact") * drug).nested().unwrap();
    for ((formula, model), (printed, estimated)) in
        formulas.cartesian_product([model.clone(), model.separate_scales()]).zip(HISTAMINE)
    {
        let fit = model.on(&dogs).fit(&formula).unwrap();
        let (gamma, phi) = fit.parameters().split_last().unwrap();
        six_digits((gamma.value(), fit.deviance(), values(phi)), estimated);
        assert_eq!(
            fit.warnings()
                .iter()
                .map(ToString::to_string)
                .any(|text| text.contains("`gamma` on its bound, inf")),
            estimated[0].is_infinite()
        );
        let held = model.fix("gamma", printed[0]).on(&dogs).fit(&formula).unwrap();
        six_digits(
            (held.correlation(), held.deviance(), values(&held.parameters()[..phi.len()])),
            &printed[1..],
        );
        if estimated[0] < 1.0 {
            six_digits(
                values(&fit.coefficients()[4..8]),
                [-2.730550, 2.287043, -4.197257, 4.204712],
            );
        }
    }
}

#[test]
fn draws_have_the_stated_moments_and_a_fit_recovers_them_with_occasions_missing() {
    let law = MultivariateLogistic::new(&[2.0, 2.0, 2.0], &[1.0, 1.0, 1.0], 0.8).unwrap();
    let draws = law.sample(20_000, 1);
    let centred = funigirls::faer::Mat::from_fn(20_000, 3, |i, k| draws[(i, k)] - law.means()[k]);
    within(centred.sum() / 60_000.0, 0.0, 0.02);
    near(centred.transpose() * &centred / 20_000.0, law.covariance(), 0.05);
    within(
        draws.row_iter().filter(|row| row.max() < Some(0.0)).count() as f64 / 20_000.0,
        law.probability(&[0.0; 3]),
        0.01,
    );

    let kept = (0..3000).cartesian_product(0..3).filter(|(i, k)| (i + k) % 5 != 0).collect_vec();
    let (subject, occasion): (Vec<usize>, Vec<usize>) = kept.iter().copied().unzip();
    let table = frame!(
        y = kept.iter().map(|&place| draws[place]).collect_vec(),
        subject = subject,
        occasion = occasion
    );
    let fit =
        RepeatedLogistic::new("subject", "occasion").on(&table).fit(&formula!(y ~ mean)).unwrap();
    fit.estimates()
        .iter()
        .zip([1.0, 2.0, 0.8])
        .for_each(|(row, truth)| within(row.value(), truth, 3.0 * row.std_error().unwrap()));
    refused(
        RepeatedLogistic::new("occasion", term!(I(0 * subject)))
            .on(&table)
            .fit(&formula!(y ~ mean)),
        &["occasion already"],
    );
}

#[test]
fn the_density_is_the_mixed_derivative_of_the_distribution_function() {
    let (law, step) = (MultivariateLogistic::new(&[1.5, 0.7], &[0.2, -0.4], 2.5).unwrap(), 1e-4);
    let corners = [1.0, -1.0]
        .into_iter()
        .cartesian_product([1.0, -1.0])
        .map(|(a, b)| a * b * law.probability(&[0.3 + a * step, 1.1 + b * step]).unwrap());
    near(
        law.ln_density(&[0.3, 1.1]).unwrap().exp(),
        corners.sum::<f64>() / (4.0 * step * step),
        1e-6,
    );
}

#[test]
fn predictions_are_the_fitted_means_whatever_is_separate() {
    let (dogs, common) = (data("histamine"), RepeatedLogistic::new("dog", "minutes"));
    let (scales, coefficients) =
        (common.clone().separate_scales(), common.clone().separate_coefficients());
    let formulas = formulas![histamine ~ status * drug, histamine ~ 0 + drug + offset(dog / 20)];
    let models = [common, scales.clone().separate_coefficients(), scales, coefficients];
    for (model, formula) in models.iter().cartesian_product(&formulas) {
        let fit = model.on(&dogs).fit(formula).unwrap();
        let (some, fitted) = ([61, 6, 35], fit.fitted_values());
        near(fit.predict(&dogs.take(&some).unwrap()), some.map(|row| fitted[row]), 1e-12);
    }
    let fit = models[1].on(&dogs).fit(&formula!(histamine ~ mean)).unwrap();
    refused(fit.predict(&frame!(minutes = [4])), &["minutes", "4"]);
}
