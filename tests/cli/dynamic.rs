//! Recurrences, differential equations, functions of matrices and of series, as a user meets them.

use crate::cases::assert_cases_hold;
use crate::support::{assert_close, is_close, is_noted, number, run_text, solve};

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
fn a_line_shape() {
    assert_cases_hold("dynamic-voigt", &[]);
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
