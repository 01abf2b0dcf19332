//! The functions of the formula language, and what their arguments mean.

use super::arguments::{Arguments, censoring, log_base};
use super::{Expr, Infix};
use crate::data::Name;
use crate::{Error, Result};

/// Each function's name, how many of its arguments are variables, and its parameters in R's order.
pub(super) const SIGNATURES: [(&str, usize, &[&str]); 20] = [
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

/// More columns than this from one polynomial or spline is surely a slip.
pub(super) const MOST_COLUMNS: usize = 1000;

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

impl SplineOptions {
    /// The number of columns when there are no inner knots.
    pub fn fewest_columns(&self) -> usize {
        usize::from(self.intercept) + if self.natural { 1 } else { self.degree }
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
