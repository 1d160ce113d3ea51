//! The Moré-Garbow-Hillstrom problems against `tests/reference/mgh.csv`.

use std::collections::HashMap;

use nalgebra::{DMatrix, DVector};
use qnsolve::{Method, Model, Options, Solution, Status};

use crate::support::{is_close, reference, root};

type Row = HashMap<String, String>;

fn text(row: &Row) -> String {
    std::fs::read_to_string(root().join(format!("models/mgh/{}.qn", row["name"]))).unwrap()
}

fn is_listed_minimum(row: &Row, value: f64) -> bool {
    let listed =
        [&*row["f_min"]].into_iter().chain(row["other_local_minima"].split(';')).filter_map(|cell| cell.parse().ok());
    listed.into_iter().any(|minimum: f64| (value - minimum).abs() <= 1e-8 + 1e-6 * minimum.abs())
}

fn solve(model: &Model, method: &str) -> Solution {
    let mut options = Options::default();
    options.method = Method::named(method).unwrap();
    model.solve(&options).unwrap()
}

/// The lowest value, or a strict local minimum by nalgebra's factorisation. The other values in the table include a
/// saddle and two limits at infinity, so they prove nothing.
fn is_true_minimum(row: &Row, model: &Model, x: &[f64]) -> bool {
    let (value, lowest): (f64, f64) = (model.value(x).unwrap(), row["f_min"].parse().unwrap());
    (value - lowest).abs() <= 1e-8 + 1e-9 * lowest || {
        let hessian = DMatrix::from_vec(x.len(), x.len(), model.hessian(x).unwrap().concat());
        let step = hessian.cholesky().map(|factors| factors.solve(&DVector::from_vec(model.gradient(x).unwrap())));
        step.is_some_and(|step| step.iter().zip(x).all(|(step, x)| step.abs() <= 1e-6 * x.abs() + 1e-12))
    }
}

#[test]
fn value_and_gradient_at_the_start() {
    let rows = reference("mgh.csv");
    assert_eq!(rows.len(), 35);
    for row in rows {
        let model = Model::compile(&text(&row)).unwrap();
        let norm = DVector::from_vec(model.gradient(model.start()).unwrap()).norm();
        let tolerance = [("trig", 1e-7), ("bv", 1e-9)]
            .into_iter()
            .find(|(name, _)| *name == row["name"])
            .map_or(1e-12, |pair| pair.1);
        assert_eq!(model.start().len().to_string(), row["n"]);
        assert!(is_close(model.value(model.start()).unwrap(), row["f_start"].parse().unwrap(), tolerance), "{row:?}");
        assert!(is_close(norm, row["gradient_norm_start"].parse().unwrap(), tolerance), "{row:?}");
    }
}

#[test]
fn named_methods_reach_the_listed_minima() {
    for (method, wanted) in [("zdc", 31), ("bfgs", 33)] {
        let reaches =
            |row: &&Row| is_listed_minimum(row, solve(&Model::compile(&text(row)).unwrap(), method).objective);
        let reached = reference("mgh.csv").iter().filter(reaches).count();
        assert!(reached >= wanted, "{method} reached {reached}");
    }
}

#[test]
fn auto_converges_to_a_true_minimum_on_all() {
    for row in reference("mgh.csv") {
        let model = Model::compile(&text(&row)).unwrap();
        let solution = solve(&model, "auto");
        assert!(
            solution.status == Status::Converged && is_true_minimum(&row, &model, &solution.x),
            "{}: {solution:?}",
            row["name"]
        );
    }
}

#[test]
fn auto_is_never_wrong_from_far_starts_or_in_other_units() {
    // The factors on the start, on the objective, and on the first and the last variable.
    let changes = [
        [10.0, 1.0, 1.0, 1.0],
        [100.0, 1.0, 1.0, 1.0],
        [1.0, 1e8, 1.0, 1.0],
        [1.0, 1e-8, 1.0, 1.0],
        [1.0, 1.0, 1e8, 1.0],
        [1.0, 1.0, 1e-8, 1.0],
        [1.0, 1.0, 1.0, 1e8],
        [1.0, 1.0, 1.0, 1e-8],
    ];
    for [far, scale, first, last] in changes {
        let mut unsolved = Vec::new();
        for row in reference("mgh.csv") {
            // Smaller than the default where that is costly, which leaves its minimum at 0.
            let original =
                text(&row).replace("param n = 500", if row["name"] == "ie" { "param n = 50" } else { "param n = 500" });
            let (before, after) = original.split_once("\nvar x").unwrap();
            let (declaration, rest) = after.split_once('\n').unwrap();
            let changed = format!(
                "{before}\nparam given{declaration}
                 param unit[i in 1..len(given)] = if i == 1 then {first:e} else if i == len(given) then {last:e} else 1
                 var scaled = {far}*given*unit \n let x = scaled/unit \n{} \n minimize {scale:e}*original",
                rest.replace("minimize", "let original =")
            );
            let solution = Model::compile(&changed).unwrap().solve(&Options::default());
            let Some(Solution { mut x, .. }) = solution.ok().filter(|solution| solution.status == Status::Converged)
            else {
                unsolved.push(row["name"].clone());
                continue;
            };
            x[0] /= first;
            *x.last_mut().unwrap() /= last;
            assert!(
                is_true_minimum(&row, &Model::compile(&original).unwrap(), &x),
                "{x:?} is no minimum of\n{changed}"
            );
        }
        assert!(unsolved.len() <= 3, "{:?} leaves {unsolved:?}", [far, scale, first, last]);
    }
}
