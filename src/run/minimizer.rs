//! One minimisation of a model from one start, with its constraints if it has any.

use super::request::Request;
use crate::compile::CompiledModel;
use crate::error::Result;
use crate::eval::{Formulation, LagrangianEvaluator};
use crate::method::Kind;
use crate::objective::Bounds;
use crate::solve::{ConstrainedTask, Controls, Observer, Outcome, Refusal, Task};

pub(super) struct Minimizer<'m> {
    pub model: &'m CompiledModel,
    pub request: &'m Request,
    pub constrained: Option<LagrangianEvaluator>,
}

impl<'m> Minimizer<'m> {
    pub fn new(model: &'m CompiledModel, request: &'m Request) -> Result<Minimizer<'m>> {
        Ok(Minimizer { model, request, constrained: model.constrained_evaluator(request.differentiation)? })
    }

    pub fn minimize(&mut self, task: Task, controls: &Controls, observer: &mut Observer) -> Result<Outcome, Refusal> {
        let lagrangian = self.model.constraints.as_ref().map(|constraints| &*constraints.lagrangian);
        let may_rewrite = matches!(self.request.method.kind, Kind::Auto | Kind::Interior);
        match may_rewrite.then(|| Formulation::of(&self.model.function, lagrangian, task.bounds, task.start)).flatten()
        {
            Some(formulation) => self.rewritten(formulation, task, controls, observer),
            None => self.as_written(task, controls, observer),
        }
    }

    pub fn as_written(&mut self, task: Task, controls: &Controls, observer: &mut Observer) -> Result<Outcome, Refusal> {
        let Some(functions) = &mut self.constrained else { return self.request.minimize(task, controls, observer) };
        let (start, own_variables) = (task.start, task.start.len());
        let bounds = &task.bounds.cloned().unwrap_or_else(|| Bounds::none(own_variables));
        self.request.minimize_subject_to(
            ConstrainedTask { functions, start, bounds, own_variables, is_near: false },
            controls,
            observer,
        )
    }
}
