//! The approximation H to the inverse Hessian.
//!
//! Both storages hold the same matrix: BFGS updates applied to γM, for a diagonal M. By default γ follows the latest
//! pair, so the directions that no pair has explored keep a sensible scale.

mod dense;
mod layer;
mod limited;
mod pair;
mod pool;
mod products;
mod replacement;

use std::convert::Infallible;

use crate::error::{Error, Result};
use crate::linalg::conjugate::ConjugateGradients;
use crate::linalg::{lu, vector};
use crate::solve::problem::{Controls, Storage};
use dense::Dense;
use limited::Limited;
use pair::Pair;
use pool::Pool;
pub use pool::Shared;
pub use replacement::Replacement;

/// Beyond this, a step with dense storage takes longer than most objectives.
pub const LARGEST_DENSE_BY_DEFAULT: usize = 1000;
/// Conjugate gradients would end after a product for each distinct eigenvalue, and rounding delays them by this factor at most.
const DELAY_BY_ROUNDING: usize = 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    Dense,
    Limited { pairs: usize },
}

impl Form {
    pub fn asked_for(controls: &Controls, dimension: usize, needs_dense: bool) -> Form {
        if is_dense(controls, dimension, needs_dense) { Form::Dense } else { Form::Limited { pairs: controls.pairs() } }
    }
}

#[derive(Clone)]
enum Store {
    Dense(Dense),
    Limited(Limited),
}

#[derive(Clone)]
pub struct Inverse {
    store: Store,
    /// Where to make vectors that may become a pair.
    pub pool: Pool,
    /// Whether H is still the matrix it started as.
    fresh: bool,
    /// Whether the store knows its product with the current gradient.
    prepared: bool,
    /// Whether a formula has ever ended the running rescaling.
    pub has_lost_scale: bool,
}

pub fn is_dense(controls: &Controls, dimension: usize, needs_dense: bool) -> bool {
    match controls.storage {
        Storage::Auto => needs_dense || (controls.memory.is_none() && dimension <= LARGEST_DENSE_BY_DEFAULT),
        storage => storage == Storage::Dense,
    }
}

/// The numbers that H will take.
pub fn size(controls: &Controls, dimension: usize, needs_dense: bool) -> Result<f64> {
    if is_dense(controls, dimension, needs_dense) {
        controls
            .limits
            .allow_dense(dimension)
            .map_err(|error| error.hint("use --storage limited, or lift the limit with --no-limits"))?;
        // A formula's matrix is held beside the two layers, a copy of H and its factors.
        return Ok(if needs_dense { 5.0 } else { 2.0 } * (dimension as f64).powi(2));
    }
    if needs_dense {
        return Err(Error::new("this method sets H with `inverse` or `hessian`, which needs dense storage")
            .hint("use --storage dense"));
    }
    Ok(2.0 * controls.pairs() as f64 * dimension as f64)
}

impl Inverse {
    pub fn new(controls: &Controls, dimension: usize, form: Form, diagonal: Option<Vec<f64>>) -> Inverse {
        let rescales = !controls.textbook && !controls.scales_once;
        let store = match form {
            Form::Dense => Store::Dense(Dense::new(dimension, rescales, diagonal)),
            Form::Limited { pairs } => Store::Limited(Limited::new(dimension, pairs, rescales, diagonal)),
        };
        Inverse { store, pool: Pool::new(dimension), fresh: true, prepared: false, has_lost_scale: false }
    }

    pub fn is_fresh(&self) -> bool {
        self.fresh
    }

    pub fn is_dense(&self) -> bool {
        matches!(self.store, Store::Dense(_))
    }

    pub fn reset(&mut self) {
        (self.fresh, self.prepared) = (true, false);
        match &mut self.store {
            Store::Dense(dense) => dense.reset(),
            Store::Limited(limited) => limited.reset(),
        }
    }

    /// For when H will not be read before its next update. The vectors of the pair that this would drop are then spare.
    pub fn make_room_for_a_pair(&mut self) {
        if let Store::Limited(limited) = &mut self.store {
            limited.make_room_for_a_pair();
            self.prepared = false;
        }
    }

    /// To be called when the gradient has changed.
    pub fn begin_step(&mut self) {
        self.prepared = false;
    }

    /// Turns the point and gradient before a step into s and y, if the update can take its products while they are in cache.
    /// The next use of H must then be that update, with the new gradient.
    pub fn subtract_for_update(&mut self, after: [&[f64]; 2], before: [&mut [f64]; 2]) -> bool {
        // A fresh H is first used to find its scale.
        let (Store::Limited(limited), false) = (&mut self.store, self.fresh) else { return false };
        limited.subtract_for_update(after, before);
        true
    }

    /// A BFGS update, skipped unless the pair has positive curvature. The pass that makes it also prepares
    /// [`Inverse::descent`] for `gradient`.
    pub fn update(&mut self, step: &[f64], change: &[f64], scale: f64, gradient: &[f64]) -> bool {
        match &mut self.store {
            Store::Dense(dense) => {
                let Some(pair) = Pair::new(step, change, scale) else { return false };
                dense.update(pair, gradient);
                self.prepared = true;
            }
            Store::Limited(limited) => self.prepared = limited.update([step, change], scale, gradient, &mut self.pool),
        }
        self.fresh &= !self.prepared;
        self.prepared
    }

    /// Whether H is dense, and γ follows the latest pair.
    pub fn rescales_matrices(&self) -> bool {
        matches!(&self.store, Store::Dense(dense) if dense.rescales())
    }

    /// Sets a dense H, unless an entry is not finite.
    pub fn replace(&mut self, new: Replacement, gradient: &[f64]) -> bool {
        let (Store::Dense(dense), true) = (&mut self.store, new.entries.iter().all(|entry| entry.is_finite())) else {
            return false;
        };
        self.has_lost_scale |= !dense.replace(new, gradient);
        (self.fresh, self.prepared) = (false, false);
        true
    }

    /// Gives a fresh H the scale of a step, if that has positive curvature, and returns the factor.
    pub fn scale_to(&mut self, step: &[f64], change: &[f64], scratch: &mut [f64]) -> Option<f64> {
        let pair = Pair::new(step, change, 1.0)?;
        self.times(1.0, change, scratch);
        let factor = pair.gamma(vector::dot(change, scratch))?;
        match &mut self.store {
            Store::Dense(dense) => dense.multiply(factor),
            Store::Limited(limited) => limited.multiply(factor),
        }
        self.fresh = false;
        Some(factor)
    }

    /// `out = B @ vector`, where B is the inverse of H; or B itself, row by row, if there is no vector. With dense storage
    /// it takes a factorisation.
    pub fn solve(&mut self, vector: Option<&[f64]>, out: &mut [f64]) {
        if let (Store::Limited(limited), Some(vector)) = (&self.store, vector) {
            let most_products = DELAY_BY_ROUNDING * limited.most_eigenvalues();
            let solver = ConjugateGradients::new(f64::EPSILON, most_products);
            let times = |vector: &[f64], out: &mut [f64]| {
                self.times(1.0, vector, out);
                Ok::<(), Infallible>(())
            };
            let Ok((solution, _)) = solver.solve(vector, times, |vector, out| out.copy_from_slice(vector));
            return out.copy_from_slice(&solution);
        }
        let mut matrix = vec![0.0; vector.map_or(out.len(), |vector| vector.len().pow(2))];
        self.write_matrix(&mut matrix);
        lu::apply_inverse(&matrix, vector, out);
    }

    /// `out = factor·H @ vector`
    pub fn times(&mut self, factor: f64, vector: &[f64], out: &mut [f64]) {
        self.prepared = false;
        self.times_gradient(factor, vector, out);
        self.prepared = false;
    }

    /// [`Inverse::times`] for the current gradient, which saves a pass over H after an update.
    pub fn times_gradient(&mut self, factor: f64, gradient: &[f64], out: &mut [f64]) {
        match &mut self.store {
            Store::Dense(dense) => dense.times(factor, gradient, self.prepared, out),
            Store::Limited(limited) => _ = limited.times(factor, gradient, self.prepared, out),
        }
        self.prepared = true;
    }

    /// `out = −H @ gradient`. Returns the slope along that, if it comes at no cost.
    pub fn descent(&mut self, gradient: &[f64], out: &mut [f64]) -> Option<f64> {
        let Store::Limited(limited) = &mut self.store else {
            self.times_gradient(-1.0, gradient, out);
            return None;
        };
        Some(limited.times(-1.0, gradient, std::mem::replace(&mut self.prepared, true), out))
    }

    /// H itself, row by row.
    pub fn write_matrix(&mut self, out: &mut [f64]) {
        if let Store::Dense(dense) = &mut self.store {
            return dense.write_matrix(out);
        }
        let mut unit = vec![0.0; out.len().isqrt()];
        for (at, row) in out.chunks_mut(unit.len()).enumerate() {
            unit[at] = 1.0;
            self.times(1.0, &unit, row);
            unit[at] = 0.0;
        }
    }
}
