//! When to ask for a verdict. It costs as much as several steps, so it waits until a method's own estimate says
//! that the end is near, and after a refusal it waits longer.

use super::drift::{Drift, follow_travel};
use super::run::Run;
use crate::linalg::vector;
use crate::solve::problem::{Halting, MINUS_INFINITY, Point, Stopping};
use crate::solve::verdict::{Finding, NEGLIGIBLE, find_saddle};

/// The end is near once the decrease left is this part of the decrease made, as it is after a negligible step.
pub const LAST_DECREASE: f64 = NEGLIGIBLE * NEGLIGIBLE;
/// In a flat valley the steps stay long however little is left to gain, so from twice this many steps on, every so
/// many get a look all the same.
const STEPS_BETWEEN_LOOKS: usize = 16;
/// After a refusal, a verdict is due early if the estimated decrease has fallen to this part.
const RENEWED_PROMISE: f64 = 1e-4;
/// Failed searches that each get a verdict before any attempt to recover.
const MOST_REFUSALS: usize = 20;
/// Steps before the first look at whether the variables are running away; later ones come at each doubling.
const FIRST_CHECKPOINT: usize = 64;
/// A value this many times the start's scale below it gets that look sooner.
const PLUNGE: f64 = 1e20;
/// Steps without progress after which a run is idling, at least; and if its gains are hidden by a large constant
/// or by a search that lets the objective rise.
pub const PATIENCE: usize = 12;
const PATIENCE_IF_HIDDEN: usize = 120;
/// Progress is a new low of the objective by this part of it or of the decrease made, or of the gradient by this factor.
const LEAST_GAIN_OF_VALUE: f64 = 1e-11;
const LEAST_GAIN_OF_DECREASE: f64 = 1e-9;
const SMALLER_GRADIENT: f64 = 0.9;
/// A change of this many times the noise is a real one.
const CLEAR_OF_NOISE: f64 = 100.0;

/// Why a method has stopped.
pub enum Stop {
    Verdict(Finding),
    /// The gradient tolerance is met, and nothing leads further down.
    GradientSmall,
    Drift(Drift),
    /// No step makes progress, and no verdict was wanted.
    Stuck,
    /// A stage of a strategy has had its share.
    OutOfBudget,
}

/// The step that a method means to take, and the decrease that it expects.
#[derive(Clone, Copy)]
pub struct Estimate<'a> {
    pub step: &'a [f64],
    pub decrease: f64,
}

impl Estimate<'_> {
    /// How far the run has come, in digits of the objective, from 0 at the start to 1 at the end.
    pub fn progress(self, run: &Run, point: &Point) -> f64 {
        (self.decrease / run.path.decrease_made(point)).log(LAST_DECREASE)
    }

    /// Whether so little is left that a verdict may be due.
    pub fn is_last(self, run: &Run, point: &Point) -> bool {
        self.decrease <= LAST_DECREASE * run.path.decrease_made(point)
    }
}

pub struct Watch {
    steps: usize,
    /// No verdict before this step, unless the estimated decrease has fallen below this.
    next_verdict: (usize, f64),
    refusals: usize,
    /// The point at the last checkpoint, if that was not the start.
    checkpoint: Option<Vec<f64>>,
    /// A value so far below the start that the objective is probably unbounded.
    suspect_value: f64,
    has_plunged: bool,
    lowest_value: f64,
    lowest_gradient: f64,
    last_progress: usize,
    largest_expected: f64,
    /// Whether the method expects a real decrease that is too small to show in the objective, or may not show at once.
    is_hidden: bool,
    /// The objective at the last verdict that followed a failed search.
    examined_when_stuck: Option<f64>,
    steps_take_matrices: bool,
}

impl Watch {
    pub fn new(point: &Point) -> Watch {
        Watch {
            steps: 0,
            next_verdict: (0, f64::INFINITY),
            refusals: 0,
            checkpoint: None,
            suspect_value: -PLUNGE * point.value.abs().max(point.gradient_norm * vector::norm(&point.x).max(1.0)),
            has_plunged: false,
            lowest_value: point.value,
            lowest_gradient: point.gradient_norm,
            last_progress: 0,
            largest_expected: 0.0,
            is_hidden: false,
            examined_when_stuck: None,
            steps_take_matrices: false,
        }
    }

    /// For a method that takes a Hessian or a Jacobian in every step.
    pub fn of_second_order(point: &Point) -> Watch {
        Watch { steps_take_matrices: true, ..Watch::new(point) }
    }

    /// Whether steps are still being taken, but only among rounding errors.
    pub fn is_idling(&self) -> bool {
        self.steps - self.last_progress > if self.is_hidden { PATIENCE_IF_HIDDEN } else { PATIENCE }.max(self.steps / 5)
    }

    /// A verdict may set variables of `point` that have vanished to 0, if it ends the run.
    pub fn before_step(
        &mut self,
        run: &mut Run,
        point: &mut Point,
        estimate: Option<Estimate>,
    ) -> Halting<Option<Stop>> {
        self.note_progress(run, point, estimate.map_or(0.0, |estimate| estimate.decrease));
        let stopping = run.problem.controls.stopping;
        if stopping.is_met_by(point.gradient_norm) {
            let lower = run.timed_as_verdict(|problem| find_saddle(problem, point))?;
            return Ok(Some(
                lower.map_or(Stop::GradientSmall, |x| Stop::Verdict(Finding::Lower { x, curves_down: true })),
            ));
        }
        if stopping == Stopping::Observer {
            return Ok(None);
        }
        let is_checkpoint = self.steps.is_power_of_two()
            && (point.value < self.suspect_value || (self.steps >= FIRST_CHECKPOINT && stopping == Stopping::Verdict));
        // So far out, a verdict may take ripples that the variables cannot resolve for a minimum, so the look comes first.
        let has_just_plunged = point.value < self.suspect_value && !std::mem::replace(&mut self.has_plunged, true);
        if is_checkpoint || has_just_plunged || point.value < MINUS_INFINITY {
            if let Some(drift) = follow_travel(run, point, self.checkpoint.as_deref().unwrap_or(run.path.start))? {
                return Ok(Some(Stop::Drift(drift)));
            }
            self.checkpoint = Some(point.x.clone());
            // A long run may be gaining nothing but rounding errors.
            run.problem.rounding(point)?;
        }
        match estimate.filter(|_| stopping == Stopping::Verdict) {
            Some(estimate) if self.is_near(run, point, estimate)? => {
                self.ask_early(run, point, RENEWED_PROMISE * estimate.decrease)
            }
            _ => Ok(None),
        }
    }

    fn note_progress(&mut self, run: &Run, point: &Point, expected: f64) {
        self.steps += 1;
        let noise = run.problem.noise(point.value);
        self.largest_expected = self.largest_expected.max(expected);
        self.is_hidden = run.problem.controls.line_search.may_rise()
            || (expected <= CLEAR_OF_NOISE * noise && expected > LEAST_GAIN_OF_DECREASE * self.largest_expected);
        let least_gain =
            (LEAST_GAIN_OF_VALUE * point.value.abs()).min(LEAST_GAIN_OF_DECREASE * run.path.decrease_made(point));
        if point.value < self.lowest_value - noise.max(least_gain) {
            (self.lowest_value, self.lowest_gradient, self.last_progress) =
                (point.value, point.gradient_norm, self.steps);
        } else if point.gradient_norm < SMALLER_GRADIENT * self.lowest_gradient {
            (self.lowest_gradient, self.last_progress) = (point.gradient_norm, self.steps);
        }
    }

    fn is_near(&self, run: &mut Run, point: &Point, estimate @ Estimate { step, decrease }: Estimate) -> Halting<bool> {
        let has_waited = self.steps >= self.next_verdict.0;
        if !(has_waited || decrease < self.next_verdict.1) {
            return Ok(false);
        }
        let is_overdue =
            has_waited && self.steps > STEPS_BETWEEN_LOOKS && self.steps.is_multiple_of(STEPS_BETWEEN_LOOKS);
        if estimate.is_last(run, point) && (is_overdue || run.path.relative(&point.x, step) <= NEGLIGIBLE) {
            return Ok(true);
        }
        // A step that takes a dear matrix costs about as much as a verdict, so once it can gain only rounding, it pays to ask.
        Ok(self.steps_take_matrices
            && decrease <= run.problem.noise(point.value)
            && !run.problem.has_instant_factor()?)
    }

    /// While the method can go on, only a minimum with nothing left to gain or a true saddle stops it.
    fn ask_early(&mut self, run: &mut Run, point: &mut Point, next_promise: f64) -> Halting<Option<Stop>> {
        let (finding, zeroed) = run.verdict(point)?;
        let is_final = match &finding {
            Finding::Minimum(minimum) => minimum.decrease <= LAST_DECREASE * run.path.decrease_made(point),
            Finding::Lower { curves_down, .. } => *curves_down,
            Finding::NotStationary(_) | Finding::Unverified(_) => false,
        };
        if is_final {
            zeroed.into_iter().for_each(|zeroed| *point = zeroed);
            return Ok(Some(Stop::Verdict(finding)));
        }
        self.refusals += 1;
        self.next_verdict = (self.steps + self.refusals * self.refusals + self.steps / 8, next_promise);
        Ok(None)
    }

    /// A failed search usually means the end, so the verdict comes before any attempt to recover.
    pub fn after_failed_search(&mut self, run: &mut Run, point: &mut Point) -> Halting<Option<Stop>> {
        let is_new = self
            .examined_when_stuck
            .is_none_or(|value| point.value < value - CLEAR_OF_NOISE * run.problem.noise(value));
        if run.problem.controls.stopping != Stopping::Verdict || !is_new || self.refusals > MOST_REFUSALS {
            return Ok(None);
        }
        (self.examined_when_stuck, self.refusals) = (Some(point.value), self.refusals + 1);
        Ok(Some(Watch::when_stuck(run, point)?)
            .filter(|stop| !matches!(stop, Stop::Verdict(Finding::NotStationary(_)))))
    }

    /// The ending of a method that can go no further.
    pub fn when_stuck(run: &mut Run, point: &mut Point) -> Halting<Stop> {
        if run.problem.controls.stopping == Stopping::Observer {
            return Ok(Stop::Stuck);
        }
        let (finding, zeroed) = run.verdict(point)?;
        zeroed.into_iter().for_each(|zeroed| *point = zeroed);
        Ok(Stop::Verdict(finding))
    }
}
