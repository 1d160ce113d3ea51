//! Derivatives of Faddeeva's function w(z) = exp(−z²) erfc(−iz), as `erfcx` and as the Voigt profile.
//!
//! They obey a three-term recurrence, which cancels in the tails when it is run upwards. There it is run downwards,
//! as a continued fraction for the ratio of each derivative to the one before.

use std::f64::consts::{FRAC_1_PI, FRAC_1_SQRT_2, FRAC_2_SQRT_PI, TAU};

use nalgebra::Complex;

/// From this far above the real axis, the fraction converges to rounding within [`LONG_FRACTION`] terms.
const CLEAR_OF_THE_AXIS: f64 = 2.0;
const LONG_FRACTION: u8 = 90;
/// From this far out it does so within [`SHORT_FRACTION`] terms, whose poles on the real axis all lie further in.
const FAR_OUT: f64 = 7.0;
const SHORT_FRACTION: u8 = 26;

fn fraction_len(z: Complex<f64>) -> Option<u8> {
    match z {
        _ if z.im >= 0.0 && z.norm_sqr() >= FAR_OUT * FAR_OUT => Some(SHORT_FRACTION),
        _ => (z.im >= CLEAR_OF_THE_AXIS).then_some(LONG_FRACTION),
    }
}

/// The `order`-th derivative of exp(x²) erfc(x).
pub fn erfcx(order: u8, x: f64) -> f64 {
    let mut value = xsf::erfcx(x);
    if let Some(len) = fraction_len(Complex::new(0.0, x)).filter(|_| order > 0) {
        let mut ratio = 0.0;
        for n in (1..=len).rev() {
            ratio = -f64::from(n) / (x - 0.5 * ratio);
            value *= if n <= order { ratio } else { 1.0 };
        }
        return value;
    }
    let mut rest = -FRAC_2_SQRT_PI;
    for n in 1..=order {
        (value, rest) = (2.0 * x * value + rest, 2.0 * f64::from(n) * value);
    }
    value
}

/// The `order`-th derivative of the analytic function of x + iγ whose real part is the Voigt profile.
pub fn voigt(order: u8, x: f64, sigma: f64, gamma: f64) -> Complex<f64> {
    if !(sigma >= 0.0 && gamma >= 0.0) {
        return Complex::new(f64::NAN, f64::NAN);
    }
    let (place, variance, source) = (Complex::new(x, gamma), sigma * sigma, Complex::new(0.0, FRAC_1_PI));
    let z = if sigma > 0.0 { place * (FRAC_1_SQRT_2 / sigma) } else { Complex::new(0.0, f64::INFINITY) };
    let upwards = |mut value: Complex<f64>, mut rest: Complex<f64>| {
        for n in 1..=order {
            (value, rest) = ((rest - place * value) / variance, -f64::from(n) * value);
        }
        value / (sigma * TAU.sqrt())
    };
    let Some(len) = fraction_len(z).filter(|_| order > 0 || sigma == 0.0) else {
        return upwards(xsf::wofz(z), source * sigma * TAU.sqrt());
    };
    let (mut ratio, mut product) = (Complex::new(0.0, 0.0), source);
    for n in (1..=len).rev() {
        ratio = -f64::from(n) / (place + variance * ratio);
        product *= if n <= order { ratio } else { Complex::new(1.0, 0.0) };
    }
    let lorentzian = product / (place + variance * ratio);
    // The fraction misses the Gaussian's own tail, which is all there is of the profile where γ is 0.
    let has_gaussian = z.im < CLEAR_OF_THE_AXIS && (z.im * z.im - z.re * z.re).exp() > 0.0;
    if has_gaussian { lorentzian + upwards((-z * z).exp(), Complex::new(0.0, 0.0)) } else { lorentzian }
}
