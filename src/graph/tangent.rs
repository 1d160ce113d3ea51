//! The forward sweep, as more graph: the dual part of every node, written out.

use rustc_hash::FxHashMap;

use super::rules::{Side, partial, slope, special_partial};
use super::{Array, ArrayId, Combine, Graph, Item, Node, NodeId, Part, Product, Recurrence, View};

/// Each is a copy of its term in the program. This many cover a term in a dozen variables.
const MOST_TERM_DERIVATIVES: usize = 150;

/// The derivatives that are not zero throughout.
pub(super) type Tangents = FxHashMap<Item, Item>;

impl Graph {
    /// The derivative of an array as `input` moves along `direction`.
    pub fn tangent(&mut self, root: ArrayId, input: ArrayId, direction: ArrayId) -> ArrayId {
        self.tangent_holding(root, input, direction, &[])
    }

    /// The Hessian times a direction, without the terms that pass through the first derivatives of the arrays `held`.
    /// What is left out has at most twice as many dimensions as they have entries.
    pub fn partial_hessian_vector(
        &mut self,
        root: NodeId,
        input: ArrayId,
        direction: ArrayId,
        held: &[ArrayId],
    ) -> ArrayId {
        let (gradient, adjoints) = self.sweep_back(root, input, held);
        let of_products = adjoints.products.iter().filter(|(product, _)| held.contains(product));
        let held: Vec<ArrayId> = of_products.map(|&(_, adjoint)| adjoint).chain(held.iter().copied()).collect();
        self.tangent_holding(gradient, input, direction, &held)
    }

    /// The whole Jacobian of an array, row by row, from the derivatives of each of its terms. `None` unless those
    /// are few and read nothing that is computed from `input`.
    pub fn jacobian_by_terms(&mut self, root: ArrayId, input: ArrayId) -> Option<ArrayId> {
        let Array::Gathered { combine: Combine::Add, parts } = self.array(root).clone() else { return None };
        let (columns, mut entries) = (self.len(input), Vec::new());
        for part in parts {
            let nodes = self.walk_nodes([part.value], |node| self.is_varying(node));
            for &read in &nodes {
                let Node::Load(array, column) = self.node(read) else { continue };
                if !matches!(self.array(array), Array::Input(_)) || entries.len() == MOST_TERM_DERIVATIVES {
                    return None;
                }
                if array == input
                    && let Some(value) = self.derivative_by_node(&nodes, read)
                {
                    let row_start = self.scale(columns as f64, part.position);
                    let position = self.add(row_start, column);
                    entries.push(Part { domain: part.domain, position: self.canonical(position), value });
                }
            }
        }
        Some(self.sum_of_parts(self.len(root) * columns, entries))
    }

    /// The derivative of the last of `nodes`, which have their operands first, by one of them.
    pub(super) fn derivative_by_node(&mut self, nodes: &[NodeId], seed: NodeId) -> Option<NodeId> {
        let mut tangents = Tangents::from_iter([(Item::Node(seed), Item::Node(self.constant(1.0)))]);
        for &node in nodes.iter().filter(|&&node| node != seed) {
            let tangent = self.node_tangent(node, &tangents);
            tangents.extend(tangent.map(|tangent| (Item::Node(node), Item::Node(tangent))));
        }
        tangents.get(&Item::Node(*nodes.last()?)).map(|tangent| tangent.node())
    }

    fn tangent_holding(&mut self, root: ArrayId, input: ArrayId, direction: ArrayId, held: &[ArrayId]) -> ArrayId {
        let mut tangents = Tangents::from_iter([(Item::Array(input), Item::Array(direction))]);
        let mut items = self.walk_varying(&[Item::Array(root)]);
        items.retain(|&item| !matches!(item, Item::Array(array) if held.contains(&array)));
        self.sweep_forwards(&items, &mut tangents);
        match tangents.get(&Item::Array(root)) {
            Some(tangent) => tangent.array(),
            None => self.sum_of_parts(self.len(root), Vec::new()),
        }
    }

    /// `items` have their operands first. The steps of recurrences are left to their replays.
    fn sweep_forwards(&mut self, items: &[Item], tangents: &mut Tangents) {
        for &item in items {
            let tangent = match item {
                _ if self.is_open(item) => None,
                Item::Node(node) => {
                    let tangent = self.node_tangent(node, tangents);
                    tangent.filter(|&tangent| self.as_constant(tangent) != Some(0.0)).map(Item::Node)
                }
                Item::Array(array) => self.array_tangent(array, tangents).map(Item::Array),
            };
            tangents.extend(tangent.map(|tangent| (item, tangent)));
        }
    }

    /// The change in a recurrence, from changes in its operands and from those that `sources` add to its steps.
    pub(super) fn recurrence_tangent(
        &mut self,
        id: ArrayId,
        recurrence: Recurrence,
        tangents: &Tangents,
        mut sources: Vec<Part>,
    ) -> Option<ArrayId> {
        let replay = self.replay(id, recurrence);
        let read = replay.operands.iter().chain(&replay.items);
        let mut inner: Tangents = read.filter_map(|item| Some((*item, *tangents.get(item)?))).collect();
        if inner.is_empty() && sources.is_empty() {
            return None;
        }
        let unknown = self.unknown_like(id, recurrence.unknown);
        inner.insert(Item::Array(id), Item::Array(unknown));
        self.sweep_forwards(&replay.items, &mut inner);
        if let Some(step) = inner.get(&Item::Array(replay.step)) {
            sources.extend(self.parts(step.array()));
        }
        let step = self.sum_of_parts(self.len(id), sources);
        Some(self.recurrence(Recurrence { unknown, step, ..recurrence }))
    }

    fn node_tangent(&mut self, id: NodeId, tangents: &Tangents) -> Option<NodeId> {
        let of = |node| tangents.get(&Item::Node(node)).map(|tangent| tangent.node());
        match self.node(id) {
            Node::Constant(_) | Node::Index(_) | Node::Entry(..) => None,
            Node::Load(array, position) => {
                let tangent = tangents.get(&Item::Array(array))?.array();
                // The two terms of a product's tangent are added where they are read, which saves a pass over them.
                if let (Array::Product(_), &[first, second]) = (self.array(array), self.parts(tangent))
                    && let [Node::Load(first, _), Node::Load(second, _)] =
                        [first, second].map(|part| self.node(part.value))
                {
                    let (first, second) = (self.load(first, position), self.load(second, position));
                    return Some(self.add(first, second));
                }
                Some(self.load(tangent, position))
            }
            Node::Unary(op, x) => {
                let (tangent, slope) = (of(x)?, slope(self, op, x, id)?);
                Some(slope.forwards(self, tangent))
            }
            Node::Binary(op, a, b) => {
                [(Side::Left, a), (Side::Right, b)].into_iter().fold(None, |sum, (side, operand)| {
                    let Some(tangent) = of(operand) else { return sum };
                    let Some(partial) = partial(self, op, side, [a, b, id]) else { return sum };
                    let term = partial.forwards(self, tangent);
                    Some(self.accumulate(sum, term))
                })
            }
            Node::Special(op, operands) => operands.into_iter().enumerate().fold(None, |sum, (place, operand)| {
                let Some(tangent) = of(operand) else { return sum };
                let Some(partial) = special_partial(self, op, place, operands, id) else { return sum };
                let term = partial.forwards(self, tangent);
                Some(self.accumulate(sum, term))
            }),
            Node::Select(condition, then, otherwise) => {
                of(then).or(of(otherwise))?;
                let zero = self.constant(0.0);
                Some(self.select(condition, of(then).unwrap_or(zero), of(otherwise).unwrap_or(zero)))
            }
        }
    }

    pub(super) fn array_tangent(&mut self, id: ArrayId, tangents: &Tangents) -> Option<ArrayId> {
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
            Array::Recurrence(recurrence) => return self.recurrence_tangent(id, recurrence, tangents, Vec::new()),
            Array::Call { arguments, .. } => (arguments.into_iter().enumerate())
                .filter_map(|(place, argument)| Some((place, tangents.get(&Item::Array(argument))?.array())))
                .flat_map(|(place, change)| self.call_tangent(id, place, change))
                .collect(),
            // An input has the tangent that it was given, and an extreme only locates.
            Array::Input(_) | Array::Gathered { combine: Combine::Max, .. } => Vec::new(),
            Array::Data(_) | Array::Formula { .. } | Array::Unknown { .. } | Array::External { .. } => {
                unreachable!("only a model's optimised, varying arrays are swept")
            }
        };
        (!parts.is_empty()).then(|| self.sum_of_parts(self.len(id), parts))
    }
}
