//! The choices that shape a run.

use std::time::Duration;

use super::interrupt::Interrupt;
use crate::error::{Error, Result};
use crate::system::limits::Limits;

/// How a quasi-Newton method chooses the length of each step.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum LineSearch {
    /// Sufficient decrease, and a slope that has shrunk in size
    #[default]
    StrongWolfe,
    /// Sufficient decrease, and a slope that has risen
    Wolfe,
    /// The first of 1, 1/2, 1/4, … that gives sufficient decrease
    Armijo,
    /// Armijo's, with a further decrease of c2 times the squared step (Li and Fukushima)
    ArmijoExtended,
    /// The minimum along the line, to near rounding
    Exact,
    /// Armijo's, but measured from an average of past values, so the objective may rise (Zhang and Hager)
    Nonmonotone,
    /// The unit step, whatever the objective does there
    None,
}

impl LineSearch {
    pub(crate) const NAMES: [(&str, LineSearch); 7] = [
        ("strong-wolfe", LineSearch::StrongWolfe),
        ("wolfe", LineSearch::Wolfe),
        ("armijo", LineSearch::Armijo),
        ("armijo-extended", LineSearch::ArmijoExtended),
        ("exact", LineSearch::Exact),
        ("nonmonotone", LineSearch::Nonmonotone),
        ("none", LineSearch::None),
    ];

    /// Whether a step may raise the objective.
    pub(crate) fn may_rise(self) -> bool {
        matches!(self, LineSearch::Nonmonotone | LineSearch::None)
    }

    pub(crate) fn name(self) -> &'static str {
        LineSearch::NAMES.iter().find(|(_, search)| *search == self).map_or("", |(name, _)| name)
    }
}

impl std::str::FromStr for LineSearch {
    type Err = Error;

    /// By its name on the command line, such as `strong-wolfe`.
    fn from_str(name: &str) -> Result<LineSearch> {
        LineSearch::NAMES.iter().find(|(known, _)| *known == name).map(|&(_, search)| search).ok_or_else(|| {
            let names = LineSearch::NAMES.map(|(name, _)| name).join(", ");
            Error::new(format!("unknown line search `{name}`")).hint(format!("choose from {names}"))
        })
    }
}

/// How a quasi-Newton method holds its inverse Hessian.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum Storage {
    /// Dense up to 1000 variables, limited above
    #[default]
    Auto,
    /// An n × n matrix
    Dense,
    /// The most recent pairs of vectors
    Limited,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Stopping {
    /// At a local minimum, by exact curvature.
    #[default]
    Verdict,
    GradientNorm(f64),
    /// Only when the observer says so, or no step can be found. No evaluation is spent on a verdict.
    Observer,
}

impl Stopping {
    /// Whether a tolerance was given, and this gradient is within it.
    pub fn is_met_by(self, gradient_norm: f64) -> bool {
        matches!(self, Stopping::GradientNorm(tolerance) if gradient_norm <= tolerance)
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Controls {
    pub line_search: LineSearch,
    pub c1: Option<f64>,
    pub c2: Option<f64>,
    pub storage: Storage,
    pub memory: Option<usize>,
    /// H starts as I, every search starts at 1, and nothing is rescaled.
    pub textbook: bool,
    /// H is scaled before its first update, and not again.
    pub scales_once: bool,
    pub stopping: Stopping,
    pub max_iterations: Option<usize>,
    pub max_evaluations: Option<usize>,
    pub max_time: Option<Duration>,
    pub interrupt: Option<Interrupt>,
    pub limits: Limits,
}

impl Controls {
    pub fn is_interrupted(&self) -> bool {
        self.interrupt.as_ref().is_some_and(Interrupt::is_raised)
    }

    pub fn c1(&self) -> f64 {
        self.c1.unwrap_or(1e-4)
    }

    pub fn c2(&self) -> f64 {
        self.c2.unwrap_or(if self.line_search == LineSearch::ArmijoExtended { 1e-4 } else { 0.9 })
    }

    pub fn pairs(&self) -> usize {
        self.memory.unwrap_or(10)
    }

    pub fn iteration_limit(&self, dimension: usize) -> usize {
        self.max_iterations.unwrap_or((20_000 + 20 * dimension).min(100_000))
    }

    pub fn validate(&self) -> Result<()> {
        let (c1, c2) = (self.c1(), self.c2());
        let is_wolfe = matches!(self.line_search, LineSearch::StrongWolfe | LineSearch::Wolfe);
        let (cause, remedy) = match self.stopping {
            _ if !(c1 > 0.0 && c1 < 1.0) => {
                (format!("c1 is {c1}, but it must lie between 0 and 1"), "the usual value is 1e-4")
            }
            _ if is_wolfe && !(c1 < c2 && c2 < 1.0) => (
                format!("a Wolfe search needs 0 < c1 < c2 < 1, but c1 is {c1} and c2 is {c2}"),
                "the usual values are 1e-4 and 0.9",
            ),
            _ if !(c2 > 0.0 && c2.is_finite()) => {
                (format!("c2 is {c2}, but it must be positive"), "leave it out for the default")
            }
            _ if !(1..=1000).contains(&self.pairs()) => (
                format!("a memory of {} pairs is outside the limits of 1 to 1000", self.pairs()),
                "10 is usual; dense storage forgets nothing",
            ),
            Stopping::GradientNorm(norm) if !(norm >= 0.0 && norm.is_finite()) => {
                (format!("the gradient tolerance is {norm}, but it must be a number of at least 0"), "1e-5 is common")
            }
            _ => return Ok(()),
        };
        Err(Error::new(cause).hint(remedy))
    }
}
