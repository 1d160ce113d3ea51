//! The one table of derivative rules. The graph applies it to nodes and the dual numbers apply it to values.
//!
//! Each rule is written in operations that have rules themselves, which gives every higher order.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_SQRT_PI, LOG2_E, LOG10_E};

use super::{Binary, Special, Unary};

/// The normal density at 0.
const NORMAL_PEAK: f64 = FRAC_2_SQRT_PI * FRAC_1_SQRT_2 / 2.0;

pub trait Algebra {
    type Value: Copy;

    fn constant(&mut self, value: f64) -> Self::Value;
    fn unary(&mut self, op: Unary, x: Self::Value) -> Self::Value;
    fn binary(&mut self, op: Binary, a: Self::Value, b: Self::Value) -> Self::Value;
    fn special(&mut self, op: Special, operands: [Self::Value; 3]) -> Self::Value;
    fn select(&mut self, condition: Self::Value, then: Self::Value, otherwise: Self::Value) -> Self::Value;

    /// A product in the chain rule.
    fn chain(&mut self, a: Self::Value, b: Self::Value) -> Self::Value {
        self.binary(Binary::Chain, a, b)
    }

    /// `constant op x`
    fn with_constant(&mut self, constant: f64, op: Binary, x: Self::Value) -> Self::Value {
        let constant = self.constant(constant);
        self.binary(op, constant, x)
    }
}

/// The derivative of one operation, as the product of two factors.
///
/// That of 1/x at 1e200 is below the range of an f64, though a change of x is as large as x, and the adjoint of the result as
/// large as 1/y. So a negative power gives −y and 1/x apart, and each sweep first applies the one that cancels what it carries.
#[derive(Clone, Copy)]
pub struct Rate<V> {
    of_result: V,
    per_operand: Option<V>,
}

impl<V: Copy> From<V> for Rate<V> {
    fn from(whole: V) -> Rate<V> {
        Rate { of_result: whole, per_operand: None }
    }
}

impl<V: Copy> Rate<V> {
    /// The change of the result, from that of the operand.
    pub fn forwards(self, algebra: &mut impl Algebra<Value = V>, change: V) -> V {
        let relative = self.per_operand.map_or(change, |factor| algebra.chain(change, factor));
        algebra.chain(relative, self.of_result)
    }

    /// The adjoint of the operand, from that of the result.
    pub fn backwards(self, algebra: &mut impl Algebra<Value = V>, adjoint: V) -> V {
        let effect = algebra.chain(adjoint, self.of_result);
        self.per_operand.map_or(effect, |factor| algebra.chain(effect, factor))
    }

    pub fn whole(self, algebra: &mut impl Algebra<Value = V>) -> V {
        self.per_operand.map_or(self.of_result, |factor| algebra.chain(self.of_result, factor))
    }

    pub fn map(self, mut function: impl FnMut(V) -> V) -> Rate<V> {
        Rate { of_result: function(self.of_result), per_operand: self.per_operand.map(function) }
    }
}

/// Lets a rule read as a formula: `formula!(algebra, Divide(1.0, Sqrt(x)))`.
macro_rules! formula {
    ($algebra:ident, $value:literal) => { $algebra.constant($value) };
    ($algebra:ident, [$value:expr]) => { $algebra.constant($value) };
    ($algebra:ident, $name:ident) => { $name };
    ($algebra:ident, $op:ident($a:tt $(($($a_rest:tt)*))?)) => {{
        let a = formula!($algebra, $a $(($($a_rest)*))?);
        $algebra.unary(Unary::$op, a)
    }};
    ($algebra:ident, $op:ident($a:tt $(($($a_rest:tt)*))?, $b:tt $(($($b_rest:tt)*))?)) => {{
        let a = formula!($algebra, $a $(($($a_rest)*))?);
        let b = formula!($algebra, $b $(($($b_rest)*))?);
        $algebra.binary(Binary::$op, a, b)
    }};
}

/// `of_result / operand`
fn relative<A: Algebra>(algebra: &mut A, of_result: A::Value, operand: A::Value) -> Option<Rate<A::Value>> {
    Some(Rate { of_result, per_operand: Some(formula!(algebra, Divide(1.0, operand))) })
}

/// The derivative of `y = op(x)`, or `None` where it is zero throughout.
pub fn slope<A: Algebra>(algebra: &mut A, op: Unary, x: A::Value, y: A::Value) -> Option<Rate<A::Value>> {
    use Unary::*;
    let whole = match op {
        Negate => formula!(algebra, [-1.0]),
        Square => formula!(algebra, Multiply(2.0, x)),
        Power(0) | Sign | Unary::Side | Floor | Ceil | Frozen => return None,
        Power(exponent @ ..0) => {
            let of_result = formula!(algebra, Multiply([exponent.into()], y));
            return relative(algebra, of_result, x);
        }
        Power(exponent) => {
            let lower = algebra.unary(Power(exponent - 1), x);
            formula!(algebra, Multiply([exponent.into()], lower))
        }
        Sqrt => formula!(algebra, Divide(0.5, y)),
        Cbrt => formula!(algebra, Divide([1.0 / 3.0], Square(y))),
        Exp => y,
        Expm1 => formula!(algebra, Exp(x)),
        Log => formula!(algebra, Divide(1.0, x)),
        Log2 => formula!(algebra, Divide([LOG2_E], x)),
        Log10 => formula!(algebra, Divide([LOG10_E], x)),
        Log1p => formula!(algebra, Divide(1.0, Add(1.0, x))),
        Sin => formula!(algebra, Cos(x)),
        Cos => formula!(algebra, Negate(Sin(x))),
        Tan => formula!(algebra, Add(1.0, Square(y))),
        Asin => formula!(algebra, Divide(1.0, Sqrt(Multiply(Subtract(1.0, x), Add(1.0, x))))),
        Acos => formula!(algebra, Divide([-1.0], Sqrt(Multiply(Subtract(1.0, x), Add(1.0, x))))),
        Atan => formula!(algebra, Divide(1.0, Add(1.0, Square(x)))),
        Sinh => formula!(algebra, Cosh(x)),
        Cosh => formula!(algebra, Sinh(x)),
        Tanh => formula!(algebra, SechSquared(x)),
        SechSquared => formula!(algebra, Multiply([-2.0], Multiply(y, Tanh(x)))),
        // y(1 − y) would lose every digit in the upper tail.
        Sigmoid => formula!(algebra, Multiply(y, Sigmoid(Negate(x)))),
        Asinh => formula!(algebra, Divide(1.0, Hypot(x, 1.0))),
        Acosh => formula!(algebra, Divide(1.0, Multiply(Sqrt(Subtract(x, 1.0)), Sqrt(Add(x, 1.0))))),
        Atanh => formula!(algebra, Divide(1.0, Multiply(Subtract(1.0, x), Add(1.0, x)))),
        Erf => formula!(algebra, Multiply([FRAC_2_SQRT_PI], Exp(Negate(Square(x))))),
        Erfc => formula!(algebra, Multiply([-FRAC_2_SQRT_PI], Exp(Negate(Square(x))))),
        Erfcx(order) => algebra.unary(Erfcx(order + 1), x),
        NormalCdf => formula!(algebra, Multiply([NORMAL_PEAK], Exp(Multiply([-0.5], Square(x))))),
        // The density over the distribution would be 0/0 in the left tail.
        LogNormalCdf => {
            let argument = formula!(algebra, Multiply([-FRAC_1_SQRT_2], x));
            let scaled = algebra.unary(Erfcx(0), argument);
            formula!(algebra, Divide([2.0 * NORMAL_PEAK], scaled))
        }
        NormalQuantile => formula!(algebra, Multiply([1.0 / NORMAL_PEAK], Exp(Multiply(0.5, Square(y))))),
        Gamma => {
            let digamma = algebra.unary(Polygamma(0), x);
            formula!(algebra, Multiply(y, digamma))
        }
        Lgamma => algebra.unary(Polygamma(0), x),
        Polygamma(order) => algebra.unary(Polygamma(order + 1), x),
        Softplus => formula!(algebra, Sigmoid(x)),
        Abs => formula!(algebra, Side(x)),
    };
    Some(whole.into())
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Side {
    Left,
    Right,
}

/// The derivative of `y = op(a, b)` by one operand, or `None` where it is zero throughout.
pub fn partial<A: Algebra>(
    algebra: &mut A,
    op: Binary,
    side: Side,
    [a, b, y]: [A::Value; 3],
) -> Option<Rate<A::Value>> {
    use {Binary::*, Side::*};
    let whole = match (op, side) {
        (Add, _) | (Subtract | Mod, Left) => formula!(algebra, 1.0),
        (Subtract, Right) => formula!(algebra, [-1.0]),
        (Multiply | Chain, Left) => b,
        (Multiply | Chain, Right) => a,
        (Divide, Left) => formula!(algebra, Divide(1.0, b)),
        (Divide, Right) => {
            let of_result = formula!(algebra, Negate(y));
            return relative(algebra, of_result, b);
        }
        // Chain makes these 0 for x^0 at x = 0, and for 0^b with b > 0. A negative base needs no logarithm
        // unless the exponent varies, and then the derivative does not exist.
        (Pow, Left) => {
            let below = algebra.special(Special::PowerBelow, [a, b, y]);
            let is_negative = formula!(algebra, Less(b, 0.0));
            let (inverse, one) = (formula!(algebra, Divide(1.0, a)), formula!(algebra, 1.0));
            let (power, per_operand) =
                (algebra.select(is_negative, y, below), algebra.select(is_negative, inverse, one));
            return Some(Rate { of_result: formula!(algebra, Chain(b, power)), per_operand: Some(per_operand) });
        }
        (Pow, Right) => formula!(algebra, Chain(y, Log(a))),
        (Atan2, Left) => formula!(algebra, Divide(Divide(b, Hypot(a, b)), Hypot(a, b))),
        (Atan2, Right) => formula!(algebra, Negate(Divide(Divide(a, Hypot(a, b)), Hypot(a, b)))),
        (Hypot, Left) => formula!(algebra, Chain(a, Divide(1.0, y))),
        (Hypot, Right) => formula!(algebra, Chain(b, Divide(1.0, y))),
        (Mod, Right) => formula!(algebra, Negate(Floor(Divide(a, b)))),
        (Max, Left) | (Min, Right) => formula!(algebra, LessEqual(b, a)),
        (Max, Right) | (Min, Left) => formula!(algebra, Less(a, b)),
        (Less | LessEqual | Equal | NotEqual, _) => return None,
    };
    Some(whole.into())
}

/// The derivative of `y = op(operands)` by the operand at `place`, or `None` where it is zero throughout.
pub fn special_partial<A: Algebra>(
    algebra: &mut A,
    op: Special,
    place: usize,
    operands: [A::Value; 3],
    y: A::Value,
) -> Option<Rate<A::Value>> {
    use Special::*;
    let [a, b, x] = operands;
    let raised = |mut orders: [u8; 2]| {
        orders[place] += 1;
        orders
    };
    // What differentiating a density in a shape parameter leaves of the power of x, or of 1 − x.
    let power_rule = |algebra: &mut A, shape: A::Value, base: A::Value, times: u8, lower: &dyn Fn(u8) -> Special| {
        let mut rate = formula!(algebra, Chain(Subtract(shape, 1.0), y));
        if times > 0 {
            let lower = algebra.special(lower(times - 1), operands);
            rate = formula!(algebra, Add(rate, Multiply([times.into()], lower)));
        }
        formula!(algebra, Chain(rate, Divide(1.0, base)))
    };
    let whole = match (op, place) {
        (PowerBelow, 0 | 1) => {
            let (side, lowered) = ([Side::Left, Side::Right][place], formula!(algebra, Subtract(b, 1.0)));
            return partial(algebra, Binary::Pow, side, [a, lowered, y]);
        }
        (PowerBelow, _) => return None,
        (BesselJ | BesselI | BesselK, 0 | 1) | (GammaIntegral { .. } | GammaDensity(_), 1) => return None,
        (BesselJ | BesselI | BesselK, _) => {
            let [below, above] = [-1.0, 1.0].map(|step| {
                let order = formula!(algebra, Add([step], a));
                algebra.special(op, [order, b, x])
            });
            match op {
                BesselJ => formula!(algebra, Multiply(0.5, Subtract(below, above))),
                _ => formula!(algebra, Multiply([if op == BesselI { 0.5 } else { -0.5 }], Add(below, above))),
            }
        }
        (GammaIntegral { is_upper, by_a }, 0) => algebra.special(GammaIntegral { is_upper, by_a: by_a + 1 }, operands),
        (GammaIntegral { is_upper, by_a }, _) => {
            let density = algebra.special(GammaDensity(by_a), operands);
            if is_upper { formula!(algebra, Negate(density)) } else { density }
        }
        (GammaDensity(by_a), 0) => algebra.special(GammaDensity(by_a + 1), operands),
        (GammaDensity(by_a), _) => {
            let rise = power_rule(algebra, a, x, by_a, &GammaDensity);
            formula!(algebra, Subtract(rise, y))
        }
        (BetaIntegral(orders), 0 | 1) => algebra.special(BetaIntegral(raised(orders)), operands),
        (BetaIntegral(orders), _) => algebra.special(BetaDensity(orders), operands),
        (BetaDensity(orders), 0 | 1) => algebra.special(BetaDensity(raised(orders)), operands),
        (BetaDensity([by_a, by_b]), _) => {
            let rest = formula!(algebra, Subtract(1.0, x));
            let rise = power_rule(algebra, a, x, by_a, &|by_a| BetaDensity([by_a, by_b]));
            let fall = power_rule(algebra, b, rest, by_b, &|by_b| BetaDensity([by_a, by_b]));
            formula!(algebra, Subtract(rise, fall))
        }
        (Voigt { is_conjugate, by_x }, 0) => algebra.special(Voigt { is_conjugate, by_x: by_x + 1 }, operands),
        // The heat equation, which holds at σ = 0 too.
        (Voigt { is_conjugate, by_x }, 1) => {
            let curvature = algebra.special(Voigt { is_conjugate, by_x: by_x + 2 }, operands);
            formula!(algebra, Multiply(b, curvature))
        }
        // Cauchy and Riemann's.
        (Voigt { is_conjugate, by_x }, _) => {
            let other = algebra.special(Voigt { is_conjugate: !is_conjugate, by_x: by_x + 1 }, operands);
            if is_conjugate { other } else { formula!(algebra, Negate(other)) }
        }
    };
    Some(whole.into())
}
