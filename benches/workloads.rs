//! Times whole fits: `cargo bench --bench workloads -- [DIR] [WORKLOAD...]`.
//!
//! A workload's table is `DIR/NAME.csv`, or else a seeded one of the same shape. Each line of the
//! output is `workload,funigirls,seconds,answer`, for the best of three runs, or ten for `struct`.

mod shapes;

use std::hint::black_box;
use std::path::Path;
use std::time::Instant;

use funigirls::models::{Mixed, Multinomial};
use funigirls::prelude::*;
use funigirls::selection::Penalised;
use funigirls::{Latent, Result};

/// A name, the table that it reads, how many fits make one run, and the job.
type Workload = (&'static str, &'static str, u32, fn(&Frame) -> Result<f64>);

const WORKLOADS: &[Workload] = &[
    ("dense", "dense", 1, |data| finish(Glm::binomial().on(data).fit(&formula!(y ~ .))?)),
    ("factors", "factors", 1, |data| {
        finish(Glm::poisson().on(data).fit(&formula!(y ~ . - log_exposure + offset(log_exposure)))?)
    }),
    ("gamma", "gamma", 1, |data| {
        finish(Glm::gamma().link(Link::log()).on(data).fit(&formula!(y ~ .))?)
    }),
    ("tiny", "tiny", 2000, |data| finish(Glm::binomial().on(data).fit(&formula!(y ~ .))?)),
    ("probit", "dense", 1, |data| {
        finish(Glm::binomial().link(Link::probit()).on(data).fit(&formula!(y ~ .))?)
    }),
    ("poisson", "dense", 1, |data| finish(Glm::poisson().on(data).fit(&formula!(y ~ .))?)),
    ("normal", "dense", 1, |data| finish(Glm::normal().on(data).fit(&formula!(y ~ .))?)),
    ("weights", "dense", 1, |data| {
        finish(Glm::quasi_binomial().on(data).weights(term!(abs(x1))).fit(&formula!(y ~ .))?)
    }),
    ("interactions", "dense", 1, |data| {
        finish(
            Glm::binomial()
                .on(data)
                .fit(&formula!(y ~ (x1 + x2 + x3 + x4 + x5 + x6 + x7 + x8 + x9)^2 + x10:x11))?,
        )
    }),
    ("list", "list", 1, |data| {
        let formulas = formula!(y ~ .).resolve(data)?.subsets()?.sizes(1..);
        let fits = Glm::binomial().on(data).fit_all(formulas)?.all()?;
        fits.into_iter().try_fold(f64::NAN, |_, fit| finish(fit))
    }),
    ("subsets", "subsets", 1, |data| {
        let best = Glm::normal().on(data).best_subsets(&formula!(y ~ .)).best_of_each_size()?;
        Ok(best.iter().find(|row| row.n_terms() == 15).map_or(f64::NAN, |row| row.fit().deviance()))
    }),
    ("latent", "latent", 1, |data| {
        let fit = Latent::normal(Glm::binomial()).on(data).fit(&formula!(trials(r, n) ~ .))?;
        Ok(fit.estimate("sigma").unwrap_or(f64::NAN))
    }),
    ("logit-subsets", "logit-subsets", 1, |data| {
        Ok(Glm::binomial().on(data).best_subsets(&formula!(y ~ .)).best(1)?[0].score())
    }),
    ("lasso", "lasso", 1, |data| last_objective(Glm::binomial(), data)),
    ("wide", "wide", 1, |data| last_objective(Glm::normal(), data)),
    ("multinomial", "multinomial", 1, |data| {
        finish(Multinomial::logit().on(data).fit(&formula!(y ~ .))?)
    }),
    ("crossed", "crossed", 1, |data| {
        let fit = Mixed::new(Glm::normal())
            .on(data)
            .fit(&formula!(y ~ x1 + x2 + x3 + (1 | a) + (1 | b)))?;
        Ok(fit.restricted_log_likelihood().unwrap_or(f64::NAN))
    }),
    ("slopes", "slopes", 1, |data| {
        let fit =
            Mixed::new(Glm::binomial()).on(data).fit(&formula!(y ~ x1 + x2 + x3 + (1 + x1 | a)))?;
        Ok(fit.log_likelihood().unwrap_or(f64::NAN))
    }),
    ("absorbed", "absorbed", 1, |data| {
        let fit = Mixed::new(Glm::poisson()).on(data).fit(&formula!(y ~ x1 + x2 | a + b + c))?;
        Ok(fit.estimate("x1").unwrap_or(f64::NAN))
    }),
    ("smooths", "smooths", 1, |data| {
        finish(Mixed::new(Glm::binomial()).on(data).fit(&formula!(
            y ~ s(x1, bs = "cr") + s(x2, bs = "cr") + s(x3, bs = "cr") + s(x4, bs = "cr")
        ))?)
    }),
    ("levels", "levels", 1, |data| finish(Glm::poisson().on(data).fit(&formula!(y ~ .))?)),
];

/// The deviance, once the standard errors are in hand.
fn finish(fit: impl Fitted) -> Result<f64> {
    black_box(
        fit.coefficients().iter().filter_map(|coefficient| coefficient.std_error()).sum::<f64>(),
    );
    Ok(fit.deviance())
}

fn last_objective(glm: Glm, data: &Frame) -> Result<f64> {
    let path = Penalised::lasso(glm).grid(100, 0.01).on(data).path(&formula!(y ~ .))?;
    let sizes: f64 = path[99].standardised_coefficients().iter().map(|own| own.1.abs()).sum();
    Ok(path[99].deviance() / (2.0 * data.n_rows() as f64) + path[99].lambda() * sizes)
}

fn report(name: &str, runs: u32, repeats: u32, job: impl Fn() -> Result<f64>) -> Result<()> {
    let (mut best, mut answer) = (f64::INFINITY, f64::NAN);
    for _ in 0..runs {
        let start = Instant::now();
        for _ in 0..repeats {
            answer = job()?;
        }
        best = best.min(start.elapsed().as_secs_f64() / f64::from(repeats));
    }
    println!("{name},funigirls,{best:.6e},{answer:.9}");
    Ok(())
}

macro_rules! wide_row {
    ($($field:ident)*) => {
        #[derive(Row)]
        struct Wide {
            $($field: f64,)*
        }

        fn wide_rows(data: &Frame) -> Result<Vec<Wide>> {
            $(let $field = data.column(stringify!($field))?.numbers().unwrap_or_default();)*
            Ok((0..data.n_rows()).map(|row| Wide { $($field: $field[row],)* }).collect())
        }
    };
}
wide_row!(
    x1 x2 x3 x4 x5 x6 x7 x8 x9 x10 x11 x12 x13 x14 x15 x16 x17 x18 x19 x20 x21 x22 x23 x24 x25
    x26 x27 x28 x29 x30 x31 x32 x33 x34 x35 x36 x37 x38 x39 x40 x41 x42 x43 x44 x45 x46 x47 x48
    x49 x50 y
);

fn main() -> Result<()> {
    let mut names: Vec<String> =
        std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let folder =
        names.first().is_some_and(|first| Path::new(first).is_dir()).then(|| names.remove(0));
    let is_wanted = |name: &str| names.is_empty() || names.iter().any(|wanted| wanted == name);
    let mut tables = std::collections::HashMap::new();
    let mut table = |name: &'static str| -> Result<Frame> {
        let file = folder
            .as_ref()
            .map(|folder| Path::new(folder).join(name).with_extension("csv"))
            .filter(|file| file.exists());
        let read = || file.map_or_else(|| Ok(shapes::simulate(name, 1.0)), Frame::read_csv);
        tables.entry(name).or_insert_with(read).clone()
    };
    for &(name, source, repeats, job) in WORKLOADS.iter().filter(|workload| is_wanted(workload.0)) {
        let data = table(source)?;
        report(name, 3, repeats, || job(&data))?;
    }
    if is_wanted("struct") {
        let rows = wide_rows(&table("dense")?)?;
        // This copies the fields, and a virtual machine can take several runs to map that memory.
        report("struct", 10, 1, || finish(Glm::binomial().on(&rows).fit(&formula!(Wide: y ~ .))?))?;
    }
    Ok(())
}
