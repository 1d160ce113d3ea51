//! The elementary functions on one vector: reduce the argument, sum a polynomial, undo the reduction.
//!
//! A branch here only skips work that would change no lane, so a result never depends on its neighbours. Only
//! `pow` has tables, since AVX2 takes longer over a look-up than over a polynomial of twice the degree.

use super::tables::*;
use crate::simd::x86::Vector;
use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_PI, LOG2_E};

const TWO_TO_52: f64 = (1u64 << 52) as f64;
/// `exp` rounds to zero below this.
const EXP_UNDERFLOW: f64 = -745.2;
/// `exp` is infinite here, and the reduction still works.
const EXP_OVERFLOW: f64 = 710.0;
/// Within this, `exp` is a normal number, so its exponent can be added to as bits.
const EXP_NORMAL: f64 = 708.0;
/// Above this, adding 1 changes no logarithm.
const DWARFS_ONE: f64 = 1e30;
/// Three parts of π/2 are enough to reduce an angle up to this.
const LARGEST_ANGLE: f64 = (1u64 << 40) as f64;

/// Horner's rule on the even and the odd terms apart, so that each sum works while the other waits.
#[inline(always)]
pub fn polynomial<V: Vector, const N: usize>(x: V, coefficients: &[f64; N]) -> V {
    let (square, mut sums) = (x * x, [V::splat(0.0); 2]);
    for degree in (0..N).rev() {
        let coefficient = V::splat(coefficients[degree]);
        sums[degree % 2] = if degree + 2 < N { sums[degree % 2].mul_add(square, coefficient) } else { coefficient };
    }
    sums[1].mul_add(x, sums[0])
}

/// The rounded sum and its error, where `large` is a multiple of the last place of `small`.
#[inline(always)]
fn exact_sum<V: Vector>(large: V, small: V) -> (V, V) {
    let sum = large + small;
    (sum, (large - sum) + small)
}

/// `x = power log 2 + rest`, where `power` is a multiple of a given step, and `index` counts the steps in its lowest bits.
struct ExpParts<V> {
    power: V,
    index: V,
    rest: V,
}

impl<V: Vector> ExpParts<V> {
    inlined! {
        fn new(x: V, step: f64) -> Self {
            let rounder = V::splat(1.5 * TWO_TO_52 * step);
            let index = x.mul_add(V::splat(LOG2_E), rounder);
            let power = index - rounder;
            let rest = power.mul_add(V::splat(MINUS_LN_2[1]), power.mul_add(V::splat(MINUS_LN_2[0]), x));
            Self { power, index, rest }
        }

        /// Lanes that would underflow, which is slow on some processors, work on zero instead.
        fn of_any(x: V, step: f64) -> (Self, V::Mask) {
            let vanishes = x.less(V::splat(EXP_UNDERFLOW));
            (Self::new(V::select(vanishes, V::splat(0.0), x.at_most(V::splat(EXP_OVERFLOW))), step), vanishes)
        }

        fn expm1_of_rest(&self) -> V {
            (self.rest * self.rest).mul_add(polynomial(self.rest, &EXP), self.rest)
        }

        /// The result over its power of two, for steps that [`POWERS`] has.
        fn fine_fraction(&self, correction: V) -> V {
            let (rest, lead) = (self.rest + correction, self.index.look_up(&POWERS));
            lead + lead.mul_add((rest * polynomial(rest, &EXP_FINE)).mul_add(rest, rest), self.index.look_up(&POWERS_REST))
        }
    }
}

#[inline(always)]
pub fn exp<V: Vector>(x: V) -> V {
    if V::all(x.abs().less(V::splat(EXP_NORMAL))) {
        let parts = ExpParts::new(x, 1.0);
        return (V::splat(1.0) + parts.expm1_of_rest()).add_bits(parts.index.shift_left(52));
    }
    let (parts, vanishes) = ExpParts::of_any(x, 1.0);
    V::select(vanishes, V::splat(0.0), (V::splat(1.0) + parts.expm1_of_rest()).scale(parts.power))
}

/// `exp(x + correction)`, with so little error before the last rounding that representable results are exact.
#[inline(always)]
pub fn exp_fine<V: Vector>(x: V, correction: V) -> V {
    let (zero, step) = (V::splat(0.0), 1.0 / POWERS.len() as f64);
    if V::all(x.abs().less(V::splat(EXP_NORMAL))) {
        let parts = ExpParts::new(x, step);
        return parts
            .fine_fraction(correction)
            .add_bits(parts.index.shift_right(POWERS.len().ilog2().into()).shift_left(52));
    }
    let (parts, vanishes) = ExpParts::of_any(x, step);
    let fraction = parts.fine_fraction(V::select(x.abs().less(V::splat(-EXP_UNDERFLOW)), correction, zero));
    V::select(vanishes, zero, fraction.scale(parts.power))
}

#[inline(always)]
pub fn expm1<V: Vector>(x: V) -> V {
    let is_usual = V::all(x.abs().less(V::splat(EXP_NORMAL)));
    let (one, parts) =
        (V::splat(1.0), ExpParts::new(if is_usual { x } else { x.at_least(V::splat(-EXP_NORMAL)) }, 1.0));
    let lead = one.add_bits(parts.index.shift_left(52));
    let usual = lead.mul_add(parts.expm1_of_rest(), lead - one) | x.sign_bit();
    if is_usual { usual } else { V::select(x.less(V::splat(EXP_NORMAL)), usual, exp(x)) }
}

#[inline(always)]
pub fn tanh<V: Vector>(x: V) -> V {
    let grown = expm1(x.abs() + x.abs()).at_most(V::splat(f64::MAX));
    (grown / (V::splat(2.0) + grown)) | x.sign_bit()
}

/// `cosh` or `sinh` of a size at which the two are equal, and `exp` may have overflowed before they do.
#[inline(always)]
fn with_huge_hyperbolic<V: Vector>(size: V, usual: V) -> V {
    let is_usual = size.less(V::splat(EXP_NORMAL));
    if V::all(is_usual) {
        return usual;
    }
    let root = exp(size * V::splat(0.5));
    V::select(is_usual, usual, root * V::splat(0.5) * root)
}

/// Like `sinh`, so that machine code gets both for little more than one.
#[inline(always)]
pub fn cosh<V: Vector>(x: V) -> V {
    let (half, power) = (V::splat(0.5), V::splat(1.0) + expm1(x.abs()));
    with_huge_hyperbolic(x.abs(), half.mul_add(power, half / power))
}

#[inline(always)]
pub fn sinh<V: Vector>(x: V) -> V {
    let (half, grown) = (V::splat(0.5), expm1(x.abs()));
    with_huge_hyperbolic(x.abs(), grown * (half + half / (V::splat(1.0) + grown))) | x.sign_bit()
}

#[inline(always)]
pub fn sech_squared<V: Vector>(x: V) -> V {
    let two = V::splat(2.0);
    let tail = two / (two + expm1(x.abs() + x.abs()));
    tail * (two - tail)
}

#[inline(always)]
pub fn sigmoid<V: Vector>(x: V) -> V {
    let (one, small) = (V::splat(1.0), exp(x | V::splat(-0.0)));
    V::select(x.is_sign_negative(), small, one) / (one + small)
}

#[inline(always)]
pub fn softplus<V: Vector>(x: V) -> V {
    x.at_least(V::splat(0.0)) + log1p(exp(x | V::splat(-0.0)))
}

/// A power of two near a positive normal number: its exponent, and what that adds to a number's bits.
struct Octave<V> {
    power: V,
    bits: V,
}

impl<V: Vector> Octave<V> {
    inlined! {
        /// Of the number whose bits are `rounded`, once its fraction has been carried into its exponent.
        fn of_rounded(rounded: V) -> Self {
            let power = (rounded.shift_right(52) | V::splat(TWO_TO_52)) - V::splat(TWO_TO_52 + 1023.0);
            Self { power, bits: (rounded & V::from_bits(0xfff << 52)).sub_bits(V::splat(1.0)) }
        }

        /// The one within a factor of √2.
        fn nearest(x: V) -> Self {
            Self::of_rounded(x.add_bits(V::from_bits(1f64.to_bits() - FRAC_1_SQRT_2.to_bits())))
        }
    }
}

/// `log(2^power (1 + excess))`, as 2 atanh s.
#[inline(always)]
fn log_of_parts<V: Vector>(power: V, excess: V) -> V {
    let s = excess / (V::splat(2.0) + excess);
    let bend = (s * s).mul_sub(polynomial(s * s, &LOG), excess);
    power.mul_add(V::splat(LN_2[0]), excess + bend.mul_add(s, power * V::splat(LN_2[1])))
}

/// A positive finite `x` as a normal number, and the powers of two by which that is larger.
#[inline(always)]
fn boosted<V: Vector>(x: V) -> (V, V) {
    // A subnormal's bits, put under the exponent of 1, are 1 + 2¹⁰²² x.
    let (one, subnormal) = (V::splat(1.0), x.less(V::splat(f64::MIN_POSITIVE)));
    (V::select(subnormal, (x | one) - one, x), V::select(subnormal, V::splat(1022.0), V::splat(0.0)))
}

/// `log(x / 2^boost)` and its rounding error, for a positive normal `x`.
#[inline(always)]
pub fn log_fine<V: Vector>((x, boost): (V, V)) -> (V, V) {
    // Rounding to four bits of fraction gives numbers on both sides of 1 a lead of zero.
    let rounded = x.add_bits(V::from_bits(1 << 47));
    let (index, octave) = (rounded.shift_right(48), Octave::of_rounded(rounded));
    // The logarithm is lead + lead_rest + log(1 + ratio), where `lead` and the small `ratio` carry no rounding error.
    let lead = (octave.power - boost).mul_add(V::splat(LN_2[0]), index.look_up(&LOGS));
    let lead_rest = (octave.power - boost).mul_add(V::splat(LN_2[1]), index.look_up(&LOGS_REST));
    let ratio = x.sub_bits(octave.bits).mul_sub(index.look_up(&RECIPROCALS), V::splat(1.0));
    let (minus_half, (linear, linear_error)) = (ratio * V::splat(-0.5), exact_sum(lead, ratio));
    let quadratic = minus_half.mul_add(ratio, linear);
    let errors = lead_rest + linear_error + minus_half.mul_add(ratio, linear - quadratic);
    exact_sum(quadratic, (ratio * ratio * ratio).mul_add(polynomial(ratio, &LOG_FINE), errors))
}

#[inline(always)]
pub fn is_positive_normal<V: Vector>(x: V) -> V::Mask {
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
pub fn log<V: Vector>(x: V) -> V {
    let is_usual = V::all(is_positive_normal(x));
    let (normal, boost) = if is_usual { (x, V::splat(0.0)) } else { boosted(x) };
    let octave = Octave::nearest(normal);
    let log = log_of_parts(octave.power - boost, normal.sub_bits(octave.bits) - V::splat(1.0));
    if is_usual { log } else { with_log_limits(x, log) }
}

#[inline(always)]
pub fn log1p<V: Vector>(x: V) -> V {
    let one = V::splat(1.0);
    let (octave, is_usual) = (Octave::nearest(one + x), V::splat(-1.0).less(x) & x.less(V::splat(DWARFS_ONE)));
    let scale = one.sub_bits(octave.bits);
    let usual = log_of_parts(octave.power, x.mul_add(scale, scale - one)) | x.sign_bit();
    if V::all(is_usual) { usual } else { V::select(is_usual, usual, log(one + x)) }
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
        let (log, log_error) = log_fine((x, zero));
        return exp_of_product(y, log, log_error);
    }
    let base = x.abs();
    let (log, log_error) = log_fine(boosted(base));
    let size = exp_of_product(y, with_log_limits(base, log), log_error);
    let size = V::select(y.equal(zero) | base.equal(one), one, size);
    let half = y * V::splat(0.5);
    let whole_power = size | V::select(half.floor().equal(half), zero, x.sign_bit());
    let fractional_power = V::select(x.less(zero) & base.less(infinity), V::splat(f64::NAN), size);
    V::select(y.floor().equal(y), whole_power, fractional_power)
}

/// `sin(size + quarter_turns π/2)` for `0 ≤ size ≤ LARGEST_ANGLE`. Only its end depends on the turns, so that machine code
/// gets a sine and a cosine for little more than one.
#[inline(always)]
fn turned_sine<V: Vector>(size: V, quarter_turns: u64) -> V {
    let rounder = V::splat(1.5 * TWO_TO_52);
    let quadrant = size.mul_add(V::splat(FRAC_2_PI), rounder);
    let turns = quadrant - rounder;
    let mut rest = size;
    for part in MINUS_HALF_PI {
        rest = turns.mul_add(V::splat(part), rest);
    }
    let (square, mut sine, mut cosine) = (rest * rest, V::splat(SIN[6]), V::splat(COS[6]));
    for degree in (0..6).rev() {
        (sine, cosine) = (sine.mul_add(square, V::splat(SIN[degree])), cosine.mul_add(square, V::splat(COS[degree])));
    }
    let (sine, cosine) = ((rest * square).mul_add(sine, rest), square.mul_add(cosine, V::splat(1.0)));
    let quadrant = if quarter_turns == 0 { quadrant } else { quadrant.add_bits(V::from_bits(quarter_turns)) };
    V::select(quadrant.shift_left(63).is_sign_negative(), cosine, sine) ^ quadrant.shift_left(62).sign_bit()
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

    if V::all(x.abs().less(V::splat(LARGEST_ANGLE.next_up()))) {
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
    with_huge_angles(x, turned_sine(x.abs(), 0) ^ x.sign_bit(), f64::sin)
}

#[inline(always)]
pub fn cos<V: Vector>(x: V) -> V {
    with_huge_angles(x, turned_sine(x.abs(), 1), f64::cos)
}
