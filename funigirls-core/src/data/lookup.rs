//! What one row's value of a factor stands for, found without allocating.

use std::collections::HashMap;

use super::{Cell, Name, Value};

/// Up to this many texts are compared in turn, which is quicker than hashing one.
const FEW: usize = 8;

#[derive(Clone, Debug)]
pub(crate) struct Lookup {
    texts: Vec<Name>,
    places: HashMap<Name, usize>,
    /// One for each of the texts or declared levels.
    values: Vec<f64>,
    other: f64,
    missing: f64,
}

impl Lookup {
    pub fn new(texts: Vec<Name>, values: Vec<f64>, other: f64, missing: f64) -> Self {
        let places = texts.iter().cloned().zip(0..).filter(|_| texts.len() > FEW).collect();
        Self { texts, places, values, other, missing }
    }

    /// For a number, which stands for itself.
    pub fn none() -> Self {
        Self::new(Vec::new(), Vec::new(), f64::NAN, f64::NAN)
    }

    fn find(&self, text: &str) -> f64 {
        let place = if self.texts.len() > FEW {
            self.places.get(text).copied()
        } else {
            self.texts.iter().position(|own| &**own == text)
        };
        place.map_or(self.other, |place| self.values[place])
    }

    #[inline(always)]
    pub fn read<T: Value + ?Sized>(&self, value: &T) -> f64 {
        match (T::KIND, value.cell_in(&mut [0; 4])) {
            (super::Kind::Number, cell) => cell.number(),
            (super::Kind::Text, Cell::Text(text)) => self.find(&text),
            (super::Kind::Logical | super::Kind::Levels(_), Cell::Level(code)) => {
                self.values.get(code as usize).copied().unwrap_or(self.missing)
            }
            _ => self.missing,
        }
    }
}
