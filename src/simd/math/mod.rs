//! Elementary functions over slices, within 4 ulp everywhere.
//!
//! Each fills `out` from the start of its arguments, which must be at least as long. An entry's result depends on that
//! entry alone. AVX2 and AVX-512 give the same bits; the portable level calls the standard library and may differ.

pub mod higher;
#[cfg(target_arch = "x86_64")]
mod tables;
#[cfg(test)]
mod tests;
#[cfg(target_arch = "x86_64")]
mod traced;
#[cfg(target_arch = "x86_64")]
mod vector;

use super::call_by_level;
use super::native::Step;
#[cfg(target_arch = "x86_64")]
use super::{
    lanes::{Lanes, Pair},
    x86::{Avx2, Avx512, Vector},
};

/// A function that machine code can compute in its registers.
#[derive(Clone, Copy)]
pub enum Elementary {
    Exp,
    Expm1,
    Log,
    Log1p,
    Sin,
    Cos,
    Sinh,
    Cosh,
    Tanh,
    SechSquared,
    Sigmoid,
    Softplus,
}

impl Elementary {
    /// Its formula, from a step that reads the argument to one that stores the result. A speculative one assumes that the
    /// argument is an ordinary one.
    #[cfg_attr(not(target_arch = "x86_64"), allow(unused_variables))]
    pub fn steps(self, is_speculative: bool) -> Option<Vec<Step>> {
        #[cfg(target_arch = "x86_64")]
        return traced::steps(self, is_speculative);
        #[cfg(not(target_arch = "x86_64"))]
        None
    }
}

/// Fills `out` with `module::function(slices.., scalar)`: several vectors `V` at a time, then one, padded at the end.
#[cfg(target_arch = "x86_64")]
macro_rules! map {
    ($module:ident::$function:ident($($slice:ident),* $(; $scalar:ident)?) -> $out:ident) => {{
        let mut out = $out;
        $(let mut $slice = &$slice[..out.len()];)*
        while out.len() >= Pair::<V>::COUNT {
            $module::$function($(Pair::<V>::load($slice)),* $(, Pair::splat($scalar))?).store(out);
            out = &mut out[Pair::<V>::COUNT..];
            $($slice = &$slice[Pair::<V>::COUNT..];)*
        }
        while !out.is_empty() {
            // One is an ordinary argument of every function, so padding takes no slow branch.
            $module::$function($(V::load_padded($slice, 1.0)),* $(, V::splat($scalar))?).store_clipped(out);
            let done = out.len().min(V::COUNT);
            out = &mut out[done..];
            $($slice = &$slice[done..];)*
        }
    }};
}
#[cfg(target_arch = "x86_64")]
use map;

/// Defines slice functions from the vector function of the same name and a scalar one.
macro_rules! unary {
    ($($(#[$attribute:meta])* $name:ident: $scalar:expr;)*) => {$(
        $(#[$attribute])*
        pub fn $name(x: &[f64], out: &mut [f64]) {
            fn portable(x: &[f64], out: &mut [f64]) {
                x[..out.len()].iter().zip(out).for_each(|(x, out)| *out = $scalar(*x));
            }

            #[cfg(target_arch = "x86_64")]
            #[inline(always)]
            fn wide<V: Vector>(x: &[f64], out: &mut [f64]) {
                map!(vector::$name(x) -> out)
            }

            call_by_level!((x: &[f64], out: &mut [f64]), portable: portable, avx2: wide::<Avx2>, avx512: wide::<Avx512>)
        }
    )*};
}

unary! {
    exp: f64::exp;
    expm1: f64::exp_m1;
    log: f64::ln;
    log1p: f64::ln_1p;
    sin: f64::sin;
    cos: f64::cos;
    sinh: f64::sinh;
    cosh: f64::cosh;
    tanh: f64::tanh;
    sech_squared: scalar_sech_squared;
    /// `1 / (1 + exp(-x))`, accurate in both tails.
    sigmoid: scalar_sigmoid;
    /// `log(1 + exp(x))`, accurate in both tails.
    softplus: scalar_softplus;
}

pub fn scalar_sech_squared(x: f64) -> f64 {
    x.cosh().recip().powi(2)
}

pub fn scalar_sigmoid(x: f64) -> f64 {
    let small = (-x.abs()).exp();
    (if x < 0.0 { small } else { 1.0 }) / (1.0 + small)
}

pub fn scalar_softplus(x: f64) -> f64 {
    x.max(0.0) + (-x.abs()).exp().ln_1p()
}

/// `x^y`, with the special cases of IEEE 754. A power that is representable comes out exactly.
pub fn pow(x: &[f64], y: &[f64], out: &mut [f64]) {
    fn portable(x: &[f64], y: &[f64], out: &mut [f64]) {
        x[..out.len()].iter().zip(&y[..out.len()]).zip(out).for_each(|((x, y), out)| *out = x.powf(*y));
    }

    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    fn wide<V: Vector>(x: &[f64], y: &[f64], out: &mut [f64]) {
        map!(vector::pow(x, y) -> out)
    }

    call_by_level! {
        (x: &[f64], y: &[f64], out: &mut [f64]),
        portable: portable, avx2: wide::<Avx2>, avx512: wide::<Avx512>
    }
}

/// [`pow`] with one exponent for all entries, and the same bits.
pub fn pow_scalar(x: &[f64], y: f64, out: &mut [f64]) {
    fn portable(x: &[f64], y: f64, out: &mut [f64]) {
        x[..out.len()].iter().zip(out).for_each(|(x, out)| *out = x.powf(y));
    }

    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    fn wide<V: Vector>(x: &[f64], y: f64, out: &mut [f64]) {
        map!(vector::pow(x; y) -> out)
    }

    call_by_level! {
        (x: &[f64], y: f64, out: &mut [f64]),
        portable: portable, avx2: wide::<Avx2>, avx512: wide::<Avx512>
    }
}
