//! One run, from a compiled problem to its row.

use std::cell::OnceCell;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::judge::Judge;
use super::record::{Row, Rules, Verdict};
use super::stop::StoppingTest;
use super::{Problem, Stop};
use crate::compile::CompiledModel;
use crate::error::Result;
use crate::eval::Differentiation;
use crate::run::Request;
use crate::solve::{Interrupt, Iterate, Outcome, Status};

/// A run shorter than this is mostly cold caches, which would count against whichever method goes first. It is
/// timed twice more, and the best time stands.
const BRIEF_SECONDS: f64 = 1e-3;

pub struct Prepared {
    model: CompiledModel,
    start_value: f64,
    known_minimum: OnceCell<Option<f64>>,
}

impl Prepared {
    pub fn new(problem: &Problem) -> Result<Prepared> {
        let model = problem.compile()?;
        // The solver moves a start off a bound where the objective is infinite, so it has the last word.
        let mut start_value = model.signed(model.evaluator(Differentiation::Reverse)?.value(&model.start));
        if !start_value.is_finite() {
            start_value =
                model.solve(&Request::default(), &model.start, &mut |_| ControlFlow::Break(()))?.outcome.value;
        }
        Ok(Prepared { model, start_value, known_minimum: OnceCell::new() })
    }

    pub fn dimension(&self) -> usize {
        self.model.start.len()
    }

    fn solve(&self, request: &Request, rules: &Rules) -> Result<(Outcome, Option<&'static str>)> {
        let model = &self.model;
        let solution =
            model.parameters.iter().find(|(name, entries)| name == "solution" && entries.len() == self.dimension());
        let mut test = StoppingTest::new(rules.stop, rules.gtol, solution.map(|(_, entries)| &entries[..]));
        let mut ended_by = None;
        let solved = model.solve(request, &model.start, &mut |iterate: &Iterate| {
            ended_by = ended_by.or_else(|| test.ends(iterate));
            if ended_by.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })?;
        Ok((solved.outcome, ended_by))
    }

    /// Fills in the row that `names` begins.
    pub fn run(&self, mut request: Request, rules: &Rules, interrupt: &Arc<AtomicBool>, names: Row) -> Result<Row> {
        request.controls.interrupt = Some(Interrupt::by_flag(interrupt.clone()));
        let (outcome, ended_by) = self.solve(&request, rules)?;
        let mut seconds = outcome.seconds;
        for _ in 0..if seconds < BRIEF_SECONDS { 2 } else { 0 } {
            seconds = seconds.min(self.solve(&request, rules)?.0.seconds);
        }
        let Prepared { model, start_value, known_minimum } = self;
        let judge = Judge { model, start_value: *start_value, accuracy: rules.accuracy, known_minimum, interrupt };
        let (verdict, minimum) = judge.examine(&outcome)?;
        let (counts, finite) = (outcome.counts, |value: f64| value.is_finite().then_some(value));
        let is_spent = rules.stop == Stop::Iterm && rules.max_evals.is_some_and(|most| counts.function >= most);
        Ok(Row {
            status: if ended_by.is_some() { Status::Converged } else { outcome.status() }.to_string(),
            ended_by: ended_by.or(is_spent.then_some("iterm-12")).map(String::from),
            solved: verdict == Verdict::Solved,
            verdict,
            iterations: counts.iterations,
            evaluations: counts.into(),
            skipped_updates: counts.skipped_updates,
            restarts: counts.restarts,
            seconds,
            maximize: self.model.maximize,
            objective_start: finite(self.start_value),
            objective: finite(outcome.value),
            gradient_norm: finite(outcome.gradient_norm),
            violation: model.constraints.as_ref().map(|_| outcome.constraints.violation()),
            minimum,
            ..names
        })
    }
}
