//! A model with constraints as the solver sees it.

use std::sync::Arc;

use super::evaluator::{Differentiation, Evaluator};
use super::function::{Function, Task};
use super::lagrangian::Lagrangian;
use super::objective::in_absolute_terms;
use super::straight::Sweeps;
use crate::error::Result;
use crate::objective::{Bounds, Constrained, Hazard, Objective, Rounding, Structure};

pub struct LagrangianEvaluator {
    objective: Evaluator,
    weighted: WeightedSum,
}

/// The Lagrangian at given weights: by sweeps if it is written out, and otherwise, or for what those lack, by its graph.
struct WeightedSum {
    lagrangian: Arc<Lagrangian>,
    /// Of the rows and then of the objective.
    weights: Vec<f64>,
    sweeps: Option<Sweeps>,
    evaluator: Option<Evaluator>,
    bounds: Option<Arc<Bounds>>,
    differentiation: Differentiation,
}

impl WeightedSum {
    fn sweeps_at(&mut self, x: &[f64]) -> Option<(&mut Sweeps, &[f64])> {
        let sweeps = self.sweeps.as_mut()?;
        sweeps.is_in_range(x).then_some((sweeps, &self.weights))
    }

    fn by_graph(&mut self) -> Result<&mut Evaluator> {
        let evaluator = match &mut self.evaluator {
            Some(evaluator) => evaluator,
            empty => empty.insert(Evaluator::new(
                self.lagrangian.weighted()?.function.clone(),
                self.bounds.clone(),
                self.differentiation,
            )?),
        };
        evaluator.weights.clone_from(&self.weights);
        Ok(evaluator)
    }

    fn run(&mut self, task: Task, x: &[f64], direction: &[f64], out: &mut [f64]) -> Result<()> {
        match (self.sweeps_at(x).map(|(sweeps, _)| sweeps), task) {
            (Some(sweeps), Task::Residuals) => sweeps.rows(x, out),
            (Some(sweeps), Task::JacobianVector) => sweeps.jacobian_vector(x, direction, out),
            (Some(sweeps), Task::ResidualRounding) => sweeps.row_rounding(x, out),
            _ => self.by_graph()?.checked(|evaluator| _ = evaluator.run(task, x, direction, &mut [out]))?,
        }
        Ok(())
    }
}

impl Objective for WeightedSum {
    fn value(&mut self, x: &[f64]) -> Result<f64> {
        match self.sweeps_at(x) {
            Some((sweeps, weights)) => Ok(sweeps.value(x, weights)),
            None => Objective::value(self.by_graph()?, x),
        }
    }

    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> Result<f64> {
        let Some((sweeps, weights)) = self.sweeps_at(x) else {
            return Objective::gradient(self.by_graph()?, x, gradient);
        };
        sweeps.gradient(x, weights, gradient);
        self.value(x)
    }

    fn hessian_vector(&mut self, x: &[f64], direction: &[f64], out: &mut [f64]) -> Result<()> {
        let Some((sweeps, weights)) = self.sweeps_at(x) else {
            return Objective::hessian_vector(self.by_graph()?, x, direction, out);
        };
        sweeps.hessian_vector(x, weights, direction, out);
        Ok(())
    }

    fn third_derivative(&mut self, x: &[f64], directions: [&[f64]; 3]) -> Result<f64> {
        Objective::third_derivative(self.by_graph()?, x, directions)
    }

    fn work(&self) -> f64 {
        self.lagrangian.work()
    }

    fn rounding(&mut self, x: &[f64]) -> Result<Rounding> {
        let Some((sweeps, weights)) = self.sweeps_at(x) else { return self.by_graph()?.rounding(x) };
        let mut rounding = sweeps.rounding(x, weights);
        in_absolute_terms(rounding.gradient.iter_mut().chain([&mut rounding.value]));
        Ok(rounding)
    }

    fn kinks(&mut self, x: &[f64], other: &[f64]) -> Result<Vec<Hazard>> {
        if self.sweeps_at(x).is_some_and(|(sweeps, _)| sweeps.is_regular(x)) {
            Ok(Vec::new())
        } else {
            self.by_graph()?.kinks(x, other)
        }
    }

    fn plateaus(&mut self, x: &[f64], other: &[f64]) -> Result<Vec<Hazard>> {
        self.by_graph()?.plateaus(x, other)
    }
}

impl LagrangianEvaluator {
    pub fn new(
        objective: Arc<Function>,
        lagrangian: Arc<Lagrangian>,
        bounds: Option<Arc<Bounds>>,
        differentiation: Differentiation,
    ) -> Result<LagrangianEvaluator> {
        let straight = lagrangian.straight.as_ref().filter(|_| differentiation == Differentiation::Reverse);
        let (sweeps, weights) =
            (straight.map(|(program, ..)| Sweeps::new(program.clone())), vec![0.0; lagrangian.limits.lower.len() + 1]);
        Ok(LagrangianEvaluator {
            objective: Evaluator::new(objective, bounds.clone(), differentiation)?,
            weighted: WeightedSum { lagrangian, weights, sweeps, evaluator: None, bounds, differentiation },
        })
    }

    /// The Lagrangian as a function of the point alone.
    pub fn with_multipliers(&mut self, multipliers: &[f64]) -> Result<Evaluator> {
        self.lagrangian(true, multipliers);
        self.weighted.by_graph()?.another()
    }
}

impl Constrained for LagrangianEvaluator {
    fn limits(&self) -> Arc<Bounds> {
        self.weighted.lagrangian.limits.clone()
    }

    fn objective(&mut self) -> &mut dyn Objective {
        &mut self.objective
    }

    fn values(&mut self, x: &[f64], out: &mut [f64]) -> Result<()> {
        self.weighted.run(Task::Residuals, x, &[], out)
    }

    fn jacobian_vector(&mut self, x: &[f64], direction: &[f64], out: &mut [f64]) -> Result<()> {
        self.weighted.run(Task::JacobianVector, x, direction, out)
    }

    fn lagrangian(&mut self, with_objective: bool, multipliers: &[f64]) -> &mut dyn Objective {
        self.weighted.weights[..multipliers.len()].copy_from_slice(multipliers);
        self.weighted.weights[multipliers.len()] = f64::from(with_objective);
        &mut self.weighted
    }

    fn rounding(&mut self, x: &[f64], out: &mut [f64]) -> Result<()> {
        self.weighted.run(Task::ResidualRounding, x, &[], out).map(|()| in_absolute_terms(out))
    }

    fn structure(&mut self, _: usize) -> Result<Option<Structure>> {
        let lagrangian = &self.weighted.lagrangian;
        match &lagrangian.straight {
            Some((program, ..)) => Ok(Some(program.structure())),
            None => Ok(lagrangian.weighted()?.structure()),
        }
    }

    fn jacobian(&mut self, x: &[f64]) -> Option<Vec<f64>> {
        self.weighted.sweeps_at(x).map(|(sweeps, _)| sweeps.jacobian(x))
    }

    fn hessian(&mut self, x: &[f64], with_objective: bool, multipliers: &[f64]) -> Option<Vec<f64>> {
        self.lagrangian(with_objective, multipliers);
        self.weighted.sweeps_at(x).map(|(sweeps, weights)| sweeps.hessian(x, weights))
    }
}
