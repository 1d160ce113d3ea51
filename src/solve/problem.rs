//! The objective as the algorithms see it: counted, limited, bounded and observed.

use std::sync::atomic::Ordering;
use std::time::Instant;

use super::curvature::Layout;
use super::options::{Controls, Stopping};
use super::outcome::{Counts, Iterate};
use super::{Observer, Task, vector};
use crate::objective::{Bounds, Objective};

/// Why a run must stop whatever its state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Halt {
    Iterations,
    Evaluations,
    Time,
    Interrupted,
}

pub type Halting<T> = Result<T, Halt>;

#[derive(Clone, Debug)]
pub struct Point {
    pub x: Vec<f64>,
    pub value: f64,
    pub gradient: Vec<f64>,
    /// Of the projected gradient, which leaves out what pushes against a bound.
    pub gradient_norm: f64,
}

impl Point {
    /// Not evaluated yet.
    pub fn at(x: Vec<f64>) -> Point {
        Point { gradient: vec![0.0; x.len()], x, value: f64::NAN, gradient_norm: f64::NAN }
    }

    pub fn is_usable(&self) -> bool {
        self.value.is_finite() && self.gradient_norm.is_finite()
    }
}

/// The iteration at which trial points last had values of these kinds.
#[derive(Default)]
pub struct Sightings {
    pub undefined: Option<usize>,
    pub minus_infinity: Option<usize>,
}

pub struct Problem<'a> {
    objective: &'a mut dyn Objective,
    pub bounds: Option<&'a Bounds>,
    pub start: &'a [f64],
    pub name: &'a dyn Fn(usize) -> String,
    pub controls: &'a Controls,
    observer: &'a mut Observer<'a>,
    pub counts: Counts,
    pub started: Instant,
    pub verdict_seconds: f64,
    /// Gradients and Hessian products taken by verdicts, and by the method up to the last one. The second bounds
    /// what a verdict may spend.
    pub verdict_derivatives: usize,
    pub effort: usize,
    pub start_value: f64,
    /// Roughly the furthest that each variable has been from its start. It gives a variable that tends to 0 a
    /// scale in its own units.
    reach: Vec<f32>,
    /// Variables that are tiny beside their travels, yet known not to be 0. In order.
    pub tiny: Vec<usize>,

    /// Rounding in the objective as last measured, relative to the value there.
    pub measured_noise: Option<(f64, f64)>,
    pub sightings: Sightings,
    pub layout: Option<Layout>,
    pub stages: Vec<&'static str>,
    pub notes: Vec<String>,
}

impl<'a> Problem<'a> {
    pub fn new<'t: 'a, 'o: 'a>(task: Task<'t>, controls: &'a Controls, observer: &'a mut Observer<'o>) -> Problem<'a> {
        Problem {
            objective: task.objective,
            bounds: task.bounds,
            start: task.start,
            name: task.name,
            controls,
            observer,
            counts: Counts::default(),
            started: Instant::now(),
            verdict_seconds: 0.0,
            verdict_derivatives: 0,
            effort: 0,
            start_value: f64::NAN,
            reach: vec![0.0; task.start.len()],
            tiny: Vec::new(),
            measured_noise: None,
            sightings: Sightings::default(),
            layout: None,
            stages: Vec::new(),
            notes: Vec::new(),
        }
    }

    pub fn dimension(&self) -> usize {
        self.start.len()
    }

    /// The objective itself, for work that the caller counts.
    pub fn objective(&mut self) -> &mut dyn Objective {
        self.objective
    }

    pub fn enter_stage(&mut self, stage: &'static str) {
        if self.stages.last() != Some(&stage) {
            self.stages.push(stage);
        }
    }

    pub fn check_clock(&self) -> Halting<()> {
        if self.controls.interrupt.as_ref().is_some_and(|flag| flag.load(Ordering::Relaxed)) {
            return Err(Halt::Interrupted);
        }
        if self.controls.max_time.is_some_and(|limit| self.started.elapsed() >= limit) {
            Err(Halt::Time)
        } else {
            Ok(())
        }
    }

    /// Counts one value, if the limits allow it.
    pub fn spend_evaluation(&mut self) -> Halting<()> {
        self.check_clock()?;
        if self.controls.max_evaluations.is_some_and(|limit| self.counts.function >= limit) {
            return Err(Halt::Evaluations);
        }
        self.counts.function += 1;
        Ok(())
    }

    pub fn begin_iteration(&self) -> Halting<()> {
        if self.counts.iterations >= self.controls.iteration_limit(self.dimension()) {
            Err(Halt::Iterations)
        } else {
            Ok(())
        }
    }

    pub fn value(&mut self, x: &[f64]) -> Halting<f64> {
        self.spend_evaluation()?;
        Ok(self.objective.value(x))
    }

    pub fn evaluate(&mut self, point: &mut Point) -> Halting<()> {
        self.spend_evaluation()?;
        self.add_gradient(point);
        Ok(())
    }

    /// Completes a point whose value has been counted.
    pub fn add_gradient(&mut self, point: &mut Point) {
        self.counts.gradient += 1;
        point.value = self.objective.gradient(&point.x, &mut point.gradient);
        point.gradient_norm = self.projected_norm(point);
    }

    pub fn projected_norm(&self, point: &Point) -> f64 {
        let Some(bounds) = self.bounds else { return vector::norm(&point.gradient) };
        let entry = |at| projected(bounds, point, at);
        vector::norm_of(point.x.len(), vector::sum(point.x.len(), |at| entry(at) * entry(at)), entry)
    }

    pub fn hessian_vector(&mut self, x: &[f64], direction: &[f64], out: &mut [f64]) -> Halting<()> {
        self.check_clock()?;
        self.counts.hessian_vector += 1;
        self.objective.hessian_vector(x, direction, out);
        Ok(())
    }

    /// Remembers a trial value that could not be used, to name the cause if the run stalls.
    pub fn note_unusable(&mut self, value: f64) {
        let sighting =
            if value == f64::NEG_INFINITY { &mut self.sightings.minus_infinity } else { &mut self.sightings.undefined };
        *sighting = Some(self.counts.iterations);
    }

    /// `x + length·direction`, cut off at the bounds.
    pub fn move_along(&self, x: &[f64], length: f64, direction: &[f64], out: &mut [f64]) {
        match self.bounds {
            None => vector::combine(x, length, direction, out),
            Some(bounds) => vector::update(out, |at, _| bounds.clamp(at, x[at] + length * direction[at])),
        }
    }

    /// Whether each variable is fixed, or pushed against a bound by the gradient.
    pub fn held(&self, point: &Point) -> Vec<bool> {
        let is_held = |at: usize| self.bounds.is_some_and(|bounds| bounds.blocks(at, point.x[at], -point.gradient[at]));
        (0..self.dimension()).map(is_held).collect()
    }

    /// Differences in the objective near `value` that rounding alone could explain.
    pub fn noise(&self, value: f64) -> f64 {
        // Sums of many terms are good to a few ulps. What was measured holds until the value has moved on.
        let measured = self.measured_noise.filter(|&(noise, at)| (value - at).abs() <= 1e3 * noise);
        (16.0 * f64::EPSILON * value.abs()).max(measured.map_or(0.0, |(noise, _)| 4.0 * noise))
    }

    pub fn scales<'s>(&'s self, x: &'s [f64]) -> Scales<'s> {
        Scales { x, start: self.start, reach: &self.reach, tiny: &self.tiny }
    }

    pub fn meets_gradient_tolerance(&self, point: &Point) -> bool {
        matches!(self.controls.stopping, Stopping::GradientNorm(tolerance) if point.gradient_norm <= tolerance)
    }

    /// Counts a step to `point` and shows it to the observer.
    pub fn accept(&mut self, point: &Point, step_length: f64) -> Halting<()> {
        self.counts.iterations += 1;
        if self.counts.iterations.is_power_of_two() {
            for ((reach, x), start) in self.reach.iter_mut().zip(&point.x).zip(self.start) {
                *reach = reach.max(((x - start).abs() as f32).min(f32::MAX));
            }
        }
        self.report(point, step_length)
    }

    pub fn report(&mut self, point: &Point, step_length: f64) -> Halting<()> {
        let iterate = Iterate {
            x: &point.x,
            value: point.value,
            gradient_norm: point.gradient_norm,
            step_length,
            counts: self.counts,
        };
        if (self.observer)(&iterate).is_break() { Err(Halt::Interrupted) } else { Ok(()) }
    }

    /// The start, moved off a bound or a cusp if the objective or its gradient is infinite there.
    pub fn first_point(&mut self) -> Option<Point> {
        let mut point = Point::at(self.start.to_vec());
        self.counts.function += 1;
        self.add_gradient(&mut point);
        if !point.is_usable()
            && let Some(moved) = self.usable_point_near(&point)
        {
            let what = if point.value.is_finite() {
                "the gradient is not finite"
            } else {
                "the objective is not finite on a bound"
            };
            self.notes.push(format!("{what} at the start, so the search began a little way from it"));
            point = moved;
        }
        self.start_value = point.value;
        point.value.is_finite().then_some(point)
    }

    fn usable_point_near(&mut self, point: &Point) -> Option<Point> {
        let bounds = self.bounds;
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
        let mut moved = Point::at(point.x.clone());
        for (fraction, side) in [(1e-3, 1.0), (1e-3, -1.0), (1e-8, 1.0), (0.5, 1.0)] {
            let direction = vector::from_fn(point.x.len(), |at| inward(at, side));
            self.move_along(&point.x, fraction, &direction, &mut moved.x);
            if moved.x != point.x && self.evaluate(&mut moved).is_ok() && moved.is_usable() {
                return Some(moved);
            }
        }
        None
    }
}

pub fn projected(bounds: &Bounds, point: &Point, at: usize) -> f64 {
    if bounds.blocks(at, point.x[at], -point.gradient[at]) { 0.0 } else { point.gradient[at] }
}

/// Lengths in each variable's own units.
#[derive(Clone, Copy)]
pub struct Scales<'a> {
    x: &'a [f64],
    start: &'a [f64],
    reach: &'a [f32],
    tiny: &'a [usize],
}

impl Scales<'_> {
    fn reach(self, at: usize) -> f64 {
        if self.tiny.binary_search(&at).is_ok() {
            return 0.0;
        }
        f64::from(self.reach[at]).max((self.x[at] - self.start[at]).abs())
    }

    pub fn has_vanished(self, at: usize) -> bool {
        self.x[at].abs() <= 1e-11 * self.reach(at)
    }

    /// Tells whether a variable is 10,000 times what it, or failing that the largest variable, started as.
    pub fn grown(self) -> impl Fn(usize) -> bool {
        let largest_start = vector::largest(self.start.len(), |at| self.start[at].abs());
        move |at| {
            self.x[at].abs()
                >= 1e4 * [self.start[at].abs(), largest_start].into_iter().find(|&unit| unit > 0.0).unwrap_or(1.0)
        }
    }

    /// What accuracy is relative to: the variable itself, unless it has all but vanished beside its travels.
    pub fn size(self, at: usize) -> f64 {
        if self.has_vanished(at) { 1e-5 * self.reach(at) } else { self.x[at].abs() }
    }

    /// A long step. A variable that has never left 0 has no unit of its own, and gets 1.
    pub fn extent(self, at: usize) -> f64 {
        let extent = self.x[at].abs().max(self.reach(at));
        if extent > 0.0 { extent } else { 1.0 }
    }

    /// The largest entry of a step relative to its variable's size.
    pub fn relative(self, step: &[f64]) -> f64 {
        vector::largest(step.len(), |at| if step[at] == 0.0 { 0.0 } else { step[at].abs() / self.size(at) })
    }
}
