//! `var` statements: the variables laid end to end, with their starts and bounds.

use std::sync::Arc;

use super::compiler::Compiler;
use super::labels::{Variable, entry_name};
use super::names::{Global, Meaning};
use super::overrides::Settings;
use super::value::{Value, ensure_number};
use crate::error::{Error, Result};
use crate::eval::Inputs;
use crate::graph::ArrayId;
use crate::objective::Bounds;
use crate::syntax::ast::{Axis, Expr, Name};
use crate::system::limits::{ensure_memory, within};
use crate::text::numbers::exact;

pub struct Point {
    pub inputs: Inputs,
    /// What variables are read from: the input, or a table when a NaN is being traced.
    array: ArrayId,
    pub variables: Vec<Variable>,
    pub start: Vec<f64>,
    pub has_start: Vec<bool>,
    pub bounds: Option<Bounds>,
}

impl Point {
    /// With `values`, the variables are those constants.
    pub fn new(compiler: &mut Compiler, values: Option<&[f64]>) -> Point {
        let inputs = Inputs::new(&mut compiler.graph);
        let array = values.map_or(inputs.point, |x| compiler.graph.add_data(Arc::new(x.to_vec())));
        Point { inputs, array, variables: Vec::new(), start: Vec::new(), has_start: Vec::new(), bounds: None }
    }

    /// The entries of a start or bound.
    fn constant(
        &self,
        compiler: &mut Compiler,
        axes: &[Axis],
        expression: Option<&Expr>,
        like: Option<&Value>,
        role: &str,
    ) -> Result<(Value, Arc<Vec<f64>>)> {
        let value = compiler.over_axes(axes, expression, like)?;
        if let Some(expression) = expression {
            ensure_number(value.clone()).map_err(|error| error.at(expression.span))?;
            compiler.ensure_static(value.body, expression, role)?;
            compiler.ensure_no_gaps()?;
        }
        let total = self.start.len() as f64 + compiler.graph.volume(&value.axes);
        within(total, compiler.limits.variables, "variables")?;
        ensure_memory(3.0 * compiler.graph.volume(&value.axes), "the start point")?;
        let entries = compiler.entries_to_copy(&value)?;
        Ok((value, entries))
    }

    pub fn declare(
        &mut self,
        compiler: &mut Compiler,
        name: &Name,
        axes: &[Axis],
        start: Option<&Expr>,
        bounds: Option<&(Expr, Expr)>,
    ) -> Result<()> {
        compiler.ensure_undefined(name)?;
        let (declared, entries) = self.constant(compiler, axes, start, None, "a start")?;
        let (offset, shape) = (self.start.len(), compiler.shape(&declared));
        let variable = Variable { name: name.text.clone(), offset, shape, origins: declared.origins.to_vec() };
        if let (Some(bad), Some(start)) = (entries.iter().position(|value| !value.is_finite()), start) {
            return Err(Error::new(format!("`{}` would start at {}", variable.entry_name(offset + bad), entries[bad]))
                .at(start.span)
                .hint("give every entry a finite start"));
        }
        if let Some((lower, upper)) = bounds {
            let lows = self.constant(compiler, axes, Some(lower), Some(&declared), "a bound")?.1;
            let highs = self.constant(compiler, axes, Some(upper), Some(&declared), "a bound")?.1;
            if let Some(bad) = Bounds::first_without_room(&lows, &highs) {
                let (name, low, high) = (variable.entry_name(offset + bad), exact(lows[bad]), exact(highs[bad]));
                return Err(Error::new(format!("no number lies within the bounds [{low}, {high}] of `{name}`"))
                    .at(lower.span.to(upper.span))
                    .hint("put the lower bound first; use `-inf` or `inf` for no bound"));
            }
            let bounds = self.bounds_up_to(offset);
            bounds.lower.extend_from_slice(&lows);
            bounds.upper.extend_from_slice(&highs);
        }
        self.start.extend_from_slice(&entries);
        self.has_start.resize(self.start.len(), start.is_some());
        self.inputs.resize(&mut compiler.graph, self.start.len());
        let value = Value { origins: declared.origins, ..compiler.view_of(self.array, offset, &variable.shape) };
        compiler.define(Global::new(&name.text, Meaning::Value(value)));
        self.variables.push(variable);
        Ok(())
    }

    fn bounds_up_to(&mut self, len: usize) -> &mut Bounds {
        let bounds = self.bounds.get_or_insert_with(|| Bounds::none(0));
        bounds.lower.resize(len, f64::NEG_INFINITY);
        bounds.upper.resize(len, f64::INFINITY);
        bounds
    }

    /// Applies overrides of the start, moves it inside the bounds and closes the bounds of fixed variables.
    pub fn settle_start(&mut self, compiler: &mut Compiler, settings: &Settings, is_fit: bool) -> Result<()> {
        for (target, setting) in &settings.starts {
            let (places, values) = compiler.assignment(target, Some(setting), self.array)?;
            for (place, value) in places.into_iter().zip(values.unwrap_or_default()) {
                (self.start[place], self.has_start[place]) = (value, true);
            }
        }
        if self.bounds.is_none() && settings.fixed.is_empty() {
            return Ok(());
        }
        self.bounds_up_to(self.start.len());
        let Some(bounds) = &mut self.bounds else { return Ok(()) };

        for (target, setting) in &settings.fixed {
            let (places, values) = compiler.assignment(target, setting.as_ref(), self.array)?;

            for (number, place) in places.into_iter().enumerate() {
                let value = values.as_ref().map_or(bounds.clamp(place, self.start[place]), |values| values[number]);
                let (low, high) = (bounds.lower[place], bounds.upper[place]);
                if low < high && bounds.clamp(place, value) != value {
                    let (name, value, low, high) =
                        (entry_name(&self.variables, place), exact(value), exact(low), exact(high));
                    return Err(Error::new(format!(
                        "cannot fix `{name}` at {value}, outside its bounds [{low}, {high}]"
                    ))
                    .hint("choose a value within them, or widen them in the model"));
                }
                (self.start[place], bounds.lower[place], bounds.upper[place]) = (value, value, value);
            }
        }
        let outside: Vec<usize> =
            (0..self.start.len()).filter(|&at| bounds.clamp(at, self.start[at]) != self.start[at]).collect();
        let is_used = |&&at: &&usize| self.has_start[at] || !is_fit;
        if let [&first, ref others @ ..] = outside.iter().filter(is_used).collect::<Vec<_>>()[..] {
            let (from, to) = (exact(self.start[first]), exact(bounds.clamp(first, self.start[first])));
            let others =
                if others.is_empty() { String::new() } else { format!(", and {} more likewise", others.len()) };
            let name = entry_name(&self.variables, first);
            compiler.note(format!(
                "the start of `{name}` was outside its bounds and was moved from {from} to {to}{others}"
            ));
        }
        outside.into_iter().for_each(|at| self.start[at] = bounds.clamp(at, self.start[at]));
        Ok(())
    }
}
