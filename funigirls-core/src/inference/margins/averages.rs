//! Predictions, slopes and contrasts, averaged over the fitted rows.

use itertools::{Itertools, izip};

use super::grid::{Axis, cells, held};
use super::means::position;
use super::options::{Margins, Setup};
use super::quantity::Quantity;
use super::table::{Margin, MarginTable};
use crate::data::{Column, Frame, Name};
use crate::design::Matrix;
use crate::linalg::{View, dot};
use crate::runtime::distinct::Distinct;
use crate::runtime::items::Items;
use crate::{Error, Result};

/// What is done to one column.
enum Change {
    Slope,
    /// From the first of these values to each of the others.
    From(Axis),
}

/// The rows of one cell of the grid.
struct Group {
    labels: Vec<String>,
    position: Option<f64>,
    rows: Frame,
    /// They sum to 1.
    weights: Vec<f64>,
}

impl Margins {
    /// The average prediction of the fitted rows, with these columns and any that were set held at each
    /// combination of their values. As in marginaleffects, it is averaged on the scale of the response.
    pub fn predictions<'a>(
        &self,
        columns: impl IntoIterator<Item = &'a str>,
    ) -> Result<MarginTable> {
        let (setup, mut margins) = (self.prepare()?, Vec::new());
        let names: Vec<_> = columns.into_iter().map(|own| setup.name(own)).try_collected()?;
        let headings = self.for_each_group(&setup, names, &mut |group| {
            for (category, own) in
                self.average(&setup, &group.rows, &group.weights, None)?.into_iter().enumerate()
            {
                let mean = Margin::new(
                    setup.labels(group.labels.iter().cloned(), category),
                    own,
                    &setup.uncertainty,
                );
                margins.push((category, mean.untested(group.position, None, &setup.uncertainty)));
            }
            Ok(())
        })?;
        let n_compared = headings.len() - setup.by.len();
        Ok(setup.table("average predictions of", headings.into_iter(), n_compared, margins))
    }

    /// The [`effect`](Self::effect) of every column that a term reads.
    pub fn effects(&self) -> Result<MarginTable> {
        let setup = self.prepare()?;
        let names = self
            .surface
            .parts
            .iter()
            .filter(|own| own.is_term)
            .flat_map(|own| own.reads())
            .distinct();
        let changes = names
            .filter(|name| !setup.by.contains(name))
            .map(|name| Ok((name.clone(), self.usual_change(&setup, name)?)));
        self.changes(&setup, changes.collected::<Result<_>>()?)
    }

    /// The average slope of the prediction in a number; or, for a factor or a column of 0 and 1, the
    /// average change from its first level to each other. A number that enters only in steps, as by
    /// `cut`, goes from its least value to its greatest.
    pub fn effect(&self, column: &str) -> Result<MarginTable> {
        let setup = self.prepare()?;
        let name = setup.name(column)?;
        self.changes(&setup, vec![(name.clone(), self.usual_change(&setup, &name)?)])
    }

    /// The average change in the prediction as a column goes from the first of these values to each of
    /// the others.
    pub fn contrast(&self, column: &str, values: impl Into<Column>) -> Result<MarginTable> {
        let mut setup = self.clone().at(column, values).prepare()?;
        let axis = setup.held.pop().filter(|own| own.values.len() > 1);
        let axis =
            axis.ok_or_else(|| Error::term(column, "needs two or more values to be contrasted"))?;
        self.changes(&setup, vec![(axis.name.clone(), Change::From(axis))])
    }

    fn usual_change(&self, setup: &Setup, name: &Name) -> Result<Change> {
        if let Some(levels) = Axis::of_levels(&self.surface, &setup.rows, name)? {
            return Ok(Change::From(levels));
        }
        let mut variables = self
            .surface
            .parts
            .iter()
            .flat_map(|own| own.variables())
            .filter(|own| own.expr.columns().contains(&name));
        let (is_binary, (low, high)) =
            (setup.numbers(name)?.all(|own| own.0 == 0.0 || own.0 == 1.0), setup.range(name)?);
        Ok(match (is_binary, variables.all(|own| own.is_factor())) {
            (true, _) => Change::From(Axis::given(name, [0, 1].into(), None)),
            (_, true) => Change::From(Axis::given(name, [low, high].into(), None)),
            _ => Change::Slope,
        })
    }

    fn changes(&self, setup: &Setup, changes: Vec<(Name, Change)>) -> Result<MarginTable> {
        let mut margins = Vec::new();
        let headings = self.for_each_group(
            setup,
            Vec::new(),
            &mut |Group { labels, position, rows, weights }| {
                let mut add = |label: String, all: Vec<Quantity>| {
                    for (category, own) in all.into_iter().enumerate() {
                        let mut margin = Margin::new(
                            setup.labels(
                                [label.clone()].into_iter().chain(labels.clone()),
                                category,
                            ),
                            own,
                            &setup.uncertainty,
                        );
                        margin.position = position;
                        margins.push((category, margin));
                    }
                };
                for (name, change) in &changes {
                    let Change::From(axis) = change else {
                        add(name.to_string(), self.average(setup, &rows, &weights, Some(name))?);
                        continue;
                    };
                    let at = |place| {
                        self.average(setup, &held(&rows, &[axis], |_, _| place)?, &weights, None)
                    };
                    let first = at(0)?;
                    for place in 1..axis.values.len() {
                        add(
                            format!("{name}[{} - {}]", axis.label(place), axis.label(0)),
                            izip!(at(place)?, &first)
                                .map(|(own, first)| own.minus(first))
                                .collected(),
                        );
                    }
                }
                Ok(())
            },
        )?;
        let n_compared = 1 + headings.len();
        Ok(setup.table(
            "average effects on",
            ["effect".into()].into_iter().chain(headings),
            n_compared,
            margins,
        ))
    }

    /// Gives the names of the grid's axes: `names`, those that were set, and those of `by`.
    fn for_each_group(
        &self,
        setup: &Setup,
        names: Vec<Name>,
        visit: &mut dyn FnMut(Group) -> Result<()>,
    ) -> Result<Vec<String>> {
        let names = names
            .iter()
            .chain(setup.held.iter().map(|own| &own.name))
            .distinct()
            .filter(|own| !setup.by.contains(own));
        let all: Vec<_> =
            names.chain(&setup.by).map(|name| self.axis(setup, name)).try_collected()?;
        let (axes, n_set) = (all.iter().into_vec(), all.len() - setup.by.len());
        if let Some(axis) = all[n_set..].iter().find(|own| own.codes.is_none()) {
            return Err(Error::term(&axis.name, "is a number, but `by` needs a factor; use `at`"));
        }
        for cell in cells(&axes)? {
            let is_within =
                |row: &usize| (n_set..axes.len()).all(|k| axes[k].admits(*row, cell[k]));
            let rows = (0..setup.weights.len()).filter(is_within).into_vec();
            let total: f64 = rows.iter().map(|&row| setup.weights[row]).sum();
            if !rows.is_empty() {
                let own = if setup.by.is_empty() {
                    setup.rows.clone()
                } else {
                    setup.rows.take(&rows)?
                };
                visit(Group {
                    labels: izip!(&axes, &cell).map(|(axis, &own)| axis.label(own)).collected(),
                    position: position(&axes, &cell),
                    rows: held(&own, &axes[..n_set], |_, k| cell[k])?,
                    weights: rows.iter().map(|&row| setup.weights[row] / total).collected(),
                })?;
            }
        }
        Ok(all.iter().map(|own| own.name.to_string()).collected())
    }

    /// For each category, the average of the prediction or of its slope in a column.
    fn average(
        &self,
        setup: &Setup,
        rows: &Frame,
        weights: &[f64],
        slope_in: Option<&str>,
    ) -> Result<Vec<Quantity>> {
        let (surface, outcome, n) = (&*self.surface, &setup.outcome, rows.n_rows());
        let matrices: Vec<_> = surface
            .parts
            .iter()
            .map(|part| part.matrix(rows).map(|own| (part, own)))
            .try_collected()?;
        let mut eta = surface.sums(matrices.iter().map(|own| (own.0, &own.1)), n);
        izip!(&mut eta, &surface.constants)
            .for_each(|(eta, constant)| eta.iter_mut().for_each(|own| *own += constant));
        let zero = Quantity { value: 0.0, gradient: vec![0.0; surface.coefficients.len()] };
        let mut totals = vec![zero; outcome.categories().len().max(1)];

        // Each adds the rows' weighted derivatives in some predictors, or those times some parts' columns.
        let add_values = |totals: &mut [Quantity], within: &[usize], weights: &[f64]| {
            izip!(totals, outcome.derivative(&eta, within)?)
                .for_each(|(total, own)| total.value += dot(&own, weights));
            Ok::<_, Error>(())
        };
        let add_gradients =
            |totals: &mut [Quantity],
             within: &[usize],
             weights: &[f64],
             matrices: &[(&super::surface::Part, Matrix)]| {
                for parts in matrices.chunk_by(|a, b| a.0.predictor == b.0.predictor) {
                    let k = parts[0].0.predictor;
                    let slopes = outcome.derivative(&eta, &[within, &[k]].concat())?;
                    let slopes = slopes
                        .iter()
                        .map(|own| izip!(own, weights).map(|(a, b)| a * b).collect_vec())
                        .into_vec();
                    for (part, matrix) in parts {
                        for (total, slopes) in izip!(&mut *totals, &slopes) {
                            izip!(
                                &mut total.gradient[part.columns.clone()],
                                View::uncentred(matrix).transposed(slopes)
                            )
                            .for_each(|(total, own)| *total += own);
                        }
                    }
                }
                Ok::<_, Error>(())
            };
        let Some(x) = slope_in else {
            add_values(&mut totals, &[], weights)?;
            return add_gradients(&mut totals, &[], weights, &matrices).map(|()| totals);
        };
        let mut slopes = Vec::new();
        for part in surface.parts.iter().filter(|own| own.reads().iter().any(|name| &***name == x))
        {
            slopes.extend(part.slopes(rows, x)?.into_iter().map(|own| (part, own)));
        }
        add_gradients(&mut totals, &[], weights, &slopes)?;
        let inner = surface.sums(slopes.iter().map(|own| (own.0, &own.1)), n);
        for k in slopes.iter().map(|own| own.0.predictor).dedup() {
            let weights = izip!(weights, &inner[k]).map(|(a, b)| a * b).collect_vec();
            add_values(&mut totals, &[k], &weights)?;
            add_gradients(&mut totals, &[k], &weights, &matrices)?;
        }
        Ok(totals)
    }
}
