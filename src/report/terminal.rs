//! Results for people. Unless they are verbose, they fit a screen.

use std::io::{self, Write};

use super::summary::{Evaluation, Summary};
use crate::compile::{CompiledModel, Variable};
use crate::linalg::vector;
use crate::solve::{Minimum, Status, Uncertainty};
use crate::text::numbers::{counted, rounded};

const WIDTH: usize = 100;
const MOST_ROWS: usize = 14;
const MOST_ENTRIES: usize = 6;
const MOST_WHEN_VERBOSE: usize = 200;
/// The default stopping rule makes this many digits good.
const DIGITS: usize = 8;

pub(crate) fn duration(seconds: f64) -> String {
    match seconds {
        ..1e-6 => format!("{:.0} ns", seconds * 1e9),
        ..1e-3 => format!("{} µs", rounded(seconds * 1e6, 3)),
        ..1.0 => format!("{} ms", rounded(seconds * 1e3, 3)),
        _ => format!("{} s", rounded(seconds, 3)),
    }
}

/// A paragraph broken at spaces, with its later lines indented.
pub(crate) fn paragraph(out: &mut dyn Write, text: &str) -> io::Result<()> {
    let mut column = 0;
    for word in text.split(' ') {
        let (gap, start) = match column + 1 + word.chars().count() {
            _ if column == 0 => ("", 0),
            ..=WIDTH => (" ", column + 1),
            _ => ("\n  ", 2),
        };
        write!(out, "{gap}{word}")?;
        column = start + word.chars().count();
    }
    writeln!(out)
}

/// Left-aligned columns.
pub(crate) fn table(out: &mut dyn Write, rows: &[Vec<String>]) -> io::Result<()> {
    // A row's last cell may be a long remark, and sets no width.
    let width =
        |column: usize| rows.iter().filter(|row| column + 1 < row.len()).map(|row| row[column].chars().count()).max();
    let widths: Vec<usize> = (0..).map_while(width).collect();
    for row in rows {
        let cells = row
            .iter()
            .enumerate()
            .map(|(column, cell)| format!("{cell:0$}  ", widths.get(column).copied().unwrap_or(0).min(200)));
        writeln!(out, "{}", cells.collect::<String>().trim_end())?;
    }
    Ok(())
}

/// The first few of `count` things and the last, with `None` for the gap.
fn shortened(count: usize, most: usize, verbose: bool) -> impl Iterator<Item = Option<usize>> {
    let most = if verbose { MOST_WHEN_VERBOSE } else { most };
    let head = if count <= most { count } else { most - 2 };
    (0..head).map(Some).chain((head < count).then(|| [None, Some(count - 1)]).into_iter().flatten())
}

fn list(entries: &[f64], verbose: bool) -> String {
    let shown = shortened(entries.len(), MOST_ENTRIES, verbose)
        .map(|at| at.map_or("…".into(), |at| rounded(entries[at], DIGITS)));
    format!("[{}]", shown.collect::<Vec<_>>().join(", "))
}

/// Rows of name and value, with a remark on each variable.
fn variable_rows(
    model: &CompiledModel,
    values: &[f64],
    verbose: bool,
    remark: impl Fn(&Variable) -> String,
) -> Vec<Vec<String>> {
    let mut rows = Vec::new();
    for at in shortened(model.variables.len(), MOST_ROWS, verbose) {
        let Some(variable) = at.map(|at| &model.variables[at]) else {
            rows.push(vec![
                "…".into(),
                format!("({} in all; --json shows them)", counted(model.variables.len(), "variable")),
            ]);
            continue;
        };
        let entries = &values[variable.places()];
        let mut lines: Vec<String> = match variable.shape[..] {
            [] => vec![rounded(entries[0], DIGITS)],
            [.., columns] if entries.len() > columns => {
                let row = |at: Option<usize>| {
                    at.map_or("…".into(), |at| list(&entries[at * columns..][..columns], verbose))
                };
                shortened(entries.len() / columns, if model.variables.len() > 3 { 3 } else { 5 }, verbose)
                    .map(row)
                    .collect()
            }
            _ => vec![list(entries, verbose)],
        };
        let sides: Vec<String> = variable.shape.iter().map(usize::to_string).collect();
        let size = lines.iter().any(|line| line.contains('…')).then(|| format!("{} entries", sides.join(" × ")));
        let remarks: Vec<String> =
            size.into_iter().chain([remark(variable)]).filter(|remark| !remark.is_empty()).collect();
        if !remarks.is_empty() {
            lines[0] += &format!("  ({})", remarks.join("; "));
        }
        let names = std::iter::once(variable.name.clone()).chain(std::iter::repeat(String::new()));
        rows.extend(names.zip(lines).map(|(name, line)| vec![name, line]));
    }
    rows
}

pub(crate) fn bound_remark(summary: &Summary, place: usize) -> Option<String> {
    summary.bound(place).map(|side| if side == "fixed" { side.into() } else { format!("on its {side} bound") })
}

fn bounds_remark(summary: &Summary, variable: &Variable) -> String {
    let active: Vec<usize> = variable.places().filter(|&place| summary.bound(place).is_some()).collect();
    match active[..] {
        [] => String::new(),
        [place] if variable.shape.is_empty() => bound_remark(summary, place).unwrap_or_default(),
        [_] | [_, _] | [_, _, _] => {
            let named = active.iter().map(|&place| {
                format!("{} {}", variable.entry_name(place), bound_remark(summary, place).unwrap_or_default())
            });
            named.collect::<Vec<_>>().join(", ")
        }
        _ => format!("{} on a bound", active.len()),
    }
}

/// Each variable at the result, with its active bounds.
pub(crate) fn solution_rows(summary: &Summary, verbose: bool) -> Vec<Vec<String>> {
    variable_rows(summary.model, &summary.solved.outcome.x, verbose, |variable| bounds_remark(summary, variable))
}

pub(crate) fn minima_rows(minima: &[Minimum], verbose: bool) -> Vec<Vec<String>> {
    let row =
        |at: usize| vec![rounded(minima[at].value, 12), minima[at].count.to_string(), list(&minima[at].x, verbose)];
    let rows = shortened(minima.len(), 10, verbose).map(|at| at.map_or_else(|| vec!["…".into()], row));
    std::iter::once(["objective", "starts", "point"].map(String::from).into()).chain(rows).collect()
}

/// Each parameter with its standard error and interval, or the reason that it has none.
pub(crate) fn parameter_rows(summary: &Summary, uncertainty: &Uncertainty, verbose: bool) -> Vec<Vec<String>> {
    let x = &summary.solved.outcome.x;
    let row = |place: usize| {
        let mut row = vec![summary.model.entry_name(place), rounded(x[place], DIGITS)];
        match (uncertainty.standard_errors[place], summary.interval(place)) {
            (Some(error), Some(interval)) => {
                // Enough digits to tell the ends apart.
                let digits = ((x[place].abs() / error).log10() + 3.0).clamp(4.0, 15.0) as usize;
                row.extend([rounded(error, 4), interval.map(|end| rounded(end, digits.max(4))).join(" to ")]);
            }
            _ if uncertainty.undetermined.contains(&place) => row.push("not determined by the data".into()),
            _ => row.push(bound_remark(summary, place).unwrap_or_else(|| "no degrees of freedom left".into())),
        }
        row
    };
    let header = ["parameter", "value", "std. error", "95% interval"].map(String::from).into();
    let gap = || vec!["…".into(), format!("({} in all; --json shows them)", x.len())];
    std::iter::once(header).chain(shortened(x.len(), 20, verbose).map(|place| place.map_or_else(gap, row))).collect()
}

/// Rows of label and text about the objective and, for a fit, its quality.
pub(crate) fn statistics_rows(summary: &Summary) -> Vec<Vec<String>> {
    let (model, outcome) = (summary.model, &summary.solved.outcome);
    let mut rows = Vec::new();
    let mut add = |label: &str, text: String| rows.push(vec![label.into(), text]);
    let has_sigma = model.fit.as_ref().map(|fit| fit.has_sigma);
    add(
        has_sigma.map_or("objective", |has_sigma| if has_sigma { "chi-square" } else { "residual sum of squares" }),
        rounded(outcome.value, 12),
    );
    let Some(uncertainty) = &summary.uncertainty else { return rows };
    if let (Some(freedom), Some(observations)) = (uncertainty.degrees_of_freedom, model.function.residual_count) {
        let dropped = if model.dropped_rows > 0 {
            format!(", {} dropped", counted(model.dropped_rows, "row"))
        } else {
            String::new()
        };
        add("degrees of freedom", format!("{freedom} ({}{dropped})", counted(observations, "observation")));
    }
    match (has_sigma, summary.mean_square()) {
        (Some(true), Some(reduced)) => {
            let scaling = if summary.absolute_sigma {
                "errors are not scaled by it"
            } else {
                "errors are scaled by its root; --absolute-sigma turns that off"
            };
            add("reduced chi-square", format!("{} ({scaling})", rounded(reduced, 5)));
        }
        (Some(false), Some(mean_square)) => add("residual std. deviation", rounded(mean_square.sqrt(), 5)),
        (None, _) => add(
            "errors",
            format!(
                "from the Hessian, taking the objective as a {}log-likelihood",
                if model.maximize { "" } else { "negative " }
            ),
        ),
        _ => {}
    }
    let correlations = summary.strong_correlations();
    if !correlations.is_empty() {
        let strongest =
            correlations.iter().take(3).map(|(a, b, correlation)| format!("{a} with {b}: {correlation:+.4}"));
        let more = (correlations.len() > 3).then(|| format!("{} more", correlations.len() - 3));
        add("strong correlations", strongest.chain(more).collect::<Vec<_>>().join("; "));
    }
    if outcome.status() != Status::Converged {
        add("warning", "standard errors mean little, since the run did not converge".into());
    }
    rows
}

/// The method, and what the run took.
pub(crate) fn cost(summary: &Summary) -> String {
    let (outcome, mut stages) = (&summary.solved.outcome, summary.stages().to_vec());
    if stages.len() > 6 {
        stages.splice(3..stages.len() - 2, ["…"]);
    }
    let ran = if stages.is_empty() { String::new() } else { format!(" ({})", stages.join(", ")) };
    let counts = outcome.counts;
    let optional = [
        (counts.jacobian, "Jacobian"),
        (counts.hessian_vector, "Hessian product"),
        (counts.skipped_updates, "skipped update"),
        (counts.restarts, "restart"),
    ];
    let always = [(counts.iterations, "iteration"), (counts.function, "value"), (counts.gradient, "gradient")];
    let parts: Vec<String> = always
        .into_iter()
        .chain(optional.into_iter().filter(|&(count, _)| count > 0))
        .map(|(count, noun)| counted(count, noun))
        .collect();
    format!(
        "{}{ran}: {}, {}",
        summary.request.method.name,
        parts.join(", "),
        duration(summary.compile_seconds + outcome.seconds)
    )
}

pub(crate) fn solution(out: &mut dyn Write, summary: &Summary, verbose: bool) -> io::Result<()> {
    let outcome = &summary.solved.outcome;
    paragraph(out, &format!("{}: {}", outcome.status(), summary.message))?;
    writeln!(out)?;
    let mut statistics = statistics_rows(summary);
    if outcome.status() != Status::Converged || verbose {
        statistics.push(vec!["gradient norm".into(), rounded(outcome.gradient_norm, 3)]);
    }
    if let Some(uncertainty) = &summary.uncertainty {
        table(out, &parameter_rows(summary, uncertainty, verbose))?;
        writeln!(out)?;
    } else {
        statistics.extend(solution_rows(summary, verbose));
    }
    table(out, &statistics)?;
    if let Some(minima) = &summary.solved.minima {
        writeln!(
            out,
            "\ndistinct {} found: {}",
            if summary.model.maximize { "maxima" } else { "minima" },
            minima.len()
        )?;
        table(out, &minima_rows(minima, verbose))?;
    }
    writeln!(out)?;
    paragraph(out, &cost(summary))
}

pub(crate) fn evaluation(out: &mut dyn Write, evaluation: &Evaluation, verbose: bool) -> io::Result<()> {
    let (model, gradient) = (evaluation.model, &evaluation.gradient);
    let row = |label: &str, value: f64| vec![label.to_string(), rounded(value, 16)];
    table(out, &[row("objective", evaluation.value), row("gradient norm", vector::norm(gradient))])?;
    writeln!(out, "\ngradient")?;
    table(out, &variable_rows(model, gradient, verbose, |_| String::new()))?;
    if let Some(hessian) = &evaluation.hessian {
        writeln!(out, "\nHessian")?;
        let row =
            |at: usize| vec![model.entry_name(at), list(&hessian[at * gradient.len()..][..gradient.len()], verbose)];
        table(
            out,
            &shortened(gradient.len(), MOST_ENTRIES, verbose)
                .map(|at| at.map_or_else(|| vec!["…".into()], row))
                .collect::<Vec<_>>(),
        )?;
    }
    write!(
        out,
        "\ncompile {}, value and gradient {}",
        duration(evaluation.compile_seconds),
        duration(evaluation.gradient_seconds)
    )?;
    if let Some((value, product)) = evaluation.other_seconds {
        write!(out, ", value {}, Hessian product {}", duration(value), duration(product))?;
    }
    writeln!(out)
}
