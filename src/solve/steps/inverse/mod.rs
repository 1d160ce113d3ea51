//! The approximation H to the inverse Hessian.
//!
//! Both storages hold the same matrix: BFGS updates applied to γM, for a diagonal M. Unless the textbook start is
//! asked for, γ follows the latest pair, so the directions that no pair has explored keep a sensible scale.

mod dense;
mod limited;
mod pair;

use crate::error::{Error, Result};
use crate::linalg::vector;
use crate::solve::problem::{Controls, Storage};
use dense::Dense;
use limited::Limited;
use pair::Pair;

/// Beyond this, a step with dense storage takes longer than most objectives.
const LARGEST_DENSE_BY_DEFAULT: usize = 1000;

#[derive(Clone)]
enum Store {
    Dense(Dense),
    Limited(Limited),
}

#[derive(Clone)]
pub struct Inverse {
    store: Store,
    /// Whether H is still the matrix it started as.
    fresh: bool,
    /// Whether the store knows its product with the current gradient.
    prepared: bool,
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
        return Ok(2.0 * (dimension as f64).powi(2));
    }
    if needs_dense {
        return Err(
            Error::new("this method sets H with `inverse`, which needs dense storage").hint("use --storage dense")
        );
    }
    Ok(2.0 * controls.pairs() as f64 * dimension as f64)
}

impl Inverse {
    pub fn new(controls: &Controls, dimension: usize, needs_dense: bool, diagonal: Option<Vec<f64>>) -> Inverse {
        let store = if is_dense(controls, dimension, needs_dense) {
            Store::Dense(Dense::new(dimension, !controls.textbook && !needs_dense, diagonal))
        } else {
            Store::Limited(Limited::new(dimension, controls.pairs(), !controls.textbook, diagonal))
        };
        Inverse { store, fresh: true, prepared: false }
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

    /// To be called when the gradient has changed.
    pub fn begin_step(&mut self) {
        self.prepared = false;
    }

    /// A BFGS update, skipped unless the pair has positive curvature. The pass that makes it also prepares
    /// [`Inverse::descent`] for `gradient`.
    pub fn update(&mut self, step: &[f64], change: &[f64], scale: f64, gradient: &[f64]) -> bool {
        let curvature = vector::dot(step, change);
        if !(curvature >= f64::MIN_POSITIVE && curvature.is_finite() && scale > 0.0 && scale.is_finite()) {
            return false;
        }
        let pair = Pair { step, change, curvature, scale };
        match &mut self.store {
            Store::Dense(dense) => dense.update(pair, gradient),
            Store::Limited(limited) => limited.update(pair, gradient),
        }
        (self.fresh, self.prepared) = (false, true);
        true
    }

    /// Sets a dense H, unless an entry is not finite.
    pub fn replace(&mut self, entries: &[f64]) -> bool {
        let (Store::Dense(dense), true) = (&mut self.store, entries.iter().all(|entry| entry.is_finite())) else {
            return false;
        };
        dense.replace(entries);
        (self.fresh, self.prepared) = (false, false);
        true
    }

    /// Gives a fresh dense H the scale of the first step, for methods that set H themselves.
    pub fn scale_to(&mut self, step: &[f64], change: &[f64]) {
        let factor = vector::dot(step, change) / vector::dot(change, change);
        if let Store::Dense(dense) = &mut self.store
            && factor > 0.0
            && factor.is_finite()
        {
            dense.multiply(factor);
            self.fresh = false;
        }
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
            Store::Limited(limited) => limited.times(factor, gradient, self.prepared, out),
        }
        self.prepared = true;
    }

    /// `out = −H @ gradient`
    pub fn descent(&mut self, gradient: &[f64], out: &mut [f64]) {
        self.times_gradient(-1.0, gradient, out);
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
