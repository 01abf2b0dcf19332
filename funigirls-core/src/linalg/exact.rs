//! Cholesky in twice-double precision, which tells aliased columns from ill-conditioned ones.

use itertools::Itertools;
use pulp::Arch;
use qd::Quad;

use super::cholesky::Blocks;
use super::gram::Real;
use super::kernels::exact_product;
use super::{Factor, View, tabulate, vectorised};
use crate::runtime::items::Items;

/// Drops each column that is a combination of those before it in the design.
pub(super) fn factor(view: &View, gram: &[Quad], skipped: &[usize]) -> Option<Factor> {
    let (factor, aliased) = decompose(view, Blocks::new(view, gram, skipped))?;
    // Elimination moved a factor's columns to the front, so the blame may have fallen too early.
    let last_moved = factor.eliminated.last().copied().unwrap_or(0);
    let (doubtful, sure): (Vec<_>, Vec<_>) =
        aliased.into_iter().partition(|&column| column < last_moved);
    if doubtful.is_empty() {
        return Some(factor);
    }
    let skipped = last_columns(view, gram, &factor, &doubtful)
        .into_iter()
        .chain(sure)
        .chain(skipped.iter().copied());
    decompose(view, Blocks::new(view, gram, &skipped.sorted_unstable().into_vec()))
        .map(|(factor, _)| factor)
}

/// The last column of each linear relation, once the relations are in echelon form.
fn last_columns(view: &View, gram: &[Quad], factor: &Factor, aliased: &[usize]) -> Vec<usize> {
    let lengths =
        (0..factor.size).map(|column| view.square(gram, column).rounded().sqrt()).into_vec();
    let mut reduced: Vec<(usize, Vec<f64>)> = Vec::new();
    for &column in aliased {
        let products = view.products(gram, [(column, 1.0)], 0..factor.size);
        let mut relation = factor.solve(&products.into_iter().map(Real::rounded).into_vec());
        relation[column] = -1.0;
        relation.iter_mut().zip(&lengths).for_each(|(part, length)| *part *= length);
        while let Some(last) = relation.iter().rposition(|part| part.abs() > 1e-7 * lengths[column])
        {
            let Some((_, earlier)) = reduced.iter().find(|entry| entry.0 == last) else {
                reduced.push((last, relation));
                break;
            };
            relation = super::advance(&relation, earlier, -relation[last] / earlier[last]);
            relation[last..].fill(0.0);
        }
    }
    reduced.into_iter().map(|entry| entry.0).collected()
}

/// The factor, and the dense columns that it had to drop.
fn decompose(view: &View, blocks: Blocks<Quad>) -> Option<(Factor, Vec<usize>)> {
    let Blocks { eliminated, diagonal, dense, mut rows, floors } = blocks;
    let m = eliminated.len();
    let roots = diagonal
        .iter()
        .map(|square| (square.0 > 0.0).then(|| square.sqrt()))
        .collected::<Option<Vec<_>>>()?;
    let squares = rows.iter().map(|row| row[row.len() - 1].0).collect_vec();
    for (e, &root) in roots.iter().enumerate() {
        eliminate(view.arch, &mut rows, e, root, m);
    }
    let (mut kept, mut aliased, mut least_pivot) = (Vec::new(), Vec::new(), 1.0_f64);
    for k in 0..dense.len() {
        let pivot = rows[k][m + k];
        if pivot.0.abs() <= floors[k].abs() {
            aliased.push(dense[k]);
        } else if pivot.0 > 0.0 {
            rows[k][m + k] = pivot.sqrt();
            eliminate(view.arch, &mut rows[k + 1..], m + k, pivot.sqrt(), m + k + 1);
            least_pivot = least_pivot.min(pivot.0 / squares[k]);
            kept.push(k);
        } else {
            return None;
        }
    }
    let q = kept.len();
    let factor = Factor {
        size: view.matrix.width(),
        roots: roots.into_iter().map(Real::rounded).collected(),
        cross: tabulate(q, m, |i, e| rows[kept[i]][e].rounded()),
        lower: tabulate(
            q,
            q,
            |i, j| {
                if j <= i { rows[kept[i]][m + kept[j]].rounded() } else { 0.0 }
            },
        ),
        dense: kept.iter().map(|&k| dense[k]).collect(),
        eliminated,
        least_pivot,
    };
    Some((factor, aliased))
}

/// Divides one column by `root`, and takes its outer product from the triangle at `corner`.
/// Factors leave most of a column zero, and those rows are passed over.
fn eliminate(arch: Arch, rows: &mut [Vec<Quad>], column: usize, root: Quad, corner: usize) {
    let mut scaled = Vec::with_capacity(rows.len());
    vectorised(
        arch,
        #[inline(always)]
        || {
            for row in rows {
                if row[column].0 == 0.0 {
                    scaled.push(Quad::ZERO);
                    continue;
                }
                let a = row[column] / root;
                row[column] = a;
                scaled.push(a);
                for (entry, b) in row[corner..].iter_mut().zip(&scaled) {
                    let Quad(high, low) = exact_product(-a.0, b.0);
                    *entry = entry.add_accurate(Quad(high, low - (a.0 * b.1 + a.1 * b.0)));
                }
            }
        },
    );
}
