//! Eight lanes in an AVX-512 register.

// SAFETY, for every block here: the type is used only where the processor has AVX-512 (see the parent module), and
// each access to memory is bounded by a slice check or by a mask made from the slice's length.

use super::{Lanes, Vector};
use std::arch::x86_64::*;

#[derive(Clone, Copy)]
pub(in crate::simd) struct Avx512(__m512d);

operators!(Avx512: Add add _mm512_add_pd, Sub sub _mm512_sub_pd, Mul mul _mm512_mul_pd, Div div _mm512_div_pd);
operators!(Avx512: BitAnd bitand _mm512_and_pd, BitOr bitor _mm512_or_pd, BitXor bitxor _mm512_xor_pd);

impl Avx512 {
    /// The sum of two choices of quarters, each of two from this and then two from the other.
    #[inline(always)]
    fn folded_beside<const LOWER: i32, const UPPER: i32>(self, other: Self) -> Self {
        let lower = Self(unsafe { _mm512_shuffle_f64x2::<LOWER>(self.0, other.0) });
        lower + Self(unsafe { _mm512_shuffle_f64x2::<UPPER>(self.0, other.0) })
    }

    inlined! {
        fn bits(self) -> __m512i { unsafe { _mm512_castpd_si512(self.0) } }
        fn with_bits(bits: __m512i) -> Self { Self(unsafe { _mm512_castsi512_pd(bits) }) }
        /// For every second one of seven, the two lanes that are left of it before the last addition of its total.
        fn quarters_of_totals(each: &[Self]) -> Self {
            let first = each[0].folded_beside::<0b01_00_01_00, 0b11_10_11_10>(each[2]);
            let second = each[4].folded_beside::<0b01_00_01_00, 0b11_10_11_10>(each[6]);
            first.folded_beside::<0b10_00_10_00, 0b11_01_11_01>(second)
        }
        fn first_lanes(count: usize) -> __mmask8 { ((1u32 << count.min(8)) - 1) as __mmask8 }
    }
}

impl Lanes for Avx512 {
    const COUNT: usize = 8;
    const HELD: usize = 32;

    inlined! {
        fn splat(value: f64) -> Self { Self(unsafe { _mm512_set1_pd(value) }) }
        fn load(from: &[f64]) -> Self { Self(unsafe { _mm512_loadu_pd(from[..8].as_ptr()) }) }
        fn store(self, to: &mut [f64]) { unsafe { _mm512_storeu_pd(to[..8].as_mut_ptr(), self.0) } }
        fn load_padded(from: &[f64], padding: f64) -> Self {
            Self(unsafe { _mm512_mask_loadu_pd(_mm512_set1_pd(padding), Self::first_lanes(from.len()), from.as_ptr()) })
        }
        fn store_clipped(self, to: &mut [f64]) {
            unsafe { _mm512_mask_storeu_pd(to.as_mut_ptr(), Self::first_lanes(to.len()), self.0) }
        }
        fn plus_product(self, a: Self, b: Self) -> Self { a.mul_add(b, self) }
        fn total(self) -> f64 {
            let halves = unsafe { _mm256_add_pd(_mm512_castpd512_pd256(self.0), _mm512_extractf64x4_pd::<1>(self.0)) };
            super::Avx2(halves).total()
        }
        fn totals(each: &[Self]) -> Self {
            let (even, odd) = (Self::quarters_of_totals(each), Self::quarters_of_totals(&each[1..]));
            unsafe { Self(_mm512_unpacklo_pd(even.0, odd.0)) + Self(_mm512_unpackhi_pd(even.0, odd.0)) }
        }
        fn transpose(rows: [&[f64; 4]; 4]) -> [[f64; 4]; 4] { super::Avx2::transpose(rows) }
    }
}

impl Vector for Avx512 {
    type Mask = __mmask8;

    inlined! {
        fn mul_add(self, factor: Self, term: Self) -> Self {
            Self(unsafe { _mm512_fmadd_pd(self.0, factor.0, term.0) })
        }
        fn mul_sub(self, factor: Self, term: Self) -> Self {
            Self(unsafe { _mm512_fmsub_pd(self.0, factor.0, term.0) })
        }
        fn at_most(self, limit: Self) -> Self { Self(unsafe { _mm512_min_pd(limit.0, self.0) }) }
        fn at_least(self, limit: Self) -> Self { Self(unsafe { _mm512_max_pd(limit.0, self.0) }) }
        fn floor(self) -> Self { Self(unsafe { _mm512_roundscale_pd::<_MM_FROUND_FLOOR>(self.0) }) }
        fn sqrt(self) -> Self { Self(unsafe { _mm512_sqrt_pd(self.0) }) }
        fn scale(self, power: Self) -> Self { Self(unsafe { _mm512_scalef_pd(self.0, power.0) }) }
        fn look_up(self, table: &[f64; 16]) -> Self {
            Self(unsafe { _mm512_permutex2var_pd(Self::load(table).0, self.bits(), Self::load(&table[8..]).0) })
        }

        fn add_bits(self, other: Self) -> Self {
            Self::with_bits(unsafe { _mm512_add_epi64(self.bits(), other.bits()) })
        }
        fn sub_bits(self, other: Self) -> Self {
            Self::with_bits(unsafe { _mm512_sub_epi64(self.bits(), other.bits()) })
        }
        fn shift_left(self, places: i64) -> Self {
            Self::with_bits(unsafe { _mm512_sllv_epi64(self.bits(), _mm512_set1_epi64(places)) })
        }
        fn shift_right(self, places: i64) -> Self {
            Self::with_bits(unsafe { _mm512_srlv_epi64(self.bits(), _mm512_set1_epi64(places)) })
        }

        fn less(self, other: Self) -> __mmask8 { unsafe { _mm512_cmp_pd_mask::<_CMP_LT_OQ>(self.0, other.0) } }
        fn equal(self, other: Self) -> __mmask8 { unsafe { _mm512_cmp_pd_mask::<_CMP_EQ_OQ>(self.0, other.0) } }
        fn is_sign_negative(self) -> __mmask8 { unsafe { _mm512_movepi64_mask(self.bits()) } }
        fn all(mask: __mmask8) -> bool { mask == 0xff }
        fn select(mask: __mmask8, if_true: Self, if_false: Self) -> Self {
            Self(unsafe { _mm512_mask_blend_pd(mask, if_false.0, if_true.0) })
        }
    }
}
