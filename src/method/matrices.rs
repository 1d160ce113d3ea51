//! What an `inverse` or a `hessian` comes to on one step.
//!
//! A matrix that is a BFGS update, to rounding, is applied as one. That is more accurate, and it keeps rounding from
//! setting the spellings of one formula apart, which on a badly conditioned problem it would.

use crate::compile::{NewMatrix, Vector};
use crate::linalg::lu;
use crate::simd::matrix::dot;
use crate::simd::rows::matrix_vector;
use crate::solve::{Inverse, Step};

/// The rounding in a formula, relative to the sizes of its terms. It allows for long sums and for any order of them.
const FORMULA_ROUNDING: f64 = 1e3 * f64::EPSILON;
/// A sum that cancels by more than this factor excuses no more, or any formula would pass.
const MOST_CANCELLATION: f64 = 1e8;

type Pair<'a> = [&'a [f64]; 2];

pub(super) enum Outcome<'a> {
    Update(Pair<'a>),
    /// The new H, and the factor of the old one in it.
    Entries(&'a [f64], f64),
}

/// `factor` is that of the old matrix in the formula, and `room` is for a matrix. With no `secant`, it is no update.
pub(super) fn work_out<'a>(
    (matrix, factor, secant): (&NewMatrix, f64, Option<Pair<'a>>),
    vector: &impl Fn(Vector) -> &'a [f64],
    step: &Step<'a>,
    inverse: &mut Inverse,
    room: &'a mut Vec<f64>,
) -> Outcome<'a> {
    room.resize(step.s.len().pow(2), 0.0);
    let secant = secant.filter(|_| factor == 1.0);
    match matrix {
        NewMatrix::Inverse { output } => {
            let entries = vector(Vector::Output(*output));
            // Where nothing is rescaled, H is the user's matrix digit for digit.
            let Some([_, v]) = secant.filter(|_| inverse.rescales_matrices()) else {
                return Outcome::Entries(entries, factor);
            };
            inverse.write_matrix(room);
            let found =
                [[step.s, step.y], [step.s, v]].into_iter().find(|&pair| is_inverse_update(entries, room, pair));
            return found.map_or(Outcome::Entries(entries, factor), Outcome::Update);
        }
        NewMatrix::Hessian { output } => lu::apply_inverse(vector(Vector::Output(*output)), None, room),
        NewMatrix::CorrectedHessian { outers, product } => {
            let outers: Vec<Pair> = outers.iter().map(|outer| outer.map(vector)).collect();
            if let Some(([u, _], product)) = secant.zip(product.map(vector))
                && let Some(&[_, v]) = outers.iter().find(|[_, v]| is_hessian_update(&outers, [u, v], product))
            {
                return Outcome::Update([u, v]);
            }
            inverse.write_matrix(room);
            lu::correct_inverse(room, factor, &outers);
        }
    }
    Outcome::Entries(room, factor.recip())
}

fn dot_of_sizes(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a * b).abs()).sum()
}

/// Whether a difference is within the rounding of its terms, which `entry` gives in that order, all over a matrix.
fn is_rounding(side: usize, entry: impl Fn(usize, usize) -> (f64, f64)) -> bool {
    let is_within = |(difference, terms): (f64, f64)| terms.is_finite() && difference.abs() <= FORMULA_ROUNDING * terms;
    (0..side).all(|row| (0..side).fold(true, |all, column| all & is_within(entry(row, column))))
}

fn is_inverse_update(new: &[f64], old: &[f64], [u, v]: Pair) -> bool {
    let (side, curvature, mut product) = (u.len(), dot(u, v), vec![0.0; u.len()]);
    matrix_vector(old, v, &mut product);
    let sizes: Vec<f64> = old.chunks(side).map(|row| dot_of_sizes(row, v)).collect();
    let [weight, weight_size] = [dot(&product, v), dot_of_sizes(&sizes, v)].map(|form| 1.0 + form / curvature);
    let scaled: Vec<f64> = u.iter().map(|entry| entry / curvature).collect();
    let entry = |row: usize, column: usize| {
        let (before, a, b) = (old[row * side + column], scaled[row], scaled[column]);
        let updated = before - a * product[column] - b * product[row] + weight * a * u[column];
        let terms = before.abs() + a.abs() * sizes[column] + b.abs() * sizes[row] + weight_size * (a * u[column]).abs();
        (new[row * side + column] - updated, terms)
    };
    curvature > 0.0 && is_rounding(side, entry)
}

/// Whether the outer products add up to BFGS's change of B. `product` is B times u.
fn is_hessian_update(outers: &[Pair], [u, v]: Pair, product: &[f64]) -> bool {
    // Each of its two terms has a sum below it, whose rounding grows as that cancels.
    let cancellation = |w: &[f64]| (dot_of_sizes(u, w) / dot(u, w).abs()).min(MOST_CANCELLATION);
    let own = [(product, -1.0), (v, 1.0)].map(|(w, sign)| (w, sign / dot(u, w), cancellation(w)));
    let entry = |row: usize, column: usize| {
        let given = outers.iter().map(|[a, b]| (a[row] * b[column], 1.0));
        let wanted = own.iter().map(|(w, weight, cancellation)| (-weight * w[row] * w[column], *cancellation));
        given.chain(wanted).fold((0.0, 0.0), |(sum, size), (term, times)| (sum + term, size + times * term.abs()))
    };
    dot(u, v) > 0.0 && is_rounding(u.len(), entry)
}
