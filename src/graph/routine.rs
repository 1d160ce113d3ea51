//! Functions of whole arrays that the evaluator computes by a routine of its own. Each has its own derivative rules.

use super::matrices::MatrixFunction;
use super::ode::{OdeResult, System};
use super::{Array, ArrayId, Graph, Part};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Routine {
    /// With the side of the matrix.
    Matrix(MatrixFunction, usize),
    Ode(System, OdeResult),
    /// The results of a plan's batches of rows, put together. Only the planner makes it, so it needs no derivatives.
    Batches,
}

impl Routine {
    /// The routine's own error in an entry, relative to that entry and in units of ε. A factorisation's is that of
    /// rounding its matrix, which is counted there.
    pub(super) fn rounding(self) -> f64 {
        /// What the method itself leaves after a few hundred steps.
        const OF_AN_ODE: f64 = 256.0;
        match self {
            Routine::Matrix(..) | Routine::Batches => 1.0,
            Routine::Ode(..) => OF_AN_ODE,
        }
    }
}

impl Graph {
    pub fn call(&mut self, routine: Routine, arguments: &[ArrayId], len: usize) -> ArrayId {
        self.add_array(Array::Call { routine, arguments: arguments.into() }, len)
    }

    /// The derivative of a call, as the parts of a sum, when its argument number `place` changes by `change`.
    pub(super) fn call_tangent(&mut self, id: ArrayId, place: usize, change: ArrayId) -> Vec<Part> {
        let Array::Call { routine, arguments } = self.array(id).clone() else {
            unreachable!("the caller matched a call")
        };
        match routine {
            Routine::Batches => unreachable!("derivatives are taken before planning"),
            Routine::Matrix(function, side) => self.matrix_tangent((function, side), id, &arguments, place, change),
            Routine::Ode(system, result) => {
                let tangent = self.ode_tangent((system, result), id, &arguments, place, change);
                vec![self.copy_part(tangent, 0)]
            }
        }
    }

    /// What a call with this adjoint adds to the adjoint of its argument number `place`.
    pub(super) fn call_adjoint(&mut self, id: ArrayId, place: usize, adjoint: ArrayId) -> Vec<Part> {
        let Array::Call { routine, arguments } = self.array(id).clone() else {
            unreachable!("the caller matched a call")
        };
        match routine {
            Routine::Batches => unreachable!("derivatives are taken before planning"),
            Routine::Matrix(function, side) => self.matrix_adjoint((function, side), id, &arguments, place, adjoint),
            Routine::Ode(system, result) => {
                let passed_on = self.ode_adjoint((system, result), &arguments, place, adjoint);
                vec![self.copy_part(passed_on, 0)]
            }
        }
    }
}
