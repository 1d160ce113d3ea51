//! A compiled method file as a [`Rule`] for the quasi-Newton driver.

use crate::compile::{Change, MethodProgram, Operator, Vector};
use crate::error::Result;
use crate::eval::Machine;
use crate::objective::Objective;
use crate::solve::{Counts, Inverse, Rule, Step};
use crate::system::limits::ensure_memory;

pub(crate) struct FileRule {
    changes: Vec<Change>,
    machine: Machine,
    outputs: Vec<Vec<f64>>,
    direction: Option<Machine>,
    looks_back: bool,
    needs_dense: bool,
}

/// The inputs of a method's plans. `numbers` is room for the scalars among them.
pub(crate) fn step_inputs<'a>(step: &Step<'a>, numbers: &'a mut [f64; 4]) -> [&'a [f64]; 10] {
    *numbers = [step.f0, step.f1, step.alpha, step.k as f64];
    [step.x0, step.x1, step.g0, step.g1, step.s, step.y, step.d, step.s_prev, step.y_prev, numbers]
}

/// Computes an [`Operator::Hessian`] or [`Operator::Tensor`], and returns the products with the Hessian it took.
pub(crate) fn answer_from_objective(
    objective: &mut dyn Objective,
    x: &[f64],
    arguments: &[&[f64]],
    out: &mut [f64],
) -> Result<usize> {
    Ok(match *arguments {
        [u, v, w] => {
            out[0] = objective.third_derivative(x, [u, v, w])?;
            0
        }
        [direction] => {
            objective.hessian_vector(x, direction, out)?;
            1
        }
        _ => {
            objective.hessian(x, out)?;
            x.len()
        }
    })
}

struct Context<'a, 's> {
    step: &'a Step<'s>,
    inverse: &'a mut Inverse,
    objective: &'a mut dyn Objective,
    counts: &'a mut Counts,
    /// A plan cannot stop halfway, so the objective's first failure waits here.
    outcome: Result<()>,
}

impl Context<'_, '_> {
    fn answer(&mut self, operator: usize, arguments: &[&[f64]], out: &mut [f64]) {
        match (Operator::ALL[operator], arguments) {
            (Operator::Inverse { .. }, []) => self.inverse.write_matrix(out),
            (Operator::Inverse { after: true }, [vector]) if std::ptr::eq(*vector, self.step.g1) => {
                self.inverse.times_gradient(1.0, vector, out);
            }
            (Operator::Inverse { .. }, _) => self.inverse.times(1.0, arguments[0], out),
            (Operator::Hessian { after } | Operator::Tensor { after }, _) => {
                let x = if after { self.step.x1 } else { self.step.x0 };
                if self.outcome.is_ok() {
                    let products = answer_from_objective(self.objective, x, arguments, out);
                    self.outcome = products.map(|products| self.counts.hessian_vector += products);
                }
            }
        }
    }
}

impl FileRule {
    pub fn new(program: &MethodProgram) -> Result<FileRule> {
        ensure_memory(program.output_lens.iter().sum::<usize>() as f64, "this method")?;
        Ok(FileRule {
            changes: program.changes.clone(),
            machine: Machine::new(program.plan.clone())?,
            outputs: program.output_lens.iter().map(|&len| vec![0.0; len]).collect(),
            direction: program.direction.clone().map(Machine::new).transpose()?,
            looks_back: program.looks_back,
            needs_dense: program.needs_dense,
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

    fn after_step(
        &mut self,
        step: &Step,
        inverse: &mut Inverse,
        objective: &mut dyn Objective,
        counts: &mut Counts,
        direction: &mut [f64],
    ) -> Result<()> {
        let mut numbers = [0.0; 4];
        let inputs = step_inputs(step, &mut numbers);
        let mut context = Context { step, inverse, objective, counts, outcome: Ok(()) };
        let mut outputs: smallvec::SmallVec<[&mut [f64]; 8]> =
            self.outputs.iter_mut().map(|output| &mut output[..]).collect();
        self.machine
            .run_with(&inputs, &mut outputs, &mut |operator, arguments, out| context.answer(operator, arguments, out));

        let vector = |vector: Vector| match vector {
            Vector::Given(slot) => inputs[slot],
            Vector::Output(output) => &*outputs[output],
        };
        for (number, change) in self.changes.iter().enumerate() {
            let (condition, scale) = (self.machine.result(2 * number), self.machine.result(2 * number + 1));
            let made = condition != 0.0
                && match *change {
                    Change::Update { step: u, change: v } => {
                        context.inverse.update(vector(u), vector(v), scale, step.g1)
                    }
                    Change::Inverse { output } => context.inverse.replace(outputs[output]),
                };
            context.counts.skipped_updates += usize::from(!made);
        }

        let Some(machine) = &mut self.direction else {
            context.inverse.descent(step.g1, direction);
            return context.outcome;
        };
        let carried = outputs.iter().map(|output| &**output);
        let inputs: smallvec::SmallVec<[&[f64]; 16]> = inputs.into_iter().chain(carried).collect();
        machine.run_with(&inputs, &mut [direction], &mut |operator, arguments, out| {
            context.answer(operator, arguments, out)
        });
        context.outcome
    }
}
