//! What is worked out from a result: errors, the quality of a fit, reported values and profile intervals.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Duration;

use nalgebra::DMatrix;

use super::minimizer::Minimizer;
use super::request::Request;
use super::solving::Solved;
use crate::compile::{CompiledModel, Fit, Quantity};
use crate::error::{Error, Result};
use crate::eval::{Differentiation, Evaluator};
use crate::linalg::vector;
use crate::objective::{Bounds, Constrained, Objective, Regression};
use crate::solve::{
    self, Active, ConstraintState, Controls, Outcome, Profile, Refusal, Significance, Status, Task, Uncertainty,
};
use crate::text::numbers::rounded;

/// Standard errors for more parameters than this would take longer than any fit.
const WIDEST_COVARIANCE: usize = 1000;
/// A fit explains nothing if it leaves more than the first part of the variation, and noise would do as well with a
/// chance above the second.
const MOSTLY_UNEXPLAINED: f64 = 0.5;
const BY_CHANCE: f64 = 0.05;
/// A parameter with no standard error is profiled from a step of this part of its size.
const BLIND_STEP: f64 = 1e-2;
/// A refit that is lower by this part of a profile's rise has found another minimum, and not only rounding.
const LOWER_MINIMUM: f64 = 1e-3;

/// What is asked for beyond what every result has.
#[derive(Clone, Default)]
pub(crate) struct Extras {
    /// Errors for a model that is no fit, whose objective is then taken for a likelihood.
    pub covariance: bool,
    pub absolute_sigma: bool,
    /// Profile intervals, within the time limit of these controls and until their interruption.
    pub profile: Option<Controls>,
}

#[derive(Default)]
pub(crate) struct Analysis {
    pub uncertainty: Option<Uncertainty>,
    pub goodness: Option<Goodness>,
    pub reported: Option<Estimates>,
    /// For each entry of the point that has one, with `None` for an open end.
    pub profile_intervals: Option<Vec<Option<[Option<f64>; 2]>>>,
    pub notes: Vec<String>,
}

pub(crate) struct Goodness {
    /// In units of sigma, and whatever the loss.
    pub residual_sum: f64,
    pub r_squared: Option<f64>,
    pub aic: Option<f64>,
}

/// Values that follow from the variables.
pub(crate) struct Estimates {
    pub values: Arc<Vec<f64>>,
    /// By the delta method, if the variables have errors.
    pub errors: Option<Vec<Option<f64>>>,
}

impl Estimates {
    pub fn error(&self, at: usize) -> Option<f64> {
        self.errors.as_ref()?[at]
    }

    pub fn of(quantity: &Quantity, x: &[f64], uncertainty: Option<&Uncertainty>) -> Result<Estimates> {
        let values = quantity.values(x)?;
        let spread = |directions: &[Vec<f64>]| {
            let mut lengths = vec![0.0_f64; values.len()];
            quantity.slopes(x, directions, &mut |slopes| {
                lengths.iter_mut().zip(slopes).for_each(|(length, &slope)| *length = length.hypot(slope));
            })?;
            Ok(lengths)
        };
        let mut errors = uncertainty.map(|uncertainty| uncertainty.propagate(spread)).transpose()?;
        errors
            .iter_mut()
            .flatten()
            .zip(values.iter())
            .filter(|(_, value)| !value.is_finite())
            .for_each(|(error, _)| *error = None);
        Ok(Estimates { values, errors })
    }
}

impl CompiledModel {
    pub fn allow_absolute_sigma(&self) -> Result<()> {
        if !self.fit.as_ref().is_some_and(|fit| fit.parts.iter().all(|part| part.has_sigma)) {
            return Err(Error::new("--absolute-sigma needs a `fit` with `sigma`")
                .hint("write `fit observed ~ predicted sigma s`, in every fit of the model"));
        }
        if self.fit.as_ref().is_some_and(Fit::is_robust) {
            return Err(Error::new("--absolute-sigma does not apply to a fit with a `loss`")
                .hint("leave it out: the sandwich estimate takes its scale from the residuals"));
        }
        Ok(())
    }

    /// What cannot be worked out is left out, with a note.
    pub fn analyse(&self, Solved { outcome, account, .. }: &Solved, extras: &Extras) -> Analysis {
        fn noted<T>(result: Option<Result<T>>, notes: &mut Vec<String>) -> Option<T> {
            result?.map_err(|error| notes.push(error.message().into())).ok()
        }
        let (x, mut notes) = (&outcome.x[..], Vec::new());
        let wants_errors = self.fit.is_some() || extras.covariance || extras.profile.is_some();
        let uncertainty = noted(wants_errors.then(|| self.uncertainty(outcome, extras.absolute_sigma)), &mut notes);
        if wants_errors && self.is_plain_sum_of_squares {
            notes.push(
                "the objective is a sum of squares, so these errors are wrong unless it is exactly half the chi-square; \
                 write it as `fit observed ~ predicted`, whose errors allow for the size of the residuals"
                    .into(),
            );
        }
        let rank = uncertainty.as_ref().map(|known| known.rank);
        let goodness =
            noted(self.fit.as_ref().map(|fit| self.goodness(fit, outcome, rank, extras.absolute_sigma)), &mut notes);
        let warning = self
            .fit
            .as_ref()
            .map(|fit| self.explains_nothing(fit, outcome, rank.unwrap_or(x.len()), account.was_drawn()));
        let warning = noted(warning, &mut notes).flatten();
        notes.extend(warning);
        let reported =
            self.reported.as_ref().map(|reported| Estimates::of(&reported.quantity()?, x, uncertainty.as_ref()));
        let reported = noted(reported, &mut notes);
        let profile = extras.profile.as_ref().zip(uncertainty.as_ref());
        let profile = profile.map(|(controls, uncertainty)| self.profile(outcome, uncertainty, controls, &mut notes));
        Analysis { profile_intervals: noted(profile, &mut notes), uncertainty, goodness, reported, notes }
    }

    /// Standard errors: of a fit, scaled by the residuals unless `absolute_sigma`, or else of a likelihood.
    fn uncertainty(&self, outcome: &Outcome, absolute_sigma: bool) -> Result<Uncertainty> {
        let (x, ConstraintState { is_active, multipliers, .. }) = (&outcome.x[..], &outcome.constraints);
        if x.len() > WIDEST_COVARIANCE && self.settings.limits.dense_side <= 1e4 {
            return Err(Error::new(format!("standard errors are worked out for up to {WIDEST_COVARIANCE} variables"))
                .hint("lift the limit with --no-limits"));
        }
        let (mut evaluator, mut constrained) =
            (self.evaluator(Differentiation::Reverse)?, self.constrained_evaluator(Differentiation::Reverse)?);
        let rows: Vec<usize> = (0..is_active.len()).filter(|&row| is_active[row]).collect();
        let (mut normals, mut column) = (DMatrix::zeros(rows.len(), x.len()), vec![0.0; is_active.len()]);
        for at in 0..x.len() {
            let Some(functions) = constrained.as_mut().filter(|_| !rows.is_empty()) else { break };
            functions.jacobian_vector(x, &vector::from_fn(x.len(), |other| f64::from(other == at)), &mut column)?;
            rows.iter().enumerate().for_each(|(number, &row)| {
                normals[(number, at)] = if column[row].is_finite() { column[row] } else { 0.0 }
            });
        }
        let active = &Active { bounds: self.bounds.as_deref(), normals };
        // The constraints' own curvature counts wherever second derivatives do.
        let multipliers: Vec<f64> = multipliers.iter().map(|&rate| -self.signed(rate)).collect();
        let mut lagrangian = constrained.map(|mut functions| functions.with_multipliers(&multipliers)).transpose()?;
        let uncertainty = match &self.fit {
            None => solve::likelihood_uncertainty(lagrangian.as_mut().unwrap_or(&mut evaluator), x, active),
            Some(fit) => {
                solve::ensure_least_squares(&evaluator, x.len(), &self.settings.limits)?;
                if fit.is_robust() {
                    let mut scores =
                        Evaluator::new(Arc::new(fit.scores()?), self.bounds.clone(), Differentiation::Reverse)?;
                    solve::sandwich_uncertainty(lagrangian.as_mut().unwrap_or(&mut evaluator), &mut scores, x, active)
                } else {
                    let value = Objective::value(&mut evaluator, x)?;
                    solve::fit_uncertainty(&mut evaluator, x, value, active, !absolute_sigma)
                }
            }
        };
        evaluator.finish()?;
        uncertainty.ok_or_else(|| {
            Error::new("there are no standard errors, since the derivatives are not finite at this point")
        })
    }

    fn goodness(&self, fit: &Fit, outcome: &Outcome, rank: Option<usize>, absolute_sigma: bool) -> Result<Goodness> {
        let (variation, count) = (fit.variation(&outcome.x, outcome.value)?, fit.observations() as f64);
        let deviance = if absolute_sigma { variation.residual } else { count * (variation.residual / count).ln() };
        Ok(Goodness {
            residual_sum: variation.residual,
            r_squared: (variation.total > 0.0).then(|| 1.0 - variation.residual / variation.total),
            aic: rank
                .filter(|_| !fit.is_robust())
                .map(|rank| deviance + 2.0 * rank as f64)
                .filter(|aic| aic.is_finite()),
        })
    }

    fn explains_nothing(
        &self,
        fit: &Fit,
        outcome: &Outcome,
        rank: usize,
        was_searched: bool,
    ) -> Result<Option<String>> {
        if !fit.follows_the_rows() {
            return Ok(None);
        }
        // A search has had about one try for each row at fitting the noise.
        let tries = if was_searched { fit.observations() as f64 } else { 1.0 };
        let significance = Significance::new(outcome.value, fit.baseline(&outcome.x)?, fit.observations(), rank);
        let poor = significance.filter(|known| known.left > MOSTLY_UNEXPLAINED && known.chance * tries > BY_CHANCE);
        Ok(poor.map(|Significance { left, .. }| match left {
            ..1.0 => format!(
                "the fit explains nothing: it is no better than a constant, since noise alone could account for the {}% of the variation that it removes",
                rounded(100.0 * (1.0 - left), 2)
            ),
            _ => "the fit explains nothing: it is no better than a constant".into(),
        }))
    }

    fn profile(
        &self,
        outcome: &Outcome,
        uncertainty: &Uncertainty,
        limits: &Controls,
        notes: &mut Vec<String>,
    ) -> Result<Vec<Option<[Option<f64>; 2]>>> {
        if outcome.status() != Status::Converged {
            return Err(Error::new("there are no profile intervals, since the run did not converge"));
        }
        let (started, mut evaluator) = (std::time::Instant::now(), self.evaluator(Differentiation::Reverse)?);
        let request = Request::default();
        let mut minimizer = Minimizer::new(self, &request)?;
        let mut refit = |start: &[f64], bounds: &Bounds| {
            let max_time = limits
                .max_time
                .map(|limit| limit.saturating_sub(started.elapsed() + Duration::from_secs_f64(outcome.seconds)));
            let controls = Controls {
                max_time,
                interrupt: limits.interrupt.clone(),
                limits: limits.limits,
                ..Controls::default()
            };
            let task = Task { objective: &mut evaluator, start, bounds: Some(bounds) };
            match minimizer.minimize(task, &controls, &mut |_| ControlFlow::Continue(())) {
                Ok(refit) if refit.status() == Status::Interrupted || max_time == Some(Duration::ZERO) => {
                    Err(Error::new("there are no profile intervals, since the run was stopped"))
                }
                Ok(refit) => Ok((refit.clear_violation() == 0.0).then_some((refit.x, refit.value))),
                Err(Refusal::UndefinedStart) => Ok(None),
                Err(Refusal::Other(error)) => Err(error),
            }
        };
        let (x, value) = (&outcome.x[..], self.signed(outcome.value));
        let bounds = self.bounds.as_deref().cloned().unwrap_or_else(|| Bounds::none(x.len()));
        let mut profile = Profile { x, value, bounds: bounds.clone(), refit: &mut refit, lowest: value };
        let (mut intervals, mut least_rise) = (Vec::new(), f64::INFINITY);
        for (at, &estimate) in x.iter().enumerate() {
            let rise = uncertainty.profile_rise(at).filter(|_| bounds.lower[at] < bounds.upper[at]);
            let blind = BLIND_STEP * if estimate == 0.0 { BLIND_STEP } else { estimate.abs() };
            let half_width = uncertainty.standard_errors[at].map_or(blind, |error| error * uncertainty.interval_factor);
            // The data are met to rounding, so there is no room to move.
            let is_exact = estimate + half_width * 1e-3 == estimate || rise == Some(0.0);
            intervals.push(match rise {
                Some(_) if is_exact => {
                    uncertainty.standard_errors[at].map(|_| [Some(estimate - half_width), Some(estimate + half_width)])
                }
                rise => rise.map(|rise| profile.interval(at, half_width, rise)).transpose()?,
            });
            least_rise = least_rise.min(rise.unwrap_or(f64::INFINITY));
        }
        if profile.lowest < value - LOWER_MINIMUM * least_rise - outcome.uncertainty {
            let better = rounded(self.signed(profile.lowest), 12);
            notes.push(format!("profiling reached a better objective, {better}, so this optimum is only a local one"));
        }
        Ok(intervals)
    }
}
