//! A derivative along several directions at once, as one more loop around all that depends on the direction.

use super::rewrite::Mapping;
use super::{Array, ArrayId, Combine, Graph, Item, LoopId, Loops, Node, NodeId, Part, Product, View};

impl Graph {
    /// `tangent` for `count` directions, which come in the slot of `direction`. In them, in the result and in every array
    /// between, each entry becomes `count` in a row. `None` if a recurrence, a routine or a product of two matrices is in the way.
    pub fn along_several(&mut self, tangent: ArrayId, direction: ArrayId, count: usize) -> Option<ArrayId> {
        let items = self.walk_varying(&[Item::Array(tangent)]);
        let directed = self.dependants(&items, direction);
        let in_use: Loops = (0..self.loops.len() as u32).map(LoopId).collect();
        let along = self.fixed_loop(count, &in_use);
        let (which, mut mapping) = (self.index(along), Mapping::default());
        let widened = |graph: &mut Graph, position: NodeId| {
            let first = graph.scale(count as f64, position);
            let position = graph.add(first, which);
            graph.canonical(position)
        };
        for item in items.into_iter().filter(|item| directed.contains(item)) {
            let new = match item {
                Item::Node(id) if let Node::Load(array, position) = self.node(id) => {
                    let position = widened(self, position);
                    Item::Node(self.load(mapping.array(array), position))
                }
                Item::Node(_) => self.rebuild(item, &mapping),
                Item::Array(id) => Item::Array(match self.array(id).clone() {
                    input @ Array::Input(_) => self.add_array(input, count * self.len(id)),
                    Array::Gathered { combine: Combine::Add, parts } => {
                        let widen = |part: Part| Part {
                            domain: self.union(part.domain, self.domain(which)),
                            position: widened(self, part.position),
                            value: mapping.node(part.value),
                        };
                        let parts = parts.into_iter().map(widen).collect();
                        self.sum_of_parts(count * self.len(id), parts)
                    }
                    Array::Product(product) => {
                        let product = if directed.contains(&Item::Array(product.left.array)) {
                            product.transpose()
                        } else {
                            product
                        };
                        let View { array, offset, .. } = (product.columns == 1).then_some(product.right)?;
                        let right = View { array: mapping.array(array), offset: count * offset, transposed: false };
                        self.add_array(
                            Array::Product(Product { right, columns: count, ..product }),
                            count * self.len(id),
                        )
                    }
                    _ => return None,
                }),
            };
            mapping.insert(item, new);
        }
        directed.contains(&Item::Array(tangent)).then(|| mapping.array(tangent))
    }
}
