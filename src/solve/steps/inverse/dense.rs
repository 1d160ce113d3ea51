//! H as a matrix. Updates are held back as rank-two corrections and written in batches, so most steps only read
//! the matrix, once.

use smallvec::SmallVec;

use super::pair::Pair;
use super::replacement::{Replacement, quadratic_form};
use crate::linalg::vector;
use crate::simd::matrix::{self, add_four, dot};
use crate::simd::streams::{MOST_STREAMS, times_two};
use crate::system::parallel;

/// Matrix entries that pay for handing work to another thread.
const ENTRIES_PER_CHUNK: usize = 1 << 16;
/// Beyond this, applying the held corrections costs as much as writing them saves.
const LARGEST_BATCH: usize = 12;

/// The matrix `entries + Σ (step·otherᵀ + other·stepᵀ)`.
#[derive(Clone)]
struct Layer {
    side: usize,
    entries: Vec<f64>,
    /// Each held step, followed by its other vector.
    held: Vec<f64>,
    /// Each row of the matrix times the two vectors of the last pass.
    products: Vec<[f64; 2]>,
}

/// Adds a row of the held corrections.
fn correct_row(held: &[f64], at: usize, row: &mut [f64]) {
    let side = row.len();
    for two in held.chunks(4 * side) {
        let vector = |k: usize| &two[k * side % two.len()..][..side];
        let weight = |k: usize| if k * side < two.len() { vector(k ^ 1)[at] } else { 0.0 };
        add_four([0, 1, 2, 3].map(weight), [0, 1, 2, 3].map(vector), row);
    }
}

impl Layer {
    fn new(side: usize) -> Layer {
        Layer { side, entries: vector::zeros(side * side), held: Vec::new(), products: vec![[0.0; 2]; side] }
    }

    /// Multiplies the matrix by two vectors, first writing the corrections if a batch is full.
    fn pass(&mut self, vectors: [&[f64]; 2]) {
        let (side, held) = (self.side, &self.held);
        let writes = held.len() >= 2 * side * (side / 64).clamp(1, LARGEST_BATCH);
        let rows_per_chunk = ENTRIES_PER_CHUNK.div_ceil(side).next_multiple_of(4);
        let visit = |(chunk, (entries, products)): (usize, (&mut [f64], &mut [[f64; 2]]))| {
            // Rows far apart, since memory delivers several long streams faster than one.
            let gap = products.len().div_ceil(MOST_STREAMS);
            for first in 0..gap {
                let rows = (first..products.len()).step_by(gap);
                for row in rows.clone().filter(|_| writes) {
                    correct_row(held, chunk * rows_per_chunk + row, &mut entries[row * side..][..side]);
                }
                let streams: SmallVec<[_; MOST_STREAMS]> =
                    rows.clone().map(|row| &entries[row * side..][..side]).collect();
                rows.zip(times_two(&streams, vectors)).for_each(|(row, found)| products[row] = found);
            }
        };
        let chunks = self.entries.chunks_mut(rows_per_chunk * side).zip(self.products.chunks_mut(rows_per_chunk));
        parallel::for_each(chunks.enumerate(), visit);
        if writes {
            self.held.clear();
        }
        for correction in self.held.chunks(2 * side) {
            add_correction(correction, vectors, &mut self.products);
        }
    }

    /// The entries, with every held correction written.
    fn written(&mut self) -> &mut [f64] {
        for (at, row) in self.entries.chunks_mut(self.side).enumerate() {
            correct_row(&self.held, at, row);
        }
        self.held.clear();
        &mut self.entries
    }

    fn update(&mut self, pair: Pair, scale: f64, gradient: &[f64]) {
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

/// H is `gamma·initial + learnt`. The first layer is what the updates have left of M; the second, if γ can change,
/// is what they have added.
#[derive(Clone)]
pub struct Dense {
    initial: Layer,
    learnt: Option<Layer>,
    gamma: f64,
    diagonal: Option<Vec<f64>>,
}

impl Dense {
    pub fn new(dimension: usize, rescales: bool, diagonal: Option<Vec<f64>>) -> Dense {
        let mut dense = Dense {
            initial: Layer::new(dimension),
            learnt: rescales.then(|| Layer::new(dimension)),
            gamma: 1.0,
            diagonal,
        };
        dense.set_diagonal();
        dense
    }

    fn layers(&mut self) -> impl Iterator<Item = (f64, &mut Layer)> {
        std::iter::once((self.gamma, &mut self.initial)).chain(self.learnt.iter_mut().map(|layer| (1.0, layer)))
    }

    fn set_diagonal(&mut self) {
        let side = self.initial.side;
        for at in 0..side {
            self.initial.entries[at * side + at] = self.diagonal.as_ref().map_or(1.0, |diagonal| diagonal[at]);
        }
    }

    pub fn reset(&mut self) {
        self.gamma = 1.0;
        for (_, layer) in self.layers() {
            layer.entries.fill(0.0);
            layer.held.clear();
        }
        self.set_diagonal();
    }

    pub fn update(&mut self, pair: Pair, gradient: &[f64]) {
        let Some(learnt) = &mut self.learnt else { return self.initial.update(pair, pair.scale, gradient) };
        learnt.update(pair, pair.scale, gradient);
        self.initial.update(pair, 0.0, gradient);
        self.rescale(pair);
    }

    fn rescale(&mut self, pair: Pair) {
        let weighted = match &self.diagonal {
            Some(diagonal) => vector::sum(diagonal.len(), |at| diagonal[at] * pair.change[at] * pair.change[at]),
            None => vector::dot(pair.change, pair.change),
        };
        self.gamma = pair.gamma(weighted).unwrap_or(self.gamma);
    }

    pub fn rescales(&self) -> bool {
        self.learnt.is_some()
    }

    /// What is left of the initial matrix goes the way of the formula's nearest member of Broyden's family, and the rest
    /// of the new matrix counts as learnt. False if the formula keeps a multiple of H, and yet ends the rescaling.
    pub fn replace(&mut self, new: Replacement, gradient: &[f64]) -> bool {
        let pair = new.pair().filter(|_| self.rescales());
        let is_multiple = new.factor > 0.0 && (new.factor * self.gamma).is_normal();
        let follows = is_multiple && pair.is_none_or(|pair| self.project_initial(new, pair, gradient));
        let layer = self.learnt.as_mut().unwrap_or(&mut self.initial);
        layer.entries.copy_from_slice(new.entries);
        layer.held.clear();
        let Some(learnt) = &mut self.learnt else { return true };
        let initial = self.initial.written();
        if !follows {
            initial.fill(0.0);
            return !is_multiple;
        }
        self.gamma *= new.factor;
        // Outside that family the initial part may exceed the whole, and a smaller γ would then turn the direction uphill.
        let [part, whole] = [&*initial, new.entries].map(|entries| quadratic_form(entries, gradient));
        if whole > 0.0 && self.gamma * part > whole {
            let shrinkage = whole / (self.gamma * part);
            initial.iter_mut().for_each(|entry| *entry *= shrinkage);
        }
        matrix::axpy(-self.gamma, initial, &mut learnt.entries);
        pair.into_iter().for_each(|pair| self.rescale(pair));
        true
    }

    fn project_initial(&mut self, new: Replacement, pair: Pair, gradient: &[f64]) -> bool {
        let [old_change, old_gradient] = [pair.change, gradient].map(|vector| {
            let mut product = vec![0.0; vector.len()];
            self.times(new.factor, vector, false, &mut product);
            product
        });
        let Some(step) = &new.projected_out(pair, &old_change, [gradient, &old_gradient]) else { return false };
        self.initial.update(Pair { step, curvature: dot(step, pair.change), ..pair }, 0.0, gradient);
        true
    }

    /// For a matrix that has learnt nothing yet.
    pub fn multiply(&mut self, factor: f64) {
        match self.learnt {
            Some(_) => self.gamma *= factor,
            None => self.initial.entries.iter_mut().for_each(|entry| *entry *= factor),
        }
    }

    pub fn times(&mut self, factor: f64, vector: &[f64], prepared: bool, out: &mut [f64]) {
        out.fill(0.0);
        for (weight, layer) in self.layers() {
            if !prepared {
                layer.pass([vector, vector]);
            }
            out.iter_mut().zip(&layer.products).for_each(|(out, [_, product])| *out += factor * weight * product);
        }
    }

    pub fn write_matrix(&mut self, out: &mut [f64]) {
        out.fill(0.0);
        for (weight, layer) in self.layers() {
            matrix::axpy(weight, layer.written(), out);
        }
    }
}
