//! The objective as the algorithms see it: bounded, counted and limited, with its curvature. Nothing here knows
//! where a run began or has been.

mod budget;
mod controls;
mod counted;
mod curvature;
mod layout;
mod point;
mod weights;

pub(crate) use budget::{Counts, Halt, Halting};
pub(crate) use controls::{Controls, Stopping};
pub use controls::{LineSearch, Storage};
pub(crate) use counted::{Problem, ROUNDING_MARGIN, ensure_least_squares};
pub(crate) use curvature::{Curvature, FINEST_SHIFT, FLAT_WITHIN};
pub(crate) use point::{MINUS_INFINITY, Point};
