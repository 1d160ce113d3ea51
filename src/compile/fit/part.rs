//! One `fit` statement, compiled.

use std::sync::Arc;

use super::loss;
use crate::compile::reads::DataColumn;
use crate::graph::{ArrayId, Binary, Graph, LoopId, NodeId, Unary};
use crate::objective::Loss;

pub struct FitPart {
    pub observed_label: String,
    /// What tells it from the model's other fits.
    pub title: String,
    pub has_sigma: bool,
    pub(super) loss: Option<Loss>,
    /// Of the two sides, rows that are no observations included.
    pub shape: Vec<usize>,
    pub(super) axes: Vec<LoopId>,
    /// Observed, predicted and sigma along `axes`.
    pub(super) entries: [NodeId; 3],
    /// The entries that are observations, row by row, unless all are.
    pub(super) kept: Option<Arc<Vec<usize>>>,
    /// Those that it uses and that have a cell for each of its rows.
    pub columns: Vec<Arc<DataColumn>>,
    /// Those of them that sort the predictions into groups.
    pub(super) keys: Vec<Arc<DataColumn>>,
}

/// Some observations of a fit, as nodes along loops.
pub(super) struct Observations {
    pub axes: Vec<LoopId>,
    pub observed: NodeId,
    pub predicted: NodeId,
    pub sigma: NodeId,
    pub loss: Option<Loss>,
}

impl FitPart {
    /// The number of observations.
    pub fn len(&self) -> usize {
        self.kept.as_ref().map_or(self.shape.iter().product(), |kept| kept.len())
    }

    /// Where an observation stands among the entries, row by row.
    pub fn entry(&self, observation: usize) -> usize {
        self.kept.as_ref().map_or(observation, |kept| kept[observation])
    }

    pub fn entries_in_a_row(&self) -> usize {
        self.shape.iter().skip(1).product()
    }

    pub fn row(&self, observation: usize) -> usize {
        self.entry(observation) / self.entries_in_a_row()
    }

    pub(super) fn keeps_row(&self, row: usize) -> bool {
        let width = self.entries_in_a_row();
        self.kept.as_ref().is_none_or(|kept| {
            kept.get(kept.partition_point(|&entry| entry < row * width)).is_some_and(|entry| entry / width == row)
        })
    }

    /// 1 for each entry that is an observation, unless all are.
    pub fn mask(&self) -> Option<Vec<f64>> {
        let mut mask = vec![0.0; self.shape.iter().product()];
        self.kept.as_ref()?.iter().for_each(|&entry| mask[entry] = 1.0);
        Some(mask)
    }

    pub(super) fn every_row(&self) -> Observations {
        let [observed, predicted, sigma] = self.entries;
        Observations { axes: self.axes.clone(), observed, predicted, sigma, loss: self.loss }
    }

    pub(super) fn observations(&self, graph: &mut Graph) -> Observations {
        self.kept.as_ref().map_or_else(|| self.every_row(), |kept| self.at_entries(graph, kept))
    }

    pub(super) fn at_entries(&self, graph: &mut Graph, entries: &[usize]) -> Observations {
        let axis = graph.fixed_loop(entries.len(), &[]);
        let places = graph.listed_points(&self.axes, entries, axis);
        let [observed, predicted, sigma] = self.entries.map(|entry| graph.substitute(entry, &places));
        Observations { axes: vec![axis], observed, predicted, sigma, loss: self.loss }
    }
}

impl Observations {
    /// In units of sigma.
    pub fn residual(&self, graph: &mut Graph) -> NodeId {
        let difference = graph.subtract(self.observed, self.predicted);
        graph.binary(Binary::Divide, difference, self.sigma)
    }

    /// What each adds to the objective.
    pub fn term(&self, graph: &mut Graph) -> NodeId {
        let residual = self.residual(graph);
        match self.loss {
            Some(loss) => loss::term(loss, graph, residual),
            None => graph.unary(Unary::Square, residual),
        }
    }

    /// A residual whose square is the term.
    pub fn root(&self, graph: &mut Graph) -> NodeId {
        let residual = self.residual(graph);
        self.loss.map_or(residual, |loss| loss::root(loss, graph, residual))
    }
}

/// The sum of all terms.
pub(super) fn objective(graph: &mut Graph, parts: &[Observations]) -> NodeId {
    parts.iter().fold(graph.constant(0.0), |total, part| {
        let term = part.term(graph);
        let sum = graph.sum(&part.axes, term);
        graph.add(total, sum)
    })
}

/// One entry for each observation of each part in turn.
pub(super) fn joined(
    graph: &mut Graph,
    parts: &[Observations],
    entry: impl Fn(&Observations, &mut Graph) -> NodeId,
) -> ArrayId {
    let mut len = 0;
    let stretch = |part: &Observations| {
        let (offset, value) = (len, entry(part, graph));
        len += graph.volume(&part.axes) as usize;
        graph.part_at(offset, &part.axes, value)
    };
    let stretches = parts.iter().map(stretch).collect();
    graph.sum_of_parts(len, stretches)
}
