//! Products of several long vectors with two, in one pass. Memory delivers four or five streams a third faster than two.
#![allow(clippy::needless_range_loop, reason = "plain loops are always inlined, and iterator adapters are not")]

use super::dispatch;

/// With AVX2, their sums take ten of the sixteen registers.
pub const MOST_STREAMS: usize = 5;
const LANES: usize = 4;

dispatch! {
    /// For each of one to [`MOST_STREAMS`] vectors, its products with the two `by`. All must be as long as the first of those.
    pub fn times_two(vectors: &[&[f64]], by: [&[f64]; 2]) -> [[f64; 2]; MOST_STREAMS] {
        match vectors.len() {
            1 => products::<1>(vectors, by),
            2 => products::<2>(vectors, by),
            3 => products::<3>(vectors, by),
            4 => products::<4>(vectors, by),
            _ => products::<MOST_STREAMS>(vectors, by),
        }
    }
}

#[inline(always)]
fn products<const COUNT: usize>(vectors: &[&[f64]], by: [&[f64]; 2]) -> [[f64; 2]; MOST_STREAMS] {
    let (len, mut sums) = (by[0].len(), [[[0.0; LANES]; 2]; COUNT]);
    let (first, second) = (by[0].as_chunks::<LANES>().0, &by[1].as_chunks::<LANES>().0[..len / LANES]);
    let mut streams = [first; COUNT];
    for k in 0..COUNT {
        streams[k] = &vectors[k].as_chunks::<LANES>().0[..len / LANES];
    }
    for at in 0..len / LANES {
        for k in 0..COUNT {
            for lane in 0..LANES {
                sums[k][0][lane] += streams[k][at][lane] * first[at][lane];
                sums[k][1][lane] += streams[k][at][lane] * second[at][lane];
            }
        }
    }
    totals(&sums, vectors, by)
}

/// Not inlined, since the compiler would then arrange the lanes of the long loop to suit these sums.
#[inline(never)]
fn totals(sums: &[[[f64; LANES]; 2]], vectors: &[&[f64]], by: [&[f64]; 2]) -> [[f64; 2]; MOST_STREAMS] {
    let (mut totals, len) = ([[0.0; 2]; MOST_STREAMS], by[0].len());
    for ((totals, sums), vector) in totals.iter_mut().zip(sums).zip(vectors) {
        for ((total, [a, b, c, d]), by) in totals.iter_mut().zip(sums).zip(by) {
            *total = (len / LANES * LANES..len).fold((a + c) + (b + d), |total, at| total + vector[at] * by[at]);
        }
    }
    totals
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::for_each_level;

    #[test]
    fn products_match_plain_sums_for_every_count_and_level() {
        for (count, len) in (1..=MOST_STREAMS).flat_map(|count| [0, 3, 4, 39].map(|len| (count, len))) {
            let all: Vec<Vec<f64>> =
                (0..count + 2).map(|k| (0..len).map(|at| ((at * at + k) % 7) as f64).collect()).collect();
            let all: Vec<&[f64]> = all.iter().map(Vec::as_slice).collect();
            let (by, vectors) = ([all[0], all[1]], &all[2..]);
            let plain = |vector: &&[f64]| by.map(|by| vector.iter().zip(by).map(|(a, b)| a * b).sum::<f64>());
            for_each_level(|_| {
                assert_eq!(times_two(vectors, by)[..count], vectors.iter().map(plain).collect::<Vec<_>>())
            });
        }
    }
}
