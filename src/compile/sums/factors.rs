//! A term as a product, so that its factors can be regrouped.

use crate::graph::{Binary, Graph, LoopId, Node, NodeId, Unary};

/// A term with more factors is left as it is.
const MOST_FACTORS: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Multiplier,
    Divisor,
    /// A constant condition. Where it does not hold, the term is 0.
    Mask,
}

pub type Factor = (Role, NodeId);

/// A condition as masks that must all hold. One that varies stays whole.
pub fn conjuncts(graph: &Graph, condition: NodeId) -> Vec<Factor> {
    let (mut pending, mut masks) = (vec![condition], Vec::new());
    while let Some(id) = pending.pop() {
        match graph.node(id) {
            Node::Select(a, b, no)
                if graph.as_constant(no) == Some(0.0) && !graph.is_varying(id) && masks.len() < MOST_FACTORS =>
            {
                pending.extend([a, b]);
            }
            _ => masks.push((Role::Mask, id)),
        }
    }
    masks
}

/// The factors that depend on any of the `inner` loops, and the others. Only what depends on all of `outer` is taken apart.
pub fn inside_and_outside(
    graph: &mut Graph,
    term: NodeId,
    inner: &[LoopId],
    outer: &[LoopId],
) -> Option<(Vec<Factor>, Vec<Factor>)> {
    let (mut pending, mut factors) = (vec![term], Vec::new());
    while let Some(id) = pending.pop() {
        match graph.node(id) {
            _ if factors.len() + pending.len() > MOST_FACTORS => return None,
            _ if !outer.iter().all(|&index| graph.depends_on(id, index)) => factors.push((Role::Multiplier, id)),
            Node::Binary(Binary::Multiply, a, b) => pending.extend([b, a]),
            Node::Unary(Unary::Negate, x) => pending.extend([graph.constant(-1.0), x]),
            Node::Unary(Unary::Square, x) if let Node::Binary(Binary::Multiply, a, b) = graph.node(x) => {
                pending.extend([b, a].map(|factor| graph.unary(Unary::Square, factor)));
            }
            Node::Binary(Binary::Divide, a, b) => {
                factors.push((Role::Divisor, b));
                pending.push(a);
            }
            Node::Select(mask, a, b) if !graph.is_varying(mask) && graph.as_constant(b) == Some(0.0) => {
                factors.extend(conjuncts(graph, mask));
                pending.push(a);
            }
            _ => factors.push((Role::Multiplier, id)),
        }
    }
    Some(factors.into_iter().partition(|&(_, node)| inner.iter().any(|&index| graph.depends_on(node, index))))
}

/// `first` times the factors.
pub fn times(graph: &mut Graph, first: NodeId, factors: &[Factor]) -> NodeId {
    let roles = [Role::Multiplier, Role::Divisor, Role::Mask];
    let in_order = roles.into_iter().flat_map(|role| factors.iter().filter(move |factor| factor.0 == role));
    in_order.fold(first, |product, &(role, factor)| match role {
        Role::Multiplier => graph.multiply(product, factor),
        Role::Divisor => graph.binary(Binary::Divide, product, factor),
        Role::Mask => graph.select_or(factor, product, 0.0),
    })
}

pub fn product_of(graph: &mut Graph, factors: &[Factor]) -> NodeId {
    let one = graph.constant(1.0);
    times(graph, one, factors)
}
