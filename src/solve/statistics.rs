//! Standard errors and intervals, from the Jacobian of a fit or the Hessian of a likelihood.

use nalgebra::{DMatrix, DVector};

use super::distributions::{NORMAL_975, chance_of_leaving, student_975};
use crate::error::Result;
use crate::linalg::least_squares::{Reduction, Spectrum, column_norms};
use crate::objective::{Baseline, Bounds, Objective};

/// Singular values of the Jacobian with unit columns, below this part of the largest, are rounding.
const RANK_TOLERANCE: f64 = 1e-11;
/// Likewise for eigenvalues of the Hessian with a unit diagonal, which has the square of that condition number.
const HESSIAN_TOLERANCE: f64 = 1e-13;
/// A parameter is undetermined if this much of it lies in the null space.
const NULL_SHARE: f64 = 1e-5;
/// A parameter whose term is below this part of the largest is 0 but for rounding. Each that is tried takes a Jacobian.
const ZERO_TOLERANCE: f64 = 1e3 * f64::EPSILON;
const MOST_ZEROS_TRIED: usize = 16;

/// A parameter is fixed by the constraints if less than this much of it is left along them.
const PINNED: f64 = 1e-7;
/// A column of the Jacobian, or a diagonal entry of the Hessian, below these has underflowed.
const LEAST_NORM: f64 = 1e-150;
const LEAST_CURVATURE: f64 = 1e-290;

/// What holds a result in place. Errors are those of the problem in which it goes on doing so.
pub(crate) struct Active<'a> {
    pub bounds: Option<&'a Bounds>,
    /// The gradients of the active constraints, as rows.
    pub normals: DMatrix<f64>,
}

impl Active<'_> {
    /// The projection of scaled steps on to the constraints, if there are any. A parameter that only they involve is given
    /// a scale, and one that they fix is held.
    fn projection(&self, scales: &mut [f64], held: &mut [bool]) -> Option<DMatrix<f64>> {
        let side = scales.len();
        let scaled = |scales: &[f64]| {
            DMatrix::from_fn(self.normals.nrows(), side, |row, at| {
                if held[at] { 0.0 } else { self.normals[(row, at)] / scales[at] }
            })
        };
        for _ in 0..self.normals.nrows().min(side) {
            let lengths: Vec<f64> = scaled(scales).row_iter().map(|row| row.norm()).collect();
            let share = |at: usize| {
                (0..lengths.len())
                    .map(|row| self.normals[(row, at)].abs() / if lengths[row] > 0.0 { lengths[row] } else { 1.0 })
                    .fold(0.0, f64::max)
            };
            let found: Vec<_> = (0..side)
                .filter(|&at| !held[at] && scales[at].is_infinite() && share(at).is_normal())
                .map(|at| (at, share(at)))
                .collect();
            if found.is_empty() {
                break;
            }
            found.into_iter().for_each(|(at, share)| scales[at] = share);
        }
        let mut normals = Some(scaled(scales)).filter(|normals| !normals.is_empty())?;
        normals.row_iter_mut().for_each(|mut row| _ = row.try_normalize_mut(0.0));
        let spectrum = normals.try_svd(false, true, f64::EPSILON, 0)?;
        let mut projection = DMatrix::identity(side, side);
        for (normal, _) in
            spectrum.v_t?.row_iter().zip(&spectrum.singular_values).filter(|&(_, &value)| value > RANK_TOLERANCE)
        {
            projection -= normal.transpose() * normal;
        }
        (0..side).for_each(|at| held[at] |= projection.column(at).norm() < PINNED);
        Some(projection)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Uncertainty {
    /// `None` for a parameter that is undetermined or on a bound, or if no degrees of freedom are left.
    pub standard_errors: Vec<Option<f64>>,
    /// The parameters that the data do not determine.
    pub undetermined: Vec<usize>,
    /// The covariance is `factor`² times `shape`, which is the sum of the outer products of the rows of `roots`.
    shape: DMatrix<f64>,
    roots: DMatrix<f64>,
    factor: Option<f64>,
    /// Directions of equal length that the data determine, and that they do not; and the parameters with no effect.
    firm: Vec<Vec<f64>>,
    null: Vec<Vec<f64>>,
    idle: Vec<usize>,
    /// For each parameter, how far the objective has risen at one standard error, if it is a parabola.
    unit_rises: Vec<Option<f64>>,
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
        let shape = roots.tr_mul(&roots);
        let direction = |&k: &usize| (0..side).map(|at| directions[(k, at)] / scales[at]).collect::<Vec<f64>>();
        let is_undetermined =
            |at: usize| null.iter().map(|&k| directions[(k, at)].powi(2)).sum::<f64>() > NULL_SHARE.powi(2);
        let error = |at: usize| {
            Some(shape[(at, at)].sqrt()).filter(|error| !held[at] && !is_undetermined(at) && error.is_finite())
        };
        Uncertainty {
            standard_errors: (0..side).map(error).collect(),
            undetermined: (0..side).filter(|&at| !held[at] && is_undetermined(at)).collect(),
            rank: firm.len(),
            shape,
            roots,
            factor: Some(1.0),
            firm: firm.iter().map(direction).collect(),
            null: null.iter().map(direction).filter(|direction| direction.iter().any(|&entry| entry != 0.0)).collect(),
            idle: (0..side).filter(|&at| !held[at] && scales[at].is_infinite()).collect(),
            unit_rises: vec![Some(1.0); side],
            degrees_of_freedom: None,
            interval_factor: NORMAL_975,
        }
    }

    /// Multiplies the errors by a factor that comes from the residuals, if there is one.
    fn scale(&mut self, factor: Option<f64>) {
        self.factor = factor;
        self.standard_errors
            .iter_mut()
            .for_each(|error| *error = error.zip(factor).map(|(error, factor)| error * factor));
        self.unit_rises
            .iter_mut()
            .for_each(|rise| *rise = rise.zip(factor).map(|(rise, factor)| rise * factor * factor));
        self.interval_factor = student_975(self.degrees_of_freedom.unwrap_or(1).max(1));
    }

    /// `None` unless both parameters have errors.
    pub fn covariance(&self, a: usize, b: usize) -> Option<f64> {
        self.standard_errors[a]
            .and(self.standard_errors[b])
            .and(self.factor)
            .map(|factor| factor * self.shape[(a, b)] * factor)
    }

    /// How far the objective has risen at the ends of a parameter's 95% profile interval.
    pub fn profile_rise(&self, at: usize) -> Option<f64> {
        self.unit_rises[at].map(|rise| rise * self.interval_factor.powi(2))
    }

    /// The errors of some functions of the parameters, by the delta method. `spread` gives, for each function, the
    /// length of its slopes along some directions. One that moves along an undetermined direction has no error.
    pub fn propagate(&self, spread: impl Fn(&[Vec<f64>]) -> Result<Vec<f64>>) -> Result<Vec<Option<f64>>> {
        let roots: Vec<Vec<f64>> = self.roots.row_iter().map(|root| root.iter().copied().collect()).collect();
        let scaled = |length: f64| self.factor.map(|factor| factor * length).filter(|error| error.is_finite());
        let mut errors: Vec<Option<f64>> = spread(&roots)?.into_iter().map(scaled).collect();
        if !self.undetermined.is_empty() {
            let unit = |&place: &usize| (0..self.standard_errors.len()).map(|at| f64::from(at == place)).collect();
            let idle = spread(&self.idle.iter().map(unit).collect::<Vec<_>>())?;
            let (firm, null) = (spread(&self.firm)?, spread(&self.null)?);
            for (at, error) in errors.iter_mut().enumerate() {
                *error = error.filter(|_| idle[at] == 0.0 && null[at] <= NULL_SHARE * firm[at]);
            }
        }
        Ok(errors)
    }

    /// The pairs whose correlation is at least `threshold` in size, strongest first.
    pub fn correlations(&self, threshold: f64) -> Vec<(usize, usize, f64)> {
        let known: Vec<usize> =
            (0..self.standard_errors.len()).filter(|&at| self.standard_errors[at].is_some()).collect();
        let spread = |at: usize| self.shape[(at, at)].sqrt();
        let pairs = known.iter().enumerate().flat_map(|(k, &a)| known[k + 1..].iter().map(move |&b| (a, b)));
        let all = pairs.map(|(a, b)| (a, b, (self.shape[(a, b)] / spread(a) / spread(b)).clamp(-1.0, 1.0)));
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
    active: &Active,
    scaled: bool,
) -> Option<Uncertainty> {
    let mut held = on_bounds(x, active.bounds);
    let mut triangle = triangle_at(objective, x, &held)?;
    let mut norms = column_norms(&triangle);
    clear_columns_of_rounding(objective, x, &held, &mut norms)?;
    let mut scales: Vec<f64> =
        norms.into_iter().map(|norm| if norm > LEAST_NORM { norm } else { f64::INFINITY }).collect();
    let projection = active.projection(&mut scales, &mut held);
    let mut spectrum = match &projection {
        Some(projection) => {
            triangle.column_iter_mut().zip(&scales).for_each(|(mut column, scale)| column /= *scale);
            Spectrum::new(&(triangle * projection), &vec![1.0; x.len()])?
        }
        None => Spectrum::new(&triangle, &scales)?,
    };
    // What lies across the constraints is not undetermined, though nothing changes along it now.
    projection.iter().for_each(|projection| spectrum.right *= projection);
    let least = (RANK_TOLERANCE * spectrum.values.max().max(1.0)).powi(2);
    let mut uncertainty =
        Uncertainty::new(&spectrum.right, &spectrum.values.map(|value| value * value), least, &scales, &held);
    let freedom = objective.residual_count()?.saturating_sub(uncertainty.rank);
    uncertainty.degrees_of_freedom = Some(freedom);
    if scaled {
        uncertainty.scale((freedom > 0).then(|| (value / freedom as f64).sqrt()));
    }
    Some(uncertainty)
}

/// For an objective that is a negative log-likelihood, or the Lagrangian of one.
pub(crate) fn likelihood_uncertainty(objective: &mut dyn Objective, x: &[f64], active: &Active) -> Option<Uncertainty> {
    let (side, mut held) = (x.len(), on_bounds(x, active.bounds));
    let mut hessian = DMatrix::zeros(side, side);
    objective.hessian(x, hessian.as_mut_slice()).ok()?;
    (0..side).filter(|&at| held[at]).for_each(|at| hessian[(at, at)] = 0.0);
    let mut scales: Vec<f64> = hessian
        .diagonal()
        .iter()
        .map(|&entry| if entry > LEAST_CURVATURE { entry.sqrt() } else { f64::INFINITY })
        .collect();
    let projection = active.projection(&mut scales, &mut held);
    let entry = |i: usize, j: usize| {
        if scales[i].max(scales[j]).is_finite() { hessian[(i, j)] / scales[i] / scales[j] } else { 0.0 }
    };
    let scaled = DMatrix::from_fn(side, side, entry);
    let scaled = projection.iter().fold(scaled, |scaled, projection| projection * scaled * projection);
    let eigen = hessian
        .diagonal()
        .iter()
        .all(|entry| entry.is_finite())
        .then(|| scaled.try_symmetric_eigen(f64::EPSILON, 10_000 + 100 * side))??;
    // At a minimum found to 1e-8, a curved valley's zero eigenvalue is off by about as much, in either direction.
    let least = (HESSIAN_TOLERANCE * eigen.eigenvalues.max().max(1.0)).max(-10.0 * eigen.eigenvalues.min());
    let directions =
        projection.iter().fold(eigen.eigenvectors.transpose(), |directions, projection| directions * projection);
    let uncertainty = Uncertainty::new(&directions, &eigen.eigenvalues, least, &scales, &held);
    Some(Uncertainty { unit_rises: vec![Some(0.5); side], ..uncertainty })
}

/// For a robust fit: H⁻¹ (Σ ggᵀ) H⁻¹ times n/(n − p), where the g are the gradients of the observations' terms, and
/// the rows of the Jacobian of `scores`.
pub(crate) fn sandwich_uncertainty(
    objective: &mut dyn Objective,
    scores: &mut dyn Objective,
    x: &[f64],
    active: &Active,
) -> Option<Uncertainty> {
    let mut uncertainty = likelihood_uncertainty(objective, x, active)?;
    let bread = uncertainty.shape;
    uncertainty.roots = triangle_at(scores, x, &on_bounds(x, active.bounds))? * &bread;
    uncertainty.shape = uncertainty.roots.tr_mul(&uncertainty.roots);
    for (at, error) in uncertainty.standard_errors.iter_mut().enumerate() {
        *error = error.map(|_| uncertainty.shape[(at, at)].sqrt()).filter(|error| error.is_finite());
        uncertainty.unit_rises[at] = error.map(|error| 0.5 * error * error / bread[(at, at)]);
    }
    let count = scores.residual_count()?;
    let freedom = count.saturating_sub(uncertainty.rank);
    uncertainty.degrees_of_freedom = Some(freedom);
    uncertainty.scale((freedom > 0).then(|| (count as f64 / freedom as f64).sqrt()));
    Some(uncertainty)
}

/// How a fit compares with a constant.
pub(crate) struct Significance {
    /// Its objective as a part of the constant's.
    pub left: f64,
    /// That noise alone would leave so little, by the F test.
    pub chance: f64,
}

impl Significance {
    /// `None` if the observations are constant, or no more than the parameters.
    pub fn new(value: f64, baseline: Baseline, observations: usize, parameters: usize) -> Option<Significance> {
        let (left, added) = (value / baseline.value, parameters.saturating_sub(baseline.constants).max(1));
        (left.is_finite() && observations > parameters)
            .then(|| Significance { left, chance: chance_of_leaving(left, added, observations - parameters) })
    }
}
