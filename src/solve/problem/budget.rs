//! What a run has spent, and why it may have to stop.

use std::time::{Duration, Instant};

use super::controls::Controls;
use crate::error::Error;

/// A product with the Hessian takes about as long as this many values.
pub(super) const VALUES_PER_PRODUCT: f64 = 3.0;

#[derive(Clone, Copy, Debug, Default)]
pub struct Counts {
    pub iterations: usize,
    /// Values, whether or not a gradient came with them.
    pub function: usize,
    pub gradient: usize,
    pub hessian_vector: usize,
    pub jacobian: usize,
    pub skipped_updates: usize,
    pub restarts: usize,
}

impl Counts {
    /// The values that would have taken as long.
    pub fn passes(&self) -> f64 {
        self.function as f64 + VALUES_PER_PRODUCT * self.hessian_vector as f64
    }

    /// Counts one value, if the limit allows it.
    pub(super) fn spend_evaluation(&mut self, controls: &Controls) -> Halting<()> {
        if controls.max_evaluations.is_some_and(|limit| self.function >= limit) {
            return Err(Halt::Evaluations);
        }
        self.function += 1;
        Ok(())
    }

    pub(super) fn allow_iteration(&self, controls: &Controls, dimension: usize) -> Halting<()> {
        if self.iterations >= controls.iteration_limit(dimension) { Err(Halt::Iterations) } else { Ok(()) }
    }
}

impl Controls {
    /// The same, with the limits lowered by what earlier stages of a run have spent.
    pub fn after(&self, spent: Counts, elapsed: Duration) -> Controls {
        Controls {
            max_iterations: self.max_iterations.map(|limit| limit.saturating_sub(spent.iterations)),
            max_evaluations: self.max_evaluations.map(|limit| limit.saturating_sub(spent.function)),
            max_time: self.max_time.map(|limit| limit.saturating_sub(elapsed)),
            ..self.clone()
        }
    }

    pub(super) fn check_clock(&self, started: Instant) -> Halting<()> {
        if self.is_interrupted() {
            return Err(Halt::Interrupted);
        }
        if self.max_time.is_some_and(|limit| started.elapsed() >= limit) { Err(Halt::Time) } else { Ok(()) }
    }
}

impl std::ops::AddAssign for Counts {
    fn add_assign(&mut self, more: Counts) {
        self.iterations += more.iterations;
        self.function += more.function;
        self.gradient += more.gradient;
        self.hessian_vector += more.hessian_vector;
        self.jacobian += more.jacobian;
        self.skipped_updates += more.skipped_updates;
        self.restarts += more.restarts;
    }
}

/// Why a run must stop whatever its state.
#[derive(Clone, Debug)]
pub enum Halt {
    Iterations,
    Evaluations,
    Time,
    Interrupted,
    /// The objective could not be evaluated.
    Failed(Error),
}

impl From<Error> for Halt {
    fn from(error: Error) -> Halt {
        Halt::Failed(error)
    }
}

pub type Halting<T> = Result<T, Halt>;
