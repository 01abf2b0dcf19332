//! Numbers that carry their first and second derivatives in `N` variables.

use std::ops::{Add, Mul, Neg, Sub};

use crate::numeric::calculus::{stirling_error, stirling_slopes};
use crate::numeric::differences::{FINE_STEP, fine_differences};
use crate::runtime::items::Items;

// `array::from_fn` would compile six functions for each closure.
#[inline(always)]
fn vector<const N: usize>(entry: impl Fn(usize) -> f64) -> [f64; N] {
    let mut all = [0.0; N];
    for (i, own) in all.iter_mut().enumerate() {
        *own = entry(i);
    }
    all
}

#[inline(always)]
fn square<const N: usize>(entry: impl Fn(usize, usize) -> f64) -> [[f64; N]; N] {
    let mut all = [[0.0; N]; N];
    for (i, row) in all.iter_mut().enumerate() {
        for (j, own) in row.iter_mut().enumerate() {
            *own = entry(i, j);
        }
    }
    all
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Jet<const N: usize> {
    pub value: f64,
    pub gradient: [f64; N],
    pub hessian: [[f64; N]; N],
}

impl<const N: usize> Jet<N> {
    #[inline(always)]
    pub fn constant(value: f64) -> Self {
        Self::variable(value, N)
    }

    /// It is a constant if there are not that many variables.
    #[inline(always)]
    pub fn variable(value: f64, index: usize) -> Self {
        Self { value, gradient: vector(|k| f64::from(k == index)), hessian: [[0.0; N]; N] }
    }

    /// A function of this, given its value and first two derivatives here.
    #[inline(always)]
    pub fn chain(self, [value, first, second]: [f64; 3]) -> Self {
        let Self { gradient, hessian, .. } = self;
        Self {
            value,
            gradient: vector(|i| first * gradient[i]),
            hessian: square(|i, j| first * hessian[i][j] + second * gradient[i] * gradient[j]),
        }
    }

    #[inline(always)]
    pub fn exp(self) -> Self {
        self.chain([self.value.exp(); 3])
    }

    #[inline(always)]
    pub fn ln(self) -> Self {
        self.chain([self.value.ln(), self.value.recip(), -self.value.powi(-2)])
    }

    /// ln(1 + exp(x)).
    #[inline(always)]
    pub fn softplus(self) -> Self {
        let odds = (-self.value.abs()).exp();
        let share = if self.value < 0.0 { odds } else { 1.0 } / (1.0 + odds);
        self.chain([self.value.max(0.0) + odds.ln_1p(), share, odds / (1.0 + odds).powi(2)])
    }

    /// ln(1 − exp(x)).
    #[inline(always)]
    pub fn ln_complement(self) -> Self {
        let rest = -self.value.exp_m1();
        let slope = -self.value.exp() / rest;
        self.chain([rest.ln(), slope, slope * (1.0 - slope)])
    }

    /// What Stirling's formula lacks of ln Γ(x).
    pub fn stirling_error(self) -> Self {
        let [first, second] = stirling_slopes(self.value);
        self.chain([stirling_error(self.value), first, second])
    }

    pub fn powf(self, power: f64) -> Self {
        let lower = self.value.powf(power - 2.0);
        self.chain([
            lower * self.value * self.value,
            power * lower * self.value,
            power * (power - 1.0) * lower,
        ])
    }

    /// The polynomial with these coefficients, the constant first.
    pub fn polynomial(self, coefficients: impl DoubleEndedIterator<Item = f64>) -> Self {
        let horner = |[value, first, second]: [f64; 3], own: f64| {
            [
                value * self.value + own,
                first * self.value + value,
                second * self.value + 2.0 * first,
            ]
        };
        self.chain(coefficients.rev().fold([0.0; 3], horner))
    }

    /// A function whose derivatives come from differences. Each argument comes with the least size
    /// that its first step is a share of.
    pub fn apply(arguments: &[(Self, f64)], function: &dyn Fn(&[f64]) -> f64) -> Self {
        let point = arguments.iter().map(|own| own.0.value).into_vec();
        let mut out = Self::constant(function(&point));
        if N == 0 || !out.value.is_finite() {
            return out;
        }
        let steps =
            arguments.iter().map(|(own, least)| FINE_STEP * own.value.abs().max(*least)).into_vec();
        let Some((_, first, second)) = fine_differences(&|at| Some(function(at)), &point, &steps)
        else {
            return Self::constant(f64::NAN);
        };
        for (a, (own, _)) in arguments.iter().enumerate() {
            out = out + own.chain([0.0, first[a], 0.0]);
            for (b, (other, _)) in arguments.iter().enumerate() {
                out.hessian = square(|i, j| {
                    out.hessian[i][j] + second[(a, b)] * own.gradient[i] * other.gradient[j]
                });
            }
        }
        out
    }
}

impl<const N: usize> Add for Jet<N> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self {
            value: self.value + other.value,
            gradient: vector(|i| self.gradient[i] + other.gradient[i]),
            hessian: square(|i, j| self.hessian[i][j] + other.hessian[i][j]),
        }
    }
}

impl<const N: usize> Mul for Jet<N> {
    type Output = Self;

    #[inline(always)]
    #[expect(clippy::suspicious_arithmetic_impl, reason = "the product rule")]
    fn mul(self, other: Self) -> Self {
        let (a, b) = (self, other);
        Self {
            value: a.value * b.value,
            gradient: vector(|i| a.gradient[i] * b.value + a.value * b.gradient[i]),
            hessian: square(|i, j| {
                a.hessian[i][j] * b.value
                    + a.value * b.hessian[i][j]
                    + a.gradient[i] * b.gradient[j]
                    + a.gradient[j] * b.gradient[i]
            }),
        }
    }
}

impl<const N: usize> Add<f64> for Jet<N> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: f64) -> Self {
        Self { value: self.value + other, ..self }
    }
}

impl<const N: usize> Mul<f64> for Jet<N> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: f64) -> Self {
        Self {
            value: self.value * other,
            gradient: vector(|i| self.gradient[i] * other),
            hessian: square(|i, j| self.hessian[i][j] * other),
        }
    }
}

impl<const N: usize> Neg for Jet<N> {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        self * -1.0
    }
}

impl<const N: usize> Sub for Jet<N> {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        self + -other
    }
}

/// Checks a function's derivatives against differences of its values.
#[cfg(test)]
pub(crate) fn assert_derivatives<const N: usize>(
    point: [f64; N],
    function: impl Fn([Jet<N>; N]) -> Jet<N>,
) {
    let variables: [Jet<N>; N] = std::array::from_fn(|k| Jet::variable(point[k], k));
    let exact = function(variables);
    let rough = Jet::apply(&variables.map(|own| (own, 0.1)), &|point| {
        function(std::array::from_fn(|k| Jet::constant(point[k]))).value
    });
    let all = |jet: Jet<N>| [&jet.gradient[..], jet.hessian.as_flattened()].concat();
    for (exact, rough) in all(exact).into_iter().zip(all(rough)) {
        assert!(
            (exact - rough).abs() <= 1e-5 * (1.0 + exact.abs()),
            "{exact} is not {rough} at {point:?}"
        );
    }
}
