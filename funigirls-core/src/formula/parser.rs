//! Text as expressions, by the grammar that the macros use too.

use funigirls_syntax::{DEEPEST, Kind, Node, Parser, SyntaxError, tokenise};

use super::Expr;
use crate::runtime::items::Items;
use crate::{Error, Result};

const LONGEST: usize = 4 << 20;

/// Who wrote a text.
#[derive(Clone, Copy)]
pub(crate) enum Author {
    User,
    /// Writing a formula out puts its terms in sums and products, a few levels deeper.
    Library,
}

/// The response, if there is one, and the terms.
pub(super) fn formula(text: &str, author: Author) -> Result<(Option<Expr>, Expr)> {
    parse(text, author, |parser| {
        let response = parser.response().map_err(|failure| failure.0)?;
        Ok((response.map(Expr::of_node), Expr::of_node(parser.terms()?)))
    })
}

pub(super) fn terms(text: &str, author: Author) -> Result<Expr> {
    parse(text, author, |parser| parser.terms().map(Expr::of_node))
}

fn parse<T>(
    text: &str,
    author: Author,
    read: impl FnOnce(&mut Parser) -> Result<T, SyntaxError>,
) -> Result<T> {
    let (longest, deepest) = match author {
        Author::User => (LONGEST, DEEPEST),
        Author::Library => (16 * LONGEST, DEEPEST + 10),
    };
    if text.len() > longest {
        return Err(Error::TooLarge {
            what: "the formula's bytes number".into(),
            size: text.len() as u128,
            limit: longest as u128,
            advice: "build a formula of very many terms from a list, or write `.`",
        });
    }
    let error_at = |offset: usize, reason| Error::Syntax {
        position: text[..offset].chars().count() + 1,
        reason,
    };
    let (tokens, offsets) = tokenise(text).map_err(|error| error_at(error.at, error.reason))?;
    let mut parser = Parser::new(&tokens, deepest);
    read(&mut parser)
        .and_then(|value| parser.finish().map(|()| value))
        .map_err(|error| error_at(offsets[error.at], error.reason))
}

impl Expr {
    /// The calls that a macro would emit for this node.
    fn of_node(node: Node) -> Self {
        match node.kind {
            Kind::Name(name) => Self::column(&name),
            Kind::Text(text) => Self::text(&text),
            Kind::Number(number) => Self::number(number),
            Kind::Bool(flag) => Self::Bool(flag),
            Kind::Mean => Self::Mean,
            Kind::Dot => Self::Dot,
            Kind::Splice(_) => Self::Nothing,
            Kind::Prefix(operator, operand) => Self::prefix(operator, Self::of_node(*operand)),
            Kind::Chain(first, rest) => Self::of_node(*first)
                .chain(rest.into_iter().map(|link| (link.0, Self::of_node(link.1))).collected()),
            Kind::Call(function, _, arguments) => {
                let (names, values): (Vec<_>, Vec<_>) = arguments
                    .into_iter()
                    .map(|own| (own.name, Self::of_node(own.value)))
                    .unzipped();
                Self::call(&function, names.iter().map(Option::as_deref).zip(values).collected())
            }
        }
    }
}
