//! `qnsolve check`.

use serde_json::Value;

use crate::methods::run_with_method;
use crate::support::{number, root, run, run_text};

const ROSENBROCK: &str = "100*(y - x^2)^2 + (1 - x)^2";

fn rosenbrock(objective: &str) -> String {
    format!("var x = -1.2 \n var y = 1 \n let f = {ROSENBROCK} \n minimize {objective}")
}

/// `method` is a name, or the text of a file.
#[track_caller]
fn check_method(model: &str, method: &str, flags: &[&str]) -> Value {
    let name = if method.contains(' ') { "mine.qnm" } else { method };
    let run = run_with_method(model, method, &[&["check", "-", "--json", "-m", name], flags].concat()).0;
    assert_eq!(run.exit, i32::from(run.json()["holds"] != true), "{}", run.stdout);
    run.json()
}

#[track_caller]
fn check_model(model: &str) -> Value {
    let run = run_text(model, &["check", "-", "--json"]);
    assert_eq!(run.exit, i32::from(run.json()["holds"] != true), "{}", run.stdout);
    run.json()
}

fn verdicts(result: &Value) -> Vec<&str> {
    result["checks"].as_array().unwrap().iter().map(|check| check["verdict"].as_str().unwrap()).collect()
}

#[track_caller]
fn assert_order(result: &Value, check: usize, order: f64, holds: bool) {
    let check = &result["checks"][check];
    assert!((number(&check["order"]) - order).abs() < 0.15 && check["holds"] == holds, "{check}");
}

fn zdc_with_a_slip() -> String {
    run(&["methods", "zdc"]).stdout.replace("3*theta", "2.9*theta")
}

#[test]
fn the_secant_equations_have_their_orders_and_leading_terms() {
    let model = rosenbrock("f");
    for (name, share) in [("bfgs", "/2"), ("wlq", "/3")] {
        let result = check_method(&model, name, &[]);
        assert_order(&result, 1, 3.0, true);
        assert_order(&result, 2, 4.0, true);
        let wrong_term = run(&["methods", name]).stdout.replace(&format!("s){share}"), "s)/2.5");
        assert_order(&check_method(&model, &wrong_term, &[]), 2, 3.0, false);
    }
    assert_order(&check_method(&model, "zdc", &[]), 1, 4.0, true);
    ["hk-y", "hk-g"].into_iter().for_each(|name| assert_order(&check_method(&model, name, &[]), 1, 1.0, false));
    let printed = run(&["check", "mgh/wood", "--method", "hk-g"]);
    assert_eq!(printed.exit, 1);
    assert!(["FAILS: curvature", "more slowly than claimed", "slope"].iter().all(|text| printed.stdout.contains(text)));
}

#[test]
fn every_sound_built_in_passes_with_and_without_skipped_updates() {
    for file in std::fs::read_dir(root().join("methods")).unwrap().map(|file| file.unwrap().path()) {
        let name = file.file_stem().unwrap().to_str().unwrap();
        for search in ["strong-wolfe", "armijo"] {
            let result = check_method(&rosenbrock("log(1 + f)"), name, &["--line-search", search]);
            assert_eq!(result["checks"][0]["holds"], true, "{result}");
            assert_eq!(result["holds"], !name.starts_with("hk-"), "{result}");
        }
    }
}

#[test]
fn verdicts_survive_units_constants_bounds_and_domains() {
    let models = [
        rosenbrock("1e30*f"),
        rosenbrock("1e-30*f"),
        rosenbrock("f + 1e6"),
        format!("var u = -1.2e9 \n var v = 1e-9 \n let x = u/1e9 \n let y = v*1e9 \n minimize {ROSENBROCK}"),
        format!("var x = 1 \n var y = 1 \n minimize {ROSENBROCK}"),
        format!("var x = 0 in [0, 0.5] \n var y = 1 in [1, 1] \n minimize {ROSENBROCK} + x^2.5"),
        "var x = [0.1, 3] \n minimize sum(x*log(x)) + abs(x[1] - 0.1)".into(),
    ];
    let slip = zdc_with_a_slip();
    for model in &models {
        assert_eq!(verdicts(&check_method(model, "zdc", &[])), ["holds", "holds"], "{model}");
        assert_order(&check_method(model, &slip, &[]), 1, 3.0, false);
        assert_order(&check_method(model, "hk-g", &[]), 1, 1.0, false);
        assert_eq!(verdicts(&check_model(model)), ["holds"; 4], "{model}");
    }
}

#[test]
fn a_quadratic_is_exact_and_a_swamped_model_is_not() {
    let quadratic = "var x = [1, 2] \n minimize x[1]^2 + 3*x[2]^2 + x[1]*x[2]";
    let result = check_method(quadratic, "bfgs", &[]);
    assert_eq!(verdicts(&result), ["holds", "exact", "exact"]);
    assert!(result["checks"][1]["order"].is_null());
    assert_order(&check_method(quadratic, "hk-g", &[]), 1, 1.0, false);
    assert_eq!(verdicts(&check_method(&rosenbrock("f + 1e22"), &zdc_with_a_slip(), &[]))[1], "undecided");
}

#[test]
fn al_bayati_and_hassans_misprint_is_rejected() {
    let file = "let z = y + 1e-6*s
        let sz = dot(s, z)
        let zHz = dot(z, H0 @ z)
        let cross = outer(H0 @ z, s) + outer(s, H0 @ z)
        let turn = eye(n) - outer(s, z)/sz
        update s, z scale zHz/sz
        check \"(11)\" (H0 - cross/zHz + (1 + zHz/sz)*outer(s, s)/sz) @ z == s
        check \"(11) mended\" (H0 - cross/sz + (1 + zHz/sz)*outer(s, s)/sz) @ z == s
        check \"(25) = (26)\" H0 + 2*zHz/sz*outer(s, s)/sz - cross/sz == turn @ H0 @ transpose(turn) + zHz/sz*outer(s, s)/sz
        check \"(26)\" H1 == turn @ H0 @ transpose(turn) + zHz/sz*outer(s, s)/sz";
    for storage in ["dense", "limited"] {
        let result = check_method(&rosenbrock("f"), file, &["--storage", storage]);
        assert_eq!(verdicts(&result), ["fails", "holds", "holds", "holds"]);
    }
}

#[test]
fn identities_are_tried_where_h0_has_been_updated() {
    let result = check_method(&rosenbrock("f"), "update s, y \n check H0 @ y == y", &["--initial-scaling", "none"]);
    assert_eq!(verdicts(&result), ["fails"]);
}

#[test]
fn conduct_is_reported_and_never_fails() {
    let conduct = |file| {
        let result = check_method(&rosenbrock("f"), file, &[]);
        assert_eq!(result["holds"], true);
        ["symmetric", "positive_definite", "descent"].map(|key| result["iterations"][key].as_bool().unwrap())
    };
    assert_eq!(conduct("update s, y"), [true; 3]);
    assert_eq!(conduct("inverse -eye(n)"), [true, false, false]);
    assert!(!conduct("inverse H0 + outer(s - H0 @ y, y)/dot(y, y)")[0]);
}

#[test]
fn one_entry_of_a_gradient_wrong_by_a_millionth_is_found() {
    let model = |slip: &str| {
        format!(
            "var x[i in 0..4] = 10^(3*i - 9) \n let f = sum(x^3) \n minimize f
             check grad(f, x) == [3*x[i]^2*(if i == 0 then {slip} else 1) for i in 0..4]"
        )
    };
    assert_eq!(verdicts(&check_model(&model("1"))), ["holds"]);
    let worst = &check_model(&model("1.000001"))["checks"][0]["worst"];
    assert_eq!(worst["entry"], "[0]");
    assert!((number(&worst["right"]) / number(&worst["left"]) - 1.000001).abs() < 1e-12);
}

#[test]
fn a_models_checks_are_tried_away_from_the_start() {
    let verdict = |declaration: &str, check: &str| {
        verdicts(&check_model(&format!("var x = {declaration} \n minimize x^2 \n check {check}")))[0].to_string()
    };
    assert_eq!(verdict("1", "x^3 == x^2"), "fails");
    assert_eq!(verdict("1", "abs(x) == x"), "fails");
    assert_eq!(verdict("1", "sqrt(x)^2 == x"), "fails");
    assert_eq!(verdict("1 in [0, inf]", "sqrt(x)^2 == x"), "holds");
    assert_eq!(verdict("1e-5", "exp(x) - 1 == expm1(x)"), "holds");
    assert_eq!(verdict("1e-3", "sin(x)^2 + cos(x)^2 - 1 == 0"), "holds");
    assert_eq!(verdict("1e-3", "1 - cos(x) == 2*sin(x/2)^2"), "holds");
    assert_eq!(verdict("1e5", "2*x + cos(x) == 2*x"), "fails");
    assert_eq!(verdict("1e9", "sin(x) == 1.001*sin(x)"), "fails");
    assert_eq!(verdict("1", "log(-1 - x^2) == log(-2 - x^2)"), "undecided");
}

#[test]
fn what_cannot_be_checked_does_not_pass() {
    let file = "update s, y \n check sqrt(-dot(s, s)) == 0 \n check sqrt(-dot(s, s)) == 0 order 2";
    assert_eq!(verdicts(&check_method(&rosenbrock("f"), file, &[])), ["undecided"; 2]);
    for name in ["auto", "newton", "lm"] {
        run(&["check", "mgh/wood", "--method", name]).assert_refused(&["nothing to check"]);
    }
    run_text("var x = -1 \n minimize log(x)", &["check", "-"]).assert_refused(&["log"]);
}

#[test]
fn a_true_identity_that_cancels_badly_does_not_fail() {
    let of_model =
        |check: &str| verdicts(&check_model(&format!("var x = 1.3 \n minimize x^2 \n check {check}")))[0].to_string();
    assert_eq!(of_model("(x + 1e11) - 1e11 == x"), "holds");
    assert_eq!(of_model("(1 - cos(1e-5*x))/1e-10 == 2e10*sin(5e-6*x)^2"), "holds");
    assert_eq!(of_model("(x + 1e11) - 1e11 == 1.01*x"), "fails");
    // With no digit left, a false one must not pass either.
    for right in ["x", "2*x"] {
        assert_eq!(of_model(&format!("(x + 1e18) - 1e18 == {right}")), "undecided");
    }
    let file = "update s, y
        check (dot(s, y)/norm(s)/norm(y) + 1e9) - 1e9 == dot(s, y)/norm(s)/norm(y)
        check (dot(s, y)/norm(s)/norm(y) + 1e9) - 1e9 == 1.01*dot(s, y)/norm(s)/norm(y)
        check (dot(s, y) + 1e3) - 1e3 == dot(s, G1 @ s) order 3";
    assert_eq!(verdicts(&check_method(&rosenbrock("f"), file, &[])), ["holds", "fails", "holds"]);
}

#[test]
fn the_hybrids_descend_as_claimed_and_a_wrong_sign_does_not() {
    let file = run(&["methods", "hybrid-uam"]).stdout;
    let check = |file: &str| check_method(&rosenbrock("f"), file, &["--method-set", "eta=0.1"]);
    assert_eq!(verdicts(&check(&file)), ["holds", "holds"]);
    assert_eq!(verdicts(&check(&file.replace("eta*(-g1 +", "eta*(g1 +"))), ["holds", "fails"]);
}
