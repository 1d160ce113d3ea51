//! H as its most recent pairs. The two-loop recursion runs on their inner products, so a step reads the long
//! vectors twice: once for new products, and once to combine them.

use std::ops::Range;

use smallvec::SmallVec;

use super::pair::Pair;
use super::pool::{Pool, Shared};
use crate::linalg::vector::{self, MOST_CHUNKS};
use crate::simd::matrix::{add_four, dot};
use crate::simd::streams::{MOST_STREAMS, times_two};
use crate::system::parallel;

/// Entries of each vector in hand at a time. Those that every pair meets then stay in the second cache, and the
/// streams are still long enough for memory to deliver them at full speed.
const BLOCK: usize = 1 << 13;

#[derive(Clone)]
struct Stored {
    step: Shared,
    change: Shared,
    scale: f64,
    /// For this pair and each older one, youngest first: its step times this change, and its change times M times
    /// this change.
    with_older: Vec<[f64; 2]>,
}

impl Stored {
    fn vectors(&self) -> [&[f64]; 2] {
        [&self.step, &self.change]
    }
}

/// A pair's step times two vectors, and its change times M times them.
type Products = [f64; 4];

#[derive(Clone)]
pub struct Limited {
    dimension: usize,
    memory: usize,
    /// Youngest first.
    pairs: Vec<Stored>,
    rescales: bool,
    gamma: f64,
    diagonal: Option<Vec<f64>>,
    /// Room for M times the two vectors of a pass.
    weighted: [Vec<f64>; 2],
    /// For each chunk of the last pass and each pair; the totals end up in the first chunk's.
    products: Vec<Products>,
    weights: Vec<[f64; 2]>,
    /// The `with_older` of a pair that has been given up, so that a step allocates nothing.
    spare_products: Vec<[f64; 2]>,
}

fn blocks(range: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    range.clone().step_by(BLOCK).map(move |start| start..range.end.min(start + BLOCK))
}

/// The numbers below `count` in fours. The last four is filled out with repeats, which are marked `false`.
fn fours(count: usize) -> impl Iterator<Item = [(usize, bool); 4]> {
    (0..count).step_by(4).map(move |first| [0, 1, 2, 3].map(|k| ((first + k).min(count - 1), first + k < count)))
}

impl Limited {
    pub fn new(dimension: usize, memory: usize, rescales: bool, diagonal: Option<Vec<f64>>) -> Limited {
        let (products, weights) = (vec![[0.0; 4]; MOST_CHUNKS * memory], vec![[0.0; 2]; memory]);
        Limited {
            dimension,
            memory,
            pairs: Vec::new(),
            rescales,
            gamma: 1.0,
            diagonal,
            weighted: Default::default(),
            products,
            weights,
            spare_products: Vec::new(),
        }
    }

    pub fn reset(&mut self) {
        self.pairs.clear();
        self.gamma = 1.0;
    }

    /// For a matrix that has learnt nothing yet.
    pub fn multiply(&mut self, factor: f64) {
        self.gamma *= factor;
    }

    /// The number of distinct eigenvalues that H can have, if M is the identity.
    pub fn most_eigenvalues(&self) -> usize {
        2 * self.pairs.len() + 1
    }

    /// Multiplies every pair by two vectors.
    fn pass(&mut self, vectors: [&[f64]; 2]) {
        let (len, chunk_len, count) = (self.dimension, vector::chunk_len(self.dimension), self.pairs.len());
        let mut weighted = vectors;
        if let Some(diagonal) = &self.diagonal {
            for (weighted, vector) in self.weighted.iter_mut().zip(vectors) {
                weighted.resize(len, 0.0);
                vector::update(weighted, |at, _| diagonal[at] * vector[at]);
            }
            weighted = [&self.weighted[0], &self.weighted[1]];
        }
        let (pairs, products) = (&self.pairs, &mut self.products[..len.div_ceil(chunk_len) * count]);
        products.fill([0.0; 4]);
        parallel::for_each(products.chunks_mut(count).enumerate(), |(chunk, totals)| {
            for block in blocks(chunk * chunk_len..len.min((chunk + 1) * chunk_len)) {
                for (kind, by) in [vectors, weighted].into_iter().enumerate() {
                    for (pairs, totals) in pairs.chunks(MOST_STREAMS).zip(totals.chunks_mut(MOST_STREAMS)) {
                        let streams: SmallVec<[_; MOST_STREAMS]> =
                            pairs.iter().map(|pair| &pair.vectors()[kind][block.clone()]).collect();
                        for (totals, found) in
                            totals.iter_mut().zip(times_two(&streams, by.map(|by| &by[block.clone()])))
                        {
                            totals[2 * kind] += found[0];
                            totals[2 * kind + 1] += found[1];
                        }
                    }
                }
            }
        });
        let (totals, others) = products.split_at_mut(count);
        for (at, products) in others.iter().enumerate() {
            totals[at % count].iter_mut().zip(products).for_each(|(total, product)| *total += product);
        }
    }

    /// Gives up the oldest pair if the next one would push it out.
    pub fn make_room_for_a_pair(&mut self) {
        /// The published method keeps that pair if an update is skipped, which is worth more than two vectors of under 2 MB.
        const SHORTEST_GIVEN_UP: usize = 1 << 18;
        if self.pairs.len() == self.memory && self.dimension >= SHORTEST_GIVEN_UP {
            self.spare_products = self.pairs.pop().map(|oldest| oldest.with_older).unwrap_or_default();
        }
    }

    /// Whether the pair is usable. That shows only in the pass, which so saves reading the two vectors once more.
    pub fn update(&mut self, [step, change]: [&[f64]; 2], scale: f64, gradient: &[f64], pool: &mut Pool) -> bool {
        let oldest = if self.pairs.len() == self.memory { self.pairs.pop() } else { None };
        self.pairs
            .insert(0, Stored { step: pool.keep(step), change: pool.keep(change), scale, with_older: Vec::new() });
        self.pass([change, gradient]);
        let Some(pair) = Pair::with_curvature(step, change, self.products[0][0], scale) else {
            self.pairs.remove(0);
            self.pairs.extend(oldest);
            return false;
        };
        let (products, youngest) = (&self.products[..self.pairs.len()], &mut self.pairs[0]);
        youngest.with_older =
            oldest.map_or_else(|| std::mem::take(&mut self.spare_products), |oldest| oldest.with_older);
        youngest.with_older.clear();
        youngest.with_older.extend(products.iter().map(|products| [products[0], products[2]]));
        if self.rescales {
            self.gamma = pair.gamma(youngest.with_older[0][1]).unwrap_or(self.gamma);
        }
        true
    }

    /// The weights of each pair's step and change in H times the second vector of the last pass.
    fn recurse(&mut self) {
        let (pairs, weights) = (&self.pairs, &mut self.weights);
        let step_change = |older: usize, younger: usize| pairs[younger].with_older[older - younger][0];
        let change_change = |a: usize, b: usize| pairs[a.min(b)].with_older[a.abs_diff(b)][1];
        for at in 0..pairs.len() {
            let removed: f64 = (0..at).map(|younger| weights[younger][1] * step_change(at, younger)).sum();
            weights[at][1] = -(self.products[at][1] + removed) / step_change(at, at);
        }
        for at in (0..pairs.len()).rev() {
            let removed: f64 = (0..pairs.len()).map(|other| weights[other][1] * change_change(at, other)).sum();
            let added: f64 = (at + 1..pairs.len()).map(|older| weights[older][0] * step_change(older, at)).sum();
            let beta = (self.gamma * (self.products[at][3] + removed) + added) / step_change(at, at);
            weights[at][0] = -pairs[at].scale * weights[at][1] - beta;
        }
    }

    /// Returns the product of `vector` and `out`, taken while they are in cache.
    pub fn times(&mut self, factor: f64, vector: &[f64], prepared: bool, out: &mut [f64]) -> f64 {
        if !prepared && !self.pairs.is_empty() {
            self.pass([vector, vector]);
        }
        self.recurse();
        let (pairs, weights) = (&self.pairs, &self.weights);
        let add = |kind: usize, factor: f64, block: Range<usize>, out: &mut [f64]| {
            for four in fours(pairs.len()) {
                let weights = four.map(|(at, counts)| if counts { factor * weights[at][kind] } else { 0.0 });
                add_four(weights, four.map(|(at, _)| &pairs[at].vectors()[kind][block.clone()]), out);
            }
        };
        let initial = factor * self.gamma;
        vector::fill_and_sum(out, |range, out| {
            let mut product = 0.0;
            for (block, out) in blocks(range).zip(out.chunks_mut(BLOCK)) {
                out.iter_mut().zip(&vector[block.clone()]).for_each(|(out, entry)| *out = initial * entry);
                add(1, initial, block.clone(), out);
                if let Some(diagonal) = &self.diagonal {
                    out.iter_mut().zip(&diagonal[block.clone()]).for_each(|(out, weight)| *out *= weight);
                }
                add(0, factor, block.clone(), out);
                product += dot(&vector[block], out);
            }
            product
        })
    }
}
