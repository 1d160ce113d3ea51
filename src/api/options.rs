//! What goes into a solve, and what a callback sees of it.

use std::ops::ControlFlow;
use std::time::Duration;

use crate::error::{Error, Result};
use crate::method::Method;
use crate::report::ending::OptionNames;
use crate::run::{Extras, Request};
use crate::solve::{Controls, Interrupt, Iterate, LineSearch, Stopping, Storage};

pub(super) const FIELDS: OptionNames = OptionNames {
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
    /// Solve a model from this many starts, its own and random ones.
    pub multistart: Option<usize>,
    /// Of those starts, and of a fit's search.
    pub seed: u64,
    /// Give standard errors from the Hessian, for a model whose objective is a log-likelihood.
    pub covariance: bool,
    /// Take a fit's `sigma` as absolute, and do not scale standard errors by the reduced chi-square.
    pub absolute_sigma: bool,
    /// Add profile intervals to a model's report.
    pub profile: bool,
    /// Ends the run with [`Status::Interrupted`](crate::Status::Interrupted) when it asks to.
    pub interrupt: Option<Interrupt>,
}

impl Options {
    pub(super) fn request(&self) -> Request {
        let controls = Controls {
            storage: self.storage,
            stopping: self.gradient_tolerance.map_or(Stopping::Verdict, Stopping::GradientNorm),
            max_iterations: self.max_iterations,
            max_evaluations: self.max_evaluations,
            max_time: self.max_time,
            interrupt: self.interrupt.clone(),
            ..Controls::default()
        };
        Request {
            method: self.method.clone(),
            line_search: self.line_search,
            controls,
            search: (!self.no_search).then_some(self.seed),
            multistart: self.multistart.map(|starts| (starts.max(1), self.seed)),
            ..Request::default()
        }
    }

    pub(super) fn request_for_functions(&self) -> Result<Request> {
        if self.multistart.is_some() || self.covariance || self.absolute_sigma || self.profile {
            return Err(Error::new("many starts, standard errors and profiles are only for a model")
                .hint("leave these options out, or write the objective as a model"));
        }
        Ok(self.request())
    }

    pub(super) fn extras(&self, request: &Request) -> Extras {
        let profile = self.profile.then(|| request.controls.clone());
        Extras { covariance: self.covariance, absolute_sigma: self.absolute_sigma, profile }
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
