//! The `fit` statement: its residuals, and what a picture of it needs.

use std::sync::{Arc, Mutex};

use rustc_hash::FxHashSet;

use super::compiler::Compiler;
use super::expression::is_finite;
use super::names::Meaning;
use super::value::Value;
use crate::error::{Error, Result};
use crate::eval::{Machine, Plan, freeze_constants};
use crate::graph::{ArrayId, Binary, Domain, Graph, Item, LoopId, Node, NodeId};
use crate::syntax::ast::{Expr, ExprKind};
use crate::system::limits::Limits;
use crate::text::numbers::exact;

pub struct Fit {
    pub has_sigma: bool,
    observed_label: String,
    /// A copy of the graph, so that nothing is planned unless a picture is asked for.
    graph: Mutex<Graph>,
    axes: Vec<LoopId>,
    /// Observed, predicted and sigma along `axes`.
    entries: [NodeId; 3],
    /// The named constant vectors, by their arrays.
    vectors: Vec<(ArrayId, String)>,
}

/// A fit at one point, for plotting.
pub struct FitCurve {
    pub observed_label: String,
    pub observed: Vec<f64>,
    pub predicted: Vec<f64>,
    pub sigma: Option<Vec<f64>>,
    /// The name and values of the one data vector that the prediction depends on, if there is just one.
    pub abscissa: Option<(String, Vec<f64>)>,
    /// The prediction between the data, if it is a function of the abscissa alone.
    pub curve: Vec<(f64, f64)>,
}

impl Compiler<'_> {
    /// The residuals, and the rest of what is known of the fit.
    pub fn fit(&mut self, observed: &Expr, predicted: &Expr, sigma: Option<&Expr>) -> Result<(Value, Fit)> {
        let (data, model) = (self.expression(observed)?, self.expression(predicted)?);
        let weights = match sigma {
            Some(sigma) => self.standard_deviations(sigma)?,
            None => Value::scalar(self.graph.constant(1.0)),
        };
        let mut entries = [data.body; 3];
        let residuals = self.entry_by_entry([&data, &model, &weights], |graph, [data, model, sigma]| {
            entries = [data, model, sigma];
            let difference = graph.subtract(data, model);
            graph.binary(Binary::Divide, difference, sigma)
        })?;
        if self.graph.volume(&residuals.axes) == 0.0 {
            return Err(Error::new("there are no observations to fit").at(observed.span).hint("give at least one"));
        }
        let observed_label = match &observed.kind {
            ExprKind::Column { column, .. } => column.text.clone(),
            _ => self.quote(observed.span).trim_matches('`').into(),
        };
        let (graph, axes, vectors) = (Mutex::new(self.graph.clone()), residuals.axes.to_vec(), self.named_vectors());
        Ok((residuals, Fit { has_sigma: sigma.is_some(), observed_label, graph, axes, entries, vectors }))
    }

    fn standard_deviations(&mut self, expression: &Expr) -> Result<Value> {
        let sigma = self.expression(expression)?;
        if self.graph.is_varying(sigma.body) {
            return Ok(sigma);
        }
        let (zero, finite) = (self.graph.constant(0.0), is_finite(&mut self.graph, sigma.body));
        let positive = self.graph.binary(Binary::Less, zero, sigma.body);
        let valid = self.graph.and(finite, positive);
        let Some(pass) = self.first_violation(valid)? else { return Ok(sigma) };
        let position = self.graph.position(&sigma.axes);
        let (value, place) = (self.value_at(sigma.body, &pass)?, self.value_at(position, &pass)? + 1.0);
        let which = if sigma.is_scalar() { String::new() } else { format!(" for observation {place}") };
        Err(Error::new(format!("sigma must be positive and finite, but it is {}{which}", exact(value)))
            .at(expression.span)
            .hint("give each observation's standard deviation; `max(s, floor)` puts a floor under them"))
    }

    fn named_vectors(&self) -> Vec<(ArrayId, String)> {
        let named = self.globals.iter().flat_map(|global| match &global.meaning {
            Meaning::Value(value) => vec![(&global.name, value)],
            Meaning::Table(columns) => columns.iter().collect(),
            _ => Vec::new(),
        });
        let table = |(name, value): (&String, &Value)| match self.graph.node(value.body) {
            Node::Load(array, _) if self.graph.table(array).is_some() => Some((array, name.clone())),
            _ => None,
        };
        // An array with several names goes by the first.
        let mut seen = FxHashSet::default();
        named.filter_map(table).filter(|&(array, _)| seen.insert(array)).collect()
    }
}

fn evaluate(graph: &mut Graph, axes: &[LoopId], entry: NodeId, x: &[f64]) -> Result<Vec<f64>> {
    let stored = graph.store(axes, entry);
    let roots = graph.optimise(&[Item::Array(stored)]);
    freeze_constants(graph, &roots, &Limits::LIFTED)?;
    let array = roots[0].array();
    if let Some(constant) = graph.table(array) {
        return Ok(constant.to_vec());
    }
    let mut values = vec![0.0; graph.len(array)];
    Machine::new(Arc::new(Plan::new(graph, &[], &[array], &Limits::LIFTED)?))?.run(&[x], &mut [&mut values]);
    Ok(values)
}

impl Fit {
    pub fn curve(&self, x: &[f64]) -> Result<FitCurve> {
        let graph = &mut *self.graph.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
        let [observed, predicted, sigma] = self.entries;
        let (observed, predicted) =
            (evaluate(graph, &self.axes, observed, x)?, evaluate(graph, &self.axes, predicted, x)?);
        let sigma = self.has_sigma.then(|| evaluate(graph, &self.axes, sigma, x)).transpose()?;
        let prediction = graph.resolve_formulas(&[Item::Node(self.entries[1])])[0];
        let reached = graph.walk([prediction], |_| true);
        let mut used = self
            .vectors
            .iter()
            .filter(|(array, _)| graph.len(*array) == observed.len() && reached.contains(&Item::Array(*array)));
        let (abscissa, curve) = match (used.next(), used.next(), &self.axes[..]) {
            (Some((array, name)), None, &[axis]) => {
                let values = graph.table(*array).map(|values| values.to_vec()).unwrap_or_default();
                let curve = between_the_data(graph, prediction.node(), *array, axis, &values, x)?;
                (Some((name.clone(), values)), curve)
            }
            _ => (None, Vec::new()),
        };
        Ok(FitCurve { observed_label: self.observed_label.clone(), observed, predicted, sigma, abscissa, curve })
    }
}

fn between_the_data(
    graph: &mut Graph,
    prediction: NodeId,
    table: ArrayId,
    axis: LoopId,
    data: &[f64],
    x: &[f64],
) -> Result<Vec<(f64, f64)>> {
    const POINTS: usize = 400;
    let (low, high) = data.iter().fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), &t| (low.min(t), high.max(t)));
    // Evenly spaced points, and for positive data evenly spaced logarithms too, so that either axis looks smooth.
    let fractions = (0..=POINTS).map(|at| at as f64 / POINTS as f64);
    let mut grid: Vec<f64> = fractions.clone().map(|part| low * (1.0 - part) + high * part).collect();
    grid.extend(fractions.filter(|_| low > 0.0).map(|part| low.powf(1.0 - part) * high.powf(part)));
    grid.sort_by(f64::total_cmp);

    let (fine, index) = (graph.fixed_loop(grid.len(), &[axis]), graph.index(axis));
    let (fine_table, fine_index) = (graph.add_data(Arc::new(grid.clone())), graph.index(fine));
    let (old, new) = (graph.load(table, index), graph.load(fine_table, fine_index));
    let moved = graph.replace(prediction, old, new);
    if graph.depends_on(moved, axis) || graph.domain(moved) == Domain::SCALAR {
        return Ok(Vec::new());
    }
    Ok(grid.into_iter().zip(evaluate(graph, &[fine], moved, x)?).collect())
}
