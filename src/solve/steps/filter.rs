//! Wächter and Biegler's filter: a step must improve either the violation or the objective, and may not return to a
//! pair of the two that has been left behind. The constants are those of their paper (2006).

/// The least gain in the violation, and in the objective, as parts of the violation.
const VIOLATION_GAIN: f64 = 1e-5;
const OBJECTIVE_GAIN: f64 = 1e-8;
const ARMIJO: f64 = 1e-8;
/// The powers of the slope and of the violation, in the test for whether the objective must fall.
const SLOPE_POWER: f64 = 2.3;
const VIOLATION_POWER: f64 = 1.1;
/// The violation may rise to this multiple of the first, and is small at the same part of it.
const VIOLATION_RANGE: f64 = 1e4;
/// A search gives up at this part of the length at which a linear model says that it must fail.
const SAFETY: f64 = 0.05;
const ROUNDING: f64 = 10.0 * f64::EPSILON;

#[derive(Clone, Copy, Debug)]
pub struct Progress {
    pub violation: f64,
    pub objective: f64,
}

impl Progress {
    /// What a step from here must reach in one of the two.
    fn envelope(self) -> Progress {
        let Progress { violation, objective } = self;
        Progress { violation: (1.0 - VIOLATION_GAIN) * violation, objective: objective - OBJECTIVE_GAIN * violation }
    }

    fn improves_on(self, other: Progress) -> bool {
        self.violation <= other.violation * (1.0 + ROUNDING)
            || self.objective <= other.objective + ROUNDING * other.objective.abs()
    }
}

pub struct Filter {
    entries: Vec<Progress>,
    small_violation: f64,
    largest_violation: f64,
}

impl Filter {
    pub fn new(first_violation: f64) -> Filter {
        let size = first_violation.max(1.0);
        Filter {
            entries: Vec::new(),
            small_violation: size / VIOLATION_RANGE,
            largest_violation: size * VIOLATION_RANGE,
        }
    }

    pub fn clear(&mut self) {
        self.entries.clear();
    }

    /// Bars the way back to `point`.
    pub fn leave(&mut self, point: Progress) {
        self.entries.push(point.envelope());
    }

    pub fn admits(&self, trial: Progress) -> bool {
        trial.objective.is_finite()
            && trial.violation <= self.largest_violation
            && self.entries.iter().all(|&entry| trial.improves_on(entry))
    }

    /// Whether a step of `length` from `base`, along which the objective has `slope`, may be taken. If so, the filter
    /// takes note of it.
    pub fn accepts(&mut self, base: Progress, slope: f64, length: f64, trial: Progress) -> bool {
        let promises_descent =
            slope < 0.0 && length * (-slope).powf(SLOPE_POWER) > base.violation.powf(VIOLATION_POWER);
        let falls = trial.objective - base.objective <= ARMIJO * length * slope + ROUNDING * base.objective.abs();
        let must_fall = promises_descent && base.violation <= self.small_violation;
        let is_accepted = self.admits(trial) && if must_fall { falls } else { trial.improves_on(base.envelope()) };
        if is_accepted && !(promises_descent && falls) {
            self.leave(base);
        }
        is_accepted
    }

    /// No step shorter than this can be accepted.
    pub fn shortest(&self, base: Progress, slope: f64) -> f64 {
        let mut length = VIOLATION_GAIN;
        if slope < 0.0 {
            length = length.min(OBJECTIVE_GAIN * base.violation / -slope);
            if base.violation <= self.small_violation {
                length = length.min(base.violation.powf(VIOLATION_POWER) / (-slope).powf(SLOPE_POWER));
            }
        }
        (SAFETY * length).max(f64::EPSILON)
    }
}
