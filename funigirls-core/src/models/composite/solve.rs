//! The working regression of a composite link, whose columns are C H X and each Cⱼγ.

use std::sync::Arc;

use itertools::izip;

use super::Composition;
use crate::data::{Column, Frame};
use crate::design::{Dense, Design, Encoded, Matrix, ResponseForm};
use crate::engine::{Quadratic, WhenSlow, maximise_over};
use crate::formula::{Formula, Term};
use crate::link::MeanTerms;
use crate::model::glm::Glm;
use crate::model::kit::{Barrier, Edged, Joint, Neighbour, Specification, Statistics};
use crate::model::prediction::MeanRule;
use crate::model::working::RowTerms;
use crate::model::{Options, Predictors};
use crate::numeric::parameter::Parameter;
use crate::runtime::items::Items;
use crate::{Error, Result};

#[derive(Clone, Debug)]
pub struct Composite {
    pub(crate) glm: Glm,
    /// C, and then the matrix that each parameter multiplies.
    pub(crate) parts: Vec<Composition>,
    pub(crate) parameters: Vec<Parameter>,
    pub(crate) observed: Option<Column>,
    pub(crate) weights: Option<Column>,
    pub(crate) deleted: Vec<usize>,
}

impl Composite {
    /// The responses and weights, as a design with a row for each row of C.
    pub(crate) fn observations(&self, design: &Encoded) -> Result<Arc<Encoded>> {
        let (rows, sample) = (self.parts[0].rows(), &design.sample);
        if let Some(lost) = (0..sample.rows.total).find(|&row| sample.rows.position(row).is_none())
        {
            return Err(Error::Argument(format!(
                "row {} is incomplete or has no weight, but C needs every row of the data, \
                 which also rules out cross-validation",
                lost + 1
            )));
        }
        if let Some(part) =
            self.parts.iter().find(|part| (part.rows(), part.columns) != (rows, design.matrix.rows))
        {
            return Err(Error::Argument(format!(
                "C is {} by {}, but needs {rows} rows and a column for each of the {} rows of the \
                 data",
                part.rows(),
                part.columns,
                design.matrix.rows
            )));
        }
        let Some(observed) = &self.observed else {
            if design.response.form == ResponseForm::Absent
                || rows != design.matrix.rows
                || self.weights.is_some()
            {
                return Err(Error::Argument(format!(
                    "C has {rows} rows, and so needs that many `observed` responses"
                )));
            }
            return design.replay_without(&self.deleted).map(Arc::new);
        };
        if observed.len() != rows {
            return Err(Error::Argument(format!(
                "C has {rows} rows, but there are {} observed responses",
                observed.len()
            )));
        }
        if sample.prior.is_some() || sample.frequency.is_some() {
            return Err(Error::Argument(
                "the weights of observed responses go in `observed_weights`".into(),
            ));
        }
        let own = Design::new(
            &Formula::new("observed", Term::mean()),
            &Frame::builder().column("observed", observed).build()?,
        )?;
        let own =
            self.weights.as_ref().map_or(Ok(own.clone()), |weights| own.with_weights(weights))?;
        own.encoded.replay_without(&self.deleted).map(Arc::new)
    }

    /// The observations' means, and their derivatives in every unknown.
    pub(crate) fn means(
        &self,
        observations: &Encoded,
        predictors: &Predictors,
        point: &[f64],
    ) -> (MeanTerms, Matrix) {
        let (matrix, rows) = (&predictors.list[0].matrix, &observations.sample.rows);
        let (hidden, slopes): (Vec<f64>, Vec<f64>) = predictors.values(point)[0]
            .iter()
            .map(|&eta| {
                let (mean, slope) = self.glm.link.0.inverse(eta);
                (mean.value(), slope)
            })
            .unzip();
        let multiples = izip!(&self.parameters, &point[matrix.width()..])
            .map(|(own, &inner)| own.scale.outward(inner))
            .into_vec();
        let apply = |part: &Composition, values: &[f64], out: &mut [f64], multiple: f64| {
            for (out, row) in out.iter_mut().zip(rows.iter()) {
                *out += multiple
                    * part
                        .row(row)
                        .iter()
                        .map(|&(column, weight)| weight * values[column])
                        .sum::<f64>();
            }
        };
        let compose = |values: &[f64]| {
            let mut out = vec![0.0; rows.len()];
            let all = [1.0].into_iter().chain(multiples.iter().map(|multiple| multiple.0));
            self.parts
                .iter()
                .zip(all)
                .for_each(|(part, multiple)| apply(part, values, &mut out, multiple));
            out
        };
        let mut jacobian = Matrix::empty(rows.len());
        let columns = crate::runtime::parallel::map(0..matrix.width(), |j| {
            let mut column = matrix.column(j);
            column.iter_mut().zip(&slopes).for_each(|(x, slope)| *x *= slope);
            compose(&column)
        });
        columns.into_iter().for_each(|column| jacobian.push_dense(Dense::of(column.into())));
        for (part, multiple) in self.parts[1..].iter().zip(&multiples) {
            let mut column = vec![0.0; rows.len()];
            apply(part, &hidden, &mut column, multiple.1);
            jacobian.push_dense(Dense::of(column.into()));
        }
        let values = compose(&hidden);
        (
            MeanTerms {
                complements: values.iter().map(|mean| 1.0 - mean).collect(),
                slopes: vec![vec![1.0; rows.len()]],
                values,
            },
            jacobian,
        )
    }

    pub(crate) fn working(
        &self,
        observations: &Encoded,
        predictors: &Predictors,
        point: &[f64],
        barrier: Option<Barrier>,
    ) -> Option<(RowTerms, Predictors)> {
        let (means, jacobian) = self.means(observations, predictors, point);
        Some((
            means.behind(barrier, &self.glm.family, &observations.response, 0..jacobian.rows)?,
            Predictors::of_matrix(jacobian),
        ))
    }

    fn quadratic(
        &self,
        observations: &Encoded,
        predictors: &Predictors,
        point: &[f64],
        barrier: Option<Barrier>,
    ) -> Option<Quadratic> {
        let (terms, regression) = self.working(observations, predictors, point, barrier)?;
        let sums = regression.quadratic(point, &|rows, _| Some(terms.slice(rows)))?;
        Some(Quadratic { pearson: terms.pearson, ..sums })
    }

    /// Starts from each observation's mean shared out evenly among its rows, and from their
    /// average.
    fn starts(&self, observations: &Encoded, predictors: &Predictors) -> Vec<Vec<f64>> {
        let mut shares = vec![(0.0, 0.0); predictors.rows()];
        for (index, row) in observations.sample.rows.iter().enumerate() {
            let multiples = [1.0].into_iter().chain(self.parameters.iter().map(|own| own.start));
            let entries = izip!(&self.parts, multiples).flat_map(|(part, multiple)| {
                part.row(row).iter().map(move |entry| (entry.0, entry.1 * multiple))
            });
            let response = &observations.response;
            let mean = self
                .glm
                .family
                .functions
                .starting_mean(response.values[index], response.weight(index));
            let share = mean / entries.clone().map(|entry| entry.1).sum::<f64>();
            for (column, weight) in entries.filter(|_| share.is_finite()) {
                shares[column] =
                    (shares[column].0 + weight.abs() * share, shares[column].1 + weight.abs());
            }
        }
        let link = |(total, weight): (f64, f64)| {
            Some(self.glm.link.0.link(total / weight)).filter(|eta| eta.is_finite())
        };
        let central =
            link(shares.iter().fold((0.0, 0.0), |sums, own| (sums.0 + own.0, sums.1 + own.1)))
                .unwrap_or(0.0);
        let alpha = self.parameters.iter().map(|own| own.scale.inward(own.start)).into_vec();
        let nearest = [
            predictors.approach(0, |row| link(shares[row]).unwrap_or(central)),
            predictors.approach(0, |_| central),
        ];
        nearest.map(|coefficients| predictors.start(coefficients, &alpha)).into()
    }
}

impl Specification for Composite {
    const NAMES: [&str; 2] = ["CompositeGlm", "CompositeFit"];

    fn mean_rule(&self) -> Arc<dyn MeanRule> {
        self.glm.link.rule()
    }

    fn solve(&self, options: &Options, design: &Arc<Encoded>, near: Neighbour) -> Result<Joint> {
        let observations = self.observations(design)?;
        self.glm.plain()?.check(&observations)?;
        let predictors = Predictors::new(design, &self.parameters, options)?;
        let bounds = predictors.unknowns.bounds(options)?;
        predictors.check_room(2)?;
        crate::model::check_enough("observations", observations.sample.n_obs, &bounds)?;
        let mut at = |point: &[f64]| self.quadratic(&observations, &predictors, point, None);
        let starts = near
            .and_then(|near| near.start_for(&predictors.unknowns))
            .into_iter()
            .chain(self.starts(&observations, &predictors));
        let maximum = starts.into_iter().find_map(|start| {
            // An observation can be put down to any of its rows, and each choice may be a maximum.
            let ladders = predictors.ladders(0, &[0.3, 1.5, 4.0, 10.0, 25.0]);
            maximise_over(
                &mut at,
                &bounds,
                start,
                WhenSlow::Differentiate,
                options.control,
                ladders,
            )
        });
        let maximum = maximum.ok_or_else(|| {
            Error::Fit(
                "no start keeps every composite mean in the family's range; is a row of C all \
                 zeros?"
                    .into(),
            )
        })?;
        let edged = Edged {
            family: &self.glm.family,
            observations: &observations,
            bounds: &bounds,
            quadratic: &|point, barrier| self.quadratic(&observations, &predictors, point, barrier),
            means: &|point| self.means(&observations, &predictors, point).0.means(),
        };
        let (maximum, on_edge) =
            edged.settle(maximum, || self.starts(&observations, &predictors), options.control);
        let description = format!("{}, composite {} link", self.glm.family, self.glm.link);
        let mut statistics =
            Statistics::of_means(description, &self.glm, &observations, maximum.quadratic.deviance);
        statistics.warnings.extend(on_edge);
        // Comparisons look at the response, so the design carries the one that was fitted.
        let design = Arc::new(design.with_shared_response(observations.response.clone()));
        Ok(Joint {
            observations: Some(observations),
            ..Joint::new(&design, predictors, bounds, maximum, statistics)
        })
    }

    fn without(&self, design: &Encoded, rows: &[usize]) -> Result<(Self, Encoded)> {
        Ok((Self { deleted: [&self.deleted, rows].concat(), ..self.clone() }, design.clone()))
    }
}
