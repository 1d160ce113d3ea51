//! Differential equations, by Radau collocation of order 13.
//!
//! Every evaluation chooses its own steps, so a result is accurate wherever the variables are. The error at the end of
//! a step is then near rounding, which makes the result as smooth in the variables as any formula. Derivatives are
//! those of the steps that were taken.

mod adjoint;
mod band;
mod equations;
mod integrate;
mod newton;
mod radau;
mod sensitivity;
mod switches;
#[cfg(test)]
mod tests;

use std::sync::{Arc, Mutex, PoisonError};

use num_dual::Dual;

use super::dual::FirstOrder;
use super::number::Number;
use crate::error::Result;
use crate::graph::ode::OdeResult;
pub use equations::Equations;
use integrate::Integrator;
pub use integrate::{Cause, Failure};
use sensitivity::Sensitivity;

/// The integrators of several machines on one graph. A value and its derivatives at one point then share their steps.
#[derive(Default)]
pub struct Integrators(Vec<(Arc<Equations>, Arc<Mutex<Integrator>>)>);

impl Integrators {
    fn get(&mut self, equations: &Arc<Equations>) -> Result<Arc<Mutex<Integrator>>> {
        let is_same = |known: &Equations| known.source == equations.source && known.times == equations.times;
        let place = self.0.iter().position(|(known, _)| is_same(known)).unwrap_or(self.0.len());
        if place == self.0.len() {
            self.0.push((equations.clone(), Arc::new(Mutex::new(Integrator::new(equations)?))));
        }
        Ok(self.0[place].1.clone())
    }

    /// Has the next evaluation integrate, even at the same point.
    pub fn forget(&self) {
        self.0
            .iter()
            .for_each(|(_, integrator)| integrator.lock().unwrap_or_else(PoisonError::into_inner).is_solved = false);
    }
}

/// The memory to solve one system at one table of times.
pub struct Solver<T: Number> {
    integrator: Arc<Mutex<Integrator>>,
    own: Sensitivity<T>,
    /// For derivatives along a direction, which only plans on f64 hold.
    directed: Option<Sensitivity<FirstOrder>>,
}

impl<T: Number> Solver<T> {
    pub fn new(equations: &Arc<Equations>, shared: &mut Integrators) -> Result<Solver<T>> {
        let directed = (T::ORDER == 0).then(|| Sensitivity::new(equations)).transpose()?;
        Ok(Solver { integrator: shared.get(equations)?, own: Sensitivity::new(equations)?, directed })
    }

    /// Entries from where the integration fails on are NaN.
    pub fn run(&mut self, result: OdeResult, arguments: &[&[T]], out: &mut [T]) {
        let (parameters, integrator) =
            (arguments[0], &mut *self.integrator.lock().unwrap_or_else(PoisonError::into_inner));
        integrator.solve(parameters.iter().map(|parameter| parameter.real()));
        match (result, &mut self.directed) {
            (OdeResult::States, _) => self.own.states(integrator, parameters, out),
            (OdeResult::Rounding, _) => {
                out.fill(T::constant(0.0));
                out.iter_mut().zip(&integrator.rounding).for_each(|(out, &error)| *out = T::constant(error));
            }
            (OdeResult::Adjoint, _) => self.own.adjoint(integrator, parameters, arguments[2], out),
            (OdeResult::Tangent | OdeResult::Curvature, Some(directed)) => {
                let seeded = |(value, change): (&T, &T)| Dual::new(value.real(), change.real());
                let moving: Vec<_> = parameters.iter().zip(arguments[arguments.len() - 1]).map(seeded).collect();
                let mut moved = vec![FirstOrder::from(0.0); out.len()];
                if result == OdeResult::Tangent {
                    directed.states(integrator, &moving, &mut moved);
                } else {
                    let weights: Vec<_> = arguments[2].iter().map(|weight| FirstOrder::from(weight.real())).collect();
                    directed.adjoint(integrator, &moving, &weights, &mut moved);
                }
                out.iter_mut().zip(moved).for_each(|(out, moved)| *out = T::constant(moved.eps));
            }
            (OdeResult::Tangent | OdeResult::Curvature, None) => out.fill(T::with_unknown_slope(f64::NAN)),
            (OdeResult::Function, _) => unreachable!("solutions have their times before they are planned"),
        }
    }
}

/// Why the integration does not reach the last of its times, if it does not.
pub fn failure(equations: Equations, parameters: &[f64]) -> Result<Option<Failure>> {
    let mut integrator = Integrator::new(&Arc::new(equations))?;
    integrator.solve(parameters.iter().copied());
    Ok(integrator.failure)
}
