//! Leaves as little as possible in the step of a recurrence, where each operation waits for the one before.
//!
//! This is done for a plan, after derivatives have been taken of the step as it was written.

use rustc_hash::FxHashMap;

use super::rewrite::Mapping;
use super::{Array, ArrayId, Binary, Combine, Domain, Graph, Item, Node, NodeId, Part, Recurrence, Unary};

impl Graph {
    /// What `roots` become when every recurrence is made lean.
    pub fn with_lean_recurrences(&mut self, roots: &[Item]) -> Mapping {
        let mut mapping = Mapping::default();
        for item in self.walk(roots.iter().copied(), |_| self.has_recurrences) {
            let mut has_changed = false;
            self.for_each_operand(item, |operand| has_changed |= mapping.get(operand) != operand);
            let new = match item {
                Item::Array(id) if let Array::Recurrence(recurrence) = *self.array(id) => {
                    let step = mapping.array(recurrence.step);
                    let step = self.as_linear_terms(step).unwrap_or(step);
                    let step = self.with_operands_stored(step);
                    Item::Array(self.recurrence(Recurrence { step, ..recurrence }))
                }
                _ if has_changed => self.rebuild(item, &mapping),
                _ => continue,
            };
            mapping.insert(item, new);
        }
        mapping
    }

    /// Has SIMD loops work out beforehand whatever need not wait for its pass.
    fn with_operands_stored(&mut self, step: ArrayId) -> ArrayId {
        let (mut mapping, longest) = (Mapping::default(), self.len(step) as f64);
        let stored = |graph: &mut Graph, node: NodeId| {
            let domain = graph.domain(node);
            let is_worth_it = graph.cost(node) > 0 && graph.volume(graph.loops(domain)) <= longest;
            if is_worth_it && domain != Domain::SCALAR && !graph.is_open(Item::Node(node)) {
                graph.stored(node)
            } else {
                node
            }
        };
        for item in self.open_items(step) {
            let new = match item {
                Item::Node(id) if !matches!(self.node(id), Node::Load(..)) => {
                    Item::Node(self.rebuild_node(id, &mapping, stored))
                }
                _ => self.rebuild(item, &mapping),
            };
            mapping.insert(item, new);
        }
        mapping.array(step)
    }

    /// Whether an open item is affine in its open operands.
    fn is_linear_step(&self, item: Item) -> bool {
        let is_closed = |node| !self.is_open(Item::Node(node));
        match item {
            Item::Node(id) => match self.node(id) {
                Node::Unary(Unary::Negate, _) | Node::Binary(Binary::Add | Binary::Subtract, ..) => true,
                Node::Binary(Binary::Multiply | Binary::Chain, a, b) => is_closed(a) || is_closed(b),
                Node::Load(_, decisive) | Node::Binary(Binary::Divide, _, decisive) | Node::Select(decisive, ..) => {
                    is_closed(decisive)
                }
                _ => false,
            },
            Item::Array(id) => {
                matches!(self.array(id), Array::Unknown { .. } | Array::Gathered { combine: Combine::Add, .. })
            }
        }
    }

    /// A linear step, as every derivative's is, as a constant term and a coefficient for each entry that it reads.
    /// `None` if it is not linear, or would grow.
    fn as_linear_terms(&mut self, step: ArrayId) -> Option<ArrayId> {
        let (items, mut mapping) = (self.open_items(step), Mapping::default());
        let mut terms_left = items.iter().all(|&item| self.is_linear_step(item)).then_some(items.len())?;
        let zero = Item::Node(self.constant(0.0));
        for &item in &items {
            let Item::Array(array) = item else { continue };
            let mut terms = Vec::new();
            for part in self.parts(array).to_vec() {
                let nodes = self.walk_nodes([part.value], |node| self.is_open(Item::Node(node)));
                let mut reads = FxHashMap::default();
                for &read in &nodes {
                    let Node::Load(from, position) = self.node(read) else { continue };
                    terms_left = terms_left.checked_sub(1)?;
                    reads.insert(Item::Node(read), zero);
                    if let Some(coefficient) = self.derivative_by_node(&nodes, read) {
                        let entry = self.load(mapping.array(from), position);
                        terms.push(Part { value: self.binary(Binary::Chain, coefficient, entry), ..part });
                    }
                }
                let nodes: Vec<Item> = nodes.into_iter().map(Item::Node).collect();
                let value = self.with_replaced(&nodes, &reads).node(part.value);
                terms.extend((self.as_constant(value) != Some(0.0)).then_some(Part { value, ..part }));
            }
            if !matches!(self.array(array), Array::Unknown { .. }) {
                mapping.insert(item, Item::Array(self.sum_of_parts(self.len(array), terms)));
            }
        }
        Some(mapping.array(step))
    }
}
