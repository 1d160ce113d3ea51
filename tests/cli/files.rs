//! The option `rows`, and models and data that strain the compiler or the memory.

use std::fmt::Write;

use crate::bench::{column, folder_with};
use crate::support::{assert_close, run_in, run_text};

#[test]
fn rows_limits_the_data_and_is_free_as_a_name() {
    let model = "data d = 'd.csv' skip 1 rows 2 columns rows, y\nparam rows = 10\nvar a\nminimize a + rows*sum(d.rows)";
    let folder = folder_with(&[("m.qn", model), ("d.csv", "9,9\n1,0\n2,0\n4,0\n")]);
    assert_close(&run_in(folder.path(), &["eval", "m.qn", "--json"]).json()["objective"], 30.0, 0.0);
    for (option, phrase) in [("rows 0", "no data"), ("rows 2.5", "whole number of rows"), ("rows 1 rows 2", "twice")] {
        run_text(&format!("data d = 'd.csv' {option}"), &["-"]).assert_refused(&[phrase]);
    }
}

/// Eliminating all but the last row of xI + 11ᵀ leaves the ratio of two determinants, x(x + n)/(x + n − 1).
#[test]
fn a_long_chain_of_slices_compiles() {
    let n = 131;
    for (diagonal, slope) in [("x", 1.0 + 130.0 / 132_f64.powi(2)), ("2", 0.0)] {
        let mut model = format!("var x = 2\nlet A{n}[i in 1..{n}, j in 1..{n}] = 1 + (i == j)*{diagonal}\n");
        for m in (2..=n).rev() {
            let update = format!("outer(A{m}[2..{m}, 1], A{m}[1, 2..{m}])/A{m}[1, 1]");
            writeln!(model, "let A{} = A{m}[2..{m}, 2..{m}] - {update}", m - 1).unwrap();
        }
        let result = run_text(&(model + "minimize A1[1, 1] + 0*x"), &["eval", "-", "--json"]).json();
        assert_close(&result["objective"], 2.0 * 133.0 / 132.0, 1e-10);
        assert_close(&result["gradient"][0], slope, 1e-10);
    }
}

/// The data are a pipe that nobody writes to, so only the limit can end the command.
#[cfg(unix)]
#[test]
fn the_time_limit_ends_a_compilation() {
    let folder = folder_with(&[("m.qn", "data d = 'pipe'; var a; fit d.y ~ a")]);
    let result = crate::support::shell(folder.path(), "mkfifo pipe; qnsolve m.qn --max-time 0.1", "");
    assert_eq!(result.exit, 1);
    assert!(result.stderr.contains("--max-time"), "{}", result.stderr);
}

#[cfg(target_os = "linux")]
#[test]
fn more_memory_than_the_machine_has_is_refused() {
    run_text("var x[1..9e11]; minimize sumsq(x)", &["-", "--no-limits"]).assert_refused(&["GB is available"]);
}

#[cfg(target_os = "linux")]
#[test]
fn data_that_do_not_fit_in_memory_are_refused() {
    // 50 MB of text, and 200 MB as numbers.
    let data = format!("a,b,c,d,e\n{}", "1,1,1,1,1\n".repeat(5_000_000));
    let folder =
        folder_with(&[("m.qn", "data t = 't.csv'; var x; fit t.a + t.b + t.c + t.d ~ x*t.e"), ("t.csv", &data)]);
    crate::support::shell(folder.path(), "ulimit -v 250000; qnsolve m.qn --threads 1", "")
        .assert_refused(&["t.csv", "GB of memory"]);
}

#[cfg(target_os = "linux")]
#[test]
fn a_campaign_that_lacked_memory_is_repaired_by_a_rerun() {
    let folder = folder_with(&[("m.qn", "var x[1..2e6] = 1; minimize sumsq(x)")]);
    let bench = |limit: &str, flags: &str| {
        let command = format!("{limit} qnsolve bench m.qn -m lbfgs --max-iter 0 --threads 1 --json {flags}");
        crate::support::shell(folder.path(), &command, "").json()
    };
    let short = bench("ulimit -v 400000;", "--results runs.jsonl");
    assert!(short["rows"][0]["message"].as_str().unwrap().contains("memory"), "{short}");
    std::fs::copy(folder.path().join("runs.jsonl"), folder.path().join("old.jsonl")).unwrap();
    assert_eq!(column(&bench("", "--results runs.jsonl"), "status")[0], "limit");
    for files in [["old.jsonl", "runs.jsonl"], ["runs.jsonl", "old.jsonl"]] {
        let merged = run_in(folder.path(), &["bench", "--json", "--merge", files[0], files[1]]).json();
        assert_eq!(column(&merged, "status")[0], "limit");
    }
}
