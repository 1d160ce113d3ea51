//! The starts of a campaign, beyond a model's own.

use std::fmt;

use crate::compile::CompiledModel;
use crate::system::random::Random;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Start {
    /// The value of the model's `param start`. If it has none, 1 is its own start and others are scattered round it.
    Numbered(usize),
    /// A multiple of the model's own start, as Moré, Garbow and Hillstrom use.
    Scaled(f64),
}

impl fmt::Display for Start {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Start::Numbered(number) => write!(f, "{number}"),
            Start::Scaled(factor) => write!(f, "x{}", crate::text::numbers::exact(*factor)),
        }
    }
}

impl Start {
    /// Moves the start of a model that has not chosen it by `param start`.
    pub fn apply(self, model: &mut CompiledModel) {
        let start = &mut model.start;
        match self {
            Start::Numbered(1) | Start::Scaled(1.0) => {}
            Start::Numbered(seed) => {
                let mut random = Random::with_seed(seed as u64);
                let mut scatter = || f64::from(random.u32()) / f64::from(u32::MAX) - 0.5;
                start.iter_mut().for_each(|x| *x += scatter() * if *x == 0.0 { 1.0 } else { x.abs() });
            }
            Start::Scaled(factor) if start.iter().all(|&x| x == 0.0) => start.fill(factor),
            Start::Scaled(factor) => start.iter_mut().for_each(|x| *x *= factor),
        }
        if let Some(bounds) = &model.bounds {
            start.iter_mut().enumerate().for_each(|(at, x)| *x = bounds.clamp(at, *x));
        }
    }
}
