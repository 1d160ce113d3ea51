//! What a quasi-Newton method is told after each step, and what it does then.

use crate::error::Result;
use crate::objective::Objective;
use crate::solve::problem::Counts;
use crate::solve::steps::inverse::Inverse;

/// Under bounds, the gradients are projected and `y` leaves out variables that stayed on a bound.
#[derive(Clone, Copy)]
pub(crate) struct Step<'a> {
    pub x0: &'a [f64],
    pub x1: &'a [f64],
    pub f0: f64,
    pub f1: f64,
    pub g0: &'a [f64],
    pub g1: &'a [f64],
    pub s: &'a [f64],
    pub y: &'a [f64],
    /// The direction that was searched.
    pub d: &'a [f64],
    pub alpha: f64,
    /// Zero on the first step, and empty unless the rule looks back.
    pub s_prev: &'a [f64],
    pub y_prev: &'a [f64],
    /// A step before `f0` and `g0`, and on the first step the same as those. The vector is empty like the two above.
    pub f_prev: f64,
    pub g_prev: &'a [f64],
    /// Steps taken before this one.
    pub k: usize,
}

pub(crate) trait Rule {
    /// What a run's list of stages calls it.
    fn stage(&self, is_dense: bool) -> &'static str {
        if is_dense { "bfgs" } else { "lbfgs" }
    }

    fn needs_dense(&self) -> bool {
        false
    }

    /// Whether the rule reads anything of the step before.
    fn looks_back(&self) -> bool {
        false
    }

    /// Whether all it does is update H with s and y. Then `x0`, `g0`, `d`, and H as it was there may be gone, which saves five
    /// long vectors.
    fn is_plain_bfgs(&self) -> bool {
        false
    }

    /// Whether it ever changes H. If not, it has a direction of its own.
    fn changes_inverse(&self) -> bool {
        true
    }

    /// Revises H and writes the next direction, and returns the slope along that if it is known. Skipped updates and products
    /// with the Hessian go in `counts`.
    fn after_step(
        &mut self,
        step: &Step,
        inverse: &mut Inverse,
        objective: &mut dyn Objective,
        counts: &mut Counts,
        direction: &mut [f64],
    ) -> Result<Option<f64>>;
}

pub(crate) struct Bfgs;

impl Rule for Bfgs {
    fn is_plain_bfgs(&self) -> bool {
        true
    }

    fn after_step(
        &mut self,
        step: &Step,
        inverse: &mut Inverse,
        _: &mut dyn Objective,
        counts: &mut Counts,
        direction: &mut [f64],
    ) -> Result<Option<f64>> {
        counts.skipped_updates += usize::from(!inverse.update(step.s, step.y, 1.0, step.g1));
        Ok(inverse.descent(step.g1, direction))
    }
}
