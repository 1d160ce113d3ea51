//! What a run reports. Endings are values, which `report` puts into words.

use super::problem::{Counts, Halt, Stopping};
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
    /// No point near this one meets the constraints.
    Infeasible,
}

impl std::fmt::Display for Status {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(match self {
            Status::Converged => "converged",
            Status::Saddle => "saddle",
            Status::Unbounded => "unbounded",
            Status::Stalled => "stalled",
            Status::Infeasible => "infeasible",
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
    /// The violation of the constraints is as small as it gets near here, and is not zero.
    Infeasible,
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
    /// The constraints are not met, and the violation is not at a minimum either.
    Violated,
    /// The constraints are met, but no multipliers were found that balance the gradient.
    Unbalanced,
    /// The cause is not known. This variable has furthest to go, if that was worked out.
    Unexplained {
        variable: Option<usize>,
        has_tried_newton: bool,
    },
}

impl Ending {
    /// A minimum counts only if it meets the gradient tolerance, where one was given.
    pub fn held_to(self, stopping: Stopping, gradient_norm: f64) -> Ending {
        match (self, stopping) {
            (Ending::Minimum(evidence), Stopping::GradientNorm(tolerance)) if gradient_norm > tolerance => {
                Ending::ToleranceTooTight(evidence)
            }
            (ending, _) => ending,
        }
    }

    pub fn status(&self) -> Status {
        match self {
            Ending::Minimum(_) | Ending::GradientSmall => Status::Converged,
            Ending::Infeasible => Status::Infeasible,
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

/// The constraints at a result, row by row.
#[derive(Clone, Debug, Default)]
pub(crate) struct ConstraintState {
    /// The distance to the nearer limit, which is negative outside.
    pub slacks: Vec<f64>,
    /// The rate at which the minimum changes as the active limit is raised.
    pub multipliers: Vec<f64>,
    /// Whether each row is at a limit, to within its tolerance.
    pub is_active: Vec<bool>,
    /// The rows that are clearly not met, the worst for its size first.
    pub violated: Vec<usize>,
}

impl ConstraintState {
    pub fn violation(&self) -> f64 {
        largest_violation(&self.slacks)
    }
}

pub(crate) fn largest_violation(slacks: &[f64]) -> f64 {
    slacks.iter().fold(0.0, |largest, &slack| if -slack > largest { -slack } else { largest })
}

#[derive(Clone, Debug)]
pub(crate) struct Outcome {
    pub ending: Ending,
    pub x: Vec<f64>,
    pub value: f64,
    /// How much of the value may be rounding, or be left to gain.
    pub uncertainty: f64,
    pub gradient_norm: f64,
    /// Empty if there are no constraints.
    pub constraints: ConstraintState,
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

    /// The largest violation, or 0 if the constraints are as good as met.
    pub fn clear_violation(&self) -> f64 {
        if self.constraints.violated.is_empty() { 0.0 } else { self.constraints.violation() }
    }
}
