//! The default method: whatever works, chosen by size and by how each stage fares.

use super::curvature::{Curvature, Layout, layout};
use super::ending::Ending;
use super::levenberg::{self, Damping};
use super::options::Stopping;
use super::problem::{Halt, Halting, Point, Problem};
use super::verdict::{Drift, Finding, Minimum};
use super::{Bfgs, barrier, ensure_least_squares, newton, quasi_newton, vector};

/// Saddles to step away from before reporting one.
const MOST_ESCAPES: usize = 50;
/// Rounds of a strategy's stages, each with twice the budget of the one before.
const MOST_ROUNDS: usize = 30;
/// The rounds, about 1200 steps, that each strategy gets before the next is tried. The best then goes on.
const TRIAL_ROUNDS: usize = 3;
/// A variable that grows through this many rounds, some 5000 steps, is taken to be running away.
const RUNAWAY_ROUNDS: u8 = 4;
/// With fewer variables, freeing one in each step is quick enough.
const FEWEST_FOR_BARRIER: usize = 100;
/// Beyond this many parameters, a step of Levenberg-Marquardt costs more than it saves.
const WIDEST_LEAST_SQUARES: usize = 300;
/// A second strategy is tried from the start only if the first took less than about this many nanoseconds.
const WORTH_RETRYING: f64 = 2e9;

/// A diagonal whose entries are within this factor of each other does no better than the identity.
const WELL_SCALED: f64 = 100.0;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    /// BFGS from the identity.
    Plain,
    /// BFGS from the inverse of the Hessian's diagonal.
    Preconditioned,
    /// BFGS from the squares of the variables' sizes.
    Relative,
    Newton,
    LeastSquares(Damping),
}

/// Runs `method`, and again from a lower point whenever it ends at a saddle.
fn with_escapes(
    problem: &mut Problem,
    point: &mut Point,
    mut method: impl FnMut(&mut Problem, &mut Point) -> Halting<Ending>,
) -> Halting<Ending> {
    for _ in 0..MOST_ESCAPES {
        let ending = method(problem, point)?;
        let Ending::Found(Finding::Saddle { lower, .. }) = ending else { return Ok(ending) };
        problem.begin_iteration()?;
        let mut lower = Point::at(lower);
        problem.evaluate(&mut lower)?;
        *point = lower;
        problem.enter_stage("a step off a saddle");
        problem.accept(point, 1.0)?;
    }
    method(problem, point)
}

pub fn run(problem: &mut Problem, point: &mut Point) -> Halting<Ending> {
    let strategies = strategies(problem);
    let first = (problem.dimension() <= 100_000).then(|| point.clone());
    let mut ending = pursue(problem, point, strategies[0], TRIAL_ROUNDS)?;
    // On a plateau no strategy helps. Exponentials, the usual cause, come back to life nearer the origin.
    let nearer = [0.1, 0.01].map(|shrinkage| (strategies[0], shrinkage));
    for (strategy, shrinkage) in strategies[1..].iter().map(|&strategy| (strategy, 1.0)).chain(nearer) {
        let counts = problem.counts;
        let spent = (counts.function + 3 * counts.hessian_vector) as f64
            * (problem.objective().work() + problem.dimension() as f64);
        let Some(first) = first.as_ref().filter(|_| spent < WORTH_RETRYING && deserves_retry(problem, &ending)) else {
            break;
        };
        let mut other = first.clone();
        if shrinkage < 1.0 {
            problem.move_along(&first.x, shrinkage - 1.0, &first.x, &mut other.x);
            let is_lost =
                certainty(&ending) == 0 && !(matches!(ending, Ending::Stuck) && problem.objective().has_branches());
            if !is_lost || other.x == first.x || problem.evaluate(&mut other).is_err() || !other.is_usable() {
                continue;
            }
        }
        problem.enter_stage(if shrinkage < 1.0 { "a restart nearer the origin" } else { "a restart" });
        let result = pursue(problem, &mut other, strategy, TRIAL_ROUNDS);
        // A verified minimum wins a tie, but a lower point is never given up for it.
        let margin =
            problem.noise(point.value).max(1e-9 * point.value.abs()).max(1e-20 * (problem.start_value - point.value));
        let is_surer = result.as_ref().is_ok_and(|other| certainty(other) > certainty(&ending));
        if other.value < point.value - margin || (is_surer && other.value <= point.value + margin) {
            *point = other;
            ending = result?;
        } else if let Err(halt) = result {
            return if halt == Halt::Interrupted || matches!(ending, Ending::OutOfBudget) {
                Err(halt)
            } else {
                Ok(ending)
            };
        }
    }
    if matches!(ending, Ending::OutOfBudget) {
        ending = pursue(problem, point, strategies[0], MOST_ROUNDS)?;
    }
    if let Ending::Found(Finding::Minimum(minimum)) = &ending {
        polish(problem, point, minimum);
    }
    Ok(ending)
}

fn certainty(ending: &Ending) -> u8 {
    match ending {
        Ending::Found(Finding::Minimum(Minimum { singular: false, .. })) | Ending::GradientSmall => 2,
        Ending::Found(Finding::Minimum(_)) => 1,
        _ => 0,
    }
}

fn deserves_retry(problem: &mut Problem, ending: &Ending) -> bool {
    match ending {
        _ if problem.controls.stopping == Stopping::Observer => false,
        Ending::Found(Finding::Drift(drift)) => drift.levels_off,
        // A fit that has lost a parameter on the way, as when two exponentials merge, often has a better minimum.
        _ => certainty(ending) < if problem.objective().residual_count().is_some() { 2 } else { 1 },
    }
}

/// Each strategy is a pair of stages that take turns.
fn strategies(problem: &mut Problem) -> Vec<[Stage; 2]> {
    use Stage::*;
    let (dimension, controls) = (problem.dimension(), problem.controls);
    // On the Moré-Garbow-Hillstrom problems, putting Newton first takes fewer evaluations but four times as long.
    let mut strategies = vec![[Preconditioned, Newton], [Newton, Preconditioned], [Relative, Newton], [Plain, Newton]];
    if dimension <= WIDEST_LEAST_SQUARES && ensure_least_squares(problem.objective(), dimension, controls).is_ok() {
        strategies.splice(..0, [Damping::ByJacobian, Damping::BySize].map(|damping| [LeastSquares(damping), Newton]));
    }
    strategies
}

/// `--method newton`.
pub fn newton_alone(problem: &mut Problem, point: &mut Point) -> Halting<Ending> {
    pursue(problem, point, [Stage::Newton; 2], MOST_ROUNDS)
}

/// Counts the rounds in a row in which each variable has grown in size. A curved valley that leads to infinity
/// cannot be followed by a ray, and this is the only sign of one.
struct Growth {
    sizes: Vec<f64>,
    streaks: Vec<u8>,
}

impl Growth {
    fn runaway(&mut self, problem: &Problem, x: &[f64]) -> Option<Drift> {
        self.streaks.resize(x.len(), 0);
        for ((streak, size), x) in self.streaks.iter_mut().zip(&self.sizes).zip(x) {
            *streak = if x.abs() > 1.05 * size { *streak + 1 } else { 0 };
        }
        self.sizes = x.iter().map(|x| x.abs()).collect();
        let drift = |variable: usize| {
            Drift::suspected(problem, x, variable).filter(|_| x[variable].abs() > 10.0 * problem.start[variable].abs())
        };
        (0..x.len()).filter(|&at| self.streaks[at] >= RUNAWAY_ROUNDS).find_map(drift)
    }
}

fn pursue(problem: &mut Problem, point: &mut Point, stages: [Stage; 2], rounds: usize) -> Halting<Ending> {
    with_escapes(problem, point, |problem, point| {
        let (mut fruitless, mut growth) = (0, Growth { sizes: Vec::new(), streaks: Vec::new() });
        for round in 0..rounds {
            for stage in stages {
                let before = point.value;
                let ending = run_stage(problem, point, stage, round)?;
                let gained = before - point.value > 1e3 * problem.noise(point.value);
                fruitless = if gained && matches!(ending, Ending::OutOfBudget) { 0 } else { fruitless + 1 };
                match ending {
                    Ending::Stuck | Ending::OutOfBudget if fruitless < 3 => {}
                    Ending::OutOfBudget => return newton::run(problem, point, None),
                    ending => return Ok(ending),
                }
            }
            if problem.layout != Some(Layout::Implicit)
                && let Some(drift) = growth.runaway(problem, &point.x)
            {
                return Ok(Ending::Found(Finding::Drift(drift)));
            }
        }
        Ok(Ending::OutOfBudget)
    })
}

/// Newton's method, with help in finding the active bounds if it is slow to.
fn newton_stage(problem: &mut Problem, point: &mut Point, round: usize) -> Halting<Ending> {
    if round == 0
        && problem.bounds.is_some()
        && point.x.len() >= FEWEST_FOR_BARRIER
        && layout(problem, &point.x)? != Layout::Implicit
    {
        match newton::run(problem, point, Some(12))? {
            Ending::OutOfBudget => barrier::run(problem, point)?,
            ending => return Ok(ending),
        }
    }
    newton::run(problem, point, Some(100 << round))
}

fn run_stage(problem: &mut Problem, point: &mut Point, stage: Stage, round: usize) -> Halting<Ending> {
    let dimension = problem.dimension();
    let diagonal = match stage {
        Stage::Newton => return newton_stage(problem, point, round),
        Stage::LeastSquares(damping) => return levenberg::run(problem, point, damping, Some(100 << round)),
        _ if problem.controls.textbook => None,
        Stage::Plain => None,
        Stage::Preconditioned => preconditioner(problem, point)?,
        Stage::Relative => {
            let scales = problem.scales(&point.x);
            Some(vector::from_fn(dimension, |at| scales.extent(at).powi(2)))
        }
    };
    // Quasi-Newton goes on until it has cost as much as a dozen steps of Newton's method would.
    let budget = match layout(problem, &point.x)? {
        Layout::Implicit => 5000,
        formed => 50 + 12 * formed.products(dimension).unwrap_or(0).min(100),
    };
    quasi_newton::run(problem, point, &mut Bfgs, diagonal, Some(budget << round))
}

/// The inverse of the Hessian's diagonal, unless the variables are scaled well enough without it.
fn preconditioner(problem: &mut Problem, point: &Point) -> Halting<Option<Vec<f64>>> {
    let curvature = Curvature::new(problem, point, vec![false; point.x.len()])?;
    let scales = problem.scales(&point.x);
    let weight = |at: usize| curvature.weights[at].max(point.gradient[at].abs().min(1e300) / scales.extent(at));
    let mut diagonal = vector::from_fn(point.x.len(), |at| 1.0 / weight(at));
    // Nothing is known of a variable that has no effect yet, so it gets the typical scale relative to its extent.
    let is_known = |at: &usize| curvature.idle.binary_search(at).is_err();
    let known = point.x.len() - curvature.idle.len();
    if !curvature.idle.is_empty() && known > 0 {
        let typical: f64 =
            (0..point.x.len()).filter(is_known).map(|at| (diagonal[at] / scales.extent(at).powi(2)).ln()).sum();
        curvature.idle.iter().for_each(|&at| diagonal[at] = (typical / known as f64).exp() * scales.extent(at).powi(2));
    }
    let spread =
        vector::largest(diagonal.len(), |at| diagonal[at]) * vector::largest(diagonal.len(), |at| 1.0 / diagonal[at]);
    Ok((spread > WELL_SCALED).then_some(diagonal))
}

/// Takes the Newton step that the verdict worked out, which doubles the correct digits for one evaluation.
fn polish(problem: &mut Problem, point: &mut Point, minimum: &Minimum) {
    // A long step along a flat direction would leave the point that was verified.
    let is_short = problem.scales(&point.x).relative(&minimum.correction) <= 1e-6;
    if minimum.correction.is_empty() || !is_short || problem.begin_iteration().is_err() {
        return;
    }
    let mut polished = Point::at(vec![0.0; point.x.len()]);
    problem.move_along(&point.x, -1.0, &minimum.correction, &mut polished.x);
    let is_better = polished.x != point.x
        && problem.evaluate(&mut polished).is_ok()
        && polished.value <= point.value + problem.noise(point.value)
        && polished.gradient_norm <= point.gradient_norm;
    if is_better {
        *point = polished;
        // The run is over, so a request to stop changes nothing.
        problem.accept(point, 1.0).ok();
    }
}
