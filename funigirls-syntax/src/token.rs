//! Tokens, and how text becomes them.

use crate::{Infix, SyntaxError};

/// The least part of a formula.
#[derive(Clone, Debug, PartialEq)]
pub enum Token {
    /// A bare name, which may be a column, a function, an option or a keyword.
    Word(String),
    /// A name in backticks.
    Name(String),
    /// Quoted text.
    Text(String),
    /// A finite number, without a sign.
    Number(f64),
    /// An operator other than `!`.
    Operator(Infix),
    /// One of `~ ( ) , = !`.
    Mark(char),
    /// The `::` between a package and its function.
    Path,
    /// Rust code in braces.
    Splice,
    /// What follows the last token.
    End,
}

impl Token {
    /// The longest operator or mark that `text` starts with, and its length.
    pub fn punctuation(text: &str) -> Option<(Self, usize)> {
        let operators = Infix::SYMBOLS.map(|(symbol, operator)| (symbol, Self::Operator(operator)));
        let symbols = operators.into_iter().chain([("::", Self::Path)]);
        let longest = symbols.filter(|own| text.starts_with(own.0)).max_by_key(|own| own.0.len());
        let mark = text.chars().next().filter(|&first| "~(),=!".contains(first));
        longest
            .map(|(symbol, token)| (token, symbol.len()))
            .or(mark.map(|mark| (Self::Mark(mark), 1)))
    }
}

/// Whether a column of this name needs no backticks.
pub fn is_bare_name(name: &str) -> bool {
    !name.is_empty() && word_length(name) == name.len() && crate::Kind::keyword(name).is_none()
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

/// The tokens and their byte offsets, with one more offset for the end. An error is at an offset.
pub fn tokenise(text: &str) -> Result<(Vec<Token>, Vec<usize>), SyntaxError> {
    let (mut tokens, mut offsets, mut rest) = (Vec::new(), Vec::new(), text.trim_start());
    while let Some(first) = rest.chars().next() {
        let at = text.len() - rest.len();
        let (token, length) = next(rest, first).map_err(|reason| SyntaxError { at, reason })?;
        tokens.push(token);
        offsets.push(at);
        rest = rest[length..].trim_start();
    }
    offsets.push(text.len());
    Ok((tokens, offsets))
}

fn next(rest: &str, first: char) -> Result<(Token, usize), String> {
    match (first, word_length(rest)) {
        ('"' | '\'' | '`', _) => quoted(rest, first),
        _ if starts_number(rest) => number(rest),
        (_, 0) => Token::punctuation(rest).ok_or_else(|| match first {
            '$' => "write a column's name alone, without its table and `$`".into(),
            _ => format!("`{first}` has no meaning in a formula; put an unusual name in backticks"),
        }),
        (_, length) => Ok((Token::Word(rest[..length].into()), length)),
    }
}

fn number(rest: &str) -> Result<(Token, usize), String> {
    let continues = |&(at, c): &(usize, char)| {
        c.is_alphanumeric()
            || c == '.'
            || (matches!(c, '+' | '-') && rest[..at].ends_with(['e', 'E']))
    };
    let length = rest.char_indices().find(|c| !continues(c)).map_or(rest.len(), |(at, _)| at);
    let written = &rest[..length];
    // R marks an integer with a final L.
    match written.strip_suffix('L').unwrap_or(written).parse::<f64>() {
        Ok(number) if number.is_finite() => Ok((Token::Number(number), length)),
        _ => Err(format!(
            "`{written}` is not a number; put a name that starts with a digit in backticks"
        )),
    }
}

fn quoted(rest: &str, quote: char) -> Result<(Token, usize), String> {
    let mut content = String::new();
    let mut characters = rest.char_indices().skip(1);
    while let Some((at, c)) = characters.next() {
        match c {
            '\\' => content.extend(characters.next().map(|(_, escaped)| escaped)),
            '`' if quote == '`' => return Ok((Token::Name(content), at + 1)),
            _ if c == quote => return Ok((Token::Text(content), at + 1)),
            _ => content.push(c),
        }
    }
    Err(format!("this {quote} is never closed"))
}
