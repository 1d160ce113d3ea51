//! Constraints as an array of the graph, and their weighted sum with the objective as one more function. The weights
//! are an input that has no derivatives, so everything that an objective has comes with the Lagrangian too.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::function::{Function, Inputs};
use super::patterns::constrained_patterns;
use super::prepare::prepare;
use super::straight::StraightLine;
use crate::error::Result;
use crate::graph::{Array, ArrayId, Binary, Graph, Item, NodeId, Part, Unary};
use crate::objective::{Bounds, Structure};
use crate::system::limits::Limits;

/// The time of one operation outside a loop, in the units of [`Function::work`].
const WORK_PER_OPERATION: f64 = 3.0;

/// The objective and the parts of the array of constraints, each of which fills the next stretch of it.
#[derive(Clone)]
pub(super) struct Roots {
    pub objective: NodeId,
    pub rows: Vec<Part>,
}

/// The Lagrangian as a function, which holds the array of constraints in the place of residuals.
pub(super) struct Weighted {
    pub function: Arc<Function>,
    /// In the function's graph.
    objective: NodeId,
    constraints: ArrayId,
}

pub struct Lagrangian {
    /// A model that is written out keeps its graph, and gets a function only if something needs one.
    pub(super) straight: Option<(Arc<StraightLine>, Graph, Roots)>,
    weighted: OnceLock<Result<Weighted>>,
    inputs: Inputs,
    pub limits: Arc<Bounds>,
    /// The rows that each part fills.
    pub(super) stretches: Vec<Range<usize>>,
}

impl Weighted {
    fn new(
        mut graph: Graph,
        inputs: Inputs,
        Roots { objective, rows }: Roots,
        count: usize,
        limits: &Limits,
    ) -> Result<Weighted> {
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
        Ok(Weighted { constraints: function.residuals.unwrap_or(constraints), function, objective })
    }

    pub fn structure(&self) -> Option<Structure> {
        let (graph, Inputs { point, direction, .. }) = (&mut *self.function.graph(), self.function.inputs);
        let (jacobian, hessian, is_nonlinear) = constrained_patterns(graph, self.objective, self.constraints, point)?;
        let has_constant_jacobian = graph.is_affine(self.constraints, point, |_| true);
        let has_constant_hessian = has_constant_jacobian && {
            let gradient = graph.gradient(self.objective, point);
            let product = graph.tangent(gradient, point, direction);
            !graph.walk_varying(&[Item::Array(product)]).contains(&Item::Array(point))
        };
        Some(Structure { jacobian, hessian, is_nonlinear, has_constant_jacobian, has_constant_hessian })
    }
}

impl Lagrangian {
    /// `rows` are the parts of the array of constraints, each of which fills the next stretch of it.
    pub fn new(
        graph: Graph,
        inputs: Inputs,
        objective: NodeId,
        rows: Vec<Part>,
        row_limits: Bounds,
        limits: &Limits,
    ) -> Result<Lagrangian> {
        let mut count = 0;
        let stretch = |part: &Part| {
            let start = count;
            count += graph.volume(graph.loops(part.domain)) as usize;
            start..count
        };
        let (stretches, program) =
            (rows.iter().map(stretch).collect(), StraightLine::new(&graph, objective, &rows, inputs.point));
        let (straight, weighted) = match (program, Roots { objective, rows }) {
            (Some(program), roots) => (Some((Arc::new(program), graph, roots)), OnceLock::new()),
            (None, roots) => (None, OnceLock::from(Ok(Weighted::new(graph, inputs, roots, count, limits)?))),
        };
        Ok(Lagrangian { straight, weighted, inputs, limits: Arc::new(row_limits), stretches })
    }

    pub(super) fn weighted(&self) -> Result<&Weighted> {
        let build = || {
            let (_, graph, roots) = self.straight.as_ref().expect("any other model has its function from the start");
            Weighted::new(graph.clone(), self.inputs, roots.clone(), self.limits.lower.len(), &Limits::LIFTED)
        };
        self.weighted.get_or_init(build).as_ref().map_err(Clone::clone)
    }

    /// See [`Function::work`].
    pub fn work(&self) -> f64 {
        match &self.straight {
            Some((program, ..)) => WORK_PER_OPERATION * program.instructions.len() as f64,
            None => self.weighted().map_or(0.0, |weighted| weighted.function.work),
        }
    }

    /// Looks at the model in a graph that is ready to be planned, if it may have a kink or, if `is_large`, a long sum.
    pub(super) fn inspect<T>(&self, is_large: bool, look: impl FnOnce(&mut Graph, Roots) -> Option<T>) -> Option<T> {
        if let Some((program, graph, roots)) = &self.straight {
            return program.has_roots().then(|| look(&mut graph.clone(), roots.clone()))?;
        }
        let weighted = self.weighted().ok().filter(|weighted| weighted.function.may_be_nonsmooth || is_large)?;
        let graph = &mut *weighted.function.graph();
        let rows = graph.parts(weighted.constraints).to_vec();
        look(graph, Roots { objective: weighted.objective, rows })
    }
}
