//! Constraints as an array of the graph, and their weighted sum with the objective as one more function. The weights
//! are an input that has no derivatives, so everything that an objective has comes with the Lagrangian too.

use std::ops::Range;
use std::sync::Arc;

use super::evaluator::{Differentiation, Evaluator};
use super::function::{Function, Inputs, Task};
use super::prepare::prepare;
use super::sparsity::constrained_patterns;
use crate::error::Result;
use crate::graph::{Array, ArrayId, Binary, Graph, Item, NodeId, Part, Unary};
use crate::objective::{Bounds, Constrained, Objective, Structure};
use crate::system::limits::Limits;

pub struct Lagrangian {
    pub(super) function: Arc<Function>,
    /// In the function's graph, as is the array of constraints that the function holds in the place of residuals.
    pub(super) objective: NodeId,
    pub limits: Arc<Bounds>,
    /// The rows that each part of that array fills.
    pub(super) stretches: Vec<Range<usize>>,
}

impl Lagrangian {
    /// `rows` are the parts of the array of constraints, each of which fills the next stretch of it.
    pub fn new(
        mut graph: Graph,
        inputs: Inputs,
        objective: NodeId,
        rows: Vec<Part>,
        row_limits: Bounds,
        limits: &Limits,
    ) -> Result<Lagrangian> {
        let count = row_limits.lower.len();
        let mut end = 0;
        let stretch = |part: &Part| {
            let start = end;
            end += graph.volume(graph.loops(part.domain)) as usize;
            start..end
        };
        let stretches = rows.iter().map(stretch).collect();
        let weights = graph.add_array(Array::Input(Inputs::WEIGHTS), count + 1);
        let weigh = |graph: &mut Graph, position, value| {
            let weight = graph.load(weights, position);
            let weight = graph.unary(Unary::Frozen, weight);
            // A function with no weight may be undefined.
            graph.binary(Binary::Chain, weight, value)
        };
        let (zero, last) = (graph.constant(0.0), graph.constant(count as f64));
        let term = |&Part { domain, position, value }| Part {
            domain,
            position: zero,
            value: weigh(&mut graph, position, value),
        };
        let terms = rows.iter().map(term).collect();
        let (sum, constraints) = (graph.sum_of_parts(1, terms), graph.sum_of_parts(count, rows));
        let (sum, weighted_objective) = (graph.load(sum, zero), weigh(&mut graph, last, objective));
        let whole = graph.add(weighted_objective, sum);
        let objective = prepare(&mut graph, &[Item::Node(objective)], limits)?[0].node();
        let function = Arc::new(Function::new(graph, inputs, whole, Some(constraints), limits)?);
        Ok(Lagrangian { function, objective, limits: Arc::new(row_limits), stretches })
    }

    /// See [`Objective::work`].
    pub fn work(&self) -> f64 {
        self.function.work
    }

    pub(super) fn constraints(&self) -> ArrayId {
        self.function.residuals.expect("a Lagrangian is made with its constraints")
    }

    fn structure(&self) -> Option<Structure> {
        let (graph, Inputs { point, direction, .. }) = (&mut *self.function.graph(), self.function.inputs);
        let (jacobian, hessian, is_nonlinear) = constrained_patterns(graph, self.objective, self.constraints(), point)?;
        let has_constant_jacobian = graph.is_affine(self.constraints(), point, |_| true);
        let has_constant_hessian = has_constant_jacobian && {
            let gradient = graph.gradient(self.objective, point);
            let product = graph.tangent(gradient, point, direction);
            !graph.walk_varying(&[Item::Array(product)]).contains(&Item::Array(point))
        };
        Some(Structure { jacobian, hessian, is_nonlinear, has_constant_jacobian, has_constant_hessian })
    }
}

/// A model with constraints, with the memory to evaluate it.
pub struct LagrangianEvaluator {
    lagrangian: Arc<Lagrangian>,
    objective: Evaluator,
    weighted: Evaluator,
}

impl LagrangianEvaluator {
    pub fn new(
        objective: Arc<Function>,
        lagrangian: Arc<Lagrangian>,
        bounds: Option<Arc<Bounds>>,
        differentiation: Differentiation,
    ) -> Result<LagrangianEvaluator> {
        let mut weighted = Evaluator::new(lagrangian.function.clone(), bounds.clone(), differentiation)?;
        weighted.weights = vec![0.0; lagrangian.limits.lower.len() + 1];
        Ok(LagrangianEvaluator { objective: Evaluator::new(objective, bounds, differentiation)?, weighted, lagrangian })
    }

    /// The Lagrangian as a function of the point alone.
    pub fn with_multipliers(mut self, multipliers: &[f64]) -> Evaluator {
        self.lagrangian(true, multipliers);
        self.weighted
    }

    fn run(&mut self, task: Task, x: &[f64], direction: &[f64], out: &mut [f64]) -> Result<()> {
        self.weighted.checked(|evaluator| _ = evaluator.run(task, x, direction, &mut [out]))
    }
}

impl Constrained for LagrangianEvaluator {
    fn limits(&self) -> Arc<Bounds> {
        self.lagrangian.limits.clone()
    }

    fn objective(&mut self) -> &mut dyn Objective {
        &mut self.objective
    }

    fn values(&mut self, x: &[f64], out: &mut [f64]) -> Result<()> {
        self.run(Task::Residuals, x, &[], out)
    }

    fn jacobian_vector(&mut self, x: &[f64], direction: &[f64], out: &mut [f64]) -> Result<()> {
        self.run(Task::JacobianVector, x, direction, out)
    }

    fn lagrangian(&mut self, with_objective: bool, multipliers: &[f64]) -> &mut dyn Objective {
        self.weighted.weights[..multipliers.len()].copy_from_slice(multipliers);
        self.weighted.weights[multipliers.len()] = f64::from(with_objective);
        &mut self.weighted
    }

    fn rounding(&mut self, x: &[f64], out: &mut [f64]) -> Result<()> {
        self.run(Task::ResidualRounding, x, &[], out)?;
        // An infinite slope makes the first-order bound meaningless, and is a hazard of its own.
        out.iter_mut().for_each(|error| *error = if error.is_finite() { f64::EPSILON * *error } else { 0.0 });
        Ok(())
    }

    fn structure(&mut self, _: usize) -> Result<Option<Structure>> {
        Ok(self.lagrangian.structure())
    }
}
