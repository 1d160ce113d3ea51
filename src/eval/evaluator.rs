//! A function with the memory to evaluate it.

use std::convert::Infallible;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use num_dual::Dual;

use super::dual::{FirstOrder, SecondOrder, ThirdOrder};
use super::function::{Function, Task, VARIANTS, WINDOW};
use super::machine::Machine;
use super::number::Number;
use super::ode::Integrators;
use super::plan::Plan;
use crate::error::{Error, Result};
use crate::linalg::least_squares::{MOST_PARTS, Reduction};
use crate::objective::{Bounds, hessian_by_products};
use crate::system::parallel;
use crate::system::random::Random;

/// Up to this many variables the whole Jacobian comes from one plan; its size grows with their number.
const WIDEST_JOINT_JACOBIAN: usize = 32;
/// Up to this many variables, dual numbers give a Hessian with no help from the reverse sweep.
const WIDEST_FORWARD_HESSIAN: usize = 24;
/// Up to this many variables, a product for each is done before a plan for the whole Hessian is made.
const WIDEST_HESSIAN_BY_PRODUCTS: usize = 24;

/// Which evaluator gives gradients.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Differentiation {
    #[default]
    Reverse,
    Dual,
}

/// A machine for each plan that has been needed, on one kind of number.
struct Machines<T: Number>([Option<Box<Machine<T>>>; VARIANTS]);

impl<T: Number> Default for Machines<T> {
    fn default() -> Self {
        Machines(Default::default())
    }
}

impl<T: Number> Machines<T> {
    fn get(
        &mut self,
        function: &Function,
        task: Task,
        breaks_ties: bool,
        shared: &mut Integrators,
    ) -> Result<&mut Machine<T>> {
        match &mut self.0[task.variant(breaks_ties)] {
            Some(machine) => Ok(machine),
            empty => Ok(empty.insert(Box::new(Machine::sharing(function.plan(task, breaks_ties)?, shared)?))),
        }
    }
}

/// Steps a little way from `x`, in a fixed direction with no pattern that a model could share.
pub fn step_aside(x: &[f64], bounds: Option<&Bounds>, nearby: &mut Vec<f64>) {
    const RELATIVE_STEP: f64 = 1e-6;
    nearby.resize(x.len(), 0.0);
    let mut random = Random::with_seed(1);
    for (at, (nearby, &x)) in nearby.iter_mut().zip(x).enumerate() {
        let step = RELATIVE_STEP * (1.0 + random.f64()) * if x == 0.0 { 1.0 } else { x.abs() };
        *nearby = match bounds {
            Some(bounds) if x + step > bounds.upper[at] => (x - step).max(bounds.lower[at]),
            _ => x + step,
        };
    }
}

pub struct Evaluator {
    function: Arc<Function>,
    bounds: Option<Arc<Bounds>>,
    pub(super) differentiation: Differentiation,
    real: Machines<f64>,
    first: Machines<FirstOrder>,
    second: Machines<SecondOrder>,
    third: Machines<ThirdOrder>,
    integrators: Integrators,
    nearby: Vec<f64>,
    /// The multipliers, if the function is a Lagrangian.
    pub(super) weights: Vec<f64>,
    jacobian: Vec<f64>,
    /// Whether the last derivative met a tie; the next one probably will too.
    tied: bool,
    /// Why an evaluation gave NaN without running: there was no memory for its plan.
    failure: Option<Error>,
}

impl Evaluator {
    pub fn new(
        function: Arc<Function>,
        bounds: Option<Arc<Bounds>>,
        differentiation: Differentiation,
    ) -> Result<Evaluator> {
        let (real, first, second, third) = Default::default();
        let mut evaluator = Evaluator {
            function,
            bounds,
            differentiation,
            real,
            first,
            second,
            third,
            integrators: Integrators::default(),
            nearby: vec![],
            weights: vec![],
            jacobian: vec![],
            tied: false,
            failure: None,
        };
        evaluator.real.get(&evaluator.function, Task::Gradient, false, &mut evaluator.integrators)?;
        Ok(evaluator)
    }

    /// One more for the same function, with memory of its own.
    pub fn another(&self) -> Result<Evaluator> {
        let fresh = Evaluator::new(self.function.clone(), self.bounds.clone(), self.differentiation)?;
        Ok(Evaluator { weights: self.weights.clone(), ..fresh })
    }

    /// Fails if any evaluation so far could not be run. Such an evaluation gives NaN.
    pub fn finish(&self) -> Result<()> {
        self.failure.clone().map_or(Ok(()), Err)
    }

    /// Has the next evaluation do all its work, even at the same point.
    pub fn forget(&mut self) {
        self.integrators.forget();
        self.real.0.iter_mut().flatten().for_each(|machine| machine.forget());
    }

    pub(super) fn function(&self) -> &Arc<Function> {
        &self.function
    }

    pub(super) fn has_hessian_by_terms(&self) -> bool {
        self.differentiation == Differentiation::Reverse
            && self.function.dimension > WIDEST_HESSIAN_BY_PRODUCTS
            && self.function.has_hessian_by_terms()
    }

    /// Runs a task on f64, and again with ties broken if it met any.
    pub(super) fn run(&mut self, task: Task, x: &[f64], direction: &[f64], outputs: &mut [&mut [f64]]) -> f64 {
        let differentiates = task.needs_ties_broken();
        loop {
            let breaks_ties = differentiates && self.tied;
            if breaks_ties {
                step_aside(x, self.bounds.as_deref(), &mut self.nearby);
            }
            match self.real.get(&self.function, task, breaks_ties, &mut self.integrators) {
                Ok(machine) => {
                    machine.run(&[x, &self.nearby, direction, &self.weights], outputs);
                    if differentiates {
                        self.tied = machine.result(1) > 0.0;
                    }
                    if !differentiates || breaks_ties || !self.tied {
                        return machine.result(0);
                    }
                }
                Err(error) => {
                    self.failure = Some(error);
                    outputs.iter_mut().for_each(|output| output.fill(f64::NAN));
                    return f64::NAN;
                }
            }
        }
    }

    /// Prepares to run a task on dual numbers near `x`. Each call of the result runs it at one seeded point.
    fn on_duals<T: Number>(
        &mut self,
        machines: fn(&mut Evaluator) -> &mut Machines<T>,
        task: Task,
        x: &[f64],
    ) -> impl FnMut(&[T], &mut [&mut [T]]) -> T {
        let function = self.function.clone();
        if function.has_kinks {
            step_aside(x, self.bounds.as_deref(), &mut self.nearby);
        }
        let [nearby, weights]: [Vec<T>; 2] =
            [&self.nearby, &self.weights].map(|values| values.iter().map(|&value| T::constant(value)).collect());
        let mut integrators = std::mem::take(&mut self.integrators);
        if let Err(error) = machines(self).get(&function, task, function.has_kinks, &mut integrators) {
            self.failure = Some(error);
        }
        self.integrators = integrators;
        let mut machine = machines(self).0[task.variant(function.has_kinks)].as_mut();
        move |point, outputs| match &mut machine {
            Some(machine) => {
                machine.run(&[point, &nearby, &[], &weights], outputs);
                machine.result(0)
            }
            None => T::constant(f64::NAN),
        }
    }

    /// The derivative along a direction, from one pass on dual numbers.
    pub fn dual_slope(&mut self, x: &[f64], direction: &[f64]) -> f64 {
        let point: Vec<FirstOrder> = x.iter().zip(direction).map(|(&x, &v)| Dual::new(x, v)).collect();
        self.on_duals(|evaluator| &mut evaluator.first, Task::Value, x)(&point, &mut []).eps
    }

    fn whole_jacobian(&mut self, x: &[f64], columns: &mut [&mut [f64]]) {
        if x.len() <= WIDEST_JOINT_JACOBIAN {
            self.run(Task::Jacobian, x, &[], columns);
            return;
        }
        let (columns, residuals) = columns.split_at_mut(x.len());
        self.run(Task::Residuals, x, &[], residuals);
        let mut unit = vec![0.0; x.len()];
        for (variable, column) in columns.iter_mut().enumerate() {
            unit[variable] = 1.0;
            self.run(Task::JacobianVector, x, &unit, &mut [column]);
            unit[variable] = 0.0;
        }
    }

    fn dual_gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let mut point: Vec<FirstOrder> = x.iter().map(|&x| Dual::new(x, 0.0)).collect();
        let mut run = self.on_duals(|evaluator| &mut evaluator.first, Task::Value, x);
        let mut value = if x.is_empty() { run(&point, &mut []).re } else { f64::NAN };
        for (variable, slope) in gradient.iter_mut().enumerate() {
            point[variable].eps = 1.0;
            Dual { re: value, eps: *slope } = run(&point, &mut []);
            point[variable].eps = 0.0;
        }
        value
    }

    fn dual_hessian_vector(&mut self, x: &[f64], direction: &[f64], out: &mut [f64]) {
        let mut point: Vec<FirstOrder> = x.iter().zip(direction).map(|(&x, &v)| Dual::new(x, v)).collect();
        if x.len() > WIDEST_FORWARD_HESSIAN {
            let mut gradient = vec![Dual::new(f64::NAN, f64::NAN); x.len()];
            self.on_duals(|evaluator| &mut evaluator.first, Task::Gradient, x)(&point, &mut [&mut gradient]);
            return out.iter_mut().zip(gradient).for_each(|(out, entry)| *out = entry.eps);
        }
        let mut point: Vec<SecondOrder> = point.drain(..).map(|x| Dual::new(x, Number::constant(0.0))).collect();
        let mut run = self.on_duals(|evaluator| &mut evaluator.second, Task::Value, x);
        for (variable, out) in out.iter_mut().enumerate() {
            point[variable].eps.re = 1.0;
            *out = run(&point, &mut []).eps.eps;
            point[variable].eps.re = 0.0;
        }
    }

    pub fn value(&mut self, x: &[f64]) -> f64 {
        self.run(Task::Value, x, &[], &mut [])
    }

    pub fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        match self.differentiation {
            Differentiation::Reverse => self.run(Task::Gradient, x, &[], &mut [gradient]),
            Differentiation::Dual => self.dual_gradient(x, gradient),
        }
    }

    pub fn hessian_vector(&mut self, x: &[f64], direction: &[f64], out: &mut [f64]) {
        match self.differentiation {
            Differentiation::Reverse => _ = self.run(Task::HessianVector, x, direction, &mut [out]),
            Differentiation::Dual => self.dual_hessian_vector(x, direction, out),
        }
    }

    pub fn third_derivative(&mut self, x: &[f64], [u, v, w]: [&[f64]; 3]) -> f64 {
        let seeded = |at: usize| -> ThirdOrder {
            Dual::new(Dual::new(Dual::new(x[at], u[at]), Number::constant(v[at])), Number::constant(w[at]))
        };
        let point: Vec<ThirdOrder> = (0..x.len()).map(seeded).collect();
        self.on_duals(|evaluator| &mut evaluator.third, Task::Value, x)(&point, &mut []).eps.eps.eps
    }

    /// Row by row, and symmetric to the last bit.
    pub fn hessian(&mut self, x: &[f64], out: &mut [f64]) {
        let side = x.len();
        if self.has_hessian_by_terms() {
            self.run(Task::Hessian, x, &[], &mut [out]);
            return (0..side)
                .for_each(|row| (0..row).for_each(|column| out[column * side + row] = out[row * side + column]));
        }
        let Ok(()) = hessian_by_products::<Infallible>(side, out, |unit, row| {
            self.hessian_vector(x, unit, row);
            Ok(())
        });
    }

    pub(super) fn linearise(&mut self, x: &[f64], reduction: &Reduction) {
        let rows = self.function.residual_count.unwrap_or(0);
        let part_len = rows.div_ceil(MOST_PARTS).next_multiple_of(WINDOW).max(WINDOW);
        let parts = (0..rows.div_ceil(part_len)).map(|part| (part, part * part_len..rows.min((part + 1) * part_len)));
        let function = &self.function;
        if function.has_separate_rows && !function.has_kinks && x.len() <= WIDEST_JOINT_JACOBIAN && rows > WINDOW {
            let failure =
                function.plan(Task::JacobianWindow, false).and_then(|plan| in_windows(&plan, x, parts, reduction));
            self.failure = failure.err().or(self.failure.take());
            return;
        }
        let mut entries = std::mem::take(&mut self.jacobian);
        entries.resize(rows * (x.len() + 1), 0.0);
        self.whole_jacobian(x, &mut entries.chunks_mut(rows).collect::<Vec<_>>());
        parallel::for_each(parts, |(part, range)| {
            reduction.take(part, &entries.chunks(rows).map(|column| &column[range.clone()]).collect::<Vec<_>>())
        });
        self.jacobian = entries;
    }
}

/// Computes a long Jacobian a window at a time, so that it is never held whole.
fn in_windows<P>(plan: &Arc<Plan>, x: &[f64], parts: P, reduction: &Reduction) -> Result<()>
where
    P: DoubleEndedIterator<Item = (usize, Range<usize>)> + ExactSizeIterator + Send,
{
    let worker = |_| Ok((Machine::new(plan.clone())?, vec![0.0; WINDOW * (x.len() + 1)]));
    let workers: Vec<(Machine, Vec<f64>)> =
        (0..parts.len().min(rayon::current_num_threads())).map(worker).collect::<Result<_>>()?;
    let parts = Mutex::new(parts);
    parallel::for_each(workers.into_iter(), |(mut machine, mut entries)| {
        while let Some((part, range)) = parts.lock().ok().and_then(|mut parts| parts.next()) {
            for first in range.clone().step_by(WINDOW) {
                machine.run(&[x, &[], &[first as f64]], &mut entries.chunks_mut(WINDOW).collect::<Vec<_>>());
                reduction.take(
                    part,
                    &entries.chunks(WINDOW).map(|column| &column[..WINDOW.min(range.end - first)]).collect::<Vec<_>>(),
                );
            }
        }
    });
    Ok(())
}
