//! The forward sweep, as more graph: the dual part of every node, written out.

use rustc_hash::FxHashMap;

use super::rules::{Side, partial, slope};
use super::{Array, ArrayId, Combine, Graph, Item, Node, NodeId, Part, Product, View};

/// The derivatives that are not zero throughout.
type Tangents = FxHashMap<Item, Item>;

impl Graph {
    /// The derivative of an array as `input` moves along `direction`.
    pub fn tangent(&mut self, root: ArrayId, input: ArrayId, direction: ArrayId) -> ArrayId {
        let mut tangents = Tangents::from_iter([(Item::Array(input), Item::Array(direction))]);
        for item in self.walk_varying(&[Item::Array(root)]) {
            let tangent = match item {
                Item::Node(node) => {
                    let tangent = self.node_tangent(node, &tangents);
                    tangent.filter(|&tangent| self.as_constant(tangent) != Some(0.0)).map(Item::Node)
                }
                Item::Array(array) => self.array_tangent(array, &tangents).map(Item::Array),
            };
            tangents.extend(tangent.map(|tangent| (item, tangent)));
        }
        match tangents.get(&Item::Array(root)) {
            Some(tangent) => tangent.array(),
            None => self.sum_of_parts(self.len(root), Vec::new()),
        }
    }

    fn node_tangent(&mut self, id: NodeId, tangents: &Tangents) -> Option<NodeId> {
        let of = |node| tangents.get(&Item::Node(node)).map(|tangent| tangent.node());
        match self.node(id) {
            Node::Constant(_) | Node::Index(_) | Node::Entry(..) => None,
            Node::Load(array, position) => Some(self.load(tangents.get(&Item::Array(array))?.array(), position)),
            Node::Unary(op, x) => {
                let (tangent, slope) = (of(x)?, slope(self, op, x, id)?);
                Some(self.chain(tangent, slope))
            }
            Node::Binary(op, a, b) => {
                [(Side::Left, a), (Side::Right, b)].into_iter().fold(None, |sum, (side, operand)| {
                    let Some(tangent) = of(operand) else { return sum };
                    let Some(partial) = partial(self, op, side, [a, b, id]) else { return sum };
                    let term = self.chain(tangent, partial);
                    Some(self.accumulate(sum, term))
                })
            }
            Node::Select(condition, then, otherwise) => {
                of(then).or(of(otherwise))?;
                let zero = self.constant(0.0);
                Some(self.select(condition, of(then).unwrap_or(zero), of(otherwise).unwrap_or(zero)))
            }
        }
    }

    fn array_tangent(&mut self, id: ArrayId, tangents: &Tangents) -> Option<ArrayId> {
        let parts: Vec<Part> = match self.array(id).clone() {
            Array::Gathered { combine: Combine::Add, parts } => parts
                .into_iter()
                .filter_map(|part| Some(Part { value: tangents.get(&Item::Node(part.value))?.node(), ..part }))
                .collect(),
            Array::Product(product) => {
                let moved = |view: View| Some(View { array: tangents.get(&Item::Array(view.array))?.array(), ..view });
                let terms = [
                    moved(product.left).map(|left| Product { left, chained: true, ..product }),
                    moved(product.right).map(|right| Product { right, chained: true, ..product }),
                ];
                let terms: Vec<ArrayId> = terms
                    .into_iter()
                    .flatten()
                    .map(|term| self.add_array(Array::Product(term), self.len(id)))
                    .collect();
                if let [only] = terms[..] {
                    return Some(only);
                }
                terms.into_iter().map(|term| self.copy_part(term, 0)).collect()
            }
            _ => Vec::new(),
        };
        (!parts.is_empty()).then(|| self.sum_of_parts(self.len(id), parts))
    }
}
