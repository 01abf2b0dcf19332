//! From the end of the search to estimates, their covariance and what each smooth reports.

use faer::Mat;
use itertools::{Itertools, izip};

use super::Mixed;
use super::layout::Layout;
use super::outcome::{Outcome, no_mode};
use super::rows::RowsAt;
use super::rule::Blocks;
use super::search::{Differences, Search, Visit};
use super::system::System;
use super::wiggles::SmoothTerm;
use crate::Result;
use crate::design::{Encoded, Matrix};
use crate::engine::{Bounds, Maximum, Warning};
use crate::linalg::{Factor, congruent, product, submatrix};
use crate::model::glm::{Dispersion, Glm, Method};
use crate::model::{Estimate, Estimates, Misfit};

impl Mixed {
    pub(super) fn report(
        &self,
        search: &Search,
        last: &Visit,
        around: &Differences,
        (top, bounds, zeroed): (&Maximum, &[Bounds], &[usize]),
    ) -> Result<Outcome> {
        let Search { system, layout, is_restricted, .. } = search;
        let (design, blocks, first, setting) =
            (system.design, system.blocks, system.first_plain(), layout.setting(&last.point));
        let (glm, has_only_random, c) =
            (&setting.glm, blocks.has_only_random(), &last.answer.coefficients);
        let is_estimated = glm.dispersion == Dispersion::Estimated;
        let (columns, precisions) =
            (system.columns(&setting.factors), system.precisions(&setting.sizes));
        let eta = system.product(&columns, c, blocks.offset.as_deref());
        let rows = RowsAt::new(glm, &blocks.response, &eta, 0.0, false).ok_or_else(no_mode)?;
        let expected = || {
            system
                .factor(&columns, &rows.information, &precisions)
                .map(|own| system.pattern.plain_block(&own))
        };
        let information = if has_only_random || glm.is_canonical() {
            last.answer.information.clone()
        } else {
            expected().map(|own| product(own.as_ref(), own.transpose())).ok_or_else(no_mode)?
        };
        let (width, is_redundant) =
            (information.ncols(), |j: usize| system.redundant.contains(&(first + j)));
        let inverse = Factor::of_dense(&information, is_redundant, 0.0).0.inverse();
        let unpenalised = Mat::from_fn(width, width, |i, j| {
            information[(i, j)] - if i == j { precisions[first + j] } else { 0.0 }
        });
        let shares = Mat::from_fn(width, width, |i, j| {
            f64::from(i == j && !is_redundant(j)) - inverse[(i, j)] * precisions[first + j]
        });
        let freedoms = (0..width)
            .map(|j| {
                [
                    shares[(j, j)],
                    2.0 * shares[(j, j)]
                        - (0..width).map(|k| shares[(j, k)] * shares[(k, j)]).sum::<f64>(),
                ]
            })
            .collect_vec();
        let total = |kind: usize, own: &dyn Fn(usize) -> bool| {
            (0..width).filter(|&j| own(blocks.sources[j])).map(|j| freedoms[j][kind]).sum::<f64>()
        };
        let n_absorbed = (system.n_unpenalised(true)
            + (0..width).filter(|&j| is_redundant(j)).count()
            - blocks.n_free) as f64;
        let effective_df = total(0, &|_| true) + n_absorbed;
        let df_residual = design.sample.n_obs as f64 - effective_df;
        let is_additive = design.expansion.random.is_empty();
        let dispersion = if is_estimated && is_additive {
            fletcher(glm, design, &eta, rows.pearson / df_residual)
        } else {
            last.answer.dispersion
        };

        // Each difference carries the uncertainty of the unknowns over to what follows from them.
        let is_fixed =
            |j: usize| bounds[j].is_fixed() || top.at_bound.contains(&j) || zeroed.contains(&j);
        let uncertainty = Factor::of_dense(&around.information, is_fixed, 1e-7).0.inverse();
        let slopes = |values: &dyn Fn(&Visit) -> Vec<f64>| {
            let along = |(axis, [down, up]): (usize, &[Visit; 2])| {
                izip!(values(up), values(down))
                    .map(|(a, b)| (a - b) / (up.point[axis] - down.point[axis]))
                    .collect_vec()
            };
            let all =
                around.pairs.iter().take(layout.n_variances()).enumerate().map(along).collect_vec();
            Mat::from_fn(values(last).len(), last.point.len(), |i, j| {
                all.get(j).map(|own| own[i]).filter(|own| own.is_finite()).unwrap_or(0.0)
            })
        };
        let of_dispersion = if is_estimated && layout.dispersion.is_none() {
            2.0 / (design.sample.n_obs - system.n_unpenalised(*is_restricted)) as f64
        } else {
            0.0
        };
        let (outward, own) = (blocks.outward(), blocks.own_coefficients(&c[first..]));
        let inner = layout.fixed.clone().map_or_else(
            || &inverse * dispersion,
            |places| uncertainty.get(places.clone(), places).to_owned(),
        );
        let covariance = congruent(&outward, &inner);
        let df = if has_only_random && glm.is_linear() && is_estimated {
            let ln_variances = |visit: &Visit| {
                let own = congruent(
                    &outward,
                    &Factor::of_dense(&visit.answer.information, |_| false, 0.0).0.inverse(),
                );
                own.diagonal()
                    .column_vector()
                    .iter()
                    .map(|own| (own * visit.answer.dispersion).ln())
                    .collect()
            };
            congruent(&slopes(&ln_variances), &uncertainty)
                .diagonal()
                .column_vector()
                .iter()
                .map(|own| Some(2.0 / (own + of_dispersion)))
                .collect()
        } else {
            vec![(is_estimated && !has_only_random).then_some(df_residual); own.len()]
        };

        let shown = (usize::from(design.matrix.intercept && !design.expansion.absorbed.is_empty())
            ..design.names.len())
            .collect_vec();
        let is_estimable = |j: usize| {
            blocks.sources.iter().position(|&own| own == j).is_some_and(|k| !is_redundant(k))
        };
        let mut table = shown
            .iter()
            .map(|&j| (design.names[j].clone(), is_estimable(j).then_some(own[j]), df[j]))
            .collect_vec();
        let mut values = layout.parameters(&last.point, last.answer.dispersion);
        let mut warnings = Vec::from_iter(
            zeroed
                .iter()
                .filter_map(|&place| layout.entries.get(place))
                .map(|own| own.grouping)
                .dedup()
                .map(|own| Warning::SingularFit {
                    grouping: blocks.groupings[own].label().to_string(),
                }),
        );
        let mut names = layout.entries.iter().map(|&own| layout.name(own)).collect_vec();
        if let (Method::Shape(shape, _), Some(place)) = (glm.method, layout.shape) {
            names.push(shape.name().into());
            if zeroed.contains(&place) {
                values[names.len() - 1] = f64::INFINITY;
                warnings.push(Warning::NoOverdispersion { limit: "Poisson".into() });
            }
            warnings.extend(top.at_bound.contains(&place).then(|| Warning::AtBound {
                parameter: shape.name().into(),
                value: last.point[place],
            }));
        }
        table.extend(izip!(&names, &values).map(|(name, &value)| {
            (name.as_str().into(), (!value.is_nan()).then_some(value), None)
        }));
        let of_parameters =
            slopes(&|visit| layout.parameters(&visit.point, visit.answer.dispersion));
        let halves = izip!(&layout.entries, &values)
            .map(|(own, value)| 0.5 * value * f64::from(own.columns.0 == own.columns.1))
            .map(|own| if own.is_nan() { 0.0 } else { own })
            .chain([0.0])
            .collect_vec();
        let all = Mat::from_fn(table.len(), last.point.len(), |i, j| {
            match (shown.get(i), &layout.fixed) {
                (Some(&own), Some(places)) if places.contains(&j) => {
                    outward[(own, j - places.start)]
                }
                (Some(_), _) => 0.0,
                _ => of_parameters[(i - shown.len(), j)],
            }
        });
        let joint = congruent(&all, &uncertainty);
        let joint =
            Mat::from_fn(table.len(), table.len(), |i, j| match (shown.get(i), shown.get(j)) {
                (Some(&i), Some(&j)) => covariance[(i, j)],
                (None, None) => {
                    joint[(i, j)]
                        + of_dispersion * halves[i - shown.len()] * halves[j - shown.len()]
                }
                _ => joint[(i, j)],
            });
        let row =
            |(k, (name, value, df)): (usize, (crate::data::Name, Option<f64>, Option<f64>))| {
                let std_error = value.and(Some(joint[(k, k)].sqrt())).filter(|own| {
                    *own > 1e-9 * value.map_or(0.0, f64::abs) * f64::from(k >= shown.len())
                        && own.is_finite()
                });
                Estimate {
                    name,
                    value,
                    std_error,
                    df: df.filter(|&own| own > 0.0 && own.is_finite()),
                }
            };
        let estimates = Estimates::from_rows(
            table.into_iter().enumerate().map(row).collect(),
            Some(joint.clone()),
        );

        let (mut placed, mut smooths) = (blocks.smooths.clone(), Vec::new());
        let products =
            if placed.is_empty() { Mat::new() } else { blocks.own_products(&unpenalised) };
        for each in &mut placed {
            each.smooth.coefficients = own[each.columns.clone()].to_vec();
            let (df, columns) = (
                [0, 1].map(|kind| total(kind, &|j| each.columns.contains(&j))),
                each.columns.clone().collect_vec(),
            );
            let [products, covariance] =
                [&products, &covariance].map(|own| submatrix(own, &columns, &columns));
            smooths.push(SmoothTerm::new(
                each,
                df,
                &products,
                covariance,
                is_estimated.then_some(df_residual),
            ));
        }
        warnings.extend(
            smooths
                .iter()
                .filter(|own| own.looks_too_small(&rows))
                .map(|own| Warning::SmallBasis { term: own.name().into() }),
        );
        // Wood, Pya and Säfken's allowance for the choice of smoothness, to first order.
        let mut moves = slopes(&|visit| visit.answer.coefficients[first..].to_vec());
        (0..last.point.len())
            .filter(|j| !layout.sizes.contains(j))
            .for_each(|j| moves.col_mut(j).fill(0.0));
        let allowance = product(congruent(&moves, &uncertainty).as_ref(), unpenalised.as_ref())
            .diagonal()
            .column_vector()
            .sum()
            / dispersion;
        let charged =
            effective_df + allowance.min(total(1, &|_| true) - total(0, &|_| true)).max(0.0);

        let mut effects = Vec::new();
        for (grouping, factor, &start) in
            izip!(&blocks.groupings, &setting.factors, &system.pattern.starts)
        {
            let turn = product(grouping.scale.as_ref(), factor.as_ref());
            let values =
                c[start..].chunks_exact(grouping.width()).take(grouping.levels()).flat_map(|u| {
                    (0..u.len())
                        .map(|a| izip!(turn.row(a).iter(), u).map(|(x, u)| x * u).sum::<f64>())
                        .collect_vec()
                });
            effects.push(super::rule::Effects {
                values: values.collect(),
                ..grouping.effects.clone()
            });
        }
        let lower = (0..own.len())
            .flat_map(|i| (0..=i).map(move |j| (i, j)))
            .map(|place| covariance[place]);
        let lower = (design.expansion.absorbed.is_empty()
            && own.len() <= 1000
            && covariance.is_all_finite())
        .then(|| lower.collect());
        let saved = Blocks {
            effects,
            smooths: placed.into_iter().map(|own| own.smooth).collect(),
            covariance: lower,
            df: (is_estimated && is_additive).then_some(df_residual),
        };
        let (predictors, rule) =
            self.prediction(design, &own[..design.names.len()], &blocks.inputs, saved)?;
        let log_likelihood = match (has_only_random, is_additive) {
            _ if glm.fractional_counts(design).is_some() => None,
            (true, _) => (!is_restricted).then_some(-0.5 * last.answer.criterion),
            (_, true) => glm.log_likelihood(design, rows.deviance),
            _ => given_the_rest(search, last, &rows),
        };
        Ok(Outcome {
            method: match (has_only_random && !is_restricted, glm.is_linear()) {
                (true, true) => "maximum likelihood",
                (true, false) => "Laplace's approximation",
                _ => "REML",
            },
            n_coefficients: shown.len(),
            deviance: if is_additive {
                rows.deviance
            } else {
                log_likelihood.map_or(last.answer.criterion, |own| -2.0 * own)
            },
            misfit: if has_only_random { Misfit::Likelihood } else { Misfit::Undefined },
            restricted: (*is_restricted && !glm.family.quasi)
                .then_some(-0.5 * last.answer.criterion),
            dispersion: Some(dispersion).filter(|own| own.is_finite() && *own > 0.0),
            effective_parameters: if has_only_random { width as f64 } else { charged }
                + (names.len() + usize::from(is_estimated)) as f64,
            mode: c.clone(),
            glm: setting.glm,
            factors: setting.factors,
            sizes: setting.sizes,
            estimates,
            log_likelihood,
            effective_df,
            warnings,
            smooths,
            eta: blocks.in_design_order(eta),
            predictors,
            rule,
        })
    }
}

/// Fletcher's correction of Pearson's estimate, which mgcv makes.
fn fletcher(glm: &Glm, design: &Encoded, eta: &[f64], pearson: f64) -> f64 {
    let (family, mean) = (&glm.family.functions, |eta: f64| glm.link.0.inverse(eta).0);
    let skew = |(row, (&y, &eta)): (usize, (&f64, &f64))| {
        design.sample.copies(row) * family.variance_slope(mean(eta)) * family.residual(y, mean(eta))
            / family.variance(mean(eta))
    };
    let skew = izip!(design.response.values.iter(), eta).enumerate().map(skew).sum::<f64>()
        / design.sample.n_obs as f64;
    pearson / (1.0 + if skew.is_finite() { skew.max(-0.9) } else { 0.0 })
}

/// The likelihood with the random effects integrated out, given the smooths and absorbed factors.
/// That is on one scale with the likelihoods of fits that lack either.
fn given_the_rest(search: &Search, last: &Visit, rows: &RowsAt) -> Option<f64> {
    let (system, setting) = (search.system, search.layout.setting(&last.point));
    let mut rest = last.answer.coefficients.clone();
    let random =
        system.blocks.groupings.iter().positions(|own| own.effects.is_random).collect_vec();
    random
        .iter()
        .for_each(|&g| rest[system.pattern.starts[g]..system.pattern.starts[g + 1]].fill(0.0));
    let offset =
        system.product(&system.columns(&setting.factors), &rest, system.blocks.offset.as_deref());

    let (design, mut blocks) = (system.design, system.blocks.clone());
    blocks.offset = Some(offset.into());
    (blocks.matrix, blocks.n_free, blocks.penalties) =
        (Matrix::empty(design.matrix.rows), 0, Vec::new());
    blocks.groupings.retain(|own| own.effects.is_random);
    let alone = System::new(design, &blocks, &rows.information).ok()?;
    let point =
        [&last.point[..search.layout.sizes.start], &last.point[search.layout.sizes.end..]].concat();
    let layout = Layout::new(
        search.layout.glm,
        &blocks,
        system.weight,
        search.layout.dispersion.is_some(),
        false,
    );
    Search::new(&alone, layout, false)
        .visit(&point, &vec![0.0; alone.pattern.size])
        .map(|own| -0.5 * own.value)
}
