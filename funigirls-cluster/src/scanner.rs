//! From the questions of fits to passes over a table.

use std::collections::{BTreeMap, HashMap};
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError, Weak};

use datafusion::prelude::DataFrame;
use funigirls_core::__cluster::{Answer, Pass, Passes, Question};
use funigirls_core::{Error, Frame, Result};

use crate::embedded::Cache;
use crate::lockstep::Lockstep;
use crate::remote::Address;
use crate::runtime::interrupted;
use crate::{frames, parts};

type Report = dyn Fn(usize) -> ControlFlow<()> + Send + Sync;

/// A table's rows, and how they are read.
#[derive(Clone)]
pub struct Settings {
    pub rows: DataFrame,
    pub scheduler: Option<Address>,
    pub budget: usize,
    pub report: Option<Arc<Report>>,
}

pub struct Scanner {
    pub settings: Settings,
    pub n_passes: AtomicUsize,
    /// The table's own, so that a fit keeps no rows alive.
    cache: Weak<Cache>,
    lockstep: Lockstep<Question, Result<Answer>>,
    /// What the first pass over each set of columns saw.
    seen: Mutex<HashMap<Vec<String>, [u64; 3]>>,
}

impl Scanner {
    pub fn new(settings: Settings, cache: Weak<Cache>) -> Self {
        Self {
            settings,
            n_passes: AtomicUsize::new(0),
            cache,
            lockstep: Lockstep::new(),
            seen: Mutex::default(),
        }
    }

    fn check_unchanged(
        &self,
        names: &[String],
        fingerprint: [u64; 3],
        needs_order: bool,
    ) -> Result<()> {
        let mut seen = self.seen.lock().unwrap_or_else(PoisonError::into_inner);
        let (count, first) = (
            seen.values().next().unwrap_or(&fingerprint)[0],
            *seen.get(names).unwrap_or(&fingerprint),
        );
        let reason = if count != fingerprint[0] || first[1] != fingerprint[1] {
            "the table's rows changed between passes; open it again once nothing is writing to it"
        } else if needs_order && first[2] != fingerprint[2] {
            "the query gives its rows in another order each time, so its folds need `groups`"
        } else {
            seen.insert(names.to_vec(), first);
            return Ok(());
        };
        Err(Error::File(reason.into()))
    }

    fn scan(&self, names: &[String], questions: Vec<Question>) -> Result<Vec<Answer>> {
        let (Settings { rows, scheduler, budget, report }, pass) =
            (&self.settings, Arc::new(Pass::new(questions)));
        let place = 1 + self.n_passes.fetch_add(1, Ordering::Relaxed);
        if report.as_ref().is_some_and(|report| report(place).is_break()) {
            return Err(Error::Cancelled);
        }
        let tally = match (scheduler, self.cache.upgrade()) {
            (Some(scheduler), _) => scheduler.pass(rows, names, &pass),
            (None, Some(cache)) => cache.pass(rows, names, &pass, *budget),
            (None, None) => Cache::default().pass(rows, names, &pass, 0),
        }?;
        self.check_unchanged(names, tally.fingerprint, pass.needs_order())?;
        Ok(pass.answers(tally))
    }

    /// One scan serves all the questions about the same columns, as far as a message holds their answers.
    fn answer(&self, questions: Vec<Question>) -> Vec<Result<Answer>> {
        let mut answers = vec![Err(interrupted()); questions.len()];
        let mut scans: BTreeMap<_, Vec<(usize, Vec<_>)>> = BTreeMap::new();
        let room = if self.settings.scheduler.is_some() {
            parts::MOST_BYTES
        } else {
            4 * parts::MOST_BYTES
        };
        for (place, question) in questions.into_iter().enumerate() {
            let (own, bytes) = (
                scans.entry(question.columns()).or_default(),
                parts::BYTES_A_NUMBER * question.size(),
            );
            match own.last_mut().filter(|scan| scan.0 + bytes <= room) {
                Some(scan) => {
                    scan.0 += bytes;
                    scan.1.push((place, question));
                }
                None => own.push((bytes, vec![(place, question)])),
            }
        }
        for (names, scans) in scans {
            for (_, scan) in scans {
                let (places, questions): (Vec<_>, _) = scan.into_iter().unzip();
                match self.scan(&names, questions) {
                    Ok(found) => places
                        .into_iter()
                        .zip(found)
                        .for_each(|(place, own)| answers[place] = Ok(own)),
                    Err(error) => {
                        places.into_iter().for_each(|place| answers[place] = Err(error.clone()))
                    }
                }
            }
        }
        answers
    }
}

/// One caller's use of a table.
pub struct Session {
    pub scanner: Arc<Scanner>,
    pub is_cancelled: AtomicBool,
}

impl Passes for Session {
    fn columns(&self) -> Frame {
        frames::empty(self.scanner.settings.rows.schema().as_arrow())
    }

    fn identity(&self) -> usize {
        Arc::as_ptr(&self.scanner).addr()
    }

    fn is_remote(&self) -> bool {
        self.scanner.settings.scheduler.is_some()
    }

    fn ask(&self, question: Question) -> Result<Answer> {
        if self.is_cancelled.load(Ordering::Relaxed) {
            return Err(Error::Cancelled);
        }
        if self.is_remote() {
            parts::check_size("the sums of this model", parts::BYTES_A_NUMBER * question.size())?;
        }
        self.scanner
            .lockstep
            .ask(question, |all| self.scanner.answer(all))
            .ok_or_else(interrupted)?
    }

    fn together(&self, count: usize, job: &(dyn Fn(usize) + Sync)) {
        self.scanner.lockstep.together(count, job);
    }
}
