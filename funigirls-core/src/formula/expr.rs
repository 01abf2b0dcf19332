//! The syntax tree that the macros, the parser and hand-built formulas all make.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use funigirls_syntax::{Function, Infix, Prefix, Role};

use crate::data::Name;
use crate::runtime::items::Items;

/// A number that compares by its bits, so that expressions can be keys.
#[derive(Clone, Copy, Debug)]
pub struct Literal(pub(crate) f64);

impl PartialEq for Literal {
    fn eq(&self, other: &Self) -> bool {
        self.0.to_bits() == other.0.to_bits()
    }
}

impl Eq for Literal {}

impl Hash for Literal {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.to_bits().hash(state);
    }
}

/// Operators of one precedence, applied from the left. Being flat, a long sum needs no deep stack.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Chain {
    pub(crate) first: Expr,
    pub(crate) rest: Vec<(Infix, Expr)>,
}

/// A function applied to arguments, as written.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Call {
    pub(crate) function: Name,
    pub(crate) arguments: Vec<(Option<Name>, Expr)>,
}

/// One side of a formula, or a part of one.
#[doc(hidden)]
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Expr {
    Column(Name),
    Number(Literal),
    /// A level or an option's value.
    Text(Name),
    Bool(bool),
    /// `pi`, where it is not a column.
    Pi,
    /// `Inf`, in an option.
    Infinity,
    Mean,
    Dot,
    /// An empty list of terms.
    Nothing,
    Prefix(Prefix, Arc<Expr>),
    Chain(Arc<Chain>),
    Call(Arc<Call>),
}

impl Expr {
    pub fn column(name: &str) -> Self {
        Self::Column(name.into())
    }

    /// Quoted text: a column's name, unless it turns out to stand where a value belongs.
    pub fn text(text: &str) -> Self {
        Self::Text(text.into())
    }

    pub fn number(number: f64) -> Self {
        // The grammar has no word for what is not finite, and this prints as text that it reads.
        if !number.is_finite() {
            let top = if number.is_nan() { 0.0 } else { number.signum() };
            return Self::number(top).infix(Infix::Divide, Self::number(0.0));
        }
        let magnitude = Self::Number(Literal(number.abs()));
        if number < 0.0 { Self::prefix(Prefix::Minus, magnitude) } else { magnitude }
    }

    pub fn prefix(operator: Prefix, operand: Self) -> Self {
        match operand {
            Self::Nothing => Self::Nothing,
            operand => Self::Prefix(operator, Arc::new(operand.into_variable())),
        }
    }

    pub fn call(function: &str, arguments: Vec<(Option<&str>, Self)>) -> Self {
        let known = Function::named(function);
        let names = arguments.iter().map(|argument| argument.0).into_vec();
        let slots = known.and_then(|known| known.bind(&names).ok());
        let takes_angle = known.is_some_and(|known| known.takes_angle);
        let arguments = arguments.into_iter().enumerate().map(|(k, (name, value))| {
            let role = known.zip(slots.as_ref()).map(|(known, slots)| known.parameters[slots[k]].1);
            let value = match role {
                None | Some(Role::Setting) => value.with_columns(&Self::constant),
                Some(Role::Literal) => value,
                _ if takes_angle => {
                    value.with_columns(&|name| (name == "pi").then_some(Self::Pi)).into_variable()
                }
                _ => value.into_variable(),
            };
            (name.map(Name::from), value)
        });
        let function = known.map_or(function, |known| known.name).into();
        Self::Call(Arc::new(Call { function, arguments: arguments.collected() }))
    }

    fn constant(name: &str) -> Option<Self> {
        match name {
            "T" | "F" => Some(Self::Bool(name == "T")),
            "Inf" => Some(Self::Infinity),
            "pi" => Some(Self::Pi),
            _ => None,
        }
    }

    /// As in R, `T`, `F`, `Inf` and `pi` are constants unless the data have such a column. They
    /// become plain values, so that no later data can change their meaning.
    pub(crate) fn with_constants(&self, is_column: &dyn Fn(&str) -> bool) -> Self {
        self.with_columns(&|name| {
            let constant = Self::constant(name).filter(|_| !is_column(name))?;
            Some(constant.as_number().map_or(constant, Self::number))
        })
    }

    /// The same with some columns replaced.
    pub(crate) fn with_columns(&self, replace: &dyn Fn(&str) -> Option<Self>) -> Self {
        match self {
            Self::Column(name) => replace(name).unwrap_or_else(|| self.clone()),
            Self::Prefix(operator, operand) => {
                Self::Prefix(*operator, Arc::new(operand.with_columns(replace)))
            }
            Self::Chain(chain) => Self::Chain(Arc::new(Chain {
                first: chain.first.with_columns(replace),
                rest: chain.rest.iter().map(|own| (own.0, own.1.with_columns(replace))).collected(),
            })),
            Self::Call(call) => {
                let arguments = call.arguments.iter();
                let arguments = arguments.map(|own| (own.0.clone(), own.1.with_columns(replace)));
                Self::Call(Arc::new(Call {
                    function: call.function.clone(),
                    arguments: arguments.collected(),
                }))
            }
            _ => self.clone(),
        }
    }

    pub fn infix(self, operator: Infix, right: Self) -> Self {
        let operand = |side: Self, is_right| match &side {
            Self::Text(text) if operator.takes_literally(text, is_right) => side,
            _ => side.into_variable(),
        };
        match (operand(self, false), operator, operand(right, true)) {
            (_, Infix::Colon, Self::Nothing) => Self::Nothing,
            (left, _, Self::Nothing) => left,
            (Self::Nothing, Infix::Minus, right) => Self::prefix(Prefix::Minus, right),
            (Self::Nothing, Infix::Colon | Infix::In | Infix::Power, _) => Self::Nothing,
            (Self::Nothing, _, right) => right,
            (Self::Chain(mut chain), _, right) if chain.continues_with(operator) => {
                Arc::make_mut(&mut chain).rest.push((operator, right));
                Self::Chain(chain)
            }
            (first, _, right) => {
                Self::Chain(Arc::new(Chain { first, rest: vec![(operator, right)] }))
            }
        }
    }

    pub fn chain(self, rest: Vec<(Infix, Self)>) -> Self {
        rest.into_iter().fold(self, |left, (operator, right)| left.infix(operator, right))
    }

    /// A list of terms. A list of one stays a list, which `^` may be applied to.
    pub(crate) fn sum(terms: impl IntoIterator<Item = Self>) -> Self {
        match terms.into_iter().fold(Self::Nothing, |sum, term| sum.infix(Infix::Plus, term)) {
            first if first.is_variable() => {
                Self::Chain(Arc::new(Chain { first, rest: Vec::new() }))
            }
            sum => sum,
        }
    }

    pub(crate) fn into_variable(self) -> Self {
        if let Self::Text(name) = self { Self::Column(name) } else { self }
    }

    pub(crate) fn is_variable(&self) -> bool {
        matches!(self, Self::Column(_) | Self::Call(_))
    }

    /// Whether this is true or false in each row, and a term as it stands.
    pub(crate) fn is_condition(&self) -> bool {
        match self {
            Self::Prefix(operator, _) => *operator == Prefix::Not,
            Self::Chain(chain) => chain.rest.first().is_some_and(|(operator, right)| {
                operator.makes_condition() || (*operator == Infix::In && right.is_list())
            }),
            _ => false,
        }
    }

    pub(crate) fn is_smooth(&self) -> bool {
        matches!(self, Self::Call(call) if matches!(&*call.function, "s" | "te"))
    }

    pub(crate) fn is_list(&self) -> bool {
        matches!(self, Self::Call(call) if &*call.function == "c")
    }

    /// Whether this can be known in a row that lacks one of its columns.
    pub(crate) fn absorbs_missing(&self) -> bool {
        self.has(&|part| match part {
            Self::Call(call) => {
                Function::named(&call.function).is_some_and(|own| own.absorbs_missing)
            }
            Self::Chain(chain) => chain.rest.iter().any(|link| {
                link.0.is_given() || matches!(link.0, Infix::Or | Infix::And | Infix::In)
            }),
            _ => false,
        })
    }

    /// The value of a number, with its sign.
    pub(crate) fn as_number(&self) -> Option<f64> {
        match self {
            Self::Number(number) => Some(number.0),
            Self::Pi => Some(std::f64::consts::PI),
            Self::Infinity => Some(f64::INFINITY),
            Self::Prefix(Prefix::Minus, operand) => operand.as_number().map(|number| -number),
            _ => None,
        }
    }

    /// Visits this expression and everything in it.
    pub(crate) fn visit<'a>(&'a self, visitor: &mut impl FnMut(&'a Self)) {
        visitor(self);
        match self {
            Self::Prefix(_, operand) => operand.visit(visitor),
            Self::Chain(chain) => {
                chain.first.visit(visitor);
                chain.rest.iter().for_each(|(_, operand)| operand.visit(visitor));
            }
            Self::Call(call) => call.arguments.iter().for_each(|(_, value)| value.visit(visitor)),
            _ => {}
        }
    }

    /// The columns that this expression reads, with repeats.
    pub(crate) fn columns(&self) -> Vec<&Name> {
        let mut names = Vec::new();
        self.visit(&mut |expr| {
            if let Self::Column(name) = expr {
                names.push(name);
            }
        });
        names
    }

    /// Whether this, or anything in it, passes a test.
    pub(crate) fn has(&self, test: &dyn Fn(&Self) -> bool) -> bool {
        let mut found = false;
        self.visit(&mut |expr| found = found || test(expr));
        found
    }

    pub(crate) fn has_dot(&self) -> bool {
        self.has(&|part| *part == Self::Dot)
    }
}

impl Chain {
    pub(crate) fn precedence(&self) -> u8 {
        self.rest.first().map_or(Infix::Plus, |link| link.0).precedence()
    }

    pub(crate) fn is_random(&self) -> bool {
        self.rest.first().is_some_and(|link| link.0.is_given())
    }

    fn continues_with(&self, operator: Infix) -> bool {
        operator.chains() && !self.is_random() && operator.precedence() == self.precedence()
    }
}
