//! Decides what is stored and what is computed where it is used.

use rustc_hash::FxHashMap;

use super::rewrite::Mapping;
use super::{Array, ArrayId, Domain, Graph, Item, Node, NodeId};

/// A costlier array is stored even if used once: that costs little beside it, and keeps a long chain of `let`s
/// from being computed afresh in every pass that needs its end.
const COSTLIEST_INLINED: usize = 150;
/// The program may grow by this many copies of one that costs so much, or by more of a cheaper one.
const INLINED_COPIES: usize = 4;
/// Storing and loading an entry costs about as much as this many additions.
pub const COST_OF_STORING: usize = 5;
/// A longer table of constants no longer stays in cache, and would make compiling slow.
const LONGEST_CONSTANT_TABLE: f64 = (1 << 21) as f64;

impl Graph {
    /// Resolves named arrays, narrows those that are seldom read, peels loops, and moves invariant work out of loops.
    pub fn optimise(&mut self, roots: &[Item]) -> Vec<Item> {
        let resolved = self.resolve_formulas(roots);
        let narrowed = self.with_arrays_narrowed(&resolved);
        let peeled = self.peel_loops(&narrowed);
        self.hoist_invariants(&peeled)
    }

    /// Inlines a named array if that computes no entry twice, and stores it otherwise.
    pub fn resolve_formulas(&mut self, roots: &[Item]) -> Vec<Item> {
        self.resolve_formulas_up_to(roots, COSTLIEST_INLINED)
    }

    /// The same, with another bound on the cost of what is inlined.
    pub fn resolve_formulas_up_to(&mut self, roots: &[Item], costliest: usize) -> Vec<Item> {
        let order = self.walk_varying(roots);
        let mut demand: FxHashMap<ArrayId, (usize, f64)> = FxHashMap::default();
        for &item in &order {
            if let Item::Node(id) = item
                && let Node::Entry(formula, ..) = self.node(id)
            {
                let (uses, entries) = demand.entry(formula).or_default();
                *uses += 1;
                *entries += self.volume(self.loops(self.domain(id)));
            }
        }
        let mut mapping = Mapping::default();
        for item in order {
            let mut new = self.rebuild(item, &mapping);
            if let (Item::Node(old), Item::Node(id)) = (item, new)
                && let (Node::Entry(original, ..), Node::Entry(formula, row, column)) = (self.node(old), self.node(id))
                && let Array::Formula { axes, body } = self.array(formula).clone()
            {
                let (uses, entries) = demand[&original];
                let is_copy = matches!(self.node(body), Node::Load(..));
                let is_small = self.cost(body) <= costliest && uses * self.cost(body) / INLINED_COPIES <= costliest;
                let is_inlined = is_copy || (entries <= self.len(formula) as f64 && is_small);
                let body = if is_inlined { body } else { self.stored_along(&axes, body) };
                let places: Vec<_> = axes.iter().copied().zip([row, column]).collect();
                new = Item::Node(self.substitute(body, &places));
            }
            mapping.insert(item, new);
        }
        roots.iter().map(|&root| mapping.get(root)).collect()
    }

    fn hoist_invariants(&mut self, roots: &[Item]) -> Vec<Item> {
        let mut mapping = Mapping::default();
        let is_in_a_loop = |item| matches!(item, Item::Node(id) if self.domain(id) != Domain::SCALAR);
        for item in self.walk(roots.iter().copied(), |item| self.varies(item) || is_in_a_loop(item)) {
            let new = match item {
                // A constant is stored whole where it is used, unless most of its cost is in fewer loops.
                Item::Node(id) if !self.is_varying(id) => {
                    Item::Node(self.rebuild_node(id, &mapping, |graph, operand| {
                        let is_position = matches!(graph.node(id), Node::Load(..));
                        let is_outer = graph.domain(operand) != graph.domain(id);
                        if is_outer && !is_position { graph.hoisted(operand, graph.domain(id)) } else { operand }
                    }))
                }
                Item::Node(id) => {
                    let (domain, is_load) = (self.domain(id), matches!(self.node(id), Node::Load(..)));
                    Item::Node(self.rebuild_node(id, &mapping, |graph, operand| {
                        if is_load && graph.has_stride(operand) { operand } else { graph.hoisted(operand, domain) }
                    }))
                }
                Item::Array(_) => self.rebuild(item, &mapping),
            };
            mapping.insert(item, new);
        }
        roots.iter().map(|&root| mapping.get(root)).collect()
    }

    fn has_stride(&self, position: NodeId) -> bool {
        self.linear(position).terms.iter().any(|&(term, _)| self.is_index(term))
    }

    /// Stores an operand that would be computed again for each pass of an inner loop, or in each evaluation.
    fn hoisted(&mut self, operand: NodeId, used_in: Domain) -> NodeId {
        let domain = self.domain(operand);
        let repeated = if self.is_varying(operand) {
            domain != used_in
        } else {
            self.volume(self.loops(domain)) <= LONGEST_CONSTANT_TABLE
        };
        if repeated && self.cost(operand) > COST_OF_STORING { self.stored(operand) } else { operand }
    }
}
