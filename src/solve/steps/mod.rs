//! The parts that methods combine: line searches, a trust region, the filter, and the storage of H.

pub(crate) mod filter;
pub(crate) mod inverse;
pub(crate) mod line_search;
pub(crate) mod trust_region;

/// The change by the slopes where the values differ only by rounding, and otherwise by the values.
fn trusted_change(measured: f64, integrated: f64, noise: f64) -> f64 {
    if measured.abs() <= noise && integrated.abs() <= 2.0 * noise { integrated } else { measured }
}
