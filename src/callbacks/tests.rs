use crate::{Method, Options, Problem, Solution, Status};

fn solve(start: &[f64], objective: impl Fn(&[f64]) -> f64) -> Solution {
    Problem::new(start.to_vec(), |x| Some(objective(x))).solve(&Options::default()).unwrap()
}

fn rosenbrock(x: f64, y: f64) -> f64 {
    100.0 * (y - x * x).powi(2) + (1.0 - x).powi(2)
}

#[test]
fn differences_find_the_minimum_in_any_units() {
    for unit in [1e-9, 1e-4, 1.0, 1e6] {
        for (factor, offset) in [(1.0, 0.0), (1e-12, 0.0), (1e9, 1e9)] {
            let solution = solve(&[-1.2 * unit, 1.0], |x| offset + factor * rosenbrock(x[0] / unit, x[1]));
            assert_eq!(solution.status, Status::Converged, "{unit} {factor}: {}", solution.message);
            assert!((solution.x[0] / unit - 1.0).abs() < 1e-5, "{unit} {factor}: {:?}", solution.x);
            assert!(solution.message.contains("differences") && !solution.message.contains("exact"));
        }
    }
}

#[test]
fn nothing_is_evaluated_outside_the_bounds() {
    for method in ["auto", "zdc", "newton", "interior"] {
        let objective = |x: &[f64]| {
            assert!((0.0..=0.5).contains(&x[0]) && x[1] >= 0.0 && x[2] == 2.0, "{method}: {x:?}");
            Some(rosenbrock(x[0], x[1]) + x[2])
        };
        let problem = Problem::new(vec![-3.0, 0.0, 0.0], objective);
        let options = Options { method: Method::named(method).unwrap(), ..Options::default() };
        let solution = problem.with_bounds(vec![0.0, 0.0, 2.0], vec![0.5, f64::INFINITY, 2.0]).solve(&options).unwrap();
        assert_eq!((solution.status, solution.x[0]), (Status::Converged, 0.5), "{method}: {}", solution.message);
        assert!((solution.x[1] - 0.25).abs() < 1e-8);
    }
}

#[test]
fn a_point_that_is_no_minimum_is_not_converged() {
    // Along a ridge of kinks, differences show a steep bowl.
    let ridge = solve(&[1.0, 3.0], |x| 10.0 * (x[0] - x[1]).abs() + 0.01 * (x[0] + x[1] - 50.0).powi(2));
    assert!(ridge.status != Status::Converged || ridge.objective < 1e-9, "{ridge:?}");
    assert_ne!(solve(&[0.0], |x| x[0].powi(3)).status, Status::Converged);
    assert_ne!(solve(&[0.0], |x| (-x[0]).exp()).status, Status::Converged);
    assert_ne!(solve(&[0.0], |x| 1.0 + (-x[0]).exp().ln_1p()).status, Status::Converged);
}

#[test]
fn a_wrong_gradient_is_named() {
    let problem = Problem::new(vec![5.0], |x| Some((x[0] - 1.0).powi(2)));
    let solution = problem.with_gradient(|x| Some(vec![2.0 * (x[0] - 2.0)])).solve(&Options::default()).unwrap();
    assert_eq!(solution.status, Status::Stalled);
    assert!(solution.message.contains("disagree"), "{}", solution.message);
}

/// Meyer's thermistor, whose valley is so narrow that the error of a central difference moves the minimum.
#[test]
fn an_ill_conditioned_minimum_is_found_or_not_claimed() {
    let model = crate::Model::compile(crate::catalogue::model("mgh/meyer").unwrap().text).unwrap();
    let solution = solve(model.start(), |x| model.value(x).unwrap());
    assert!(solution.status != Status::Converged || (solution.objective - 87.945855171).abs() < 1e-6, "{solution:?}");
}
