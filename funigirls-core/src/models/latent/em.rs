//! Brillinger and Preisler's EM iteration, and its standard errors.

use itertools::izip;

use super::integral::Integral;
use super::quadrature::Rule;
use crate::engine::{Bounds, Control, Maximum, Quadratic, WhenSlow, maximise};
use crate::runtime::items::Items;

/// Each round rescales σ by the posterior spread of z and the replicate effects by the posterior
/// volumes, and then fits the rest with the posteriors held.
pub(super) fn expect_and_maximise(
    integral: &Integral,
    bounds: &[Bounds],
    mut point: Vec<f64>,
    rule: &Rule,
    control: Control,
) -> Option<Maximum> {
    let (clusters, list) = (&integral.cases.clusters, &integral.predictors.list);
    let (sigma, mut iterations, mut converged) = (list[1].columns.start, 0, false);
    izip!(&mut point, bounds).for_each(|(value, bounds)| *value = bounds.clamp(*value));
    while !converged && iterations < control.max_iterations {
        let (at, before) = (integral.at(&point), point.clone());
        let posteriors = integral
            .map_clusters(|cluster| integral.posterior(&at, &cluster.rows, rule, (0.0, 1.0)).0);
        let average = |f: &dyn Fn(usize, f64) -> f64| {
            izip!(clusters, &posteriors)
                .map(|(own, nodes)| {
                    nodes.iter().map(|node| node.1 * f(own.rows[0], node.0)).sum::<f64>()
                })
                .into_vec()
        };
        let overall = |values: &[f64]| {
            izip!(clusters, values).map(|(own, value)| own.copies * value).sum::<f64>()
                / clusters.iter().map(|own| own.copies).sum::<f64>()
        };
        point[sigma] = bounds[sigma].clamp(point[sigma] * overall(&average(&|_, z| z * z)).sqrt());
        let mut held = bounds.to_vec();
        held[sigma] = Bounds::at(point[sigma]);
        if let Some(effects) = list.get(3).filter(|effects| !effects.columns.is_empty()) {
            let (volumes, mut by_row) = (
                average(&|row, z| integral.latent(&at, row, z)),
                vec![0.0; integral.cases.responses.len()],
            );
            izip!(clusters, &volumes)
                .for_each(|(own, volume)| own.rows.iter().for_each(|&row| by_row[row] = *volume));
            let mean = overall(&volumes);
            izip!(
                effects.columns.clone(),
                integral.predictors.approach(3, |row| by_row[row] / mean - 1.0)
            )
            .for_each(|(j, value)| held[j] = Bounds::at(bounds[j].clamp(value)));
        }
        point = maximise(
            |point| integral.quadratic(point, rule, Some(&posteriors)),
            &held,
            point,
            WhenSlow::CarryOn,
            Control::default(),
        )?
        .point;
        converged = izip!(&before, &point)
            .all(|(before, after)| (after - before).abs() <= 1e-11 * (1e-3 + before.abs()));
        iterations += 1;
    }
    let (at, mut products) = (integral.at(&point), Quadratic::zero(point.len()));
    for (index, cluster) in clusters.iter().enumerate() {
        let mut score = integral.sums(&at, rule, index..index + 1, None).score;
        // The paper differentiates the latent density in σ and the effects, with the volumes held.
        let posterior = integral.posterior(&at, &cluster.rows, rule, (0.0, 1.0)).0;
        if point[sigma] > 0.0 {
            score[sigma] = cluster.copies
                * posterior.iter().map(|(z, chance)| chance * (z * z - 1.0)).sum::<f64>()
                / point[sigma];
        }
        for j in list
            .get(3)
            .filter(|_| point[sigma] > 0.0)
            .into_iter()
            .flat_map(|effects| effects.columns.clone())
        {
            let (row, drift) =
                (cluster.rows[0], posterior.iter().map(|(z, chance)| chance * z).sum::<f64>());
            score[j] = integral.cases.columns[(j, row)]
                * (score[sigma] * point[sigma] + cluster.copies * drift / point[sigma])
                / (1.0 + at.row(row)[3]);
        }
        products.add_row(&score, 0.0, cluster.copies.recip());
    }
    for j in list.iter().skip(2).take(1).map(|own| own.columns.start).filter(|&j| point[j] > 0.0) {
        products.information[(j, j)] += integral.cases.background.len() as f64 / point[j];
    }
    let quadratic =
        Quadratic { information: products.information, ..integral.quadratic(&point, rule, None)? };
    Some(Maximum {
        point,
        quadratic,
        iterations,
        converged,
        at_bound: Vec::new(),
        escaping: Vec::new(),
    })
}
