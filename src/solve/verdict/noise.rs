//! Rounding in the objective and its gradient, measured by moving the point in its last digits.

use crate::solve::problem::{Halting, Point, Problem};
use crate::solve::vector;

/// A change of a few ulps may be lost when a variable is added to something larger, so longer steps are tried too.
const RELATIVE_STEPS: [f64; 4] = [4.0 * f64::EPSILON, 8.0 * f64::EPSILON, 1e-13, 1e-11];

/// Tells the problem how noisy its objective is at `point`.
pub fn measure_noise(problem: &mut Problem, point: &Point) -> Halting<()> {
    each_sample(problem, point, |_, _, _, _| Ok(()))
}

/// Likewise, and returns changes of the gradient that rounding alone can make.
pub fn sample(problem: &mut Problem, point: &Point) -> Halting<Vec<Vec<f64>>> {
    let mut errors = Vec::new();
    each_sample(problem, point, |problem, relative, step, nearby| {
        let mut error = vec![0.0; step.len()];
        // A few ulps are the rounding of the point itself; of a longer step, only the unpredicted part counts.
        if relative > 1e-14 {
            problem.hessian_vector(&point.x, step, &mut error)?;
        }
        vector::update(&mut error, |at, predicted| nearby.gradient[at] - point.gradient[at] - predicted);
        errors.push(error);
        Ok(())
    })?;
    Ok(errors)
}

fn each_sample(
    problem: &mut Problem,
    point: &Point,
    mut visit: impl FnMut(&mut Problem, f64, &[f64], &Point) -> Halting<()>,
) -> Halting<()> {
    let (held, mut noise) = (problem.held(point), 0.0f64);
    let (mut step, mut nearby) = (vec![0.0; held.len()], Point::at(point.x.clone()));
    let mut by_size = true;
    for (seed, relative) in (20..).zip(RELATIVE_STEPS) {
        loop {
            let scales = problem.scales(&point.x);
            let unit = |at: usize| if by_size { scales.size(at) } else { point.x[at] };
            vector::update(&mut step, |at, _| if held[at] { 0.0 } else { vector::scatter(seed, at) * unit(at) });
            let is_magnified = by_size && (0..step.len()).any(|at| step[at] != 0.0 && scales.has_vanished(at));
            problem.move_along(&point.x, relative, &step, &mut nearby.x);
            problem.evaluate(&mut nearby)?;
            vector::combine(&nearby.x, -1.0, &point.x, &mut step);
            let along =
                |at: usize| if step[at] == 0.0 { 0.0 } else { (point.gradient[at] + nearby.gradient[at]) * step[at] };
            let (change, predicted) = (nearby.value - point.value, 0.5 * vector::sum(step.len(), along));
            // A vanished variable is moved by far more than its last digit. If the objective feels that smoothly,
            // the variable is small but not zero, and the change is no rounding.
            let is_felt = change.abs() > 1e-9 * point.value.abs() && (change - predicted).abs() < 1e-3 * change.abs();
            if is_magnified && (is_felt || !nearby.is_usable()) {
                by_size = false;
                continue;
            }
            if nearby.is_usable() {
                noise = noise.max(if relative > 1e-14 { change - predicted } else { change }.abs());
                visit(problem, relative, &step, &nearby)?;
            }
            break;
        }
    }
    // Anything far above rounding in the value, the decrease or the terms of the quadratic model is a jump.
    let mut plausible = 1e-6 * point.value.abs() + 1e-12 * (problem.start_value - point.value).abs();
    if noise > plausible && !(0..step.len()).any(problem.scales(&point.x).grown()) {
        vector::update(&mut step, |at, _| if held[at] { 0.0 } else { vector::scatter(20, at) * point.x[at] });
        problem.hessian_vector(&point.x, &step, &mut nearby.gradient)?;
        let terms =
            vector::sum(step.len(), |at| if step[at] == 0.0 { 0.0 } else { (nearby.gradient[at] * step[at]).abs() });
        plausible += if terms.is_finite() { 1e-13 * terms } else { 0.0 };
    }
    problem.measured_noise = Some((noise.min(plausible), point.value));
    Ok(())
}
