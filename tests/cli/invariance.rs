//! The status does not depend on the order or the units of the variables, on the units of the objective, or on
//! whether the run began at its own result.

use fastrand::Rng;
use qnsolve::{Model, Options, Solution, Status};

/// A status, the starts of `a`, `b`, … and an objective.
const PROBLEMS: [(Status, &[f64], &str); 24] = [
    (Status::Converged, &[-1.2, 1.0], "100*(b - a^2)^2 + (1 - a)^2"),
    (Status::Converged, &[3.0, 4.0], "a^2 + b^2 - 25"),
    (Status::Converged, &[3.0, -1.0, 0.5, 1.0], "(a + 10*b)^2 + 5*(c - d)^2 + (b - 2*c)^4 + 10*(a - d)^4"),
    (
        Status::Converged,
        &[-3.0, -1.0, -3.0, -1.0],
        "100*(b - a^2)^2 + (1 - a)^2 + 90*(d - c^2)^2 + (1 - c)^2 + 10*(b + d - 2)^2 + (b - d)^2/10",
    ),
    (Status::Converged, &[3.0, 1.0], "(a - 1)^4 + (b + 2)^4"),
    (Status::Converged, &[1.0, 3.0], "1 + (a*b - 1)^2"),
    (Status::Converged, &[1.0, 3.0], "(a^2 + b^2 - 1)^2"),
    (Status::Converged, &[1.0, 0.0], "a^2 + (b^2 - 1)^2"),
    (Status::Converged, &[0.0, 0.0], "a^4 + b^4 - 4*a*b"),
    (Status::Converged, &[1.0, 2.0], "a^3 + a^4 + (b - a)^2"),
    (Status::Converged, &[3.0, 1.0], "max(1 - a, 0)^2 + (b - 2)^2"),
    (Status::Converged, &[1.0, 2.0], "4*log(b) + sumsq([1, 2, 3, 6] - a)/(2*b^2)"),
    (Status::Converged, &[0.1, 0.1], "sum(log(1 + exp(a + b*t)) - [0, 1, 0, 1, 1]*(a + b*t))"),
    (Status::Converged, &[1.0, 1.0, 1.0], "sumsq([5, 3.1, 2.2, 1.5, 1.3] - a*exp(-b*t) - c)"),
    (Status::Converged, &[1.0, 1.0, 1.0], "sumsq([3.1, 4.9, 7.2, 8.8, 11.1] - a - b*t - 3*c*t)"),
    (Status::Converged, &[1.0, 2.0], "sumsq(3*exp(-t/2) - a*exp(-t/b))"),
    (Status::Unbounded, &[1.0, 1.0], "5 + exp(-a) + (b - 1)^2"),
    (Status::Unbounded, &[1.0, 1.0], "a - 2*b"),
    (Status::Unbounded, &[1.0, 1.0], "(a*b - 1)^2 + 1 + b^2"),
    (Status::Unbounded, &[1.0, 0.5], "log(a^2)/2 + b^2/(2*a^2)"),
    (Status::Unbounded, &[0.1, 0.1], "sum(log(1 + exp(-[-1, -1, 1, 1, 1]*(a + b*t))))"),
    (Status::Converged, &[3.3, 1.0], "abs(a - 1) + a^2/10 + (b - 2)^2"),
    (Status::Stalled, &[1.0, 1.0, 1.0], "sumsq([1, 3, 9, 4, 1] - a*exp(-(t + 900 - b)^2) - c)"),
    (Status::Stalled, &[1.0, 2.5], "sumsq([0, 0.1, 0, 1, 1.1] - a*(t > b))"),
];
const VARIATIONS: u64 = 6;

fn solve(text: &str) -> Solution {
    Model::compile(text).unwrap().solve(&Options::default()).unwrap()
}

/// The variables are declared in `order`, each in a unit of its own.
fn model(objective: &str, factor: f64, order: &[usize], units: &[f64], starts: &[f64]) -> String {
    let mut text = String::from("param t = [1, 2, 3, 4, 5]\n");
    for (place, &variable) in order.iter().enumerate() {
        let name = char::from(b'a' + variable as u8);
        text += &format!("var x{place} = {:e}; let {name} = x{place}*{:e}\n", starts[place], units[place]);
    }
    text + &format!("minimize {factor:e}*({objective})")
}

#[test]
fn the_status_survives_permuting_rescaling_and_restarting() {
    let seeds = std::env::var("QNSOLVE_VARIATIONS").map_or(VARIATIONS, |count| count.parse().unwrap());
    let mut failures = Vec::new();
    for (seed, (status, start, objective)) in (0..seeds).flat_map(|seed| PROBLEMS.map(|problem| (seed, problem))) {
        let mut random = Rng::with_seed(seed);
        let mut order: Vec<usize> = (0..start.len()).collect();
        random.shuffle(&mut order);
        // The first variation only permutes, and the second takes the extremes.
        let mut unit = || match seed {
            0 => 1.0,
            1 => [1e-20, 1e20][random.usize(..2)],
            _ => 10f64.powf(40.0 * random.f64() - 20.0),
        };
        let (factor, units): (f64, Vec<f64>) = (unit(), order.iter().map(|_| unit()).collect());
        let starts: Vec<f64> = order.iter().zip(&units).map(|(&variable, unit)| start[variable] / unit).collect();
        let text = model(objective, factor, &order, &units, &starts);
        let first = solve(&text);
        let again = solve(&model(objective, factor, &order, &units, &first.x));
        for (solution, when) in [(&first, "at first"), (&again, "again")] {
            if solution.status != status {
                failures
                    .push(format!("{text}\n  {when}, from {:?}: {}: {}", first.x, solution.status, solution.message));
            }
        }
    }
    assert!(failures.is_empty(), "{} failures\n{}", failures.len(), failures.join("\n\n"));
}
