//! Objectives written in Rust, on num-dual's numbers.

use std::ops::ControlFlow;

use num_dual::HyperDual64;

use super::options::{Options, Progress, observer};
use super::solution::Solution;
use crate::error::{Error, Result};
use crate::objective::Objective;
use crate::report::ending::Subject;
use crate::solve::{Refusal, Task};

struct Closure<F> {
    function: F,
    point: Vec<HyperDual64>,
}

impl<F: FnMut(&[HyperDual64]) -> HyperDual64> Closure<F> {
    fn place(&mut self, x: &[f64]) {
        self.point.iter_mut().zip(x).for_each(|(entry, &x)| *entry = HyperDual64::from(x));
    }
}

impl<F: FnMut(&[HyperDual64]) -> HyperDual64> Objective for Closure<F> {
    fn value(&mut self, x: &[f64]) -> Result<f64> {
        self.place(x);
        Ok((self.function)(&self.point).re)
    }

    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> Result<f64> {
        self.place(x);
        let mut value = f64::NAN;
        // The two dual parts give two entries a call.
        for first in (0..x.len()).step_by(2) {
            let second = (first + 1).min(x.len() - 1);
            (self.point[first].eps1, self.point[second].eps2) = (1.0, 1.0);
            let result = (self.function)(&self.point);
            (value, gradient[first], gradient[second]) = (result.re, result.eps1, result.eps2);
            (self.point[first].eps1, self.point[second].eps2) = (0.0, 0.0);
        }
        Ok(value)
    }

    fn hessian_vector(&mut self, x: &[f64], direction: &[f64], out: &mut [f64]) -> Result<()> {
        self.place(x);
        self.point.iter_mut().zip(direction).for_each(|(entry, &along)| entry.eps2 = along);
        for (variable, out) in out.iter_mut().enumerate() {
            self.point[variable].eps1 = 1.0;
            *out = (self.function)(&self.point).eps1eps2;
            self.point[variable].eps1 = 0.0;
        }
        Ok(())
    }

    fn third_derivative(&mut self, _: &[f64], _: [&[f64]; 3]) -> Result<f64> {
        Err(Error::new("the method uses third derivatives, which a closure does not give")
            .hint("write the objective as a model"))
    }

    fn work(&self) -> f64 {
        10.0 * (self.point.len() as f64).powi(2)
    }
}

/// Minimises a Rust closure from `start`.
///
/// Derivatives are num-dual's own, and a gradient takes a call for every two variables, so a large problem is
/// faster as a [`Model`](crate::Model).
///
/// ```
/// use qnsolve::num_dual::DualNum;
/// use qnsolve::{Options, Status};
///
/// let solution = qnsolve::minimize(
///     |x| (x[1] - x[0].powi(2)).powi(2) * 100.0 + (x[0] - 1.0).powi(2),
///     &[-1.2, 1.0],
///     &Options::default(),
/// )?;
/// assert_eq!(solution.status, Status::Converged);
/// assert!((solution.x[0] - 1.0).abs() < 1e-8);
/// # Ok::<(), qnsolve::Error>(())
/// ```
pub fn minimize(
    objective: impl FnMut(&[HyperDual64]) -> HyperDual64,
    start: &[f64],
    options: &Options,
) -> Result<Solution, Error> {
    minimize_with(objective, start, options, |_| ControlFlow::Continue(()))
}

/// [`minimize`], with a callback that sees every iterate and may stop the run.
pub fn minimize_with(
    objective: impl FnMut(&[HyperDual64]) -> HyperDual64,
    start: &[f64],
    options: &Options,
    callback: impl FnMut(&Progress) -> ControlFlow<()>,
) -> Result<Solution, Error> {
    if start.is_empty() || !start.iter().all(|entry| entry.is_finite()) {
        return Err(Error::new("the start is empty or not finite").hint("give a finite value for each variable"));
    }
    let mut closure = Closure { function: objective, point: vec![HyperDual64::from(0.0); start.len()] };
    let request = options.request_for_functions()?;
    let task = Task { objective: &mut closure, start, bounds: None };
    match request.minimize(task, &request.resolved_controls()?, &mut observer(callback)) {
        Ok(outcome) => {
            Ok(Solution::of_functions(outcome, Subject::Functions { hessian: Subject::EXACT_HESSIAN }, &request))
        }
        Err(Refusal::Other(error)) => Err(error),
        Err(Refusal::UndefinedStart) => {
            Err(Error::new("the objective is not finite at the start").hint("start where it is defined"))
        }
    }
}
