//! A compiled method file as a [`Rule`] for the quasi-Newton driver.

use smallvec::SmallVec;

use super::matrices::{Outcome, work_out};
use super::operators::{Context, States, step_inputs};
use crate::compile::{Change, MethodProgram, Vector};
use crate::error::Result;
use crate::eval::Machine;
use crate::objective::Objective;
use crate::solve::{Counts, Inverse, Replacement, Rule, Step};
use crate::system::limits::ensure_memory;

pub(crate) struct FileRule {
    /// As the next step will find them, unless it is the first of a run.
    pub states: States,
    /// Whether a change has ended the running rescaling.
    pub has_lost_scale: bool,
    is_for_checks: bool,
    next_states: States,
    changes: Vec<Change>,
    /// For each change, room for a matrix if it needs one.
    rooms: Vec<Vec<f64>>,
    machine: Machine,
    outputs: Vec<Vec<f64>>,
    late_machine: Option<Machine>,
    has_direction: bool,
    looks_back: bool,
    needs_dense: bool,
}

impl FileRule {
    pub fn new(program: &MethodProgram) -> Result<FileRule> {
        let [outputs, states] = [&program.output_lens, &program.state_lens].map(|lens| lens.iter().sum::<usize>());
        ensure_memory((outputs + 2 * states) as f64, "this method")?;
        Ok(FileRule {
            states: States::unset(&program.state_lens),
            has_lost_scale: false,
            is_for_checks: !program.checks.is_empty(),
            next_states: States::unset(&program.state_lens),
            changes: program.changes.clone(),
            rooms: vec![Vec::new(); program.changes.len()],
            machine: Machine::new(program.plan.clone())?,
            outputs: program.output_lens.iter().map(|&len| vec![0.0; len]).collect(),
            late_machine: program.late_plan.clone().map(Machine::new).transpose()?,
            has_direction: program.has_direction,
            looks_back: program.looks_back,
            needs_dense: program.needs_dense(),
        })
    }
}

impl Rule for FileRule {
    fn needs_dense(&self) -> bool {
        self.needs_dense
    }

    fn looks_back(&self) -> bool {
        self.looks_back
    }

    fn changes_inverse(&self) -> bool {
        !self.changes.is_empty()
    }

    fn after_step(
        &mut self,
        step: &Step,
        inverse: &mut Inverse,
        objective: &mut dyn Objective,
        counts: &mut Counts,
        direction: &mut [f64],
    ) -> Result<Option<f64>> {
        self.states.are_set &= step.k > 0;
        let mut numbers = [0.0; 6];
        let mut outputs: SmallVec<[&mut [f64]; 8]> = self.outputs.iter_mut().map(Vec::as_mut_slice).collect();
        let mut inputs = step_inputs(step, &self.states, &mut numbers);
        let mut context = Context { step, inverse, objective, counts, is_exact: self.is_for_checks, outcome: Ok(()) };
        self.machine
            .run_with(&inputs, &mut outputs, &mut |operator, arguments, out| context.answer(operator, arguments, out));
        let vector = |vector: Vector| match vector {
            Vector::Given(slot) => inputs[slot],
            Vector::Output(output) => &*outputs[output],
        };

        // H0 and B0 are the matrices before the first statement, so all are worked out before any is applied.
        let mut planned: SmallVec<[_; 4]> = SmallVec::new();
        for (number, (change, room)) in self.changes.iter().zip(&mut self.rooms).enumerate() {
            let [condition, factor] = [0, 1].map(|at| self.machine.result(2 * number + at));
            let is_first = planned.iter().all(Option::is_none);
            planned.push((condition != 0.0).then(|| match change {
                Change::Update { step, change } => (Outcome::Update([vector(*step), vector(*change)]), factor, None),
                Change::Matrix { matrix, pair } => {
                    let secant = pair.map(|pair| pair.map(vector));
                    // A matrix takes the place of earlier changes, where an update would add to them.
                    let may_update = secant.filter(|_| is_first);
                    (work_out((matrix, factor, may_update), &vector, step, context.inverse, room), 1.0, secant)
                }
            }));
        }
        for change in planned {
            let made = change.is_some_and(|(outcome, scale, secant)| match outcome {
                Outcome::Update([u, v]) => context.inverse.update(u, v, scale, step.g1),
                Outcome::Entries(entries, factor) => {
                    context.inverse.replace(Replacement { entries, factor, secant }, step.g1)
                }
            });
            context.counts.skipped_updates += usize::from(!made);
        }

        let slope = if self.has_direction { None } else { context.inverse.descent(step.g1, direction) };
        if let Some(machine) = &mut self.late_machine {
            inputs.extend(outputs.iter().map(|output| &**output));
            let states = self.next_states.values.iter_mut().map(Vec::as_mut_slice);
            let mut late: SmallVec<[&mut [f64]; 8]> = states.chain(self.has_direction.then_some(direction)).collect();
            machine
                .run_with(&inputs, &mut late, &mut |operator, arguments, out| context.answer(operator, arguments, out));
        }
        drop(inputs);
        self.has_lost_scale |= context.inverse.has_lost_scale;
        std::mem::swap(&mut self.states, &mut self.next_states);
        self.states.are_set = true;
        context.outcome.map(|()| slope)
    }
}
