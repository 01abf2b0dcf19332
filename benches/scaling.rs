//! Memory, growth with the rows, and the other models' costs:
//! `cargo bench --bench scaling -- [NAME...]`.
//!
//! Times are the best of three runs. Memory is the peak of the heap beyond what was held before.

mod shapes;

use std::hint::black_box;
use std::time::Instant;

use funigirls::model::AnyModel;
use funigirls::models::{Beta, Mixed, Multinomial, Ordinal, Zeros};
use funigirls::prelude::*;
use funigirls::selection::Penalised;
use funigirls::{
    Censored, CompositeGlm, Composition, Correlated, Correlation, Distribution, Grouped, Latent,
    ParametricGlm, ParametricLink, Residual, Result,
};
use peak_alloc::PeakAlloc;
use shapes::{Table, simulate};

#[global_allocator]
static HEAP: PeakAlloc = PeakAlloc;

/// Prints and gives the seconds that a job takes.
fn measure<T>(label: &str, job: impl Fn() -> Result<T>) -> Result<f64> {
    let (mut best, before) = (f64::INFINITY, HEAP.current_usage());
    HEAP.reset_peak_usage();
    // A long job varies little, and is run once.
    for _ in 0..3 {
        let start = Instant::now();
        black_box(job()?);
        best = best.min(start.elapsed().as_secs_f64());
        if best > 5.0 {
            break;
        }
    }
    println!("{label:44} {best:9.4} s {:8.1} MB", (HEAP.peak_usage() - before) as f64 / 1e6);
    Ok(best)
}

/// Measures a job on a table and on one with ten times its rows.
fn growth<T>(
    label: &str,
    table: impl Fn(f64) -> Frame,
    job: impl Fn(&Frame) -> Result<T>,
) -> Result<()> {
    let time = |table: Frame| measure(&format!("{label}, {} rows", table.n_rows()), || job(&table));
    let (small, large) = (time(table(0.1))?, time(table(1.0))?);
    println!("  ten times the rows: {:.1} times the time", large / small);
    Ok(())
}

fn ratio(base: f64, time: f64) {
    println!("  {:.1} times the first", time / base);
}

fn numeric(rows: f64, columns: usize) -> Table {
    Table::numeric(rows as usize, columns, columns, 0.1)
}

fn single_fits() -> Result<()> {
    growth(
        "dense",
        |scale| simulate("dense", 4.0 * scale),
        |data| Glm::binomial().on(data).fit(&formula!(y ~ .)),
    )?;
    let (dense, factors, levels) =
        (simulate("dense", 1.0), simulate("factors", 1.0), simulate("levels", 1.0));
    measure("dense", || Glm::binomial().on(&dense).fit(&formula!(y ~ .)))?;
    measure("factors", || {
        Glm::poisson().on(&factors).fit(&formula!(y ~ . - log_exposure + offset(log_exposure)))
    })?;
    measure("a factor of 10,000 levels", || Glm::poisson().on(&levels).fit(&formula!(y ~ .)))?;
    let fit = Glm::binomial().on(&dense).fit(&formula!(y ~ .))?;
    let names = Vec::from_iter(fit.estimates().iter().map(|own| own.name()));
    // Each run has a new fit, since a fit keeps its leverages.
    let diagnose = |share: usize| {
        let fit = Glm::binomial().fit(fit.design())?;
        let rows = (
            fit.leverage(),
            fit.cooks_distance(),
            fit.residuals(Residual::Studentised)?,
            fit.one_step_deviances(),
        );
        names
            .chunks(share)
            .try_for_each(|names| fit.one_step_changes_in(names).map(drop))
            .map(|()| rows)
    };
    measure("dense: a fit and all one-step diagnostics", || diagnose(names.len()))?;
    measure("  with the changes in three parts", || diagnose(names.len() / 3)).map(drop)
}

fn lists() -> Result<()> {
    let data = simulate("list", 1.0);
    measure("1,023 logistic fits", || {
        Glm::binomial().on(&data).fit_all(formula!(y ~ .).resolve(&data)?.subsets()?.sizes(1..))
    })?;
    let data = numeric(40.0, 20).measurements();
    let by_hand = Criterion::from_fn("own", |fit: &Fit| fit.deviance() + 2.0 * fit.rank() as f64);
    measure("the best 10 of 1,048,576, each fitted", || {
        Glm::normal().on(&data).best_subsets(&formula!(y ~ .)).criterion(by_hand.clone()).best(10)
    })
    .map(drop)
}

fn links() -> Result<()> {
    let data = numeric(1e6, 20).amounts();
    let fixed = measure("power link, 1,000,000 x 20", || {
        Glm::gamma().link(Link::power(0.01)).on(&data).fit(&formula!(y ~ .))
    })?;
    ratio(
        fixed,
        measure("Box-Cox link", || {
            ParametricGlm::new(Family::gamma(), ParametricLink::box_cox())
                .on(&data)
                .fit(&formula!(y ~ .))
        })?,
    );
    growth(
        "sparse composite link",
        |scale| numeric(1e6 * scale, 5).counts(),
        |data| {
            let (rows, y) = (data.n_rows(), data.column("y")?.numbers().unwrap_or_default());
            let fours =
                Composition::sparse(rows / 4, rows, (0..rows).map(|row| (row / 4, row, 1.0)))?;
            let model = CompositeGlm::new(Glm::poisson(), fours)
                .observed(Vec::from_iter(y.chunks(4).map(|four| four.iter().sum::<f64>())));
            model.on(data).fit(&formula!(~ . - y))
        },
    )
}

fn worked_examples() -> Result<()> {
    fn example(name: &str, model: impl Model, formula: &str) -> Result<()> {
        let data = Frame::read_csv(format!("examples/data/{name}.csv"))?;
        measure(name, || model.on(&data).fit(&formula.parse()?)).map(drop)
    }
    let pair = |a, b, groups: &str| Grouped::mixture([a, b], "lower", "upper").groups(groups);
    let cows = pair(Distribution::log_normal(), Distribution::log_normal(), "day");
    let wind = pair(Distribution::laplace(), Distribution::normal(), "case")
        .share("location")
        .share("scale");
    example(
        "carrot_tops",
        ParametricGlm::new(Family::normal(), ParametricLink::log_logistic()),
        "log(weight) ~ time",
    )?;
    example(
        "fabric_faults",
        ParametricGlm::new(Family::poisson(), ParametricLink::box_cox()),
        "faults ~ log(length)",
    )?;
    example(
        "miners_wheeze",
        ParametricGlm::new(Family::binomial(), ParametricLink::misclassification(Link::logit())),
        "trials(wheeze, total) ~ age",
    )?;
    example(
        "red_cell_volume",
        Grouped::new(Distribution::log_normal(), "lower", "upper"),
        "count ~ 1",
    )?;
    example("cow_cell_volume", cows.clone(), "count ~ factor(day)")?;
    example("cow_cell_volume", cows.vary("weight", term!(mean)), "count ~ factor(day)")?;
    example(
        "birthweight",
        pair(Distribution::normal(), Distribution::normal(), "mother"),
        "count ~ mother",
    )?;
    example(
        "birthweight",
        pair(Distribution::logistic(), Distribution::logistic(), "mother"),
        "count ~ mother",
    )?;
    example("wind_shear_pooled", wind.clone(), "count ~ factor(case)")?;
    example("wind_shear_pooled", wind.vary("weight", term!(mean)), "count ~ factor(case)")
}

fn dependence() -> Result<()> {
    let (data, formula) = (numeric(1e6, 10).series(0.6), formula!(y ~ . - group));
    let independent =
        measure("independent, 1,000,000 x 10", || Glm::normal().on(&data).fit(&formula))?;
    let ar1 = Correlated::new(Glm::normal(), Correlation::ar1());
    ratio(independent, measure("AR(1)", || ar1.on(&data).fit(&formula))?);
    let series = |scale: f64| numeric(1e6 * scale, 10).series(0.6);
    growth("AR(1)", series, |data| ar1.on(data).fit(&formula))?;
    growth("uniform", series, |data| {
        Correlated::new(Glm::normal(), Correlation::uniform())
            .groups("group")
            .on(data)
            .fit(&formula)
    })?;

    let (times, censored) =
        (numeric(1e5, 10).amounts(), "Surv(200 - (200 - y) * (y < 200), y < 200) ~ .");
    let ours = measure("censored Weibull, 100,000 x 10", || {
        Censored::weibull().on(&times).fit(&censored.parse()?)
    })?;
    let script = format!(
        "library(survival); d <- read.csv('stdin'); cat(min(replicate(3, \
         system.time(survreg({censored}, d))[3])))"
    );
    if let Some(theirs) = peer("Rscript", ["-e", &script], &times) {
        println!("  survreg: {theirs:.3} s, {:.1} times as long", theirs / ours);
    }
    Ok(())
}

/// The seconds that another program prints, given a table on its input, if it is installed.
fn peer(program: &str, arguments: [&str; 2], table: &Frame) -> Option<f64> {
    use std::io::{Seek, Write};
    let mut input = tempfile::tempfile().ok()?;
    input.write_all(table.to_csv().as_bytes()).and_then(|()| input.rewind()).ok()?;
    let output = std::process::Command::new(program).args(arguments).stdin(input).output().ok()?;
    String::from_utf8_lossy(&output.stdout).trim().parse().ok()
}

fn latent() -> Result<()> {
    let formula = formula!(trials(r, n) ~ .);
    growth(
        "latent",
        |scale| simulate("latent", 20.0 * scale),
        |data| Latent::normal(Glm::binomial()).on(data).fit(&formula),
    )?;
    let fit = Glm::binomial().on(&simulate("latent", 20.0)).fit(&formula)?;
    measure("Sands' test and its power, 100,000 groups", || {
        fit.heterogeneity()?.test(0.0)?.power(0.05, 0.001)
    })
    .map(drop)
}

fn chunks() -> Result<()> {
    let source = || (0..400).map(|seed| Ok(Table::seeded(seed, 50_000, 20, 20, 0.1).binary()));
    measure("20,000,000 x 20 in chunks", || {
        Glm::binomial().on_chunks(&source).fit(&formula!(y ~ .))
    })
    .map(drop)
}

fn reading() -> Result<()> {
    let table = simulate("dense", 1.0);
    let rounded = |name: &&str| {
        Ok((
            String::from(*name),
            Vec::from_iter(
                table
                    .column(name)?
                    .numbers()
                    .unwrap_or_default()
                    .iter()
                    .map(|x| (x * 1e5).round() / 1e5),
            ),
        ))
    };
    let columns = table.column_names().iter().map(rounded).collect::<Result<Vec<_>>>()?;
    let table = columns
        .into_iter()
        .fold(Frame::builder(), |frame, (name, values)| frame.column(name, values))
        .build()?;
    let text = table.to_csv();
    let ours = measure("reading dense as CSV", || Frame::from_csv(&text))?;
    for library in ["pandas", "polars"] {
        let script = format!(
            "import io, sys, timeit, {library}; text = sys.stdin.buffer.read(); \
             print(min(timeit.repeat(lambda: {library}.read_csv(io.BytesIO(text)), number=1, repeat=3)))"
        );
        if let Some(theirs) = peer("python3", ["-c", &script], &table) {
            println!("  {library}: {theirs:.3} s, {:.2} times as long", theirs / ours);
        }
    }
    Ok(())
}

fn responses() -> Result<()> {
    let table = |scale: f64| numeric(1e6 * scale, 10);
    let all: Term = "x1 + x2 + x3 + x4 + x5 + x6 + x7 + x8 + x9 + x10".parse()?;
    let jobs = [
        ("multinomial", AnyModel::new(Multinomial::logit()), Table::classes as fn(Table) -> Frame),
        ("ordinal", AnyModel::new(Ordinal::logit()), Table::classes),
        ("beta", AnyModel::new(Beta::logit()), Table::shares),
        (
            "zero-inflated Poisson",
            AnyModel::new(Zeros::inflated(Glm::poisson(), &all)),
            Table::sparse_counts,
        ),
        (
            "zero-inflated neg. binomial",
            AnyModel::new(Zeros::inflated(Glm::negative_binomial(), &all)),
            Table::sparse_counts,
        ),
        (
            "hurdle Poisson",
            AnyModel::new(Zeros::hurdle(Glm::poisson(), &all)),
            Table::sparse_counts,
        ),
        (
            "hurdle neg. binomial",
            AnyModel::new(Zeros::hurdle(Glm::negative_binomial(), &all)),
            Table::sparse_counts,
        ),
    ];
    jobs.iter().try_for_each(|(name, model, respond)| {
        growth(name, |scale| respond(table(scale)), |data| model.on(data).fit(&formula!(y ~ .)))
    })
}

fn blocks() -> Result<()> {
    let grouped =
        |scale: f64| numeric(1e6 * scale, 3).groups(&["a", "b"], &[(2e4 * scale) as usize, 5]);
    let (linear, logistic) = (Mixed::new(Glm::normal()), Mixed::new(Glm::binomial()));
    // The rows of the smallest table stay in cache, and those of the others do not.
    for size in [1.0, 4.0] {
        growth(
            "nested groups",
            |scale| grouped(size * scale).measurements(),
            |data| linear.on(data).fit(&formula!(y ~ x1 + x2 + (1 | a/b))),
        )?;
        growth(
            "random slopes",
            |scale| grouped(size * scale).binary(),
            |data| logistic.on(data).fit(&formula!(y ~ x1 + x2 + (1 + x1 | a))),
        )?;
    }
    growth(
        "four smooths",
        |scale| simulate("smooths", 5.0 * scale),
        |data| logistic.on(data).fit(&formula!(y ~ s(x1) + s(x2) + s(x3) + s(x4))),
    )
}

fn paths() -> Result<()> {
    for (name, glm, data) in [
        ("lasso", Glm::binomial(), simulate("lasso", 10.0)),
        ("wide", Glm::normal(), simulate("wide", 1.0)),
    ] {
        let size = (8 * data.n_rows() * data.column_names().len()) as f64 / 1e6;
        measure(&format!("{name} path of {size:.0} MB"), || {
            Penalised::lasso(glm.clone()).grid(100, 0.01).on(&data).path(&formula!(y ~ .))
        })?;
        let design = Design::new(&formula!(y ~ .), &data)?;
        measure("  from its design", || {
            Penalised::lasso(glm.clone()).grid(100, 0.01).path(&design)
        })?;
    }
    let wide = simulate("wide", 1.0);
    measure("wide ridge path", || Penalised::ridge(Glm::normal()).on(&wide).path(&formula!(y ~ .)))
        .map(drop)
}

#[derive(Clone, Copy, Factor)]
enum Region {
    North,
    South,
    East,
    West,
}

struct Policy {
    claimed: bool,
    age: f64,
    value: f64,
    miles: f64,
    region: Region,
    is_new: bool,
}

/// A scorer beside the same sum by hand, profiles of a fit with a shape, and margins.
fn answers() -> Result<()> {
    let policy = |row: u32| Policy {
        claimed: (row * 7919) % 11 < 4,
        age: f64::from(18 + row % 61),
        value: f64::from(1000 + 37 * (row % 89)),
        miles: f64::from(row % 23),
        region: [Region::North, Region::South, Region::East, Region::West][(row / 3 % 4) as usize],
        is_new: row % 5 < 2,
    };
    let policies = Vec::from_iter((0..1000).map(policy));
    let fit = Glm::binomial()
        .on(&policies)
        .fit(&formula!(Policy: claimed ~ age * region + log(value) + miles + is_new))?;
    let (scorer, b) = (
        funigirls::store::Scorer::new(&fit)?,
        Vec::from_iter(fit.coefficients().iter().filter_map(|own| own.value())),
    );
    let (levels, slopes) = ([0.0, b[2], b[3], b[4]], [0.0, b[8], b[9], b[10]]);
    let by_hand = |own: &Policy| {
        let region = own.region as usize;
        let eta = b[0]
            + (b[1] + slopes[region]) * own.age
            + levels[region]
            + b[5] * own.value.ln()
            + b[6] * own.miles
            + b[7] * f64::from(own.is_new);
        1.0 / (1.0 + (-eta).exp())
    };
    assert!((by_hand(&policies[3]) - scorer.score(&policies[3])?).abs() < 1e-12);
    let rows = || policies.iter().cycle().take(10_000_000).map(black_box);
    let hand = measure("10,000,000 rows by hand", || Ok(rows().map(by_hand).sum::<f64>()))?;
    ratio(
        hand,
        measure("10,000,000 rows by a scorer", || {
            rows().map(|own| scorer.score(own)).sum::<Result<f64>>()
        })?,
    );

    let fit = Glm::negative_binomial()
        .on(&Frame::read_csv("examples/data/quine.csv")?)
        .fit(&formula!(Days ~ .))?;
    measure("seven negative binomial profiles", || {
        fit.coefficients()
            .iter()
            .map(|own| fit.profile(own.name(), 0.95))
            .collect::<Result<Vec<_>>>()
    })?;
    let fit = Glm::binomial().on(&simulate("dense", 0.1)).fit(&formula!(y ~ .))?;
    measure("50 average slopes of 100,000 rows", || {
        funigirls::inference::Margins::of(&fit).effects()
    })
    .map(drop)
}

fn main() -> Result<()> {
    let wanted =
        Vec::from_iter(std::env::args().skip(1).filter(|argument| !argument.starts_with('-')));
    let jobs = [
        ("single", single_fits as fn() -> Result<()>),
        ("lists", lists),
        ("links", links),
        ("examples", worked_examples),
        ("dependence", dependence),
        ("latent", latent),
        ("responses", responses),
        ("paths", paths),
        ("blocks", blocks),
        ("answers", answers),
        ("chunks", chunks),
        ("reading", reading),
    ];
    jobs.iter()
        .filter(|(name, _)| wanted.is_empty() || wanted.iter().any(|own| own == *name))
        .try_for_each(|(_, job)| job())
}
