//! The term algebra: from a formula as written to its list of terms, by R's rules.

use indexmap::IndexSet;
use itertools::Itertools;

use super::{Expr, Infix, Meaning, Prefix};
use crate::data::Name;
use crate::runtime::distinct::Distinct;
use crate::runtime::items::Items;
use crate::runtime::order::Order;
use crate::{Error, Result};

/// The most terms that a formula may expand to.
const MOST_TERMS: usize = 100_000;
/// The most pairs of terms that expanding a formula may multiply.
const MOST_PRODUCTS: usize = 5_000_000;

/// One term: increasing positions in a list of variables.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Interaction(pub Vec<usize>);

impl Interaction {
    fn union(&self, other: &Self) -> Self {
        Self(self.0.iter().merge(&other.0).dedup().copied().collected())
    }

    /// Whether every variable of this term is in `other`.
    pub fn is_within(&self, other: &Self) -> bool {
        self.0.iter().all(|variable| other.0.contains(variable))
    }

    pub fn without(&self, variable: usize) -> Self {
        Self(self.0.iter().copied().filter(|&other| other != variable).collected())
    }
}

/// Random effects for the levels of one grouping.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct RandomTerm {
    /// What has an effect at each level, written out.
    pub effects: Expr,
    /// The variables whose combinations are the levels.
    pub grouping: Vec<Expr>,
    pub is_correlated: bool,
}

pub(crate) fn crossed(variables: &[Expr]) -> Expr {
    variables.iter().cloned().reduce(|a, b| a.infix(Infix::Colon, b)).unwrap_or(Expr::Mean)
}

impl RandomTerm {
    pub fn expr(&self) -> Expr {
        let bar = if self.is_correlated { Infix::Given } else { Infix::GivenApart };
        self.effects.clone().infix(bar, crossed(&self.grouping))
    }
}

/// A formula with its operators worked out.
#[derive(Clone, Debug)]
pub(crate) struct Expansion {
    pub response: Option<Expr>,
    pub intercept: bool,
    /// In order of first mention, even where that was only to remove them.
    pub variables: Vec<Expr>,
    /// Main effects first, then pairs and so on, each in the order written.
    pub terms: Vec<Interaction>,
    /// The whole `offset(…)` calls.
    pub offsets: Vec<Expr>,
    pub random: Vec<RandomTerm>,
    /// Each absorbed factor, as the variables whose combinations are its levels.
    pub absorbed: Vec<Vec<Expr>>,
    /// Whether the user wrote `mean` for the intercept, over data with a column of that name.
    pub hides_column: bool,
}

impl Expansion {
    /// `columns` are what `.` stands for, apart from those in the response.
    pub fn new(response: Option<&Expr>, terms: &Expr, columns: &[Name]) -> Result<Self> {
        response.map(Expr::check_response).transpose()?;
        let mut elsewhere = response.map(Expr::columns).unwrap_or_default();
        if let Expr::Chain(chain) = terms
            && let [(Infix::Or, absorbed)] = &chain.rest[..]
        {
            elsewhere.extend(absorbed.columns());
        }
        let mut expander = Expander {
            dot: columns.iter().filter(|name| !elsewhere.contains(name)).collect(),
            variables: IndexSet::new(),
            intercept: true,
            removing: false,
            products: 0,
            random: Vec::new(),
            absorbed: Vec::new(),
        };
        let expanded = expander.expand(terms)?;
        let variables = Vec::from_iter(expander.variables);
        let is_offset = |&v: &usize| matches!(variables[v].meaning(), Ok(Some(Meaning::Offset(_))));
        let offsets = expanded.iter().flat_map(|term| &term.0).filter(|v| is_offset(v)).distinct();
        let offsets = offsets.map(|&v| variables[v].clone()).collected();
        let is_response =
            |term: &Interaction| matches!(term.0[..], [v] if Some(&variables[v]) == response);
        let terms = expanded
            .into_iter()
            .filter(|term| !term.0.iter().any(is_offset) && !is_response(term))
            .ordered_by_key(|term| term.0.len());
        Ok(Self {
            response: response.cloned(),
            intercept: expander.intercept,
            variables,
            terms,
            offsets,
            random: expander.random,
            absorbed: expander.absorbed,
            hides_column: false,
        })
    }

    /// The response and the variables.
    pub fn mentioned(&self) -> impl Iterator<Item = &Expr> {
        self.response.iter().chain(&self.variables)
    }

    pub fn variables_of<'a>(&'a self, term: &'a Interaction) -> impl Iterator<Item = &'a Expr> {
        term.0.iter().map(|&variable| &self.variables[variable])
    }

    pub fn is_smooth(&self, term: &Interaction) -> bool {
        self.variables_of(term).any(Expr::is_smooth)
    }

    /// Those that have columns in a design.
    pub fn plain_terms(&self) -> impl Iterator<Item = &Interaction> {
        self.terms.iter().filter(|term| !self.is_smooth(term))
    }

    /// The intercept, and each term, offset and block: what tells it from others, and how it is written.
    pub fn pieces(&self) -> Vec<(Vec<String>, String)> {
        let labels =
            |term| self.variables_of(term).map(|own| own.label().to_string()).sorted().collected();
        let terms = self.terms.iter().map(|term| (labels(term), self.expr_of(term).to_string()));
        let others = self
            .intercept
            .then(|| "mean".into())
            .into_iter()
            .chain(self.offsets.iter().map(Expr::to_string))
            .chain(self.random.iter().map(|own| own.expr().to_string()))
            .chain(self.absorbed.iter().map(|own| format!("absorbed {}", crossed(own))));
        terms.chain(others.map(|own| (vec![String::new(), own.clone()], own))).collected()
    }

    pub fn expr_of(&self, term: &Interaction) -> Expr {
        crossed(&self.variables_of(term).cloned().into_vec())
    }

    /// Where this formula has a term of `other`, whatever the order of its variables.
    pub fn position(&self, other: &Self, term: &Interaction) -> Option<usize> {
        let own = self.translate(other, term)?;
        self.terms.iter().position(|term| *term == own)
    }

    fn translate(&self, other: &Self, term: &Interaction) -> Option<Interaction> {
        let find = |variable| self.variables.iter().position(|own| own == variable);
        let positions = other.variables_of(term).map(find).collected::<Option<Vec<_>>>()?;
        Some(Interaction(positions.into_iter().sorted_unstable().collected()))
    }

    /// The right-hand side that has just these terms, with the intercept, the offsets, the random
    /// effects and the absorbed factors.
    pub fn write<'a>(&self, terms: impl IntoIterator<Item = &'a Interaction>) -> Expr {
        let first = if self.intercept { Expr::Mean } else { Expr::number(0.0) };
        let terms = terms.into_iter().map(|term| self.expr_of(term));
        let random = self.random.iter().map(RandomTerm::expr);
        let sum = Expr::sum(
            [first].into_iter().chain(terms).chain(self.offsets.iter().cloned()).chain(random),
        );
        sum.infix(Infix::Or, Expr::sum(self.absorbed.iter().map(|own| crossed(own))))
    }

    /// A random term, absorbed factor or smooth, if there is one, and what it is.
    pub fn first_block(&self) -> Option<(Expr, &'static str)> {
        let random = self.random.first().map(|own| (own.expr(), "a random effect"));
        let absorbed = || self.absorbed.first().map(|own| (crossed(own), "an absorbed factor"));
        let smooth = || {
            self.terms.iter().flat_map(|term| self.variables_of(term)).find(|own| own.is_smooth())
        };
        random.or_else(absorbed).or_else(|| Some((smooth()?.clone(), "a smooth")))
    }

    /// Whether the random effects and absorbed factors of `other` are a special case of these.
    pub fn has_blocks_of(&self, other: &Self) -> bool {
        let covers = |own: &RandomTerm, theirs: &RandomTerm| {
            let [larger, smaller] = [own, theirs].map(|term| Self::new(None, &term.effects, &[]));
            let has_all = |(larger, smaller): (Self, Self)| {
                larger.intercept >= smaller.intercept
                    && smaller.terms.iter().all(|term| larger.position(&smaller, term).is_some())
            };
            let is_single =
                smaller.as_ref().is_ok_and(|own| own.terms.len() + usize::from(own.intercept) == 1);
            own.grouping == theirs.grouping
                && (own.is_correlated || !theirs.is_correlated || is_single)
                && larger.ok().zip(smaller.ok()).is_some_and(has_all)
        };
        other.absorbed.iter().all(|theirs| self.absorbed.contains(theirs))
            && other.random.iter().all(|theirs| self.random.iter().any(|own| covers(own, theirs)))
    }

    /// For a model that would take no notice of those.
    pub fn refuse_blocks(&self) -> Result<()> {
        self.first_block().map_or(Ok(()), |(term, what)| {
            Err(Error::term(
                term,
                format!("is {what}, which this model does not take; use `Mixed::new` with a GLM"),
            ))
        })
    }

    /// Whether a factor in the term at `index` is coded by contrasts, as it is when an earlier
    /// term contains the rest of this one. Otherwise it has a column for every level.
    pub fn has_margin(&self, index: usize, variable: usize) -> bool {
        let margin = self.terms[index].without(variable);
        margin.0.is_empty() || self.terms[..index].iter().any(|earlier| margin.is_within(earlier))
    }
}

impl PartialEq for Expansion {
    fn eq(&self, other: &Self) -> bool {
        let same = |(own, theirs)| self.translate(other, theirs).as_ref() == Some(own);
        (&self.response, self.intercept, self.terms.len(), self.offsets.len())
            == (&other.response, other.intercept, other.terms.len(), other.offsets.len())
            && self.offsets.iter().all(|offset| other.offsets.contains(offset))
            && self.terms.iter().zip(&other.terms).all(same)
            && (&self.random, &self.absorbed) == (&other.random, &other.absorbed)
    }
}

type Terms = IndexSet<Interaction>;

struct Expander<'a> {
    dot: Vec<&'a Name>,
    variables: IndexSet<Expr>,
    intercept: bool,
    /// Inside an odd number of minus signs, where `1` removes the intercept and `0` restores it.
    removing: bool,
    products: usize,
    random: Vec<RandomTerm>,
    absorbed: Vec<Vec<Expr>>,
}

impl Expander<'_> {
    fn expand(&mut self, expr: &Expr) -> Result<Terms> {
        match expr {
            _ if expr.is_variable() || expr.is_condition() => {
                expr.check_predictor()?;
                Ok(Terms::from([self.main_effect(expr.clone())]))
            }
            Expr::Dot => {
                let columns = self.dot.iter().map(|&name| Expr::Column(name.clone())).collect_vec();
                Ok(columns.into_iter().map(|column| self.main_effect(column)).collect())
            }
            Expr::Nothing => Ok(Terms::new()),
            Expr::Mean => Ok(self.set_intercept(true)),
            Expr::Number(number) if number.0 == 0.0 || number.0 == 1.0 => {
                Ok(self.set_intercept(number.0 == 1.0))
            }
            Expr::Prefix(Prefix::Minus, operand) => self.remove(Terms::new(), operand),
            Expr::Chain(chain) => match &chain.rest[..] {
                [(Infix::Power, exponent)] => self.power(expr, &chain.first, exponent),
                [(Infix::Or, factors)] => {
                    let terms = self.expand(&chain.first)?;
                    self.absorb(factors).map(|()| terms)
                }
                [(bar, groups)] if bar.is_given() => self
                    .add_random(&chain.first, groups, *bar == Infix::Given)
                    .map(|()| Terms::new()),
                links => {
                    let first = self.expand(&chain.first)?;
                    links.iter().try_fold(first, |left, (operator, right)| {
                        self.combine(expr, left, *operator, right)
                    })
                }
            },
            _ => Err(not_a_term(expr)),
        }
    }

    /// The terms of one side of a bar, whose variables become this formula's too.
    fn side(&mut self, expr: &Expr) -> Result<Expansion> {
        let side = Expansion::new(None, expr, &[])?;
        if expr.has_dot() || side.first_block().is_some() || !side.offsets.is_empty() {
            return Err(Error::term(
                expr,
                "stands beside a bar, and so cannot have a `.`, an offset, a smooth or another bar",
            ));
        }
        self.variables.extend(side.variables.iter().cloned());
        Ok(side)
    }

    fn groupings(&mut self, expr: &Expr) -> Result<Vec<Vec<Expr>>> {
        let side = self.side(expr)?;
        side.variables.iter().try_for_each(Expr::check_value)?;
        if side.terms.is_empty() {
            return Err(Error::term(expr, "stands after a bar, but names no factor"));
        }
        Ok(side.terms.iter().map(|term| side.variables_of(term).cloned().collected()).collected())
    }

    fn absorb(&mut self, factors: &Expr) -> Result<()> {
        for factor in self.groupings(factors)? {
            self.absorbed.extend((!self.absorbed.contains(&factor)).then_some(factor));
        }
        Ok(())
    }

    fn add_random(&mut self, effects: &Expr, groups: &Expr, is_correlated: bool) -> Result<()> {
        let side = self.side(effects)?;
        let count = side.terms.len() + usize::from(side.intercept);
        if count == 0 {
            return Err(Error::term(effects, "gives the groups no effect"));
        }
        let first = Expr::number(f64::from(side.intercept));
        let effects =
            side.terms.iter().fold(first, |sum, term| sum.infix(Infix::Plus, side.expr_of(term)));
        for grouping in self.groupings(groups)? {
            let term = RandomTerm {
                effects: effects.clone(),
                grouping,
                is_correlated: is_correlated || count == 1,
            };
            match (self.removing, self.random.contains(&term)) {
                (true, false) => {
                    return Err(Error::term(
                        term.expr(),
                        "cannot be removed from a formula that lacks it",
                    ));
                }
                (true, true) => self.random.retain(|own| *own != term),
                (false, is_there) => self.random.extend((!is_there).then_some(term)),
            }
        }
        Ok(())
    }

    fn main_effect(&mut self, variable: Expr) -> Interaction {
        Interaction(vec![self.variables.insert_full(variable).0])
    }

    fn set_intercept(&mut self, present: bool) -> Terms {
        self.intercept = present != self.removing;
        Terms::new()
    }

    fn remove(&mut self, mut terms: Terms, unwanted: &Expr) -> Result<Terms> {
        self.removing = !self.removing;
        let unwanted = self.expand(unwanted)?;
        self.removing = !self.removing;
        terms.retain(|term| !unwanted.contains(term));
        Ok(terms)
    }

    fn combine(
        &mut self,
        whole: &Expr,
        mut left: Terms,
        operator: Infix,
        right: &Expr,
    ) -> Result<Terms> {
        if operator == Infix::Minus {
            return self.remove(left, right);
        }
        let all_of = |terms: &Terms| {
            Terms::from([terms.iter().fold(Interaction::default(), |all, term| all.union(term))])
        };
        let right = self.expand(right)?;
        let added = match operator {
            Infix::Plus => right,
            _ if has_bar(whole) => {
                return Err(Error::term(
                    whole,
                    "combines random effects with other terms, but they can only be added",
                ));
            }
            Infix::Colon => return self.products(&left, &right),
            Infix::In => return self.products(&left, &all_of(&right)),
            Infix::Divide => self.products(&all_of(&left), &right)?,
            // In R, `1 * a` has no terms.
            Infix::Times if left.is_empty() => Terms::new(),
            Infix::Times => {
                let products = self.products(&left, &right)?;
                right.into_iter().chain(products).collect()
            }
            _ => return Err(not_a_term(whole)),
        };
        left.extend(added);
        self.check_size(&left)?;
        Ok(left)
    }

    fn power(&mut self, whole: &Expr, base: &Expr, exponent: &Expr) -> Result<Terms> {
        if base.is_variable() || base.is_condition() {
            let advice = format!(
                "is not a power of {base} in a formula; write I({whole}), or poly({base}, \
                 {exponent})"
            );
            return Err(Error::term(whole, advice));
        }
        let Some(order) =
            exponent.as_number().filter(|&order| order >= 1.0 && order.fract() == 0.0)
        else {
            return Err(Error::term(whole, "needs a whole number, 1 or more, after ^"));
        };
        let base = self.expand(base)?;
        let mut terms = base.clone();
        // Each round adds one more term to every product, so more rounds than terms change nothing.
        for _ in 1..(order as usize).min(base.len() + 1) {
            terms = self.products(&base, &terms)?;
        }
        Ok(terms)
    }

    fn products(&mut self, left: &Terms, right: &Terms) -> Result<Terms> {
        self.products = self.products.saturating_add(left.len().saturating_mul(right.len()));
        let mut products = Terms::new();
        for a in left {
            self.check_size(&products)?;
            products.extend(right.iter().map(|b| a.union(b)));
        }
        self.check_size(&products)?;
        Ok(products)
    }

    fn check_size(&self, terms: &Terms) -> Result<()> {
        let (what, size, limit) = match (terms.len(), self.products) {
            (terms, _) if terms > MOST_TERMS => {
                ("the formula's terms number at least", terms, MOST_TERMS)
            }
            (_, products) if products > MOST_PRODUCTS => {
                ("the formula's products of terms number at least", products, MOST_PRODUCTS)
            }
            _ => return Ok(()),
        };
        let advice = "lower the order of its interactions";
        Err(Error::TooLarge { what: what.into(), size: size as u128, limit: limit as u128, advice })
    }
}

fn not_a_term(expr: &Expr) -> Error {
    Error::term(expr, "is not a term; arithmetic and | go inside I( )")
}

fn has_bar(product: &Expr) -> bool {
    product.has(&|part| matches!(part, Expr::Chain(chain) if chain.is_random()))
}
