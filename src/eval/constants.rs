//! Evaluation at compile time, of what depends on no input.

use std::sync::Arc;

use super::machine::Machine;
use super::plan::Plan;
use crate::error::Result;
use crate::graph::{ArrayId, Graph, Item, NodeId};
use crate::system::limits::{Limits, ensure_memory};

pub fn constant_scalar(graph: &mut Graph, node: NodeId, limits: &Limits) -> Result<f64> {
    if let Some(value) = graph.as_constant(node) {
        return Ok(value);
    }
    let mut machine = Machine::new(Arc::new(Plan::new(graph, &[node], &[], limits)?))?;
    machine.run(&[], &mut []);
    Ok(machine.result(0))
}

/// The entries of an array, which is a table from then on.
pub fn constant_array(graph: &mut Graph, array: ArrayId, limits: &Limits) -> Result<Arc<Vec<f64>>> {
    if let Some(table) = graph.copied_table(array) {
        graph.freeze(array, table);
    }
    if graph.table(array).is_none() {
        let values = constant_entries(graph, array, limits)?;
        graph.freeze(array, Arc::new(values));
    }
    Ok(graph.table(array).expect("just frozen").clone())
}

/// The same, which the graph does not keep.
pub fn constant_entries(graph: &mut Graph, array: ArrayId, limits: &Limits) -> Result<Vec<f64>> {
    limits.allow_array(graph.len(array) as f64)?;
    ensure_memory(graph.len(array) as f64, "this array")?;
    let mut machine = Machine::new(Arc::new(Plan::new(graph, &[], &[array], limits)?))?;
    let mut values = vec![0.0; graph.len(array)];
    machine.run(&[], &mut [&mut values]);
    Ok(values)
}

/// Turns the constant arrays that `roots` read into tables.
pub fn freeze_constants(graph: &mut Graph, roots: &[Item], limits: &Limits) -> Result<()> {
    let mut constant = Vec::new();
    graph.walk(roots.iter().copied(), |item| match item {
        Item::Array(array) if !graph.is_array_varying(array) => {
            constant.push(array);
            false
        }
        _ => true,
    });
    constant.into_iter().try_for_each(|array| constant_array(graph, array, limits).map(drop))
}
