//! The primitive operations and their values.

use super::special::{self, polygamma};
use crate::simd::math;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Unary {
    Negate,
    Square,
    /// A small whole power, by repeated multiplication.
    Power(i8),
    Sqrt,
    Cbrt,
    Exp,
    Expm1,
    Log,
    Log2,
    Log10,
    Log1p,
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
    Sinh,
    Cosh,
    Tanh,
    /// The slope of `Tanh`, of which 1 − tanh² would lose every digit in the tails.
    SechSquared,
    Asinh,
    Acosh,
    Atanh,
    Erf,
    Erfc,
    /// The derivative of exp(x²) erfc(x) of this order.
    Erfcx(u8),
    NormalCdf,
    LogNormalCdf,
    NormalQuantile,
    Gamma,
    Lgamma,
    /// The derivative of digamma of this order.
    Polygamma(u8),
    Sigmoid,
    Softplus,
    Abs,
    Sign,
    /// The slope of `Abs`: like `Sign`, but 1 at 0.
    Side,
    Floor,
    Ceil,
    /// The same value with no derivative.
    Frozen,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Binary {
    Add,
    Subtract,
    Multiply,
    /// The product of the chain rule: zero if either factor is, whatever the other. It keeps the NaN of an
    /// untaken branch, and the infinite slope of `sqrt` at a constant 0, out of derivatives.
    Chain,
    Divide,
    Pow,
    Atan2,
    Hypot,
    Mod,
    Max,
    Min,
    Less,
    LessEqual,
    Equal,
    NotEqual,
}

/// A special function of up to three operands. One that has two takes the first and the last. Each is a family that
/// holds its own derivatives.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Special {
    /// a^(b − 1), of a, b and a^b. The last only saves work, so it has no derivative.
    PowerBelow,
    /// Of an order, which has no derivative, and x.
    BesselJ,
    BesselI,
    BesselK,
    /// Of a and x, differentiated so many times in a.
    GammaIntegral {
        is_upper: bool,
        by_a: u8,
    },
    GammaDensity(u8),
    /// Of a, b and x, differentiated so many times in a and in b.
    BetaIntegral([u8; 2]),
    BetaDensity([u8; 2]),
    /// Of x, σ and γ: the profile or its harmonic conjugate, differentiated so many times in x.
    Voigt {
        is_conjugate: bool,
        by_x: u8,
    },
}

impl Special {
    pub fn cost(self) -> u16 {
        if self == Special::PowerBelow { Binary::Divide.cost() } else { 400 }
    }

    pub fn apply(self, [a, b, c]: [f64; 3]) -> f64 {
        match self {
            Special::PowerBelow if c.is_normal() && (c / a).is_normal() => c / a,
            Special::PowerBelow => a.powf(b - 1.0),
            _ if a.is_nan() || b.is_nan() || c.is_nan() => f64::NAN,
            Special::BesselJ => xsf::bessel_j(a, c),
            Special::BesselI => xsf::bessel_i(a, c),
            Special::BesselK => special::bessel_k(a, c),
            Special::GammaIntegral { is_upper, by_a } => special::gamma_integral(is_upper, by_a, a, c),
            Special::GammaDensity(by_a) => special::gamma_density(by_a, a, c),
            Special::BetaIntegral(orders) => special::beta_integral(orders, a, b, c),
            Special::BetaDensity(orders) => special::beta_density(orders, a, b, c),
            Special::Voigt { is_conjugate: false, by_x } => special::voigt(by_x, a, b, c).re,
            Special::Voigt { is_conjugate: true, by_x } => special::voigt(by_x, a, b, c).im,
        }
    }
}

impl Unary {
    #[inline(always)]
    pub fn apply(self, x: f64) -> f64 {
        match self {
            Unary::Negate => -x,
            Unary::Square => x * x,
            Unary::Power(exponent) => whole_power([x], exponent)[0],
            Unary::Sqrt => x.sqrt(),
            Unary::Cbrt => x.cbrt(),
            Unary::Exp => x.exp(),
            Unary::Expm1 => x.exp_m1(),
            Unary::Log => x.ln(),
            Unary::Log2 => x.log2(),
            Unary::Log10 => x.log10(),
            Unary::Log1p => x.ln_1p(),
            Unary::Sin => x.sin(),
            Unary::Cos => x.cos(),
            Unary::Tan => x.tan(),
            Unary::Asin => x.asin(),
            Unary::Acos => x.acos(),
            Unary::Atan => x.atan(),
            Unary::Sinh => x.sinh(),
            Unary::Cosh => x.cosh(),
            Unary::Tanh => x.tanh(),
            Unary::SechSquared => math::scalar_sech_squared(x),
            Unary::Asinh => libm::asinh(x),
            Unary::Acosh if x < 1.0 => f64::NAN,
            Unary::Acosh => libm::acosh(x),
            Unary::Atanh => libm::atanh(x),
            Unary::Erf => libm::erf(x),
            Unary::Erfc => libm::erfc(x),
            Unary::Erfcx(order) => special::erfcx(order, x),
            Unary::NormalCdf => special::normal_cdf(x),
            Unary::LogNormalCdf => special::log_normal_cdf(x),
            Unary::NormalQuantile => special::normal_quantile(x),
            Unary::Gamma => special::gamma(x),
            Unary::Lgamma => libm::lgamma(x),
            Unary::Polygamma(order) => polygamma(order, x),
            Unary::Sigmoid => math::scalar_sigmoid(x),
            Unary::Softplus => math::scalar_softplus(x),
            Unary::Abs => x.abs(),
            Unary::Sign if x > 0.0 => 1.0,
            Unary::Sign if x < 0.0 => -1.0,
            Unary::Sign | Unary::Frozen => x,
            Unary::Side if x < 0.0 => -1.0,
            Unary::Side => 1.0,
            Unary::Floor => x.floor(),
            Unary::Ceil => x.ceil(),
        }
    }

    /// Time for one entry of a block, in additions.
    pub fn cost(self) -> u16 {
        use Unary::*;
        match self {
            Negate | Square | Abs | Sign | Side | Floor | Ceil | Frozen => 1,
            Power(_) => 3,
            Sqrt => 6,
            Exp | Expm1 | Log | Log1p | Sin | Cos | Sinh | Cosh | Tanh | SechSquared | Sigmoid | Softplus => 10,
            Log2 | Log10 | Tan | Asin | Acos | Atan | Asinh | Acosh | Atanh => 15,
            Erf | Erfc | Erfcx(0 | 1) | NormalCdf | LogNormalCdf | Lgamma | Polygamma(0 | 1) => 25,
            _ => 60,
        }
    }
}

impl Binary {
    #[inline(always)]
    pub fn apply(self, a: f64, b: f64) -> f64 {
        match self {
            Binary::Add => a + b,
            Binary::Subtract => a - b,
            Binary::Multiply => a * b,
            Binary::Chain if (a == 0.0) | (b == 0.0) => 0.0,
            Binary::Chain => a * b,
            Binary::Divide => a / b,
            Binary::Pow => a.powf(b),
            Binary::Atan2 => a.atan2(b),
            Binary::Hypot => a.hypot(b),
            Binary::Mod => a - b * (a / b).floor(),
            // Unlike f64::max, these let a NaN through.
            Binary::Max if (a >= b) | a.is_nan() => a,
            Binary::Min if (a < b) | a.is_nan() => a,
            Binary::Max | Binary::Min => b,
            Binary::Less => f64::from(a < b),
            Binary::LessEqual => f64::from(a <= b),
            Binary::Equal => f64::from(a == b),
            Binary::NotEqual => f64::from(a != b),
        }
    }

    pub fn cost(self) -> u16 {
        match self {
            Binary::Divide | Binary::Mod => 4,
            Binary::Pow => 25,
            Binary::Hypot => 12,
            Binary::Atan2 => 15,
            _ => 1,
        }
    }

    pub fn is_comparison(self) -> bool {
        matches!(self, Binary::Less | Binary::LessEqual | Binary::Equal | Binary::NotEqual)
    }
}

/// Square and multiply, on as many lanes at once as the caller holds in registers.
#[inline(always)]
pub fn whole_power<const LANES: usize>(base: [f64; LANES], exponent: i8) -> [f64; LANES] {
    let size = exponent.unsigned_abs();
    let Some(top_bit) = size.checked_ilog2() else { return [1.0; LANES] };
    let mut power = base;
    for bit in (0..top_bit).rev() {
        for lane in &mut power {
            *lane *= *lane;
        }
        if size >> bit & 1 == 1 {
            for (lane, base) in power.iter_mut().zip(&base) {
                *lane *= base;
            }
        }
    }
    if exponent < 0 {
        for lane in &mut power {
            *lane = 1.0 / *lane;
        }
    }
    power
}
