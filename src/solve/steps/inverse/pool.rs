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

    /// One that nothing else held, with whatever was in it.
    pub fn spare(&mut self) -> Vec<f64> {
        match self.vectors.iter().position(|vector| Arc::strong_count(vector) == 1) {
            Some(free) => Arc::unwrap_or_clone(self.vectors.swap_remove(free)),
            None => vector::zeros(self.dimension),
        }
    }

    /// Puts a spare one in the place of a vector that is empty.
    pub fn supply(&mut self, vector: &mut Vec<f64>) {
        if vector.is_empty() {
            *vector = self.spare();
        }
    }

    pub fn share(&mut self, vector: Vec<f64>) -> Shared {
        let shared = Arc::new(vector);
        self.vectors.push(shared.clone());
        shared
    }

    /// The vector itself if it is one of these, and otherwise a copy.
    pub fn keep(&mut self, entries: &[f64]) -> Shared {
        let own = self.vectors.iter().find(|vector| std::ptr::eq(&vector[..], entries)).cloned();
        own.unwrap_or_else(|| {
            let mut copy = self.spare();
            vector::copy(entries, &mut copy);
            self.share(copy)
        })
    }

    /// Frees those that nothing else holds.
    pub fn shrink(&mut self) {
        self.vectors.retain(|vector| Arc::strong_count(vector) > 1);
    }
}
