//! A call's arguments, read as variables and options.

use funigirls_syntax::{Function, Infix, Role};

use super::expr::{Call, Expr};
use super::options::{
    Breaks, Censoring, Contrasts, CutOptions, FactorOptions, SmoothOptions, SplineOptions,
};
use crate::data::{Categories, Name};
use crate::runtime::distinct::Distinct;
use crate::runtime::items::Items;
use crate::runtime::order::Order;
use crate::{Error, Result};

/// More columns than this from one polynomial or spline is surely a slip.
const MOST_COLUMNS: usize = 1000;

/// A call's arguments, matched with its parameters.
pub(super) struct Arguments<'a> {
    call: &'a Call,
    pub function: &'static Function,
    /// Each argument's parameter.
    slots: Vec<usize>,
}

impl<'a> Arguments<'a> {
    pub fn bind(call: &'a Call) -> Result<Self> {
        let function = Function::named(&call.function).ok_or_else(|| unknown_function(call))?;
        let names = call.arguments.iter().map(|argument| argument.0.as_deref()).into_vec();
        let slots = function.bind(&names).map_err(|(_, reason)| Error::term(call, reason))?;
        match function.lacks(&slots) {
            Some(parameter) => Err(Error::term(call, format!("lacks its argument {parameter}"))),
            None => Ok(Self { call, function, slots }),
        }
    }

    /// In the order of the parameters. There is at least one.
    pub fn variables(&self) -> Vec<&'a Expr> {
        let bound =
            self.slots.iter().zip(&self.call.arguments).ordered_by_key(|entry| entry.0).into_iter();
        let variables = bound.filter(|entry| self.function.parameters[*entry.0].1 != Role::Setting);
        variables.map(|(_, argument)| &argument.1).collected()
    }

    fn setting(&self, name: &str) -> Option<&'a Expr> {
        let position = self.slots.iter().position(|&slot| self.function.parameters[slot].0 == name);
        position.map(|position| &self.call.arguments[position].1)
    }

    fn wants(&self, name: &str, wanted: &str) -> Error {
        Error::term(self.call, format!("needs {wanted} for {name}"))
    }

    pub fn option<T>(
        &self,
        name: &str,
        wanted: &str,
        read: fn(&Expr) -> Option<T>,
    ) -> Result<Option<T>> {
        self.setting(name).map(|_| self.required(name, wanted, read)).transpose()
    }

    pub fn required<T>(&self, name: &str, wanted: &str, read: fn(&Expr) -> Option<T>) -> Result<T> {
        self.setting(name).and_then(read).ok_or_else(|| self.wants(name, wanted))
    }

    /// The variables of a smooth, what it is multiplied by, and its options.
    pub fn smooth(&self) -> Result<(Vec<&'a Expr>, Option<&'a Expr>, SmoothOptions)> {
        let (by, is_tensor, mut variables) =
            (self.setting("by"), self.function.name == "te", self.variables());
        variables.truncate(variables.len() - usize::from(by.is_some()));
        let parts = if is_tensor { variables.len() } else { 1 };
        let read = |value: &Expr| {
            let size =
                |own: &Name| own.parse().ok().filter(|size| (3..=MOST_COLUMNS).contains(size));
            level_list(value)
                .or_else(|| Some(vec![level(value)?]))?
                .iter()
                .map(size)
                .collected::<Option<Vec<usize>>>()
        };
        let sizes = self.option("k", "whole numbers from 3 to 1000", read)?;
        let bases = self.option("bs", "the names of bases", |value| {
            level_list(value).or_else(|| Some(vec![level(value)?]))
        })?;
        let bases = bases.unwrap_or(vec![if is_tensor { "cr" } else { "tp" }.into()]);
        if [sizes.as_ref().map_or(1, Vec::len), bases.len()]
            .iter()
            .any(|&count| count != 1 && count != parts)
        {
            return Err(self.wants("k and bs", "one value, or one for each variable of a te,"));
        }
        let sizes = (0..parts).map(|k| sizes.as_ref().map(|own| own[k % own.len()])).collected();
        Ok((
            variables,
            by,
            SmoothOptions {
                is_tensor,
                sizes,
                bases: bases.into_iter().cycle().take(parts).collected(),
            },
        ))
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
        let kinds = r#""treatment", "sum", "helmert" or "poly""#;
        let is_ordered = self.flag("ordered", self.function.name == "ordered")?;
        let usual = if is_ordered { Contrasts::Polynomial } else { Contrasts::Treatment };
        let options = FactorOptions {
            levels: self.option("levels", DISTINCT, distinct_levels)?,
            labels: self.option("labels", DISTINCT, distinct_levels)?,
            reference: self.option("ref", LEVEL, level)?,
            contrasts: self.option("contrasts", kinds, contrasts)?.unwrap_or(usual),
        };
        if self.function.name == "relevel" && options.reference.is_none() {
            return Err(self.wants("ref", LEVEL));
        }
        Ok(options)
    }

    pub fn cut(&self) -> Result<CutOptions> {
        let breaks = |value: &Expr| match &list(value, number)?[..] {
            &[count] => (count.fract() == 0.0 && (2.0..=MOST_COLUMNS as f64).contains(&count))
                .then_some(Breaks::Even(count as usize)),
            given => {
                let sorted = given.iter().copied().rising(|&end| end);
                (sorted.len() > 1 && sorted.is_sorted_by(|a, b| a < b))
                    .then_some(Breaks::Given(sorted))
            }
        };
        let gives_numbers = self.setting("labels") == Some(&Expr::Bool(false));
        let options = CutOptions {
            breaks: self.required(
                "breaks",
                "a count from 2 to 1000, or distinct numbers,",
                breaks,
            )?,
            labels: if gives_numbers {
                None
            } else {
                self.option("labels", DISTINCT, distinct_levels)?
            },
            gives_numbers,
            closes_right: self.flag("right", true)?,
            closes_all: self.flag("include.lowest", false)?,
        };
        let count = match &options.breaks {
            Breaks::Even(count) => *count,
            Breaks::Given(breaks) => breaks.len() - 1,
        };
        if options.labels.as_ref().is_some_and(|labels| labels.len() != count) {
            return Err(self.wants("labels", &format!("{count} names")));
        }
        Ok(options)
    }
}

const LEVEL: &str = "a level, in quotes if it is text,";
const DISTINCT: &str = r#"distinct levels, as in c("a", "b"),"#;

/// What an operator does to two numbers, if it gives a number.
pub(crate) fn arithmetic(operator: Infix) -> Option<fn(f64, f64) -> f64> {
    Some(match operator {
        Infix::Plus => |a, b| a + b,
        Infix::Minus => |a, b| a - b,
        Infix::Times => |a, b| a * b,
        Infix::Divide => |a, b| a / b,
        Infix::Modulo => |a, b| if a % b * b < 0.0 { a % b + b } else { a % b },
        Infix::Quotient => |a, b| ((a - a % b) / b).round() - f64::from(a % b * b < 0.0),
        Infix::Power => |a, b| if b == 2.0 { a * a } else { a.powf(b) },
        _ => return None,
    })
}

/// The value of arithmetic on numbers alone.
fn number(value: &Expr) -> Option<f64> {
    match value {
        Expr::Chain(chain) => chain.rest.iter().try_fold(number(&chain.first)?, |left, link| {
            Some(arithmetic(link.0)?(left, number(&link.1)?))
        }),
        _ => value.as_number(),
    }
}

pub(super) fn constant(value: &Expr) -> Option<f64> {
    number(value).filter(|number| number.is_finite())
}

pub(super) fn censoring(value: &Expr) -> Option<Censoring> {
    match &*level(value)? {
        "right" => Some(Censoring::Right),
        "left" => Some(Censoring::Left),
        "interval2" => Some(Censoring::Interval),
        _ => None,
    }
}

pub(super) fn level(value: &Expr) -> Option<Name> {
    match value {
        Expr::Text(text) => Some(text.clone()),
        Expr::Bool(flag) => Some(flag.to_string().into()),
        _ => constant(value).map(|number| Categories::label(number).into()),
    }
}

pub(crate) fn level_list(value: &Expr) -> Option<Vec<Name>> {
    list(value, level)
}

fn distinct_levels(value: &Expr) -> Option<Vec<Name>> {
    level_list(value).filter(|levels| levels.iter().all_distinct())
}

/// One value, `c(…)` of any, or a run such as `1:4`.
fn list<T>(value: &Expr, read: fn(&Expr) -> Option<T>) -> Option<Vec<T>> {
    match value {
        Expr::Call(call) if value.is_list() => {
            let parts = call.arguments.iter().map(|(_, item)| list(item, read));
            Some(parts.collected::<Option<Vec<_>>>()?.into_iter().flatten().collected())
        }
        Expr::Chain(chain) if matches!(chain.rest[..], [(Infix::Colon, _)]) => {
            let (from, to) = (constant(&chain.first)?, constant(&chain.rest[0].1)?);
            let steps = Some((to - from).abs() as usize).filter(|&steps| steps <= MOST_COLUMNS)?;
            (0..=steps)
                .map(|k| read(&Expr::number(from + (k as f64).copysign(to - from))))
                .collected()
        }
        Expr::Nothing => Some(Vec::new()),
        _ => Some(vec![read(value)?]),
    }
}

fn unknown_function(call: &Call) -> Error {
    let name = &*call.function;
    match Function::nearest(name) {
        _ if name == "c" => {
            Error::term(call, "lists the values of an option, and is not a variable")
        }
        Some(meant) => Error::unknown("function", name, [meant]),
        None => Error::term(
            name,
            format!(
                "is not a function of formulas; use one of {}, or `Term::from_fn`",
                Function::list()
            ),
        ),
    }
}
