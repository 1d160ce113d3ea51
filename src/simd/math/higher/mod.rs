//! Inverse and special functions over slices, within 8 ulp.
//!
//! Their formulas cover the ordinary arguments, and give NaN for the rest. Those entries, and all at the portable level, are
//! left to a scalar function. Otherwise they behave as the elementary functions do.

#[cfg(target_arch = "x86_64")]
mod gamma;
#[cfg(target_arch = "x86_64")]
mod gaussian;
#[cfg(target_arch = "x86_64")]
mod inverse;
#[cfg(test)]
mod tests;

#[cfg(target_arch = "x86_64")]
use super::{Avx2, Avx512, Lanes, Pair, Vector, map};
use crate::simd::call_by_level;

#[inline(always)]
fn fill_gaps(out: &mut [f64], entry: impl Fn(usize) -> f64) {
    // A fold runs in SIMD, and a search does not.
    if out.iter().fold(false, |any, out| any | out.is_nan()) {
        out.iter_mut().enumerate().filter(|(_, out)| out.is_nan()).for_each(|(at, out)| *out = entry(at));
    }
}

/// Defines slice functions from each module's vector functions of the same names.
macro_rules! unary {
    ($($module:ident: $($name:ident),*;)*) => {$($(
        pub fn $name(x: &[f64], out: &mut [f64], scalar: &dyn Fn(f64) -> f64) {
            fn portable(x: &[f64], out: &mut [f64], scalar: &dyn Fn(f64) -> f64) {
                x[..out.len()].iter().zip(out).for_each(|(x, out)| *out = scalar(*x));
            }

            #[cfg(target_arch = "x86_64")]
            #[inline(always)]
            fn wide<V: Vector>(x: &[f64], out: &mut [f64], scalar: &dyn Fn(f64) -> f64) {
                let filled = &mut *out;
                map!($module::$name(x) -> filled);
                fill_gaps(out, |at| scalar(x[at]));
            }

            call_by_level! {
                (x: &[f64], out: &mut [f64], scalar: &dyn Fn(f64) -> f64),
                portable: portable, avx2: wide::<Avx2>, avx512: wide::<Avx512>
            }
        }
    )*)*};
}

unary! {
    inverse: log2, log10, tan, asin, acos, atan, asinh, acosh, atanh;
    gaussian: erf, erfc, erfcx, erfcx_slope, normal_cdf, log_normal_cdf;
    gamma: lgamma, digamma, trigamma;
}

pub fn atan2(y: &[f64], x: &[f64], out: &mut [f64]) {
    fn portable(y: &[f64], x: &[f64], out: &mut [f64]) {
        out.iter_mut().enumerate().for_each(|(at, out)| *out = y[at].atan2(x[at]));
    }

    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    fn wide<V: Vector>(y: &[f64], x: &[f64], out: &mut [f64]) {
        let filled = &mut *out;
        map!(inverse::atan2(y, x) -> filled);
        fill_gaps(out, |at| y[at].atan2(x[at]));
    }

    call_by_level! {
        (y: &[f64], x: &[f64], out: &mut [f64]),
        portable: portable, avx2: wide::<Avx2>, avx512: wide::<Avx512>
    }
}

/// Marks the lanes that a formula does not cover.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn only_where<V: Vector>(is_covered: V::Mask, result: V) -> V {
    V::select(is_covered, result, V::splat(f64::NAN))
}
