//! Each rule on points whose nature is known from mathematics. No method runs here.

use super::{Finding, Obstacle, examine};
use crate::compile::{CompiledModel, Settings};
use crate::error::Source;
use crate::eval::Differentiation;
use crate::objective::HazardKind;
use crate::solve::problem::{Controls, Point, Problem};

/// The verdict on a model's start, in a word or two.
fn verdict(text: &str) -> String {
    let model = CompiledModel::new(&Source::new("test", text), &Settings::default()).unwrap();
    let (mut evaluator, controls) = (model.evaluator(Differentiation::Reverse).unwrap(), Controls::default());
    let mut problem = Problem::new(&mut evaluator, model.start.len(), model.bounds.as_deref(), &controls);
    let mut point = Point::at(model.start.clone());
    problem.evaluate(&mut point).unwrap();
    let quote = |site: Option<_>| site.map_or(String::new(), |span| model.source.quote(span));
    match examine(&mut problem, &point).unwrap() {
        Finding::Minimum(minimum) => {
            if minimum.evidence.has_flat_directions { "flat minimum" } else { "minimum" }.into()
        }
        Finding::NotStationary(_) => "not stationary".into(),
        Finding::Lower { x, .. } => {
            assert!(problem.value(&x).unwrap() <= point.value && x != point.x, "{text}");
            "lower".into()
        }
        Finding::Unverified(Obstacle::Plateau { variable, hazard }) => {
            let kind = if hazard.kind == HazardKind::Comparison { "choice" } else { "plateau" };
            format!("{kind} of {} in {}", model.entry_name(variable), quote(hazard.site))
        }
        Finding::Unverified(Obstacle::Kink(hazard)) => format!("kink in {}", quote(hazard.site)),
        Finding::Unverified(_) => "unverified".into(),
    }
}

#[track_caller]
fn assert_verdicts(cases: &[(&str, &str)]) {
    let found = cases.iter().map(|&(expected, text)| (expected, verdict(text), text));
    let wrong: Vec<_> = found.filter(|(expected, found, _)| expected != found).collect();
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn stationary_means_a_negligible_step_or_a_decrement_within_rounding() {
    assert_verdicts(&[
        ("minimum", "var x = 1; minimize (x - 1)^2"),
        ("minimum", "var x = 1 + 1e-9; minimize (x - 1)^2"),
        ("not stationary", "var x = 1 + 1e-6; minimize (x - 1)^2"),
        ("not stationary", "var x = 1e-100; minimize x^2"),
        ("minimum", "var x = 1e-12; var y = 1; minimize x^2 + (y - 1)^2 + 1"),
        // A constant hides the change in the value, but not in the gradient.
        ("minimum", "var x = 1; minimize 1e20 + x + 1/x"),
        ("not stationary", "var x = 1.001; minimize 1e20 + (x - 1)^2"),
        ("not stationary", "var x = 1; var y = 1; minimize (x - y)^2 + 1e-10*(x + y - 3)^2"),
        ("minimum", "var x = 0 in [0, 1]; var y = 2; minimize x + (y - 2)^2"),
        ("not stationary", "var x = 0 in [0, 1]; minimize -x"),
    ]);
}

#[test]
fn a_formula_that_has_lost_its_digits_proves_nothing() {
    let line = "param t = 1.7e9 + [-30, 0, 30]; var a = -1.7e9/32; var b = 1/32; fit [-1, 0.125, 0.875] ~ a + b*t";
    let parabola = "param t = 1.7e9 + [-2, -1, 0, 1, 2]; var a = 1.7e9^2; var b = -3.4e9; var c = 1
                    fit [4, 1, 0, 1, 4] ~ a + b*t + c*t^2";
    assert_verdicts(&[("minimum", line), ("unverified", parabola)]);
}

#[test]
fn curvature_must_be_positive_and_must_hold() {
    assert_verdicts(&[
        ("lower", "var x; var y; minimize x^2 - y^2 + y^4"),
        ("lower", "var x; var y; minimize 1e20 + x^4 + y^4 - x*y"),
        ("lower", "var x[1..3000]; minimize sumsq(x[i+1] - x[i] for i in 1..2999) - 1e-9*sumsq(x)"),
        ("lower", "var x[1..3000]; minimize sumsq(x) - sum(x)^2/2999"),
        ("minimum", "var x[1..3000]; minimize sumsq(x) - sum(x)^2/3001"),
        ("lower", "var x = 1 + 1e-9; minimize (x - 1)^3"),
        ("plateau of x in `exp(-x)`", "var x = 80; var y = 1; minimize 5 + exp(-x) + (y - 1)^2"),
        ("unverified", "var x = 1 - 1e-16; minimize log((x - 1)^2)"),
        // Down only outside the box, and then inside it.
        ("flat minimum", "var x in [0, 1]; var y in [0, 1]; minimize x*y"),
        ("lower", "var x in [0, 1]; var y; minimize x^2 + 3*x*y + y^2"),
    ]);
}

#[test]
fn a_flat_direction_needs_a_reason() {
    assert_verdicts(&[
        ("flat minimum", "var x = 1 + 1e-9; minimize (x - 1)^4"),
        ("flat minimum", "var a = 2; var b = 0.5; minimize 1 + (a*b - 1)^2"),
        ("flat minimum", "var a = 2; var b = -log(2); minimize 1 + (a*exp(b) - 1)^2"),
        ("flat minimum", "var x = 0.6; var y = 0.8; minimize cos(x^2 + y^2 - 1 + pi)"),
        ("flat minimum", "var x = 1; var unused; minimize 1 + (x - 1)^2"),
        ("flat minimum", "var x = 1; var unused[1..40]; minimize 1 + (x - 1)^2"),
        ("lower", "var x = 1e-20; minimize (sin(x)/x*(x - 0.5))^3"),
        ("lower", "var x[1..40]; minimize 1 + x[38]*x[39]*x[40]"),
        ("lower", "var x[1..5]; minimize 1 + sum(x^4) - 2*x[3]^4"),
        ("lower", "var x; var y; minimize (y - x^2)^2 - x^4/2 + x^6"),
        ("lower", "var x; var y; var z; minimize (x*y*z - 1)^2"),
        ("plateau of x in `exp(-x^2)`", "var x = 1000; minimize -exp(-x^2)"),
        ("plateau of m in `exp(-(t - m)^2)`", "param t = [600, 601]; var m = 1e-20; fit [1, 2] ~ exp(-(t - m)^2)"),
        ("plateau of k in `k + t`", "param t = [1, 2, 3]; var k = 1e20; fit [1, 2, 3] ~ k*t/(k + t) + [1, 1, -1]"),
        ("plateau of x in `atan2(1, exp(x))`", "var x = 500; var y = 1; minimize 5 + (y - 1)^2 + atan2(1, exp(x))"),
        ("choice of x in `max(x, 0)`", "var x = -9; var y = 1; minimize 5 + (y - 1)^2 - max(x, 0)"),
        ("choice of at in `t > at`", "param t = [1, 2, 3]; var at = 1.5; fit [0, 0, 1] ~ t > at"),
    ]);
}

#[test]
fn a_valley_to_infinity_is_no_minimum_however_level_it_has_become() {
    // Small steps meet the points where a probe can just see a rise on one side, and not yet the fall on the other.
    for depth in (0..400).map(|step| 10f64.powf(4.0 + f64::from(step) / 40.0)) {
        let text = format!("var a = {depth}; var b = 1/{depth}; minimize 1 + (a*b - 1)^2 + b^2");
        assert!(!verdict(&text).ends_with("minimum"), "{text}");
    }
    for depth in [1e25, 1e50, 1e100, 1e130] {
        let text = format!("var a = {depth:e}; var b = 1/{depth:e}; minimize 1 + (a*b - 1)^2 + b^2");
        assert!(!verdict(&text).ends_with("minimum"), "{text}");
    }
    // Beside a rotation, also of variables that are far larger.
    for (depth, radius) in
        (12..50).flat_map(|step| [1.0, 1e40].map(|radius| (10f64.powf(f64::from(step) / 2.0), radius)))
    {
        let head = format!("param r = {radius:e}; var x = 0.6*r, y = 0.8*r, a = {depth:e}, b = 1/{depth:e}");
        let text = format!("{head}; minimize 1 + (a*b - 1)^2 + b^2 + ((x/r)^2 + (y/r)^2 - 1)^2");
        assert!(!verdict(&text).ends_with("minimum"), "{text}");
    }
    // With a rotation within it, one variable fades away on the way back.
    for depth in [1e12, 1e16, 1e20, 1e40] {
        let text =
            format!("param r = {depth:e}; var x = 0.6*r, y = 0.8*r, b = 1/r; minimize 1 + (hypot(x, y)*b - 1)^2 + b^2");
        assert!(!verdict(&text).ends_with("minimum"), "{text}");
    }
    // One variable shifts while the other scales.
    for depth in (0..40).map(|step| 8.0 + f64::from(step)) {
        let text = format!("var a = exp(-{depth}); var b = {depth}; minimize 1 + (a*exp(b) - 1)^2 + a^2");
        assert!(!verdict(&text).ends_with("minimum"), "{text}");
    }
    // It has the same limit at both ends, so a leap could pass over the rise.
    for depth in [1e2, 1e3, 1e4, 1e5, 1e6] {
        let text = format!("var a = {depth}; var b = 1/{depth}; minimize 1 + (a*b - 1)^2 + 1/(a^10 + b^10)");
        assert!(!verdict(&text).ends_with("minimum"), "{text}");
    }
}

#[test]
fn a_symmetry_of_its_own_variables_does_not_hide_a_valley_to_infinity() {
    let sizes = ["hypot(x, y)", "x + y", "x - 2*y", "x^2 + 2*y^2"];
    for (size, step) in sizes.iter().flat_map(|size| (0..24).map(move |step| (size, f64::from(step)))) {
        let (x, y) = (10f64.powf(6.0 + step / 4.0) * step.cos(), 10f64.powf(6.0 + step / 4.0) * step.sin());
        let start = format!("let size(x, y) = {size}; var x = {x:e}, y = {y:e}, b = 1/size({x:e}, {y:e})");
        let text = format!("{start}; minimize 1 + (size(x, y)*b - 1)^2 + b^2");
        assert!(!verdict(&text).ends_with("minimum"), "{text}");
        let text = format!("{start}; minimize 1 + (size(x, y)*b - 1)^2");
        assert_eq!(verdict(&text), "flat minimum", "{text}");
    }
}

#[test]
fn a_variable_whose_own_curvature_fades_is_probed_beside_a_symmetry() {
    let beside = |term: &str| format!("var a = 2, b = 0.5, x = 1 + 1e-9; minimize 1 + (a*b - 1)^2 + {term}");
    let cases = [("lower", "(x - 1)^3"), ("lower", "(x - 1)^5"), ("flat minimum", "(x - 1)^4")];
    cases.into_iter().for_each(|(expected, term)| assert_verdicts(&[(expected, &beside(term))]));
}

#[test]
fn an_inflection_that_no_variable_shows_alone_is_found_beside_a_symmetry() {
    // The sum makes the Hessian dear, and has its minimum at the start.
    for others in ["0", "sum(cosh(z[i] - z[j] + z[k]) - 1 for i in 1..60, j in 1..60, k in 1..60)/1e6"] {
        for (offset, power, expected) in [(1e-7, 3, "lower"), (3e-6, 3, "lower"), (1e-4, 4, "flat minimum")] {
            let start = format!("var a = 2, b = 0.5, u = 1 + {offset}, v = 1 + {offset}, z[1..60]");
            let text =
                format!("{start}; minimize 100 + (a*b - 1)^2 + (u - v)^2 + (u - 1)^{power} + sumsq(z) + {others}");
            assert_verdicts(&[(expected, &text)]);
        }
    }
}

/// Charges at the corners of a regular polygon, which can turn as a whole.
#[test]
fn a_symmetry_is_followed_however_far_from_the_origin_it_bends() {
    for (count, centre) in [(20, 1000), (300, 1000)] {
        // On a circle of this radius, the pull of the springs balances the logarithmic repulsion.
        let text = format!(
            "param n = {count}; param r = sqrt((n - 1)/(2*n))
            var x[i in 1..n] = {centre} + r*cos(2*pi*i/n), y[i in 1..n] = {centre} + r*sin(2*pi*i/n)
            let radius = hypot(x - {centre}, y - {centre})
            minimize n*n*sumsq(radius - r) + n*sumsq(radius)
                - sum(log((x[i] - x[j])^2 + (y[i] - y[j])^2) for i in 1..n, j in i+1..n)"
        );
        let with_a_limit = text.replace("minimize", "var u = 1e5, v = 1e5\n minimize softplus(-u - v) + (u - v)^2 +");
        assert_verdicts(&[("flat minimum", &text)]);
        assert!(verdict(&with_a_limit).starts_with("plateau"), "{with_a_limit}");
    }
}

/// The curve bends down and the data bend up, so it fits best as a line, at k = inf. On the way, 1 - exp() loses its digits.
#[test]
fn a_hessian_of_rounding_errors_proves_nothing() {
    for k in (0..600).map(|step| 10f64.powf(10.0 + f64::from(step) / 100.0)) {
        let data = "param t[i in 1..12] = i, y = t + t^2/50";
        let text = format!("{data}; var k = {k:e}, a = {k:e}*sum(y*t)/sumsq(t); fit y ~ a*(1 - exp(-t/k))");
        assert!(!verdict(&text).ends_with("minimum"), "{text}");
    }
}

/// Each falls for ever as `a` grows, since it singles out rows that it fits perfectly. `b` is at its minimum.
#[test]
fn a_limit_that_an_exponential_approaches_is_no_minimum() {
    let objectives = [
        "sum(log(sum(exp(E*(j < 4)) for j in i..12)) - E*(i < 4) for i in 1..12)",
        "sum(logsumexp(E*(j < 4) for j in i..12) - E*(i < 4) for i in 1..12)",
        "sum(log(cumsum([exp(E*(j > 8)) for j in 1..12]))) - 4*E",
        "sum(log(cosh(E + j)) - E for j in 1..12)",
        "sum(asinh(exp(E + j)) - E for j in 1..12)",
    ];
    for (objective, others) in objectives.iter().flat_map(|objective| [2, 30].map(|others| (objective, others))) {
        for depth in (0..20).map(|step| 19.0 * 1.2f64.powi(step)) {
            // By itself, and as a difference of two variables whose sum is held.
            for (exponent, held) in [("a", "(c - 1)^2"), ("(a - c)/2", "(a + c)^2")] {
                let c = if exponent == "a" { 1.0 } else { -depth };
                let start = format!("var a = {depth}, c = {c}, b[1..{others}] = 1");
                let text = format!("{start}; minimize {} + {held} + sumsq(b - 1)", objective.replace('E', exponent));
                assert!(!verdict(&text).ends_with("minimum"), "{text}");
            }
        }
    }
    // A shift of all the exponents is a symmetry, even where some terms are lost.
    let shifted = "sum(log(sum(exp(a + c*sin(j) - 40*(j > 9)) for j in 1..12)) - a for i in 1..3) - c*sum(sin(j) for j in 1..9)/3";
    assert_eq!(verdict(&format!("var a = 3, c = 0; minimize {shifted}")), "flat minimum");
}

/// Each falls for ever as its argument grows, by a power of it, and its derivatives cancel long before its value is level.
#[test]
fn a_limit_that_a_power_approaches_is_no_minimum() {
    for objective in ["-U/hypot(U, 1)", "(2 - U/hypot(U, 1))^2", "-cos(atan2(1, U))", "-atan(U)"] {
        for depth in (0..40).map(|step| 10f64.powf(4.0 + f64::from(step * step) / 10.0)) {
            // By itself, and as the mean of more variables than are followed round bends.
            let alone = format!("var a = {depth:e}; minimize 3 + {}", objective.replace('U', "a"));
            let start = format!("var a = {depth:e}, b[1..32] = {depth:e}");
            let together = format!("{start}; minimize sumsq(b - a) + {}", objective.replace('U', "mean(b)"));
            for text in [alone, together] {
                assert!(!verdict(&text).ends_with("minimum"), "{text}");
            }
        }
    }
    assert_verdicts(&[
        ("lower", "var a = -60, b = 1; minimize (1 + (b - 1)^2)*(5 - sinh(a)/cosh(a))"),
        ("flat minimum", "var a = 2, b[1..32] = 2; minimize sumsq(b - a) + max(0, 1 - mean(b))^3"),
    ]);
}

/// The slope of each is below -0.4 everywhere.
#[test]
fn ripples_finer_than_the_last_digits_make_no_minimum() {
    for depth in (0..150).map(|step| 1e13 * 2.3f64.powi(step)) {
        for objective in ["sin(a)/2 - a + (b - a)^2", "sin(a + b)/2 - a - b + (a - b)^2"] {
            let text = format!("var a = {depth:e}, b = {depth:e}; minimize {objective}");
            assert!(!verdict(&text).ends_with("minimum"), "{text}");
        }
    }
}

#[test]
fn a_slope_that_leads_to_an_overflow_makes_no_minimum() {
    for steps in 0..20 {
        let edge = -f64::MAX.sqrt() * (1.0 - f64::from(steps) * 1e-15);
        let text = format!("var b = {edge:e}; minimize log(1 + b^2) - hypot(sin(b), 1) + 2*b");
        assert!(!verdict(&text).ends_with("minimum"), "{text}");
    }
}

#[test]
fn an_exact_fit_of_ratios_has_all_its_digits() {
    for size in ["norm", "sum"] {
        for scale in (1..10).map(|step| 1.7f64.powi(step)) {
            let start = format!("param t[i in 1..6] = 2 + sin(i); var x = {scale}*t");
            let text = format!("{start}; minimize sumsq(x/{size}(x) - t/{size}(t))");
            assert_eq!(verdict(&text), "flat minimum", "{text}");
        }
    }
}

#[test]
fn rounding_far_along_a_symmetry_is_no_rise() {
    // The misfit is orthogonal to exp(-t) and t*exp(-t), so a + b - c = 3 and k = 1 is a minimum.
    let data = "param t = [1, 2, 3]; param y = 3*exp(-t) + [1, -2, 1]*exp(t)/1000; var k = 1";
    for a in (1..=20).map(|step| f64::from(step) / 7.0) {
        let text = format!("{data}; var a = {a}, b = 4, c = 1 + {a}; minimize sumsq((a + b - c)*exp(-k*t) - y)");
        assert_eq!(verdict(&text), "flat minimum", "{text}");
    }
}

#[test]
fn at_a_kink_the_pieces_are_examined() {
    assert_verdicts(&[
        ("lower", "var x; var y; minimize x^2 + y^2 - max(min(x, -y), 0)"),
        ("lower", "var x; minimize x^2 - 2*max(-x, 0)^2 + x^4"),
        ("lower", "var x; minimize x^2 - 2*max(x, 0)^2 + x^4"),
        ("lower", "var x, q[1..2]; minimize 1 + max(x, 0)^2 - max(-x, 0)^3 + sum(q^4)"),
        ("lower", "var x in [0, 20]; minimize cos(sqrt(x))"),
        ("minimum", "var x; minimize 1 + (if x < 0 then x^2 else 2*x^2)"),
        ("minimum", "var x[1..50]; minimize 1 + sumsq(x) + sumsq(max(x, 0))"),
        ("kink in `max(x, 0)`", "var x[1..50]; minimize 1 + sumsq(x) - sumsq(max(x, 0))/2"),
        ("not stationary", "var x; minimize abs(x) + x/2"),
    ]);
}
