//! The papers' experiments as campaigns, and their printed figures beside ours.

mod descriptions;

use serde::Serialize;

pub use descriptions::PAPERS;

use super::record::{ProblemEntry, Results, Rules};
use super::{Campaign, Compared, Cost, Model, Problem, Start, Summary, suite};
use crate::catalogue;
use crate::compile::Settings;
use crate::error::{Error, Result, Source, closest};
use crate::method::Method;
use crate::solve::LineSearch;
use crate::system::limits::Limits;

pub struct Paper {
    pub name: &'static str,
    pub title: &'static str,
    pub claim: &'static str,
    /// Where our campaign has to depart from the paper's, or fill a gap in it.
    pub caveats: &'static [&'static str],
    /// The first is the baseline. A name may be followed by values for its parameters, as in `bench`. If there are none,
    /// they are those of the paper's listed runs.
    methods: &'static [&'static str],
    /// A statement put before those of each method.
    prelude: Option<&'static str>,
    searches: &'static [LineSearch],
    rules: fn() -> Rules,
    problems: Problems,
    /// `--quick` leaves out problems with more variables.
    quick_size: usize,
    parts: &'static [Part],
}

enum Problems {
    /// As CSV, with the paper's counts for each run.
    Listed(&'static str),
    /// Ours, for a paper that lists none.
    Suites {
        names: &'static [&'static str],
        sizes: &'static [usize],
        /// Sizes too costly to run on more than every fourth model.
        sampled_sizes: &'static [usize],
        starts: &'static [Start],
    },
}

/// One of a paper's tables of totals.
struct Part {
    title: &'static str,
    /// All the paper's line searches, if `None`.
    search: Option<LineSearch>,
    sizes: [usize; 2],
    /// What the names of its methods end with.
    setting: &'static str,
    /// For each method, if the paper has no counts for single runs.
    totals: &'static [Printed],
}

#[derive(Clone, Copy, Default, Serialize)]
pub struct Printed {
    pub iterations: u64,
    pub evaluations: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub skipped_updates: Option<u64>,
}

struct ListedRun {
    problem: &'static str,
    size: usize,
    start: Option<usize>,
    /// Empty if the paper does not say.
    search: &'static str,
    method: &'static str,
    printed: Printed,
}

fn listed_runs(table: &'static str) -> Vec<ListedRun> {
    let run = |line: &'static str| {
        let cells: Vec<&str> = line.split(',').collect();
        let [problem, size, start, search, method, iterations, evaluations, ref skipped @ ..] = cells[..] else {
            return None;
        };
        let skipped_updates = skipped.first().and_then(|count| count.parse().ok());
        let printed =
            Printed { iterations: iterations.parse().ok()?, evaluations: evaluations.parse().ok(), skipped_updates };
        Some(ListedRun { problem, size: size.parse().ok()?, start: start.parse().ok(), search, method, printed })
    };
    table.lines().skip(1).filter_map(run).collect()
}

/// The paper's counts for single runs.
pub struct Figures(Vec<ListedRun>);

impl Figures {
    pub fn of(&self, problem: &ProblemEntry, method: &str, search: Option<&str>) -> Option<Printed> {
        let is_the_run = |run: &&ListedRun| {
            (run.problem, run.method) == (&*problem.name, method)
                && (run.search.is_empty() || Some(run.search) == search)
                && problem.size.is_none_or(|size| size == run.size)
                && problem.start == run.start.map(|start| start.to_string())
        };
        self.0.iter().find(is_the_run).map(|run| run.printed)
    }

    pub fn of_solver(&self, problem: &Compared, solver: usize) -> Option<Printed> {
        let row = problem.rows[solver];
        self.of(problem.entry, &row.method, row.line_search.as_deref())
    }
}

/// One of a paper's tables, with ours.
pub struct Comparison<'a> {
    pub title: &'static str,
    pub summary: Summary<'a>,
    /// For each of the summary's solvers.
    pub printed: Vec<Option<Printed>>,
}

impl Comparison<'_> {
    /// Whether the paper counts evaluations.
    pub fn has_evaluations(&self) -> bool {
        self.printed.iter().flatten().any(|printed| printed.evaluations.is_some())
    }

    pub fn baseline(&self) -> (Option<Printed>, Cost, Cost) {
        let first = &self.summary.standings[0];
        (self.printed[0], first.all_runs, first.common)
    }
}

impl Paper {
    pub fn named(name: &str) -> Result<&'static Paper> {
        let names = || PAPERS.iter().map(|paper| paper.name);
        PAPERS.iter().find(|paper| paper.name.eq_ignore_ascii_case(name)).ok_or_else(|| {
            let near = closest(name, names()).map_or(String::new(), |near| format!("did you mean `{near}`? "));
            Error::new(format!("unknown paper `{name}`"))
                .hint(format!("{near}the papers are {}", names().collect::<Vec<_>>().join(", ")))
        })
    }

    pub fn campaign(&self, quick: bool) -> Result<Campaign> {
        let mut names = self.methods.to_vec();
        for run in self.figures().0.iter().filter(|_| self.methods.is_empty()) {
            names.extend((!names.contains(&run.method)).then_some(run.method));
        }
        let methods = names.iter().map(|name| self.method(name)).collect::<Result<Vec<_>>>()?;
        let largest = if quick { self.quick_size } else { usize::MAX };
        Campaign::new(self.problems(largest)?, &methods, self.searches, (self.rules)(), Limits::default())
    }

    fn method(&self, label: &str) -> Result<Method> {
        let mut parts = label.split(':');
        let mut method = Method::named(parts.next().unwrap_or(label))?;
        if let Some((prelude, file)) = self.prelude.zip(method.source()) {
            method = Method::from_file(label, Source::new(&file.name, format!("{prelude}\n{}", file.text)))?;
        }
        let settings =
            parts.filter_map(|part| part.split_once('=').and_then(|(name, value)| Some((name, value.parse().ok()?))));
        Ok(settings
            .fold(Method { name: label.into(), ..method }, |method, (name, value)| method.with_param(name, value)))
    }

    fn problems(&self, largest: usize) -> Result<Vec<Problem>> {
        let settings = Settings::default();
        match self.problems {
            Problems::Listed(table) => {
                let mut runs = listed_runs(table);
                let mut seen = rustc_hash::FxHashSet::default();
                runs.retain(|run| run.size <= largest && seen.insert((run.problem, run.size, run.start)));
                let problem = |run: &ListedRun| {
                    let missing = || Error::new(format!("the built-in model `{}` is missing", run.problem));
                    let model = Model::built_in(catalogue::model(run.problem).ok_or_else(missing)?, &settings);
                    let size = model.has_parameter("n").then_some(run.size);
                    Ok(Problem { model, size, start: run.start.map(Start::Numbered) })
                };
                runs.iter().map(problem).collect()
            }
            Problems::Suites { names, sizes, sampled_sizes, starts } => {
                let models = names.iter().map(|name| suite(name, &settings)).collect::<Result<Vec<_>>>()?.concat();
                let mut problems = Problem::grid(&models, sizes, starts)?;
                if !sampled_sizes.is_empty() {
                    let sample: Vec<_> = models.into_iter().step_by(4).collect();
                    problems.extend(Problem::grid(&sample, sampled_sizes, starts)?);
                }
                problems.retain(|problem| problem.size.is_none_or(|size| size <= largest));
                Ok(problems)
            }
        }
    }

    /// Whether there is a table of its problems to show beside ours. A paper that varies its method has one of those instead.
    pub fn lists_its_runs(&self) -> bool {
        matches!(self.problems, Problems::Listed(_)) && !self.methods.is_empty()
    }

    pub fn figures(&self) -> Figures {
        Figures(if let Problems::Listed(table) = self.problems { listed_runs(table) } else { Vec::new() })
    }

    /// Where the paper has counts for single runs, both sides' totals are over the runs that both made.
    pub fn compare<'a>(&self, results: &'a Results) -> Vec<Comparison<'a>> {
        let (figures, is_listed) = (self.figures(), matches!(self.problems, Problems::Listed(_)));
        let comparison = |part: &Part| {
            let has_size = |size: usize| (part.sizes[0]..=part.sizes[1]).contains(&size);
            let summary = Summary::of_part(
                results,
                |solver| {
                    solver.method.ends_with(part.setting)
                        && part.search.is_none_or(|search| solver.line_search.as_deref() == Some(search.name()))
                        && (!is_listed || figures.0.iter().any(|run| run.method == solver.method && has_size(run.size)))
                },
                |problem| has_size(problem.dimension()) && (!is_listed || figures.of_solver(problem, 0).is_some()),
            );
            let total = |solver: usize| {
                let runs = summary.problems.iter().filter_map(|problem| figures.of_solver(problem, solver));
                let sum = runs.reduce(|a, b| Printed {
                    iterations: a.iterations + b.iterations,
                    evaluations: a.evaluations.zip(b.evaluations).map(|(a, b)| a + b),
                    skipped_updates: a.skipped_updates.zip(b.skipped_updates).map(|(a, b)| a + b),
                });
                sum.or(part.totals.get(solver).copied())
            };
            Comparison { title: part.title, printed: (0..summary.standings.len()).map(total).collect(), summary }
        };
        let mut comparisons: Vec<_> = self.parts.iter().map(comparison).collect();
        comparisons.retain(|comparison| !comparison.summary.problems.is_empty());
        // After --quick, a part may be all that there is of the whole.
        comparisons.dedup_by(|whole, part| {
            whole.title == descriptions::WHOLE && whole.summary.problems.len() == part.summary.problems.len()
        });
        comparisons
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn total(paper: &str, method: &str) -> (u64, u64) {
        let runs = Paper::named(paper).unwrap().figures().0.into_iter().filter(|run| run.method == method);
        runs.fold((0, 0), |sum, run| (sum.0 + run.printed.iterations, sum.1 + run.printed.evaluations.unwrap()))
    }

    #[test]
    fn the_listed_runs_add_up_to_the_printed_totals() {
        assert_eq!(total("hassan-khalo", "bfgs").0, 453);
        assert_eq!(total("hassan-khalo", "hk-y"), (345, 1380));
        assert_eq!(total("hassan-khalo", "hk-g"), (118, 551));
        assert_eq!(total("al-bayati-hassan", "bfgs"), (17504, 36202));
        assert_eq!(total("al-bayati-hassan", "al-bayati-hassan").1, 36130);
    }

    #[test]
    fn every_full_campaign_can_be_planned() {
        let sizes = PAPERS.each_ref().map(|paper| (paper.name, paper.campaign(false).unwrap().plan.problems.len()));
        for listed in [("hassan-khalo", 30), ("al-bayati-hassan", 60), ("yusof", 4 * 40 + 10)] {
            assert!(sizes.contains(&listed), "{sizes:?}");
        }
    }
}
