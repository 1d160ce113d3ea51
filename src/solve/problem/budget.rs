//! What a run has spent, and why it may have to stop.

use crate::error::Error;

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
