//! From the graph that the compiler builds to one that can be differentiated and planned.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::constants::{constant_array, constant_scalar, freeze_constants};
use crate::error::Result;
use crate::graph::ode::{OdeResult, System};
use crate::graph::rules::Algebra;
use crate::graph::{ArrayId, Binary, Domain, Graph, Item, Node, NodeId, Routine};
use crate::system::limits::Limits;

/// Gives ODEs their times, resolves named arrays, and works out the constants.
pub fn prepare(graph: &mut Graph, roots: &[Item], limits: &Limits) -> Result<Vec<Item>> {
    let roots = with_ode_times(graph, roots, limits)?;
    let roots = graph.optimise(&roots);
    freeze_constants(graph, &roots, limits).map(|()| roots)
}

/// A place where a solution is read.
struct Reading {
    entry: NodeId,
    state: NodeId,
    /// Since the initial time, and its value at each point of its loops.
    elapsed: NodeId,
    values: Arc<Vec<f64>>,
}

/// Replaces each solution of an ODE by a table of it at all the times at which `roots` read it, so that it is
/// integrated once.
pub fn with_ode_times(graph: &mut Graph, roots: &[Item], limits: &Limits) -> Result<Vec<Item>> {
    let mut roots = roots.to_vec();
    while graph.has_odes() {
        let items = graph.walk(roots.iter().copied(), |_| true);
        let entries = items.iter().filter_map(|&item| match item {
            Item::Node(id) if let Node::Entry(array, time, state) = graph.node(id) => {
                Some((graph.as_ode_solution(array)?, id, time, state))
            }
            _ => None,
        });
        let entries: Vec<_> = entries.collect();
        let Some(&(solution @ (system, parameters), ..)) = entries.first() else { break };
        let mut readings = Vec::new();
        for (_, entry, time, state) in entries.into_iter().filter(|entry| entry.0 == solution) {
            let elapsed = graph.shift(-f64::from_bits(system.origin), time);
            readings.push(Reading { entry, state, elapsed, values: values_of(graph, elapsed, limits)? });
        }
        let mut replacements = FxHashMap::default();
        for backwards in [false, true] {
            tabulate(
                graph,
                (
                    System { backwards, most_steps: system.most_steps.min(limits.ode_steps as usize), ..system },
                    parameters,
                ),
                &readings,
                &mut replacements,
                limits,
            )?;
        }
        let changed: Vec<Item> =
            items.into_iter().filter(|item| graph.varies(*item) || replacements.contains_key(item)).collect();
        let mapping = graph.with_replaced(&changed, &replacements);
        roots.iter_mut().for_each(|root| *root = mapping.get(*root));
    }
    Ok(roots)
}

fn values_of(graph: &mut Graph, node: NodeId, limits: &Limits) -> Result<Arc<Vec<f64>>> {
    if graph.domain(node) == Domain::SCALAR {
        return Ok(Arc::new(vec![constant_scalar(graph, node, limits)?]));
    }
    let axes = graph.loops(graph.domain(node)).clone();
    limits.allow_array(graph.volume(&axes))?;
    let array = graph.store(&axes, node);
    constant_array(graph, array, limits)
}

/// Adds to `replacements` what the readings come to in one direction of time.
fn tabulate(
    graph: &mut Graph,
    (system, parameters): (System, ArrayId),
    readings: &[Reading],
    replacements: &mut FxHashMap<Item, Item>,
    limits: &Limits,
) -> Result<()> {
    let distance =
        |&elapsed: &f64| (elapsed.is_finite() && (elapsed < 0.0) == system.backwards).then_some(elapsed.abs());
    let mut times: Vec<f64> = readings.iter().flat_map(|reading| reading.values.iter().filter_map(distance)).collect();
    times.sort_unstable_by(f64::total_cmp);
    times.dedup();
    if times.is_empty() && system.backwards {
        return Ok(());
    }
    let (times, states) = (Arc::new(times), graph.len(system.state));
    limits.allow_array(times.len() as f64 * states as f64)?;
    let arguments = [parameters, graph.add_data(times.clone())];
    let table = graph.call(Routine::Ode(system, OdeResult::States), &arguments, times.len() * states);
    for Reading { entry, state, elapsed, values } in readings {
        // A missing time reads outside the table.
        let row = |elapsed| distance(elapsed).map_or(-1.0, |time| times.partition_point(|&other| other < time) as f64);
        let (rows, axes) =
            (graph.add_data(Arc::new(values.iter().map(row).collect())), graph.loops(graph.domain(*elapsed)).clone());
        let place = graph.position(&axes);
        let row = graph.load(rows, place);
        let row_start = graph.scale(states as f64, row);
        let position = graph.add(row_start, *state);
        let mut value = graph.load(table, position);
        if let Some(forwards) = replacements.get(&Item::Node(*entry)) {
            let is_earlier = graph.with_constant(0.0, Binary::LessEqual, row);
            value = graph.select(is_earlier, value, forwards.node());
        }
        replacements.insert(Item::Node(*entry), Item::Node(value));
    }
    Ok(())
}
