//! What a run reports. Endings are values, which `report` puts into words.

use super::problem::{Counts, Halt};
use super::stopping::Drift;
use super::verdict::{Evidence, Obstacle};
use crate::objective::Hazard;

/// How a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// At a local minimum to near working precision, or within the gradient tolerance if one was given.
    Converged,
    /// At a stationary point from which the objective falls further.
    Saddle,
    /// The objective falls without end, or towards a limit at infinity.
    Unbounded,
    /// No step makes progress, yet the point is not a verified minimum.
    Stalled,
    /// A limit on iterations, evaluations or time was reached.
    Limit,
    /// Stopped by the user or by a callback.
    Interrupted,
}

impl std::fmt::Display for Status {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(match self {
            Status::Converged => "converged",
            Status::Saddle => "saddle",
            Status::Unbounded => "unbounded",
            Status::Stalled => "stalled",
            Status::Limit => "limit",
            Status::Interrupted => "interrupted",
        })
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Ending {
    Minimum(Evidence),
    /// The gradient tolerance is met, and nothing leads further down.
    GradientSmall,
    /// A minimum, at which rounding keeps the gradient above its tolerance.
    ToleranceTooTight(Evidence),
    Saddle {
        curves_down: bool,
    },
    Drift(Drift),
    /// The objective falls without end as this variable nears 0, or else its present value.
    Pole {
        variable: usize,
        is_at_zero: bool,
    },
    /// Stationary, but that proves nothing.
    Unverified(Obstacle),
    /// Not stationary, yet no step helps.
    Stuck(Impasse),
    Halted(Halt),
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Impasse {
    InfiniteGradient {
        variable: usize,
    },
    /// The objective is undefined just beyond this variable's value.
    DomainEdge {
        variable: usize,
    },
    Kink(Hazard),
    /// The cause is not known. This variable has furthest to go, if that was worked out.
    Unexplained {
        variable: Option<usize>,
        has_tried_newton: bool,
    },
}

impl Ending {
    pub fn status(&self) -> Status {
        match self {
            Ending::Minimum(_) | Ending::GradientSmall => Status::Converged,
            Ending::Saddle { .. } => Status::Saddle,
            Ending::Drift(_) | Ending::Pole { .. } => Status::Unbounded,
            Ending::ToleranceTooTight(_) | Ending::Unverified(_) | Ending::Stuck(_) => Status::Stalled,
            Ending::Halted(Halt::Interrupted | Halt::Failed(_)) => Status::Interrupted,
            Ending::Halted(Halt::Iterations | Halt::Evaluations | Halt::Time) => Status::Limit,
        }
    }

    pub fn is_flat_minimum(&self) -> bool {
        matches!(self, Ending::Minimum(Evidence { has_flat_directions: true, .. }))
    }

    /// 2 for an isolated minimum, 1 for a flat one, and 0 for no minimum.
    pub fn certainty(&self) -> u8 {
        2 * u8::from(self.status() == Status::Converged) - u8::from(self.is_flat_minimum())
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Outcome {
    pub ending: Ending,
    pub x: Vec<f64>,
    pub value: f64,
    /// How much of the value may be rounding, or be left to gain.
    pub uncertainty: f64,
    pub gradient_norm: f64,
    pub counts: Counts,
    /// The algorithms that ran, in order.
    pub stages: Vec<&'static str>,
    pub notes: Vec<String>,
    pub seconds: f64,
    /// The part of `seconds` spent on verdicts.
    pub verdict_seconds: f64,
}

impl Outcome {
    pub fn status(&self) -> Status {
        self.ending.status()
    }
}
