//! Doubts about a fit.

use std::fmt;

use crate::design::Encoded;
use crate::runtime::items::Items;
use crate::runtime::output::Printable;

/// A reason to doubt a fit. Rows count from 1.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Warning {
    /// Iteration stopped short of the optimum. The statistics belong to the estimates returned.
    #[non_exhaustive]
    NotConverged {
        /// The steps taken.
        iterations: usize,
    },
    /// Some rows are predicted perfectly, so some estimates are infinite in truth. The deviance and
    /// the other estimates are at their limits.
    #[non_exhaustive]
    Separation {
        /// The terms whose estimates run off.
        terms: Vec<String>,
    },
    /// The optimum has means on the edge of their range.
    #[non_exhaustive]
    Boundary {
        /// The rows with such means.
        rows: Vec<usize>,
    },
    /// Every row has the same response.
    #[non_exhaustive]
    ConstantResponse {
        /// The response.
        response: String,
    },
    /// A distribution of counts was given counts that are not whole.
    #[non_exhaustive]
    FractionalCounts {
        /// The first row with one.
        row: usize,
    },
    /// No degrees of freedom are left to estimate the dispersion, so there are no standard errors.
    NoDispersion,
    /// A parameter is on the edge of its range, where it has no standard error.
    #[non_exhaustive]
    AtBound {
        /// Its name.
        parameter: String,
        /// The bound, which may be infinite.
        value: f64,
    },
    /// The data do not determine some parameters, or send them to infinity.
    #[non_exhaustive]
    Unidentified {
        /// Their names.
        parameters: Vec<String>,
    },
    /// The extra variance is estimated at zero, so the fit is that of the simpler model.
    #[non_exhaustive]
    NoOverdispersion {
        /// That model.
        limit: String,
    },
    /// A component of a mixture has next to no weight or spread, or has left the range of the
    /// cells.
    #[non_exhaustive]
    VanishingComponent {
        /// Which, counted from 1.
        component: usize,
    },
    /// Some starts led to other optima. The fit is the best of those found.
    #[non_exhaustive]
    OtherOptima {
        /// Their deviances, in order.
        deviances: Vec<f64>,
    },
    /// The largest quadrature rule still left the log-likelihood unsettled.
    #[non_exhaustive]
    UnsettledIntegral {
        /// Its number of nodes.
        nodes: usize,
    },
    /// Some rows count less than the background, so that their own rate is estimated below zero.
    #[non_exhaustive]
    NegativeRate {
        /// Those rows.
        rows: Vec<usize>,
    },
    /// A doubt raised by a model of your own.
    Other(String),
    /// The formula has `mean`, which is the intercept, and the data have a column of that name.
    MeanIsIntercept,
    /// There are more columns than rows, so the later ones are aliased.
    #[non_exhaustive]
    MoreColumnsThanRows {
        /// The columns of the design.
        columns: usize,
        /// Its rows.
        rows: usize,
    },
    /// A zero-inflated model finds no more zeros than its counts explain.
    NoExtraZeros,
    /// The columns of a penalised fit can separate the successes from the failures.
    SeparatedUnderPenalty,
    /// A variance of a grouping's random effects is zero, or some of them are perfectly correlated.
    #[non_exhaustive]
    SingularFit {
        /// That grouping.
        grouping: String,
    },
    /// A smooth may need more columns than it was given.
    #[non_exhaustive]
    SmallBasis {
        /// That smooth.
        term: String,
    },
    /// Some absorbed levels have responses that are all on one edge, so their rows say nothing of the rest.
    #[non_exhaustive]
    InfiniteEffects {
        /// How many levels.
        levels: usize,
        /// How many rows.
        rows: usize,
    },
    /// No fitted row has some categories of the response, so the model lacks them.
    #[non_exhaustive]
    EmptyCategories {
        /// Their names.
        levels: Vec<String>,
    },
    /// The words of an ordinal response are in alphabetical order, which is seldom their own.
    #[non_exhaustive]
    AlphabeticalOrder {
        /// In that order.
        levels: Vec<String>,
    },
}

/// The first few of a list.
pub(crate) fn some_of(items: &[impl fmt::Display]) -> String {
    const SHOWN: usize = 8;
    let shown = items.iter().take(SHOWN).map(Printable).joined(", ");
    if items.len() > SHOWN { format!("{shown} and {} more", items.len() - SHOWN) } else { shown }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotConverged { iterations } => {
                write!(f, "the fit did not converge in {iterations} iterations")
            }
            Self::Separation { terms } => write!(
                f,
                "separation by {}: some rows are predicted perfectly, so these estimates are \
                 infinite and their standard errors mean nothing; in a GLM, Firth's bias \
                 reduction gives finite ones",
                some_of(terms)
            ),
            Self::Boundary { rows } => write!(
                f,
                "the optimum is on the boundary: the mean is at the edge of its range in {} {}, \
                 so standard errors are unreliable",
                if rows.len() == 1 { "row" } else { "rows" },
                some_of(rows)
            ),
            Self::ConstantResponse { response } => {
                write!(
                    f,
                    "the response `{}` is constant, so there is nothing to explain",
                    Printable(response)
                )
            }
            Self::FractionalCounts { row } => write!(
                f,
                "the counts in row {row} are not whole, so the likelihood is in doubt; a quasi \
                 family needs none"
            ),
            Self::NoDispersion => {
                write!(f, "no degrees of freedom are left to estimate the dispersion")
            }
            Self::AtBound { parameter, value } => write!(
                f,
                "the optimum has `{}` on its bound, {value}, where it has no standard error",
                Printable(parameter)
            ),
            Self::Unidentified { parameters } => write!(
                f,
                "the data do not determine {}, so the standard errors are unreliable",
                some_of(parameters)
            ),
            Self::NoOverdispersion { limit } => write!(
                f,
                "there is no overdispersion, so this is the {limit} fit, which is the limit"
            ),
            Self::VanishingComponent { component } => {
                write!(f, "component {component} has all but vanished; try one component fewer")
            }
            Self::OtherOptima { deviances } => {
                let deviances =
                    deviances.iter().map(|deviance| format!("{deviance:.3}")).into_vec();
                write!(
                    f,
                    "this is the best of several optima; the others have deviance {}",
                    some_of(&deviances)
                )
            }
            Self::UnsettledIntegral { nodes } => {
                write!(f, "the log-likelihood had not settled to 1e-7 with {nodes} nodes")
            }
            Self::NegativeRate { rows } => write!(
                f,
                "the rate is negative in rows {}; the log link keeps it positive",
                some_of(rows)
            ),
            Self::MeanIsIntercept => write!(
                f,
                "`mean` was read as the intercept; for the column of that name write \"mean\" in \
                 quotes, and for the intercept alone write 1"
            ),
            Self::MoreColumnsThanRows { columns, rows } => write!(
                f,
                "there are more columns than rows, {columns} and {rows}, so the later ones are aliased"
            ),
            Self::EmptyCategories { levels } => write!(
                f,
                "no row has the response {}; an empty category is left out of the model",
                some_of(levels)
            ),
            Self::AlphabeticalOrder { levels } => write!(
                f,
                "the response's levels are taken in alphabetical order, {}; give theirs by factor(y, levels = c(…))",
                some_of(levels)
            ),
            Self::NoExtraZeros => write!(
                f,
                "there are no extra zeros, so the zero part's estimates are infinite and this is the fit of the counts alone"
            ),
            Self::SeparatedUnderPenalty => write!(
                f,
                "separation: these columns classify every row correctly, so only the penalty keeps the estimates finite"
            ),
            Self::SingularFit { grouping } => write!(
                f,
                "the fit is singular, with a variance of zero or a correlation of ±1 for `{}`; it is valid, but fewer random effects would do",
                Printable(grouping)
            ),
            Self::SmallBasis { term } => write!(
                f,
                "`{}` may need a larger k, since it leaves a pattern in the residuals or uses nearly all its columns",
                Printable(term)
            ),
            Self::InfiniteEffects { levels, rows } => write!(
                f,
                "{levels} absorbed levels have infinite effects, so their {rows} rows are fitted exactly and were dropped from the estimation"
            ),
            Self::Other(doubt) => f.write_str(doubt),
        }
    }
}

impl Warning {
    /// What is doubtful about a design, whatever is fitted to it.
    pub(crate) fn of_design(design: &Encoded) -> impl Iterator<Item = Self> + use<> {
        let (columns, rows) = (design.matrix.width(), design.matrix.rows);
        let is_hidden = design.expansion.hides_column.then_some(Self::MeanIsIntercept);
        is_hidden
            .into_iter()
            .chain((columns > rows).then_some(Self::MoreColumnsThanRows { columns, rows }))
    }
}
