//! The AVX2 and AVX-512 registers behind one trait, with the same bits from either.
//!
//! Their methods are safe to call only on a processor with the instruction set. So the types stay private to `simd`,
//! which names each of them only in its own arm of `call_by_level!`.

/// Implements binary operators by one intrinsic each.
macro_rules! operators {
    ($type:ident: $($operator:ident $method:ident $intrinsic:ident),*) => {$(
        impl std::ops::$operator for $type {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                // SAFETY: the type is used only where the processor has its instruction set.
                Self(unsafe { $intrinsic(self.0, other.0) })
            }
        }
    )*};
}

mod avx2;
mod avx512;

pub(super) use avx2::Avx2;
pub(super) use avx512::Avx512;

use super::lanes::{Lanes, Pair};
use std::ops::{BitAnd, BitOr, BitXor, Div, Sub};

/// What the elementary functions need beyond [`Lanes`]. The bit operators act on the numbers' representations.
pub(super) trait Vector:
    Lanes + Sub<Output = Self> + Div<Output = Self> + BitAnd<Output = Self> + BitOr<Output = Self> + BitXor<Output = Self>
{
    /// A truth value for each lane.
    type Mask: Copy + BitAnd<Output = Self::Mask> + BitOr<Output = Self::Mask>;

    /// `self * factor + term`, rounded once.
    fn mul_add(self, factor: Self, term: Self) -> Self;
    /// `self * factor - term`, rounded once.
    fn mul_sub(self, factor: Self, term: Self) -> Self;
    /// The smaller, or `self` if it is NaN.
    fn at_most(self, limit: Self) -> Self;
    /// The larger, or `self` if it is NaN.
    fn at_least(self, limit: Self) -> Self;
    fn floor(self) -> Self;
    fn sqrt(self) -> Self;
    /// The entries that the lowest four bits of each lane pick.
    fn look_up(self, table: &[f64; 16]) -> Self;

    fn add_bits(self, other: Self) -> Self;
    fn sub_bits(self, other: Self) -> Self;
    fn shift_left(self, places: i64) -> Self;
    fn shift_right(self, places: i64) -> Self;

    fn less(self, other: Self) -> Self::Mask;
    fn equal(self, other: Self) -> Self::Mask;
    fn is_sign_negative(self) -> Self::Mask;
    fn select(mask: Self::Mask, if_true: Self, if_false: Self) -> Self;
    fn all(mask: Self::Mask) -> bool;

    inlined! {
        fn from_bits(bits: u64) -> Self { Self::splat(f64::from_bits(bits)) }
        fn abs(self) -> Self { self & Self::from_bits(u64::MAX >> 1) }
        fn sign_bit(self) -> Self { self & Self::splat(-0.0) }
        /// `2^self` for a whole number: adding 2⁵² leaves the biased exponent in the lowest bits.
        fn power_of_two(self) -> Self { (self + Self::splat(((1u64 << 52) + 1023) as f64)).shift_left(52) }
        /// `self * 2^floor(power)`, rounded once, for `|power| < 2000` and a `self` that half the scaling leaves normal.
        fn scale(self, power: Self) -> Self {
            // Two steps reach the subnormals and infinity, which one power of two cannot.
            let half = (power * Self::splat(0.5)).floor();
            self * half.power_of_two() * (power.floor() - half).power_of_two()
        }
    }
}

/// Defines methods of `Pair` that apply the method of the same name to each half.
macro_rules! by_halves {
    ($($method:ident($($argument:ident),*) -> $result:ty;)*) => {$(
        #[inline(always)]
        fn $method(self, $($argument: Self),*) -> $result {
            Pair(self.0.$method($($argument.0),*), self.1.$method($($argument.1),*))
        }
    )*};
}

impl<V: Vector> Vector for Pair<V> {
    type Mask = Pair<V::Mask>;

    by_halves! {
        mul_add(factor, term) -> Self;
        mul_sub(factor, term) -> Self;
        at_most(limit) -> Self;
        at_least(limit) -> Self;
        floor() -> Self;
        sqrt() -> Self;
        scale(power) -> Self;
        add_bits(other) -> Self;
        sub_bits(other) -> Self;
        less(other) -> Self::Mask;
        equal(other) -> Self::Mask;
        is_sign_negative() -> Self::Mask;
    }

    inlined! {
        fn look_up(self, table: &[f64; 16]) -> Self { Pair(self.0.look_up(table), self.1.look_up(table)) }
        fn shift_left(self, places: i64) -> Self { Pair(self.0.shift_left(places), self.1.shift_left(places)) }
        fn shift_right(self, places: i64) -> Self { Pair(self.0.shift_right(places), self.1.shift_right(places)) }
        fn all(mask: Self::Mask) -> bool { V::all(mask.0 & mask.1) }
        fn select(mask: Self::Mask, if_true: Self, if_false: Self) -> Self {
            Pair(V::select(mask.0, if_true.0, if_false.0), V::select(mask.1, if_true.1, if_false.1))
        }
    }
}
