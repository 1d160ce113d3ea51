//! Levenberg-Marquardt as a trust region (Moré, 1978), on the singular values of the scaled Jacobian.

use nalgebra::DVector;

use super::second_order::{Method, Modelled};
use crate::linalg::least_squares::{Reduced, Spectrum, column_norms};
use crate::linalg::vector;
use crate::solve::problem::{Halting, Point, Problem};
use crate::solve::steps::trust_region::{LocalModel, Proposal, TrustRegion};
use crate::solve::stopping::Run;

/// Damped by size, a step changes no variable by more than the second part of itself, and the first step by the first.
const RELATIVE_RADII: [f64; 2] = [0.25, 0.5];
/// And a variable near 0 counts as this part of its extent.
const LEAST_SIZE: f64 = 0.01;
/// A step may be this many times the radius.
const LONGEST_STEP: f64 = 1.1;
const MOST_DAMPINGS: usize = 50;
/// A column with a smaller norm has underflowed.
const LEAST_WEIGHT: f64 = 1e-290;

/// What the trust region is measured against.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Damping {
    /// The largest norm that each column of the Jacobian has had.
    ByJacobian,
    /// Each variable's own size, which keeps one with little influence from flying off to where it has none.
    BySize,
}

pub struct Linearised {
    reduced: Reduced,
    scales: Vec<f64>,
    spectrum: Spectrum,
    /// The residuals along each left singular vector.
    components: DVector<f64>,
}

impl Linearised {
    fn new(reduced: Reduced, scales: Vec<f64>) -> Option<Linearised> {
        let spectrum = Spectrum::new(&reduced.triangle, &scales)?;
        Some(Linearised { components: spectrum.left.tr_mul(&reduced.projected), reduced, scales, spectrum })
    }

    fn correction(&self, radius: f64) -> Proposal {
        let values = &self.spectrum.values;
        let negligible = values.max() * 4.0 * f64::EPSILON;
        let damped = |damping: f64| {
            values.zip_map(&self.components, |s, c| if s > negligible { c / (s + damping / s) } else { 0.0 })
        };
        let (mut damping, mut along) = (0.0, damped(0.0));
        for _ in 0..MOST_DAMPINGS {
            let length = vector::norm(along.as_slice());
            if length.is_nan() || length <= LONGEST_STEP * radius {
                break;
            }
            let rate: f64 = values
                .zip_map(&along, |s, a| if a == 0.0 { 0.0 } else { (a / length).powi(2) / (s * s + damping) })
                .sum();
            damping += (length / radius - 1.0) / rate;
            along = damped(damping);
        }
        let scaled = self.spectrum.right.tr_mul(&along);
        let correction = scaled.iter().zip(&self.scales).map(|(entry, scale)| entry / scale).collect();
        Proposal { correction, length: vector::norm(along.as_slice()) }
    }

    fn decrease(&self, step: &[f64]) -> f64 {
        let change = &self.reduced.triangle * DVector::from_column_slice(step);
        -(2.0 * &self.reduced.projected + &change).dot(&change)
    }
}

impl LocalModel for Linearised {
    /// A variable on a bound that the step would push out is held from then on.
    fn propose(&mut self, problem: &mut Problem, point: &Point, radius: f64) -> Halting<Proposal> {
        loop {
            let proposal = self.correction(radius);
            let mut pushed_out =
                problem.bounds.map_or(Vec::new(), |bounds| bounds.blocked(&point.x, &proposal.correction));
            // A correction that is NaN pushes even those that are held, and would for ever.
            pushed_out.retain(|&at| self.scales[at].is_finite());
            pushed_out.iter().for_each(|&at| self.scales[at] = f64::INFINITY);
            let Some(spectrum) = pushed_out.first().and_then(|_| Spectrum::new(&self.reduced.triangle, &self.scales))
            else {
                return Ok(proposal);
            };
            (self.components, self.spectrum) = (spectrum.left.tr_mul(&self.reduced.projected), spectrum);
        }
    }

    fn predicted_decrease(&mut self, _: &mut Problem, _: &Point, step: &[f64]) -> Halting<f64> {
        Ok(self.decrease(step))
    }
}

pub struct LevenbergMarquardt {
    damping: Damping,
    weights: Vec<f64>,
}

impl LevenbergMarquardt {
    pub fn new(damping: Damping) -> LevenbergMarquardt {
        LevenbergMarquardt { damping, weights: Vec::new() }
    }
}

impl Method for LevenbergMarquardt {
    type Model = Linearised;

    fn name(&self) -> &'static str {
        "lm"
    }

    fn region(&self) -> TrustRegion {
        let (radius, largest) = match self.damping {
            Damping::ByJacobian => (f64::NAN, f64::INFINITY),
            Damping::BySize => RELATIVE_RADII.into(),
        };
        TrustRegion { radius, growth: 2.0, largest }
    }

    fn model(
        &mut self,
        run: &mut Run,
        point: &Point,
        region: &mut TrustRegion,
    ) -> Halting<Option<Modelled<Linearised>>> {
        let (x, held, weights) = (&point.x, run.problem.held(point), &mut self.weights);
        let reduced = run.problem.linearise(x, &held)?;
        weights.resize(x.len(), 0.0);
        for (at, (weight, norm)) in weights.iter_mut().zip(column_norms(&reduced.triangle)).enumerate() {
            *weight = match self.damping {
                Damping::ByJacobian => norm.max(*weight),
                Damping::BySize => 1.0 / x[at].abs().max(LEAST_SIZE * run.path.extent(x, at)),
            };
        }
        let scales =
            (0..x.len()).map(|at| if held[at] || weights[at] < LEAST_WEIGHT { f64::INFINITY } else { weights[at] });
        let Some(model) = Linearised::new(reduced, scales.collect()) else { return Ok(None) };
        if region.radius.is_nan() {
            let size = vector::norm(&vector::from_fn(x.len(), |at| weights[at] * x[at]));
            region.radius = if size > 0.0 { size } else { point.value.sqrt() };
        }
        let step = model.correction(f64::INFINITY);
        let decrease = model.decrease(&vector::from_fn(x.len(), |at| -step.correction[at]));
        Ok(Some(Modelled { model, step, decrease, is_within_region: false }))
    }
}
