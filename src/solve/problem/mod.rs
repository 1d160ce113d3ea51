//! The objective as the algorithms see it: bounded, counted and limited, with its curvature. Nothing here knows
//! where a run began or has been.

mod augmented;
mod budget;
mod controls;
mod counted;
mod curvature;
mod interrupt;
mod kkt;
mod layout;
mod matrices;
mod merit;
mod point;
mod program;
mod scaling;
#[cfg(test)]
mod tests;
mod weights;

pub(crate) use augmented::{Augmented, Penalty};
pub(crate) use budget::{Counts, Halt, Halting};
pub(crate) use controls::{Controls, Stopping};
pub use controls::{LineSearch, Storage};
pub(crate) use counted::{Problem, ROUNDING_MARGIN, ensure_least_squares};
pub(crate) use curvature::{Curvature, FINEST_SHIFT, FLAT_WITHIN};
pub use interrupt::Interrupt;
pub(crate) use kkt::Inertia;
pub(crate) use matrices::{Derivatives, Matrices};
pub(crate) use merit::Merit;
pub(crate) use point::{MINUS_INFINITY, Point};
pub(crate) use program::{Candidate, FEASIBLE, Program};
pub(crate) use scaling::{Scaling, Units};
