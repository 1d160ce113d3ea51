//! Seeded points at which a model is defined, all within its bounds.

use crate::compile::CompiledModel;
use crate::error::Result;
use crate::eval::Evaluator;
use crate::linalg::vector;
use crate::system::limits::ensure_memory;
use crate::system::random::Random;

/// How far points lie from the start, in turn, relative to each variable's size. The last changes signs.
const RADII: [f64; 4] = [0.3, 0.03, 0.9, 3.0];
/// Each failed draw halves the radius, so these reach 1e-30 of it.
const MOST_DRAWS: i32 = 100;
/// A model whose value takes more nanoseconds than this is examined at fewer points.
const COSTLY_WORK: f64 = 2e5;
/// So is one with more variables than this.
const COSTLY_DIMENSION: usize = 20_000;
/// The numbers that a check holds in memory for each variable.
pub const WORKSPACE_PER_VARIABLE: f64 = 48.0;

pub struct Sample {
    pub x: Vec<f64>,
    /// A length in each variable's own units.
    pub scales: Vec<f64>,
}

pub struct Sampler<'a> {
    pub model: &'a CompiledModel,
    seed: u64,
}

impl<'a> Sampler<'a> {
    /// Refuses a model that is undefined at its start, unless a bound is to blame.
    pub fn new(model: &'a CompiledModel, objective: &mut Evaluator, seed: u64) -> Result<Sampler<'a>> {
        let (sampler, start) = (Sampler { model, seed }, &model.start);
        ensure_memory(WORKSPACE_PER_VARIABLE * start.len() as f64, "checking this model")?;
        let on_a_bound = (0..start.len()).any(|at| sampler.room(at, start[at]).contains(&0.0));
        if objective.value(start).is_finite() || (on_a_bound && sampler.sample(objective, 0).is_some()) {
            return Ok(sampler);
        }
        Err(model.explain_undefined(start, "at the start"))
    }

    pub fn is_costly(&self) -> bool {
        self.model.function.work > COSTLY_WORK || self.model.start.len() > COSTLY_DIMENSION
    }

    /// How far a variable can fall and rise from `value`.
    pub fn room(&self, at: usize, value: f64) -> [f64; 2] {
        let bounds = self.model.bounds.as_ref();
        bounds.map_or([f64::INFINITY; 2], |bounds| [value - bounds.lower[at], bounds.upper[at] - value])
    }

    pub fn clamp(&self, at: usize, value: f64) -> f64 {
        self.model.bounds.as_ref().map_or(value, |bounds| bounds.clamp(at, value))
    }

    /// `x + length·direction`, cut off at the bounds.
    pub fn along(&self, x: &[f64], length: f64, direction: &[f64]) -> Vec<f64> {
        let bounds = self.model.bounds.as_deref();
        vector::from_fn(x.len(), |at| {
            let moved = x[at] + length * direction[at];
            bounds.map_or(moved, |bounds| bounds.clamp(at, moved))
        })
    }

    /// A step of up to `fraction` of each entry of `x` that may be taken both ways.
    pub fn small_step(&self, x: &[f64], fraction: f64, pattern: u64) -> Vec<f64> {
        let entry = |(at, &x): (usize, &f64)| {
            let step = (x + fraction * x * vector::scatter(pattern, at)) - x;
            if self.room(at, x).iter().all(|&room| room >= step.abs()) { step } else { 0.0 }
        };
        x.iter().enumerate().map(entry).collect()
    }

    /// Random numbers that depend on the seed and on `stream` alone.
    pub fn random(&self, stream: usize) -> Random {
        Random::with_seed(Random::with_seed(self.seed).u64() ^ ((stream as u64) << 32))
    }

    pub fn sample(&self, objective: &mut Evaluator, number: usize) -> Option<Sample> {
        self.sample_near(&self.model.start, objective, number)
    }

    /// The random point of this number, at which the value and gradient are finite.
    pub fn sample_near(&self, start: &[f64], objective: &mut Evaluator, number: usize) -> Option<Sample> {
        let mut random = self.random(2 * number);
        let mut gradient = vec![0.0; start.len()];
        (0..MOST_DRAWS).find_map(|draw| {
            let radius = RADII[number % RADII.len()] * 0.5f64.powi(draw);
            // If the start is on an edge of the domain in many variables, only moving them all one way will do.
            let [down, up] = [[1.0, 1.0], [1.0, 1.0], [0.0, 1.0], [1.0, 0.0]][draw as usize % 4];
            let entry = |(at, &x): (usize, &f64)| {
                let (reach, [below, above]) = (radius * if x == 0.0 { 1.0 } else { x.abs() }, self.room(at, x));
                let (fall, rise) = (down * reach.min(below), up * reach.min(above));
                let moved = self.clamp(at, x - fall + (fall + rise) * random.f64());
                (moved, moved.abs().max(reach))
            };
            let (x, scales): (Vec<f64>, Vec<f64>) = start.iter().enumerate().map(entry).unzip();
            let defined = objective.gradient(&x, &mut gradient).is_finite() && vector::norm(&gradient).is_finite();
            defined.then_some(Sample { x, scales })
        })
    }

    /// The random points at which a model's checks are tried.
    pub fn samples(&self, objective: &mut Evaluator) -> Vec<Sample> {
        let count = if self.is_costly() { RADII.len() } else { 5 * RADII.len() };
        let samples = (0..count).filter_map(|number| self.sample(objective, number));
        samples.filter(|sample| sample.x != self.model.start).collect()
    }
}
