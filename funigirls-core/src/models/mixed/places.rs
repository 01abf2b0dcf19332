//! Where each row's products are added, among the entries of a system.

use std::array::from_fn;
use std::ops::Range;

use itertools::izip;
use pulp::Arch;

use crate::linalg::{lane_dots, vectorised};
use crate::runtime::items::Items;

/// Runs of rows with one place that are this long on average are summed before they are added.
const LONG_RUN: usize = 12;

/// A place for each row.
pub(super) struct RowPlaces {
    places: Vec<u32>,
    /// Where each run of one place ends, if the runs are long.
    run_ends: Option<Vec<usize>>,
}

impl FromIterator<usize> for RowPlaces {
    fn from_iter<I: IntoIterator<Item = usize>>(places: I) -> Self {
        Self::new(places.into_iter().map(|place| place as u32).collect())
    }
}

impl RowPlaces {
    fn new(places: Vec<u32>) -> Self {
        let most = places.len() / LONG_RUN;
        let ends = (1..=places.len()).filter(|&end| places.get(end) != Some(&places[end - 1]));
        let run_ends = Some(ends.take(most + 1).into_vec()).filter(|ends| ends.len() <= most);
        Self { places, run_ends }
    }

    /// Adds each of these rows' `values` times each column, whose entries lie `down` apart.
    pub fn scatter(
        &self,
        rows: Range<usize>,
        values: &[f64],
        columns: &[&[f64]],
        down: usize,
        out: &mut [f64],
    ) {
        let mut done = 0;
        while done < columns.len() {
            let (out, column) =
                (&mut out[done * down..], |k: usize| &columns[done + k][rows.clone()]);
            done += match columns.len() - done {
                1 => self.add::<1>(rows.clone(), values, from_fn(column), down, out),
                2 | 3 => self.add::<2>(rows.clone(), values, from_fn(column), down, out),
                _ => self.add::<4>(rows.clone(), values, from_fn(column), down, out),
            };
        }
    }

    /// The same for `N` columns, which it counts.
    fn add<const N: usize>(
        &self,
        rows: Range<usize>,
        values: &[f64],
        columns: [&[f64]; N],
        down: usize,
        out: &mut [f64],
    ) -> usize {
        let (places, columns) =
            (&self.places[rows.clone()], columns.map(|own| &own[..values.len()]));
        let Some(ends) = &self.run_ends else {
            for (row, (&place, value)) in izip!(places, values).enumerate() {
                for (k, column) in columns.iter().enumerate() {
                    out[place as usize + k * down] += value * column[row];
                }
            }
            return N;
        };
        let (mut ends, mut start) =
            (ends[ends.partition_point(|&end| end <= rows.start)..].iter(), 0);
        vectorised(
            Arch::new(),
            #[inline(always)]
            || {
                while start < places.len()
                    && let Some(end) = ends.next()
                {
                    let run = start..(end - rows.start).min(places.len());
                    let mut parts = columns;
                    for part in &mut parts {
                        *part = &part[run.clone()];
                    }
                    for (k, sum) in
                        lane_dots::<N, 4>(parts, &values[run.clone()]).into_iter().enumerate()
                    {
                        out[places[start] as usize + k * down] += sum;
                    }
                    start = run.end;
                }
            },
        );
        N
    }

    /// Adds to each row its entry times `by`.
    pub fn gather(&self, entries: &[f64], by: &[f64], out: &mut [f64]) {
        izip!(out, &self.places, by)
            .for_each(|(out, &place, by)| *out += entries[place as usize] * by);
    }
}

#[cfg(test)]
mod tests {
    use itertools::Itertools;

    use super::*;

    #[test]
    fn runs_add_as_single_rows_do_in_any_part_of_the_rows() {
        let columns = (0..7)
            .map(|k| (0..200).map(|row| f64::from(row % (k + 2))).collect_vec())
            .collect_vec();
        let columns = columns.iter().map(|own| &own[..]).collect_vec();
        let runs: RowPlaces = (0..200).map(|row| row * row / 5000).collect();
        let single = RowPlaces { places: runs.places.clone(), run_ends: None };
        assert!(runs.run_ends.is_some());
        for rows in [0..200, 71..71, 70..72, 33..101, 100..200] {
            let values = rows.clone().map(|row| row as f64).collect_vec();
            let [found, expected] = [&runs, &single].map(|places| {
                let mut out = vec![0.0; 56];
                places.scatter(rows.clone(), &values, &columns, 8, &mut out);
                out
            });
            assert_eq!(found, expected);
        }
    }
}
