//! What both storages learn from.

/// One BFGS update, after which `H @ change == scale·step`.
#[derive(Clone, Copy)]
pub struct Pair<'a> {
    pub step: &'a [f64],
    pub change: &'a [f64],
    pub curvature: f64,
    pub scale: f64,
}

impl Pair<'_> {
    /// The γ for which γM has the pair's curvature along `change`, given `changeᵀ M change`.
    pub fn gamma(self, weighted: f64) -> Option<f64> {
        Some(self.scale * self.curvature / weighted).filter(|gamma| gamma.is_normal())
    }
}
