//! A function as a sum of nonlinear elements, each of which reads few entries. Second derivatives couple only the
//! variables behind one element (Griewank and Toint's partial separability).

use rustc_hash::FxHashSet;

use super::{Array, ArrayId, Binary, Combine, Domain, Graph, Item, Node, NodeId, Unary};

/// Conditions can multiply the ways to reach a node. Past this many visits for each node, a search gives up.
const MOST_VISITS_PER_NODE: usize = 8;

/// An entry of an array that depends on an input. The position is negative where it is not read after all, and
/// `None` if it depends on an input too.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Read {
    pub array: ArrayId,
    pub position: Option<NodeId>,
}

/// What is read together at each point of a domain.
pub struct Element {
    pub domain: Domain,
    pub reads: Vec<Read>,
}

/// A search from nodes down to their operands, each reached under a condition that depends on no input.
struct Search {
    pending: Vec<(NodeId, NodeId)>,
    seen: FxHashSet<(NodeId, NodeId)>,
    visits_left: usize,
}

impl Search {
    fn new(graph: &Graph) -> Search {
        Search { pending: Vec::new(), seen: FxHashSet::default(), visits_left: MOST_VISITS_PER_NODE * graph.size() }
    }

    fn next(&mut self, graph: &Graph) -> Option<(NodeId, NodeId)> {
        while let Some(visit) = self.pending.pop().filter(|_| self.visits_left > 0) {
            if graph.is_varying(visit.0) && self.seen.insert(visit) {
                self.visits_left -= 1;
                return Some(visit);
            }
        }
        None
    }

    /// Goes on to the operands through which a derivative passes.
    fn descend(&mut self, graph: &mut Graph, node: Node, guard: NodeId) {
        match node {
            Node::Select(condition, then, otherwise) if !graph.is_varying(condition) => {
                let opposite = graph.not(condition);
                self.pending.extend([(then, graph.and(guard, condition)), (otherwise, graph.and(guard, opposite))]);
            }
            Node::Select(_, then, otherwise) => self.pending.extend([(then, guard), (otherwise, guard)]),
            Node::Unary(Unary::Frozen, _) | Node::Load(..) => {}
            _ => self.pending.extend(node.operands().map(|operand| (operand, guard))),
        }
    }
}

impl Graph {
    /// The elements of a scalar, or of any weighted sum of an array's entries. `None` if they are too tangled to list.
    pub fn elements(&mut self, root: Item) -> Option<Vec<Element>> {
        let (always, mut search) = (self.constant(1.0), Search::new(self));
        let (mut arrays, mut seen, mut elements) = (Vec::new(), FxHashSet::default(), Vec::new());
        match root {
            Item::Node(node) => search.pending.push((node, always)),
            Item::Array(array) => arrays.push(array),
        }
        loop {
            while let Some((id, guard)) = search.next(self) {
                match self.node(id) {
                    Node::Load(array, _) => arrays.push(array),
                    node if self.is_piecewise_linear(node) => search.descend(self, node, guard),
                    _ => elements.push(self.element(id, guard, &mut search.visits_left)?),
                }
            }
            let Some(array) = arrays.pop() else { return (search.visits_left > 0).then_some(elements) };
            match self.array(array).clone() {
                _ if !seen.insert(array) => {}
                Array::Gathered { parts, .. } => search.pending.extend(parts.iter().map(|part| (part.value, always))),
                Array::Product(product) => {
                    let factors = [product.left.array, product.right.array];
                    arrays.extend(factors.into_iter().filter(|&factor| self.is_array_varying(factor)));
                    if factors.iter().all(|&factor| self.is_array_varying(factor)) {
                        elements.extend(self.terms(array)?.into_iter().map(|(_, element)| element));
                    }
                }
                Array::Input(_) | Array::Data(_) => {}
                // Its entries are not told apart, so the first stands for them all.
                Array::Recurrence(_) | Array::Call { .. } => {
                    let reads = vec![Read { array, position: Some(self.constant(0.0)) }];
                    elements.push(Element { domain: Domain::SCALAR, reads });
                }
                Array::Formula { .. } | Array::Unknown { .. } | Array::External { .. } => return None,
            }
        }
    }

    /// The terms of a computed array: the position that each goes to, and what it reads.
    pub fn terms(&mut self, array: ArrayId) -> Option<Vec<(NodeId, Element)>> {
        let (always, mut visits_left) = (self.constant(1.0), Search::new(self).visits_left);
        match self.array(array).clone() {
            Array::Gathered { combine: Combine::Add, parts } => parts
                .into_iter()
                .map(|part| {
                    let reads = self.element(part.value, always, &mut visits_left)?.reads;
                    (!self.is_varying(part.position)).then_some((part.position, Element { domain: part.domain, reads }))
                })
                .collect(),
            Array::Product(product) => {
                let (domain, [left, right, position]) = self.product_loops(&product);
                let factors = [(product.left.array, left), (product.right.array, right)].into_iter();
                let varying = factors.filter(|&(array, _)| self.is_array_varying(array));
                let reads = varying.map(|(array, position)| Read { array, position: Some(position) }).collect();
                Some(vec![(position, Element { domain, reads })])
            }
            Array::Gathered { combine: Combine::Max, .. } | Array::Input(_) | Array::Data(_) => Some(Vec::new()),
            Array::Formula { .. }
            | Array::Unknown { .. }
            | Array::Recurrence(_)
            | Array::Call { .. }
            | Array::External { .. } => None,
        }
    }

    /// Whether the operation's own second derivatives are zero wherever they exist.
    fn is_piecewise_linear(&self, node: Node) -> bool {
        use Binary::*;
        match node {
            Node::Unary(op, _) => matches!(op, Unary::Negate | Unary::Abs | Unary::Frozen),
            Node::Binary(Multiply | Chain, a, b) => !self.is_varying(a) || !self.is_varying(b),
            Node::Binary(Divide, _, divisor) => !self.is_varying(divisor),
            Node::Binary(op, ..) => matches!(op, Add | Subtract | Max | Min),
            Node::Select(..) => true,
            Node::Constant(_) | Node::Index(_) | Node::Load(..) | Node::Entry(..) | Node::Special(..) => false,
        }
    }

    fn element(&mut self, root: NodeId, guard: NodeId, visits_left: &mut usize) -> Option<Element> {
        let mut search = Search { pending: vec![(root, guard)], seen: FxHashSet::default(), visits_left: *visits_left };
        let (domain, mut reads) = (self.union(self.domain(root), self.domain(guard)), Vec::new());
        while let Some((id, guard)) = search.next(self) {
            if let Node::Load(array, position) = self.node(id) {
                let position = (!self.is_varying(position)).then(|| self.select_or(guard, position, -1.0));
                reads.push(Read { array, position });
            }
            search.descend(self, self.node(id), guard);
        }
        *visits_left = search.visits_left;
        (*visits_left > 0).then_some(Element { domain, reads })
    }
}
