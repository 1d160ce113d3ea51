//! The driver that every quasi-Newton method shares. A [`Rule`] says what happens after each step.

use super::diagonal::Diagonal;
use super::rule::{Rule, Step};
use crate::linalg::vector;
use crate::objective::{Bounds, Interval};
use crate::solve::problem::{Halting, Point, Problem, Stopping};
use crate::solve::steps::inverse::{Form, Inverse, Shared};
use crate::solve::steps::line_search::{self, PastValues};
use crate::solve::stopping::{Estimate, Run, Stop, Watch};

/// The first step as a part of the size of the point. From 0.05 to 1, evaluations on the test suites change
/// by a few percent, and the minimum reached changes on some that have several.
pub(super) const FIRST_STEP: f64 = 1.0 / 3.0;
/// A run that has gained this part of its digits is doing well enough on the diagonal that it has.
const HALFWAY: f64 = 0.5;

/// A number of steps. From `least` on, a run also gives up if at its rate so far it would need more than `most`.
#[derive(Clone, Copy)]
pub struct Budget {
    pub least: usize,
    pub most: usize,
}

impl Budget {
    fn is_spent(self, steps: usize, progress: Option<f64>) -> bool {
        let is_too_slow = progress.is_some_and(|progress| steps as f64 > progress * self.most as f64);
        steps >= self.most || (steps >= self.least && is_too_slow)
    }
}

/// Vectors that hold nothing from one step to the next. Each is empty until it is needed, and makes room for a verdict.
struct Scratch {
    /// The trial point during a search, and the point before the step after it.
    other: Point,
    searched: Vec<f64>,
}

impl Scratch {
    fn empty() -> Scratch {
        Scratch { other: Point::at(Vec::new()), searched: Vec::new() }
    }
}

struct Driver<'r> {
    rule: &'r mut dyn Rule,
    form: Form,
    diagonal: &'r mut Diagonal,
    inverse: Inverse,
    direction: Vec<f64>,
    scratch: Scratch,
    /// s and y a step ago, if the rule looks back.
    previous_pair: [Shared; 2],
    /// The value, and likewise the gradient, where that step began.
    previous_value: f64,
    previous_gradient: Vec<f64>,
    past_values: PastValues,
    /// Whether a step of 1 along the direction is the method's own estimate of the way to the minimum.
    has_scale: bool,
    /// The projected gradients before and after the step, if there are bounds.
    projected: [Vec<f64>; 2],
    steps: usize,
    /// Where the minimum along each of the last two lines seemed to be.
    ideal_lengths: [f64; 2],
    /// The Euclidean length of the last step that was taken while H had no scale.
    unscaled_step: Option<f64>,
}

/// Runs until it stops, or its budget is spent.
pub fn run(
    run: &mut Run,
    point: &mut Point,
    rule: &mut dyn Rule,
    form: Form,
    diagonal: &mut Diagonal,
    budget: Option<Budget>,
) -> Halting<Stop> {
    let (problem, dimension) = (&run.problem, point.x.len());
    let zeros = |wanted: bool| vector::zeros(if wanted { dimension } else { 0 });
    let mut driver = Driver {
        inverse: Inverse::new(problem.controls, dimension, form, diagonal.entries()),
        direction: zeros(true),
        scratch: Scratch::empty(),
        previous_pair: [rule.looks_back(); 2].map(zeros).map(Shared::new),
        previous_value: point.value,
        previous_gradient: Vec::new(),
        past_values: PastValues::new(point.value),
        has_scale: false,
        projected: [problem.bounds.is_some(); 2].map(zeros),
        steps: 0,
        ideal_lengths: [1.0; 2],
        unscaled_step: None,
        rule,
        form,
        diagonal,
    };
    driver.project_gradient(problem, point);
    run.enter_stage(driver.rule.stage(driver.inverse.is_dense()));
    driver.steepest_descent(point);
    let stop = driver.iterate(run, point, budget);
    if stop.is_err() && driver.scratch.other.is_usable() && driver.scratch.other.value < point.value {
        std::mem::swap(point, &mut driver.scratch.other);
    }
    // H is freed first, so that a last verdict has its memory.
    drop(driver);
    stop?.map_or_else(|| Watch::when_stuck(run, point), Ok)
}

impl Driver<'_> {
    /// `None` if no step makes progress.
    fn iterate(&mut self, run: &mut Run, point: &mut Point, budget: Option<Budget>) -> Halting<Option<Stop>> {
        let (mut watch, mut slope) = (Watch::new(point), self.feasible_slope(&run.problem, point));
        loop {
            if !(slope < 0.0 && slope.is_finite()) && point.gradient_norm > 0.0 {
                slope = self.restart(&mut run.problem, point);
            }
            if self.estimate(slope).is_some_and(|estimate| estimate.is_last(run, point)) {
                self.make_room();
            }
            let estimate = self.estimate(slope);
            if let Some(stop) = watch.before_step(run, point, estimate)? {
                return Ok(Some(stop));
            }
            let progress = estimate.map(|left| left.progress(run, point));
            if budget.is_some_and(|budget| budget.is_spent(self.steps, progress)) {
                return Ok(Some(Stop::OutOfBudget));
            }
            if watch.is_idling() {
                return Ok(None);
            }
            run.problem.begin_iteration()?;
            // Dense storage learns its way out of a poor diagonal, and limited storage never does.
            let has_far_to_go = progress.is_some_and(|progress| progress < HALFWAY);
            if !self.inverse.is_dense() && has_far_to_go && self.diagonal.renew_if_due(run, point)? {
                self.inverse = Inverse::new(run.problem.controls, point.x.len(), self.form, self.diagonal.entries());
                slope = self.restart(&mut run.problem, point);
            }
            let found = self.search(run, point, slope)?;
            if found.is_none() {
                self.make_room();
            }
            let length = match found {
                Some(length) => length,
                None if let Some(stop) = watch.after_failed_search(run, point)? => return Ok(Some(stop)),
                None => match self.recover(run, point, slope)? {
                    Some(length) => length,
                    None => return Ok(None),
                },
            };
            std::mem::swap(point, &mut self.scratch.other);
            run.accept(point, length)?;
            slope = self.learn(&mut run.problem, point, length)?;
        }
    }

    fn estimate(&self, slope: f64) -> Option<Estimate<'_>> {
        self.has_scale.then_some(Estimate { step: &self.direction, decrease: -0.5 * slope })
    }

    fn make_room(&mut self) {
        self.scratch = Scratch::empty();
        self.inverse.pool.shrink();
    }

    fn project_gradient(&mut self, problem: &Problem, point: &Point) {
        if let Some(Bounds { lower, upper }) = problem.bounds {
            self.projected.swap(0, 1);
            let project = |_, [low, high, x, slope]: [f64; 4]| Interval(low, high).project(x, slope);
            vector::update_from(&mut self.projected[1], [lower, upper, &point.x, &point.gradient], project);
        }
    }

    fn steepest_descent(&mut self, point: &Point) {
        let gradient = if self.projected[1].is_empty() { &point.gradient } else { &self.projected[1] };
        self.inverse.descent(gradient, &mut self.direction);
    }

    fn restart(&mut self, problem: &mut Problem, point: &Point) -> f64 {
        problem.counts.restarts += 1;
        self.inverse.reset();
        (self.has_scale, self.unscaled_step) = (false, None);
        self.steepest_descent(point);
        self.feasible_slope(problem, point)
    }

    /// Drops what the bounds forbid from the direction, and returns the slope along the rest.
    fn feasible_slope(&mut self, problem: &Problem, point: &Point) -> f64 {
        let Some(Bounds { lower, upper }) = problem.bounds else {
            return vector::dot(&point.gradient, &self.direction);
        };
        let allowed = |speed: f64, [low, high, x, slope]: [f64; 4]| {
            if Interval(low, high).blocks(x, -slope) | Interval(low, high).blocks(x, speed) { 0.0 } else { speed }
        };
        vector::update_from(&mut self.direction, [lower, upper, &point.x, &point.gradient], allowed);
        vector::dot(&self.projected[1], &self.direction)
    }

    fn search(&mut self, run: &mut Run, point: &Point, mut slope: f64) -> Halting<Option<f64>> {
        if self.rule.is_plain_bfgs() {
            self.inverse.make_room_for_a_pair();
        }
        self.inverse.pool.supply(&mut self.scratch.other.x);
        self.inverse.pool.supply(&mut self.scratch.other.gradient);
        let problem = &run.problem;
        let mut first = if problem.controls.textbook { 1.0 } else { self.stretch() };
        if !self.has_scale && !problem.controls.textbook {
            first = self.first_length(run, point);
            // The square of a gradient may leave the range of an f64 long before the gradient does.
            if !slope.is_normal() && first.is_finite() {
                vector::update(&mut self.direction, |_, entry| first * entry);
                (first, slope) = (1.0, self.feasible_slope(problem, point));
            }
        }
        if !(slope < 0.0 && slope.is_finite() && first.is_finite()) {
            return Ok(None);
        }
        let (past, trial) = (self.past_values, &mut self.scratch.other);
        let accepted = line_search::search(&mut run.problem, point, &self.direction, slope, first, past, trial)?;
        let ideal = accepted.and_then(|accepted| accepted.ideal).filter(|_| self.has_scale);
        self.ideal_lengths = [ideal.unwrap_or(1.0), self.ideal_lengths[0]];
        Ok(accepted.map(|accepted| accepted.length))
    }

    /// A first trial a little over 1 if the last two steps both fell short, as they keep doing near a singular
    /// minimum. It saves about 3% of the evaluations on the Moré-Garbow-Hillstrom problems.
    fn stretch(&self) -> f64 {
        self.ideal_lengths[0].min(self.ideal_lengths[1]).sqrt().clamp(1.0, 2.0)
    }

    /// With no curvature known, the step is a modest part of the size of the point, whatever the units of f.
    fn first_length(&self, run: &Run, point: &Point) -> f64 {
        let speed = vector::norm(&self.direction);
        if let Some(last) = self.unscaled_step {
            return 2.0 * last / speed;
        }
        let (path, direction) = (&run.path, &self.direction);
        let along = |at: usize| direction[at].abs() / speed * path.extent(&point.x, at);
        FIRST_STEP * vector::sum(direction.len(), along) / speed
    }

    /// After a failed search: allow for more rounding in the objective, and then forget H.
    fn recover(&mut self, run: &mut Run, point: &Point, slope: f64) -> Halting<Option<f64>> {
        let problem = &mut run.problem;
        let assumed = problem.noise(point.value);
        if problem.controls.stopping != Stopping::Observer {
            problem.rounding(point)?;
        }
        if problem.noise(point.value) > 2.0 * assumed
            && let Some(length) = self.search(run, point, slope)?
        {
            return Ok(Some(length));
        }
        if self.steps == 0 {
            return Ok(None);
        }
        let slope = self.restart(&mut run.problem, point);
        self.search(run, point, slope)
    }

    /// s and y. They overwrite the point before the step, unless the rule reads that or a halted run would return it.
    fn make_pair(&mut self, problem: &Problem, point: &Point) -> [Shared; 2] {
        let (before, inverse) = (&mut self.scratch.other, &mut self.inverse);
        let [s, mut y] = if !self.rule.is_plain_bfgs() || before.value < point.value {
            [(&point.x, &before.x), (&point.gradient, &before.gradient)].map(|(after, before)| {
                let mut change = inverse.pool.spare();
                vector::combine(after, -1.0, before, &mut change);
                change
            })
        } else {
            let [mut s, mut y] = [&mut before.x, &mut before.gradient].map(std::mem::take);
            // Bounds change y before the update.
            if problem.bounds.is_some() || !inverse.subtract_for_update([&point.x, &point.gradient], [&mut s, &mut y]) {
                vector::subtract_from(&point.x, &mut s);
                vector::subtract_from(&point.gradient, &mut y);
            }
            [s, y]
        };
        if let Some(Bounds { lower, upper }) = problem.bounds {
            vector::update_from(&mut y, [lower, upper, &point.x, &s], |change, [low, high, x, step]| {
                let has_stayed = (step == 0.0) & Interval(low, high).touches(x);
                if has_stayed | !change.is_finite() { 0.0 } else { change }
            });
        }
        [s, y].map(|change| inverse.pool.share(change))
    }

    /// Returns the slope along the new direction.
    fn learn(&mut self, problem: &mut Problem, point: &Point, mut alpha: f64) -> Halting<f64> {
        self.project_gradient(problem, point);
        let [s, y] = &self.make_pair(problem, point);
        let (before, d) = (&self.scratch.other, &mut self.scratch.searched);
        if !self.rule.is_plain_bfgs() {
            self.inverse.pool.supply(d);
            std::mem::swap(&mut self.direction, d);
        }
        if self.inverse.is_fresh() && !problem.controls.textbook {
            self.unscaled_step = Some(vector::norm(s));
            // A formula sees the same H0 in whichever form it is written, and `d` is still −H0 g0.
            if self.rule.changes_inverse()
                && let Some(factor) = self.inverse.scale_to(s, y, &mut self.direction)
            {
                vector::update(d, |_, entry| factor * entry);
                alpha /= factor;
            }
        }
        let [g0, g1] =
            if problem.bounds.is_some() { self.projected.each_ref() } else { [&before.gradient, &point.gradient] };
        let ([s_prev, y_prev], f_prev, k) = (&self.previous_pair, self.previous_value, self.steps);
        let g_prev = if k == 0 { g0 } else { &self.previous_gradient };
        let (x0, x1, f0, f1) = (&before.x, &point.x, before.value, point.value);
        let step = Step { x0, x1, f0, f1, g0, g1, s, y, d, alpha, s_prev, y_prev, f_prev, g_prev, k };
        self.inverse.begin_step();
        let slope = self.rule.after_step(
            &step,
            &mut self.inverse,
            problem.objective,
            &mut problem.counts,
            &mut self.direction,
        )?;
        if self.rule.looks_back() {
            self.previous_gradient.clone_from(g0);
            self.previous_pair = [s.clone(), y.clone()];
        }
        self.previous_value = f0;
        self.past_values.add(f1);
        // With no H, only a method that trusts its unit step has given its direction a length.
        let trusts_unit_step = !self.rule.changes_inverse() && problem.controls.line_search.may_rise();
        self.has_scale = !self.inverse.is_fresh() || trusts_unit_step;
        self.steps += 1;
        Ok(slope.filter(|_| problem.bounds.is_none()).unwrap_or_else(|| self.feasible_slope(problem, point)))
    }
}
