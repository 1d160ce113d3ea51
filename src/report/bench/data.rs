//! A campaign as JSON and CSV.

use std::io::{self, Write};

use serde::Serialize;

use super::contents::Report;
use crate::bench::papers::Printed;
use crate::bench::{Levelling, Measure, Profile, Row, Rules, Standing, Summary};
use crate::report::json::{FORMAT, write};
use crate::report::trace::text_cell;
use crate::text::numbers::exact;

/// A row, with what is known only by comparing it with others.
#[derive(Serialize)]
struct Marked<'a> {
    #[serde(flatten)]
    row: &'a Row,
    different_minima: bool,
    worse_minimum: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    paper: Option<Printed>,
}

fn marked<'a>(report: &'a Report) -> Vec<Marked<'a>> {
    let mut marks = vec![(false, false); report.results.rows.len()];
    for problem in report.summary.with_different_minima() {
        problem.rows.iter().zip(&problem.worse_minimum).for_each(|(row, &worse)| marks[row.run] = (true, worse));
    }
    let mark = |row: &'a Row| {
        let (problem, _) = report.results.plan.entries(row.run);
        let figures = report.reproduction.as_ref().map(|reproduction| &reproduction.figures);
        let paper = figures.and_then(|figures| figures.of(problem, &row.method, row.line_search.as_deref()));
        Marked { row, different_minima: marks[row.run].0, worse_minimum: marks[row.run].1, paper }
    };
    report.results.finished().map(mark).collect()
}

#[derive(Serialize)]
struct MethodTotals<'a> {
    #[serde(flatten)]
    standing: &'a Standing<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    paper: Option<Printed>,
}

#[derive(Serialize)]
struct Totals<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    title: Option<&'a str>,
    problems: usize,
    solved_by_all: usize,
    different_minima: usize,
    methods: Vec<MethodTotals<'a>>,
}

fn totals<'a>(title: Option<&'a str>, summary: &'a Summary, printed: &[Option<Printed>]) -> Totals<'a> {
    let method = |(at, standing): (usize, _)| MethodTotals { standing, paper: printed.get(at).copied().flatten() };
    Totals {
        title,
        problems: summary.problems.len(),
        solved_by_all: summary.solved_by_all(),
        different_minima: summary.with_different_minima().count(),
        methods: summary.standings.iter().enumerate().map(method).collect(),
    }
}

#[derive(Serialize)]
struct PaperTotals<'a> {
    name: &'a str,
    title: &'a str,
    claim: &'a str,
    quick: bool,
    caveats: Vec<&'a str>,
    tables: Vec<Totals<'a>>,
}

#[derive(Serialize)]
struct Overview<'a> {
    #[serde(flatten)]
    totals: Totals<'a>,
    skipped_problems: usize,
    missing_runs: usize,
    settings: &'a Rules,
    /// What was changed so that the methods run alike.
    like_with_like: Option<&'a Levelling>,
    /// By measure, in the order of the methods.
    profiles: std::collections::BTreeMap<&'a str, Vec<Profile>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    paper: Option<PaperTotals<'a>>,
}

#[derive(Serialize)]
struct Document<'a> {
    format: u64,
    rows: Vec<Marked<'a>>,
    summary: Overview<'a>,
}

pub(crate) fn json(out: &mut dyn Write, report: &Report) -> io::Result<()> {
    let summary = &report.summary;
    let paper = report.reproduction.as_ref().map(|ours| PaperTotals {
        name: ours.paper.name,
        title: ours.paper.title,
        claim: ours.paper.claim,
        quick: ours.quick,
        caveats: ours.caveats().collect(),
        tables: ours.comparisons.iter().map(|part| totals(Some(part.title), &part.summary, &part.printed)).collect(),
    });
    let summary = Overview {
        totals: totals(None, summary, &[]),
        skipped_problems: summary.skipped.len(),
        missing_runs: report.results.missing(),
        settings: summary.rules,
        like_with_like: report.results.plan.levelling.as_ref(),
        profiles: Measure::ALL.map(|measure| (measure.name(), summary.profiles(measure))).into(),
        paper,
    };
    write(out, &Document { format: FORMAT, rows: marked(report), summary })
}

pub(crate) fn csv(out: &mut dyn Write, report: &Report) -> io::Result<()> {
    let paper_columns = report.reproduction.as_ref().map_or("", |_| ",paper_iterations,paper_evaluations");
    writeln!(
        out,
        "problem,n,start,method,line_search,status,ended_by,solved,verdict,different_minima,worse_minimum,iterations,\
         function_evaluations,gradient_evaluations,hessian_vector_products,skipped_updates,restarts,seconds,\
         objective_start,objective,gradient_norm,minimum,message{paper_columns}"
    )?;
    let text = |text: &Option<String>| text.as_deref().map_or(String::new(), text_cell);
    let whole = |number: Option<u64>| number.map_or(String::new(), |number| number.to_string());
    for Marked { row, different_minima, worse_minimum, paper } in marked(report) {
        let mut cells = vec![text_cell(&row.problem), whole(row.n.map(|n| n as u64)), text(&row.start)];
        cells.extend([text_cell(&row.method), text(&row.line_search), text_cell(&row.status), text(&row.ended_by)]);
        cells.extend([row.solved.to_string(), row.verdict.name().into()]);
        cells.extend([different_minima, worse_minimum].map(|mark| mark.to_string()));
        let (spent, skipped) = (row.evaluations, row.skipped_updates);
        let counts = [row.iterations, spent.function, spent.gradient, spent.hessian_vector, skipped, row.restarts];
        cells.extend(counts.map(|count| count.to_string()));
        let numbers = [Some(row.seconds), row.objective_start, row.objective, row.gradient_norm, row.minimum];
        cells.extend(numbers.map(|number| number.map_or(String::new(), exact)));
        cells.push(text(&row.message));
        if report.reproduction.is_some() {
            cells.extend([paper.map(|paper| paper.iterations), paper.and_then(|paper| paper.evaluations)].map(whole));
        }
        writeln!(out, "{}", cells.join(","))?;
    }
    Ok(())
}
