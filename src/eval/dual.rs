//! num-dual's numbers under our derivative rules. Nesting them gives the second and third order.

use std::marker::PhantomData;

use num_dual::{Dual, DualNum};

use super::number::Number;
use crate::graph::rules::{Algebra, Rate, Side, partial, slope, special_partial};
use crate::graph::{Binary, Special, Unary};

pub type FirstOrder = Dual<f64>;
pub type SecondOrder = Dual<FirstOrder>;
pub type ThirdOrder = Dual<SecondOrder>;

struct Values<T>(PhantomData<T>);

impl<T: Number> Algebra for Values<T> {
    type Value = T;

    fn constant(&mut self, value: f64) -> T {
        T::constant(value)
    }

    #[inline(never)]
    fn unary(&mut self, op: Unary, x: T) -> T {
        T::unary(op, x)
    }

    #[inline(never)]
    fn binary(&mut self, op: Binary, a: T, b: T) -> T {
        T::binary(op, a, b)
    }

    fn special(&mut self, op: Special, operands: [T; 3]) -> T {
        T::special(op, operands)
    }

    fn select(&mut self, condition: T, then: T, otherwise: T) -> T {
        if condition.real() != 0.0 { then } else { otherwise }
    }

    fn chain(&mut self, a: T, b: T) -> T {
        T::binary(Binary::Chain, a, b)
    }
}

/// The dual part that an operand passes on; the rule is consulted only if there is something to pass.
fn passed_on<T: Number>(dual_part: T, rule: impl FnOnce(&mut Values<T>) -> Option<Rate<T>>) -> T {
    let derivative = if dual_part.is_nothing() { None } else { rule(&mut Values(PhantomData)) };
    derivative.map_or(T::constant(0.0), |derivative| derivative.forwards(&mut Values(PhantomData), dual_part))
}

impl<T: Number + DualNum> Number for Dual<T> {
    const ORDER: usize = <T as Number>::ORDER + 1;

    fn with_unknown_slope(value: f64) -> Self {
        Dual::new(T::with_unknown_slope(value), T::with_unknown_slope(f64::NAN))
    }

    #[inline(always)]
    fn scaled(self, factor: f64) -> Self {
        Dual::new(self.re.scaled(factor), self.eps.scaled(factor))
    }

    fn constant(value: f64) -> Self {
        Dual::new(T::constant(value), T::constant(0.0))
    }

    fn real(self) -> f64 {
        Number::real(self.re)
    }

    fn is_nothing(self) -> bool {
        self.re.is_nothing() && self.eps.is_nothing()
    }

    fn unary(op: Unary, x: Self) -> Self {
        if op == Unary::Frozen {
            return Self::constant(Number::real(x));
        }
        let y = T::unary(op, x.re);
        Dual::new(y, passed_on(x.eps, |values| slope(values, op, x.re, y)))
    }

    #[inline(never)]
    fn special(op: Special, operands: [Self; 3]) -> Self {
        let values = operands.map(|operand| operand.re);
        let y = T::special(op, values);
        let by =
            |place: usize| passed_on(operands[place].eps, |algebra| special_partial(algebra, op, place, values, y));
        Dual::new(y, by(0) + by(1) + by(2))
    }

    #[inline]
    fn binary(op: Binary, a: Self, b: Self) -> Self {
        match op {
            Binary::Add => a + b,
            Binary::Subtract => a - b,
            // The table's own rule, spelt out since it is most of the work.
            Binary::Multiply | Binary::Chain => {
                let by = |dual_part, other| T::binary(Binary::Chain, dual_part, other);
                Dual::new(T::binary(op, a.re, b.re), by(a.eps, b.re) + by(b.eps, a.re))
            }
            _ => {
                let y = T::binary(op, a.re, b.re);
                let by = |side, dual_part| passed_on(dual_part, |values| partial(values, op, side, [a.re, b.re, y]));
                Dual::new(y, by(Side::Left, a.eps) + by(Side::Right, b.eps))
            }
        }
    }
}
