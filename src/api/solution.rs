//! What comes out of a solve.

use std::ops::Range;

use super::options::FIELDS;
use super::report::Report;
use crate::compile::Variable;
use crate::report::Summary;
use crate::report::ending::{self, Subject};
use crate::run::{Request, Solved};
use crate::solve::{ConstraintState, Outcome, Status};

/// A value and its standard error.
type Estimate = (f64, Option<f64>);

/// The best point found, and how the run ended. Look at [`Solution::status`] before trusting it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// How the run ended.
    pub status: Status,
    /// What was verified, or what went wrong and what to try next.
    pub message: String,
    /// The variables in the order declared, a matrix row by row.
    pub x: Vec<f64>,
    /// In the user's sign.
    pub objective: f64,
    /// The Euclidean norm of the projected gradient, which with constraints is that of the Lagrangian.
    pub gradient_norm: f64,
    /// Steps taken.
    pub iterations: usize,
    /// Values of the objective, whether or not a gradient came with them.
    pub function_evaluations: usize,
    /// Gradients of the objective.
    pub gradient_evaluations: usize,
    /// For a `fit`, one for each entry of `x`: `None` where it is undetermined or on a bound.
    pub standard_errors: Option<Vec<Option<f64>>>,
    /// What the user should know, such as rows that were dropped or what a search did.
    pub notes: Vec<String>,
    /// The most by which any constraint is missed, and 0 if there are none.
    pub violation: f64,
    constraints: Vec<(String, Vec<(f64, f64)>)>,
    names: Vec<(String, Range<usize>)>,
    reported: Vec<(String, Vec<Estimate>)>,
    report: Option<Report>,
}

impl Solution {
    fn new(outcome: &Outcome, message: String) -> Solution {
        Solution {
            status: outcome.status(),
            message,
            x: outcome.x.clone(),
            objective: outcome.value,
            gradient_norm: outcome.gradient_norm,
            iterations: outcome.counts.iterations,
            function_evaluations: outcome.counts.function,
            gradient_evaluations: outcome.counts.gradient,
            standard_errors: None,
            notes: outcome.notes.clone(),
            violation: outcome.constraints.violation(),
            constraints: Vec::new(),
            names: Vec::new(),
            reported: Vec::new(),
            report: None,
        }
    }

    pub(super) fn of_functions(outcome: Outcome, subject: Subject, request: &Request) -> Solution {
        let mut solution = Solution::new(&outcome, ending::message(&outcome, subject, &request.controls, &FIELDS));
        let rows = Vec::from_iter(outcome.constraints.slacks.into_iter().zip(outcome.constraints.multipliers));
        solution.constraints.extend((!rows.is_empty()).then(|| ("constraints".into(), rows)));
        solution
    }

    pub(super) fn of_model(report: Report) -> Solution {
        let Summary { model, solved: Solved { outcome, .. }, message, analysis, .. } = report.summary();
        let mut solution = Solution::new(outcome, message.into());
        solution.notes.splice(..0, model.notes.iter().cloned());
        solution.names = model.variables.iter().map(|variable| (variable.name.clone(), variable.places())).collect();
        solution.standard_errors = analysis.uncertainty.as_ref().map(|uncertainty| uncertainty.standard_errors.clone());
        for group in model.constraints.iter().flat_map(|constraints| &constraints.groups) {
            let ConstraintState { slacks, multipliers, .. } = &outcome.constraints;
            let entries = group.slacks(slacks).into_iter().zip(group.multipliers(multipliers));
            solution.constraints.push((group.name().into(), entries.collect()));
        }
        if let Some((reported, estimates)) = model.reported.as_ref().zip(analysis.reported.as_ref()) {
            let entries =
                |value: &Variable| value.places().map(|at| (estimates.values[at], estimates.error(at))).collect();
            solution.reported = reported.names.iter().map(|value| (value.name.clone(), entries(value))).collect();
        }
        Solution { report: Some(report), ..solution }
    }

    /// The whole result of a [`Model`](crate::Model), in the forms that the command line writes.
    pub fn report(&self) -> Option<&Report> {
        self.report.as_ref()
    }

    /// The entries of a value that `report` names, each with its standard error if the model is a `fit`.
    pub fn reported(&self, name: &str) -> Option<&[(f64, Option<f64>)]> {
        self.reported.iter().find(|(known, _)| known == name).map(|(_, entries)| &entries[..])
    }

    /// The slack and the multiplier of each entry of a constraint. One with no name is known as `line 7`.
    ///
    /// The slack is the distance to the nearer limit, and is negative outside it. The multiplier is the rate at which
    /// the optimal objective changes as the active limit is raised.
    ///
    /// ```
    /// let model = qnsolve::Model::compile("var x = 1, y = 1; maximize x*y; subject to fence: 2*x + 2*y <= 100")?;
    /// let (slack, multiplier) = model.solve(&Default::default())?.constraint("fence").unwrap()[0];
    /// assert!(slack.abs() < 1e-10 && (multiplier - 12.5).abs() < 1e-10);
    /// # Ok::<(), qnsolve::Error>(())
    /// ```
    pub fn constraint(&self, name: &str) -> Option<&[(f64, f64)]> {
        self.constraints.iter().find(|(known, _)| known == name).map(|(_, entries)| &entries[..])
    }

    /// The entries of one of a model's variables; a scalar has one.
    pub fn variable(&self, name: &str) -> Option<&[f64]> {
        self.names.iter().find(|(known, _)| known == name).and_then(|(_, places)| self.x.get(places.clone()))
    }
}
