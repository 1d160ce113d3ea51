//! A check's error as the step from one fixed point is halved again and again.

use super::noise::Noise;
use super::points::Sample;
use super::sides::MARGIN;
use super::step::{Checker, StepInputs};
use crate::eval::Evaluator;
use crate::linalg::vector;
use crate::method::States;
use crate::solve::{Inverse, Step};

/// Steps are 2 to a power between these, times each variable's size.
const LOWEST_POWER: i32 = -46;
const HIGHEST_POWER: i32 = 24;
/// From this power up, the far end of a step has its own rounding measured.
const FAR_POWER: i32 = -3;
/// An order is a limit, so a step counts only if the Hessian gives the change in the gradient to within this part.
const MOST_NONLINEARITY: f64 = 0.25;
/// With fewer errors above rounding than this, longer steps are tried too.
const WANTED_ERRORS: usize = 6;
/// The descent ends after this many errors in a row within rounding, since one may be a change of sign.
const QUIET_ERRORS: usize = 3;

#[derive(Clone, Copy)]
pub struct StepError {
    /// ‖s‖.
    pub step: f64,
    pub error: f64,
    pub rounding: f64,
    /// Of log error against log ‖s‖ since the step before, if both errors are above rounding.
    pub slope: Option<f64>,
    /// Whether rounding is small enough here for a faulty formula to show.
    pub accurate: bool,
}

impl StepError {
    pub fn is_above_rounding(&self) -> bool {
        self.error > MARGIN * self.rounding
    }
}

/// A point and a downhill direction, with an H0 for which that is the quasi-Newton direction.
pub struct Ray {
    x: Vec<f64>,
    value: f64,
    gradient: Vec<f64>,
    noise: Noise,
    direction: Vec<f64>,
    /// Leads to the point before, for `s_prev` and `y_prev`, which shrink with the step.
    backwards: Vec<f64>,
    diagonal: Vec<f64>,
    inverse: Inverse,
}

impl Ray {
    pub fn new(checker: &Checker, objective: &mut Evaluator, centre: &[f64], number: usize) -> Option<Ray> {
        let (sampler, mut random) = (checker.sampler, checker.sampler.random(2 * number + 1));
        let Sample { x, scales } = sampler.sample_near(centre, objective, number)?;
        let mut gradient = vec![0.0; x.len()];
        let value = objective.gradient(&x, &mut gradient);
        let [direction, backwards] = [-1.0, 1.0].map(|side| {
            let entry = |at: usize| {
                let sign = side * gradient[at].signum();
                sign * (0.2 + 0.8 * random.f64()) * scales[at].min(sampler.room(at, x[at])[usize::from(sign > 0.0)])
            };
            (0..x.len()).map(entry).collect::<Vec<f64>>()
        });
        let typical = Some(vector::norm(&direction) / vector::norm(&gradient)).filter(|ratio| ratio.is_normal());
        let ratio = |at: usize| Some(-direction[at] / gradient[at]).filter(|ratio| ratio.is_normal());
        let diagonal = vector::from_fn(x.len(), |at| ratio(at).or(typical).unwrap_or(1.0));
        let (noise, inverse) = (Noise::at(sampler, objective, &x), checker.new_inverse(&diagonal));
        Some(Ray { x, value, gradient, noise, direction, backwards, diagonal, inverse })
    }

    /// From the longest step down.
    pub fn errors(&mut self, checker: &mut Checker, objective: &mut Evaluator, check: usize) -> Vec<StepError> {
        let above = |errors: &[StepError]| errors.iter().filter(|row| row.is_above_rounding()).count();
        let (mut errors, mut top, mut broken) = (Vec::new(), 0, false);
        for power in (LOWEST_POWER..=0).rev() {
            let Some(row) = self.error_at(checker, objective, check, power) else {
                broken = true;
                continue;
            };
            // Steps beyond a kink or a hole in the domain say nothing about the limit.
            if std::mem::take(&mut broken) {
                (errors, top) = (Vec::new(), power);
            }
            errors.push(row);
            if errors.len() >= WANTED_ERRORS && above(&errors[errors.len() - QUIET_ERRORS..]) == 0 {
                break;
            }
        }
        let highest = if checker.sampler.is_costly() { HIGHEST_POWER / 6 } else { HIGHEST_POWER };
        while (0..highest).contains(&top) && !errors.is_empty() && above(&errors) < WANTED_ERRORS {
            top += 1;
            let Some(row) = self.error_at(checker, objective, check, top) else { break };
            errors.insert(0, row);
        }
        for at in 1..errors.len() {
            let (longer, shorter) = (errors[at - 1], errors[at]);
            let slope = (longer.error / shorter.error).ln() / (longer.step / shorter.step).ln();
            errors[at].slope = (above(&errors[at - 1..=at]) == 2 && slope.is_finite()).then_some(slope);
        }
        errors
    }

    /// `None` if the step leaves the bounds or the domain, or is too long to tell of the limit.
    fn error_at(
        &mut self,
        checker: &mut Checker,
        objective: &mut Evaluator,
        check: usize,
        power: i32,
    ) -> Option<StepError> {
        let (sampler, alpha, x0, g0, d) = (checker.sampler, 2f64.powi(power), &self.x, &self.gradient, &self.direction);
        let dimension = x0.len();
        let difference = |a: &[f64], b: &[f64]| vector::from_fn(dimension, |at| a[at] - b[at]);
        let (x1, mut g1) = (&sampler.along(x0, alpha, d), vec![0.0; dimension]);
        if (0..dimension).any(|at| x1[at] != x0[at] + alpha * d[at]) || x1 == x0 {
            return None;
        }
        let f1 = objective.gradient(x1, &mut g1);
        let (s, y, g1) = (&difference(x1, x0), &difference(&g1, g0), &g1);
        let mut scratch = vec![0.0; dimension];
        objective.hessian_vector(x1, s, &mut scratch);
        let missed = vector::sum(dimension, |at| (s[at] * (y[at] - scratch[at])).abs());
        let curvature = vector::sum(dimension, |at| (s[at] * y[at]).abs());
        let is_local = missed <= MOST_NONLINEARITY * curvature + MARGIN * self.noise.along(s);
        if !(is_local && f1.is_finite() && curvature.is_finite()) {
            return None;
        }

        let previous = sampler.along(x0, alpha, &self.backwards);
        let (f_prev, g_prev) = (objective.gradient(&previous, &mut scratch), &scratch);
        let (s_prev, y_prev) = (&difference(x0, &previous), &difference(g0, &scratch));
        let far_noise = (power >= FAR_POWER).then(|| Noise::at(sampler, objective, x1));
        let mut inputs = StepInputs {
            step: Step { x0, x1, f0: self.value, f1, g0, g1, s, y, d, alpha, s_prev, y_prev, f_prev, g_prev, k: 1 },
            inverse: &mut self.inverse,
            states: &States::unset(&checker.program.state_lens),
            noise: [&self.noise, far_noise.as_ref().unwrap_or(&self.noise)],
            diagonal: &self.diagonal,
        };
        let trials = if sampler.is_costly() { 2 } else { 6 };
        let comparison = checker.compare(check, &mut inputs, objective, [trials; 2]);
        comparison.is_finite().then(|| StepError {
            step: vector::norm(s),
            error: vector::norm(&vector::from_fn(comparison.left.len(), |at| comparison.difference(at))),
            rounding: vector::norm(&comparison.rounding),
            slope: None,
            accurate: inputs.is_accurate(),
        })
    }
}
