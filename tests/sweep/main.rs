//! Every kind of model on seeded awkward data, held against a plain optimiser.
//!
//! Each case writes its model's objective afresh. No fit may claim convergence where Nelder and
//! Mead's method, from its answer or from elsewhere, finds a lower point; and at most one in a
//! thousand may give up where that method finds an optimum. For a long run:
//!
//! `SWEEP=0..20000 cargo test --release --test sweep -- --nocapture`

mod data;
mod dependent;
mod glm;
mod judge;
mod mixed;
mod others;
mod responses;
mod simplex;

use std::collections::BTreeMap;

use data::Random;
use judge::{Case, Verdict};
use rayon::prelude::*;

type Maker = fn(&mut Random) -> Case;

/// Each kind, with its share of the cases.
const KINDS: &[(&str, u64, Maker)] = &[
    ("glm", 20, glm::plain),
    ("negative binomial", 3, glm::negative_binomial),
    ("tweedie", 1, glm::tweedie),
    ("firth", 1, glm::firth),
    ("double", 1, others::double),
    ("parametric link", 2, others::parametric),
    ("composite link", 1, others::composite),
    ("grouped", 2, others::grouped),
    ("censored", 2, others::censored),
    ("own likelihood", 1, others::own_likelihood),
    ("correlated", 3, dependent::correlated),
    ("latent", 2, dependent::latent),
    ("repeated", 1, dependent::repeated),
    ("multinomial", 1, responses::multinomial),
    ("ordinal", 1, responses::ordinal),
    ("beta", 1, responses::beta),
    ("zeros", 3, responses::zeros),
    ("linear mixed", 2, mixed::linear),
    ("absorbed", 1, mixed::absorbed),
    ("Poisson mixed", 1, mixed::counts),
];

#[test]
fn no_fit_claims_what_is_not_the_optimum() {
    let range = std::env::var("SWEEP").unwrap_or("0..200".into());
    let (from, to) = range.split_once("..").unwrap();
    let wanted = std::env::var("SWEEP_KIND").ok();
    let turns = Vec::from_iter(KINDS.iter().flat_map(|kind| (0..kind.1).map(move |_| kind)));
    let seeds = (from.parse::<u64>().unwrap()..to.parse().unwrap()).into_par_iter();
    let run = |seed: u64| {
        let &(kind, _, make) = turns[seed as usize % turns.len()];
        wanted.as_ref().is_none_or(|wanted| wanted == kind).then(|| {
            let mut random = Random::new(seed);
            let case = make(&mut random);
            let (verdict, detail) = case.judge(&mut random);
            if matches!(verdict, Verdict::Wrong | Verdict::GaveUp) {
                println!("{seed} {verdict:?} {kind}, {}: {detail}", case.label);
            }
            (kind, verdict)
        })
    };
    let verdicts: Vec<_> = seeds.filter_map(run).collect();

    let mut counts = BTreeMap::<_, [usize; 4]>::new();
    for &(kind, verdict) in &verdicts {
        [kind, "~all"]
            .into_iter()
            .for_each(|kind| counts.entry(kind).or_default()[verdict as usize] += 1);
    }
    println!("{:20} right, no optimum, gave up, wrong", "");
    counts.iter().for_each(|(kind, counts)| println!("{kind:20} {counts:?}"));
    let [right, _, gave_up, wrong] = counts["~all"];
    assert!(wrong == 0 && 1000 * gave_up <= verdicts.len() && 10 * right >= 9 * verdicts.len());
}
