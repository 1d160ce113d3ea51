//! Results as JSON. Numbers round-trip exactly, and one that is not finite is `null`.

use std::io::{self, Write};

use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};

use super::summary::{Evaluation, Summary};
use crate::compile::{CompiledModel, Constraints, Origin, Variable};
use crate::run::Estimates;
use crate::saved::Evaluations;
use crate::solve::largest_violation;

/// The version of a saved result. Fields are only ever added within one.
pub(crate) const FORMAT: u64 = 1;

pub(crate) fn write(out: &mut dyn Write, value: &impl Serialize) -> io::Result<()> {
    serde_json::to_writer(&mut *out, value)?;
    writeln!(out)
}

/// Entries as nested lists, with an object in place of a list along an axis that has levels.
struct Nested<'a, T> {
    shape: &'a [usize],
    /// Empty if no axis has levels.
    origins: &'a [Origin],
    entries: &'a [T],
}

impl<'a, T> Nested<'a, T> {
    /// `all` has an entry for each place of every variable.
    fn of(variable: &'a Variable, all: &'a [T]) -> Nested<'a, T> {
        Nested { shape: &variable.shape, origins: &variable.origins, entries: &all[variable.places()] }
    }
}

impl<T: Serialize> Serialize for Nested<'_, T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let [rows, ref shape @ ..] = *self.shape else { return self.entries[0].serialize(serializer) };
        let (len, origins) = (shape.iter().product::<usize>(), self.origins.get(1..).unwrap_or_default());
        let rows = (0..rows).map(|row| Nested { shape, origins, entries: &self.entries[row * len..][..len] });
        match self.origins.first().and_then(Origin::levels) {
            Some(levels) => serializer.collect_map(levels.names().zip(rows)),
            None if shape.is_empty() => self.entries.serialize(serializer),
            None => serializer.collect_seq(rows),
        }
    }
}

/// Something for each entry of the point, by variable and in the variable's shape.
pub(super) struct ByName<'a, T>(pub &'a [Variable], pub &'a [T]);

impl<T: Serialize> Serialize for ByName<'_, T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|variable| (&variable.name, Nested::of(variable, self.1))))
    }
}

#[derive(Serialize)]
struct Estimate<'a> {
    value: Nested<'a, f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    standard_error: Option<Nested<'a, Option<f64>>>,
}

struct Reported<'a>(&'a [Variable], &'a Estimates);

impl Serialize for Reported<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Reported(names, Estimates { values, errors }) = self;
        let estimate = |name| Estimate {
            value: Nested::of(name, values),
            standard_error: errors.as_ref().map(|errors| Nested::of(name, errors)),
        };
        serializer.collect_map(names.iter().map(|name| (&name.name, estimate(name))))
    }
}

#[derive(Serialize)]
struct Constraint<'a> {
    slack: Nested<'a, f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    multiplier: Option<Nested<'a, f64>>,
}

/// The slacks of the rows by statement, and their multipliers if there are any.
struct ByConstraint<'a>(&'a Constraints, &'a [f64], Option<&'a [f64]>);

impl Serialize for ByConstraint<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        for group in &self.0.groups {
            let (layout, slacks, multipliers) =
                (group.layout(), group.slacks(self.1), self.2.map(|all| group.multipliers(all)));
            let multiplier = multipliers.as_ref().map(|multipliers| Nested::of(&layout, multipliers));
            map.serialize_entry(group.name(), &Constraint { slack: Nested::of(&layout, &slacks), multiplier })?;
        }
        map.end()
    }
}

#[derive(Serialize)]
struct Feasibility<'a> {
    violation: f64,
    constraints: ByConstraint<'a>,
}

impl<'a> Feasibility<'a> {
    fn of(model: &'a CompiledModel, slacks: &'a [f64], multipliers: Option<&'a [f64]>) -> Option<Feasibility<'a>> {
        let constraints = ByConstraint(model.constraints.as_ref()?, slacks, multipliers);
        Some(Feasibility { violation: largest_violation(slacks), constraints })
    }
}

#[derive(Serialize)]
struct Solution<'a> {
    format: u64,
    status: String,
    message: &'a str,
    method: &'a str,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    stages: &'a [&'a str],
    objective: f64,
    gradient_norm: f64,
    iterations: usize,
    evaluations: Evaluations,
    skipped_updates: usize,
    restarts: usize,
    seconds: SolveSeconds,
    variables: ByName<'a, f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    active_bounds: Option<ByName<'a, Option<&'a str>>>,
    #[serde(flatten)]
    feasibility: Option<Feasibility<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    reported: Option<Reported<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    fit: Option<Fit<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    covariance: Option<Errors<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    minima: Option<Vec<Minimum<'a>>>,
    notes: Vec<&'a String>,
}

#[derive(Serialize)]
struct SolveSeconds {
    compile: f64,
    solve: f64,
    verdict: f64,
}

#[derive(Serialize)]
struct Errors<'a> {
    standard_errors: ByName<'a, Option<f64>>,
    intervals: ByName<'a, Option<[f64; 2]>>,
    correlations: Vec<(String, String, f64)>,
    undetermined: Vec<String>,
    rank: Option<usize>,
    covariance_matrix: Option<Vec<Vec<Option<f64>>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    profile_intervals: Option<ByName<'a, Option<[Option<f64>; 2]>>>,
}

#[derive(Serialize)]
struct Fit<'a> {
    #[serde(flatten)]
    errors: Errors<'a>,
    observations: Option<usize>,
    dropped_rows: usize,
    degrees_of_freedom: Option<usize>,
    residual_sum_of_squares: f64,
    reduced_chi_square: Option<f64>,
    errors_scaled: bool,
    r_squared: Option<f64>,
    aic: Option<f64>,
}

#[derive(Serialize)]
struct Minimum<'a> {
    objective: f64,
    count: usize,
    variables: ByName<'a, f64>,
}

pub(crate) fn solution(out: &mut dyn Write, summary: &Summary) -> io::Result<()> {
    let (model, outcome, uncertainty) = (summary.model, &summary.solved.outcome, summary.analysis.uncertainty.as_ref());
    let (analysis, places) = (&summary.analysis, || 0..outcome.x.len());
    let (variables, counts) = (&model.variables[..], outcome.counts);
    let places_if = |wanted: bool| 0..if wanted { outcome.x.len() } else { 0 };
    let standard_errors = standard_errors(summary);
    let (has_errors, standard_errors) = (standard_errors.is_some(), standard_errors.unwrap_or_default());
    let bounds: Vec<_> = places_if(model.bounds.is_some()).map(|place| summary.bound(place)).collect();
    let intervals: Vec<_> = places_if(has_errors).map(|place| summary.interval(place)).collect();
    let errors = || Errors {
        standard_errors: ByName(variables, &standard_errors),
        intervals: ByName(variables, &intervals),
        correlations: summary.strong_correlations(),
        undetermined: uncertainty
            .iter()
            .flat_map(|known| &known.undetermined)
            .map(|&place| model.entry_name(place))
            .collect(),
        rank: uncertainty.map(|known| known.rank),
        covariance_matrix: uncertainty
            .map(|known| places().map(|a| places().map(|b| known.covariance(a, b)).collect()).collect()),
        profile_intervals: analysis.profile_intervals.as_ref().map(|intervals| ByName(variables, intervals)),
    };
    let fit = model.fit.as_ref().map(|fit| Fit {
        errors: errors(),
        observations: model.function.residual_count,
        dropped_rows: model.dropped_rows,
        degrees_of_freedom: uncertainty.and_then(|known| known.degrees_of_freedom),
        residual_sum_of_squares: analysis.goodness.as_ref().map_or(f64::NAN, |goodness| goodness.residual_sum),
        reduced_chi_square: summary.mean_square().filter(|_| fit.has_sigma()),
        errors_scaled: !summary.absolute_sigma,
        r_squared: analysis.goodness.as_ref().and_then(|goodness| goodness.r_squared),
        aic: analysis.goodness.as_ref().and_then(|goodness| goodness.aic),
    });
    let minima = summary.solved.minima.as_ref().map(|minima| {
        minima
            .iter()
            .map(|found| Minimum { objective: found.value, count: found.count, variables: ByName(variables, &found.x) })
            .collect()
    });
    let solution = Solution {
        format: FORMAT,
        status: outcome.status().to_string(),
        message: summary.message,
        method: &summary.request.method.name,
        stages: summary.stages(),
        objective: outcome.value,
        gradient_norm: outcome.gradient_norm,
        iterations: counts.iterations,
        evaluations: counts.into(),
        skipped_updates: counts.skipped_updates,
        restarts: counts.restarts,
        seconds: SolveSeconds {
            compile: summary.compile_seconds,
            solve: outcome.seconds,
            verdict: outcome.verdict_seconds,
        },
        variables: ByName(variables, &outcome.x),
        active_bounds: model.bounds.as_ref().map(|_| ByName(variables, &bounds)),
        feasibility: Feasibility::of(model, &outcome.constraints.slacks, Some(&outcome.constraints.multipliers)),
        reported: model
            .reported
            .as_ref()
            .zip(analysis.reported.as_ref())
            .map(|(reported, values)| Reported(&reported.names, values)),
        covariance: (has_errors && fit.is_none()).then(errors),
        fit,
        minima,
        notes: model.notes.iter().chain(&outcome.notes).collect(),
    };
    write(out, &solution)
}

#[derive(Serialize)]
struct Parameters<'a> {
    variables: ByName<'a, f64>,
    standard_errors: ByName<'a, Option<f64>>,
}

/// Those two fields of the [`solution`], with no variables in the second if it has no errors.
pub(crate) fn parameters(out: &mut dyn Write, summary: &Summary) -> io::Result<()> {
    let (variables, errors) = (&summary.model.variables[..], standard_errors(summary));
    let standard_errors = errors.as_ref().map_or(ByName(&[], &[]), |errors| ByName(variables, errors));
    write(out, &Parameters { variables: ByName(variables, &summary.solved.outcome.x), standard_errors })
}

/// A fit has the field even if they could not be worked out.
fn standard_errors(summary: &Summary) -> Option<Vec<Option<f64>>> {
    let known = summary.analysis.uncertainty.as_ref().map(|known| known.standard_errors.clone());
    known.or_else(|| summary.model.fit.as_ref().map(|_| vec![None; summary.solved.outcome.x.len()]))
}

#[derive(Serialize)]
struct Derivatives<'a> {
    objective: f64,
    gradient: &'a [f64],
    #[serde(skip_serializing_if = "Option::is_none")]
    hessian: Option<Nested<'a, f64>>,
    #[serde(flatten)]
    feasibility: Option<Feasibility<'a>>,
    seconds: EvaluationSeconds,
}

#[derive(Serialize)]
struct EvaluationSeconds {
    compile: f64,
    gradient: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    value: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    hessian_vector: Option<f64>,
}

pub(crate) fn evaluation(out: &mut dyn Write, evaluation: &Evaluation) -> io::Result<()> {
    let (shape, (value, hessian_vector)) = ([evaluation.gradient.len(); 2], evaluation.other_seconds.unzip());
    let derivatives = Derivatives {
        objective: evaluation.value,
        gradient: &evaluation.gradient,
        hessian: evaluation.hessian.as_ref().map(|entries| Nested { shape: &shape, origins: &[], entries }),
        feasibility: Feasibility::of(evaluation.model, &evaluation.slacks, None),
        seconds: EvaluationSeconds {
            compile: evaluation.compile_seconds,
            gradient: evaluation.gradient_seconds,
            value,
            hessian_vector,
        },
    };
    write(out, &derivatives)
}
