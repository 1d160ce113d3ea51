//! Functions of a small matrix, written out entry by entry. They then run in SIMD along the loops around them, or
//! inside the step of a recurrence, and need no derivative rules.

use super::matrices::ASYMMETRY;
use super::rules::Algebra;
use super::{Binary, Graph, NodeId, Unary};

/// A matrix, row by row.
pub type Rows = Vec<Vec<NodeId>>;

/// Up to this side a determinant is a short polynomial, whose derivatives are right at a singular matrix too.
pub const WIDEST_BY_COFACTORS: usize = 4;

impl Graph {
    /// `total − a·b`
    fn less_product(&mut self, total: NodeId, a: NodeId, b: NodeId) -> NodeId {
        let product = self.multiply(a, b);
        self.subtract(total, product)
    }

    /// Makes the leading square of `rows` upper triangular, and returns the sign of the exchanges of rows.
    fn eliminate(&mut self, rows: &mut Rows, exchanges_rows: bool) -> NodeId {
        let mut sign = self.constant(1.0);
        for pivot in 0..rows.len() {
            let (upper, lower) = rows.split_at_mut(pivot + 1);
            let top = &mut upper[pivot][pivot..];
            for row in lower.iter_mut().filter(|_| exchanges_rows) {
                let [own, rival] = [top[0], row[pivot]].map(|entry| self.unary(Unary::Abs, entry));
                // Frozen, since the result is the same smooth function whichever row is taken.
                let is_larger = self.binary(Binary::Less, own, rival);
                let is_larger = self.unary(Unary::Frozen, is_larger);
                for (a, b) in top.iter_mut().zip(&mut row[pivot..]) {
                    (*a, *b) = (self.select(is_larger, *b, *a), self.select(is_larger, *a, *b));
                }
                let flipped = self.negate(sign);
                sign = self.select(is_larger, flipped, sign);
            }
            for row in lower {
                let multiplier = self.binary(Binary::Divide, row[pivot], top[0]);
                for (entry, &above) in row[pivot..].iter_mut().zip(&*top).skip(1) {
                    *entry = self.less_product(*entry, multiplier, above);
                }
            }
        }
        sign
    }

    pub fn written_out_solve(&mut self, matrix: &Rows, right: &Rows) -> Rows {
        let side = matrix.len();
        let mut rows: Rows = matrix.iter().zip(right).map(|(row, right)| [&row[..], right].concat()).collect();
        self.eliminate(&mut rows, true);
        for row in (0..side).rev() {
            for column in side..rows[row].len() {
                let rest = (row + 1..side).fold(rows[row][column], |rest, known| {
                    self.less_product(rest, rows[row][known], rows[known][column])
                });
                rows[row][column] = self.binary(Binary::Divide, rest, rows[row][row]);
            }
        }
        rows.into_iter().map(|row| row[side..].to_vec()).collect()
    }

    pub fn written_out_determinant(&mut self, matrix: &Rows) -> NodeId {
        if matrix.len() > WIDEST_BY_COFACTORS {
            let mut rows = matrix.clone();
            let sign = self.eliminate(&mut rows, true);
            return (0..rows.len()).fold(sign, |product, at| self.multiply(product, rows[at][at]));
        }
        let Some((top, rest)) = matrix.split_first() else { return self.constant(1.0) };
        (0..top.len()).rev().fold(self.constant(0.0), |later, column| {
            let minor = rest.iter().map(|row| [&row[..column], &row[column + 1..]].concat()).collect();
            let minor = self.written_out_determinant(&minor);
            let term = self.multiply(top[column], minor);
            self.subtract(term, later)
        })
    }

    /// NaN unless the determinant is positive, and the matrix positive definite if it is symmetric.
    pub fn written_out_log_determinant(&mut self, matrix: &Rows) -> NodeId {
        let (mut rows, mut in_order) = (matrix.clone(), matrix.clone());
        let mut sign = self.eliminate(&mut rows, true);
        self.eliminate(&mut in_order, false);
        let (mut total, mut is_definite, mut is_symmetric) =
            (self.constant(0.0), self.constant(1.0), self.constant(1.0));
        for at in 0..rows.len() {
            let own_sign = self.unary(Unary::Sign, rows[at][at]);
            let own_sign = self.unary(Unary::Frozen, own_sign);
            let size = self.multiply(own_sign, rows[at][at]);
            let (log, is_positive) =
                (self.unary(Unary::Log, size), self.with_constant(0.0, Binary::Less, in_order[at][at]));
            (total, sign, is_definite) =
                (self.add(total, log), self.multiply(sign, own_sign), self.and(is_definite, is_positive));
            for other in 0..at {
                let gap = self.subtract(matrix[at][other], matrix[other][at]);
                let (gap, diagonal) =
                    (self.unary(Unary::Square, gap), self.multiply(matrix[at][at], matrix[other][other]));
                let diagonal = self.unary(Unary::Abs, diagonal);
                let allowed = self.scale(ASYMMETRY * ASYMMETRY, diagonal);
                let is_close = self.binary(Binary::LessEqual, gap, allowed);
                is_symmetric = self.and(is_symmetric, is_close);
            }
        }
        let is_positive = self.with_constant(0.0, Binary::Less, sign);
        let is_defined = self.select(is_symmetric, is_definite, is_positive);
        let is_defined = self.unary(Unary::Frozen, is_defined);
        self.select_or(is_defined, total, f64::NAN)
    }

    pub fn written_out_cholesky(&mut self, matrix: &Rows) -> Rows {
        let mut lower = vec![vec![self.constant(0.0); matrix.len()]; matrix.len()];
        for row in 0..matrix.len() {
            for column in 0..=row {
                let rest = (0..column)
                    .fold(matrix[row][column], |rest, k| self.less_product(rest, lower[row][k], lower[column][k]));
                lower[row][column] = match row == column {
                    true => self.unary(Unary::Sqrt, rest),
                    false => self.binary(Binary::Divide, rest, lower[column][column]),
                };
            }
        }
        lower
    }
}
