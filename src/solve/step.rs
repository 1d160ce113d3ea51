//! What a method is told after each step.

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
    /// Steps taken before this one.
    pub k: usize,
}
