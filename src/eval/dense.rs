//! Functions of a square matrix, held row by row. Small matrices and dual numbers take the plain loops here, and the
//! rest faer's blocked kernels, on one thread.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::lu::partial_pivoting::factor::{lu_in_place, lu_in_place_scratch};
use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_unit_lower_triangular_in_place};
use faer::{MatMut, MatRef, Par};

use super::number::Number;
use crate::graph::{ASYMMETRY, Binary, MatrixFunction, Unary};

/// Below this side, setting up a blocked kernel takes longer than the plain loops do.
const NARROWEST_BLOCKED: usize = 12;

/// What the factors are, as the last number of their array.
#[derive(Clone, Copy, PartialEq)]
enum Kind {
    /// L Lᵀ, with the rows in order.
    Cholesky,
    /// L U of the reordered rows, where L has a diagonal of ones.
    General,
    /// Likewise, of a matrix that is symmetric and not positive definite.
    Indefinite,
    Singular,
    NotFinite,
}

/// One triangle of a matrix of factors.
#[derive(Clone, Copy)]
struct Triangle {
    is_lower: bool,
    has_unit_diagonal: bool,
    transposed: bool,
}

fn less_product<T: Number>(total: T, a: T, b: T) -> T {
    total - T::binary(Binary::Multiply, a, b)
}

/// Overwrites the lower triangle with its factor, and says whether the matrix is positive definite.
fn cholesky<T: Number>(matrix: &mut [T], side: usize) -> bool {
    if let Some(matrix) = T::as_reals_mut(matrix).filter(|_| side >= NARROWEST_BLOCKED) {
        let mut memory = MemBuffer::new(cholesky_in_place_scratch::<f64>(side, Par::Seq, Default::default()));
        let (matrix, stack) = (MatMut::from_row_major_slice_mut(matrix, side, side), MemStack::new(&mut memory));
        return cholesky_in_place(matrix, Default::default(), Par::Seq, stack, Default::default()).is_ok();
    }
    for (row, column) in (0..side).flat_map(|row| (0..=row).map(move |column| (row, column))) {
        let subtract = |rest, k| less_product(rest, matrix[row * side + k], matrix[column * side + k]);
        let rest = (0..column).fold(matrix[row * side + column], subtract);
        matrix[row * side + column] = match row == column {
            true if rest.real() > 0.0 => T::unary(Unary::Sqrt, rest),
            true => return false,
            false => T::binary(Binary::Divide, rest, matrix[column * side + column]),
        };
    }
    true
}

/// Gaussian elimination in place. `order` becomes the original number of each row.
fn eliminate<T: Number>(matrix: &mut [T], order: &mut [T]) {
    let side = order.len();
    if let Some(matrix) = T::as_reals_mut(matrix).filter(|_| side >= NARROWEST_BLOCKED) {
        let (mut rows, mut inverse) = (vec![0u32; side], vec![0u32; side]);
        let mut memory = MemBuffer::new(lu_in_place_scratch::<u32, f64>(side, side, Par::Seq, Default::default()));
        let (matrix, stack) = (MatMut::from_row_major_slice_mut(matrix, side, side), MemStack::new(&mut memory));
        lu_in_place(matrix, &mut rows, &mut inverse, Par::Seq, stack, Default::default());
        return order.iter_mut().zip(rows).for_each(|(place, row)| *place = T::constant(row.into()));
    }
    for pivot in 0..side {
        let size = |row: &usize| matrix[row * side + pivot].real().abs();
        let largest = (pivot..side).rev().max_by(|a, b| size(a).total_cmp(&size(b))).unwrap_or(pivot);
        order.swap(pivot, largest);
        (0..side).for_each(|column| matrix.swap(pivot * side + column, largest * side + column));
        let (top, rest) = matrix[pivot * side..].split_at_mut(side);
        for row in rest.chunks_mut(side) {
            row[pivot] = T::binary(Binary::Divide, row[pivot], top[pivot]);
            (pivot + 1..side).for_each(|column| row[column] = less_product(row[column], row[pivot], top[column]));
        }
    }
}

/// Solves with a triangle, in place, for a right side of any number of columns.
fn substitute<T: Number>(triangle: Triangle, (factors, side): (&[T], usize), right: &mut [T]) {
    let (columns, runs_down) = (right.len() / side, triangle.is_lower != triangle.transposed);
    if let Some((factors, right)) =
        T::as_reals(factors).zip(T::as_reals_mut(right)).filter(|_| side >= NARROWEST_BLOCKED)
    {
        let mut matrix = MatRef::from_row_major_slice(factors, side, side);
        let mut right = MatMut::from_row_major_slice_mut(right, side, columns);
        matrix = if triangle.transposed { matrix.transpose() } else { matrix };
        if !runs_down {
            (matrix, right) = (matrix.reverse_rows_and_cols(), right.reverse_rows_mut());
        }
        return match triangle.has_unit_diagonal {
            true => solve_unit_lower_triangular_in_place(matrix, right, Par::Seq),
            false => solve_lower_triangular_in_place(matrix, right, Par::Seq),
        };
    }
    let entry = |row: usize, column: usize| {
        factors[if triangle.transposed { column * side + row } else { row * side + column }]
    };
    let row_at = |turn: usize| if runs_down { turn } else { side - 1 - turn };
    for (turn, column) in (0..side).flat_map(|turn| (0..columns).map(move |column| (turn, column))) {
        let row = row_at(turn);
        let subtract = |rest, known| less_product(rest, entry(row, known), right[known * columns + column]);
        let rest = (0..turn).map(row_at).fold(right[row * columns + column], subtract);
        right[row * columns + column] =
            if triangle.has_unit_diagonal { rest } else { T::binary(Binary::Divide, rest, entry(row, row)) };
    }
}

fn is_symmetric<T: Number>(matrix: &[T], side: usize) -> bool {
    let (entry, root) = (|row: usize, column: usize| matrix[row * side + column].real(), |at: f64| at.abs().sqrt());
    (0..side).all(|row| {
        (0..row).all(|column| {
            let gap = (entry(row, column) - entry(column, row)).abs();
            gap == 0.0 || gap <= ASYMMETRY * root(entry(row, row)) * root(entry(column, column))
        })
    })
}

/// Whether every pivot is clear of the rounding in the terms that it is the difference of.
fn has_clear_pivots<T: Number>(factors: &[T], side: usize, kind: Kind) -> bool {
    let entry = |row: usize, column: usize| factors[row * side + column].real();
    let term = |at: usize, k: usize| match kind {
        Kind::Cholesky => entry(at, k).powi(2),
        _ => (entry(k, at) * if k == at { 1.0 } else { entry(at, k) }).abs(),
    };
    (0..side).all(|at| term(at, at) > (at as f64 + 1.0) * f64::EPSILON * (0..at).map(|k| term(at, k)).sum::<f64>())
}

fn factor<T: Number>(matrix: &[T], factors: &mut [T], order: &mut [T]) -> Kind {
    let side = order.len();
    factors.copy_from_slice(matrix);
    order.iter_mut().enumerate().for_each(|(row, place)| *place = T::constant(row as f64));
    if !matrix.iter().all(|entry| entry.real().is_finite()) {
        return Kind::NotFinite;
    }
    let is_symmetric = is_symmetric(matrix, side);
    let is_definite = is_symmetric && cholesky(factors, side);
    // The derivative of a symmetric matrix need not be symmetric.
    let kind = if is_definite && T::ORDER == 0 {
        Kind::Cholesky
    } else {
        factors.copy_from_slice(matrix);
        eliminate(factors, order);
        if is_symmetric && !is_definite { Kind::Indefinite } else { Kind::General }
    };
    if has_clear_pivots(factors, side, kind) { kind } else { Kind::Singular }
}

struct Factors<'a, T> {
    triangles: &'a [T],
    order: &'a [T],
    kind: Kind,
}

impl<'a, T: Number> Factors<'a, T> {
    fn new(array: &'a [T], side: usize) -> Factors<'a, T> {
        let kinds = [Kind::Cholesky, Kind::General, Kind::Indefinite, Kind::Singular, Kind::NotFinite];
        let kind = kinds[array[side * side + side].real() as usize];
        Factors { triangles: &array[..side * side], order: &array[side * side..][..side], kind }
    }

    fn original(&self, row: usize) -> usize {
        self.order[row].real() as usize
    }

    /// `right` gives the entry in a row and a column.
    fn solve(&self, transposed: bool, right: impl Fn(usize, usize) -> T, out: &mut [T]) {
        if matches!(self.kind, Kind::Singular | Kind::NotFinite) {
            return out.fill(T::constant(f64::NAN));
        }
        let (side, is_cholesky) = (self.order.len(), self.kind == Kind::Cholesky);
        let (columns, transposed) = (out.len() / side, transposed && !is_cholesky);
        for (row, out) in out.chunks_mut(columns).enumerate() {
            let from = if transposed { row } else { self.original(row) };
            out.iter_mut().enumerate().for_each(|(column, out)| *out = right(from, column));
        }
        let lower = Triangle { is_lower: true, has_unit_diagonal: !is_cholesky, transposed };
        let upper = Triangle { is_lower: is_cholesky, has_unit_diagonal: false, transposed: transposed || is_cholesky };
        for triangle in if transposed { [upper, lower] } else { [lower, upper] } {
            substitute(triangle, (self.triangles, side), out);
        }
        if transposed {
            for (row, solved) in out.to_vec().chunks(columns).enumerate() {
                out[self.original(row) * columns..][..columns].copy_from_slice(solved);
            }
        }
    }

    /// The sizes whose product is that of the determinant.
    fn pivot_sizes(&self) -> impl Iterator<Item = T> {
        let pivots = self.triangles.iter().step_by(self.order.len() + 1).map(|&pivot| T::unary(Unary::Abs, pivot));
        pivots.map(|size| if self.kind == Kind::Cholesky { T::unary(Unary::Square, size) } else { size })
    }

    fn log_size(&self) -> T {
        self.pivot_sizes().fold(T::constant(0.0), |sum, size| sum + T::unary(Unary::Log, size))
    }

    /// The product is the more accurate, unless it overflows on the way.
    fn size(&self) -> T {
        let times =
            |product, size| Some(T::binary(Binary::Multiply, product, size)).filter(|next| next.real().is_normal());
        self.pivot_sizes().try_fold(T::constant(1.0), times).unwrap_or_else(|| T::unary(Unary::Exp, self.log_size()))
    }

    /// Of the determinant.
    fn sign(&self) -> f64 {
        let side = self.order.len();
        let pivots = || (0..side).map(|at| self.triangles[at * side + at]);
        let exchanges =
            (0..side).map(|row| (0..row).filter(|&other| self.original(other) > self.original(row)).count());
        let flips = exchanges.sum::<usize>() + pivots().filter(|pivot| pivot.real() < 0.0).count();
        if flips % 2 == 0 { 1.0 } else { -1.0 }
    }
}

pub fn apply<T: Number>(function: MatrixFunction, side: usize, arguments: &[&[T]], out: &mut [T]) {
    let (factors, nan) = (|| Factors::new(arguments[1], side), T::constant(f64::NAN));
    match function {
        _ if out.is_empty() => {}
        MatrixFunction::Factors => {
            let (triangles, rest) = out.split_at_mut(side * side);
            rest[side] = T::constant(f64::from(factor(arguments[0], triangles, &mut rest[..side]) as u8));
        }
        MatrixFunction::Solve { chained: true, .. } if arguments[2].iter().all(|entry| entry.is_nothing()) => {
            out.fill(T::constant(0.0));
        }
        MatrixFunction::Solve { transposed, .. } => {
            let columns = out.len() / side;
            factors().solve(transposed, |row, column| arguments[2][row * columns + column], out);
        }
        MatrixFunction::Inverse => factors().solve(false, |row, column| T::constant(f64::from(row == column)), out),
        MatrixFunction::Determinant => {
            out[0] = match factors().kind {
                Kind::NotFinite => nan,
                Kind::Singular => T::with_unknown_slope(0.0),
                Kind::Cholesky | Kind::General | Kind::Indefinite => factors().size().scaled(factors().sign()),
            };
        }
        MatrixFunction::LogDeterminant => {
            let is_defined = matches!(factors().kind, Kind::Cholesky | Kind::General) && factors().sign() > 0.0;
            out[0] = if is_defined { factors().log_size() } else { nan };
        }
        MatrixFunction::Cholesky => {
            out.copy_from_slice(arguments[0]);
            let is_definite = cholesky(out, side);
            for (row, out) in out.chunks_mut(side).enumerate() {
                if is_definite { out[row + 1..].fill(T::constant(0.0)) } else { out.fill(nan) }
            }
        }
    }
}

/// Multiplications in one call, roughly, where `len` is that of the result.
pub fn multiplications(function: MatrixFunction, side: usize, len: usize) -> f64 {
    match function {
        MatrixFunction::Determinant | MatrixFunction::LogDeterminant => (side as f64).powi(2),
        MatrixFunction::Factors | MatrixFunction::Cholesky | MatrixFunction::Solve { .. } | MatrixFunction::Inverse => {
            side as f64 * len as f64
        }
    }
}
