//! One of the caller's functions, with its Jacobian or differences in place of that.

use std::rc::Rc;

use super::steps::{FIRST_DIFFERENCE, Parabola, SECOND_DIFFERENCE, Steps};
use crate::error::{Error, Result};

/// `None` ends the run.
pub type Callback<'a> = Box<dyn FnMut(&[f64]) -> Option<Vec<f64>> + 'a>;

/// The last point, and what was found there. Methods often ask twice.
#[derive(Default)]
struct Last(Option<(Vec<f64>, Rc<Vec<f64>>)>);

impl Last {
    fn at(&self, x: &[f64]) -> Option<Rc<Vec<f64>>> {
        self.0.as_ref().filter(|(point, _)| point == x).map(|(_, found)| found.clone())
    }

    fn keep(&mut self, x: &[f64], found: Vec<f64>) -> Rc<Vec<f64>> {
        self.0.insert((x.to_vec(), Rc::new(found))).1.clone()
    }
}

pub struct Function<'a> {
    pub rows: usize,
    values: Callback<'a>,
    /// Row by row.
    pub jacobian: Option<Callback<'a>>,
    pub is_linear: bool,
    last_values: Last,
    last_jacobian: Last,
}

/// What a callback returned, if that is `len` numbers.
pub fn checked(result: Option<Vec<f64>>, len: usize, what: &str) -> Result<Vec<f64>> {
    match result {
        None => Err(Error::new(format!("{what} could not be evaluated"))),
        Some(entries) if entries.len() == len => Ok(entries),
        Some(entries) => Err(Error::new(format!("{what} has {} entries, but needs {len}", entries.len()))
            .hint("return a value for each limit, and a derivative of each by every variable")),
    }
}

impl<'a> Function<'a> {
    pub fn new(rows: usize, values: Callback<'a>) -> Function<'a> {
        let (last_values, last_jacobian) = Default::default();
        Function { rows, values, jacobian: None, is_linear: false, last_values, last_jacobian }
    }

    pub fn values(&mut self, x: &[f64]) -> Result<Rc<Vec<f64>>> {
        match self.last_values.at(x) {
            Some(values) => Ok(values),
            None => self.values_nearby(x).map(|values| self.last_values.keep(x, values)),
        }
    }

    fn values_nearby(&mut self, x: &[f64]) -> Result<Vec<f64>> {
        checked((self.values)(x), self.rows, "a function")
    }

    pub fn jacobian(&mut self, x: &[f64], steps: &Steps) -> Result<Rc<Vec<f64>>> {
        if let Some(jacobian) = self.last_jacobian.at(x) {
            return Ok(jacobian);
        }
        let jacobian = match &mut self.jacobian {
            Some(given) => checked(given(x), self.rows * x.len(), "a gradient or Jacobian")?,
            None => self.differenced_jacobian(x, steps, 1.0)?,
        };
        Ok(self.last_jacobian.keep(x, jacobian))
    }

    /// For a difference of two Jacobians, in which their smooth errors cancel.
    pub fn rough_jacobian(&mut self, x: &[f64], steps: &Steps) -> Result<Rc<Vec<f64>>> {
        if self.jacobian.is_some() {
            self.jacobian(x, steps)
        } else {
            self.slopes(x, steps, SECOND_DIFFERENCE / FIRST_DIFFERENCE).map(Rc::new)
        }
    }

    /// For when the steps have changed.
    pub fn forget_jacobian(&mut self) {
        self.last_jacobian = Last::default();
    }

    /// With `stretch` times the usual steps.
    pub fn differenced_jacobian(&mut self, x: &[f64], steps: &Steps, stretch: f64) -> Result<Vec<f64>> {
        let mut jacobian = self.slopes(x, steps, stretch)?;
        if steps.extrapolates {
            // Twice the step has four times the error, so Richardson's rule takes that out.
            let pairs = jacobian.iter_mut().zip(self.slopes(x, steps, 2.0 * stretch)?);
            pairs.filter(|(_, coarse)| coarse.is_finite()).for_each(|(fine, coarse)| *fine += (*fine - coarse) / 3.0);
        }
        Ok(jacobian)
    }

    fn slopes(&mut self, x: &[f64], steps: &Steps, stretch: f64) -> Result<Vec<f64>> {
        let (mut jacobian, mut point) = (vec![0.0; self.rows * x.len()], x.to_vec());
        for at in 0..x.len() {
            let parabolas = self.along(&mut point, at, stretch * steps.for_slope(x, at), steps)?;
            parabolas.iter().enumerate().for_each(|(row, parabola)| jacobian[row * x.len() + at] = parabola.slope);
        }
        Ok(jacobian)
    }

    /// For each row, the parabola through its values at `point` and two more along one variable. These are on one side
    /// if the other is out of bounds or undefined. Empty if there is no room.
    pub fn along(&mut self, point: &mut [f64], at: usize, step: f64, steps: &Steps) -> Result<Vec<Parabola>> {
        let (here, centre, mut parabolas) = (self.values(point)?, point[at], Vec::new());
        for ends in steps.stencils(at, centre, step) {
            let mut value_at = |end: f64| {
                point[at] = end;
                let values = self.values_nearby(point);
                point[at] = centre;
                values
            };
            let (first, second) = (value_at(ends[0])?, value_at(ends[1])?);
            let through =
                |row: usize| Parabola::through(here[row], ends.map(|end| end - centre), [first[row], second[row]]);
            parabolas = (0..self.rows).map(through).collect();
            if parabolas.iter().all(|parabola| parabola.slope.is_finite())
                || !here.iter().all(|value| value.is_finite())
            {
                break;
            }
        }
        Ok(parabolas)
    }
}
