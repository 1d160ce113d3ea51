//! Robust losses as graph nodes.

use crate::graph::rules::Algebra;
use crate::graph::{Binary, Graph, NodeId, Unary};
use crate::objective::{Loss, LossKind as Kind};

pub const NAMES: [(&str, Kind); 3] = [("huber", Kind::Huber), ("soft_l1", Kind::SoftL1), ("cauchy", Kind::Cauchy)];

/// Below this z, log(1 + z)/z is 1 − z/2 to rounding, and that has derivatives at 0.
const CAUCHY_SERIES: f64 = 1e-8;

/// z = r²/c²
fn ratio(loss: Loss, graph: &mut Graph, residual: NodeId) -> NodeId {
    let scaled = graph.scale(1.0 / loss.scale, residual);
    graph.unary(Unary::Square, scaled)
}

/// ρ(z)/z, the part of its square that a residual keeps.
fn share(loss: Loss, graph: &mut Graph, residual: NodeId) -> NodeId {
    let (z, one) = (ratio(loss, graph, residual), graph.constant(1.0));
    match loss.kind {
        Kind::Huber => {
            let (root, is_far) = (graph.unary(Unary::Sqrt, z), graph.binary(Binary::Less, one, z));
            let twice = graph.scale(2.0, root);
            let rho = graph.shift(-1.0, twice);
            let share = graph.binary(Binary::Divide, rho, z);
            graph.select(is_far, share, one)
        }
        Kind::SoftL1 => {
            let sum = graph.shift(1.0, z);
            let root = graph.unary(Unary::Sqrt, sum);
            let divisor = graph.shift(1.0, root);
            graph.with_constant(2.0, Binary::Divide, divisor)
        }
        Kind::Cauchy => {
            let (rho, half) = (graph.unary(Unary::Log1p, z), graph.scale(0.5, z));
            let (share, series) = (graph.binary(Binary::Divide, rho, z), graph.subtract(one, half));
            let is_far = graph.with_constant(CAUCHY_SERIES, Binary::Less, z);
            graph.select(is_far, share, series)
        }
    }
}

/// What the residual adds to the objective.
pub fn term(loss: Loss, graph: &mut Graph, residual: NodeId) -> NodeId {
    if let Kind::Cauchy = loss.kind {
        let z = ratio(loss, graph, residual);
        let rho = graph.unary(Unary::Log1p, z);
        return graph.scale(loss.scale * loss.scale, rho);
    }
    let (square, share) = (graph.unary(Unary::Square, residual), share(loss, graph, residual));
    graph.multiply(square, share)
}

/// The signed root of [`term`], which makes a robust fit a sum of squares again.
pub fn root(loss: Loss, graph: &mut Graph, residual: NodeId) -> NodeId {
    let share = share(loss, graph, residual);
    let factor = graph.unary(Unary::Sqrt, share);
    graph.multiply(residual, factor)
}
