//! From the way an algorithm stopped to a status and a message.

use super::curvature::Layout;
use super::options::Stopping;
use super::outcome::{Outcome, Status};
use super::problem::{Halt, Point, Problem};

use super::verdict::{BOTTOM, Drift, Finding, Minimum};
use crate::text::numbers::{counted, rounded};

pub enum Ending {
    Found(Finding),
    /// The gradient tolerance is met, and there is no negative curvature.
    GradientSmall,
    /// No step makes progress.
    Stuck,
    /// A stage of `auto` has had its share.
    OutOfBudget,
    Halted(Halt),
}

pub fn conclude(mut problem: Problem, point: Point, ending: Ending) -> Outcome {
    let singular = matches!(&ending, Ending::Found(Finding::Minimum(minimum)) if minimum.singular);
    let (status, message) = match ending {
        Ending::Found(Finding::Minimum(minimum)) => at_minimum(&problem, &point, &minimum),
        Ending::GradientSmall => {
            let norm = rounded(point.gradient_norm, 2);
            (
                Status::Converged,
                format!(
                    "the gradient norm, {norm}, is within the tolerance given, and no negative curvature was found"
                ),
            )
        }
        Ending::Found(Finding::Saddle { curves_down, .. }) => {
            let how = if curves_down {
                "curves the wrong way in some direction"
            } else {
                "goes on improving along a flat direction"
            };
            (
                Status::Saddle,
                format!(
                    "the gradient vanishes here, but the objective {how}; --method auto steps away from such points"
                ),
            )
        }
        Ending::Found(Finding::Drift(drift)) => drifting(&problem, drift),
        Ending::Found(Finding::Plateau(variable)) => {
            let name = (problem.name)(variable);
            (
                Status::Stalled,
                format!(
                    "this is a plateau: the objective no longer responds to `{name}`, as when an exponential underflows; start where it does"
                ),
            )
        }
        Ending::Found(Finding::NotYet) | Ending::Stuck | Ending::OutOfBudget => stalled(&mut problem, &point),
        Ending::Halted(halt) => halted(&problem, halt),
    };
    Outcome {
        status,
        message,
        x: point.x,
        value: point.value,
        gradient_norm: point.gradient_norm,
        counts: problem.counts,
        stages: problem.stages,
        notes: problem.notes,
        singular,
        seconds: problem.started.elapsed().as_secs_f64(),
        verdict_seconds: problem.verdict_seconds,
    }
}

fn at_minimum(problem: &Problem, point: &Point, minimum: &Minimum) -> (Status, String) {
    let curvature = match minimum.layout {
        None => return (Status::Converged, "every variable is fixed, or held at a bound by the gradient".into()),
        Some(Layout::Implicit) => "products with the exact Hessian found no negative curvature",
        Some(_) if minimum.singular => "the exact Hessian has no negative curvature",
        Some(_) => "the exact Hessian is positive definite",
    };
    let left = if minimum.at_rounding_floor { "within rounding error" } else { "negligible" };
    let held = problem.held(point).into_iter().filter(|&held| held).count();
    let among = if held > 0 { " on the free variables" } else { "" };
    let flat = if minimum.singular {
        "; some directions are flat, so the point is less well determined than the objective"
    } else {
        ""
    };
    let mut message = format!("a local optimum: the step left is {left}, and {curvature}{among}{flat}");
    if let Stopping::GradientNorm(tolerance) = problem.controls.stopping {
        message += &format!("; rounding keeps the gradient norm above the tolerance of {}", rounded(tolerance, 3));
        return (Status::Stalled, message + ", so raise --gtol or leave it out");
    }
    (Status::Converged, message)
}

fn drifting(problem: &Problem, drift: Drift) -> (Status, String) {
    let (name, end) = ((problem.name)(drift.variable), if drift.upwards { "+inf" } else { "-inf" });
    let what = match drift {
        Drift { followed: false, .. } => format!(
            "the objective is still improving as `{name}` runs off towards {end}, so the optimum seems to lie at infinity"
        ),
        Drift { levels_off: true, .. } => {
            format!("the objective levels off towards a limit as `{name}` goes to {end}, and never reaches it")
        }
        _ => format!("the objective improves without end as `{name}` goes to {end}"),
    };
    (Status::Unbounded, format!("{what}; check the signs, add bounds or a penalty, or try another start"))
}

/// A variable that has grown enough to be running away.
fn runaway(problem: &Problem, point: &Point) -> Option<Drift> {
    let has_grown = problem.scales(&point.x).grown();
    (0..point.x.len()).filter(|&at| has_grown(at)).find_map(|at| Drift::suspected(problem, &point.x, at))
}

/// Whether a variable has all but vanished, and halving it would still gain a real part of all that was gained.
fn is_at_a_pole(problem: &Problem, point: &Point) -> bool {
    let (scales, made) = (problem.scales(&point.x), problem.start_value - point.value);
    (0..point.x.len()).any(|at| {
        (scales.has_vanished(at) || problem.tiny.contains(&at)) && point.gradient[at] * point.x[at] > 1e-4 * made.abs()
    })
}

fn stalled(problem: &mut Problem, point: &Point) -> (Status, String) {
    let has_branches = problem.objective().has_branches();
    let is_recent = |sighting: Option<usize>| sighting.is_some_and(|at| problem.counts.iterations - at <= 20);
    let cause = if is_recent(problem.sightings.minus_infinity) || point.value < BOTTOM || is_at_a_pole(problem, point) {
        return (Status::Unbounded, "the objective improves without end, and is infinite right beside this point; check the signs, or add bounds that keep the variables away".into());
    } else if !point.gradient_norm.is_finite() {
        "the gradient is not finite here; start elsewhere"
    } else if is_recent(problem.sightings.undefined) {
        "this is probably the edge of the domain, since the objective is undefined just beyond it; state that edge as a bound, as in `var x in [0, inf]`"
    } else if has_branches {
        "this is probably a kink or a jump, from `abs`, `min`, `max` or `if`; smooth it, as in `sqrt(u^2 + 1e-12)` for `abs(u)`, or state it as a bound"
    } else if let Some(drift) = runaway(problem, point).filter(|_| problem.stages.contains(&"newton")) {
        return drifting(problem, drift);
    } else if problem.stages.contains(&"newton") {
        "the cause may be a kink (a norm or root at zero), a pole, or rounding in a very ill-conditioned model; try another start, or other variables"
    } else {
        "the cause may be a kink (a norm or root at zero), or poor scaling; try --method auto"
    };
    (Status::Stalled, format!("no step improves the objective, yet this is not a verified optimum: {cause}"))
}

fn halted(problem: &Problem, halt: Halt) -> (Status, String) {
    let (spent, flag) = match halt {
        Halt::Interrupted => return (Status::Interrupted, "stopped on request; this is the best point so far".into()),
        Halt::Iterations => (counted(problem.counts.iterations, "iteration"), "--max-iter"),
        Halt::Evaluations => (counted(problem.counts.function, "evaluation"), "--max-evals"),
        Halt::Time => {
            (format!("{} s", rounded(problem.controls.max_time.unwrap_or_default().as_secs_f64(), 3)), "--max-time")
        }
    };
    (
        Status::Limit,
        format!(
            "stopped at the limit of {spent}; raise {flag}, or save the result with --json and go on from it with --start"
        ),
    )
}
