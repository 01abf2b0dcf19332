//! Cases for generalised linear models.

use std::f64::consts::{PI, SQRT_2};

use funigirls::Variance;
use funigirls::prelude::*;
use itertools::Itertools;
use libm::{erfc, lgamma};

use crate::data::*;
use crate::judge::{Case, Claim};

/// A link's name and its inverse, which for a probability also gives one minus it.
type Inverse = (&'static str, fn(f64) -> [f64; 2]);

fn mean(value: f64) -> [f64; 2] {
    [value, 1.0 - value]
}

fn if_positive(eta: f64, value: f64) -> [f64; 2] {
    mean(if eta > 0.0 { value } else { f64::NAN })
}

const LOG: Inverse = ("log", |eta| mean(eta.exp()));
const IDENTITY: Inverse = ("identity", mean);
const SQRT: Inverse = ("sqrt", |eta| if_positive(eta, eta * eta));
const INVERSE: Inverse = ("inverse", |eta| if_positive(eta, eta.recip()));
const INVERSE_SQUARE: Inverse = ("inverse-square", |eta| if_positive(eta, eta.powf(-0.5)));
const OF_PROPORTIONS: [Inverse; 6] = [
    ("logit", |eta| [logistic(eta), logistic(-eta)]),
    ("probit", |eta| [-eta, eta].map(|own| 0.5 * erfc(own / SQRT_2))),
    ("cloglog", |eta| [-(-eta.exp()).exp_m1(), (-eta.exp()).exp()]),
    ("cauchit", |eta| [-eta, eta].map(|own| 1_f64.atan2(own) / PI)),
    ("log", |eta| [eta.exp(), -eta.exp_m1()]),
    IDENTITY,
];

/// The deviance of a row whose variance is its mean to a power.
pub fn power_deviance(power: f64, y: f64, mean: f64) -> f64 {
    match power {
        0.0 => (y - mean).powi(2),
        _ if mean < 0.0 => f64::NAN,
        1.0 => 2.0 * (x_ln_y(y, y / mean) - y + mean),
        2.0 if y == 0.0 => 2.0 * (mean.ln() - 1.0),
        2.0 => 2.0 * (y / mean - 1.0 - (y / mean).ln()),
        3.0 => (y / mean - 1.0).powi(2) / y,
        _ => {
            let (a, b) = (1.0 - power, 2.0 - power);
            2.0 * (y.powf(b) / (a * b) - y * mean.powf(a) / a + mean.powf(b) / b)
        }
    }
}

pub fn binomial_deviance(y: f64, [p, q]: [f64; 2]) -> f64 {
    if p < 0.0 || q < 0.0 {
        f64::NAN
    } else {
        2.0 * (x_ln_y(y, y / p) + x_ln_y(1.0 - y, (1.0 - y) / q))
    }
}

/// Positive amounts, which may span eight orders of magnitude.
pub fn amounts(random: &mut Random, rows: &Rows) -> Vec<f64> {
    let (shape, unit) = (random.pick(&[0.1, 0.5, 2.0, 50.0]), random.unit());
    let mut y = rows
        .effects(random)
        .iter()
        .map(|eta| unit * eta.exp() * random.gamma(shape).max(1e-8))
        .collect_vec();
    random.spoil(&mut y);
    y
}

pub fn counts(random: &mut Random, rows: &Rows) -> Vec<f64> {
    let (level, shape) = (random.pick(&[0.5, 3.0, 40.0, 5e3]), random.pick(&[0.3, 3.0, 1e9]));
    let means = rows
        .effects(random)
        .iter()
        .map(|eta| level * eta.exp() * random.gamma(shape))
        .collect_vec();
    let mut y = means.into_iter().map(|mean| random.poisson(mean)).collect_vec();
    random.spoil(&mut y);
    y[3] = y[3].max(1.0);
    y.iter().map(|count| count.round().min(1e9)).collect()
}

fn proportions(random: &mut Random, rows: &Rows) -> (Vec<f64>, Vec<f64>) {
    let (sizes, level) =
        (random.pick(&[[1.0; 3], [1.0, 4.0, 12.0], [2.0, 50.0, 1e4]]), 1.5 * random.normal());
    let effects = rows.effects(random);
    let draw = |eta: f64| {
        let trials = random.pick(&sizes);
        (random.binomial(trials, level + eta) / trials, trials)
    };
    effects.into_iter().map(draw).unzip()
}

pub fn plain(random: &mut Random) -> Case {
    let rows = Rows::some(random, 0);
    let mut weights = vec![1.0; rows.len()];
    if random.chance(0.3) {
        weights.fill_with(|| random.pick(&[1.0, 2.0, 30.0]));
    }
    let of_amounts = [LOG, LOG, IDENTITY, SQRT, INVERSE];
    let (family, power, y, link) = match random.pick(&[0, 1, 1, 2, 2, 3, 3, 4, 4, 5, 6]) {
        0 => (
            Family::normal(),
            Some(0.0),
            amounts(random, &rows),
            random.pick(&[LOG, LOG, IDENTITY, SQRT]),
        ),
        1 => (Family::poisson(), Some(1.0), counts(random, &rows), random.pick(&of_amounts)),
        2 => (Family::gamma(), Some(2.0), amounts(random, &rows), random.pick(&of_amounts)),
        3 => {
            let link = random.pick(&[LOG, LOG, IDENTITY, INVERSE, INVERSE_SQUARE]);
            (Family::inverse_gaussian(), Some(3.0), amounts(random, &rows), link)
        }
        4 => {
            let y;
            (y, weights) = proportions(random, &rows);
            (
                random.pick(&[Family::binomial(), Family::quasi_binomial()]),
                None,
                y,
                random.pick(&OF_PROPORTIONS),
            )
        }
        5 => (Family::tweedie(1.4), Some(1.4), counts(random, &rows), random.pick(&[LOG, SQRT])),
        _ => (Family::quasi(Variance::Power(2.0)), Some(2.0), counts(random, &rows), LOG),
    };
    let link_of_library: Link = link.0.parse().unwrap();
    let (frame, model) = (
        rows.frame(&y).column("w", &weights).build().unwrap(),
        Glm::new(family.clone()).link(link_of_library),
    );
    // Repeats and weights make the same deviance.
    let fitter = if power.is_some() && random.chance(0.5) {
        model.on(&frame).frequencies("w")
    } else {
        model.on(&frame).weights("w")
    };
    let claim = fitter
        .fit(&rows.formula("y"))
        .map(|fit| Claim::of(&fit, rows.point(&fit), Some(fit.deviance())));

    let centre = if power.is_some() { average(&y) } else { average(&y).clamp(0.05, 0.95) };
    let constant = match link.0 {
        "identity" => centre,
        "log" => centre.ln(),
        "sqrt" => centre.sqrt(),
        "inverse" => centre.recip(),
        "inverse-square" => centre.powi(-2),
        _ => 4.0 * (centre - 0.5),
    };
    let deviance = move |y: f64, mean: [f64; 2]| {
        power.map_or_else(|| binomial_deviance(y, mean), |power| power_deviance(power, y, mean[0]))
    };
    let null: f64 = y.iter().map(|&y| deviance(y, mean(centre))).sum();
    let guess = rows.guess(constant, &[]);
    let objective = move |point: &[f64]| {
        (0..y.len())
            .map(|i| {
                let eta = rows.eta(point, i);
                // This form has no overflow to stop it where the deviance falls without limit.
                weights[i]
                    * if power == Some(2.0) && link.0 == "log" {
                        2.0 * (eta - 1.0
                            + if y[i] > 0.0 { y[i] * (-eta).exp() - y[i].ln() } else { 0.0 })
                    } else {
                        deviance(y[i], link.1(eta))
                    }
            })
            .sum()
    };
    // A separated fit is short of an infimum that no point attains.
    let slack = 1e-10 * null
        + if power.is_none() {
            1e-5
        } else if null > 0.0 {
            0.0
        } else {
            1e-9
        };
    Case {
        label: format!("{family}, {}", link.0),
        claim,
        objective: Box::new(objective),
        guess,
        slack,
    }
}

pub fn negative_binomial(random: &mut Random) -> Case {
    let rows = Rows::some(random, 0);
    let mut y = counts(random, &rows);
    if random.chance(0.3) {
        // A few large and even counts make the Poisson limit a maximum of its own.
        let level = random.pick(&[60.0, 5000.0]);
        (0..2).for_each(|row| y[row] = level + random.pick(&[0.0, 1.0, 7.0]));
    }
    let fit = Glm::negative_binomial().on(&rows.frame(&y).build().unwrap()).fit(&rows.formula("y"));
    let (width, guess) = (rows.width(), rows.guess(average(&y).ln(), &[0.5]));
    let claim = fit.map(|fit| {
        let mut point = rows.point(&fit);
        point[width] = point[width].ln().min(40.0);
        Claim::of_likelihood(&fit, point)
    });
    let objective = move |point: &[f64]| {
        let shape = point[width].min(40.0).exp();
        let row = |(i, &y): (usize, &f64)| {
            let mean = rows.eta(point, i).exp();
            // ln Γ(y + θ) − ln Γ(θ) − y ln θ, by Stirling's series where that would cancel.
            let rising = if shape < 1e4 {
                lgamma(y + shape) - lgamma(shape) - y * shape.ln()
            } else {
                (y + shape - 0.5) * (y / shape).ln_1p() - y
                    + (1.0 / (y + shape) - 1.0 / shape) / 12.0
            };
            rising - ln_factorial(y) + x_ln_y(y, mean) - (y + shape) * (mean / shape).ln_1p()
        };
        -2.0 * y.iter().enumerate().map(row).sum::<f64>()
    };
    Case { label: String::new(), claim, objective: Box::new(objective), guess, slack: 2e-4 }
}

pub fn tweedie(random: &mut Random) -> Case {
    let rows = Rows::new(random, 30);
    let (rate, shape, unit) =
        (random.pick(&[0.5, 2.0]), random.pick(&[0.3, 1.0, 4.0]), random.unit());
    let mut y = Vec::new();
    for eta in rows.effects(random) {
        let count = random.poisson(rate * (0.2 * eta).exp());
        y.push(if count == 0.0 {
            0.0
        } else {
            unit * count * (0.2 * eta).exp() * random.gamma(count * shape)
        });
    }
    (y[0], y[2], y[5]) = (unit * random.gamma(2.0), unit * random.gamma(2.0), 0.0);
    let fit = Glm::tweedie().on(&rows.frame(&y).build().unwrap()).fit(&rows.formula("y"));
    let (width, typical) = (rows.width(), average(&y));
    let guess = rows.guess(typical.ln(), &[1.5, 0.5]);
    let at = rows.clone();
    // The unknowns after the coefficients are the power and the log rate of amounts at a typical mean.
    let objective = move |point: &[f64]| {
        let power = point[width].clamp(1.01, 1.99);
        let (shape, dispersion) = (
            (2.0 - power) / (power - 1.0),
            typical.powf(2.0 - power) / (2.0 - power) / point[width + 1].exp(),
        );
        let row = |(i, &y): (usize, &f64)| {
            let mean = at.eta(point, i).exp();
            let rate = mean.powf(2.0 - power) / (dispersion * (2.0 - power));
            let (scale, peak) = (mean / rate / shape, rate * (y / mean).powf(2.0 - power));
            if y == 0.0 || peak > 3e3 {
                return if y == 0.0 { -rate } else { f64::NAN };
            }
            let slope = rate.ln() + shape * (y / scale).ln();
            let reach = 7.0 * (peak * (power - 1.0)).sqrt() + 6.0;
            let counts = ((peak - reach).max(1.0) as u32..(peak + reach) as u32).map(f64::from);
            let terms =
                counts.map(|k| k * slope - ln_factorial(k) - lgamma(k * shape)).collect_vec();
            let largest = terms.iter().copied().fold(f64::MIN, f64::max);
            largest + terms.iter().map(|own| (own - largest).exp()).sum::<f64>().ln()
                - rate
                - y / scale
                - y.ln()
        };
        -2.0 * y.iter().enumerate().map(row).sum::<f64>()
    };
    let claim = fit.map(|fit| {
        // The fit does not report its likeliest dispersion, so that is found here.
        let point = rows.point(&fit);
        let at = |rate: &[f64]| objective(&[&point, rate].concat());
        let rates = [-1.0, 0.1, 0.6, 1.2, 2.0, 4.0]
            .map(|start| crate::simplex::minimise(&at, &[start], 0.1, 3));
        let rate = rates.into_iter().min_by(|a, b| a.1.total_cmp(&b.1)).unwrap().0;
        Claim::of_likelihood(&fit, [point, rate].concat())
    });
    Case { label: String::new(), claim, objective: Box::new(objective), guess, slack: 1e-4 }
}

/// Under the logit link, Firth's estimates maximise the likelihood times Jeffreys' prior.
pub fn firth(random: &mut Random) -> Case {
    let rows = Rows::some(random, 0);
    let (y, trials) = proportions(random, &rows);
    let frame = rows.frame(&y).column("w", &trials).build().unwrap();
    let fit = Glm::binomial().firth().on(&frame).weights("w").fit(&rows.formula("y"));
    let (claim, guess) =
        (fit.map(|fit| Claim::of(&fit, rows.point(&fit), None)), rows.guess(0.5, &[]));
    let objective = move |point: &[f64]| {
        let means = (0..y.len()).map(|i| OF_PROPORTIONS[0].1(rows.eta(point, i))).collect_vec();
        let entry = |a, b| {
            let x = |i, j| rows.row(i).nth(j).unwrap();
            (0..y.len()).map(|i| trials[i] * means[i][0] * means[i][1] * x(i, a) * x(i, b)).sum()
        };
        let deviance: f64 =
            (0..y.len()).map(|i| trials[i] * binomial_deviance(y[i], means[i])).sum();
        deviance - ln_determinant(&cholesky(rows.width(), entry))
    };
    Case { label: String::new(), claim, objective: Box::new(objective), guess, slack: 1e-6 }
}
