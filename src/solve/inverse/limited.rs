//! H as its most recent pairs. The two-loop recursion runs on their inner products, so a step reads the long
//! vectors twice: once for new products, and once to combine them.

use std::ops::Range;

use rayon::prelude::*;

use super::Pair;
use crate::simd::{dispatch, matrix};
use crate::solve::vector::{self, MOST_CHUNKS};

/// Entries of each vector in hand at a time, so that those which every pair meets stay in the first cache.
const BLOCK: usize = 1024;

#[derive(Clone, Default)]
struct Stored {
    step: Vec<f64>,
    change: Vec<f64>,
    scale: f64,
    /// For this pair and each older one, youngest first: its step times this change, and its change times M times
    /// this change.
    with_older: Vec<[f64; 2]>,
}

/// A pair's step times two vectors, and its change times M times them.
type Products = [f64; 4];

#[derive(Clone)]
pub struct Limited {
    dimension: usize,
    memory: usize,
    /// Youngest first; those from `count` on only keep their allocations.
    pairs: Vec<Stored>,
    count: usize,
    rescales: bool,
    gamma: f64,
    diagonal: Option<Vec<f64>>,
    /// For each chunk of the last pass and each pair; the totals end up in the first chunk's.
    products: Vec<Products>,
    weights: Vec<[f64; 2]>,
}

dispatch! {
    fn four_products(step: &[f64], change: &[f64], plain: [&[f64]; 2], weighted: [&[f64]; 2]) -> Products {
        const LANES: usize = 8;
        let operands = [step, change, plain[0], plain[1], weighted[0], weighted[1]];
        let [s, y, a, b, c, d] = operands.map(|operand| operand[..step.len()].as_chunks::<LANES>());
        let mut sums = [[0.0; LANES]; 4];
        for group in 0..s.0.len() {
            #[allow(clippy::needless_range_loop, reason = "one index for ten arrays")]
            for lane in 0..LANES {
                sums[0][lane] += s.0[group][lane] * a.0[group][lane];
                sums[1][lane] += s.0[group][lane] * b.0[group][lane];
                sums[2][lane] += y.0[group][lane] * c.0[group][lane];
                sums[3][lane] += y.0[group][lane] * d.0[group][lane];
            }
        }
        let mut totals: Products = sums.map(|lanes| lanes.iter().sum());
        for at in 0..s.1.len() {
            totals[0] += s.1[at] * a.1[at];
            totals[1] += s.1[at] * b.1[at];
            totals[2] += y.1[at] * c.1[at];
            totals[3] += y.1[at] * d.1[at];
        }
        totals
    }

    fn add_two(a: f64, x: &[f64], b: f64, y: &[f64], out: &mut [f64]) {
        out.iter_mut().zip(x).zip(y).for_each(|((out, x), y)| *out += a * x + b * y);
    }
}

fn blocks(range: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    range.clone().step_by(BLOCK).map(move |start| start..range.end.min(start + BLOCK))
}

/// Adds each pair's products over a range of entries.
fn accumulate<'a>(
    pairs: impl Iterator<Item = (&'a [f64], &'a [f64])> + Clone,
    vectors: [&[f64]; 2],
    diagonal: Option<&[f64]>,
    range: Range<usize>,
    totals: &mut [Products],
) {
    let mut buffers = diagonal.map(|_| [[0.0; BLOCK]; 2]);
    for block in blocks(range) {
        let plain = vectors.map(|vector| &vector[block.clone()]);
        let mut weighted = plain;
        if let (Some(diagonal), Some(buffers)) = (diagonal, &mut buffers) {
            for (buffer, plain) in buffers.iter_mut().zip(plain) {
                buffer.iter_mut().zip(plain).zip(&diagonal[block.clone()]).for_each(|((out, v), m)| *out = v * m);
            }
            weighted = buffers.each_ref().map(|buffer| &buffer[..]);
        }
        for ((step, change), totals) in pairs.clone().zip(&mut *totals) {
            let products = four_products(&step[block.clone()], &change[block.clone()], plain, weighted);
            totals.iter_mut().zip(products).for_each(|(total, product)| *total += product);
        }
    }
}

impl Limited {
    pub fn new(dimension: usize, memory: usize, rescales: bool, diagonal: Option<Vec<f64>>) -> Limited {
        let (products, weights) = (vec![[0.0; 4]; MOST_CHUNKS * memory], vec![[0.0; 2]; memory]);
        Limited { dimension, memory, pairs: Vec::new(), count: 0, rescales, gamma: 1.0, diagonal, products, weights }
    }

    pub fn reset(&mut self) {
        (self.count, self.gamma) = (0, 1.0);
    }

    /// Multiplies every pair by two vectors. A `new` pair is stored as the youngest in the same pass.
    fn pass(&mut self, vectors: [&[f64]; 2], new: Option<Pair>) {
        let (len, chunk_len, count) = (self.dimension, vector::chunk_len(self.dimension), self.count);
        let (fresh, older) = self.pairs[..count].split_at_mut(usize::from(new.is_some()));
        let given = new.iter().map(|pair| (pair.step, pair.change));
        let pairs = given.chain(older.iter().map(|pair| (&pair.step[..], &pair.change[..])));
        let products = &mut self.products[..len.div_ceil(chunk_len) * count];
        products.fill([0.0; 4]);
        let visit = |chunk: usize, totals: &mut [Products], copies: Option<(&mut [f64], &mut [f64])>| {
            let range = chunk * chunk_len..len.min((chunk + 1) * chunk_len);
            accumulate(pairs.clone(), vectors, self.diagonal.as_deref(), range.clone(), totals);
            if let (Some((step, change)), Some(pair)) = (copies, new) {
                step.copy_from_slice(&pair.step[range.clone()]);
                change.copy_from_slice(&pair.change[range]);
            }
        };
        match fresh.first_mut() {
            fresh if chunk_len >= len => {
                visit(0, products, fresh.map(|pair| (&mut pair.step[..], &mut pair.change[..])))
            }
            None => products.par_chunks_mut(count).enumerate().for_each(|(chunk, totals)| visit(chunk, totals, None)),
            Some(fresh) => {
                let copies = fresh.step.par_chunks_mut(chunk_len).zip(fresh.change.par_chunks_mut(chunk_len));
                let chunks = products.par_chunks_mut(count).zip(copies).enumerate();
                chunks.for_each(|(chunk, (totals, copies))| visit(chunk, totals, Some(copies)));
            }
        }
        let (totals, others) = products.split_at_mut(count);
        for (at, products) in others.iter().enumerate() {
            totals[at % count].iter_mut().zip(products).for_each(|(total, product)| *total += product);
        }
    }

    pub fn update(&mut self, pair: Pair, gradient: &[f64]) {
        self.count = self.memory.min(self.count + 1);
        if self.pairs.len() < self.count {
            self.pairs.push(Stored {
                step: vec![0.0; self.dimension],
                change: vec![0.0; self.dimension],
                ..Stored::default()
            });
        }
        self.pairs[..self.count].rotate_right(1);
        self.pass([pair.change, gradient], Some(pair));
        let youngest = &mut self.pairs[0];
        youngest.scale = pair.scale;
        youngest.with_older.clear();
        youngest.with_older.extend(self.products[..self.count].iter().map(|products| [products[0], products[2]]));
        youngest.with_older[0][0] = pair.curvature;
        if self.rescales {
            self.gamma = pair.gamma(youngest.with_older[0][1]).unwrap_or(self.gamma);
        }
    }

    /// The weights of each pair's step and change in H times the second vector of the last pass.
    fn recurse(&mut self) {
        let (pairs, weights) = (&self.pairs[..self.count], &mut self.weights);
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

    pub fn times(&mut self, factor: f64, vector: &[f64], prepared: bool, out: &mut [f64]) {
        if !prepared && self.count > 0 {
            self.pass([vector, vector], None);
        }
        self.recurse();
        let (weighted_pairs, initial) = (self.pairs[..self.count].iter().zip(&self.weights), factor * self.gamma);
        vector::fill_and_sum(out, |range, out| {
            for (block, out) in blocks(range).zip(out.chunks_mut(BLOCK)) {
                out.iter_mut().zip(&vector[block.clone()]).for_each(|(out, entry)| *out = initial * entry);
                let terms = weighted_pairs.clone().map(|(pair, [along_step, along_change])| {
                    (
                        factor * along_step,
                        &pair.step[block.clone()],
                        initial * along_change,
                        &pair.change[block.clone()],
                    )
                });
                let Some(diagonal) = &self.diagonal else {
                    terms.for_each(|(a, step, b, change)| add_two(a, step, b, change, out));
                    continue;
                };
                terms.clone().for_each(|(_, _, b, change)| matrix::axpy(b, change, out));
                out.iter_mut().zip(&diagonal[block.clone()]).for_each(|(out, weight)| *out *= weight);
                terms.for_each(|(a, step, _, _)| matrix::axpy(a, step, out));
            }
            0.0
        });
    }
}
