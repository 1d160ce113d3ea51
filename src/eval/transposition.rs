//! A table whose columns a kernel goes down in every evaluation is transposed once, so that they are read a register at a time.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::axis::nodes_in_loops;
use super::constants::constant_array;
use super::partition::Write;
use crate::graph::{ArrayId, Graph, Item, Linear, LoopId, Node, NodeId};
use crate::system::limits::Limits;

/// A smaller kernel would not repay the copy within a usual solve.
const FEWEST_POINTS: f64 = 2e4;
/// The copy may take 134 MB, and a kernel must read at least this part of it.
const MOST_ENTRIES: usize = 1 << 24;
const LEAST_PART_READ: f64 = 0.25;

/// How often a plan is run. One that is run seldom reads the copies that others have made, and makes none.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Frequency {
    #[default]
    Often,
    Seldom,
}

/// An entry of a table with rows of `width` entries.
pub struct Cell {
    table: ArrayId,
    width: usize,
    row: NodeId,
    column: NodeId,
}

/// The loads that go down a column along `axis`, in tables that are worth transposing.
pub fn columns_of_tables(
    graph: &mut Graph,
    (nodes, writes): (&[NodeId], &[Write]),
    loops: &[LoopId],
    axis: LoopId,
    frequency: Frequency,
) -> FxHashMap<NodeId, Cell> {
    let points = graph.volume(loops);
    if !is_worth_a_copy(graph, writes, loops) {
        return FxHashMap::default();
    }
    let mut cells: FxHashMap<NodeId, Cell> =
        nodes.iter().filter_map(|&node| Some((node, cell(graph, node, axis)?))).collect();
    let mut reads: FxHashMap<(ArrayId, usize), f64> = FxHashMap::default();
    cells.values().for_each(|cell| *reads.entry((cell.table, cell.width)).or_default() += points);
    cells.retain(|_, cell| reads[&(cell.table, cell.width)] >= LEAST_PART_READ * graph.len(cell.table) as f64);
    if frequency == Frequency::Seldom {
        cells.retain(|_, cell| {
            let copy = transposed(graph, cell);
            graph.table(copy).is_some()
        });
    }
    cells
}

/// A constant is worked out only once.
fn is_worth_a_copy(graph: &Graph, writes: &[Write], loops: &[LoopId]) -> bool {
    graph.volume(loops) >= FEWEST_POINTS && writes.iter().any(|write| graph.is_varying(write.value))
}

fn cell(graph: &mut Graph, node: NodeId, axis: LoopId) -> Option<Cell> {
    let Node::Load(table, position) = graph.node(node) else { return None };
    let (len, (stride, _)) = (graph.table(table)?.len(), graph.stride_along(position, axis)?);
    let width = stride.abs();
    if width <= 1.0 || len > MOST_ENTRIES || len as f64 % width != 0.0 {
        return None;
    }
    let Linear { terms, constant } = graph.linear(position);
    let (mut down, across): (SmallVec<_>, _) = terms.into_iter().partition(|&(_, factor)| factor % width == 0.0);
    let mut column = Linear { terms: across, constant };
    let whole = graph.assemble(&column);
    let (first, last) = graph.tight_bounds(whole);
    let rows_skipped = (first / width).floor();
    column.constant -= rows_skipped * width;
    down.iter_mut().for_each(|(_, factor)| *factor /= width);
    let (low, high) = graph.tight_bounds(position);
    (low >= 0.0 && high < len as f64 && last < (rows_skipped + 1.0) * width).then(|| {
        let row = graph.assemble(&Linear { terms: down, constant: rows_skipped });
        Cell { table, width: width as usize, row, column: graph.assemble(&column) }
    })
}

/// Has the writes read the copies.
pub fn transpose_tables(graph: &mut Graph, writes: &mut [Write], loops: &[LoopId], axis: LoopId, frequency: Frequency) {
    if !is_worth_a_copy(graph, writes, loops) {
        return;
    }
    let nodes = nodes_in_loops(graph, writes);
    let (cells, mut replacements) =
        (columns_of_tables(graph, (&nodes, writes), loops, axis, frequency), FxHashMap::default());
    for (node, cell @ &Cell { table, width, row, column }) in
        nodes.iter().filter_map(|node| Some((*node, cells.get(node)?)))
    {
        let (height, copy) = (graph.len(table) / width, transposed(graph, cell));
        // There may be no room for it.
        if constant_array(graph, copy, &Limits::LIFTED).is_err() {
            continue;
        }
        let column_start = graph.scale(height as f64, column);
        let position = graph.add(column_start, row);
        replacements.insert(Item::Node(node), Item::Node(graph.load(copy, position)));
    }
    if !replacements.is_empty() {
        let mapping = graph.with_replaced(&Vec::from_iter(nodes.into_iter().map(Item::Node)), &replacements);
        writes
            .iter_mut()
            .for_each(|write| [write.position, write.value] = write.roots().map(|root| mapping.node(root)));
    }
}

/// The graph knows an array that it has made before, so every kernel gets the same copy.
fn transposed(graph: &mut Graph, &Cell { table, width, .. }: &Cell) -> ArrayId {
    let down = graph.fixed_loop(graph.len(table) / width, &[]);
    let across = graph.fixed_loop(width, &[down]);
    let position = graph.position(&[down, across]);
    let entry = graph.load(table, position);
    graph.store(&[across, down], entry)
}
