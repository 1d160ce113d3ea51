//! `state` and `next`.

use super::Builder;
use super::program::VECTORS;
use crate::compile::names::{Global, Meaning};
use crate::compile::value::{Value, ensure_number};
use crate::error::{Error, Result};
use crate::graph::{Array, ArrayId};
use crate::syntax::ast::{Axis, Expr, Name};

pub(super) struct State {
    name: String,
    /// During this step.
    value: Value,
    next: Option<Value>,
}

impl Builder<'_> {
    pub(super) fn state(&mut self, name: &Name, axes: &[Axis], first: &Expr) -> Result<()> {
        let first = ensure_number(self.compiler.over_axes(axes, Some(first), None)?)?;
        self.ensure_early()?;
        self.compiler.ensure_undefined(name)?;
        let (compiler, slot) = (&mut self.compiler, VECTORS.len() + 1 + self.states.len());
        let (shape, len) = (compiler.shape(&first), compiler.graph.volume(&first.axes));
        compiler.limits.allow_array(len)?;
        let kept = compiler.graph.add_array(Array::Input(slot), len as usize);
        let kept = Value { origins: first.origins.clone(), ..compiler.view_of(kept, 0, &shape) };
        let value = compiler.choose(&self.states_are_set, &kept, &first)?;
        let value = compiler.named(value)?;
        compiler.define(Global::new(&name.text, Meaning::Value(value.clone())));
        self.states.push(State { name: name.text.clone(), value, next: None });
        Ok(())
    }

    pub(super) fn next(&mut self, Name { text: name, span }: &Name, formula: &Expr) -> Result<()> {
        let Some(state) = self.states.iter_mut().find(|state| state.name == *name) else {
            let hint = match self.compiler.global(name) {
                Some(_) => "`next` changes only what `state` declares; keep a copy under another name".into(),
                None => format!("declare it above this line with its first value, as in `state {name} = 1`"),
            };
            return Err(Error::new(format!("`{name}` is not a state")).at(*span).hint(hint));
        };
        if state.next.is_some() {
            return Err(Error::new(format!("`{name}` already has a `next`"))
                .at(*span)
                .hint("keep one; `if … then … else …` chooses between two"));
        }
        let (compiler, current) = (&mut self.compiler, &state.value);
        let value = compiler.expression(formula)?;
        let next = compiler.broadcast(&value, current).ok_or_else(|| {
            Error::new(format!("`{name}` is {}, but this is {}", compiler.describe(current), compiler.describe(&value)))
                .at(formula.span)
                .hint(format!("a state keeps the shape of its first value; `state {name}[1..n] = 0` is a vector"))
        })?;
        state.next = Some(next);
        Ok(())
    }

    /// What each state is on the next step.
    pub(super) fn next_states(&mut self) -> Vec<ArrayId> {
        self.states.iter().map(|state| self.compiler.as_array(state.next.as_ref().unwrap_or(&state.value))).collect()
    }
}
