//! A matrix under BFGS updates. They are held back as rank-two corrections and written in batches, so most steps only read
//! the matrix, once. Until the first batch it is diagonal, and takes no room.

use smallvec::SmallVec;

use super::pair::Pair;
use crate::linalg::vector;
use crate::simd::matrix::{add_four_to_each, dot};
use crate::simd::streams::{MOST_STREAMS, times_two};
use crate::system::parallel;

/// Matrix entries that pay for handing work to another thread.
const ENTRIES_PER_CHUNK: usize = 1 << 16;
/// Beyond this, applying the held corrections costs as much as writing them saves.
const LARGEST_BATCH: usize = 12;

/// The matrix `entries + Σ (step·otherᵀ + other·stepᵀ)`.
#[derive(Clone)]
pub struct Layer {
    diagonal: Vec<f64>,
    /// Empty while the matrix is that diagonal.
    entries: Vec<f64>,
    /// Each held step, followed by its other vector.
    held: Vec<f64>,
    /// Each row of the matrix times the two vectors of the last pass.
    pub products: Vec<[f64; 2]>,
}

/// Adds the held corrections to some rows, which have these numbers.
fn correct_rows(held: &[f64], numbers: impl Iterator<Item = usize> + Clone, rows: &mut [&mut [f64]]) {
    let side = rows[0].len();
    for two in held.chunks(4 * side) {
        let vector = |k: usize| &two[k * side % two.len()..][..side];
        let weights = |at: usize| [0, 1, 2, 3].map(|k| if k * side < two.len() { vector(k ^ 1)[at] } else { 0.0 });
        let weights: SmallVec<[_; MOST_STREAMS]> = numbers.clone().map(weights).collect();
        add_four_to_each(&weights, [0, 1, 2, 3].map(vector), rows);
    }
}

impl Layer {
    pub fn new(diagonal: Vec<f64>) -> Layer {
        Layer { entries: Vec::new(), held: Vec::new(), products: vec![[0.0; 2]; diagonal.len()], diagonal }
    }

    /// Back to the diagonal that it began as.
    pub fn reset(&mut self) {
        self.entries.clear();
        self.held.clear();
    }

    fn fill_in(&mut self) {
        let side = self.diagonal.len();
        if self.entries.is_empty() {
            self.entries = vector::zeros(side * side);
            self.entries.iter_mut().step_by(side + 1).zip(&self.diagonal).for_each(|(entry, &value)| *entry = value);
        }
    }

    /// Multiplies the matrix by two vectors, first writing the corrections if a batch is full.
    pub fn pass(&mut self, vectors: [&[f64]; 2]) {
        let side = self.diagonal.len();
        let writes = self.held.len() >= 2 * side * (side / 64).clamp(1, LARGEST_BATCH);
        if writes || !self.entries.is_empty() {
            self.pass_over_entries(vectors, writes);
        } else {
            for (at, (products, entry)) in self.products.iter_mut().zip(&self.diagonal).enumerate() {
                *products = vectors.map(|vector| entry * vector[at]);
            }
        }
        for correction in self.held.chunks(2 * side) {
            add_correction(correction, vectors, &mut self.products);
        }
    }

    fn pass_over_entries(&mut self, vectors: [&[f64]; 2], writes: bool) {
        self.fill_in();
        let (side, held) = (self.diagonal.len(), &self.held);
        let rows_per_chunk = ENTRIES_PER_CHUNK.div_ceil(side).next_multiple_of(4);
        let visit = |(chunk, (entries, products)): (usize, (&mut [f64], &mut [[f64; 2]]))| {
            // Rows far apart, since memory delivers several long streams faster than one.
            let gap = products.len().div_ceil(MOST_STREAMS);
            for first in 0..gap {
                let places = (first..products.len()).step_by(gap);
                let mut rows: SmallVec<[_; MOST_STREAMS]> =
                    entries[first * side..].chunks_mut(gap * side).map(|rest| &mut rest[..side]).collect();
                if writes {
                    correct_rows(held, places.clone().map(|place| chunk * rows_per_chunk + place), &mut rows);
                }
                let streams: SmallVec<[_; MOST_STREAMS]> = rows.iter().map(|row| &**row).collect();
                places.zip(times_two(&streams, vectors)).for_each(|(place, found)| products[place] = found);
            }
        };
        let chunks = self.entries.chunks_mut(rows_per_chunk * side).zip(self.products.chunks_mut(rows_per_chunk));
        parallel::for_each(chunks.enumerate(), visit);
        if writes {
            self.held.clear();
        }
    }

    /// The entries, with every held correction written.
    pub fn written(&mut self) -> &mut [f64] {
        self.fill_in();
        for (at, row) in self.entries.chunks_mut(self.diagonal.len()).enumerate() {
            correct_rows(&self.held, std::iter::once(at), &mut [row]);
        }
        self.held.clear();
        &mut self.entries
    }

    pub fn set(&mut self, entries: &[f64]) {
        self.reset();
        self.entries.extend_from_slice(entries);
    }

    pub fn update(&mut self, pair: Pair, scale: f64, gradient: &[f64]) {
        self.pass([pair.change, gradient]);
        let weighted: f64 = self.products.iter().zip(pair.change).map(|([product, _], change)| product * change).sum();
        let along_step = 0.5 * (scale + weighted / pair.curvature);
        let other = pair
            .step
            .iter()
            .zip(&self.products)
            .map(|(step, [product, _])| (along_step * step - product) / pair.curvature);
        let first = self.held.len();
        self.held.extend(pair.step.iter().copied().chain(other));
        add_correction(&self.held[first..], [pair.change, gradient], &mut self.products);
    }
}

/// Adds one correction times each of two vectors.
fn add_correction(correction: &[f64], vectors: [&[f64]; 2], products: &mut [[f64; 2]]) {
    let (step, other) = correction.split_at(products.len());
    let [with_step, with_other] = [step, other].map(|factor| vectors.map(|vector| dot(factor, vector)));
    for ((products, step), other) in products.iter_mut().zip(step).zip(other) {
        products[0] += step * with_other[0] + other * with_step[0];
        products[1] += step * with_other[1] + other * with_step[1];
    }
}
