//! A fixed number of `f64` that are added and multiplied together, on any processor.

use std::ops::{Add, Mul, Sub};

/// Of a type whose totals are taken together.
const MOST_LANES: usize = 8;

pub(super) trait Lanes: Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> {
    const COUNT: usize;
    /// How many of these the processor's registers hold.
    const HELD: usize = 16;

    fn splat(value: f64) -> Self;
    /// The first `COUNT` entries, which must exist.
    fn load(from: &[f64]) -> Self;
    /// Up to `COUNT` entries, with `padding` in the lanes left over.
    fn load_padded(from: &[f64], padding: f64) -> Self;
    /// Writes the first `COUNT` entries, which must exist.
    fn store(self, to: &mut [f64]);
    /// Writes as many lanes as fit.
    fn store_clipped(self, to: &mut [f64]);
    /// `self + a·b`, rounded once where the processor can.
    fn plus_product(self, a: Self, b: Self) -> Self;
    /// Adds the upper half to the lower until one lane is left.
    fn total(self) -> f64;

    /// The total of each of the first `COUNT`.
    #[inline(always)]
    fn totals(each: &[Self]) -> Self {
        let mut totals = [0.0; MOST_LANES];
        for (total, lanes) in totals.iter_mut().zip(&each[..Self::COUNT]) {
            *total = lanes.total();
        }
        Self::load(&totals)
    }

    /// The columns of a square, which the compiler would move an entry at a time.
    #[inline(always)]
    fn transpose(rows: [&[f64; 4]; 4]) -> [[f64; 4]; 4] {
        std::array::from_fn(|column| rows.map(|row| row[column]))
    }
}

/// Like `dispatch!`, with `V` naming the level's eight lanes.
macro_rules! in_eight_lanes {
    ($(
        $(#[$attribute:meta])* pub fn $name:ident($($argument:ident: $type:ty),*) $(-> $result:ty)? $body:block
    )*) => {$(
        $(#[$attribute])*
        #[inline]
        pub fn $name($($argument: $type),*) $(-> $result)? {
            #[inline(always)]
            fn body<V: Lanes>($($argument: $type),*) $(-> $result)? $body

            $crate::simd::call_by_level! {
                ($($argument: $type),*) $(-> $result)?,
                portable: body::<$crate::simd::lanes::Portable>,
                avx2: body::<$crate::simd::lanes::Pair<$crate::simd::x86::Avx2>>,
                avx512: body::<$crate::simd::x86::Avx512>
            }
        }
    )*};
}
pub(super) use in_eight_lanes;

/// Eight lanes in plain Rust.
pub(super) type Portable = Pair<Pair<Pair<f64>>>;

impl Lanes for f64 {
    const COUNT: usize = 1;

    inlined! {
        fn splat(value: f64) -> Self { value }
        fn load(from: &[f64]) -> Self { from[0] }
        fn load_padded(from: &[f64], padding: f64) -> Self { from.first().copied().unwrap_or(padding) }
        fn store(self, to: &mut [f64]) { to[0] = self }
        fn store_clipped(self, to: &mut [f64]) { if let Some(first) = to.first_mut() { *first = self } }
        fn plus_product(self, a: Self, b: Self) -> Self { self + a * b }
        fn total(self) -> f64 { self }
    }
}

/// Twice the lanes. The halves' instructions alternate, so each runs while the other waits for a result.
#[derive(Clone, Copy)]
pub(super) struct Pair<V>(pub V, pub V);

/// Implements a binary operator for `Pair`.
macro_rules! pair_operator {
    ($($operator:ident $method:ident),*) => {$(
        impl<V: std::ops::$operator<Output = V>> std::ops::$operator for Pair<V> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Pair(self.0.$method(other.0), self.1.$method(other.1))
            }
        }
    )*};
}
pair_operator!(Add add, Sub sub, Mul mul, Div div, BitAnd bitand, BitOr bitor, BitXor bitxor);

impl<V: Lanes> Lanes for Pair<V> {
    const COUNT: usize = 2 * V::COUNT;
    const HELD: usize = V::HELD / 2;

    #[inline(always)]
    fn splat(value: f64) -> Self {
        Pair(V::splat(value), V::splat(value))
    }

    #[inline(always)]
    fn load(from: &[f64]) -> Self {
        let (low, high) = from[..Self::COUNT].split_at(V::COUNT);
        Pair(V::load(low), V::load(high))
    }

    #[inline(always)]
    fn load_padded(from: &[f64], padding: f64) -> Self {
        if from.len() > V::COUNT {
            Pair(V::load(from), V::load_padded(&from[V::COUNT..], padding))
        } else {
            Pair(V::load_padded(from, padding), V::splat(padding))
        }
    }

    #[inline(always)]
    fn store(self, to: &mut [f64]) {
        let (low, high) = to[..Self::COUNT].split_at_mut(V::COUNT);
        self.0.store(low);
        self.1.store(high);
    }

    #[inline(always)]
    fn store_clipped(self, to: &mut [f64]) {
        if to.len() > V::COUNT {
            self.0.store(to);
            self.1.store_clipped(&mut to[V::COUNT..]);
        } else {
            self.0.store_clipped(to);
        }
    }

    #[inline(always)]
    fn plus_product(self, a: Self, b: Self) -> Self {
        Pair(self.0.plus_product(a.0, b.0), self.1.plus_product(a.1, b.1))
    }

    #[inline(always)]
    fn total(self) -> f64 {
        (self.0 + self.1).total()
    }

    #[inline(always)]
    fn totals(each: &[Self]) -> Self {
        let mut folded = [each[0].0; MOST_LANES];
        for (folded, pair) in folded.iter_mut().zip(&each[..Self::COUNT]) {
            *folded = pair.0 + pair.1;
        }
        Pair(V::totals(&folded), V::totals(&folded[V::COUNT..]))
    }

    #[inline(always)]
    fn transpose(rows: [&[f64; 4]; 4]) -> [[f64; 4]; 4] {
        V::transpose(rows)
    }
}
