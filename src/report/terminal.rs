//! Results for people. Unless they are verbose, they fit a screen.

use std::io::{self, Write};

use super::constraints;
use super::estimates::{self, DIGITS, bound_remark, parameter_rows, shortened};
use super::summary::{Evaluation, Summary};
use crate::compile::{Fit, Variable};
use crate::linalg::vector;
use crate::solve::{Minimum, Status, largest_violation};
use crate::text::numbers::{counted, rounded};

const WIDTH: usize = 100;
/// Up to the first number of things are shown whole, and of more, the second number.
const ROWS: [usize; 2] = [30, 14];
const ENTRIES: [usize; 2] = [12, 6];
const MOST_CORRELATIONS: usize = 3;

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

fn list(entries: &[f64], verbose: bool) -> String {
    let shown =
        shortened(entries.len(), ENTRIES, verbose).map(|at| at.map_or("…".into(), |at| rounded(entries[at], DIGITS)));
    format!("[{}]", shown.collect::<Vec<_>>().join(", "))
}

/// Rows of name and value, with a remark on each variable.
fn variable_rows(
    variables: &[Variable],
    values: &[f64],
    verbose: bool,
    remark: impl Fn(&Variable) -> String,
) -> Vec<Vec<String>> {
    let mut rows = Vec::new();
    for at in shortened(variables.len(), ROWS, verbose) {
        let Some(variable) = at.map(|at| &variables[at]) else {
            rows.push(vec![
                "…".into(),
                format!("({} in all; --json shows them)", counted(variables.len(), "variable")),
            ]);
            continue;
        };
        let entries = &values[variable.places()];
        if variable.has_levels() {
            let row = |at: Option<usize>| match at {
                Some(at) => vec![variable.entry_name(variable.offset + at), rounded(entries[at], DIGITS)],
                None => vec!["…".into(), format!("({} in all)", entries.len())],
            };
            rows.extend(shortened(entries.len(), ROWS, verbose).map(row));
            rows.extend(
                Some(remark(variable))
                    .filter(|remark| !remark.is_empty())
                    .map(|remark| vec![String::new(), format!("({remark})")]),
            );
            continue;
        }
        let mut lines: Vec<String> = match variable.shape[..] {
            [] => vec![rounded(entries[0], DIGITS)],
            [.., columns] if entries.len() > columns => {
                let row = |at: Option<usize>| {
                    at.map_or("…".into(), |at| list(&entries[at * columns..][..columns], verbose))
                };
                shortened(entries.len() / columns, [ENTRIES[0], if variables.len() > 3 { 3 } else { 5 }], verbose)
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
    variable_rows(&summary.model.variables, &summary.solved.outcome.x, verbose, |variable| {
        bounds_remark(summary, variable)
    })
}

pub(crate) fn minima_rows(minima: &[Minimum], verbose: bool) -> Vec<Vec<String>> {
    let row =
        |at: usize| vec![rounded(minima[at].value, 12), minima[at].count.to_string(), list(&minima[at].x, verbose)];
    let rows = shortened(minima.len(), [10; 2], verbose).map(|at| at.map_or_else(|| vec!["…".into()], row));
    std::iter::once(["objective", "starts", "point"].map(String::from).into()).chain(rows).collect()
}

/// The reported values: with a header and errors if the variables have errors.
pub(crate) fn reported_rows(summary: &Summary, verbose: bool) -> Option<Vec<Vec<String>>> {
    let (names, values) = (&summary.model.reported.as_ref()?.names, summary.analysis.reported.as_ref()?);
    Some(match &summary.analysis.uncertainty {
        Some(uncertainty) => estimates::reported_rows(names, values, uncertainty, verbose),
        None => variable_rows(names, &values.values, verbose, |_| String::new()),
    })
}

/// Rows of label and text about the objective and, for a fit, its quality.
pub(crate) fn statistics_rows(summary: &Summary) -> Vec<Vec<String>> {
    let (model, outcome) = (summary.model, &summary.solved.outcome);
    let mut rows = Vec::new();
    let mut add = |label: &str, text: String| rows.push(vec![label.into(), text]);
    let (has_sigma, is_robust) =
        (model.fit.as_ref().map(Fit::has_sigma), model.fit.as_ref().is_some_and(Fit::is_robust));
    let name = match has_sigma {
        _ if is_robust => "robust loss",
        Some(true) => "chi-square",
        Some(false) => "residual sum of squares",
        None => "objective",
    };
    if model.has_objective {
        add(name, rounded(outcome.value, 12));
    }
    if model.constraints.is_some() {
        add("largest violation", rounded(outcome.constraints.violation(), 3));
    }
    let Some(uncertainty) = &summary.analysis.uncertainty else { return rows };
    if let (Some(freedom), Some(observations)) = (uncertainty.degrees_of_freedom, model.function.residual_count) {
        let dropped = if model.dropped_rows > 0 {
            format!(", {} dropped", counted(model.dropped_rows, "row"))
        } else {
            String::new()
        };
        add("degrees of freedom", format!("{freedom} ({}{dropped})", counted(observations, "observation")));
    }
    match (has_sigma, summary.mean_square()) {
        _ if is_robust => add("errors", "by the sandwich estimate".into()),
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
    if let Some(r_squared) = summary.analysis.goodness.as_ref().and_then(|goodness| goodness.r_squared) {
        // Enough digits to show how far it is from 1.
        add("R²", rounded(r_squared, (3.0 - (1.0 - r_squared).log10()).clamp(4.0, 12.0) as usize));
    }
    let correlations = summary.strong_correlations();
    if !correlations.is_empty() {
        let strongest = correlations
            .iter()
            .take(MOST_CORRELATIONS)
            .map(|(a, b, correlation)| format!("{a} with {b}: {correlation:+.4}"));
        let more = (correlations.len() > MOST_CORRELATIONS)
            .then(|| format!("{} more", correlations.len() - MOST_CORRELATIONS));
        add("strong correlations", strongest.chain(more).collect::<Vec<_>>().join("; "));
    }
    if outcome.status() != Status::Converged {
        add("warning", "standard errors mean little, since the run did not converge".into());
    }
    rows
}

/// `None` if there are no constraints.
pub(crate) fn constraint_rows(summary: &Summary, verbose: bool) -> Option<Vec<Vec<String>>> {
    let (model, outcome) = (summary.model, &summary.solved.outcome);
    let with_multipliers = model.has_objective && outcome.status() == Status::Converged;
    Some(constraints::at_result(model.constraints.as_ref()?, &outcome.constraints, with_multipliers, verbose))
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
    if let Some(uncertainty) = &summary.analysis.uncertainty {
        for rows in
            [Some(parameter_rows(summary, uncertainty, verbose)), reported_rows(summary, verbose)].iter().flatten()
        {
            table(out, rows)?;
            writeln!(out)?;
        }
    } else {
        statistics.extend(solution_rows(summary, verbose));
        statistics.extend(reported_rows(summary, verbose).into_iter().flatten());
    }
    table(out, &statistics)?;
    if let Some(rows) = constraint_rows(summary, verbose) {
        writeln!(out)?;
        table(out, &rows)?;
    }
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
    table(out, &variable_rows(&model.variables, gradient, verbose, |_| String::new()))?;
    if let Some(hessian) = &evaluation.hessian {
        writeln!(out, "\nHessian")?;
        let row =
            |at: usize| vec![model.entry_name(at), list(&hessian[at * gradient.len()..][..gradient.len()], verbose)];
        table(
            out,
            &shortened(gradient.len(), ENTRIES, verbose)
                .map(|at| at.map_or_else(|| vec!["…".into()], row))
                .collect::<Vec<_>>(),
        )?;
    }
    if let Some(constraints) = &model.constraints {
        writeln!(out, "\nlargest violation  {}\n", rounded(largest_violation(&evaluation.slacks), 16))?;
        table(out, &constraints::at_start(constraints, &evaluation.slacks, verbose))?;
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
