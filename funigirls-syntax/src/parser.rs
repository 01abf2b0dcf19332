//! Tokens as a tree.

use std::ops::Range;

use crate::{Infix, Prefix, Token};

/// Brackets, calls and signs may nest this deep. It keeps every recursion off the stack's end.
pub const DEEPEST: usize = 100;

/// Why reading stopped.
#[derive(Debug)]
pub struct SyntaxError {
    /// The position of the token.
    pub at: usize,
    /// What was wrong there.
    pub reason: String,
}

type Result<T> = std::result::Result<T, SyntaxError>;

/// One side of a formula, or a part of one.
#[derive(Debug)]
pub struct Node {
    /// What it is.
    pub kind: Kind,
    /// The positions of its tokens.
    pub tokens: Range<usize>,
}

/// The forms of the language.
#[derive(Debug)]
pub enum Kind {
    /// A variable.
    Name(String),
    /// Quoted text, which is a variable unless it stands where a value belongs.
    Text(String),
    /// A number.
    Number(f64),
    /// `true` or `false`.
    Bool(bool),
    /// The intercept.
    Mean,
    /// All the other columns.
    Dot,
    /// The Rust code of the token at this position.
    Splice(usize),
    /// A sign or a negation.
    Prefix(Prefix, Box<Node>),
    /// One or more operators of one precedence. Being flat, a long sum needs no deep stack.
    Chain(Box<Node>, Vec<(Infix, Node)>),
    /// A function, the position of its name, and its arguments.
    Call(String, usize, Vec<Argument>),
}

impl Kind {
    pub(crate) fn keyword(word: &str) -> Option<Self> {
        match word {
            "mean" => Some(Self::Mean),
            "." => Some(Self::Dot),
            "true" | "TRUE" => Some(Self::Bool(true)),
            "false" | "FALSE" => Some(Self::Bool(false)),
            _ => None,
        }
    }
}

/// What a function is given.
#[derive(Debug)]
pub struct Argument {
    /// The word before `=`.
    pub name: Option<String>,
    /// The value.
    pub value: Node,
}

/// Reads formulas and expressions from tokens, one after another.
pub struct Parser<'a> {
    tokens: &'a [Token],
    next: usize,
    depth: usize,
    deepest: usize,
}

impl<'a> Parser<'a> {
    /// At the first token, with a limit on nesting such as [`DEEPEST`].
    pub fn new(tokens: &'a [Token], deepest: usize) -> Self {
        Self { tokens, next: 0, depth: 0, deepest }
    }

    /// The next token.
    pub fn peek(&self) -> &'a Token {
        self.tokens.get(self.next).unwrap_or(&Token::End)
    }

    /// Passes over the next token, if it is this mark.
    pub fn eat(&mut self, mark: char) -> bool {
        let found = *self.peek() == Token::Mark(mark);
        self.next += usize::from(found);
        found
    }

    /// There must be nothing more.
    pub fn finish(&self) -> Result<()> {
        match self.peek() {
            Token::End => Ok(()),
            _ => Err(self.error("expected an operator such as `+`, or the end")),
        }
    }

    /// The response, unless the formula has none, and the `~` after it. If that is absent, the
    /// error comes with what was read in its place.
    pub fn response(&mut self) -> std::result::Result<Option<Node>, (SyntaxError, Option<Node>)> {
        if self.eat('~') {
            return Ok(None);
        }
        let response = self.expression().map_err(|error| (error, None))?;
        if self.eat('~') {
            return Ok(Some(response));
        }
        let reason = "a formula needs `~` between the response and the terms, as in `y ~ mean + x`";
        Err((self.error(reason), Some(response)))
    }

    /// Terms, or a value that stands where terms may.
    pub fn terms(&mut self) -> Result<Node> {
        let mut node = self.expression()?;
        self.mark_random(&mut node);
        Ok(node)
    }

    /// Finds the bars that are in brackets of their own among terms.
    fn mark_random(&self, node: &mut Node) {
        let start = node
            .tokens
            .clone()
            .find(|&at| self.tokens[at] != Token::Operator(Infix::Plus))
            .unwrap_or(0);
        let Kind::Chain(first, rest) = &mut node.kind else { return };
        match &mut rest[..] {
            [(bar @ Infix::Or, group)]
                if self.tokens[start] == Token::Mark('(') && first.tokens.start > start =>
            {
                let is_double =
                    self.tokens[group.tokens.start - 1] == Token::Operator(Infix::GivenApart);
                *bar = if is_double { Infix::GivenApart } else { Infix::Given };
            }
            [(Infix::Or, _), ..] => self.mark_random(first),
            [
                (
                    Infix::Plus
                    | Infix::Minus
                    | Infix::Times
                    | Infix::Divide
                    | Infix::In
                    | Infix::Colon
                    | Infix::Power,
                    _,
                ),
                ..,
            ] => {
                self.mark_random(first);
                rest.iter_mut().for_each(|link| self.mark_random(&mut link.1))
            }
            _ => {}
        }
    }

    fn expression(&mut self) -> Result<Node> {
        self.binding(0)
    }

    fn error(&self, reason: impl Into<String>) -> SyntaxError {
        SyntaxError { at: self.next, reason: reason.into() }
    }

    /// Reads operators that bind at least as tightly as `loosest`.
    fn binding(&mut self, loosest: u8) -> Result<Node> {
        self.depth += 1;
        if self.depth > self.deepest {
            return Err(self.error(format!("the formula nests more than {} deep", self.deepest)));
        }
        let (start, kind) = (self.next, self.operand()?);
        let (mut left, mut previous) = (Node { kind, tokens: start..self.next }, None);
        while let Token::Operator(operator) = *self.peek()
            && operator.precedence() >= loosest
        {
            let operator = if operator == Infix::GivenApart { Infix::Or } else { operator };
            let continues = previous.replace(operator.precedence()) == Some(operator.precedence());
            if continues && operator.is_comparison() {
                return Err(self.error("comparisons do not chain; join them with `&`"));
            }
            self.next += 1;
            let right = self.binding(operator.precedence() + u8::from(operator != Infix::Power))?;
            let kind = match left.kind {
                Kind::Chain(first, mut rest) if continues => {
                    rest.push((operator, right));
                    Kind::Chain(first, rest)
                }
                _ => Kind::Chain(Box::new(left), vec![(operator, right)]),
            };
            left = Node { kind, tokens: start..self.next };
        }
        self.depth -= 1;
        Ok(left)
    }

    fn operand(&mut self) -> Result<Kind> {
        // Functions are all built in, so the package in `splines::ns` says nothing.
        if let [Token::Word(_), Token::Path, Token::Word(_), Token::Mark('('), ..] =
            self.tokens[self.next..]
        {
            self.next += 2;
        }
        let (at, token) = (self.next, self.peek());
        self.next += 1;
        Ok(match token {
            Token::Word(name) if self.eat('(') => Kind::Call(name.clone(), at, self.arguments()?),
            Token::Word(word) => Kind::keyword(word).unwrap_or_else(|| Kind::Name(word.clone())),
            Token::Name(name) => Kind::Name(name.clone()),
            Token::Text(text) => Kind::Text(text.clone()),
            Token::Number(number) => Kind::Number(*number),
            Token::Splice => Kind::Splice(at),
            Token::Operator(Infix::Plus) => self.binding(Prefix::Minus.precedence())?.kind,
            Token::Operator(Infix::Minus) => self.prefixed(Prefix::Minus)?,
            Token::Mark('!') => self.prefixed(Prefix::Not)?,
            Token::Mark('(') => {
                let inner = self.expression()?;
                self.eat(')').then_some(inner.kind).ok_or_else(|| self.error("expected `)`"))?
            }
            _ => return Err(SyntaxError { at, reason: "expected a name, a number or `(`".into() }),
        })
    }

    fn prefixed(&mut self, operator: Prefix) -> Result<Kind> {
        Ok(Kind::Prefix(operator, Box::new(self.binding(operator.precedence())?)))
    }

    fn arguments(&mut self) -> Result<Vec<Argument>> {
        let mut arguments = Vec::new();
        while !self.eat(')') {
            let name = match &self.tokens[self.next..] {
                [Token::Word(name), Token::Mark('='), ..] => Some(name.clone()),
                _ => None,
            };
            self.next += if name.is_some() { 2 } else { 0 };
            arguments.push(Argument { name, value: self.expression()? });
            if !self.eat(',') && *self.peek() != Token::Mark(')') {
                return Err(self.error("expected `,` or `)`"));
            }
        }
        Ok(arguments)
    }
}
