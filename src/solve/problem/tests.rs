//! The derivatives of random models' constraints, against a plain evaluation, differences and dual numbers.

use fastrand::Rng;

use super::{Augmented, Controls, Matrices, Penalty, Program};
use crate::eval::Differentiation::{Dual, Reverse};
use crate::linalg::vector::{dot, from_fn, scatter};
use crate::objective::{Bounds, Constrained, Objective};
use crate::testing::random_model::RandomModel;

const STEP: f64 = 1e-6;

fn is_close(a: &[f64], b: &[f64], tolerance: f64) -> bool {
    let size = a.iter().fold(1.0, |size: f64, entry| size.max(entry.abs()));
    a.len() == b.len() && a.iter().zip(b).all(|(a, b)| (a - b).abs() <= tolerance * size)
}

fn difference(mut function: impl FnMut(&[f64]) -> Vec<f64>, x: &[f64], direction: &[f64]) -> Vec<f64> {
    let [above, below] = [STEP, -STEP].map(|step| function(&from_fn(x.len(), |at| x[at] + step * direction[at])));
    from_fn(above.len(), |at| (above[at] - below[at]) / (2.0 * STEP))
}

#[test]
fn the_matrices_and_the_augmented_lagrangian_of_random_models_are_right() {
    let (models, mut smooth) = (std::env::var("QNSOLVE_RANDOM_MODELS").map_or(120, |count| count.parse().unwrap()), 0);
    for seed in 0..models {
        let (size, nesting) = [(1, 3), (3, 3), (6, 2), (13, 2), (37, 1)][seed as usize % 5];
        let (plain, rows) = RandomModel::constrained(&mut Rng::with_seed(seed), size, nesting);
        let (model, text) = (plain.compile(), &plain.text);
        let [mut reverse, mut dual] = [Reverse, Dual].map(|mode| model.constrained_evaluator(mode).unwrap().unwrap());
        let (x, bounds, controls) = (&model.start, Bounds::none(model.start.len()), Controls::default());
        let mut program = Program::new(&mut reverse, &bounds, &controls);
        assert!(is_close(&program.evaluate(x.clone()).unwrap().values, &rows(x), 1e-12), "{text}");

        let (multipliers, mut matrices) =
            (from_fn(program.rows(), |row| scatter(0, row)), Matrices::new(&mut program).unwrap().unwrap());
        let derivatives = matrices.derivatives(&mut program, x).unwrap();
        let hessian = matrices.hessian(&mut program, x, true, &multipliers).unwrap();
        let [u, v, w] = [1, 2, 3].map(|seed| from_fn(x.len(), |at| scatter(seed, at)));
        let (mut expected, mut product) = (vec![0.0; x.len()], vec![0.0; x.len()]);
        dual.lagrangian(true, &multipliers).gradient(x, &mut expected).unwrap();
        assert!(is_close(&matrices.lagrangian_gradient(&derivatives, &multipliers), &expected, 1e-11), "{text}");
        dual.lagrangian(true, &multipliers).hessian_vector(x, &u, &mut expected).unwrap();
        matrices.structure.hessian.times(&hessian, &u, &mut product);
        assert!(is_close(&product, &expected, 1e-10), "{text}");

        let penalty = Penalty { with_objective: true, weights: vec![0.05; multipliers.len()], multipliers };
        let mut augmented = Augmented::new(&mut dual, None, &penalty);
        augmented.gradient(x, &mut expected).unwrap();
        augmented.hessian_vector(x, &u, &mut product).unwrap();
        let exact = [dot(&expected, &u), dot(&product, &v), augmented.third_derivative(x, [&u, &v, &w]).unwrap()];
        let lower_orders = |x: &[f64]| {
            let value = augmented.gradient(x, &mut expected).unwrap();
            augmented.hessian_vector(x, &v, &mut product).unwrap();
            vec![value, dot(&expected, &v), dot(&product, &w)]
        };
        // Differences fail at the kinks and jumps that a few models have at their start.
        let slopes = matrices.row_sums(&derivatives.jacobian, |slope, column| slope * u[column]);
        smooth += u64::from(
            is_close(&exact, &difference(lower_orders, x, &u), 1e-6)
                && is_close(&slopes, &difference(&rows, x, &u), 1e-6),
        );
    }
    assert!(smooth > models * 9 / 10, "differences agree on only {smooth} models");
}
