//! Vectors that a step and limited storage share. A long step is bound by memory, so a pair is kept where it was made.

use std::sync::Arc;

use crate::linalg::vector;

pub type Shared = Arc<Vec<f64>>;

#[derive(Clone)]
pub struct Pool {
    dimension: usize,
    vectors: Vec<Shared>,
}

impl Pool {
    pub fn new(dimension: usize) -> Pool {
        Pool { dimension, vectors: Vec::new() }
    }

    /// One that nothing else held, overwritten by `fill`.
    pub fn filled(&mut self, fill: impl FnOnce(&mut [f64])) -> Shared {
        let free = self.vectors.iter().position(|vector| Arc::strong_count(vector) == 1).unwrap_or_else(|| {
            self.vectors.push(Arc::new(vector::zeros(self.dimension)));
            self.vectors.len() - 1
        });
        fill(&mut Arc::make_mut(&mut self.vectors[free])[..]);
        self.vectors[free].clone()
    }

    /// The vector itself if it is one of these, and otherwise a copy.
    pub fn keep(&mut self, entries: &[f64]) -> Shared {
        let own = self.vectors.iter().find(|vector| std::ptr::eq(&vector[..], entries)).cloned();
        own.unwrap_or_else(|| self.filled(|copy| vector::copy(entries, copy)))
    }

    /// Frees those that nothing else holds.
    pub fn shrink(&mut self) {
        self.vectors.retain(|vector| Arc::strong_count(vector) > 1);
    }
}
