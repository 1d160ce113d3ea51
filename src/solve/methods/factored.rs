//! L-BFGS that starts from a factored Hessian in place of the identity. A factor costs as much as dozens of solves
//! with it, so where Newton's method would factor at every step, the pairs keep one factor good for several.

use crate::linalg::secant::Secants;
use crate::linalg::vector;
use crate::solve::problem::{Curvature, Halting, Point};
use crate::solve::steps::line_search::{self, PastValues};
use crate::solve::stopping::{Estimate, Run, Stop, Watch};

/// About as many as cost what a factor of a grid does.
const STEPS_PER_FACTOR: usize = 8;
/// Short of the minimum, a direction in which a model can turn freely curves down a little, which these make up for. A
/// Hessian that needs more is no guide.
const SLIGHT_SHIFTS: [f64; 2] = [1e-6, 1e-3];
/// If that is why it curves down, a factor's steps cut the decrease that is left to this part at least.
const CONVERGING: f64 = 0.1;

/// For a problem with no bounds. `None` once the Hessian proves indefinite, a search fails, or `budget` steps have been taken.
pub fn run(run: &mut Run, point: &mut Point, budget: usize) -> Halting<Option<Stop>> {
    let (mut watch, mut trial) = (Watch::new(point), Point::at(point.x.clone()));
    for _ in 0..budget / STEPS_PER_FACTOR {
        let mut hessian = Curvature::new(&mut run.problem, point, vec![false; point.x.len()], true)?;
        let mut shifts = [hessian.resolution()].into_iter().chain(SLIGHT_SHIFTS);
        if !hessian.is_complete() || hessian.held.contains(&true) || !shifts.any(|shift| hessian.factor(shift)) {
            break;
        }
        run.enter_stage("lbfgs from the Hessian");
        let (mut secants, mut decreases) = (Secants::default(), Vec::new());
        for _ in 0..STEPS_PER_FACTOR {
            let mut direction = vec![0.0; point.x.len()];
            secants.solve(&point.gradient, |rest, out| hessian.precondition(rest, out), &mut direction);
            vector::update(&mut direction, |_, entry| -entry);
            let (slope, past) = (point.slope(&direction), PastValues::new(point.value));
            let estimate = Estimate { step: &direction, decrease: -0.5 * slope };
            if let stop @ Some(_) = watch.before_step(run, point, Some(estimate))? {
                return Ok(stop);
            }
            // Once the estimate is rounding and has stopped falling, the steps never shrink. Any sooner, the verdict would find
            // a symmetry not quite flat, and be slow or undecided.
            let is_rounding = estimate.is_last(run, point) && estimate.decrease <= run.problem.noise(point.value);
            let is_done = is_rounding && decreases.last().is_some_and(|&last| estimate.decrease >= last);
            decreases.push(estimate.decrease);
            if is_done && let stop @ Some(_) = watch.after_failed_search(run, point)? {
                return Ok(stop);
            }
            if watch.is_idling() || !(slope < 0.0 && slope.is_finite()) {
                return Ok(None);
            }
            run.problem.begin_iteration()?;
            let Some(found) = line_search::search(&mut run.problem, point, &direction, slope, 1.0, past, &mut trial)?
            else {
                return watch.after_failed_search(run, point);
            };
            std::mem::swap(point, &mut trial);
            run.accept(point, found.length)?;
            let [step, change] = [(&point.x, &trial.x), (&point.gradient, &trial.gradient)]
                .map(|(after, before)| vector::from_fn(after.len(), |at| after[at] - before[at]));
            secants.add(step, change);
        }
        let is_definite = hessian.factored_shift() == Some(hessian.resolution());
        if !is_definite && decreases[STEPS_PER_FACTOR - 1] > CONVERGING * decreases[0] {
            break;
        }
    }
    Ok(None)
}
