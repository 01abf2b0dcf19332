//! What each function of the table means, and which expressions give one value a row.

use funigirls_syntax::{Infix, Place};

use super::arguments::{Arguments, censoring, constant, level, level_list};
use super::expr::{Call, Expr};
use super::options::{Censoring, CutOptions, FactorOptions, SmoothOptions, SplineOptions};
use crate::data::Name;
use crate::{Error, Result};

/// A call whose arguments have been checked.
pub(crate) enum Meaning<'a> {
    Identity(&'a Expr),
    /// A function, and its derivative.
    Map(&'a Expr, [fn(f64) -> f64; 2]),
    /// The same with one setting.
    MapWith(&'a Expr, f64, [fn(f64, f64) -> f64; 2]),
    /// One function of two, applied across all.
    Fold(Vec<&'a Expr>, fn(f64, f64) -> f64),
    Choice {
        test: &'a Expr,
        yes: &'a Expr,
        no: &'a Expr,
    },
    IsMissing(&'a Expr),
    /// A factor gives the numbers of its levels.
    Numbers(&'a Expr, [fn(f64) -> f64; 2]),
    Date(&'a Expr),
    Summary(&'a Expr, Statistic),
    Standardise {
        x: &'a Expr,
        center: bool,
        scale: bool,
    },
    Polynomial {
        x: &'a Expr,
        degree: usize,
        raw: bool,
    },
    Spline(&'a Expr, SplineOptions),
    /// With what it is multiplied by.
    Smooth(Vec<&'a Expr>, Option<&'a Expr>, SmoothOptions),
    Factor(&'a Expr, FactorOptions),
    Cut(&'a Expr, CutOptions),
    /// With what joins the names of the levels.
    Crossing(Vec<&'a Expr>, Name),
    Offset(&'a Expr),
    Counts {
        successes: &'a Expr,
        other: &'a Expr,
        other_is_total: bool,
    },
    /// The counts of three or more categories.
    Table(Vec<&'a Expr>),
    /// Without a second variable, every time is that of an event.
    Censored(&'a Expr, Option<&'a Expr>, Censoring),
}

#[derive(Clone, Copy)]
pub(crate) enum Statistic {
    Mean,
    Variance,
    Deviation,
    Quantile(f64),
}

fn sign(x: f64) -> f64 {
    if x == 0.0 { 0.0 } else { x.signum() }
}

/// The nearer of the two numbers with so many decimals that lie around `x`, or else the even one.
fn round(x: f64, digits: f64) -> f64 {
    let scale = 10_f64.powi(digits as i32);
    let (below, above) = ((x * scale).floor(), (x * scale).ceil());
    let excess = (x - below / scale) - (above / scale - x);
    let rounded = if excess > 0.0 || (excess == 0.0 && below % 2.0 != 0.0) { above } else { below };
    if (x * scale).abs() < 1e15 { rounded / scale } else { x }
}

impl Call {
    pub(crate) fn meaning(&self) -> Result<Meaning<'_>> {
        let arguments = Arguments::bind(self)?;
        let variables = arguments.variables();
        let x = variables[0];
        let map = |function, slope| Meaning::Map(x, [function, slope]);
        let steps = |function| map(function, |_| 0.0);
        let summary =
            |statistic| arguments.flag("na.rm", true).map(|_| Meaning::Summary(x, statistic));
        Ok(match &*self.function {
            "I" => Meaning::Identity(x),
            "log" | "ln" => {
                let base = |value: &Expr| constant(value).filter(|&base| base > 0.0 && base != 1.0);
                let base = arguments.option("base", "a positive number", base)?;
                let slope = |x: f64, base: f64| (x * base.ln()).recip();
                base.map_or(map(f64::ln, f64::recip), |base| {
                    Meaning::MapWith(x, base, [f64::log, slope])
                })
            }
            "log2" => map(f64::log2, |x| std::f64::consts::LOG2_E / x),
            "log10" => map(f64::log10, |x| std::f64::consts::LOG10_E / x),
            "log1p" => map(f64::ln_1p, |x| 1.0 / (1.0 + x)),
            "exp" => map(f64::exp, f64::exp),
            "expm1" => map(f64::exp_m1, f64::exp),
            "sqrt" => map(f64::sqrt, |x| 0.5 / x.sqrt()),
            "abs" => map(f64::abs, sign),
            "sign" => steps(sign),
            "floor" => steps(f64::floor),
            "ceiling" => steps(f64::ceil),
            "trunc" => steps(f64::trunc),
            "round" => {
                let whole =
                    |value: &Expr| constant(value).filter(|n| n.fract() == 0.0 && n.abs() < 300.0);
                let digits = arguments.option("digits", "a whole number", whole)?;
                Meaning::MapWith(x, digits.unwrap_or(0.0), [round, |_, _| 0.0])
            }
            "sin" => map(f64::sin, f64::cos),
            "cos" => map(f64::cos, |x| -x.sin()),
            "tan" => map(f64::tan, |x| x.cos().powi(-2)),
            "asin" => map(f64::asin, |x| (1.0 - x * x).sqrt().recip()),
            "acos" => map(f64::acos, |x| -(1.0 - x * x).sqrt().recip()),
            "atan" => map(f64::atan, |x| 1.0 / (1.0 + x * x)),
            "tanh" => map(f64::tanh, |x| x.cosh().powi(-2)),
            "plogis" => map(|x| 1.0 / (1.0 + (-x).exp()), |x| 0.5 / (1.0 + x.cosh())),
            "qlogis" => map(|p| (p / (1.0 - p)).ln(), |p| 1.0 / (p * (1.0 - p))),
            "pmin" => Meaning::Fold(variables, |a, b| if a < b || a.is_nan() { a } else { b }),
            "pmax" => Meaning::Fold(variables, |a, b| if a > b || a.is_nan() { a } else { b }),
            "ifelse" => Meaning::Choice { test: x, yes: variables[1], no: variables[2] },
            "is.na" => Meaning::IsMissing(x),
            "as.numeric" => Meaning::Numbers(x, [|x| x, |_| 1.0]),
            "as.integer" => Meaning::Numbers(x, [f64::trunc, |_| 0.0]),
            "as.Date" => Meaning::Date(x),
            "mean" => summary(Statistic::Mean)?,
            "sd" => summary(Statistic::Deviation)?,
            "var" => summary(Statistic::Variance)?,
            "min" => summary(Statistic::Quantile(0.0))?,
            "median" => summary(Statistic::Quantile(0.5))?,
            "max" => summary(Statistic::Quantile(1.0))?,
            "quantile" => {
                let share = |value: &Expr| constant(value).filter(|p| (0.0..=1.0).contains(p));
                summary(Statistic::Quantile(arguments.required(
                    "probs",
                    "one number from 0 to 1",
                    share,
                )?))?
            }
            "center" => Meaning::Standardise { x, center: true, scale: false },
            "scale" => Meaning::Standardise {
                x,
                center: arguments.flag("center", true)?,
                scale: arguments.flag("scale", true)?,
            },
            "factor" | "ordered" | "relevel" => Meaning::Factor(x, arguments.factor()?),
            "interaction" => {
                arguments.flag("drop", true)?;
                let joint = arguments.option("sep", "text", level)?;
                Meaning::Crossing(variables, joint.unwrap_or(".".into()))
            }
            "cut" => Meaning::Cut(x, arguments.cut()?),
            "poly" => Meaning::Polynomial {
                x,
                degree: arguments.count("degree")?.unwrap_or(1),
                raw: arguments.flag("raw", false)?,
            },
            "bs" | "ns" => Meaning::Spline(x, arguments.spline()?),
            "s" | "te" => {
                arguments.smooth().map(|(all, by, options)| Meaning::Smooth(all, by, options))?
            }
            "offset" => Meaning::Offset(x),
            "Surv" => {
                let kind =
                    arguments.option("type", r#""right", "left" or "interval2""#, censoring)?;
                if kind == Some(Censoring::Interval) && variables.len() < 2 {
                    return Err(Error::term(self, "needs both ends of the interval"));
                }
                Meaning::Censored(x, variables.get(1).copied(), kind.unwrap_or(Censoring::Right))
            }
            "cbind" if variables.len() > 2 => Meaning::Table(variables),
            name @ ("cbind" | "trials") => Meaning::Counts {
                successes: x,
                other: variables[1],
                other_is_total: name == "trials",
            },
            _ => return Err(Error::term(self, "has no meaning")),
        })
    }
}

impl Expr {
    /// The meaning of this expression, if it is a call.
    pub(crate) fn meaning(&self) -> Result<Option<Meaning<'_>>> {
        if let Self::Call(call) = self { call.meaning().map(Some) } else { Ok(None) }
    }

    /// The parts of a term or response that each give one value a row: most often, itself alone.
    pub(crate) fn values(&self) -> Vec<&Self> {
        let Self::Call(call) = self else { return vec![self] };
        let arguments =
            Arguments::bind(call).ok().filter(|own| own.function.place != Place::Anywhere);
        arguments.map_or(vec![self], |arguments| arguments.variables())
    }

    /// Checks a predictor, which may give several columns or be an offset.
    pub(crate) fn check_predictor(&self) -> Result<()> {
        self.check(Place::Term)
    }

    pub(crate) fn check_response(&self) -> Result<()> {
        self.check(Place::Response)
    }

    /// Checks an expression that must give one value a row.
    pub(crate) fn check_value(&self) -> Result<()> {
        self.check(Place::Anywhere)
    }

    fn check(&self, place: Place) -> Result<()> {
        let wrong = |reason| Err(Error::term(self, reason));
        match self {
            Self::Mean => {
                wrong("is the intercept; for a column of that name, write \"mean\" in quotes")
            }
            Self::Dot | Self::Nothing => wrong("stands for terms, and has no value here"),
            Self::Prefix(_, operand) => operand.check_value(),
            Self::Chain(chain) => {
                chain.first.check_value()?;
                chain.rest.iter().try_for_each(|(operator, operand)| match operator {
                    Infix::Colon => {
                        wrong("combines terms, and has no value here; write * for a product")
                    }
                    Infix::In if level_list(operand).is_some() => Ok(()),
                    Infix::In => wrong(r#"needs values after %in%, as in c("a", "b")"#),
                    _ => operand.check_value(),
                })
            }
            Self::Call(call) => {
                let arguments = call.meaning().and(Arguments::bind(call))?;
                match arguments.function.place {
                    Place::Term if place != Place::Term => {
                        wrong("can only be a term on the right of ~, or part of an interaction")
                    }
                    Place::Response if place != Place::Response => {
                        wrong("can only be the whole response, on the left of ~")
                    }
                    _ => arguments.variables().into_iter().try_for_each(Self::check_value),
                }
            }
            _ => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use funigirls_syntax::{FUNCTIONS, Role};

    use super::*;

    #[test]
    fn every_function_of_the_table_has_a_meaning() {
        for function in FUNCTIONS {
            let argument = |&(name, role): &(&'static str, Role)| match name {
                _ if role.is_required() => Some((None, Expr::column("x"))),
                "probs" => Some((Some(name), Expr::number(0.5))),
                "breaks" | "ref" => Some((Some(name), Expr::number(3.0))),
                _ => None,
            };
            let arguments = function.parameters.iter().filter_map(argument).collect();
            assert_eq!(Expr::call(function.name, arguments).check(function.place), Ok(()));
        }
    }
}
