//! What can be checked without data, and what each variable's type must be.

use funigirls_syntax::{CONSTANTS, Demand, Function, Infix, Kind, Node, Place, Prefix, Role};
use proc_macro2::{Span, TokenStream, TokenTree};
use syn::{Ident, Result};

use crate::parse::{Formula, Source};

/// A name in a formula, at the mention that asks most of it.
pub struct Variable {
    pub name: String,
    pub span: Span,
    /// The user's own identifiers. There are none if the name was in quotes.
    pub path: Vec<Ident>,
    pub demand: Demand,
}

/// Everything that a formula reads. Each name is here once, so that one mistake gives one error.
pub struct Uses<'a> {
    source: &'a Source,
    pub variables: Vec<Variable>,
    /// The names that are compared with a path such as `Fuel::Diesel`, each with that.
    pub levels: Vec<(String, TokenStream)>,
    pub dot: Option<Span>,
    pub names_mean: bool,
    /// Whether the present node is inside a function of an angle.
    in_angle: bool,
}

pub fn formula<'a>(source: &'a Source, formula: &Formula) -> Result<Uses<'a>> {
    let mut uses = Uses::new(source);
    match &formula.response {
        Some(node @ Node { kind: Kind::Call(..), .. }) => {
            uses.call(node, Place::Response, Demand::Any)?
        }
        Some(node) => uses.value(node, Demand::Any)?,
        None => {}
    }
    match &formula.terms.kind {
        Kind::Chain(terms, absorbed) if matches!(absorbed[..], [(Infix::Or, _)]) => {
            uses.terms(terms)?;
            uses.terms(&absorbed[0].1)?
        }
        _ => uses.terms(&formula.terms)?,
    }
    Ok(uses)
}

/// A term on its own may later be read as terms or as a response.
pub fn term<'a>(source: &'a Source, node: &Node) -> Result<Uses<'a>> {
    let (mut as_terms, mut as_value) = (Uses::new(source), Uses::new(source));
    match as_terms.terms(node) {
        Ok(()) => Ok(as_terms),
        Err(error) if matches!(node.kind, Kind::Call(..)) => {
            as_value.call(node, Place::Response, Demand::Any).map(|()| as_value).map_err(|_| error)
        }
        Err(error) => Err(error),
    }
}

impl<'a> Uses<'a> {
    fn new(source: &'a Source) -> Self {
        Self {
            source,
            variables: Vec::new(),
            levels: Vec::new(),
            dot: None,
            names_mean: false,
            in_angle: false,
        }
    }

    fn refuse(&self, node: &Node, message: impl std::fmt::Display) -> Result<()> {
        Err(self.source.error(node.tokens.clone(), message))
    }

    fn text(&self, node: &Node) -> String {
        self.source.origin(node.tokens.clone()).to_string()
    }

    fn add(&mut self, name: &str, node: &Node, demand: Demand) {
        let atom = self.source.atom(node);
        let span = atom.first().map_or(Span::call_site(), TokenTree::span);
        let ident = |tree| if let TokenTree::Ident(ident) = tree { Some(ident) } else { None };
        let path = atom.into_iter().filter_map(ident).collect();
        let variable = Variable { name: name.into(), span, path, demand };
        match self.variables.iter_mut().find(|known| known.name == name) {
            Some(known) if known.demand < demand => *known = variable,
            Some(_) => {}
            None => self.variables.push(variable),
        }
    }

    fn terms(&mut self, node: &Node) -> Result<()> {
        let joins_terms = |link: &(Infix, Node)| {
            use Infix::{Colon, Divide, In, Minus, Plus, Times};
            matches!(link.0, Plus | Minus | Times | Divide | In | Colon)
        };
        match &node.kind {
            Kind::Splice(_) if self.source.path(node).is_some() => self.refuse(node, "a path is a value, and not a term; compare a variable with it, or put a term in braces")?,
Kind::Splice(_) | Kind::Number(0.0 | 1.0) => {}
            Kind::Mean => self.names_mean = true,
            Kind::Dot => self.dot = self.source.atom(node).first().map(TokenTree::span),
            Kind::Name(_) | Kind::Text(_) | Kind::Prefix(Prefix::Not, _) => {
                self.value(node, Demand::Any)?
            }
            Kind::Call(..) => self.call(node, Place::Term, Demand::Any)?,
            Kind::Prefix(Prefix::Minus, operand) => self.terms(operand)?,
            Kind::Chain(base, rest) if rest[0].0 == Infix::Power => {
                self.power(node, base, &rest[0].1)?
            }
            Kind::Chain(_, rest) if rest[0].0.makes_condition() || is_membership(&rest[0]) => {
                self.value(node, Demand::Any)?
            }
            Kind::Chain(first, rest) if rest.iter().all(joins_terms) => {
                self.terms(first)?;
                rest.iter().try_for_each(|(_, operand)| self.terms(operand))?
            }
            Kind::Chain(first, rest) if rest[0].0.is_given() => {
                self.terms(first)?;
                self.terms(&rest[0].1)?
            }
            _ => self.refuse(
                node,
                format!("`{}` is not a term; arithmetic and `|` go inside `I( )`", self.text(node)),
            )?,
        }
        Ok(())
    }

    fn power(&mut self, whole: &Node, base: &Node, exponent: &Node) -> Result<()> {
        if matches!(base.kind, Kind::Name(_) | Kind::Text(_) | Kind::Call(..)) {
            let (base, exponent) = (self.text(base), self.text(exponent));
            let message = format!(
                "in a formula `^` crosses terms, and does not raise `{base}` to a power; write \
                 `I({base}^{exponent})`, or `poly({base}, {exponent})` for a polynomial"
            );
            return self.refuse(whole, message);
        }
        match exponent.kind {
            Kind::Number(order) if order >= 1.0 && order.fract() == 0.0 => self.terms(base),
            Kind::Splice(_) => self.terms(base),
            _ => {
                self.refuse(exponent, "the order of interactions must be a whole number, 1 or more")
            }
        }
    }

    fn value(&mut self, node: &Node, demand: Demand) -> Result<()> {
        match &node.kind {
            Kind::Name(name) if self.in_angle && name == "pi" => {}
            Kind::Name(name) | Kind::Text(name) => self.add(name, node, demand),
            Kind::Number(_) | Kind::Bool(_) | Kind::Splice(_) => {}
            Kind::Mean => self.refuse(
                node,
                "`mean` is the intercept; for a variable of that name, write \"mean\" in quotes",
            )?,
            Kind::Dot => self.refuse(node, "`.` stands for terms, and has no value here")?,
            Kind::Prefix(_, operand) => self.value(operand, Demand::Operand)?,
            Kind::Chain(first, rest) => self.arithmetic(node, first, rest)?,
            Kind::Call(..) => self.call(node, Place::Anywhere, demand)?,
        }
        Ok(())
    }

    fn arithmetic(&mut self, whole: &Node, first: &Node, rest: &[(Infix, Node)]) -> Result<()> {
        let operator = rest[0].0;
        if operator == Infix::Colon {
            let message = "`:` combines terms, and has no value here; write `*` for a product";
            return self.refuse(whole, message);
        }
        let right = &rest[0].1;
        let listed = if let Kind::Call(_, _, items) = &right.kind {
            Vec::from_iter(items.iter().map(|own| &own.value))
        } else {
            Vec::new()
        };
        let pairs =
            [(first, right), (right, first)].into_iter().filter(|_| operator.tests_equality());
        for (variable, level) in pairs
            .chain(listed.into_iter().filter(|_| operator == Infix::In).map(|own| (first, own)))
        {
            if let (Kind::Name(name), Some(path)) = (&variable.kind, self.source.path(level)) {
                self.levels.push((name.clone(), path));
            }
        }
        let is_literal = |node: &Node, is_right| matches!(&node.kind, Kind::Text(text) if operator.takes_literally(text, is_right));
        let takes_factors = operator.tests_equality()
            || operator == Infix::In
            || is_literal(first, false)
            || is_literal(&rest[0].1, true);
        let demand = if takes_factors { Demand::Any } else { Demand::Operand };
        if !is_literal(first, false) {
            self.value(first, demand)?;
        }
        for (operator, node) in rest.iter().filter(|link| !is_literal(&link.1, true)) {
            if *operator == Infix::In { self.constant(node) } else { self.value(node, demand) }?;
        }
        Ok(())
    }

    fn call(&mut self, node: &Node, place: Place, outer: Demand) -> Result<()> {
        let Kind::Call(name, at, arguments) = &node.kind else { return Ok(()) };
        let function = Function::named(name).ok_or_else(|| {
            let advice = match Function::nearest(name) {
                Some(nearest) => format!("did you mean `{nearest}`?"),
                None => {
                    format!("use one of {}, or a closure through `Term::from_fn`", Function::list())
                }
            };
            self.source.error(*at..at + 1, format!("a formula has no function `{name}`; {advice}"))
        })?;
        match function.place {
            Place::Term if place != Place::Term => {
                self.refuse(node, format!("`{name}` can only be a term on the right of `~`"))?
            }
            Place::Response if place != Place::Response => self.refuse(
                node,
                format!("`{name}` can only be the whole response, on the left of `~`"),
            )?,
            _ if function.gives_factor && outer != Demand::Any => {
                self.refuse(node, "a numeric value is needed here, but this is a factor")?
            }
            _ => {}
        }
        let names = Vec::from_iter(arguments.iter().map(|argument| argument.name.as_deref()));
        let slots = function.bind(&names).map_err(|(stray, reason)| {
            let value = arguments[stray].value.tokens.clone();
            let tokens =
                if names[stray].is_some() { value.start - 2..value.start - 1 } else { value };
            self.source.error(tokens, format!("`{name}` {reason}"))
        })?;
        if let Some(parameter) = function.lacks(&slots) {
            return self.refuse(node, format!("`{name}` lacks its argument `{parameter}`"));
        }
        let was_in_angle = self.in_angle;
        self.in_angle |= function.takes_angle;
        for (value, slot) in arguments.iter().map(|argument| &argument.value).zip(slots) {
            match function.parameters[slot].1 {
                Role::Variable(own) | Role::Extra(own) | Role::Many(own) | Role::More(own) => {
                    self.value(value, own)?
                }
                Role::Passed => self.value(value, outer)?,
                Role::Literal if matches!(value.kind, Kind::Text(_)) => {}
                Role::Literal => self.value(value, Demand::Any)?,
                Role::Setting => self.constant(value)?,
            }
        }
        self.in_angle = was_in_angle;
        Ok(())
    }

    fn constant(&self, node: &Node) -> Result<()> {
        match &node.kind {
            Kind::Number(_) | Kind::Text(_) | Kind::Bool(_) | Kind::Splice(_) => Ok(()),
            Kind::Name(name) if CONSTANTS.contains(&name.as_str()) => Ok(()),
            Kind::Prefix(Prefix::Minus, operand) => self.constant(operand),
            Kind::Chain(first, rest) => rest
                .iter()
                .map(|link| &link.1)
                .chain([&**first])
                .try_for_each(|own| self.constant(own)),
            Kind::Call(list, _, items) if list == "c" => {
                items.iter().try_for_each(|item| self.constant(&item.value))
            }
            _ => {
                let value = self.text(node);
                let advice =
                    format!("write `{{{value}}}` for a Rust value, or \"{value}\" for text");
                self.refuse(node, format!("an option needs a constant; {advice}"))
            }
        }
    }
}

/// `%in% c(…)`, which tests values where `%in%` otherwise nests terms.
fn is_membership((operator, right): &(Infix, Node)) -> bool {
    *operator == Infix::In && matches!(&right.kind, Kind::Call(list, ..) if list == "c")
}
