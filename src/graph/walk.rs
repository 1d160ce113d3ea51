//! Traversals of the graph.

use rustc_hash::FxHashSet;

use super::{Array, ArrayId, Graph, Item, Node, NodeId, USUAL_ITEMS, Unary};

/// Bits for the first 512 nodes and arrays, which are all that most graphs have, and a table for the rest.
#[derive(Default)]
struct Seen {
    first: [u64; 16],
    later: FxHashSet<Item>,
}

impl Seen {
    fn bit(item: Item) -> usize {
        match item {
            Item::Node(node) => 2 * node.0 as usize,
            Item::Array(array) => 2 * array.0 as usize + 1,
        }
    }

    /// May miss one, where looking it up would cost more than that.
    fn is_plainly_in(&self, item: Item) -> bool {
        let bit = Seen::bit(item);
        self.first.get(bit / 64).is_some_and(|word| word & 1 << (bit % 64) != 0)
    }

    /// Whether it is new.
    fn insert(&mut self, item: Item) -> bool {
        let bit = Seen::bit(item);
        let Some(word) = self.first.get_mut(bit / 64) else { return self.later.insert(item) };
        std::mem::replace(word, *word | 1 << (bit % 64)) & 1 << (bit % 64) == 0
    }
}

impl Graph {
    pub fn for_each_operand(&self, item: Item, mut visit: impl FnMut(Item)) {
        match item {
            Item::Node(id) => {
                let node = self.node(id);
                if let Node::Load(array, _) | Node::Entry(array, ..) = node {
                    visit(Item::Array(array));
                }
                node.operands().for_each(|operand| visit(Item::Node(operand)));
            }
            Item::Array(id) => match self.array(id) {
                Array::Input(_) | Array::Data(_) | Array::Unknown { .. } => {}
                Array::Recurrence(recurrence) => visit(Item::Array(recurrence.step)),
                Array::Formula { body, .. } => visit(Item::Node(*body)),
                Array::Gathered { parts, .. } => {
                    for part in parts {
                        visit(Item::Node(part.position));
                        visit(Item::Node(part.value));
                    }
                }
                Array::Product(product) => {
                    visit(Item::Array(product.left.array));
                    visit(Item::Array(product.right.array));
                }
                Array::Call { arguments, .. } | Array::External { arguments, .. } => {
                    arguments.iter().for_each(|&array| visit(Item::Array(array)))
                }
            },
        }
    }

    /// Everything that `roots` need and `wanted` admits, operands first. It does not recurse, since a user's
    /// graph can be a million deep.
    pub fn walk(&self, roots: impl IntoIterator<Item = Item>, mut wanted: impl FnMut(Item) -> bool) -> Vec<Item> {
        let (mut order, mut stack) = (Vec::with_capacity(USUAL_ITEMS), Vec::with_capacity(USUAL_ITEMS));
        let mut seen = Seen::default();
        stack.extend(roots.into_iter().map(|root| (root, false)));
        stack.reverse();
        while let Some((item, operands_done)) = stack.pop() {
            if operands_done {
                order.push(item);
            } else if wanted(item) && seen.insert(item) {
                stack.push((item, true));
                let first = stack.len();
                self.for_each_operand(item, |operand| {
                    if !seen.is_plainly_in(operand) {
                        stack.push((operand, false));
                    }
                });
                stack[first..].reverse();
            }
        }
        order
    }

    /// The nodes of [`Graph::walk`], without entering arrays.
    pub fn walk_nodes(&self, roots: impl IntoIterator<Item = NodeId>, wanted: impl Fn(NodeId) -> bool) -> Vec<NodeId> {
        let items = self.walk(roots.into_iter().map(Item::Node), |item| matches!(item, Item::Node(id) if wanted(id)));
        items.into_iter().map(Item::node).collect()
    }

    pub fn walk_varying(&self, roots: &[Item]) -> Vec<Item> {
        self.walk(roots.iter().copied(), |item| self.varies(item))
    }

    /// Those of `items`, which have their operands first, that change with `input`.
    pub fn dependants(&self, items: &[Item], input: ArrayId) -> FxHashSet<Item> {
        let mut dependants = FxHashSet::with_capacity_and_hasher(items.len(), Default::default());
        dependants.insert(Item::Array(input));
        for &item in items {
            let mut depends = false;
            self.for_each_operand(item, |operand| depends |= dependants.contains(&operand));
            dependants.extend(depends.then_some(item));
        }
        dependants
    }

    /// What `roots` need, less what has no part in their derivatives.
    pub(super) fn differentiated(&self, roots: &[Item]) -> Vec<Item> {
        let is_frozen = |item| matches!(item, Item::Node(id) if matches!(self.node(id), Node::Unary(Unary::Frozen, _)));
        self.walk(roots.iter().copied(), |item| self.varies(item) && !is_frozen(item))
    }
}
