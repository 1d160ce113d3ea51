//! All that the solver knows of a problem.

/// Rows of a Jacobian are taken in at most this many parts, which may be worked on at once.
pub(crate) const MOST_PARTS: usize = 32;

/// Takes a part's number and some of its rows, column by column. A part's rows arrive in order.
pub(crate) type RowTaker<'a> = dyn Fn(usize, &[&[f64]]) + Sync + 'a;

pub(crate) trait Objective {
    fn value(&mut self, x: &[f64]) -> f64;

    /// Returns the value too.
    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> f64;

    fn hessian_vector(&mut self, x: &[f64], direction: &[f64], out: &mut [f64]);

    /// Row by row, and symmetric to the last bit.
    fn hessian(&mut self, x: &[f64], out: &mut [f64]) {
        let (side, mut unit) = (x.len(), vec![0.0; x.len()]);
        for row in 0..side {
            unit[row] = 1.0;
            self.hessian_vector(x, &unit, &mut out[row * side..][..side]);
            unit[row] = 0.0;
            (0..row).for_each(|column| out[column * side + row] = out[row * side + column]);
        }
    }

    /// The tensor of third derivatives, applied to three directions.
    fn third_derivative(&mut self, x: &[f64], directions: [&[f64]; 3]) -> f64;

    /// The time of one value, very roughly, in nanoseconds. It is worked out from sizes and never measured, so
    /// that choices based on it are the same on every run.
    fn work(&self) -> f64;

    /// Whether the formula may be made of pieces, and so have kinks or be constant over a region.
    fn has_branches(&self) -> bool;

    /// A value that the objective is known never to go below, as 0 is for a sum of squares.
    fn floor(&self) -> f64 {
        f64::NEG_INFINITY
    }

    /// The number of residuals, if the objective is their sum of squares.
    fn residual_count(&self) -> Option<usize> {
        None
    }

    /// Hands over the derivative of the residuals by each variable, and then the residuals, some rows at a time.
    fn linearise(&mut self, _x: &[f64], _take: &RowTaker) {}
}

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

    pub fn touches(&self, variable: usize, value: f64) -> bool {
        value <= self.lower[variable] || value >= self.upper[variable]
    }
}
