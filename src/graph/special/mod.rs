//! Special functions. The values are those of `xsf`, a port of SciPy's; the derivatives that no formula in other
//! functions gives accurately are worked out here.

mod faddeeva;
mod incomplete;
mod polygamma;

pub use faddeeva::{erfcx, voigt};
pub use incomplete::{beta_density, beta_integral, gamma_density, gamma_integral};
pub use polygamma::polygamma;

/// SciPy's `kv`, which is infinite at 0 and undefined below.
pub fn bessel_k(order: f64, x: f64) -> f64 {
    if x < 0.0 { f64::NAN } else { xsf::bessel_k(order, x) }
}

// These stay out of line, since `Unary::apply` is inlined into every kernel.

#[inline(never)]
pub fn normal_cdf(x: f64) -> f64 {
    xsf::ndtr(x)
}

#[inline(never)]
pub fn log_normal_cdf(x: f64) -> f64 {
    xsf::log_ndtr(x)
}

#[inline(never)]
pub fn normal_quantile(p: f64) -> f64 {
    xsf::ndtri(p)
}

#[inline(never)]
pub fn gamma(x: f64) -> f64 {
    xsf::gamma(x)
}
