//! Scallan's Examples 6.1 and 6.2: blood pressure against age, by the library and by hand.

use funigirls::faer::linalg::solvers::SolveLstsq;
use funigirls::faer::{Col, ColRef};
use funigirls::prelude::*;

/// A fitting function of one's own: the least-squares estimates and residual sum of squares.
fn least_squares(design: &Design) -> (Col<f64>, f64) {
    let (x, y) = (design.matrix(), ColRef::from_slice(design.response()));
    let estimates = x.qr().solve_lstsq(y);
    let residuals = y - &x * &estimates;
    (estimates, residuals.squared_norm_l2())
}

fn main() -> funigirls::Result<()> {
    let age = [35, 45, 55, 65, 75];
    let pressure = [114, 124, 143, 158, 166];
    let group_size = [15, 16, 12, 9, 6];

    let line = design!(pressure ~ mean + age)?;
    let (estimates, squares) = least_squares(&line);
    println!(
        "by hand: {:.2} + {:.2} age; sum of squares {squares:.1}\n",
        estimates[0], estimates[1]
    );
    println!("{}\n", Glm::normal().fit(&line)?);

    let weighted = Glm::normal().fit(&line.with_weights(group_size)?)?;
    println!(
        "weighted by group size: {}\n{}\n",
        weighted.display_deviance(),
        weighted.coefficients()
    );

    for design in [design!(pressure ~ mean)?, line, design!(pressure ~ mean + age + I(age^2))?] {
        println!("{:34} {}", design.formula(), Glm::normal().fit(&design)?.display_deviance());
    }
    Ok(())
}
