//! What can be checked without data, and what each variable's type must be.

use proc_macro2::Span;
use syn::{Error, Ident, Result};

use crate::parse::{Argument, Formula, Kind, Node, Operator, dotted};

/// Where a function may stand.
#[derive(Clone, Copy, PartialEq)]
enum Place {
    Anywhere,
    Term,
    Response,
}

/// What is asked of a variable's type, from least to most.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Demand {
    Any,
    Operand,
    Numeric,
}

/// Each function's name, place, demand on its variables, and parameters.
const FUNCTIONS: [(&str, Place, Demand, &[&str]); 19] = [
    ("I", Place::Anywhere, Demand::Any, &["x"]),
    ("log", Place::Anywhere, Demand::Numeric, &["x", "base"]),
    ("ln", Place::Anywhere, Demand::Numeric, &["x"]),
    ("log2", Place::Anywhere, Demand::Numeric, &["x"]),
    ("log10", Place::Anywhere, Demand::Numeric, &["x"]),
    ("log1p", Place::Anywhere, Demand::Numeric, &["x"]),
    ("exp", Place::Anywhere, Demand::Numeric, &["x"]),
    ("sqrt", Place::Anywhere, Demand::Numeric, &["x"]),
    ("abs", Place::Anywhere, Demand::Numeric, &["x"]),
    ("scale", Place::Anywhere, Demand::Numeric, &["x", "center", "scale"]),
    ("center", Place::Anywhere, Demand::Numeric, &["x"]),
    ("factor", Place::Anywhere, Demand::Any, &["x", "levels", "ref", "contrasts"]),
    ("poly", Place::Term, Demand::Numeric, &["x", "degree", "raw"]),
    (
        "bs",
        Place::Term,
        Demand::Numeric,
        &["x", "df", "knots", "degree", "intercept", "Boundary.knots"],
    ),
    ("ns", Place::Term, Demand::Numeric, &["x", "df", "knots", "intercept", "Boundary.knots"]),
    ("offset", Place::Term, Demand::Numeric, &["x"]),
    ("cbind", Place::Response, Demand::Operand, &["successes", "failures"]),
    ("trials", Place::Response, Demand::Operand, &["successes", "trials"]),
    ("Surv", Place::Response, Demand::Operand, &["time", "event", "type"]),
];

/// A name in a formula, at the mention that asks most of it.
pub struct Variable {
    pub name: String,
    pub span: Span,
    /// The user's own identifiers, unless the name was in quotes.
    pub path: Option<Vec<Ident>>,
    pub demand: Demand,
}

/// Everything that a formula reads. Each name is here once, so that one mistake gives one error.
#[derive(Default)]
pub struct Uses {
    pub variables: Vec<Variable>,
    pub dot: Option<Span>,
}

fn error(node: &Node, message: impl std::fmt::Display) -> Result<()> {
    Err(Error::new_spanned(&node.tokens, message))
}

fn text(node: &Node) -> String {
    node.tokens.to_string()
}

pub fn formula(formula: &Formula) -> Result<Uses> {
    let mut uses = Uses::default();
    match &formula.response {
        Some(node @ Node { kind: Kind::Call(..), .. }) => {
            uses.call(node, Place::Response, Demand::Any)?
        }
        Some(node) => uses.value(node, Demand::Any)?,
        None => {}
    }
    uses.terms(&formula.terms)?;
    Ok(uses)
}

/// A term on its own may later be read as terms or as arithmetic.
pub fn term(node: &Node) -> Result<Uses> {
    let (mut as_terms, mut as_value) = (Uses::default(), Uses::default());
    match as_terms.terms(node) {
        Ok(()) => Ok(as_terms),
        Err(error) if matches!(node.kind, Kind::Call(..)) => {
            as_value.call(node, Place::Response, Demand::Any).map(|()| as_value).map_err(|_| error)
        }
        Err(error) => Err(error),
    }
}

impl Uses {
    fn add(&mut self, variable: Variable) {
        match self.variables.iter_mut().find(|known| known.name == variable.name) {
            Some(known) if known.demand < variable.demand => *known = variable,
            Some(_) => {}
            None => self.variables.push(variable),
        }
    }

    fn terms(&mut self, node: &Node) -> Result<()> {
        match &node.kind {
            Kind::Mean | Kind::Splice(_) | Kind::Number(0.0 | 1.0) => Ok(()),
            Kind::Dot => {
                self.dot = node.tokens.clone().into_iter().next().map(|token| token.span());
                Ok(())
            }
            Kind::Name(_) | Kind::Text(_) => self.value(node, Demand::Any),
            Kind::Call(..) => self.call(node, Place::Term, Demand::Any),
            Kind::Negate(operand) => self.terms(operand),
            Kind::Chain(base, rest) if rest[0].0.symbol == "^" => {
                self.power(node, base, &rest[0].1)
            }
            Kind::Chain(first, rest) if !rest[0].0.is_logical() => {
                self.terms(first)?;
                rest.iter().try_for_each(|(_, operand)| self.terms(operand))
            }
            Kind::Chain(first, rest)
                if rest[0].0.symbol == "|" && matches!(first.kind, Kind::Number(1.0)) =>
            {
                error(node, "for a random intercept, use `Latent::normal` with `groups`")
            }
            _ => error(
                node,
                format!(
                    "`{}` is not a term; arithmetic and comparisons go inside `I( )`",
                    text(node)
                ),
            ),
        }
    }

    fn power(&mut self, whole: &Node, base: &Node, exponent: &Node) -> Result<()> {
        if matches!(base.kind, Kind::Name(_) | Kind::Text(_) | Kind::Call(..)) {
            let (base, exponent) = (text(base), text(exponent));
            let advice = format!(
                "write `I({base}^{exponent})`, or `poly({base}, {exponent})` for a polynomial"
            );
            return error(
                whole,
                format!(
                    "in a formula `^` crosses terms, and does not raise `{base}` to a power; \
                     {advice}"
                ),
            );
        }
        match exponent.kind {
            Kind::Number(order) if order >= 1.0 && order.fract() == 0.0 => self.terms(base),
            Kind::Splice(_) => self.terms(base),
            _ => error(exponent, "the order of interactions must be a whole number, 1 or more"),
        }
    }

    fn value(&mut self, node: &Node, demand: Demand) -> Result<()> {
        match &node.kind {
            Kind::Name(path) => {
                self.add(Variable {
                    name: dotted(path),
                    span: path[0].span(),
                    path: Some(path.clone()),
                    demand,
                });
            }
            Kind::Text(name) => {
                self.add(Variable { name: name.value(), span: name.span(), path: None, demand })
            }
            Kind::Number(_) | Kind::Bool(_) | Kind::Splice(_) => {}
            Kind::Mean => error(
                node,
                "`mean` is the intercept; for a variable of that name, write \"mean\" in quotes",
            )?,
            Kind::Dot => error(node, "`.` stands for terms, and has no value here")?,
            Kind::Not(operand) | Kind::Negate(operand) => self.value(operand, Demand::Operand)?,
            Kind::Chain(first, rest) => self.arithmetic(node, first, rest)?,
            Kind::Call(..) => self.call(node, Place::Anywhere, demand)?,
        }
        Ok(())
    }

    fn arithmetic(&mut self, whole: &Node, first: &Node, rest: &[(Operator, Node)]) -> Result<()> {
        let operator = rest[0].0;
        if matches!(operator.symbol, ":" | "%in%") {
            return error(
                whole,
                format!(
                    "`{}` combines terms, and has no value here; write `*` for a product",
                    operator.symbol
                ),
            );
        }
        let demand = if operator.tests_equality() { Demand::Any } else { Demand::Operand };
        self.value(first, demand)?;
        let is_level =
            |node: &Node| operator.tests_equality() && matches!(node.kind, Kind::Text(_));
        rest.iter()
            .filter(|(_, node)| !is_level(node))
            .try_for_each(|(_, node)| self.value(node, demand))
    }

    fn call(&mut self, node: &Node, place: Place, outer: Demand) -> Result<()> {
        let Kind::Call(function, arguments) = &node.kind else { return Ok(()) };
        let Some(&(name, allowed, demand, parameters)) =
            FUNCTIONS.iter().find(|entry| function == entry.0)
        else {
            return Err(unknown_function(function));
        };
        match allowed {
            Place::Term if place != allowed => {
                error(node, format!("`{name}` can only be a term on the right of `~`"))?
            }
            Place::Response if place != allowed => {
                error(node, format!("`{name}` can only be the whole response, on the left of `~`"))?
            }
            _ if name == "factor" && outer != Demand::Any => {
                error(node, "a numeric value is needed here, but this is a factor")?
            }
            _ => {}
        }
        let variables = if allowed == Place::Response { 2 } else { 1 };
        for (slot, value) in bind(name, parameters, arguments)?.into_iter().enumerate() {
            match value {
                Some(value) if slot < variables => {
                    self.value(value, if name == "I" { outer } else { demand })?
                }
                Some(value) => constant(value)?,
                None if slot < variables => {
                    error(node, format!("`{name}` lacks its argument `{}`", parameters[slot]))?
                }
                None => {}
            }
        }
        Ok(())
    }
}

/// Matches arguments with parameters, first by name and then by position.
fn bind<'a>(
    function: &str,
    parameters: &[&str],
    arguments: &'a [Argument],
) -> Result<Vec<Option<&'a Node>>> {
    let mut values = vec![None; parameters.len()];
    let (named, positional): (Vec<_>, Vec<_>) =
        arguments.iter().partition(|argument| argument.name.is_some());
    for Argument { name, value } in named.into_iter().chain(positional) {
        let slot = match name {
            Some(name) => parameters.iter().position(|parameter| *parameter == dotted(name)),
            None => values.iter().position(Option::is_none),
        };
        if slot.is_none_or(|slot| values[slot].replace(value).is_some()) {
            let message = format!(
                "`{function}` takes only the arguments {}, once each",
                parameters.join(", ")
            );
            return Err(match name {
                Some(name) => Error::new(name[0].span(), message),
                None => Error::new_spanned(&value.tokens, message),
            });
        }
    }
    Ok(values)
}

fn constant(node: &Node) -> Result<()> {
    match &node.kind {
        Kind::Number(_) | Kind::Text(_) | Kind::Bool(_) | Kind::Splice(_) => Ok(()),
        Kind::Negate(operand) => constant(operand),
        Kind::Chain(first, rest) => {
            rest.iter().map(|link| &link.1).chain([&**first]).try_for_each(constant)
        }
        Kind::Call(list, items) if list == "c" => {
            items.iter().try_for_each(|item| constant(&item.value))
        }
        _ => {
            let value = text(node);
            error(
                node,
                format!(
                    "an option needs a constant; write `{{{value}}}` for a Rust value, or \
                     \"{value}\" for text"
                ),
            )
        }
    }
}

fn unknown_function(function: &Ident) -> Error {
    let (name, known) = (function.to_string(), FUNCTIONS.map(|entry| entry.0));
    let distance =
        |other: &&&str| strsim::damerau_levenshtein(&name.to_lowercase(), &other.to_lowercase());
    let advice = match known.iter().min_by_key(distance) {
        _ if name == "mean" => "to subtract a variable's mean, write `center(x)`".to_owned(),
        Some(nearest) if distance(&nearest) <= name.len() / 3 => {
            format!("did you mean `{nearest}`?")
        }
        _ => format!("use one of {}, or a closure through `Term::from_fn`", known.join(", ")),
    };
    Error::new(function.span(), format!("a formula has no function `{name}`; {advice}"))
}
