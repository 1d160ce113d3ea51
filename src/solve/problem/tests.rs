//! The derivatives of random models' constraints, against a plain evaluation, differences and dual numbers.

use fastrand::Rng;

use super::{Augmented, Controls, Matrices, Penalty, Program};
use crate::eval::Differentiation::{Dual, Reverse};
use crate::linalg::vector::{dot, from_fn, scatter};
use crate::objective::{Bounds, Constrained, Objective};
use crate::testing::compile;
use crate::testing::random_model::{FUNCTIONS, OPERATIONS, RandomModel};

const STEP: f64 = 1e-6;

fn is_close(a: &[f64], b: &[f64], tolerance: f64) -> bool {
    let size = a.iter().fold(1.0, |size: f64, entry| size.max(entry.abs()));
    a.len() == b.len() && a.iter().zip(b).all(|(a, b)| (a - b).abs() <= tolerance * size)
}

fn difference(mut function: impl FnMut(&[f64]) -> Vec<f64>, x: &[f64], direction: &[f64]) -> Vec<f64> {
    let [above, below] = [STEP, -STEP].map(|step| function(&from_fn(x.len(), |at| x[at] + step * direction[at])));
    from_fn(above.len(), |at| (above[at] - below[at]) / (2.0 * STEP))
}

/// Sweeps serve a model that is written out, and dual numbers go through its graph.
#[test]
fn every_smooth_function_is_the_same_by_sweeps_and_by_its_graph() {
    let mut by_sweeps = 0;
    for formula in FUNCTIONS.map(|(text, _)| text).into_iter().chain(OPERATIONS.map(|(text, _)| text)) {
        let term = |a: &str, b: &str| formula.replace('@', a).replace('#', b);
        let (first, second) = (term("(x*y - z/3)", "(y*z)"), term("x", "(x/2 + y/3)"));
        let text = format!(
            "var x = 0.3, y = -0.8, z = 0.6, w = 2; minimize x*({first}) + w; subject to ({second})^2 <= z; subject to {first} == w"
        );
        let model = compile(&text);
        let [mut reverse, mut dual] = [Reverse, Dual].map(|mode| model.constrained_evaluator(mode).unwrap().unwrap());
        let (x, bounds, controls, multipliers) = (&model.start, Bounds::none(4), Controls::default(), [0.7, -1.3]);
        by_sweeps += usize::from(reverse.jacobian(x).is_some());
        let [(ours, our_rounding), (theirs, their_rounding)] = [&mut reverse, &mut dual].map(|functions| {
            let mut program = Program::new(functions, &bounds, &controls);
            let (mut matrices, point) =
                (Matrices::new(&mut program).unwrap().unwrap(), program.evaluate(x.clone()).unwrap());
            let (jacobian, hessian) = (
                matrices.derivatives(&mut program, x).unwrap().jacobian,
                matrices.hessian(&mut program, x, true, &multipliers).unwrap(),
            );
            let (mut gradient, mut product, mut formed, mut slopes) = ([0.0; 4], [0.0; 4], [0.0; 4], [0.0; 2]);
            program.functions.jacobian_vector(x, x, &mut slopes).unwrap();
            let lagrangian = program.functions.lagrangian(true, &multipliers);
            let value = lagrangian.gradient(x, &mut gradient).unwrap();
            lagrangian.hessian_vector(x, x, &mut product).unwrap();
            matrices.structure.hessian.times(&hessian, x, &mut formed);
            assert!(is_close(&formed, &product, 1e-12), "{text}");
            let rounding = [lagrangian.rounding(x).unwrap().gradient, program.rounding(&point).unwrap()].concat();
            ([&point.values[..], &jacobian, &hessian, &gradient, &product, &slopes, &[value]].concat(), rounding)
        });
        assert!(is_close(&ours, &theirs, 1e-12), "{text}");
        assert!(
            our_rounding
                .iter()
                .zip(their_rounding)
                .all(|(ours, theirs)| (theirs / 20.0..=20.0 * theirs).contains(ours)),
            "{text}"
        );
    }
    assert!(by_sweeps >= 45, "{by_sweeps}");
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
