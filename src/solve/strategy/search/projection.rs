//! Variable projection (Golub and Pereyra, 1973): the linear parameters are solved for at every point, and
//! Levenberg-Marquardt moves the others, on Kaufman's Jacobian.

use super::triangle::Triangle;
use crate::error::Result;
use crate::linalg::vector;
use crate::objective::{Bounds, Derivatives, Evaluation, Sample};
use crate::simd::matrix;

/// Rounds of reweighting under a robust loss. A start needs no more.
const REWEIGHTINGS: usize = 3;
/// Marquardt's parameter at first, its factors after a good step and a bad one, and where steps have become too short.
const FIRST_DAMPING: f64 = 1e-2;
const EASING: f64 = 0.2;
const TIGHTENING: f64 = 8.0;
const MOST_DAMPING: f64 = 1e7;
/// The time of a call apart from its arithmetic, and of one product in a factorisation, in nanoseconds.
const OVERHEAD: f64 = 400.0;
const PRODUCT: f64 = 0.25;

/// A point with its linear parameters solved for.
#[derive(Clone)]
pub struct Candidate {
    pub x: Vec<f64>,
    pub cost: f64,
    /// Whether it is a minimum that determines every parameter, as far as Gauss-Newton can tell.
    pub is_regular: bool,
    /// How much the residuals change as the nonlinear parameters change in proportion to themselves.
    pub sensitivity: f64,
}

/// How far to go downhill.
#[derive(Clone, Copy)]
pub struct Effort {
    pub steps: usize,
    /// The descent has arrived once Gauss-Newton promises less than this part of the cost.
    pub tolerance: f64,
    /// It is given up once its pace shows that it will not get below this.
    pub rival: f64,
}

pub struct Projection<'s> {
    sample: &'s Sample,
    bounds: Option<&'s Bounds>,
    evaluate: Evaluation,
    columns: Vec<f64>,
    /// The columns before they were weighted, and the residuals that gave the weights.
    plain: Vec<f64>,
    residuals: Vec<f64>,
    triangle: Triangle,
    step: Vec<f64>,
    /// For each linear parameter, whether the last projection held it on a bound.
    is_held: Vec<bool>,
    /// The time spent so far, very roughly, in nanoseconds.
    pub work: f64,
}

/// The time to evaluate and factor a sample's columns.
pub fn work(sample: &Sample, derivatives: Derivatives) -> f64 {
    let side = width(sample, derivatives) as f64 + 1.0;
    OVERHEAD + sample.columns.work(derivatives) + PRODUCT * sample.rows as f64 * side * side
}

fn width(sample: &Sample, derivatives: Derivatives) -> usize {
    1 + sample.linear.len() + if derivatives == Derivatives::All { sample.nonlinear.len() } else { 0 }
}

impl<'s> Projection<'s> {
    pub fn new(sample: &'s Sample, bounds: Option<&'s Bounds>) -> Result<Projection<'s>> {
        let (columns, plain, residuals, triangle, step) = Default::default();
        let (evaluate, is_held) = (sample.columns.evaluation()?, vec![false; sample.linear.len()]);
        Ok(Projection { sample, bounds, evaluate, columns, plain, residuals, triangle, step, is_held, work: 0.0 })
    }

    pub fn clamp(&self, place: usize, value: f64) -> f64 {
        self.bounds.map_or(value, |bounds| bounds.clamp(place, value))
    }

    fn evaluate(&mut self, x: &[f64], derivatives: Derivatives) {
        self.columns.resize(self.sample.rows * width(self.sample, derivatives), 0.0);
        (self.evaluate)(x, derivatives, &mut self.columns);
        self.work += work(self.sample, derivatives);
    }

    /// Scales each row so that least squares has the gradient of the robust loss at `self.residuals`.
    fn reweight(&mut self) {
        for (rows, loss) in &self.sample.losses {
            for row in rows.clone() {
                let root = loss.weight(self.residuals[row]).sqrt();
                self.columns[row..].iter_mut().step_by(self.sample.rows).for_each(|entry| *entry *= root);
            }
        }
    }

    /// Finds the best step of the linear parameters that are not held, and gives the cost after it.
    fn linear_step(&mut self) -> Option<f64> {
        let (rows, is_robust) = (self.sample.rows, !self.sample.losses.is_empty());
        if is_robust {
            self.plain.clone_from(&self.columns);
        }
        for round in 0.. {
            self.triangle.factor(&mut self.columns, rows, |at| self.is_held.get(at) == Some(&true))?;
            self.triangle.solve(&mut self.step);
            if !is_robust {
                return Some(self.triangle.remainder());
            }
            self.residuals.clear();
            self.residuals.extend_from_slice(&self.plain[self.step.len() * rows..]);
            for (&multiple, column) in self.step.iter().zip(self.plain.chunks(rows)) {
                matrix::axpy(multiple, column, &mut self.residuals);
            }
            if round == REWEIGHTINGS || self.step.is_empty() {
                break;
            }
            self.columns.copy_from_slice(&self.plain);
            self.reweight();
            self.work += work(self.sample, Derivatives::Linear);
        }
        let (mut cost, mut next) = (0.0, 0);
        let squares = |residuals: &[f64]| matrix::dot(residuals, residuals);
        for (robust, loss) in &self.sample.losses {
            cost += squares(&self.residuals[next..robust.start]);
            cost += self.residuals[robust.clone()].iter().map(|&residual| loss.term(residual)).sum::<f64>();
            next = robust.end;
        }
        Some(cost + squares(&self.residuals[next..]))
    }

    /// Solves for the linear parameters of `x`, and gives the cost, which is infinite where the fit is undefined.
    pub fn project(&mut self, x: &mut [f64]) -> f64 {
        let linear = &self.sample.linear;
        // From 0, since values that suited another point may be so large that they would swamp the data.
        linear.iter().for_each(|&place| x[place] = self.clamp(place, 0.0));
        self.is_held.fill(false);
        loop {
            self.evaluate(x, Derivatives::Linear);
            let Some(cost) = self.linear_step() else { return f64::INFINITY };
            let target = |at: usize| x[linear[at]] + self.step[at];
            if !cost.is_finite() || (0..linear.len()).any(|at| !target(at).is_finite()) {
                return f64::INFINITY;
            }
            let excess =
                |at: usize| (target(at) - self.clamp(linear[at], target(at))).abs() * self.triangle.lengths[at];
            match (0..linear.len()).filter(|&at| excess(at) > 0.0).max_by(|&a, &b| excess(a).total_cmp(&excess(b))) {
                Some(at) => (x[linear[at]], self.is_held[at]) = (self.clamp(linear[at], target(at)), true),
                None => {
                    linear
                        .iter()
                        .zip(&self.step)
                        .for_each(|(&place, step)| x[place] = self.clamp(place, x[place] + step));
                    return cost;
                }
            }
        }
    }

    /// The residuals at `x` as the loss weighs them.
    pub fn residuals(&mut self, x: &[f64]) -> &[f64] {
        self.weighted_columns(x, Derivatives::Linear);
        &self.columns[self.columns.len() - self.sample.rows..]
    }

    fn weighted_columns(&mut self, x: &[f64], derivatives: Derivatives) {
        self.evaluate(x, derivatives);
        if !self.sample.losses.is_empty() {
            self.residuals.clear();
            self.residuals.extend_from_slice(&self.columns[self.columns.len() - self.sample.rows..]);
            self.reweight();
        }
    }

    /// The problem that is left for the nonlinear parameters at `x`, if its derivatives are finite.
    fn linearise(&mut self, x: &[f64], is_movable: &[bool]) -> Option<Reduced> {
        self.weighted_columns(x, Derivatives::All);
        let Sample { linear, nonlinear, jumps, rows, .. } = self.sample;
        let (columns, residuals) = self.columns.split_at(self.columns.len() - rows);
        let is_held = |(&place, column): (&usize, &[f64])| {
            let is_blocked = |bounds: &Bounds| {
                bounds.touches(place, x[place])
                    && (linear.contains(&place) || bounds.blocks(place, x[place], -matrix::dot(column, residuals)))
            };
            self.bounds.is_some_and(is_blocked)
                || jumps.contains(&place)
                || !(is_movable[place] || linear.contains(&place))
        };
        let is_held: Vec<bool> = linear.iter().chain(nonlinear).zip(columns.chunks(*rows)).map(is_held).collect();
        self.triangle.factor(&mut self.columns, *rows, |at| is_held.get(at) == Some(&true))?;
        let (triangle, first, side) = (&self.triangle, linear.len(), nonlinear.len());
        let block = (0..=side).flat_map(|column| (0..side).map(move |row| triangle.at(first + row, first + column)));
        let changes = nonlinear.iter().zip(&triangle.lengths[first..]).map(|(&place, length)| x[place] * length);
        Some(Reduced {
            block: block.collect(),
            side,
            has_full_rank: (0..first + side).all(|at| is_held[at] || triangle.at(at, at) > 0.0),
            sensitivity: changes.fold(0.0, f64::hypot),
        })
    }

    /// Goes downhill from `x`, in those of the nonlinear parameters that are movable.
    pub fn descend(&mut self, mut x: Vec<f64>, is_movable: &[bool], effort: Effort, floor: f64) -> Candidate {
        let cost = self.project(&mut x);
        let mut best = Candidate { x, cost, is_regular: false, sensitivity: f64::INFINITY };
        let (mut damping, mut trial, mut step) = (FIRST_DAMPING, best.x.clone(), Vec::new());
        for steps_left in (0..=effort.steps).rev().take_while(|_| cost.is_finite()) {
            let Some(reduced) = self.linearise(&best.x, is_movable) else { break };
            let (promise, before) = (reduced.promise(), best.cost);
            best.sensitivity = reduced.sensitivity;
            if promise <= effort.tolerance * best.cost + floor {
                best.is_regular = reduced.has_full_rank;
                break;
            }
            while damping < MOST_DAMPING && best.cost == before && steps_left > 0 {
                reduced.step(damping, &mut self.triangle, &mut step);
                for (&place, step) in self.sample.nonlinear.iter().zip(&step) {
                    trial[place] = self.clamp(place, best.x[place] + step);
                }
                let cost =
                    if trial.iter().all(|entry| entry.is_finite()) { self.project(&mut trial) } else { f64::INFINITY };
                damping *= if cost < best.cost { EASING } else { TIGHTENING };
                if cost < best.cost {
                    best.cost = cost;
                    best.x.copy_from_slice(&trial);
                }
            }
            let hope = promise.min(steps_left as f64 * (before - best.cost));
            let has_had_its_chance = effort.steps - steps_left >= effort.steps / 4;
            if best.cost == before || has_had_its_chance && best.cost - 2.0 * hope > effort.rival {
                break;
            }
        }
        // A point whose last digits move the residuals, such as a phase of 10¹³, gains nothing by fitting noise with them.
        if best.sensitivity.is_finite() {
            best.cost = (best.cost.sqrt() + f64::EPSILON * best.sensitivity).powi(2);
        }
        best
    }
}

/// ‖R·step + r‖, once the linear parameters have done all that they can.
struct Reduced {
    /// The columns of R, and then r.
    block: Vec<f64>,
    side: usize,
    has_full_rank: bool,
    sensitivity: f64,
}

impl Reduced {
    /// What a full Gauss-Newton step would gain.
    fn promise(&self) -> f64 {
        self.block[self.side * self.side..].iter().map(|entry| entry * entry).sum()
    }

    fn step(&self, damping: f64, triangle: &mut Triangle, step: &mut Vec<f64>) {
        let side = self.side;
        let mut stacked = vec![0.0; 2 * side * (side + 1)];
        for (at, (column, out)) in self.block.chunks(side).zip(stacked.chunks_mut(2 * side)).enumerate() {
            out[..side].copy_from_slice(column);
            if at < side {
                out[side + at] = damping.sqrt() * vector::norm(column);
            }
        }
        match triangle.factor(&mut stacked, 2 * side, |_| false) {
            Some(()) => triangle.solve(step),
            None => step.clear(),
        }
    }
}
