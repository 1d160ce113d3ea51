//! Four lanes in an AVX2 register.

// SAFETY, for every block here: the type is used only where the processor has AVX2 and FMA (see the parent module), and
// each access to memory is bounded by a slice check or by a mask made from the slice's length.

use super::{Lanes, Vector};
use std::arch::x86_64::*;

#[derive(Clone, Copy)]
pub(in crate::simd) struct Avx2(pub(super) __m256d);

operators!(Avx2: Add add _mm256_add_pd, Sub sub _mm256_sub_pd, Mul mul _mm256_mul_pd, Div div _mm256_div_pd);
operators!(Avx2: BitAnd bitand _mm256_and_pd, BitOr bitor _mm256_or_pd, BitXor bitxor _mm256_xor_pd);

impl Avx2 {
    inlined! {
        fn bits(self) -> __m256i { unsafe { _mm256_castpd_si256(self.0) } }
        fn with_bits(bits: __m256i) -> Self { Self(unsafe { _mm256_castsi256_pd(bits) }) }
        /// The sum of its halves, and then that of the other's.
        fn folded_beside(self, other: Self) -> Self {
            let lower = Self(unsafe { _mm256_permute2f128_pd::<0x20>(self.0, other.0) });
            lower + Self(unsafe { _mm256_permute2f128_pd::<0x31>(self.0, other.0) })
        }
        fn first_lanes(count: usize) -> Self {
            let lanes = unsafe { _mm256_setr_epi64x(0, 1, 2, 3) };
            Self::with_bits(unsafe { _mm256_cmpgt_epi64(_mm256_set1_epi64x(count as i64), lanes) })
        }
    }
}

impl Lanes for Avx2 {
    const COUNT: usize = 4;

    inlined! {
        fn splat(value: f64) -> Self { Self(unsafe { _mm256_set1_pd(value) }) }
        fn load(from: &[f64]) -> Self { Self(unsafe { _mm256_loadu_pd(from[..4].as_ptr()) }) }
        fn store(self, to: &mut [f64]) { unsafe { _mm256_storeu_pd(to[..4].as_mut_ptr(), self.0) } }
        fn load_padded(from: &[f64], padding: f64) -> Self {
            let mask = Self::first_lanes(from.len());
            Self::select(mask, Self(unsafe { _mm256_maskload_pd(from.as_ptr(), mask.bits()) }), Self::splat(padding))
        }
        fn store_clipped(self, to: &mut [f64]) {
            unsafe { _mm256_maskstore_pd(to.as_mut_ptr(), Self::first_lanes(to.len()).bits(), self.0) }
        }
        fn plus_product(self, a: Self, b: Self) -> Self { a.mul_add(b, self) }
        fn total(self) -> f64 {
            unsafe {
                let halves = _mm_add_pd(_mm256_castpd256_pd128(self.0), _mm256_extractf128_pd::<1>(self.0));
                _mm_cvtsd_f64(_mm_add_sd(halves, _mm_unpackhi_pd(halves, halves)))
            }
        }
        fn totals(each: &[Self]) -> Self {
            let (even, odd) = (each[0].folded_beside(each[2]), each[1].folded_beside(each[3]));
            unsafe { Self(_mm256_unpacklo_pd(even.0, odd.0)) + Self(_mm256_unpackhi_pd(even.0, odd.0)) }
        }
        fn transpose([a, b, c, d]: [&[f64; 4]; 4]) -> [[f64; 4]; 4] {
            let mut columns = [[0.0; 4]; 4];
            for at in [0, 2] {
                let even = unsafe { _mm256_loadu2_m128d(c[at..].as_ptr(), a[at..].as_ptr()) };
                let odd = unsafe { _mm256_loadu2_m128d(d[at..].as_ptr(), b[at..].as_ptr()) };
                Self(unsafe { _mm256_unpacklo_pd(even, odd) }).store(&mut columns[at]);
                Self(unsafe { _mm256_unpackhi_pd(even, odd) }).store(&mut columns[at + 1]);
            }
            columns
        }
    }
}

impl Vector for Avx2 {
    /// The sign bit of each lane is its truth value.
    type Mask = Self;

    inlined! {
        fn mul_add(self, factor: Self, term: Self) -> Self {
            Self(unsafe { _mm256_fmadd_pd(self.0, factor.0, term.0) })
        }
        fn mul_sub(self, factor: Self, term: Self) -> Self {
            Self(unsafe { _mm256_fmsub_pd(self.0, factor.0, term.0) })
        }
        fn at_most(self, limit: Self) -> Self { Self(unsafe { _mm256_min_pd(limit.0, self.0) }) }
        fn at_least(self, limit: Self) -> Self { Self(unsafe { _mm256_max_pd(limit.0, self.0) }) }
        fn sqrt(self) -> Self { Self(unsafe { _mm256_sqrt_pd(self.0) }) }
        fn floor(self) -> Self { Self(unsafe { _mm256_floor_pd(self.0) }) }
        fn look_up(self, table: &[f64; 16]) -> Self {
            // Four loads, because the gather instruction is slower on many processors.
            let mut lanes = [0.0; 4];
            self.store(&mut lanes);
            for lane in &mut lanes {
                *lane = table[lane.to_bits() as usize % 16];
            }
            Self::load(&lanes)
        }

        fn add_bits(self, other: Self) -> Self {
            Self::with_bits(unsafe { _mm256_add_epi64(self.bits(), other.bits()) })
        }
        fn sub_bits(self, other: Self) -> Self {
            Self::with_bits(unsafe { _mm256_sub_epi64(self.bits(), other.bits()) })
        }
        fn shift_left(self, places: i64) -> Self {
            Self::with_bits(unsafe { _mm256_sllv_epi64(self.bits(), _mm256_set1_epi64x(places)) })
        }
        fn shift_right(self, places: i64) -> Self {
            Self::with_bits(unsafe { _mm256_srlv_epi64(self.bits(), _mm256_set1_epi64x(places)) })
        }

        fn less(self, other: Self) -> Self { Self(unsafe { _mm256_cmp_pd::<_CMP_LT_OQ>(self.0, other.0) }) }
        fn equal(self, other: Self) -> Self { Self(unsafe { _mm256_cmp_pd::<_CMP_EQ_OQ>(self.0, other.0) }) }
        fn is_sign_negative(self) -> Self { self }
        fn all(mask: Self) -> bool { unsafe { _mm256_movemask_pd(mask.0) == 0xf } }
        fn select(mask: Self, if_true: Self, if_false: Self) -> Self {
            Self(unsafe { _mm256_blendv_pd(if_false.0, if_true.0, mask.0) })
        }
    }
}
