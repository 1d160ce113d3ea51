//! The inner products of limited storage's pairs with two vectors, taken in one pass over them all.

use std::ops::Range;

use smallvec::SmallVec;

use crate::linalg::vector::{self, MOST_CHUNKS};
use crate::simd::streams::{MOST_STREAMS, times_two};
use crate::system::parallel;

/// Entries of each vector in hand at a time. Those that every pair meets then stay in the second cache, and the
/// streams are still long enough for memory to deliver them at full speed.
pub const BLOCK: usize = 1 << 13;

pub fn blocks(range: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    range.clone().step_by(BLOCK).map(move |start| start..range.end.min(start + BLOCK))
}

#[derive(Clone)]
pub struct Products {
    dimension: usize,
    /// Each pair's step times the two vectors, and its change times M times them. The other chunks' parts follow.
    pub of_pairs: Vec<[f64; 4]>,
    /// For each chunk, room for M times a block of the two vectors.
    rooms: Vec<[Vec<f64>; 2]>,
}

/// One chunk's part of a pass.
pub struct Tally<'a> {
    totals: &'a mut [[f64; 4]],
    room: &'a mut [Vec<f64>; 2],
    diagonal: Option<&'a [f64]>,
}

impl Products {
    pub fn new(dimension: usize, most_pairs: usize) -> Products {
        let rooms = vec![Default::default(); dimension.div_ceil(vector::chunk_len(dimension))];
        Products { dimension, of_pairs: vec![[0.0; 4]; MOST_CHUNKS * most_pairs], rooms }
    }

    /// `visit` gets each chunk's range, with its item of `parts`, and tallies its blocks for `count` pairs.
    pub fn pass<T>(
        &mut self,
        count: usize,
        diagonal: Option<&[f64]>,
        parts: impl DoubleEndedIterator<Item = T> + ExactSizeIterator + Send,
        visit: impl Fn(Range<usize>, T, &mut Tally) + Sync,
    ) {
        let (len, chunk_len) = (self.dimension, vector::chunk_len(self.dimension));
        let products = &mut self.of_pairs[..self.rooms.len() * count];
        products.fill([0.0; 4]);
        let tallies = products.chunks_mut(count).zip(&mut self.rooms);
        parallel::for_each(tallies.zip(parts).enumerate(), |(chunk, ((totals, room), part))| {
            visit(chunk * chunk_len..len.min((chunk + 1) * chunk_len), part, &mut Tally { totals, room, diagonal });
        });
        let (totals, others) = products.split_at_mut(count);
        for (at, products) in others.iter().enumerate() {
            totals[at % count].iter_mut().zip(products).for_each(|(total, product)| *total += product);
        }
    }
}

impl Tally<'_> {
    /// `vectors`, and the step and change that `pair` gives for each number, are cut to the block.
    pub fn add<'p>(&mut self, block: Range<usize>, vectors: [&[f64]; 2], pair: impl Fn(usize) -> [&'p [f64]; 2]) {
        let mut weighted = vectors;
        if let Some(diagonal) = self.diagonal {
            for (room, vector) in self.room.iter_mut().zip(vectors) {
                room.clear();
                room.extend(diagonal[block.clone()].iter().zip(vector).map(|(weight, entry)| weight * entry));
            }
            weighted = [&self.room[0], &self.room[1]];
        }
        for (kind, by) in [vectors, weighted].into_iter().enumerate() {
            for (first, totals) in (0..).step_by(MOST_STREAMS).zip(self.totals.chunks_mut(MOST_STREAMS)) {
                let streams: SmallVec<[_; MOST_STREAMS]> =
                    (first..first + totals.len()).map(|number| pair(number)[kind]).collect();
                for (totals, found) in totals.iter_mut().zip(times_two(&streams, by)) {
                    totals[2 * kind] += found[0];
                    totals[2 * kind + 1] += found[1];
                }
            }
        }
    }
}
