//! A model in a graph of its own, to be rewritten without its kinks and long sums. The user's variables and constraints stay first.

use std::ops::Range;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::constants::freeze_constants;
use super::constrained::LagrangianEvaluator;
use super::evaluator::Differentiation;
use super::function::{Function, Inputs};
use super::lagrangian::{Lagrangian, Roots};
use super::machine::Machine;
use super::patterns::long_sums;
use super::plan::Plan;
use crate::error::Result;
use crate::graph::{ArrayId, Convex, Epigraph, Graph, Item, LoopId, NodeId, Part, Pressure};
use crate::objective::Bounds;
use crate::system::limits::{Limits, ensure_memory};

/// The smoothing of a norm starts at the norm itself, and at least this part of the mean of them all.
const LEAST_SMOOTHING: f64 = 0.1;
/// What a variable is fixed at if the entry that it stands for is never read.
const UNUSED: f64 = 1.0;
/// With fewer variables, a dense Hessian costs too little to be worth avoiding.
const FEWEST_FOR_NAMING: usize = 200;

#[derive(Clone)]
pub struct Formulation {
    graph: Graph,
    inputs: Inputs,
    /// The objective, and then the value of each part of the constraints.
    roots: Vec<NodeId>,
    pressures: Vec<Pressure>,
    parts: Vec<Part>,
    limits: Bounds,
    pub bounds: Bounds,
    pub start: Vec<f64>,
    own_variables: usize,
}

impl Formulation {
    /// `None` unless the model has a kink or a norm that enters convexly, or has constraints and a long sum.
    pub fn of(
        objective: &Function,
        lagrangian: Option<&Lagrangian>,
        bounds: Option<&Bounds>,
        start: &[f64],
    ) -> Option<Formulation> {
        let bounds = || bounds.cloned().unwrap_or_else(|| Bounds::none(start.len()));
        match lagrangian {
            Some(lagrangian) => lagrangian.inspect(start.len() >= FEWEST_FOR_NAMING, |graph, roots| {
                Formulation::new(
                    graph,
                    objective.inputs,
                    roots,
                    (&lagrangian.limits, &lagrangian.stretches),
                    bounds(),
                    start,
                )
            }),
            None if objective.may_be_nonsmooth => {
                let roots = Roots { objective: objective.objective, rows: Vec::new() };
                Formulation::new(
                    &mut objective.graph(),
                    objective.inputs,
                    roots,
                    (&Bounds::default(), &[]),
                    bounds(),
                    start,
                )
            }
            None => None,
        }
    }

    fn new(
        graph: &mut Graph,
        inputs: Inputs,
        Roots { objective, rows: parts }: Roots,
        (limits, stretches): (&Bounds, &[Range<usize>]),
        bounds: Bounds,
        start: &[f64],
    ) -> Option<Formulation> {
        let pressure = |(part, rows): (&Part, &Range<usize>)| match graph.range(part.value) {
            range if limits.lower[rows.clone()].iter().all(|&lower| lower <= range.low && lower < range.high) => {
                Pressure::Down
            }
            range if limits.upper[rows.clone()].iter().all(|&upper| upper >= range.high) => Pressure::Up,
            _ => Pressure::Unknown,
        };
        let pressures: Vec<_> = [Pressure::Down].into_iter().chain(parts.iter().zip(stretches).map(pressure)).collect();
        let roots: Vec<_> = [objective].into_iter().chain(parts.iter().map(|part| part.value)).collect();
        let Convex { kinks, norms } = convex_parts(graph, &roots, &pressures, inputs, &bounds);
        let has_long_sums = !parts.is_empty()
            && start.len() >= FEWEST_FOR_NAMING
            && !long_sums(graph, &roots, inputs.point, start.len()).is_empty();
        (kinks.len() + norms.len() > 0 || has_long_sums).then(|| Formulation {
            graph: graph.clone(),
            inputs,
            roots,
            pressures,
            parts,
            limits: limits.clone(),
            bounds,
            start: start.to_vec(),
            own_variables: start.len(),
        })
    }

    pub fn convex_parts(&self) -> Convex {
        convex_parts(&self.graph, &self.roots, &self.pressures, self.inputs, &self.bounds)
    }

    /// The entries of some arrays at the start.
    fn at_start(&mut self, arrays: &[ArrayId]) -> Result<Vec<Vec<f64>>> {
        ensure_memory(
            arrays.iter().map(|&array| 8.0 * self.graph.len(array) as f64).sum(),
            "the model without its kinks",
        )?;
        let mut entries: Vec<Vec<f64>> = arrays.iter().map(|&array| vec![0.0; self.graph.len(array)]).collect();
        let mut machine = Machine::new(Arc::new(Plan::new(&mut self.graph, &[], arrays, &Limits::LIFTED)?))?;
        machine.run(&[&self.start], &mut entries.iter_mut().map(Vec::as_mut_slice).collect::<Vec<_>>());
        Ok(entries)
    }

    /// For each node, its values at the start along its loops; `None` where it is undefined or its loops do not reach.
    fn values_at_start<'n>(
        &mut self,
        nodes: impl Iterator<Item = (&'n [LoopId], NodeId)>,
    ) -> Result<Vec<Vec<Option<f64>>>> {
        let (one, mut stretches, mut parts) = (self.graph.constant(1.0), vec![0], [Vec::new(), Vec::new()]);
        for (loops, node) in nodes {
            let (offset, within) = (stretches[stretches.len() - 1], self.graph.position(loops));
            let (domain, position) = (self.graph.domain_of_loops(loops), self.graph.shift(offset as f64, within));
            parts.iter_mut().zip([node, one]).for_each(|(parts, value)| parts.push(Part { domain, position, value }));
            stretches.push(offset + self.graph.volume(loops) as usize);
        }
        let arrays = parts.map(|parts| self.graph.sum_of_parts(stretches[stretches.len() - 1], parts));
        let entries = self.at_start(&arrays)?;
        let known = |at: usize| Some(entries[0][at]).filter(|value| value.is_finite() && entries[1][at] != 0.0);
        Ok(stretches.array_windows().map(|&[first, end]| (first..end).map(known).collect()).collect())
    }

    /// Appends variables that start at these values. One that has none is fixed, and is NaN for now so that what
    /// depends on it shows.
    fn add_variables(&mut self, values: impl Iterator<Item = Option<f64>>, lower: f64) {
        for value in values {
            self.start.push(value.unwrap_or(f64::NAN));
            self.bounds.lower.push(value.map_or(UNUSED, |_| lower));
            self.bounds.upper.push(value.map_or(UNUSED, |_| f64::INFINITY));
        }
    }

    /// Puts variables and equations in place of the long sums that would make the Hessian dense.
    pub fn with_named_sums(mut self) -> Result<Formulation> {
        let (point, mut replacements) = (self.inputs.point, FxHashMap::default());
        let sums = if self.own_variables < FEWEST_FOR_NAMING {
            Vec::new()
        } else {
            long_sums(&mut self.graph, &self.roots, point, self.own_variables)
        };
        if sums.is_empty() {
            return Ok(self);
        }
        let values = self.at_start(&sums)?.concat();
        if !values.iter().all(|value| value.is_finite()) {
            return Ok(self);
        }
        self.add_variables(values.into_iter().map(Some), f64::NEG_INFINITY);
        let mut equations = Vec::new();
        for &sum in &sums {
            let (graph, row) = (&mut self.graph, self.limits.lower.len());
            let own = graph.copy_part(sum, row);
            let loops = graph.loops(own.domain).clone();
            let variables = graph.new_variables(point, &loops);
            replacements.insert(Item::Array(sum), Item::Array(graph.store(&loops, variables)));
            equations.push(Part { value: graph.subtract(own.value, variables), ..own });
            [&mut self.limits.lower, &mut self.limits.upper]
                .into_iter()
                .for_each(|ends| ends.resize(row + graph.len(sum), 0.0));
        }
        let items = self.graph.walk_varying(&self.roots.iter().copied().map(Item::Node).collect::<Vec<_>>());
        let mapping = self.graph.with_replaced(&items, &replacements);
        self.roots =
            self.roots.iter().map(|&root| mapping.node(root)).chain(equations.iter().map(|part| part.value)).collect();
        self.pressures.resize(self.roots.len(), Pressure::Unknown);
        self.parts.extend(equations);
        Ok(self)
    }

    /// Puts a variable and some constraints in place of each convex kink.
    pub fn with_epigraphs(mut self) -> Result<Formulation> {
        let kinks = self.convex_parts().kinks;
        let (roots, epigraphs) = self.graph.with_epigraphs(&self.roots, &kinks, self.inputs.point);
        self.roots = roots;
        let values = self.values_at_start(epigraphs.iter().map(|Epigraph { loops, kink, .. }| (&loops[..], *kink)))?;
        self.add_variables(values.into_iter().flatten(), f64::NEG_INFINITY);
        let margins =
            || epigraphs.iter().flat_map(|epigraph| &epigraph.margins).map(|(loops, margin)| (&loops[..], *margin));
        // A piece that is undefined at a start where the model is not lies in a branch that is never taken.
        for ((loops, mut margin), values) in margins().zip(self.values_at_start(margins())?) {
            let (graph, offset) = (&mut self.graph, self.limits.lower.len());
            let within = graph.position(loops);
            if values.contains(&None) {
                let mask = graph.add_data(Arc::new(values.iter().map(|value| f64::from(value.is_some())).collect()));
                let counts = graph.load(mask, within);
                margin = graph.select_or(counts, margin, 0.0);
            }
            let (domain, position) = (graph.domain_of_loops(loops), graph.shift(offset as f64, within));
            self.parts.push(Part { domain, position, value: margin });
            self.roots.push(margin);
            self.pressures.push(Pressure::Up);
            self.limits.lower.extend(values.iter().map(|value| value.map_or(f64::NEG_INFINITY, |_| 0.0)));
            self.limits.upper.resize(self.limits.lower.len(), f64::INFINITY);
        }
        self.start.iter_mut().filter(|start| start.is_nan()).for_each(|start| *start = UNUSED);
        Ok(self)
    }

    /// Replaces each convex norm by what `stand_in` makes of it and of some new variables, one for each of its entries.
    fn replace_norms(&mut self, mut stand_in: impl FnMut(&mut Graph, NodeId, NodeId) -> NodeId) {
        let (norms, point): (rustc_hash::FxHashSet<_>, _) =
            (self.convex_parts().norms.into_iter().collect(), self.inputs.point);
        self.roots = self.graph.replace_nodes(&self.roots, |graph, node, _| {
            let loops = norms.contains(&node).then(|| graph.loops(graph.domain(node)).clone())?;
            let variables = graph.new_variables(point, &loops);
            Some(stand_in(graph, node, variables))
        });
    }

    /// Gives each convex norm a variable, which a barrier keeps above zero, and makes it a smooth function of that.
    pub fn with_smooth_norms(mut self) -> Result<Formulation> {
        let norms = self.convex_parts().norms;
        let loops: Vec<_> = norms.iter().map(|&norm| self.graph.loops(self.graph.domain(norm)).clone()).collect();
        let values: Vec<_> = self.values_at_start(loops.iter().map(|loops| &loops[..]).zip(norms))?.concat();
        let mean = values.iter().flatten().sum::<f64>() / values.len() as f64;
        let least = LEAST_SMOOTHING * if mean.is_normal() { mean } else { 1.0 };
        self.add_variables(values.iter().map(|value| value.map(|value| value.max(least))), 0.0);
        self.replace_norms(Graph::smoothed_norm);
        Ok(self)
    }

    /// Puts pieces in place of the norms that vanish at `minimum`, which is that of the model with smooth norms.
    pub fn with_supported_norms(mut self, minimum: &[f64]) -> Result<Formulation> {
        let (point, table) = (self.inputs.point, self.graph.add_data(Arc::new(minimum.to_vec())));
        self.replace_norms(|graph, norm, smoothing| graph.supported_norm(norm, smoothing, point, table));
        self.graph.resize_input(point, self.own_variables);
        self.start = minimum[..self.own_variables].to_vec();
        freeze_constants(
            &mut self.graph,
            &self.roots.iter().copied().map(Item::Node).collect::<Vec<_>>(),
            &Limits::LIFTED,
        )?;
        Ok(self)
    }

    pub fn evaluator(&self, differentiation: Differentiation) -> Result<LagrangianEvaluator> {
        let (mut graph, inputs, objective) = (self.graph.clone(), self.inputs, self.roots[0]);
        inputs.resize(&mut graph, self.start.len());
        let parts = self.parts.iter().zip(&self.roots[1..]).map(|(&part, &value)| Part { value, ..part }).collect();
        let function = Function::new(graph.clone(), inputs, objective, None, &Limits::LIFTED)?;
        let lagrangian = Lagrangian::new(graph, inputs, objective, parts, self.limits.clone(), &Limits::LIFTED)?;
        LagrangianEvaluator::new(
            Arc::new(function),
            Arc::new(lagrangian),
            Some(Arc::new(self.bounds.clone())),
            differentiation,
        )
    }
}

fn convex_parts(graph: &Graph, roots: &[NodeId], pressures: &[Pressure], inputs: Inputs, bounds: &Bounds) -> Convex {
    graph.convex_parts(&roots.iter().copied().zip(pressures.iter().copied()).collect::<Vec<_>>(), inputs.point, bounds)
}
