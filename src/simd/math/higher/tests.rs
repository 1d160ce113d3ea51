use super::*;
use crate::graph::Unary;
use crate::simd::math::tests::{apply, edges, identical, samples, within};
use crate::simd::{Level, for_each_level};

type Kernel = fn(&[f64], &mut [f64], &dyn Fn(f64) -> f64);

/// With the ulps allowed from the scalar function, which has errors of its own.
const FUNCTIONS: [(Unary, Kernel, u64); 18] = [
    (Unary::Log2, log2, 2),
    (Unary::Log10, log10, 2),
    (Unary::Tan, tan, 4),
    (Unary::Asin, asin, 4),
    (Unary::Acos, acos, 4),
    (Unary::Atan, atan, 4),
    (Unary::Asinh, asinh, 4),
    (Unary::Acosh, acosh, 4),
    (Unary::Atanh, atanh, 4),
    (Unary::Erf, erf, 4),
    (Unary::Erfc, erfc, 8),
    (Unary::Lgamma, lgamma, 8),
    (Unary::Polygamma(0), digamma, 16),
    (Unary::Polygamma(1), trigamma, 16),
    // The scalar ones round x², which costs them up to eleven bits in the tails.
    (Unary::Erfcx(0), erfcx, 4096),
    (Unary::Erfcx(1), erfcx_slope, 4096),
    (Unary::NormalCdf, normal_cdf, 4096),
    (Unary::LogNormalCdf, log_normal_cdf, 4096),
];

fn on_slice(op: Unary, kernel: Kernel, x: &[f64]) -> Vec<f64> {
    apply(|x, out| kernel(x, out, &|x| op.apply(x)), x)
}

fn arguments(seed: u64) -> Vec<f64> {
    let halves = (0..24).map(|half| f64::from(half) / 2.0).flat_map(|x| [x.next_down(), x, x.next_up()]);
    halves.chain(samples(seed)).collect()
}

#[test]
fn functions_agree_with_the_scalar_ones() {
    let x = arguments(1);
    for (op, kernel, ulps) in FUNCTIONS {
        let expected: Vec<f64> = x.iter().map(|&x| op.apply(x)).collect();
        for_each_level(|level| {
            for ((x, got), &expected) in x.iter().zip(on_slice(op, kernel, &x)).zip(&expected) {
                let has_underflowed = ulps > 16 && got.abs() + expected.abs() < f64::MIN_POSITIVE;
                assert!(
                    within(ulps, got, expected) || has_underflowed,
                    "{level:?}: {op:?}({x:e}) = {got:e}, not {expected:e}"
                );
            }
        });
    }
}

#[test]
fn atan2_agrees_with_the_standard_library_in_every_quadrant() {
    let at_edges = edges().into_iter().flat_map(|y| edges().into_iter().map(move |x| (y, x)));
    let (y, x): (Vec<f64>, Vec<f64>) = at_edges.chain(samples(2).into_iter().zip(samples(3))).unzip();
    for_each_level(|level| {
        for ((y, x), got) in y.iter().zip(&x).zip(apply(|y, out| atan2(y, &x, out), &y)) {
            assert!(within(4, got, y.atan2(*x)), "{level:?}: atan2({y:e}, {x:e}) = {got:e}");
        }
    });
}

#[test]
fn familiar_values_are_exact() {
    use std::f64::consts::{FRAC_PI_2, PI};
    let mut cases = vec![
        (Unary::Atan, f64::INFINITY, FRAC_PI_2),
        (Unary::Asin, -1.0, -FRAC_PI_2),
        (Unary::Acos, -1.0, PI),
        (Unary::Acos, 1.0, 0.0),
        (Unary::Erf, 7.0, 1.0),
        (Unary::Erfc, 0.0, 1.0),
        (Unary::NormalCdf, 0.0, 0.5),
        (Unary::Lgamma, 1.0, 0.0),
        (Unary::Lgamma, 2.0, 0.0),
    ];
    cases.extend((-1074..1024).map(|n| (Unary::Log2, libm::scalbn(1.0, n), f64::from(n))));
    cases.extend((-300..300).map(|n| (Unary::Log10, format!("1e{n}").parse().unwrap(), f64::from(n))));
    for_each_level(|level| {
        for &(op, x, expected) in &cases {
            let kernel = FUNCTIONS.iter().find(|function| function.0 == op).unwrap().1;
            assert_eq!(on_slice(op, kernel, &[x]), [expected], "{level:?}: {op:?}({x})");
        }
    });
}

#[test]
fn results_depend_on_neither_the_neighbours_nor_the_vector_level() {
    let x = &arguments(4)[..2000];
    for (op, kernel, _) in FUNCTIONS {
        let mut first = None;
        for_each_level(|level| {
            for length in [1, 5, 2000].into_iter().filter(|_| level > Level::Portable) {
                let got: Vec<f64> = x.chunks(length).flat_map(|piece| on_slice(op, kernel, piece)).collect();
                assert!(identical(first.get_or_insert_with(|| got.clone()), &got), "{level:?}: {op:?} by {length}");
            }
        });
    }
}
