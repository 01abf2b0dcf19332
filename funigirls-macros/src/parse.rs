//! Rust tokens as the grammar's, and so as trees.

use std::ops::Range;

use funigirls_syntax::{DEEPEST, Kind, Node, Parser, SyntaxError, Token};
use proc_macro2::{Delimiter, Span, TokenStream, TokenTree};
use quote::ToTokens;
use syn::ext::IdentExt;
use syn::parse::ParseStream;
use syn::{Error, Ident, Lit, Result, Token, Type};

/// What the names in a formula refer to.
pub enum Names {
    Fields(Box<Type>),
    Columns,
    Locals,
}

pub struct Formula {
    pub response: Option<Node>,
    pub terms: Node,
}

/// Reads a leading `RowType:`. A lone lower-case name before a colon is a variable.
pub fn names(input: ParseStream) -> Result<Names> {
    let ahead = input.fork();
    let is_variable = input.peek2(Token![:])
        && !input.peek2(Token![::])
        && input
            .cursor()
            .ident()
            .is_some_and(|(name, _)| !name.to_string().starts_with(char::is_uppercase));
    let is_type = input.peek(Ident::peek_any) || input.peek(Token![::]) || input.peek(Token![<]);
    if is_variable || !is_type || Type::without_plus(&ahead).is_err() || !ahead.peek(Token![:]) {
        return Ok(Names::Columns);
    }
    let row = Type::without_plus(input)?;
    input.parse::<Token![:]>()?;
    Ok(Names::Fields(Box::new(row)))
}

/// A macro's input, as tokens of the grammar.
#[derive(Default)]
pub struct Source {
    tokens: Vec<Token>,
    /// The user's own tokens behind each. An opening bracket has its whole group.
    origins: Vec<TokenStream>,
    /// The places of the splices that were written as paths, such as `Fuel::Diesel`.
    paths: Vec<usize>,
}

impl Source {
    /// Takes all that is left of `input`.
    pub fn read(input: ParseStream) -> Result<Self> {
        let mut source = Self::default();
        source.extend(input.parse()?).map(|()| source)
    }

    fn push(&mut self, token: Token, origin: &[TokenTree]) {
        self.tokens.push(token);
        self.origins.push(origin.iter().cloned().collect());
    }

    fn extend(&mut self, stream: TokenStream) -> Result<()> {
        let trees = flatten(stream);
        let mut rest = &trees[..];
        while let Some(first) = rest.first() {
            let (token, length) = match first {
                TokenTree::Group(group) if group.delimiter() == Delimiter::Parenthesis => {
                    self.push(Token::Mark('('), &rest[..1]);
                    self.extend(group.stream())?;
                    let mut close = proc_macro2::Punct::new('.', proc_macro2::Spacing::Alone);
                    close.set_span(group.span_close());
                    self.push(Token::Mark(')'), &[close.into()]);
                    rest = &rest[1..];
                    continue;
                }
                TokenTree::Group(group) if group.delimiter() == Delimiter::Brace => {
                    let code = syn::parse2::<syn::Expr>(group.stream())?.into_token_stream();
                    self.push(Token::Splice, &Vec::from_iter(code));
                    rest = &rest[1..];
                    continue;
                }
                TokenTree::Literal(value) => (literal(Lit::new(value.clone()))?, 1),
                TokenTree::Ident(_) if path_length(rest) > 1 => {
                    self.paths.push(self.tokens.len());
                    (Token::Splice, path_length(rest))
                }
                TokenTree::Ident(_) => word(rest),
                _ => punctuation(rest)
                    .ok_or_else(|| Error::new(first.span(), "this has no meaning in a formula"))?,
            };
            self.push(token, &rest[..length]);
            rest = &rest[length..];
        }
        Ok(())
    }

    /// The path that a node is, if it is one.
    pub fn path(&self, node: &Node) -> Option<TokenStream> {
        let Kind::Splice(at) = node.kind else { return None };
        self.paths.contains(&at).then(|| self.origins[at].clone())
    }

    /// The user's own tokens, for errors to point at.
    pub fn origin(&self, Range { mut start, end }: Range<usize>) -> TokenStream {
        let mut origin = TokenStream::new();
        while start < end {
            origin.extend(self.origins[start].clone());
            let mut depth = 0;
            let closes = |token: &Token| {
                depth +=
                    i32::from(*token == Token::Mark('(')) - i32::from(*token == Token::Mark(')'));
                depth <= 0
            };
            start += 1 + self.tokens[start..end].iter().position(closes).unwrap_or(end);
        }
        origin
    }

    /// The tokens of a name, a text or a dot, inside any brackets.
    pub fn atom(&self, node: &Node) -> Vec<TokenTree> {
        let is_atom = |&at: &usize| matches!(self.tokens[at], Token::Word(_) | Token::Text(_));
        node.tokens
            .clone()
            .find(is_atom)
            .map_or(Vec::new(), |at| Vec::from_iter(self.origins[at].clone()))
    }

    pub fn error(&self, tokens: Range<usize>, message: impl std::fmt::Display) -> Error {
        Error::new_spanned(self.origin(tokens), message)
    }

    fn located(&self, SyntaxError { at, reason }: SyntaxError) -> Error {
        match self.origins.get(at) {
            Some(origin) => Error::new_spanned(origin, reason),
            None => Error::new(Span::call_site(), reason),
        }
    }

    /// Reads `one` thing, and the end.
    fn only<T>(&self, one: impl FnOnce(&mut Parser) -> Result<T>) -> Result<T> {
        let mut parser = Parser::new(&self.tokens, DEEPEST);
        let value = one(&mut parser)?;
        parser.eat(',');
        parser.finish().map(|()| value).map_err(|error| self.located(error))
    }

    fn next_formula(&self, parser: &mut Parser) -> Result<Formula> {
        let response = parser.response().map_err(|(error, read)| match (read, parser.peek()) {
            (Some(read), Token::End | Token::Mark(',')) => self.error(read.tokens, error.reason),
            _ => self.located(error),
        })?;
        Ok(Formula { response, terms: parser.terms().map_err(|error| self.located(error))? })
    }

    pub fn term(&self) -> Result<Node> {
        self.only(|parser| parser.terms().map_err(|error| self.located(error)))
    }

    pub fn formula(&self) -> Result<Formula> {
        self.only(|parser| self.next_formula(parser))
    }

    pub fn formulas(&self) -> Result<Vec<Formula>> {
        self.only(|parser| {
            let mut list = Vec::new();
            while (list.is_empty() || parser.eat(',')) && *parser.peek() != Token::End {
                list.push(self.next_formula(parser)?);
            }
            Ok(list)
        })
    }
}

/// Opens the invisible groups that another macro's fragments come in.
fn flatten(stream: TokenStream) -> Vec<TokenTree> {
    let open = |tree| match tree {
        TokenTree::Group(group) if group.delimiter() == Delimiter::None => flatten(group.stream()),
        tree => vec![tree],
    };
    stream.into_iter().flat_map(open).collect()
}

/// How many trees make the path to a value that these start with. That of a function does not count.
fn path_length(trees: &[TokenTree]) -> usize {
    let is_colon = |tree: &TokenTree| matches!(tree, TokenTree::Punct(own) if own.as_char() == ':');
    let continues = |next: &&[TokenTree]| matches!(next, [a, b, TokenTree::Ident(_)] if is_colon(a) && is_colon(b));
    let length = 1 + 3 * trees[1..].chunks(3).take_while(continues).count();
    if matches!(trees.get(length), Some(TokenTree::Group(_))) { 1 } else { length }
}

/// A name, with the dots and names that follow it.
fn word(trees: &[TokenTree]) -> (Token, usize) {
    let continues = |pair: &&[TokenTree]| matches!(pair, [TokenTree::Punct(dot), TokenTree::Ident(_)] if dot.as_char() == '.');
    let length = 1 + 2 * trees[1..].chunks(2).take_while(continues).count();
    let part = |tree: &TokenTree| match tree {
        TokenTree::Ident(name) => name.unraw().to_string(),
        dot => dot.to_string(),
    };
    (Token::Word(trees[..length].iter().map(part).collect()), length)
}

fn punctuation(trees: &[TokenTree]) -> Option<(Token, usize)> {
    let is_plain = |tree: &&TokenTree| !matches!(tree, TokenTree::Group(_));
    let parts = Vec::from_iter(trees.iter().take(3).take_while(is_plain).map(ToString::to_string));
    if parts.first()? == "." {
        return Some((Token::Word(".".into()), 1));
    }
    let (token, bytes) = Token::punctuation(&parts.concat())?;
    Some((token, (1..=parts.len()).find(|&count| parts[..count].concat().len() == bytes)?))
}

fn literal(literal: Lit) -> Result<Token> {
    let number: f64 = match &literal {
        Lit::Str(text) => return Ok(Token::Text(text.value())),
        Lit::Char(letter) => return Ok(Token::Text(letter.value().into())),
        Lit::Int(number) if matches!(number.suffix(), "" | "L") => number.base10_parse()?,
        Lit::Float(number) if number.suffix().is_empty() => number.base10_parse()?,
        _ => {
            let message = "this is not a number; put an unusual name in quotes";
            return Err(Error::new(literal.span(), message));
        }
    };
    let too_large = || Error::new(literal.span(), "this number is too large");
    number.is_finite().then_some(Token::Number(number)).ok_or_else(too_large)
}
