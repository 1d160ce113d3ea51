//! A point with its value and gradient.

use crate::linalg::vector;

/// Below this, arithmetic on the objective overflows.
pub const MINUS_INFINITY: f64 = -1e300;

#[derive(Clone, Debug)]
pub struct Point {
    pub x: Vec<f64>,
    pub value: f64,
    pub gradient: Vec<f64>,
    /// Of the projected gradient, which leaves out what pushes against a bound.
    pub gradient_norm: f64,
}

impl Point {
    /// Not evaluated yet.
    pub fn at(x: Vec<f64>) -> Point {
        Point { gradient: vector::zeros(x.len()), x, value: f64::NAN, gradient_norm: f64::NAN }
    }

    pub fn is_usable(&self) -> bool {
        self.value.is_finite() && self.gradient_norm.is_finite()
    }

    /// The derivative along a direction. An infinite entry of the gradient counts only if its variable moves.
    pub fn slope(&self, direction: &[f64]) -> f64 {
        vector::sum(direction.len(), |at| if direction[at] == 0.0 { 0.0 } else { self.gradient[at] * direction[at] })
    }
}
