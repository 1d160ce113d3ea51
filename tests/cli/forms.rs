//! The forms in which a method can be written, and that the form does not change what a formula does.

use serde_json::{Value, json};

use crate::bench::{column, folder_with, words};
use crate::methods::{MODEL, Vector, assert_same_path, iterates, run_with_method};
use crate::support::{number, numbers, run, run_in};

/// BFGS with the pair (u, v), in five spellings.
const SPELLINGS: [&str; 5] = [
    "update u, v",
    "let turn = I - outer(u, v)/uv
     inverse turn @ H0 @ transpose(turn) + outer(u, u)/uv when uv > 0",
    "let Hv = H0 @ v
     inverse if uv > 0 then H0 + (1 + dot(v, Hv)/uv)*outer(u, u)/uv - (outer(Hv, u) + outer(u, Hv))/uv else H0",
    "let Bu = B0 @ u
     hessian B0 - outer(Bu, Bu)/dot(u, Bu) + outer(v, v)/uv when uv > 0",
    "hessian B0 + outer(v, v)/uv - B0 @ outer(u, u) @ B0/dot(u, B0 @ u) when uv > 0",
];
const BY_ENTRIES: &str = "let Hy = H0 @ y, sy = dot(s, y)
    let M[i in 1..n, j in 1..n] = H0[i, j] + ((1 + dot(y, Hy)/sy)*s[i]*s[j] - Hy[i]*s[j] - s[i]*Hy[j])/sy
    inverse M when sy > 0";

fn spellings(u: &str, v: &str) -> [String; 5] {
    SPELLINGS.map(|spelling| format!("let u = {u}, v = {v}, uv = dot(u, v)\n{spelling}"))
}

fn path(file: &str, flags: &str) -> Vec<(f64, Vector)> {
    iterates(file, &words(&format!("-m mine.qnm --max-iter 7 {flags}")))
}

fn solved(model: &str, file: &str, flags: &str) -> Value {
    run_with_method(model, file, &words(&format!("- -m mine.qnm --json {flags}"))).0.json()
}

#[test]
fn a_formula_takes_the_same_steps_however_it_is_written() {
    let pairs = [("s", "y"), ("s", "y + 0.3*s"), ("s - 0.2*s_prev", "y - 0.2*y_prev"), ("s", "0.7*y + 0.3*(B0 @ s)")];
    for (u, v) in pairs {
        for scaling in ["auto", "once", "none"] {
            let [first, others @ ..] = spellings(u, v).map(|file| path(&file, &format!("--initial-scaling {scaling}")));
            others.iter().for_each(|other| assert_same_path(&first, other, &format!("{u}, {v}, {scaling}")));
        }
    }
    let dfp = "let turn = I - outer(y, s)/dot(s, y)
        hessian turn @ B0 @ transpose(turn) + outer(y, y)/dot(s, y) when dot(s, y) > 0";
    assert_same_path(&path(dfp, ""), &path(&run(&["methods", "dfp"]).stdout, ""), "DFP");
    let scaled = "let rho = dot(y, H0 @ y)/dot(s, y), turn = I - outer(s, y)/dot(s, y)
        inverse turn @ H0 @ transpose(turn) + rho*outer(s, s)/dot(s, y) when dot(s, y) > 0";
    assert_same_path(&path(scaled, ""), &path(&run(&["methods", "al-bayati"]).stdout, ""), "a scaled update");
    let inverted = "let B = inv(H0), Bs = B @ s
        hessian B - outer(Bs, Bs)/dot(s, Bs) + outer(y, y)/dot(s, y) when dot(s, y) > 0";
    for file in [inverted, BY_ENTRIES] {
        assert_same_path(&path(file, ""), &path("update s, y", "--initial-scaling once"), file);
    }
}

fn campaign(files: &[(&str, &str)], flags: &str) -> (Value, String) {
    let folder = folder_with(files);
    let run = run_in(folder.path(), &words(&format!("bench --threads 1 --results r {flags}")));
    (
        run_in(folder.path(), &words("bench --merge r --json")).json(),
        run.stdout.split_whitespace().collect::<Vec<_>>().join(" "),
    )
}

#[test]
fn bfgs_costs_the_same_in_every_form() {
    let [_, product, _, hessian, _] = spellings("s", "y");
    let flags = "--suite luksan,andrei --sizes 20 --methods bfgs,inverse.qnm,hessian.qnm";
    let (result, printed) = campaign(&[("inverse.qnm", &product), ("hessian.qnm", &hessian)], flags);
    let methods = result["summary"]["methods"].as_array().unwrap();
    for method in methods {
        assert!(
            (number(&method["mean_ratio"]) - 1.0).abs() < 0.03 && method["solved"] == methods[0]["solved"],
            "{method}"
        );
    }
    assert!(!printed.contains("like with like"), "{printed}");
}

#[test]
fn a_campaign_takes_from_all_what_one_method_cannot_have() {
    let files = [("entries.qnm", BY_ENTRIES)];
    let (once, _) = campaign(&[], "mgh/wood --initial-scaling once");
    let rescaled = ["dfp", "al-baali", "broyden:phi=0.001"].map(|name| (name, false));
    for (other, is_levelled) in ["entries.qnm", "sr1", "psb"].map(|name| (name, true)).into_iter().chain(rescaled) {
        let (result, printed) = campaign(&files, &format!("mgh/wood --methods bfgs,{other}"));
        assert_eq!(printed.contains("only before its first update"), is_levelled, "{printed}");
        assert_eq!(result["rows"][0]["objective"] == once["rows"][0]["objective"], is_levelled, "{other}");
    }
    // After the eleventh step, limited storage has forgotten the first.
    let ends = |flags: &str| campaign(&[], &format!("luksan/chained_wood --sizes 1002 --max-iter 14 {flags}"));
    let ((mixed, printed), (dense, _)) = (ends("--methods bfgs,dfp"), ends("--storage dense"));
    assert!(printed.contains("dense storage wherever dfp"), "{printed}");
    assert_eq!(column(&mixed, "objective")[0], column(&dense, "objective")[0]);
}

#[test]
fn b_is_the_inverse_of_h_in_both_storages() {
    let file = "update s, y \n direction -(H1 @ (B1 @ (H1 @ (B0 @ (H0 @ g1)))))";
    for storage in ["--storage dense", "--storage limited"] {
        assert_same_path(&path(file, storage), &path("update s, y", storage), storage);
    }
    let checks = "update s, y
        check B1 @ s == if dot(s, y) > 0 then y else B0 @ s
        check B1 @ H1 == I
        check B1 @ s == 1.001*y";
    let result = run_with_method(MODEL, checks, &words("check - -m mine.qnm --json")).0.json();
    let verdicts: Vec<&Value> = result["checks"].as_array().unwrap().iter().map(|check| &check["verdict"]).collect();
    assert_eq!(json!(verdicts), json!(["holds", "holds", "fails"]));
}

#[test]
fn states_and_earlier_values_are_those_of_the_step_before() {
    let by_name = "update s, y + 0.1*(g0 - g_prev)*(f_prev - f0)/(1 + f_prev - f0)";
    let by_state = "state value = f0, gradient = g0
        next value = f0
        next gradient = g0
        update s, y + 0.1*(g0 - gradient)*(value - f0)/(1 + value - f0)";
    assert_same_path(&path(by_name, ""), &path(by_state, ""), "f_prev and g_prev");
    // Each `next` sees the states as they were, and may use H1.
    let counted = "state a = 0, b = 1, along[1..n] = 0
        next a = b
        next b = a + b
        next along = H1 @ y
        update s, y
        direction -(H1 @ g1)/b
        check along == s_prev";
    let fibonacci = "let phi = (1 + sqrt(5))/2 \n update s, y \n direction -(H1 @ g1)/floor(phi^(k + 1)/sqrt(5) + 0.5)";
    assert_same_path(&path(counted, "--line-search armijo"), &path(fibonacci, "--line-search armijo"), "states");
    assert_eq!(run_with_method(MODEL, counted, &words("check - -m mine.qnm")).0.exit, 0);
}

#[test]
fn the_new_words_are_still_free_as_names() {
    let file = "let I = 2, B0 = y, B1(next) = next/I, state = s, f_prev = 1
        param g_prev = 1, hessian = 2
        update state, B1(hessian*
        B0)*f_prev*g_prev";
    assert_same_path(&path(file, ""), &path("update s, y", ""), "names");
    let local = "let twice(I) = 2*I \n update s, twice(y)/sum(1 for B0 in 1..2)";
    assert_same_path(&path(local, ""), &path("update s, y", ""), "local names");
}

#[test]
fn no_search_takes_the_unit_step_and_a_nonmonotone_one_stays_below_its_average() {
    let file = "search none \n direction -1.5*g1";
    assert!(path(file, "--initial-scaling none")[1..].iter().all(|(length, _)| *length == 1.0));

    let flags = words("mgh/rose -m barzilai-borwein --max-iter 60 --trace trace.csv");
    let trace = run_with_method("", "", &flags).1;
    let values: Vec<f64> = trace.lines().skip(1).map(|line| line.split(',').nth(1).unwrap().parse().unwrap()).collect();
    let (mut average, mut weight) = (values[0], 1.0);
    for value in &values[1..] {
        assert!(*value < average);
        (average, weight) = ((0.85 * weight * average + value) / (0.85 * weight + 1.0), 0.85 * weight + 1.0);
    }
    assert!(values.windows(2).any(|two| two[1] > two[0]), "{values:?}");

    // A step out of the domain is shortened, and one that goes uphill is not.
    let newton = "search none \n hessian G1";
    let result = solved("var x = 4 \n minimize x - log(x)", newton, "");
    assert!(result["status"] == "converged" && (number(&result["variables"]["x"]) - 1.0).abs() < 1e-7, "{result}");
    // After a first step to 2, Newton's method takes x to −x³.
    let flags = words("- -m mine.qnm --max-iter 3 --trace trace.csv");
    let (run, trace) = run_with_method("var x = 3 \n minimize sqrt(1 + x^2)", newton, &flags);
    let last: f64 = trace.trim_end().rsplit(',').next().unwrap().parse().unwrap();
    assert!(run.exit == 1 && (last - 512.0).abs() < 1e-9, "{trace}");
}

#[test]
fn every_form_takes_bounds_and_constraints() {
    // The nearest point to (2, 2, 2) with x[1] <= 1/2, and then also with x[2] + 2 x[3] = 1.
    let model = "var x = [0, 3, -1] in [-5, [0.5, 5, 5]] \n minimize sumsq(x - 2) + sumsq(x - 2)^2";
    let constrained = format!("{model} \n subject to x[2] + 2*x[3] == 1");
    for name in ["psb", "al-baali", "oren-luenberger", "barzilai-borwein", "dai-liao", "tuned"] {
        for (model, expected) in [(model, [0.5, 2.0, 2.0]), (&constrained, [0.5, 1.0, 0.0])] {
            let result = solved(model, &run(&["methods", name]).stdout, "");
            let error = Vector::from_vec(numbers(&result["variables"]["x"])) - Vector::from_row_slice(&expected);
            assert!(result["status"] == "converged" && error.amax() < 1e-6, "{name}: {result}");
        }
    }
}

/// With conjugate pairs, H is the inverse Hessian after n steps of any length, and the next step is the last.
#[test]
fn tuned_ends_on_a_quadratic_as_if_its_searches_were_exact() {
    let model = "var x[i in 1..6] = cos(i) \n minimize sum(i^2*x[i]^2 for i in 1..6) + sum(x)^2";
    let steps = |name| number(&solved(model, &run(&["methods", name]).stdout, "--gtol 1e-9")["iterations"]);
    assert!(steps("tuned") <= 8.0 && steps("bfgs") > 12.0, "{} and {}", steps("tuned"), steps("bfgs"));
}

#[test]
fn auto_takes_the_steps_of_tuned() {
    let path = |name: &str| iterates("", &words(&format!("-m {name} --line-search wolfe --gtol 1e-7")));
    assert_same_path(&path("auto"), &path("tuned"), "auto");
}
