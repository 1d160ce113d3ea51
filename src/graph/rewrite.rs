//! Copies of a graph with some of it replaced.

use rustc_hash::FxHashMap;

use super::rules::Algebra;
use super::{Array, ArrayId, Domain, Graph, Item, LoopId, Node, NodeId, Part, Product, Recurrence, View};

/// What each node and array has become; anything not listed stays as it is.
#[derive(Default)]
pub struct Mapping(FxHashMap<Item, Item>);

impl Mapping {
    pub fn get(&self, item: Item) -> Item {
        self.0.get(&item).copied().unwrap_or(item)
    }

    pub fn node(&self, node: NodeId) -> NodeId {
        self.get(Item::Node(node)).node()
    }

    pub fn array(&self, array: ArrayId) -> ArrayId {
        self.get(Item::Array(array)).array()
    }

    pub fn insert(&mut self, old: Item, new: Item) {
        self.0.reserve(if self.0.is_empty() { super::USUAL_ITEMS } else { 1 });
        self.0.insert(old, new);
    }
}

impl Graph {
    /// Builds `id` again, simplified, on the operands that `replace` gives.
    pub(super) fn rebuild_node(
        &mut self,
        id: NodeId,
        mapping: &Mapping,
        mut replace: impl FnMut(&mut Graph, NodeId) -> NodeId,
    ) -> NodeId {
        let node = self.node(id);
        let mut operands = [id; 3];
        for (slot, operand) in operands.iter_mut().zip(node.operands()) {
            *slot = replace(self, mapping.node(operand));
        }
        let [a, b, c] = operands;
        let rebuilt = match node {
            Node::Constant(_) | Node::Index(_) => id,
            Node::Load(array, _) => self.load(mapping.array(array), a),
            Node::Entry(array, ..) => self.entry(mapping.array(array), a, b),
            Node::Unary(op, _) => self.unary(op, a),
            Node::Binary(op, ..) => self.binary(op, a, b),
            Node::Special(op, _) => self.special(op, operands),
            Node::Select(..) => self.select(a, b, c),
        };
        if let Some(span) = self.origin(id) {
            self.set_origin(rebuilt, span);
        }
        rebuilt
    }

    pub(super) fn rebuild(&mut self, item: Item, mapping: &Mapping) -> Item {
        let id = match item {
            Item::Node(id) => return Item::Node(self.rebuild_node(id, mapping, |_, operand| operand)),
            Item::Array(id) => id,
        };
        let moved = |view: View| View { array: mapping.array(view.array), ..view };
        let array = match self.array(id).clone() {
            Array::Input(_) | Array::Data(_) | Array::Unknown { .. } => return item,
            Array::Recurrence(recurrence) => {
                return Item::Array(self.recurrence(Recurrence { step: mapping.array(recurrence.step), ..recurrence }));
            }
            Array::Call { routine, arguments } => {
                Array::Call { routine, arguments: arguments.into_iter().map(|id| mapping.array(id)).collect() }
            }
            Array::Formula { axes, body } => Array::Formula { axes, body: mapping.node(body) },
            Array::Gathered { combine, parts } => {
                let moved = |part: Part| Part {
                    position: mapping.node(part.position),
                    value: mapping.node(part.value),
                    ..part
                };
                Array::Gathered { combine, parts: parts.into_iter().map(moved).collect() }
            }
            Array::Product(product) => {
                Array::Product(Product { left: moved(product.left), right: moved(product.right), ..product })
            }
            Array::External { operator, arguments } => {
                Array::External { operator, arguments: arguments.into_iter().map(|id| mapping.array(id)).collect() }
            }
        };
        Item::Array(self.add_array(array, self.len(id)))
    }

    /// Replaces loop indices, all at once. No loop that remains may have a count that depends on them.
    pub fn substitute_all(&mut self, roots: &[NodeId], replacements: &[(LoopId, NodeId)]) -> Mapping {
        let mut mapping = Mapping::default();
        if replacements.iter().all(|&(index, node)| self.node(node) == Node::Index(index)) {
            return mapping;
        }
        let affected = |node| replacements.iter().any(|&(index, _)| self.depends_on(node, index));
        for id in self.walk_nodes(roots.iter().copied(), affected) {
            let replacement = replacements.iter().find(|&&(index, _)| self.node(id) == Node::Index(index));
            let new = match replacement {
                Some(&(_, node)) => Item::Node(node),
                None => self.rebuild(Item::Node(id), &mapping),
            };
            mapping.insert(Item::Node(id), new);
        }
        mapping
    }

    pub fn replace_arrays(&mut self, root: Item, replacements: &[(ArrayId, ArrayId)]) -> Item {
        self.with_arrays_replaced(&[root], replacements).get(root)
    }

    /// What all that `roots` need becomes when some arrays are replaced.
    pub(super) fn with_arrays_replaced(&mut self, roots: &[Item], replacements: &[(ArrayId, ArrayId)]) -> Mapping {
        let replacements = replacements.iter().map(|&(old, new)| (Item::Array(old), Item::Array(new))).collect();
        self.with_replaced(&self.walk_varying(roots), &replacements)
    }

    /// What `items`, which have their operands first, become when some of them are replaced.
    pub fn with_replaced(&mut self, items: &[Item], replacements: &FxHashMap<Item, Item>) -> Mapping {
        let mut mapping = Mapping::default();
        for &item in items {
            let new = replacements.get(&item).copied().unwrap_or_else(|| self.rebuild(item, &mapping));
            mapping.insert(item, new);
        }
        mapping
    }

    /// Replaces a node inside the loops of `root`.
    pub fn replace(&mut self, root: NodeId, old: NodeId, new: NodeId) -> NodeId {
        let mut mapping = Mapping::default();
        mapping.insert(Item::Node(old), Item::Node(new));
        for id in self.walk_nodes([root], |node| node != old && self.domain(node) != Domain::SCALAR) {
            let rebuilt = self.rebuild(Item::Node(id), &mapping);
            mapping.insert(Item::Node(id), rebuilt);
        }
        mapping.node(root)
    }

    pub fn substitute(&mut self, root: NodeId, replacements: &[(LoopId, NodeId)]) -> NodeId {
        self.substitute_all(&[root], replacements).node(root)
    }
}
