//! Cases for the other models of independent rows.

use std::f64::consts::{SQRT_2, TAU};

use funigirls::prelude::*;
use funigirls::{
    Censored, CompositeGlm, Composition, Distribution, DoubleGlm, Grouped, ParametricGlm,
    ParametricLink, RowLikelihood,
};
use itertools::{Itertools, izip};
use libm::erfc;

use crate::data::*;
use crate::glm::{amounts, binomial_deviance, counts, power_deviance};
use crate::judge::{Case, Claim};

pub fn double(random: &mut Random) -> Case {
    let rows = Rows::some(random, 12);
    let (is_noisy, unit) = ((0..rows.len()).map(|row| row % 2 == 0).collect_vec(), random.unit());
    let noise = [1.0, random.pick(&[1.0, 30.0, 1e4])];
    let effects = izip!(rows.effects(random), &is_noisy);
    let mut y = effects
        .map(|(eta, &flag)| unit * (eta + noise[usize::from(flag)] * random.normal()))
        .collect_vec();
    random.spoil(&mut y);
    let frame = rows.frame(&y).column("noisy", &is_noisy).build().unwrap();
    let fit = DoubleGlm::new(Glm::normal(), "noisy").on(&frame).fit(&rows.formula("y"));
    let claim = fit.map(|fit| Claim::of_likelihood(&fit, rows.point(&fit)));
    let guess = rows.guess(unit, &[2.0 * unit.ln() + 0.5, 1.0]);
    let objective = move |point: &[f64]| {
        let row = |i: usize| {
            let ln_variance =
                point[rows.width()] + f64::from(is_noisy[i]) * point[rows.width() + 1];
            TAU.ln() + ln_variance + (y[i] - rows.eta(point, i)).powi(2) / ln_variance.exp()
        };
        (0..y.len()).map(row).sum()
    };
    Case { label: String::new(), claim, objective: Box::new(objective), guess, slack: 1e-5 }
}

pub fn parametric(random: &mut Random) -> Case {
    let rows = Rows::some(random, 25).with_slope();
    let (width, slope) = (rows.width(), random.pick(&[0.4, 1.0]));
    let effects =
        (0..rows.len()).map(|row| rows.eta(&[0.0, slope, 0.3], row).min(5.0)).collect_vec();
    if random.chance(0.35) {
        let (trials, rate) = (random.pick(&[40.0, 400.0]), random.pick(&[0.0, 0.05]));
        let chances = effects.iter().map(|eta| rate + (1.0 - 2.0 * rate) * logistic(4.0 * eta));
        let y =
            chances.map(|p| random.binomial(trials, (p / (1.0 - p)).ln()) / trials).collect_vec();
        let frame = rows.frame(&y).column("w", vec![trials; y.len()]).build().unwrap();
        let model = ParametricGlm::new(
            Family::binomial(),
            ParametricLink::misclassification(Link::logit()),
        );
        let model = model.bound("false_positive", -0.2, 0.4).bound("false_negative", -0.2, 0.4);
        let fit = model.on(&frame).weights("w").fit(&rows.formula("y"));
        let claim = fit.map(|fit| Claim::of(&fit, rows.point(&fit), Some(fit.deviance())));
        let guess = [&[0.1, 3.0, 0.5][..width], &[0.02, 0.02]].concat();
        let objective = move |point: &[f64]| {
            let [positive, negative] = [0, 1].map(|k| point[width + k].clamp(-0.2, 0.4));
            let mean = |eta: f64| {
                [(positive, eta), (negative, -eta)]
                    .map(|own| own.0 + (1.0 - positive - negative) * logistic(own.1))
            };
            (0..y.len()).map(|i| trials * binomial_deviance(y[i], mean(rows.eta(point, i)))).sum()
        };
        return Case {
            label: "misclassified".into(),
            claim,
            objective: Box::new(objective),
            guess,
            slack: 1e-5,
        };
    }
    let (family, power) =
        random.pick(&[(Family::normal(), 0.0), (Family::poisson(), 1.0), (Family::gamma(), 2.0)]);
    let (level, shape) = (random.pick(&[2.0, 30.0]), random.pick(&[3.0, 100.0]));
    let mut y = effects.iter().map(|eta| level * eta.exp() * random.gamma(shape)).collect_vec();
    y.iter_mut().filter(|_| power == 1.0).for_each(|y| *y = y.floor());
    let model =
        ParametricGlm::new(family.clone(), ParametricLink::box_cox()).bound("exponent", -2.0, 2.0);
    let fit = model.on(&rows.frame(&y).build().unwrap()).fit(&rows.formula("y"));
    let claim = fit.map(|fit| Claim::of(&fit, rows.point(&fit), Some(fit.deviance())));
    let guess = rows.guess(average(&y).ln(), &[0.1]);
    let objective = move |point: &[f64]| {
        let exponent = point[width].clamp(-2.0, 2.0);
        let mean = |eta: f64| ((exponent * eta).ln_1p() / exponent).exp();
        (0..y.len()).map(|i| power_deviance(power, y[i], mean(rows.eta(point, i)))).sum()
    };
    Case {
        label: format!("box-cox, {family}"),
        claim,
        objective: Box::new(objective),
        guess,
        slack: 1e-6,
    }
}

pub fn composite(random: &mut Random) -> Case {
    let count = random.pick(&[16, 40]);
    let rows = Rows::new(random, count);
    let (hidden, half) = (counts(random, &rows), count / 2);
    let y = (0..half).map(|k| hidden[k] + hidden[k + half]).collect_vec();
    let pairs =
        Composition::sparse(half, count, (0..count).map(|row| (row % half, row, 1.0))).unwrap();
    let model = CompositeGlm::new(Glm::poisson(), pairs).observed(&y);
    let fit = model.on(&rows.frame(&hidden).build().unwrap()).fit(&rows.formula(""));
    let claim = fit.map(|fit| Claim::of(&fit, rows.point(&fit), Some(fit.deviance())));
    let guess = rows.guess(average(&hidden).ln(), &[]);
    let objective = move |point: &[f64]| {
        (0..half)
            .map(|k| {
                power_deviance(
                    1.0,
                    y[k],
                    rows.eta(point, k).exp() + rows.eta(point, k + half).exp(),
                )
            })
            .sum()
    };
    Case { label: String::new(), claim, objective: Box::new(objective), guess, slack: 1e-5 }
}

/// The two tails of a standard law.
pub type Tails = fn(f64) -> [f64; 2];
pub const NORMAL: Tails = |z| [-z, z].map(|own| 0.5 * erfc(own / SQRT_2));
pub const LOGISTIC: Tails = |z| [logistic(z), logistic(-z)];
pub const EXTREME: Tails = |z| [-(-z.exp()).exp_m1(), (-z.exp()).exp()];

pub fn between(tails: Tails, lower: f64, upper: f64) -> f64 {
    if lower > 0.0 { tails(lower)[1] - tails(upper)[1] } else { tails(upper)[0] - tails(lower)[0] }
}

pub fn grouped(random: &mut Random) -> Case {
    let (name, law, tails, is_logged) = random.pick(&[
        ("normal", Distribution::normal(), NORMAL, false),
        ("logistic", Distribution::logistic(), LOGISTIC, false),
        ("log-normal", Distribution::log_normal(), NORMAL, true),
        ("weibull", Distribution::weibull(), EXTREME, true),
    ]);
    let (origin, unit, cells) =
        (random.pick(&[3.5, 20.0, 4000.0]), random.unit(), random.pick(&[5, 8, 20]));
    let ends = (0..=cells)
        .map(|k| unit * (origin + 6.0 * f64::from(k) / f64::from(cells) - 3.0))
        .collect_vec();
    let (mut y, skew) = (vec![0.0; cells as usize], random.pick(&[3.0, 100.0]));
    for _ in 0..random.pick(&[25, 100, 3000]) {
        let z = (random.gamma(skew) - 1.0) * f64::sqrt(skew);
        y.get_mut(((z + 3.0) / 6.0 * f64::from(cells)) as usize)
            .into_iter()
            .for_each(|count| *count += 1.0);
    }
    let frame =
        Frame::builder().column("y", &y).column("from", &ends[..y.len()]).column("to", &ends[1..]);
    let fit = Grouped::new(law, "from", "to").on(&frame.build().unwrap()).fit(&formula!(y ~ 1));
    // The unknowns are the location and the log scale, in the spreads of the data.
    let transform = move |x: f64| if is_logged { x.ln() } else { x };
    let (centre, spread) =
        (transform(unit * origin), if is_logged { origin.recip() } else { unit });
    let claim = fit.map(|fit| {
        let [a, b] = [0, 1].map(|j| fit.estimates()[j].value().unwrap());
        let (location, ln_scale) = if name == "weibull" { (b, -a) } else { (a, b) };
        Claim::of(
            &fit,
            vec![(location - centre) / spread, ln_scale - spread.ln()],
            Some(fit.deviance()),
        )
    });
    let objective = move |point: &[f64]| {
        let z = |end: f64| ((transform(end) - centre) / spread - point[0]) / point[1].exp();
        let chances = ends.windows(2).map(|own| between(tails, z(own[0]), z(own[1]))).collect_vec();
        let scale = y.iter().sum::<f64>() / chances.iter().sum::<f64>();
        izip!(&y, chances).map(|(&y, chance)| power_deviance(1.0, y, scale * chance)).sum()
    };
    Case {
        label: name.into(),
        claim,
        objective: Box::new(objective),
        guess: vec![0.3, 0.3],
        slack: 1e-5,
    }
}

pub fn censored(random: &mut Random) -> Case {
    type Density = fn(f64) -> f64;
    let normal: Density = |z| -0.5 * (z * z + TAU.ln());
    let of_logistic: Density = |z| -z.abs() - 2.0 * (-z.abs()).exp().ln_1p();
    let (model, tails, ln_density, is_logged) = random.pick(&[
        (Censored::weibull(), EXTREME, (|z| z - z.exp()) as Density, true),
        (Censored::log_normal(), NORMAL, normal, true),
        (Censored::log_logistic(), LOGISTIC, of_logistic, true),
        (Censored::normal(), NORMAL, normal, false),
        (Censored::logistic(), LOGISTIC, of_logistic, false),
    ]);
    let rows = Rows::some(random, 8);
    let (y, share) = (amounts(random, &rows), random.pick(&[1.0, 0.7, 0.2]));
    let is_event = (0..y.len()).map(|row| row < 5 || random.chance(share)).collect_vec();
    let frame = rows.frame(&y).column("event", &is_event).build().unwrap();
    let (fit, width) = (model.on(&frame).fit(&rows.formula("Surv(y, event)")), rows.width());
    let claim = fit.map(|fit| {
        let mut point = rows.point(&fit);
        point[width] = point[width].ln();
        Claim::of_likelihood(&fit, point)
    });
    let guess = if is_logged {
        rows.guess(average(&y).ln(), &[1.0])
    } else {
        rows.guess(average(&y), &[average(&y).ln() + 1.0])
    };
    let objective = move |point: &[f64]| {
        let row = |i: usize| {
            let (value, jacobian) = if is_logged { (y[i].ln(), y[i].ln()) } else { (y[i], 0.0) };
            let z = (value - rows.eta(point, i)) / point[width].exp();
            if is_event[i] { ln_density(z) - point[width] - jacobian } else { tails(z)[1].ln() }
        };
        -2.0 * (0..y.len()).map(row).sum::<f64>()
    };
    Case { label: format!("{model:?}"), claim, objective: Box::new(objective), guess, slack: 1e-5 }
}

/// A logit whose derivatives come from differences, with a constant that makes its tails flat.
pub fn own_likelihood(random: &mut Random) -> Case {
    let rows = Rows::some(random, 12);
    let y = rows.effects(random).iter().map(|eta| random.binomial(1.0, *eta)).collect_vec();
    let constant = random.pick(&[0.0, -1.0, 40.0]);
    let row =
        move |y: f64, eta: f64| y * eta - eta.max(0.0) - (-eta.abs()).exp().ln_1p() + constant;
    let model = RowLikelihood::from_fn("logit", [], move |case, eta, []| row(case.response(), eta));
    let fit = model.on(&rows.frame(&y).build().unwrap()).fit(&rows.formula("y"));
    let (claim, guess) =
        (fit.map(|fit| Claim::of_likelihood(&fit, rows.point(&fit))), rows.guess(0.5, &[]));
    let objective = move |point: &[f64]| {
        -2.0 * (0..y.len()).map(|i| row(y[i], rows.eta(point, i))).sum::<f64>()
    };
    Case { label: String::new(), claim, objective: Box::new(objective), guess, slack: 1e-6 }
}
