//! What goes into a solve, and what comes out.

use std::ops::{ControlFlow, Range};
use std::time::Duration;

use crate::compile::{CompiledModel, ConstraintGroup};
use crate::method::Method;
use crate::report::ending::{self, OptionNames};
use crate::run::Request;
use crate::solve::{Controls, Iterate, LineSearch, Outcome, Status, Stopping, Storage};

const FIELDS: OptionNames = OptionNames {
    auto: "the method `auto`",
    gradient_tolerance: "`gradient_tolerance`",
    max_iterations: "`max_iterations`",
    max_evaluations: "`max_evaluations`",
    max_time: "`max_time`",
    resume: "start again from this point",
};

/// How to solve. Start from [`Options::default`] and set what you need.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// `auto` by default.
    pub method: Method,
    /// By default the method's own, or else the strong Wolfe search.
    pub line_search: Option<LineSearch>,
    /// How a quasi-Newton method holds its inverse Hessian.
    pub storage: Storage,
    /// Stop once the Euclidean norm of the projected gradient is at most this, in place of the default rule.
    pub gradient_tolerance: Option<f64>,
    /// By default between 20,000 and 100,000, by the number of variables.
    pub max_iterations: Option<usize>,
    /// A limit on values of the objective.
    pub max_evaluations: Option<usize>,
    /// A limit on the time spent solving.
    pub max_time: Option<Duration>,
    /// Keeps a `fit` to its given start. By default a search finds the starts that are missing or lead nowhere.
    pub no_search: bool,
}

impl Options {
    pub(super) fn request(&self) -> Request {
        let controls = Controls {
            storage: self.storage,
            stopping: self.gradient_tolerance.map_or(Stopping::Verdict, Stopping::GradientNorm),
            max_iterations: self.max_iterations,
            max_evaluations: self.max_evaluations,
            max_time: self.max_time,
            ..Controls::default()
        };
        Request {
            method: self.method.clone(),
            line_search: self.line_search,
            controls,
            search: (!self.no_search).then_some(0),
            ..Request::default()
        }
    }
}

/// An iterate, as a callback sees it.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress<'a> {
    /// 0 at the start.
    pub iteration: usize,
    /// The variables in the order declared, a matrix row by row.
    pub x: &'a [f64],
    /// In the user's sign.
    pub objective: f64,
    /// The Euclidean norm of the projected gradient.
    pub gradient_norm: f64,
}

pub(super) fn observer(
    mut callback: impl FnMut(&Progress) -> ControlFlow<()>,
) -> impl FnMut(&Iterate) -> ControlFlow<()> {
    move |&Iterate { x, value, gradient_norm, counts, .. }| {
        callback(&Progress { iteration: counts.iterations, x, objective: value, gradient_norm })
    }
}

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
    pub(super) constraints: Vec<(String, Vec<(f64, f64)>)>,
    pub(super) names: Vec<(String, Range<usize>)>,
    pub(super) reported: Vec<(String, Vec<Estimate>)>,
}

impl Solution {
    pub(super) fn new(outcome: Outcome, model: Option<&CompiledModel>, request: &Request) -> Solution {
        Solution {
            status: outcome.status(),
            message: ending::message(&outcome, model, &request.controls, &FIELDS),
            violation: outcome.constraints.violation(),
            constraints: model.and_then(|model| model.constraints.as_ref()).map_or(Vec::new(), |constraints| {
                let entries = |group: &ConstraintGroup| {
                    group
                        .slacks(&outcome.constraints.slacks)
                        .into_iter()
                        .zip(group.multipliers(&outcome.constraints.multipliers))
                        .collect()
                };
                constraints.groups.iter().map(|group| (group.name().into(), entries(group))).collect()
            }),
            x: outcome.x,
            objective: outcome.value,
            gradient_norm: outcome.gradient_norm,
            iterations: outcome.counts.iterations,
            function_evaluations: outcome.counts.function,
            gradient_evaluations: outcome.counts.gradient,
            standard_errors: None,
            notes: outcome.notes,
            names: Vec::new(),
            reported: Vec::new(),
        }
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
