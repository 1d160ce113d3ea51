//! H as a matrix. An update is held back as a rank-two correction and written during the next update's pass, so a
//! step reads and writes the matrix once.

use rayon::prelude::*;

use super::Pair;
use crate::simd::{dispatch, matrix};
use crate::solve::vector;

/// Matrix entries that pay for handing work to another thread.
const ENTRIES_PER_CHUNK: usize = 1 << 15;

/// The matrix `entries + step·otherᵀ + other·stepᵀ`.
#[derive(Clone)]
struct Layer {
    entries: Vec<f64>,
    step: Vec<f64>,
    other: Vec<f64>,
    /// Each row of `entries` times the two vectors of the last pass.
    products: Vec<[f64; 2]>,
}

dispatch! {
    fn correct_row(row: &mut [f64], step_here: f64, other_here: f64, step: &[f64], other: &[f64]) {
        for ((entry, step), other) in row.iter_mut().zip(step).zip(other) {
            *entry += step_here * other + other_here * step;
        }
    }
}

impl Layer {
    fn new(dimension: usize) -> Layer {
        let zeros = |len| vec![0.0; len];
        Layer {
            entries: zeros(dimension * dimension),
            step: zeros(dimension),
            other: zeros(dimension),
            products: vec![[0.0; 2]; dimension],
        }
    }

    fn clear(&mut self) {
        self.entries.fill(0.0);
        self.step.fill(0.0);
        self.other.fill(0.0);
    }

    /// Writes the correction into the entries, and multiplies the result by two vectors.
    fn pass(&mut self, vectors: [&[f64]; 2]) {
        let (side, step, other) = (self.step.len(), &self.step, &self.other);
        let visit = |(at, (row, products)): (usize, (&mut [f64], &mut [f64; 2]))| {
            correct_row(row, step[at], other[at], step, other);
            *products = vectors.map(|vector| matrix::dot(row, vector));
        };
        if self.entries.len() < 2 * ENTRIES_PER_CHUNK {
            self.entries.chunks_mut(side).zip(&mut self.products).enumerate().for_each(visit);
        } else {
            let rows = self.entries.par_chunks_mut(side).zip(&mut self.products).enumerate();
            rows.with_min_len(ENTRIES_PER_CHUNK.div_ceil(side)).for_each(visit);
        }
        self.other.fill(0.0);
    }

    fn update(&mut self, pair: Pair, scale: f64, gradient: &[f64]) {
        self.pass([pair.change, gradient]);
        let weighted: f64 = self.products.iter().zip(pair.change).map(|([product, _], change)| product * change).sum();
        let along_step = 0.5 * (scale + weighted / pair.curvature);
        self.step.copy_from_slice(pair.step);
        for ((other, step), [product, _]) in self.other.iter_mut().zip(pair.step).zip(&self.products) {
            *other = (along_step * step - product) / pair.curvature;
        }
    }

    /// Adds `factor` times the product with the second vector of the last pass.
    fn add_product(&self, factor: f64, vector: &[f64], out: &mut [f64]) {
        let (with_step, with_other) = (matrix::dot(&self.step, vector), matrix::dot(&self.other, vector));
        for (at, out) in out.iter_mut().enumerate() {
            *out += factor * (self.products[at][1] + self.step[at] * with_other + self.other[at] * with_step);
        }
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
        dense.reset();
        dense
    }

    fn layers(&mut self) -> impl Iterator<Item = (f64, &mut Layer)> {
        std::iter::once((self.gamma, &mut self.initial)).chain(self.learnt.iter_mut().map(|layer| (1.0, layer)))
    }

    pub fn reset(&mut self) {
        self.gamma = 1.0;
        self.layers().for_each(|(_, layer)| layer.clear());
        let side = self.initial.step.len();
        for at in 0..side {
            self.initial.entries[at * side + at] = self.diagonal.as_ref().map_or(1.0, |diagonal| diagonal[at]);
        }
    }

    pub fn update(&mut self, pair: Pair, gradient: &[f64]) {
        let Some(learnt) = &mut self.learnt else { return self.initial.update(pair, pair.scale, gradient) };
        learnt.update(pair, pair.scale, gradient);
        self.initial.update(pair, 0.0, gradient);
        let weighted = match &self.diagonal {
            Some(diagonal) => vector::sum(diagonal.len(), |at| diagonal[at] * pair.change[at] * pair.change[at]),
            None => vector::dot(pair.change, pair.change),
        };
        self.gamma = pair.gamma(weighted).unwrap_or(self.gamma);
    }

    pub fn replace(&mut self, entries: &[f64]) {
        self.initial.entries.copy_from_slice(entries);
        self.initial.other.fill(0.0);
    }

    pub fn multiply(&mut self, factor: f64) {
        self.initial.entries.iter_mut().for_each(|entry| *entry *= factor);
    }

    pub fn times(&mut self, factor: f64, vector: &[f64], prepared: bool, out: &mut [f64]) {
        out.fill(0.0);
        for (weight, layer) in self.layers() {
            if !prepared {
                layer.pass([vector, vector]);
            }
            layer.add_product(factor * weight, vector, out);
        }
    }

    pub fn write_matrix(&mut self, out: &mut [f64]) {
        out.fill(0.0);
        for (weight, layer) in self.layers() {
            matrix::axpy(weight, &layer.entries, out);
            for (at, row) in out.chunks_mut(layer.step.len()).enumerate() {
                correct_row(row, weight * layer.step[at], weight * layer.other[at], &layer.step, &layer.other);
            }
        }
    }
}
