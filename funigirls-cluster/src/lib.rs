//! The fits, lists and searches of `funigirls` on rows that DataFusion reads: in this process, or on a
//! Ballista cluster.
//!
//! ```no_run
//! use funigirls::prelude::*;
//! use funigirls_cluster::{OnTable, Table};
//!
//! let claims = Table::open("claims/")?;
//! let fits = Glm::poisson().on_table(&claims).fit_all(formulas![n ~ age, n ~ age + region])?;
//! println!("{}", fits.rank(&Criterion::aic())?);
//! # Ok::<(), funigirls::Error>(())
//! ```

mod aggregate;
mod asynchronous;
mod embedded;
mod files;
mod frames;
mod lockstep;
mod parts;
mod remote;
mod runtime;
mod scanner;
mod score;
mod serve;
mod table;

pub use asynchronous::AsyncFitter;
pub use datafusion;
pub use funigirls_core::{TableFit, TableGlm};
pub use score::scoring_function;
pub use serve::{Executor, Scheduler};
pub use table::{OnTable, Table};
