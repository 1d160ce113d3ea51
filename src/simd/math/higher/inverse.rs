//! Functions that follow from a logarithm, a sine or an arctangent, on one vector.

use std::f64::consts::{FRAC_PI_2, PI};

use super::only_where;
use crate::simd::math::tables::{ATAN, INVERSE_LN_2, INVERSE_LN_10, MINUS_HALF_PI};
use crate::simd::math::vector::{cos, is_positive_normal, log_fine, log1p, polynomial, sin};
use crate::simd::x86::Vector;

/// Its square does not overflow.
const LARGEST_SQUARED: f64 = 1e150;

/// With so little error before the last rounding that a power of the base gives its exponent exactly.
#[inline(always)]
fn log_times<V: Vector>(x: V, [factor, rest]: [f64; 2]) -> V {
    let ((log, error), factor) = (log_fine((x, V::splat(0.0))), V::splat(factor));
    only_where(is_positive_normal(x), log.mul_add(factor, error.mul_add(factor, log * V::splat(rest))))
}

#[inline(always)]
pub fn log2<V: Vector>(x: V) -> V {
    log_times(x, INVERSE_LN_2)
}

#[inline(always)]
pub fn log10<V: Vector>(x: V) -> V {
    log_times(x, INVERSE_LN_10)
}

#[inline(always)]
pub fn tan<V: Vector>(x: V) -> V {
    sin(x) / cos(x)
}

/// NaN for two zeros or two infinities.
#[inline(always)]
pub fn atan2<V: Vector>(y: V, x: V) -> V {
    let (is_steep, is_behind) = (x.abs().less(y.abs()), x.is_sign_negative());
    let ratio = V::select(is_steep, x.abs(), y.abs()) / V::select(is_steep, y.abs(), x.abs());
    let angle = (ratio * (ratio * ratio)).mul_add(polynomial(ratio * ratio, &ATAN), ratio);
    let rounding_of_half_pi = -MINUS_HALF_PI[1];
    let steep = V::splat(FRAC_PI_2) - ((angle ^ x.sign_bit()) - V::splat(rounding_of_half_pi));
    let behind = V::splat(PI) - (angle - V::splat(2.0 * rounding_of_half_pi));
    V::select(is_steep, steep, V::select(is_behind, behind, angle)) | y.sign_bit()
}

#[inline(always)]
pub fn atan<V: Vector>(x: V) -> V {
    atan2(x, V::splat(1.0))
}

/// `√(1 − x²)`
#[inline(always)]
fn other_leg<V: Vector>(x: V) -> V {
    (x ^ V::splat(-0.0)).mul_add(x, V::splat(1.0)).sqrt()
}

#[inline(always)]
pub fn asin<V: Vector>(x: V) -> V {
    atan2(x, other_leg(x))
}

#[inline(always)]
pub fn acos<V: Vector>(x: V) -> V {
    atan2(other_leg(x), x)
}

#[inline(always)]
pub fn asinh<V: Vector>(x: V) -> V {
    let (one, size) = (V::splat(1.0), x.abs());
    let excess = size + size * size / (one + size.mul_add(size, one).sqrt());
    only_where(size.less(V::splat(LARGEST_SQUARED)), log1p(excess) | x.sign_bit())
}

#[inline(always)]
pub fn acosh<V: Vector>(x: V) -> V {
    let one = V::splat(1.0);
    only_where(one.less(x) & x.less(V::splat(LARGEST_SQUARED)), log1p((x - one) + x.mul_sub(x, one).sqrt()))
}

#[inline(always)]
pub fn atanh<V: Vector>(x: V) -> V {
    let size = x.abs();
    (V::splat(0.5) * log1p((size + size) / (V::splat(1.0) - size))) | x.sign_bit()
}
