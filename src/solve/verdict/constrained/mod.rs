//! The verdict on a point with multipliers, by the same rules as for an objective.
//!
//! 1. **Feasible and stationary,** each row and variable by the size of its own terms.
//! 2. **Meaningful.** Rounding leaves the point well determined.
//! 3. **Curvature.** The Hessian of the Lagrangian is positive definite along the firmly active constraints, and the
//!    matrix changes little over what rounding leaves open. Variables that enter only linearly may be flat.
//! 4. **Any other flat direction** is followed along the constraints, and must stay level or rise on both sides.
//! 5. **Kinks and plateaus** are not judged here.
//!
//! A point that these rules leave open goes to those for an objective, applied to the augmented Lagrangian.

mod conditions;
mod digits;
mod flat;
mod probe;

pub(crate) use conditions::Conditions;
pub(crate) use digits::digits_lost;

use super::doubt::{ALLOWED_CHANGE, CHANGE_BEYOND_LUCK, STEPS_CHECKED, STEPS_CHECKED_AGAIN};
use super::finding::Evidence;
use crate::linalg::vector;
use crate::objective::{Hazard, HazardKind};
use crate::solve::problem::{Candidate, Halting, Inertia, Matrices, Program, ROUNDING_MARGIN};

/// The least curvature that counts, in the scaled matrix. It is some ten thousand times the rounding of an entry.
const MARGIN: f64 = 1e-11;
/// Rows give way by this much, so that they may depend on each other. That only makes the test stricter.
const GIVE: f64 = 1e-13;
/// Negative curvature of less than this is put down to the step that is left, and counts as flat.
const FLAT: f64 = 1e-8;
/// Rule 2: the part of the point that rounding may leave open.
const LARGEST_UNCERTAINTY: f64 = 1e-6;
/// The part of a step's largest entry that may turn up in any other, as the error of a solve.
const SOLVE_ERROR: f64 = 1e-8;
/// A plateau is looked for over this part of each variable's size.
const PLATEAU_WIDTH: f64 = 1e-2;

pub enum Judgement {
    Minimum(Evidence),
    /// A feasible point that is lower.
    Lower(Candidate),
    Open,
}

/// A point at which rule 1 holds.
struct Examination<'e, 'p> {
    program: &'e mut Program<'p>,
    matrices: &'e mut Matrices,
    conditions: &'e Conditions<'e>,
    /// The variables that cannot move or do not matter, and the rows that hold nothing firmly.
    held: Vec<bool>,
    scales: Vec<f64>,
    /// What each variable's moves are measured by. One near 0 has no unit of its own, and takes that of the others.
    sizes: Vec<f64>,
    /// A point that a probe has found as low.
    level_at: Option<Vec<f64>>,
}

/// How far the solution may be from the point, by the step that is left and by rounding.
struct Reach {
    distances: Vec<f64>,
    /// What that step promises, as far as it is shorter than a probe. The rest is a fall that the probes must not excuse.
    decrement: f64,
    is_short: bool,
    /// The variables whose step is spoilt by the matrix's change over it, as near a minimum of higher order, an
    /// inflection or an asymptote.
    unsteady: Vec<usize>,
}

/// Rule 1 must hold.
pub fn examine(program: &mut Program, matrices: &mut Matrices, conditions: &Conditions) -> Halting<Judgement> {
    let (dimension, structure) = (program.dimension(), matrices.structure.clone());
    let (mut held, mut is_tied) = (not_in_play(program, matrices, conditions), structure.is_nonlinear.clone());
    for row in (0..program.rows()).filter(|&row| !held[dimension + row]) {
        let columns = || structure.jacobian.list(row).iter().map(|&column| column as usize);
        columns().for_each(|column| is_tied[column] = true);
        // A row with no slope may be met only by underflow.
        let has_slope = conditions.jacobian[structure.jacobian.places(row)].iter().any(|slope| slope.is_normal());
        if !has_slope && columns().any(|column| structure.is_nonlinear[column] && !program.bounds.is_fixed(column)) {
            return Ok(Judgement::Open);
        }
    }
    let free = held[..dimension].iter().filter(|&&held| !held).count();
    let has_loose_variables = (0..program.own_variables).any(|at| !held[at] && !is_tied[at]);
    (0..dimension).for_each(|at| held[at] |= !is_tied[at]);
    let terms = term_sizes(program, matrices, conditions)?;
    let (scales, x) = (conditions.scales(matrices, &terms, &held), &conditions.point.x);
    let least = Some(vector::largest(dimension, |at| x[at].abs()))
        .filter(|size| size.is_normal())
        .map_or(1.0, |size| size.min(1.0));
    let sizes = vector::from_fn(dimension, |at| x[at].abs().max(least));
    let mut examination = Examination { program, matrices, conditions, held, scales, sizes, level_at: None };

    // No feasible point is below the floor, so there only the constraints have anything to prove.
    let is_at_floor = conditions.point.objective <= examination.program.functions.objective().floor();
    let is_definite = examination.is_definite(None, -MARGIN);
    let is_proved =
        is_definite || is_at_floor || examination.is_definite(Some(&examination.without_linear_variables()), -MARGIN);
    let curves_down = !is_definite && !examination.is_definite(None, FLAT) && !is_proved;
    let reach = examination.reach()?;
    // A root of higher order solves a system as well as any other.
    let is_system = examination.program.functions.objective().is_constant();
    let is_steady = reach.is_short && (is_system || reach.unsteady.is_empty());
    let has_flat_directions = has_loose_variables || !is_definite || !is_steady;
    if examination.meets_kink(&reach, has_flat_directions)? || (is_system && !is_steady) {
        return Ok(Judgement::Open);
    }
    if !(is_proved && is_steady)
        && let Some(judgement) = examination.follow_flat_directions(&reach, is_proved, curves_down)?
    {
        return Ok(judgement);
    }
    if has_flat_directions && !is_at_floor && examination.is_on_plateau()? {
        return Ok(Judgement::Open);
    }
    Ok(Judgement::Minimum(Evidence {
        is_factored: true,
        has_flat_directions,
        is_step_negligible: true,
        free,
        is_rewritten: false,
    }))
}

/// The variables that a bound holds firmly, and the inequalities that hold nothing firmly.
fn not_in_play(program: &Program, matrices: &Matrices, conditions: &Conditions) -> Vec<bool> {
    let is_held = |at: usize| {
        program.bounds.is_fixed(at)
            || (conditions.is_pressed(program, at) && conditions.is_firm(at, conditions.residuals[at]))
    };
    let multipliers = &conditions.point.multipliers;
    let mut is_loose: Vec<bool> = (0..multipliers.len()).map(|row| !program.limits.is_fixed(row)).collect();
    for (row, column, place) in matrices.structure.jacobian.pairs() {
        is_loose[row] &= !conditions.is_firm(column, multipliers[row] * conditions.jacobian[place]);
    }
    (0..program.dimension()).map(is_held).chain(is_loose).collect()
}

/// The curvatures of the objective and of the rows may cancel. With other multipliers they do not, and show their size.
fn term_sizes(program: &mut Program, matrices: &mut Matrices, conditions: &Conditions) -> Halting<Vec<f64>> {
    let (point, hessian) = (conditions.point, &conditions.hessian);
    let scattered = vector::from_fn(point.values.len(), |row| vector::scatter(0, row) * point.multipliers[row]);
    let other = matrices.hessian(program, &point.x, false, &scattered)?;
    Ok(vector::from_fn(hessian.len(), |place| hessian[place].abs() + other[place].abs()))
}

impl Examination<'_, '_> {
    /// Factors the matrix with the Hessian shifted, and with other things held than usual if they are given.
    fn is_definite(&mut self, held: Option<&[bool]>, shift: f64) -> bool {
        let dimension = self.program.dimension();
        let shift = |at: usize| if at < dimension { shift } else { GIVE };
        let (Conditions { hessian, jacobian, .. }, shifts) =
            (self.conditions, self.conditions.shifts(&self.scales, shift));
        self.matrices.kkt.factor_surely(hessian, jacobian, &shifts, held.unwrap_or(&self.held)) == Inertia::OfMinimum
    }

    /// Without the rows that tie them to linear variables, the others have all the more freedom.
    fn without_linear_variables(&self) -> Vec<bool> {
        let (structure, dimension, mut held) = (&self.matrices.structure, self.program.dimension(), self.held.clone());
        for (row, column, _) in structure.jacobian.pairs() {
            held[dimension + row] |= !self.held[column] && !structure.is_nonlinear[column];
        }
        (0..dimension).for_each(|at| held[at] |= !structure.is_nonlinear[at]);
        held
    }

    /// By the last factors.
    fn reach(&mut self) -> Halting<Reach> {
        let Examination {
            program,
            matrices,
            conditions: Conditions { point, hessian, residuals, rounding, .. },
            scales,
            held,
            sizes,
            ..
        } = self;
        let (dimension, bounds) = (point.x.len(), program.bounds);
        let noise = |seed: u64| vector::from_fn(rounding.len(), |at| vector::scatter(seed, at) * rounding[at]);
        let [newton, first, second] =
            [residuals.clone(), noise(1), noise(2)].map(|right_side| matrices.kkt.estimate(&right_side));
        let distances = vector::from_fn(dimension, |at| newton[at].abs() + first[at].abs() + second[at].abs());
        let longest = vector::largest(dimension, |at| distances[at] / scales[at]);
        let mut unsteady = Vec::new();
        if !matrices.structure.has_constant_hessian {
            let step = vector::from_fn(dimension, |at| distances[at].copysign(first[at] - newton[at]));
            let mut times_step = |steps: f64| {
                let x = vector::from_fn(dimension, |at| bounds.clamp(at, point.x[at] + steps * step[at]));
                let mut product = vec![0.0; scales.len()];
                let (of_variables, of_rows) = product.split_at_mut(dimension);
                program.functions.lagrangian(true, &point.multipliers).hessian_vector(&x, &step, of_variables)?;
                program.functions.jacobian_vector(&x, &step, of_rows).map(|()| product)
            };
            // It is the matrix that must hold, so this also shows up second derivatives that are only rounding.
            let mut here = times_step(0.0)?;
            matrices.structure.hessian.times(hessian, &step, &mut here[..dimension]);
            for steps in [STEPS_CHECKED].into_iter().chain(STEPS_CHECKED_AGAIN) {
                let mut change = times_step(steps)?;
                vector::add_multiple(-1.0, &here, &mut change);
                let miss = matrices.kkt.estimate(&change);
                let is_within =
                    |at: usize, part: f64| miss[at].abs() <= part * distances[at] + SOLVE_ERROR * longest * scales[at];
                unsteady.extend((0..dimension).filter(|&at| !is_within(at, ALLOWED_CHANGE)));
                if !unsteady.is_empty() || (0..dimension).all(|at| is_within(at, CHANGE_BEYOND_LUCK)) {
                    break;
                }
            }
        }
        let is_near = |&at: &usize| !held[at] && newton[at].abs() <= probe::LONGEST * sizes[at];
        let decrement = (0..dimension).filter(is_near).map(|at| (newton[at] * residuals[at]).abs()).sum();
        Ok(Reach {
            is_short: (0..dimension).all(|at| distances[at] <= LARGEST_UNCERTAINTY * sizes[at]),
            distances,
            decrement,
            unsteady,
        })
    }

    /// A random point, with each variable that can move about so far from where it is.
    fn beside(&self, distance: impl Fn(usize) -> f64) -> Vec<f64> {
        let (conditions, bounds) = (self.conditions, self.program.bounds);
        let moved =
            |(at, &x): (usize, &f64)| match bounds.touches(at, x) && conditions.is_firm(at, conditions.residuals[at]) {
                true => x,
                false => bounds.clamp(at, x + vector::scatter(0, at) * distance(at)),
            };
        conditions.point.x.iter().enumerate().map(moved).collect()
    }

    /// At a convex kink, a minimum of one piece is one of the whole.
    fn meets_kink(&mut self, reach: &Reach, is_flat: bool) -> Halting<bool> {
        let Candidate { x, multipliers, .. } = self.conditions.point;
        for side in [STEPS_CHECKED, -STEPS_CHECKED] {
            let other = self.beside(|at| {
                side * (reach.distances[at] + ROUNDING_MARGIN * f64::EPSILON * x[at].abs() + f64::MIN_POSITIVE.sqrt())
            });
            if self
                .program
                .functions
                .lagrangian(true, multipliers)
                .kinks(x, &other)?
                .iter()
                .any(|kink| is_flat || kink.kind != HazardKind::ConvexKink)
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Whether a flat direction could come from a choice or from floating point. A term that is lost in a sum counts only
    /// along a direction that was found level, and only in the objective, beside which a row that is met is always lost.
    fn is_on_plateau(&mut self) -> Halting<bool> {
        let Candidate { x, multipliers, .. } = self.conditions.point;
        let other = self.beside(|at| PLATEAU_WIDTH * if x[at] == 0.0 { 1.0 } else { x[at].abs() });
        let is_the_cause = |hazard: &Hazard| hazard.kind == HazardKind::Comparison || hazard.unaffected <= x.len();
        let objective = self.program.functions.objective();
        if objective
            .plateaus(x, &other)?
            .iter()
            .any(|hazard| hazard.kind != HazardKind::Absorption && is_the_cause(hazard))
        {
            return Ok(true);
        }
        if let Some(level) = &self.level_at
            && objective.plateaus(x, level)?.iter().any(is_the_cause)
        {
            return Ok(true);
        }
        let is_saturated = |hazard: &Hazard| hazard.kind == HazardKind::Saturation && is_the_cause(hazard);
        Ok(!self.matrices.structure.has_constant_jacobian
            && self.program.functions.lagrangian(false, multipliers).plateaus(x, &other)?.iter().any(is_saturated))
    }
}
