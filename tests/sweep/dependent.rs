//! Cases for the models whose rows depend on each other.

use std::f64::consts::TAU;

use funigirls::prelude::*;
use funigirls::{Correlated, Correlation, Estimator, Latent, RepeatedLogistic};
use itertools::Itertools;

use crate::data::*;
use crate::judge::{Case, Claim};

/// The rows of each of so many groups of uneven sizes, and each row's group. The first four
/// have at least `least` rows.
fn groups(
    random: &mut Random,
    count: usize,
    sizes: &[usize],
    least: usize,
) -> (Vec<Vec<usize>>, Vec<usize>) {
    let of_rows = (0..count)
        .flat_map(|group| vec![group; random.pick(sizes).max(if group < 4 { least } else { 1 })])
        .collect_vec();
    (
        (0..count).map(|group| of_rows.iter().positions(|&own| own == group).collect()).collect(),
        of_rows,
    )
}

/// The autocorrelations of an AR(2) process with these partial ones.
fn second_order([first, second]: [f64; 2], lags: usize) -> Vec<f64> {
    let mut known = vec![1.0, first];
    (2..=lags)
        .for_each(|k| known.push(first * (1.0 - second) * known[k - 1] + second * known[k - 2]));
    known
}

pub fn correlated(random: &mut Random) -> Case {
    let kind = random.pick(&["AR(1)", "AR(1) at any times", "AR(2)", "uniform"]);
    let (count, sizes) = random.pick(&[(4, [5, 6, 9]), (10, [1, 3, 6]), (3, [8, 14, 20])]);
    // A uniform likelihood has no maximum if the mean can fit the totals of all the largest groups.
    let (members, of_rows) =
        groups(random, count.max(4), &sizes, if kind == "uniform" { sizes[2] } else { 3 });
    let rows = Rows::new(random, of_rows.len());
    let (strength, unit, clock) =
        (random.pick(&[0.0, 0.6, 0.98]), random.unit(), random.pick(&[1.0, 0.1, 86_400.0]));
    let (mut times, mut y) = (vec![0.0; rows.len()], rows.effects(random));
    for own in &members {
        let (mut time, mut error) = (0.0, random.normal());
        for (k, &row) in own.iter().enumerate() {
            let gap = if kind == "AR(1) at any times" {
                (2.0 * random.normal()).exp()
            } else if k < 3 {
                1.0
            } else {
                random.pick(&[1.0, 1.0, 2.0, 7.0])
            };
            let carried = f64::powf(strength, gap);
            (time, error) =
                (time + gap, carried * error + (1.0 - carried * carried).sqrt() * random.normal());
            (times[row], y[row]) = (time, unit * (y[row] + error));
        }
    }
    let structure = match kind {
        "AR(2)" => Correlation::ar(2),
        "uniform" => Correlation::uniform(),
        _ => Correlation::ar1(),
    };
    let is_restricted = random.chance(0.4);
    let model = Correlated::new(Glm::normal(), structure).groups("group").times("t");
    let model = if is_restricted { model.estimator(Estimator::Restricted) } else { model };
    let frame = rows
        .frame(&y)
        .column("group", of_rows)
        .column("t", Vec::from_iter(times.iter().map(|time| clock * time)));
    let (fit, width) = (model.on(&frame.build().unwrap()).fit(&rows.formula("y")), rows.width());
    // The unknowns are the correlation's alone, as Fisher's z.
    let claim = fit.map(|fit| {
        let own = &rows.point(&fit)[width..];
        let point = match kind {
            "AR(2)" => vec![own[0] / (1.0 - own[1]), own[1]],
            "uniform" => vec![own[0]],
            _ => vec![own[0].abs().powf(clock).copysign(own[0])],
        };
        let restricted = fit.restricted_log_likelihood().map(|value| value + rows.ln_unit());
        let value = fit.log_likelihood().or(restricted).map(|value| -2.0 * value);
        let is_rounded = fit.warnings().iter().any(|own| own.to_string().contains("rounds to"))
            || (point[0] == 0.0 && own[0] != 0.0);
        Claim::of(
            &fit,
            point.iter().map(|own| if is_rounded { f64::NAN } else { own.atanh() }).collect(),
            value,
        )
    });
    let objective = move |point: &[f64]| {
        let rho = point[0].tanh().clamp(-1.0, 1.0 - 1e-6);
        let lags = second_order(
            [rho, point[point.len() - 1].tanh()],
            if kind == "AR(2)" { 150 } else { 0 },
        );
        let (mut whitened, mut ln_det) = (vec![Vec::new(); width + 1], 0.0);
        for own in &members {
            let lower = cholesky(own.len(), |i, j| match (kind, times[own[i]] - times[own[j]]) {
                (_, 0.0) => 1.0,
                ("uniform", _) => rho,
                ("AR(2)", gap) => lags[gap as usize],
                (_, gap) => rho.powf(gap),
            });
            ln_det += ln_determinant(&lower);
            for (j, column) in whitened.iter_mut().enumerate() {
                column.extend(forward(&lower, |i| rows.row(own[i]).nth(j).unwrap_or(y[own[i]])));
            }
        }
        let lower = cholesky(width + 1, |a, b| {
            whitened[a].iter().zip(&whitened[b]).map(|(a, b)| a * b).sum()
        });
        let count = (y.len() - if is_restricted { width } else { 0 }) as f64;
        let of_columns = if is_restricted { ln_determinant(&lower[..width]) } else { 0.0 };
        count * (1.0 + (TAU * lower[width][width].powi(2) / count).ln()) + ln_det + of_columns
    };
    let guess = vec![0.8; if kind == "AR(2)" { 2 } else { 1 }];
    let label = format!("{kind}, restricted {is_restricted}, clock {clock}");
    Case { label, claim, objective: Box::new(objective), guess, slack: 1e-4 }
}

pub fn latent(random: &mut Random) -> Case {
    let (is_binomial, sigma) = (random.chance(0.5), random.pick(&[0.0, 0.5, 2.0]));
    let (count, sizes) = random.pick(&[(8, [1, 1, 1]), (7, [1, 3, 6])]);
    let (members, of_rows) = groups(random, count, &sizes, 3);
    let rows = Rows::new(random, of_rows.len());
    let (level, trials) = (random.pick(&[0.0_f64, 2.0]), random.pick(&[2.0, 15.0]));
    let shared = (0..count)
        .map(|_| sigma * if is_binomial { 3.0 } else { 1.0 } * random.normal())
        .collect_vec();
    let eta = rows
        .effects(random)
        .iter()
        .zip(&of_rows)
        .map(|(eta, &group)| 0.4 * eta + shared[group])
        .collect_vec();
    let draw = |eta: &f64| {
        if is_binomial {
            random.binomial(trials, *eta)
        } else {
            random.poisson((level + eta).min(6.0).exp())
        }
    };
    let mut y = eta.iter().map(draw).collect_vec();
    // A group with both outcomes keeps σ finite, and one of each level keeps the coefficients so.
    (y[0], y[2]) =
        if !is_binomial && random.chance(0.3) { (200.0, y[2] + 1.0) } else { (1.0, 1.0) };
    let frame =
        rows.frame(&y).column("group", of_rows).column("n", vec![trials; y.len()]).build().unwrap();
    let (glm, response) =
        if is_binomial { (Glm::binomial(), "trials(y, n)") } else { (Glm::poisson(), "y") };
    let fit = Latent::normal(glm).groups("group").on(&frame).fit(&rows.formula(response));
    let claim = fit.map(|fit| Claim::of_likelihood(&fit, rows.point(&fit)));
    let guess = rows.guess(if is_binomial { 0.3 } else { average(&y).ln() }, &[1.0]);
    let orders = |&y: &f64| if is_binomial { ln_factorial(trials) - ln_factorial(trials - y) } else { 0.0 } - ln_factorial(y);
    let constant: f64 = y.iter().map(orders).sum();
    let objective = move |point: &[f64]| {
        let sigma = point[rows.width()].abs();
        let cluster = |own: &Vec<usize>| {
            let eta = own.iter().map(|&i| (y[i], rows.eta(point, i))).collect_vec();
            let height = |z: f64| {
                let cumulant = |eta: f64| {
                    if is_binomial {
                        trials * (eta.max(0.0) + (-eta.abs()).exp().ln_1p())
                    } else {
                        eta.exp()
                    }
                };
                eta.iter()
                    .map(|(y, eta)| y * (eta + sigma * z) - cumulant(eta + sigma * z))
                    .sum::<f64>()
                    - 0.5 * z * z
            };
            // The trapezoid rule, on a grid finer than any posterior, out from the highest point.
            let most = if is_binomial {
                0.25 * trials * eta.len() as f64
            } else {
                eta.iter().map(|own| own.0).sum()
            };
            let step = 0.6 / (1.0 + sigma * sigma * (most + 2.0)).sqrt();
            let (mut top, mut stride) = (0.0, 2.0);
            while stride > step {
                match [top - stride, top + stride].into_iter().find(|&z| height(z) > height(top)) {
                    Some(higher) if higher.abs() < 50.0 => top = higher,
                    _ => stride *= 0.5,
                }
            }
            let peak = height(top);
            let side = |sign: f64| {
                (1..)
                    .map(|k| height(top + sign * step * f64::from(k)) - peak)
                    .take_while(|&own| own > -22.0)
                    .map(f64::exp)
                    .sum::<f64>()
            };
            peak + (step * (1.0 + side(-1.0) + side(1.0)) / TAU.sqrt()).ln()
        };
        if sigma > 100.0 {
            f64::NAN
        } else {
            -2.0 * (constant + members.iter().map(cluster).sum::<f64>())
        }
    };
    Case { label: response.into(), claim, objective: Box::new(objective), guess, slack: 1e-4 }
}

pub fn repeated(random: &mut Random) -> Case {
    let count = random.pick(&[6, 15]);
    let (members, of_rows) = groups(random, count, &[1, 3, 4], 3);
    let rows = Rows::new(random, of_rows.len());
    let (shape, unit) = (random.pick(&[0.3, 2.0, 1e6]), random.unit());
    let shared = (0..count).map(|_| random.gamma(shape).ln()).collect_vec();
    let y = rows
        .effects(random)
        .iter()
        .zip(&of_rows)
        .map(|(eta, &own)| unit * (shared[own] - random.gamma(1.0).ln() - eta))
        .collect_vec();
    let frame = rows
        .frame(&y)
        .column("subject", of_rows)
        .column("t", Vec::from_iter(0..y.len()))
        .build()
        .unwrap();
    let (fit, width) =
        (RepeatedLogistic::new("subject", "t").on(&frame).fit(&rows.formula("y")), rows.width());
    // The unknowns after the coefficients are φ in the data's unit, and the root of 1/γ.
    let claim = fit.map(|fit| {
        let point = rows.point(&fit);
        Claim::of_likelihood(
            &fit,
            [&point[..width], &[point[width] * unit, point[width + 1].powf(-0.5)]].concat(),
        )
    });
    let guess = rows.guess(0.5, &[0.7, 0.7]);
    let objective = move |point: &[f64]| {
        let (phi, kappa) = (point[width] / unit, point[width + 1].powi(2).max(1e-14));
        let subject = |own: &Vec<usize>| {
            let x = own.iter().map(|&i| phi * y[i] + rows.eta(point, i)).collect_vec();
            let readings: f64 =
                x.iter().enumerate().map(|(k, x)| phi.ln() - x + (k as f64 * kappa).ln_1p()).sum();
            readings
                - (kappa.recip() + x.len() as f64)
                    * (kappa * x.iter().map(|x| (-x).exp()).sum::<f64>()).ln_1p()
        };
        -2.0 * members.iter().map(subject).sum::<f64>()
    };
    Case { label: String::new(), claim, objective: Box::new(objective), guess, slack: 1e-4 }
}
