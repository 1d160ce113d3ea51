//! Which loop of a kernel runs in SIMD, and the order of the others.

use std::cmp::Reverse;

use super::caching::BLOCK_LENS;
use super::kernel::DISPATCH_COST;
use super::partition::Write;
use super::transposition::{Frequency, columns_of_tables};
use crate::graph::{Domain, Graph, LoopId, Loops, Node, NodeId};

/// In additions. A column that is transposed for its loop costs a little more than a row, so that a table stays as it is if it can.
const CONTIGUOUS: usize = 2;
const TRANSPOSED: usize = 3;
const CLOSELY_SPACED: usize = 4;
const SCATTERED: usize = 10;

pub fn access_cost(graph: &Graph, position: NodeId, axis: LoopId) -> usize {
    match graph.stride_along(position, axis) {
        Some((0.0 | 1.0, _)) => CONTIGUOUS,
        Some((2.0..=4.0, _)) => CLOSELY_SPACED,
        _ => SCATTERED,
    }
}

/// The nodes that the writes compute inside loops, operands first.
pub fn nodes_in_loops(graph: &Graph, writes: &[Write]) -> Vec<NodeId> {
    graph.walk_nodes(writes.iter().flat_map(Write::roots), |node| graph.domain(node) != Domain::SCALAR)
}

/// The loops of `domain` from the outermost in, and the one that rows run along.
pub fn arrange_loops(graph: &mut Graph, domain: Domain, writes: &[Write], frequency: Frequency) -> (Loops, LoopId) {
    let mut loops = graph.loops(domain).clone();
    if let [only] = loops[..] {
        return (loops, only);
    }
    let nodes = nodes_in_loops(graph, writes);
    let candidates: Loops = loops.iter().rev().copied().filter(|&axis| graph.is_innermost(axis, &loops)).collect();
    let costs =
        candidates.into_iter().map(|axis| (cost_per_point(graph, (&nodes, writes), &loops, axis, frequency), axis));
    let (_, axis) = costs.min_by(|a, b| a.0.total_cmp(&b.0)).expect("the last loop is innermost");
    if loops.len() > 2 && !loops.iter().any(|&index| graph.is_ragged(index)) {
        follow_largest_array(graph, (&nodes, writes), &mut loops);
    }
    (loops, axis)
}

fn cost_per_point(
    graph: &mut Graph,
    (nodes, writes): (&[NodeId], &[Write]),
    loops: &[LoopId],
    axis: LoopId,
    frequency: Frequency,
) -> f64 {
    let transposed = columns_of_tables(graph, (nodes, writes), loops, axis, frequency);
    let len = graph.extent(axis) as f64 / if graph.is_ragged(axis) { 2.0 } else { 1.0 };
    let along: usize = (nodes.iter().filter(|&&node| graph.depends_on(node, axis)))
        .map(|&node| match graph.node(node) {
            Node::Load(..) if transposed.contains_key(&node) => TRANSPOSED,
            Node::Load(_, position) => access_cost(graph, position, axis),
            _ => graph.own_cost(node) * usize::from(graph.is_varying(node)),
        })
        .chain(writes.iter().map(|write| access_cost(graph, write.position, axis)))
        .sum();
    along as f64 + (DISPATCH_COST * (nodes.len() + writes.len())) as f64 / len.clamp(1.0, BLOCK_LENS.1 as f64)
}

/// Rows then pass once through that array, and the short loops of a sum, such as a filter's, find their entries in cache.
fn follow_largest_array(graph: &Graph, (nodes, writes): (&[NodeId], &[Write]), loops: &mut [LoopId]) {
    let loads = nodes.iter().filter_map(|&node| match graph.node(node) {
        Node::Load(array, position) if graph.is_varying(node) => Some((graph.len(array), position)),
        _ => None,
    });
    let accesses = loads.chain(writes.iter().map(|write| (write.target.len, write.position)));
    // The point holds every variable, so an array counts for no more entries than the loops can reach in it.
    let reached =
        |&(len, position): &(usize, NodeId)| len.min(graph.volume(graph.loops(graph.domain(position))) as usize);
    let Some((_, position)) = accesses.max_by_key(reached) else { return };
    let stride = |index| graph.stride_along(position, index).map_or(usize::MAX, |(stride, _)| stride.abs() as usize);
    loops.sort_by_key(|&index| Reverse((stride(index), graph.extent(index))));
}
