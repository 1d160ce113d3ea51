//! Tree to graph: names, shapes, index checks and constant folding.

mod arrays;
mod checks;
mod compiler;
mod declarations;
mod diagnose;
mod expression;
mod filters;
mod fit;
mod formulas;
mod functions;
mod indexing;
mod labels;
mod loading;
mod lookup;
mod loops;
mod matrix;
mod method;
mod model;
mod names;
mod overrides;
mod point;
mod reads;
mod shapes;
mod shorthand;
mod tables;
mod text;
mod value;

pub(crate) use checks::Identity;
pub(crate) use fit::{Curve, Fit, FitPart, Group};
pub(crate) use formulas::Quantity;
pub(crate) use labels::{Origin, Variable, entry_name};
pub(crate) use method::{Change, MethodProgram, Operator, Vector, declared_search};
pub(crate) use model::CompiledModel;
pub(crate) use overrides::{Key, Setting, Settings, TableSource};
pub(crate) use reads::DataColumn;
pub(crate) use shorthand::Shorthand;
