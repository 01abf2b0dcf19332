//! The exact rank of several factors' columns.
//!
//! The levels of the first two are the vertices of a graph whose edges are the rows, and have the rank
//! of a spanning forest. Effects of the other levels add nothing if they sum to zero around every
//! cycle, so the rest of the rank is that of the cycles, which is found in whole numbers.

use itertools::izip;
use rand::RngExt;

use crate::models::mixed::blocks::Grouping;
use crate::runtime::items::Items;

const PRIME: u64 = (1 << 31) - 1;
/// With more levels than this beyond the first two factors, the elimination would take minutes.
const MOST_OTHERS: usize = 2000;

/// Whether each level of `fine` lies within one of `coarse`.
pub(super) fn is_nested(fine: &[u32], levels: usize, coarse: &[u32]) -> bool {
    let mut seen = vec![u32::MAX; levels];
    izip!(fine, coarse).all(|(&own, &other)| {
        let first = &mut seen[own as usize];
        *first = if *first == u32::MAX { other } else { *first };
        *first == other
    })
}

/// A spanning forest, as each vertex with the row and the vertex that it is reached by, roots first.
fn forest(
    ends: impl Fn(usize) -> [usize; 2],
    rows: usize,
    vertices: usize,
) -> Vec<(usize, Option<(usize, usize)>)> {
    let (mut leaders, mut edges) = (Vec::from_iter(0..vertices as u32), vec![Vec::new(); vertices]);
    let mut joined = 0;
    for row in 0..rows {
        let [a, b] = ends(row).map(|mut own| {
            while leaders[own] as usize != own {
                leaders[own] = leaders[leaders[own] as usize];
                own = leaders[own] as usize;
            }
            own
        });
        if a != b {
            (leaders[a.min(b)], joined) = (a.max(b) as u32, joined + 1);
            ends(row).into_iter().for_each(|own| edges[own].push(row));
        }
        if joined + 1 == vertices {
            break;
        }
    }
    let mut order =
        (0..vertices).filter(|&own| leaders[own] as usize == own).map(|own| (own, None)).into_vec();
    for next in 0..vertices {
        let (own, from) = order[next];
        let onward = edges[own].iter().filter(|&&row| from.is_none_or(|(came, _)| came != row));
        order.extend(onward.map(|&row| (ends(row).iter().sum::<usize>() - own, Some((row, own)))));
    }
    order
}

fn inverse(value: u64) -> u64 {
    (0..31).rev().fold(1, |own, bit| {
        own * own % PRIME * if (PRIME - 2) >> bit & 1 == 1 { value } else { 1 } % PRIME
    })
}

/// The rank, and whether it is exact and not just an upper bound. The largest factors come first.
pub(super) fn rank(factors: &[Grouping]) -> (usize, bool) {
    let is_coarser = |k: usize| {
        factors[..k].iter().any(|fine| is_nested(&fine.codes, fine.levels(), &factors[k].codes))
    };
    let kept = (0..factors.len()).filter(|&k| !is_coarser(k)).map(|k| &factors[k]).into_vec();
    let [first, second, others @ ..] = &kept[..] else { return (factors[0].levels(), true) };
    let (rows, ends) = (first.codes.len(), |row: usize| {
        [first.codes[row] as usize, first.levels() + second.codes[row] as usize]
    });
    let order = forest(ends, rows, first.levels() + second.levels());
    let (of_forest, size) = (
        order.iter().filter(|own| own.1.is_some()).count(),
        others.iter().map(|own| own.levels()).sum::<usize>(),
    );
    if size > MOST_OTHERS {
        return (of_forest + size - others.len(), false);
    }
    let levels = |row: usize| {
        others.iter().scan(0, move |start, own| {
            Some(std::mem::replace(start, *start + own.levels()) + own.codes[row] as usize)
        })
    };
    let (mut parents, mut random) = (vec![None; order.len()], crate::runtime::random::stream(0, 0));
    order.iter().for_each(|&(own, from)| parents[own] = from);
    // Each is a cycle less its parts in the earlier ones, with the level at which it is 1.
    let mut cycles: Vec<(usize, Vec<u64>)> = Vec::new();
    while cycles.len() < size - others.len() {
        // Random effects that no known cycle objects to show, by the rows that object, new ones.
        let mut effects = (0..size).map(|_| random.random_range(0..PRIME)).into_vec();
        for (pivot, cycle) in cycles.iter().rev() {
            effects[*pivot] = 0;
            effects[*pivot] = (PRIME
                - izip!(cycle, &effects).map(|(a, b)| a * b % PRIME).sum::<u64>() % PRIME)
                % PRIME;
        }
        let (sum, mut potentials) = (
            |row: usize| levels(row).map(|level| effects[level]).sum::<u64>(),
            vec![0; order.len()],
        );
        for &(own, (row, parent)) in
            order.iter().filter_map(|own| Some((own.0, own.1?))).into_vec().iter()
        {
            potentials[own] = (PRIME - (sum(row) + potentials[parent]) % PRIME) % PRIME;
        }
        let objects = |&row: &usize| {
            (sum(row) + ends(row).iter().map(|&own| potentials[own]).sum::<u64>()) % PRIME != 0
        };
        let (known, start) = (cycles.len(), random.random_range(0..rows));
        for row in (start..rows).chain(0..start).filter(objects).take(size - known + 8) {
            let mut cycle = vec![0; size];
            levels(row).for_each(|level| cycle[level] += 1);
            for end in ends(row) {
                let path = std::iter::successors(parents[end], |&(_, parent)| parents[parent]);
                izip!(path, [PRIME - 1, 1].iter().cycle()).for_each(|((row, _), sign)| {
                    levels(row).for_each(|level| cycle[level] = (cycle[level] + sign) % PRIME)
                });
            }
            for (pivot, earlier) in &cycles {
                let multiple = (PRIME - cycle[*pivot]) % PRIME;
                izip!(&mut cycle, earlier)
                    .filter(|_| multiple > 0)
                    .for_each(|(own, other)| *own = (*own + multiple * other) % PRIME);
            }
            if let Some(pivot) = cycle.iter().position(|&own| own != 0) {
                let scale = inverse(cycle[pivot]);
                cycles.push((pivot, cycle.iter().map(|own| own * scale % PRIME).collected()));
            }
        }
        if cycles.len() == known {
            break;
        }
    }
    (of_forest + cycles.len(), true)
}
