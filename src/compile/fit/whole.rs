//! The `fit` statements of a model, which together make one objective.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::part::{self, FitPart, Observations};
use super::sample;
use crate::compile::formulas::{Formulas, Quantity};
use crate::error::Result;
use crate::eval::Function;
use crate::graph::{ArrayId, Domain, Graph, NodeId};
use crate::linalg::vector;
use crate::objective::{Baseline, Loss, Regression, Sample};
use crate::system::limits::Limits;
use crate::system::random::Random;

pub struct Fit {
    pub parts: Vec<FitPart>,
    pub(super) formulas: Arc<Formulas>,
    /// What a plot calls each constant vector.
    pub(super) vector_names: FxHashMap<ArrayId, String>,
}

/// The objective, and residuals whose sum of squares it is.
pub fn objective(graph: &mut Graph, parts: &[FitPart]) -> (NodeId, ArrayId) {
    let parts: Vec<Observations> = parts.iter().map(|part| part.observations(graph)).collect();
    (part::objective(graph, &parts), part::joined(graph, &parts, Observations::root))
}

impl Fit {
    pub fn new(parts: Vec<FitPart>, formulas: Arc<Formulas>, vector_names: FxHashMap<ArrayId, String>) -> Fit {
        Fit { parts, formulas, vector_names }
    }

    pub fn has_sigma(&self) -> bool {
        self.parts.iter().any(|part| part.has_sigma)
    }

    pub fn observations(&self) -> usize {
        self.parts.iter().map(FitPart::len).sum()
    }

    /// Whether any prediction is more than a constant.
    pub fn follows_the_rows(&self) -> bool {
        let graph = self.formulas.graph();
        self.parts.iter().any(|part| graph.domain(part.entries[1]) != Domain::SCALAR)
    }

    pub fn is_robust(&self) -> bool {
        self.parts.iter().any(|part| part.loss.is_some())
    }

    /// Something for each observation of a part.
    fn quantity(&self, part: &FitPart, entry: impl Fn(&Observations, &mut Graph) -> NodeId) -> Result<Quantity<'_>> {
        self.formulas.quantity(|graph| {
            let observations = part.observations(graph);
            part::joined(graph, &[observations], entry)
        })
    }

    pub fn observed(&self, part: &FitPart) -> Result<Quantity<'_>> {
        self.quantity(part, |observations, _| observations.observed)
    }

    pub fn predicted(&self, part: &FitPart) -> Result<Quantity<'_>> {
        self.quantity(part, |observations, _| observations.predicted)
    }

    pub fn sigma(&self, part: &FitPart) -> Result<Quantity<'_>> {
        self.quantity(part, |observations, _| observations.sigma)
    }
}

/// Sums of squares in units of sigma, whatever the loss.
pub struct Variation {
    pub residual: f64,
    /// About the weighted mean of each statement.
    pub total: f64,
}

impl Fit {
    /// Whether the objective is a quadratic.
    pub fn is_linear(&self) -> bool {
        let graph = &mut *self.formulas.graph();
        let parts: Vec<Observations> = self.parts.iter().map(FitPart::every_row).collect();
        let residuals = part::joined(graph, &parts, Observations::root);
        graph.is_affine(residuals, self.formulas.inputs.point, |_| true)
    }

    /// The objective with each observation's term as a residual, so that its Jacobian has their gradients as rows.
    pub fn scores(&self) -> Result<Function> {
        let mut graph = self.formulas.graph().clone();
        let parts: Vec<Observations> = self.parts.iter().map(|part| part.observations(&mut graph)).collect();
        let (objective, terms) =
            (part::objective(&mut graph, &parts), part::joined(&mut graph, &parts, Observations::term));
        Function::new(graph, self.formulas.inputs, objective, Some(terms), &Limits::LIFTED)
    }

    /// `objective` is the value at `x`.
    pub fn variation(&self, x: &[f64], objective: f64) -> Result<Variation> {
        let mut variation = Variation { residual: if self.is_robust() { 0.0 } else { objective }, total: 0.0 };
        for part in &self.parts {
            if self.is_robust() {
                variation.residual += vector::norm(&self.quantity(part, Observations::residual)?.values(x)?).powi(2);
            }
            variation.total += self.about_a_constant(part, x, None)?;
        }
        Ok(variation)
    }

    /// A part's objective if the prediction were the weighted mean, or with a robust loss the median.
    fn about_a_constant(&self, part: &FitPart, x: &[f64], loss: Option<Loss>) -> Result<f64> {
        let observed = self.observed(part)?.values(x)?;
        let sigma = part.has_sigma.then(|| self.sigma(part)?.values(x)).transpose()?;
        let (count, inverse) = (observed.len(), |at: usize| sigma.as_ref().map_or(1.0, |sigma| 1.0 / sigma[at]));
        let Some(loss) = loss else {
            // From the first value, so that constant data give exactly 0.
            let shift = vector::sum(count, |at| (observed[at] - observed[0]) * inverse(at).powi(2));
            let mean = observed[0] + shift / vector::sum(count, |at| inverse(at).powi(2));
            return Ok(vector::sum(count, |at| ((observed[at] - mean) * inverse(at)).powi(2)));
        };
        let median = *observed.to_vec().select_nth_unstable_by(count / 2, f64::total_cmp).1;
        Ok(vector::sum(count, |at| loss.term((observed[at] - median) * inverse(at))))
    }
}

impl Regression for Fit {
    fn sample(&self, rows: usize, leaders: &[Option<usize>], random: &mut Random) -> Result<Sample> {
        sample::take(&self.formulas, &self.parts, rows, leaders, random)
    }

    fn baseline(&self, x: &[f64]) -> Result<Baseline> {
        let value = self.parts.iter().map(|part| self.about_a_constant(part, x, part.loss)).sum::<Result<f64>>()?;
        Ok(Baseline { value, constants: self.parts.len() })
    }
}
