//! Problems that are given by functions of plain numbers.

use std::ops::ControlFlow;

use super::options::{Options, Progress, observer};
use super::solution::Solution;
use crate::callbacks::{Callbacks, Function};
use crate::error::{Error, Result};
use crate::objective::{Bounds, Constrained};
use crate::report::ending::{self, Subject};
use crate::solve::{Refusal, Status};
use crate::text::numbers::exact;

/// An objective that is a function of plain numbers, with any derivatives, bounds and constraints that are known.
///
/// Missing derivatives come from central differences within the bounds, and the result's message says so. A function
/// returns NaN where it is undefined, and `None` to end the run with an error.
///
/// ```
/// use qnsolve::{Options, Problem, Status};
///
/// let solution = Problem::new(vec![1.0, 0.0], |x| Some(x[0] + x[1]))
///     .with_constraints(vec![f64::NEG_INFINITY], vec![2.0], |x| Some(vec![x[0] * x[0] + x[1] * x[1]]))
///     .solve(&Options::default())?;
/// assert_eq!(solution.status, Status::Converged);
/// assert!((solution.objective + 2.0).abs() < 1e-9);
/// # Ok::<(), qnsolve::Error>(())
/// ```
#[must_use]
pub struct Problem<'a> {
    callbacks: Callbacks<'a>,
    start: Vec<f64>,
}

impl std::fmt::Debug for Problem<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Problem").field("variables", &self.start.len()).finish_non_exhaustive()
    }
}

impl<'a> Problem<'a> {
    /// Minimises `objective` from `start`.
    pub fn new(start: Vec<f64>, mut objective: impl FnMut(&[f64]) -> Option<f64> + 'a) -> Problem<'a> {
        let objective = Function::new(1, Box::new(move |x| objective(x).map(|value| vec![value])));
        Problem { callbacks: Callbacks::new(objective, start.len()), start }
    }

    /// The objective's gradient.
    pub fn with_gradient(mut self, gradient: impl FnMut(&[f64]) -> Option<Vec<f64>> + 'a) -> Problem<'a> {
        self.callbacks.functions[0].jacobian = Some(Box::new(gradient));
        self
    }

    /// The objective's Hessian at a point, times a direction.
    pub fn with_hessian_vector(mut self, product: impl FnMut(&[f64], &[f64]) -> Option<Vec<f64>> + 'a) -> Problem<'a> {
        self.callbacks.hessian_vector = Some(Box::new(product));
        self
    }

    /// Bounds for each variable, which may be infinite. A start outside them is moved inside.
    pub fn with_bounds(mut self, lower: Vec<f64>, upper: Vec<f64>) -> Problem<'a> {
        self.callbacks.steps.bounds = Bounds { lower, upper };
        self
    }

    /// Adds constraints: each of `values` must stay between its limits. All of a problem's constraints are known to
    /// [`Solution::constraint`] as `constraints`.
    pub fn with_constraints(
        mut self,
        lower: Vec<f64>,
        upper: Vec<f64>,
        values: impl FnMut(&[f64]) -> Option<Vec<f64>> + 'a,
    ) -> Problem<'a> {
        self.callbacks.functions.push(Function::new(lower.len(), Box::new(values)));
        self.callbacks.limits.lower.extend(lower);
        self.callbacks.limits.upper.extend(upper);
        self
    }

    /// The Jacobian, row by row, of the constraints that were added last, and whether it is the same everywhere.
    pub fn with_jacobian(
        mut self,
        jacobian: impl FnMut(&[f64]) -> Option<Vec<f64>> + 'a,
        is_constant: bool,
    ) -> Problem<'a> {
        if let [_, .., last] = &mut self.callbacks.functions[..] {
            last.jacobian = Some(Box::new(jacobian));
            last.is_linear = is_constant;
        }
        self
    }

    /// The objective's gradient, as the solver takes it.
    pub fn gradient(&mut self, x: &[f64]) -> Result<Vec<f64>, Error> {
        self.validate(x)?;
        let mut gradient = vec![0.0; x.len()];
        self.callbacks.objective().gradient(x, &mut gradient).map(|_| gradient)
    }

    /// A run that does not converge is not an error: see [`Solution::status`].
    pub fn solve(&mut self, options: &Options) -> Result<Solution, Error> {
        self.solve_with(options, |_| ControlFlow::Continue(()))
    }

    /// Solves, and shows every iterate to a callback that may stop the run.
    pub fn solve_with(
        &mut self,
        options: &Options,
        callback: impl FnMut(&Progress) -> ControlFlow<()>,
    ) -> Result<Solution, Error> {
        self.validate(&self.start)?;
        let (request, callbacks) = (options.request_for_functions()?, &mut self.callbacks);
        let start = Vec::from_iter(self.start.iter().enumerate().map(|(at, &x)| callbacks.steps.bounds.clamp(at, x)));
        let (outcome, flaw) = request.minimize_functions(callbacks, &start, &mut observer(callback)).map_err(
            |refusal| match refusal {
                Refusal::Other(error) => error,
                Refusal::UndefinedStart => Error::new("the objective or a constraint is not finite at the start")
                    .hint("start where they are defined"),
            },
        )?;
        let hessian =
            if callbacks.has_every_derivative() { "the Hessian given" } else { "the Hessian from differences" };
        let mut solution = Solution::of_functions(outcome, Subject::Functions { hessian }, &request);
        match flaw {
            Some(flaw) => (solution.status, solution.message) = (Status::Stalled, ending::flaw(flaw)),
            None if solution.status != Status::Converged || callbacks.has_every_derivative() => {}
            None if callbacks.lacks_a_jacobian() => {
                solution.message +=
                    "; first and second derivatives came from differences, so this holds to within their error"
            }
            None => {
                solution.message += "; second derivatives came from differences, so this holds to within their error"
            }
        }
        Ok(solution)
    }

    fn validate(&self, x: &[f64]) -> Result<()> {
        let (bounds, limits) = (&self.callbacks.steps.bounds, &self.callbacks.limits);
        if x.is_empty() || x.len() != self.start.len() || !x.iter().all(|entry| entry.is_finite()) {
            return Err(Error::new("the point is empty, not finite, or of the wrong length")
                .hint("give a finite value for each variable"));
        }
        for (ends, len, thing) in [(bounds, x.len(), "variable"), (limits, limits.lower.len(), "constraint")] {
            if [ends.lower.len(), ends.upper.len()] != [len; 2] {
                return Err(Error::new(format!(
                    "there are {} lower and {} upper limits for {len} {thing}s",
                    ends.lower.len(),
                    ends.upper.len()
                ))
                .hint(format!("give both for each {thing}")));
            }
            if let Some(at) = Bounds::first_without_room(&ends.lower, &ends.upper) {
                let (low, high) = (exact(ends.lower[at]), exact(ends.upper[at]));
                return Err(Error::new(format!("no number lies within the limits [{low}, {high}] of {thing} {at}"))
                    .hint("put the lower limit first, and use an infinity for none"));
            }
        }
        Ok(())
    }
}
