//! What a solve or an evaluation has to report, in any form.

use super::ending::{self, OptionNames, Subject};
use super::search;
use crate::compile::CompiledModel;
use crate::method::Kind;
use crate::run::{Analysis, Extras, Request, Solved};

/// Correlations of at least this size are reported.
const STRONG_CORRELATION: f64 = 0.9;

/// A finished solve, with what was worked out from it.
pub(crate) struct Findings {
    pub solved: Solved,
    pub message: String,
    pub analysis: Analysis,
    absolute_sigma: bool,
}

impl Findings {
    pub fn new(
        model: &CompiledModel,
        request: &Request,
        mut solved: Solved,
        extras: &Extras,
        options: &OptionNames,
    ) -> Findings {
        let mut analysis = model.analyse(&solved, extras);
        solved.outcome.notes.splice(..0, search::notes(model, &solved.account));
        solved.outcome.notes.append(&mut analysis.notes);
        let message = ending::message(&solved.outcome, Subject::Model(model), &request.controls, options);
        Findings { solved, message, analysis, absolute_sigma: extras.absolute_sigma }
    }

    pub fn summary<'a>(&'a self, model: &'a CompiledModel, request: &'a Request, compile_seconds: f64) -> Summary<'a> {
        let Findings { solved, message, analysis, absolute_sigma } = self;
        Summary { model, request, solved, message, analysis, absolute_sigma: *absolute_sigma, compile_seconds }
    }
}

/// All that is known of a finished solve.
pub(crate) struct Summary<'a> {
    pub model: &'a CompiledModel,
    pub request: &'a Request,
    pub solved: &'a Solved,
    /// The ending in words.
    pub message: &'a str,
    pub analysis: &'a Analysis,
    pub absolute_sigma: bool,
    pub compile_seconds: f64,
}

impl Summary<'_> {
    /// The algorithms that ran, in order, if the method chose them or there are constraints.
    pub fn stages(&self) -> &[&'static str] {
        let is_staged = matches!(self.request.method.kind, Kind::Auto) || self.model.constraints.is_some();
        if is_staged { &self.solved.outcome.stages } else { &[] }
    }

    /// The 95% interval of an entry of the point.
    pub fn interval(&self, place: usize) -> Option<[f64; 2]> {
        let uncertainty = self.analysis.uncertainty.as_ref()?;
        let half_width = uncertainty.standard_errors[place]? * uncertainty.interval_factor;
        Some([-half_width, half_width].map(|offset| self.solved.outcome.x[place] + offset))
    }

    /// The residual sum for each degree of freedom, which is the reduced χ² if the fit has a `sigma`.
    pub fn mean_square(&self) -> Option<f64> {
        let freedom = self.analysis.uncertainty.as_ref()?.degrees_of_freedom.filter(|&freedom| freedom > 0)?;
        Some(self.analysis.goodness.as_ref()?.residual_sum / freedom as f64)
    }

    /// Pairs of names with their correlation, strongest first.
    pub fn strong_correlations(&self) -> Vec<(String, String, f64)> {
        let pairs =
            self.analysis.uncertainty.iter().flat_map(|uncertainty| uncertainty.correlations(STRONG_CORRELATION));
        pairs.map(|(a, b, correlation)| (self.model.entry_name(a), self.model.entry_name(b), correlation)).collect()
    }

    /// "fixed", "lower" or "upper" for an entry that is on a bound.
    pub fn bound(&self, place: usize) -> Option<&'static str> {
        let (bounds, value) = (self.model.bounds.as_ref()?, self.solved.outcome.x[place]);
        match (value <= bounds.lower[place], value >= bounds.upper[place]) {
            (true, true) => Some("fixed"),
            (true, _) => Some("lower"),
            (_, true) => Some("upper"),
            _ => None,
        }
    }
}

/// The value and derivatives at the start, in the user's sign.
pub(crate) struct Evaluation<'a> {
    pub model: &'a CompiledModel,
    pub value: f64,
    pub gradient: Vec<f64>,
    pub hessian: Option<Vec<f64>>,
    /// Of the constraints' rows.
    pub slacks: Vec<f64>,
    pub compile_seconds: f64,
    pub gradient_seconds: f64,
    /// For a value alone and for a product with the Hessian, if they were timed.
    pub other_seconds: Option<(f64, f64)>,
}
