//! Expressions as text that parses back to them.

use std::fmt::{self, Display, Formatter};

use itertools::Itertools;

use super::{Call, Expr, Infix, Prefix};
use crate::data::Name;

impl Expr {
    /// The name that this variable gives to columns of a design: a column's own, unquoted.
    pub(crate) fn label(&self) -> Name {
        match self {
            Self::Column(name) if &**name != "mean" => name.clone(),
            _ if self.is_condition() => format!("({self})").into(),
            _ => self.to_string().into(),
        }
    }

    /// Writes this with brackets if it binds more loosely than `precedence`.
    fn write_operand(&self, f: &mut Formatter<'_>, precedence: u8) -> fmt::Result {
        let own = match self {
            Self::Chain(chain) if !chain.is_random() => chain.precedence(),
            Self::Prefix(operator, _) => operator.precedence(),
            _ => u8::MAX,
        };
        if own < precedence { write!(f, "({self})") } else { write!(f, "{self}") }
    }
}

fn write_quoted(f: &mut Formatter<'_>, text: &str, quote: char) -> fmt::Result {
    let escaped = text.replace('\\', "\\\\").replace(quote, &format!("\\{quote}"));
    write!(f, "{quote}{escaped}{quote}")
}

impl Display for Expr {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Column(name) if funigirls_syntax::is_bare_name(name) => f.write_str(name),
            Self::Column(name) => write_quoted(f, name, '`'),
            Self::Text(text) => write_quoted(f, text, '"'),
            Self::Number(number) if number.0 == 0.0 || (1e-5..1e15).contains(&number.0) => {
                write!(f, "{}", number.0)
            }
            Self::Number(number) => write!(f, "{:e}", number.0),
            Self::Bool(flag) => write!(f, "{flag}"),
            Self::Pi => f.write_str("pi"),
            Self::Infinity => f.write_str("Inf"),
            Self::Mean => f.write_str("mean"),
            Self::Dot => f.write_str("."),
            Self::Nothing => f.write_str("c()"),
            Self::Prefix(operator, operand) => {
                f.write_str(if *operator == Prefix::Not { "!" } else { "-" })?;
                operand.write_operand(f, operator.precedence())
            }
            Self::Chain(chain) if chain.is_random() => {
                write!(f, "({} {} {})", chain.first, chain.rest[0].0.symbol(), chain.rest[0].1)
            }
            Self::Chain(chain) => {
                chain.first.write_operand(f, chain.precedence() + 1)?;
                chain.rest.iter().try_for_each(|(operator, operand)| {
                    match operator {
                        Infix::Colon | Infix::Power => f.write_str(operator.symbol())?,
                        _ => write!(f, " {} ", operator.symbol())?,
                    }
                    operand.write_operand(f, chain.precedence() + 1)
                })
            }
            Self::Call(call) => write!(f, "{call}"),
        }
    }
}

impl Display for Call {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let arguments = self.arguments.iter().format_with(", ", |(name, value), emit| match name {
            Some(name) => emit(&format_args!("{name} = {value}")),
            None => emit(value),
        });
        write!(f, "{}({arguments})", self.function)
    }
}

#[cfg(feature = "serde")]
impl serde::Serialize for Expr {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

#[cfg(feature = "serde")]
impl<'de> serde::Deserialize<'de> for Expr {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        super::parser::terms(&String::deserialize(deserializer)?, super::parser::Author::Library)
            .map_err(serde::de::Error::custom)
    }
}
