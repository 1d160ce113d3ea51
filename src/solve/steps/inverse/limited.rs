//! H as its most recent pairs. The two-loop recursion runs on their inner products, so a step reads the long
//! vectors twice: once for new products, and once to combine them.

use std::ops::Range;

use super::pair::Pair;
use super::pool::{Pool, Shared};
use super::products::{BLOCK, Products, blocks};
use crate::linalg::vector;
use crate::simd::matrix::{add_four, dot};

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
    fn vectors(&self, block: &Range<usize>) -> [&[f64]; 2] {
        [&self.step[block.clone()], &self.change[block.clone()]]
    }
}

#[derive(Clone)]
pub struct Limited {
    dimension: usize,
    memory: usize,
    /// Youngest first.
    pairs: Vec<Stored>,
    rescales: bool,
    gamma: f64,
    diagonal: Option<Vec<f64>>,
    products: Products,
    /// Whether the products are already those that the next update needs.
    has_foreseen_update: bool,
    weights: Vec<[f64; 2]>,
    /// The `with_older` of a pair that has been given up, so that a step allocates nothing.
    spare_products: Vec<[f64; 2]>,
}

/// The numbers below `count` in fours. The last four is filled out with repeats, which are marked `false`.
fn fours(count: usize) -> impl Iterator<Item = [(usize, bool); 4]> {
    (0..count).step_by(4).map(move |first| [0, 1, 2, 3].map(|k| ((first + k).min(count - 1), first + k < count)))
}

impl Limited {
    pub fn new(dimension: usize, memory: usize, rescales: bool, diagonal: Option<Vec<f64>>) -> Limited {
        Limited {
            dimension,
            memory,
            pairs: Vec::new(),
            rescales,
            gamma: 1.0,
            diagonal,
            products: Products::new(dimension, memory),
            has_foreseen_update: false,
            weights: vec![[0.0; 2]; memory],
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
        let pairs = &self.pairs;
        self.products.pass(pairs.len(), self.diagonal.as_deref(), 0..vector::MOST_CHUNKS, |range, _, tally| {
            for block in blocks(range) {
                tally.add(block.clone(), vectors.map(|vector| &vector[block.clone()]), |at| pairs[at].vectors(&block));
            }
        });
    }

    /// See [`super::Inverse::subtract_for_update`].
    pub fn subtract_for_update(&mut self, [x, gradient]: [&[f64]; 2], [step, change]: [&mut [f64]; 2]) {
        let (older, chunk_len) = (&self.pairs, vector::chunk_len(self.dimension));
        let (count, parts) =
            (self.memory.min(older.len() + 1), step.chunks_mut(chunk_len).zip(change.chunks_mut(chunk_len)));
        self.products.pass(count, self.diagonal.as_deref(), parts, |range, (step, change), tally| {
            for ((block, step), change) in blocks(range).zip(step.chunks_mut(BLOCK)).zip(change.chunks_mut(BLOCK)) {
                let (x, gradient) = (&x[block.clone()], &gradient[block.clone()]);
                for (((step, change), x), slope) in step.iter_mut().zip(&mut *change).zip(x).zip(gradient) {
                    (*step, *change) = (x - *step, slope - *change);
                }
                let pair = |at: usize| if at == 0 { [&*step, &*change] } else { older[at - 1].vectors(&block) };
                tally.add(block.clone(), [change, gradient], pair);
            }
        });
        self.has_foreseen_update = true;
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
        if !std::mem::take(&mut self.has_foreseen_update) {
            self.pass([change, gradient]);
        }
        let Some(pair) = Pair::with_curvature(step, change, self.products.of_pairs[0][0], scale) else {
            self.pairs.remove(0);
            self.pairs.extend(oldest);
            return false;
        };
        let (products, youngest) = (&self.products.of_pairs[..self.pairs.len()], &mut self.pairs[0]);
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
            weights[at][1] = -(self.products.of_pairs[at][1] + removed) / step_change(at, at);
        }
        for at in (0..pairs.len()).rev() {
            let removed: f64 = (0..pairs.len()).map(|other| weights[other][1] * change_change(at, other)).sum();
            let added: f64 = (at + 1..pairs.len()).map(|older| weights[older][0] * step_change(older, at)).sum();
            let beta = (self.gamma * (self.products.of_pairs[at][3] + removed) + added) / step_change(at, at);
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
                add_four(weights, four.map(|(at, _)| pairs[at].vectors(&block)[kind]), out);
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
