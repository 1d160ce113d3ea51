//! `qnsolve fit FILE FORMULA`

use serde_json::{Value, json};

use crate::support::{Run, assert_close, is_noted, run_in, run_on_table};

/// `Rate` is exactly 8/2^t for `u`, and 4/2^t for `v`.
const TABLE: &str =
    "Time (s),T,kind,Rate,d\n0,20,u,8,1\n1,20,u,4,1\n2,21,u,2,1\n0,22,v,4,1\n1,20,v,2,1\n3,20,v,0.5,1\n";

fn run(formula: &str, flags: &[&str]) -> Run {
    run_on_table(TABLE, "", &[&["fit", "t.csv", formula, "--json"], flags].concat())
}

fn names(result: &Value) -> Vec<&String> {
    result["variables"].as_object().unwrap().keys().collect()
}

#[test]
fn a_name_is_a_column_if_there_is_one_and_otherwise_a_parameter() {
    let result = run("Rate ~ a[kind]*d*exp(-rate*\"time (s)\") + t; report half = log(2)/rate", &[]).json();
    assert_eq!(names(&result), ["a", "rate", "t"]);
    assert_close(&result["variables"]["a"]["v"], 4.0, 1e-9);
    assert_close(&result["reported"]["half"]["value"], 1.0, 1e-9);
    assert!(is_noted(&run("rate ~ b[1] + b[2]*T", &[]).json(), "`rate` is read as the column `Rate`"));
}

#[test]
fn a_column_called_e_can_be_squared() {
    let result = run_on_table("e,y\n1,3\n2,12\n3,27\n", "", &["fit", "t.csv", "y ~ a*e^2", "--json"]).json();
    assert_close(&result["variables"]["a"], 3.0, 1e-12);
}

#[test]
fn clauses_and_flags_apply() {
    let formula = "Rate ~ a[kind]*b^'Time (s)' where kind == 'u' weights 1/Rate";
    assert_eq!(run(formula, &[]).json()["variables"]["a"].as_object().unwrap().len(), 1);
    assert_eq!(run(formula, &["--bounds", "b=[0.6,inf]"]).json()["active_bounds"]["b"], json!("lower"));
    assert_eq!(names(&run(formula, &["--set", "b=0.5"]).json()), ["a"]);
    assert_eq!(run(formula, &["--fix", "b=1"]).json()["variables"]["b"], json!(1.0));
    let piped =
        run_on_table("", "title\n1 2\n2 4\n", &["fit", "-", "y ~ b*x", "--read", "skip 1 columns x, y", "--json"]);
    assert_close(&piped.json()["variables"]["b"], 2.0, 1e-12);
}

#[test]
fn mistakes_lead_to_the_right_form() {
    run("Rat ~ a*T", &[]).assert_refused(&["uses no column", "did you mean `Rate`?"]);
    run("Rate ~ a*exp(-k*time)", &[]).assert_refused(&["did you mean `\"Time (s)\"`?"]);
    run("Rate ~ a[knd]*T", &[]).assert_refused(&["no column `knd`", "did you mean `kind`?"]);
    run("y ~ a*x", &[]).assert_refused(&["no column `y`", "`kind`"]);
    run("Rate ~ a*T", &["--bounds", "b=[0,1]"]).assert_refused(&["no parameter `b`"]);
    run("Rate ~ a*T", &["--bounds", "a=0"]).assert_refused(&["a=[0,1]"]);
    run_on_table("t,y\n1/2/24,1\n1/3/24,2\n", "", &["fit", "t.csv", "y ~ a*days(t)"])
        .assert_refused(&["day first", "--read"]);
    run_on_table("x,y\n1,2\n", "", &["t.csv"]).assert_refused(&["is a table", "qnsolve fit t.csv 'y ~ a + b*x'"]);
    run_on_table("site,x,y\nA,1,2\n", "", &["t.csv"]).assert_refused(&["qnsolve fit t.csv 'y ~ a + b*x'"]);
    run_on_table("x,y\n1,2\n", "", &["t.csv", "y ~ a*x"]).assert_refused(&["qnsolve fit FILE"]);
}

#[test]
fn a_model_file_may_still_be_called_fit() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("fit"), "var x; minimize (x - 3)^2").unwrap();
    assert_close(&run_in(folder.path(), &["fit", "--json"]).json()["variables"]["x"], 3.0, 1e-9);
}
