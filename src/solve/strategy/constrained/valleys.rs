//! The verdict with constraints probes a flat direction for only a short way, over which a valley to infinity is as level
//! as a symmetry. So a minimum with flat directions is followed further, on the floor of the augmented Lagrangian.

use std::time::Instant;

use super::Solver;
use super::attempt::Attempt;
use crate::linalg::vector;
use crate::objective::Bounds;
use crate::solve::outcome::Ending;
use crate::solve::problem::{Augmented, Candidate, FEASIBLE, Halting, Penalty, Point, Problem, Program};
use crate::solve::verdict::{Obstacle, WIDEST_FOLLOWED, find_limit, find_straight_limit};

/// Enough to outweigh the curvature of the rows, without drowning that of the objective.
const WEIGHT: f64 = 1e3;

type Search = fn(&mut Problem, &Point, f64) -> Halting<Option<usize>>;

impl Solver<'_> {
    /// With the ending that was reached, unless that is a minimum which turns out to be on the way to a limit.
    pub(super) fn attempt_unless_at_a_limit(&mut self, point: Candidate, ending: Ending) -> Halting<Attempt> {
        let is_flat = matches!(ending, Ending::Minimum(evidence) if evidence.has_flat_directions);
        let limit = if is_flat { self.variable_at_a_limit(&point)? } else { None };
        self.attempt(point, Some(limit.map_or(ending, |variable| Ending::Unverified(Obstacle::Limit { variable }))))
    }

    fn variable_at_a_limit(&mut self, point: &Candidate) -> Halting<Option<usize>> {
        let structure = self.matrices.as_ref().map(|matrices| matrices.structure.clone());
        // A quadratic program that is bounded below has a minimum (Frank and Wolfe).
        let is_quadratic = structure.as_ref().is_some_and(|of| of.has_constant_hessian && of.has_constant_jacobian);
        if self.is_system || is_quadratic {
            return Ok(None);
        }
        let (started, program, x) = (Instant::now(), &mut self.run.program, &point.x);
        let (penalty, negligible) = penalty_in_own_terms(program, point)?;
        let walled = with_active_rows_fixed(program, point)?;
        let mut search_within = |limits: Bounds, search: Search| {
            let controls = program.controls.after(program.counts, program.started.elapsed());
            let mut augmented = Augmented::new(program.functions, structure.clone(), &penalty).with_limits(limits);
            let bounds = Some(program.bounds).filter(|bounds| bounds.is_anywhere_finite());
            let (mut problem, mut at) =
                (Problem::new(&mut augmented, x.len(), bounds, &controls), Point::at(x.clone()));
            let variable = problem.evaluate(&mut at).and_then(|()| search(&mut problem, &at, negligible));
            program.counts += problem.counts;
            variable
        };
        let mut variable = search_within(without_idle_rows(&walled), find_straight_limit);
        if matches!(variable, Ok(None)) && x.len() <= WIDEST_FOLLOWED {
            variable = search_within(walled, find_limit);
        }
        self.run.verdict_seconds += started.elapsed().as_secs_f64();
        // One that stands for a kink has no name.
        let largest = (0..program.own_variables).max_by(|&a, &b| x[a].abs().total_cmp(&x[b].abs()));
        Ok(variable?.and_then(|variable| if variable < program.own_variables { Some(variable) } else { largest }))
    }
}

/// The force that holds an inequality fades on the way to a limit, so its penalty would have a kink along the valley.
fn with_active_rows_fixed(program: &mut Program, point: &Candidate) -> Halting<Bounds> {
    let (tolerances, mut limits) = (program.tolerances(point)?, Bounds::clone(&program.limits));
    for (row, &value) in point.values.iter().enumerate() {
        if limits.slack(row, value) <= tolerances[row] {
            let nearer = if value - limits.lower[row] < limits.upper[row] - value {
                limits.lower[row]
            } else {
                limits.upper[row]
            };
            (limits.lower[row], limits.upper[row]) = (nearer, nearer);
        }
    }
    Ok(limits)
}

/// A straight line would take the penalty of a row that it comes to for a rise of the objective.
fn without_idle_rows(limits: &Bounds) -> Bounds {
    let mut kept = Bounds::none(limits.lower.len());
    for row in (0..limits.lower.len()).filter(|&row| limits.is_fixed(row)) {
        (kept.lower[row], kept.upper[row]) = (limits.lower[row], limits.upper[row]);
    }
    kept
}

/// One that measures the objective and each row by the size of its terms, and what it comes to for rows that count as met.
fn penalty_in_own_terms(program: &mut Program, point: &Candidate) -> Halting<(Penalty, f64)> {
    let (Candidate { x, objective, multipliers, .. }, or_one) =
        (point, |size: f64| if size.is_normal() { size } else { 1.0 });
    let (slopes, row_sizes) = (program.objective_gradient(x)?, program.row_sizes(x, x)?);
    let weight = WEIGHT * or_one(objective.abs() + vector::sum(x.len(), |at| (slopes[at] * x[at]).abs()));
    let weights = row_sizes.iter().map(|&size| weight / or_one(size * size)).collect();
    let penalty = Penalty { with_objective: true, multipliers: multipliers.clone(), weights };
    Ok((penalty, row_sizes.len() as f64 * weight * FEASIBLE * FEASIBLE))
}
