//! Functions of a square matrix, and their derivative rules.

use super::routine::Routine;
use super::{Array, ArrayId, Binary, Graph, NodeId, Part, Product, View};

/// Entries that differ by no more than this, relative to their diagonal, are taken to be equal but for rounding.
pub const ASYMMETRY: f64 = 64.0 * f64::EPSILON;

/// The arguments are the matrix, then its factors if they are needed, and then any right side. The values are read
/// from the factors, and the derivatives pass through the matrix.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum MatrixFunction {
    /// Triangular factors, the order of their rows, and their kind.
    Factors,
    Solve {
        transposed: bool,
        /// Part of a derivative, where a right side of zeros gives zeros whatever the matrix.
        chained: bool,
    },
    Inverse,
    Determinant,
    LogDeterminant,
    /// Of the lower triangle.
    Cholesky,
}

const MATRIX: usize = 0;
const FACTORS: usize = 1;
const RIGHT_SIDE: usize = 2;

impl Graph {
    pub(super) fn has_products(&self) -> bool {
        self.arrays.iter().any(|facts| matches!(facts.array, Array::Product(_)))
    }

    /// A function of one matrix. All but `Cholesky` share its factors.
    pub fn matrix_function(
        &mut self,
        function: MatrixFunction,
        side: usize,
        matrix: ArrayId,
        right: Option<ArrayId>,
    ) -> ArrayId {
        let mut arguments = vec![matrix];
        if function != MatrixFunction::Cholesky {
            arguments.push(self.call(
                Routine::Matrix(MatrixFunction::Factors, side),
                &[matrix],
                side * side + side + 1,
            ));
        }
        arguments.extend(right);
        let len = match function {
            MatrixFunction::Determinant | MatrixFunction::LogDeterminant => 1,
            _ => right.map_or(side * side, |right| self.len(right)),
        };
        self.call(Routine::Matrix(function, side), &arguments, len)
    }

    fn inverse(&mut self, side: usize, matrix: ArrayId) -> View {
        View::whole(self.matrix_function(MatrixFunction::Inverse, side, matrix, None))
    }

    fn chained_product(&mut self, [left, right]: [View; 2], [rows, inner, columns]: [usize; 3]) -> View {
        let product = Product { left, right, rows, inner, columns, chained: true };
        View::whole(self.add_array(Array::Product(product), rows * columns))
    }

    /// `outer · middle · last`
    fn sandwich(&mut self, side: usize, [outer, middle, last]: [View; 3]) -> ArrayId {
        let half = self.chained_product([outer, middle], [side; 3]);
        self.chained_product([half, last], [side; 3]).array
    }

    /// The matrix whose entries are a formula of their row and column.
    fn by_entries(&mut self, side: usize, formula: impl FnOnce(&mut Graph, [NodeId; 2]) -> NodeId) -> Part {
        let row = self.fixed_loop(side, &[]);
        let axes = [row, self.fixed_loop(side, &[row])];
        let place = axes.map(|axis| self.index(axis));
        Part { domain: self.domain_of_loops(&axes), position: self.position(&axes), value: formula(self, place) }
    }

    fn matrix_entry(&mut self, matrix: ArrayId, side: usize, [row, column]: [NodeId; 2]) -> NodeId {
        let row_start = self.scale(side as f64, row);
        let position = self.add(row_start, column);
        self.load(matrix, position)
    }

    fn negated_part(&mut self, array: ArrayId) -> Part {
        let part = self.copy_part(array, 0);
        Part { value: self.negate(part.value), ..part }
    }

    /// The lower triangle of a matrix with half its diagonal, plus that of its transpose if `folded`.
    fn lower_half(&mut self, side: usize, matrix: ArrayId, folded: bool) -> ArrayId {
        let part = self.by_entries(side, |graph, [row, column]| {
            let mut entry = graph.matrix_entry(matrix, side, [row, column]);
            if folded {
                let mirrored = graph.matrix_entry(matrix, side, [column, row]);
                entry = graph.add(entry, mirrored);
            }
            let (is_below, is_diagonal) =
                (graph.binary(Binary::Less, column, row), graph.binary(Binary::Equal, row, column));
            let half = graph.scale(0.5, entry);
            let diagonal = graph.select_or(is_diagonal, half, 0.0);
            graph.select(is_below, entry, diagonal)
        });
        self.sum_of_parts(side * side, vec![part])
    }

    /// Each entry of `weights` times the slope of a determinant, or of its logarithm, in that entry.
    fn determinant_slopes(
        &mut self,
        (function, side): (MatrixFunction, usize),
        [result, matrix]: [ArrayId; 2],
        weights: impl FnOnce(&mut Graph, [NodeId; 2]) -> NodeId,
    ) -> Part {
        let (inverse, zero) = (self.inverse(side, matrix).array, self.constant(0.0));
        self.by_entries(side, |graph, [row, column]| {
            let mut slope = graph.matrix_entry(inverse, side, [column, row]);
            if function == MatrixFunction::Determinant {
                // Not chained: a determinant of 0 may well have a slope, which its inverse cannot give.
                let determinant = graph.load(result, zero);
                slope = graph.multiply(determinant, slope);
            }
            let weight = weights(graph, [row, column]);
            graph.binary(Binary::Chain, weight, slope)
        })
    }

    pub(super) fn matrix_tangent(
        &mut self,
        (function, side): (MatrixFunction, usize),
        result: ArrayId,
        arguments: &[ArrayId],
        place: usize,
        change: ArrayId,
    ) -> Vec<Part> {
        let matrix = arguments[MATRIX];
        let part = match function {
            MatrixFunction::Factors => return Vec::new(),
            _ if place == FACTORS => return Vec::new(),
            MatrixFunction::Solve { transposed, .. } => {
                let (solve, columns) = (MatrixFunction::Solve { transposed, chained: true }, self.len(result) / side);
                if place == RIGHT_SIDE {
                    let solved = self.matrix_function(solve, side, matrix, Some(change));
                    self.copy_part(solved, 0)
                } else {
                    let factors = [View { transposed, ..View::whole(change) }, View::whole(result)];
                    let right = self.chained_product(factors, [side, side, columns]).array;
                    let solved = self.matrix_function(solve, side, matrix, Some(right));
                    self.negated_part(solved)
                }
            }
            MatrixFunction::Inverse => {
                let product = self.sandwich(side, [result, change, result].map(View::whole));
                self.negated_part(product)
            }
            MatrixFunction::Determinant | MatrixFunction::LogDeterminant => {
                let changes = |graph: &mut Graph, place| graph.matrix_entry(change, side, place);
                Part {
                    position: self.constant(0.0),
                    ..self.determinant_slopes((function, side), [result, matrix], changes)
                }
            }
            // With X = L⁻¹ lower_half(dA) L⁻ᵀ, dL is L lower_half(X + Xᵀ).
            MatrixFunction::Cholesky => {
                let (inverse, half) = (self.inverse(side, result), self.lower_half(side, change, false));
                let inner = self.sandwich(side, [inverse, View::whole(half), inverse.transpose()]);
                let lower = self.lower_half(side, inner, true);
                let product = self.chained_product([result, lower].map(View::whole), [side; 3]);
                self.copy_part(product.array, 0)
            }
        };
        vec![part]
    }

    pub(super) fn matrix_adjoint(
        &mut self,
        (function, side): (MatrixFunction, usize),
        result: ArrayId,
        arguments: &[ArrayId],
        place: usize,
        adjoint: ArrayId,
    ) -> Vec<Part> {
        let matrix = arguments[MATRIX];
        let part = match function {
            MatrixFunction::Factors => return Vec::new(),
            _ if place == FACTORS => return Vec::new(),
            MatrixFunction::Solve { transposed, .. } => {
                let solve = MatrixFunction::Solve { transposed: !transposed, chained: true };
                let solved = self.matrix_function(solve, side, matrix, Some(adjoint));
                let [left, right] = if transposed { [result, solved] } else { [solved, result] };
                match self.len(result) / side {
                    _ if place == RIGHT_SIDE => self.copy_part(solved, 0),
                    1 => self.by_entries(side, |graph, [row, column]| {
                        let (left, right) = (graph.load(left, row), graph.load(right, column));
                        let left = graph.negate(left);
                        graph.binary(Binary::Chain, left, right)
                    }),
                    columns => {
                        let factors = [View::whole(left), View::whole(right).transpose()];
                        let product = self.chained_product(factors, [side, columns, side]);
                        self.negated_part(product.array)
                    }
                }
            }
            MatrixFunction::Inverse => {
                let transposed = View::whole(result).transpose();
                let product = self.sandwich(side, [transposed, View::whole(adjoint), transposed]);
                self.negated_part(product)
            }
            MatrixFunction::Determinant | MatrixFunction::LogDeterminant => {
                let zero = self.constant(0.0);
                self.determinant_slopes((function, side), [result, matrix], |graph, _| graph.load(adjoint, zero))
            }
            MatrixFunction::Cholesky => {
                let inner = self.chained_product([View::whole(result).transpose(), View::whole(adjoint)], [side; 3]);
                let (inverse, half) = (self.inverse(side, result), self.lower_half(side, inner.array, false));
                let whole = self.sandwich(side, [inverse.transpose(), View::whole(half), inverse]);
                let lower = self.lower_half(side, whole, true);
                self.copy_part(lower, 0)
            }
        };
        vec![part]
    }
}
