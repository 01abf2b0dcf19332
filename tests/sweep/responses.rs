//! Cases for categories, proportions, and counts with a part for their zeros.

use funigirls::models::{Beta, Multinomial, Ordinal, Zeros};
use funigirls::prelude::*;
use itertools::Itertools;
use libm::lgamma;

use crate::data::*;
use crate::glm::counts;
use crate::judge::{Case, Claim};
use crate::others::{EXTREME, LOGISTIC, NORMAL, between};

/// Three categories, each of which some row has.
fn categories(random: &mut Random, rows: &Rows) -> Vec<usize> {
    let cuts = random.pick(&[[-0.7, 0.7], [1.0, 2.5], [-3.0, -2.9]]);
    let effects = rows.effects(random);
    let draw = |(row, eta): (usize, f64)| {
        let value = eta + 1.6 * random.normal();
        if row < 3 { row } else { cuts.iter().filter(|&&cut| value > cut).count() }
    };
    effects.into_iter().enumerate().map(draw).collect()
}

fn case(
    label: &str,
    claim: funigirls::Result<Claim>,
    guess: Vec<f64>,
    rows: usize,
    row: impl Fn(&[f64], usize) -> f64 + 'static,
) -> Case {
    let objective = move |point: &[f64]| -2.0 * (0..rows).map(|i| row(point, i)).sum::<f64>();
    Case { label: label.into(), claim, objective: Box::new(objective), guess, slack: 1e-5 }
}

pub fn multinomial(random: &mut Random) -> Case {
    let rows = Rows::some(random, 12);
    let (y, width) = (categories(random, &rows), rows.width());
    let fit = Multinomial::logit().on(&rows.frame(&y).build().unwrap()).fit(&rows.formula("y"));
    let claim = fit.map(|fit| {
        let point =
            fit.estimates().chunks(width).flat_map(|own| rows.in_plain_units(own)).collect();
        Claim::of_likelihood(&fit, point)
    });
    case("", claim, rows.guess(0.5, &[]).repeat(2), y.len(), move |point, i| {
        let eta = [0.0, rows.eta(point, i), rows.eta(&point[width..], i)];
        -eta.iter().map(|other| (other - eta[y[i]]).exp()).sum::<f64>().ln()
    })
}

pub fn ordinal(random: &mut Random) -> Case {
    let (model, tails) = random.pick(&[
        (Ordinal::logit(), LOGISTIC),
        (Ordinal::probit(), NORMAL),
        (Ordinal::cloglog(), EXTREME),
    ]);
    let rows = Rows::some(random, 8);
    let (y, slopes) = (categories(random, &rows), rows.width() - 1);
    let fit = model.on(&rows.frame(&y).build().unwrap()).fit(&rows.formula("y"));
    // The unknowns are minus the first threshold, the slopes, and the gap to the second.
    let claim = fit.map(|fit| {
        let [first, second] = [0, 1].map(|k| fit.parameters()[k].value().unwrap());
        let all = [&[funigirls::Estimate::new("", -first, None)], &fit.coefficients()[..]].concat();
        Claim::of_likelihood(&fit, [rows.in_plain_units(&all), vec![second - first]].concat())
    });
    case("", claim, rows.guess(0.5, &[1.0]), y.len(), move |point, i| {
        let ends = [f64::NEG_INFINITY, 0.0, point[slopes + 1], f64::INFINITY]
            .map(|end| end - rows.eta(point, i));
        between(tails, ends[y[i]], ends[y[i] + 1]).ln()
    })
}

pub fn beta(random: &mut Random) -> Case {
    let (rows, precision) = (Rows::some(random, 8), random.pick(&[0.7, 5.0, 200.0, 1e5]));
    let effects = rows.effects(random);
    let draw = |eta: f64| {
        let [a, b] = [eta, -eta]
            .map(|eta| precision * logistic(eta))
            .map(|shape| shape * random.gamma(shape));
        (a / (a + b + 1e-300)).clamp(1e-12, 1.0 - 1e-9)
    };
    let y = effects.into_iter().map(draw).collect_vec();
    let fit = Beta::logit().on(&rows.frame(&y).build().unwrap()).fit(&rows.formula("y"));
    let width = rows.width();
    let claim = fit.map(|fit| {
        let mut point = rows.point(&fit);
        point[width] = point[width].ln();
        Claim::of_likelihood(&fit, point)
    });
    case("", claim, rows.guess(0.3, &[1.0]), y.len(), move |point, i| {
        let [a, b] = [1.0, -1.0]
            .map(|sign| point[width].min(18.0).exp() * logistic(sign * rows.eta(point, i)));
        lgamma(a + b) - lgamma(a) - lgamma(b) + (a - 1.0) * y[i].ln() + (b - 1.0) * (-y[i]).ln_1p()
    })
}

pub fn zeros(random: &mut Random) -> Case {
    let (kind, has_shape) = (random.pick(&["inflated", "hurdle", "truncated"]), random.chance(0.5));
    let (rows, share) = (Rows::some(random, 25), random.pick(&[0.0, 0.2, 0.6]));
    let mut y = counts(random, &rows);
    for (row, y) in y.iter_mut().enumerate() {
        *y = match row {
            _ if kind == "truncated" || row == 1 => y.max(1.0) + f64::from(row == 1),
            _ if row == 5 || random.chance(share) => 0.0,
            _ => *y,
        };
    }
    let glm = if has_shape { Glm::negative_binomial() } else { Glm::poisson() };
    let model = match kind {
        "inflated" => Zeros::inflated(glm, "g"),
        "hurdle" => Zeros::hurdle(glm, "g"),
        _ => Zeros::truncated(glm),
    };
    let frame = rows.frame(&y).build().unwrap();
    let is_second =
        (0..y.len()).map(|row| frame.column("g").unwrap().level(row) == Some("true")).collect_vec();
    let claim = model.on(&frame).fit(&rows.formula("y")).map(|fit| {
        let mut point = rows.point(&fit);
        point.last_mut().filter(|_| has_shape).into_iter().for_each(|shape| *shape = shape.recip());
        Claim::of_likelihood(&fit, point)
    });
    let others = [
        if kind == "truncated" { &[][..] } else { &[-0.5, 0.2] },
        if has_shape { &[0.5] } else { &[] },
    ]
    .concat();
    let (guess, width) = (rows.guess(average(&y).ln(), &others), rows.width());
    case(&format!("{kind}, shape {has_shape}"), claim, guess, y.len(), move |point, i| {
        let (eta, spread) =
            (rows.eta(point, i), if has_shape { point[point.len() - 1].max(0.0) } else { 0.0 });
        let ln_chance = |y: f64| {
            let shrunk = (spread * eta.exp()).ln_1p();
            let rising = if y < 200.0 || spread * y < 1e-3 {
                (0..y.min(200.0) as u32).map(|j| (f64::from(j) * spread).ln_1p()).sum::<f64>()
                    + series_beyond(y, spread)
            } else {
                lgamma(y + spread.recip()) - lgamma(spread.recip()) + y * spread.ln()
            };
            rising - ln_factorial(y) + y * (eta - shrunk)
                - if spread > 0.0 { shrunk / spread } else { eta.exp() }
        };
        let logit = || point[width] + f64::from(is_second[i]) * point[width + 1];
        let positive = || ln_chance(y[i]) - (-ln_chance(0.0).exp_m1()).max(1e-300).ln();
        match (kind, y[i] == 0.0) {
            ("inflated", true) => {
                (logistic(logit()) + logistic(-logit()) * ln_chance(0.0).exp()).ln()
            }
            ("inflated", false) => logistic(-logit()).ln() + ln_chance(y[i]),
            ("hurdle", true) => logistic(-logit()).ln(),
            ("hurdle", false) => logistic(logit()).ln() + positive(),
            _ => positive(),
        }
    })
}

/// The sum of ln(1 + j × spread) for j from 200 to below `y`, when those products are small.
fn series_beyond(y: f64, spread: f64) -> f64 {
    let below = |n: f64| {
        let (first, second) = (n * (n - 1.0) / 2.0, n * (n - 1.0) * (2.0 * n - 1.0) / 6.0);
        spread
            * (first
                - spread
                    * (second / 2.0 - spread * (first * first / 3.0 - spread * n.powi(5) / 20.0)))
    };
    if y > 200.0 { below(y) - below(200.0) } else { 0.0 }
}
