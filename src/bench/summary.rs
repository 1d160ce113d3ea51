//! Rows compared problem by problem, and their totals.

use serde::Serialize;

use super::judge::tolerance;
use super::record::{ProblemEntry, Results, Row, Rules, SolverEntry, Verdict};
use super::{Measure, Profile};

/// A problem with a row for each solver.
pub struct Compared<'a> {
    pub entry: &'a ProblemEntry,
    pub rows: Vec<&'a Row>,
    /// For each row, whether it is solved at a worse minimum than another.
    pub worse_minimum: Vec<bool>,
}

impl<'a> Compared<'a> {
    fn new(entry: &'a ProblemEntry, rows: Vec<&'a Row>, accuracy: f64) -> Compared<'a> {
        let minimised = |row: &Row, value: Option<f64>| value.map(|value| if row.maximize { -value } else { value });
        let best = rows.iter().filter_map(|row| minimised(row, row.minimum)).reduce(f64::min);
        let is_worse = |row: &Row| {
            Some(
                minimised(row, row.minimum)? - best? > tolerance(accuracy, minimised(row, row.objective_start)?, best?),
            )
        };
        Compared { entry, worse_minimum: rows.iter().map(|row| is_worse(row).unwrap_or(false)).collect(), rows }
    }

    pub fn is_solved_by_all(&self) -> bool {
        self.rows.iter().all(|row| row.solved)
    }

    pub fn has_different_minima(&self) -> bool {
        self.worse_minimum.contains(&true)
    }

    /// The number of variables.
    pub fn dimension(&self) -> usize {
        self.rows[0].n.unwrap_or(0)
    }
}

#[derive(Clone, Copy, Default, Serialize)]
pub struct Cost {
    pub iterations: u64,
    /// Values of the objective, and products with the Hessian.
    pub evaluations: u64,
    pub gradients: u64,
    pub skipped_updates: u64,
    pub seconds: f64,
}

impl Cost {
    pub fn of<'r>(rows: impl IntoIterator<Item = &'r Row>) -> Cost {
        let add = |total: u64, more: usize| total.saturating_add(more as u64);
        rows.into_iter().fold(Cost::default(), |total, row| Cost {
            iterations: add(total.iterations, row.iterations),
            evaluations: add(add(total.evaluations, row.evaluations.function), row.evaluations.hessian_vector),
            gradients: add(total.gradients, row.evaluations.gradient),
            skipped_updates: add(total.skipped_updates, row.skipped_updates),
            seconds: total.seconds + row.seconds,
        })
    }
}

/// How one solver fared.
#[derive(Serialize)]
pub struct Standing<'a> {
    pub name: &'a str,
    pub method: &'a str,
    pub line_search: Option<&'a str>,
    pub solved: usize,
    /// Runs that met the stopping rule, solved or not.
    pub converged: usize,
    pub worse_minima: usize,
    /// Over the problems that every solver solved.
    #[serde(flatten)]
    pub common: Cost,
    /// Over the same problems, the geometric mean of its evaluations over the first solver's. Unlike a total, it
    /// gives every problem the same weight.
    pub mean_ratio: Option<f64>,
    /// Over every problem, solved or not.
    pub all_runs: Cost,
}

pub struct Summary<'a> {
    pub rules: &'a Rules,
    /// Those on which every solver has run.
    pub problems: Vec<Compared<'a>>,
    /// Those that could not be set up, with the reason.
    pub skipped: Vec<(&'a ProblemEntry, &'a str)>,
    pub standings: Vec<Standing<'a>>,
}

impl<'a> Summary<'a> {
    pub fn new(results: &'a Results) -> Summary<'a> {
        Summary::of_part(results, |_| true, |_| true)
    }

    /// As if the campaign had held only the chosen solvers and problems.
    pub fn of_part(
        results: &'a Results,
        has_solver: impl Fn(&SolverEntry) -> bool,
        has_problem: impl Fn(&Compared) -> bool,
    ) -> Summary<'a> {
        let plan = &results.plan;
        let solvers: Vec<usize> = (0..plan.solvers.len()).filter(|&solver| has_solver(&plan.solvers[solver])).collect();
        let (mut problems, mut skipped) = (Vec::new(), Vec::new());
        for (entry, rows) in plan.problems.iter().zip(results.rows.chunks(plan.solvers.len())) {
            let rows: Option<Vec<&Row>> = solvers.iter().map(|&solver| rows[solver].as_ref()).collect();
            let Some(rows) = rows else { continue };
            match rows.iter().find(|row| row.verdict == Verdict::Skipped) {
                Some(row) => skipped.push((entry, row.message.as_deref().unwrap_or(""))),
                None => problems.push(Compared::new(entry, rows, plan.rules.accuracy)),
            }
        }
        problems.retain(has_problem);
        let standings = (0..).zip(solvers).map(|(at, solver)| standing(&plan.solvers[solver], at, &problems)).collect();
        Summary { rules: &plan.rules, problems, skipped, standings }
    }

    pub fn solved_by_all(&self) -> usize {
        self.problems.iter().filter(|problem| problem.is_solved_by_all()).count()
    }

    pub fn with_different_minima(&self) -> impl Iterator<Item = &Compared<'a>> {
        self.problems.iter().filter(|problem| problem.has_different_minima())
    }

    /// One for each solver.
    pub fn profiles(&self, measure: Measure) -> Vec<Profile> {
        let costs = |problem: &Compared| problem.rows.iter().map(|row| row.solved.then(|| measure.of(row))).collect();
        Profile::of_each(self.standings.len(), &self.problems.iter().map(costs).collect::<Vec<_>>())
    }
}

fn standing<'a>(solver: &'a SolverEntry, at: usize, problems: &[Compared]) -> Standing<'a> {
    let rows = || problems.iter().map(|problem| problem.rows[at]);
    let common: Vec<&Compared> = problems.iter().filter(|problem| problem.is_solved_by_all()).collect();
    let ratio =
        |problem: &Compared| Measure::Evaluations.of(problem.rows[at]) / Measure::Evaluations.of(problem.rows[0]);
    let log_ratios: f64 = common.iter().map(|problem| ratio(problem).ln()).sum();
    Standing {
        name: &solver.name,
        method: &solver.method,
        line_search: solver.line_search.as_deref(),
        solved: rows().filter(|row| row.solved).count(),
        converged: rows().filter(|row| row.status == "converged").count(),
        worse_minima: problems.iter().filter(|problem| problem.worse_minimum[at]).count(),
        common: Cost::of(common.iter().map(|problem| problem.rows[at])),
        mean_ratio: (!common.is_empty()).then(|| (log_ratios / common.len() as f64).exp()),
        all_runs: Cost::of(rows()),
    }
}
