//! The last question of a verdict: is there a direction that the quadratic model cannot vouch for, and what lies there?

use super::probe::Terrain;
use super::remainder::Remainder;
use super::{DECREASE, DISTANCE, Drift, Examiner, Finding, Minimum, profile};
use crate::solve::problem::{Halting, Point};
use crate::solve::vector;

impl Examiner<'_, '_> {
    /// A variable that has grown until its rounding outweighs the decrease made. It came along a valley too flat to
    /// measure, and that it seems stationary now proves nothing.
    pub(super) fn run_away(&self) -> Option<Drift> {
        let (x, made) = (&self.point.x, self.problem.start_value - self.point.value);
        let has_grown = self.problem.scales(x).grown();
        let is_swamped = |&at: &usize| {
            has_grown(at) && !self.curvature.held[at] && DECREASE * self.curvature.weights[at] * x[at] * x[at] > made
        };
        let is_known = |at: &usize| self.curvature.idle.binary_search(at).is_err();
        (0..x.len())
            .filter(is_swamped)
            .filter(is_known)
            .find_map(|at| Drift::suspected(self.problem, x, at))
            .filter(|_| made > 0.0 || made < -self.problem.noise(self.problem.start_value))
    }

    /// The part of a small random step for which the Hessian is flat or does not predict the gradient.
    fn unexplained(&mut self, correction: &[f64], seed: u64, side: f64) -> Halting<Option<Vec<f64>>> {
        let (point, scales, held) = (self.point, self.problem.scales(&self.point.x), &self.curvature.held);
        let mut step = vector::from_fn(point.x.len(), |at| {
            let length = 10.0 * DISTANCE * scales.size(at).max(1e-5 * scales.extent(at)) + 4.0 * correction[at].abs();
            if held[at] { 0.0 } else { side * vector::scatter(seed, at) * length }
        });
        let mut nearby = Point::at(vec![0.0; step.len()]);
        self.problem.move_along(&point.x, 1.0, &step, &mut nearby.x);
        vector::combine(&nearby.x, -1.0, &point.x, &mut step);
        self.problem.evaluate(&mut nearby)?;
        if !nearby.is_usable() {
            return Ok(Some(step));
        }
        let Point { gradient: mut miss, x: mut predicted, .. } = nearby;
        vector::update(&mut miss, |at, entry| if held[at] { 0.0 } else { entry - point.gradient[at] });
        if self.curvature.matrix.is_some() {
            self.curvature.solve(&mut miss);
            vector::add_multiple(-1.0, &step, &mut miss);
        } else {
            self.curvature.times(self.problem, &point.x, &step, &mut predicted)?;
            vector::update(&mut miss, |at, entry| (entry - predicted[at]) / self.curvature.weights[at]);
        }
        let is_explained = |at: usize| step[at] == 0.0 || miss[at].abs() <= 0.05 * step[at].abs();
        Ok((!(0..step.len()).all(is_explained)).then_some(miss))
    }

    /// The directions in which the quadratic model is not to be trusted.
    fn doubtful_directions(&mut self, remainder: &mut Remainder) -> Halting<Vec<Vec<f64>>> {
        let (point, dimension) = (self.point, self.point.x.len());
        let is_cheap = self.problem.objective().work() + (dimension as f64) < 2e5;
        let mut directions: Vec<Vec<f64>> = remainder.flat.take().into_iter().collect();
        for side in
            [1.0, -1.0].into_iter().take(if self.problem.objective().has_branches() || is_cheap { 2 } else { 1 })
        {
            directions.extend(self.unexplained(&remainder.correction, 3, side)?);
        }
        let singled_out = || self.curvature.cusps.iter().chain(&self.curvature.idle);
        if directions.is_empty() && singled_out().next().is_none() {
            return Ok(directions);
        }
        let is_doubtful = |at: usize| directions.iter().any(|direction| direction[at] != 0.0);
        let mut variables: Vec<usize> = singled_out().copied().take(if is_cheap { 32 } else { 2 }).collect();
        if dimension <= 16 && is_cheap {
            variables = (0..dimension).filter(|&at| is_doubtful(at) || variables.contains(&at)).collect();
        }
        let travel = vector::from_fn(dimension, |at| {
            if self.curvature.held[at] { 0.0 } else { point.x[at] - self.problem.start[at] }
        });
        let mut guesses = vec![travel, remainder.correction.clone()];
        if self.curvature.matrix.is_some() {
            let scales = self.problem.scales(&point.x);
            let random = |seed| {
                self.curvature
                    .free_part(&vector::from_fn(dimension, |at| vector::scatter(seed, at) * scales.extent(at)))
            };
            let candidates =
                directions.iter().chain(&guesses).cloned().chain((4..if is_cheap { 8 } else { 4 }).map(random));
            let flat_part = |mut direction: Vec<f64>| {
                let before = self.curvature.weighted_square(&direction);
                (0..2).for_each(|_| self.curvature.keep_flat_part(&mut direction));
                (self.curvature.weighted_square(&direction) > 1e-12 * before).then_some(direction)
            };
            guesses.extend(candidates.filter_map(flat_part).collect::<Vec<_>>());
        }
        directions.extend(guesses);
        directions
            .extend(variables.into_iter().map(|variable| vector::from_fn(dimension, |at| f64::from(at == variable))));
        Ok(directions)
    }

    pub(super) fn confirm(&mut self, mut remainder: Remainder, at_rounding_floor: bool) -> Halting<Finding> {
        let directions = self.doubtful_directions(&mut remainder)?;
        let (mut singular, mut plateau) = (false, None);
        for (number, direction) in directions.iter().enumerate() {
            // Inverse iteration turns every start into the same direction if only one is flat.
            if directions[..number].iter().any(|earlier| self.curvature.are_parallel(earlier, direction)) {
                continue;
            }
            match self.probe(remainder.decrease).survey(direction, &remainder.correction)? {
                Terrain::Bowl => {}
                Terrain::Flat => singular = true,
                Terrain::Lower(lower) => return Ok(Finding::Saddle { lower, curves_down: false }),
                Terrain::Drift(drift) => plateau = Some(Finding::Drift(drift)),
                Terrain::Plateau(variable) => drop(plateau.get_or_insert(Finding::Plateau(variable))),
            }
        }
        let free = self.curvature.held.iter().filter(|&&held| !held).count();
        if free > 0 && self.curvature.idle.len() == free && self.is_constant_here()? {
            plateau.get_or_insert(Finding::Plateau(self.curvature.idle[0]));
        }
        if plateau.is_none() && free == self.point.x.len() && self.idle_variables_matter_elsewhere()? {
            plateau = Some(Finding::Plateau(self.curvature.idle[0]));
        }
        if plateau.is_none() && (at_rounding_floor || !directions.is_empty()) {
            let negligible = (10.0 * remainder.decrease).max(self.problem.noise(self.point.value));
            plateau = profile::objection(self.problem, self.point, negligible, singular)?;
        }
        let minimum =
            Minimum { layout: self.problem.layout, singular, at_rounding_floor, correction: remainder.correction };
        Ok(plateau.unwrap_or(Finding::Minimum(minimum)))
    }

    /// Whether variables that have no effect here have one nearer the origin. In a formula with no branches they were
    /// then lost to underflow, like the position of a peak far outside the data, and are not merely unused.
    fn idle_variables_matter_elsewhere(&mut self) -> Halting<bool> {
        let (point, idle) = (self.point, &self.curvature.idle);
        if idle.is_empty() || self.problem.objective().has_branches() || point.value <= self.problem.objective().floor()
        {
            return Ok(false);
        }
        let (mut step, mut moved) = (vec![0.0; point.x.len()], point.x.clone());
        for attempt in 0..12 {
            let shrinkage =
                |at: usize| 10f64.powf(-f64::from(1 + attempt / 2) * vector::scatter(30 + attempt as u64, at).max(0.0));
            idle.iter().for_each(|&at| step[at] = (shrinkage(at) - 1.0) * point.x[at]);
            self.problem.move_along(&point.x, 1.0, &step, &mut moved);
            if (self.problem.value(&moved)? - point.value).abs() > 1e3 * self.problem.noise(point.value) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Whether a formula with no branches is exactly constant around the point, which only underflow can make it.
    fn is_constant_here(&mut self) -> Halting<bool> {
        let (scales, held) = (self.problem.scales(&self.point.x), &self.curvature.held);
        let step =
            vector::from_fn(held.len(), |at| if held[at] { 0.0 } else { vector::scatter(9, at) * scales.extent(at) });
        let mut nearby = Point::at(step.clone());
        self.problem.move_along(&self.point.x, 1e-2, &step, &mut nearby.x);
        self.problem.evaluate(&mut nearby)?;
        Ok(nearby.gradient_norm < 1e-280 && nearby.x != self.point.x && !self.problem.objective().has_branches())
    }
}
