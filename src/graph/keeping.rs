//! Stores what a derivative would otherwise compute again: in a later pass, or for the next direction.

use rustc_hash::{FxHashMap, FxHashSet};

use super::optimise::COST_OF_STORING;
use super::{ArrayId, Binary, Domain, Graph, Item, Node, NodeId};

/// Entries that one derivative may store. More would come from main memory, no sooner than they can be computed.
const MOST_KEPT: f64 = (1 << 21) as f64;
/// Fewer entries are computed again about as soon as a kernel that stores them is started, let alone planned.
const FEWEST_KEPT: f64 = 200.0;
/// An operation that costs this much is a call, such as `exp`, and takes longer than fetching its result.
const COST_OF_A_CALL: usize = 10;
/// An entry of a long array, in additions of machine code.
const COST_OF_FETCHING: f64 = 10.0;

impl Graph {
    /// Where a sum is inside a nonlinear function, its terms are gone by the time that their adjoints are known. This
    /// keeps the calls among them, and those of the gradient on the same operands, which may share their work.
    pub fn with_calls_kept(&mut self, gradient: ArrayId, objective: NodeId) -> ArrayId {
        if self.is_too_small_to_keep() {
            return gradient;
        }
        let forward: FxHashSet<Item> = self.walk_varying(&[Item::Node(objective)]).into_iter().collect();
        let (earlier, later): (Vec<Item>, Vec<Item>) = (self.walk_varying(&[Item::Array(gradient)]).into_iter())
            .partition(|item| matches!(item, Item::Array(_)) && forward.contains(item));
        let first_operand = |call: NodeId| self.node(call).operands().next();
        let operands: FxHashSet<_> = self.calls_in(&earlier).map(first_operand).collect();
        let again: Vec<NodeId> =
            self.calls_in(&later).filter(|&call| operands.contains(&first_operand(call))).collect();
        self.with_kept(gradient, &later, again)
    }

    /// The calls that the loops of some arrays make.
    fn calls_in(&self, items: &[Item]) -> impl Iterator<Item = NodeId> {
        let parts = items.iter().flat_map(|&item| if let Item::Array(array) = item { self.parts(array) } else { &[] });
        (self.walk_nodes(parts.map(|part| part.value), |node| self.varies_in_a_loop(node)).into_iter())
            .filter(|&node| self.own_cost(node) >= COST_OF_A_CALL && !self.is_open(Item::Node(node)))
    }

    /// A derivative along `direction` whose dear coefficients are stored, so that they hold for other directions.
    pub fn with_coefficients_kept(&mut self, tangent: ArrayId, direction: ArrayId) -> ArrayId {
        if self.is_too_small_to_keep() {
            return tangent;
        }
        let mut items = self.walk_varying(&[Item::Array(tangent)]);
        let directed = self.dependants(&items, direction);
        let is_dear = |node: &NodeId| self.is_varying(*node) && self.cost(*node) > COST_OF_STORING;
        let is_settled = |&node: &NodeId| !directed.contains(&Item::Node(node)) && !self.is_open(Item::Node(node));
        let mut coefficients = Vec::new();
        for &item in items.iter().filter(|item| directed.contains(item)) {
            if let Item::Node(id) = item {
                coefficients.extend(self.node(id).operands().filter(is_settled).filter(is_dear));
            }
        }
        coefficients.sort_unstable();
        coefficients.dedup();
        // Many coefficients may be a little arithmetic on a few calls, and it is then quicker to store only those.
        let is_cheap = |node| self.varies_in_a_loop(node) && self.own_cost(node) < usize::from(Binary::Divide.cost());
        let redone = self.walk_nodes(coefficients.iter().copied(), is_cheap);
        let below = redone.iter().flat_map(|&node| self.node(node).operands()).chain(coefficients.iter().copied());
        let mut calls: Vec<NodeId> = below.filter(|&node| self.varies_in_a_loop(node) && !is_cheap(node)).collect();
        calls.sort_unstable();
        calls.dedup();
        let redoing = |&node: &NodeId| match self.node(node) {
            Node::Load(..) => COST_OF_FETCHING * self.points([node]),
            _ => self.own_cost(node) as f64 * self.points([node]),
        };
        let saved = COST_OF_FETCHING * (self.points(coefficients.iter().copied()) - self.points(calls.iter().copied()));
        let (kept, redone) =
            if redone.iter().map(redoing).sum::<f64>() < saved { (calls, redone) } else { (coefficients, Vec::new()) };
        let changed: FxHashSet<Item> = kept.iter().chain(&redone).copied().map(Item::Node).collect();
        items.retain(|item| directed.contains(item) || changed.contains(item));
        self.with_kept(tangent, &items, kept)
    }

    fn is_too_small_to_keep(&self) -> bool {
        self.domains.iter().all(|loops| self.volume(loops) < FEWEST_KEPT)
    }

    fn varies_in_a_loop(&self, node: NodeId) -> bool {
        self.is_varying(node) && self.domain(node) != Domain::SCALAR
    }

    fn points(&self, nodes: impl IntoIterator<Item = NodeId>) -> f64 {
        nodes.into_iter().map(|node| self.volume(self.loops(self.domain(node)))).sum()
    }

    /// Has `items` read `kept` from memory. They share their work, so it is all of them or none.
    fn with_kept(&mut self, root: ArrayId, items: &[Item], kept: Vec<NodeId>) -> ArrayId {
        if kept.is_empty() || self.points(kept.iter().copied()) > MOST_KEPT {
            return root;
        }
        let stored: FxHashMap<Item, Item> =
            kept.into_iter().map(|node| (Item::Node(node), Item::Node(self.stored(node)))).collect();
        self.with_replaced(items, &stored).array(root)
    }
}
