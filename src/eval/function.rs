//! An objective as a graph, and the plans for its derivatives, each built when it is first needed.

use std::sync::{Arc, Mutex, MutexGuard, OnceLock};

use super::foresight::entries_foreseen;
use super::plan::Plan;
use super::prepare::prepare;
use super::sparsity::{SparsePart, sparse_part};
use super::transposition::Frequency;
use crate::error::{Result, Span};
use crate::graph::{Array, ArrayId, Graph, Item, LoopId, NodeId, Sites};
use crate::linalg::sparse::Pattern;
use crate::objective::DIRECTIONS_AT_ONCE;
use crate::system::limits::Limits;

/// The arrays that a model's plans take, in the order of their slots.
#[derive(Clone, Copy)]
pub struct Inputs {
    pub point: ArrayId,
    /// A point close by, where ties between the sides of a kink are settled.
    pub nearby: ArrayId,
    pub direction: ArrayId,
}

impl Inputs {
    /// The slot of a Lagrangian's multipliers, which come after the rest.
    pub const WEIGHTS: usize = 3;

    /// Their length is set with [`Inputs::resize`] once all variables are declared.
    pub fn new(graph: &mut Graph) -> Inputs {
        let [point, nearby, direction] = [0, 1, 2].map(|slot| graph.add_array(Array::Input(slot), 0));
        Inputs { point, nearby, direction }
    }

    pub fn resize(self, graph: &mut Graph, len: usize) {
        [self.point, self.nearby, self.direction].into_iter().for_each(|input| graph.resize_input(input, len));
    }
}

/// Every plan has the objective as result 0, or else 0, and the number of ties met as result 1.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Task {
    Value,
    Gradient,
    HessianVector,
    /// That for [`DIRECTIONS_AT_ONCE`] directions, if [`Function::has_block_products`].
    HessianBlock,
    Residuals,
    /// One output for each variable and then the residuals, with the work that they have in common done once.
    Jacobian,
    JacobianVector,
    /// [`Task::Jacobian`] for [`WINDOW`] rows, from the one whose number is the first entry of the direction.
    JacobianWindow,
    /// The whole matrix in one pass, if [`Function::has_hessian_by_terms`].
    Hessian,
    /// A product with the part of the Hessian that has the pattern of [`Function::sparse_part`].
    SparseHessianVector,
    /// The shares of [`Function::rounding_sites`] in the value's bound, and the gradient's bounds.
    Rounding,
    /// A bound for each residual.
    ResidualRounding,
    /// Counts for [`Function::hazard_sites`], between the point and another that is given as the direction.
    Kinks,
    Plateaus,
}

pub const VARIANTS: usize = 2 * (Task::Plateaus as usize + 1);

/// Few enough rows of a Jacobian to stay in cache until they have been used.
pub const WINDOW: usize = 4096;

/// An array of so few terms can be computed again for each window.
const MOST_TERMS_REPEATED: f64 = 256.0;
/// With more passes of loops than this, one direction keeps the vector instructions busy enough. But a matrix is read
/// once for a whole block, which pays if products are most of the work, and the arrays have no more entries than the second number.
const MOST_TERMS_FOR_BLOCKS: f64 = 500.0;
const MOST_BLOCK_ENTRIES: usize = 1 << 23;
/// With fewer variables, most of a block's multiplications are for directions that nobody asked for.
const FEWEST_VARIABLES_FOR_BLOCKS: usize = DIRECTIONS_AT_ONCE / 2;

impl Task {
    /// Whether the result depends on which side of a kink is taken at a tie.
    pub fn needs_ties_broken(self) -> bool {
        !matches!(
            self,
            Task::Value | Task::Residuals | Task::Rounding | Task::ResidualRounding | Task::Kinks | Task::Plateaus
        )
    }

    /// Only verdicts and the like ask about rounding and hazards.
    fn frequency(self) -> Frequency {
        match self {
            Task::Rounding | Task::ResidualRounding | Task::Kinks | Task::Plateaus => Frequency::Seldom,
            _ => Frequency::Often,
        }
    }

    pub fn variant(self, breaks_ties: bool) -> usize {
        2 * self as usize + usize::from(breaks_ties)
    }
}

pub struct Function {
    graph: Mutex<Graph>,
    pub(super) inputs: Inputs,
    pub(super) objective: NodeId,
    pub(super) residuals: Option<ArrayId>,
    plans: [OnceLock<Result<Arc<Plan>>>; VARIANTS],
    /// What the entries of some plans' outputs stand for, set as those are built.
    rounding_sites: OnceLock<Vec<Option<Span>>>,
    kink_sites: OnceLock<Sites>,
    plateau_sites: OnceLock<Sites>,
    /// The arrays that the sparse part of the Hessian leaves out, once that is known.
    held_apart: OnceLock<Vec<ArrayId>>,
    has_hessian_by_terms: OnceLock<bool>,
    has_block_products: OnceLock<bool>,
    pub dimension: usize,
    pub residual_count: Option<usize>,
    pub has_kinks: bool,
    pub has_branches: bool,
    pub may_be_nonsmooth: bool,
    pub floor: f64,
    /// Whether each residual needs only the variables and data, so that any of them can be computed alone.
    pub has_separate_rows: bool,
    /// See [`Plan::work`].
    pub work: f64,
}

impl Function {
    /// `residuals`, if given, is an array whose sum of squares is the objective, or the constraints of a Lagrangian.
    pub fn new(
        mut graph: Graph,
        inputs: Inputs,
        objective: NodeId,
        residuals: Option<ArrayId>,
        limits: &Limits,
    ) -> Result<Function> {
        // Apart, since an array that both use would otherwise seem to be used twice.
        let mut prepare = |root: Item| prepare(&mut graph, &[root], limits).map(|roots| roots[0]);
        let objective = prepare(Item::Node(objective))?.node();
        let residuals = residuals.map(|array| prepare(Item::Array(array))).transpose()?.map(Item::array);
        let zero = graph.constant(0.0);
        let value = Plan::new(&mut graph, &[objective, zero], &[], limits)?;
        limits.allow_terms(value.terms)?;
        let function = Function {
            dimension: graph.len(inputs.point),
            residual_count: residuals.map(|array| graph.len(array)),
            has_kinks: graph.count_ties(Item::Node(objective)).is_some(),
            has_branches: graph.has_branches(objective),
            may_be_nonsmooth: graph.may_be_nonsmooth(objective),
            floor: graph.range(objective).low,
            has_separate_rows: residuals.is_some_and(|array| row_formula(&graph, array).is_some()),
            work: value.work(),
            graph: Mutex::new(graph),
            inputs,
            objective,
            residuals,
            plans: Default::default(),
            rounding_sites: OnceLock::new(),
            kink_sites: OnceLock::new(),
            plateau_sites: OnceLock::new(),
            held_apart: OnceLock::new(),
            has_hessian_by_terms: OnceLock::new(),
            has_block_products: OnceLock::new(),
        };
        function.plans[Task::Value.variant(false)].get_or_init(|| Ok(Arc::new(value)));
        Ok(function)
    }

    pub fn plan(&self, task: Task, breaks_ties: bool) -> Result<Arc<Plan>> {
        self.plans[task.variant(breaks_ties)].get_or_init(|| self.build(task, breaks_ties).map(Arc::new)).clone()
    }

    pub(super) fn graph(&self) -> MutexGuard<'_, Graph> {
        self.graph.lock().unwrap_or_else(|poisoned| poisoned.into_inner())
    }

    pub fn rounding_sites(&self) -> Result<&[Option<Span>]> {
        self.plan(Task::Rounding, false).map(|_| &self.rounding_sites.get().expect("set with the plan")[..])
    }

    pub fn hazard_sites(&self, task: Task) -> Result<&Sites> {
        let sites = if task == Task::Kinks { &self.kink_sites } else { &self.plateau_sites };
        self.plan(task, false).map(|_| sites.get().expect("set with the plan"))
    }

    /// The pattern of the Hessian's sparse part, and the most rank that the rest can have.
    pub fn sparse_part(&self) -> Option<(Pattern, usize)> {
        let graph = &mut *self.graph();
        let SparsePart { pattern, held } = sparse_part(graph, self.objective, self.inputs.point)?;
        let held = self.held_apart.get_or_init(|| held);
        Some((pattern, held.iter().map(|&array| 2 * graph.len(array)).sum()))
    }

    /// See [`entries_foreseen`].
    pub fn entries_foreseen(&self) -> usize {
        /// With fewer variables, even every pair is soon listed.
        const FEWEST_FORESEEN: usize = 100;
        if self.dimension < FEWEST_FORESEEN {
            0
        } else {
            entries_foreseen(&mut self.graph(), self.objective, self.inputs.point)
        }
    }

    pub fn holds_arrays_apart(&self) -> bool {
        self.held_apart.get().is_some_and(|held| !held.is_empty())
    }

    /// Branches that break ties read more, so a function with kinks does without.
    pub fn has_hessian_by_terms(&self) -> bool {
        *self.has_hessian_by_terms.get_or_init(|| {
            let graph = &mut *self.graph();
            let gradient = graph.gradient(self.objective, self.inputs.point);
            !self.has_kinks && graph.jacobian_by_terms(gradient, self.inputs.point).is_some()
        })
    }

    /// Whether a block of directions is quicker than one after another.
    pub fn has_block_products(&self) -> bool {
        *self.has_block_products.get_or_init(|| {
            let Ok(value) = self.plan(Task::Value, false) else { return false };
            let is_small = value.terms <= MOST_TERMS_FOR_BLOCKS;
            let can_be_built = |breaks_ties: bool| {
                let (graph, root) = (&mut *self.graph(), Item::Node(self.objective));
                let Inputs { point, nearby, .. } = self.inputs;
                let root = if breaks_ties { graph.break_ties(root, point, nearby).get(root) } else { root };
                self.hessian_block(graph, root.node()).is_some()
            };
            let has_room = |plan: Arc<Plan>| plan.arena_len + self.dimension * DIRECTIONS_AT_ONCE <= MOST_BLOCK_ENTRIES;
            (is_small || (value.is_mostly_products() && self.dimension >= FEWEST_VARIABLES_FOR_BLOCKS))
                && can_be_built(false)
                && (!self.has_kinks || can_be_built(true))
                && self.plan(Task::HessianBlock, false).is_ok_and(has_room)
        })
    }

    fn hessian_block(&self, graph: &mut Graph, objective: NodeId) -> Option<ArrayId> {
        let Inputs { point, direction, .. } = self.inputs;
        let gradient = graph.gradient(objective, point);
        let product = graph.tangent(gradient, point, direction);
        graph.along_several(product, direction, DIRECTIONS_AT_ONCE)
    }

    fn build(&self, task: Task, breaks_ties: bool) -> Result<Plan> {
        let graph = &mut *self.graph();
        let Inputs { point, nearby, direction } = self.inputs;
        let mut root = match (task, self.residuals) {
            (Task::Residuals | Task::Jacobian | Task::JacobianVector | Task::ResidualRounding, Some(residuals)) => {
                Item::Array(residuals)
            }
            (Task::JacobianWindow, Some(residuals)) if let Some((rows, formula)) = row_formula(graph, residuals) => {
                let (window, zero) = (graph.fixed_loop(WINDOW, &[]), graph.constant(0.0));
                let (first, within) = (graph.load(direction, zero), graph.index(window));
                let row = graph.add(first, within);
                let residual = graph.substitute(formula, &[(rows, row)]);
                Item::Array(graph.store(&[window], residual))
            }
            _ => Item::Node(self.objective),
        };
        let zero = graph.constant(0.0);
        let counts_ties = self.has_kinks && (task == Task::Value || task.needs_ties_broken());
        let ties = if counts_ties { graph.count_ties(root) } else { None };
        let mut held = self.held_apart.get().cloned().unwrap_or_default();
        if breaks_ties {
            let branched = graph.break_ties(root, point, nearby);
            root = branched.get(root);
            held.iter_mut().for_each(|array| *array = branched.array(*array));
        }
        let (value, mut outputs) = match task {
            Task::Value => (root.node(), Vec::new()),
            Task::Gradient => {
                let gradient = graph.gradient(root.node(), point);
                (root.node(), vec![graph.with_calls_kept(gradient, root.node())])
            }
            Task::HessianVector => {
                let gradient = graph.gradient(root.node(), point);
                let product = graph.tangent(gradient, point, direction);
                (zero, vec![graph.with_products_reassociated(product)])
            }
            Task::HessianBlock => (zero, Vec::from_iter(self.hessian_block(graph, root.node()))),
            Task::Hessian => {
                let gradient = graph.gradient(root.node(), point);
                (zero, Vec::from_iter(graph.jacobian_by_terms(gradient, point)))
            }
            Task::SparseHessianVector => {
                (zero, vec![graph.partial_hessian_vector(root.node(), point, direction, &held)])
            }
            Task::Rounding => {
                let ((shares, sites), gradient) =
                    (graph.value_rounding(root.node(), point), graph.gradient(root.node(), point));
                self.rounding_sites.get_or_init(|| sites);
                (zero, vec![shares, graph.array_rounding(gradient, point)])
            }
            Task::ResidualRounding => (zero, vec![graph.array_rounding(root.array(), point)]),
            Task::Kinks => {
                let (counts, sites) = graph.kinks(root.node(), point, direction);
                self.kink_sites.get_or_init(|| sites);
                (zero, vec![counts])
            }
            Task::Plateaus => {
                let (counts, sites) = graph.plateaus(root.node(), point, direction);
                self.plateau_sites.get_or_init(|| sites);
                (zero, vec![counts])
            }
            Task::Residuals => (zero, vec![root.array()]),
            Task::JacobianVector => (zero, vec![graph.tangent(root.array(), point, direction)]),
            Task::Jacobian | Task::JacobianWindow => {
                let column = |variable| {
                    let unit =
                        graph.add_data(Arc::new((0..self.dimension).map(|at| f64::from(at == variable)).collect()));
                    graph.tangent(root.array(), point, unit)
                };
                (zero, (0..self.dimension).map(column).chain([root.array()]).collect())
            }
        };
        let is_directed = matches!(task, Task::HessianVector | Task::SparseHessianVector | Task::JacobianVector);
        if is_directed {
            outputs[0] = graph.with_coefficients_kept(outputs[0], direction);
        }
        // The limits were applied to the value, and a derivative is a small multiple of that.
        Plan::with_late_input(
            graph,
            &[value, ties.unwrap_or(zero)],
            &outputs,
            is_directed.then_some(direction),
            task.frequency(),
            &Limits::LIFTED,
        )
    }
}

/// The loop and formula of a vector whose entries need no other long array of variables.
fn row_formula(graph: &Graph, vector: ArrayId) -> Option<(LoopId, NodeId)> {
    let Array::Gathered { parts, .. } = graph.array(vector) else { return None };
    let [part] = parts[..] else { return None };
    let [rows] = graph.loops(part.domain)[..] else { return None };
    let is_short = |item: Item| match item {
        Item::Array(array) if graph.is_array_varying(array) => match graph.array(array) {
            Array::Gathered { parts, .. } => {
                parts.iter().all(|part| graph.volume(graph.loops(part.domain)) <= MOST_TERMS_REPEATED)
            }
            other => matches!(other, Array::Input(_)),
        },
        _ => true,
    };
    graph.walk([Item::Node(part.value)], |_| true).into_iter().all(is_short).then_some((rows, part.value))
}
