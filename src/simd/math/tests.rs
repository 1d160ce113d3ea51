use super::*;
use crate::simd::{Level, for_each_level};
use fastrand::Rng;
use std::f64::consts::FRAC_PI_2;

type Kernel = fn(&[f64], &mut [f64]);
type Reference = fn(f64) -> f64;

const FUNCTIONS: [(&str, Kernel, Reference); 11] = [
    ("exp", exp, libm::exp),
    ("expm1", expm1, libm::expm1),
    ("log", log, libm::log),
    ("log1p", log1p, libm::log1p),
    ("sin", sin, libm::sin),
    ("cos", cos, libm::cos),
    ("sinh", sinh, libm::sinh),
    ("cosh", cosh, libm::cosh),
    ("tanh", tanh, libm::tanh),
    ("sigmoid", sigmoid, |x| if x < -40.0 { libm::exp(x) } else { 1.0 / (1.0 + libm::exp(-x)) }),
    ("softplus", softplus, |x| if x > 40.0 { x } else { libm::log1p(libm::exp(x)) }),
];

pub fn edges() -> Vec<f64> {
    let limits = [0.0, 5e-324, 1e-310, f64::MIN_POSITIVE, f64::EPSILON, f64::MAX, f64::INFINITY, f64::NAN];
    let thresholds = [709.782712893384, 710.0, 745.1332191019411, 745.2, 1000.0, 2f64.powi(40), 2f64.powi(53), 1e300];
    let sizes = limits.into_iter().chain(thresholds).chain([0.5, 1.0, 2.0, 3.0, 20.0, 40.0]);
    sizes.flat_map(|x| [x, x.next_up(), x.next_down()]).flat_map(|x| [x, -x]).collect()
}

pub fn samples(seed: u64) -> Vec<f64> {
    let mut rng = Rng::with_seed(seed);
    let mut x = edges();
    for _ in 0..4000 {
        let small = (rng.f64() - 0.5) * 2f64.powi(rng.i32(-60..0));
        let quarter_turns = (rng.u64(..) >> rng.u32(20..64)) as f64 * FRAC_PI_2;
        x.extend([small, 1.0 + small, small - 1.0, quarter_turns]);
        x.extend([f64::from_bits(rng.u64(..)), f64::from_bits(rng.u64(..1 << 52))]);
        x.extend([0.2, 4.0, 80.0, 1500.0].map(|width| (rng.f64() - 0.5) * width));
    }
    x
}

pub fn apply(kernel: impl Fn(&[f64], &mut [f64]), x: &[f64]) -> Vec<f64> {
    let mut out = vec![0.0; x.len()];
    kernel(x, &mut out);
    out
}

/// Whether the numbers have one sign and are at most `ulps` apart. NaN and infinity match only themselves.
pub fn within(ulps: u64, got: f64, expected: f64) -> bool {
    if got.is_finite() && expected.is_finite() {
        got.to_bits().abs_diff(expected.to_bits()) <= ulps
    } else {
        got == expected || (got.is_nan() && expected.is_nan())
    }
}

pub fn identical(a: &[f64], b: &[f64]) -> bool {
    a.iter().zip(b).all(|(a, b)| within(0, *a, *b))
}

#[test]
fn functions_agree_with_libm() {
    let x = samples(1);
    for_each_level(|level| {
        for (name, kernel, reference) in FUNCTIONS {
            for (&x, got) in x.iter().zip(apply(kernel, &x)) {
                assert!(within(4, got, reference(x)), "{level:?}: {name}({x:e}) = {got:e}, not {:e}", reference(x));
            }
        }
    });
}

#[test]
fn the_slope_of_tanh_keeps_its_digits_in_the_tails() {
    let x: Vec<f64> = samples(8).into_iter().filter(|x| x.abs() < 350.0).collect();
    for_each_level(|level| {
        for (&x, got) in x.iter().zip(apply(sech_squared, &x)) {
            // The reference has a few ulps of error itself.
            assert!(within(8, got, libm::cosh(x).powi(-2)), "{level:?}: {x:e} gives {got:e}");
        }
        assert_eq!(apply(sech_squared, &[800.0, f64::NEG_INFINITY]), [0.0; 2]);
    });
}

#[test]
fn pow_agrees_with_the_standard_library() {
    let mut rng = Rng::with_seed(2);
    let mut cases: Vec<_> = edges().into_iter().flat_map(|x| edges().into_iter().map(move |y| (x, y))).collect();
    for x in samples(3) {
        let in_range = (rng.f64() - 0.5) * 1500.0 / x.abs().ln();
        cases.extend([(x.abs(), in_range), (x, in_range.round()), (x, rng.f64() * 8.0 - 4.0)]);
    }
    let (x, y): (Vec<f64>, Vec<f64>) = cases.iter().copied().unzip();
    for_each_level(|level| {
        for (&(x, y), got) in cases.iter().zip(apply(|x, out| pow(x, &y, out), &x)) {
            assert!(within(2, got, x.powf(y)), "{level:?}: {x:e} ^ {y:e} = {got:e}, not {:e}", x.powf(y));
        }
    });
}

#[test]
fn familiar_values_are_exact() {
    let cases: [(Kernel, f64, f64); 12] = [
        (exp, 0.0, 1.0),
        (exp, -1000.0, 0.0),
        (expm1, -0.0, -0.0),
        (expm1, f64::NEG_INFINITY, -1.0),
        (log, 1.0, 0.0),
        (log1p, -0.0, -0.0),
        (sin, -0.0, -0.0),
        (sin, FRAC_PI_2, 1.0),
        (cos, 0.0, 1.0),
        (tanh, f64::INFINITY, 1.0),
        (sigmoid, 0.0, 0.5),
        (softplus, f64::NEG_INFINITY, 0.0),
    ];
    for_each_level(|level| {
        for (kernel, x, expected) in cases {
            assert!(identical(&apply(kernel, &[x]), &[expected]), "{level:?}: {x} should give {expected}");
        }
    });
}

#[test]
fn representable_powers_are_exact() {
    for_each_level(|level| {
        let check = |x: f64, y: f64, expected: f64| {
            assert_eq!(apply(|x, out| pow_scalar(x, y, out), &[x]), [expected], "{level:?}: {x} ^ {y}");
        };
        for base in 2..2000u64 {
            for (n, power) in (1..).map_while(|n| Some((n, base.checked_pow(n).filter(|power| *power < 1 << 53)?))) {
                check(base as f64, n.into(), power as f64);
                check(-(base as f64) / 64.0, n.into(), power as f64 / (-64f64).powi(n as i32));
                check((base * base) as f64, f64::from(n) / 2.0, power as f64);
            }
        }
        for n in -1074..1024 {
            check(2.0, n.into(), libm::scalbn(1.0, n));
        }
        for x in samples(4).into_iter().filter(|x| !x.is_nan()) {
            check(x, 1.0, x);
        }
    });
}

#[test]
fn results_depend_on_the_entry_alone() {
    // The edges come first and the rest is ordinary, so both sides of each branch see ordinary entries.
    let mut rng = Rng::with_seed(5);
    let mut x = edges();
    x.extend((0..1000).map(|_| rng.f64() * 3.0));
    rng.shuffle(&mut x[..400]);
    let powers: [Kernel; 2] = [|x, out| pow(x, x, out), |x, out| pow_scalar(x, -3.0, out)];
    for_each_level(|level| {
        for kernel in FUNCTIONS.iter().map(|function| function.1).chain(powers) {
            let whole = apply(kernel, &x);
            for length in 1..70 {
                let pieces: Vec<f64> = x.chunks(length).flat_map(|piece| apply(kernel, piece)).collect();
                assert!(identical(&whole, &pieces), "{level:?}: pieces of {length}");
            }
            kernel(&[], &mut []);
        }
    });
}

#[test]
fn vector_levels_give_the_same_bits() {
    let x = samples(6);
    let power: Kernel = |x, out| pow(x, &samples(7), out);
    for kernel in FUNCTIONS.iter().map(|function| function.1).chain([power]) {
        let mut first = None;
        for_each_level(|level| {
            if level > Level::Portable {
                let got = apply(kernel, &x);
                assert!(identical(first.get_or_insert_with(|| got.clone()), &got));
            }
        });
    }
}
