//! Running bounds on rounding error, as more graph. Both are to first order, in units of ε.
//!
//! Constants count as exact: their rounding changes the problem, but is the same in every evaluation.

use rustc_hash::FxHashMap;

use super::ode::OdeResult;
use super::rules::{Side, partial, slope, special_partial};
use super::{
    Array, ArrayId, Binary, Combine, Domain, Graph, Item, Node, NodeId, Part, Product, Recurrence, Routine, Unary, View,
};
use crate::error::Span;

/// The bounds of the nodes and arrays that have any rounding.
type Errors = FxHashMap<Item, Item>;

fn is_rounded(node: Node) -> bool {
    match node {
        Node::Unary(op, _) => !matches!(
            op,
            Unary::Negate | Unary::Abs | Unary::Sign | Unary::Side | Unary::Floor | Unary::Ceil | Unary::Frozen
        ),
        Node::Binary(op, ..) => !op.is_comparison() && !matches!(op, Binary::Max | Binary::Min),
        Node::Special(..) => true,
        Node::Constant(_) | Node::Index(_) | Node::Load(..) | Node::Entry(..) | Node::Select(..) => false,
    }
}

impl Graph {
    /// The rounding in a scalar is at most the sum of |value × adjoint| over its operations. The array holds that
    /// sum split by the text that the operations come from, which the list gives.
    pub fn value_rounding(&mut self, root: NodeId, input: ArrayId) -> (ArrayId, Vec<Option<Span>>) {
        let (_, adjoints) = self.sweep_back(root, input, &[]);
        let mut rounded: Vec<(Domain, Option<Span>, NodeId, NodeId)> = Vec::new();
        for (node, adjoint) in adjoints.operations.into_iter().filter(|&(node, _)| is_rounded(self.node(node))) {
            rounded.push((self.domain(node), self.origin(node), node, adjoint));
        }
        for (Part { domain, value, .. }, adjoint) in adjoints.terms {
            rounded.extend(self.is_varying(value).then(|| (domain, self.origin(value), value, adjoint)));
        }
        for (array, adjoint) in adjoints.products {
            if let Array::Product(product) = *self.array(array) {
                let sizes = self.product_of(product, |graph, _, entry| graph.unary(Unary::Abs, entry));
                let (sizes, Part { domain, position, value: adjoint }) =
                    (self.sum_of_parts(self.len(array), vec![sizes]), self.copy_part(adjoint, 0));
                rounded.push((domain, None, self.load(sizes, position), adjoint));
            }
        }
        for (array, adjoint) in adjoints.calls {
            let (Part { domain, value, .. }, adjoint) = (self.own_error(array), self.copy_part(adjoint, 0).value);
            rounded.push((domain, None, value, adjoint));
        }
        let (mut sites, mut numbers) = (Vec::new(), FxHashMap::default());
        let share = |(domain, site, value, adjoint)| {
            let number = *numbers.entry(site).or_insert_with(|| {
                sites.push(site);
                sites.len() - 1
            });
            let effect = self.binary(Binary::Chain, value, adjoint);
            Part { domain, position: self.constant(number as f64), value: self.unary(Unary::Abs, effect) }
        };
        let parts = rounded.into_iter().map(share).collect();
        (self.sum_of_parts(sites.len(), parts), sites)
    }

    /// A bound on the rounding in each entry of an array, carried forwards from the last digits of `input`. It takes
    /// no credit for errors that cancel, so it is looser than [`Graph::value_rounding`], which needs a sweep for each
    /// entry.
    pub fn array_rounding(&mut self, root: ArrayId, input: ArrayId) -> ArrayId {
        let mut errors = Errors::default();
        self.carry_errors(&self.walk_varying(&[Item::Array(root)]), input, &mut errors);
        errors
            .get(&Item::Array(root))
            .map_or_else(|| self.sum_of_parts(self.len(root), Vec::new()), |error| error.array())
    }

    fn carry_errors(&mut self, items: &[Item], input: ArrayId, errors: &mut Errors) {
        for &item in items {
            let error = match item {
                _ if self.is_open(item) => None,
                Item::Node(node) => self.node_error(node, input, errors).map(Item::Node),
                Item::Array(array) => self.array_error(array, input, errors).map(Item::Array),
            };
            errors.extend(error.map(|error| (item, error)));
        }
    }

    /// The sizes of an array's entries.
    fn sizes_of(&mut self, array: ArrayId) -> Part {
        let entries = self.copy_part(array, 0);
        Part { value: self.unary(Unary::Abs, entries.value), ..entries }
    }

    /// What a routine adds to the errors of its arguments.
    fn own_error(&mut self, call: ArrayId) -> Part {
        let Array::Call { routine, arguments } = self.array(call).clone() else {
            unreachable!("the caller matched a call")
        };
        let sizes = self.sizes_of(call);
        let mut value = self.scale(routine.rounding(), sizes.value);
        if let Routine::Ode(system, OdeResult::States) = routine {
            let of_rates = self.call(Routine::Ode(system, OdeResult::Rounding), &arguments, self.len(call));
            let of_rates = self.load(of_rates, sizes.position);
            value = self.add(value, of_rates);
        }
        Part { value, ..sizes }
    }

    /// The errors that each step makes, and what becomes of them in later steps. Those keep their signs there, since
    /// a bound without them grows exponentially along anything that oscillates.
    fn recurrence_error(&mut self, id: ArrayId, recurrence: Recurrence, input: ArrayId, errors: &Errors) -> Vec<Part> {
        let replay = self.replay(id, recurrence);
        let mut own: Errors = replay.operands.iter().filter_map(|item| Some((*item, *errors.get(item)?))).collect();
        self.carry_errors(&replay.items, input, &mut own);
        let made = self.copy_part(own[&Item::Array(replay.step)].array(), 0);
        let carried = self.recurrence_tangent(id, recurrence, &Errors::default(), vec![made]);
        carried.map(|carried| self.sizes_of(carried)).into_iter().chain([made]).collect()
    }

    fn node_error(&mut self, id: NodeId, input: ArrayId, errors: &Errors) -> Option<NodeId> {
        let of = |node| errors.get(&Item::Node(node)).map(|error| error.node());
        let node = self.node(id);
        let operands = match node {
            Node::Constant(_) | Node::Index(_) | Node::Entry(..) => return None,
            Node::Load(array, _) if array == input => return Some(self.unary(Unary::Abs, id)),
            Node::Load(array, position) => return Some(self.load(errors.get(&Item::Array(array))?.array(), position)),
            Node::Select(condition, then, otherwise) => {
                of(then).or(of(otherwise))?;
                let zero = self.constant(0.0);
                return Some(self.select(condition, of(then).unwrap_or(zero), of(otherwise).unwrap_or(zero)));
            }
            Node::Unary(op, x) => vec![of(x).and_then(|error| Some((error, slope(self, op, x, id)?)))],
            Node::Binary(op, a, b) => [(Side::Left, a), (Side::Right, b)]
                .map(|(side, operand)| Some((of(operand)?, partial(self, op, side, [a, b, id])?)))
                .into(),
            Node::Special(op, operands) => (0..operands.len())
                .map(|place| Some((of(operands[place])?, special_partial(self, op, place, operands, id)?)))
                .collect(),
        };
        let mut total = is_rounded(node).then(|| self.unary(Unary::Abs, id));
        for (error, rate) in operands.into_iter().flatten() {
            let passed_on = rate.map(|factor| self.unary(Unary::Abs, factor)).forwards(self, error);
            total = Some(total.map_or(passed_on, |total| self.add(total, passed_on)));
        }
        total
    }

    fn array_error(&mut self, id: ArrayId, input: ArrayId, errors: &Errors) -> Option<ArrayId> {
        let parts = match self.array(id).clone() {
            Array::Gathered { combine: Combine::Add, parts } => parts
                .into_iter()
                .map(|part| Part { value: self.term_error(part.value, errors.get(&Item::Node(part.value))), ..part })
                .collect(),
            Array::Product(product) => self.product_error(product, errors),
            Array::Recurrence(recurrence) => self.recurrence_error(id, recurrence, input, errors),
            // Here too the errors keep their signs, so this is an estimate and no bound.
            Array::Call { .. } => {
                let carried = self.array_tangent(id, errors).map(|carried| self.sizes_of(carried));
                carried.into_iter().chain([self.own_error(id)]).collect()
            }
            Array::Gathered { combine: Combine::Max, .. }
            | Array::Unknown { .. }
            | Array::Input(_)
            | Array::Data(_)
            | Array::Formula { .. }
            | Array::External { .. } => return None,
        };
        Some(self.sum_of_parts(self.len(id), parts))
    }

    /// The error that a term brings to a sum: its own, and that of adding it.
    fn term_error(&mut self, term: NodeId, own: Option<&Item>) -> NodeId {
        let size = self.unary(Unary::Abs, term);
        own.map_or(size, |own| self.add(size, own.node()))
    }

    /// The error of each varying factor, times the size of the other.
    fn product_error(&mut self, product: Product, errors: &Errors) -> Vec<Part> {
        let varying = [(Side::Left, product.left), (Side::Right, product.right)]
            .map(|(side, view)| self.is_array_varying(view.array).then_some(side));
        let with_error_on = |erring: Side| {
            self.product_of(product, |graph, side, entry| match graph.node(entry) {
                Node::Load(array, position) if side == erring => {
                    let error =
                        errors.get(&Item::Array(array)).map(|error| Item::Node(graph.load(error.array(), position)));
                    graph.term_error(entry, error.as_ref())
                }
                _ => graph.unary(Unary::Abs, entry),
            })
        };
        varying.into_iter().flatten().map(with_error_on).collect()
    }

    /// The product of matrices whose entries are a function of those of `product`'s factors.
    fn product_of(&mut self, product: Product, function: impl Fn(&mut Graph, Side, NodeId) -> NodeId) -> Part {
        // With a vector, loops are as quick as the kernel, and need no copy of what may be a large table.
        if product.rows == 1 || product.columns == 1 {
            let (domain, [left, right, position]) = self.product_loops(&product);
            let [a, b] = [(Side::Left, product.left, left), (Side::Right, product.right, right)].map(
                |(side, view, position)| {
                    let entry = self.load(view.array, position);
                    function(self, side, entry)
                },
            );
            return Part { domain, position, value: self.binary(Binary::Chain, a, b) };
        }
        let [left, right] = [(Side::Left, product.left), (Side::Right, product.right)].map(|(side, view)| {
            let entries = self.copy_part(view.array, 0);
            let value = function(self, side, entries.value);
            View { array: self.sum_of_parts(self.len(view.array), vec![Part { value, ..entries }]), ..view }
        });
        let array = self.add_array(
            Array::Product(Product { left, right, chained: true, ..product }),
            product.rows * product.columns,
        );
        self.copy_part(array, 0)
    }
}
