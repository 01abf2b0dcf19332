//! The tests and residuals that need a GLM's one linear predictor.

use itertools::izip;

use super::residuals::dispersion;
use super::{Diagnostics, Hypothesis, Residual, Test};
use crate::data::Frame;
use crate::linalg::View;
use crate::model::Fitted;
use crate::model::glm::Fit;
use crate::{Error, Result};

impl<R> Fit<R> {
    fn under(&self, hypothesis: &Hypothesis) -> Result<(Self, usize)> {
        let rows = hypothesis.resolve(self.coefficients())?;
        let df = rows.len();
        Ok((self.constrained(rows)?, df))
    }

    /// The likelihood-ratio test: F if the dispersion was estimated, and otherwise χ².
    pub fn likelihood_ratio_test(&self, hypothesis: &Hypothesis) -> Result<Test> {
        let (within, df) = self.under(hypothesis)?;
        Test::of_ratio(&within, self, df)
    }

    /// Rao's score test, as χ², with the dispersion of the fit under the hypothesis.
    pub fn score_test(&self, hypothesis: &Hypothesis) -> Result<Test> {
        let (within, df) = self.under(hypothesis)?;
        let singular = || Error::Fit("the information under the hypothesis is singular".into());
        Ok(Test::scaled(
            self.score_statistic(&within).ok_or_else(singular)? / dispersion(&within)?,
            df,
            None,
        ))
    }

    /// Pregibon's goodness-of-link test: the likelihood ratio for adding the squared predictor.
    pub fn link_test(&self) -> Result<Test> {
        let squares = self.eta().iter().map(|eta| eta * eta).collect();
        let wider =
            self.refit(self.design().encoded.with_column("(squared predictor)", squares))?;
        if wider.rank() == self.rank() {
            return Err(Error::Fit(
                "every link fits these terms equally well, so there is nothing to test".into(),
            ));
        }
        Test::of_ratio(self, &wider, 1)
    }

    /// A column for each term: its centred part of the predictor, plus the working residual.
    pub fn partial_residuals(&self) -> Result<Frame> {
        let (design, working) = (&self.design().encoded, self.residuals(Residual::Working)?);
        let mut frame = Frame::builder();
        for (index, term) in design.terms.iter().enumerate() {
            let mut own = self.coefficients().values_or_zero();
            own.iter_mut()
                .enumerate()
                .filter(|entry| !term.columns.contains(&entry.0))
                .for_each(|entry| *entry.1 = 0.0);
            let part = View::uncentred(&design.matrix).product(&own, None);
            let total: f64 =
                part.iter().enumerate().map(|(row, part)| design.sample.copies(row) * part).sum();
            let centre = if design.matrix.intercept { total / self.n_obs() as f64 } else { 0.0 };
            let partial = izip!(self.per_row(part), &working)
                .map(|(part, residual)| part - centre + residual);
            frame = frame.column(design.term_label(index), Vec::from_iter(partial));
        }
        frame.build()
    }
}
