//! Formula text as tokens.

use super::{Expr, Infix};
use crate::{Error, Result};

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Token<'a> {
    /// A bare name, which may be a column, a function, an option or a keyword.
    Word(&'a str),
    /// A number, quoted text or a name in backticks.
    Atom(Expr),
    Operator(Infix),
    /// One of `~ ( ) , = !`.
    Mark(char),
    End,
}

/// What a word means when it is not the name of a column.
pub(super) fn keyword(word: &str) -> Option<Expr> {
    match word {
        "mean" => Some(Expr::Mean),
        "." => Some(Expr::Dot),
        "true" | "TRUE" => Some(Expr::Bool(true)),
        "false" | "FALSE" => Some(Expr::Bool(false)),
        _ => None,
    }
}

pub(super) fn is_bare_name(name: &str) -> bool {
    !name.is_empty() && word_length(name) == name.len() && keyword(name).is_none()
}

fn starts_number(text: &str) -> bool {
    text.strip_prefix('.').unwrap_or(text).starts_with(|c: char| c.is_ascii_digit())
}

fn word_length(text: &str) -> usize {
    let starts = text.starts_with(|c| unicode_ident::is_xid_start(c) || c == '.' || c == '_');
    if !starts || starts_number(text) {
        return 0;
    }
    text.find(|c| !unicode_ident::is_xid_continue(c) && c != '.').unwrap_or(text.len())
}

pub(super) fn syntax_error(text: &str, offset: usize, reason: impl Into<String>) -> Error {
    Error::Syntax { position: text[..offset].chars().count() + 1, reason: reason.into() }
}

/// Each token with its byte offset. The last is [`Token::End`].
pub(super) fn tokenise(text: &str) -> Result<Vec<(usize, Token<'_>)>> {
    let mut tokens = Vec::new();
    let mut rest = text.trim_start();
    while let Some(first) = rest.chars().next() {
        let offset = text.len() - rest.len();
        let (token, length) =
            next(rest, first).map_err(|reason| syntax_error(text, offset, reason))?;
        tokens.push((offset, token));
        rest = rest[length..].trim_start();
    }
    tokens.push((text.len(), Token::End));
    Ok(tokens)
}

fn next(rest: &str, first: char) -> Result<(Token<'_>, usize), String> {
    let operators = Infix::SYMBOLS.iter().filter(|(symbol, _)| rest.starts_with(symbol));
    if let Some((symbol, operator)) = operators.max_by_key(|(symbol, _)| symbol.len()) {
        return Ok((Token::Operator(*operator), symbol.len()));
    }
    match (first, word_length(rest)) {
        ('~' | '(' | ')' | ',' | '=' | '!', _) => Ok((Token::Mark(first), 1)),
        ('"' | '\'' | '`', _) => quoted(rest, first),
        _ if starts_number(rest) => number(rest),
        (_, 0) => {
            Err(format!("`{first}` has no meaning in a formula; put an unusual name in backticks"))
        }
        (_, length) => Ok((Token::Word(&rest[..length]), length)),
    }
}

fn number(rest: &str) -> Result<(Token<'_>, usize), String> {
    let continues = |&(at, c): &(usize, char)| {
        c.is_alphanumeric()
            || c == '.'
            || (matches!(c, '+' | '-') && rest[..at].ends_with(['e', 'E']))
    };
    let length = rest.char_indices().find(|c| !continues(c)).map_or(rest.len(), |(at, _)| at);
    let written = &rest[..length];
    // R marks an integer with a final L.
    match written.strip_suffix('L').unwrap_or(written).parse::<f64>() {
        Ok(number) if number.is_finite() => Ok((Token::Atom(Expr::number(number)), length)),
        _ => Err(format!(
            "`{written}` is not a number; put a name that starts with a digit in backticks"
        )),
    }
}

fn quoted(rest: &str, quote: char) -> Result<(Token<'_>, usize), String> {
    let mut content = String::new();
    let mut characters = rest.char_indices().skip(1);
    while let Some((at, c)) = characters.next() {
        match c {
            '\\' => content.extend(characters.next().map(|(_, escaped)| escaped)),
            '`' if quote == '`' => return Ok((Token::Atom(Expr::column(&content)), at + 1)),
            _ if c == quote => return Ok((Token::Atom(Expr::text(&content)), at + 1)),
            _ => content.push(c),
        }
    }
    Err(format!("this {quote} is never closed"))
}
