//! Formulas beside the objective, such as reported values and a fit's predictions. They are planned only when a
//! result asks for them, in a copy of the graph.

use std::sync::{Arc, Mutex, MutexGuard};

use crate::error::Result;
use crate::eval::{Inputs, Machine, Plan, prepare};
use crate::graph::{ArrayId, Graph, Item};
use crate::system::limits::{Limits, ensure_memory};

pub struct Formulas {
    graph: Mutex<Graph>,
    pub inputs: Inputs,
}

/// An array of [`Formulas`], as a function of the point.
pub struct Quantity<'f> {
    formulas: &'f Formulas,
    array: ArrayId,
    len: usize,
}

impl Formulas {
    pub fn new(graph: Graph, inputs: Inputs) -> Formulas {
        Formulas { graph: Mutex::new(graph), inputs }
    }

    pub fn graph(&self) -> MutexGuard<'_, Graph> {
        self.graph.lock().unwrap_or_else(|poisoned| poisoned.into_inner())
    }

    pub fn quantity(&self, build: impl FnOnce(&mut Graph) -> ArrayId) -> Result<Quantity<'_>> {
        let graph = &mut *self.graph();
        let array = build(graph);
        let roots = prepare(graph, &[Item::Array(array)], &Limits::LIFTED)?;
        let (array, len) = (roots[0].array(), graph.len(array));
        ensure_memory(3.0 * len as f64, "this result")?;
        Ok(Quantity { formulas: self, array, len })
    }
}

impl Quantity<'_> {
    fn machine(graph: &mut Graph, array: ArrayId) -> Result<Machine> {
        Machine::new(Arc::new(Plan::new(graph, &[], &[array], &Limits::LIFTED)?))
    }

    pub fn values(&self, x: &[f64]) -> Result<Arc<Vec<f64>>> {
        let graph = &mut *self.formulas.graph();
        if let Some(constant) = graph.table(self.array) {
            return Ok(constant.clone());
        }
        let mut values = vec![0.0; self.len];
        Quantity::machine(graph, self.array)?.run(&[x], &mut [&mut values]);
        Ok(Arc::new(values))
    }

    /// Gives `take` the derivative of every entry along each of `directions` in turn.
    pub fn slopes(&self, x: &[f64], directions: &[Vec<f64>], take: &mut dyn FnMut(&[f64])) -> Result<()> {
        let mut machine = {
            let (graph, inputs) = (&mut *self.formulas.graph(), self.formulas.inputs);
            let tangent = graph.tangent(self.array, inputs.point, inputs.direction);
            Quantity::machine(graph, tangent)?
        };
        let mut slopes = vec![0.0; self.len];
        for direction in directions {
            machine.run(&[x, x, direction], &mut [&mut slopes]);
            take(&slopes);
        }
        Ok(())
    }
}
