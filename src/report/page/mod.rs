//! The page that `--report` writes for a solve.

mod contour;
mod fit;
mod map;

use super::escape::escape;
use super::estimates::parameter_rows;
use super::history::{History, Step};
use super::html::{self, element, note, section};
use super::plot::{Axis, BLUE, Mark, Plot, Series};
use super::summary::Summary;
use super::terminal;
use crate::compile::{Origin, Variable};
use crate::error::Result;
use crate::solve::Status;
use crate::text::numbers::rounded;

/// Up to this many numbers are listed in full.
const MOST_LISTED: usize = 100;
const MOST_VECTORS: usize = 4;
const LONGEST_UNPLOTTED_VECTOR: usize = 9;
/// With more steps than this, their markers would hide the curve.
const MOST_MARKED_STEPS: usize = 60;
const MOST_SOURCE_BYTES: usize = 30_000;

/// `command` is shown with the model, since its flags may override the text.
pub(crate) fn solution(summary: &Summary, history: &History, command: Option<&str>) -> String {
    let (model, x) = (summary.model, &summary.solved.outcome.x);
    let mut parts = vec![verdict(summary), result(summary)];
    parts.extend(terminal::constraint_rows(summary, true).map(|rows| section("Constraints", &html::table(&rows))));
    if let Some(fit) = &model.fit {
        parts.push(section("Fit", &figure_or_note(fit::figures(fit, summary))));
    }
    parts.extend(minima(summary));
    parts.push(section("Convergence", &convergence(summary, history)));
    let command = command.map(|command| note(&format!("Run as: {command}")));
    let source = section("Model", &(listing(&model.source.text) + &command.unwrap_or_default()));
    parts.push(match x.len() {
        2 => html::columns(&[section("Path", &figure_or_note(map::figure(summary, history))), source]),
        _ => source,
    });
    html::page(&model.source.name, &parts.concat(), None)
}

/// A picture that cannot be drawn leaves the rest of the page as it is.
fn figure_or_note(picture: Result<String>) -> String {
    picture.unwrap_or_else(|error| note(&format!("This could not be drawn: {}.", error.message())))
}

fn verdict(summary: &Summary) -> String {
    let outcome = &summary.solved.outcome;
    let badge = if outcome.status() == Status::Converged {
        "strong class=\"badge good\""
    } else {
        "strong class=\"badge bad\""
    };
    let notes = summary.model.notes.iter().chain(&outcome.notes).map(|text| note(&format!("Note: {text}")));
    format!(
        "<p id=\"verdict\">{}{}</p>\n{}{}",
        element(badge, &outcome.status().to_string()),
        escape(summary.message),
        note(&terminal::cost(summary)),
        notes.collect::<String>()
    )
}

fn result(summary: &Summary) -> String {
    let outcome = &summary.solved.outcome;
    let everything = outcome.x.len() <= MOST_LISTED;
    let mut statistics = terminal::statistics_rows(summary);
    statistics.push(vec!["gradient norm".into(), rounded(outcome.gradient_norm, 3)]);
    let reported = terminal::reported_rows(summary, everything).unwrap_or_default();
    let values = match &summary.analysis.uncertainty {
        Some(uncertainty) => html::tables(&[parameter_rows(summary, uncertainty, everything), reported]),
        None => html::facts(&[terminal::solution_rows(summary, everything), reported].concat()),
    };
    // A small matrix reads better as numbers.
    let is_plotted = |variable: &&Variable| {
        variable.places().len() > if variable.shape.len() == 1 { LONGEST_UNPLOTTED_VECTOR } else { MOST_LISTED }
    };
    let vectors = summary.model.variables.iter().filter(is_plotted).take(MOST_VECTORS);
    let mut figures: Vec<String> = vectors.map(|variable| entries_figure(variable, &outcome.x)).collect();
    let odd_one = if figures.len() % 2 == 1 { figures.remove(0) } else { String::new() };
    let blocks = [vec![values, format!("<div>{}{odd_one}</div>", html::facts(&statistics))], figures].concat();
    section(if summary.analysis.uncertainty.is_some() { "Parameters" } else { "Result" }, &html::columns(&blocks))
}

fn entries_figure(variable: &Variable, x: &[f64]) -> String {
    let (label, first) = match variable.origins[..] {
        [Origin::Index(first)] => ("index", first),
        [Origin::Levels(_)] => ("level, in order", 1.0),
        _ => ("entry, row by row", 1.0),
    };
    let entries = x[variable.places()].iter().enumerate().map(|(at, &value)| (first + at as f64, value));
    let mark = if variable.places().len() <= MOST_LISTED { Mark::Points } else { Mark::Hairline };
    let (title, series) = (format!("Entries of {}", variable.name), vec![Series::new(mark, entries).colour(BLUE)]);
    let plot = Plot::new(title, Axis::counting(label), Axis::linear(&variable.name), series);
    html::figure(&Plot { height: 240, ..plot }, "")
}

fn minima(summary: &Summary) -> Option<String> {
    let minima = summary.solved.minima.as_ref()?;
    let heading =
        format!("Distinct {} found: {}", if summary.model.maximize { "maxima" } else { "minima" }, minima.len());
    let everything = minima.len() * summary.solved.outcome.x.len() <= MOST_LISTED;
    Some(section(&heading, &html::table(&terminal::minima_rows(minima, everything))))
}

fn convergence(summary: &Summary, history: &History) -> String {
    if history.best.len() < 2 && history.others.is_empty() {
        return note("No step was taken.");
    }
    let figure = |title: &str, label: &str, measure: &dyn Fn(&Step) -> f64| {
        let curve =
            |steps: &[Step]| steps.iter().map(|step| (step.iteration as f64, measure(step))).collect::<Vec<_>>();
        let other = |(at, steps): (usize, &Vec<Step>)| {
            Series::new(Mark::Hairline, curve(steps)).opacity(0.35).label(if at == 0 { "other starts" } else { "" })
        };
        let mut series: Vec<Series> = history.others.iter().enumerate().map(other).collect();
        let name = if series.is_empty() { "" } else { "best start" };
        series.push(Series::new(Mark::Line, curve(&history.best)).colour(BLUE).label(name));
        if history.best.len() <= MOST_MARKED_STEPS {
            series.push(Series::new(Mark::Points, curve(&history.best)).colour(BLUE));
        }
        let has_zero = history.best.iter().any(|step| measure(step) == 0.0);
        let caption = format!("{title}.{}", if has_zero { " Zeros are off the scale." } else { "" });
        let plot = Plot::new(title, Axis::counting("iteration"), Axis::log(label), series);
        html::figure(&Plot { height: 260, ..plot }, &caption)
    };
    let last = summary.solved.outcome.value;
    let gradient = match (&summary.model.constraints, &summary.model.bounds) {
        (Some(_), _) => "Violation, or norm of the Lagrangian's gradient",
        (_, Some(_)) => "Norm of the projected gradient",
        _ => "Norm of the gradient",
    };
    html::columns(&[
        figure("Distance from the final objective", "|objective − final|", &|step| (step.value - last).abs()),
        figure(gradient, "gradient norm", &|step| step.gradient_norm),
    ])
}

/// The model's text, with its comments faint.
fn listing(text: &str) -> String {
    let shown = &text[..text.floor_char_boundary(MOST_SOURCE_BYTES)];
    let line = |line: &str| {
        let mut quoted = false;
        let comment = line.find(|character| {
            quoted ^= character == '"';
            character == '#' && !quoted
        });
        match comment.map(|at| line.split_at(at)) {
            Some((code, comment)) => format!("{}<span class=\"comment\">{}</span>\n", escape(code), escape(comment)),
            None => escape(line) + "\n",
        }
    };
    let cut = if shown.len() < text.len() { note("The rest of the model is too long to show.") } else { String::new() };
    format!("<pre>\n{}</pre>\n{cut}", shown.lines().map(line).collect::<String>())
}
