//! The error function and its kin on one vector. Each tail is a Gaussian times `erfcx`, which is a polynomial once the
//! half line has been folded onto an interval (Shepherd and Laframboise, 1981). An infinite argument gives NaN.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_SQRT_PI};

use crate::simd::math::tables::{ERF, ERFCX, ERFCX_SLOPE};
use crate::simd::math::vector::{exp_fine, log, log1p, polynomial};
use crate::simd::x86::Vector;

/// The argument that goes to the middle of the interval, as `tables.py` has it.
const FOLD: f64 = 4.0;

/// From 0 to 1, and from −1 to 1, as `size` goes from 0 to infinity.
#[inline(always)]
fn folded<V: Vector>(size: V) -> (V, V) {
    let part = size / (size + V::splat(FOLD));
    (part, part.mul_sub(V::splat(2.0), V::splat(1.0)))
}

/// `erfcx(size) / 2`
#[inline(always)]
fn half_erfcx<V: Vector>(size: V) -> V {
    let (part, place) = folded(size);
    V::splat(0.25) * part.mul_add(polynomial(place, &ERFCX), V::splat(1.0)) / (size + V::splat(0.5))
}

/// `exp(factor x²)` for a power of two, with no rounding of the square.
#[inline(always)]
fn gaussian<V: Vector>(factor: f64, x: V) -> V {
    let scaled = V::splat(factor) * x;
    exp_fine(scaled * x, scaled.mul_sub(x, scaled * x))
}

#[inline(always)]
pub fn erfc<V: Vector>(x: V) -> V {
    let tail = V::splat(2.0) * half_erfcx(x.abs()) * gaussian(-1.0, x);
    V::select(x.is_sign_negative(), V::splat(2.0) - tail, tail)
}

#[inline(always)]
pub fn erf<V: Vector>(x: V) -> V {
    let (one, size) = (V::splat(1.0), x.abs());
    let near = x.mul_add(polynomial(x * x, &ERF), x);
    if V::all(size.less(one)) { near } else { V::select(size.less(one), near, (one - erfc(size)) | x.sign_bit()) }
}

#[inline(always)]
pub fn erfcx<V: Vector>(x: V) -> V {
    let half = half_erfcx(x.abs());
    V::splat(2.0) * V::select(x.less(V::splat(0.0)), gaussian(1.0, x) - half, half)
}

/// `2x erfcx(x) − 2/√π`, which cancels for a positive `x`.
#[inline(always)]
pub fn erfcx_slope<V: Vector>(x: V) -> V {
    let (size, shifted) = (x.abs(), x.abs() + V::splat(1.0));
    let right = polynomial(folded(size).1, &ERFCX_SLOPE) / shifted / shifted;
    V::select(x.less(V::splat(0.0)), (x + x).mul_sub(erfcx(x), V::splat(FRAC_2_SQRT_PI)), right)
}

#[inline(always)]
pub fn normal_cdf<V: Vector>(x: V) -> V {
    let tail = half_erfcx(x.abs() * V::splat(FRAC_1_SQRT_2)) * gaussian(-0.5, x);
    V::select(x.is_sign_negative(), tail, V::splat(1.0) - tail)
}

#[inline(always)]
pub fn log_normal_cdf<V: Vector>(x: V) -> V {
    let scaled_tail = half_erfcx(x.abs() * V::splat(FRAC_1_SQRT_2));
    let left = (V::splat(-0.5) * x).mul_add(x, log(scaled_tail));
    V::select(x.is_sign_negative(), left, log1p((scaled_tail * gaussian(-0.5, x)) ^ V::splat(-0.0)))
}
