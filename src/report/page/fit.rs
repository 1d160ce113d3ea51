//! The data with the fitted curve, and the residuals.

use crate::compile::FitCurve;
use crate::report::html;
use crate::report::plot::{Axis, BLUE, Mark, ORANGE, Plot, Series, extent, is_thinned};

/// A log axis if the values are positive, span decades, and would be crowded at the low end of a linear one.
fn axis_for(label: &str, values: &[f64]) -> Axis {
    let [low, high] = extent(values.iter().copied()).unwrap_or_default();
    let crowded = values.iter().filter(|&&value| value < high / 20.0).count();
    if low > 0.0 && high >= 100.0 * low && 2 * crowded >= values.len() { Axis::log(label) } else { Axis::linear(label) }
}

fn pairs(across: &[f64], up: &[f64]) -> Vec<(f64, f64)> {
    across.iter().copied().zip(up.iter().copied()).collect()
}

/// The prediction at the data and between them. A pole between the data breaks the line and leaves the scale alone.
fn fitted_line(fit: &FitCurve, abscissa: &[f64]) -> Vec<(f64, f64)> {
    let [low, high] = extent(fit.observed.iter().chain(&fit.predicted).copied()).unwrap_or_default();
    let near = low - (high - low)..=high + (high - low);
    let mut line = pairs(abscissa, &fit.predicted);
    line.extend(fit.curve.iter().map(|&(x, y)| (x, if near.contains(&y) { y } else { f64::NAN })));
    line.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    line
}

pub(super) fn figures(fit: &FitCurve) -> String {
    let (label, across) = fit.abscissa.as_ref().map_or(("predicted", &fit.predicted), |(name, values)| (name, values));
    let (mut x_axis, ends) = (axis_for(label, across), extent(across.iter().copied()).unwrap_or_default());
    let y_axis = axis_for(&fit.observed_label, &[&fit.observed[..], &fit.predicted].concat());
    let (title, line) = if fit.abscissa.is_some() {
        ("Data and fitted curve", Series::new(Mark::Line, fitted_line(fit, across)).label("fit"))
    } else {
        // The diagonal is straight only on axes of one kind.
        x_axis.log = y_axis.log;
        (
            "Observed against predicted",
            Series::new(Mark::Line, ends.map(|end| (end, end))).label("observed = predicted"),
        )
    };

    let sigma = |at: usize| fit.sigma.as_ref().map_or(1.0, |sigma| sigma[at].abs());
    let count = fit.observed.len();
    let mark = fit.sigma.as_ref().map_or(Mark::Points, |_| Mark::ErrorBars((0..count).map(sigma).collect()));
    let data = Series::new(mark, pairs(across, &fit.observed)).colour(BLUE);
    let data = data.label(if fit.sigma.is_some() { "data ± sigma" } else { "data" });
    // Many points would bury the line, and the line would hide a few.
    let series = if count > 200 { vec![data, line.colour(ORANGE)] } else { vec![line.colour(ORANGE), data] };
    let thinned = if is_thinned(count) { " Points that lie close together are drawn as one." } else { "" };
    let picture = html::figure(&Plot::new(title, x_axis.clone(), y_axis, series), &format!("{title}.{thinned}"));

    let residuals = (0..count).map(|at| (across[at], (fit.observed[at] - fit.predicted[at]) / sigma(at)));
    let series = vec![
        Series::new(Mark::Line, ends.map(|end| (end, 0.0))).colour(ORANGE),
        Series::new(Mark::Points, residuals).colour(BLUE).label("observed − predicted"),
    ];
    let y_axis = Axis::linear(if fit.sigma.is_some() { "residual / sigma" } else { "residual" });
    let caption = "Residuals. A pattern here is something that the model misses.";
    html::columns(&[picture, html::figure(&Plot::new("Residuals", x_axis, y_axis, series), caption)])
}
