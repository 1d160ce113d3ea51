//! Recurrences, differential equations, functions of matrices and of series, as a user meets them.

use crate::cases::assert_cases_hold;
use crate::support::{assert_close, is_close, is_noted, number, run, run_text, solve};

const PRELUDE: &str = "param v = [3, 1, 4, 1.5]
param A = [2, 1; 1, 3]
var a = 0.5
";

#[track_caller]
fn assert_values(known: &[(&str, f64)], tolerance: f64) {
    for &(text, expected) in known {
        let result = run_text(&format!("{PRELUDE}{text}"), &["eval", "-", "--json"]).json();
        assert!(is_close(number(&result["objective"]), expected, tolerance), "{text}: {result}");
    }
}

#[track_caller]
fn assert_refused(broken: &[(&str, &[&str])]) {
    for (text, phrases) in broken {
        let result = run_text(&format!("{PRELUDE}{text}"), &["-", "--no-search"]);
        result.assert_refused(phrases);
        result.assert_refused(&["<stdin>:", "^", "help: "]);
    }
}

#[test]
fn published_series() {
    let Some(folder) = std::env::var_os("QNSOLVE_TABLES_DIR") else {
        return eprintln!("skipped: set QNSOLVE_TABLES_DIR to a folder with eustockmarkets.csv and the others");
    };
    for (case, file) in [("garch", "eustockmarkets"), ("gaussian-process", "mcycle"), ("holt", "airmiles")] {
        assert_cases_hold(&format!("dynamic-{case}"), &["--data", &format!("d={}/{file}.csv", folder.display())]);
    }
}

#[test]
fn an_epidemic_a_stiff_reaction_and_a_line_shape() {
    ["epidemic", "stiff", "voigt"].iter().for_each(|case| assert_cases_hold(&format!("dynamic-{case}"), &[]));
}

/// The minima are SciPy's.
#[test]
fn the_examples_reach_their_minima_and_pass_their_checks() {
    let minima = [
        ("smoothing", 119.97610192018578),
        ("infusion", 0.008740929381419276),
        ("gaussian-process", -3.5649876943086944),
        ("spectral-line", 0.016918193906789232),
    ];
    for (name, minimum) in minima {
        let result = run(&[&format!("examples/{name}"), "--json"]).json();
        assert_eq!(result["status"], "converged", "{name}");
        assert_close(&result["objective"], minimum, 1e-9);
    }
    for name in ["smoothing", "infusion", "gaussian-process"] {
        assert_eq!(run(&["check", &format!("examples/{name}")]).exit, 0, "{name}");
    }
}

/// The data are 3 exp(−(t − 1.3)/2) after a lag of 1.3, and 3 before it.
#[test]
fn an_ode_with_a_lag_is_fitted_from_no_start_and_drawn_between_its_data() {
    let model = "param t = [k/2 for k in 1..12], y = 3*exp(-max(t - 1.3, 0)/2); var lag, k, first
                 ode u'(t) = if t < lag then 0 else -k*u, u(0) = first; fit y ~ u(t)";
    let result = solve(model, &[]);
    for (name, value) in [("lag", 1.3), ("k", 0.5), ("first", 3.0)] {
        assert_close(&result["variables"][name], value, 1e-8);
    }
    let page = run_text(model, &["-", "--report", "-"]).stdout;
    let most_points =
        page.split("<polyline").skip(1).map(|line| line.split("/>").next().unwrap().matches(',').count()).max();
    assert!(most_points > Some(50), "{most_points:?}");
}

#[test]
fn a_trial_point_at_which_the_solution_blows_up_shortens_the_step() {
    for method in ["auto", "bfgs", "newton"] {
        let result = solve("var k = 0; ode y' = k*y^2, y(0) = 1; minimize (y(2) - 50)^2", &["--method", method]);
        assert_eq!(result["status"], "converged");
        assert_close(&result["variables"]["k"], 0.49, 1e-9);
    }
}

#[test]
fn a_rate_that_has_run_its_course_is_a_plateau_and_a_redundant_one_is_not() {
    let data = "param t = [1, 2, 3, 4], y = 2*exp(-0.3*t) + sin(9*t)/99;";
    let settled = solve(
        &format!("{data} var k = 900; ode u' = -k*u, u(0) = 2; fit y ~ u(t)"),
        &["--no-search", "--method", "lm"],
    );
    assert_eq!(settled["status"], "stalled", "{settled}");
    let redundant =
        solve(&format!("{data} var k = 0.2, m = 0.3; ode u' = -k*u - m*u, u(0) = 2; fit y ~ u(t)"), &["--no-search"]);
    assert_eq!(redundant["status"], "converged", "{redundant}");
}

#[test]
fn a_broken_ode_gets_place_cause_and_remedy() {
    assert_refused(&[
        ("ode y' = -a*y; minimize y(1)", &["`y` has no initial value", "y(0) = "]),
        ("ode y' = -a*y, y(0) = 1, z(0) = 1; minimize y(1)", &["`z` has an initial value but no rate"]),
        ("ode y' = -a*y, y' = 1, y(0) = 1; minimize y(1)", &["two rates"]),
        ("ode y'' = -a*y, y(0) = 1; minimize y(1)", &["higher derivatives", "y' = v"]),
        ("ode dy/dt = -a*y; minimize a", &["y' = -k*y"]),
        ("y' = -a*y, z' = y", &["starts with `ode`"]),
        ("ode y' = -a*y\n y(0) = 1", &["a comma is missing"]),
        ("ode y' = z, z' = y, y(0) = 1, z(1) = a; minimize y(1)", &["at time 1", "another is at 0"]),
        ("ode y' = -y, y(a) = 1; minimize y(1)", &["the initial time may not depend on a variable"]),
        ("ode y' = a*t, y(0) = 1; minimize y(1)", &["unknown name `t`", "y'(t)"]),
        ("ode y' = a*v, y(0) = 1; minimize y(1)", &["this rate is a vector of 4, but `y` is a number"]),
        ("ode y'(t) = -y(t - 1), y(0) = a; minimize y(1)", &["only at the current time"]),
        ("ode y' = -y, y(0) = 1; minimize y(a)", &["must be constants"]),
        ("ode y' = -y, y(0) = a; minimize y", &["a function of time"]),
        ("ode a' = 1, a(0) = 0; minimize a", &["already defined"]),
        ("ode y' = -y, y(0) = [a for i in 1..5000]; minimize a", &["5000 states", "the limit is 1000"]),
        ("ode x' = 1, y' = a*y^2, x(0) = 0, y(0) = 1; minimize x(3)", &["`y` blows up", "at time 2"]),
        ("ode y' = log(y), y(0) = [2, a - 1]; minimize y(1)[1]", &["the rate of `y[2]` is not finite at time 0"]),
        ("ode y' = -y, y(0) = log(-a); minimize y(1)", &["the initial value of `y` is NaN"]),
        ("ode y' = if y > 0 then -1 else 2, y(0) = a; minimize y(1)", &["switches back and forth", "at time 0.5"]),
        ("ode y' = 1e6*z, z' = -1e6*y, y(0) = a, z(0) = 0; minimize y(9)", &["limit of 100000 steps", "--no-limits"]),
    ]);
}

#[test]
fn functions_of_series_and_matrices_have_their_documented_values() {
    assert_values(
        &[
            ("minimize dot(cumsum(v), [1, 10, 100, 1000])", 10343.0),
            ("minimize dot(diff(v), [1, 10, 100]) + len(diff([a]))", -222.0),
            ("minimize variance([1, 2, 6]) + std(2*i for i in 1..3)", 9.0),
            ("minimize median(v) + 10*median(v[1..3])", 32.25),
            ("minimize dot(interp([-5, a, 3, 9], [0, 1, 2, 4], v), [1, 10, 100, 1000])", 1798.0),
            ("minimize det(A) + exp(logdet(a*A)) + inv(A)[1, 2] + solve(A, [3, 4])[2]", 7.05),
            ("minimize cholesky(2*A)[2, 1] + cholesky(A)[1, 2]", 1.0),
            ("let f[t in 0..10] = if t < 2 then t else f[t-1] + f[t-2]; minimize f[10]", 55.0),
            ("let p[t in 1..0] = p[t-1], q[t in 3..3] = a + sum(q[3..t-1]); minimize sum(p) + q[3]", 0.5),
            ("let gamma(u) = 2*u, diff = 3; param solve = 1, std = 2; minimize gamma(diff) + solve + std(v)^0", 8.0),
        ],
        1e-14,
    );
}

/// With y = 1, 2, 4 the errors are 2 − 1 and 4 − (1 + a), so a is 3.
#[test]
fn a_recurrence_is_fitted_and_reported() {
    let result = solve(
        "param y = [1, 2, 4]; var a
         report s[t in 1..3] = if t == 1 then 1 else s[t-1] + a*(y[t-1] - s[t-1])
         fit y[2..3] ~ s[2..3]",
        &[],
    );
    assert_close(&result["variables"]["a"], 3.0, 1e-9);
    assert_close(&result["reported"]["s"]["value"][2], 4.0, 1e-9);
    assert_close(&result["reported"]["s"]["standard_error"][2], 1.0, 1e-9);
}

#[test]
fn the_power_minus_one_of_a_matrix_gets_a_note() {
    let result = solve(&format!("{PRELUDE}minimize (a - (A^-1)[2, 2])^2"), &[]);
    assert_close(&result["variables"]["a"], 1.0 / 3.0, 1e-9);
    assert!(is_noted(&result, "`inv(A)`"), "{result}");
}

#[test]
fn a_broken_recurrence_or_function_gets_place_cause_and_remedy() {
    assert_refused(&[
        ("let h[t in 1..4] = a*h[t]; minimize h[4]", &["`h` needs `h` at the same index", "`h` → `h`"]),
        ("let h[t in 1..4] = if t == 4 then a else h[t+1]; minimize h[1]", &["a later index", "t = 1"]),
        ("let p[t in 1..4] = q[t], q[t in 1..4] = a*p[t]; minimize p[4]", &["`p` → `q` → `p`"]),
        ("let p[t in 1..4] = q[t], q[t in 1..4] = a; minimize p[4]", &["write `q` before `p`"]),
        ("let h[t in 1..4] = a*h[t-1]; minimize h[4]", &["index 0 is out of range", "t = 1"]),
        ("let h[t in 1..4] = if t == 1 then a else h[t-1] + sum(h); minimize h[4]", &["h[1..t-1]"]),
        ("let p[t in 1..4] = q[1]; let q[t in 1..4] = a; minimize p[4]", &["before its definition", "recurrence"]),
        ("let p[t in 2..4] = q[t-1], k = 2, q[t in 1..4] = a; minimize p[4]", &["has no index"]),
        ("let h[t in 1..4] = if t == 1 then v else h[t-1]; minimize a", &["a vector of 4", "x[t in 0..n, 1..2]"]),
        ("let h[t in 1..1e12] = if t == 1 then a else h[t-1]; minimize a", &["the limit is"]),
        (
            "let h[t in 1..1e5] = if t == 1 then 9*a else log(h[t-1]); minimize sum(h)",
            &["`log(h[t-1])` is NaN", "t = 5"],
        ),
        ("minimize logdet([a, 1, 2])", &["needs a square matrix", "a vector of 3"]),
        ("minimize sum(solve(A, v))", &["cannot solve a 2 × 2 matrix for a vector of 4"]),
        ("minimize logdet(A - 9*a*eye(2))", &["`logdet(", "not positive definite"]),
        ("minimize sum(inv([a, a; a, a]))", &["singular"]),
        ("minimize besselj(a, 1)", &["order of a Bessel function may not depend on a variable"]),
        ("minimize voigt(a, 1)", &["voigt(x, sigma, gamma)"]),
        ("minimize norminv(3*a)", &["`norminv(3*a)` is NaN", "1.5"]),
        ("minimize median(a*v)", &["may not depend on a variable"]),
        ("minimize interp(a, v, v)", &["increase", "entry 2 is 1, after 3"]),
        ("minimize interp(a, [0, 1], v)", &["a vector of 2", "a vector of 4"]),
        ("minimize cumsum(a)", &["needs an array"]),
    ]);
}
