//! The objective along a search direction, which bends where it meets a bound.

use crate::linalg::vector;
use crate::objective::{Bounds, Interval};
use crate::solve::problem::{Halting, Point, Problem};
use crate::solve::steps::trusted_change;

#[derive(Clone, Copy, Debug)]
pub struct Sample {
    pub length: f64,
    pub value: f64,
    pub slope: f64,
    /// The change that the gradient at the origin predicts.
    pub predicted: f64,
    /// Whether a bound has bent the path.
    pub bent: bool,
}

impl Sample {
    pub fn is_usable(&self) -> bool {
        self.value.is_finite() && self.slope.is_finite()
    }
}

pub struct Line<'l, 'p> {
    pub problem: &'l mut Problem<'p>,
    pub from: &'l Point,
    pub direction: &'l [f64],
    /// The point sampled last.
    pub trial: &'l mut Point,
    pub origin: Sample,
    pub noise: f64,
    knows_noise: bool,
    /// The sample at `trial`, if it has its gradient.
    completed: Option<Sample>,
}

impl<'l, 'p> Line<'l, 'p> {
    pub fn new(
        problem: &'l mut Problem<'p>,
        from: &'l Point,
        direction: &'l [f64],
        slope: f64,
        trial: &'l mut Point,
    ) -> Line<'l, 'p> {
        let origin = Sample { length: 0.0, value: from.value, slope, predicted: 0.0, bent: false };
        let noise = problem.noise(from.value);
        Line { problem, from, direction, trial, origin, noise, knows_noise: false, completed: None }
    }

    /// Leaves the whole sample at `length` in `trial`.
    pub fn end_at(&mut self, length: f64) -> Halting<Sample> {
        self.completed.filter(|last| last.length == length).map_or_else(|| self.sample(length), Ok)
    }

    fn place(&mut self, length: f64) -> Sample {
        self.problem.move_along(&self.from.x, length, self.direction, &mut self.trial.x);
        // A limit may end the search here, and the old value must not pass for this point's.
        (self.completed, self.trial.value) = (None, f64::NAN);
        let mut sample =
            Sample { length, value: f64::NAN, slope: f64::NAN, predicted: length * self.origin.slope, bent: false };
        if self.problem.bounds.is_some() {
            let (from, to, direction) = (self.from, &self.trial.x, self.direction);
            let cuts = |[to, from, speed]: [f64; 3]| if to == from + length * speed { 0.0 } else { 1.0 };
            sample.bent = vector::sum_from([to, &from.x, direction], cuts) > 0.0;
            if sample.bent {
                let change = |[speed, slope, to, from]: [f64; 4]| if speed == 0.0 { 0.0 } else { slope * (to - from) };
                sample.predicted = vector::sum_from([direction, &from.gradient, to, &from.x], change).min(0.0);
            }
        }
        sample
    }

    /// A sample without its slope.
    pub fn sample_value(&mut self, length: f64) -> Halting<Sample> {
        let sample = self.place(length);
        Ok(Sample { value: self.problem.value(&self.trial.x)?, ..sample })
    }

    pub fn sample(&mut self, length: f64) -> Halting<Sample> {
        self.problem.spend_evaluation()?;
        let sample = self.place(length);
        self.complete(sample)
    }

    /// Adds the slope to the sample taken last.
    pub fn complete(&mut self, sample: Sample) -> Halting<Sample> {
        self.problem.add_gradient(self.trial)?;
        let (trial, direction) = (&*self.trial, self.direction);
        if !trial.is_usable() {
            return Ok(Sample { value: f64::NAN, ..sample });
        }
        let slope = match self.problem.bounds {
            None => vector::dot(&trial.gradient, direction),
            // A variable that has reached a bound counts only if the objective would rather it came back.
            Some(Bounds { lower, upper }) => {
                let term = move |[low, high, x, slope, speed]: [f64; 5]| {
                    let stopped = Interval(low, high).blocks(x, speed) & (sample.bent | (slope * speed < 0.0));
                    if (speed == 0.0) | stopped { 0.0 } else { slope * speed }
                };
                vector::sum_from([lower, upper, &trial.x, &trial.gradient, direction], term)
            }
        };
        Ok(*self.completed.insert(Sample { value: trial.value, slope, ..sample }))
    }

    /// How much higher the objective is at `to` than at `from`. Where the values differ only by rounding, the
    /// slopes still tell, so searches go on working long after comparing values has stopped meaning anything.
    pub fn rise(&self, from: &Sample, to: &Sample) -> f64 {
        let (measured, integrated) = (to.value - from.value, 0.5 * (from.slope + to.slope) * (to.length - from.length));
        trusted_change(measured, integrated, self.noise)
    }

    /// Bounds the rounding in the objective, once, and says whether it is well above what was assumed.
    pub fn learn_noise(&mut self) -> Halting<bool> {
        if std::mem::replace(&mut self.knows_noise, true) {
            return Ok(false);
        }
        self.problem.rounding(self.from)?;
        let assumed = std::mem::replace(&mut self.noise, self.problem.noise(self.from.value));
        Ok(self.noise > 2.0 * assumed)
    }

    /// The change of step length below which no variable moves.
    pub fn resolution(&self) -> f64 {
        let (x, direction) = (&self.from.x, self.direction);
        let speed =
            vector::largest(x.len(), |at| if direction[at] == 0.0 { 0.0 } else { (direction[at] / x[at]).abs() });
        0.5 * f64::EPSILON / speed
    }

    /// The step length beyond which every moving variable is on a bound.
    pub fn longest(&self) -> f64 {
        let Some(bounds) = self.problem.bounds else { return f64::MAX };
        let mut longest: f64 = 0.0;
        for (at, &speed) in self.direction.iter().enumerate().filter(|(_, speed)| **speed != 0.0) {
            let bound = if speed > 0.0 { bounds.upper[at] } else { bounds.lower[at] };
            if bound.is_infinite() {
                return f64::MAX;
            }
            longest = longest.max((bound - self.from.x[at]) / speed);
        }
        // A little past it, so that rounding cannot leave a variable just short of its bound.
        (longest * (1.0 + 1e-9)).min(f64::MAX)
    }
}
