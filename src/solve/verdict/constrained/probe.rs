//! The objective at feasible points along a direction.

use super::{Conditions, GIVE};
use crate::linalg::vector;
use crate::solve::problem::{Candidate, FEASIBLE, Halting, Matrices, Program, ROUNDING_MARGIN};
use crate::solve::verdict::NEGLIGIBLE;

/// The longest probe as a part of the variables' sizes, and the shortest, within which a change would be negligible.
pub const LONGEST: f64 = 1e-2;
const SHORTEST: f64 = NEGLIGIBLE;
/// Each probe is this many times shorter than the last, or more if there would be more than so many.
const SHRINKAGE: f64 = 10.0;
const MOST_LENGTHS: f64 = 6.0;
/// A slope that does not show in the value is followed outwards for this many lengths more: twice the digits of an f64.
const MOST_LENGTHS_OUTWARDS: usize = 32;
/// A fall is followed this many times further at a time, so often.
const EXTENSION: f64 = 4.0;
const MOST_EXTENSIONS: usize = 3;
/// Steps that bring a point back on to the constraints.
const MOST_PROJECTIONS: usize = 12;
/// Newton's steps towards the floor of a curved valley. Their shift is what a flat direction's curvature may have become.
const SETTLING_STEPS: usize = 3;
const SETTLING_SHIFT: f64 = LONGEST * LONGEST;

pub enum Course {
    /// On both sides, and as far as this point.
    Level(Vec<f64>),
    Rises,
    Lower(Candidate),
    /// No feasible point was found on either side, at any length.
    Lost,
}

pub struct Probe<'a, 'p> {
    program: &'a mut Program<'p>,
    matrices: &'a mut Matrices,
    base: &'a Conditions<'a>,
    /// The variables that stay, and the rows that need not stay at their limits.
    held: &'a [bool],
    sizes: &'a [f64],
    /// A change of the objective up to this means nothing.
    allowance: f64,
    /// The largest rounding that a level probe may have hidden a change in.
    pub hidden: f64,
    /// That of the last sample.
    rounding: f64,
}

impl<'a, 'p> Probe<'a, 'p> {
    pub fn new(
        program: &'a mut Program<'p>,
        matrices: &'a mut Matrices,
        base: &'a Conditions<'a>,
        held: &'a [bool],
        sizes: &'a [f64],
        allowance: f64,
    ) -> Probe<'a, 'p> {
        Probe { program, matrices, base, held, sizes, allowance, hidden: 0.0, rounding: 0.0 }
    }

    /// Lengths are parts of the variables' `spans`. Those can be far beyond their sizes, and so set no tolerance.
    pub fn follow(&mut self, direction: &[f64], spans: &[f64]) -> Halting<Course> {
        let x = &self.base.point.x;
        let speed = vector::largest(x.len(), |at| direction[at].abs() / spans[at]);
        if !speed.is_normal() {
            return Ok(if speed == 0.0 { Course::Level(x.clone()) } else { Course::Lost });
        }
        let direction = vector::from_fn(x.len(), |at| direction[at] / speed);
        // The variables that move may be far smaller than the rest.
        let own_size = vector::sum(x.len(), |at| (x[at] * direction[at]).abs()) / vector::dot(&direction, &direction);
        let shortest = SHORTEST * if own_size.is_normal() { own_size.clamp(f64::EPSILON, 1.0) } else { 1.0 };
        let (shrinkage, mut length, mut course) =
            (SHRINKAGE.max((LONGEST / shortest).powf(1.0 / MOST_LENGTHS)), LONGEST, Course::Lost);
        while length >= shortest / 2.0 {
            let (mut level, mut rounding) = (Vec::new(), 0.0);
            for length in [length, -length] {
                let Some((point, rise)) = self.sample(&direction, length, length.abs() == LONGEST)? else { continue };
                if rise < 0.0 {
                    return Ok(Course::Lower(self.further_down(&direction, length, point)?));
                }
                course = Course::Rises;
                level.extend((rise == 0.0).then_some(point));
                rounding = self.rounding.max(rounding);
            }
            if level.len() == 2 {
                self.hidden = self.hidden.max(rounding);
                if length < LONGEST {
                    return Ok(Course::Rises);
                }
                // Variables near 0 take the length of their probe from the others, so even their slopes may not show yet.
                let is_settled = own_size > LONGEST && self.are_stationary(&level)?;
                let lower = if is_settled { None } else { self.further_out(&direction)? };
                return Ok(lower.map_or_else(|| Course::Level(level.remove(0).x), Course::Lower));
            }
            length /= shrinkage;
        }
        Ok(course)
    }

    /// As every point of a level valley is.
    fn are_stationary(&mut self, points: &[Candidate]) -> Halting<bool> {
        for point in points {
            if !Conditions::new(self.program, self.matrices, point)?.hold(self.program) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// A lower point where the value first changes. A probe may be far too short to show a cubic beside a constant.
    fn further_out(&mut self, direction: &[f64]) -> Halting<Option<Candidate>> {
        for mut length in [LONGEST, -LONGEST] {
            for _ in 0..MOST_LENGTHS_OUTWARDS {
                length *= SHRINKAGE;
                match self.sample(direction, length, true)? {
                    Some((_, 0.0)) => {}
                    Some((point, ..0.0)) => return self.further_down(direction, length, point).map(Some),
                    _ => break,
                }
            }
        }
        Ok(None)
    }

    fn further_down(&mut self, direction: &[f64], mut length: f64, mut lowest: Candidate) -> Halting<Candidate> {
        for _ in 0..MOST_EXTENSIONS {
            length *= EXTENSION;
            match self.sample(direction, length, false)? {
                Some((further, _)) if further.objective < lowest.objective => lowest = further,
                _ => break,
            }
        }
        Ok(lowest)
    }

    /// A feasible point about `length` along the direction, and the rise there, which is 0 if it could be rounding.
    fn sample(&mut self, direction: &[f64], length: f64, settles: bool) -> Halting<Option<(Candidate, f64)>> {
        let (x, mut held) = (&self.base.point.x, self.held.to_vec());
        let Some(mut point) = self.project(vector::from_fn(x.len(), |at| x[at] + length * direction[at]), &mut held)?
        else {
            return Ok(None);
        };
        let mut rise = self.rise(&point)?;
        for _ in (0..SETTLING_STEPS).filter(|_| settles) {
            if rise <= 0.0 {
                break;
            }
            let Some((correction, _)) =
                Conditions::new(self.program, self.matrices, &point)?.step(self.matrices, &held, SETTLING_SHIFT)
            else {
                break;
            };
            let Some(mut settled) =
                self.project(vector::from_fn(x.len(), |at| point.x[at] - correction[at]), &mut held)?
            else {
                break;
            };
            vector::combine(&point.multipliers, -1.0, &correction[x.len()..], &mut settled.multipliers);
            match self.rise(&settled)? {
                lower if lower < rise => (point, rise) = (settled, lower),
                _ => break,
            }
        }
        Ok(Some((point, rise)))
    }

    /// Of the Lagrangian, which makes up for what is left of the rows' residuals.
    fn rise(&mut self, point: &Candidate) -> Halting<f64> {
        let Candidate { objective, values, multipliers, .. } = self.base.point;
        let is_firm = |row: &usize| !self.held[point.x.len() + row];
        let owed: f64 =
            (0..values.len()).filter(is_firm).map(|row| multipliers[row] * (point.values[row] - values[row])).sum();
        let rounding = self.program.functions.lagrangian(true, multipliers).rounding(&point.x)?.value;
        // A row that is met may still be missed by a trace, which is worth something where the objective is steep.
        let (slopes, sizes) = (self.program.objective_gradient(&point.x)?, self.sizes);
        let steepness =
            vector::largest(sizes.len(), |at| if slopes[at].is_finite() { slopes[at].abs() * sizes[at] } else { 0.0 });
        self.rounding = rounding;
        let (rise, rounding) = (point.objective - objective + owed, rounding + FEASIBLE * FEASIBLE * steepness);
        Ok(if rise.abs() <= self.allowance + ROUNDING_MARGIN * rounding { 0.0 } else { rise })
    }

    /// The feasible point nearest to `x` at which the rows in play are at their limits. Bounds and rows that are crossed on
    /// the way come into play.
    fn project(&mut self, mut x: Vec<f64>, held: &mut [bool]) -> Halting<Option<Candidate>> {
        let (dimension, bounds, limits, base) = (x.len(), self.program.bounds, self.program.limits.clone(), self.base);
        let mut targets =
            vector::from_fn(base.point.values.len(), |row| base.point.values[row] - base.residuals[dimension + row]);
        for _ in 0..MOST_PROJECTIONS {
            for (at, x) in x.iter_mut().enumerate().filter(|(at, x)| bounds.slack(*at, **x) < 0.0) {
                (*x, held[at]) = (bounds.clamp(at, *x), true);
            }
            let point = Candidate { multipliers: base.point.multipliers.clone(), ..self.program.evaluate(x)? };
            if !point.is_defined() {
                break;
            }
            let jacobian = self.matrices.derivatives(self.program, &point.x)?.jacobian;
            let sizes = &self.sizes;
            let row_sizes = self.matrices.row_sums(&jacobian, |slope, column| (slope * sizes[column]).abs());
            let tolerances = self.program.tolerances(&point)?;
            let mut residuals = vec![0.0; held.len()];
            for (row, &value) in point.values.iter().enumerate() {
                if held[dimension + row] && self.program.violation(&point, row) > tolerances[row] {
                    (held[dimension + row], targets[row]) = (false, limits.clamp(row, value));
                }
                let is_met = (value - targets[row]).abs() <= tolerances[row].max(FEASIBLE * FEASIBLE * row_sizes[row]);
                residuals[dimension + row] = if held[dimension + row] || is_met { 0.0 } else { value - targets[row] };
            }
            if residuals.iter().all(|&residual| residual == 0.0) {
                return Ok(Some(point));
            }
            let diagonal = vector::from_fn(held.len(), |at| match at.checked_sub(dimension) {
                None => sizes[at].powi(-2),
                Some(row) => -(GIVE * row_sizes[row].powi(2)).max(f64::MIN_POSITIVE),
            });
            self.matrices.kkt.factor(&[], &jacobian, &diagonal, held);
            let correction = self.matrices.kkt.solve(&residuals);
            x = vector::from_fn(dimension, |at| point.x[at] - correction[at]);
            if !x.iter().all(|x| x.is_finite()) {
                break;
            }
        }
        Ok(None)
    }
}
