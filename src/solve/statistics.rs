//! Standard errors and intervals, from the Jacobian of a fit or the Hessian of a likelihood.

use nalgebra::{DMatrix, DVector};

use crate::linalg::least_squares::{Reduction, Spectrum, column_norms};
use crate::objective::{Bounds, Objective};

/// Singular values of the Jacobian with unit columns, below this part of the largest, are rounding.
const RANK_TOLERANCE: f64 = 1e-11;
/// Likewise for eigenvalues of the Hessian with a unit diagonal, which has the square of that condition number.
const HESSIAN_TOLERANCE: f64 = 1e-13;
/// A parameter is undetermined if this much of it lies in the null space.
const NULL_SHARE: f64 = 1e-5;
/// A parameter whose term is below this part of the largest is 0 but for rounding. Each that is tried takes a Jacobian.
const ZERO_TOLERANCE: f64 = 1e3 * f64::EPSILON;
const MOST_ZEROS_TRIED: usize = 16;
const NORMAL_975: f64 = 1.959_963_984_540_054;

#[derive(Clone, Debug)]
pub(crate) struct Uncertainty {
    /// `None` for a parameter that is undetermined or on a bound, or if no degrees of freedom are left.
    pub standard_errors: Vec<Option<f64>>,
    /// The parameters that the data do not determine.
    pub undetermined: Vec<usize>,
    /// Up to the common factor in the standard errors.
    covariance: DMatrix<f64>,
    pub rank: usize,
    /// For a fit.
    pub degrees_of_freedom: Option<usize>,
    /// The half-width of a 95% interval, in standard errors.
    pub interval_factor: f64,
}

impl Uncertainty {
    /// From the directions (rows, in variables multiplied by `scales`) and the curvature along each.
    fn new(
        directions: &DMatrix<f64>,
        curvatures: &DVector<f64>,
        least: f64,
        scales: &[f64],
        held: &[bool],
    ) -> Uncertainty {
        let side = scales.len();
        let (firm, null): (Vec<usize>, Vec<usize>) = (0..side).partition(|&k| curvatures[k] > least);
        let roots = DMatrix::from_fn(firm.len(), side, |k, at| {
            directions[(firm[k], at)] / curvatures[firm[k]].sqrt() / scales[at]
        });
        let covariance = roots.tr_mul(&roots);
        let is_undetermined =
            |at: usize| null.iter().map(|&k| directions[(k, at)].powi(2)).sum::<f64>() > NULL_SHARE.powi(2);
        let error = |at: usize| {
            Some(covariance[(at, at)].sqrt()).filter(|error| !held[at] && !is_undetermined(at) && error.is_finite())
        };
        Uncertainty {
            standard_errors: (0..side).map(error).collect(),
            undetermined: (0..side).filter(|&at| !held[at] && is_undetermined(at)).collect(),
            rank: firm.len(),
            covariance,
            degrees_of_freedom: None,
            interval_factor: NORMAL_975,
        }
    }

    /// The pairs whose correlation is at least `threshold` in size, strongest first.
    pub fn correlations(&self, threshold: f64) -> Vec<(usize, usize, f64)> {
        let known: Vec<usize> =
            (0..self.standard_errors.len()).filter(|&at| self.standard_errors[at].is_some()).collect();
        let spread = |at: usize| self.covariance[(at, at)].sqrt();
        let pairs = known.iter().enumerate().flat_map(|(k, &a)| known[k + 1..].iter().map(move |&b| (a, b)));
        let all = pairs.map(|(a, b)| (a, b, (self.covariance[(a, b)] / spread(a) / spread(b)).clamp(-1.0, 1.0)));
        let mut strong: Vec<_> = all.filter(|(_, _, correlation)| correlation.abs() >= threshold).collect();
        strong.sort_by(|a, b| b.2.abs().total_cmp(&a.2.abs()));
        strong
    }
}

fn on_bounds(x: &[f64], bounds: Option<&Bounds>) -> Vec<bool> {
    (0..x.len()).map(|at| bounds.is_some_and(|bounds| bounds.touches(at, x[at]))).collect()
}

fn triangle_at(objective: &mut dyn Objective, x: &[f64], held: &[bool]) -> Option<DMatrix<f64>> {
    let reduction = Reduction::new(held);
    objective.linearise(x, &reduction).ok()?;
    Some(reduction.finish().triangle)
}

/// A parameter that is 0 but for rounding, such as the height of a peak that is not there, may be all that gives others
/// an effect. Their columns vanish when it is exactly 0, and determine nothing.
fn clear_columns_of_rounding(objective: &mut dyn Objective, x: &[f64], held: &[bool], norms: &mut [f64]) -> Option<()> {
    let effects: Vec<f64> = norms.iter().zip(x).map(|(norm, x)| norm * x.abs()).collect();
    let rounding = ZERO_TOLERANCE * effects.iter().fold(0.0, |largest: f64, &effect| largest.max(effect));
    for tiny in (0..x.len()).filter(|&at| effects[at] > 0.0 && effects[at] <= rounding).take(MOST_ZEROS_TRIED) {
        let mut zeroed = x.to_vec();
        zeroed[tiny] = 0.0;
        let there = column_norms(&triangle_at(objective, &zeroed, held)?);
        (0..x.len()).filter(|&at| at != tiny && there[at] == 0.0).for_each(|at| norms[at] = 0.0);
    }
    Some(())
}

/// If `scaled`, the errors are multiplied by the root of the residual sum per degree of freedom.
pub(crate) fn fit_uncertainty(
    objective: &mut dyn Objective,
    x: &[f64],
    value: f64,
    bounds: Option<&Bounds>,
    scaled: bool,
) -> Option<Uncertainty> {
    let held = on_bounds(x, bounds);
    let triangle = triangle_at(objective, x, &held)?;
    let mut norms = column_norms(&triangle);
    clear_columns_of_rounding(objective, x, &held, &mut norms)?;
    let scales: Vec<f64> = norms.into_iter().map(|norm| if norm > 1e-150 { norm } else { f64::INFINITY }).collect();
    let spectrum = Spectrum::new(&triangle, &scales)?;
    let least = (RANK_TOLERANCE * spectrum.values.max()).powi(2);
    let mut uncertainty =
        Uncertainty::new(&spectrum.right, &spectrum.values.map(|value| value * value), least, &scales, &held);
    let freedom = objective.residual_count()?.saturating_sub(uncertainty.rank);
    uncertainty.degrees_of_freedom = Some(freedom);
    if scaled {
        let factor = (freedom > 0).then(|| (value / freedom as f64).sqrt());
        uncertainty
            .standard_errors
            .iter_mut()
            .for_each(|error| *error = error.zip(factor).map(|(error, factor)| error * factor));
        uncertainty.interval_factor = student_975(freedom.max(1));
    }
    Some(uncertainty)
}

/// For an objective that is a negative log-likelihood.
pub(crate) fn likelihood_uncertainty(
    objective: &mut dyn Objective,
    x: &[f64],
    bounds: Option<&Bounds>,
) -> Option<Uncertainty> {
    let (side, held) = (x.len(), on_bounds(x, bounds));
    let mut hessian = DMatrix::zeros(side, side);
    objective.hessian(x, hessian.as_mut_slice()).ok()?;
    (0..side).filter(|&at| held[at]).for_each(|at| hessian[(at, at)] = 0.0);
    let scales: Vec<f64> =
        hessian.diagonal().iter().map(|&entry| if entry > 1e-290 { entry.sqrt() } else { f64::INFINITY }).collect();
    let entry = |i: usize, j: usize| {
        if scales[i].max(scales[j]).is_finite() { hessian[(i, j)] / scales[i] / scales[j] } else { 0.0 }
    };
    let scaled = DMatrix::from_fn(side, side, entry);
    let eigen = hessian
        .diagonal()
        .iter()
        .all(|entry| entry.is_finite())
        .then(|| scaled.try_symmetric_eigen(f64::EPSILON, 10_000 + 100 * side))??;
    // At a minimum found to 1e-8, a curved valley's zero eigenvalue is off by about as much, in either direction.
    let least = (HESSIAN_TOLERANCE * eigen.eigenvalues.max()).max(-10.0 * eigen.eigenvalues.min());
    Some(Uncertainty::new(&eigen.eigenvectors.transpose(), &eigen.eigenvalues, least, &scales, &held))
}

/// The 97.5th percentile of Student's t.
fn student_975(freedom: usize) -> f64 {
    let (z, inverse) = (NORMAL_975, 1.0 / freedom as f64);
    if freedom > 2000 {
        return z
            + inverse * (z.powi(3) + z) / 4.0
            + inverse * inverse * (5.0 * z.powi(5) + 16.0 * z.powi(3) + 3.0 * z) / 96.0;
    }
    // P(|t| < √ν tan θ) is a finite series in cos θ (Abramowitz and Stegun 26.7.3 and 26.7.4).
    let coverage = |angle: f64| {
        let (sine, cosine) = angle.sin_cos();
        let (mut term, mut series) = (if freedom.is_multiple_of(2) { 1.0 } else { cosine }, 0.0);
        for power in (freedom % 2..freedom - 1).step_by(2) {
            series += term;
            term *= cosine * cosine * (power + 1) as f64 / (power + 2) as f64;
        }
        if freedom.is_multiple_of(2) { sine * series } else { (angle + sine * series) / std::f64::consts::FRAC_PI_2 }
    };
    let (mut low, mut high) = (0.0, std::f64::consts::FRAC_PI_2);
    for _ in 0..55 {
        let middle = 0.5 * (low + high);
        if coverage(middle) < 0.95 { low = middle } else { high = middle }
    }
    (freedom as f64).sqrt() * low.tan()
}

#[cfg(test)]
mod tests {
    #[test]
    fn student_percentiles_match_the_tables() {
        for (freedom, tabulated) in
            [(1, 12.7062), (2, 4.3027), (3, 3.1824), (10, 2.2281), (121, 1.9798), (5000, 1.9604)]
        {
            assert!((super::student_975(freedom) - tabulated).abs() < 6e-5, "{freedom}");
        }
    }
}
