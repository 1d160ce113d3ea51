//! Special functions and their derivatives against mpmath's, tails included.

use super::Differentiation::Reverse;
use crate::testing::compile;

/// For each order of derivative, relative to the derivative itself.
const TOLERANCES: [f64; 4] = [1e-12, 1e-11, 1e-9, 1e-6];

fn numbers(text: &str) -> Vec<f64> {
    text.split(' ').map(|word| word.parse().unwrap()).collect()
}

#[test]
fn special_functions_have_the_three_derivatives_that_mpmath_gives() {
    let mut faults = Vec::new();
    for line in include_str!("../graph/special/reference.txt").lines().skip(1) {
        let [formula, point, expected] = line.split("; ").collect::<Vec<_>>()[..] else { panic!("{line}") };
        let (x, mut ours) = (numbers(point), Vec::new());
        let model = compile(&format!("var {}; minimize {formula}", ["a", "b", "c"][..x.len()].join(", ")));
        let (mut evaluator, side) = (model.evaluator(Reverse).unwrap(), x.len());
        let (mut gradient, mut hessian) = (vec![0.0; side], vec![0.0; side * side]);
        ours.push((0, evaluator.gradient(&x, &mut gradient)));
        evaluator.hessian(&x, &mut hessian);
        ours.extend(gradient.iter().map(|&slope| (1, slope)));
        let pairs = || (0..side).flat_map(|i| (i..side).map(move |j| (i, j)));
        ours.extend(pairs().map(|(i, j)| (2, hessian[i * side + j])));
        for places in pairs().flat_map(|(i, j)| (j..side).map(move |k| [i, j, k])) {
            let [u, v, w] = places.map(|place| (0..side).map(|at| f64::from(at == place)).collect::<Vec<_>>());
            ours.push((3, evaluator.third_derivative(&x, [&u, &v, &w])));
        }
        assert_eq!(ours.len(), numbers(expected).len());
        for (number, ((order, ours), theirs)) in ours.into_iter().zip(numbers(expected)).enumerate() {
            // mpmath's differences leave a trace where the derivative is 0.
            let is_right =
                (ours - theirs).abs() <= TOLERANCES[order] * theirs.abs() || ours == 0.0 && theirs.abs() < 1e-100;
            faults.extend(
                (!is_right).then(|| format!("{formula} at {point}, number {number}: {ours:e}, not {theirs:e}")),
            );
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn special_functions_have_their_limits_at_the_ends_of_their_ranges() {
    use std::f64::consts::PI;
    // The value and the slope at a = 2.
    let known = [
        ("gammainc(a, 0) + betainc(a, 3, 0) + gammaincc(a, inf)", [0.0, 0.0]),
        ("gammaincc(a, 0) + betainc(3, a, 1) + gammainc(a, inf)", [3.0, 0.0]),
        ("gammainc(1, a - 2)", [0.0, 1.0]),
        ("voigt(a, a - 2, 1)", [1.0 / (5.0 * PI), -4.0 / (25.0 * PI)]),
        ("voigt(0, a, 0)", [0.5 / (2.0 * PI).sqrt(), -0.25 / (2.0 * PI).sqrt()]),
        ("besselj(1, a - 2) + besseli(0, a - 2)", [1.0, 0.5]),
        ("(1 - gammainc(1, 300*a))*exp(600)", [1.0, -300.0]),
    ];
    for (formula, expected) in known {
        let (model, mut slope) = (compile(&format!("var a = 2; minimize {formula}")), [0.0]);
        let ours = [model.evaluator(Reverse).unwrap().gradient(&model.start, &mut slope), slope[0]];
        let agrees = |(ours, theirs): (&f64, f64)| (ours - theirs).abs() <= 1e-12 * theirs.abs();
        assert!(ours.iter().zip(expected).all(agrees), "{formula}: {ours:?}");
    }
}
