//! What a run reports.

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

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Counts {
    pub iterations: usize,
    /// Values, whether or not a gradient came with them.
    pub function: usize,
    pub gradient: usize,
    pub hessian_vector: usize,
    pub skipped_updates: usize,
    pub restarts: usize,
}

impl std::ops::AddAssign for Counts {
    fn add_assign(&mut self, more: Counts) {
        self.iterations += more.iterations;
        self.function += more.function;
        self.gradient += more.gradient;
        self.hessian_vector += more.hessian_vector;
        self.skipped_updates += more.skipped_updates;
        self.restarts += more.restarts;
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Iterate<'a> {
    pub x: &'a [f64],
    pub value: f64,
    /// Of the projected gradient.
    pub gradient_norm: f64,
    /// The step length of the line search that led here; 1 for other kinds of step, and 0 at the start.
    pub step_length: f64,
    pub counts: Counts,
}

#[derive(Clone, Debug)]
pub(crate) struct Outcome {
    pub status: Status,
    /// What was verified, or what went wrong and what to try next.
    pub message: String,
    pub x: Vec<f64>,
    pub value: f64,
    pub gradient_norm: f64,
    pub counts: Counts,
    /// The algorithms that ran, in order.
    pub stages: Vec<&'static str>,
    pub notes: Vec<String>,
    /// Whether some directions at the minimum are flat.
    pub singular: bool,
    pub seconds: f64,
    /// The part of `seconds` spent on verdicts.
    pub verdict_seconds: f64,
}

impl Outcome {
    /// The solver always minimises, and its messages speak of an optimum.
    pub fn worded_for(self, maximize: bool) -> Outcome {
        let mut message = self.message.replace("optimum", if maximize { "maximum" } else { "minimum" });
        if maximize {
            message = message
                .replace("negative curvature", "positive curvature")
                .replace("positive definite", "negative definite");
        }
        Outcome { message, ..self }
    }
}
