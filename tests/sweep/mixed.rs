//! Cases for random effects and absorbed factors.

use std::f64::consts::TAU;

use funigirls::models::Mixed;
use funigirls::prelude::*;
use itertools::{Itertools, izip};

use crate::data::*;
use crate::judge::{Case, Claim};

/// Two crossed groupings. The unknowns are their standard deviations, relative to the errors'.
pub fn linear(random: &mut Random) -> Case {
    let rows = Rows::some(random, 12);
    let (mut y, unit, width) = (rows.effects(random), random.unit(), rows.width());
    let groupings = [3, 4].map(|count| {
        let size = random.pick(&[0.0, 0.5, 20.0]);
        let effects = (0..count).map(|_| size * random.normal()).collect_vec();
        let level = |row| {
            if row < count { row } else { (random.uniform().powi(2) * count as f64) as usize }
        };
        let levels = (0..rows.len()).map(level).collect_vec();
        izip!(&mut y, &levels).for_each(|(y, &level)| *y += effects[level]);
        levels
    });
    y.iter_mut().for_each(|y| *y = unit * (*y + random.normal()));
    let is_restricted = random.chance(0.5);
    let model = Mixed::new(Glm::normal());
    let model = if is_restricted { model } else { model.maximum_likelihood() };
    let frame =
        rows.frame(&y).column("a", &groupings[0]).column("b", &groupings[1]).build().unwrap();
    let formula = format!("{} + (1 | a) + (1 | b)", rows.formula("y")).parse().unwrap();
    let claim = model.on(&frame).fit(&formula).map(|fit| {
        let relative = |name| fit.estimate(name).unwrap() / fit.dispersion().unwrap().sqrt();
        let restricted = fit.restricted_log_likelihood().map(|value| value + rows.ln_unit());
        let value = restricted.or_else(|| fit.log_likelihood()).map(|value| -2.0 * value);
        Claim::of(&fit, ["sd(mean | a)", "sd(mean | b)"].map(relative).into(), value)
    });
    let objective = move |point: &[f64]| {
        let lower = cholesky(y.len(), |i, j| {
            let shared = izip!(&groupings, point).filter(|(levels, _)| levels[i] == levels[j]);
            f64::from(i == j) + shared.map(|(_, size)| size * size).sum::<f64>()
        });
        let whitened = (0..=width)
            .map(|j| forward(&lower, |i| rows.row(i).nth(j).unwrap_or(y[i])))
            .collect_vec();
        let fixed =
            cholesky(width + 1, |a, b| izip!(&whitened[a], &whitened[b]).map(|(a, b)| a * b).sum());
        let count = (y.len() - if is_restricted { width } else { 0 }) as f64;
        let of_columns = if is_restricted { ln_determinant(&fixed[..width]) } else { 0.0 };
        count * (1.0 + (TAU * fixed[width][width].powi(2) / count).ln())
            + ln_determinant(&lower)
            + of_columns
    };
    let label = format!("restricted {is_restricted}");
    Case { label, claim, objective: Box::new(objective), guess: vec![1.0; 2], slack: 1e-5 }
}

/// Counts with one absorbed factor, whose effects have a closed form. The unknown is the slope.
pub fn absorbed(random: &mut Random) -> Case {
    let rows = Rows::some(random, 12).with_slope();
    let sizes = [(); 4].map(|()| random.pick(&[-4.0, 0.0, 1.0, 6.0]));
    let mut y = (rows.effects(random).iter().enumerate())
        .map(|(row, eta)| random.poisson((0.3 * eta + sizes[row % 4]).exp()))
        .collect_vec();
    // Two counts in one level keep the slope finite.
    (y[0], y[4]) = (y[0] + 1.0, y[4] + 1.0);
    let levels = Vec::from_iter((0..y.len()).map(|row| row % 4));
    let frame = rows.frame(&y).column("a", levels).build().unwrap();
    let fit = Mixed::new(Glm::poisson()).on(&frame).fit(&formula!(y ~ x | a));
    let claim = fit.map(|fit| {
        Claim::of_likelihood(&fit, vec![fit.estimate("x").unwrap() * rows.ln_unit().exp()])
    });
    let objective = move |point: &[f64]| {
        let rate = |row: usize| rows.eta(&[0.0, point[0]], row).exp();
        let of_level = |level: usize| {
            let members = (level..y.len()).step_by(4);
            let effect = members.clone().map(|row| y[row]).sum::<f64>()
                / members.clone().map(rate).sum::<f64>();
            members
                .map(|row| {
                    x_ln_y(y[row], effect * rate(row)) - effect * rate(row) - ln_factorial(y[row])
                })
                .sum::<f64>()
        };
        -2.0 * (0..4).map(of_level).sum::<f64>()
    };
    Case {
        label: "Poisson".into(),
        claim,
        objective: Box::new(objective),
        guess: vec![0.1],
        slack: 1e-6,
    }
}

/// Counts with a random intercept, by Laplace's approximation. The last unknown is its spread.
pub fn counts(random: &mut Random) -> Case {
    let (rows, spread) = (Rows::some(random, 12), random.pick(&[0.0, 0.5, 2.0]));
    let sizes = [(); 4].map(|()| 1.5 + spread * random.normal());
    let effects = rows.effects(random).into_iter().enumerate();
    let y = effects
        .map(|(row, eta)| 1.0 + random.poisson((0.3 * eta + sizes[row % 4]).exp()))
        .collect_vec();
    let frame = rows
        .frame(&y)
        .column("a", Vec::from_iter((0..y.len()).map(|row| row % 4)))
        .build()
        .unwrap();
    let fit = Mixed::new(Glm::poisson())
        .on(&frame)
        .fit(&format!("{} + (1 | a)", rows.formula("y")).parse().unwrap());
    let (claim, guess) = (
        fit.map(|fit| Claim::of_likelihood(&fit, rows.point(&fit))),
        rows.guess(average(&y).ln(), &[0.5]),
    );
    let objective = move |point: &[f64]| {
        let sigma = point[rows.width()].abs();
        let of_level = |level: usize| {
            let members = || (level..y.len()).step_by(4).map(|row| (y[row], rows.eta(point, row)));
            let (count, rate) =
                members().fold((0.0, 0.0), |sums, (y, eta)| (sums.0 + y, sums.1 + eta.exp()));
            // The mode lies between zero and the effect that fits the total, and Newton's steps come down to it.
            let mut u = ((count / rate).ln() / sigma).clamp(0.0, sigma * count);
            let mean = |u: f64| rate * (sigma * u).exp();
            for _ in 0..60 {
                u += (sigma * (count - mean(u)) - u) / (1.0 + sigma * sigma * mean(u));
            }
            let fitted: f64 =
                members().map(|(y, eta)| y * (eta + sigma * u) - ln_factorial(y)).sum();
            u * u + (1.0 + sigma * sigma * mean(u)).ln() - 2.0 * (fitted - mean(u))
        };
        (0..4).map(of_level).sum::<f64>()
    };
    Case {
        label: format!("spread {spread}"),
        claim,
        objective: Box::new(objective),
        guess,
        slack: 1e-5,
    }
}
