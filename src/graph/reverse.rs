//! The reverse sweep, as more graph.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::rules::{Side, partial, slope, special_partial};
use super::{
    Array, ArrayId, Binary, Combine, Domain, Graph, Item, Node, NodeId, Part, Product, Recurrence, Unary, View,
};

/// A node's adjoint so far: terms, each to be summed over a domain that includes the node's own.
type Terms = SmallVec<[(Domain, NodeId); 1]>;

struct Sweep<'g> {
    graph: &'g mut Graph,
    nodes: FxHashMap<NodeId, Terms>,
    arrays: FxHashMap<ArrayId, Vec<Part>>,
    input: ArrayId,
    held: &'g [ArrayId],
    adjoints: Adjoints,
}

/// The rate at which a function changes with each of its intermediate results.
#[derive(Default)]
pub struct Adjoints {
    /// Each operation with its adjoint.
    pub operations: Vec<(NodeId, NodeId)>,
    /// Each term of a sum with the adjoint of the entry that it goes to.
    pub terms: Vec<(Part, NodeId)>,
    /// Each matrix product with its adjoint.
    pub products: Vec<(ArrayId, ArrayId)>,
    /// Likewise each call of a routine.
    pub calls: Vec<(ArrayId, ArrayId)>,
}

impl Graph {
    /// The gradient of a scalar by the entries of an input.
    pub fn gradient(&mut self, root: NodeId, input: ArrayId) -> ArrayId {
        if let Some(&known) = self.gradients.get(&(root, input)) {
            return known;
        }
        let gradient = self.sweep_back(root, input, &[]).0;
        self.gradients.insert((root, input), gradient);
        gradient
    }

    /// The gradient of the sum of an array's entries times `weights`, which are held.
    pub fn pullback(&mut self, root: ArrayId, weights: ArrayId, input: ArrayId) -> ArrayId {
        let order = self.walk_varying(&[Item::Array(root)]);
        let mut sweep = Sweep::new(self, input, &[]);
        sweep.through_sum(&order, weights);
        let parts = sweep.arrays.remove(&input).unwrap_or_default();
        self.sum_of_parts(self.len(input), parts)
    }

    /// The gradient and the adjoints. Those of the sums in `held` have no derivatives of their own.
    pub(super) fn sweep_back(&mut self, root: NodeId, input: ArrayId, held: &[ArrayId]) -> (ArrayId, Adjoints) {
        let order = self.walk_varying(&[Item::Node(root)]);
        let one = self.constant(1.0);
        let mut sweep = Sweep::new(self, input, held);
        sweep.send(root, Domain::SCALAR, one);
        sweep.through(&order);
        let (parts, adjoints) = (sweep.arrays.remove(&input).unwrap_or_default(), sweep.adjoints);
        (self.sum_of_parts(self.len(input), parts), adjoints)
    }
}

impl<'g> Sweep<'g> {
    fn new(graph: &'g mut Graph, input: ArrayId, held: &'g [ArrayId]) -> Sweep<'g> {
        let (nodes, (arrays, adjoints)) = (super::roomy_map(), Default::default());
        Sweep { graph, nodes, arrays, input, held, adjoints }
    }

    /// `items` have their operands first.
    fn through(&mut self, items: &[Item]) {
        for &item in items.iter().rev() {
            match item {
                Item::Node(node) => self.through_node(node),
                Item::Array(array) if array != self.input => self.through_array(array),
                Item::Array(_) => {}
            }
        }
    }

    /// Sweeps `items`, the last of which is a sum of parts and has this adjoint.
    fn through_sum(&mut self, items: &[Item], adjoint: ArrayId) {
        let Some((sum, operands)) = items.split_last() else { return };
        let Array::Gathered { parts, .. } = self.graph.array(sum.array()).clone() else {
            unreachable!("the last is a sum")
        };
        for part in parts {
            let term = self.graph.load(adjoint, part.position);
            self.through_part(part, term);
        }
        self.through(operands);
    }

    fn through_part(&mut self, part: Part, adjoint: NodeId) {
        self.adjoints.terms.push((part, adjoint));
        self.send(part.value, part.domain, adjoint);
    }

    /// The adjoint is a recurrence in the other direction: each entry has what is read of it outside, and what later
    /// steps pass back. Once it is known, the replay passes it on to the operands.
    fn through_recurrence(&mut self, id: ArrayId, recurrence: Recurrence, mut reads: Vec<Part>) {
        let (unknown, items) =
            (self.graph.unknown_like(id, recurrence.unknown), self.graph.open_items(recurrence.step));
        let mut inner = Sweep::new(self.graph, recurrence.unknown, &[]);
        inner.through_sum(&items, unknown);
        reads.extend(inner.arrays.remove(&recurrence.unknown).unwrap_or_default());
        let step = self.graph.sum_of_parts(self.graph.len(id), reads);
        let step = self.graph.with_known(step, recurrence.unknown, id);
        let adjoint = self.graph.recurrence(Recurrence { unknown, step, backwards: !recurrence.backwards });
        let replay = self.graph.replay(id, recurrence);
        self.through_sum(&replay.items, adjoint);
        self.arrays.remove(&id);
    }

    fn send(&mut self, node: NodeId, domain: Domain, term: NodeId) {
        if !self.graph.is_varying(node) {
            return;
        }
        let terms = self.nodes.entry(node).or_default();
        match terms.iter_mut().find(|(known, _)| *known == domain) {
            Some((_, sum)) => *sum = self.graph.accumulate(Some(*sum), term),
            None => terms.push((domain, term)),
        }
    }

    /// Sums terms from inner loops first, so that the work of an outer loop is not repeated in them.
    fn total(&mut self, terms: Terms, own: Domain) -> Option<NodeId> {
        terms.into_iter().fold(None, |total, (domain, mut term)| {
            if domain != own {
                let (factor, rest) = self.graph.split_factor(term);
                let sum = self.graph.combine_onto(Combine::Add, domain, own, rest);
                term = self.graph.binary(Binary::Chain, factor, sum);
            }
            Some(self.graph.accumulate(total, term))
        })
    }

    fn through_node(&mut self, id: NodeId) {
        let Some(terms) = self.nodes.remove(&id) else { return };
        let (node, own) = (self.graph.node(id), self.graph.domain(id));
        if let Node::Load(array, position) = node
            && own != Domain::SCALAR
        {
            let parts = terms.into_iter().map(|(domain, value)| Part { domain, position, value });
            return self.arrays.entry(array).or_default().extend(parts);
        }
        let Some(adjoint) = self.total(terms, own) else { return };
        self.adjoints.operations.push((id, adjoint));
        match node {
            Node::Constant(_) | Node::Index(_) | Node::Entry(..) => {
                unreachable!("only optimised, varying nodes are swept")
            }
            Node::Load(array, position) => {
                self.arrays.entry(array).or_default().push(Part { domain: own, position, value: adjoint });
            }
            Node::Unary(op, x) => {
                if let Some(slope) = slope(self.graph, op, x, id) {
                    let term = slope.backwards(self.graph, adjoint);
                    self.send(x, own, term);
                }
            }
            Node::Binary(op, a, b) => {
                for (side, operand) in [(Side::Left, a), (Side::Right, b)] {
                    if self.graph.is_varying(operand)
                        && let Some(partial) = partial(self.graph, op, side, [a, b, id])
                    {
                        let term = partial.backwards(self.graph, adjoint);
                        self.send(operand, own, term);
                    }
                }
            }
            Node::Special(op, operands) => {
                for (place, operand) in operands.into_iter().enumerate() {
                    if self.graph.is_varying(operand)
                        && let Some(partial) = special_partial(self.graph, op, place, operands, id)
                    {
                        let term = partial.backwards(self.graph, adjoint);
                        self.send(operand, own, term);
                    }
                }
            }
            Node::Select(condition, then, otherwise) => {
                let zero = self.graph.constant(0.0);
                let taken = self.graph.select(condition, adjoint, zero);
                self.send(then, own, taken);
                let not_taken = self.graph.select(condition, zero, adjoint);
                self.send(otherwise, own, not_taken);
            }
        }
    }

    fn through_array(&mut self, id: ArrayId) {
        let Some(reads) = self.arrays.remove(&id) else { return };
        match self.graph.array(id).clone() {
            Array::Gathered { combine: Combine::Add, parts } => {
                let uniform = self.uniform_adjoint(&reads, &parts);
                let adjoint = self.graph.sum_of_parts(self.graph.len(id), reads);
                for part in parts {
                    let mut term = uniform.unwrap_or_else(|| self.graph.load(adjoint, part.position));
                    if self.held.contains(&id) {
                        term = self.graph.unary(Unary::Frozen, term);
                    }
                    self.through_part(part, term);
                }
            }
            Array::Product(product) => {
                let adjoint = View::whole(self.graph.sum_of_parts(self.graph.len(id), reads));
                self.adjoints.products.push((id, adjoint.array));
                let Product { left, right, rows, inner, columns, .. } = product;
                self.send_product(left, [adjoint, right.transpose()], [rows, columns, inner]);
                self.send_product(right, [left.transpose(), adjoint], [inner, rows, columns]);
            }
            Array::Recurrence(recurrence) => self.through_recurrence(id, recurrence, reads),
            Array::Call { arguments, .. } => {
                let adjoint = self.graph.sum_of_parts(self.graph.len(id), reads);
                self.adjoints.calls.push((id, adjoint));
                for (place, argument) in arguments.into_iter().enumerate() {
                    if self.graph.is_array_varying(argument) {
                        let parts = self.graph.call_adjoint(id, place, adjoint);
                        parts.into_iter().for_each(|part| self.arrays.entry(argument).or_default().push(part));
                    }
                }
            }
            // Other inputs are held, and an extreme only locates.
            Array::Input(_) | Array::Gathered { combine: Combine::Max, .. } => {}
            Array::Data(_) | Array::Formula { .. } | Array::Unknown { .. } | Array::External { .. } => {
                unreachable!("only a model's optimised, varying arrays are swept")
            }
        }
    }

    /// The adjoint of an array whose entries are each read once with the same weight, as in a sum of sums.
    /// Knowing it early lets the value and the gradient share one pass.
    fn uniform_adjoint(&mut self, reads: &[Part], parts: &[Part]) -> Option<NodeId> {
        let ([read], [part]) = (reads, parts) else { return None };
        let axes = self.graph.loops(read.domain).clone();
        let read_once = read.position == part.position
            && self.graph.domain(read.position) == read.domain
            && read.position == self.graph.position(&axes);
        (read_once && self.graph.domain(read.value) == Domain::SCALAR).then_some(read.value)
    }

    /// Adds the product of two matrices to the adjoint of `target`.
    fn send_product(&mut self, target: View, [left, right]: [View; 2], [rows, inner, columns]: [usize; 3]) {
        if !self.graph.is_array_varying(target.array) {
            return;
        }
        let product = Product { left, right, rows, inner, columns, chained: true };
        let product = if target.transposed { product.transpose() } else { product };
        let array = self.graph.add_array(Array::Product(product), rows * columns);
        let part = self.graph.copy_part(array, target.offset);
        self.arrays.entry(target.array).or_default().push(part);
    }
}

impl Graph {
    /// Parts that add up to `array`.
    pub fn as_parts(&mut self, array: ArrayId) -> Vec<Part> {
        match self.array(array) {
            Array::Gathered { combine: Combine::Add, parts } => parts.clone(),
            _ => vec![self.copy_part(array, 0)],
        }
    }

    /// The part that adds all of `array` to another, from `offset` on.
    pub fn copy_part(&mut self, array: ArrayId, offset: usize) -> Part {
        let entries = self.fixed_loop(self.len(array), &[]);
        let index = self.index(entries);
        Part { domain: self.domain(index), position: self.shift(offset as f64, index), value: self.load(array, index) }
    }
}
