//! A GLM with absorbed factors alone, whose columns are never formed.

mod absorber;
mod clustered;
mod fit;

mod rank;
mod solver;
