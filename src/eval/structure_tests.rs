//! What the graph says of itself, against the Hessian and the rounding that are really there.

use fastrand::Rng;
use nalgebra::DMatrix;

use super::Differentiation::Reverse;
use super::Evaluator;
use crate::compile::{CompiledModel, Settings};
use crate::error::Source;
use crate::linalg::colouring::Colouring;
use crate::linalg::sparse::Pattern;
use crate::objective::{Objective, Sparsity, hessian_by_products};
use crate::testing::random_model::RandomModel;

fn compile(text: &str) -> CompiledModel {
    CompiledModel::new(&Source::new("test", text), &Settings::default()).unwrap_or_else(|error| panic!("{error}"))
}

fn by_products(evaluator: &mut dyn Objective, x: &[f64]) -> DMatrix<f64> {
    let mut hessian = DMatrix::zeros(x.len(), x.len());
    hessian_by_products(x.len(), hessian.as_mut_slice(), |unit, row| evaluator.hessian_vector(x, unit, row)).unwrap();
    hessian
}

fn by_colouring(evaluator: &mut Evaluator, pattern: &Pattern, x: &[f64]) -> (DMatrix<f64>, usize) {
    let colouring = Colouring::new(pattern, x.len()).unwrap();
    let entries =
        colouring.recover(pattern, |direction, out| evaluator.sparse_hessian_vector(x, direction, out)).unwrap();
    let mut matrix = DMatrix::zeros(x.len(), x.len());
    for (row, column, place) in pattern.entries() {
        (matrix[(row, column)], matrix[(column, row)]) = (entries[place], entries[place]);
    }
    (matrix, colouring.products())
}

/// The products that recover the sparse part and the rank of the rest, if there is a sparse part. Either way, checks
/// that nothing of the Hessian is lost.
fn check_structure(model: &CompiledModel) -> Option<(usize, usize)> {
    let (mut evaluator, x, text) = (model.evaluator(Reverse).unwrap(), &model.start, &model.source.text);
    let (whole, mut formed) = (by_products(&mut evaluator, x), DMatrix::zeros(x.len(), x.len()));
    let tolerance = 1e-11 * whole.amax().max(1.0) * x.len() as f64;
    evaluator.hessian(x, formed.as_mut_slice());
    assert!((formed - &whole).amax() <= tolerance, "{text}");
    let Sparsity::Sparse { pattern, low_rank } = evaluator.sparsity(x.len()).unwrap() else { return None };
    let (sparse, products) = by_colouring(&mut evaluator, &pattern, x);
    let rest = (whole - sparse).map(|entry| if entry.abs() > 1e-6 * tolerance { entry } else { 0.0 });
    let rank = rest.symmetric_eigenvalues().iter().filter(|value| value.abs() > tolerance).count();
    assert!(rank <= low_rank, "a rest of rank {rank}, not {low_rank}, in\n{text}");
    Some((products, low_rank))
}

#[test]
fn the_pattern_misses_nothing_of_random_models() {
    let has_pattern =
        |&seed: &u64| check_structure(&RandomModel::new(&mut Rng::with_seed(seed), 60, 1).compile()).is_some();
    assert!((0..60).filter(has_pattern).count() > 20);
}

#[test]
fn dense_rows_and_wide_sums_leave_the_hessian_sparse() {
    let shapes = [
        ("sum((x[mod(i, n) + 1] - x[i])^4 for i in 1..n)", 3, 0),
        ("sum(exp(x[i] + b*i/n) for i in 1..n)", 2, 0),
        ("sum(sin(x[i]*x[j]) for i in 1..n, j in 1..n if j == i + 1)", 3, 0),
        ("sum(x^4) + sum(x)^2", 1, 2),
        ("sumsq(x - mean(x)) + log(sum(exp(b*x)))", 2, 4),
        ("sumsq(A @ x) + sum(cos(x))", 1, 4),
    ];
    for (objective, products, rank) in shapes {
        let text = format!(
            "param n = 180; param A[i in 1..2, j in 1..n] = 1/(i + j); var x[i in 1..n] = sin(i); var b = 0.5
             minimize {objective}"
        );
        let found = check_structure(&compile(&text));
        assert!(found.is_some_and(|found| found.0 <= products + 1 && found.1 == rank), "{found:?} for {objective}");
    }
    let pairs =
        "var p[i in 1..20, k in 1..2] = sin(i*k); minimize sum(1/sumsq(p[i] - p[j]) for i in 1..20, j in i+1..20)";
    assert!(check_structure(&compile(pairs)).is_none() && compile(pairs).function.has_hessian_by_terms());
}

/// Both forms of each polynomial are the same function, and the factored one is good to a few ulps.
#[test]
fn the_rounding_bounds_cover_cancellation_and_are_not_far_above_it() {
    for (expanded, power) in [("x^3 - 3*x^2 + 3*x - 1", 3), ("dot([1, -4, 6, -4, 1], [x^k for k in 0..4])", 4)] {
        let model = compile(&format!("var x; minimize {expanded}"));
        let (mut evaluator, mut closest) = (model.evaluator(Reverse).unwrap(), [0.0f64; 2]);
        for offset in (1..200).map(|step| f64::from(step) * 1.37e-7) {
            let (x, mut slope) = ([1.0 + offset], [0.0]);
            let (value, bounds) = (evaluator.gradient(&x, &mut slope), evaluator.rounding(&x).unwrap());
            let errors = [value - (x[0] - 1.0).powi(power), slope[0] - f64::from(power) * (x[0] - 1.0).powi(power - 1)];
            let parts = [errors[0].abs() / bounds.value, errors[1].abs() / bounds.gradient[0]];
            closest = [closest[0].max(parts[0]), closest[1].max(parts[1])];
        }
        assert!(closest.iter().all(|part| (0.005..=1.0).contains(part)), "{closest:?} for {expanded}");
    }
}

#[test]
fn the_pattern_of_a_wide_filter_is_foreseen_to_within_a_few_times() {
    for (side, columns) in [(5, 5), (1, 21), (7, 3)] {
        let model = compile(&format!(
            "var x[1..60, 1..80] = 1
             minimize sum(sum(sin(a + b^2)*x[i + a, j + b] for a in 1..{side}, b in 1..{columns})^2 for i in 1..50, j in 1..50)"
        ));
        // A variable meets those less than a filter's width away, and half of the pairs are held.
        let entries = 50 * 50 * (2 * side - 1) * (2 * columns - 1) / 2;
        assert!((entries / 3..=2 * entries).contains(&model.function.entries_foreseen()), "{side} by {columns}");
    }
}
