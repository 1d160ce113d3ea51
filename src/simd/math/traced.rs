//! A vector that writes down what is done to it, so that machine code has the very formulas that the kernels have.

use std::cell::{Cell, RefCell};

use super::{Elementary, vector};
use crate::simd::lanes::Lanes;
use crate::simd::native::{Assumption, Inputs, Op, Step};
use crate::simd::x86::Vector;

thread_local! {
    static STEPS: RefCell<Vec<Step>> = const { RefCell::new(Vec::new()) };
    static IS_SPECULATIVE: Cell<bool> = const { Cell::new(false) };
}

/// See [`Elementary::steps`].
pub fn steps(function: Elementary, is_speculative: bool) -> Option<Vec<Step>> {
    let formula: fn(Traced) -> Traced = match function {
        // Huge angles are left to the standard library.
        Elementary::Sin | Elementary::Cos if !is_speculative => return None,
        Elementary::Sin => vector::sin,
        Elementary::Cos => vector::cos,
        Elementary::Exp => vector::exp,
        Elementary::Expm1 => vector::expm1,
        Elementary::Log => vector::log,
        Elementary::Log1p => vector::log1p,
        Elementary::Sinh => vector::sinh,
        Elementary::Cosh => vector::cosh,
        Elementary::Tanh => vector::tanh,
        Elementary::SechSquared => vector::sech_squared,
        Elementary::Sigmoid => vector::sigmoid,
        Elementary::Softplus => vector::softplus,
    };
    IS_SPECULATIVE.set(is_speculative);
    let result = formula(record(Step::Read { array: 0 }));
    record(Step::Store { array: 0, value: result.0 });
    Some(STEPS.take())
}

/// The number of a step.
#[derive(Clone, Copy)]
struct Traced(usize);

fn record(step: Step) -> Traced {
    STEPS.with_borrow_mut(|steps| {
        steps.push(step);
        Traced(steps.len() - 1)
    })
}

fn apply<const COUNT: usize>(op: Op, inputs: [Traced; COUNT]) -> Traced {
    record(Step::Apply(op, Inputs::from_slice(&inputs.map(|input| input.0))))
}

macro_rules! operators {
    ($($operator:ident $method:ident $op:ident),*) => {$(
        impl std::ops::$operator for Traced {
            type Output = Traced;

            fn $method(self, other: Traced) -> Traced {
                apply(Op::$op, [self, other])
            }
        }
    )*};
}
operators!(Add add Add, Sub sub Subtract, Mul mul Multiply, Div div Divide);
operators!(BitAnd bitand And, BitOr bitor Or, BitXor bitxor Xor);

fn in_memory() -> ! {
    unreachable!("the formulas that are traced keep to registers")
}

impl Lanes for Traced {
    const COUNT: usize = 1;

    inlined! {
        fn splat(value: f64) -> Self { record(Step::Constant(value)) }
        fn plus_product(self, a: Self, b: Self) -> Self { a.mul_add(b, self) }
        fn load(_: &[f64]) -> Self { in_memory() }
        fn load_padded(_: &[f64], _: f64) -> Self { in_memory() }
        fn store(self, _: &mut [f64]) { in_memory() }
        fn store_clipped(self, _: &mut [f64]) { in_memory() }
        fn total(self) -> f64 { in_memory() }
    }
}

impl Vector for Traced {
    type Mask = Self;

    inlined! {
        fn mul_add(self, factor: Self, term: Self) -> Self { apply(Op::MultiplyAdd, [self, factor, term]) }
        fn mul_sub(self, factor: Self, term: Self) -> Self { apply(Op::MultiplySubtract, [self, factor, term]) }
        fn at_most(self, limit: Self) -> Self { apply(Op::Min, [limit, self]) }
        fn at_least(self, limit: Self) -> Self { apply(Op::Max, [limit, self]) }
        fn floor(self) -> Self { apply(Op::Floor, [self]) }
        fn sqrt(self) -> Self { apply(Op::Sqrt, [self]) }
        fn look_up(self, _: &[f64; 16]) -> Self { in_memory() }
        fn add_bits(self, other: Self) -> Self { apply(Op::AddBits, [self, other]) }
        fn sub_bits(self, other: Self) -> Self { apply(Op::SubtractBits, [self, other]) }
        fn shift_left(self, places: i64) -> Self { apply(Op::ShiftLeft(places as u8), [self]) }
        fn shift_right(self, places: i64) -> Self { apply(Op::ShiftRight(places as u8), [self]) }
        fn less(self, other: Self) -> Self { apply(Op::Less, [self, other]) }
        fn equal(self, other: Self) -> Self { apply(Op::Equal, [self, other]) }
        fn is_sign_negative(self) -> Self { self }
        fn select(mask: Self, if_true: Self, if_false: Self) -> Self { apply(Op::Blend, [mask, if_true, if_false]) }
    }

    /// Formulas ask this only to skip work, so the answer no is always safe.
    fn all(mask: Self) -> bool {
        IS_SPECULATIVE.get().then(|| record(Step::Assume(Assumption::IsSet, mask.0))).is_some()
    }
}
