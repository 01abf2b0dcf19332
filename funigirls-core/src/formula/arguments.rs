//! A call's arguments, read as variables and options.

use itertools::Itertools;

use super::Expr;
use super::function::{
    Call, Censoring, Contrasts, FactorOptions, MOST_COLUMNS, SIGNATURES, SplineOptions,
};
use crate::data::{Categories, Name};
use crate::{Error, Result};

/// A call's arguments, matched with its parameters first by name and then by position.
pub(super) struct Arguments<'a> {
    call: &'a Call,
    parameters: &'static [&'static str],
    values: Vec<Option<&'a Expr>>,
}

impl<'a> Arguments<'a> {
    pub fn bind(call: &'a Call) -> Result<Self> {
        let Some(&(_, _, parameters)) = SIGNATURES.iter().find(|entry| entry.0 == &*call.function)
        else {
            return Err(unknown_function(&call.function));
        };
        if parameters.is_empty() {
            return Err(Error::term(call, "lists the values of an option, and is not a variable"));
        }
        let mut values = vec![None; parameters.len()];
        for (name, value) in call.arguments.iter().sorted_by_key(|(name, _)| name.is_none()) {
            let slot = match name {
                Some(name) => parameters.iter().position(|parameter| *parameter == &**name),
                None => values.iter().position(Option::is_none),
            };
            if slot.is_none_or(|slot| values[slot].replace(value).is_some()) {
                let expected = parameters.join(", ");
                return Err(Error::term(
                    call,
                    format!("takes only the arguments {expected}, once each"),
                ));
            }
        }
        Ok(Self { call, parameters, values })
    }

    pub fn variable(&self, position: usize) -> Result<&'a Expr> {
        let parameter = self.parameters[position];
        self.values[position]
            .ok_or_else(|| Error::term(self.call, format!("lacks its argument {parameter}")))
    }

    pub fn option<T>(
        &self,
        name: &str,
        wanted: &str,
        read: fn(&Expr) -> Option<T>,
    ) -> Result<Option<T>> {
        let slot = self.parameters.iter().position(|parameter| *parameter == name);
        let wrong = || Error::term(self.call, format!("needs {wanted} for {name}"));
        slot.and_then(|slot| self.values[slot])
            .map(|value| read(value).ok_or_else(wrong))
            .transpose()
    }

    pub fn flag(&self, name: &str, default: bool) -> Result<bool> {
        let read = |value: &Expr| if let Expr::Bool(flag) = value { Some(*flag) } else { None };
        Ok(self.option(name, "true or false", read)?.unwrap_or(default))
    }

    pub fn count(&self, name: &str) -> Result<Option<usize>> {
        self.option(name, "a whole number from 1 to 1000", |value| {
            let number = constant(value).filter(|number| number.fract() == 0.0)?;
            Some(number as usize).filter(|count| (1..=MOST_COLUMNS).contains(count))
        })
    }

    pub fn spline(&self) -> Result<SplineOptions> {
        let increasing_pair = |value: &Expr| {
            <[f64; 2]>::try_from(list(value, constant)?).ok().filter(|[low, high]| low < high)
        };
        let options = SplineOptions {
            natural: &*self.call.function == "ns",
            degree: self.count("degree")?.unwrap_or(3),
            df: self.count("df")?,
            knots: self
                .option("knots", "numbers, as in c(1, 2),", |value| list(value, constant))?,
            boundary: self.option("Boundary.knots", "two increasing numbers", increasing_pair)?,
            intercept: self.flag("intercept", false)?,
        };
        if options.df.is_some_and(|df| df < options.fewest_columns()) {
            let fewest = options.fewest_columns();
            return Err(Error::term(self.call, format!("needs df of at least {fewest}")));
        }
        Ok(options)
    }

    pub fn factor(&self) -> Result<FactorOptions> {
        let contrasts = |value: &Expr| match level(value)?.trim_start_matches("contr.") {
            "treatment" => Some(Contrasts::Treatment),
            "sum" => Some(Contrasts::Sum),
            "helmert" => Some(Contrasts::Helmert),
            "poly" | "polynomial" => Some(Contrasts::Polynomial),
            _ => None,
        };
        let distinct =
            |value: &Expr| list(value, level).filter(|levels| levels.iter().all_unique());
        let kinds = r#""treatment", "sum", "helmert" or "poly""#;
        Ok(FactorOptions {
            levels: self.option("levels", r#"distinct levels, as in c("a", "b"),"#, distinct)?,
            reference: self.option("ref", "a level, in quotes if it is text,", level)?,
            contrasts: self.option("contrasts", kinds, contrasts)?.unwrap_or_default(),
        })
    }
}

/// The value of arithmetic on numbers alone.
pub(super) fn constant(value: &Expr) -> Option<f64> {
    let number = match value {
        Expr::Chain(chain) => {
            chain.rest.iter().try_fold(constant(&chain.first)?, |left, (op, right)| {
                Some(op.arithmetic()?(left, constant(right)?))
            })
        }
        _ => value.as_number(),
    };
    number.filter(|number| number.is_finite())
}

pub(super) fn censoring(value: &Expr) -> Option<Censoring> {
    match &*level(value)? {
        "right" => Some(Censoring::Right),
        "left" => Some(Censoring::Left),
        "interval2" => Some(Censoring::Interval),
        _ => None,
    }
}

pub(super) fn log_base(value: &Expr) -> Option<f64> {
    constant(value).filter(|&base| base > 0.0 && base != 1.0)
}

fn level(value: &Expr) -> Option<Name> {
    match value {
        Expr::Text(text) => Some(text.clone()),
        Expr::Bool(flag) => Some(flag.to_string().into()),
        _ => constant(value).map(|number| Categories::label(number).into()),
    }
}

fn list<T>(value: &Expr, read: fn(&Expr) -> Option<T>) -> Option<Vec<T>> {
    match value {
        Expr::Call(call) if &*call.function == "c" => {
            call.arguments.iter().map(|(_, item)| read(item)).collect()
        }
        Expr::Nothing => Some(Vec::new()),
        _ => Some(vec![read(value)?]),
    }
}

fn unknown_function(name: &str) -> Error {
    let known = SIGNATURES.iter().filter(|entry| entry.1 > 0).map(|entry| entry.0);
    // Short names are all a letter or two apart, so a slip must leave most of the name.
    let is_near =
        |own: &&str| 2 * strsim::damerau_levenshtein(own, name) < own.len().max(name.len());
    if let Some(meant) = known.clone().find(is_near) {
        return Error::unknown("function", name, [meant]);
    }
    let known = known.format(", ");
    Error::term(
        name,
        format!("is not a function of formulas; use one of {known}, or `Term::from_fn`"),
    )
}
