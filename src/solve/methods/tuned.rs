//! The update of `methods/tuned.qnm`, which explains it, with nothing to compile.

use super::rule::{Rule, Step};
use crate::error::Result;
use crate::linalg::vector::{self, dot};
use crate::objective::Objective;
use crate::solve::problem::Counts;
use crate::solve::steps::inverse::Inverse;

/// The file's parameters.
const ASYMMETRY: f64 = 2e-4;
const BEND: f64 = 0.05;
const REMAINDER: f64 = 1e-6;
const REACH: f64 = 0.1;
/// The cubic changes the curvature by no more than this factor.
const MOST_CHANGE: f64 = 4.0;
/// Below this part of f, a decrease is mostly rounding.
const LEAST_DECREASE: f64 = 1e-10;
const PAIRS_KEPT: usize = 2;

/// For one run.
#[derive(Default)]
pub(crate) struct Tuned {
    /// The last pairs that H was updated with, the latest first.
    earlier: Vec<[Vec<f64>; 2]>,
}

impl Tuned {
    /// Takes out of (s, y) each earlier pair in turn while it agrees with them. `None` if the latest does not.
    fn conjugate_pair(&self, s: &[f64], y: &[f64], curvature: f64) -> Option<[Vec<f64>; 2]> {
        let (mut pair, mut overlap) = (None, 0.0);
        for [p, q] in &self.earlier {
            let (own, with_step, with_change) = (dot(p, q), dot(s, q), dot(p, y));
            overlap += with_step * with_change / own;
            let agrees = own > 0.0 && (with_step - with_change).powi(2) < ASYMMETRY * own * curvature;
            if !(agrees && overlap < (1.0 - REMAINDER) * curvature) {
                break;
            }
            let [u, v] = pair.get_or_insert_with(|| [s.to_vec(), y.to_vec()]);
            vector::add_multiple(-with_step / own, p, u);
            vector::add_multiple(-with_change / own, q, v);
        }
        pair
    }
}

impl Rule for Tuned {
    fn stage(&self, _is_dense: bool) -> &'static str {
        "tuned"
    }

    fn after_step(
        &mut self,
        &Step { f0, f1, g0, g1, s, y, .. }: &Step,
        inverse: &mut Inverse,
        _: &mut dyn Objective,
        counts: &mut Counts,
        direction: &mut [f64],
    ) -> Result<Option<f64>> {
        let curvature = dot(s, y);
        let is_measurable = curvature > 0.0 && f0 - f1 > LEAST_DECREASE * f0.abs();
        let theta = if is_measurable { (2.0 * (f0 - f1) + dot(g0, s) + dot(g1, s)) / curvature } else { 0.0 };
        let factor = (1.0 + 3.0 * theta).clamp(MOST_CHANGE.recip(), MOST_CHANGE);
        let conjugate = if theta.abs() < BEND { self.conjugate_pair(s, y, curvature) } else { None };
        let [u, v] = conjugate.unwrap_or_else(|| [s.to_vec(), y.iter().map(|change| factor * change).collect()]);
        counts.skipped_updates += usize::from(!inverse.update(&u, &v, 1.0, g1));
        inverse.times_gradient(-factor.min(1.0).powf(-REACH), g1, direction);
        self.earlier.insert(0, [u, v]);
        self.earlier.truncate(PAIRS_KEPT);
        Ok(None)
    }
}
