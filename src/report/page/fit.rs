//! The data with the fitted curves and their confidence bands, and the residuals.

use std::sync::Arc;

use crate::compile::{Curve, Fit, FitPart, Group};
use crate::error::Result;
use crate::report::html::{self, element};
use crate::report::plot::{Axis, BLUE, Mark, ORANGE, Plot, Series, extent, is_thinned};
use crate::report::summary::Summary;
use crate::run::Estimates;

/// More points would bury a line, and the line would hide fewer.
const CROWD: usize = 200;
/// Colours repeat after this many groups, so a legend would mislead; and after the second number, bands would merge.
const MOST_NAMED_GROUPS: usize = 12;
const MOST_BANDS: usize = 6;

/// A log axis if the values are positive, span decades, and would be crowded at the low end of a linear one.
fn axis_for(label: &str, values: &[f64]) -> Axis {
    let [low, high] = extent(values.iter().copied()).unwrap_or_default();
    let crowded = values.iter().filter(|&&value| value < high / 20.0).count();
    if low > 0.0 && high >= 100.0 * low && 2 * crowded >= values.len() { Axis::log(label) } else { Axis::linear(label) }
}

pub(super) fn figures(fit: &Fit, summary: &Summary) -> Result<String> {
    let one = |(number, part): (usize, &FitPart)| {
        let heading = (fit.parts.len() > 1).then(|| element("h3", &format!("Fit {}: {}", number + 1, part.title)));
        Ok(heading.unwrap_or_default() + &part_figures(fit, part, summary)?)
    };
    fit.parts.iter().enumerate().map(one).collect()
}

/// One statement's observations at the result.
struct Scatter {
    across: Vec<f64>,
    observed: Arc<Vec<f64>>,
    predicted: Arc<Vec<f64>>,
    sigma: Option<Arc<Vec<f64>>>,
    /// The heights that a curve or a band may reach, so that a pole leaves the scale alone.
    room: [f64; 2],
}

impl Scatter {
    fn sigma(&self, observation: usize) -> f64 {
        self.sigma.as_ref().map_or(1.0, |sigma| sigma[observation].abs())
    }

    fn points(&self, group: &Group, height: impl Fn(usize) -> f64) -> Vec<(f64, f64)> {
        group.observations.iter().map(|&at| (self.across[at], height(at))).collect()
    }

    fn data(&self, group: &Group) -> Series {
        let bars = || Mark::ErrorBars(group.observations.iter().map(|&at| self.sigma(at)).collect());
        Series::new(self.sigma.as_ref().map_or(Mark::Points, |_| bars()), self.points(group, |at| self.observed[at]))
    }

    /// The prediction at the data and between them.
    fn line(&self, group: &Group, between: Option<(&Curve, &Estimates)>) -> Series {
        let mut line = self.points(group, |at| self.predicted[at]);
        let inside = |&height: &f64| if (self.room[0]..=self.room[1]).contains(&height) { height } else { f64::NAN };
        line.extend(
            between
                .iter()
                .flat_map(|(curve, heights)| curve.grid.iter().copied().zip(heights.values.iter().map(inside))),
        );
        line.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        Series::new(Mark::Line, line)
    }

    fn band(&self, curve: &Curve, heights: &Estimates, factor: f64) -> Option<Series> {
        let errors = heights.errors.as_ref()?;
        let edge = |at: usize, side: f64| {
            Some((curve.grid[at], (heights.values[at] + side * factor * errors[at]?).clamp(self.room[0], self.room[1])))
        };
        let places = 0..curve.grid.len();
        let outline: Vec<_> =
            places.clone().filter_map(|at| edge(at, 1.0)).chain(places.rev().filter_map(|at| edge(at, -1.0))).collect();
        (!outline.is_empty()).then(|| Series::new(Mark::Area, outline).opacity(0.22))
    }
}

fn part_figures(fit: &Fit, part: &FitPart, summary: &Summary) -> Result<String> {
    let (x, picture) = (&summary.solved.outcome.x, fit.picture(part)?);
    let (observed, predicted) = (fit.observed(part)?.values(x)?, fit.predicted(part)?.values(x)?);
    let heights = [&observed[..], &predicted].concat();
    let (y_axis, [low, high]) =
        (axis_for(&part.observed_label, &heights), extent(heights.iter().copied()).unwrap_or_default());
    let has_abscissa = picture.abscissa.is_some();
    let (label, across) = picture.abscissa.unwrap_or_else(|| ("predicted".into(), predicted.to_vec()));
    let (mut x_axis, ends) = (axis_for(&label, &across), extent(across.iter().copied()).unwrap_or_default());
    let sigma = part.has_sigma.then(|| fit.sigma(part)?.values(x)).transpose()?;
    let room = if y_axis.log { [low / 10.0, high * 10.0] } else { [low - (high - low), high + (high - low)] };
    let (scatter, groups) = (Scatter { across, observed, predicted, sigma, room }, &picture.groups[..]);

    let uncertainty = summary.analysis.uncertainty.as_ref().filter(|_| groups.len() <= MOST_BANDS);
    let (mut bands, mut lines, mut points) = (Vec::new(), Vec::new(), Vec::new());
    let mut residuals = vec![Series::new(Mark::Line, ends.map(|end| (end, 0.0))).colour(ORANGE)];
    for (number, group) in groups.iter().enumerate() {
        let is_alone = groups.len() == 1;
        let [data_colour, fit_colour] = if is_alone { [BLUE, ORANGE] } else { [number; 2] };
        let label = |alone: &'static str| {
            if is_alone {
                alone
            } else if groups.len() <= MOST_NAMED_GROUPS {
                &group.name
            } else {
                ""
            }
        };
        let curve = group
            .curve
            .as_ref()
            .map(|curve| Estimates::of(&curve.predicted, x, uncertainty).map(|heights| (curve, heights)))
            .transpose()?;
        let band = curve
            .as_ref()
            .zip(uncertainty)
            .and_then(|((curve, heights), known)| scatter.band(curve, heights, known.interval_factor));
        bands.extend(band.map(|band| band.colour(fit_colour).label(if is_alone { "95% band" } else { "" })));
        let line = has_abscissa.then(|| scatter.line(group, curve.as_ref().map(|(curve, heights)| (*curve, heights))));
        lines.extend(line.map(|line| line.colour(fit_colour).label(if is_alone { "fit" } else { "" })));
        points.push(scatter.data(group).colour(data_colour).label(label(if part.has_sigma {
            "data ± sigma"
        } else {
            "data"
        })));
        let residual = |at: usize| (scatter.observed[at] - scatter.predicted[at]) / scatter.sigma(at);
        residuals.push(
            Series::new(Mark::Points, scatter.points(group, residual))
                .colour(data_colour)
                .label(label("observed − predicted")),
        );
    }
    let title = if has_abscissa { "Data and fitted curve" } else { "Observed against predicted" };
    if !has_abscissa {
        // The diagonal is straight only on axes of one kind.
        x_axis.log = y_axis.log;
        lines.push(Series::new(Mark::Line, ends.map(|end| (end, end))).colour(ORANGE).label("observed = predicted"));
    }
    if groups.len() > 1 {
        residuals[0] = Series::new(Mark::Hairline, ends.map(|end| (end, 0.0)));
    }
    let shaded = if bands.is_empty() {
        ""
    } else {
        " The band is the 95% confidence interval of the curve, and not of a new observation."
    };
    let thinned = if is_thinned(part.len()) { " Points that lie close together are drawn as one." } else { "" };
    let layers = if part.len() > CROWD { [points, bands, lines] } else { [bands, lines, points] };
    let plot = Plot::new(title, x_axis.clone(), y_axis, layers.into_iter().flatten().collect());
    let y_axis = Axis::linear(if part.has_sigma { "residual / sigma" } else { "residual" });
    Ok(html::columns(&[
        html::figure(&plot, &format!("{title}.{shaded}{thinned}")),
        html::figure(
            &Plot::new("Residuals", x_axis, y_axis, residuals),
            "Residuals. A pattern here is something that the model misses.",
        ),
    ]))
}
