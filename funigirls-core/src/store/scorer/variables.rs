//! The steps that give a variable's value, as the evaluator of whole columns would.

use std::collections::HashMap;
use std::sync::Arc;

use indexmap::IndexSet;
use itertools::{Itertools, izip};

use super::program::{Slot, Step};
use crate::data::{Categories, Column, Frame, Kind, Lookup, MISSING, Name, ReadOne};
use crate::design::{
    Evaluator, Form, Learnt, Memo, argument, as_numbers, even_breaks, interval, interval_names,
    number_of, operate,
};
use crate::formula::{Breaks, Expr, Infix, Meaning, Prefix, level_list};
use crate::runtime::distinct::Distinct;
use crate::runtime::items::Items;

const UNKNOWN: f64 = f64::INFINITY;

/// Each method gives `None` for what it cannot do without allocating.
pub(super) struct Builder<R> {
    fields: HashMap<Name, (Kind, Arc<ReadOne<R>>)>,
    pub inputs: Vec<(Slot, Arc<ReadOne<R>>, Lookup)>,
    /// The field of each of those.
    pub names: Vec<Name>,
    pub steps: Vec<(Slot, Step)>,
    pub n_slots: usize,
    /// The slots of the numeric fields, and of the whole variables.
    read: HashMap<Name, Slot>,
    pub variables: Vec<(Learnt, Slot)>,
    /// What the present variable has yet to replay, the next being last.
    memos: Vec<Memo>,
}

fn position(levels: &[Name]) -> impl Fn(&str) -> f64 + '_ {
    let places: HashMap<&str, usize> = levels.iter().map(|own| &**own).zip(0..).collect();
    move |level| places.get(level).map_or(UNKNOWN, |&place| place as f64)
}

impl<R> Builder<R> {
    pub fn new(fields: HashMap<Name, (Kind, Arc<ReadOne<R>>)>) -> Self {
        Self {
            fields,
            inputs: Vec::new(),
            names: Vec::new(),
            steps: Vec::new(),
            n_slots: 0,
            read: HashMap::new(),
            variables: Vec::new(),
            memos: Vec::new(),
        }
    }

    fn take(&mut self, count: usize) -> Slot {
        self.n_slots += count;
        self.n_slots - count
    }

    pub fn step(&mut self, step: Step) -> Slot {
        let slot = self.take(if let Step::Basis(_, form) = &step { form.room() } else { 1 });
        self.steps.push((slot, step));
        slot
    }

    pub fn function(&mut self, function: impl Fn(&[f64]) -> f64 + Send + Sync + 'static) -> Slot {
        self.step(Step::Other(Box::new(function)))
    }

    fn input(&mut self, name: &Name, lookup: Lookup) -> Slot {
        let slot = self.take(1);
        self.inputs.push((slot, self.fields[name].1.clone(), lookup));
        self.names.push(name.clone());
        slot
    }

    /// The slot of its code or of its first column.
    pub fn variable(&mut self, learnt: &Learnt) -> Option<Slot> {
        // In another predictor, the same variable may have learnt from other rows.
        let is_same =
            |own: &Learnt| own.expr == learnt.expr && format!("{own:?}") == format!("{learnt:?}");
        if let Some(known) = self.variables.iter().find(|own| is_same(&own.0)) {
            return Some(known.1);
        }
        self.memos = learnt.memos.iter().rev().cloned().collected();
        let slot = match &learnt.form {
            Form::Factor { levels, .. } => self.code(&learnt.expr, levels)?,
            Form::Number => self.number(&learnt.expr)?,
            basis => {
                let x = self.number(argument(&learnt.expr).ok()?)?;
                self.step(Step::Basis(x, basis.clone()))
            }
        };
        self.variables.push((learnt.clone(), slot));
        Some(slot)
    }

    /// What depends on one factor alone is worked out beforehand for each level that could matter.
    fn tabulated(&mut self, expr: &Expr, levels: Option<&[Name]>) -> Option<Slot> {
        let name = expr.columns().into_iter().distinct().exactly_one().ok()?;
        let (kind, mut texts) = (self.fields[name].0, IndexSet::<Name>::new());
        match kind {
            Kind::Number => return None,
            Kind::Logical => texts.extend(["false", "true"].map(Name::from)),
            Kind::Levels(own) => texts.extend(own.iter().map(|&own| own.into())),
            Kind::Text => {
                texts.extend(
                    levels
                        .into_iter()
                        .flatten()
                        .chain(self.memos.iter().flat_map(|own| &own.levels))
                        .cloned(),
                );
                expr.visit(&mut |part| match part {
                    Expr::Text(text) => _ = texts.insert(text.clone()),
                    _ => texts.extend(part.as_number().map(|own| Categories::label(own).into())),
                });
            }
        }
        let (memos, place, mut replayed) =
            (self.memos.iter().rev().cloned().into_vec(), levels.map(position), 0);
        let mut values = |cells: Vec<Option<&str>>| {
            let column: Column = if kind == Kind::Logical {
                cells.iter().map(|own| own.map(|own| own == "true")).collect()
            } else {
                cells.into()
            };
            let table = Frame::builder().column(name, column).build().ok()?;
            let mut evaluator = Evaluator::replaying(&table, &memos);
            let found = evaluator.column(expr).ok()?;
            replayed = evaluator.replayed;
            let Some(place) = &place else {
                return Some(as_numbers(found, expr, expr).ok()?.to_vec());
            };
            let factor = found.to_factor();
            Some(
                (0..table.n_rows())
                    .map(|row| factor.level(row).map_or(f64::NAN, |own| place(own)))
                    .collected(),
            )
        };
        let all = values(texts.iter().map(|own| Some(&**own)).collected());
        let mut one = |cell| values(vec![cell]).map_or(UNKNOWN, |own| own[0]);
        // NaN stands for a missing value, so any other must not pass for one.
        let present = |own: f64| if own.is_nan() { UNKNOWN } else { own };
        let known = all
            .unwrap_or_else(|| texts.iter().map(|own| one(Some(own))).collected())
            .into_iter()
            .map(present)
            .into_vec();
        let (other, missing) = (present(one(Some("\0any other"))), one(None));
        if kind == Kind::Text && other == UNKNOWN && known.iter().all(|&own| own == UNKNOWN) {
            return None;
        }
        self.memos.truncate(self.memos.len() - replayed);
        Some(self.input(name, Lookup::new(texts.into_iter().collected(), known, other, missing)))
    }

    /// A condition counts as 0 or 1.
    fn number(&mut self, expr: &Expr) -> Option<Slot> {
        let constant = match expr {
            Expr::Bool(flag) => Some(f64::from(*flag)),
            Expr::Text(text) => Some(number_of(text)?),
            _ => expr.as_number(),
        };
        if let Some(constant) = constant {
            return Some(self.function(move |_| constant));
        }
        self.tabulated(expr, None).or_else(|| match expr {
            Expr::Column(name) if self.fields[name].0 == Kind::Number => {
                let slot = self
                    .read
                    .get(name)
                    .copied()
                    .unwrap_or_else(|| self.input(name, Lookup::none()));
                self.read.insert(name.clone(), slot);
                Some(slot)
            }
            Expr::Prefix(Prefix::Minus, x) => self.map(x, |x| -x),
            Expr::Prefix(Prefix::Not, x) => self.map(x, |x| operate(Infix::Equal, x, 0.0)),
            Expr::Chain(chain) => {
                chain.rest.iter().try_fold(self.number(&chain.first)?, |a, (operator, right)| {
                    let operator = *operator;
                    if let Some(list) = level_list(right).filter(|_| operator == Infix::In) {
                        let listed = list.iter().filter_map(|own| number_of(own)).into_vec();
                        return Some(self.function(move |slots| {
                            f64::from(
                                listed
                                    .iter()
                                    .any(|own| (own - slots[a]).abs() <= 5e-15 * own.abs()),
                            )
                        }));
                    }
                    let b = self.number(right)?;
                    Some(self.function(move |slots| operate(operator, slots[a], slots[b])))
                })
            }
            _ => self.call(expr.meaning().ok()??),
        })
    }

    fn map(&mut self, x: &Expr, function: fn(f64) -> f64) -> Option<Slot> {
        self.number(x).map(|x| self.step(Step::Map(x, function)))
    }

    fn call(&mut self, meaning: Meaning) -> Option<Slot> {
        Some(match meaning {
            Meaning::Identity(x) | Meaning::Offset(x) | Meaning::Date(x) => self.number(x)?,
            Meaning::Numbers(x, _)
                if x.has(&|part| {
                    matches!(part.meaning(), Ok(Some(Meaning::Factor(..) | Meaning::Cut(..))))
                }) =>
            {
                return None;
            }
            Meaning::Map(x, [function, _]) | Meaning::Numbers(x, [function, _]) => {
                self.map(x, function)?
            }
            Meaning::MapWith(x, setting, [function, _]) => {
                let x = self.number(x)?;
                self.function(move |slots| function(slots[x], setting))
            }
            Meaning::Fold(all, function) => {
                let all: Vec<_> =
                    all.into_iter().map(|own| self.number(own)).collected::<Option<_>>()?;
                self.function(move |slots| {
                    all[1..].iter().fold(slots[all[0]], |so_far, &own| function(so_far, slots[own]))
                })
            }
            // Branches of text make a factor.
            Meaning::Choice { yes, no, .. }
                if [yes, no].iter().any(|own| matches!(own, Expr::Text(_))) =>
            {
                return None;
            }
            Meaning::Choice { test, yes, no } => {
                let (test, no, yes) = (self.number(test)?, self.number(no)?, self.number(yes)?);
                self.function(move |slots| {
                    if slots[test].is_nan() {
                        f64::NAN
                    } else {
                        slots[if slots[test] == 0.0 { no } else { yes }]
                    }
                })
            }
            Meaning::IsMissing(x) => self.map(x, |x| f64::from(x.is_nan()))?,
            Meaning::Summary(x, _) => {
                let (_, memo) = (self.number(x)?, self.memos.pop()?);
                self.function(move |_| memo.centre)
            }
            Meaning::Standardise { x, .. } => {
                let (x, memo) = (self.number(x)?, self.memos.pop()?);
                self.function(move |slots| (slots[x] - memo.centre) / memo.spread)
            }
            _ => return None,
        })
    }

    /// The position of its value among `levels`.
    fn code(&mut self, expr: &Expr, levels: &[Name]) -> Option<Slot> {
        let recoded = |names: Vec<Name>| {
            let codes = names.iter().map(|own| &**own).map(position(levels)).into_vec();
            move |code: f64| {
                if code.is_nan() {
                    code
                } else {
                    codes.get(code as usize).copied().unwrap_or(UNKNOWN)
                }
            }
        };
        if let Some(Meaning::Crossing(all, joint)) = expr.meaning().ok()? {
            return self.crossing(&all, &joint, levels);
        }
        self.tabulated(expr, Some(levels)).or_else(|| match expr.meaning().ok()? {
            Some(Meaning::Identity(x)) => self.code(x, levels),
            Some(Meaning::Factor(x, options)) => {
                let Some(labels) = options.labels else { return self.code(x, levels) };
                let sources = options.levels.or_else(|| {
                    Some(std::mem::take(&mut self.memos).into_iter().exactly_one().ok()?.levels)
                })?;
                let (x, code) = (self.code(x, &sources)?, recoded(labels));
                Some(self.function(move |slots| code(slots[x])))
            }
            Some(Meaning::Cut(x, options)) if !options.gives_numbers => {
                let x = self.number(x)?;
                let breaks = match options.breaks.clone() {
                    Breaks::Given(breaks) => breaks,
                    Breaks::Even(count) => self
                        .memos
                        .pop()
                        .map(|range| even_breaks(range.centre, range.spread, count))?,
                };
                let code = recoded(interval_names(&breaks, &options));
                let place = move |x| {
                    Some(interval(x, &breaks, &options))
                        .filter(|&own| own != MISSING)
                        .map_or(f64::NAN, f64::from)
                };
                Some(self.function(move |slots| code(place(slots[x]))))
            }
            _ => {
                let value = |level: &Name| {
                    level.parse().ok().or_else(|| level.parse::<bool>().ok().map(f64::from))
                };
                let values = levels
                    .iter()
                    .zip(0..)
                    .filter_map(|(level, code)| Some((value(level)?, f64::from(code))));
                let (x, values) =
                    (self.number(expr)?, values.sorted_by(|a, b| a.0.total_cmp(&b.0)).into_vec());
                // A level's name has 15 digits. A missing value stays so.
                Some(self.function(move |slots| {
                    let slack = if slots[x].fract() == 0.0 { 0.0 } else { 5e-16 * slots[x].abs() };
                    let next = values.get(values.partition_point(|own| own.0 < slots[x] - slack));
                    next.filter(|own| own.0 <= slots[x] + slack)
                        .map_or(slots[x].abs() + UNKNOWN, |own| own.1)
                }))
            }
        })
    }

    fn crossing(&mut self, all: &[&Expr], joint: &str, levels: &[Name]) -> Option<Slot> {
        let (mut parts, mut cells) = (vec![IndexSet::<Name>::new(); all.len()], HashMap::new());
        for (level, code) in levels.iter().zip(0..) {
            let names = Some(level.split(joint).into_vec())
                .filter(|own| own.len() == all.len() && all.len() <= 4)?;
            let cell = izip!(&mut parts, names).fold(0_u128, |cell, (part, name)| {
                cell << 32 | part.insert_full(name.into()).0 as u128
            });
            cells.insert(cell, f64::from(code));
        }
        let codes: Vec<_> = izip!(all, parts)
            .map(|(own, part)| self.code(own, &Vec::from_iter(part)))
            .collected::<Option<_>>()?;
        Some(self.function(move |slots| {
            let cell = codes.iter().try_fold(0_u128, |cell, &own| {
                slots[own].is_finite().then(|| cell << 32 | slots[own] as u128)
            });
            cell.and_then(|cell| cells.get(&cell).copied()).unwrap_or(UNKNOWN)
        }))
    }
}
