//! One run on a problem: its start, its steps, and who watches them.

use std::ops::ControlFlow;
use std::time::Instant;

use super::path::Path;
use crate::linalg::vector;
use crate::solve::problem::{Counts, Halt, Halting, Point, Problem};
use crate::solve::verdict::{self, Finding};

/// How far a start with no usable gradient is moved, as parts of its size or of its box, in the order tried.
const NUDGES: [f64; 4] = [1e-3, -1e-3, 1e-8, 0.5];
/// Variables under these parts of their travels are tried at exactly 0, the largest set first. A minimum of order p
/// is placed only to about the p-th root of ε, and a variable that is merely small is told from zero by the lower ones.
const VANISHING: [f64; 4] = [1e-2, 1e-3, 1e-6, 1e-11];

#[derive(Clone, Copy)]
pub struct Iterate<'a> {
    pub x: &'a [f64],
    pub value: f64,
    /// Of the projected gradient.
    pub gradient_norm: f64,
    /// The step length of the line search that led here; 1 for other kinds of step, and 0 at the start.
    pub step_length: f64,
    pub counts: Counts,
}

/// Sees every iterate, the start included, and may stop the run.
pub type Observer<'a> = dyn FnMut(&Iterate) -> ControlFlow<()> + 'a;

pub struct Run<'a> {
    pub problem: Problem<'a>,
    pub path: Path<'a>,
    observer: &'a mut Observer<'a>,
    /// The algorithms that ran, in order, for display only.
    pub stages: Vec<&'static str>,
    pub notes: Vec<String>,
    pub verdict_seconds: f64,
}

impl<'a> Run<'a> {
    /// With the first point: the start, moved off a bound or a cusp if the objective or its gradient is infinite there.
    pub fn new<'o: 'a>(
        mut problem: Problem<'a>,
        start: &'a [f64],
        observer: &'a mut Observer<'o>,
    ) -> Halting<(Run<'a>, Point)> {
        let (mut point, mut notes) = (Point::at(start.to_vec()), Vec::new());
        problem.counts.function += 1;
        problem.add_gradient(&mut point)?;
        if !point.is_usable()
            && let Some(moved) = usable_point_near(&mut problem, &point)
        {
            let what = if point.value.is_finite() {
                "the gradient is not finite"
            } else {
                "the objective is not finite on a bound"
            };
            notes.push(format!("{what} at the start, so the search began a little way from it"));
            point = moved;
        }
        let path = Path::new(start, point.value);
        Ok((Run { problem, path, observer, stages: Vec::new(), notes, verdict_seconds: 0.0 }, point))
    }

    /// For a method that reports its own steps.
    pub fn parts(&mut self) -> (&mut Problem<'a>, &mut Observer<'a>) {
        (&mut self.problem, self.observer)
    }

    pub fn enter_stage(&mut self, stage: &'static str) {
        if self.stages.last() != Some(&stage) {
            self.stages.push(stage);
        }
    }

    /// Counts a step to `point` and shows it to the observer.
    pub fn accept(&mut self, point: &Point, step_length: f64) -> Halting<()> {
        self.problem.counts.iterations += 1;
        self.report(point, step_length)
    }

    pub fn report(&mut self, point: &Point, step_length: f64) -> Halting<()> {
        let (Point { x, value, gradient_norm, .. }, counts) = (point, self.problem.counts);
        self.path.record(counts.iterations, point);
        let iterate = Iterate { x, value: *value, gradient_norm: *gradient_norm, step_length, counts };
        if (self.observer)(&iterate).is_break() { Err(Halt::Interrupted) } else { Ok(()) }
    }

    pub fn timed_as_verdict<T>(&mut self, work: impl FnOnce(&mut Problem) -> T) -> T {
        let started = Instant::now();
        let result = work(&mut self.problem);
        self.verdict_seconds += started.elapsed().as_secs_f64();
        result
    }

    /// The verdict, and the point that it is on if that is not `point`. A variable whose minimum is at 0 looks the same
    /// at every size, so only the run can tell that it has vanished, and it hands the verdict an exact 0.
    pub fn verdict(&mut self, point: &Point) -> Halting<(Finding, Option<Point>)> {
        if let Some(zeroed) = self.with_zeros(point)?
            && let finding @ (Finding::Minimum(_) | Finding::Lower { .. }) =
                self.timed_as_verdict(|problem| verdict::examine(problem, &zeroed))?
        {
            return Ok((finding, Some(zeroed)));
        }
        Ok((self.timed_as_verdict(|problem| verdict::examine(problem, point))?, None))
    }

    fn with_zeros(&mut self, point: &Point) -> Halting<Option<Point>> {
        let (x, mut tried) = (&point.x, 0);
        for part in VANISHING {
            let has_vanished = |at: usize| x[at] != 0.0 && x[at].abs() <= part * self.path.reach(x, at);
            let count = vector::sum(x.len(), |at| f64::from(has_vanished(at))) as usize;
            if count == 0 {
                break;
            }
            if std::mem::replace(&mut tried, count) == count {
                continue;
            }
            let step = vector::from_fn(x.len(), |at| if has_vanished(at) { x[at] } else { 0.0 });
            let zeroed = self.problem.point_along(x, -1.0, &step)?;
            // If the zeros are real, the slope towards them has all but gone, or they are exactly as good.
            let is_lower = zeroed.value < point.value - self.problem.noise(point.value);
            let is_level = zeroed.value <= point.value + self.problem.noise(point.value);
            if zeroed.is_usable()
                && (is_lower || (is_level && zeroed.slope(&step).abs() <= 0.5 * point.slope(&step).abs()))
            {
                return Ok(Some(zeroed));
            }
        }
        Ok(None)
    }
}

fn usable_point_near(problem: &mut Problem, point: &Point) -> Option<Point> {
    let bounds = problem.bounds;
    let inward = |at: usize, side: f64| {
        let (x, free_room) = (point.x[at], if point.x[at] == 0.0 { 1.0 } else { point.x[at].abs() });
        match bounds.filter(|bounds| bounds.touches(at, x)) {
            Some(bounds) => {
                free_room.min(bounds.upper[at] - bounds.lower[at]) * if x <= bounds.lower[at] { 1.0 } else { -1.0 }
            }
            None if point.value.is_finite() && !point.gradient[at].is_finite() => {
                side * free_room * vector::scatter(0, at).abs()
            }
            None => 0.0,
        }
    };
    NUDGES.into_iter().find_map(|nudge| {
        let direction = vector::from_fn(point.x.len(), |at| inward(at, nudge.signum()));
        let mut moved = Point::at(problem.moved(&point.x, nudge.abs(), &direction));
        (moved.x != point.x && problem.evaluate(&mut moved).is_ok() && moved.is_usable()).then_some(moved)
    })
}
