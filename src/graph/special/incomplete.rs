//! The incomplete gamma and beta functions and their densities, with derivatives in the shape parameters.
//!
//! The smaller tail is a power times a series or continued fraction. Running that on dual numbers gives its
//! derivatives relative to its value, and the value is the library's.

use num_dual::{DualNum, HyperHyperDual64 as Jet};

use super::polygamma;

/// The derivatives that a [`Jet`] carries. No evaluator asks for more.
const HIGHEST_ORDER: u8 = 3;
/// About nine times the root of the shape are needed at the mean, so this serves shapes up to 10⁹.
const MOST_TERMS: u32 = 300_000;

/// `value`, to be differentiated in the directions `first..first + count`.
fn seeded(value: f64, first: u8, count: u8) -> Jet {
    let [eps1, eps2, eps3] = [0, 1, 2].map(|direction| f64::from((first..first + count).contains(&direction)));
    Jet::new(value, eps1, eps2, eps3, 0.0, 0.0, 0.0, 0.0)
}

fn derivative(jet: Jet, order: u8) -> f64 {
    [jet.re, jet.eps1, jet.eps1eps2, jet.eps1eps2eps3].get(usize::from(order)).copied().unwrap_or(f64::NAN)
}

fn size(jet: Jet) -> f64 {
    let parts = [jet.re, jet.eps1, jet.eps2, jet.eps3, jet.eps1eps2, jet.eps1eps3, jet.eps2eps3, jet.eps1eps2eps3];
    parts.into_iter().map(f64::abs).sum()
}

/// The change of lgamma from its value at the real part.
fn lgamma_change(a: Jet) -> Jet {
    let step = a - a.re;
    (0..HIGHEST_ORDER)
        .rev()
        .fold(Jet::from(0.0), |sum, order| (sum + polygamma(order, a.re)) * step / f64::from(order + 1))
}

/// The derivative of a function with this value, which is `exp(exponent)*factor` but for a constant.
fn scaled_derivative(value: f64, exponent: Jet, factor: impl FnOnce() -> Jet, order: u8) -> f64 {
    if value == 0.0 || value.is_nan() {
        return value;
    }
    let factor = factor();
    value * derivative((exponent - exponent.re).exp() * factor / factor.re, order)
}

/// 1/(b₀ + a₁/(b₁ + a₂/(b₂ + …))) by Lentz's method, where `term` gives aₙ and bₙ.
fn continued_fraction(first: Jet, term: impl Fn(f64) -> (Jet, Jet)) -> Jet {
    let (mut value, mut above, mut below) = (first, first, Jet::from(0.0));
    for n in 1..MOST_TERMS {
        let (a, b) = term(f64::from(n));
        (above, below) = (b + a / above, (b + a * below).recip());
        value *= above * below;
        if size(above * below - 1.0) <= 4.0 * f64::EPSILON {
            return value.recip();
        }
    }
    Jet::from(f64::NAN)
}

/// The `order`-th derivative in a of P(a, x), or of Q(a, x) = 1 − P(a, x) if `is_upper`.
pub fn gamma_integral(is_upper: bool, order: u8, a: f64, x: f64) -> f64 {
    let value = |is_upper| if is_upper { xsf::gammaincc(a, x) } else { xsf::gammainc(a, x) };
    if order == 0 {
        return value(is_upper);
    }
    let (shape, uses_upper) = (seeded(a, 0, order), x > a + 1.0);
    let fraction = || continued_fraction(-shape + x + 1.0, |n| ((shape - n) * n, -shape + x + 2.0 * n + 1.0));
    let series = || {
        let (mut term, mut sum) = (Jet::from(1.0), Jet::from(1.0));
        for n in 1..MOST_TERMS {
            term = term * x / (shape + f64::from(n));
            sum += term;
            if size(term) <= f64::EPSILON / 16.0 * size(sum - 1.0) {
                return sum;
            }
        }
        Jet::from(f64::NAN)
    };
    let slope = match uses_upper {
        true => scaled_derivative(value(true), shape * x.ln() - lgamma_change(shape), fraction, order),
        false => scaled_derivative(value(false), shape * x.ln() - lgamma_change(shape + 1.0), series, order),
    };
    if uses_upper == is_upper { slope } else { -slope }
}

/// 0 where the factor is, as in 0⁰ = 1.
fn times_log(factor: f64, log: f64) -> f64 {
    if factor == 0.0 { 0.0 } else { factor * log }
}

/// The `order`-th derivative in a of ∂P(a, x)/∂x.
pub fn gamma_density(order: u8, a: f64, x: f64) -> f64 {
    let value = if x == f64::INFINITY { 0.0 } else { (times_log(a - 1.0, x.ln()) - x - libm::lgamma(a)).exp() };
    if order == 0 {
        return value;
    }
    let shape = seeded(a, 0, order);
    scaled_derivative(value, shape * x.ln() - lgamma_change(shape), || Jet::from(1.0), order)
}

/// The logarithm of xᵃ(1 − x)ᵇ/B(a, b), but for a constant.
fn beta_exponent(a: Jet, b: Jet, x: f64) -> Jet {
    a * x.ln() + b * (-x).ln_1p() + lgamma_change(a + b) - lgamma_change(a) - lgamma_change(b)
}

/// Iₓ(a, b), differentiated so many times in a and in b.
pub fn beta_integral([by_a, by_b]: [u8; 2], a: f64, b: f64, x: f64) -> f64 {
    if by_a + by_b == 0 {
        return xsf::betainc(a, b, x);
    }
    let (p, q) = (seeded(a, 0, by_a), seeded(b, by_a, by_b));
    let tail = |first: Jet, second: Jet, end: f64| {
        // The even part of the usual fraction, whose terms all shrink together.
        let odd = |m: f64| -(first + m) * (first + second + m) * end / ((first + 2.0 * m) * (first + 2.0 * m + 1.0));
        let even = |m: f64| (second - m) * (m * end) / ((first + 2.0 * m - 1.0) * (first + 2.0 * m));
        let term = |m: f64| (-odd(m - 1.0) * even(m), even(m) + odd(m) + 1.0);
        let fraction = || continued_fraction(odd(0.0) + 1.0, term) / first;
        scaled_derivative(xsf::betainc(first.re, second.re, end), beta_exponent(p, q, x), fraction, by_a + by_b)
    };
    if x < (a + 1.0) / (a + b + 2.0) { tail(p, q, x) } else { -tail(q, p, 1.0 - x) }
}

/// Likewise ∂Iₓ(a, b)/∂x.
pub fn beta_density([by_a, by_b]: [u8; 2], a: f64, b: f64, x: f64) -> f64 {
    let value = (times_log(a - 1.0, x.ln()) + times_log(b - 1.0, (-x).ln_1p()) - xsf::betaln(a, b)).exp();
    if by_a + by_b == 0 {
        return value;
    }
    let exponent = beta_exponent(seeded(a, 0, by_a), seeded(b, by_a, by_b), x);
    scaled_derivative(value, exponent, || Jet::from(1.0), by_a + by_b)
}
