//! Tree to graph: names, shapes, index checks and constant folding.

mod arrays;
mod checks;
mod compiler;
mod declarations;
mod diagnose;
mod expression;
mod fit;
mod functions;
mod indexing;
mod lookup;
mod loops;
mod matrix;
mod method;
mod model;
mod names;
mod overrides;
mod shapes;
mod tables;
mod value;

pub(crate) use checks::Identity;
pub(crate) use fit::FitCurve;
pub(crate) use method::{Change, MethodProgram, Operator, Vector, declared_search};
pub(crate) use model::{CompiledModel, Variable};
pub(crate) use overrides::{Setting, Settings, TableSource};
