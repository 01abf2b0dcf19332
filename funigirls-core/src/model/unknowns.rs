//! What a user may ask of a model's parameters.

use crate::data::Name;
use crate::engine::{Bounds, Control};
use crate::formula::Expr;
use crate::linalg::Basis;
use crate::numeric::parameter::Parameter;
use crate::runtime::items::Items;
use crate::{Error, Result};

/// The options that all these models have.
#[derive(Clone, Debug, Default)]
pub(crate) struct Options {
    pub ranges: Vec<(Name, Bounds)>,
    pub formulas: Vec<(Name, Expr)>,
    pub control: Control,
}

impl Options {
    pub fn set_range(&mut self, name: &str, range: Bounds) {
        self.ranges.retain(|entry| &*entry.0 != name);
        self.ranges.push((name.into(), range));
    }

    pub fn constrains(&self, name: &str) -> bool {
        self.ranges.iter().any(|entry| &*entry.0 == name)
    }

    pub fn formula(&self, name: &str) -> Option<&Expr> {
        self.formulas.iter().rev().find(|entry| &*entry.0 == name).map(|entry| &entry.1)
    }

    /// Every formula must be for one of `parameters`.
    pub fn check_formulas(&self, parameters: &[Parameter]) -> Result<()> {
        let names = || parameters.iter().map(|parameter| &*parameter.name);
        match self.formulas.iter().find(|(name, _)| !names().any(|own| own == &**name)) {
            Some((name, _)) => Err(Error::unknown("parameter", name, names())),
            None => Ok(()),
        }
    }

    /// `parameter` within any range that was asked for it.
    pub fn narrowed(&self, parameter: &Parameter) -> Result<Parameter> {
        let mut narrowed = parameter.clone();
        if !(parameter.range.lower <= parameter.range.upper && parameter.start.is_finite()) {
            return Err(Error::Argument(format!(
                "`{}` needs a finite start and ordered bounds",
                parameter.name
            )));
        }
        self.ranges
            .iter()
            .filter(|entry| entry.0 == parameter.name)
            .try_for_each(|entry| narrowed.narrow(entry.1))?;
        Ok(narrowed)
    }
}

/// Everything that a model estimates, in order: the coefficients, and then the parameters.
#[derive(Clone, Debug, Default)]
pub(crate) struct Unknowns {
    pub all: Vec<Parameter>,
    pub aliased: Vec<usize>,
    pub n_coefficients: usize,
    /// Relates the coefficients that are reported to those that are optimised.
    pub basis: Basis,
}

impl Unknowns {
    /// Adds coefficients, of which those at the positions `aliased` are held at zero.
    pub fn add_columns(
        &mut self,
        names: impl IntoIterator<Item = impl AsRef<str>>,
        aliased: &[usize],
    ) {
        self.aliased.extend(aliased.iter().map(|column| self.all.len() + column));
        self.all.extend(names.into_iter().map(|name| Parameter::new(name.as_ref(), 0.0)));
    }

    /// Applies the ranges that were asked for, and gives them all on the inner scale.
    pub fn bounds(&self, options: &Options) -> Result<Vec<Bounds>> {
        crate::design::check_dense(self.all.len())?;
        let names = || self.all.iter().map(|unknown| &*unknown.name);
        for (name, _) in &options.ranges {
            match names().filter(|own| own == &&**name).count() {
                0 => return Err(Error::unknown("parameter", name, names())),
                1 => {}
                _ => {
                    return Err(Error::term(
                        name,
                        "names both a column and a parameter; rename the column",
                    ));
                }
            }
        }
        let bounds = |(j, unknown)| {
            Ok(if self.aliased.contains(&j) {
                Bounds::at(0.0)
            } else {
                options.narrowed(unknown)?.bounds()
            })
        };
        self.all.iter().enumerate().map(bounds).collected()
    }
}

/// There must be no more free unknowns than `count` of `what`.
pub(crate) fn check_enough(what: &str, count: usize, bounds: &[Bounds]) -> Result<()> {
    match bounds.iter().filter(|bounds| !bounds.is_fixed()).count() {
        free if free > count => Err(Error::Fit(format!(
            "the model has {free} parameters, but the {what} number only {count}"
        ))),
        _ => Ok(()),
    }
}
