//! Our table of derivative rules against num-dual's own. Both of our modes use the table, so they cannot check it.

use num_dual::{Dual3, Dual3_64, DualNum};

use super::Differentiation::{Dual, Reverse};
use crate::compile::{CompiledModel, Settings};
use crate::error::Source;
use crate::objective::{Constrained, Objective};

type Reference = fn(Dual3_64) -> Dual3_64;

fn one() -> Dual3_64 {
    Dual3::from(1.0)
}

/// By its series, since num-dual has no error function.
fn erf(x: Dual3_64) -> Dual3_64 {
    let terms = (0..40).scan(x, |power, n| {
        let term = *power / f64::from(2 * n + 1);
        *power = -*power * x * x / f64::from(n + 1);
        Some(term)
    });
    terms.sum::<Dual3_64>() * std::f64::consts::FRAC_2_SQRT_PI
}

/// By Stirling's series, after a shift by 40.
fn lgamma(x: Dual3_64) -> Dual3_64 {
    let z = x + 40.0;
    let series = z.recip() / 12.0 - z.powi(-3) / 360.0 + z.powi(-5) / 1260.0 - z.powi(-7) / 1680.0;
    let shift: Dual3_64 = (0..40).map(|k| (x + f64::from(k)).ln()).sum();
    (z - 0.5) * z.ln() - z + 0.5 * std::f64::consts::TAU.ln() + series - shift
}

/// Each is smooth for x between 0.1 and 0.9.
const FUNCTIONS: [(&str, Reference); 44] = [
    ("sin(x)", |x| x.sin()),
    ("cos(x)", |x| x.cos()),
    ("tan(x)", |x| x.tan()),
    ("asin(x)", |x| x.asin()),
    ("acos(x)", |x| x.acos()),
    ("atan(x)", |x| x.atan()),
    ("sinh(x)", |x| x.sinh()),
    ("cosh(x)", |x| x.cosh()),
    ("tanh(x)", |x| x.tanh()),
    ("tanh(-x)", |x| (-x).tanh()),
    ("asinh(x)", |x| x.asinh()),
    ("acosh(1 + x)", |x| (x + 1.0).acosh()),
    ("atanh(x)", |x| x.atanh()),
    ("exp(x)", |x| x.exp()),
    ("expm1(x)", |x| x.exp_m1()),
    ("log(x)", |x| x.ln()),
    ("log2(x)", |x| x.log2()),
    ("log10(x)", |x| x.log10()),
    ("log1p(x)", |x| x.ln_1p()),
    ("sqrt(x)", |x| x.sqrt()),
    ("cbrt(x)", |x| x.cbrt()),
    ("erf(x)", erf),
    ("erfc(x)", |x| one() - erf(x)),
    ("lgamma(x)", lgamma),
    ("sigmoid(x)", |x| ((-x).exp() + 1.0).recip()),
    ("softplus(x)", |x| x.exp().ln_1p()),
    ("abs(x)^3 + abs(x - 1)", |x| x.powi(3) - x + 1.0),
    ("x*sign(x) + x^2*floor(x + 1) + x^3*ceil(x)", |x| x + x.powi(2) + x.powi(3)),
    ("-x^2", |x| -x.powi(2)),
    ("x^7", |x| x.powi(7)),
    ("x^-3", |x| x.powi(-3)),
    ("x^2.7", |x| x.powf(2.7)),
    ("2.7^x", |x| (x * 2.7f64.ln()).exp()),
    ("x^sin(x)", |x| x.powd(x.sin())),
    ("sin(x)*exp(x) - x", |x| x.sin() * x.exp() - x),
    ("sin(x)/(1 + x^2)", |x| x.sin() / (x * x + 1.0)),
    ("atan2(x^2, cos(x) - 2)", |x| (x * x).atan2(x.cos() - 2.0)),
    ("hypot(x^2, cos(x))", |x| (x.powi(4) + x.cos().powi(2)).sqrt()),
    ("mod(x^3 + 8, 3 + x^2/10)", |x| x.powi(3) + 8.0 - (x * x / 10.0 + 3.0) * 2.0),
    ("max(x^3, sin(x) - 1) + max(-x, x^4)", |x| x.powi(3) + x.powi(4)),
    ("min(x^3, exp(x)) + min(2, x^4)", |x| x.powi(3) + x.powi(4)),
    ("xlogy(x, sin(x))", |x| x * x.sin().ln()),
    ("logsumexp([x, x^2])", |x| (x.exp() + (x * x).exp()).ln()),
    ("norm([x, exp(x)])*prod([x, cos(x)])", |x| (x * x + x.exp().powi(2)).sqrt() * x * x.cos()),
];

#[test]
fn every_function_has_the_three_derivatives_that_num_dual_gives() {
    for (formula, reference) in FUNCTIONS {
        let model =
            CompiledModel::new(&Source::new("test", format!("var x; minimize {formula}")), &Settings::default())
                .unwrap();
        for (mode, x) in [Reverse, Dual].into_iter().flat_map(|mode| [0.13, 0.5, 0.87].map(|x| (mode, [x]))) {
            let (mut evaluator, mut first, mut second) = (model.evaluator(mode).unwrap(), [0.0], [0.0]);
            let value = evaluator.gradient(&x, &mut first);
            evaluator.hessian_vector(&x, &[1.0], &mut second);
            let ours = [value, first[0], second[0], evaluator.third_derivative(&x, [&[1.0]; 3])];
            let Dual3 { re, v1, v2, v3, .. } = reference(Dual3::new(x[0], 1.0, 0.0, 0.0));
            let agrees = |(ours, theirs): (&f64, f64)| (ours - theirs).abs() <= 1e-12 * theirs.abs().max(1.0);
            assert!(
                ours.iter().zip([re, v1, v2, v3]).all(agrees),
                "{formula} at {x:?} by {mode:?}: {ours:?}, not {:?}",
                [re, v1, v2, v3]
            );
        }
    }
}

/// With `A` for `exp(x)` and `B` for `exp(1.5*x)`, each is the same function of x whatever factor those two share.
const FREE_OF_SCALE: [&str; 7] = [
    "log(A + B) - log(A)",
    "log(1/(A + B)) + log(B)",
    "A/(A + B)",
    "(A + B)^0.005/A^0.005",
    "(A + B)^-1.25*B^1.25",
    "(A + B)^(-x/4)*A^(x/4)",
    "sqrt(A + B)^-3*sqrt(B)^3 + hypot(A, B)/B",
];

#[test]
fn derivatives_hold_where_the_parts_of_a_formula_are_huge_or_tiny() {
    let forms =
        ["var x; minimize F", "var v[1..1]; minimize sum(F for i in 1..40)", "var x; minimize x; subject to F <= 9"];
    for (formula, form) in FREE_OF_SCALE.into_iter().flat_map(|formula| forms.map(|form| (formula, form))) {
        let derivatives = |mode, shift: f64| {
            let formula =
                formula.replace('A', &format!("exp(x + {shift})")).replace('B', &format!("exp(1.5*x + {shift})"));
            let formula = if form.contains("sum") {
                formula.replace("x ", "(v[1]*i/40) ").replace("x/", "(v[1]*i/40)/")
            } else {
                formula
            };
            let (model, x, mut found) = (crate::testing::compile(&form.replace('F', &formula)), [0.7], [0.0; 3]);
            let (mut plain, mut constrained) =
                (model.evaluator(mode).unwrap(), model.constrained_evaluator(mode).unwrap());
            let function: &mut dyn Objective =
                constrained.as_mut().map_or(&mut plain, |rows| rows.lagrangian(false, &[1.0]));
            function.gradient(&x, &mut found[..1]).unwrap();
            function.hessian_vector(&x, &[1.0], &mut found[1..2]).unwrap();
            found[2] = function.third_derivative(&x, [&[1.0]; 3]).unwrap();
            found
        };
        for (mode, shift) in [Reverse, Dual].into_iter().flat_map(|mode| [(mode, 400.0), (mode, -400.0)]) {
            let (found, expected) = (derivatives(mode, shift), derivatives(mode, 0.0));
            let agrees = found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= 1e-8 * b.abs());
            assert!(agrees, "{formula} in `{form}` by {mode:?} at {shift}: {found:?}, not {expected:?}");
        }
    }
}
