//! The elementary functions on one vector: reduce the argument, sum a polynomial, undo the reduction.
//!
//! A branch here only skips work that would change no lane, so a result never depends on its neighbours.

use super::tables::*;
use crate::simd::x86::Vector;
use std::f64::consts::{FRAC_2_PI, LOG2_E};

const TWO_TO_52: f64 = (1u64 << 52) as f64;
/// `exp` rounds to zero below this.
const EXP_UNDERFLOW: f64 = -745.2;
/// `exp` is infinite here, and the reduction still works.
const EXP_OVERFLOW: f64 = 710.0;
/// Three parts of π/2 are enough to reduce an angle up to this.
const LARGEST_ANGLE: f64 = (1u64 << 40) as f64;

#[inline(always)]
fn polynomial<V: Vector, const N: usize>(x: V, coefficients: &[f64; N]) -> V {
    let mut sum = V::splat(coefficients[N - 1]);
    for degree in (0..N - 1).rev() {
        sum = sum.mul_add(x, V::splat(coefficients[degree]));
    }
    sum
}

/// The rounded sum and its error, where `large` is a multiple of the last place of `small`.
#[inline(always)]
fn exact_sum<V: Vector>(large: V, small: V) -> (V, V) {
    let sum = large + small;
    (sum, (large - sum) + small)
}

/// `x = power log 2 + rest`, where `power` is a multiple of 1/16 whose fraction `index` holds in its lowest bits.
struct ExpParts<V> {
    power: V,
    index: V,
    rest: V,
}

impl<V: Vector> ExpParts<V> {
    inlined! {
        fn new(x: V) -> Self {
            let rounder = V::splat(1.5 * TWO_TO_52 / 16.0);
            let index = x.mul_add(V::splat(LOG2_E), rounder);
            let power = index - rounder;
            let rest = power.mul_add(V::splat(MINUS_LN_2[1]), power.mul_add(V::splat(MINUS_LN_2[0]), x));
            Self { power, index, rest }
        }

        fn expm1_of_rest(&self) -> V {
            // Never forming the square keeps a tiny argument clear of slow subnormal arithmetic.
            (self.rest * polynomial(self.rest, &EXP)).mul_add(self.rest, self.rest)
        }
    }
}

#[inline(always)]
pub fn exp<V: Vector>(x: V) -> V {
    // Lanes that would underflow, which is slow on some processors, work on zero instead.
    let (zero, vanishes) = (V::splat(0.0), x.less(V::splat(EXP_UNDERFLOW)));
    let parts = ExpParts::new(V::select(vanishes, zero, x.at_most(V::splat(EXP_OVERFLOW))));
    let lead = parts.index.look_up(&POWERS);
    V::select(vanishes, zero, lead.mul_add(parts.expm1_of_rest(), lead).scale(parts.power))
}

/// `exp(x + correction)`, with so little error before the last rounding that representable results are exact.
#[inline(always)]
fn exp_fine<V: Vector>(x: V, correction: V) -> V {
    let (zero, vanishes) = (V::splat(0.0), x.less(V::splat(EXP_UNDERFLOW)));
    let mut parts = ExpParts::new(V::select(vanishes, zero, x.at_most(V::splat(EXP_OVERFLOW))));
    parts.rest = parts.rest + V::select(x.abs().less(V::splat(-EXP_UNDERFLOW)), correction, zero);
    let lead = parts.index.look_up(&POWERS);
    let small = lead.mul_add(parts.expm1_of_rest(), parts.index.look_up(&POWERS_REST));
    V::select(vanishes, zero, (lead + small).scale(parts.power))
}

#[inline(always)]
pub fn expm1<V: Vector>(x: V) -> V {
    let parts = ExpParts::new(x.at_most(V::splat(EXP_OVERFLOW)).at_least(V::splat(-40.0)));
    let (lead, lead_rest) = (parts.index.look_up(&POWERS), parts.index.look_up(&POWERS_REST));
    // Subtracting before scaling avoids an early overflow.
    let one = V::splat(1.0).scale(V::splat(0.0) - parts.power.floor());
    let small = parts.expm1_of_rest();
    let unscaled = lead.mul_add(small, lead - one) + lead_rest.mul_add(small, lead_rest);
    V::select(x.abs().less(V::splat(1e-17)), x, unscaled.scale(parts.power))
}

#[inline(always)]
pub fn tanh<V: Vector>(x: V) -> V {
    let size = x.abs().at_most(V::splat(20.0));
    let parts = ExpParts::new(size + size);
    let lead = parts.index.look_up(&POWERS).scale(parts.power);
    let lead_rest = parts.index.look_up(&POWERS_REST).scale(parts.power);
    let small = parts.expm1_of_rest();
    let grown = lead.mul_add(small, lead - V::splat(1.0)) + lead_rest.mul_add(small, lead_rest);
    (grown / (grown + V::splat(2.0))) | x.sign_bit()
}

#[inline(always)]
pub fn sigmoid<V: Vector>(x: V) -> V {
    let (one, small) = (V::splat(1.0), exp(x | V::splat(-0.0)));
    V::select(x.is_sign_negative(), small, one) / (one + small)
}

#[inline(always)]
pub fn softplus<V: Vector>(x: V) -> V {
    let (sum, error) = exact_sum(V::splat(1.0), exp(x | V::splat(-0.0)));
    x.at_least(V::splat(0.0)) + LogParts::of_normal(sum, V::splat(0.0)).sum_with(error / sum)
}

/// `log x = lead + lead_rest + log(1 + ratio)`, where `lead` and the small `ratio` carry no rounding error.
struct LogParts<V> {
    lead: V,
    lead_rest: V,
    ratio: V,
}

impl<V: Vector> LogParts<V> {
    inlined! {
        /// The parts of `x / 2^boost` for a positive normal `x`.
        fn of_normal(x: V, boost: V) -> Self {
            // Rounding to four bits of fraction gives numbers on both sides of 1 a lead of zero.
            let rounded = x.add_bits(V::from_bits(1 << 47));
            let index = rounded.shift_right(48);
            let power = (rounded.shift_right(52) | V::splat(TWO_TO_52)) - (V::splat(TWO_TO_52 + 1023.0) + boost);
            let mantissa = x.sub_bits(rounded & V::from_bits(0xfff << 52)).add_bits(V::splat(1.0));
            Self {
                lead: power.mul_add(V::splat(LN_2[0]), index.look_up(&LOGS)),
                lead_rest: power.mul_add(V::splat(LN_2[1]), index.look_up(&LOGS_REST)),
                ratio: mantissa.mul_sub(index.look_up(&RECIPROCALS), V::splat(1.0)),
            }
        }

        /// The parts of a positive finite `x`.
        fn of_positive(x: V) -> Self {
            // A subnormal's bits, put under the exponent of 1, are 1 + 2¹⁰²² x.
            let (one, subnormal) = (V::splat(1.0), x.less(V::splat(f64::MIN_POSITIVE)));
            let boost = V::select(subnormal, V::splat(1022.0), V::splat(0.0));
            Self::of_normal(V::select(subnormal, (x | one) - one, x), boost)
        }

        /// The logarithm plus a small `correction`.
        fn sum_with(&self, correction: V) -> V {
            let curve = self.ratio * polynomial(self.ratio, &LOG);
            (self.lead + self.ratio) + curve.mul_add(self.ratio, self.lead_rest + correction)
        }

        /// The logarithm and its rounding error.
        fn fine_sum(&self) -> (V, V) {
            let (ratio, minus_half) = (self.ratio, self.ratio * V::splat(-0.5));
            let (linear, linear_error) = exact_sum(self.lead, ratio);
            let quadratic = minus_half.mul_add(ratio, linear);
            let quadratic_error = minus_half.mul_add(ratio, linear - quadratic);
            let errors = self.lead_rest + linear_error + quadratic_error;
            exact_sum(quadratic, (ratio * ratio * ratio).mul_add(polynomial(ratio, &LOG_FINE), errors))
        }
    }
}

#[inline(always)]
fn is_positive_normal<V: Vector>(x: V) -> V::Mask {
    V::splat(f64::MIN_POSITIVE.next_down()).less(x) & x.less(V::splat(f64::INFINITY))
}

/// `log` where `x` is positive and finite, and the logarithm that IEEE 754 prescribes elsewhere.
#[inline(always)]
fn with_log_limits<V: Vector>(x: V, log: V) -> V {
    let zero = V::splat(0.0);
    let not_positive = V::select(x.equal(zero), V::splat(f64::NEG_INFINITY), V::splat(f64::NAN));
    V::select(zero.less(x), V::select(x.less(V::splat(f64::INFINITY)), log, x), not_positive)
}

#[inline(always)]
fn log_plus<V: Vector>(x: V, correction: V) -> V {
    if V::all(is_positive_normal(x)) {
        LogParts::of_normal(x, V::splat(0.0)).sum_with(correction)
    } else {
        with_log_limits(x, LogParts::of_positive(x).sum_with(correction))
    }
}

#[inline(always)]
pub fn log<V: Vector>(x: V) -> V {
    // The compiler drops an addition of minus zero.
    log_plus(x, V::splat(-0.0))
}

#[inline(always)]
pub fn log1p<V: Vector>(x: V) -> V {
    let (sum, error) = exact_sum(V::splat(1.0), x);
    log_plus(sum, error / sum) | x.sign_bit()
}

#[inline(always)]
fn exp_of_product<V: Vector>(y: V, log: V, log_error: V) -> V {
    let product = y * log;
    exp_fine(product, y.mul_add(log_error, y.mul_sub(log, product)))
}

#[inline(always)]
pub fn pow<V: Vector>(x: V, y: V) -> V {
    let (zero, one, infinity) = (V::splat(0.0), V::splat(1.0), V::splat(f64::INFINITY));
    if V::all(is_positive_normal(x) & y.abs().less(infinity)) {
        let (log, log_error) = LogParts::of_normal(x, zero).fine_sum();
        return exp_of_product(y, log, log_error);
    }
    let base = x.abs();
    let (log, log_error) = LogParts::of_positive(base).fine_sum();
    let size = exp_of_product(y, with_log_limits(base, log), log_error);
    let size = V::select(y.equal(zero) | base.equal(one), one, size);
    let half = y * V::splat(0.5);
    let whole_power = size | V::select(half.floor().equal(half), zero, x.sign_bit());
    let fractional_power = V::select(x.less(zero) & base.less(infinity), V::splat(f64::NAN), size);
    V::select(y.floor().equal(y), whole_power, fractional_power)
}

/// `sin(size + quarter_turns π/2)` for `0 ≤ size ≤ LARGEST_ANGLE`.
#[inline(always)]
fn turned_sine<V: Vector>(size: V, quarter_turns: f64) -> V {
    let rounder = V::splat(1.5 * TWO_TO_52 + quarter_turns);
    let quadrant = size.mul_add(V::splat(FRAC_2_PI), rounder);
    let turns = quadrant - rounder;
    let mut rest = size;
    for part in MINUS_HALF_PI {
        rest = turns.mul_add(V::splat(part), rest);
    }
    // Both series have the form lead (1 + r² p(r²)), so each lane picks its coefficients.
    let (square, odd) = (rest * rest, quadrant.shift_left(63).is_sign_negative());
    let mut sum = V::select(odd, V::splat(COS[6]), V::splat(SIN[6]));
    for degree in (0..6).rev() {
        sum = sum.mul_add(square, V::select(odd, V::splat(COS[degree]), V::splat(SIN[degree])));
    }
    let lead = V::select(odd, V::splat(1.0), rest);
    (lead * square).mul_add(sum, lead) ^ quadrant.shift_left(62).sign_bit()
}

/// Replaces the lanes of `result` whose angle is too large to reduce here.
#[inline(always)]
fn with_huge_angles<V: Vector>(x: V, result: V, function: fn(f64) -> f64) -> V {
    #[cold]
    #[inline(never)]
    fn replace(angles: &[f64], results: &mut [f64], function: fn(f64) -> f64) {
        for (angle, result) in angles.iter().zip(results).filter(|(angle, _)| angle.abs() > LARGEST_ANGLE) {
            *result = function(*angle);
        }
    }

    if !V::any(V::splat(LARGEST_ANGLE).less(x.abs())) {
        return result;
    }
    let (mut angles, mut results) = ([0.0; 32], [0.0; 32]);
    x.store(&mut angles);
    result.store(&mut results);
    replace(&angles[..V::COUNT], &mut results, function);
    V::load(&results)
}

#[inline(always)]
pub fn sin<V: Vector>(x: V) -> V {
    with_huge_angles(x, turned_sine(x.abs(), 0.0) ^ x.sign_bit(), f64::sin)
}

#[inline(always)]
pub fn cos<V: Vector>(x: V) -> V {
    with_huge_angles(x, turned_sine(x.abs(), 1.0), f64::cos)
}
