//! The tables and sentences that the terminal, LaTeX and HTML share. A table's first row is its header.

use super::contents::Report;
use crate::bench::papers::{Comparison, Figures};
use crate::bench::{Compared, Cost, Summary, Verdict};
use crate::report::terminal::duration;
use crate::text::numbers::counted;

pub type Table = Vec<Vec<String>>;

pub const MARKS: &str = "* marks a run that ended at a worse minimum than another; brackets, one that is not solved.";

pub const COMPARISON_KEY: &str = "\"All runs\" counts as the paper does, wherever a run ended. \"Solved\" is by the common \
    test, which a run passes only if it ends at a verified minimum. Percentages are of the first method.";

pub fn cells<const N: usize>(texts: [&str; N]) -> Vec<String> {
    texts.map(String::from).into()
}

/// "120 (75%)".
fn beside(count: u64, baseline: u64) -> String {
    if baseline == 0 { count.to_string() } else { format!("{count} ({:.0}%)", 100.0 * count as f64 / baseline as f64) }
}

pub fn scope(summary: &Summary) -> String {
    let (methods, problems) = (counted(summary.standings.len(), "method"), counted(summary.problems.len(), "problem"));
    format!("{methods} on {problems}. {}", summary.rules.describe())
}

pub fn totals_caption(summary: &Summary) -> String {
    format!("Totals are over the {} that every method solved.", counted(summary.solved_by_all(), "problem"))
}

pub fn totals(summary: &Summary) -> Table {
    let mut table = vec![cells(["method", "solved", "iterations", "evaluations", "mean ratio", "time"])];
    let first = summary.standings[0].common;
    table.extend(summary.standings.iter().map(|standing| {
        vec![
            standing.name.into(),
            format!("{}/{}", standing.solved, summary.problems.len()),
            beside(standing.common.iterations, first.iterations),
            beside(standing.common.evaluations, first.evaluations),
            standing.mean_ratio.map_or("-".into(), |ratio| format!("{ratio:.2}")),
            standing.mean_ratio.map_or("-".into(), |_| duration(standing.common.seconds)),
        ]
    }));
    table
}

/// For each method: the paper's totals, ours over the same kind of runs, and ours under the common test.
pub fn comparison(comparison: &Comparison) -> Table {
    let (summary, (paper_first, all_first, common_first)) = (&comparison.summary, comparison.baseline());
    let mut table = vec![cells(["method", "count", "paper", "ours, all runs", "solved", "ours, solved by all"])];
    for (standing, printed) in summary.standings.iter().zip(&comparison.printed) {
        let line = |names: [String; 2], count: &str, paper: Option<(u64, u64)>, ours: fn(Cost) -> u64| {
            let [name, solved] = names;
            vec![
                name,
                count.into(),
                paper.map_or("-".into(), |(count, first)| beside(count, first)),
                beside(ours(standing.all_runs), ours(all_first)),
                solved,
                beside(ours(standing.common), ours(common_first)),
            ]
        };
        let pair = printed.zip(paper_first);
        let names = [standing.method.into(), format!("{}/{}", standing.solved, summary.problems.len())];
        let iterations = pair.map(|(printed, first)| (printed.iterations, first.iterations));
        table.push(line(names, "iterations", iterations, |cost| cost.iterations));
        if comparison.has_evaluations() {
            let evaluations = pair.and_then(|(printed, first)| printed.evaluations.zip(first.evaluations));
            table.push(line(Default::default(), "evaluations", evaluations, |cost| cost.evaluations));
        }
        if let Some(skipped) = printed.and_then(|printed| printed.skipped_updates) {
            table.push(line(Default::default(), "skipped", Some((skipped, 0)), |cost| cost.skipped_updates));
        }
    }
    table
}

pub fn comparison_caption(comparison: &Comparison) -> String {
    let summary = &comparison.summary;
    let problems = counted(summary.problems.len(), "problem");
    format!("{}: {problems}, of which every method solved {}", comparison.title, summary.solved_by_all())
}

/// Iterations and evaluations, marked.
fn counts(problem: &Compared, solver: usize) -> String {
    let (row, cost) = (problem.rows[solver], Cost::of([problem.rows[solver]]));
    let counts = format!("{}/{}", cost.iterations, cost.evaluations);
    match row.verdict {
        Verdict::Solved if problem.worse_minimum[solver] => counts + "*",
        Verdict::Solved => counts,
        Verdict::Short | Verdict::Unverified => format!("({counts})"),
        Verdict::Error | Verdict::Skipped => row.verdict.name().into(),
    }
}

pub fn has_starts(summary: &Summary) -> bool {
    summary.problems.iter().any(|problem| problem.entry.start.is_some())
}

/// The number of leading columns in [`by_problem`] that tell which problem a row is.
pub fn naming_columns(summary: &Summary) -> usize {
    2 + usize::from(has_starts(summary))
}

/// A row for each problem, with the paper's counts before ours if it has any.
pub fn by_problem(summary: &Summary, figures: Option<&Figures>) -> Table {
    let printed = |problem: &Compared, solver: usize| figures?.of_solver(problem, solver);
    let has_figures = summary.problems.iter().any(|problem| printed(problem, 0).is_some());
    let has_starts = has_starts(summary);
    let mut header = cells(["problem", "n"]);
    header.extend(has_starts.then(|| "start".into()));
    for standing in &summary.standings {
        header.extend(has_figures.then(|| "paper".into()));
        header.push(standing.name.into());
    }
    let line = |problem: &Compared| {
        let mut line = vec![problem.entry.name.clone(), problem.dimension().to_string()];
        line.extend(has_starts.then(|| problem.entry.start.clone().unwrap_or_default()));
        for solver in 0..problem.rows.len() {
            let paper = printed(problem, solver).map_or("-".into(), |printed| match printed.evaluations {
                Some(evaluations) => format!("{}/{evaluations}", printed.iterations),
                None => printed.iterations.to_string(),
            });
            line.extend(has_figures.then_some(paper));
            line.push(counts(problem, solver));
        }
        line
    };
    [header].into_iter().chain(summary.problems.iter().map(line)).collect()
}

/// The first `most` of a list, and the number of the rest.
fn some_of(items: &[String], most: usize, separator: &str) -> String {
    let rest = items.len().checked_sub(most).filter(|&rest| rest > 0);
    let rest = rest.map_or(String::new(), |rest| format!("{separator}and {rest} more"));
    items[..items.len().min(most)].join(separator) + &rest
}

/// What the totals do not show, with at most `most` examples of each thing.
pub fn remarks(report: &Report, most: usize) -> Vec<String> {
    let (summary, mut remarks) = (&report.summary, Vec::new());
    let missing = report.results.missing();
    if missing > 0 {
        let all = report.results.rows.len();
        remarks.push(format!("The campaign is incomplete: it lacks {missing} of its {all} runs."));
    }
    let largest = summary.problems.iter().map(Compared::dimension).max().unwrap_or(0);
    remarks.extend(report.results.plan.levelling.iter().flat_map(|levelling| levelling.remarks(largest)));
    let mut remark = |count: usize, noun: &str, what: &str, examples: &[String]| {
        if count > 0 {
            remarks.push(format!("{what} {}: {}.", counted(count, noun), some_of(examples, most, "; ")));
        }
    };
    let early = |standing: usize| {
        let rows = summary.problems.iter().map(move |problem| problem.rows[standing]);
        rows.filter(|row| row.status == "converged" && !row.solved).count()
    };
    let counts: Vec<(&str, usize)> =
        (0..).zip(&summary.standings).map(|(at, standing)| (standing.name, early(at))).collect();
    let examples: Vec<String> =
        counts.iter().filter(|(_, count)| *count > 0).map(|(name, count)| format!("{name} {count}")).collect();
    let what = "The stopping rule was met, but not the common test, in";
    remark(counts.iter().map(|(_, count)| count).sum(), "run", what, &examples);
    let different: Vec<String> = summary.with_different_minima().map(|problem| problem.entry.label()).collect();
    remark(different.len(), "problem", "Methods ended at different minima on", &different);
    let failed = summary.problems.iter().flat_map(|problem| problem.rows.iter().map(move |row| (problem.entry, row)));
    let failed: Vec<String> = failed
        .filter_map(|(entry, row)| Some(format!("{} on {} ({})", row.method, entry.label(), row.message.as_ref()?)))
        .collect();
    remark(failed.len(), "run", "An error ended", &failed);
    // A size that a model refuses is refused from every start, and named once.
    let mut distinct = summary.skipped.clone();
    distinct.dedup_by_key(|(entry, why)| (entry.name.clone(), entry.size, *why));
    let skipped: Vec<String> = distinct.iter().map(|(entry, why)| format!("{} ({why})", entry.label())).collect();
    remark(summary.skipped.len(), "problem", "Skipped", &skipped);
    remarks
}
