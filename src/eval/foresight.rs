//! The size of the Hessian's pattern as the shapes of the loops tell it at once, for where listing it would take long.

use rustc_hash::{FxHashMap, FxHashSet};

use super::sparsity::{MOST_HELD_ENTRIES, budget};
use crate::graph::{Array, ArrayId, Domain, Element, Graph, Item, Node, NodeId, Product};

/// About this part of what is listed are distinct pairs. The rest are single variables, and pairs that elements share.
const DISTINCT_PART: f64 = 0.5;
/// Narrower elements that look their variables up are listed in the time of a few gradients.
const FEWEST_LOOKED_UP: usize = 6;
/// Likewise for stencils, whose gradients are cheaper but whose pairs are found in order.
const NARROWEST_STENCIL: usize = 16;

/// Roughly the entries of a pattern that is found only by a long listing, or else 0.
pub fn entries_foreseen(graph: &mut Graph, objective: NodeId, input: ArrayId) -> usize {
    let elements = graph.elements(Item::Node(objective)).unwrap_or_default();
    let listed = listed_for_products(graph, &elements)
        + elements.iter().map(|of| listed_if_pairs_differ(graph, of)).sum::<f64>();
    if listed > budget(graph, input) {
        return 0;
    }
    let mut arrays: Vec<ArrayId> = elements.iter().flat_map(|element| &element.reads).map(|read| read.array).collect();
    arrays.sort_unstable();
    arrays.dedup();
    let of_stencils = elements.iter().map(|element| entries_for_a_stencil(graph, element, input));
    let least = of_stencils.fold(DISTINCT_PART * listed, f64::max);
    arrays.into_iter().map(|array| entries_for_sums(graph, array, input)).fold(least, f64::max) as usize
}

/// What an element needs to have listed if it reads `width` variables: each twice, as a position and as one behind an entry,
/// and then each pair.
fn listed(graph: &Graph, element: &Element, width: usize) -> f64 {
    graph.volume(graph.loops(element.domain)) * (2 * width + width * width.saturating_sub(1) / 2) as f64
}

/// That for the matrix products among the reads of some elements.
pub fn listed_for_products(graph: &Graph, elements: &[Element]) -> f64 {
    let width = |array: ArrayId| match *graph.array(array) {
        Array::Product(Product { left, right, inner, .. }) if graph.len(array) > MOST_HELD_ENTRIES => {
            inner * [left, right].iter().filter(|side| graph.is_array_varying(side.array)).count()
        }
        _ => 0,
    };
    elements
        .iter()
        .map(|element| listed(graph, element, element.reads.iter().map(|read| width(read.array)).sum()))
        .sum()
}

/// And for an element whose pairs seldom repeat, as a stencil's do: it looks many variables up in tables, or it joins those
/// of one loop to all those of another.
fn listed_if_pairs_differ(graph: &Graph, element: &Element) -> f64 {
    let (strided, looked_up): (Vec<NodeId>, Vec<NodeId>) =
        element.reads.iter().filter_map(|read| read.position).partition(|&position| graph.is_strided(position));
    let domains: FxHashSet<Domain> = strided.iter().map(|&position| graph.domain(position)).collect();
    let has_own_loop = |a: Domain, b: Domain| graph.loops(a).iter().any(|index| !graph.loops(b).contains(index));
    let joins_loops = domains.iter().any(|&a| domains.iter().any(|&b| has_own_loop(a, b) && has_own_loop(b, a)));
    let width = if joins_loops { strided.len() } else { 0 }
        + if looked_up.len() < FEWEST_LOOKED_UP { 0 } else { looked_up.len() };
    listed(graph, element, width)
}

/// The least entries for an element that reads many variables at fixed distances, as a filter that is written out does.
fn entries_for_a_stencil(graph: &Graph, element: &Element, input: ArrayId) -> f64 {
    let mut widths: FxHashMap<_, usize> = FxHashMap::default();
    let positions = element.reads.iter().filter(|read| read.array == input).filter_map(|read| read.position);
    for position in positions.filter(|&position| graph.is_strided(position)) {
        let strides = Vec::from_iter(graph.linear(position).terms.iter().map(|&(index, step)| (index, step as i64)));
        *widths.entry((graph.domain(position), strides)).or_default() += 1;
    }
    let entries = |((domain, _), width): ((Domain, _), usize)| {
        let is_long_to_list = width >= NARROWEST_STENCIL && listed(graph, element, width) <= budget(graph, input);
        if is_long_to_list {
            graph.volume(graph.loops(domain)).min(graph.len(input) as f64) * width as f64
        } else {
            0.0
        }
    };
    widths.into_iter().map(entries).fold(0.0, f64::max)
}

/// The least entries for an array of long sums over the variables, as of a filter. Each variable in a sum meets the others.
fn entries_for_sums(graph: &mut Graph, array: ArrayId, input: ArrayId) -> f64 {
    let len = graph.len(array);
    if len <= MOST_HELD_ENTRIES || !matches!(graph.array(array), Array::Gathered { .. }) {
        return 0.0;
    }
    let reads = graph.terms(array).unwrap_or_default().into_iter().flat_map(|(_, term)| term.reads);
    let entries = |position: NodeId| {
        let (loops, (low, high)) = (graph.loops(graph.domain(position)), graph.tight_bounds(position));
        // Under a condition, or in a ragged loop, most of the passes may read nothing.
        if matches!(graph.node(position), Node::Select(..)) || loops.iter().any(|&index| graph.is_ragged(index)) {
            return 0.0;
        }
        let variables = graph.volume(loops).min(high - low);
        variables * variables.min(graph.volume(loops) / len as f64) / 2.0
    };
    reads.filter(|read| read.array == input).filter_map(|read| read.position).map(entries).fold(0.0, f64::max)
}
