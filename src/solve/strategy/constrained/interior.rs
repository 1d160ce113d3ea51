//! The interior-point method, the finish on the active set, and what follows if that verifies nothing.

use super::Solver;
use super::attempt::Attempt;
use crate::solve::methods::active_set;
use crate::solve::methods::interior::{Arrival, Interior, Launch};
use crate::solve::outcome::Ending;
use crate::solve::problem::{Candidate, Halting};
use crate::solve::stopping::Drift;
use crate::solve::strategy::single::Algorithm;
use crate::solve::verdict::Evidence;
use crate::solve::verdict::constrained::Judgement;

/// The scaled errors at which the finish is tried, each with the steps that the interior-point method has to get there.
const APPROACHES: [(f64, usize); 4] = [(1e-6, 1000), (1e-9, 60), (1e-12, 30), (1e-14, 20)];
/// Likewise where there is no finish.
const SMOOTHED_APPROACH: (f64, usize) = (1e-9, 300);
/// The finish is for the last digits. If it raises the objective by this part of the change made, it has gone elsewhere.
const LARGEST_LOSS: f64 = 1e-3;
/// At a cusp the objective goes as a root of the violation, so the multipliers show only a part of what that is worth.
const MOST_BOUGHT: f64 = 10.0;
/// Saddles to step away from.
const MOST_ESCAPES: usize = 10;

enum Reached {
    /// A stationary point, and the verdict on it.
    Judged(Candidate, Judgement),
    Unfinished(Candidate, Arrival),
}

impl Solver<'_> {
    pub(super) fn by_interior_point(&mut self, from: &Candidate, launch: Launch) -> Halting<Attempt> {
        let mut reached = self.reach(from, launch)?;
        for _ in 0..MOST_ESCAPES {
            let Reached::Judged(saddle, Judgement::Lower(lower)) = &reached else { break };
            self.run.enter_stage("a step off a saddle");
            match self.reach(lower, Launch::NEARBY)? {
                Reached::Judged(point, _) | Reached::Unfinished(point, Arrival::Near)
                    if point.objective >= saddle.objective.min(lower.objective) =>
                {
                    break;
                }
                further => reached = further,
            }
        }
        let (point, is_near) = match reached {
            Reached::Judged(point, Judgement::Minimum(evidence)) => return self.verified(point, evidence),
            Reached::Unfinished(point, Arrival::Diverged) => return self.diverged(point),
            Reached::Judged(_, Judgement::Lower(point)) | Reached::Judged(point, Judgement::Open) => (point, true),
            Reached::Unfinished(point, arrival) => (point, arrival == Arrival::Near),
        };
        let attempt = self.attempt(point, None)?;
        // What is left is degenerate. The rules for an objective may tell.
        let further = match is_near || attempt.is_nearly_feasible() {
            true if self.is_system => self.least_violation(&attempt.point, Algorithm::Auto, false)?,
            true => self.multiplier_method(&attempt.point, &mut Algorithm::Newton, true)?,
            false => return Ok(attempt),
        };
        Ok(if attempt.beats(&further) && !further.is_nearly_feasible() { attempt } else { further })
    }

    fn reach(&mut self, from: &Candidate, launch: Launch) -> Halting<Reached> {
        let mut reached = Reached::Unfinished(from.clone(), Arrival::Stuck);
        let Some(mut interior) = Interior::new(&mut self.run, from, launch)? else { return Ok(reached) };
        for (number, (tolerance, most_steps)) in APPROACHES.into_iter().enumerate() {
            let Some(matrices) = &mut self.matrices else { break };
            let arrival = interior.advance(&mut self.run, matrices, tolerance, most_steps);
            let point = self.latest.insert(interior.point()).clone();
            let arrival = arrival?;
            let without_multipliers = interior
                .has_exploded_multipliers()
                .then(|| Candidate { multipliers: vec![0.0; point.values.len()], ..point.clone() });
            let is_worth_finishing = arrival == Arrival::Near
                || (arrival != Arrival::Diverged && self.attempt(point.clone(), None)?.is_nearly_feasible());
            for from in without_multipliers.iter().chain([&point]).filter(|_| is_worth_finishing) {
                if let Some((finished, judgement)) = self.finish(from, interior.active_sides())? {
                    return Ok(Reached::Judged(finished, judgement));
                }
            }
            if number == 0 || matches!(arrival, Arrival::Near | Arrival::Diverged) {
                reached = Reached::Unfinished(point, arrival);
            }
            if arrival != Arrival::Near {
                break;
            }
        }
        Ok(reached)
    }

    pub(super) fn approach(&mut self, from: &Candidate) -> Halting<()> {
        let Some((mut interior, matrices)) =
            Interior::new(&mut self.run, from, Launch::AFRESH)?.zip(self.matrices.as_mut())
        else {
            return Ok(());
        };
        let arrival = interior.advance(&mut self.run, matrices, SMOOTHED_APPROACH.0, SMOOTHED_APPROACH.1);
        self.latest = Some(interior.point());
        arrival.map(drop)
    }

    fn diverged(&mut self, point: Candidate) -> Halting<Attempt> {
        let (x, start) = (&point.x, &self.start);
        let variable =
            (0..self.run.program.own_variables).max_by(|&a, &b| x[a].abs().total_cmp(&x[b].abs())).unwrap_or(0);
        let drift = Drift { variable, upwards: x[variable] > 0.0, levels_off: false, followed: false };
        let has_plunged = point.objective - start.objective < -x[variable].abs().sqrt();
        let mut attempt = self.attempt(point, None)?;
        if has_plunged && attempt.is_nearly_feasible() {
            attempt.ending = Ending::Drift(drift);
        }
        Ok(attempt)
    }

    fn finish(&mut self, point: &Candidate, sides: Vec<i8>) -> Halting<Option<(Candidate, Judgement)>> {
        let Some(matrices) = &mut self.matrices else { return Ok(None) };
        // What is left of the violation may have bought something.
        let bought: f64 = (0..point.values.len())
            .map(|row| self.run.program.violation(point, row) * point.multipliers[row].abs())
            .sum();
        let allowed = LARGEST_LOSS * ((self.start.objective - point.objective).abs() + point.objective.abs())
            + MOST_BOUGHT * bought;
        let finished = active_set::finish(&mut self.run, matrices, point, sides)?;
        Ok(finished.filter(|(finished, _)| finished.objective <= point.objective + allowed))
    }

    fn verified(&mut self, point: Candidate, evidence: Evidence) -> Halting<Attempt> {
        let gradient_norm = self.run.program.gradient_norm(&point)?;
        // A request to stop changes nothing now.
        _ = self.run.accept(&point, gradient_norm, 1.0);
        self.run.enter_stage("active set");
        self.attempt_unless_at_a_limit(point, Ending::Minimum(evidence))
    }

    /// The finish from a point whose active variables are on their bounds, and whose active rows have multipliers.
    pub(super) fn finish_by_signs(&mut self, point: &Candidate) -> Halting<Option<Attempt>> {
        let (bounds, limits) = (self.run.program.bounds, self.run.program.limits.clone());
        let of_variable =
            |(at, &x): (usize, &f64)| if x <= bounds.lower[at] { 1 } else { -i8::from(x >= bounds.upper[at]) };
        let of_row = |(row, &multiplier): (usize, &f64)| {
            if limits.is_fixed(row) { 0 } else { i8::from(multiplier < 0.0) - i8::from(multiplier > 0.0) }
        };
        let sides = point.x.iter().enumerate().map(of_variable).chain(point.multipliers.iter().enumerate().map(of_row));
        match self.finish(point, sides.collect())? {
            Some((finished, Judgement::Minimum(evidence))) => self.verified(finished, evidence).map(Some),
            _ => Ok(None),
        }
    }
}
