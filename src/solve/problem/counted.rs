//! Every evaluation goes through here, to be counted and held to the limits.

use std::sync::Arc;
use std::time::Instant;

use super::budget::{Counts, Halting};
use super::controls::Controls;
use super::layout::{Choice, Layout};
use super::merit::Merit;
use super::point::Point;
use crate::error::{Error, Result};
use crate::linalg::least_squares::{Reduced, Reduction};
use crate::linalg::vector;
use crate::objective::{Bounds, Interval, Objective, Rounding};
use crate::system::limits::{Limits, ensure_memory};

/// How far above its bound an error may be and still be rounding. The bounds are to first order, count a long sum as
/// one addition, and take every function to be good to an ulp.
pub const ROUNDING_MARGIN: f64 = 10.0;
/// The relative rounding of a value whose bound has not been asked for: sums of many terms are good to a few ulps.
const USUAL_ROUNDING: f64 = 16.0 * f64::EPSILON;
/// A bound is used until the value has moved on by this many times as much.
const BOUND_HOLDS_FOR: f64 = 1e3;
/// Compiling the program for blocks of products takes about as long as the first number of single ones, and running it as
/// long as the second.
const PRODUCTS_BEFORE_BLOCKS: usize = 300;
const FEWEST_IN_A_BLOCK: usize = 6;

pub struct Problem<'a> {
    /// For work that the caller counts.
    pub objective: &'a mut dyn Objective,
    pub bounds: Option<&'a Bounds>,
    pub controls: &'a Controls,
    pub dimension: usize,
    pub counts: Counts,
    pub started: Instant,
    /// The last bound on rounding in the value, and that value.
    last_rounding: Option<(f64, f64)>,
    layout: Option<Choice>,
}

impl<'a> Problem<'a> {
    pub fn new(
        objective: &'a mut dyn Objective,
        dimension: usize,
        bounds: Option<&'a Bounds>,
        controls: &'a Controls,
    ) -> Problem<'a> {
        let (counts, started) = (Counts::default(), Instant::now());
        Problem { objective, bounds, controls, dimension, counts, started, last_rounding: None, layout: None }
    }

    pub fn check_clock(&self) -> Halting<()> {
        self.controls.check_clock(self.started)
    }

    /// Counts one value, if the limits allow it.
    pub fn spend_evaluation(&mut self) -> Halting<()> {
        self.check_clock()?;
        self.counts.spend_evaluation(self.controls)
    }

    pub fn begin_iteration(&self) -> Halting<()> {
        self.counts.allow_iteration(self.controls, self.dimension)
    }

    pub fn value(&mut self, x: &[f64]) -> Halting<f64> {
        self.spend_evaluation()?;
        Ok(self.objective.value(x)?)
    }

    pub fn evaluate(&mut self, point: &mut Point) -> Halting<()> {
        self.spend_evaluation()?;
        self.add_gradient(point)
    }

    /// Completes a point whose value has been counted.
    pub fn add_gradient(&mut self, point: &mut Point) -> Halting<()> {
        self.counts.gradient += 1;
        point.value = self.objective.gradient(&point.x, &mut point.gradient)?;
        point.gradient_norm = match self.bounds {
            None => vector::norm(&point.gradient),
            Some(bounds @ Bounds { lower, upper }) => {
                let square = |[low, high, x, slope]: [f64; 4]| Interval(low, high).project(x, slope).powi(2);
                let squares = vector::sum_from([lower, upper, &point.x, &point.gradient], square);
                vector::norm_of(point.x.len(), squares, |at| bounds.project(at, point.x[at], point.gradient[at]))
            }
        };
        Ok(())
    }

    /// The evaluated point `length` along a direction, cut off at the bounds.
    pub fn point_along(&mut self, x: &[f64], length: f64, direction: &[f64]) -> Halting<Point> {
        let mut point = Point::at(self.moved(x, length, direction));
        self.evaluate(&mut point)?;
        Ok(point)
    }

    pub fn hessian_vector(&mut self, x: &[f64], direction: &[f64], out: &mut [f64]) -> Halting<()> {
        self.check_clock()?;
        self.counts.hessian_vector += 1;
        Ok(self.objective.hessian_vector(x, direction, out)?)
    }

    /// The Jacobian and residuals of a fit, without the columns that are `held`.
    pub fn linearise(&mut self, x: &[f64], held: &[bool]) -> Halting<Reduced> {
        self.check_clock()?;
        self.counts.jacobian += 1;
        let reduction = Reduction::new(held);
        self.objective.linearise(x, &reduction)?;
        Ok(reduction.finish())
    }

    /// How the Hessian is formed, or `None` if it is too large to be.
    pub fn layout(&mut self) -> Halting<Option<Arc<Layout>>> {
        if !matches!(self.layout, Some(Choice::Made(_))) {
            self.layout = Some(Layout::choose(self.objective, self.dimension, false)?);
        }
        self.ready_layout()
    }

    fn choice(&mut self) -> Halting<&Choice> {
        let choice = self.layout.take().map_or_else(|| Layout::choose(self.objective, self.dimension, true), Ok)?;
        Ok(self.layout.insert(choice))
    }

    /// The layout, unless working it out would cost more than it is likely to save.
    pub fn ready_layout(&mut self) -> Halting<Option<Arc<Layout>>> {
        Ok(if let Choice::Made(layout) = self.choice()? { layout.clone() } else { None })
    }

    /// See [`Choice::may_be_cheap`].
    pub fn may_have_cheap_factor(&mut self) -> Halting<bool> {
        Ok(self.choice()?.may_be_cheap())
    }

    /// The products that take as long as a factored Hessian, as far as is known. `None` if there can be none.
    pub fn cost_of_factor(&mut self) -> Halting<Option<usize>> {
        Ok(match self.choice()? {
            Choice::Made(layout) => layout.as_ref().map(|layout| layout.cost_in_products),
            Choice::PutOff { products } => Some(*products),
        })
    }

    /// Whether a factored Hessian takes no time that a user would notice.
    pub fn has_instant_factor(&mut self) -> Halting<bool> {
        Ok(self.ready_layout()?.is_some_and(|layout| layout.is_instant))
    }

    /// The entries of the layout's pattern at `x`.
    pub fn hessian(&mut self, layout: &Layout, x: &[f64]) -> Halting<Vec<f64>> {
        self.check_clock()?;
        self.counts.hessian_vector += layout.products;
        let is_worth_compiling = !layout.is_instant || self.counts.hessian_vector >= PRODUCTS_BEFORE_BLOCKS;
        let in_blocks = is_worth_compiling && layout.products >= FEWEST_IN_A_BLOCK;
        layout.form(self.objective, x, in_blocks, || self.controls.check_clock(self.started))
    }

    /// The one estimate of rounding. That of the value includes what the last digits of the variables are worth, and
    /// [`Problem::noise`] uses it from now on. It counts as a gradient.
    pub fn rounding(&mut self, point: &Point) -> Halting<Rounding> {
        self.counts.gradient += 1;
        let mut rounding = self.objective.rounding(&point.x)?;
        let (Point { x, gradient, .. }, bounds) = (point, self.bounds);
        let projected = |at: usize| bounds.map_or(gradient[at], |bounds| bounds.project(at, x[at], gradient[at]));
        // Where every residual has rounded to 0, so has a bound of first order. The slope's own error gives the second.
        // Without a floor that would drown a pole, whose value is right only at the very point.
        let has_floor = self.objective.floor().is_finite();
        let slope = |at: usize| projected(at).abs() + if has_floor { rounding.gradient[at] } else { 0.0 };
        let last_digit = |at: usize| f64::EPSILON * x[at].abs() * slope(at);
        rounding.value +=
            vector::sum(gradient.len(), |at| Some(last_digit(at)).filter(|worth| worth.is_finite()).unwrap_or(0.0));
        self.last_rounding = Some((rounding.value, point.value));
        Ok(rounding)
    }

    /// Of a point of which only the value and its rounding are known.
    pub fn merit(&mut self, point: &Point) -> Halting<Merit> {
        let uncertainty = ROUNDING_MARGIN * self.rounding(point)?.value;
        Ok(Merit { value: point.value, uncertainty, certainty: 0, violation: 0.0 })
    }

    /// Differences in the objective near `value` that rounding alone could explain, at no cost.
    pub fn noise(&self, value: f64) -> f64 {
        let known = self.last_rounding.filter(|&(bound, at)| (value - at).abs() <= BOUND_HOLDS_FOR * bound);
        (USUAL_ROUNDING * value.abs()).max(known.map_or(0.0, |(bound, _)| bound))
    }

    /// `x + length·direction`, cut off at the bounds.
    pub fn move_along(&self, x: &[f64], length: f64, direction: &[f64], out: &mut [f64]) {
        match self.bounds {
            None => vector::combine(x, length, direction, out),
            Some(Bounds { lower, upper }) => {
                vector::update_from(out, [lower, upper, x, direction], |_, [low, high, x, speed]| {
                    Interval(low, high).clamp(x + length * speed)
                })
            }
        }
    }

    pub fn moved(&self, x: &[f64], length: f64, direction: &[f64]) -> Vec<f64> {
        let mut moved = vector::zeros(x.len());
        self.move_along(x, length, direction, &mut moved);
        moved
    }

    /// The active set: whether each variable is fixed, or pushed against a bound by the gradient.
    pub fn held(&self, point: &Point) -> Vec<bool> {
        let is_held = |at: usize| self.bounds.is_some_and(|bounds| bounds.blocks(at, point.x[at], -point.gradient[at]));
        (0..self.dimension).map(is_held).collect()
    }

    pub fn projected_gradient(&self, point: &Point) -> Vec<f64> {
        let bounds = self.bounds;
        vector::from_fn(self.dimension, |at| {
            bounds.map_or(point.gradient[at], |bounds| bounds.project(at, point.x[at], point.gradient[at]))
        })
    }
}

/// Fails unless the objective has residuals, and room for their Jacobian.
pub fn ensure_least_squares(objective: &dyn Objective, dimension: usize, limits: &Limits) -> Result<()> {
    let Some(residuals) = objective.residual_count() else {
        return Err(Error::new("`lm` needs residuals, which only a `fit` statement has")
            .hint("write the objective as `fit observed ~ predicted`, or choose another method"));
    };
    limits.allow_dense(dimension)?;
    limits.allow_array(residuals as f64 * dimension as f64)?;
    ensure_memory(residuals as f64 * (dimension + 2) as f64, "the Jacobian")
}
