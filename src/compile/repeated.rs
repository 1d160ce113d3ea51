//! Terms of one shape from a long sum, as one loop.

use std::sync::Arc;

use super::compiler::{Compiler, OpenLoop};
use super::value::Value;
use crate::error::{Error, Result};
use crate::graph::{Domain, Item, LoopId, Node, NodeId, Part};
use crate::syntax::ast::Expr;

/// The loop over the terms, with the tables that it reads so far.
pub struct Repetition {
    index: LoopId,
    tables: Vec<(Arc<Vec<f64>>, NodeId)>,
}

/// Sums and products of these are exact.
fn is_small_whole(value: &f64) -> bool {
    value.fract() == 0.0 && value.abs() <= f64::from(u32::MAX)
}

impl Compiler<'_> {
    pub fn repeated(&mut self, term: &Expr, count: usize) -> Result<Value> {
        let index = self.free_axes(&[count])[0];
        self.open_loops.push(OpenLoop { index, names: Vec::new() });
        self.repetition = Some(Repetition { index, tables: Vec::new() });
        let value = self.expression(term)?;
        self.open_loops.pop();
        Ok(value.with_body(self.graph.sum(&[index], value.body)))
    }

    /// Indices that rise evenly need no table, and those a fixed way apart share one.
    pub fn each_number(&mut self, values: &[f64]) -> NodeId {
        let (graph, Repetition { index, tables }) = (&mut self.graph, self.repetition.as_mut().expect("in a term"));
        let (pass, stride, is_whole) = (graph.index(*index), values[1] - values[0], values.iter().all(is_small_whole));
        if is_whole && values.windows(2).all(|pair| pair[1] - pair[0] == stride) {
            let rise = graph.scale(stride, pass);
            return graph.shift(values[0], rise);
        }
        for (table, entry) in &*tables {
            let offset = if is_whole && table.iter().all(is_small_whole) { values[0] - table[0] } else { 0.0 };
            if table.iter().zip(values).all(|(known, &value)| known + offset == value) {
                return graph.shift(offset, *entry);
            }
        }
        let table = Arc::new(values.to_vec());
        let array = graph.add_data(table.clone());
        let entry = graph.load(array, pass);
        tables.push((table, entry));
        entry
    }

    pub fn each_name(&mut self, names: &[Expr]) -> Result<NodeId> {
        let nodes = names.iter().map(|name| self.scalar(name, "a name in a term")).collect::<Result<Vec<_>>>()?;
        let graph = &mut self.graph;
        if nodes.iter().any(|&node| graph.domain(node) != Domain::SCALAR || graph.is_open(Item::Node(node))) {
            return Err(Error::new("these terms cannot share a loop"));
        }
        if let Some(values) = nodes.iter().map(|&node| graph.as_constant(node)).collect::<Option<Vec<_>>>() {
            return Ok(self.each_number(&values));
        }
        let place_in = |wanted, node| match graph.node(node) {
            Node::Load(array, place) if array == wanted => graph.as_constant(place),
            _ => None,
        };
        let (array, places) = if let Node::Load(array, _) = graph.node(nodes[0])
            && let Some(places) = nodes.iter().map(|&node| place_in(array, node)).collect::<Option<Vec<_>>>()
        {
            (array, places)
        } else {
            let places: Vec<f64> = (0..nodes.len()).map(|at| at as f64).collect();
            let part = |(&at, value)| Part { domain: Domain::SCALAR, position: graph.constant(at), value };
            let parts = places.iter().zip(nodes).map(part).collect();
            (graph.sum_of_parts(places.len(), parts), places)
        };
        let place = self.each_number(&places);
        Ok(self.graph.load(array, place))
    }
}
