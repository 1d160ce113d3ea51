//! The default method: whatever works, chosen by size and by how each stage fares.

use super::cheapest::{affordable_pairs, cheapest_first};
use super::conclusion::{Conclusion, Finish, conclude};
use super::divergence;
use crate::linalg::vector;
use crate::objective::{Bounds, Unconstrained};
use crate::solve::methods::diagonal::Diagonal;
use crate::solve::methods::interior::{Interior, Launch};
use crate::solve::methods::levenberg::{Damping, LevenbergMarquardt};
use crate::solve::methods::newton::Newton;
use crate::solve::methods::quasi_newton::Budget;
use crate::solve::methods::rule::{Bfgs, Rule};
use crate::solve::methods::tuned::Tuned;
use crate::solve::methods::{quasi_newton, second_order};
use crate::solve::outcome::{Ending, Impasse};
use crate::solve::problem::{Halt, Halting, Matrices, Point, Program, Stopping, ensure_least_squares};
use crate::solve::steps::inverse::Form;
use crate::solve::stopping::{ConstrainedRun, Run, Stop};
use crate::solve::verdict::{Finding, Obstacle};

/// Saddles to step away from before reporting one.
const MOST_ESCAPES: usize = 50;
/// Rounds of a strategy's stages, each with twice the budget of the one before.
const MOST_ROUNDS: usize = 30;
/// The rounds, about 1200 steps, that each strategy gets before the next is tried. The best then goes on.
const TRIAL_ROUNDS: usize = 3;
/// Stages in a row that may gain nothing; a gain is this many times the noise.
const MOST_FRUITLESS: usize = 3;
const REAL_GAIN: f64 = 1e3;
/// A variable that has grown by this factor in each of so many rounds has its profile looked at.
const GROWING: f64 = 1.05;
const ROUNDS_OF_GROWTH: u8 = 2;
/// Steps of a trust-region method in the first round.
pub(super) const SECOND_ORDER_STEPS: usize = 100;
/// Quasi-Newton goes on for the first number of steps, and then until it has cost as much as the second number of
/// Newton's would, counting no more products than the third unless it promises to finish. The last is the most that it gets.
pub(super) const QUASI_NEWTON_STEPS: [usize; 4] = [50, 12, 100, 5000];
/// With fewer variables, freeing one in each step is quick enough. With more, Newton gets this many steps to do so.
const FEWEST_FOR_BARRIER: usize = 100;
const STEPS_BEFORE_BARRIER: usize = 12;
/// The interior-point method then goes to this scaled error, if it can in so many steps.
const BARRIER_TOLERANCE: f64 = 1e-11;
const BARRIER_STEPS: usize = 200;
/// Beyond this many parameters, a step of Levenberg-Marquardt costs more than it saves.
const WIDEST_LEAST_SQUARES: usize = 300;
/// A second strategy is tried from the start only if the first took less than about this many nanoseconds.
pub(super) const WORTH_RETRYING: f64 = 2e9;
const WIDEST_RETRIED: usize = 100_000;
/// On a plateau no strategy helps. Exponentials, the usual cause, come back to life at these parts of the start.
pub(super) const SHRINKAGES: [f64; 2] = [0.1, 0.01];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    /// BFGS from the identity.
    Plain,
    /// `tuned`, or L-BFGS, from the inverse of the Hessian's diagonal.
    Preconditioned,
    /// BFGS from the squares of the variables' sizes.
    Relative,
    /// With second-order corrections or without.
    Newton {
        corrects: bool,
    },
    LeastSquares(Damping),
}

/// A pair of stages that take turns.
type Strategy = [Stage; 2];

pub fn run(run: &mut Run, first: Point) -> Conclusion {
    let strategies = strategies(run);
    let start = (first.x.len() <= WIDEST_RETRIED).then(|| first.clone());
    let mut best = attempt(run, first, strategies[0], TRIAL_ROUNDS);
    let nearer = SHRINKAGES.map(|shrinkage| (strategies[0], shrinkage));
    for (strategy, shrinkage) in strategies[1..].iter().map(|&strategy| (strategy, 1.0)).chain(nearer) {
        let Some(start) = start.as_ref().filter(|_| deserves_retry(run, &best.ending)) else { break };
        let mut point = start.clone();
        if shrinkage < 1.0 {
            run.problem.move_along(&start.x, shrinkage - 1.0, &start.x, &mut point.x);
            let is_at_a_kink =
                matches!(best.ending, Ending::Stuck(Impasse::Kink(_)) | Ending::Unverified(Obstacle::Kink(_)));
            let is_lost = best.ending.certainty() == 0 && !is_at_a_kink;
            if !is_lost || point.x == start.x {
                continue;
            }
            match run.problem.evaluate(&mut point) {
                Ok(()) if point.is_usable() => {}
                Err(halt @ (Halt::Interrupted | Halt::Failed(_))) => {
                    return Conclusion { ending: Ending::Halted(halt), ..best };
                }
                _ => continue,
            }
        }
        run.enter_stage(if shrinkage < 1.0 { "a restart nearer the origin" } else { "a restart" });
        let mut other = attempt(run, point, strategy, TRIAL_ROUNDS);
        if other.merit().beats(best.merit()) {
            std::mem::swap(&mut best, &mut other);
        } else if let Ending::Halted(halt) = other.ending {
            // A limit that cuts a retry short takes nothing from a finished result.
            if matches!(halt, Halt::Interrupted | Halt::Failed(_)) || is_unfinished(&best.ending) {
                best.ending = Ending::Halted(halt);
            }
            return best;
        }
    }
    if is_unfinished(&best.ending) { attempt(run, best.point, strategies[0], MOST_ROUNDS) } else { best }
}

/// `--method newton`.
pub fn newton_alone(run: &mut Run, mut point: Point) -> Conclusion {
    let stop = pursue(run, &mut point, [Stage::Newton { corrects: false }; 2], MOST_ROUNDS);
    conclude(run, point, stop, Finish::AsPublished { has_used_newton: true })
}

fn attempt(run: &mut Run, mut point: Point, strategy: Strategy, rounds: usize) -> Conclusion {
    run.path.take_trail();
    let stop = pursue(run, &mut point, strategy, rounds);
    conclude(run, point, stop, Finish::Polished)
}

/// Whether it only ran out of rounds.
fn is_unfinished(ending: &Ending) -> bool {
    matches!(ending, Ending::Stuck(Impasse::Unexplained { variable: None, .. }))
}

fn deserves_retry(run: &Run, ending: &Ending) -> bool {
    let problem = &run.problem;
    let is_cheap = problem.counts.passes() * (problem.objective.work() + problem.dimension as f64) < WORTH_RETRYING;
    is_cheap
        && problem.controls.stopping != Stopping::Observer
        && match ending {
            Ending::Halted(_) => false,
            Ending::Drift(drift) => drift.levels_off,
            // A fit that has lost a parameter on the way, as when two exponentials merge, often has a better minimum.
            _ => ending.certainty() < if problem.objective.residual_count().is_some() { 2 } else { 1 },
        }
}

fn strategies(run: &Run) -> Vec<Strategy> {
    use Stage::*;
    let (problem, newton) = (&run.problem, Newton { corrects: true });
    // On the Moré-Garbow-Hillstrom problems, putting Newton first takes fewer evaluations but four times as long.
    let mut strategies = vec![[Preconditioned, newton], [newton, Preconditioned], [Relative, newton], [Plain, newton]];
    if problem.dimension <= WIDEST_LEAST_SQUARES
        && ensure_least_squares(problem.objective, problem.dimension, &problem.controls.limits).is_ok()
    {
        strategies.splice(..0, [Damping::ByJacobian, Damping::BySize].map(|damping| [LeastSquares(damping), newton]));
    }
    strategies
}

/// Runs the strategy, and again from the lower point whenever a verdict finds one.
fn pursue(run: &mut Run, point: &mut Point, strategy: Strategy, rounds: usize) -> Halting<Stop> {
    for _ in 0..MOST_ESCAPES {
        let stop = take_turns(run, point, strategy, rounds)?;
        let Stop::Verdict(Finding::Lower { x, .. }) = stop else { return Ok(stop) };
        run.problem.begin_iteration()?;
        let mut lower = Point::at(x);
        run.problem.evaluate(&mut lower)?;
        *point = lower;
        run.enter_stage("a step off a saddle");
        run.accept(point, 1.0)?;
    }
    take_turns(run, point, strategy, rounds)
}

fn take_turns(run: &mut Run, point: &mut Point, strategy: Strategy, rounds: usize) -> Halting<Stop> {
    let (mut fruitless, mut growth) = (0, Growth::default());
    for round in 0..rounds {
        for stage in strategy {
            let before = point.value;
            let stop = run_stage(run, point, stage, round)?;
            let has_gained = before - point.value > REAL_GAIN * run.problem.noise(point.value);
            fruitless = if has_gained && matches!(stop, Stop::OutOfBudget) { 0 } else { fruitless + 1 };
            match stop {
                Stop::Stuck | Stop::Verdict(Finding::NotStationary(_)) | Stop::OutOfBudget
                    if fruitless < MOST_FRUITLESS => {}
                Stop::OutOfBudget => {
                    return second_order::run(
                        run,
                        point,
                        Newton::new(strategy.contains(&Stage::Newton { corrects: true })),
                        None,
                    );
                }
                stop => return Ok(stop),
            }
        }
        if let Some(variable) = growth.fastest(&point.x).filter(|_| run.problem.controls.stopping != Stopping::Observer)
            && let Some(Ending::Drift(drift)) = divergence::along_profile(run, point, variable)?
        {
            return Ok(Stop::Drift(drift));
        }
    }
    Ok(Stop::OutOfBudget)
}

/// Counts the rounds in a row in which each variable has grown in size.
#[derive(Default)]
struct Growth {
    sizes: Vec<f64>,
    streaks: Vec<u8>,
}

impl Growth {
    fn fastest(&mut self, x: &[f64]) -> Option<usize> {
        let before = std::mem::replace(&mut self.sizes, x.iter().map(|x| x.abs()).collect());
        let factors: Vec<f64> = self.sizes.iter().zip(before).map(|(now, before)| now / before).collect();
        self.streaks.resize(factors.len(), 0);
        self.streaks
            .iter_mut()
            .zip(&factors)
            .for_each(|(streak, &factor)| *streak = if factor > GROWING { *streak + 1 } else { 0 });
        (0..factors.len())
            .filter(|&at| self.streaks[at] >= ROUNDS_OF_GROWTH)
            .max_by(|&a, &b| factors[a].total_cmp(&factors[b]))
    }
}

fn run_stage(run: &mut Run, point: &mut Point, stage: Stage, round: usize) -> Halting<Stop> {
    let budget = Some(SECOND_ORDER_STEPS << round);
    let mut diagonal = match stage {
        Stage::Newton { corrects } => return newton_stage(run, point, round, corrects),
        Stage::LeastSquares(damping) => return second_order::run(run, point, LevenbergMarquardt::new(damping), budget),
        _ if run.problem.controls.textbook => Diagonal::default(),
        Stage::Plain => Diagonal::default(),
        Stage::Preconditioned => Diagonal::of_hessian(run, point)?,
        Stage::Relative => {
            let path = &run.path;
            Diagonal::fixed(vector::from_fn(point.x.len(), |at| path.extent(&point.x, at).powi(2)))
        }
    };
    if stage == Stage::Preconditioned && round == 0 {
        let before = run.problem.counts.iterations;
        if let Some(stop) = cheapest_first(run, point, &mut diagonal)? {
            return Ok(stop);
        }
        if run.problem.counts.iterations > before {
            diagonal.renew(run, point)?;
        }
    }
    let [least, newton_steps, most_products, most] = QUASI_NEWTON_STEPS;
    let cost = run.problem.layout()?.map(|layout| layout.cost_in_products);
    let steps =
        |products: usize| cost.map_or(most, |cost| most.min(least + newton_steps * cost.min(products))) << round;
    let budget = Budget { least: steps(most_products), most: steps(usize::MAX) };
    // Beside limited storage, the vectors that `tuned` keeps would be a large part of the time and memory of a step.
    // The other stages are for when this one has failed, and are the more use for differing in their update too.
    let form = match Form::asked_for(run.problem.controls, point.x.len(), false) {
        Form::Limited { pairs } => Form::Limited { pairs: pairs.max(affordable_pairs(&run.problem)) },
        dense => dense,
    };
    let is_tuned = stage == Stage::Preconditioned && form == Form::Dense;
    let rule: &mut dyn Rule = if is_tuned { &mut Tuned::default() } else { &mut Bfgs };
    quasi_newton::run(run, point, rule, form, &mut diagonal, Some(budget))
}

/// Newton's method, with help in finding the active bounds if it is slow to.
fn newton_stage(run: &mut Run, point: &mut Point, round: usize, corrects: bool) -> Halting<Stop> {
    let newton = || Newton::new(corrects);
    let may_need_barrier = round == 0 && run.problem.bounds.is_some() && point.x.len() >= FEWEST_FOR_BARRIER;
    if may_need_barrier && run.problem.layout()?.is_some_and(|layout| layout.low_rank == 0) {
        match second_order::run(run, point, newton(), Some(STEPS_BEFORE_BARRIER))? {
            Stop::OutOfBudget => find_active_bounds(run, point, Launch::RELATIVE)?,
            stop => return Ok(stop),
        }
    }
    second_order::run(run, point, newton(), Some(SECOND_ORDER_STEPS << round))
}

/// Moves to where the interior-point method ends, if that is lower.
///
/// Projected methods free only the variables next to those already free, so on a chain such as an obstacle problem in
/// one dimension they take a step for every variable. This takes a few dozen factorisations at any size.
pub fn find_active_bounds(run: &mut Run, point: &mut Point, launch: Launch) -> Halting<()> {
    run.enter_stage("interior point");
    let (problem, observer) = run.parts();
    let bounds = problem.bounds.cloned().unwrap_or_else(|| Bounds::none(point.x.len()));
    let mut functions = Unconstrained(&mut *problem.objective);
    let program = Program {
        counts: problem.counts,
        started: problem.started,
        ..Program::new(&mut functions, &bounds, problem.controls)
    };
    let mut inner = ConstrainedRun::new(program, observer);
    let mut approach = || {
        let start = inner.program.evaluate(point.x.clone())?;
        let (Some(mut matrices), Some(mut interior)) =
            (Matrices::new(&mut inner.program)?, Interior::new(&mut inner, &start, launch)?)
        else {
            return Ok(start.x);
        };
        interior.advance(&mut inner, &mut matrices, BARRIER_TOLERANCE, BARRIER_STEPS)?;
        let (x, sides) = (interior.point().x, interior.active_sides());
        Halting::Ok(vector::from_fn(x.len(), |at| bounds.on_side(at, sides[at]).unwrap_or(x[at])))
    };
    let reached = approach();
    problem.counts = inner.program.counts;
    let mut reached = Point::at(reached?);
    run.problem.evaluate(&mut reached)?;
    if reached.is_usable() && reached.value < point.value {
        *point = reached;
    }
    Ok(())
}
