//! The contour map of an objective of two variables, with the path taken.

use super::contour::{Contour, Grid, between};
use crate::error::Result;
use crate::eval::Differentiation;
use crate::eval::Evaluator;
use crate::objective::Constrained;
use crate::report::history::{History, Step};
use crate::report::html::{self, note};
use crate::report::plot::{Axis, BLUE, GREEN, Mark, ORANGE, Plot, RED, Series, extent};
use crate::report::summary::Summary;

const LEVELS: usize = 13;
const FINEST: usize = 140;
const COARSEST: usize = 12;
const BUDGET_NANOSECONDS: f64 = 5e8;
/// A rough objective gets a coarser grid, until its curves have no more points than this.
const MOST_POINTS: usize = 10_000;
const MOST_EQUATIONS: usize = 8;
/// With more steps than this, their markers would hide the path.
const MOST_MARKED_STEPS: usize = 100;

/// The range of the path along one variable, with room on each side as far as the bounds allow.
fn window(path: impl Iterator<Item = f64>, [lower, upper]: [f64; 2]) -> [f64; 2] {
    let [low, high] = extent(path).unwrap_or_default();
    let size = low.abs().max(high.abs());
    let room = match high / 2.0 - low / 2.0 {
        half if half > 1e-6 * size => (0.6 * half).max(0.05 * size).min(10.0 * half),
        _ if size > 1e-300 => size / 2.0,
        _ => 1.0,
    };
    [(low - room).max(lower).max(f64::MIN), (high + room).min(upper).min(f64::MAX)]
}

fn sample(mut function: impl FnMut(&[f64]) -> f64, windows: [[f64; 2]; 2], side: usize) -> Grid {
    let [xs, ys] =
        windows.map(|[low, high]| (0..=side).map(|at| between(low, high, at as f64 / side as f64)).collect::<Vec<_>>());
    let points = ys.iter().flat_map(|&y| xs.iter().map(move |&x| [x, y]));
    Grid { values: points.map(|point| function(&point)).collect(), xs, ys }
}

/// Levels are quantiles of the values, so that the map has detail whatever their scale.
fn contours(grid: &Grid) -> Vec<Contour> {
    let mut values: Vec<f64> = grid.values.iter().copied().filter(|value| value.is_finite()).collect();
    values.sort_by(f64::total_cmp);
    let quantile = |level: usize| values.get(values.len() * level.pow(2) / (LEVELS.pow(2) + LEVELS)).copied();
    let mut levels: Vec<f64> = (1..=LEVELS).filter_map(quantile).collect();
    levels.dedup();
    levels.into_iter().map(|level| grid.contour(level)).collect()
}

fn contour_layers(objective: &mut Evaluator, windows: [[f64; 2]; 2], side: usize) -> Vec<Series> {
    let grid = sample(|point| objective.value(point), windows, side);
    let contours = contours(&grid);
    if side > COARSEST && contours.iter().map(|contour| contour.outline.len()).sum::<usize>() > MOST_POINTS {
        return contour_layers(objective, windows, side * 2 / 3);
    }
    let layers = contours.into_iter().flat_map(|Contour { outline, curves }| {
        let shade = Series::new(Mark::Area, outline).colour(BLUE).opacity(0.06);
        [shade, Series::new(Mark::Hairline, curves).colour(BLUE).opacity(0.5)]
    });
    let values = grid.values.iter().map(|value| f64::from(value.is_finite())).collect();
    let undefined = Some(Grid { values, ..grid }.contour(0.5).outline).filter(|outline| !outline.is_empty());
    layers.chain(undefined.map(|outline| Series::new(Mark::Area, outline).opacity(0.25).label("not finite"))).collect()
}

/// Shades where an inequality is violated, and draws the first few equations.
fn feasible_set(functions: &mut dyn Constrained, windows: [[f64; 2]; 2], side: usize) -> Result<Vec<Series>> {
    let (limits, grid) = (functions.limits(), sample(|_| 0.0, windows, side));
    let (equations, inequalities): (Vec<_>, Vec<_>) = (0..limits.lower.len()).partition(|&row| limits.is_fixed(row));
    let (mut values, mut least_slacks) = (vec![0.0; limits.lower.len()], Vec::new());
    let mut residuals = vec![Vec::new(); equations.len().min(MOST_EQUATIONS)];
    for point in grid.ys.iter().flat_map(|&y| grid.xs.iter().map(move |&x| [x, y])) {
        functions.values(&point, &mut values)?;
        least_slacks.push(inequalities.iter().map(|&row| limits.slack(row, values[row])).fold(f64::MAX, f64::min));
        residuals.iter_mut().zip(&equations).for_each(|(all, &row)| all.push(values[row] - limits.lower[row]));
    }
    let zero = |values: Vec<f64>| Grid { values, xs: grid.xs.clone(), ys: grid.ys.clone() }.contour(0.0);
    let outside = Some(zero(least_slacks).outline).filter(|outline| !outline.is_empty());
    let shade = outside.map(|outline| Series::new(Mark::Area, outline).colour(RED).opacity(0.15).label("infeasible"));
    let curve =
        |(at, values)| Series::new(Mark::Line, zero(values).curves).label(if at == 0 { "equation" } else { "" });
    Ok(shade.into_iter().chain(residuals.into_iter().enumerate().map(curve)).collect())
}

pub(super) fn figure(summary: &Summary, history: &History) -> Result<String> {
    let (model, x) = (summary.model, &summary.solved.outcome.x);
    let path = |steps: &[Step]| steps.iter().map(|step| step.point).collect::<Vec<_>>();
    let (best, others) = (path(&history.best), history.others.iter().map(|steps| path(steps)).collect::<Vec<_>>());
    let optima = summary.solved.minima.iter().flatten().skip(1).map(|minimum| (minimum.x[0], minimum.x[1]));
    let (optima, result) = (optima.collect::<Vec<_>>(), [(x[0], x[1])]);
    let windows = [0, 1].map(|place| {
        let bounds = model.bounds.as_ref().map(|bounds| [bounds.lower[place], bounds.upper[place]]);
        let points = best.iter().chain(others.iter().flatten()).chain(&optima).chain(&result);
        window(points.map(|point| [point.0, point.1][place]), bounds.unwrap_or([f64::MIN, f64::MAX]))
    });
    if windows.iter().any(|[low, high]| low >= high) {
        return Ok(note("There is no map, since a variable is fixed."));
    }
    let mut evaluator = model.evaluator(Differentiation::Reverse)?;
    let mut constrained = model.constrained_evaluator(Differentiation::Reverse)?;
    let side = ((BUDGET_NANOSECONDS / model.work()).sqrt() as usize).min(FINEST);
    if side < COARSEST {
        return Ok(note("There is no map, since the objective would take too long to evaluate on a grid."));
    }
    let mut series = if model.has_objective { contour_layers(&mut evaluator, windows, side) } else { Vec::new() };
    evaluator.finish()?;
    if let Some(functions) = &mut constrained {
        series.extend(feasible_set(functions, windows, side)?);
    }

    for (at, other) in others.into_iter().enumerate() {
        series.push(Series::new(Mark::Hairline, other).opacity(0.5).label(if at == 0 { "other starts" } else { "" }));
    }
    series.push(Series::new(Mark::Line, best.clone()).colour(ORANGE).label("path"));
    if best.len() <= MOST_MARKED_STEPS {
        series.push(Series::new(Mark::Points, best.clone()).colour(ORANGE));
    }
    if !optima.is_empty() {
        series.push(Series::new(Mark::Points, optima).label(if model.maximize {
            "other maxima"
        } else {
            "other minima"
        }));
    }
    series.push(Series::new(Mark::Spots, best.first().copied()).colour(GREEN).label("start"));
    series.push(Series::new(Mark::Spots, result).colour(RED).label("result"));
    let [across, up] = [0, 1].map(|at| Axis::linear(model.entry_name(at)).between(windows[at][0], windows[at][1]));
    let plot = Plot { height: 400, ..Plot::new("Contour map", across, up, series) };
    let better = if model.maximize { "higher" } else { "lower" };
    let caption = model.has_objective.then(|| format!("The objective is {better} where the blue is stronger."));
    Ok(html::figure(&plot, &caption.unwrap_or_default()))
}
