//! The search for a fit's start.

use serde_json::{Value, json};

use crate::cases::assert_cases_hold;
use crate::support::{assert_close, is_noted, number, run_text, solve};

/// Stands in for noise of about this size. It has no period and no trend.
const NOISE: &str = "0.01*sin(1.37*i^2)";

fn rows(count: usize, curve: &str) -> String {
    format!("param t[i in 1..{count}] = i/{count}, y[i in 1..{count}] = {} + {NOISE}\n", curve.replace('T', "t[i]"))
}

#[test]
fn poor_and_missing_starts() {
    assert_cases_hold("start-", &[]);
}

/// The data are exact, so the answer is the parameters that made them.
#[test]
fn the_units_make_no_difference() {
    for (across, up) in [(1e-12, 1e9), (1.0, 1.0), (3e7, 1e-20)] {
        for (truth, formula, [name, size]) in [
            ("3*exp(-((u - 40.3)/0.1)^2) + 1", "a*exp(-((t - m)/s)^2) + c", ["s", "0.1*x"]),
            ("1/(1 + exp(810 - 20*u))", "a/(1 + exp(m - s*t)) + c", ["s", "20/x"]),
            ("2*cos(50*u) + 5", "a*cos(s*t + m) + c", ["s", "50/x"]),
            ("sqrt(u - 39.9) + 2", "a*(t - m)^s + c", ["m", "39.9*x"]),
        ] {
            let model = format!(
                "param x = {across:e}, u[i in 1..60] = 40 + i/60, t = x*u; var a, m, s, c\n\
                 fit {up:e}*({truth}) ~ {formula}; report ratio = abs({name}/({size}))"
            );
            let result = solve(&model, &[]);
            assert!((number(&result["reported"]["ratio"]["value"]) - 1.0).abs() < 1e-6, "{model}\n{result}");
        }
    }
}

#[test]
fn of_equal_fits_the_plainest_is_given() {
    for seed in ["1", "2", "3"] {
        let wave =
            solve(&format!("{}var a, w, p; fit y ~ a*sin(w*t + p)", rows(50, "2*sin(60*T + 4)")), &["--seed", seed]);
        [("a", 2.0), ("w", 60.0), ("p", 4.0)]
            .into_iter()
            .for_each(|(name, value)| assert_close(&wave["variables"][name], value, 0.01));
    }
}

#[test]
fn the_search_is_seeded_and_the_same_on_any_number_of_threads() {
    let model = format!("{}var a, k, w; fit y ~ a*exp(-k*t)*cos(w*t)", rows(80, "exp(-2*T)*cos(40*T)"));
    let found = |flags: &[&str]| {
        solve(&model, flags).as_object().map(|result| [result["variables"].clone(), result["notes"].clone()])
    };
    assert_eq!(found(&["--threads", "1"]), found(&["--threads", "3"]));
    assert_ne!(found(&[]), found(&["--seed", "1"]));
    assert!(is_noted(&solve(&model, &[]), "solved for `a` linearly"));
}

#[test]
fn bounds_and_given_starts_choose_between_minima() {
    let data = rows(100, "exp(-((T - 0.3)/0.05)^2) + 1.3*exp(-((T - 0.7)/0.05)^2) - 3*exp(-((T - 0.5)/0.01)^2)");
    for (variables, centre) in [
        ("a in [0, inf], m, s in [0, 0.1]", 0.7),
        ("a, m in [0, 0.4], s", 0.3),
        ("a, m = 0.31, s in [0, 0.1]", 0.3),
        ("a in [-inf, 0], m, s", 0.5),
    ] {
        assert_close(
            &solve(&format!("{data}var {variables}; fit y ~ a*exp(-((t - m)/s)^2)"), &[])["variables"]["m"],
            centre,
            0.01,
        );
    }
}

#[test]
fn a_start_that_fails_is_replaced_unless_that_is_forbidden() {
    let model = format!("{}var a = 1, m = 2; fit y ~ a*sqrt(t - m)", rows(30, "3*sqrt(T + 0.5)"));
    let result = solve(&model, &[]);
    assert_close(&result["variables"]["m"], -0.5, 0.02);
    assert!(is_noted(&result, "undefined at the given start"));
    run_text(&model, &["-", "--no-search"]).assert_refused(&["undefined at the start"]);
    assert_eq!(solve(&model, &["--start", "m=-1"])["notes"], json!([]));
    run_text("var a; fit [1, 2] ~ log(-1 - a^2)", &["-"]).assert_refused(&["wherever a search looked", "NaN"]);
}

#[test]
fn a_long_table_is_sampled_and_a_narrow_peak_still_found() {
    let result = solve(
        &format!(
            "{}var a, m, s, c; fit y ~ a*exp(-((t - m)/s)^2) + c",
            rows(50_000, "exp(-((T - 0.61)/0.0005)^2) + 2")
        ),
        &[],
    );
    assert_close(&result["variables"]["m"], 0.61, 1e-4);
    assert!(is_noted(&result, "of the 50000 rows"));
}

#[test]
fn a_jump_is_placed_between_the_right_two_rows() {
    let result = solve(&format!("{}var a, b, at; fit y ~ a + b*(t > at)", rows(20_000, "1 + (i > 12345)")), &[]);
    assert_close(&result["variables"]["at"], 12_345.5 / 20_000.0, 1e-6);
    assert_eq!((&result["status"], &result["fit"]["standard_errors"]["at"]), (&json!("converged"), &Value::Null));
    assert!(is_noted(&result, "from 0.61725 to 0.6173"), "{result}");
}

#[test]
fn groups_several_fits_and_outliers_are_searched_too() {
    let groups = "param g[i in 1..120] = mod(i, 3)\n".to_string() + &rows(120, "exp(-((T - 0.2 - 0.3*g[i])/0.06)^2)");
    let result = solve(&format!("{groups}var a, s, m[levels(g)]; fit y ~ a*exp(-((t - m[g])/s)^2)"), &[]);
    assert_close(&result["variables"]["m"]["2"], 0.8, 0.01);
    let result = solve(
        &format!("{}var a, b, w; fit y ~ a*sin(w*t); fit 2*y[1..9] ~ b*sin(w*t[1..9])", rows(60, "sin(33*T)")),
        &[],
    );
    assert_close(&result["variables"]["b"], 2.0, 0.02);
    let spiked = rows(100, "exp(-((T - 0.4)/0.1)^2) + 50*(i == 80)");
    assert_close(
        &solve(&format!("{spiked}var a, m, s; fit y ~ a*exp(-((t - m)/s)^2) loss cauchy(0.05)"), &[])["variables"]["m"],
        0.4,
        0.01,
    );
}

#[test]
fn many_groups_start_from_one_value_and_a_matrix_is_sampled() {
    let groups = "param g[i in 1..1200] = div(i - 1, 10), t[i in 1..1200] = 1e6*mod(i, 10); var a[levels(g)], tau[levels(g)]\n\
                  fit (1 + g/99)*exp(-t/(2e6 + 1e4*g)) ~ a[g]*exp(-t/tau[g])";
    let result = solve(groups, &[]);
    assert_close(&result["variables"]["tau"]["100"], 3e6, 1e-8);
    assert!(is_noted(&result, "one value"));
    let matrix =
        "param X[i in 1..9000, j in 1..3] = 100*sin(i*j); var b[1..3]; fit sin(X @ [0.01, 0.02, -0.03]) ~ sin(X @ b)";
    assert_close(&solve(matrix, &[])["variables"]["b"][2], -0.03, 1e-8);
}

#[test]
fn a_fit_that_explains_nothing_says_so() {
    let is_empty = |curve: &str, formula: &str| {
        is_noted(&solve(&format!("{}var a, m, c; fit y ~ {formula}", rows(100, curve)), &[]), "explains nothing")
    };
    assert!(is_empty("1", "a*exp(-((t - m)/0.1)^2) + c") && is_empty("1", "a + m*t + c*t^2"));
    assert!(!is_empty("T", "a + m*t + c*t^2") && !is_empty("1", "a + m + c"));
}
