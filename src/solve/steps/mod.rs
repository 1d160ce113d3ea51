//! The parts that methods combine: line searches, a trust region, and the storage of H.

pub(crate) mod filter;
pub(crate) mod inverse;
pub(crate) mod line_search;
pub(crate) mod trust_region;
