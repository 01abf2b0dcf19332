//! Tokens as expressions, with R's precedence.

use super::lexer::{self, Token};
use super::{Expr, Infix, Prefix};
use crate::{Error, Result};

/// Brackets, calls and signs may nest this deep. It keeps every recursion off the stack's end.
const DEEPEST: usize = 100;
const LONGEST: usize = 4 << 20;

/// The response, if there is one, and the terms.
pub(super) fn formula(text: &str) -> Result<(Option<Expr>, Expr)> {
    let mut parser = Parser::new(text)?;
    let one_sided = *parser.peek() == Token::Mark('~');
    let response = if one_sided { None } else { Some(parser.expression(0)?) };
    parser.expect(Token::Mark('~'), "`~` between the response and the terms")?;
    Ok((response, parser.finish()?))
}

pub(super) fn terms(text: &str) -> Result<Expr> {
    Parser::new(text)?.finish()
}

struct Parser<'a> {
    text: &'a str,
    tokens: Vec<(usize, Token<'a>)>,
    next: usize,
    depth: usize,
}

impl<'a> Parser<'a> {
    fn new(text: &'a str) -> Result<Self> {
        if text.len() > LONGEST {
            let advice = "build a formula of very many terms from a list, or write `.`";
            return Err(Error::TooLarge {
                what: "the formula's bytes number".into(),
                size: text.len() as u128,
                limit: LONGEST as u128,
                advice,
            });
        }
        Ok(Self { text, tokens: lexer::tokenise(text)?, next: 0, depth: 0 })
    }

    fn finish(mut self) -> Result<Expr> {
        let expr = self.expression(0)?;
        self.expect(Token::End, "an operator such as `+`, or the end")?;
        Ok(expr)
    }

    fn peek(&self) -> &Token<'a> {
        &self.tokens[self.next].1
    }

    fn eat(&mut self, token: Token<'_>) -> bool {
        let found = *self.peek() == token;
        self.next += usize::from(found);
        found
    }

    fn expect(&mut self, token: Token<'_>, wanted: &str) -> Result<()> {
        if self.eat(token) { Ok(()) } else { Err(self.error(format!("expected {wanted}"))) }
    }

    fn error(&self, reason: impl Into<String>) -> Error {
        lexer::syntax_error(self.text, self.tokens[self.next].0, reason)
    }

    /// Reads operators that bind at least as tightly as `loosest`.
    fn expression(&mut self, loosest: u8) -> Result<Expr> {
        self.depth += 1;
        if self.depth > DEEPEST {
            return Err(self.error(format!("it nests more than {DEEPEST} deep")));
        }
        let mut left = self.operand()?;
        let mut compared = false;
        while let Token::Operator(operator) = *self.peek()
            && operator.precedence() >= loosest
        {
            if compared && operator.is_comparison() {
                return Err(self.error("comparisons do not chain; join them with `&`"));
            }
            compared = operator.is_comparison();
            self.next += 1;
            let right =
                self.expression(operator.precedence() + u8::from(operator != Infix::Power))?;
            left = left.infix(operator, right);
        }
        self.depth -= 1;
        Ok(left)
    }

    fn operand(&mut self) -> Result<Expr> {
        let token = self.peek().clone();
        self.next += 1;
        match token {
            Token::Atom(atom) => Ok(atom),
            Token::Word(function) if self.eat(Token::Mark('(')) => self.call(function),
            Token::Word(word) => Ok(lexer::keyword(word).unwrap_or_else(|| Expr::column(word))),
            Token::Operator(Infix::Plus) => self.expression(Prefix::Minus.precedence()),
            Token::Operator(Infix::Minus) => self.prefixed(Prefix::Minus),
            Token::Mark('!') => self.prefixed(Prefix::Not),
            Token::Mark('(') => {
                let inner = self.expression(0)?;
                self.expect(Token::Mark(')'), "`)`")?;
                Ok(inner)
            }
            _ => {
                self.next -= 1;
                Err(self.error("expected a name, a number or `(`"))
            }
        }
    }

    fn prefixed(&mut self, operator: Prefix) -> Result<Expr> {
        Ok(Expr::prefix(operator, self.expression(operator.precedence())?))
    }

    fn call(&mut self, function: &str) -> Result<Expr> {
        let mut arguments = Vec::new();
        while !self.eat(Token::Mark(')')) {
            if !arguments.is_empty() {
                self.expect(Token::Mark(','), "`,` or `)`")?;
            }
            let name = match &self.tokens[self.next..] {
                [(_, Token::Word(name)), (_, Token::Mark('=')), ..] => Some(*name),
                _ => None,
            };
            self.next += if name.is_some() { 2 } else { 0 };
            arguments.push((name, self.expression(0)?));
        }
        Ok(Expr::call(function, arguments))
    }
}
