//! Values with their errors, as rows of a table.

use super::summary::Summary;
use crate::compile::{Variable, entry_name};
use crate::run::Estimates;
use crate::solve::Uncertainty;
use crate::text::numbers::{rounded, to_precision};

/// The default stopping rule makes this many digits good.
pub(super) const DIGITS: usize = 8;
pub(super) const MOST_WHEN_VERBOSE: usize = 200;
const MOST_ROWS: usize = 40;
/// Of more, this many are shown.
const ROWS_OF_MANY: usize = 20;

/// All of `count` things if they are at most `whole`. Otherwise the first few and the last, with `None` for the gap,
/// which make `shown` in all.
pub(super) fn shortened(
    count: usize,
    [whole, shown]: [usize; 2],
    verbose: bool,
) -> impl Iterator<Item = Option<usize>> {
    let [whole, shown] = if verbose { [MOST_WHEN_VERBOSE; 2] } else { [whole, shown] };
    let head = if count <= whole { count } else { shown - 2 };
    (0..head).map(Some).chain((head < count).then(|| [None, Some(count - 1)]).into_iter().flatten())
}

pub(super) fn bound_remark(summary: &Summary, place: usize) -> Option<String> {
    summary.bound(place).map(|side| if side == "fixed" { side.into() } else { format!("on its {side} bound") })
}

/// The value, its error and its 95% interval.
fn cells(value: f64, error: f64, interval_factor: f64) -> Vec<String> {
    let interval = [-1.0, 1.0].map(|side| to_precision(value + side * interval_factor * error, error));
    vec![to_precision(value, error), to_precision(error, error), interval.join(" to ")]
}

fn rows(
    header: &[&str],
    names: &[Variable],
    count: usize,
    verbose: bool,
    cells: impl Fn(usize) -> Vec<String>,
) -> Vec<Vec<String>> {
    let row = |place: Option<usize>| match place {
        Some(place) => [vec![entry_name(names, place)], cells(place)].concat(),
        None => vec!["…".into(), format!("({count} in all; --json shows them)")],
    };
    let header = header.iter().map(|&heading| heading.into()).collect();
    std::iter::once(header).chain(shortened(count, [MOST_ROWS, ROWS_OF_MANY], verbose).map(row)).collect()
}

/// Each parameter with its standard error and interval, or the reason that it has none.
pub(super) fn parameter_rows(summary: &Summary, uncertainty: &Uncertainty, verbose: bool) -> Vec<Vec<String>> {
    let (x, profiles) = (&summary.solved.outcome.x, summary.analysis.profile_intervals.as_ref());
    let row = |place: usize| {
        let error = uncertainty.standard_errors[place];
        let mut row = error.map(|error| cells(x[place], error, uncertainty.interval_factor)).unwrap_or_else(|| {
            let reason = match bound_remark(summary, place) {
                _ if summary.solved.account.treads.iter().any(|tread| tread.variable == place) => {
                    "only decides a comparison".into()
                }
                _ if uncertainty.undetermined.contains(&place) => "not determined by the data".into(),
                remark => remark.unwrap_or_else(|| "no degrees of freedom left".into()),
            };
            vec![rounded(x[place], DIGITS), reason]
        });
        if let Some(ends) = profiles.and_then(|profiles| profiles[place]) {
            let nearest =
                ends.iter().flatten().map(|end| (end - x[place]).abs() / 2.0).filter(|&gap| gap > 0.0).reduce(f64::min);
            let end =
                |end: Option<f64>| end.map_or("open".into(), |end| to_precision(end, nearest.or(error).unwrap_or(0.0)));
            row.resize(3, String::new());
            row.push(ends.map(end).join(" to "));
        }
        row
    };
    let header = ["parameter", "value", "std. error", "95% interval", "by profile"];
    rows(&header[..4 + usize::from(profiles.is_some())], &summary.model.variables, x.len(), verbose, row)
}

/// Likewise for the reported values.
pub(super) fn reported_rows(
    names: &[Variable],
    estimates: &Estimates,
    uncertainty: &Uncertainty,
    verbose: bool,
) -> Vec<Vec<String>> {
    let row = |place: usize| match (estimates.values[place], estimates.error(place)) {
        (value, Some(error)) if error > 0.0 => cells(value, error, uncertainty.interval_factor),
        (value, None) if value.is_finite() && !uncertainty.undetermined.is_empty() => {
            vec![rounded(value, DIGITS), "not determined by the data".into()]
        }
        (value, _) => vec![rounded(value, DIGITS)],
    };
    rows(&["reported", "value", "std. error", "95% interval"], names, estimates.values.len(), verbose, row)
}
