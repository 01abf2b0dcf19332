//! The likelihood of a mixture in cells.

use faer::Mat;
use itertools::{Itertools, izip};

use super::Distribution;
use super::cells::Cell;
use crate::data::Name;
use crate::engine::Quadratic;
use crate::linalg::elementary::x_ln_y;
use crate::linalg::tabulate;
use crate::numeric::parameter::Parameter;
use crate::runtime::items::Items;

/// A mixture's parameters, and which of them each component reads. The weights come last.
#[derive(Clone, Debug)]
pub(super) struct Layout {
    pub components: Vec<(Distribution, Vec<usize>)>,
    pub parameters: Vec<Parameter>,
    /// Each parameter's name without its number.
    pub stems: Vec<Name>,
    pub first_weight: usize,
}

/// Some cells' probabilities, cell by cell.
#[derive(Default)]
pub(super) struct Chances {
    /// Each component's part.
    pub parts: Vec<f64>,
    pub totals: Vec<f64>,
    /// The derivatives of each total.
    pub gradients: Vec<f64>,
}

impl Chances {
    /// The multinomial likelihood of one group, whose cells these are.
    pub fn likelihood(mut self, cells: &[Cell]) -> Quadratic {
        let size = self.gradients.len() / cells.len();
        let total: f64 = self.totals.iter().sum();
        let count: f64 = cells.iter().map(|cell| cell.count).sum();
        let drift = |j| self.gradients.iter().skip(j).step_by(size).sum::<f64>() / total;
        let (drift, mut sums) = ((0..size).map(drift).collect_vec(), Quadratic::zero(size));
        for (k, (cell, chance)) in izip!(cells, self.totals).enumerate() {
            let expected = count * chance / total;
            let residual = cell.count - expected;
            sums.deviance += 2.0 * (x_ln_y(cell.count, cell.count / expected) - residual);
            if expected > 1e-300 {
                let gradient = &mut self.gradients[k * size..][..size];
                izip!(&mut *gradient, &drift)
                    .for_each(|(slope, drift)| *slope = *slope / chance - drift);
                sums.pearson += residual * residual / expected;
                sums.add_row(gradient, residual, expected);
            }
        }
        sums
    }

    /// One component's part of each cell.
    pub fn component(&self, k: usize) -> impl Iterator<Item = f64> + Clone {
        self.parts.iter().skip(k).step_by(self.parts.len() / self.totals.len()).copied()
    }
}

impl Layout {
    pub fn new(components: &[Distribution], shared: &[Name]) -> Self {
        let mut layout = Self {
            components: Vec::new(),
            parameters: Vec::new(),
            stems: Vec::new(),
            first_weight: 0,
        };
        for (number, component) in (1..).zip(components) {
            let numbered = |own: &Parameter| {
                (components.len() > 1 && !shared.contains(&own.name)).then_some(number)
            };
            let places =
                component.parameters.iter().map(|own| layout.place(own, numbered(own))).collected();
            layout.components.push((component.clone(), places));
        }
        layout.first_weight = layout.parameters.len();
        (1..components.len())
            .for_each(|number| _ = layout.place(&Parameter::new("weight", 0.0), Some(number)));
        layout
    }

    fn place(&mut self, parameter: &Parameter, number: Option<usize>) -> usize {
        let name = number
            .map_or(parameter.name.clone(), |number| format!("{}{number}", parameter.name).into());
        self.parameters.iter().position(|own| own.name == name).unwrap_or_else(|| {
            self.stems.push(parameter.name.clone());
            self.parameters.push(Parameter { name, ..parameter.clone() });
            self.parameters.len() - 1
        })
    }

    pub fn weights(&self, inner: &[f64]) -> Vec<f64> {
        let odds = inner[self.first_weight..].iter().chain([&0.0]);
        let largest = odds.clone().copied().fold(0.0, f64::max);
        let total: f64 = odds.clone().map(|odds| (odds - largest).exp()).sum();
        odds.map(|odds| (odds - largest).exp() / total).collect()
    }

    /// The probabilities of cells that all have these parameters.
    pub fn chances(&self, cells: &[Cell], inner: &[f64]) -> Chances {
        let (weights, size) = (self.weights(inner), inner.len());
        let mut parts = vec![0.0; cells.len() * weights.len()];
        let mut gradients = vec![0.0; cells.len() * size];
        for (k, ((component, places), weight)) in izip!(&self.components, &weights).enumerate() {
            let own = places.iter().map(|&place| inner[place]).collect_vec();
            let mut cell = 0;
            component.cells(cells.iter().map(|cell| cell.bounds), &own, |chance, slopes| {
                parts[cell * weights.len() + k] = weight * chance;
                for (place, slope) in izip!(places, slopes) {
                    gradients[cell * size + place] += weight * slope;
                }
                cell += 1;
            });
        }
        let totals = parts.chunks(weights.len()).map(|parts| parts.iter().sum()).collect_vec();
        for (gradient, parts, total) in
            izip!(gradients.chunks_mut(size.max(1)), parts.chunks(weights.len()), &totals)
        {
            izip!(&mut gradient[self.first_weight..], parts, &weights)
                .for_each(|(out, part, weight)| *out = part - weight * total);
        }
        Chances { parts, totals, gradients }
    }

    /// The parameters on their natural scales, with every weight, and their Jacobian.
    pub fn natural(&self, inner: &[f64]) -> (Vec<(Name, f64)>, Mat<f64>) {
        let (first, weights) = (self.first_weight, self.weights(inner));
        let own = izip!(&self.parameters[..first], inner)
            .map(|(own, &inner)| (own.name.clone(), own.scale.outward(inner).0));
        let shown = (1..)
            .zip(&weights)
            .filter(|_| weights.len() > 1)
            .map(|(number, &weight)| (format!("weight{number}").into(), weight));
        let values = own.chain(shown).into_vec();
        let jacobian = tabulate(values.len(), inner.len(), |i, j| {
            match (i.checked_sub(first), j.checked_sub(first)) {
                (None, None) if i == j => self.parameters[i].scale.outward(inner[i]).1,
                (Some(a), Some(b)) => weights[a] * (f64::from(a == b) - weights[b]),
                _ => 0.0,
            }
        });
        (values, jacobian)
    }
}
