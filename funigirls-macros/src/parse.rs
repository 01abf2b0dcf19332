//! Tokens as a syntax tree, with R's precedence.

use proc_macro2::{Span, TokenStream};
use quote::ToTokens;
use syn::ext::IdentExt;
use syn::parse::ParseStream;
use syn::{Error, Ident, Lit, Result, Token, Type, token};

const DEEPEST: usize = 100;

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

pub struct Node {
    pub kind: Kind,
    /// The user's own tokens, for errors to point at.
    pub tokens: TokenStream,
}

pub enum Kind {
    /// A name, with a part for each side of any dots.
    Name(Vec<Ident>),
    Text(syn::LitStr),
    Number(f64),
    Bool(bool),
    Mean,
    Dot,
    Splice(TokenStream),
    Not(Box<Node>),
    Negate(Box<Node>),
    Chain(Box<Node>, Vec<(Operator, Node)>),
    Call(Ident, Vec<Argument>),
}

pub struct Argument {
    pub name: Option<Vec<Ident>>,
    pub value: Node,
}

#[derive(Clone, Copy)]
pub struct Operator {
    pub symbol: &'static str,
    /// The variant of the core's `Infix`.
    pub variant: &'static str,
    precedence: u8,
}

const NOT: u8 = 3;
const COMPARISON: u8 = 4;
const SIGN: u8 = 9;
const POWER: u8 = 10;

/// A longer symbol comes before any that it starts with.
const OPERATORS: [(&str, &str, u8); 17] = [
    ("||", "Or", 1),
    ("|", "Or", 1),
    ("&&", "And", 2),
    ("&", "And", 2),
    ("<=", "LessOrEqual", COMPARISON),
    ("<", "Less", COMPARISON),
    (">=", "GreaterOrEqual", COMPARISON),
    (">", "Greater", COMPARISON),
    ("==", "Equal", COMPARISON),
    ("!=", "NotEqual", COMPARISON),
    ("+", "Plus", 5),
    ("-", "Minus", 5),
    ("*", "Times", 6),
    ("/", "Divide", 6),
    ("%in%", "In", 7),
    (":", "Colon", 8),
    ("^", "Power", POWER),
];

impl Operator {
    pub fn is_logical(self) -> bool {
        self.precedence <= COMPARISON
    }

    pub fn tests_equality(self) -> bool {
        matches!(self.symbol, "==" | "!=")
    }

    /// The operator that comes next, and how many tokens it takes.
    fn peek(input: ParseStream) -> Option<(Self, usize)> {
        let mut cursor = input.cursor();
        let mut ahead = Vec::new();
        while let Some((token, rest)) = cursor.token_tree().filter(|_| ahead.len() < 3) {
            let is_group = matches!(token, proc_macro2::TokenTree::Group(_));
            ahead.push(if is_group { "()".to_owned() } else { token.to_string() });
            cursor = rest;
        }
        OPERATORS.iter().find_map(|&(symbol, variant, precedence)| {
            let length = (1..=ahead.len()).find(|&length| ahead[..length].concat() == symbol)?;
            Some((Self { symbol, variant, precedence }, length))
        })
    }
}

pub fn dotted(parts: &[Ident]) -> String {
    parts.iter().map(|part| part.unraw().to_string()).collect::<Vec<_>>().join(".")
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

/// Reads something that must be all that is left.
pub fn last<T>(input: ParseStream, read: fn(ParseStream) -> Result<T>) -> Result<T> {
    let value = read(input)?;
    input.parse::<Option<Token![,]>>()?;
    if input.is_empty() {
        Ok(value)
    } else {
        Err(input.error("expected an operator such as `+`, or the end"))
    }
}

pub fn formula(input: ParseStream) -> Result<Formula> {
    let response = if input.peek(Token![~]) { None } else { Some(expression(input)?) };
    if input.parse::<Option<Token![~]>>()?.is_none() {
        let message =
            "a formula needs `~` between the response and the terms, as in `y ~ mean + x`";
        let ended = input.is_empty() || input.peek(Token![,]);
        return Err(match response {
            Some(response) if ended => Error::new_spanned(response.tokens, message),
            _ => input.error(message),
        });
    }
    Ok(Formula { response, terms: expression(input)? })
}

pub fn expression(input: ParseStream) -> Result<Node> {
    binding(input, 0, 0)
}

/// Reads operators that bind at least as tightly as `loosest`.
fn binding(input: ParseStream, loosest: u8, depth: usize) -> Result<Node> {
    if depth >= DEEPEST {
        return Err(input.error(format!("the formula nests more than {DEEPEST} deep")));
    }
    let mut left = operand(input, depth + 1)?;
    let mut previous = None;
    while let Some((operator, length)) = Operator::peek(input)
        && operator.precedence >= loosest
    {
        let continues = previous.replace(operator.precedence) == Some(operator.precedence);
        if continues && operator.precedence == COMPARISON {
            return Err(input.error("comparisons do not chain; join them with `&`"));
        }
        let mut tokens = left.tokens.clone();
        for _ in 0..length {
            tokens.extend([input.parse::<proc_macro2::TokenTree>()?]);
        }
        let right = binding(
            input,
            operator.precedence + u8::from(operator.precedence != POWER),
            depth + 1,
        )?;
        tokens.extend(right.tokens.clone());
        let kind = match left.kind {
            Kind::Chain(first, mut rest) if continues => {
                rest.push((operator, right));
                Kind::Chain(first, rest)
            }
            _ => Kind::Chain(Box::new(left), vec![(operator, right)]),
        };
        left = Node { kind, tokens };
    }
    Ok(left)
}

fn operand(input: ParseStream, depth: usize) -> Result<Node> {
    let mut cursor = input.cursor();
    let kind = operand_kind(input, depth)?;
    let mut tokens = TokenStream::new();
    while let Some((token, rest)) = cursor.token_tree().filter(|_| cursor < input.cursor()) {
        token.to_tokens(&mut tokens);
        cursor = rest;
    }
    Ok(Node { kind, tokens })
}

fn operand_kind(input: ParseStream, depth: usize) -> Result<Kind> {
    let inner;
    if input.parse::<Option<Token![-]>>()?.is_some() {
        Ok(Kind::Negate(Box::new(binding(input, SIGN, depth)?)))
    } else if input.parse::<Option<Token![+]>>()?.is_some() {
        Ok(binding(input, SIGN, depth)?.kind)
    } else if input.parse::<Option<Token![!]>>()?.is_some() {
        Ok(Kind::Not(Box::new(binding(input, NOT, depth)?)))
    } else if input.parse::<Option<Token![.]>>()?.is_some() {
        Ok(Kind::Dot)
    } else if input.peek(token::Paren) {
        syn::parenthesized!(inner in input);
        let node = binding(&inner, 0, depth)?;
        last(&inner, |_| Ok(()))?;
        Ok(node.kind)
    } else if input.peek(token::Brace) {
        syn::braced!(inner in input);
        Ok(Kind::Splice(inner.parse::<syn::Expr>()?.into_token_stream()))
    } else if input.peek(Lit) {
        literal(input.parse()?)
    } else if input.peek(Ident::peek_any) {
        word(input, depth)
    } else {
        Err(input.error("expected a name, a number or `(`"))
    }
}

fn literal(literal: Lit) -> Result<Kind> {
    match literal {
        Lit::Str(text) => Ok(Kind::Text(text)),
        Lit::Char(letter) => {
            Ok(Kind::Text(syn::LitStr::new(&letter.value().to_string(), letter.span())))
        }
        Lit::Bool(flag) => Ok(Kind::Bool(flag.value)),
        Lit::Int(number) if matches!(number.suffix(), "" | "L") => {
            finite(number.base10_parse()?, number.span())
        }
        Lit::Float(number) if number.suffix().is_empty() => {
            finite(number.base10_parse()?, number.span())
        }
        other => {
            Err(Error::new(other.span(), "this is not a number; put an unusual name in quotes"))
        }
    }
}

fn finite(number: f64, span: Span) -> Result<Kind> {
    if number.is_finite() {
        Ok(Kind::Number(number))
    } else {
        Err(Error::new(span, "this number is too large"))
    }
}

fn path(input: ParseStream) -> Result<Vec<Ident>> {
    let mut parts = vec![Ident::parse_any(input)?];
    while input.peek(Token![.]) && input.peek2(Ident::peek_any) {
        input.parse::<Token![.]>()?;
        parts.push(Ident::parse_any(input)?);
    }
    Ok(parts)
}

fn word(input: ParseStream, depth: usize) -> Result<Kind> {
    let parts = path(input)?;
    let name = dotted(&parts);
    if input.peek(token::Paren) {
        let function = match &*name {
            "as.factor" => Ident::new("factor", parts[0].span()),
            _ => Ident::new(&name.replace('.', "_"), parts[0].span()),
        };
        return Ok(Kind::Call(function, arguments(input, depth)?));
    }
    Ok(match &*name {
        "mean" => Kind::Mean,
        "TRUE" | "FALSE" => Kind::Bool(name == "TRUE"),
        _ => Kind::Name(parts),
    })
}

fn arguments(outer: ParseStream, depth: usize) -> Result<Vec<Argument>> {
    let input;
    syn::parenthesized!(input in outer);
    let mut arguments = Vec::new();
    while !input.is_empty() {
        let ahead = input.fork();
        let mut name = None;
        if path(&ahead).is_ok() && ahead.peek(Token![=]) && !ahead.peek(Token![==]) {
            name = Some(path(&input)?);
            input.parse::<Token![=]>()?;
        }
        arguments.push(Argument { name, value: binding(&input, 0, depth)? });
        if !input.is_empty() {
            input.parse::<Token![,]>()?;
        }
    }
    Ok(arguments)
}
