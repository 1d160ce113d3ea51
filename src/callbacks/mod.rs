//! An objective and constraints that are functions of plain numbers. The derivatives that they lack come from
//! differences, whose errors count as rounding in the verdict.

mod audit;
mod function;
mod lagrangian;
mod steps;
#[cfg(test)]
mod tests;

pub(crate) use audit::Flaw;
pub(crate) use function::Function;
pub(crate) use lagrangian::Callbacks;
