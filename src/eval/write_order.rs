//! The order of a kernel's writes. Each comes as early as it can, which frees its blocks, but for two rules that let machine
//! code make overlapping writes in one loop and still give each entry its terms in this order.

use rustc_hash::FxHashMap;

use super::partition::{Place, Write};
use crate::graph::{Graph, LoopId};

/// Writes this few passes apart belong to one stencil. For others, waiting would hold more blocks than it saves.
const WIDEST_STENCIL: f64 = 8.0;

/// Given how many blocks each write must wait for, the writes by number, each after the number that it does wait for.
pub fn order_writes(graph: &Graph, axis: LoopId, writes: &[Write], mut ready: Vec<usize>) -> Vec<(usize, usize)> {
    let is_sum = |write: usize| !graph.depends_on(writes[write].position, axis);
    // How many passes each write is ahead of the start of its array.
    let leads: Vec<f64> = (writes.iter().map(|write| graph.stride_along(write.position, axis)))
        .map(|strided| strided.map_or(f64::NAN, |(stride, rest)| rest.constant / stride))
        .collect();
    let mut order: Vec<usize> = (0..writes.len()).collect();
    order.sort_by(|&a, &b| {
        (writes[a].target, is_sum(a)).cmp(&(writes[b].target, is_sum(b))).then(leads[b].total_cmp(&leads[a]))
    });
    // In a stencil, the write that reaches an entry first comes first.
    for pair in order.windows(2).filter(|pair| writes[pair[0]].target == writes[pair[1]].target) {
        if (leads[pair[0]] - leads[pair[1]]).abs() <= WIDEST_STENCIL {
            ready[pair[1]] = ready[pair[1]].max(ready[pair[0]]);
        }
    }
    // A sum follows the other writes to its array.
    let mut last_spread: FxHashMap<Place, usize> = FxHashMap::default();
    for &write in &order {
        let last = last_spread.entry(writes[write].target).or_default();
        if is_sum(write) { ready[write] = ready[write].max(*last) } else { *last = ready[write].max(*last) }
    }
    order.sort_by_key(|&write| ready[write]);
    order.into_iter().map(|write| (ready[write], write)).collect()
}
