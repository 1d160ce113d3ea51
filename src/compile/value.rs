//! The result of compiling an expression. An array is its entry as a function of one loop for each axis, so
//! operations on whole arrays store nothing.

use std::rc::Rc;
use std::sync::Arc;

use smallvec::SmallVec;

use super::labels::{Origin, Words};
use crate::error::Result;
use crate::graph::{LoopId, Loops, NodeId};
use crate::syntax::ast::Operator;

pub const MOST_AXES: usize = 4;

pub type Origins = SmallVec<[Origin; 2]>;

#[derive(Clone)]
pub struct Value {
    /// Loops that are not open where the value is used.
    pub axes: Loops,
    /// How the entries along each axis are named.
    pub origins: Origins,
    pub body: NodeId,
    /// For a matrix, how to multiply a vector without forming it.
    pub action: Option<Rc<Action>>,
    /// For text, the words that the entries stand for.
    pub text: Option<Arc<Words>>,
}

/// The simple parts that a matrix is built from.
pub struct Action {
    pub form: Form,
    pub parts: usize,
}

pub enum Form {
    /// A symmetric matrix that the caller multiplies by.
    External(usize),
    Diagonal(Value),
    Outer(Value, Value),
    Transposed(Value),
    /// A matrix times, or divided by, a number.
    Scaled(Operator, Value, Value),
    /// The sum or difference of two matrices.
    Sum(Operator, Value, Value),
    Product(Value, Value),
    /// The first matrix where a number is not zero, and otherwise the second.
    Chosen(Value, Value, Value),
}

impl Value {
    pub fn scalar(body: NodeId) -> Value {
        Value::array(&[], body)
    }

    pub fn array(axes: &[LoopId], body: NodeId) -> Value {
        Value {
            axes: axes.into(),
            origins: SmallVec::from_elem(Origin::Index(1.0), axes.len()),
            body,
            action: None,
            text: None,
        }
    }

    pub fn with_body(&self, body: NodeId) -> Value {
        Value { axes: self.axes.clone(), origins: self.origins.clone(), body, action: None, text: None }
    }

    pub fn is_scalar(&self) -> bool {
        self.axes.is_empty()
    }
}

pub fn ensure_number(value: Value) -> Result<Value> {
    value.text.as_ref().map_or(Ok(()), |words| Err(words.text.not_numbers.clone())).map(|()| value)
}

pub fn describe_shape(shape: &[usize]) -> String {
    let sides: Vec<String> = shape.iter().map(usize::to_string).collect();
    match shape {
        [] => "a number".into(),
        [len] => format!("a vector of {len}"),
        [_, _] => format!("a {} matrix", sides.join(" × ")),
        _ => format!("a {} array", sides.join(" × ")),
    }
}
