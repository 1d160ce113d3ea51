//! An H that a formula gives whole, and what the running rescaling needs to know of it.

use super::pair::Pair;
use crate::linalg::vector;
use crate::simd::matrix::dot;

/// As parts of H: a formula that falls short of BFGS by less than the first does so by rounding, and one that falls short
/// of DFP by more than the second is outside Broyden's convex class however badly H is conditioned.
const LEAST_SHORTFALL: f64 = 1e-8;
const CLEAR_SHORTFALL: f64 = 1e-4;

#[derive(Clone, Copy)]
pub struct Replacement<'a> {
    /// Row by row.
    pub entries: &'a [f64],
    /// They are this multiple of the old H, and a change of low rank; 0 if they are not.
    pub factor: f64,
    /// The new H takes the second vector to the first.
    pub secant: Option<[&'a [f64]; 2]>,
}

pub fn quadratic_form(entries: &[f64], vector: &[f64]) -> f64 {
    entries.chunks(vector.len()).zip(vector).map(|(row, weight)| weight * dot(row, vector)).sum()
}

impl<'a> Replacement<'a> {
    pub(super) fn pair(self) -> Option<Pair<'a>> {
        self.secant.and_then(|[step, change]| Pair::new(step, change, 1.0))
    }

    /// The direction in which the formula forgets the old H: the step for BFGS, `old_change` for DFP, and between them
    /// by Broyden's parameter, which is measured along `probe`. `old_…` are products with the old H times the factor.
    /// `None` if it forgets more than DFP does.
    pub(super) fn projected_out(
        self,
        pair: Pair,
        old_change: &[f64],
        [probe, old_probe]: [&[f64]; 2],
    ) -> Option<Vec<f64>> {
        let (weighted, before) = (dot(pair.change, old_change), dot(probe, old_probe));
        let [along_step, along_old] = [dot(probe, pair.step) / pair.curvature, dot(probe, old_change) / weighted];
        let by_dfp = before - weighted * along_old.powi(2) + pair.curvature * along_step.powi(2);
        let gap = weighted * (along_step - along_old).powi(2);
        let (shortfall, size) = (by_dfp + gap - quadratic_form(self.entries, probe), before.abs().max(by_dfp.abs()));
        if shortfall > gap.max(0.0) + CLEAR_SHORTFALL * size {
            return None;
        }
        let towards_dfp =
            if gap > 0.0 && shortfall > LEAST_SHORTFALL * size { (shortfall / gap).min(1.0) } else { 0.0 };
        let weight = if towards_dfp > 0.0 { towards_dfp * pair.curvature / weighted } else { 0.0 };
        Some(vector::from_fn(probe.len(), |at| (1.0 - towards_dfp) * pair.step[at] + weight * old_change[at]))
    }
}
