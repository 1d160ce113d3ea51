//! `subject to`, and kinks that become constraints.

use serde_json::{Value, json};

use crate::cases::assert_cases_hold;
use crate::support::{assert_close, is_close, number, numbers, root, run, run_in, run_text, solve};

#[test]
fn the_cases_hold() {
    assert_cases_hold("constraint-", &[]);
    assert_cases_hold("kink-", &[]);
}

#[test]
fn verdicts_on_models_that_mislead() {
    let text = std::fs::read_to_string(root().join("tests/cases/constraints.txt")).unwrap();
    let mut failures = Vec::new();
    for (expected, model) in text.lines().filter_map(|line| line.split_once(" | ")) {
        let (status, optimum) =
            expected.split_once(' ').map_or((expected, None), |(status, value)| (status, value.parse().ok()));
        for method in ["auto", "interior", "zdc"] {
            let result = solve(model, &["--method", method, "--max-iter", "5000"]);
            let has_converged = result["status"] == "converged";
            let is_right = match optimum {
                Some(optimum) => has_converged && is_close(number(&result["objective"]), optimum, 1e-9),
                None => result["status"] == status || (status == "failed" && !has_converged),
            };
            if !is_right && (method == "auto" || has_converged) {
                failures.push(format!("{method} on {model}: {} at {}", result["status"], result["objective"]));
            }
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

/// The optimum is solved for again with the limit a little higher.
#[test]
fn a_multiplier_is_the_rate_at_which_the_optimum_changes() {
    let constraints = [
        "x + y <= L",
        "L >= x + y",
        "x + y == L",
        "L == x + y",
        "-9 <= x + y <= L",
        "L + 5 <= x + y <= 20",
        "x <= L - y",
        "x + 5 >= y + L + 9",
    ];
    for (goal, constraint) in
        ["minimize", "maximize -1*"].into_iter().flat_map(|goal| constraints.map(|one| (goal, one)))
    {
        let model = format!("param L = 1; var x, y; {goal} ((x - 2)^2 + 3*(y - 1)^2); subject to it: {constraint}");
        let [here, above, below] = ["L=1", "L=1.001", "L=0.999"].map(|limit| solve(&model, &["--set", limit]));
        let rate = (number(&above["objective"]) - number(&below["objective"])) / 0.002;
        assert!(rate.abs() > 1.0, "{model}");
        assert_close(&here["constraints"]["it"]["multiplier"], rate, 1e-8);
    }
}

#[test]
fn indexed_constraints_keep_their_shape_and_their_indices() {
    let model = "var x[1..3]; minimize sumsq(x - 5)
        subject to cap[i in 1..3 if i != 2]: x[i] <= i
        subject to gap[i in 1..3, j in i+1..3]: x[j] - x[i] <= 10
        subject to grid[i in 1..2]: x <= 10*i
        subject to 0 <= x[i] <= x[i] + 1 for i in 1..2
        subject to none[i in 1..0]: x[i] <= 0";
    let result = solve(model, &[]);
    let slacks = |name: &str| {
        numbers(&result["constraints"][name]["slack"]).iter().map(|slack| slack.round()).collect::<Vec<_>>()
    };
    assert_eq!(
        (slacks("cap"), slacks("gap"), slacks("line 5"), slacks("none")),
        (vec![0.0; 2], vec![6.0, 8.0, 12.0], vec![1.0; 2], vec![])
    );
    assert_eq!(slacks("grid"), [9.0, 5.0, 7.0, 19.0, 15.0, 17.0]);
    assert_eq!(result["constraints"]["grid"]["slack"].as_array().unwrap().len(), 2);
    let multipliers = numbers(&result["constraints"]["cap"]["multiplier"]);
    assert!(is_close(multipliers[0], -8.0, 1e-12) && is_close(multipliers[1], -4.0, 1e-12));
    assert!(run_text(model, &["-"]).stdout.contains("cap[3]"));
}

#[test]
fn a_conflict_is_named_and_called_local() {
    let result = solve(
        "var x[1..9]; subject to low[i in 1..9]: x[i] >= i; subject to high: x[7] <= 5; subject to fine: sum(x) >= 0",
        &[],
    );
    let message = result["message"].as_str().unwrap();
    assert!(
        ["`low[7]` is missed by 1", "`high` is missed by 1", "local"].iter().all(|words| message.contains(words)),
        "{message}"
    );
    assert!(!message.contains("fine") && result["status"] == "infeasible");
    assert_close(&result["violation"], 1.0, 1e-9);
}

#[test]
fn bad_constraints_are_refused_by_name_and_index() {
    let refused = |model: &str, phrases: &[&str]| {
        run_text(&format!("var x[i in 1..4] = 3 - i; {model}"), &["-"]).assert_refused(phrases)
    };
    refused("subject to root[i in 2..4]: sqrt(x[i]) <= inf", &["`root[4]` is undefined at the start", "`x[i]` is -1"]);
    refused("subject to logs: log(x) >= 0", &["`logs[3]` is undefined"]);
    refused("subject to a: x[1] <= 1; subject to a: x[2] <= 1", &["`a` names two constraints"]);
    refused("subject to c[i in 1..4]: i <= x[i] <= 3", &["`c[4]`", "4 and 3"]);
    refused("subject to x <= [1, 2]", &["cannot combine"]);
    refused("subject to c[i in 1..4 if x[i] > 0]: x[i] <= 1", &["may not depend on a variable"]);
    refused("subject to c[i in 1..4]: x[i+1] <= 1", &["i = 4"]);
}

#[test]
fn the_new_words_are_still_names() {
    let result = solve(
        "var subject = 1; var to = 2\nminimize (subject - 3)^2 + to^2\nsubject to subject: subject + to <= 1",
        &[],
    );
    assert_close(&result["variables"]["subject"], 2.0, 1e-12);
}

#[test]
fn no_method_evaluates_outside_the_bounds() {
    // Outside the bounds the objective is far lower, and defined.
    let model = "var x[1..3] = 1 in [0, 1]; minimize sum(if x[i] < 0 or x[i] > 1 then -1e9 else (x[i] - [-1, 2, 0.7][i])^2 for i in 1..3)
        subject to sumsq(x) <= 1.25";
    for method in ["auto", "interior", "newton", "zdc", "lbfgs"] {
        let trace = run_text(model, &["-", "--method", method, "--trace", "-", "-q"]).stdout;
        assert!(trace.lines().count() > 2 && !trace.contains("-1000000000") && !trace.contains("e9"), "{method}");
    }
}

#[test]
fn a_method_file_solves_inside_the_augmented_lagrangian() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("mine.qnm"), "update s, y").unwrap();
    let model = root().join("tests/cases/constraint-zdc.qn");
    let result = run_in(folder.path(), &[model.to_str().unwrap(), "--method", "mine.qnm", "--json"]).json();
    assert_eq!((&result["status"], &result["stages"][0]), (&json!("converged"), &json!("augmented Lagrangian")));
    assert_close(&result["objective"], 17.0140173, 1e-8);
}

/// With orthogonal columns, each coefficient is shrunk by the strength, and to zero if it is smaller.
#[test]
fn the_lasso_has_exact_zeros() {
    let result = solve("param y[i in 1..30] = 3*sin(i); var b[1..30]; minimize sumsq(y - b)/2 + 2*sum(abs(b))", &[]);
    for (i, found) in (1..).zip(numbers(&result["variables"]["b"])) {
        let y = 3.0 * f64::from(i).sin();
        assert!(
            if y.abs() <= 2.0 { found == 0.0 } else { is_close(found, y - 2.0 * y.signum(), 1e-12) },
            "{i}: {found}"
        );
    }
    let kept: Vec<bool> = numbers(&run(&["examples/lasso", "--json"]).json()["variables"]["coefficient"])
        .iter()
        .map(|&b| b != 0.0)
        .collect();
    assert_eq!(kept, [false, true, false, false, true, false, false, false]);
}

/// A constraint that is substituted by hand gives the same fit.
#[test]
fn the_errors_of_a_fit_respect_the_active_constraints() {
    let data = "param t = [0, 1, 2, 3, 4, 5, 6]; param y = [10.3, 6.4, 4.9, 3.1, 2.7, 2.0, 2.1]";
    for loss in ["", "loss soft_l1(0.2)"] {
        let fit = format!("fit y ~ a*exp(-k*t) + c {loss}");
        let by_hand = solve(&format!("{data}; var a = 8, k = 0.5; report c = 10 - a; {fit}"), &["--profile"]);
        let result = solve(
            &format!(
                "{data}; var a = 8, k = 0.5, c = 1, twice = 1; {fit}; subject to a + c <= 10; subject to k <= 9; subject to twice == 2*k"
            ),
            &["--profile"],
        );
        let error = |result: &Value, name: &str| number(&result["fit"]["standard_errors"][name]);
        for (name, expected) in
            [("a", error(&by_hand, "a")), ("c", error(&by_hand, "a")), ("twice", 2.0 * error(&by_hand, "k"))]
        {
            assert_close(&result["fit"]["standard_errors"][name], expected, 1e-6);
        }
        assert_eq!((&result["fit"]["degrees_of_freedom"], &result["fit"]["undetermined"]), (&json!(5), &json!([])));
        assert_close(
            &result["fit"]["profile_intervals"]["k"][1],
            number(&by_hand["fit"]["profile_intervals"]["k"][1]),
            1e-2,
        );
    }
}

#[test]
fn eval_check_bench_and_the_report_know_constraints() {
    let case = "tests/cases/constraint-zdc.qn";
    let start = run(&["eval", case, "--json"]).json();
    assert_eq!((&start["violation"], &start["constraints"]["line 5"]["slack"]), (&json!(12.0), &json!(0.0)));
    let check = run(&["check", case]);
    assert!(check.exit == 0 && check.stdout.contains("Jacobian of the constraints"), "{}", check.stdout);
    let rows = run(&["bench", case, "tests/cases/constraint-infeasible.qn", "--methods", "zdc,interior", "--json"])
        .json()["rows"]
        .take();
    let solved: Vec<_> =
        rows.as_array().unwrap().iter().map(|row| (row["solved"] == true, number(&row["violation"]) < 1e-5)).collect();
    assert_eq!(solved, [(true, true), (true, true), (false, false), (false, false)]);
    let page = run(&["tests/cases/constraint-shadow-price.qn", "--report", "-"]).stdout;
    assert!(["Constraints", "budget", "12.5", "infeasible"].iter().all(|words| page.contains(words)));
}

#[test]
fn a_limit_reports_the_point_reached_and_what_it_misses() {
    for method in ["auto", "zdc"] {
        let result = run(&["examples/swing-up", "--method", method, "--max-iter", "2", "--json"]).json();
        assert_eq!((&result["status"], &result["iterations"]), (&json!("limit"), &json!(2)));
        assert!(result["message"].as_str().unwrap().contains("is missed by"));
    }
}

#[test]
fn a_start_at_the_unconstrained_minimum_does_not_hide_the_objectives_size() {
    for method in ["auto", "zdc"] {
        let model = "var x = [1e-20, 1e-20]; minimize sumsq(x); subject to x[1] + 2*x[2] >= 5";
        let result = solve(model, &["--method", method]);
        assert_eq!(result["status"], "converged");
        assert_close(&result["objective"], 5.0, 1e-10);
    }
}
