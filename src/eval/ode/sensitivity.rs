//! The steps that were taken, again on dual numbers.
//!
//! A step's matrix is exact at its solution. So each Newton iteration with it on dual numbers makes one more order of
//! their derivatives exact.

use std::sync::Arc;

use super::equations::Equations;
use super::integrate::{Integrator, Step};
use super::newton::combine_stages;
use super::radau::{NODES, STAGES, TABLEAU};
use crate::error::Result;
use crate::eval::machine::Machine;
use crate::eval::number::Number;
use crate::graph::Binary;

/// The iterations with a step's matrix that make so many orders of derivative exact. The time of a switch lags one
/// behind the stages.
pub fn iterations(step: &Step, orders: usize) -> usize {
    if step.switch.is_some() { 2 * orders } else { orders }
}

/// The outputs of a pullback plan.
pub struct Pullback<T: Number> {
    machine: Machine<T>,
    pub(super) values: Vec<T>,
    pub(super) by_state: Vec<T>,
    pub(super) by_time: [T; 1],
    pub(super) by_parameters: Vec<T>,
}

impl<T: Number> Pullback<T> {
    fn new(machine: Machine<T>, len: usize, equations: &Equations) -> Pullback<T> {
        let (by_state, by_parameters) = (zeros(equations.states), zeros(equations.parameters));
        Pullback { machine, values: zeros(len), by_state, by_time: [T::constant(0.0)], by_parameters }
    }

    pub fn run(&mut self, state: &[T], time: T, parameters: &[T], seed: &[T]) {
        let outputs: &mut [&mut [T]] =
            &mut [&mut self.values, &mut self.by_state, &mut self.by_time, &mut self.by_parameters];
        self.machine.run(&[state, &[time], parameters, seed], outputs);
    }

    /// With the seed that picks one entry.
    pub fn run_for(&mut self, entry: usize, state: &[T], time: T, parameters: &[T]) {
        let seed: Vec<T> = (0..self.values.len()).map(|at| T::constant(f64::from(at == entry))).collect();
        self.run(state, time, parameters, &seed);
    }

    /// How fast the entry picked changes along the solution, unless that says nothing of when it crosses.
    pub fn speed(&self, rates: &[T]) -> Option<f64> {
        Some((self.by_time[0] + dot(&self.by_state, rates)).real()).filter(|speed| speed.is_normal())
    }
}

pub struct Sensitivity<T: Number> {
    rates: Machine<T>,
    pub(super) pullback: Pullback<T>,
    pub(super) gaps: Option<Pullback<T>>,
    /// For each step, the states at each stage.
    pub(super) stages: Vec<T>,
    /// For each step, the derivatives of the times of its start and its end. Only a switch has any.
    pub(super) shifts: Vec<[T; 2]>,
    stage_rates: Vec<T>,
    pub(super) residual: Vec<T>,
    pub(super) reordered: Vec<T>,
}

pub fn zeros<T: Number>(len: usize) -> Vec<T> {
    vec![T::constant(0.0); len]
}

pub fn times<T: Number>(a: T, b: T) -> T {
    T::binary(Binary::Chain, a, b)
}

pub fn dot<T: Number>(a: &[T], b: &[T]) -> T {
    a.iter().zip(b).fold(T::constant(0.0), |sum, (&a, &b)| sum + times(a, b))
}

pub fn add_to<T: Number>(totals: &mut [T], terms: &[T]) {
    totals.iter_mut().zip(terms).for_each(|(total, &term)| *total = *total + term);
}

/// The same derivatives with another value.
fn pinned<T: Number>(number: T, value: f64) -> T {
    (number - T::constant(number.real())) + T::constant(value)
}

pub fn stage_time<T: Number>(step: &Step, [first, last]: [T; 2], stage: usize) -> T {
    T::constant(step.span.time(stage)) + first + (last - first).scaled(NODES[stage])
}

/// Each entry times the length of the step.
pub fn stretch<T: Number>(step: &Step, [first, last]: [T; 2], entries: &mut [T]) {
    match last - first {
        extra if extra.is_nothing() && step.span.len > 0.0 => {
            entries.iter_mut().for_each(|entry| *entry = entry.scaled(step.span.len))
        }
        extra => entries.iter_mut().for_each(|entry| *entry = times(*entry, extra + T::constant(step.span.len))),
    }
}

impl<T: Number> Sensitivity<T> {
    pub fn new(equations: &Arc<Equations>) -> Result<Sensitivity<T>> {
        let gaps = equations.switches.as_ref().map(|plans| {
            Result::Ok(Pullback::new(Machine::new(plans.gaps.clone())?, plans.modes[0].1 + plans.modes[1].1, equations))
        });
        Ok(Sensitivity {
            rates: Machine::new(equations.rates.clone())?,
            pullback: Pullback::new(Machine::new(equations.pullback.clone())?, equations.states, equations),
            gaps: gaps.transpose()?,
            stages: Vec::new(),
            shifts: Vec::new(),
            stage_rates: zeros(STAGES * equations.states),
            residual: zeros(STAGES * equations.states),
            reordered: zeros(STAGES * equations.states),
        })
    }

    /// A row for each time.
    pub fn states(&mut self, integrator: &mut Integrator, parameters: &[T], out: &mut [T]) {
        out.fill(T::with_unknown_slope(f64::NAN));
        if T::ORDER == 0 {
            return out.iter_mut().zip(&integrator.outputs).for_each(|(out, &value)| *out = T::constant(value));
        }
        self.follow(integrator, parameters);
        let (states, mut passed) = (self.residual.len() / STAGES, 0);
        let counts = integrator.steps.iter().map(|step| step.times_passed).chain([integrator.times_passed()]);
        let ends = self.stages.chunks(states).skip(STAGES - 1).step_by(STAGES);
        for (count, state) in counts.zip([&parameters[..states]].into_iter().chain(ends)) {
            out[passed * states..count * states].chunks_mut(states).for_each(|row| row.copy_from_slice(state));
            passed = count;
        }
    }

    /// Fills `stages` and `shifts`.
    pub fn follow(&mut self, integrator: &mut Integrator, parameters: &[T]) {
        let (states, zero, tableau) = (self.residual.len() / STAGES, T::constant(0.0), &*TABLEAU);
        let (mut start, mut shift) = (parameters[..states].to_vec(), zero);
        self.stages.clear();
        self.shifts.clear();
        for number in 0..integrator.steps.len() {
            let (step, (values, changes), first) =
                (integrator.steps[number], integrator.values(number), self.stages.len());
            start.iter_mut().zip(values).for_each(|(start, &value)| *start = pinned(*start, value));
            for changes in changes.chunks(states) {
                self.stages.extend(start.iter().zip(changes).map(|(&start, &change)| start + T::constant(change)));
            }
            let (stages, mut shifts) =
                (&mut self.stages[first..], [shift, if step.switch.is_some() { shift } else { zero }]);
            for _ in 0..iterations(&step, T::ORDER) {
                if let Some((switch, gaps)) = step.switch.zip(self.gaps.as_mut()) {
                    let (end, time) = (&stages[(STAGES - 1) * states..], stage_time(&step, shifts, STAGES - 1));
                    self.rates.run(&[end, &[time], parameters], &mut [&mut self.stage_rates[..states]]);
                    gaps.run_for(switch, end, time, parameters);
                    if let Some(speed) = gaps.speed(&self.stage_rates) {
                        shifts[1] = shifts[1] - pinned(gaps.values[switch], 0.0).scaled(1.0 / speed);
                    }
                }
                for (stage, (state, out)) in stages.chunks(states).zip(self.stage_rates.chunks_mut(states)).enumerate()
                {
                    self.rates.run(&[state, &[stage_time(&step, shifts, stage)], parameters], &mut [out]);
                }
                combine_stages(|stage, other| tableau.matrix[stage][other], &self.stage_rates, &mut self.residual);
                stretch(&step, shifts, &mut self.residual);
                for ((residual, &stage), &start) in self.residual.iter_mut().zip(&*stages).zip(start.iter().cycle()) {
                    *residual = pinned(*residual - (stage - start), 0.0);
                }
                let (matrix, places) = integrator.matrix(number);
                matrix.solve(false, places, &mut self.residual, &mut self.reordered);
                add_to(stages, &self.residual);
            }
            start.copy_from_slice(&stages[(STAGES - 1) * states..]);
            self.shifts.push(shifts);
            shift = shifts[1];
        }
    }
}
