//! What a method's plans are given, and the answers to what they ask for.

use smallvec::SmallVec;

use crate::compile::Operator;
use crate::error::Result;
use crate::linalg::vector;
use crate::objective::Objective;
use crate::solve::{Counts, Inverse, Step};

/// How far an entry of a step may be from that of −alpha·H0 g0 by the rounding in that product.
const PRODUCT_ROUNDING: f64 = 1e-8;

/// The values of a method's `state`s.
#[derive(Clone)]
pub(crate) struct States {
    pub values: Vec<Vec<f64>>,
    /// If not, each has the first value that the file gives it.
    pub are_set: bool,
}

impl States {
    pub fn unset(lens: &[usize]) -> States {
        States { values: lens.iter().map(|&len| vec![0.0; len]).collect(), are_set: false }
    }
}

/// The inputs of a method's plans. `numbers` is room for the scalars among them.
pub(crate) fn step_inputs<'a>(
    step: &Step<'a>,
    states: &'a States,
    numbers: &'a mut [f64; 6],
) -> SmallVec<[&'a [f64]; 24]> {
    *numbers = [step.f0, step.f1, step.f_prev, step.alpha, step.k as f64, f64::from(states.are_set)];
    let Step { x0, x1, g0, g1, s, y, d, s_prev, y_prev, g_prev, .. } = *step;
    let given = [x0, x1, g0, g1, s, y, d, s_prev, y_prev, g_prev, numbers];
    given.into_iter().chain(states.values.iter().map(Vec::as_slice)).collect()
}

/// Computes an [`Operator::Hessian`] or [`Operator::Tensor`], and returns the products with the Hessian it took.
pub(crate) fn answer_from_objective(
    objective: &mut dyn Objective,
    x: &[f64],
    arguments: &[&[f64]],
    out: &mut [f64],
) -> Result<usize> {
    Ok(match *arguments {
        [u, v, w] => {
            out[0] = objective.third_derivative(x, [u, v, w])?;
            0
        }
        [direction] => {
            objective.hessian_vector(x, direction, out)?;
            1
        }
        _ => {
            objective.hessian(x, out)?;
            x.len()
        }
    })
}

pub(super) struct Context<'a, 's> {
    pub step: &'a Step<'s>,
    pub inverse: &'a mut Inverse,
    pub objective: &'a mut dyn Objective,
    pub counts: &'a mut Counts,
    /// Whether `B0 @ s` must be right to the last digits of s, and not only to those of the point.
    pub is_exact: bool,
    /// A plan cannot stop halfway, so the objective's first failure waits here.
    pub outcome: Result<()>,
}

impl Context<'_, '_> {
    pub fn answer(&mut self, operator: usize, arguments: &[&[f64]], out: &mut [f64]) {
        match (Operator::numbered(operator), arguments) {
            (Operator::Inverse { .. }, []) => self.inverse.write_matrix(out),
            (Operator::Inverse { after: true }, [vector]) if std::ptr::eq(*vector, self.step.g1) => {
                self.inverse.times_gradient(1.0, vector, out);
            }
            (Operator::Inverse { .. }, _) => self.inverse.times(1.0, arguments[0], out),
            (Operator::Approximation { after }, _) => {
                if after || self.is_exact || arguments != [self.step.s] || !self.solve_for_step(out) {
                    self.inverse.solve(arguments.first().copied(), out);
                }
            }
            (Operator::Hessian { after } | Operator::Tensor { after }, _) => {
                let x = if after { self.step.x1 } else { self.step.x0 };
                if self.outcome.is_ok() {
                    let products = answer_from_objective(self.objective, x, arguments, out);
                    self.outcome = products.map(|products| self.counts.hessian_vector += products);
                }
            }
        }
    }

    /// `B0 @ s` is a multiple of g0, and needs no factorisation, if the step went along −H0 g0. Says whether it did.
    fn solve_for_step(&mut self, out: &mut [f64]) -> bool {
        let Step { x1, g0, s, alpha, .. } = *self.step;
        self.inverse.times(1.0, g0, out);
        let rounding = |at: usize| PRODUCT_ROUNDING * s[at].abs() + 2.0 * f64::EPSILON * x1[at].abs();
        let went_along = (0..s.len()).all(|at| (s[at] + alpha * out[at]).abs() <= rounding(at));
        // It would be −alpha but for the rounding in s, which would keep an update from cancelling B0 along s.
        let multiple = vector::dot(s, g0) / vector::dot(out, g0);
        vector::update(out, |at, _| multiple * g0[at]);
        went_along && multiple.is_finite()
    }
}
