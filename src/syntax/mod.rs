//! Text to tree, with spans.

pub mod ast;
