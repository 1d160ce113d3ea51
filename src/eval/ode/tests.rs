//! Solutions and their three derivatives against closed forms.

use crate::eval::Differentiation::Reverse;
use crate::testing::{assert_twins, compile};

const PRELUDE: &str = "param T = [3, 0.5, 0, 7, 0.5, 2, 1.3]; var a = 0.7, b = 1.9, c = 1.1;";

/// Each pair defines a function `y` of the times.
#[track_caller]
fn assert_solutions(twins: &[(&str, &str)], tolerance: f64) {
    for (ode, closed) in twins {
        let [ours, theirs] = [format!("ode {ode}"), format!("let y(t) = {closed}")]
            .map(|definition| format!("{PRELUDE} {definition}; minimize sum(sin(y(T))) + sum(y(1.5))^2"));
        assert_twins(&ours, &theirs, tolerance);
    }
}

#[test]
fn smooth_equations_match_their_closed_forms() {
    let twins = [
        ("y' = -a*y, y(0) = b", "b*exp(-a*t)"),
        ("y' = a*y*(1 - y/b), y(0) = c/9", "b/(1 + (9*b/c - 1)*exp(-a*t))"),
        ("y' = v, v' = -b^2*y, y(0) = a, v(0) = c*y(0)", "a*cos(b*t) + c*a/b*sin(b*t)"),
        ("y'(s) = a*cos(b*s)*y(s), y(2) = c", "c*exp(a/b*(sin(b*t) - sin(2*b)))"),
        ("y' = 1, y(1) = a", "a + t - 1"),
        ("y' = 1, y(0) = 1", "1 + t"),
        ("y' = -y, y(0) = 1", "exp(-t)"),
        ("y'(t) = a*t^9/1e7, y(0) = 0", "a*t^10/1e8"),
        ("x' = -a*x, y' = a*x - b*y, x(0) = c, y(0) = 0", "c*a/(b - a)*(exp(-a*t) - exp(-b*t))"),
        ("x' = -a*x, x(0) = b; ode y' = x(1)*y, y(0) = x(2)/99", "b*exp(-2*a)/99*exp(b*exp(-a)*t)"),
        ("x' = -a*x, z' = x - sqrt(x)^2, y' = z - y, x(0) = b, z(0) = 0, y(0) = c", "c*exp(-t)"),
    ];
    assert_solutions(&twins, 1e-8);
}

#[test]
fn stiff_equations_match_their_closed_forms() {
    let twins = [
        ("y'(t) = -1e7*a*(y - sin(b*t)) + b*cos(b*t), y(0) = c", "sin(b*t) + c*exp(-1e7*a*t)"),
        ("x' = -1e9*a*x, y' = 1e9*a*x - b*y, x(0) = c, y(0) = 0", "c/(b/(1e9*a) - 1)*(exp(-1e9*a*t) - exp(-b*t))"),
    ];
    assert_solutions(&twins, 1e-8);
}

#[test]
fn switches_are_found_and_their_times_have_derivatives() {
    let twins = [
        ("y'(t) = (if t < 2 then b else 0) - a*y, y(0) = 0", "b/a*(1 - exp(-a*min(t, 2)))*exp(-a*max(t - 2, 0))"),
        ("y'(t) = (if t <= 2 then b else 0) - a*y, y(0) = 0", "b/a*(1 - exp(-a*min(t, 2)))*exp(-a*max(t - 2, 0))"),
        ("y'(t) = if t > 2.5 and t < 2.5001 then 1e4*a else 0, y(0) = b", "b + a*(t > 2.5)"),
        ("y'(t) = a*(mod(t, 1) < 0.25), y(0) = b", "b + a*(floor(t)/4 + min(mod(t, 1), 0.25))"),
        ("y'(t) = interp(t, [0, 1, 9], [a, b, b]), y(0) = 0", "a*min(t, 1) + (b - a)*min(t, 1)^2/2 + b*max(t - 1, 0)"),
        ("y'(t) = if t < c^2 then 0 else b - a*y, y(0) = 0", "b/a*(1 - exp(-a*max(t - c^2, 0)))"),
        ("y'(t) = a*max(t - c, 0)*t, y(0) = b", "b + a*(if t > c then t^3/3 - c*t^2/2 + c^3/6 else 0)"),
        (
            "y' = if y > c then -a*y else -b*y, y(0) = 3",
            "if t < log(3/c)/a then 3*exp(-a*t) else c*exp(-b*(t - log(3/c)/a))",
        ),
        ("y' = if y > 0 then -a else 0, y(0) = b", "max(b - a*t, 0)"),
        ("y' = -a*min(y, c), y(0) = b", "if t < (b/c - 1)/a then b - a*c*t else c*exp(b/c - 1 - a*t)"),
    ];
    assert_solutions(&twins, 1e-7);
}

#[test]
fn vector_states_match_their_closed_forms() {
    let twins = [
        ("u' = -[a, b]*u, u(0) = [c, 2]; let y(t) = u(t) @ [1, 3]", "c*exp(-a*t) + 6*exp(-b*t)"),
        ("u' = solve([b, 0; 0, b], [0, 1; -1, 0] @ u), u(0) = [0, a]; let y(t) = u(t) @ [1, 0]", "a*sin(t/b)"),
        ("u' = -a*cumsum(u), u(0) = [b, 0]; let y(t) = u(t) @ [0, 1]", "-a*b*t*exp(-a*t)"),
        (
            "u' = [40*a*((if i > 1 then u[i-1] else 0) - 2*u[i] + (if i < 29 then u[i+1] else 0)) for i in 1..29],
             u(0) = [b*sin(pi*i/30) for i in 1..29]; let y(t) = u(t) @ [i == 15 for i in 1..29]",
            "b*exp(-160*a*sin(pi/60)^2*t)",
        ),
        (
            "u' = b*mean(u) - a*u, u(0) = [c*i/99 for i in 1..15]; let y(t) = u(t) @ [i == 3 for i in 1..15]",
            "c/99*(8*exp((b - a)*t) - 5*exp(-a*t))",
        ),
        // The stiff modes show only in the derivatives.
        (
            "u' = 1e3*(mean(u) - u) - a*u, u(0) = [b + i*(c - 1.1) for i in 1..15]; let y(t) = u(t) @ [i == 3 for i in 1..15]",
            "(b + 8*(c - 1.1))*exp(-a*t) - 5*(c - 1.1)*exp(-(1e3 + a)*t)",
        ),
        (
            "x' = -a*x, z' = a*x - b*z, x(0) = [c*i for i in 1..12], z(0) = [0 for i in 1..12]; let y(t) = z(t) @ [1/78 for i in 1..12]",
            "c*a/(b - a)*(exp(-a*t) - exp(-b*t))",
        ),
    ];
    assert_solutions(&twins, 1e-8);
}

/// Against the first integral S + I − (g/b) ln S of an epidemic, and the period of Kepler's orbit.
#[test]
fn the_error_is_near_rounding_wherever_the_variables_are() {
    let models = [
        "ode S' = -a*S*I, I' = a*S*I - I/2, S(0) = 0.999, I(0) = 0.001
         minimize S(30) + I(30) - log(S(30)/0.999)/(2*a) - 1",
        "ode q' = a*p, p' = -a*q/norm(q)^3, q(0) = [0.4, 0], p(0) = [0, 2]; minimize sum(q(2*pi)^2) - 0.16",
    ];
    for (text, points) in
        models.into_iter().zip([Vec::from_iter((1..200).map(|k| 0.6 + f64::from(k) / 31.0)), vec![1.0, 2.0, 5.0]])
    {
        let model = compile(&format!("var a = 1; {text}"));
        let mut evaluator = model.evaluator(Reverse).unwrap();
        let worst = points
            .iter()
            .map(|&a| evaluator.value(&[a]).abs())
            .fold(0.0, |worst: f64, error| worst.max(error) + 0.0 * error);
        assert!(worst < 1e-12, "{worst:e} in {text}");
    }
}

#[test]
fn a_solution_that_blows_up_is_undefined_only_from_there_on() {
    let early = "var a = 1; ode y' = a*y^2, y(0) = 1; minimize y(0.5) + (if a > 9 then y(2) else 0)";
    assert_twins(early, "var a = 1; minimize 1/(1 - a/2)", 1e-9);
    let model = compile("var a = 1; ode y' = a*y^2, y(0) = 1; minimize y(2)");
    let mut evaluator = model.evaluator(Reverse).unwrap();
    assert!(evaluator.value(&[1.0]).is_nan() && (evaluator.value(&[0.25]) - 2.0).abs() < 1e-13);
}
