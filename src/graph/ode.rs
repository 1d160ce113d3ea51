//! Systems of differential equations, and the derivative rules of their solutions.
//!
//! The right side is a small function of its own, with inputs for the states, the time and the parameters. The
//! parameters are whatever it reads of the model's variables, worked out once for each solution.

use rustc_hash::FxHashSet;

use super::matrices::MatrixFunction;
use super::rewrite::Mapping;
use super::routine::Routine;
use super::rules::Algebra;
use super::{Array, ArrayId, Binary, Graph, Item, Node, NodeId, Part, Unary};
use crate::error::Span;

/// The slots of the inputs of a right side. The last is for the weights or direction of a derivative.
pub const STATE_SLOT: usize = 0;
pub const TIME_SLOT: usize = 1;
pub const PARAMETER_SLOT: usize = 2;
pub const SEED_SLOT: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct System {
    pub state: ArrayId,
    pub time: ArrayId,
    /// The initial values, and then what the rates read.
    pub parameters: ArrayId,
    pub rates: ArrayId,
    /// The initial values and the rates as the model has them, in terms of its own variables.
    pub written: [ArrayId; 2],
    /// The bits of the initial time.
    pub origin: u64,
    pub backwards: bool,
    pub most_steps: usize,
    pub site: Span,
}

/// The arguments are the parameters, then a sorted table of times elapsed, then any weights and any direction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum OdeResult {
    /// The solution as a function of time, which has no table yet. [`Node::Entry`] reads it at a time and a state.
    Function,
    /// A row of states for each time.
    States,
    /// What the rounding of the rates adds up to in each of them, in units of ε.
    Rounding,
    /// Their derivative along the direction.
    Tangent,
    /// The gradient of their weighted sum.
    Adjoint,
    /// The derivative of that along the direction.
    Curvature,
}

const PARAMETERS: usize = 0;

/// The choices in a right side: what each has come to, and a smooth function that keeps one value where it changes.
pub struct Switches {
    /// Those that depend on no state, and the others.
    pub modes: [ArrayId; 2],
    /// For both of them in turn.
    pub gaps: ArrayId,
}

impl Graph {
    pub fn reads_input(&self, root: ArrayId, input: ArrayId) -> bool {
        self.dependants(&self.walk_varying(&[Item::Array(root)]), input).contains(&Item::Array(root))
    }

    /// The part that puts `value`, along all its loops, at `offset`; and the number of entries that it takes.
    fn laid_out(&mut self, value: NodeId, offset: usize) -> (Part, usize) {
        let axes = self.loops(self.domain(value)).clone();
        (self.part_at(offset, &axes, value), self.volume(&axes) as usize)
    }

    /// The solution of a system whose `parameters` and `rates` are still those of `written`. The rates are optimised.
    pub fn ode_solution(&mut self, system: System) -> ArrayId {
        let root = Item::Array(system.rates);
        self.has_odes = true;
        let varying = self.walk_varying(&[root]);
        let dependent = &self.dependants(&varying, system.state) | &self.dependants(&varying, system.time);
        // Factors have no derivatives of their own, so they stay with what reads them.
        let is_inside = |graph: &Graph, item: Item| {
            let is_factors = |id| {
                matches!(graph.array(id), Array::Call { routine: Routine::Matrix(MatrixFunction::Factors, _), .. })
            };
            item == root
                || dependent.contains(&item)
                || graph.is_open(item)
                || matches!(item, Item::Array(id) if is_factors(id))
        };
        let mut outside = Vec::new();
        let inside = self.walk([root], |item| {
            let is_inside = is_inside(self, item);
            outside.extend((!is_inside && self.varies(item)).then_some(item));
            is_inside && self.varies(item)
        });
        let mut seen = FxHashSet::default();
        outside.retain(|&item| seen.insert(item));

        let (mut parts, mut len) = (Vec::new(), self.len(system.state));
        for &item in &outside {
            let (part, taken) = match item {
                Item::Node(node) => self.laid_out(node, len),
                Item::Array(array) => (self.copy_part(array, len), self.len(array)),
            };
            parts.push(part);
            len += taken;
        }
        let (parameters, mut mapping) = (self.add_array(Array::Input(PARAMETER_SLOT), len), Mapping::default());
        for (&item, part) in outside.iter().zip(&parts) {
            let value = self.load(parameters, part.position);
            let new = match item {
                Item::Node(_) => Item::Node(value),
                Item::Array(array) => {
                    let copy = Part { value, ..self.copy_part(array, 0) };
                    Item::Array(self.sum_of_parts(self.len(array), vec![copy]))
                }
            };
            mapping.insert(item, new);
        }
        parts.extend(self.as_parts(system.parameters));
        for item in inside {
            let new = self.rebuild(item, &mapping);
            mapping.insert(item, new);
        }
        let (system, values) =
            (System { parameters, rates: mapping.array(system.rates), ..system }, self.sum_of_parts(len, parts));
        self.call(Routine::Ode(system, OdeResult::Function), &[values], self.len(system.state))
    }

    pub fn has_odes(&self) -> bool {
        self.has_odes
    }

    /// The system and the parameters of what [`Graph::ode_solution`] returned.
    pub fn as_ode_solution(&self, array: ArrayId) -> Option<(System, ArrayId)> {
        match self.array(array) {
            Array::Call { routine: Routine::Ode(system, OdeResult::Function), arguments } => {
                Some((*system, arguments[PARAMETERS]))
            }
            _ => None,
        }
    }

    /// The rates against the time elapsed since the initial one, which counts upwards in either direction.
    pub fn rates_in_elapsed_time(&mut self, system: &System) -> ArrayId {
        let (origin, sign) = (f64::from_bits(system.origin), if system.backwards { -1.0 } else { 1.0 });
        if (origin, sign) == (0.0, 1.0) {
            return system.rates;
        }
        let zero = self.constant(0.0);
        let elapsed = self.load(system.time, zero);
        let signed = self.scale(sign, elapsed);
        let time = self.shift(origin, signed);
        let time = self.store(&[], time);
        let rates = self.replace_arrays(Item::Array(system.rates), &[(system.time, time)]).array();
        let parts = self.as_parts(rates);
        let parts = parts.into_iter().map(|part| Part { value: self.scale(sign, part.value), ..part }).collect();
        self.sum_of_parts(self.len(rates), parts)
    }

    /// Differences whose two sides are alike in size if a solution is to move by about its own size in `time`. A
    /// state is taken to be as large as its initial value if that is a constant, and otherwise as `observed`.
    pub fn ode_balances(&mut self, system: &System, time: NodeId, observed: NodeId) -> Vec<NodeId> {
        let [initial, rates] = system.written.map(|array| self.as_parts(array));
        let size_at = |graph: &Graph, position: NodeId| {
            let own = initial.iter().find(|part| part.position == position).map(|part| part.value);
            own.filter(|&value| graph.as_constant(value).is_some_and(f64::is_normal)).unwrap_or(observed)
        };
        let mut balances: Vec<NodeId> = initial.iter().map(|part| self.subtract(observed, part.value)).collect();
        for part in rates {
            let items: Vec<Item> =
                self.walk_nodes([part.value], |node| self.is_varying(node)).into_iter().map(Item::Node).collect();
            let stand_in = |&item: &Item| match self.node(item.node()) {
                Node::Load(array, position) if array == system.state => {
                    Some((item, Item::Node(size_at(self, position))))
                }
                Node::Load(array, _) if array == system.time => Some((item, Item::Node(time))),
                _ => None,
            };
            let stand_ins = items.iter().filter_map(stand_in).collect();
            let rate = self.with_replaced(&items, &stand_ins).node(part.value);
            let change = self.multiply(time, rate);
            balances.push(self.subtract(size_at(self, part.position), change));
        }
        balances
    }

    /// Along one loop, the parameters of a table of states, and the effect on it of changing each by its own size. That
    /// is relative to the largest state, and is measured along one direction with no pattern.
    pub(super) fn ode_effects(&mut self, states: ArrayId) -> [NodeId; 2] {
        let Array::Call { routine: Routine::Ode(system, result), arguments } = self.array(states).clone() else {
            unreachable!("the caller matched an ODE")
        };
        let entries = self.copy_part(states, 0);
        let (square, axes) = (self.unary(Unary::Square, entries.position), self.loops(entries.domain).clone());
        let weight = self.unary(Unary::Cos, square);
        let (weights, initial) = (self.store(&axes, weight), self.copy_part(system.state, 0));
        let initial = self.load(arguments[PARAMETERS], initial.position);
        let [late, early] = [entries.value, initial].map(|value| {
            let (size, loops) = (self.unary(Unary::Abs, value), self.loops(self.domain(value)).clone());
            self.frozen_max(&loops, size)
        });
        let slopes = self.ode_adjoint((system, result), &arguments, PARAMETERS, weights);
        let [parameter, slope] = [arguments[PARAMETERS], slopes].map(|array| self.copy_part(array, 0).value);
        let (change, largest) = (self.multiply(parameter, slope), self.binary(Binary::Max, late, early));
        let change = self.unary(Unary::Abs, change);
        let per_size = self.with_constant(1.0, Binary::Divide, largest);
        [parameter, self.binary(Binary::Chain, change, per_size)]
    }

    /// The mode and the gap of a node that is smooth only piece by piece.
    fn switch(&mut self, id: NodeId) -> Option<[NodeId; 2]> {
        if let Some(([a, b], _)) = self.kink(id) {
            return Some([self.binary(Binary::Less, a, b), self.subtract(a, b)]);
        }
        match self.node(id) {
            Node::Binary(Binary::Less | Binary::LessEqual, a, b) => Some([id, self.subtract(a, b)]),
            Node::Unary(Unary::Floor | Unary::Ceil | Unary::Sign, x) => Some([id, x]),
            Node::Binary(Binary::Mod, a, b) => {
                let periods = self.binary(Binary::Divide, a, b);
                Some([self.unary(Unary::Floor, periods), periods])
            }
            _ => None,
        }
    }

    /// Inner choices come before those that depend on them.
    pub fn switches(&mut self, system: &System, rates: ArrayId) -> Switches {
        let (items, roots) = self.exposed(&[Item::Array(rates)]);
        let varying = self.walk_varying(&roots);
        let [on_state, on_time] = [system.state, system.time].map(|input| self.dependants(&varying, input));
        let (mut gaps, mut gap_count) = (Vec::new(), 0);
        let modes = [false, true].map(|wants_state| {
            let (mut modes, first) = (Vec::new(), gap_count);
            for &item in &items {
                if on_state.contains(&item) == wants_state
                    && (wants_state || on_time.contains(&item))
                    && let Item::Node(id) = item
                    && let Some([mode, gap]) = self.switch(id)
                {
                    let (part, len) = self.laid_out(id, gap_count - first);
                    modes.push(Part { value: mode, ..part });
                    gaps.push(Part { value: gap, position: self.shift(first as f64, part.position), ..part });
                    gap_count += len;
                }
            }
            self.sum_of_parts(gap_count - first, modes)
        });
        Switches { modes, gaps: self.sum_of_parts(gap_count, gaps) }
    }

    /// Evaluators take third derivatives from dual numbers, so only a `check` can ask the graph for one.
    fn unavailable(&mut self, len: usize) -> ArrayId {
        let (entries, nan) = (self.fixed_loop(len, &[]), self.constant(f64::NAN));
        self.store(&[entries], nan)
    }

    pub(super) fn ode_tangent(
        &mut self,
        (system, result): (System, OdeResult),
        id: ArrayId,
        arguments: &[ArrayId],
        place: usize,
        change: ArrayId,
    ) -> ArrayId {
        let mut arguments = arguments.to_vec();
        let result = match (result, place) {
            (OdeResult::States, _) => OdeResult::Tangent,
            (OdeResult::Adjoint, PARAMETERS) => OdeResult::Curvature,
            (OdeResult::Function | OdeResult::Rounding, _) => unreachable!("only tables of states are differentiated"),
            (OdeResult::Tangent | OdeResult::Curvature, PARAMETERS) => return self.unavailable(self.len(id)),
            // Each is linear in its weights and in its direction.
            (OdeResult::Tangent | OdeResult::Adjoint | OdeResult::Curvature, _) => {
                arguments[place] = change;
                return self.call(Routine::Ode(system, result), &arguments, self.len(id));
            }
        };
        arguments.push(change);
        self.call(Routine::Ode(system, result), &arguments, self.len(id))
    }

    pub(super) fn ode_adjoint(
        &mut self,
        (system, result): (System, OdeResult),
        arguments: &[ArrayId],
        place: usize,
        adjoint: ArrayId,
    ) -> ArrayId {
        let (result, seeds) = match (result, place) {
            (OdeResult::Function | OdeResult::Rounding, _) => unreachable!("only tables of states are differentiated"),
            (OdeResult::Tangent, PARAMETERS) => (OdeResult::Curvature, vec![adjoint, arguments[2]]),
            (OdeResult::States | OdeResult::Tangent, _) => (OdeResult::Adjoint, vec![adjoint]),
            (OdeResult::Adjoint, PARAMETERS) => (OdeResult::Curvature, vec![arguments[2], adjoint]),
            (OdeResult::Adjoint, _) => (OdeResult::Tangent, vec![adjoint]),
            (OdeResult::Curvature, _) => return self.unavailable(self.len(arguments[place])),
        };
        self.call(Routine::Ode(system, result), &[&arguments[..2], &seeds].concat(), self.len(arguments[place]))
    }
}
