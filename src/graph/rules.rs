//! The one table of derivative rules. The graph applies it to nodes and the dual numbers apply it to values.
//!
//! Each rule is written in operations that have rules themselves, which gives every higher order.

use std::f64::consts::{FRAC_2_SQRT_PI, LOG2_E, LOG10_E};

use super::{Binary, Unary};

pub trait Algebra {
    type Value: Copy;

    fn constant(&mut self, value: f64) -> Self::Value;
    fn unary(&mut self, op: Unary, x: Self::Value) -> Self::Value;
    fn binary(&mut self, op: Binary, a: Self::Value, b: Self::Value) -> Self::Value;

    /// `constant op x`
    fn with_constant(&mut self, constant: f64, op: Binary, x: Self::Value) -> Self::Value {
        let constant = self.constant(constant);
        self.binary(op, constant, x)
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

/// The derivative of `y = op(x)`, or `None` where it is zero throughout.
pub fn slope<A: Algebra>(algebra: &mut A, op: Unary, x: A::Value, y: A::Value) -> Option<A::Value> {
    use Unary::*;
    Some(match op {
        Negate => formula!(algebra, [-1.0]),
        Square => formula!(algebra, Multiply(2.0, x)),
        Power(0) | Sign | Unary::Side | Floor | Ceil | Frozen => return None,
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
        // 1 − y² and y(1 − y) would lose every digit in the tails.
        Tanh => {
            let tail = formula!(algebra, Sigmoid(Multiply([-2.0], Abs(x))));
            formula!(algebra, Multiply(4.0, Subtract(tail, Square(tail))))
        }
        Sigmoid => formula!(algebra, Multiply(y, Sigmoid(Negate(x)))),
        Asinh => formula!(algebra, Divide(1.0, Hypot(x, 1.0))),
        Acosh => formula!(algebra, Divide(1.0, Multiply(Sqrt(Subtract(x, 1.0)), Sqrt(Add(x, 1.0))))),
        Atanh => formula!(algebra, Divide(1.0, Multiply(Subtract(1.0, x), Add(1.0, x)))),
        Erf => formula!(algebra, Multiply([FRAC_2_SQRT_PI], Exp(Negate(Square(x))))),
        Erfc => formula!(algebra, Multiply([-FRAC_2_SQRT_PI], Exp(Negate(Square(x))))),
        Lgamma => algebra.unary(Polygamma(0), x),
        Polygamma(order) => algebra.unary(Polygamma(order + 1), x),
        Softplus => formula!(algebra, Sigmoid(x)),
        Abs => formula!(algebra, Side(x)),
    })
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Side {
    Left,
    Right,
}

/// The derivative of `y = op(a, b)` by one operand, or `None` where it is zero throughout.
pub fn partial<A: Algebra>(algebra: &mut A, op: Binary, side: Side, [a, b, y]: [A::Value; 3]) -> Option<A::Value> {
    use {Binary::*, Side::*};
    Some(match (op, side) {
        (Add, _) | (Subtract | Mod, Left) => formula!(algebra, 1.0),
        (Subtract, Right) => formula!(algebra, [-1.0]),
        (Multiply | Chain, Left) => b,
        (Multiply | Chain, Right) => a,
        (Divide, Left) => formula!(algebra, Divide(1.0, b)),
        (Divide, Right) => formula!(algebra, Negate(Chain(y, Divide(1.0, b)))),
        // Chain makes these 0 for x^0 at x = 0, and for 0^b with b > 0. A negative base needs no logarithm
        // unless the exponent varies, and then the derivative does not exist.
        (Pow, Left) => formula!(algebra, Chain(b, Pow(a, Subtract(b, 1.0)))),
        (Pow, Right) => formula!(algebra, Chain(y, Log(a))),
        (Atan2, Left) => formula!(algebra, Divide(Divide(b, Hypot(a, b)), Hypot(a, b))),
        (Atan2, Right) => formula!(algebra, Negate(Divide(Divide(a, Hypot(a, b)), Hypot(a, b)))),
        (Hypot, Left) => formula!(algebra, Chain(a, Divide(1.0, y))),
        (Hypot, Right) => formula!(algebra, Chain(b, Divide(1.0, y))),
        (Mod, Right) => formula!(algebra, Negate(Floor(Divide(a, b)))),
        (Max, Left) | (Min, Right) => formula!(algebra, LessEqual(b, a)),
        (Max, Right) | (Min, Left) => formula!(algebra, Less(a, b)),
        (Less | LessEqual | Equal | NotEqual, _) => return None,
    })
}
