//! The methods, each of which goes downhill from a point until it stops.

pub(crate) mod active_set;
pub(crate) mod diagonal;
pub(crate) mod factored;
pub(crate) mod interior;
pub(crate) mod levenberg;
pub(crate) mod newton;
pub(crate) mod quasi_newton;
pub(crate) mod rule;
pub(crate) mod second_order;
pub(crate) mod tuned;
