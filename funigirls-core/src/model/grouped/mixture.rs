//! The likelihood of a mixture in cells.

use faer::Mat;
use itertools::{Itertools, izip};

use super::Distribution;
use super::cells::Cell;
use crate::data::Name;
use crate::engine::Quadratic;
use crate::linalg::elementary::x_ln_y;
use crate::parameter::Parameter;

/// A mixture's parameters, and which of them each component reads. The weights come last.
#[derive(Clone, Debug)]
pub(super) struct Layout {
    pub components: Vec<(Distribution, Vec<usize>)>,
    pub parameters: Vec<Parameter>,
    /// Each parameter's name without its number.
    pub stems: Vec<Name>,
    pub first_weight: usize,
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
                component.parameters.iter().map(|own| layout.place(own, numbered(own))).collect();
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

    /// Each component's part of a cell's probability, and the derivatives of their sum.
    pub fn cell(&self, bounds: [f64; 2], inner: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let (mut parts, mut gradient) = (self.weights(inner), vec![0.0; inner.len()]);
        let weights = parts.clone();
        let mut work = vec![0.0; 3 * inner.len()];
        for ((component, places), part) in self.components.iter().zip(&mut parts) {
            let (own, rest) = work[..3 * places.len()].split_at_mut(places.len());
            let (slopes, spare) = rest.split_at_mut(places.len());
            izip!(&mut *own, places).for_each(|(own, &place)| *own = inner[place]);
            let chance = component.cell(bounds, own, slopes, spare);
            izip!(places, &*slopes).for_each(|(&place, slope)| gradient[place] += *part * slope);
            *part *= chance;
        }
        let total: f64 = parts.iter().sum();
        izip!(&mut gradient[self.first_weight..], &parts, weights)
            .for_each(|(out, part, weight)| *out = part - weight * total);
        (parts, gradient)
    }

    /// One group's multinomial likelihood. `chance` gives a cell's probability and its gradient in
    /// all `size` unknowns.
    pub fn add_group(
        sums: &mut Quadratic,
        cells: &[Cell],
        chance: impl Fn(&Cell) -> (f64, Vec<f64>),
    ) {
        let mut chances = cells.iter().map(chance).collect_vec();
        let (total, count): (f64, f64) =
            (chances.iter().map(|own| own.0).sum(), cells.iter().map(|cell| cell.count).sum());
        let drift = (0..sums.score.len())
            .map(|j| chances.iter().map(|own| own.1[j]).sum::<f64>() / total)
            .collect_vec();
        for (cell, (chance, gradient)) in cells.iter().zip(&mut chances) {
            let expected = count * *chance / total;
            sums.deviance +=
                2.0 * (x_ln_y(cell.count, cell.count / expected) - (cell.count - expected));
            if expected > 1e-300 {
                sums.pearson += (cell.count - expected).powi(2) / expected;
                izip!(&mut *gradient, &drift)
                    .for_each(|(slope, drift)| *slope = *slope / *chance - drift);
                sums.add_row(gradient, cell.count - expected, expected);
            }
        }
    }

    /// The likelihood of one group with constant parameters.
    pub fn of_group(&self, cells: &[Cell], inner: &[f64]) -> Quadratic {
        let mut sums = Quadratic::zero(inner.len());
        Self::add_group(&mut sums, cells, |cell| {
            let (parts, gradient) = self.cell(cell.bounds, inner);
            (parts.iter().sum(), gradient)
        });
        sums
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
        let values = own.chain(shown).collect_vec();
        let jacobian = Mat::from_fn(values.len(), inner.len(), |i, j| {
            match (i.checked_sub(first), j.checked_sub(first)) {
                (None, None) if i == j => self.parameters[i].scale.outward(inner[i]).1,
                (Some(a), Some(b)) => weights[a] * (f64::from(a == b) - weights[b]),
                _ => 0.0,
            }
        });
        (values, jacobian)
    }
}
