//! An ending in words: what was verified, or what went wrong and what to try next.

use crate::callbacks::Flaw;
use crate::compile::CompiledModel;
use crate::error::Span;
use crate::objective::{Hazard, HazardKind};
use crate::solve::{Controls, Drift, Ending, Evidence, Halt, Impasse, Obstacle, Outcome, Stopping};
use crate::text::numbers::{counted, rounded};

const FLAT: &str = "; some directions are flat, so the point is less well determined than the objective";

/// How the caller spells its options.
pub(crate) struct OptionNames {
    pub auto: &'static str,
    pub gradient_tolerance: &'static str,
    pub max_iterations: &'static str,
    pub max_evaluations: &'static str,
    pub max_time: &'static str,
    /// How to go on from a result.
    pub resume: &'static str,
}

/// What was solved.
#[derive(Clone, Copy)]
pub(crate) enum Subject<'a> {
    Model(&'a CompiledModel),
    /// Functions with no formula, and what their Hessian is called.
    Functions {
        hessian: &'static str,
    },
}

impl Subject<'_> {
    pub const EXACT_HESSIAN: &'static str = "the exact Hessian";
}

struct Wording<'a> {
    /// `None` for an objective with no formula.
    model: Option<&'a CompiledModel>,
    hessian: &'static str,
    options: &'a OptionNames,
    outcome: &'a Outcome,
    /// In the user's sign.
    optimum: &'static str,
    wrong_curvature: &'static str,
    right_curvature: &'static str,
}

pub(crate) fn message(outcome: &Outcome, subject: Subject, controls: &Controls, options: &OptionNames) -> String {
    let (model, hessian) = match subject {
        Subject::Model(model) => (Some(model), Subject::EXACT_HESSIAN),
        Subject::Functions { hessian } => (None, hessian),
    };
    let (optimum, wrong_curvature, right_curvature) = match model.is_some_and(|model| model.maximize) {
        true => ("maximum", "positive", "negative"),
        false => ("minimum", "negative", "positive"),
    };
    let words = Wording { model, hessian, options, outcome, optimum, wrong_curvature, right_curvature };
    match outcome.ending {
        Ending::Minimum(evidence) => words.minimum(evidence),
        Ending::GradientSmall => format!(
            "the gradient norm, {}, is within the tolerance given, and no {wrong_curvature} curvature was found",
            rounded(outcome.gradient_norm, 2)
        ),
        Ending::ToleranceTooTight(evidence) => {
            let tolerance = if let Stopping::GradientNorm(tolerance) = controls.stopping { tolerance } else { 0.0 };
            format!(
                "{}; rounding keeps the gradient norm above the tolerance of {}, so raise {} or leave it out",
                words.minimum(evidence),
                rounded(tolerance, 3),
                options.gradient_tolerance
            )
        }
        Ending::Saddle { curves_down } => format!(
            "the gradient vanishes here, but the objective {}; {} steps away from such points",
            if curves_down {
                "curves the wrong way in some direction"
            } else {
                "goes on improving along a flat direction"
            },
            options.auto
        ),
        Ending::Drift(drift) => words.drift(drift),
        Ending::Pole { variable, is_at_zero } => format!(
            "the objective improves without end as {} nears {}, where it seems to be infinite; check the signs, or add bounds that keep it away",
            words.variable(variable),
            if is_at_zero { "0".into() } else { rounded(outcome.x[variable], 8) }
        ),
        Ending::Infeasible => format!(
            "no point near here meets the constraints: where their violation is least, {}; this finding is local, so relax one of them or try another start",
            words.violations()
        ),
        Ending::Unverified(obstacle) => words.obstacle(obstacle),
        Ending::Stuck(impasse) => words.stuck(impasse),
        Ending::Halted(ref halt) => words.halt(halt, controls),
    }
}

impl Wording<'_> {
    fn variable(&self, place: usize) -> String {
        self.model.map_or_else(|| format!("`x[{place}]`"), |model| format!("`{}`", model.entry_name(place)))
    }

    fn site(&self, site: Option<Span>) -> String {
        self.model.zip(site).map_or("the formula".into(), |(model, span)| model.source.quote(span))
    }

    /// The constraints that are clearly not met, a statement at a time, each by its worst entry.
    fn violations(&self) -> String {
        const MOST_NAMED: usize = 5;
        let (state, Some(constraints)) =
            (&self.outcome.constraints, self.model.and_then(|model| model.constraints.as_ref()))
        else {
            let state = &self.outcome.constraints;
            let missed = |&row: &usize| format!("constraint {row} is missed by {}", rounded(-state.slacks[row], 3));
            return Vec::from_iter(state.violated.iter().take(MOST_NAMED).map(missed)).join(", ");
        };
        let (mut worst_rows, mut counts) = (Vec::new(), vec![0; constraints.groups.len()]);
        for &row in &state.violated {
            let count = &mut counts[constraints.locate(row).0];
            worst_rows.extend((*count == 0).then_some(row));
            *count += 1;
        }
        let named = worst_rows.len().min(MOST_NAMED);
        worst_rows[..named].sort_unstable();
        let name = |&row: &usize| {
            let others = Some(counts[constraints.locate(row).0] - 1).filter(|&others| others > 0);
            let others = others.map_or(String::new(), |others| format!(" (and {others} more of its entries)"));
            format!("`{}` is missed by {}{others}", constraints.row_name(row), rounded(-state.slacks[row], 3))
        };
        let more = (worst_rows.len() > MOST_NAMED)
            .then(|| format!("{} too", counted(worst_rows.len() - MOST_NAMED, "other constraint")));
        let mut names: Vec<String> = worst_rows.iter().take(MOST_NAMED).map(name).chain(more).collect();
        let last = names.pop().unwrap_or_default();
        if names.is_empty() { last } else { format!("{} and {last}", names.join(", ")) }
    }

    fn constrained_minimum(&self, Evidence { has_flat_directions, .. }: Evidence) -> String {
        let has_constraints = self.has_constraints();
        let Wording { optimum, wrong_curvature, .. } = self;
        match (self.model.is_none_or(|model| model.has_objective), has_flat_directions) {
            (false, false) => "a solution: every constraint is met, to near rounding error".into(),
            (false, true) => {
                "a solution: every constraint is met, to near rounding error; the constraints do not fix the point"
                    .into()
            }
            (true, is_flat) => format!(
                "a local {optimum}: {}, the step left is negligible, and there is no {wrong_curvature} curvature along {}{}",
                if has_constraints {
                    "the constraints are met"
                } else {
                    "the pieces that meet at its kinks were examined"
                },
                if has_constraints { "those that are active" } else { "them" },
                if is_flat { FLAT } else { "" }
            ),
        }
    }

    fn minimum(&self, evidence: Evidence) -> String {
        match self.has_constraints() || evidence.is_rewritten {
            true => self.constrained_minimum(evidence),
            false => self.free_minimum(evidence),
        }
    }

    fn has_constraints(&self) -> bool {
        self.model.map_or(!self.outcome.constraints.slacks.is_empty(), |model| model.constraints.is_some())
    }

    fn free_minimum(
        &self,
        Evidence { is_factored, has_flat_directions, is_step_negligible, free, .. }: Evidence,
    ) -> String {
        let Wording { optimum, wrong_curvature, right_curvature, hessian, .. } = self;
        let curvature = match (is_factored, has_flat_directions) {
            _ if free == 0 => return "every variable is fixed, or held at a bound by the gradient".into(),
            (false, _) => format!("products with {hessian} found no {wrong_curvature} curvature"),
            (true, true) => format!("{hessian} has no {wrong_curvature} curvature"),
            (true, false) => format!("{hessian} is {right_curvature} definite"),
        };
        let left = if is_step_negligible { "negligible" } else { "within rounding error" };
        let among = if free < self.outcome.x.len() { " on the free variables" } else { "" };
        let flat = if has_flat_directions { FLAT } else { "" };
        format!("a local {optimum}: the step left is {left}, and {curvature}{among}{flat}")
    }

    fn drift(&self, drift: Drift) -> String {
        let (name, end) = (self.variable(drift.variable), if drift.upwards { "+inf" } else { "-inf" });
        let what = match drift {
            Drift { followed: false, .. } => format!(
                "the objective is still improving as {name} runs off towards {end}, so the {} seems to lie at infinity",
                self.optimum
            ),
            Drift { levels_off: true, .. } => {
                format!("the objective levels off towards a limit as {name} goes to {end}, and never reaches it")
            }
            _ => format!("the objective improves without end as {name} goes to {end}"),
        };
        // An offset puts an intercept further off than a valley can be followed.
        if !drift.followed && self.model.is_some_and(|model| model.data_with_an_offset().is_some()) {
            return format!("{what}, or only very far off; {}, or else add bounds", self.against_cancellation());
        }
        format!("{what}; check the signs, add bounds or a penalty, or try another start")
    }

    fn obstacle(&self, obstacle: Obstacle) -> String {
        let unverified = format!("the gradient vanishes here, yet this is not a verified {}", self.optimum);
        match obstacle {
            Obstacle::Plateau { variable, hazard } => {
                let (name, site) = (self.variable(variable), self.site(hazard.site));
                let (cause, remedy) = match hazard.kind {
                    HazardKind::Comparison => (
                        format!("it only decides a choice in {site}"),
                        "smooth that, as with `sigmoid`, or try other starts for it",
                    ),
                    HazardKind::Absorption => {
                        (format!("one term of {site} has swamped the other"), "start where the two are comparable")
                    }
                    HazardKind::Outweighed => (
                        format!("some values of {site} are lost in a sum"),
                        "its best value may be infinite, as when it separates the data, so bound it or add a penalty",
                    ),
                    _ => (
                        format!("{site} has underflowed or saturated"),
                        "start where it has not, such as with a peak among the data",
                    ),
                };
                format!("this is a plateau: the objective does not respond to {name}, since {cause}; {remedy}")
            }
            Obstacle::NoEffect { variable } => format!(
                "this is a plateau: the effect of {} is lost in the rounding of other terms; start where it matters",
                self.variable(variable)
            ),
            Obstacle::Limit { variable } => format!(
                "{unverified}: the objective has only levelled off towards a limit along {}; bound it, or try another start",
                self.variable(variable)
            ),
            Obstacle::DomainEdge { variable } => self.stuck(Impasse::DomainEdge { variable }),
            Obstacle::Concave { variable } => format!(
                "{unverified}: it curves the wrong way along {}, as beside a pole or a cusp; bound that variable, or try another start",
                self.variable(variable)
            ),
            Obstacle::Kink(hazard) => format!("{unverified}: {}", self.kink(hazard)),
            Obstacle::IllConditioned { variable } => format!(
                "{unverified}: the effect of {} is too nearly that of other variables to be told apart in floating point; {}",
                self.variable(variable),
                self.against_cancellation()
            ),
            Obstacle::Rounding { site } => format!(
                "{unverified}: terms cancel until rounding hides what is left, most of all in {}; {}",
                self.site(site),
                self.against_cancellation()
            ),
        }
    }

    fn against_cancellation(&self) -> String {
        match self.model.and_then(CompiledModel::data_with_an_offset) {
            Some(name) => format!("subtract an offset from `{name}`"),
            None => "rewrite the formula so that large terms do not cancel, or try another start".into(),
        }
    }

    fn kink(&self, Hazard { kind, site, .. }: Hazard) -> String {
        let site = self.site(site);
        match kind {
            HazardKind::Jump => format!(
                "this is at a jump or a change of branch in {site}; smooth it, as with `sigmoid`, or state it as a bound"
            ),
            HazardKind::InfiniteSlope => format!(
                "this is a kink, where the slope of {site} is infinite; add a small constant under the root, or start elsewhere"
            ),
            _ => format!(
                "this is a kink of {site}; {} solves a kink that enters convexly, and any other can be smoothed, as in `sqrt(u^2 + 1e-12)` for `abs(u)`",
                self.options.auto
            ),
        }
    }

    fn stuck(&self, impasse: Impasse) -> String {
        format!(
            "no step improves the objective, yet this is not a verified {}: {}",
            self.optimum,
            self.impasse(impasse)
        )
    }

    fn impasse(&self, impasse: Impasse) -> String {
        match impasse {
            Impasse::InfiniteGradient { variable } => {
                format!("the derivative by {} is not finite here; start elsewhere", self.variable(variable))
            }
            Impasse::DomainEdge { variable } => format!(
                "this is probably the edge of the domain, since the objective is undefined just beyond this {}; state that edge as a bound, as in `var x in [0, inf]`",
                self.variable(variable)
            ),
            Impasse::Violated => format!("{}, and the violation has no verified minimum here either; try another start, or rescale the model", self.violations()),
            Impasse::Unbalanced => {
                "the constraints are met, but no multipliers were found that balance the gradient, as at a cusp of the feasible set or a kink; try another start, or state the active constraints in another way".into()
            }
            Impasse::Kink(hazard) => self.kink(hazard),
            Impasse::Unexplained { variable, has_tried_newton } => {
                let which =
                    variable.map_or(String::new(), |place| format!("{} is not at rest, and ", self.variable(place)));
                let has_offset = self.model.is_some_and(|model| model.data_with_an_offset().is_some());
                match has_tried_newton || has_offset {
                    true => format!(
                        "{which}the cause may be a kink (a norm at zero), a pole, or rounding in a very ill-conditioned model; {}",
                        self.against_cancellation()
                    ),
                    false => format!(
                        "{which}the cause may be a kink (a norm at zero), or poor scaling; try {}",
                        self.options.auto
                    ),
                }
            }
        }
    }

    fn halt(&self, halt: &Halt, controls: &Controls) -> String {
        let (counts, options) = (self.outcome.counts, self.options);
        let (spent, option) = match halt {
            Halt::Interrupted | Halt::Failed(_) => return "stopped on request; this is the best point so far".into(),
            Halt::Iterations => (counted(counts.iterations, "iteration"), options.max_iterations),
            Halt::Evaluations => (counted(counts.function, "evaluation"), options.max_evaluations),
            Halt::Time => {
                (format!("{} s", rounded(controls.max_time.unwrap_or_default().as_secs_f64(), 3)), options.max_time)
            }
        };
        let unmet = if self.outcome.constraints.violated.is_empty() {
            String::new()
        } else {
            format!(", where {}", self.violations())
        };
        format!("stopped at the limit of {spent}{unmet}; raise {option}, or {}", options.resume)
    }
}

/// Why a result for functions with no formula cannot be trusted.
pub(crate) fn flaw(flaw: Flaw) -> String {
    let cause = match flaw {
        Flaw::Kink => "there is a kink, a jump or noise here, where derivatives prove nothing; smooth it, or write the problem as a model, which solves a convex kink of `abs` or `max`".into(),
        Flaw::WrongGradient => "the derivatives that were given disagree with differences of the values; correct them, or leave them out".into(),
        Flaw::NoEffect { variable } => format!("the objective has levelled off along `x[{variable}]`; bound it, or try another start"),
    };
    format!("this is not a verified minimum: {cause}")
}
