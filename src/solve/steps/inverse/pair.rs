//! What both storages learn from.

use crate::linalg::vector;

/// One BFGS update, after which `H @ change == scale·step`.
#[derive(Clone, Copy)]
pub struct Pair<'a> {
    pub step: &'a [f64],
    pub change: &'a [f64],
    pub curvature: f64,
    pub scale: f64,
}

impl<'a> Pair<'a> {
    /// `None` unless the curvature and the scale are positive and finite.
    pub fn new(step: &'a [f64], change: &'a [f64], scale: f64) -> Option<Pair<'a>> {
        Pair::with_curvature(step, change, vector::dot(step, change), scale)
    }

    /// The same, where the product of the two is known.
    pub fn with_curvature(step: &'a [f64], change: &'a [f64], curvature: f64, scale: f64) -> Option<Pair<'a>> {
        let is_usable = curvature >= f64::MIN_POSITIVE && curvature.is_finite() && scale > 0.0 && scale.is_finite();
        is_usable.then_some(Pair { step, change, curvature, scale })
    }

    /// The γ for which γM has the pair's curvature along `change`, given `changeᵀ M change`.
    pub fn gamma(self, weighted: f64) -> Option<f64> {
        Some(self.scale * self.curvature / weighted).filter(|gamma| gamma.is_normal())
    }
}
