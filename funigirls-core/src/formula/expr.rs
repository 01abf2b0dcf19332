//! The syntax tree that the macros, the parser and hand-built formulas all make.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use super::Call;
use crate::data::Name;

/// An operator between two operands.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Infix {
    Or,
    And,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Equal,
    NotEqual,
    Plus,
    Minus,
    Times,
    Divide,
    In,
    Colon,
    Power,
}

/// An operator before its operand.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Prefix {
    Not,
    Minus,
}

const COMPARISON: u8 = 4;

impl Infix {
    /// R's order of binding, loosest first.
    pub(crate) fn precedence(self) -> u8 {
        match self {
            Self::Or => 1,
            Self::And => 2,
            Self::Plus | Self::Minus => 5,
            Self::Times | Self::Divide => 6,
            Self::In => 7,
            Self::Colon => 8,
            Self::Power => 10,
            _ => COMPARISON,
        }
    }

    pub(crate) fn is_comparison(self) -> bool {
        self.precedence() == COMPARISON
    }

    pub(crate) fn chains(self) -> bool {
        self != Self::Power && !self.is_comparison()
    }

    pub(crate) const SYMBOLS: [(&'static str, Self); 17] = [
        ("|", Self::Or),
        ("||", Self::Or),
        ("&", Self::And),
        ("&&", Self::And),
        ("<", Self::Less),
        ("<=", Self::LessOrEqual),
        (">", Self::Greater),
        (">=", Self::GreaterOrEqual),
        ("==", Self::Equal),
        ("!=", Self::NotEqual),
        ("+", Self::Plus),
        ("-", Self::Minus),
        ("*", Self::Times),
        ("/", Self::Divide),
        ("%in%", Self::In),
        (":", Self::Colon),
        ("^", Self::Power),
    ];

    pub(crate) fn symbol(self) -> &'static str {
        Self::SYMBOLS.iter().find(|entry| entry.1 == self).map_or("", |entry| entry.0)
    }
}

impl Prefix {
    pub(crate) fn precedence(self) -> u8 {
        match self {
            Self::Not => 3,
            Self::Minus => 9,
        }
    }
}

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

/// One side of a formula, or a part of one.
#[doc(hidden)]
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Expr {
    Column(Name),
    Number(Literal),
    /// A level or an option's value.
    Text(Name),
    Bool(bool),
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
        Self::Call(Arc::new(Call::new(function, arguments)))
    }

    pub fn infix(self, operator: Infix, right: Self) -> Self {
        let compares = matches!(operator, Infix::Equal | Infix::NotEqual);
        let right = if compares { right } else { right.into_variable() };
        match (self.into_variable(), operator, right) {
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

    /// The value of a number, with its sign.
    pub(crate) fn as_number(&self) -> Option<f64> {
        match self {
            Self::Number(number) => Some(number.0),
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

    pub(crate) fn has_dot(&self) -> bool {
        let mut found = false;
        self.visit(&mut |expr| found |= *expr == Self::Dot);
        found
    }
}

impl Chain {
    pub(crate) fn precedence(&self) -> u8 {
        self.rest.first().map_or(Infix::Plus, |link| link.0).precedence()
    }

    fn continues_with(&self, operator: Infix) -> bool {
        operator.chains() && operator.precedence() == self.precedence()
    }
}
