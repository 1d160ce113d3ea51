//! H as a matrix.

use super::layer::Layer;
use super::pair::Pair;
use super::replacement::{Replacement, quadratic_form};
use crate::linalg::vector;
use crate::simd::matrix::{self, dot};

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
        Dense {
            initial: Layer::new(diagonal.clone().unwrap_or_else(|| vec![1.0; dimension])),
            learnt: rescales.then(|| Layer::new(vec![0.0; dimension])),
            gamma: 1.0,
            diagonal,
        }
    }

    fn layers(&mut self) -> impl Iterator<Item = (f64, &mut Layer)> {
        std::iter::once((self.gamma, &mut self.initial)).chain(self.learnt.iter_mut().map(|layer| (1.0, layer)))
    }

    pub fn reset(&mut self) {
        self.gamma = 1.0;
        self.layers().for_each(|(_, layer)| layer.reset());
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
        self.learnt.as_mut().unwrap_or(&mut self.initial).set(new.entries);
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
        matrix::axpy(-self.gamma, initial, learnt.written());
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
            None => self.initial.written().iter_mut().for_each(|entry| *entry *= factor),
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
