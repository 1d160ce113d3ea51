//! The trait that a problem with constraints implements.

use std::sync::Arc;

use super::bounds::Bounds;
use super::interface::Objective;
use super::structure::Sparsity;
use crate::error::Result;
use crate::linalg::sparse::{IndexLists, LARGEST_DENSE, Pattern};

/// Which derivatives can be non-zero, and which are the same at every point.
pub(crate) struct Structure {
    /// The variables of each constraint.
    pub jacobian: IndexLists,
    /// Of the Lagrangian, whatever the multipliers.
    pub hessian: Pattern,
    /// Whether each variable has any second derivative.
    pub is_nonlinear: Vec<bool>,
    pub has_constant_jacobian: bool,
    pub has_constant_hessian: bool,
}

/// An objective, and functions that must each stay between two limits. NaN and `Err` mean what they do for an
/// [`Objective`].
pub(crate) trait Constrained {
    fn limits(&self) -> Arc<Bounds>;

    fn objective(&mut self) -> &mut dyn Objective;

    fn values(&mut self, x: &[f64], out: &mut [f64]) -> Result<()>;

    fn jacobian_vector(&mut self, x: &[f64], direction: &[f64], out: &mut [f64]) -> Result<()>;

    /// The sum of the constraints' functions, each times its multiplier, and of the objective if that is wanted.
    fn lagrangian(&mut self, with_objective: bool, multipliers: &[f64]) -> &mut dyn Objective;

    /// A bound on the error of each value, in which the last digits of the variables count.
    fn rounding(&mut self, x: &[f64], out: &mut [f64]) -> Result<()>;

    /// `None` if the matrices are too large to form.
    fn structure(&mut self, dimension: usize) -> Result<Option<Structure>>;

    /// The entries of the structure's Jacobian, if there is a quicker way to them than products.
    fn jacobian(&mut self, _x: &[f64]) -> Option<Vec<f64>> {
        None
    }

    /// Likewise for the Hessian of [`Constrained::lagrangian`].
    fn hessian(&mut self, _x: &[f64], _with_objective: bool, _multipliers: &[f64]) -> Option<Vec<f64>> {
        None
    }
}

/// An objective as a problem whose list of constraints is empty. Its Lagrangian always holds the objective.
pub(crate) struct Unconstrained<'a>(pub &'a mut dyn Objective);

impl Constrained for Unconstrained<'_> {
    fn limits(&self) -> Arc<Bounds> {
        Arc::default()
    }

    fn objective(&mut self) -> &mut dyn Objective {
        self.0
    }

    fn values(&mut self, _: &[f64], _: &mut [f64]) -> Result<()> {
        Ok(())
    }

    fn jacobian_vector(&mut self, _: &[f64], _: &[f64], _: &mut [f64]) -> Result<()> {
        Ok(())
    }

    fn lagrangian(&mut self, _: bool, _: &[f64]) -> &mut dyn Objective {
        self.0
    }

    fn rounding(&mut self, _: &[f64], _: &mut [f64]) -> Result<()> {
        Ok(())
    }

    fn structure(&mut self, dimension: usize) -> Result<Option<Structure>> {
        let hessian = match self.0.sparsity(dimension)? {
            Sparsity::Sparse { pattern, low_rank: 0 } => pattern,
            _ if dimension <= LARGEST_DENSE => Pattern::dense(dimension),
            _ => return Ok(None),
        };
        Ok(Some(Structure {
            jacobian: IndexLists::from_pairs(0, |_| {}),
            hessian,
            is_nonlinear: vec![true; dimension],
            has_constant_jacobian: true,
            has_constant_hessian: false,
        }))
    }
}
