//! A method's identities and behaviour, along real iterations.

use std::cell::Cell;
use std::ops::ControlFlow;

use nalgebra::DMatrix;

use super::noise::Noise;
use super::points::WORKSPACE_PER_VARIABLE;
use super::step::{Checker, StepInputs};
use super::tally::Tally;
use crate::error::Result;
use crate::eval::Evaluator;
use crate::linalg::vector;
use crate::method::{FileRule, States};
use crate::objective::Objective;
use crate::solve::{self, Algorithm, Controls, Counts, Inverse, Iterate, Refusal, Rule, Step, Stopping, Task};
use crate::system::limits::ensure_memory;

/// The steps watched from the start and from random points, and the same where steps are costly.
const STEPS: [usize; 3] = [40, 10, 10];
const COSTLY_STEPS: [usize; 2] = [4, 2];
/// A dense H with more rows than this makes steps costly.
const COSTLY_SIDE: usize = 200;
/// A dense H with more rows than this is probed, not factorised.
const LARGEST_FACTORISED: usize = 1000;
/// A run ends once the gradient has shrunk by this factor; later steps are mostly rounding.
const CONVERGED: f64 = 1e-12;
/// How far an H with a unit diagonal may be from symmetric, or from positive definite, through rounding.
const SLACK: f64 = 1e-8;
/// Perturbed steps for each identity: at least the first number, and up to the second while the sides differ.
const TRIALS: [u64; 2] = [2, 16];

/// How often something went wrong, and where it first did.
#[derive(Default)]
pub struct Failures {
    pub count: usize,
    pub first: Option<String>,
}

impl Failures {
    fn note(&mut self, has_failed: bool, place: &str) {
        if has_failed {
            self.count += 1;
            self.first.get_or_insert_with(|| place.into());
        }
    }
}

#[derive(Default)]
pub struct Behaviour {
    pub steps: usize,
    pub skipped_updates: usize,
    pub asymmetric: Failures,
    pub indefinite: Failures,
    pub uphill: Failures,
    /// Whether H was tried only along a few vectors.
    pub probed: bool,
}

struct Watcher<'w, 'a> {
    checker: &'w mut Checker<'a>,
    rule: FileRule,
    /// For the identities, apart from the one that the run counts.
    evaluator: Evaluator,
    tallies: Vec<Tally>,
    behaviour: Behaviour,
    scales_start: bool,
    /// Of this run.
    origin: &'static str,
    steps: usize,
    diagonal: Vec<f64>,
    first_gradient: f64,
    done: &'w Cell<bool>,
}

pub struct Watched {
    /// For each check; empty for one that claims an order.
    pub tallies: Vec<Tally>,
    pub behaviour: Behaviour,
    /// The lowest point reached.
    pub best: Vec<f64>,
}

pub fn watch(checker: &mut Checker, evaluator: &mut Evaluator, scales_start: bool) -> Result<Watched> {
    let (program, sampler, done) = (checker.program, checker.sampler, Cell::new(false));
    let (model, dimension) = (sampler.model, sampler.model.start.len());
    let controls = Controls { stopping: Stopping::Observer, ..checker.controls.clone() };
    let is_dense = solve::is_dense(&controls, dimension, program.needs_dense());
    let plan = if sampler.is_costly() || (is_dense && dimension > COSTLY_SIDE) { &COSTLY_STEPS[..] } else { &STEPS };
    // Once limited storage is full, H1 is no longer the update of H0.
    let most = if is_dense { usize::MAX } else { (controls.pairs() / program.changes.len().max(1)).max(1) };
    let size = solve::inverse_size(&controls, dimension, program.needs_dense())?;
    ensure_memory(3.0 * size + WORKSPACE_PER_VARIABLE * dimension as f64, "checking this method")?;

    let mut watcher = Watcher {
        checker,
        rule: FileRule::new(program)?,
        evaluator: evaluator.another()?,
        tallies: program.checks.iter().map(|check| Tally::new(&check.shape, &check.origins)).collect(),
        behaviour: Behaviour::default(),
        scales_start,
        origin: "the start",
        steps: 0,
        diagonal: Vec::new(),
        first_gradient: 0.0,
        done: &done,
    };
    let mut best = (f64::INFINITY, model.start.clone());
    for (run, &steps) in plan.iter().enumerate() {
        let start =
            if run == 0 { Some(model.start.clone()) } else { sampler.sample(evaluator, run - 1).map(|at| at.x) };
        let Some(start) = &start else { continue };
        (watcher.origin, watcher.steps) = (if run == 0 { "the start" } else { "a random point" }, steps.min(most));
        done.set(false);
        let task = Task { objective: evaluator, start, bounds: model.bounds.as_deref() };
        let mut observer = |_: &Iterate| if done.get() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) };
        match solve::minimize(task, Algorithm::QuasiNewton(&mut watcher), &controls, &mut observer) {
            Err(Refusal::Other(error)) => return Err(error),
            Ok(outcome) if outcome.value < best.0 => best = (outcome.value, outcome.x),
            Ok(_) | Err(Refusal::UndefinedStart) => {}
        }
    }
    Ok(Watched { tallies: watcher.tallies, behaviour: watcher.behaviour, best: best.1 })
}

impl Rule for Watcher<'_, '_> {
    fn needs_dense(&self) -> bool {
        self.rule.needs_dense()
    }

    fn looks_back(&self) -> bool {
        true
    }

    fn changes_inverse(&self) -> bool {
        self.rule.changes_inverse()
    }

    fn after_step(
        &mut self,
        given: &Step,
        inverse: &mut Inverse,
        objective: &mut dyn Objective,
        counts: &mut Counts,
        direction: &mut [f64],
    ) -> Result<Option<f64>> {
        let scaled: Vec<f64>;
        let mut step = *given;
        if step.k == 0 {
            // H takes the units of the problem, or its rounding would depend on them. The step stays what it was,
            // and `d` stays −H0 g0. Half the natural factor leaves the update something to do in one dimension.
            let natural = 0.5 * vector::norm(step.s) / vector::norm(step.y);
            let factor = if self.scales_start && natural.is_normal() { natural } else { 1.0 };
            (self.diagonal, self.first_gradient) = (vec![factor; step.s.len()], vector::norm(step.g0));
            *inverse = self.checker.new_inverse(&self.diagonal);
            scaled = step.d.iter().map(|entry| factor * entry).collect();
            (step.d, step.alpha) = (&scaled, step.alpha / factor);
            self.rule.states.are_set = false;
        }
        let (mut before, states, skipped_before) = (inverse.clone(), self.rule.states.clone(), counts.skipped_updates);
        self.rule.after_step(&step, inverse, objective, counts, direction)?;
        let skipped = counts.skipped_updates - skipped_before;

        let place = format!("step {} from {}", step.k + 1, self.origin);
        let remark = if skipped > 0 { ", where an update was skipped" } else { "" };
        self.try_identities(step, &mut before, &states, &format!("{place}{remark}"));
        drop(before);
        self.behaviour.skipped_updates += skipped;
        self.behaviour.observe(&step, inverse, direction, &place);
        self.done.set(step.k + 1 >= self.steps || vector::norm(step.g1) <= CONVERGED * self.first_gradient);
        self.evaluator.finish().map(|()| None)
    }
}

impl Watcher<'_, '_> {
    fn try_identities(&mut self, step: Step, inverse: &mut Inverse, states: &States, place: &str) {
        let objective = &mut self.evaluator;
        let checks = &self.checker.program.checks;
        if checks.iter().all(|check| check.order.is_some()) {
            return;
        }
        let noise = [step.x0, step.x1].map(|x| Noise::at(self.checker.sampler, objective, x));
        let mut inputs = StepInputs { step, inverse, states, noise: noise.each_ref(), diagonal: &self.diagonal };
        for check in (0..checks.len()).filter(|&check| checks[check].order.is_none()) {
            let comparison = self.checker.compare(check, &mut inputs, objective, TRIALS);
            self.tallies[check].add(&comparison, inputs.is_accurate(), place, step.x0);
        }
    }
}

impl Behaviour {
    fn observe(&mut self, step: &Step, inverse: &mut Inverse, direction: &[f64], place: &str) {
        self.steps += 1;
        self.probed = !inverse.is_dense() || direction.len() > LARGEST_FACTORISED;
        let (symmetric, definite) =
            if self.probed { probe(inverse, step) } else { factorise(inverse, direction.len()) };
        self.asymmetric.note(!symmetric, place);
        self.indefinite.note(!definite, place);
        let descends = vector::dot(direction, step.g1) < 0.0 || vector::dot(step.g1, step.g1) == 0.0;
        self.uphill.note(!descends, place);
    }
}

/// Whether H is symmetric, and whether it is positive definite.
fn factorise(inverse: &mut Inverse, side: usize) -> (bool, bool) {
    let mut matrix = DMatrix::zeros(side, side);
    inverse.write_matrix(matrix.as_mut_slice());
    let units = matrix.diagonal().map(|entry: f64| if entry == 0.0 { 1.0 } else { entry.abs().sqrt() });
    let scaled = matrix.map_with_location(|row, column, entry| entry / units[row] / units[column]);
    let transposed = scaled.transpose();
    let symmetric = (&scaled - &transposed).amax() <= SLACK * scaled.amax();
    let shifted = (scaled + transposed) * 0.5 + DMatrix::identity(side, side) * SLACK;
    (symmetric, matrix.diagonal().min() > 0.0 && shifted.cholesky().is_some())
}

/// The same, as far as the step's own vectors show.
fn probe(inverse: &mut Inverse, step: &Step) -> (bool, bool) {
    let vectors = [step.y, step.g1, step.s];
    let products = vectors.map(|vector| {
        let mut product = vec![0.0; vector.len()];
        inverse.times(1.0, vector, &mut product);
        product
    });
    let form = |a: usize, b: usize| vector::dot(vectors[a], &products[b]);
    let size = |a: usize, b: usize| vector::norm(vectors[a]) * vector::norm(&products[b]);
    let is_mutual = |(a, b): (usize, usize)| (form(a, b) - form(b, a)).abs() <= SLACK * (size(a, b) + size(b, a));
    ([(0, 1), (0, 2), (1, 2)].into_iter().all(is_mutual), (0..3).all(|a| form(a, a) >= -SLACK * size(a, a)))
}
