use nalgebra::DMatrix;

use super::*;
use crate::linalg::sparse::Pattern;
use crate::linalg::vector::{from_fn, scatter};

const STRICT: Pivoting = Pivoting::Threshold { most_growth: 100.0 };

fn random_pattern(side: u32, neighbours: usize, random: &mut fastrand::Rng) -> Pattern {
    let others: Vec<u32> = (0..side as usize * neighbours).map(|_| random.u32(..side)).collect();
    Pattern::from_pairs(side as usize, |add| {
        (0..side).for_each(|at| add(at, at));
        others.iter().zip((0..side).cycle()).for_each(|(&a, b)| add(a.min(b), a.max(b)));
    })
}

/// The signs, and the largest residual of a solve as a part of the solution.
fn factor_and_solve(pattern: &Pattern, entries: &[f64], pivoting: Pivoting) -> Option<(Signs, f64)> {
    let (tree, mut factor) = (Tree::new(pattern, &Order::new(pattern)?), Factor::default());
    let signs = factor.factor(&tree, entries, pivoting)?;
    let (mut right_side, mut product) = (vec![0.0; pattern.len()], vec![0.0; pattern.len()]);
    pattern.times(entries, &from_fn(pattern.len(), |at| scatter(1, at)), &mut right_side);
    let mut solution = right_side.clone();
    factor.solve(&mut solution);
    pattern.times(entries, &solution, &mut product);
    let size = solution.iter().fold(1.0, |size, entry| entry.abs().max(size));
    assert!(product.iter().all(|entry| entry.is_finite()));
    Some((signs, product.iter().zip(right_side).fold(0.0, |most, (a, b)| (a - b).abs().max(most)) / size))
}

#[test]
fn signs_are_those_of_the_eigenvalues_however_much_of_the_diagonal_is_missing() {
    let mut random = fastrand::Rng::with_seed(3);
    for seed in 0..150 {
        let pattern = random_pattern(random.u32(1..90), random.usize(0..6), &mut random);
        let (side, missing) = (pattern.len(), random.f64());
        let entry =
            |(row, column, place)| if row == column && random.f64() < missing { 0.0 } else { scatter(seed, place) };
        let entries: Vec<f64> = pattern.entries().map(entry).collect();
        let mut dense = DMatrix::zeros(side, side);
        for (row, column, place) in pattern.entries() {
            (dense[(row, column)], dense[(column, row)]) = (entries[place], entries[place]);
        }
        let eigenvalues = dense.symmetric_eigenvalues();
        let count = |is_counted: fn(f64) -> bool| eigenvalues.iter().filter(|&&value| is_counted(value)).count();
        let (signs, residual) = factor_and_solve(&pattern, &entries, STRICT).unwrap();
        let (negative, null) = (count(|value| value < -1e-12), count(|value| value.abs() <= 1e-12));
        // Rounding may give a null eigenvalue either sign.
        assert!(signs.negative >= negative && signs.negative + signs.null <= negative + null, "seed {seed}");
        assert!(residual < 1e-10, "seed {seed}");
    }
}

#[test]
fn the_order_of_a_dense_matrix_is_what_its_pattern_gives() {
    for side in [1, 2, 9] {
        let [known, found] = [Order::dense(side), Order::new(&Pattern::dense(side)).unwrap()];
        assert_eq!([known.variables, known.parents, known.lengths], [found.variables, found.parents, found.lengths]);
    }
}

#[test]
fn column_lengths_are_those_of_a_plain_elimination() {
    let mut random = fastrand::Rng::with_seed(4);
    for _ in 0..100 {
        let pattern = random_pattern(random.u32(1..60), random.usize(0..3), &mut random);
        let (side, order) = (pattern.len(), Order::new(&pattern).unwrap());
        let (columns, mut is_set) = (order::inverse(&order.variables), vec![vec![false; side]; side]);
        for (a, b) in pattern.entries().map(|(a, b, _)| (columns[a] as usize, columns[b] as usize)) {
            is_set[a.min(b)][a.max(b)] = true;
        }
        for column in 0..side {
            let rows: Vec<usize> = (column + 1..side).filter(|&row| is_set[column][row]).collect();
            assert_eq!(order.lengths[column] as usize, rows.len());
            rows.iter().for_each(|&row| is_set[rows[0]][row] = true);
        }
    }
}

/// The five-point Laplacian has the eigenvalues 4 − 2 cos(iπ/(n + 1)) − 2 cos(jπ/(n + 1)).
#[test]
fn a_shifted_grid_has_the_signs_that_theory_gives_and_the_same_bits_on_any_threads() {
    let n = 90;
    let pattern = Pattern::from_pairs((n * n) as usize, |add| {
        for at in 0..n * n {
            let others = [Some(at), (at % n + 1 < n).then_some(at + 1), (at + n < n * n).then_some(at + n)];
            others.into_iter().flatten().for_each(|other| add(at, other));
        }
    });
    let wave = |i: u32| 2.0 - 2.0 * (f64::from(i + 1) * std::f64::consts::PI / f64::from(n + 1)).cos();
    for shift in [0.0, 0.01, 3.987] {
        let entries: Vec<f64> = pattern.entries().map(|(a, b, _)| if a == b { 4.0 - shift } else { -1.0 }).collect();
        let negative = (0..n * n).filter(|at| wave(at / n) + wave(at % n) < shift).count();
        let [alone, shared] = [1, 3].map(|threads| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            pool.install(|| factor_and_solve(&pattern, &entries, STRICT)).unwrap()
        });
        assert_eq!((alone, alone.0), (shared, Signs { negative, null: 0 }));
        assert!(alone.1 < 1e-9, "{}", alone.1);
        let definite = factor_and_solve(&pattern, &entries, Pivoting::Definite);
        assert_eq!(definite.map(|(_, residual)| residual < 1e-13), (negative == 0).then_some(true));
    }
}

#[test]
fn a_dependent_row_is_null_and_the_rest_is_solved() {
    let (signs, residual) = factor_and_solve(&Pattern::dense(3), &[1.0, 1.0, 0.0, 1.0, 0.0, 2.0], STRICT).unwrap();
    assert_eq!((signs, residual < 1e-15), (Signs { negative: 0, null: 1 }, true));
}
