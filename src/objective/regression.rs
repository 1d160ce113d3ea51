//! What a fit can say of itself, beyond its objective: enough to search for a start.

use std::ops::Range;

use crate::error::Result;
use crate::system::random::Random;

pub(crate) trait Regression {
    /// About `rows` of the observations, spread over all of them. Each parameter takes the value of its leader, which
    /// as a rule is itself. One with no leader takes no part.
    fn sample(&self, rows: usize, leaders: &[Option<usize>], random: &mut Random) -> Result<Sample>;

    /// The objective with the best constant in place of each prediction.
    fn baseline(&self, x: &[f64]) -> Result<Baseline>;
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Baseline {
    pub value: f64,
    /// The number of constants that went into it.
    pub constants: usize,
}

/// Robust losses as SciPy's `least_squares` defines them: a residual r adds c²ρ(r²/c²), where c is the scale.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Loss {
    pub kind: LossKind,
    pub scale: f64,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum LossKind {
    Huber,
    SoftL1,
    Cauchy,
}

impl Loss {
    pub fn term(self, residual: f64) -> f64 {
        let z = (residual / self.scale).powi(2);
        let rho = match self.kind {
            LossKind::Huber if z <= 1.0 => z,
            LossKind::Huber => 2.0 * z.sqrt() - 1.0,
            LossKind::SoftL1 => 2.0 * z / (1.0 + (1.0 + z).sqrt()),
            LossKind::Cauchy => z.ln_1p(),
        };
        self.scale * self.scale * rho
    }

    /// ρ′, the weight that the residual has in reweighted least squares.
    pub fn weight(self, residual: f64) -> f64 {
        let z = (residual / self.scale).powi(2);
        match self.kind {
            LossKind::Huber => 1.0 / z.sqrt().max(1.0),
            LossKind::SoftL1 => 1.0 / (1.0 + z).sqrt(),
            LossKind::Cauchy => 1.0 / (1.0 + z),
        }
    }
}

/// Some of a fit's observations.
pub(crate) struct Sample {
    pub rows: usize,
    /// Parameters that the residuals are affine in, all together, and the others that they depend on.
    pub linear: Vec<usize>,
    pub nonlinear: Vec<usize>,
    /// Those of the others that only decide comparisons, as the position of a jump does.
    pub jumps: Vec<usize>,
    /// For each parameter.
    pub hints: Vec<Hints>,
    pub data: Vec<Datum>,
    /// The rows that have a robust loss.
    pub losses: Vec<(Range<usize>, Loss)>,
    /// The sum of squares of the observed values, in units of sigma.
    pub signal: f64,
    pub columns: Box<dyn Columns>,
}

/// A column as the formula uses it, such as `k*T`.
pub(crate) struct Datum {
    /// The sample's row that the first value belongs to.
    pub first_row: usize,
    pub values: Vec<f64>,
    /// Whether the prediction uses it.
    pub is_predictor: bool,
}

/// What the formula suggests for one parameter.
#[derive(Clone, Default)]
pub(crate) struct Hints {
    pub sizes: Vec<Monomial>,
    /// The first of the parameters that play the same part for other rows, as the entries of `k[d.group]` do.
    pub family: usize,
}

/// `factor` times powers of data and of other parameters, which are given by their numbers.
#[derive(Clone)]
pub(crate) struct Monomial {
    pub factor: f64,
    pub data: Vec<(usize, f64)>,
    pub parameters: Vec<(usize, f64)>,
    /// Whether this very value makes a sum vanish or a comparison tie, as a peak's position does.
    pub is_crossing: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Derivatives {
    /// By the linear parameters.
    Linear,
    /// By those, and then by the others.
    All,
}

/// Writes the derivatives of a sample's residuals at a point, column by column, and then the residuals.
pub(crate) type Evaluation = Box<dyn FnMut(&[f64], Derivatives, &mut [f64]) + Send>;

pub(crate) trait Columns: Sync {
    /// With memory of its own, for one thread.
    fn evaluation(&self) -> Result<Evaluation>;

    /// The time of one, very roughly, in nanoseconds.
    fn work(&self, derivatives: Derivatives) -> f64;
}
