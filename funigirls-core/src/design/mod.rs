//! From a formula and data to a response, an offset, weights and a structured matrix.

mod assemble;
mod censoring;
mod coding;
mod dataset;
mod derived;
mod elsewhere;
mod evaluate;
mod factors;
mod frames;
mod matrix;
mod missing;
mod operators;
mod polynomial;
mod recipe;
mod response;
mod rows;
mod sample;
mod slopes;
mod spline;
mod training;
mod typed;
mod variable;

pub(crate) use assemble::Encoded;
#[cfg(feature = "cluster")]
pub(crate) use dataset::Surveyor;
pub(crate) use dataset::{Dataset, Split};
pub(crate) use elsewhere::Deal;
#[cfg(feature = "cluster")]
pub(crate) use elsewhere::Elsewhere;
pub(crate) use evaluate::{Evaluator, evaluate, levels_in};
pub(crate) use matrix::{Coded, Dense, Matrix, Place, check_dense};
pub(crate) use operators::{as_numbers, number_of, operate};
pub(crate) use polynomial::Polynomial;
pub(crate) use recipe::{NewRows, Recipe};
pub(crate) use response::{Response, ResponseForm};
pub(crate) use rows::Rows;
pub(crate) use sample::{Groups, Sample, Weighting};
pub(crate) use training::{Memo, TrainingRows};
pub use typed::{Design, design_from_locals};
pub(crate) use variable::{Form, Learnt, argument};

pub(crate) use factors::{cross, even_breaks, interval, interval_names};
