//! `lgamma` and two derivatives of a positive argument, on one vector. Γ(x + 1) = x Γ(x) takes a small argument to a polynomial
//! that has the roots as factors, and a large one has Stirling's series.

use super::only_where;
use crate::simd::math::tables::{DIGAMMA, DIGAMMA_FAR, DIGAMMA_ROOT, LGAMMA, LGAMMA_FAR, TRIGAMMA_FAR};
use crate::simd::math::vector::{is_positive_normal, log, polynomial};
use crate::simd::x86::Vector;

/// Where the series begin, as `tables.py` has it.
const FAR: u8 = 8;
/// (log 2π − 1) / 2
const STIRLING_CONSTANT: f64 = 0.418_938_533_204_672_7;

#[inline(always)]
pub fn lgamma<V: Vector>(x: V) -> V {
    let (half, one, is_near) = (V::splat(0.5), V::splat(1.0), x.less(V::splat(FAR.into())));
    let whole = (x + half).floor();
    let offset = x - whole;
    // Γ(x) is Γ(2 + offset) times this, or over it if x is the smaller.
    let (is_below, mut product) = (whole.less(V::splat(2.0)), one);
    for step in 2..FAR {
        let step = V::splat(step.into());
        product = product * V::select(step.less(whole), step + offset, one);
    }
    product = V::select(is_below, V::select(whole.less(one), x.mul_add(x, x), x), product);
    let log = log(V::select(is_near, product, x));
    let near = offset.mul_add(polynomial(offset, &LGAMMA), V::select(is_below, V::splat(0.0) - log, log));
    let inverse = one / x;
    let series = inverse.mul_add(polynomial(inverse * inverse, &LGAMMA_FAR), V::splat(STIRLING_CONSTANT));
    only_where(is_positive_normal(x), V::select(is_near, near, (x - half).mul_add(log - one, series)))
}

#[inline(always)]
pub fn digamma<V: Vector>(x: V) -> V {
    let (zero, half, one) = (V::splat(0.0), V::splat(0.5), V::splat(1.0));
    let (whole, inverse) = (x.floor(), one / x);
    let offset = x - whole;
    // The reciprocals of the steps from 1 + offset to x, over a common denominator.
    let (mut above, mut below) = (zero, one);
    for step in 1..FAR - 1 {
        let step = V::splat(step.into());
        let (is_taken, place) = (step.less(whole), step + offset);
        above = V::select(is_taken, above.mul_add(place, below), above);
        below = V::select(is_taken, below * place, below);
    }
    let from_root = (offset - V::splat(DIGAMMA_ROOT[0])) - V::splat(DIGAMMA_ROOT[1]);
    let steps = V::select(whole.less(one), zero - inverse, above / below);
    let near = from_root.mul_add(polynomial(offset - half, &DIGAMMA) / (one + offset), steps);
    let far = log(x) - inverse * inverse.mul_add(polynomial(inverse * inverse, &DIGAMMA_FAR), half);
    only_where(is_positive_normal(x), V::select(x.less(V::splat(FAR.into())), near, far))
}

/// It has no root, so every argument can step up to the series.
#[inline(always)]
pub fn trigamma<V: Vector>(x: V) -> V {
    let one = V::splat(1.0);
    let inverse = one / (x + V::splat(FAR.into()));
    let series = inverse.mul_add(polynomial(inverse * inverse, &TRIGAMMA_FAR), V::splat(0.5));
    let mut sum = (inverse * inverse).mul_add(series, inverse);
    for step in (0..FAR).rev() {
        let inverse = one / (x + V::splat(step.into()));
        sum = inverse.mul_add(inverse, sum);
    }
    only_where(is_positive_normal(x), sum)
}
