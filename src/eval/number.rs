//! What the machine needs of a number. The block operations here are the plain path; f64 overrides them.

use std::ops::{Add, Sub};
use std::sync::Arc;

use super::fusion::{Block, Segment};
use super::product::Steady;
use super::sink::Sink;
use crate::graph::{Binary, Combine, Product, Special, Unary};

/// A block of values, or one value for the whole block.
#[derive(Clone, Copy)]
pub enum Lanes<'a, T> {
    Block(&'a [T]),
    Uniform(T),
}

impl<T: Copy> Lanes<'_, T> {
    pub fn at(self, lane: usize) -> T {
        match self {
            Lanes::Block(values) => values[lane],
            Lanes::Uniform(value) => value,
        }
    }
}

/// `a` times `b`, by [`Binary::Multiply`] or [`Binary::Chain`]; or in a sum that counts ties, [`Binary::Equal`].
#[derive(Clone, Copy)]
pub struct Factors<'a, T> {
    pub op: Binary,
    pub a: &'a [T],
    pub b: Lanes<'a, T>,
}

impl<'a, T: Number> Factors<'a, T> {
    pub fn alone(a: &'a [T]) -> Self {
        Factors { op: Binary::Multiply, a, b: Lanes::Uniform(T::constant(1.0)) }
    }

    #[inline(always)]
    pub fn at(self, lane: usize) -> T {
        let (a, b) = (self.a[lane], self.b.at(lane));
        match self.op {
            Binary::Multiply => T::binary(Binary::Multiply, a, b),
            Binary::Chain => T::binary(Binary::Chain, a, b),
            _ => T::binary(Binary::Equal, a, b),
        }
    }
}

/// How a product meets a third operand. It is rounded first, so fusing never changes a result.
#[derive(Clone, Copy, Debug)]
pub enum Fusion {
    ProductPlus,
    ProductMinus,
    MinusProduct,
}

pub trait Number: Copy + Send + Sync + Add<Output = Self> + Sub<Output = Self> + 'static {
    /// The highest derivative that it carries.
    const ORDER: usize;

    fn constant(value: f64) -> Self;
    /// A value whose derivatives are NaN.
    fn with_unknown_slope(value: f64) -> Self;
    fn real(self) -> f64;
    fn scaled(self, factor: f64) -> Self;
    /// Whether the value and all its derivatives are zero.
    fn is_nothing(self) -> bool;
    fn unary(op: Unary, x: Self) -> Self;
    fn binary(op: Binary, a: Self, b: Self) -> Self;
    fn special(op: Special, operands: [Self; 3]) -> Self;

    /// The same entries, if they are f64.
    fn as_reals(_entries: &[Self]) -> Option<&[f64]> {
        None
    }

    fn as_reals_mut(_entries: &mut [Self]) -> Option<&mut [f64]> {
        None
    }

    fn table(values: &Arc<Vec<f64>>) -> Arc<Vec<Self>> {
        Arc::new(values.iter().map(|&value| Self::constant(value)).collect())
    }

    #[inline(always)]
    fn combine(combine: Combine, total: Self, value: Self) -> Self {
        match combine {
            Combine::Add => Self::binary(Binary::Add, total, value),
            Combine::Max => Self::constant(Binary::Max.apply(total.real(), value.real())),
        }
    }

    fn count_from(first: usize, out: &mut [Self]) {
        fill(out, |lane| Self::constant((first + lane) as f64));
    }

    fn load_strided(from: &[Self], stride: usize, out: &mut [Self]) {
        fill(out, |lane| from[lane * stride]);
    }

    fn unary_block(op: Unary, x: &[Self], out: &mut [Self]) {
        fill(out, |lane| Self::unary(op, x[lane]));
    }

    fn binary_block(op: Binary, a: Lanes<Self>, b: Lanes<Self>, out: &mut [Self]) {
        fill(out, |lane| Self::binary(op, a.at(lane), b.at(lane)));
    }

    fn fused_block(fusion: Fusion, factors: Factors<Self>, c: Lanes<Self>, out: &mut [Self]) {
        fill(out, |lane| match fusion {
            Fusion::ProductPlus => Self::binary(Binary::Add, factors.at(lane), c.at(lane)),
            Fusion::ProductMinus => Self::binary(Binary::Subtract, factors.at(lane), c.at(lane)),
            Fusion::MinusProduct => Self::binary(Binary::Subtract, c.at(lane), factors.at(lane)),
        });
    }

    /// The branch that the condition picks, times its factor.
    fn select_block(condition: Lanes<Self>, branches: [Lanes<Self>; 2], factors: [Self; 2], out: &mut [Self]) {
        fill(out, |lane| {
            let taken = usize::from(condition.at(lane).real() == 0.0);
            Self::binary(Binary::Multiply, branches[taken].at(lane), factors[taken])
        });
    }

    fn reduce_block(combine: Combine, factors: Factors<Self>) -> Self {
        (0..factors.a.len()).fold(identity(combine), |total, lane| Self::combine(combine, total, factors.at(lane)))
    }

    /// Adds the products to every `stride`-th entry of `out`.
    fn add_strided(factors: Factors<Self>, stride: usize, out: &mut [Self]) {
        for lane in 0..factors.a.len() {
            out[lane * stride] = Self::binary(Binary::Add, out[lane * stride], factors.at(lane));
        }
    }

    /// Raises each entry of `out` to its product, if that is larger.
    fn raise_to(factors: Factors<Self>, out: &mut [Self]) {
        out.iter_mut()
            .enumerate()
            .for_each(|(lane, entry)| *entry = Self::combine(Combine::Max, *entry, factors.at(lane)));
    }

    /// As [`Number::add_strided`], from the last entry down.
    fn add_backwards(factors: Factors<Self>, stride: usize, out: &mut [Self]) {
        for (lane, entry) in out.iter_mut().rev().step_by(stride).enumerate() {
            *entry = Self::binary(Binary::Add, *entry, factors.at(lane));
        }
    }

    /// See [`Segment::run`].
    fn run_segment(_: &Segment, _: Block<Self>, _: &mut [Sink<Self>]) -> bool {
        unreachable!("only f64 has machine code");
    }

    fn product(
        product: &Product,
        [left, right]: [&[Self]; 2],
        _steady: Option<Steady<Self>>,
        out: &mut [Self],
        _scratch: &mut [Self],
    ) {
        plain_product(product, left, right, out);
    }

    /// One side is a symmetric matrix, and the other a vector.
    fn symmetric_product(product: &Product, operands: [&[Self]; 2], out: &mut [Self], scratch: &mut [Self]) {
        Self::product(product, operands, None, out, scratch);
    }

    /// The scratch has room for the result too.
    fn add_product(product: &Product, operands: [&[Self]; 2], out: &mut [Self], scratch: &mut [Self]) {
        add_finished_product(product, operands, out, scratch);
    }
}

pub fn add_finished_product<T: Number>(product: &Product, operands: [&[T]; 2], out: &mut [T], scratch: &mut [T]) {
    let (terms, scratch) = scratch.split_at_mut(out.len());
    T::product(product, operands, None, terms, scratch);
    T::add_strided(Factors::alone(terms), 1, out);
}

/// The steps from one row, and one column, to the next.
pub fn strides(transposed: bool, rows: usize, columns: usize) -> (usize, usize) {
    if transposed { (1, rows) } else { (columns, 1) }
}

pub fn plain_product<T: Number>(product: &Product, left: &[T], right: &[T], out: &mut [T]) {
    let Product { rows, inner, columns, .. } = *product;
    let (a, b) = (strides(product.left.transposed, rows, inner), strides(product.right.transposed, inner, columns));
    let multiply = if product.chained { Binary::Chain } else { Binary::Multiply };
    for (at, entry) in out.iter_mut().enumerate() {
        let (row, column) = (at / columns, at % columns);
        let terms = (0..inner).map(|k| T::binary(multiply, left[row * a.0 + k * a.1], right[k * b.0 + column * b.1]));
        *entry = terms.fold(T::constant(0.0), |sum, term| T::binary(Binary::Add, sum, term));
    }
}

pub fn identity<T: Number>(combine: Combine) -> T {
    T::constant(match combine {
        Combine::Add => 0.0,
        Combine::Max => f64::NEG_INFINITY,
    })
}

#[inline(always)]
pub fn fill<T>(out: &mut [T], value: impl Fn(usize) -> T) {
    // Indexing, where an iterator would do, lets the compiler see that operands cut to this length are in range.
    #[allow(clippy::needless_range_loop)]
    for lane in 0..out.len() {
        out[lane] = value(lane);
    }
}

/// Adding this to a whole number leaves the number in the low bits, which is quicker than converting it.
pub const POSITION_SHIFT: f64 = (3u64 << 51) as f64;

/// [`entry_at`] for `offset` plus a whole number to which [`POSITION_SHIFT`] has been added.
#[inline(always)]
pub fn shifted_entry_at(shifted: f64, offset: isize) -> usize {
    usize::try_from(shifted.to_bits().wrapping_sub(origin_of(offset))).unwrap_or(usize::MAX)
}

/// The bits of the shifted position that, with `offset`, names entry 0.
#[inline(always)]
pub fn origin_of(offset: isize) -> u64 {
    POSITION_SHIFT.to_bits().wrapping_sub(offset as u64)
}

/// The entry that a position names, or a value past the end of any array if it names none.
#[inline(always)]
pub fn entry_at(position: f64) -> usize {
    if position >= 0.0 { position as i64 as usize } else { usize::MAX }
}
