//! Steps that fill slots on the stack, from a row's fields to its prediction.

use std::ops::Range;
use std::sync::Arc;

use crate::data::{Lookup, ReadOne};
use crate::design::Form;
use crate::model::prediction::ForOne;

/// A place among the values. A factor's holds its code, which is infinite for an unknown level.
pub(super) type Slot = usize;

pub(super) const MOST_SLOTS: usize = 4096;

pub(super) enum Step {
    Map(Slot, fn(f64) -> f64),
    Basis(Slot, Form),
    Sum(Sum),
    /// Any other function of the slots.
    Other(Box<ForOne>),
}

/// A coefficient that some factors choose, times some numbers.
pub(super) struct Product {
    pub coefficients: Vec<f64>,
    /// Each with the distance between the coefficients of its levels.
    pub factors: Vec<(Slot, usize)>,
    pub numbers: Vec<Slot>,
}

/// The simplest products are kept apart, so that their loops have no others inside.
#[derive(Default)]
pub(super) struct Sum {
    pub constant: f64,
    numbers: Vec<(Slot, f64)>,
    factors: Vec<(Slot, Vec<f64>)>,
    others: Vec<Product>,
}

impl Sum {
    pub fn add(&mut self, product: Product) {
        match (&product.factors[..], &product.numbers[..]) {
            ([], []) => self.constant += product.coefficients[0],
            ([], &[number]) => self.numbers.push((number, product.coefficients[0])),
            (&[(factor, 1)], []) => self.factors.push((factor, product.coefficients)),
            _ => self.others.push(product),
        }
    }

    #[inline(always)]
    fn of<const N: usize>(&self, slots: &[f64; N]) -> f64 {
        let (at, mut total) = (|slot: Slot| slots[slot % N], self.constant);
        let chosen = |all: &[f64], place: usize| all.get(place).copied().unwrap_or(f64::NAN);
        self.factors.iter().for_each(|(slot, all)| total += chosen(all, at(*slot) as u32 as usize));
        for own in &self.others {
            let place = own.factors.iter().fold(0_usize, |place, &(slot, stride)| {
                place.wrapping_add(at(slot) as u32 as usize * stride)
            });
            total += own
                .numbers
                .iter()
                .fold(chosen(&own.coefficients, place), |product, &slot| product * at(slot));
        }
        self.numbers
            .iter()
            .fold(total, |total, &(slot, coefficient)| total + coefficient * at(slot))
    }
}

pub(super) struct Program<R> {
    pub inputs: Vec<(Slot, Arc<ReadOne<R>>, Lookup)>,
    pub steps: Vec<(Slot, Step)>,
    /// The variables that need checking once the inputs have been, each with those of its columns.
    pub variables: Vec<(Slot, Vec<Slot>)>,
    /// Whether some variable has a value where a column that it reads has none.
    pub absorbs_missing: bool,
    pub predictors: Range<Slot>,
    pub rule: Box<ForOne>,
    pub n_slots: usize,
}

impl<R> Program<R> {
    /// `None` for a row that needs a closer look.
    #[inline]
    pub fn run(&self, row: &R) -> Option<f64> {
        match self.n_slots {
            0..=16 => self.run_in::<16>(row),
            17..=128 => self.run_in::<128>(row),
            _ => self.run_in::<MOST_SLOTS>(row),
        }
    }

    // Inlined, the largest would give every row its stack frame.
    #[inline(never)]
    fn run_in<const N: usize>(&self, row: &R) -> Option<f64> {
        let (mut slots, mut is_whole) = ([0.0; N], true);
        for (slot, read, lookup) in &self.inputs {
            let value = read(row, lookup);
            (slots[slot % N], is_whole) = (value, is_whole & value.is_finite());
        }
        if !is_whole {
            if self.inputs.iter().any(|own| slots[own.0].is_infinite()) {
                return None;
            }
            if !self.absorbs_missing {
                return Some(f64::NAN);
            }
        }
        for (slot, step) in &self.steps {
            slots[slot % N] = match step {
                Step::Map(from, function) => function(slots[from % N]),
                Step::Sum(sum) => sum.of(&slots),
                Step::Other(function) => function(&slots),
                Step::Basis(from, form) => {
                    form.write(slots[*from], &mut slots[*slot..]);
                    continue;
                }
            };
        }
        if self.variables.iter().all(|own| slots[own.0 % N].is_finite()) {
            return Some((self.rule)(&slots[self.predictors.clone()]))
                .filter(|score| !score.is_nan());
        }
        let is_missing = |(own, inputs): &(Slot, Vec<Slot>)| {
            slots[*own].is_nan() && inputs.iter().any(|&input| slots[input].is_nan())
        };
        self.variables.iter().any(is_missing).then_some(f64::NAN)
    }
}
