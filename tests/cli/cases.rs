//! The models in `tests/cases`, each with `# expect COMMAND JSON` lines that say what the result must contain.
//!
//! Some keys are not fields: `exit` is the exit code, `flags` are further arguments, `tolerance` replaces a relative
//! 1e-6, `mentions` are words that the messages must hold, and with `may_fail` exit code 1 is right too.

use std::path::Path;

use serde_json::{Value, json};

use crate::support::{is_close, number, root, run, solve};

fn contains(actual: &Value, expected: &Value, tolerance: f64) -> bool {
    match (actual, expected) {
        (Value::Object(actual), Value::Object(expected)) => expected
            .iter()
            .all(|(key, expected)| actual.get(key).is_some_and(|actual| contains(actual, expected, tolerance))),
        (Value::Array(actual), Value::Array(expected)) => {
            actual.len() == expected.len()
                && actual.iter().zip(expected).all(|(actual, expected)| contains(actual, expected, tolerance))
        }
        _ => actual
            .as_f64()
            .zip(expected.as_f64())
            .map_or(actual == expected, |(actual, expected)| is_close(actual, expected, tolerance)),
    }
}

/// What is wrong, if a model does not meet one of its `# expect` lines.
fn failure(path: &Path, line: &str, flags: &[&str]) -> Option<String> {
    let (command, text) = line.split_once(' ').unwrap();
    let mut expected: Value = serde_json::from_str(text).unwrap();
    let [own_flags, tolerance, mentions, may_fail] = ["flags", "tolerance", "mentions", "may_fail"]
        .map(|key| expected.as_object_mut().unwrap().remove(key).unwrap_or_default());
    let [own_flags, mentions] = [&own_flags, &mentions]
        .map(|words| words.as_array().into_iter().flatten().map(|word| word.as_str().unwrap()).collect::<Vec<_>>());
    let result = run(&[&[command, path.to_str().unwrap(), "--json"], flags, &own_flags].concat());
    let mut actual = if result.exit == 2 { json!({}) } else { result.json() };
    actual["exit"] = result.exit.into();
    let messages = format!("{} {} {}", actual["message"], actual["notes"], result.stderr);
    let holds = contains(&actual, &expected, tolerance.as_f64().unwrap_or(1e-6))
        && mentions.iter().all(|words| messages.contains(words));
    (!(holds || may_fail == true && result.exit == 1))
        .then(|| format!("{}\n  expected {text}\n  got {actual} {}", path.display(), result.stderr))
}

pub fn assert_cases_hold(prefix: &str, flags: &[&str]) {
    let (mut count, mut failures) = (0, Vec::new());
    for entry in std::fs::read_dir(root().join("tests/cases")).unwrap() {
        let path = entry.unwrap().path();
        if !path.file_name().unwrap().to_str().unwrap().starts_with(prefix) {
            continue;
        }
        for line in std::fs::read_to_string(&path).unwrap().lines().filter_map(|line| line.strip_prefix("# expect ")) {
            count += 1;
            failures.extend(failure(&path, line, flags));
        }
    }
    assert!(count > 0 && failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn verdicts_on_problems_that_users_report() {
    assert_cases_hold("verdict-", &[]);
}

#[test]
fn derivatives_at_the_edges_in_reverse_mode() {
    assert_cases_hold("derivative-", &["--hessian", "--ad", "reverse"]);
}

#[test]
fn derivatives_at_the_edges_on_dual_numbers() {
    assert_cases_hold("derivative-", &["--hessian", "--ad", "dual"]);
}

#[test]
fn hard_solves_at_default_settings() {
    assert_cases_hold("solve-", &[]);
}

#[test]
fn hard_fits_at_default_settings() {
    assert_cases_hold("fit-", &[]);
}

#[test]
fn verdicts_on_models_that_mislead() {
    let text = std::fs::read_to_string(root().join("tests/cases/verdicts.txt")).unwrap();
    let mut failures = Vec::new();
    for (expected, model) in text.lines().filter_map(|line| line.split_once(" | ")) {
        let (status, minimum) =
            expected.split_once(' ').map_or((expected, None), |(status, value)| (status, value.parse::<f64>().ok()));
        for (method, limit) in [("auto", "100000"), ("newton", "200"), ("lbfgs", "1000")] {
            let result = solve(model, &["--method", method, "--max-iter", limit]);
            let is_minimum =
                |minimum: f64| (number(&result["objective"]) - minimum).abs() <= 1e-9 * minimum.abs() + 1e-12;
            let is_right = result["status"] == status && minimum.is_none_or(is_minimum);
            if !is_right && (method == "auto" || result["status"] == "converged") {
                failures.push(format!("{method} on {model}: {} at {}", result["status"], result["objective"]));
            }
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn a_parabola_in_timestamps_is_told_to_subtract_an_offset() {
    let model = "param t[i in 1..5] = 1.7e9 + i - 1; var a = 0; var b = 0; var c = 0
        minimize sumsq([1, 4, 9, 16, 26] - a - b*t - c*t^2)";
    let result = solve(model, &[]);
    assert_ne!(result["status"], "converged");
    assert!(result["message"].as_str().unwrap().contains("subtract an offset from `t`"), "{}", result["message"]);
}
