//! When to ask for a verdict. It costs as much as several steps, so it waits until a method's own estimate says
//! that the end is near, and after a refusal it waits longer.

use super::drift::{BOTTOM, follow_any, follow_travel};
use super::{DECREASE, DISTANCE, Finding, examine, find_negative_curvature, measure_noise};
use crate::solve::ending::Ending;
use crate::solve::options::Stopping;
use crate::solve::problem::{Halting, Point, Problem};
use crate::solve::vector;

/// Steps before the first look at whether the variables are running away.
const FIRST_CHECKPOINT: usize = 64;
/// Steps without a new low in the objective or the gradient after which a run is idling, at least.
const PATIENCE: usize = 12;

pub struct Watch {
    steps: usize,
    /// No verdict before this step, unless the estimated decrease has fallen below this.
    next_verdict: (usize, f64),
    refusals: usize,
    /// The point at the last checkpoint, if that was not the start.
    checkpoint: Option<Vec<f64>>,
    /// A value so far below the start that the objective is probably unbounded.
    abyss: f64,
    lowest_value: f64,
    lowest_gradient: f64,
    last_progress: usize,
    largest_expected: f64,
    /// Whether the method expects a real decrease that is too small to show in the objective, as under a large constant.
    is_hidden: bool,
    /// The objective at the last verdict that followed a failed search.
    examined_when_stuck: Option<f64>,
}

impl Watch {
    pub fn new(point: &Point) -> Watch {
        Watch {
            steps: 0,
            next_verdict: (0, f64::INFINITY),
            refusals: 0,
            checkpoint: None,
            abyss: -1e20 * point.value.abs().max(point.gradient_norm * vector::norm(&point.x).max(1.0)),
            lowest_value: point.value,
            lowest_gradient: point.gradient_norm,
            last_progress: 0,
            largest_expected: 0.0,
            is_hidden: false,
            examined_when_stuck: None,
        }
    }

    /// Whether steps are still being taken, but only among rounding errors.
    pub fn is_idling(&self) -> bool {
        self.steps - self.last_progress > (PATIENCE * if self.is_hidden { 10 } else { 1 }).max(self.steps / 5)
    }

    /// `estimate` is the step that the method means to take and the decrease it expects, if it has any idea.
    pub fn before_step(
        &mut self,
        problem: &mut Problem,
        point: &Point,
        estimate: Option<(&[f64], f64)>,
    ) -> Halting<Option<Ending>> {
        self.steps += 1;
        let (noise, expected) = (problem.noise(point.value), estimate.map_or(0.0, |(_, decrease)| decrease));
        self.largest_expected = self.largest_expected.max(expected);
        self.is_hidden = expected <= 100.0 * noise && expected > 1e-9 * self.largest_expected;
        let crumb = (1e-11 * point.value.abs()).min(1e-9 * (problem.start_value - point.value));
        if point.value < self.lowest_value - noise.max(crumb) {
            (self.lowest_value, self.lowest_gradient, self.last_progress) =
                (point.value, point.gradient_norm, self.steps);
        } else if point.gradient_norm < 0.9 * self.lowest_gradient {
            (self.lowest_gradient, self.last_progress) = (point.gradient_norm, self.steps);
        }
        if problem.meets_gradient_tolerance(point) {
            return Ok(Some(match find_negative_curvature(problem, point)? {
                Some(lower) => Ending::Found(Finding::Saddle { lower, curves_down: true }),
                None => Ending::GradientSmall,
            }));
        }
        if problem.controls.stopping == Stopping::Observer {
            return Ok(None);
        }
        let has_plunged = point.value < BOTTOM || (point.value < self.abyss && self.steps.is_power_of_two());
        let is_checkpoint = self.steps >= FIRST_CHECKPOINT
            && self.steps.is_power_of_two()
            && problem.controls.stopping == Stopping::Verdict;
        if has_plunged || is_checkpoint {
            let start = problem.start;
            if let Some(drift) = follow_travel(problem, point, self.checkpoint.as_deref().unwrap_or(start))? {
                return Ok(Some(Ending::Found(Finding::Drift(drift))));
            }
            self.checkpoint = Some(point.x.clone());
            // A long run may be gaining nothing but rounding errors.
            measure_noise(problem, point)?;
        }
        match estimate {
            Some((step, decrease)) if problem.controls.stopping == Stopping::Verdict => {
                self.if_near(problem, point, step, decrease)
            }
            _ => Ok(None),
        }
    }

    fn if_near(
        &mut self,
        problem: &mut Problem,
        point: &Point,
        step: &[f64],
        decrease: f64,
    ) -> Halting<Option<Ending>> {
        let is_due = self.steps >= self.next_verdict.0 || decrease < self.next_verdict.1;
        if !is_due || decrease > DECREASE * (problem.start_value - point.value) {
            return Ok(None);
        }
        // In a flat valley the steps stay long however little is left to gain, so those get a look now and then.
        let is_short = problem.scales(&point.x).relative(step) <= DISTANCE;
        let is_overdue = self.steps >= 32 && self.steps >= self.next_verdict.0 && self.steps.is_multiple_of(16);
        if !is_short && !is_overdue {
            return Ok(None);
        }
        match examine(problem, point, false)? {
            Finding::NotYet => {
                self.refusals += 1;
                self.next_verdict = (self.steps + self.refusals * self.refusals + self.steps / 8, 1e-4 * decrease);
                Ok(None)
            }
            finding => Ok(Some(Ending::Found(finding))),
        }
    }

    /// A failed search usually means the end, so the verdict comes before any attempt to recover.
    pub fn after_failed_search(&mut self, problem: &mut Problem, point: &Point) -> Halting<Option<Ending>> {
        let is_new = self.examined_when_stuck.is_none_or(|value| point.value < value - 1e3 * problem.noise(value));
        if problem.controls.stopping != Stopping::Verdict || !is_new || self.refusals > 20 {
            return Ok(None);
        }
        (self.examined_when_stuck, self.refusals) = (Some(point.value), self.refusals + 1);
        Ok(match examine(problem, point, true)? {
            Finding::NotYet => None,
            finding => Some(Ending::Found(finding)),
        })
    }

    /// The ending of a run that can go no further.
    pub fn when_stuck(problem: &mut Problem, point: &Point) -> Halting<Ending> {
        if problem.controls.stopping == Stopping::Observer {
            return Ok(Ending::Stuck);
        }
        Ok(match examine(problem, point, true)? {
            Finding::NotYet => {
                follow_any(problem, point)?.map_or(Ending::Stuck, |drift| Ending::Found(Finding::Drift(drift)))
            }
            finding => Ending::Found(finding),
        })
    }
}
