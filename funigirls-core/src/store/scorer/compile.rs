//! From predictors and their rule to a program.

use itertools::{Itertools, izip};

use super::program::{MOST_SLOTS, Product, Program, Slot, Step, Sum};
use super::variables::Builder;
use crate::design::Recipe;
use crate::formula::Expr;
use crate::linalg::{View, dot};
use crate::model::prediction::{ForOne, Linear, Prediction};
use crate::models::mixed::BlockRule;
use crate::runtime::items::Items;
use crate::{Error, Result};

const MOST_SMOOTH_VARIABLES: usize = 8;

/// `None` if some part cannot be worked out without allocating.
pub(super) fn compile<R>(
    Prediction { predictors, rule, reader, .. }: &Prediction<R>,
) -> Result<Option<Program<R>>> {
    let Some(predictors) = predictors.get(..rule.n_predictors()) else { return Ok(None) };
    let exprs =
        predictors.iter().flat_map(|own| own.recipe.exprs()).chain(rule.variables()).into_vec();
    let known = reader.fields.read_by(exprs.iter().copied())?;
    let field = |name: &crate::data::Name| {
        let one = known.iter().find(|own| own.name() == name).and_then(|own| own.one.clone());
        let reason = "is no field of these rows; derive `Row` for a struct that has it, and call `scorer_for` on the saved model";
        Ok((name.clone(), one.ok_or_else(|| Error::term(name, reason))?))
    };
    let mut builder =
        Builder::new(exprs.iter().flat_map(|own| own.columns()).map(field).collect::<Result<_>>()?);
    let absorbs_missing = exprs.into_iter().any(Expr::absorbs_missing);
    let program = || {
        let sums: Vec<_> =
            predictors.iter().map(|own| builder.linear(own)).collected::<Option<_>>()?;
        let first = builder.n_slots;
        sums.into_iter().for_each(|sum| _ = builder.step(Step::Sum(sum)));
        let predictors = match BlockRule::of(&**rule) {
            Some(blocks) => builder.blocks(blocks, first).map(|slot| slot..slot + 1)?,
            None => first..builder.n_slots,
        };
        let rule: Box<ForOne> = match rule.link() {
            Some(link) => Box::new(move |eta| link.0.mean_of_one(eta[0])),
            None => rule.clone().for_one()?,
        };
        let Builder { inputs, names, steps, variables, n_slots, .. } = builder;
        let is_checked = |slot: &Slot| !absorbs_missing && inputs.iter().any(|own| own.0 == *slot);
        let columns = variables.iter().flat_map(|(own, first)| {
            let read = izip!(&inputs, &names)
                .filter(|input| own.expr.columns().contains(&input.1))
                .map(|input| input.0.0)
                .into_vec();
            (*first..first + if own.is_factor() { 1 } else { own.form.width(true) })
                .map(move |slot| (slot, read.clone()))
        });
        let variables = columns.filter(|own| !is_checked(&own.0)).collected();
        (n_slots <= MOST_SLOTS).then_some(Program {
            inputs,
            steps,
            variables,
            absorbs_missing,
            predictors,
            rule,
            n_slots,
        })
    };
    Ok(program())
}

impl<R> Builder<R> {
    fn linear(&mut self, Linear { recipe, coefficients, shifts }: &Linear) -> Option<Sum> {
        let mut sum = Sum::default();
        sum.constant = -dot(coefficients, shifts);
        for (term, coefficients) in recipe.parts(coefficients) {
            self.term(&term, coefficients.unwrap_or(&[1.0]), &mut sum)?;
        }
        Some(sum)
    }

    /// Adds a product for each choice of one column from each of its numeric variables.
    fn term(&mut self, term: &Recipe, coefficients: &[f64], sum: &mut Sum) -> Option<()> {
        let all = View::uncentred(&term.unit_rows()).product(coefficients, None);
        let (mut factors, mut cells, mut choices, mut stride) =
            (Vec::new(), vec![0], vec![(0, Vec::new())], 1);
        for learnt in &term.variables {
            let (slot, size) = (self.variable(learnt)?, learnt.form.width(true));
            if learnt.is_factor() {
                factors.push((slot, cells.len()));
                cells = (0..size)
                    .cartesian_product(&cells)
                    .map(|(level, cell)| level * stride + cell)
                    .collected();
            } else {
                let choose = |(k, (start, slots)): (usize, &(usize, Vec<Slot>))| {
                    (start + k * stride, [slots, &[slot + k][..]].concat())
                };
                choices = (0..size).cartesian_product(&choices).map(choose).collected();
            }
            stride *= size;
        }
        for (start, numbers) in choices {
            sum.add(Product {
                coefficients: cells.iter().map(|cell| all[start + cell]).collected(),
                factors: factors.clone(),
                numbers,
            });
        }
        Some(())
    }

    /// The whole predictor, from the inputs whose slots start at `first`.
    fn blocks(&mut self, rule: &BlockRule, first: Slot) -> Option<Slot> {
        let (mut sum, plain) = (Sum::default(), |numbers| Product {
            coefficients: vec![1.0],
            factors: Vec::new(),
            numbers,
        });
        sum.add(plain(vec![first]));
        for effects in &rule.blocks.effects {
            let level = self.variable(&effects.factor())?;
            for (k, input) in effects.inputs.iter().enumerate() {
                let coefficients = effects
                    .values
                    .iter()
                    .skip(k)
                    .step_by(effects.inputs.len())
                    .copied()
                    .collected();
                sum.add(Product {
                    coefficients,
                    factors: vec![(level, 1)],
                    numbers: vec![first + input],
                });
            }
        }
        for smooth in &rule.blocks.smooths {
            let inputs =
                Some(smooth.inputs.clone()).filter(|own| own.len() <= MOST_SMOOTH_VARIABLES)?;
            let curve = smooth.curve.for_one(&smooth.coefficients, inputs.len(), &rule.bases)?;
            let value = self.function(move |slots| {
                let mut point = [0.0; MOST_SMOOTH_VARIABLES];
                izip!(&mut point, &inputs).for_each(|(out, input)| *out = slots[first + input]);
                if point.iter().all(|own| own.is_finite()) {
                    curve(&point[..inputs.len()])
                } else {
                    f64::NAN
                }
            });
            sum.add(plain([value].into_iter().chain(smooth.by.map(|by| first + by)).collected()));
        }
        Some(self.step(Step::Sum(sum)))
    }
}
