//! From the way a method stopped to the point and the ending that are reported.

use super::divergence;
use crate::linalg::vector;
use crate::solve::outcome::{Ending, Impasse};
use crate::solve::problem::{Halt, Halting, Merit, Point, ROUNDING_MARGIN, Stopping};
use crate::solve::stopping::{LAST_DECREASE, Run, Stop, Watch};
use crate::solve::verdict::{Finding, Minimum, Obstacle};

/// A kink or an edge is the cause of a stall if it is within this part of the variables' sizes.
const AT_HAND: f64 = 1e-6;
/// A verified minimum's Newton step is taken if it is within this part of the variables' sizes. A longer one runs along
/// a flat direction, and would leave the point that was verified.
const LONGEST_POLISH: f64 = 1e-6;

pub struct Conclusion {
    pub point: Point,
    pub ending: Ending,
    /// How much of the value may be rounding, or be left to gain.
    pub uncertainty: f64,
}

impl Conclusion {
    pub fn merit(&self) -> Merit {
        Merit {
            value: self.point.value,
            uncertainty: self.uncertainty,
            certainty: self.ending.certainty(),
            violation: 0.0,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Finish {
    /// The result is the method's own last point, unless the verdict's step would gain more than rounding.
    AsPublished { has_used_newton: bool },
    /// The verdict's step is taken, which doubles the correct digits for one evaluation.
    Polished,
}

pub fn conclude(run: &mut Run, mut point: Point, stop: Halting<Stop>, finish: Finish) -> Conclusion {
    let ending = stop.and_then(|stop| ending(run, &mut point, stop, finish)).unwrap_or_else(|halt| {
        let is_prompt =
            matches!(halt, Halt::Interrupted | Halt::Failed(_)) || run.problem.controls.stopping == Stopping::Observer;
        let rewound = if is_prompt { Ok(false) } else { rewind(run, &mut point) };
        Ending::Halted(rewound.err().unwrap_or(halt))
    });
    let left = LAST_DECREASE * run.path.decrease_made(&point).clamp(0.0, f64::MAX);
    let is_minimum = matches!(ending, Ending::Minimum(_));
    let uncertainty = ROUNDING_MARGIN * run.problem.noise(point.value) + if is_minimum { left } else { 0.0 };
    Conclusion { point, ending, uncertainty }
}

fn ending(run: &mut Run, point: &mut Point, mut stop: Stop, finish: Finish) -> Halting<Ending> {
    let has_tried_newton = finish != Finish::AsPublished { has_used_newton: false };
    let is_doubtful = matches!(&stop, Stop::Verdict(finding) if !matches!(finding, Finding::Minimum(_)));
    let has_rewound = (is_doubtful || matches!(stop, Stop::Drift(_))) && rewind(run, point)?;
    if has_rewound && is_doubtful {
        stop = Watch::when_stuck(run, point)?;
    }
    let way_to = |x: &[f64]| vector::from_fn(x.len(), |at| x[at] - point.x[at]);
    Ok(match stop {
        Stop::GradientSmall => Ending::GradientSmall,
        Stop::Drift(drift) => Ending::Drift(drift),
        Stop::Stuck | Stop::OutOfBudget => Ending::Stuck(Impasse::Unexplained { variable: None, has_tried_newton }),
        Stop::Verdict(Finding::Minimum(minimum)) => {
            if finish == Finish::Polished || minimum.decrease > LAST_DECREASE * run.path.decrease_made(point) {
                // The minimum is verified, so neither a limit nor a request to stop changes anything.
                if let Err(failure @ Halt::Failed(_)) = polish(run, point, &minimum) {
                    return Err(failure);
                }
            }
            Ending::Minimum(minimum.evidence).held_to(run.problem.controls.stopping, point.gradient_norm)
        }
        Stop::Verdict(Finding::Lower { curves_down: true, .. }) => Ending::Saddle { curves_down: true },
        Stop::Verdict(Finding::Lower { x, .. }) => {
            divergence::find(run, point, &way_to(&x))?.unwrap_or(Ending::Saddle { curves_down: false })
        }
        Stop::Verdict(Finding::Unverified(obstacle @ Obstacle::Kink(_))) => Ending::Unverified(obstacle),
        Stop::Verdict(Finding::Unverified(obstacle)) => {
            divergence::find(run, point, &point.x)?.unwrap_or(Ending::Unverified(obstacle))
        }
        Stop::Verdict(Finding::NotStationary(correction)) => {
            let step = vector::from_fn(correction.len(), |at| -correction[at]);
            match divergence::find(run, point, &step)? {
                Some(ending) => ending,
                None => Ending::Stuck(impasse(run, point, &step, has_tried_newton)?),
            }
        }
    })
}

/// Goes back to an earlier iterate if the later ones gained less than their own rounding, and says whether it did. It
/// spends no values, so it works at a limit too.
fn rewind(run: &mut Run, point: &mut Point) -> Halting<bool> {
    let problem = &mut run.problem;
    let (mut best, mut has_moved) = (problem.merit(point)?, false);
    for (x, value) in run.path.take_trail().into_iter().rev() {
        if value < best.at_worst() && x != point.x {
            let mut earlier = Point::at(x);
            problem.add_gradient(&mut earlier)?;
            let its = problem.merit(&earlier)?;
            if its.is_less_noisy_than(best) {
                (*point, best, has_moved) = (earlier, its, true);
            }
        }
    }
    Ok(has_moved)
}

fn polish(run: &mut Run, point: &mut Point, Minimum { correction, evidence, .. }: &Minimum) -> Halting<()> {
    let is_short = !evidence.has_flat_directions || run.path.relative(&point.x, correction) <= LONGEST_POLISH;
    if !is_short || correction.iter().all(|&entry| entry == 0.0) {
        return Ok(());
    }
    run.problem.begin_iteration()?;
    let polished = run.problem.point_along(&point.x, -1.0, correction)?;
    let noise = run.problem.noise(point.value);
    let is_better = polished.value < point.value - noise
        || (polished.value <= point.value + noise && polished.gradient_norm <= point.gradient_norm);
    if is_better && polished.is_usable() && polished.x != point.x {
        *point = polished;
        run.accept(point, 1.0)?;
    }
    Ok(())
}

/// Why no step helps at a point that is not stationary. `step` is Newton's.
fn impasse(run: &mut Run, point: &Point, step: &[f64], has_tried_newton: bool) -> Halting<Impasse> {
    let (x, gradient) = (&point.x, run.problem.projected_gradient(point));
    if let Some(variable) = gradient.iter().position(|slope| !slope.is_finite()) {
        return Ok(Impasse::InfiniteGradient { variable });
    }
    let sizes = vector::from_fn(x.len(), |at| run.path.extent(x, at));
    let furthest = |part: &dyn Fn(usize) -> f64| {
        (0..x.len()).max_by(|&a, &b| part(a).abs().total_cmp(&part(b).abs())).unwrap_or(0)
    };
    let downhill =
        vector::from_fn(x.len(), |at| if gradient[at] == 0.0 { 0.0 } else { -sizes[at].copysign(gradient[at]) });
    if !run.problem.value(&run.problem.moved(x, AT_HAND, &downhill))?.is_finite() {
        return Ok(Impasse::DomainEdge { variable: furthest(&|at| gradient[at] * sizes[at]) });
    }
    let scattered = vector::from_fn(x.len(), |at| vector::scatter(0, at) * sizes[at]);
    for (length, direction) in [(AT_HAND, &downhill), (AT_HAND, &scattered), (-AT_HAND, &scattered)] {
        let other = run.problem.moved(x, length, direction);
        if let Some(&kink) = run.problem.objective.kinks(x, &other)?.first() {
            return Ok(Impasse::Kink(kink));
        }
    }
    Ok(Impasse::Unexplained { variable: Some(furthest(&|at| step[at] / sizes[at])), has_tried_newton })
}
