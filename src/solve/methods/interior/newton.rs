//! Newton's step on the barrier problem, with the slacks eliminated and the inertia corrected. The shifts follow
//! Algorithm IC of Wächter and Biegler.

use super::barrier::{Barrier, Position};
use crate::linalg::vector;
use crate::solve::problem::{Derivatives, Halting, Inertia, Matrices, Program};

/// The first shift of the Hessian, and the range of all.
const FIRST_SHIFT: f64 = 1e-4;
const LEAST_SHIFT: f64 = 1e-20;
const LARGEST_SHIFT: f64 = 1e40;
/// The factors by which the shift falls from one step to the next, and rises within the first step and a later one.
const SHIFT_FALL: f64 = 3.0;
const FIRST_SHIFT_RISE: f64 = 100.0;
const SHIFT_RISE: f64 = 8.0;
/// Times the fourth root of the barrier parameter, this is how far rows that depend on each other may give way.
const ROW_SHIFT: f64 = 1e-8;

/// What a step needs to know of the last ones.
#[derive(Default)]
pub struct Shifts {
    last: f64,
    /// Whether the last step shifted the rows.
    has_shifted_rows: bool,
    /// Steps in a row that have shifted the Hessian.
    streak: usize,
}

/// The scaled first-order model of the barrier problem.
pub struct Linearised {
    derivatives: Derivatives,
    /// The gradient of the Lagrangian by every unknown, without the bounds' terms.
    pub lagrangian: Vec<f64>,
}

pub struct Step {
    pub unknowns: Vec<f64>,
    pub multipliers: Vec<f64>,
}

/// A system that has been factored.
pub struct System {
    /// The Lagrangian's gradient, with the barrier terms.
    gradient: Vec<f64>,
    /// The second derivative by each unknown that the bounds and the shift add.
    stiffness: Vec<f64>,
}

/// What the restoration phase adds: rows that give way by this times their multipliers, and a damping of each variable.
pub struct Elasticity<'a> {
    pub give: f64,
    pub damping: &'a [f64],
}

fn finite_or_zero(entry: f64) -> f64 {
    if entry.is_finite() { entry } else { 0.0 }
}

impl Linearised {
    pub fn new(program: &mut Program, matrices: &mut Matrices, barrier: &Barrier, x: &[f64]) -> Halting<Linearised> {
        let (mut derivatives, scaling) = (matrices.derivatives(program, x)?, &barrier.scaling);
        vector::update(&mut derivatives.gradient, |_, slope| finite_or_zero(scaling.objective * slope));
        for (row, scale) in scaling.rows.iter().enumerate() {
            let entries = &mut derivatives.jacobian[matrices.structure.jacobian.places(row)];
            entries.iter_mut().for_each(|entry| *entry = finite_or_zero(scale * *entry));
        }
        Ok(Linearised { derivatives, lagrangian: Vec::new() })
    }

    pub fn without_objective(mut self) -> Linearised {
        self.derivatives.gradient.fill(0.0);
        self
    }

    pub fn set_multipliers(&mut self, matrices: &Matrices, multipliers: &[f64]) {
        self.lagrangian = matrices.lagrangian_gradient(&self.derivatives, multipliers);
        self.lagrangian.extend(multipliers.iter().map(|multiplier| -multiplier));
    }

    /// The gradient of the Lagrangian with the bounds' multipliers, in the unknowns' units.
    pub fn dual_residuals(&self, barrier: &Barrier) -> Vec<f64> {
        let mut residuals = self.lagrangian.clone();
        barrier.sides.iter().for_each(|side| residuals[side.unknown] -= side.sign * side.multiplier);
        vector::update(
            &mut residuals,
            |at, entry| if barrier.bounds.is_fixed(at) { 0.0 } else { entry * barrier.unit(at) },
        );
        residuals
    }

    /// The slope of the objective and the barrier terms along a step.
    pub fn slope(&self, barrier: &Barrier, at: &Position, step: &[f64]) -> f64 {
        let mut gradient = self.derivatives.gradient.clone();
        gradient.resize(step.len(), 0.0);
        barrier.add_gradient(&at.unknowns, &mut gradient);
        vector::dot(&gradient, step)
    }

    /// The multipliers that leave the least of the gradient, if the rows are independent. Those now set must be zero.
    pub fn least_squares_multipliers(&self, matrices: &mut Matrices, barrier: &Barrier) -> Option<Vec<f64>> {
        let (dimension, residuals) = (barrier.dimension, self.dual_residuals(barrier));
        let diagonal = vector::from_fn(residuals.len(), |at| match at < dimension {
            true => barrier.unit(at).powi(-2),
            false => -f64::from(!barrier.bounds.is_fixed(at)),
        });
        let inertia = matrices.kkt.factor(&[], &self.derivatives.jacobian, &diagonal, &barrier.held);
        let right_side = vector::from_fn(residuals.len(), |at| -residuals[at] / barrier.unit(at));
        (inertia == Inertia::OfMinimum)
            .then(|| Some(matrices.kkt.solve_if_regular(&right_side)?.split_off(dimension)))?
    }
}

/// The scaled Hessian of the Lagrangian, in which the objective has no part during restoration.
pub fn hessian(
    program: &mut Program,
    matrices: &mut Matrices,
    barrier: &Barrier,
    x: &[f64],
    with_objective: bool,
    multipliers: &[f64],
) -> Halting<Vec<f64>> {
    let scaling = &barrier.scaling;
    let unscaled = scaling.unscaled(multipliers);
    let mut hessian = matrices.hessian(program, x, with_objective, &unscaled)?;
    vector::update(&mut hessian, |_, entry| finite_or_zero(scaling.objective * entry));
    Ok(hessian)
}

/// The pieces of one system, before it is shifted and factored.
pub struct Model<'a> {
    pub barrier: &'a Barrier,
    pub at: &'a Position,
    pub linearised: &'a Linearised,
    pub hessian: &'a [f64],
    pub elasticity: Option<Elasticity<'a>>,
}

impl Model<'_> {
    /// Shifts the matrix until the step is one of descent along the constraints. `None` if no shift does that.
    pub fn step(
        &self,
        program: &Program,
        matrices: &mut Matrices,
        shifts: &mut Shifts,
    ) -> Halting<Option<(System, Step)>> {
        /// After this many steps that needed a shift, a factorisation without one is seldom worth trying.
        const SURE_STREAK: usize = 3;
        let Model { barrier, at, linearised, .. } = *self;
        let mut system = System { gradient: linearised.lagrangian.clone(), stiffness: Vec::new() };
        barrier.add_gradient(&at.unknowns, &mut system.gradient);
        let residuals = if self.elasticity.is_some() { &vec![0.0; at.residuals.len()] } else { &at.residuals };
        let lowered = (shifts.last / SHIFT_FALL).max(LEAST_SHIFT);
        let is_sure = shifts.streak >= SURE_STREAK && !shifts.streak.is_multiple_of(SURE_STREAK);
        let (mut shift, mut shifts_rows) = (if is_sure { lowered } else { 0.0 }, is_sure && shifts.has_shifted_rows);
        while shift <= LARGEST_SHIFT {
            program.check_clock()?;
            let inertia = self.factor(matrices, &mut system, shift, shifts_rows);
            if inertia == Inertia::OfMinimum
                && let Some(step) = system.solve(matrices, barrier, residuals)
            {
                let streak = if shift > 0.0 { shifts.streak + 1 } else { 0 };
                *shifts = Shifts {
                    last: if shift > 0.0 { shift } else { shifts.last },
                    has_shifted_rows: shifts_rows,
                    streak,
                };
                return Ok(Some((system, step)));
            }
            if inertia != Inertia::CurvesDown && !shifts_rows && self.elasticity.is_none() {
                shifts_rows = true;
                continue;
            }
            shift = match (shift, shifts.last) {
                (0.0, 0.0) => FIRST_SHIFT,
                (0.0, _) => lowered,
                (_, 0.0) => FIRST_SHIFT_RISE * shift,
                _ => SHIFT_RISE * shift,
            };
        }
        Ok(None)
    }

    fn factor(&self, matrices: &mut Matrices, system: &mut System, shift: f64, shifts_rows: bool) -> Inertia {
        let (Model { barrier, at, .. }, elasticity) = (self, self.elasticity.as_ref());
        let damping = |at: usize| elasticity.and_then(|elasticity| elasticity.damping.get(at)).copied().unwrap_or(0.0);
        system.stiffness = vector::from_fn(at.unknowns.len(), |at| (shift + damping(at)) / barrier.unit(at).powi(2));
        barrier
            .sides
            .iter()
            .for_each(|side| system.stiffness[side.unknown] += side.multiplier / side.gap(&at.unknowns));
        let give = elasticity
            .map_or(f64::from(shifts_rows) * ROW_SHIFT * barrier.parameter.powf(0.25), |elasticity| elasticity.give);
        let diagonal = vector::from_fn(at.unknowns.len(), |at| match at < barrier.dimension {
            true => system.stiffness[at],
            false => -give - system.compliance(barrier, at),
        });
        matrices.kkt.factor(self.hessian, &self.linearised.derivatives.jacobian, &diagonal, &barrier.held)
    }
}

impl System {
    /// How far a slack moves under a unit of force.
    fn compliance(&self, barrier: &Barrier, slack: usize) -> f64 {
        if barrier.held[slack] || barrier.bounds.is_fixed(slack) { 0.0 } else { 1.0 / self.stiffness[slack] }
    }

    /// The step that would remove `residuals` if the rows were linear.
    pub fn solve(&self, matrices: &mut Matrices, barrier: &Barrier, residuals: &[f64]) -> Option<Step> {
        let (dimension, gradient) = (barrier.dimension, &self.gradient);
        let right_side = vector::from_fn(gradient.len(), |at| match at.checked_sub(dimension) {
            None => -gradient[at],
            Some(row) => -residuals[row] - gradient[at] * self.compliance(barrier, at),
        });
        let mut unknowns = matrices.kkt.solve_if_regular(&right_side)?;
        let multipliers = unknowns[dimension..].to_vec();
        for at in dimension..gradient.len() {
            unknowns[at] = (unknowns[at] - gradient[at]) * self.compliance(barrier, at);
        }
        Some(Step { unknowns, multipliers })
    }
}
