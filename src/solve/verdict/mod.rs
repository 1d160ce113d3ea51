//! Is this point a local minimum? The answer is a function of the problem and the point: it knows nothing of the
//! start, the path or the effort, and does not depend on the units of the objective or of any variable.
//!
//! 1. **Stationary.** The Newton step is negligible, or promises no more than the rounding bound.
//! 2. **Meaningful.** That bound is small beside the changes being judged.
//! 3. **Curvature.** The Hessian is positive definite, and changes little over the step and over what rounding leaves
//!    open, which proves a minimum there (Kantorovich). Where it does not, the objective itself is probed.
//! 4. **A flat direction needs a reason:** the objective is at its floor, is level with nothing lost to floating point,
//!    or rises on both sides.
//! 5. **At a kink** the pieces that meet there are examined, or the point is refused.

pub(crate) mod constrained;
mod doubt;
mod finding;
mod flat;
mod inquiry;
mod level_set;
mod local;
mod one_sided;
mod pieces;
mod probe;
mod rules;
mod symmetry;
#[cfg(test)]
mod tests;
mod valley;

pub(crate) use finding::{Evidence, Finding, Minimum, Obstacle};
pub(crate) use inquiry::WIDEST_FOLLOWED;
pub(crate) use level_set::find_limit;
pub(crate) use local::NEGLIGIBLE;
pub(crate) use one_sided::find_straight_limit;
pub(crate) use rules::{examine, find_saddle};
