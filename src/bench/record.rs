//! What is kept of a campaign: its plan, and a row for each run. These types are the format of a results file, so a
//! field may be added with a default, but never renamed or removed.

use serde::{Deserialize, Serialize};

use super::Stop;
use super::levelling::Levelling;
use crate::saved::Evaluations;
use crate::text::numbers::{counted, exact};

/// What every run of a campaign has in common. `None` is the solver's default.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rules {
    pub stop: Stop,
    pub gtol: f64,
    pub max_iter: usize,
    pub max_evals: Option<usize>,
    /// In seconds.
    pub max_time: Option<f64>,
    /// The tolerance of the common test.
    pub accuracy: f64,
    pub c1: Option<f64>,
    pub c2: Option<f64>,
    pub storage: String,
    pub memory: Option<usize>,
    pub initial_scaling: String,
}

impl Rules {
    pub fn describe(&self) -> String {
        let mut budget = vec![counted(self.max_iter, "iteration")];
        budget.extend(self.max_evals.map(|most| counted(most, "evaluation")));
        budget.extend(self.max_time.map(|seconds| format!("{} s", exact(seconds))));
        format!("Runs stop {}, or after {}.", self.stop.describe(self.gtol), budget.join(" or "))
    }
}

/// A method with a line search.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SolverEntry {
    /// The method, with the line search if the campaign has several.
    pub name: String,
    pub method: String,
    pub line_search: Option<String>,
    pub method_set: Vec<String>,
    /// Of the method's text, if it is a file.
    pub hash: Option<String>,
}

/// A model at one size and from one start.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ProblemEntry {
    pub name: String,
    pub size: Option<usize>,
    pub start: Option<String>,
    pub set: Vec<String>,
    /// Of the model's text and its data files.
    pub hash: String,
}

impl ProblemEntry {
    pub fn label(&self) -> String {
        let size = self.size.map_or(String::new(), |size| format!(" n={size}"));
        let start = self.start.as_ref().map_or(String::new(), |start| format!(" start={start}"));
        format!("{}{size}{start}", self.name)
    }
}

/// All that decides a campaign's counts. Runs are numbered problem by problem.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Plan {
    pub rules: Rules,
    pub solvers: Vec<SolverEntry>,
    pub problems: Vec<ProblemEntry>,
    /// It follows from the rest. Release 0.1.0 had none, and its campaigns go on without.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub levelling: Option<Levelling>,
}

impl Plan {
    pub fn runs(&self) -> usize {
        self.problems.len() * self.solvers.len()
    }

    pub fn entries(&self, run: usize) -> (&ProblemEntry, &SolverEntry) {
        (&self.problems[run / self.solvers.len()], &self.solvers[run % self.solvers.len()])
    }

    /// Whether `row` is one of this plan's runs.
    pub fn has(&self, row: &Row) -> bool {
        row.run < self.runs() && {
            let (problem, solver) = self.entries(row.run);
            problem.name == row.problem && solver.method == row.method
        }
    }

    /// The first way in which `other` departs from this plan, in the user's terms.
    pub fn difference(&self, other: &Plan) -> Option<String> {
        let [ours, theirs] = [self, other].map(|plan| serde_json::to_value(&plan.rules).unwrap_or_default());
        if let Some((key, value)) = ours.as_object()?.iter().find(|(key, value)| theirs[key] != **value) {
            let show = |value: &serde_json::Value| value.to_string().replace('"', "").replace("null", "not given");
            return Some(format!("--{} was {}, and is now {}", key.replace('_', "-"), show(value), show(&theirs[key])));
        }
        let list = |items: &[String]| if items.is_empty() { "not given".into() } else { items.join(",") };
        let [ours, theirs] =
            [self, other].map(|plan| plan.solvers.iter().map(|solver| solver.name.clone()).collect::<Vec<_>>());
        if ours != theirs {
            return Some(format!("the methods were {}, and are now {}", list(&ours), list(&theirs)));
        }
        if let Some((was, now)) = self.solvers.iter().zip(&other.solvers).find(|(was, now)| was != now) {
            return Some(if was.hash != now.hash {
                format!("the text of {} has changed", was.method)
            } else if was.method_set != now.method_set {
                format!("--method-set was {}, and is now {}", list(&was.method_set), list(&now.method_set))
            } else {
                format!("the line search of {} was {}", was.method, list(was.line_search.as_slice()))
            });
        }
        match self.problems.iter().zip(&other.problems).find(|(was, now)| was != now) {
            Some((was, now)) if was.label() != now.label() => {
                Some(format!("the problems had {} where they now have {}", was.label(), now.label()))
            }
            Some((was, now)) if was.set != now.set => {
                Some(format!("--set was {}, and is now {}", list(&was.set), list(&now.set)))
            }
            Some((was, _)) => Some(format!("the text or the data of {} has changed", was.name)),
            None => (self.problems.len() != other.problems.len()).then(|| {
                format!(
                    "it had {}, and there are now {}",
                    counted(self.problems.len(), "problem"),
                    other.problems.len()
                )
            }),
        }
    }
}

/// What the common test made of a run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Verdict {
    Solved,
    /// The objective can be improved by more than the tolerance.
    Short,
    /// No real improvement was found, and no minimum either: a kink, a plateau or a limit at infinity.
    Unverified,
    /// The method could not run.
    #[default]
    Error,
    /// The problem could not be set up, for any method.
    Skipped,
}

impl Verdict {
    pub fn name(self) -> &'static str {
        match self {
            Verdict::Solved => "solved",
            Verdict::Short => "short",
            Verdict::Unverified => "unverified",
            Verdict::Error => "error",
            Verdict::Skipped => "skipped",
        }
    }
}

/// One run. Values are in the user's sign.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Row {
    pub run: usize,
    pub problem: String,
    /// The number of variables.
    pub n: Option<usize>,
    pub start: Option<String>,
    pub method: String,
    pub line_search: Option<String>,
    /// As for a single solve, with `converged` for a run that met the stopping rule; or `error` or `skipped`.
    pub status: String,
    /// Which part of the stopping rule ended the run.
    pub ended_by: Option<String>,
    pub solved: bool,
    pub verdict: Verdict,
    pub iterations: usize,
    pub evaluations: Evaluations,
    pub skipped_updates: usize,
    pub restarts: usize,
    pub seconds: f64,
    pub maximize: bool,
    pub objective_start: Option<f64>,
    pub objective: Option<f64>,
    pub gradient_norm: Option<f64>,
    /// The largest, if the model has constraints.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub violation: Option<f64>,
    /// The value at the verified optimum beside the end point, if the run is solved.
    pub minimum: Option<f64>,
    /// Why the run did not take place.
    pub message: Option<String>,
}

impl Row {
    /// Whether the run took place. If not, the cause may lie outside the plan, as a lack of memory does, so a
    /// resumed campaign tries again.
    pub fn is_final(&self) -> bool {
        !matches!(self.verdict, Verdict::Error | Verdict::Skipped)
    }
}

/// A campaign's rows so far.
pub struct Results {
    pub plan: Plan,
    /// By the number of the run.
    pub rows: Vec<Option<Row>>,
}

impl Results {
    pub fn empty(plan: Plan) -> Results {
        Results { rows: vec![None; plan.runs()], plan }
    }

    /// Whether `row` tells something new. The first final row of a run stands, and until then the latest.
    pub fn is_new(&self, row: &Row) -> bool {
        self.rows[row.run]
            .as_ref()
            .is_none_or(|known| !known.is_final() && (row.is_final() || row.message != known.message))
    }

    pub fn add(&mut self, row: Row) {
        if self.is_new(&row) {
            let run = row.run;
            self.rows[run] = Some(row);
        }
    }

    pub fn finished(&self) -> impl Iterator<Item = &Row> {
        self.rows.iter().flatten()
    }

    pub fn missing(&self) -> usize {
        self.rows.len() - self.finished().count()
    }
}
