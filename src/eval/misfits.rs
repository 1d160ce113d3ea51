//! Writes that are better off in a kernel of their own, though their values must then be computed again.

use super::caching::FEWEST_POINTS_PREFETCHED;
use super::kernel::DISPATCH_COST;
use super::partition::Write;
use crate::graph::{Combine, Domain, Graph, LoopId};

pub fn take_misfits(graph: &mut Graph, domain: Domain, writes: &mut Vec<Write>) -> Vec<Write> {
    match graph.loops(domain)[..] {
        [only] => take_scattered(graph, only, writes),
        [outer, inner] => {
            let mut transposed = take_transposed(graph, domain, [outer, inner], writes);
            if graph.extent(outer) == graph.extent(inner) {
                transposed.drain(..).for_each(|write| add_mirrored(graph, [outer, inner], write, writes));
            }
            transposed
        }
        _ => Vec::new(),
    }
}

/// Those that cost nothing and go all over an array which others write in order. They would keep chunks from owning its parts.
fn take_scattered(graph: &Graph, index: LoopId, writes: &mut Vec<Write>) -> Vec<Write> {
    if graph.extent(index) < DISPATCH_COST {
        return Vec::new();
    }
    let stride = |write: &Write| graph.stride_along(write.position, index).map(|(stride, _)| stride);
    let in_order: Vec<_> = writes.iter().filter(|write| stride(write) == Some(1.0)).map(|write| write.target).collect();
    let is_misfit =
        |write: &mut Write| graph.cost(write.value) == 0 && stride(write).is_none() && in_order.contains(&write.target);
    writes.extract_if(.., is_misfit).collect()
}

/// Those that run down the columns of a large matrix where others run along its rows.
fn take_transposed(
    graph: &Graph,
    domain: Domain,
    loops @ [outer, inner]: [LoopId; 2],
    writes: &mut Vec<Write>,
) -> Vec<Write> {
    let runs_along = |write: &Write, index: LoopId| {
        graph.domain(write.position) == domain && matches!(graph.stride_along(write.position, index), Some((1.0, _)))
    };
    let is_transposed = |write: &Write| runs_along(write, outer) && !runs_along(write, inner);
    let is_large = graph.volume(&loops) >= FEWEST_POINTS_PREFETCHED as f64
        && loops.iter().all(|&index| !graph.is_ragged(index) && graph.extent(index) >= DISPATCH_COST);
    let disagree = is_large && writes.iter().any(|write| runs_along(write, inner));
    writes.extract_if(.., |write| disagree && is_transposed(write)).collect()
}

/// In a square, the loops can trade places, and the write then runs along the rows with the others and shares their loads.
fn add_mirrored(graph: &mut Graph, [outer, inner]: [LoopId; 2], write: Write, writes: &mut Vec<Write>) {
    let traded = [(outer, graph.index(inner)), (inner, graph.index(outer))];
    let mirror = graph.substitute_all(&[write.position, write.value], &traded);
    let (position, value) = (graph.canonical(mirror.node(write.position)), mirror.node(write.value));
    let is_twin = |other: &&mut Write| (other.target, other.position) == (write.target, position);
    match writes.iter_mut().find(is_twin).filter(|_| write.combine == Combine::Add) {
        Some(twin) => twin.value = graph.accumulate(Some(twin.value), value),
        None => writes.push(Write { position, value, ..write }),
    }
}
