//! From a design's formula to its groupings, its smooths and its plain columns.

use std::ops::Range;
use std::sync::Arc;

use faer::Mat;
use itertools::{Itertools, izip};

use super::Mixed;
use super::infinite::Infinite;
use super::rule::{Effects, Smooth};
use crate::data::{Name, Numbers};
use crate::design::{Dense, Encoded, Form, Matrix, Recipe, Response, levels_in};
use crate::formula::{Contrasts, Expr, Infix, Meaning, crossed};
use crate::linalg::{Basis, Factor, aliased, congruent, long_dot, product, submatrix, tabulate};
use crate::model::glm::Dispersion;
use crate::model::prediction::Linear;
use crate::models::smooth::Curve;
use crate::runtime::distinct::Distinct;
use crate::runtime::items::Items;
use crate::{Error, Result};

/// The random terms of one grouping together, or an absorbed factor.
#[derive(Clone)]
pub(super) struct Grouping {
    pub effects: Effects,
    pub codes: Arc<Vec<u32>>,
    pub names: Vec<Name>,
    /// The sets of columns whose effects are correlated.
    pub sets: Vec<Range<usize>>,
    /// The columns with each set made orthonormal, and what turns their effects into the formula's.
    pub columns: Vec<Numbers>,
    pub scale: Mat<f64>,
    pub unscale: Mat<f64>,
}

impl Grouping {
    pub fn label(&self) -> Name {
        crossed(&self.effects.grouping).label()
    }

    pub fn width(&self) -> usize {
        self.names.len()
    }

    pub fn levels(&self) -> usize {
        self.effects.levels.len()
    }

    /// The rows in the order of their levels, and where each level starts among those.
    pub fn order(&self) -> (Vec<usize>, Vec<usize>) {
        let mut starts = vec![0; self.levels() + 1];
        self.codes.iter().for_each(|&code| starts[code as usize + 1] += 1);
        (1..starts.len()).for_each(|level| starts[level] += starts[level - 1]);
        let (mut next, mut order) = (starts.clone(), vec![0; self.codes.len()]);
        for (row, &code) in self.codes.iter().enumerate() {
            order[next[code as usize]] = row;
            next[code as usize] += 1;
        }
        (order, starts)
    }
}

/// One smooth, for one level of any `by` factor.
#[derive(Clone)]
pub(super) struct Placed {
    pub smooth: Smooth,
    pub label: String,
    pub variables: Vec<(Name, Numbers)>,
    pub by: Option<Numbers>,
    /// Among the own columns, which are the design's and then the smooths'.
    pub columns: Range<usize>,
}

#[derive(Clone)]
pub(super) struct Prepared {
    /// Those with the most columns come first.
    pub groupings: Vec<Grouping>,
    pub smooths: Vec<Placed>,
    /// Each is one column, for prediction. The formula's own predictor goes before them.
    pub inputs: Vec<Linear>,
    /// The inner columns: those without a penalty or an alias, well conditioned, and then the others.
    pub matrix: Matrix,
    pub n_free: usize,
    /// The own column of each inner one, and how many own ones there are.
    pub sources: Vec<usize>,
    pub own_width: usize,
    /// What turns inner coefficients into own ones, which are zero if they are aliased; and each own column as a
    /// sum of inner ones.
    pub outward: Mat<f64>,
    inward: Mat<f64>,
    /// Each penalty's diagonal in the inner columns.
    pub penalties: Vec<Vec<f64>>,
    pub infinite: Infinite,
    /// With a weight of zero in the rows of those.
    pub response: Arc<Response>,
    pub offset: Option<Numbers>,
    /// The design's row in each place of all these, if they have been sorted.
    order: Option<Vec<usize>>,
}

/// Makes each column of some terms an input, and gives their places and values.
fn add_inputs(inputs: &mut Vec<Linear>, terms: &Encoded) -> Vec<(usize, Numbers)> {
    let width = terms.matrix.width();
    let input = |j: usize| {
        let coefficients = (0..width).map(|k| f64::from(k == j)).collected();
        inputs.push(Linear {
            recipe: Recipe::clone(&terms.recipe),
            coefficients,
            shifts: vec![0.0; width],
        });
        (inputs.len(), terms.matrix.column(j).into())
    };
    (0..width).map(input).collected()
}

fn alone(design: &Encoded, variable: &Expr) -> Result<Arc<Encoded>> {
    let own = if variable.is_variable() {
        variable.clone()
    } else {
        Expr::call("I", vec![(None, variable.clone())])
    };
    design.beside(&Expr::number(0.0).infix(Infix::Plus, own))
}

pub(super) fn groupings(
    model: &Mixed,
    design: &Encoded,
    inputs: &mut Vec<Linear>,
) -> Result<Vec<Grouping>> {
    let (sample, expansion, mut all) = (&design.sample, &design.expansion, Vec::<Grouping>::new());
    let new = |grouping: &[Expr], is_random| {
        let found = levels_in(&sample.table, &sample.rows, grouping)?;
        let effects = Effects {
            grouping: grouping.into(),
            is_random,
            levels: found.levels,
            inputs: Vec::new(),
            values: Vec::new(),
        };
        Ok::<_, Error>(Grouping {
            effects,
            codes: found.codes,
            names: Vec::new(),
            sets: Vec::new(),
            columns: Vec::new(),
            scale: Mat::identity(1, 1),
            unscale: Mat::identity(1, 1),
        })
    };
    for term in &expansion.random {
        let place =
            all.iter().position(|own| own.effects.grouping == term.grouping).unwrap_or(all.len());
        all.extend((place == all.len()).then(|| new(&term.grouping, true)).transpose()?);
        let (own, terms) = (&mut all[place], design.beside(&term.effects)?);
        let ends = if term.is_correlated {
            vec![terms.names.len()]
        } else {
            terms.terms.iter().flat_map(|own| [own.columns.start, own.columns.end]).collected()
        };
        let sets = [0]
            .into_iter()
            .chain(ends)
            .dedup()
            .tuple_windows()
            .map(|(from, to)| own.names.len() + from..own.names.len() + to)
            .into_vec();
        own.sets.extend(sets);
        own.names.extend_from_slice(&terms.names);
        let (places, columns): (Vec<_>, Vec<_>) = add_inputs(inputs, &terms).into_iter().unzipped();
        own.effects.inputs.extend(places);
        own.columns.extend(columns);
    }
    all.iter_mut().try_for_each(|own| standardise(own, model, design))?;
    let ones = std::sync::LazyLock::new(|| Numbers::from(vec![1.0; design.matrix.rows]));
    for factor in &expansion.absorbed {
        let mut own = new(factor, false)?;
        inputs.push(Linear {
            recipe: Recipe::constant(),
            coefficients: vec![1.0],
            shifts: vec![0.0],
        });
        (own.effects.inputs, own.names) = (vec![inputs.len()], vec!["mean".into()]);
        // Only the direct solver reads a column of ones.
        own.columns.extend(
            (!expansion.random.is_empty()
                || expansion.plain_terms().count() < expansion.terms.len())
            .then(|| ones.clone()),
        );
        all.push(own);
    }
    Ok(crate::runtime::order::Order::ordered_by_key(all, |own| {
        std::cmp::Reverse(own.levels() * own.width())
    }))
}

pub(super) fn infinite_effects(
    model: &Mixed,
    design: &Encoded,
    groupings: &[Grouping],
) -> Result<Infinite> {
    let absorbed = groupings.iter().filter(|own| !own.effects.is_random);
    Infinite::find(
        &model.glm,
        &design.response.values,
        &absorbed.map(|own| (&own.codes[..], own.levels())).into_vec(),
    )
}

fn standardise(own: &mut Grouping, model: &Mixed, design: &Encoded) -> Result<()> {
    let (rows, width, label) = (design.matrix.rows, own.width(), own.label());
    let (count, observed) =
        (own.levels() * own.sets.iter().map(Range::len).max().unwrap_or(1), design.sample.n_obs);
    if own.levels() < 2 {
        return Err(Error::term(
            label,
            "has only one level, but a random effect needs two or more",
        ));
    }
    if count > observed
        || (count == observed
            && model.glm.is_linear()
            && model.glm.dispersion == Dispersion::Estimated)
    {
        return Err(Error::term(
            label,
            format!(
                "has {count} random effects, but there are only {observed} rows; they cannot be told from the residuals"
            ),
        ));
    }
    if let Some(name) = own.names.iter().repeats().next() {
        return Err(Error::term(
            label,
            format!("has two random effects of `{name}`; write `0 +` in one term"),
        ));
    }
    own.scale = Mat::zeros(width, width);
    own.unscale = Mat::identity(width, width);
    // Twice, since the cross-products of a column far from zero lose half its digits.
    for (round, set) in (0..2).cartesian_product(own.sets.clone()) {
        let columns = &own.columns[set.clone()];
        let products =
            tabulate(set.len(), set.len(), |i, j| long_dot(&columns[i], &columns[j]) / rows as f64);
        let factor = Factor::of_dense(&products, |_| false, 1e-15).0;
        if let Some(&j) = factor.dropped().first() {
            return Err(Error::term(
                &own.names[set.start + j],
                format!("is aliased among the random effects of `{label}`"),
            ));
        }
        let turn = factor.whitening();
        let turned = (0..set.len())
            .map(|j| {
                (0..rows)
                    .map(|row| (0..=j).map(|i| columns[i][row] * turn[(i, j)]).sum::<f64>())
                    .collect()
            })
            .into_vec();
        own.columns.splice(set.clone(), turned);
        let scale = if round == 0 {
            turn.clone()
        } else {
            product(own.scale.get(set.clone(), set.clone()), turn.as_ref())
        };
        let unscale = product(
            product(turn.transpose(), products.as_ref()).as_ref(),
            own.unscale.get(set.clone(), set.clone()),
        );
        own.scale.get_mut(set.clone(), set.clone()).copy_from(scale);
        own.unscale.get_mut(set.clone(), set).copy_from(unscale);
    }
    Ok(())
}

/// A smooth with its columns and its penalties.
type Built = (Placed, Vec<Numbers>, Vec<Vec<f64>>);

fn smooths(model: &Mixed, design: &Encoded, inputs: &mut Vec<Linear>) -> Result<Vec<Built>> {
    let mut wanted = Vec::new();
    for expr in design.expansion.terms.iter().flat_map(|term| design.expansion.variables_of(term)) {
        let Some(Meaning::Smooth(variables, by, options)) = expr.meaning()? else { continue };
        let mut read = Vec::new();
        for variable in &variables {
            if design.sample.column(variable)?.numbers().is_none() {
                return Err(Error::term(
                    expr,
                    format!(
                        "needs numbers, but `{}` is a factor; give that as `by`, or as a random effect",
                        variable.label()
                    ),
                ));
            }
            read.extend(
                add_inputs(inputs, &*alone(design, variable)?)
                    .into_iter()
                    .map(|own| (variable.label(), own)),
            );
        }
        let (mut multipliers, mut is_centred) = (vec![(String::new(), None)], true);
        if let Some(terms) = by.map(|by| alone(design, by)).transpose()? {
            multipliers = izip!(&*terms.names, add_inputs(inputs, &terms))
                .map(|(name, own)| (format!(":{name}"), Some(own)))
                .collected();
            match &terms.recipe.variables[0].form {
                Form::Factor { contrasts: Contrasts::Polynomial, .. } => _ = multipliers.remove(0),
                Form::Factor { .. } => {}
                _ => is_centred = terms.matrix.column(0).iter().all_equal(),
            }
        }
        let label = format!(
            "{}({})",
            if options.is_tensor { "te" } else { "s" },
            read.iter().map(|own| &own.0).joined(", ")
        );
        wanted.push((expr, options, read, multipliers, is_centred, label));
    }
    let built = crate::runtime::parallel::map(
        wanted,
        |(expr, options, read, multipliers, is_centred, label)| {
            let values = read.iter().map(|own| &own.1.1[..]).into_vec();
            let (curve, columns, mut penalties) = Curve::learn(
                expr,
                &options,
                &values,
                is_centred,
                design.sample.frequency.as_deref(),
                &model.bases,
            )?;
            crate::runtime::memory::check_room(
                "a smooth",
                (design.matrix.rows, curve.width()),
                multipliers.len() - 1,
            )?;
            let straight = (0..curve.width())
                .map(|j| f64::from(penalties.iter().all(|own| own[j] == 0.0)))
                .into_vec();
            penalties.extend((model.shrinks && straight.contains(&1.0)).then_some(straight));
            let columns = columns.into_iter().map(Numbers::from).into_vec();
            let each = multipliers.into_iter().map(|(suffix, by)| {
                let (input, by): (Option<usize>, Option<Numbers>) = by.unzip();
                let columns = columns
                    .iter()
                    .map(|own| by.as_ref().map_or(own.clone(), |by| own.zip_with(by, |a, b| a * b)))
                    .collected();
                let smooth = Smooth {
                    curve: curve.clone(),
                    inputs: read.iter().map(|own| own.1.0).collected(),
                    by: input,
                    coefficients: Vec::new(),
                };
                let variables = read.iter().map(|own| (own.0.clone(), own.1.1.clone())).collected();
                (
                    Placed {
                        smooth,
                        label: format!("{label}{suffix}"),
                        variables,
                        by,
                        columns: 0..0,
                    },
                    columns,
                    penalties.clone(),
                )
            });
            Ok(each.into_vec())
        },
    );
    built.into_iter().flatten_ok().collected()
}

impl Prepared {
    pub fn new(model: &Mixed, design: &Encoded) -> Result<Self> {
        let (mut inputs, mut own, mut placed, mut penalties) =
            (Vec::new(), design.matrix.clone(), Vec::new(), Vec::new());
        let groupings = groupings(model, design, &mut inputs)?;
        for (smooth, columns, diagonals) in smooths(model, design, &mut inputs)? {
            let start = own.width();
            columns.into_iter().for_each(|column| own.push_dense(Dense::of(column)));
            penalties.extend(
                diagonals.into_iter().map(|diagonal| [vec![0.0; start], diagonal].concat()),
            );
            placed.push(Placed { columns: start..own.width(), ..smooth });
        }
        crate::design::check_dense(own.width())?;
        let entry = |penalty: &Vec<f64>, j: usize| penalty.get(j).copied().unwrap_or(0.0);
        let (free, penalised): (Vec<_>, Vec<_>) =
            (0..own.width()).partition(|&j| penalties.iter().all(|own| entry(own, j) == 0.0));
        let lost = aliased(&own.select(&free));
        let free = free
            .into_iter()
            .enumerate()
            .filter(|own| !lost.contains(&own.0))
            .map(|own| own.1)
            .into_vec();
        let is_held = |&j: &usize| {
            model
                .held
                .as_ref()
                .zip(design.names.get(j))
                .is_some_and(|(held, name)| held.0 == **name)
        };
        let basis = Basis::new(&own.select(&free), &[], &free.iter().positions(is_held).into_vec());
        let (mut matrix, sources) =
            (basis.apply(&own.select(&free)), [&free[..], &penalised].concat());
        matrix.append(&own.select(&penalised));
        let penalties = penalties
            .iter()
            .map(|own| sources.iter().map(|&j| entry(own, j)).collected())
            .collected();
        let (outward, inward) = changes_of_basis(&basis, &sources, own.width());
        let infinite = infinite_effects(model, design, &groupings)?;
        let prepared = Self {
            groupings,
            smooths: placed,
            inputs,
            matrix,
            n_free: free.len(),
            sources,
            own_width: own.width(),
            outward,
            inward,
            penalties,
            response: infinite.drop_from(&design.response),
            infinite,
            offset: design.offset.clone(),
            order: None,
        };
        Ok(if prepared.has_only_random() { prepared.by_levels() } else { prepared })
    }

    /// With the rows in the order of the largest grouping, so that a pass reads its effects in turn, and not
    /// from all over memory.
    fn by_levels(mut self) -> Self {
        let Some(largest) = self.groupings.first().filter(|own| !own.codes.is_sorted()) else {
            return self;
        };
        let order = largest.order().0;
        for own in &mut self.groupings {
            own.codes = Arc::new(order.iter().map(|&row| own.codes[row]).collect());
            own.columns.iter_mut().for_each(|column| *column = column.take(&order));
        }
        Self {
            matrix: self.matrix.take(&order),
            response: Arc::new(self.response.take(&order)),
            offset: self.offset.map(|own| own.take(&order)),
            order: Some(order),
            ..self
        }
    }

    /// A value for each of these rows, in the design's order.
    pub fn in_design_order(&self, values: Vec<f64>) -> Vec<f64> {
        let Some(order) = &self.order else { return values };
        let mut placed = vec![0.0; values.len()];
        izip!(order, values).for_each(|(&row, value)| placed[row] = value);
        placed
    }

    pub fn has_only_random(&self) -> bool {
        self.smooths.is_empty() && self.groupings.iter().all(|own| own.effects.is_random)
    }

    /// Leaves out the inner columns but these, which include all that have a penalty.
    pub fn keep_columns(&mut self, kept: &[usize]) {
        let own = (0..self.own_width).into_vec();
        self.n_free -= self.sources.len() - kept.len();
        self.matrix = self.matrix.select(kept);
        self.sources = kept.iter().map(|&j| self.sources[j]).collected();
        self.penalties.iter_mut().for_each(|all| *all = kept.iter().map(|&j| all[j]).collected());
        (self.outward, self.inward) =
            (submatrix(&self.outward, &own, kept), submatrix(&self.inward, &own, kept));
    }

    /// The cross-products of the own columns, from those of the inner ones.
    pub fn own_products(&self, inner: &Mat<f64>) -> Mat<f64> {
        congruent(&self.inward, inner)
    }
}

/// [`Prepared`]'s `outward` and `inward`.
fn changes_of_basis(basis: &Basis, sources: &[usize], own_width: usize) -> (Mat<f64>, Mat<f64>) {
    let size = sources.len();
    let inner = basis.outward_columns(Mat::identity(size, size));
    let (mut outward, mut inward) = (Mat::zeros(own_width, size), Mat::zeros(own_width, size));
    for (k, &j) in sources.iter().enumerate() {
        let unit = basis.inward((0..size).map(|own| f64::from(own == k)).collected());
        outward.row_mut(j).copy_from(inner.row(k));
        inward.row_mut(j).copy_from(faer::RowRef::from_slice(&unit));
    }
    (outward, inward)
}
