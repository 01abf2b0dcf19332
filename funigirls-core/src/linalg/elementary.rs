//! `exp` and `ln` without branches or tables, so that loops over them become vector code.
//!
//! They use no fused multiply-add, and so give the same bits on every instruction set.

/// ln 2 in two parts. The first has enough trailing zeros that its multiples are exact.
const LN_2_HIGH: f64 = f64::from_bits(0x3FE6_2E42_FEE0_0000);
const LN_2_LOW: f64 = f64::from_bits(0x3DEA_39EF_3579_3C76);
/// Adding this rounds a small number to an integer, which then fills the low bits.
const ROUNDER: f64 = 6_755_399_441_055_744.0;

/// Estrin's scheme on five or six pairs of coefficients. Its chain of latencies is short, and that
/// chain is what limits these loops.
#[inline(always)]
fn polynomial<const N: usize>(x: f64, pairs: &[[f64; 2]; N]) -> f64 {
    #[inline(always)]
    fn line([constant, slope]: [f64; 2], x: f64) -> f64 {
        constant + x * slope
    }
    const { assert!(N == 5 || N == 6) };
    let square = x * x;
    let fourth = square * square;
    let low = line(pairs[0], x) + square * line(pairs[1], x);
    let middle = line(pairs[2], x) + square * line(pairs[3], x);
    let high = line(pairs[4], x);
    let high = if N == 6 { high + square * line(pairs[N - 1], x) } else { high };
    low + fourth * (middle + fourth * high)
}

/// 1/2!, 1/3!, … 1/13!.
const EXP_SERIES: [[f64; 2]; 6] = {
    let (mut series, mut factorial, mut k) = ([[0.0; 2]; 6], 1.0, 0);
    while k < 12 {
        factorial *= (k + 2) as f64;
        series[k / 2][k % 2] = 1.0 / factorial;
        k += 1;
    }
    series
};

/// 2/3, 2/5, … 2/21.
const ATANH_SERIES: [[f64; 2]; 5] = {
    let (mut series, mut k) = ([[0.0; 2]; 5], 0);
    while k < 10 {
        series[k / 2][k % 2] = 2.0 / (2 * k + 3) as f64;
        k += 1;
    }
    series
};

#[inline(always)]
pub(crate) fn exp(x: f64) -> f64 {
    let (r, rounded) = reduce(x);
    grow(r, rounded)
}

/// The same for every value. Two short loops keep more rows in flight than one long one.
#[inline(always)]
pub(crate) fn exp_all(values: &mut [f64], work: &mut [f64]) {
    for (value, rounded) in values.iter_mut().zip(&mut *work) {
        (*value, *rounded) = reduce(*value);
    }
    for (value, &rounded) in values.iter_mut().zip(&*work) {
        *value = grow(*value, rounded);
    }
}

/// x as r + k ln 2: r, and k in the low bits of a number.
#[inline(always)]
fn reduce(x: f64) -> (f64, f64) {
    let x = x.clamp(-746.0, 710.0);
    let rounded = x * std::f64::consts::LOG2_E + ROUNDER;
    let exponent = rounded - ROUNDER;
    ((x - exponent * LN_2_HIGH) - exponent * LN_2_LOW, rounded)
}

#[inline(always)]
fn grow(r: f64, rounded: f64) -> f64 {
    let mantissa = 1.0 + (r + r * r * polynomial(r, &EXP_SERIES));
    // Scaling in two halves lets the result overflow or become subnormal by itself.
    let biased = rounded.to_bits().wrapping_add(2046) & 0xFFF;
    let half = biased >> 1;
    mantissa * f64::from_bits(half << 52) * f64::from_bits((biased - half) << 52)
}

#[inline(always)]
pub(crate) fn ln(x: f64) -> f64 {
    const TWO_54: f64 = (1u64 << 54) as f64;
    const ROOT_HALF: u64 = std::f64::consts::FRAC_1_SQRT_2.to_bits();
    let subnormal = x < f64::MIN_POSITIVE;
    let bits = if subnormal { x * TWO_54 } else { x }.to_bits();
    // x = 2^exponent * (1 + f), with 1 + f between √½ and √2.
    let shifted = bits.wrapping_add(1f64.to_bits() - ROOT_HALF);
    let exponent = f64::from_bits(ROUNDER.to_bits() | (shifted >> 52))
        - if subnormal { ROUNDER + 1077.0 } else { ROUNDER + 1023.0 };
    let f = f64::from_bits((shifted & ((1 << 52) - 1)) + ROOT_HALF) - 1.0;
    let s = f / (2.0 + f);
    let rest = s * s * polynomial(s * s, &ATANH_SERIES);
    let value = exponent * LN_2_HIGH + (f - (s * (f - rest) - exponent * LN_2_LOW));
    let special = if x == 0.0 {
        f64::NEG_INFINITY
    } else if x > 0.0 {
        x
    } else {
        f64::NAN
    };
    if (x > 0.0) & (x < f64::INFINITY) { value } else { special }
}

/// ln(1 + x). Dividing by the rounded x cancels the error of rounding it.
#[inline(always)]
pub(crate) fn ln_1p(x: f64) -> f64 {
    let sum = 1.0 + x;
    let corrected = ln(sum) * (x / (sum - 1.0));
    if sum == 1.0 { x } else { corrected }
}

/// `x * ln(y)`, which is 0 whenever `x` is.
#[inline(always)]
pub(crate) fn x_ln_y(x: f64, y: f64) -> f64 {
    let product = x * ln(y);
    if x == 0.0 { 0.0 } else { product }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ulps(a: f64, b: f64) -> u64 {
        a.to_bits().abs_diff(b.to_bits())
    }

    #[test]
    fn exp_is_within_an_ulp_of_libm() {
        for k in -750_000..720_000 {
            let x = f64::from(k) * 1.000_003e-3;
            assert!(ulps(exp(x), libm::exp(x)) <= 1, "{x}");
        }
        assert_eq!(
            [exp(f64::NEG_INFINITY), exp(0.0), exp(f64::INFINITY)],
            [0.0, 1.0, f64::INFINITY]
        );
        assert!(exp(f64::NAN).is_nan());
    }

    #[test]
    fn ln_is_within_an_ulp_of_libm() {
        let wide = (-744_000..709_000).map(|k| libm::exp(f64::from(k) * 1e-3));
        let near_one = (-100_000..100_000).map(|k| 1.0 + f64::from(k).powi(3) * 9e-16);
        for x in wide.chain(near_one) {
            assert!(ulps(ln(x), libm::log(x)) <= 1, "{x}");
        }
        assert_eq!([ln(0.0), ln(1.0), ln(f64::INFINITY)], [f64::NEG_INFINITY, 0.0, f64::INFINITY]);
        assert!(ln(-1.0).is_nan() && ln(f64::NAN).is_nan());
    }
}
