//! Counts that are binomial given those before them.

use std::fmt;
use std::sync::Arc;

use super::panel::arrange;
use crate::data::Frame;
use crate::design::{Design, Sample, Weighting};
use crate::formula::{Expr, Formula, Term};
use crate::model::glm::{Fit, Glm};
use crate::model::{Model, Optimum};
use crate::runtime::items::Items;
use crate::{Error, Result};

/// Daily counts of events, such as germinations, among those of a batch that have yet to have one.
///
/// Given the earlier counts each is binomial, so the fit is a GLM of the day's chance, with the
/// response `trials(count, at_risk)`. Days with none at risk are left out.
///
/// ```
/// use funigirls::prelude::*;
/// use funigirls::Germination;
///
/// # let table = Frame::builder().column("y", [2, 9, 4, 3, 15, 8, 30, 11])
/// #     .column("x", [1, 2, 3, 4, 5, 6, 7, 8])
/// #     .column("g", ["a", "a", "b", "b", "c", "c", "d", "d"]).build()?;
/// let model = Germination::new(Glm::binomial(), term!(I(100)), "x");
/// println!("{}", model.on(&table).fit(&formula!(y ~ x))?);
/// # Ok::<(), funigirls::Error>(())
/// ```
#[must_use]
pub struct Germination<R = Frame> {
    glm: Glm,
    /// The number sown, the day, and perhaps the batch.
    variables: Vec<Term<R>>,
}

impl<R> Germination<R> {
    /// One batch of `sown` seeds, counted at `times`, under a binomial `glm`.
    pub fn new(glm: Glm, sown: impl Into<Term<R>>, times: impl Into<Term<R>>) -> Self {
        Self { glm, variables: vec![sown.into(), times.into()] }
    }

    /// Takes each level of this variable for a separate batch.
    pub fn groups(mut self, variable: impl Into<Term<R>>) -> Self {
        self.variables.splice(2.., [variable.into()]);
        self
    }

    fn conditional(&self, design: &Design<R>) -> Result<Design<R>> {
        let (old, response) = (&design.encoded.sample, &design.encoded.response);
        response.check_form(&"a count of events", false)?;
        // A day that the formula cannot use still takes its seeds out of the count at risk.
        let required = self.variables.iter().map(|own| own.expr.clone()).into_vec();
        let days = Sample::new(
            old.table.clone(),
            Weighting { required: required.clone(), ..Weighting::default() },
            &[],
        )?;
        let (sown, counts) =
            (days.numbers(&required[0])?, crate::design::evaluate(&old.table, &response.expr)?);
        let (counts, mut at_risk) =
            (counts.numbers().unwrap_or_default(), vec![f64::NAN; old.table.n_rows()]);
        for (_, rows) in arrange(&days, required.get(2), Some(&required[1]))?.0 {
            let mut left = sown[rows[0]];
            for row in rows.iter().map(|&row| days.rows.original(row)) {
                at_risk[row] = left;
                left -= counts.get(row).unwrap_or(&f64::NAN);
            }
            if let Some(&row) = rows.iter().find(|&&row| sown[row] != sown[rows[0]]) {
                return Err(Error::value(
                    required[0].label(),
                    days.rows.original(row),
                    sown[row],
                    "a batch has one number sown",
                ));
            }
        }
        let (table, name) = old.table.with_new("at_risk", at_risk.into())?;
        let trials =
            Expr::call("trials", vec![(None, response.expr.clone()), (None, Expr::Column(name))]);
        let (formula, expansion) = (design.formula(), &design.encoded.expansion);
        let formula =
            Formula::new(formula.term(trials), formula.term(expansion.write(&expansion.terms)));
        let sample = Sample::new(table, old.weighting.clone(), &[formula.expansion()?])?;
        Design::encode(Arc::new(sample), formula)
    }
}

impl<R> Model<R> for Germination<R> {
    type Fit = Fit<R>;

    fn fit(&self, design: &Design<R>) -> Result<Fit<R>> {
        self.glm.fit(&self.conditional(design)?)
    }

    fn variables(&self) -> Vec<Term<R>> {
        self.variables.clone()
    }

    /// The design of `fit` has the numbers at risk already, and given those the rows are independent.
    fn fit_like(&self, fit: &Fit<R>, design: &Design<R>) -> Result<Fit<R>> {
        self.glm.fit_like(fit, design)
    }

    fn loss(&self, fit: &Fit<R>, held_out: &Design<R>) -> Result<f64> {
        self.glm.loss(fit, held_out)
    }

    fn optimum(&self) -> Optimum {
        Model::<R>::optimum(&self.glm)
    }
}

impl<R> Clone for Germination<R> {
    fn clone(&self) -> Self {
        Self { glm: self.glm.clone(), variables: self.variables.clone() }
    }
}

impl<R> fmt::Debug for Germination<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Germination").field(&self.glm).field(&self.variables).finish()
    }
}
