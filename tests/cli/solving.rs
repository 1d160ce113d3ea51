//! Overrides, limits, verdicts and output of `qnsolve MODEL`.

use serde_json::json;

use crate::support::{assert_close, number, numbers, run, run_in, run_text, solve};

const ROSENBROCK: &str = "param b = 100; var x = -1.2; var y = 1; minimize b*(y - x^2)^2 + (1 - x)^2";

#[test]
fn parameters_starts_and_fixed_variables_can_be_overridden() {
    let at_start =
        |flags: &[&str]| run_text(ROSENBROCK, &[&["eval", "-", "--json"], flags].concat()).json()["objective"].clone();
    assert_eq!(at_start(&["--set", "b=2*5", "--start", "x=0,y=2"]), 41.0);
    let held = solve(ROSENBROCK, &["--fix", "x=3"]);
    assert_close(&held["variables"]["y"], 9.0, 1e-12);
    assert_eq!(held["active_bounds"], json!({"x": "fixed", "y": null}));
    let all_held = solve(ROSENBROCK, &["--fix", "x,y=0"]);
    assert_eq!((&all_held["status"], &all_held["variables"]), (&json!("converged"), &json!({"x": -1.2, "y": 0.0})));
    let part = solve("var p[i in 0..1, j in 1..2]; minimize sumsq(p - 1)", &["--fix", "p[0, 2]=5"]);
    assert_eq!(
        numbers(&part["variables"]["p"]).iter().map(|entry| entry.round()).collect::<Vec<_>>(),
        [1.0, 5.0, 1.0, 1.0]
    );
}

#[test]
fn a_bad_override_is_refused() {
    let bad: [(&[&str], &str); 8] = [
        (&["--set", "c=1"], "no `param c`"),
        (&["--set", "x=1"], "use --start"),
        (&["--set", "b=1,5"], "NAME=VALUE"),
        (&["--start", "x=[1,2]"], "a vector of 2"),
        (&["--start", "x=1/0"], "finite"),
        (&["--method", "CBFGS"], "`cautious`"),
        (&["--method", "lm"], "`fit`"),
        (&["--c1", "0.95"], "0 < c1 < c2 < 1"),
    ];
    bad.into_iter()
        .for_each(|(flags, phrase)| run_text(ROSENBROCK, &[&["-"], flags].concat()).assert_refused(&[phrase]));
}

#[test]
fn a_saved_result_is_an_exact_start() {
    let folder = tempfile::tempdir().unwrap();
    let first = run(&["examples/lennard-jones", "--json", "--max-iter", "7"]);
    assert_eq!((first.exit, &first.json()["status"], &first.json()["iterations"]), (1, &json!("limit"), &json!(7)));
    std::fs::write(folder.path().join("saved.json"), &first.stdout).unwrap();
    let again =
        run_in(folder.path(), &["examples/lennard-jones", "--json", "--start", "saved.json", "--max-iter", "0"]).json();
    assert_eq!(again["variables"], first.json()["variables"]);
}

#[test]
fn a_result_of_format_1_still_opens() {
    let result =
        run(&["eval", "examples/rosenbrock", "--json", "--start", "tests/fixtures/result-format-1.json"]).json();
    assert_eq!(result["objective"], 0.0);
}

#[test]
fn a_run_that_starts_at_its_result_converges_again() {
    let folder = tempfile::tempdir().unwrap();
    for model in [
        "mgh/rose",
        "mgh/meyer",
        "mgh/sing",
        "mgh/lin1",
        "mgh/helix",
        "mgh/watson",
        "examples/chain",
        "examples/lennard-jones",
        "examples/decay",
    ] {
        std::fs::write(folder.path().join("saved.json"), run(&[model, "--json"]).stdout).unwrap();
        let again = run_in(folder.path(), &[model, "--start", "saved.json"]);
        assert_eq!(again.exit, 0, "{model}: {}", again.stdout);
    }
}

#[test]
fn limits_and_the_gradient_tolerance_are_kept() {
    for method in ["auto", "bfgs", "newton"] {
        let spent = solve(ROSENBROCK, &["--method", method, "--max-evals", "9"]);
        assert_eq!((&spent["status"], &spent["evaluations"]["function"]), (&json!("limit"), &json!(9)));
        assert!(number(&spent["objective"]) < 24.2);
        assert_eq!(solve(ROSENBROCK, &["--method", method, "--max-time", "0"])["status"], "limit");
        let loose = solve(ROSENBROCK, &["--method", method, "--gtol", "0.01"]);
        assert!(loose["status"] == "converged" && (1e-9..=0.01).contains(&number(&loose["gradient_norm"])), "{loose}");
    }
}

#[test]
fn a_limit_in_the_middle_of_a_search_leaves_a_point_with_its_own_value() {
    for (search, limit) in [("strong-wolfe", "3"), ("strong-wolfe", "4"), ("armijo", "3")] {
        let flags = ["--method", "bfgs", "--line-search", search, "--max-evals", limit];
        let result = solve("var x = 0; minimize exp(x - 30) - x", &flags);
        let x = number(&result["variables"]["x"]);
        assert_close(&result["objective"], (x - 30.0).exp() - x, 1e-14);
    }
}

#[test]
fn no_method_calls_a_point_that_is_no_minimum_converged() {
    let traps = [
        ("var x = 1; var y = 0; minimize x^2 - y^2 + y^4", "saddle"),
        ("var x = 1; var y = 0; minimize 1e20 + x^2 - y^2 + y^4", "saddle"),
        ("var x[1..3000]; minimize sumsq(x[1..2999] - mean(x[1..2999])/2 - 1) - x[3000]^2 + x[3000]^4", "saddle"),
        ("var x; var y; minimize x^4 + y^4 - 3*x^2*y^2 + x^8 + y^8", "saddle"),
        ("var x; var y; minimize (y - x^2)^2 - x^4/2 + x^6", "saddle"),
        ("var x = 1; var y; minimize x + (y - 1)^2", "unbounded"),
        ("var x = 2; minimize -log(log(x))", "unbounded"),
        ("var x = 1; var y; minimize 5 + exp(-x) + (y - 1)^2", "unbounded"),
        ("var x = 1; minimize 1/(1 + x^2)", "unbounded"),
        ("var x; minimize (sigmoid(x) - 1)^2", "unbounded"),
        ("var x = 3; var y = 1; minimize abs(x - 0.3) + 2*abs(y + x/7)", "stalled"),
        ("var x = 3; minimize x + sqrt(x - 0.3)", "stalled"),
        ("var x = 1000; minimize -exp(-x^2)", "stalled"),
    ];
    for (model, status) in traps {
        for method in ["bfgs", "lbfgs", "zdc"] {
            let result = solve(model, &["--method", method]);
            // From a plateau a probe may find lower ground, which makes it a saddle.
            assert!(
                result["status"] == status || (model.contains("1000") && result["status"] == "saddle"),
                "{method} on {model}: {}",
                result["message"]
            );
        }
    }
}

#[test]
fn flat_minima_are_converged_with_a_note() {
    for model in [
        "var x = 1; minimize x^4",
        "var a = 1; var b = 3; minimize (a*b - 1)^2",
        "var x = 3; minimize max(x, 0)^2",
        "var x = 1; var idle; minimize x^2",
    ] {
        let result = solve(model, &[]);
        assert!(
            result["status"] == "converged" && result["message"].as_str().unwrap().contains("flat"),
            "{model}: {result}"
        );
    }
}

#[test]
fn maximize_keeps_the_users_sign() {
    let model = "var x = 1 in [0, 2]; maximize 7 - (x - 3)^2";
    let (result, start) = (solve(model, &[]), run_text(model, &["eval", "-", "--json", "--hessian"]).json());
    assert_eq!((&result["objective"], &result["active_bounds"]["x"]), (&json!(6.0), &json!("upper")));
    assert_eq!(
        (&start["objective"], &start["gradient"], &start["hessian"]),
        (&json!(3.0), &json!([4.0]), &json!([[-2.0]]))
    );
    assert!(run_text(model, &["-"]).stdout.contains("on its upper bound"));
}

#[test]
fn multistart_lists_the_four_minima_of_himmelblaus_function() {
    let model = "var x in [-5, 5]; var y in [-5, 5]; minimize (x^2 + y - 11)^2 + (x + y^2 - 7)^2";
    let result = solve(model, &["--multistart", "40", "--seed", "3"]);
    let minima = result["minima"].as_array().unwrap();
    let mut xs: Vec<f64> = minima.iter().map(|minimum| (1e4 * number(&minimum["variables"]["x"])).round()).collect();
    xs.sort_by(f64::total_cmp);
    assert_eq!(xs, [-37793.0, -28051.0, 30000.0, 35844.0]);
    assert_eq!(minima.iter().map(|minimum| number(&minimum["count"])).sum::<f64>(), 40.0);
    assert_eq!(result["minima"], solve(model, &["--multistart", "40", "--seed", "3"])["minima"]);
}

#[test]
fn a_string_over_an_obstacle_with_100_000_variables() {
    // The string is straight from each end to the tangent at a = √(1/4 − 1/10), and follows the parabola between.
    let model = "param n = 100000; param h = 1/(n + 1); var u[i in 1..n] in [1/10 - (i*h - 1/2)^2, inf]
                 minimize (u[1]^2 + u[n]^2 + sum((u[i+1] - u[i])^2 for i in 1..n-1))/(2*h)";
    let (result, a) = (solve(model, &[]), 0.15f64.sqrt());
    assert_eq!(result["status"], "converged");
    assert_close(&result["objective"], a * (1.0 - 2.0 * a).powi(2) + 4.0 / 3.0 * (0.5 - a).powi(3), 1e-8);
}

#[test]
fn results_do_not_depend_on_the_number_of_threads() {
    for (method, size) in [("zdc", "n=100000"), ("bfgs", "n=400")] {
        let [one, three] = ["1", "3"].map(|threads| {
            run(&["mgh/trid", "--set", size, "--method", method, "--json", "--threads", threads, "--max-iter", "15"])
                .json()
        });
        assert!(one["variables"] == three["variables"] && one["objective"] == three["objective"], "{method}");
    }
}

#[test]
fn a_limit_that_drowns_in_rounding_is_blamed_on_its_own_variable() {
    // These counts vary less than Poisson's, so the likelihood of a negative binomial rises for ever with its size.
    let model = "param n = 200
        param X[i in 1..n, j in 1..7] = sin(i*j + j^2)
        param y[i in 1..n] = floor(9 + 3*X[i, 1] + 2*sin(i^2))
        var w[1..7] = 0, level = 1, size = 1
        let mu = exp(X @ w + level), k = exp(size)
        maximize mean(lgamma(y + k) - lgamma(k) + k*(size - log(k + mu)) + y*log(mu/(k + mu)))";
    let result = run_text(model, &["-", "--json"]).json();
    assert_ne!(result["status"], "converged");
    assert!(result["message"].as_str().unwrap().contains("`size`"), "{}", result["message"]);
}

#[test]
fn atoms_strewn_at_random_gather_into_one_cluster() {
    let model = "param n = 38
        var p[i in 1..n, k in 1..3] = 1.9*sin(i^2*k + k^2)
        let q(i, j) = 1/sumsq(p[i] - p[j])^3
        minimize 4*sum(q(i, j)^2 - q(i, j) for i in 1..n, j in i+1..n)";
    let result = solve(model, &["--max-iter", "1000"]);
    assert_eq!(result["status"], "converged");
    // The lowest minimum is -173.928 (Wales and Doye, 1997), and others in one piece are not far above it.
    assert!((-173.93..-150.0).contains(&number(&result["objective"])), "{}", result["objective"]);
}

#[test]
fn the_default_output_fits_a_screen_and_the_trace_has_every_iterate() {
    assert!(run(&["examples/obstacle"]).stdout.lines().count() <= 24);
    let folder = tempfile::tempdir().unwrap();
    let result = run_in(folder.path(), &["mgh/rose", "--json", "--trace", "trace.csv"]).json();
    let trace = std::fs::read_to_string(folder.path().join("trace.csv")).unwrap();
    assert_eq!(trace.lines().count() as f64, number(&result["iterations"]) + 2.0);
    assert!(trace.lines().nth(1).unwrap().ends_with(",-1.2,1"));
}

#[cfg(unix)]
#[test]
fn an_interrupt_prints_the_best_point() {
    use std::io::{BufRead, BufReader};
    use std::process::{Command, Stdio};

    let arguments = ["mgh/bv", "--set", "n=50000", "--method", "lbfgs", "--gtol", "0", "--json", "-v"];
    let mut child =
        crate::support::binary().args(arguments).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut progress = BufReader::new(child.stderr.take().unwrap()).lines();
    progress.nth(3);
    assert!(Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap().success());
    let drain = std::thread::spawn(move || progress.count());
    let output = child.wait_with_output().unwrap();
    drain.join().unwrap();
    let result: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!((output.status.code(), &result["status"]), (Some(130), &json!("interrupted")));
    assert_eq!(numbers(&result["variables"]["x"]).len(), 50000);
}
