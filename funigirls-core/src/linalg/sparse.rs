//! The Cholesky factor of a matrix whose columns come in groupings, each level of which has a few.
//!
//! Groupings are eliminated level by level for as long as that is cheap. What is left, with the plain
//! columns that follow the groupings, is dense, and faer factorises it. The same storage takes the
//! entries of the inverse that lie where the factor's do.

use std::ops::Range;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::inverse::{inverse, inverse_scratch};
use faer::{Mat, MatMut, MatRef, Par};

use super::{Factor, add_multiples, dot, long_dot, tabulate};
use crate::runtime::items::Items;
use crate::{Error, Result};

/// A dense part of this size takes a few seconds each time.
const MOST_DENSE: usize = 6000;

/// A grouping: each row's level, the number of levels, and the columns at each.
pub(crate) type Shape<'a> = (&'a [u32], usize, usize);

/// One level that is eliminated sparsely. Its entries are a panel by rows, its own rows first.
struct Node {
    width: usize,
    rows: Range<usize>,
    start: usize,
}

/// Where the entries of the lower triangle are kept.
pub(crate) struct Pattern {
    nodes: Vec<Node>,
    rows: Vec<u32>,
    /// The node of each column before the dense part.
    owners: Vec<u32>,
    dense_start: usize,
    pub size: usize,
    /// Each grouping's first column, and then that of the plain columns.
    pub starts: Vec<usize>,
    /// The multiplications of one factorisation.
    pub work: f64,
}

/// For each level of grouping `index`, the later columns that its rows or its `inherited` lists
/// have. `None` once eliminating them would take more than `budget`.
fn links(
    shapes: &[Shape],
    starts: &[usize],
    index: usize,
    inherited: &[Vec<u32>],
    budget: f64,
) -> Option<(Vec<Vec<u32>>, f64)> {
    let ((codes, levels, width), plain) =
        (shapes[index], starts[shapes.len() + 1] - starts[shapes.len()]);
    let mut lists = inherited.to_vec();
    lists.resize(levels, Vec::new());
    for (&(others, _, their_width), start) in shapes.iter().zip(starts).skip(index + 1) {
        for (&level, &other) in codes.iter().zip(others) {
            let (list, first) =
                (&mut lists[level as usize], (start + other as usize * their_width) as u32);
            if list.last() != Some(&(first + their_width as u32 - 1)) {
                list.extend(first..first + their_width as u32);
            }
        }
    }
    let mut work = 0.0;
    for level in 0..levels {
        lists[level].sort_unstable();
        lists[level].dedup();
        work += ((lists[level].len() + plain) as f64).powi(2) * width as f64 / 2.0;
        if work > budget {
            return None;
        }
        // What a level links, the first of its links comes to link too.
        let parent = lists[level].first().map(|&first| (first as usize - starts[index]) / width);
        if let Some(parent) = parent.filter(|&parent| parent < levels) {
            let rest = lists[level][width..].to_vec();
            lists[parent].extend(rest);
        }
    }
    Some((lists, work))
}

impl Pattern {
    /// Groupings with more columns should come first.
    pub fn new(shapes: &[Shape], plain: usize) -> Result<Self> {
        let ends = shapes
            .iter()
            .map(|own| own.1 * own.2)
            .chain([plain])
            .scan(0, |end, own| Some(*end + own).inspect(|own| *end = *own));
        let starts = [0].into_iter().chain(ends).into_vec();
        let (size, fixed) = (starts[shapes.len() + 1], starts[shapes.len()]);
        let mut own = Self {
            nodes: Vec::new(),
            rows: Vec::new(),
            owners: Vec::new(),
            dense_start: 0,
            size,
            starts: starts.clone(),
            work: 0.0,
        };
        let mut inherited = shapes.iter().map(|shape| vec![Vec::new(); shape.1]).into_vec();
        for (index, &(_, _, width)) in shapes.iter().enumerate() {
            // A scattered multiplication costs about as much as ten in a dense factorisation.
            let budget = (((size - starts[index]) as f64).powi(3) / 60.0).clamp(1e4, 2e9);
            let Some((lists, work)) = links(shapes, &starts, index, &inherited[index], budget)
            else {
                break;
            };
            own.work += 10.0 * work;
            for list in lists {
                if let Some(&first) =
                    list.first().filter(|&&first| first as usize >= starts[index + 1])
                {
                    let later = starts.partition_point(|&start| start <= first as usize) - 1;
                    inherited[later][(first as usize - starts[later]) / shapes[later].2]
                        .extend(&list[shapes[later].2..]);
                }
                let (first, from) = (own.owners.len() as u32, own.rows.len());
                own.rows.extend(
                    (first..first + width as u32).chain(list).chain(fixed as u32..size as u32),
                );
                own.owners.extend(std::iter::repeat_n(own.nodes.len() as u32, width));
                own.nodes.push(Node { width, rows: from..own.rows.len(), start: own.dense_start });
                own.dense_start += (own.rows.len() - from) * width;
            }
        }
        if own.dense() > MOST_DENSE || own.len() > u32::MAX as usize {
            return Err(Error::TooLarge {
                what: "the crossed groupings leave a dense factorisation, whose columns number"
                    .into(),
                size: own.dense() as u128,
                limit: MOST_DENSE as u128,
                advice: "use fewer levels in all but the largest grouping",
            });
        }
        crate::runtime::memory::check_room("the factorisation", (own.len(), 1), 6)?;
        own.work += (own.dense() as f64).powi(3) / 6.0;
        Ok(own)
    }

    fn dense(&self) -> usize {
        self.size - self.owners.len()
    }

    /// How many entries are kept.
    pub fn len(&self) -> usize {
        self.dense_start + self.dense().pow(2)
    }

    /// How far an entry is from the one below it and from the one beside it, in one level's columns.
    pub fn strides(&self, column: usize) -> [usize; 2] {
        self.owners
            .get(column)
            .map_or([1, self.dense()], |&node| [self.nodes[node as usize].width, 1])
    }

    /// Where an entry is, which must be one that is kept.
    pub fn place(&self, row: usize, column: usize) -> usize {
        let head = self.owners.len();
        let Some(node) = self.owners.get(column).map(|&node| &self.nodes[node as usize]) else {
            return self.dense_start + (column - head) * self.dense() + row - head;
        };
        let rows = &self.rows[node.rows.clone()];
        node.start + rows.partition_point(|&own| (own as usize) < row) * node.width + column
            - rows[0] as usize
    }

    /// Calls `visit` with each pair r ≥ c of a node's later rows, and the place of their entry.
    #[inline(always)]
    fn pairs(&self, node: &Node, mut visit: impl FnMut(usize, usize, usize)) {
        let (rows, head, dense) =
            (&self.rows[node.rows.clone()][node.width..], self.owners.len(), self.dense());
        let sparse = rows.partition_point(|&row| (row as usize) < head);
        for (c, &column) in rows[..sparse].iter().enumerate() {
            let other = &self.nodes[self.owners[column as usize] as usize];
            let (theirs, mut k) = (&self.rows[other.rows.clone()], 0);
            for (r, &row) in rows.iter().enumerate().skip(c) {
                k += theirs[k..].partition_point(|&own| own < row);
                visit(r, c, other.start + k * other.width + (column - theirs[0]) as usize);
            }
        }
        for (c, &column) in rows.iter().enumerate().skip(sparse) {
            let start = self.dense_start + (column as usize - head) * dense;
            for (r, &row) in (c..).zip(&rows[c..]) {
                visit(r, c, start + row as usize - head);
            }
        }
    }

    /// Eliminates the sparse nodes. `pivot` may replace that of a column.
    fn eliminate(
        &self,
        values: &mut [f64],
        pivot: &mut dyn FnMut(usize, f64) -> f64,
    ) -> Option<()> {
        for node in &self.nodes {
            let (k, end) = (node.width, node.start + node.rows.len() * node.width);
            let (panel, later) = values[node.start..].split_at_mut(end - node.start);
            for a in 0..k {
                let square = panel[a * k + a] - dot(&panel[a * k..][..a], &panel[a * k..][..a]);
                let root = Some(pivot(self.rows[node.rows.start + a] as usize, square))
                    .filter(|&own| own > 0.0)?
                    .sqrt();
                let (above, below) = panel.split_at_mut((a + 1) * k);
                above[a * k + a] = root;
                for row in below.chunks_exact_mut(k) {
                    row[a] = (row[a] - dot(&row[..a], &above[a * k..][..a])) / root;
                }
            }
            let below = &panel[k * k..];
            match k {
                1 => self.pairs(node, |r, c, place| later[place - end] -= below[r] * below[c]),
                _ => self.pairs(node, |r, c, place| {
                    later[place - end] -= dot(&below[r * k..][..k], &below[c * k..][..k])
                }),
            }
        }
        Some(())
    }

    /// Turns a matrix into its factor, if it is positive definite.
    pub fn factorise(&self, values: &mut [f64]) -> Option<()> {
        self.eliminate(values, &mut |_, pivot| pivot)?;
        let (size, lower) = (self.dense(), &mut values[self.dense_start..]);
        super::lower::factorise(MatMut::from_column_major_slice_mut(lower, size, size))
    }

    /// The columns that those before them explain.
    pub fn redundant(&self, mut values: Vec<f64>) -> Vec<usize> {
        const ALIASED: f64 = 1e-10;
        let (squares, mut found) =
            ((0..self.size).map(|j| values[self.place(j, j)]).into_vec(), Vec::new());
        self.eliminate(&mut values, &mut |j, pivot| {
            found.extend((pivot <= ALIASED * squares[j]).then_some(j));
            if found.last() == Some(&j) { squares[j].max(1.0) } else { pivot }
        });
        let (head, size) = (self.owners.len(), self.dense());
        let rest =
            MatRef::from_column_major_slice(&values[self.dense_start..], size, size).to_owned();
        let dropped =
            Factor::of_dense(&rest, |j| rest[(j, j)] <= ALIASED * squares[head + j], 1e2 * ALIASED)
                .0
                .dropped();
        found.into_iter().chain(dropped.iter().map(|j| head + j)).collected()
    }

    /// The logarithm of the determinant of the first `columns`, from the factor.
    pub fn ln_determinant(&self, factor: &[f64], columns: usize) -> f64 {
        2.0 * (0..columns).map(|j| factor[self.place(j, j)].ln()).sum::<f64>()
    }

    /// Solves in the first `columns`, which must include all but plain ones, and zeroes the rest.
    pub fn solve(&self, factor: &[f64], mut x: Vec<f64>, columns: usize) -> Vec<f64> {
        let panel = |node: &Node| {
            (
                &self.rows[node.rows.clone()],
                &factor[node.start..][..node.rows.len() * node.width],
                node.width,
            )
        };
        for (rows, panel, k) in self.nodes.iter().map(panel) {
            for a in 0..k {
                let own = x[rows[a] as usize] / panel[a * k + a];
                x[rows[a] as usize] = own;
                rows.iter()
                    .enumerate()
                    .skip(a + 1)
                    .for_each(|(r, &row)| x[row as usize] -= panel[r * k + a] * own);
            }
        }
        x[columns..].fill(0.0);
        let (head, size) = (self.owners.len(), self.dense());
        let (tail, column) =
            (&mut x[head..columns], |j: usize| &factor[self.dense_start + j * size..][j..size]);
        for j in 0..tail.len() {
            tail[j] /= column(j)[0];
            add_multiples(&[(-tail[j], column(j))], 1, &mut tail[j + 1..]);
        }
        for j in (0..tail.len()).rev() {
            tail[j] = (tail[j] - long_dot(&column(j)[1..], &tail[j + 1..])) / column(j)[0];
        }
        for (rows, panel, k) in self.nodes.iter().rev().map(panel) {
            for a in (0..k).rev() {
                let known: f64 = rows
                    .iter()
                    .enumerate()
                    .skip(a + 1)
                    .map(|(r, &row)| panel[r * k + a] * x[row as usize])
                    .sum();
                x[rows[a] as usize] = (x[rows[a] as usize] - known) / panel[a * k + a];
            }
        }
        x
    }

    /// From the factor, the kept entries of the inverse of the first `columns`, with zeros for the rest, by
    /// the recurrence of Takahashi, Fagan and Chin.
    pub fn inverse(&self, factor: &[f64], columns: usize) -> Vec<f64> {
        let (size, used, mut values) =
            (self.dense(), columns - self.owners.len(), vec![0.0; factor.len()]);
        inverse(
            MatMut::from_column_major_slice_mut(&mut values[self.dense_start..], size, size)
                .get_mut(..used, ..used),
            MatRef::from_column_major_slice(&factor[self.dense_start..], size, size)
                .get(..used, ..used),
            Par::Seq,
            MemStack::new(&mut MemBuffer::new(inverse_scratch::<f64>(used, Par::Seq))),
        );
        let (mut pulls, mut entries) = (Vec::new(), Vec::new());
        for node in self.nodes.iter().rev() {
            let (k, end) = (node.width, node.start + node.rows.len() * node.width);
            let ((panel, later), lower) =
                (values[node.start..].split_at_mut(end - node.start), &factor[node.start..end]);
            let (below, count) = (&lower[k * k..], node.rows.len() - k);
            pulls.clear();
            pulls.resize(count * k, 0.0);
            // Reading the scattered entries first lets their cache misses overlap.
            entries.resize(count * count, 0.0);
            let entries = &mut entries[..];
            self.pairs(node, |r, c, place| entries[c * count + r] = later[place - end]);
            for (c, a) in (0..count).flat_map(|c| (0..k).map(move |a| (c, a))) {
                let (column, own) = (&entries[c * count..][..count], below[c * k + a]);
                let mut pull = column[c] * own;
                for r in c + 1..count {
                    pulls[r * k + a] += column[r] * own;
                    pull += column[r] * below[r * k + a];
                }
                pulls[c * k + a] += pull;
            }
            for a in (0..k).rev() {
                let root = lower[a * k + a];
                for r in (a..node.rows.len()).rev() {
                    let entry = |i: usize| {
                        if r < k { panel[i.max(r) * k + i.min(r)] } else { panel[r * k + i] }
                    };
                    let known = if r < k {
                        (a + 1..node.rows.len()).map(|i| entry(i) * lower[i * k + a]).sum::<f64>()
                    } else {
                        pulls[(r - k) * k + a]
                            + (a + 1..k).map(|i| entry(i) * lower[i * k + a]).sum::<f64>()
                    };
                    panel[r * k + a] = (if r == a { root.recip() } else { 0.0 } - known) / root;
                }
            }
        }
        values
    }

    /// The block of the plain columns, which is kept as its lower triangle.
    pub fn plain_block(&self, values: &[f64]) -> Mat<f64> {
        let first = self.starts[self.starts.len() - 2];
        tabulate(self.size - first, self.size - first, |i, j| {
            if j <= i { values[self.place(first + i, first + j)] } else { 0.0 }
        })
    }
}

#[cfg(test)]
mod tests {
    use itertools::Itertools;

    use rand::RngExt;

    use super::*;

    #[test]
    fn the_factor_and_inverse_are_those_of_the_dense_matrix() {
        let mut random = crate::runtime::random::stream(1, 0);
        for (middle, is_nested) in [(30, true), (30, false), (4, false)] {
            let mut draw =
                |levels: u32| Vec::from_iter((0..400).map(|_| random.random_range(0..levels)));
            let (first, third) = (draw(90), draw(3));
            let second =
                if is_nested { first.iter().map(|own| own / 3).collect() } else { draw(middle) };
            let shapes =
                [(&first[..], 90, 2), (&second[..], middle as usize, 2), (&third[..], 3, 1)];
            let pattern = Pattern::new(&shapes, 2).unwrap();
            let (size, mut values) = (pattern.size, vec![0.0; pattern.len()]);
            let (mut whole, mut kept) =
                (Mat::<f64>::identity(size, size), Vec::from_iter((0..size).map(|j| (j, j))));
            for row in 0..400 {
                let own = shapes.iter().zip(&pattern.starts).flat_map(|(own, start)| {
                    (0..own.2).map(move |a| start + own.0[row] as usize * own.2 + a)
                });
                let entries = own
                    .chain(size - 2..size)
                    .map(|j| (j, random.random_range(-1.0..1.0)))
                    .collect_vec();
                for (a, b) in entries.iter().cartesian_product(&entries).filter(|(a, b)| a.0 >= b.0)
                {
                    whole[(a.0, b.0)] += a.1 * b.1;
                    kept.push((a.0, b.0));
                }
            }
            kept.iter().for_each(|&(i, j)| values[pattern.place(i, j)] = whole[(i, j)]);
            pattern.factorise(&mut values).unwrap();
            for columns in [size, size - 2] {
                let dense = Factor::of_dense(&whole, |j| j >= columns, 0.0).0;
                let right = Vec::from_iter((0..size).map(|j| (j as f64).sin()));
                let (own, expected, entries) = (
                    pattern.solve(&values, right.clone(), columns),
                    dense.inverse(),
                    pattern.inverse(&values, columns),
                );
                assert!(own.iter().zip(dense.solve(&right)).all(|(a, b)| (a - b).abs() < 1e-12));
                assert!(
                    (pattern.ln_determinant(&values, columns) - dense.ln_determinant()).abs()
                        < 1e-10
                );

                assert!(
                    kept.iter()
                        .all(|&(i, j)| (entries[pattern.place(i, j)] - expected[(i, j)]).abs()
                            < 1e-12)
                );
            }
        }
    }
}
