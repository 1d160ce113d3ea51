//! The box that the variables must stay in.

#[derive(Clone, Debug)]
pub(crate) struct Bounds {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
}

impl Bounds {
    pub fn none(dimension: usize) -> Bounds {
        Bounds { lower: vec![f64::NEG_INFINITY; dimension], upper: vec![f64::INFINITY; dimension] }
    }

    pub fn clamp(&self, variable: usize, value: f64) -> f64 {
        value.clamp(self.lower[variable], self.upper[variable])
    }

    /// Whether a bound keeps the variable from moving from `value` in the direction of `step`'s sign.
    pub fn blocks(&self, variable: usize, value: f64, step: f64) -> bool {
        let (at_lower, at_upper) = (value <= self.lower[variable], value >= self.upper[variable]);
        (at_lower & (step < 0.0)) | (at_upper & (step > 0.0)) | (at_lower & at_upper)
    }

    /// An entry of the gradient, or 0 if it pushes against a bound.
    pub fn project(&self, variable: usize, value: f64, slope: f64) -> f64 {
        if self.blocks(variable, value, -slope) { 0.0 } else { slope }
    }

    /// The variables that subtracting `correction` would push straight through a bound.
    pub fn blocked(&self, x: &[f64], correction: &[f64]) -> Vec<usize> {
        (0..x.len()).filter(|&at| correction[at] != 0.0 && self.blocks(at, x[at], -correction[at])).collect()
    }

    /// Whether the variable can go on for ever in the direction of `step`'s sign.
    pub fn is_open(&self, variable: usize, step: f64) -> bool {
        if step > 0.0 { self.upper[variable] } else { self.lower[variable] }.is_infinite()
    }

    pub fn touches(&self, variable: usize, value: f64) -> bool {
        value <= self.lower[variable] || value >= self.upper[variable]
    }
}
