//! The box that the variables must stay in, or the values of the constraints.

#[derive(Clone, Debug, Default)]
pub(crate) struct Bounds {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
}

/// The two ends for one variable. Its methods have no branches, so loops over them run in SIMD.
#[derive(Clone, Copy)]
pub(crate) struct Interval(pub f64, pub f64);

impl Interval {
    pub fn clamp(self, value: f64) -> f64 {
        let value = if value < self.0 { self.0 } else { value };
        if value > self.1 { self.1 } else { value }
    }

    /// Whether an end keeps the variable from moving from `value` in the direction of `step`'s sign.
    pub fn blocks(self, value: f64, step: f64) -> bool {
        let (at_lower, at_upper) = (value <= self.0, value >= self.1);
        (at_lower & (step < 0.0)) | (at_upper & (step > 0.0)) | (at_lower & at_upper)
    }

    /// An entry of the gradient, or 0 if it pushes against an end.
    pub fn project(self, value: f64, slope: f64) -> f64 {
        if self.blocks(value, -slope) { 0.0 } else { slope }
    }

    pub fn touches(self, value: f64) -> bool {
        (value <= self.0) | (value >= self.1)
    }
}

impl Bounds {
    /// The first place at which no number lies between the two ends.
    pub fn first_without_room(lower: &[f64], upper: &[f64]) -> Option<usize> {
        let has_room = |low: f64, high: f64| low <= high && low < f64::INFINITY && high > f64::NEG_INFINITY;
        lower.iter().zip(upper).position(|(&low, &high)| !has_room(low, high))
    }

    pub fn none(dimension: usize) -> Bounds {
        Bounds { lower: vec![f64::NEG_INFINITY; dimension], upper: vec![f64::INFINITY; dimension] }
    }

    fn of(&self, variable: usize) -> Interval {
        Interval(self.lower[variable], self.upper[variable])
    }

    pub fn clamp(&self, variable: usize, value: f64) -> f64 {
        self.of(variable).clamp(value)
    }

    pub fn blocks(&self, variable: usize, value: f64, step: f64) -> bool {
        self.of(variable).blocks(value, step)
    }

    pub fn project(&self, variable: usize, value: f64, slope: f64) -> f64 {
        self.of(variable).project(value, slope)
    }

    /// The variables that subtracting `correction` would push straight through a bound.
    pub fn blocked(&self, x: &[f64], correction: &[f64]) -> Vec<usize> {
        (0..x.len()).filter(|&at| correction[at] != 0.0 && self.blocks(at, x[at], -correction[at])).collect()
    }

    /// Whether the variable can go on for ever in the direction of `step`'s sign.
    pub fn is_open(&self, variable: usize, step: f64) -> bool {
        if step > 0.0 { self.upper[variable] } else { self.lower[variable] }.is_infinite()
    }

    /// How far `value` is inside the nearer end, which is negative if it is outside.
    pub fn slack(&self, at: usize, value: f64) -> f64 {
        (value - self.lower[at]).min(self.upper[at] - value)
    }

    /// `value`, moved inside each end by `push` times its size or `unit`, or times the width if that is less.
    pub fn pushed_inside(&self, at: usize, value: f64, push: f64, unit: f64) -> f64 {
        let (lower, upper) = (self.lower[at], self.upper[at]);
        let margin = |end: f64| if end.is_finite() { push * end.abs().max(unit).min(upper - lower) } else { 0.0 };
        value.max(lower + margin(lower)).min(upper - margin(upper))
    }

    /// The lower end for side 1, and the upper for −1.
    pub fn on_side(&self, at: usize, side: i8) -> Option<f64> {
        (side != 0).then(|| if side > 0 { self.lower[at] } else { self.upper[at] })
    }

    pub fn is_anywhere_finite(&self) -> bool {
        self.lower.iter().chain(&self.upper).any(|bound| bound.is_finite())
    }

    /// Whether both ends are the same, as for a fixed variable or an equation.
    pub fn is_fixed(&self, at: usize) -> bool {
        self.lower[at] == self.upper[at]
    }

    pub fn touches(&self, variable: usize, value: f64) -> bool {
        self.of(variable).touches(value)
    }
}
