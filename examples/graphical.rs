//! Finds which factors of Berkeley's admissions of 1973 are conditionally independent.

use funigirls::prelude::*;
use funigirls::{Contingency, Graph};

fn main() -> funigirls::Result<()> {
    let admissions = Frame::from_csv(include_str!("data/admissions.csv"))?;
    // Department A admitted women far more readily than the others did, so it is set apart.
    let others = admissions.take(&Vec::from_iter(4..admissions.n_rows()))?;
    let table = Contingency::from_counts(&others, ["Admit", "Gender", "Dept"], "Freq")?;
    let (graph, path) = table.edge_search(&Graph::complete(table.factors())).run()?;
    println!("{path}\n\n{}; decomposable: {}", graph.model(), graph.is_decomposable());
    println!("{}", graph.to_dot());
    Ok(())
}
