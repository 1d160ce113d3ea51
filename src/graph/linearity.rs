//! The form of a function: which entries of an input it is affine in, and whether it is a sum of squares.

use rustc_hash::FxHashMap;

use super::hazards::is_step;
use super::{
    Array, ArrayId, Binary, Combine, Graph, Item, MatrixFunction, Node, NodeId, Product, Routine, Unary, View,
};

/// A place where a graph takes entries from an input.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Read {
    /// At every value of this node.
    At(NodeId),
    /// As one side of a matrix product.
    Stretch { offset: usize, len: usize },
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Degree {
    Constant,
    Affine,
    Curved,
}

impl Degree {
    fn times(self, other: Degree) -> Degree {
        if self.min(other) == Degree::Constant { self.max(other) } else { Degree::Curved }
    }

    /// Of any function of it that is not linear.
    fn bent(self) -> Degree {
        self.times(self)
    }
}

fn sides(product: &Product) -> [(View, Read); 2] {
    [(product.left, product.rows), (product.right, product.columns)]
        .map(|(view, side)| (view, Read::Stretch { offset: view.offset, len: side * product.inner }))
}

impl Graph {
    pub fn reads(&self, root: ArrayId, input: ArrayId) -> Vec<Read> {
        self.reads_among(self.walk_varying(&[Item::Array(root)]), input)
    }

    /// Those that reach `root` in some other way than through a comparison or a rounding.
    pub fn reads_with_a_slope(&self, root: ArrayId, input: ArrayId) -> Vec<Read> {
        self.reads_among(
            self.walk([Item::Array(root)], |item| !matches!(item, Item::Node(id) if is_step(self.node(id)))),
            input,
        )
    }

    fn reads_among(&self, items: Vec<Item>, input: ArrayId) -> Vec<Read> {
        let mut reads = Vec::new();
        for item in items {
            match item {
                Item::Node(id) if let Node::Load(array, position) = self.node(id) => {
                    reads.extend((array == input).then_some(Read::At(position)));
                }
                Item::Array(id) if let Array::Product(product) = self.array(id) => {
                    reads.extend(
                        sides(product).into_iter().filter(|(view, _)| view.array == input).map(|(_, read)| read),
                    );
                }
                _ => {}
            }
        }
        reads
    }

    /// Whether `root` adds up squares with constant weights, and nothing else.
    pub fn is_sum_of_squares(&self, root: NodeId) -> bool {
        let mut is_so = self.is_varying(root);
        let mut pending = vec![root];
        let mut seen = rustc_hash::FxHashSet::default();
        while let Some(id) = pending.pop().filter(|_| is_so) {
            match self.node(id) {
                _ if !seen.insert(id) || self.as_constant(id) == Some(0.0) => {}
                Node::Unary(Unary::Square, _) => {}
                Node::Binary(Binary::Add, a, b) | Node::Select(_, a, b) => pending.extend([a, b]),
                Node::Binary(Binary::Multiply, weight, term)
                | Node::Binary(Binary::Multiply | Binary::Divide, term, weight)
                    if !self.is_varying(weight) =>
                {
                    pending.push(term)
                }
                Node::Load(array, _) | Node::Entry(array, ..) => match self.array(array) {
                    Array::Gathered { combine: Combine::Add, parts } => {
                        pending.extend(parts.iter().map(|part| part.value))
                    }
                    Array::Formula { body, .. } => pending.push(*body),
                    _ => is_so = false,
                },
                _ => is_so = false,
            }
        }
        is_so
    }

    /// Whether `root` is affine in all the chosen reads together, for any values of the others.
    pub fn is_affine(&self, root: ArrayId, input: ArrayId, is_chosen: impl Fn(Read) -> bool) -> bool {
        let (order, mut degrees) = (self.walk_varying(&[Item::Array(root)]), FxHashMap::default());
        // The first round finds which recurrences depend on the reads, and the second whether their steps bend them.
        let has_recurrence = order.iter().any(|&item| self.is_open(item));
        for &item in order.iter().cycle().take(if has_recurrence { 2 } else { 1 } * order.len()) {
            let of = |item: Item| degrees.get(&item).copied().unwrap_or(Degree::Constant);
            let node = |node: NodeId| of(Item::Node(node));
            let read = |array: ArrayId, read: Read| match array == input && is_chosen(read) {
                true => Degree::Affine,
                false => of(Item::Array(array)),
            };
            let mut highest = Degree::Constant;
            self.for_each_operand(item, |operand| highest = highest.max(of(operand)));
            let degree = match item {
                Item::Node(id) => match self.node(id) {
                    Node::Load(array, position) => read(array, Read::At(position)),
                    Node::Entry(..)
                    | Node::Unary(Unary::Negate, _)
                    | Node::Binary(Binary::Add | Binary::Subtract, ..) => highest,
                    Node::Binary(Binary::Multiply | Binary::Chain, a, b) => node(a).times(node(b)),
                    Node::Binary(Binary::Divide, _, decisive) | Node::Select(decisive, ..) => {
                        highest.max(node(decisive).bent())
                    }
                    Node::Constant(_) | Node::Index(_) | Node::Unary(..) | Node::Binary(..) | Node::Special(..) => {
                        highest.bent()
                    }
                },
                Item::Array(id) => match self.array(id) {
                    Array::Formula { .. } | Array::Gathered { combine: Combine::Add, .. } => highest,
                    Array::Product(product) => {
                        let [left, right] = sides(product).map(|(view, side)| read(view.array, side));
                        left.times(right)
                    }
                    Array::Unknown { .. } => of(item),
                    Array::Recurrence(recurrence) => {
                        degrees.insert(Item::Array(recurrence.unknown), highest);
                        highest
                    }
                    Array::Call { routine: Routine::Matrix(MatrixFunction::Solve { .. }, _), arguments } => {
                        highest.max(of(Item::Array(arguments[0])).bent())
                    }
                    Array::Input(_)
                    | Array::Data(_)
                    | Array::Gathered { .. }
                    | Array::Call { .. }
                    | Array::External { .. } => highest.bent(),
                },
            };
            if degree == Degree::Curved {
                return false;
            }
            degrees.insert(item, degree);
        }
        true
    }
}
