//! What one way of solving a problem with constraints has come to.

use crate::solve::outcome::{ConstraintState, Ending, Impasse, Status};
use crate::solve::problem::{Candidate, FEASIBLE, Halting, Merit, Program};
use crate::solve::verdict::NEGLIGIBLE;

/// A row that is missed by this many tolerances is clearly violated, and not only unfinished.
pub const CLEARLY: f64 = NEGLIGIBLE / FEASIBLE;

pub struct Attempt {
    pub point: Candidate,
    pub ending: Ending,
    pub constraints: ConstraintState,
}

impl Attempt {
    /// With no `ending`, the point is not known to be anything. A row whose variables vanish has no size left to be
    /// judged by, so what they were at the `start` counts too.
    pub fn new(program: &mut Program, start: &[f64], point: Candidate, ending: Option<Ending>) -> Halting<Attempt> {
        let at_first = program.row_sizes(&point.x, start)?;
        let (tolerances, rows) = (program.tolerances(&point)?, 0..program.rows());
        let slacks: Vec<f64> = rows.clone().map(|row| program.limits.slack(row, point.values[row]) + 0.0).collect();
        let excess = |row: usize| -slacks[row] / (CLEARLY * tolerances[row] + FEASIBLE * at_first[row]);
        let mut violated: Vec<usize> = rows.clone().filter(|&row| excess(row) > 1.0).collect();
        violated.sort_by(|&a, &b| excess(b).total_cmp(&excess(a)));
        let ending =
            ending.unwrap_or(Ending::Stuck(if violated.is_empty() { Impasse::Unbalanced } else { Impasse::Violated }));
        let is_active = rows.map(|row| slacks[row] <= tolerances[row]).collect();
        let multipliers = point.multipliers.iter().map(|multiplier| 0.0 - multiplier).collect();
        Ok(Attempt { point, ending, constraints: ConstraintState { slacks, multipliers, is_active, violated } })
    }

    fn is_converged(&self) -> bool {
        self.ending.status() == Status::Converged
    }

    pub fn is_nearly_feasible(&self) -> bool {
        self.constraints.violated.is_empty()
    }

    /// A point that is not verified may owe some of its value to the violation that it is allowed.
    pub fn uncertainty(&self) -> f64 {
        let ConstraintState { slacks, multipliers, .. } = &self.constraints;
        let owed: f64 =
            slacks.iter().zip(multipliers).map(|(slack, multiplier)| (slack.min(0.0) * multiplier).abs()).sum();
        2.0 * owed + self.point.objective.abs() * if self.is_converged() { FEASIBLE } else { NEGLIGIBLE.sqrt() }
    }

    /// A verified minimum gives way only to a sign that there is none. Of points that are not feasible, one of least
    /// violation has most to say.
    pub fn beats(&self, other: &Attempt) -> bool {
        let rank = |attempt: &Attempt| match attempt.ending.status() {
            Status::Converged | Status::Unbounded => 3,
            _ if attempt.is_nearly_feasible() => 2,
            status => u8::from(status == Status::Infeasible),
        };
        let merit = |attempt: &Attempt| Merit {
            value: attempt.point.objective,
            uncertainty: attempt.uncertainty(),
            certainty: attempt.ending.certainty(),
            violation: if rank(attempt) < 2 { attempt.constraints.violation() } else { 0.0 },
        };
        if rank(self) == rank(other) { merit(self).beats(merit(other)) } else { rank(self) > rank(other) }
    }
}
