//! Valleys that bend on their way to infinity. No ray follows one, so a variable that has grown large is held at
//! other values while the rest are minimised again. That profile rises on both sides of a minimum, on neither side
//! if the variable is redundant, and only behind it if it is running away.

use std::ops::ControlFlow;

use super::{DECREASE, Drift, Finding, measure_noise};
use crate::objective::Bounds;
use crate::solve::problem::{Halt, Halting, Point, Problem};
use crate::solve::{Controls, Counts, Iterate, Stopping, Task, newton};

/// Each point of a profile is a small solve, which is affordable only with few variables.
const MOST_VARIABLES: usize = 50;
/// A variable is suspected once it is this many times its start.
const SUSPECT_GROWTH: f64 = 30.0;
/// At a singular point, no more evidence than this is needed.
const CERTAIN_GROWTH: f64 = 1e13;
/// The multiples of the variable at which it is held. They start close, so that the valley's course is known before
/// the long steps.
const AHEAD: [f64; 4] = [1.01, 1.1, 1.5, 3.0];
const BEHIND: [f64; 10] = [0.99, 0.9, 0.6, 0.2, 0.02, 1e-4, 1e-7, 1e-11, 1e-18, 1e-30];

enum Course {
    Rises,
    Level,
    Falls(Vec<f64>),
}

/// What the profiles of the variables that have grown most say against a minimum. Changes of the objective up to
/// `negligible` do not count.
pub fn objection(problem: &mut Problem, point: &Point, negligible: f64, singular: bool) -> Halting<Option<Finding>> {
    let start = problem.start;
    let growth = |at: usize| point.x[at].abs() / if start[at] == 0.0 { 1.0 } else { start[at].abs() };
    let suspects = (0..point.x.len()).filter(|&at| point.x.len() <= MOST_VARIABLES && growth(at) >= SUSPECT_GROWTH);
    let mut suspects: Vec<Drift> = suspects.filter_map(|at| Drift::suspected(problem, &point.x, at)).collect();
    suspects.sort_by(|a, b| growth(b.variable).total_cmp(&growth(a.variable)));
    // If several variables have run off, the profile of each is level, since the others stay out there.
    if let Some(&drift) = suspects.first().filter(|drift| singular && growth(drift.variable) >= CERTAIN_GROWTH) {
        return Ok(Some(Finding::Drift(drift)));
    }
    for drift in suspects.into_iter().take(2) {
        let (variable, back) = (drift.variable, BEHIND.map(|multiple| multiple.max(1.0 / growth(drift.variable))));
        let is_running_away = match course(problem, point, variable, &AHEAD, negligible)? {
            Course::Rises => false,
            Course::Falls(lower) if growth(variable) < 1e4 || start[variable] == 0.0 => {
                return Ok(Some(Finding::Saddle { lower, curves_down: false }));
            }
            Course::Falls(_) => true,
            Course::Level => matches!(course(problem, point, variable, &back, 100.0 * negligible)?, Course::Rises),
        };
        if is_running_away {
            return Ok(Some(Finding::Drift(drift)));
        }
    }
    Ok(None)
}

/// The first change of the profile, by more than rounding, at any of the `multiples`.
fn course(
    problem: &mut Problem,
    point: &Point,
    variable: usize,
    multiples: &[f64],
    negligible: f64,
) -> Halting<Course> {
    let (mut earlier, mut last) = (point.x.clone(), point.x.clone());
    for &multiple in multiples {
        let held_at = multiple * point.x[variable];
        // Far out, every variable goes as some power of the held one.
        let advance = (held_at / last[variable]).ln() / (last[variable] / earlier[variable]).ln();
        let predict = |(last, earlier): (&f64, &f64)| {
            Some(last * (last / earlier).powf(advance)).filter(|guess| guess.is_normal()).unwrap_or(*last)
        };
        let mut guess: Vec<f64> = last.iter().zip(&earlier).map(predict).collect();
        guess[variable] = held_at;
        let Some((found, noise)) = minimize_the_rest(problem, guess, variable)? else {
            return Ok(if multiple > 1.0 { Course::Rises } else { Course::Level });
        };
        let rise = found.value - point.value;
        if rise.abs() > negligible.max(10.0 * noise)
            && (rise > 0.0 || -rise > DECREASE * (problem.start_value - point.value))
        {
            return Ok(if rise > 0.0 { Course::Rises } else { Course::Falls(found.x) });
        }
        earlier = std::mem::replace(&mut last, found.x);
    }
    Ok(Course::Level)
}

/// The lowest point with one variable held, and the rounding there. `None` if the objective is undefined.
fn minimize_the_rest(problem: &mut Problem, mut guess: Vec<f64>, variable: usize) -> Halting<Option<(Point, f64)>> {
    let mut bounds = problem.bounds.cloned().unwrap_or_else(|| Bounds::none(guess.len()));
    guess.iter_mut().enumerate().for_each(|(at, entry)| *entry = bounds.clamp(at, *entry));
    (bounds.lower[variable], bounds.upper[variable]) = (guess[variable], guess[variable]);
    problem.spend_evaluation()?;
    let max_evaluations = problem.controls.max_evaluations.map(|limit| limit - problem.counts.function);
    let controls =
        Controls { stopping: Stopping::Observer, max_evaluations, max_iterations: None, ..problem.controls.clone() };
    let mut previous = f64::INFINITY;
    let mut until_level = |iterate: &Iterate| {
        let gain = std::mem::replace(&mut previous, iterate.value) - iterate.value;
        if gain > 1e-15 * iterate.value.abs() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    };
    let name = problem.name;
    let task = Task { objective: problem.objective(), start: &guess, bounds: Some(&bounds), name };
    let mut inner = Problem::new(task, &controls, &mut until_level);
    let mut found = Point::at(guess.clone());
    inner.add_gradient(&mut found);
    inner.start_value = found.value;
    let mut result = Ok(None);
    if found.is_usable() {
        result = match newton::run(&mut inner, &mut found, Some(60)) {
            Ok(_) | Err(Halt::Interrupted) => {
                measure_noise(&mut inner, &found).map(|()| Some(inner.noise(found.value)))
            }
            Err(halt) => Err(halt),
        };
    }
    let spent = Counts { iterations: 0, ..inner.counts };
    problem.counts += spent;
    Ok(result?.map(|noise| (found, noise)))
}
