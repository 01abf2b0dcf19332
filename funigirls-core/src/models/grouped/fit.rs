//! What a fit to grouped data adds.

use faer::Mat;

use super::GroupedFit;
use super::problem::Problem;
use crate::data::Frame;
use crate::linalg::{congruent, product};
use crate::model::Estimates;
use crate::runtime::items::Items;
use crate::{Error, Result};

impl<R> GroupedFit<R> {
    fn problem(&self) -> Result<Problem<'_>> {
        Problem::new(&self.model.specification, &self.joint.design, &self.joint.predictors)
    }

    /// The labels of the groups, in order. Without groups there is one, which is empty.
    pub fn groups(&self) -> Vec<String> {
        self.problem().map_or(Vec::new(), |problem| {
            problem.cells.groups.into_iter().map(|group| group.0).collected()
        })
    }

    /// One group's parameters and weights on their natural scales, with standard errors from the
    /// expected information. The weights are those before truncation.
    pub fn natural(&self, group: &str) -> Result<Estimates> {
        let problem = self.problem()?;
        let labels = || problem.cells.groups.iter().map(|group| group.0.as_str());
        let cells = labels().zip(problem.groups()).find(|entry| entry.0 == group);
        let row = cells.ok_or_else(|| Error::unknown("group", group, labels()))?.1[0].row;
        let inner = problem.inner(&self.joint.maximum.point, row);
        let (values, jacobian) = problem.layout.natural(&inner);
        let mut rows = Mat::zeros(inner.len(), self.joint.predictors.width());
        problem.entries(row).into_iter().for_each(|(j, k, x)| rows[(k, j)] = x);
        let covariance = congruent(&product(jacobian.as_ref(), rows.as_ref()), &self.joint.inverse);
        Ok(Estimates::from_covariance(
            values.into_iter().map(|(name, value)| (name, Some(value))),
            covariance,
            None,
        ))
    }

    /// The cells as fitted, after any pooling: their `group`, `lower` and `upper` bounds, `count`
    /// and `expected` count, and the probability that an observation in each is from `component1`,
    /// `component2` and so on.
    pub fn cells(&self) -> Result<Frame> {
        let problem = self.problem()?;
        let (all, point) = (&problem.cells.all, &self.joint.maximum.point);
        let chances = problem.chances(all, point);
        let (mut labels, mut expected) = (Vec::new(), Vec::new());
        for (label, range) in &problem.cells.groups {
            let scale = all[range.clone()].iter().map(|cell| cell.count).sum::<f64>()
                / chances.totals[range.clone()].iter().sum::<f64>();
            labels.extend(range.clone().map(|_| label.as_str()));
            expected.extend(chances.totals[range.clone()].iter().map(|chance| scale * chance));
        }
        let column = |value: fn(&super::cells::Cell) -> f64| all.iter().map(value).into_vec();
        let frame = Frame::builder()
            .column("group", labels)
            .column("lower", column(|cell| cell.bounds[0]))
            .column("upper", column(|cell| cell.bounds[1]))
            .column("count", column(|cell| cell.count))
            .column("expected", expected);
        let share = |k: usize| {
            chances.component(k).zip(&chances.totals).map(|(part, total)| part / total).into_vec()
        };
        (0..problem.layout.components.len())
            .fold(frame, |frame, k| frame.column(format!("component{}", k + 1), share(k)))
            .build()
    }
}
