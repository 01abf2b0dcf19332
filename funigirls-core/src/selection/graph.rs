//! Hierarchical log-linear models and their independence graphs.

use std::fmt;

use itertools::Itertools;

use crate::formula::{Expr, Formula, Infix, Term};
use crate::runtime::items::Items;
use crate::runtime::order::Order;

/// Distinct, and in code-point order.
type Names = Vec<String>;

fn names(items: impl IntoIterator<Item = impl AsRef<str>>) -> Names {
    as_set(items.into_iter().map(|name| name.as_ref().to_owned()).into_vec())
}

fn as_set<T: Clone + Ord>(items: Vec<T>) -> Vec<T> {
    let mut set = items.ordered_by(T::cmp);
    set.dedup();
    set
}

/// An independence graph. Two factors without an edge are independent given all the others.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Graph {
    vertices: Names,
    /// Distinct and in code-point order, as are the ends of each.
    edges: Vec<(String, String)>,
}

impl Graph {
    /// These factors, with no edges.
    pub fn new(vertices: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        Self { vertices: names(vertices), edges: Vec::new() }
    }

    /// These factors, with every edge.
    pub fn complete(vertices: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        LogLinear::new([vertices]).graph()
    }

    /// This graph with an edge, and with its ends if they are new.
    #[must_use]
    pub fn with_edge(mut self, a: &str, b: &str) -> Self {
        for name in [a, b] {
            if let Err(place) = self.vertices.binary_search_by_key(&name, String::as_str) {
                self.vertices.insert(place, name.into());
            }
        }
        if let Err(place) = self.find_edge(a, b)
            && a != b
        {
            self.edges.insert(place, (a.min(b).into(), a.max(b).into()));
        }
        self
    }

    /// This graph without an edge.
    #[must_use]
    pub fn without_edge(mut self, a: &str, b: &str) -> Self {
        if let Ok(place) = self.find_edge(a, b) {
            self.edges.remove(place);
        }
        self
    }

    /// Whether two factors are joined.
    pub fn has_edge(&self, a: &str, b: &str) -> bool {
        self.find_edge(a, b).is_ok()
    }

    /// Where an edge is, or else where it would go.
    fn find_edge(&self, a: &str, b: &str) -> Result<usize, usize> {
        self.edges.binary_search_by_key(&(a.min(b), a.max(b)), |(a, b)| (a, b))
    }

    /// The factors, in code-point order.
    pub fn vertices(&self) -> Vec<&str> {
        self.vertices.iter().map(String::as_str).collected()
    }

    /// The edges, in code-point order.
    pub fn edges(&self) -> Vec<(&str, &str)> {
        self.edges.iter().map(|(a, b)| (a.as_str(), b.as_str())).collected()
    }

    /// The graphical model, whose generators are the largest cliques.
    pub fn model(&self) -> LogLinear {
        let mut cliques = Vec::new();
        self.grow(Vec::new(), self.vertices(), Vec::new(), &mut cliques);
        LogLinear::new(cliques)
    }

    /// Bron and Kerbosch's search, with a pivot.
    fn grow<'a>(
        &self,
        clique: Vec<&'a str>,
        mut open: Vec<&'a str>,
        mut closed: Vec<&'a str>,
        found: &mut Vec<Vec<&'a str>>,
    ) {
        let Some(&pivot) = open.first().or(closed.first()) else { return found.push(clique) };
        for vertex in open.clone().into_iter().filter(|vertex| !self.has_edge(pivot, vertex)) {
            self.grow(
                [&clique[..], &[vertex]].concat(),
                self.neighbours(vertex, &open),
                self.neighbours(vertex, &closed),
                found,
            );
            open.retain(|other| *other != vertex);
            closed.push(vertex);
        }
    }

    fn neighbours<'a>(&self, vertex: &str, among: &[&'a str]) -> Vec<&'a str> {
        among.iter().copied().filter(|other| self.has_edge(vertex, other)).collected()
    }

    /// Whether every cycle of four or more has a chord, so that the model has a closed form.
    pub fn is_decomposable(&self) -> bool {
        // Just then can the vertices be removed one by one, each with its neighbours all joined.
        let mut left = self.vertices();
        let is_simplicial = |vertex, left: &[&str]| {
            self.neighbours(vertex, left)
                .into_iter()
                .array_combinations()
                .all(|[a, b]| self.has_edge(a, b))
        };
        while let Some(position) = left.iter().position(|vertex| is_simplicial(vertex, &left)) {
            left.remove(position);
        }
        left.is_empty()
    }

    /// The graph in Graphviz's DOT language.
    pub fn to_dot(&self) -> String {
        let quoted =
            |name: &str| format!("\"{}\"", name.replace('\\', "\\\\").replace('"', "\\\""));
        let vertices = self.vertices.iter().map(|name| format!("  {};\n", quoted(name)));
        let edges = self.edges.iter().map(|(a, b)| format!("  {} -- {};\n", quoted(a), quoted(b)));
        format!("graph {{\n{}}}", vertices.chain(edges).joined(""))
    }
}

/// A hierarchical log-linear model, which prints as its generators: `[a b][b c]`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct LogLinear {
    /// Distinct and in order.
    generators: Vec<Names>,
}

impl LogLinear {
    /// The model with these interactions and all that are marginal to them.
    pub fn new(
        generators: impl IntoIterator<Item = impl IntoIterator<Item = impl AsRef<str>>>,
    ) -> Self {
        Self::of_largest(generators.into_iter().map(names).into_vec())
    }

    fn of_largest(all: Vec<Names>) -> Self {
        let is_within = |own: &Names, other: &Names| {
            own.len() < other.len() && own.iter().all(|name| other.contains(name))
        };
        let is_largest =
            |own: &&Names| !own.is_empty() && !all.iter().any(|other| is_within(own, other));
        Self { generators: as_set(all.iter().filter(is_largest).cloned().into_vec()) }
    }

    /// The least hierarchical model with the terms of a formula.
    pub fn from_formula<R>(formula: &Formula<R>) -> crate::Result<Self> {
        let expansion = formula.expansion()?;
        Ok(Self::new(
            expansion.terms.iter().map(|term| expansion.variables_of(term).map(Expr::label)),
        ))
    }

    /// The interactions that no other contains.
    pub fn generators(&self) -> Vec<Vec<&str>> {
        self.generators.iter().map(|names| names.iter().map(String::as_str).collected()).collected()
    }

    /// The graph that joins each two factors that interact.
    pub fn graph(&self) -> Graph {
        let pairs = self.generators.iter().flat_map(|names| names.iter().array_combinations());
        pairs.fold(Graph::new(self.generators.iter().flatten()), |graph, [a, b]| {
            graph.with_edge(a, b)
        })
    }

    /// Whether the graph says all there is: the generators are its cliques.
    pub fn is_graphical(&self) -> bool {
        self.graph().model() == *self
    }

    /// Whether it is graphical, with a decomposable graph.
    pub fn is_decomposable(&self) -> bool {
        self.is_graphical() && self.graph().is_decomposable()
    }

    /// Its terms, for a formula whose response is the count.
    pub fn terms(&self) -> Term {
        let crossed = |names: &Names| {
            names.iter().fold(Expr::Nothing, |product, name| {
                product.infix(Infix::Times, Expr::column(name))
            })
        };
        Term { expr: Expr::sum(self.generators.iter().map(crossed)), ..Term::mean() }
    }
}

impl fmt::Display for LogLinear {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(
            &self
                .generators
                .iter()
                .map(|names| format!("[{}]", names.iter().joined(" ")))
                .joined(""),
        )
    }
}
