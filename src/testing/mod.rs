//! What the tests and the fuzzers share.

#[cfg(fuzzing)]
pub mod fuzzing;
pub(crate) mod random_model;

/// A model that is known to be right.
#[cfg(test)]
pub(crate) fn compile(text: &str) -> crate::compile::CompiledModel {
    crate::compile::CompiledModel::new(&crate::error::Source::new("test", text), &Default::default())
        .unwrap_or_else(|error| panic!("{error}"))
}

/// Asserts that two models have one value and the same three derivatives at their start, in either mode.
#[cfg(test)]
#[track_caller]
pub(crate) fn assert_twins(ours: &str, theirs: &str, tolerance: f64) {
    use crate::eval::Differentiation::{Dual, Reverse};
    use crate::objective::Objective;
    let derivatives = |text: &str, mode| {
        let model = compile(text);
        let (x, mut evaluator) = (&model.start, model.evaluator(mode).unwrap());
        let [u, v, w] =
            [1, 2, 3].map(|seed| Vec::from_iter((0..x.len()).map(|at| crate::linalg::vector::scatter(seed, at))));
        let (mut gradient, mut product) = (vec![f64::NAN; x.len()], vec![f64::NAN; x.len()]);
        let values = vec![evaluator.value(x), evaluator.gradient(x, &mut gradient)];
        evaluator.hessian_vector(x, &u, &mut product);
        assert!(evaluator.rounding(x).unwrap().value <= 1e-9 * (1.0 + values[0].abs()), "the rounding of {text}");
        evaluator.plateaus(x, &u).unwrap();
        [values, gradient, product, vec![evaluator.third_derivative(x, [&u, &v, &w])]]
    };
    let expected = derivatives(theirs, Reverse);
    for mode in [Reverse, Dual] {
        for (order, (found, expected)) in derivatives(ours, mode).iter().zip(&expected).enumerate() {
            let allowed = tolerance * expected.iter().fold(1.0, |size: f64, entry| size.max(entry.abs()));
            let agrees = found.iter().zip(expected).all(|(found, expected)| (found - expected).abs() <= allowed);
            assert!(agrees, "order {order} by {mode:?}: {found:?}, not {expected:?}, for\n{ours}");
        }
    }
}
