//! The functions of the formula language, and what their arguments mean.

use itertools::Itertools;

use super::{Expr, Infix};
use crate::data::{Categories, Name};
use crate::{Error, Result};

/// Each function's name, how many of its arguments are variables, and its parameters in R's order.
const SIGNATURES: [(&str, usize, &[&str]); 20] = [
    ("I", 1, &["x"]),
    ("log", 1, &["x", "base"]),
    ("ln", 1, &["x"]),
    ("log2", 1, &["x"]),
    ("log10", 1, &["x"]),
    ("log1p", 1, &["x"]),
    ("exp", 1, &["x"]),
    ("sqrt", 1, &["x"]),
    ("abs", 1, &["x"]),
    ("scale", 1, &["x", "center", "scale"]),
    ("center", 1, &["x"]),
    ("poly", 1, &["x", "degree", "raw"]),
    ("bs", 1, &["x", "df", "knots", "degree", "intercept", "Boundary.knots"]),
    ("ns", 1, &["x", "df", "knots", "intercept", "Boundary.knots"]),
    ("factor", 1, &["x", "levels", "ref", "contrasts"]),
    ("offset", 1, &["x"]),
    ("cbind", 2, &["successes", "failures"]),
    ("trials", 2, &["successes", "trials"]),
    ("Surv", 2, &["time", "event", "type"]),
    ("c", 0, &[]),
];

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

/// More columns than this from one polynomial or spline is surely a slip.
const MOST_COLUMNS: usize = 1000;

/// A function applied to arguments, as written.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Call {
    pub(crate) function: Name,
    pub(crate) arguments: Vec<(Option<Name>, Expr)>,
}

/// How a factor's levels become columns.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "kebab-case")
)]
pub(crate) enum Contrasts {
    #[default]
    Treatment,
    Sum,
    Helmert,
    Polynomial,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct FactorOptions {
    pub levels: Option<Vec<Name>>,
    pub reference: Option<Name>,
    pub contrasts: Contrasts,
}

#[derive(Clone, Debug)]
pub(crate) struct SplineOptions {
    pub natural: bool,
    pub degree: usize,
    pub df: Option<usize>,
    pub knots: Option<Vec<f64>>,
    pub boundary: Option<[f64; 2]>,
    pub intercept: bool,
}

/// A call whose arguments have been checked.
pub(crate) enum Meaning<'a> {
    Identity(&'a Expr),
    Map(&'a Expr, fn(f64) -> f64),
    LogBase(&'a Expr, f64),
    Standardise { x: &'a Expr, center: bool, scale: bool },
    Polynomial { x: &'a Expr, degree: usize, raw: bool },
    Spline(&'a Expr, SplineOptions),
    Factor(&'a Expr, FactorOptions),
    Offset(&'a Expr),
    Counts { successes: &'a Expr, other: &'a Expr, other_is_total: bool },
    Censored(&'a Expr, &'a Expr, Censoring),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Censoring {
    Right,
    Left,
    Interval,
}

impl Call {
    pub(crate) fn new(function: &str, arguments: Vec<(Option<&str>, Expr)>) -> Self {
        let function = if function == "as.factor" { "factor" } else { function };
        let variables =
            SIGNATURES.iter().find(|entry| entry.0 == function).map_or(0, |entry| entry.1);
        let arguments = arguments.into_iter().enumerate().map(|(position, (name, value))| {
            (name.map(Name::from), if position < variables { value.into_variable() } else { value })
        });
        Self { function: function.into(), arguments: arguments.collect() }
    }

    pub(crate) fn meaning(&self) -> Result<Meaning<'_>> {
        let arguments = Arguments::bind(self)?;
        let x = arguments.variable(0)?;
        Ok(match &*self.function {
            "I" => Meaning::Identity(x),
            "log" | "ln" => match arguments.option("base", "a positive number", log_base)? {
                Some(base) => Meaning::LogBase(x, base),
                None => Meaning::Map(x, f64::ln),
            },
            "log2" => Meaning::Map(x, f64::log2),
            "log10" => Meaning::Map(x, f64::log10),
            "log1p" => Meaning::Map(x, f64::ln_1p),
            "exp" => Meaning::Map(x, f64::exp),
            "sqrt" => Meaning::Map(x, f64::sqrt),
            "abs" => Meaning::Map(x, f64::abs),
            "center" => Meaning::Standardise { x, center: true, scale: false },
            "scale" => Meaning::Standardise {
                x,
                center: arguments.flag("center", true)?,
                scale: arguments.flag("scale", true)?,
            },
            "poly" => Meaning::Polynomial {
                x,
                degree: arguments.count("degree")?.unwrap_or(1),
                raw: arguments.flag("raw", false)?,
            },
            "bs" | "ns" => Meaning::Spline(x, arguments.spline()?),
            "factor" => Meaning::Factor(x, arguments.factor()?),
            "offset" => Meaning::Offset(x),
            "Surv" => {
                let kind =
                    arguments.option("type", r#""right", "left" or "interval2""#, censoring)?;
                Meaning::Censored(x, arguments.variable(1)?, kind.unwrap_or(Censoring::Right))
            }
            counts => Meaning::Counts {
                successes: x,
                other: arguments.variable(1)?,
                other_is_total: counts == "trials",
            },
        })
    }
}

/// A call's arguments, matched with its parameters first by name and then by position.
struct Arguments<'a> {
    call: &'a Call,
    parameters: &'static [&'static str],
    values: Vec<Option<&'a Expr>>,
}

impl<'a> Arguments<'a> {
    fn bind(call: &'a Call) -> Result<Self> {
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

    fn variable(&self, position: usize) -> Result<&'a Expr> {
        let parameter = self.parameters[position];
        self.values[position]
            .ok_or_else(|| Error::term(self.call, format!("lacks its argument {parameter}")))
    }

    fn option<T>(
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

    fn flag(&self, name: &str, default: bool) -> Result<bool> {
        let read = |value: &Expr| if let Expr::Bool(flag) = value { Some(*flag) } else { None };
        Ok(self.option(name, "true or false", read)?.unwrap_or(default))
    }

    fn count(&self, name: &str) -> Result<Option<usize>> {
        self.option(name, "a whole number from 1 to 1000", |value| {
            let number = constant(value).filter(|number| number.fract() == 0.0)?;
            Some(number as usize).filter(|count| (1..=MOST_COLUMNS).contains(count))
        })
    }

    fn spline(&self) -> Result<SplineOptions> {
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

    fn factor(&self) -> Result<FactorOptions> {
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

impl SplineOptions {
    /// The number of columns when there are no inner knots.
    pub fn fewest_columns(&self) -> usize {
        usize::from(self.intercept) + if self.natural { 1 } else { self.degree }
    }
}

/// The value of arithmetic on numbers alone.
fn constant(value: &Expr) -> Option<f64> {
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

fn censoring(value: &Expr) -> Option<Censoring> {
    match &*level(value)? {
        "right" => Some(Censoring::Right),
        "left" => Some(Censoring::Left),
        "interval2" => Some(Censoring::Interval),
        _ => None,
    }
}

fn log_base(value: &Expr) -> Option<f64> {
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

impl Infix {
    /// What this operator does to two numbers, if it gives a number.
    pub(crate) fn arithmetic(self) -> Option<fn(f64, f64) -> f64> {
        Some(match self {
            Self::Plus => |a, b| a + b,
            Self::Minus => |a, b| a - b,
            Self::Times => |a, b| a * b,
            Self::Divide => |a, b| a / b,
            Self::Power => |a, b| if b == 2.0 { a * a } else { a.powf(b) },
            _ => return None,
        })
    }
}

impl Expr {
    /// The meaning of this expression, if it is a call.
    pub(crate) fn meaning(&self) -> Result<Option<Meaning<'_>>> {
        if let Self::Call(call) = self { call.meaning().map(Some) } else { Ok(None) }
    }

    /// Checks a predictor, which may give several columns or be an offset.
    pub(crate) fn check_predictor(&self) -> Result<()> {
        match self.meaning()? {
            Some(Meaning::Polynomial { x, .. } | Meaning::Spline(x, _) | Meaning::Offset(x)) => {
                x.check_value()
            }
            _ => self.check_value(),
        }
    }

    pub(crate) fn check_response(&self) -> Result<()> {
        match self.meaning()? {
            Some(
                Meaning::Counts { successes: first, other, .. }
                | Meaning::Censored(first, other, _),
            ) => first.check_value().and(other.check_value()),
            _ => self.check_value(),
        }
    }

    /// Checks an expression that must give one value a row.
    pub(crate) fn check_value(&self) -> Result<()> {
        let wrong = |reason| Err(Error::term(self, reason));
        match self {
            Self::Mean => {
                wrong("is the intercept; for a column of that name, write \"mean\" in quotes")
            }
            Self::Dot | Self::Nothing => wrong("stands for terms, and has no value here"),
            Self::Prefix(_, operand) => operand.check_value(),
            Self::Chain(chain)
                if chain.rest.iter().any(|link| matches!(link.0, Infix::Colon | Infix::In)) =>
            {
                wrong("combines terms, and has no value here; write * for a product")
            }
            Self::Chain(chain) => {
                chain.first.check_value()?;
                chain.rest.iter().try_for_each(|(_, operand)| operand.check_value())
            }
            Self::Call(call) => match call.meaning()? {
                Meaning::Polynomial { .. } | Meaning::Spline(..) => wrong(
                    "gives several columns, so it can only be a term or part of an interaction",
                ),
                Meaning::Offset(_) => wrong("can only be a term on the right of ~"),
                Meaning::Counts { .. } | Meaning::Censored(..) => {
                    wrong("can only be the whole response, on the left of ~")
                }
                Meaning::Identity(x)
                | Meaning::Map(x, _)
                | Meaning::LogBase(x, _)
                | Meaning::Standardise { x, .. }
                | Meaning::Factor(x, _) => x.check_value(),
            },
            Self::Column(_) | Self::Number(_) | Self::Text(_) | Self::Bool(_) => Ok(()),
        }
    }
}
