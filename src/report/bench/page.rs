//! A campaign as performance profiles and as a page.

use super::contents::Report;
use super::tables;
use crate::bench::{Cost, Measure, Summary};
use crate::report::html::{self, note};
use crate::report::plot::{Axis, Mark, Plot, Series};

const SORTING: &str = include_str!("sort.js");
/// Past this ratio one slow run would squeeze the rest of the plot into a corner.
const WIDEST_RATIO: f64 = 32.0;
const MOST_EXAMPLES: usize = 20;

const HOW_TO_READ: &str = "A curve gives the share of the problems that a method solved within τ times the least cost \
    of any method. Higher is better: the left end is how often it was cheapest, and the right nears how often it succeeded.";

pub(crate) fn profile_plot(summary: &Summary, measure: Measure) -> Plot {
    let profiles = summary.profiles(measure);
    let ratios = profiles.iter().flat_map(|profile| &profile.steps).map(|&(ratio, _)| ratio);
    let end = (1.1 * ratios.fold(1.0, f64::max)).clamp(2.0, WIDEST_RATIO);
    let series = profiles.into_iter().zip(&summary.standings).enumerate().map(|(number, (profile, standing))| {
        let mut points: Vec<_> = profile.steps.into_iter().filter(|&(ratio, _)| ratio <= end).collect();
        points.extend(points.last().map(|&(_, share)| (end, share)));
        Series::new(Mark::Steps, points).label(standing.name).colour(number)
    });
    Plot::new(
        format!("Performance profile of {}", measure.name()),
        Axis::log(format!("τ: {} as a multiple of the least", measure.name())).between(1.0, end),
        Axis::linear("share of problems solved").between(0.0, 1.02),
        series.collect(),
    )
}

fn runs(report: &Report) -> tables::Table {
    let summary = &report.summary;
    let header = [
        "problem",
        "n",
        "start",
        "method",
        "result",
        "ended by",
        "iterations",
        "evaluations",
        "ms",
        "objective",
        "gradient",
    ];
    let mut table = vec![tables::cells(header)];
    let number = |value: Option<f64>, digits: usize| value.map_or("-".into(), |value| format!("{value:.digits$e}"));
    for problem in &summary.problems {
        for (solver, (&row, standing)) in problem.rows.iter().zip(&summary.standings).enumerate() {
            table.push(vec![
                problem.entry.name.clone(),
                problem.dimension().to_string(),
                problem.entry.start.clone().unwrap_or_default(),
                standing.name.into(),
                if problem.worse_minimum[solver] { "worse minimum" } else { row.verdict.name() }.into(),
                row.ended_by.as_ref().unwrap_or(&row.status).clone(),
                row.iterations.to_string(),
                Cost::of([row]).evaluations.to_string(),
                format!("{:.3}", row.seconds * 1e3),
                number(row.objective, 6),
                number(row.gradient_norm, 1),
            ]);
        }
    }
    if !tables::has_starts(summary) {
        table.iter_mut().for_each(|row| drop(row.remove(2)));
    }
    table
}

pub(crate) fn html(report: &Report) -> String {
    let (summary, reproduction) = (&report.summary, report.reproduction.as_ref());
    let line = |text: &str| html::element("p", text);
    let mut markup = line(&tables::scope(summary));
    if let Some(ours) = reproduction {
        let mut inner = line(ours.paper.title) + &line(&format!("Claim: {}", ours.paper.claim));
        inner.extend(ours.caveats().map(note));
        for comparison in &ours.comparisons {
            inner += &html::element("h3", &tables::comparison_caption(comparison));
            inner += &html::table(&tables::comparison(comparison));
        }
        markup += &html::section("Beside the paper", &(inner + &note(tables::COMPARISON_KEY)));
    }
    let mut totals = html::table(&tables::totals(summary)) + &note(&tables::totals_caption(summary));
    totals +=
        &note("The mean ratio is the geometric mean, over those, of the evaluations relative to the first method.");
    totals.extend(tables::remarks(report, MOST_EXAMPLES).iter().map(|remark| note(remark)));
    markup += &html::section("Totals", &totals);
    let plots = Measure::ALL.map(|measure| html::figure(&profile_plot(summary, measure), ""));
    markup += &html::section("Performance profiles", &(note(HOW_TO_READ) + &html::columns(&plots)));
    if let Some(ours) = reproduction.filter(|ours| ours.paper.lists_its_runs()) {
        let key = note(&format!("Counts are iterations/evaluations. {}", tables::MARKS));
        markup += &html::section(
            "The paper's runs",
            &(key + &html::table(&tables::by_problem(summary, Some(&ours.figures)))),
        );
    }
    let runs = note("Choose a heading to sort by it.") + &html::table(&runs(report));
    markup += &html::section("Runs", &format!("<div id=\"runs\" style=\"font-size: 13px\">{runs}</div>"));
    let title = reproduction.map_or("Benchmark".into(), |ours| format!("Reproduction: {}", ours.paper.name));
    html::page(&title, &markup, Some(SORTING))
}
