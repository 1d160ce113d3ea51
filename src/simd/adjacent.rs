//! Gathers and scatters of a few adjacent entries at each position, such as the coordinates of a point. They move
//! between the array and one block for each coordinate, four positions at a time.
#![allow(clippy::needless_range_loop, reason = "plain loops are always inlined, and iterator adapters are not")]

use super::lanes::{Lanes, in_eight_lanes};

/// The side of the square that is transposed in registers.
pub const MOST_ADJACENT: usize = 4;

/// The first entry at each position is the bits of a number, less `origin`.
#[derive(Clone, Copy)]
pub struct Positions<'a> {
    pub numbers: &'a [f64],
    pub origin: u64,
}

/// The entry that a number names, or one that is far outside any array.
#[inline(always)]
fn first_entry(number: f64, origin: u64) -> usize {
    usize::try_from(number.to_bits().wrapping_sub(origin)).unwrap_or(usize::MAX / 2)
}

in_eight_lanes! {
    /// Into two to four blocks. An entry outside `values` is NaN.
    pub fn gather(values: &[f64], positions: Positions, blocks: &mut [&mut [f64]]) {
        match blocks {
            [a, b] => gather_into::<V, 2>(values, positions, [a, b]),
            [a, b, c] => gather_into::<V, 3>(values, positions, [a, b, c]),
            [a, b, c, d] => gather_into::<V, 4>(values, positions, [a, b, c, d]),
            _ => unreachable!("a gather has two to four blocks"),
        }
    }

    /// Adds two to four blocks, each times its factor, one position after another. An entry outside `sums` is dropped.
    pub fn scatter(blocks: &[(&[f64], f64)], positions: Positions, sums: &mut [f64]) {
        match *blocks {
            [a, b] => scatter_from::<V, 2>([a, b], positions, sums),
            [a, b, c] => scatter_from::<V, 3>([a, b, c], positions, sums),
            [a, b, c, d] => scatter_from::<V, 4>([a, b, c, d], positions, sums),
            _ => unreachable!("a scatter has two to four blocks"),
        }
    }
}

#[inline(always)]
fn gather_into<V: Lanes, const WIDTH: usize>(values: &[f64], positions: Positions, mut blocks: [&mut [f64]; WIDTH]) {
    let (Positions { numbers, origin }, starts) = (positions, values.len().saturating_sub(MOST_ADJACENT - 1));
    let entry = |number: f64, at: usize| *values.get(first_entry(number, origin).wrapping_add(at)).unwrap_or(&f64::NAN);
    let (fours, rest) = numbers.as_chunks::<4>();
    let out = blocks.each_mut().map(|block| &mut block.as_chunks_mut::<4>().0[..fours.len()]);
    for square in 0..fours.len() {
        let [a, b, c, d] = fours[square].map(|number| first_entry(number, origin));
        if a.max(b).max(c.max(d)) >= starts {
            std::hint::cold_path();
            (0..WIDTH).for_each(|at| out[at][square] = fours[square].map(|number| entry(number, at)));
            continue;
        }
        // Whole rows of the square are read, and what is beyond WIDTH is dropped.
        // SAFETY: a row that begins below `starts` is inside `values`. Checking each again takes as long as the rest.
        let columns =
            V::transpose([a, b, c, d].map(|first| unsafe { &*values.as_ptr().add(first).cast::<[f64; 4]>() }));
        for at in 0..WIDTH {
            out[at][square] = columns[at];
        }
    }
    for (&number, lane) in rest.iter().zip(4 * fours.len()..) {
        (0..WIDTH).for_each(|at| blocks[at][lane] = entry(number, at));
    }
}

#[inline(always)]
fn scatter_from<V: Lanes, const WIDTH: usize>(blocks: [(&[f64], f64); WIDTH], positions: Positions, sums: &mut [f64]) {
    let (Positions { numbers, origin }, starts) = (positions, sums.len().saturating_sub(WIDTH - 1));
    let ((fours, rest), factors) = (numbers.as_chunks::<4>(), blocks.map(|(_, factor)| factor));
    let columns: [&[[f64; 4]]; 4] = std::array::from_fn(|at| &blocks[at.min(WIDTH - 1)].0.as_chunks().0[..fours.len()]);
    let add_by_entries = |sums: &mut [f64], number: f64, lane: usize| {
        for (at, (block, factor)) in blocks.into_iter().enumerate() {
            if let Some(sum) = sums.get_mut(first_entry(number, origin).wrapping_add(at)) {
                *sum += block[lane] * factor;
            }
        }
    };
    for square in 0..fours.len() {
        let firsts @ [a, b, c, d] = fours[square].map(|number| first_entry(number, origin));
        if a.max(b).max(c.max(d)) >= starts {
            std::hint::cold_path();
            (0..4).for_each(|lane| add_by_entries(sums, fours[square][lane], 4 * square + lane));
            continue;
        }
        let rows = V::transpose([&columns[0][square], &columns[1][square], &columns[2][square], &columns[3][square]]);
        for lane in 0..4 {
            // SAFETY: as in `gather_into`, and the row is the only reference into `sums`.
            let row = unsafe { &mut *sums.as_mut_ptr().add(firsts[lane]).cast::<[f64; WIDTH]>() };
            *row = std::array::from_fn(|at| row[at] + rows[lane][at] * factors[at]);
        }
    }
    rest.iter().zip(4 * fours.len()..).for_each(|(&number, lane)| add_by_entries(sums, number, lane));
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::for_each_level;

    #[test]
    fn every_width_moves_what_a_plain_loop_does_also_at_the_ends_of_the_array() {
        let mut rng = fastrand::Rng::with_seed(1);
        for (width, len) in (2..=MOST_ADJACENT).flat_map(|width| (0..40).map(move |len| (width, len))) {
            let values: Vec<f64> = (0..30).map(|_| rng.f64()).collect();
            let firsts: Vec<i64> = (0..len).map(|_| rng.i64(-4..33)).collect();
            let numbers: Vec<f64> = firsts.iter().map(|first| f64::from_bits((100 + first) as u64)).collect();
            let positions = Positions { numbers: &numbers, origin: 100 };
            let terms: Vec<Vec<f64>> = (0..width).map(|_| (0..len).map(|_| rng.f64()).collect()).collect();
            let scaled: Vec<(&[f64], f64)> = terms.iter().map(|block| (&block[..], rng.f64())).collect();
            let (mut read, mut added) = (vec![vec![f64::NAN.to_bits(); len]; width], values.clone());
            for (lane, at) in (0..len).flat_map(|lane| (0..width).map(move |at| (lane, at))) {
                if let Ok(entry @ ..30) = usize::try_from(firsts[lane] + at as i64) {
                    read[at][lane] = values[entry].to_bits();
                    added[entry] += terms[at][lane] * scaled[at].1;
                }
            }
            for_each_level(|_| {
                let (mut blocks, mut sums) = (vec![vec![0.0; len]; width], values.clone());
                gather(&values, positions, &mut blocks.iter_mut().map(|block| &mut block[..]).collect::<Vec<_>>());
                scatter(&scaled, positions, &mut sums);
                assert!(blocks.concat().into_iter().map(f64::to_bits).eq(read.concat()));
                assert_eq!(sums, added);
            });
        }
    }
}
