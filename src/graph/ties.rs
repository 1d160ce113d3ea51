//! Kinks. At an exact tie, `abs`, `min` and `max` all take the side that they take at one nearby point, so the
//! derivatives are those of a single smooth piece, however the ties are spelt.

use rustc_hash::FxHashMap;

use super::rewrite::Mapping;
use super::{Array, ArrayId, Binary, Domain, Graph, Item, Node, NodeId, Part, Unary};

impl Graph {
    /// The two values whose order decides a kink, and the results if the first is at least the second or not.
    pub(super) fn kink(&mut self, id: NodeId) -> Option<([NodeId; 2], [NodeId; 2])> {
        match self.node(id) {
            Node::Unary(Unary::Abs, x) => Some(([x, self.constant(0.0)], [x, self.negate(x)])),
            Node::Binary(Binary::Max, a, b) => Some(([a, b], [a, b])),
            Node::Binary(Binary::Min, a, b) => Some(([a, b], [b, a])),
            _ => None,
        }
    }

    /// The number of kinks that are met exactly, or `None` if there are no kinks.
    pub fn count_ties(&mut self, root: Item) -> Option<NodeId> {
        let (order, _) = self.exposed(&[root]);
        let mut counts: FxHashMap<Domain, NodeId> = FxHashMap::default();
        for item in order {
            if let Item::Node(id) = item
                && let Some(([a, b], _)) = self.kink(id)
            {
                let (tied, domain) = (self.binary(Binary::Equal, a, b), self.domain(id));
                let count = counts.get(&domain).map_or(tied, |&count| self.add(count, tied));
                counts.insert(domain, count);
            }
        }
        let position = self.constant(0.0);
        let parts: Vec<Part> = counts.into_iter().map(|(domain, value)| Part { domain, position, value }).collect();
        (!parts.is_empty()).then(|| {
            let total = self.sum_of_parts(1, parts);
            self.load(total, position)
        })
    }

    /// All that `root` needs, at another point. The steps of recurrences read the finished arrays there.
    fn closed_at(&mut self, root: Item, input: ArrayId, other: ArrayId) -> Mapping {
        let mut replacements = vec![(input, other)];
        let moved = self.with_arrays_replaced(&[root], &replacements);
        for item in self.walk_varying(&[root]) {
            if let Item::Array(id) = item
                && let Array::Recurrence(recurrence) = *self.array(id)
            {
                replacements.extend([recurrence.unknown, id].map(|old| (old, moved.array(id))));
            }
        }
        if replacements.len() == 1 { moved } else { self.with_arrays_replaced(&[root], &replacements) }
    }

    /// Rewrites every kink as a branch, in which ties go the way they go at the point `nearby`.
    pub fn break_ties(&mut self, root: Item, input: ArrayId, nearby: ArrayId) -> Mapping {
        let (moved, mut branched) = (self.closed_at(root, input, nearby), Mapping::default());
        for item in self.walk_varying(&[root]) {
            let mut new = self.rebuild(item, &branched);
            if let (Item::Node(old), Item::Node(id)) = (item, new)
                && let (Some(([old_a, old_b], _)), Some(([a, b], [first, second]))) = (self.kink(old), self.kink(id))
            {
                let there = self.binary(Binary::LessEqual, moved.node(old_b), moved.node(old_a));
                let (tied, here) = (self.binary(Binary::Equal, a, b), self.binary(Binary::LessEqual, b, a));
                let takes_first = self.select(tied, there, here);
                let branch = self.select(takes_first, first, second);
                // A branch would hide a NaN that the kink lets through.
                let (defined, undefined) = (self.binary(Binary::Equal, id, id), self.unary(Unary::Frozen, id));
                new = Item::Node(self.select(defined, branch, undefined));
            }
            branched.insert(item, new);
        }
        branched
    }
}
