//! Factors made from other variables: by intervals, by crossing, or with new levels.

use indexmap::IndexSet;
use itertools::Itertools;

use crate::data::{Categories, MISSING, Name};
use crate::formula::CutOptions;
use crate::runtime::distinct::Distinct;
use crate::runtime::items::Items;

/// The ends of `count` equal intervals. As in R, the outer two are a thousandth further out.
pub(crate) fn even_breaks(least: f64, range: f64, count: usize) -> Vec<f64> {
    let mut breaks = (0..=count).map(|k| least + k as f64 * (range / count as f64)).into_vec();
    (breaks[0], breaks[count]) = (least - range / 1000.0, least + range + range / 1000.0);
    breaks
}

/// C's `%g`.
fn general(value: f64, digits: usize) -> String {
    let scientific = format!("{:.*e}", digits - 1, value + 0.0);
    let Some((mantissa, exponent)) = scientific.split_once('e') else {
        return scientific.replace("inf", "Inf");
    };
    let number = |text: &str| text.parse::<f64>().unwrap_or(value);
    match number(exponent) {
        exponent if (-4.0..digits as f64).contains(&exponent) => number(&scientific).to_string(),
        exponent => format!("{}e{exponent:+03}", number(mantissa)),
    }
}

/// Names such as `(2.98,4.96]`, with the fewest digits from three on that tell the ends apart.
pub(crate) fn interval_names(breaks: &[f64], options: &CutOptions) -> Vec<Name> {
    if let Some(labels) = &options.labels {
        return labels.clone();
    }
    let written = |digits| breaks.iter().map(|&end| general(end, digits)).into_vec();
    let ends =
        (3..17).map(written).find(|ends| ends.iter().all_distinct()).unwrap_or_else(|| written(17));
    let name = |(k, pair): (usize, &[String])| {
        let is_closed =
            |is_usual: bool, outermost: usize| is_usual || (options.closes_all && k == outermost);
        let left = if is_closed(!options.closes_right, 0) { '[' } else { '(' };
        let right = if is_closed(options.closes_right, ends.len() - 2) { ']' } else { ')' };
        format!("{left}{},{}{right}", pair[0], pair[1]).into()
    };
    ends.windows(2).enumerate().map(name).collected()
}

/// Each value's interval, which is missing outside them all.
pub(super) fn cut(values: &[f64], breaks: &[f64], options: &CutOptions) -> Categories {
    let codes = values.iter().map(|&x| interval(x, breaks, options));
    Categories::new(codes.collect(), interval_names(breaks, options))
}

pub(crate) fn interval(x: f64, breaks: &[f64], options: &CutOptions) -> u32 {
    let count = breaks.len() - 1;
    match breaks.partition_point(|&end| end < x || (end == x && !options.closes_right)) {
        passed if (1..=count).contains(&passed) => passed as u32 - 1,
        _ if options.closes_all && x == breaks[0] => 0,
        _ if options.closes_all && x == breaks[count] => count as u32 - 1,
        _ => MISSING,
    }
}

/// The pairs of levels that some row has. The first factor varies fastest, as in R.
pub(crate) fn cross(first: &Categories, second: &Categories, joint: &str) -> Categories {
    let width = first.levels.len();
    let key = |(&a, &b): (&u32, &u32)| {
        (a != MISSING && b != MISSING).then(|| b as usize * width + a as usize)
    };
    let keys = || first.codes.iter().zip(second.codes.iter()).map(key);
    let (codes, used): (Vec<u32>, Vec<usize>);
    let cells = width * second.levels.len();
    if cells <= 8 * first.codes.len() {
        // A table of all the pairs is then quicker than a search for each row.
        let mut table = vec![MISSING; cells];
        keys().flatten().for_each(|key| table[key] = 0);
        used = table.iter().positions(|&code| code == 0).collected();
        used.iter().zip(0..).for_each(|(&key, code)| table[key] = code);
        codes = keys().map(|key| key.map_or(MISSING, |key| table[key])).collect();
    } else {
        used = keys().flatten().sorted_unstable().dedup().collected();
        codes = keys()
            .map(|key| key.map_or(MISSING, |key| used.partition_point(|&own| own < key) as u32))
            .collected();
    }
    let name =
        |key: usize| [&first.levels[key % width], joint, &second.levels[key / width]].concat();
    Categories::new(codes, used.into_iter().map(name))
}

/// The same factor with these levels. Rows of any other are missing.
pub(super) fn with_levels(factor: &Categories, levels: &[Name]) -> Categories {
    let positions: IndexSet<&Name> = levels.iter().collect();
    let code = |level| positions.get_index_of(level).map_or(MISSING, |code| code as u32);
    let codes = factor.recode(&factor.levels.iter().map(code).into_vec());
    Categories::new(codes, positions.into_iter().cloned())
}
