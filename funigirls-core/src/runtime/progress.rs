//! How a long job tells its caller where it is.

use std::ops::ControlFlow;

use crate::{Error, Result};

/// Where a long job has got to.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Progress {
    done: u64,
    share: Option<f64>,
}

impl Progress {
    /// How many models have been tried or, in a fit by chunks, how many rows have been read.
    pub fn done(&self) -> u64 {
        self.done
    }

    /// How much of the job is behind, from 0 to 1, where that can be known.
    pub fn share(&self) -> Option<f64> {
        self.share
    }
}

type Report<'a> = dyn FnMut(Progress) -> ControlFlow<()> + 'a;

#[derive(Default)]
pub(crate) struct Watcher<'a> {
    callback: Option<Box<Report<'a>>>,
    done: u64,
}

impl<'a> Watcher<'a> {
    pub fn new(callback: impl FnMut(Progress) -> ControlFlow<()> + 'a) -> Self {
        Self { callback: Some(Box::new(callback)), done: 0 }
    }

    pub fn report(&mut self, more: usize, share: Option<f64>) -> Result<()> {
        self.done += more as u64;
        let progress = Progress { done: self.done, share: share.map(|share| share.min(1.0)) };
        match self.callback.as_mut().map(|callback| callback(progress)) {
            Some(ControlFlow::Break(())) => Err(Error::Cancelled),
            _ => Ok(()),
        }
    }
}
