//! Walks away from a stationary point along a direction that the Hessian cannot vouch for.

use super::drift::{self, Drift};
use super::{DECREASE, DISTANCE, measure_noise};
use crate::solve::curvature::{Conjugate, Curvature};
use crate::solve::problem::{Halting, Point, Problem};
use crate::solve::vector;

pub enum Terrain {
    /// Rises on both sides, like a parabola or faster.
    Bowl,
    /// Stays level, or rises more slowly than a parabola.
    Flat,
    Lower(Vec<f64>),
    Drift(Drift),
    Plateau(usize),
}

enum Walk {
    /// Or ends, at this length.
    Rises(f64),
    Lower(Vec<f64>),
    Level,
    /// A bound is in the way.
    Blocked,
}

pub struct Probe<'a, 'p> {
    pub problem: &'a mut Problem<'p>,
    pub point: &'a Point,
    pub curvature: &'a Curvature,
    /// What the Newton step promises.
    pub decrease_left: f64,
}

/// A direction whose unit step moves some variable by its whole extent.
struct Ray {
    direction: Vec<f64>,
    /// The length at which some variable has changed by its own size.
    own_size: f64,
    /// Changes of the objective up to this are negligible.
    threshold: f64,
}

impl Probe<'_, '_> {
    fn ray(&self, direction: &[f64]) -> Option<Ray> {
        let scales = self.problem.scales(&self.point.x);
        let longest = vector::largest(direction.len(), |at| direction[at].abs() / scales.extent(at));
        if !longest.is_normal() {
            return None;
        }
        // Traces of other directions would make the objective rise long before the end of the ray.
        let direction = vector::from_fn(direction.len(), |at| {
            let entry = direction[at] / longest;
            if entry.abs() < 1e-10 * scales.extent(at) { 0.0 } else { entry }
        });
        let own_size = (1.0 / scales.relative(&direction)).max(1e-5);
        let made = (self.problem.start_value - self.point.value).max(0.0);
        let is_idle = |at: usize| direction[at] != 0.0 && self.curvature.idle.binary_search(&at).is_ok();
        let local = if (0..direction.len()).any(is_idle) {
            0.0
        } else {
            (self.curvature.weighted_square(&direction) * own_size * own_size).min(f64::MAX)
        };
        // What remains of a power of x, or of an exponential, is at most twice what Newton's step promises.
        let threshold = (DECREASE * made.min(local)).max(10.0 * self.decrease_left);
        Some(Ray { direction, own_size, threshold })
    }

    fn tolerance(&self, ray: &Ray) -> f64 {
        ray.threshold.max(self.problem.noise(self.point.value))
    }

    /// Whether `trial` is lower by more than the rounding at either point.
    fn is_really_lower(&mut self, ray: &Ray, trial: &mut Point) -> Halting<bool> {
        let fall = self.point.value - trial.value;
        if !(fall > self.tolerance(ray) && fall.is_finite()) {
            return Ok(false);
        }
        if fall > 1e-6 * (self.point.value.abs() + (self.problem.start_value - self.point.value).abs()) {
            return Ok(true);
        }
        let own = self.problem.measured_noise;
        self.problem.add_gradient(trial);
        measure_noise(self.problem, trial)?;
        let noise_there = self.problem.noise(trial.value);
        self.problem.measured_noise = own;
        if fall <= 4.0 * noise_there || !trial.is_usable() {
            return Ok(false);
        }
        measure_noise(self.problem, self.point)?;
        Ok(fall > 4.0 * self.problem.noise(self.point.value))
    }

    /// Moves `trial` back to the floor of a curved valley, using only the firm directions.
    fn settle(&mut self, trial: &mut Point) -> Halting<()> {
        let solver = Conjugate { tolerance: 1e-6, most_products: 8, radius: f64::INFINITY, least_curvature: 1e-8 };
        for _ in 0..2 {
            self.problem.add_gradient(trial);
            let gradient = self.curvature.free_part(&trial.gradient);
            let (correction, _) = solver.solve(self.problem, &self.point.x, self.curvature, &gradient)?;
            let mut settled = vec![0.0; correction.len()];
            self.problem.move_along(&trial.x, -1.0, &correction, &mut settled);
            let value =
                if settled.iter().all(|entry| entry.is_finite()) { self.problem.value(&settled)? } else { f64::NAN };
            if value.is_nan() || value >= trial.value {
                break;
            }
            (trial.x, trial.value) = (settled, value);
        }
        Ok(())
    }

    fn walk(&mut self, ray: &Ray, side: f64) -> Halting<Walk> {
        let (point, mut trial) = (self.point, Point::at(self.point.x.clone()));
        let (mut length, mut first_rise, mut moved) = (1e-4 * DISTANCE * ray.own_size, None, false);
        while length <= 4.0 {
            self.problem.move_along(&point.x, side * length, &ray.direction, &mut trial.x);
            moved |= trial.x != point.x;
            trial.value = self.problem.value(&trial.x)?;
            let rise = trial.value - point.value;
            if rise.is_nan() {
                return Ok(first_rise.unwrap_or(Walk::Rises(length)));
            }
            if rise > 100.0 * self.tolerance(ray) {
                first_rise.get_or_insert(Walk::Rises(length));
                // The line may just have left a valley that bends.
                self.settle(&mut trial)?;
                if trial.value - point.value > 100.0 * self.tolerance(ray) {
                    break;
                }
            }
            if self.is_really_lower(ray, &mut trial)? {
                return self.descend(ray, side * length, trial).map(Walk::Lower);
            }
            // Finer steps far out, where a feature that has underflowed here may be narrow.
            length *= if length < 1e-8 {
                100.0
            } else if length < 0.03 {
                8.0
            } else {
                1.7
            };
        }
        Ok(first_rise.unwrap_or(if moved { Walk::Level } else { Walk::Blocked }))
    }

    /// Goes on from a lower point while the objective keeps falling.
    fn descend(&mut self, ray: &Ray, mut length: f64, mut lowest: Point) -> Halting<Vec<f64>> {
        let mut further = vec![0.0; lowest.x.len()];
        while length.abs() < 1.0 {
            length *= 4.0;
            self.problem.move_along(&self.point.x, length, &ray.direction, &mut further);
            let value = self.problem.value(&further)?;
            if !(value < lowest.value && value.is_finite()) {
                break;
            }
            lowest.value = value;
            std::mem::swap(&mut lowest.x, &mut further);
        }
        Ok(lowest.x)
    }

    /// `correction` is the Newton step, to be subtracted.
    pub fn survey(&mut self, direction: &[f64], correction: &[f64]) -> Halting<Terrain> {
        let Some(ray) = self.ray(direction) else { return Ok(Terrain::Bowl) };
        let walks = match self.walk(&ray, 1.0)? {
            Walk::Lower(lower) => return Ok(Terrain::Lower(lower)),
            forward => (forward, self.walk(&ray, -1.0)?),
        };
        let (side, back) = match walks {
            (_, Walk::Lower(lower)) => return Ok(Terrain::Lower(lower)),
            (Walk::Level, Walk::Rises(length)) => (1.0, length),
            (Walk::Rises(length), Walk::Level) => (-1.0, length),
            (Walk::Level, _) | (_, Walk::Level) => return self.on_the_level(&ray),
            (Walk::Rises(_), _) | (_, Walk::Rises(_)) => return self.shape_of_rise(&ray, correction),
            _ => return Ok(Terrain::Bowl),
        };
        let outward = vector::from_fn(ray.direction.len(), |at| side * ray.direction[at]);
        Ok(match drift::follow(self.problem, self.point, &outward, back)? {
            Some(drift) if drift.has_travelled(self.problem, self.point) => Terrain::Drift(drift),
            Some(drift) => Terrain::Plateau(drift.variable),
            None => self.on_the_level(&ray)?,
        })
    }

    /// A formula with no branches that is level ahead, and far higher back where the run came from, is tending to a
    /// limit. Following it to the end fails if rounding in the direction leaves the valley.
    fn on_the_level(&mut self, ray: &Ray) -> Halting<Terrain> {
        let (x, start, scales) = (&self.point.x, self.problem.start, self.problem.scales(&self.point.x));
        let pace = |at: usize| ray.direction[at].abs() / scales.extent(at);
        let variable = (0..x.len()).max_by(|&a, &b| pace(a).total_cmp(&pace(b))).unwrap_or(0);
        // Not all the way to 0, where the other variables would be left with only their rounding errors.
        let part_back = (1.0 - start[variable] / x[variable]).min(1.0 - 1e-10);
        if part_back.is_nan() || part_back < 0.1 || self.problem.objective().has_branches() {
            return Ok(Terrain::Flat);
        }
        let mut rise_at = |part: f64| {
            let mut moved = vec![0.0; x.len()];
            self.problem.move_along(x, part * x[variable] / ray.direction[variable], &ray.direction, &mut moved);
            Ok(self.problem.value(&moved)? - self.point.value)
        };
        let (behind, ahead) = (rise_at(-part_back)?, rise_at(1.0)?);
        let is_far_higher =
            behind > (1e6 * self.tolerance(ray).max(ahead)).max(1e-9 * (self.problem.start_value - self.point.value));
        Ok(Drift::suspected(self.problem, x, variable).filter(|_| is_far_higher).map_or(Terrain::Flat, Terrain::Drift))
    }

    /// At a singular minimum the curvature is next to nothing, or is fading with each Newton step.
    fn shape_of_rise(&mut self, ray: &Ray, correction: &[f64]) -> Halting<Terrain> {
        if self.curvature.cusps.iter().any(|&at| ray.direction[at] != 0.0) {
            return Ok(Terrain::Bowl);
        }
        let (mut product, mut nearby) = (vec![0.0; ray.direction.len()], vec![0.0; ray.direction.len()]);
        self.curvature.times(self.problem, &self.point.x, &ray.direction, &mut product)?;
        let here = vector::dot(&ray.direction, &product);
        if here <= 100.0 * self.curvature.flatness() * self.curvature.weighted_square(&ray.direction) {
            return Ok(Terrain::Flat);
        }
        self.problem.move_along(&self.point.x, -1.0, correction, &mut nearby);
        self.problem.hessian_vector(&nearby, &ray.direction, &mut product)?;
        let there = vector::dot(&ray.direction, &self.curvature.free_part(&product));
        Ok(if there < 0.75 * here { Terrain::Flat } else { Terrain::Bowl })
    }

    /// A lower point along a direction of negative curvature, if the objective has one that the curvature, and
    /// not the gradient, accounts for.
    pub fn down_the_curve(&mut self, direction: &[f64]) -> Halting<Option<Vec<f64>>> {
        let Some(ray) = self.ray(direction) else { return Ok(None) };
        let slope_at = |point: &Point, side: f64| {
            let term = |at: usize| if ray.direction[at] == 0.0 { 0.0 } else { point.gradient[at] * ray.direction[at] };
            side * vector::sum(direction.len(), term)
        };
        let mut product = vec![0.0; direction.len()];
        self.curvature.times(self.problem, &self.point.x, &ray.direction, &mut product)?;
        // Closer than this, the gradient outweighs the curvature.
        let overtaken = (30.0 * slope_at(self.point, 1.0) / vector::dot(&ray.direction, &product)).abs().min(0.1);
        let downhill = if slope_at(self.point, 1.0) > 0.0 { -1.0 } else { 1.0 };
        for side in [downhill, -downhill] {
            let (at_start, mut trial) = (slope_at(self.point, side).abs(), Point::at(self.point.x.clone()));
            let (mut length, mut steepening, mut steepest) =
                ((DISTANCE * ray.own_size).max(overtaken), 0, None::<(f64, Point)>);
            while length <= 4.0 {
                self.problem.move_along(&self.point.x, side * length, &ray.direction, &mut trial.x);
                self.problem.evaluate(&mut trial)?;
                let (fall, slope) = (self.point.value - trial.value, slope_at(&trial, side));
                if !trial.is_usable() || -fall > self.tolerance(&ray) + 2.0 * at_start * length {
                    break;
                }
                if fall > 10.0 * at_start * length && self.is_really_lower(&ray, &mut trial)? {
                    return self.descend(&ray, side * length, trial).map(Some);
                }
                // Under a large constant the fall may not show, but a slope that steepens in step with the length does.
                let growth = steepest.as_ref().map_or(8.0, |(last, _)| slope / last);
                let unbent = self.problem.bounds.is_none_or(|bounds| {
                    (0..direction.len())
                        .all(|at| !bounds.blocks(at, trial.x[at], side * ray.direction[at]) || ray.direction[at] == 0.0)
                });
                if unbent && slope < -10.0 * at_start && (4.0..16.0).contains(&growth) {
                    (steepening, steepest) = (steepening + 1, Some((slope, trial.clone())));
                } else if steepening < 4 {
                    (steepening, steepest) = (0, None);
                } else {
                    break;
                }
                length *= 8.0;
            }
            if let Some((slope, lower)) = steepest.filter(|_| steepening >= 4)
                && -slope * length > 1e4 * ray.threshold
            {
                return Ok(Some(lower.x));
            }
        }
        Ok(None)
    }
}
