//! The operators, with R's precedence.

/// An operator between two operands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[expect(missing_docs, reason = "`SYMBOLS` spells each")]
pub enum Infix {
    Or,
    /// A bar in brackets among terms, which makes correlated random effects.
    Given,
    /// A double bar there, which makes independent ones. Anywhere else it is read as `Or`.
    GivenApart,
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
    Modulo,
    Quotient,
    Colon,
    Power,
}

/// An operator before its operand.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Prefix {
    /// `!`
    Not,
    /// `-`
    Minus,
}

const COMPARISON: u8 = 4;

impl Infix {
    /// Every spelling. An operator prints as its first.
    pub const SYMBOLS: [(&'static str, Self); 20] = [
        ("|", Self::Or),
        ("||", Self::GivenApart),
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
        ("%%", Self::Modulo),
        ("%/%", Self::Quotient),
        (":", Self::Colon),
        ("^", Self::Power),
        ("**", Self::Power),
    ];

    /// How it prints.
    pub fn symbol(self) -> &'static str {
        Self::SYMBOLS.iter().find(|entry| entry.1 == self).map_or("|", |entry| entry.0)
    }

    /// The order of binding, loosest first.
    pub fn precedence(self) -> u8 {
        match self {
            Self::Or | Self::Given | Self::GivenApart => 1,
            Self::And => 2,
            Self::Plus | Self::Minus => 5,
            Self::Times | Self::Divide => 6,
            Self::In | Self::Modulo | Self::Quotient => 7,
            Self::Colon => 8,
            Self::Power => 10,
            _ => COMPARISON,
        }
    }

    /// Whether it is one of the six comparisons.
    pub fn is_comparison(self) -> bool {
        self.precedence() == COMPARISON
    }

    /// Whether it is `==` or `!=`, which factors allow too.
    pub fn tests_equality(self) -> bool {
        matches!(self, Self::Equal | Self::NotEqual)
    }

    /// Whether it makes a term by itself, as in `y ~ (x > 5)`. A bar there marks random effects.
    pub fn makes_condition(self) -> bool {
        self == Self::And || self.is_comparison()
    }

    /// Whether it makes random effects.
    pub fn is_given(self) -> bool {
        matches!(self, Self::Given | Self::GivenApart)
    }

    /// Whether a run of it applies from the left.
    pub fn chains(self) -> bool {
        self != Self::Power && !self.is_comparison() && !self.is_given()
    }

    /// Whether quoted text on its right, or else its left, is a value and not a column's name.
    pub fn takes_literally(self, text: &str, is_right: bool) -> bool {
        (is_right && self.tests_equality()) || (self.is_comparison() && crate::days(text).is_some())
    }
}

impl Prefix {
    /// On the same scale as [`Infix::precedence`].
    pub fn precedence(self) -> u8 {
        match self {
            Self::Not => 3,
            Self::Minus => 9,
        }
    }
}
