//! `param` and `let`, which models and methods share.

use super::arrays::ensure_rank;
use super::compiler::Compiler;
use super::names::{Global, Meaning};
use super::overrides::Setting;
use super::reads::DataColumn;
use super::value::Value;
use crate::error::{Error, Result};
use crate::graph::{Array, Domain, LoopId, NodeId};
use crate::syntax::ast::{Axis, Expr, Name, StatementKind};

/// Each slice of an unformed matrix copies its formula, so in a chain of `let`s the formulas multiply. One of more
/// nodes than this is held like any other array.
const LONGEST_REPEATED_FORMULA: usize = 32;
/// A matrix of more entries (128 MB) is made of parts so that it need not be stored.
const LARGEST_FORMED: f64 = (1 << 24) as f64;

impl<'a> Compiler<'a> {
    /// Compiles a `param` or `let`, and says whether the statement was one.
    pub fn declare(&mut self, statement: &'a StatementKind, settings: &[(String, Setting)]) -> Result<bool> {
        self.late_use = None;
        self.reads.clear();
        let (name, meaning, definition) = match statement {
            StatementKind::Param { name, axes, value } => {
                let mut declared = self.over_axes(axes, Some(value), None)?;
                self.ensure_static(declared.body, value, "a `param`")?;
                let setting = settings.iter().rev().find(|(set, _)| *set == name.text);
                if let Some((_, setting)) = setting {
                    declared = self.overridden(&name.text, setting, &declared, axes.is_empty())?;
                }
                let held = self.named(declared)?;
                if held.axes.len() == 1 && held.text.is_none() && self.reads.is_empty() {
                    let (name, values) = (name.text.clone(), self.entries(&held)?);
                    self.add_column(DataColumn {
                        table: None,
                        position: 0,
                        name,
                        values,
                        words: None,
                        rows: None,
                        gaps: None,
                    });
                }
                (name, Meaning::Value(held), setting.is_none().then_some((&axes[..], value)))
            }
            StatementKind::Let { name, .. } if let Some(&arrays) = self.circles.get(&name.span) => {
                return if arrays.is_empty() { Ok(true) } else { self.recurrence(arrays).map(|()| true) };
            }
            StatementKind::Let { name, axes, value, .. } => {
                let declared = self.over_axes(axes, Some(value), None)?;
                (name, Meaning::Value(self.named(declared)?), Some((&axes[..], value)))
            }
            StatementKind::Function { name, parameters, body } => {
                ensure_distinct(parameters)?;
                self.declare_placeholders(parameters.iter());
                self.check_names(body)?;
                self.scope.locals.clear();
                self.reads.clear();
                (name, Meaning::Function { parameters, body }, None)
            }
            _ => return Ok(false),
        };
        self.ensure_undefined(name)?;
        if let Meaning::Value(value) = &meaning {
            self.name_vector(&name.text, value);
        }
        let (late, reads) = (self.late_use.is_some(), std::mem::take(&mut self.reads));
        self.define(Global { definition, late, reads, ..Global::new(&name.text, meaning) });
        Ok(true)
    }

    /// The array that `name[axes] = expression` declares. With no axes it has the shape of `like`, or else the
    /// expression's own; with no expression it is zero.
    pub fn over_axes(&mut self, axes: &[Axis], expression: Option<&Expr>, like: Option<&Value>) -> Result<Value> {
        ensure_rank(axes.len())?;
        let nest = self.open(axes, None)?;
        if let Some(ragged) = nest.loops.iter().position(|&index| self.graph.is_ragged(index)) {
            return Err(Error::new("a declared array must be rectangular, but this range depends on another index")
                .at(axes[ragged].span())
                .hint("give the full range, and fill the entries you do not need with `if … then … else 0`"));
        }
        self.limits.allow_array(self.graph.volume(&nest.loops))?;
        let zero = Value::scalar(self.graph.constant(0.0));
        let value = expression.map_or(Ok(zero), |expression| self.text_or_number(expression))?;
        self.close(&nest);
        let declared = Value { axes: nest.loops, origins: nest.origins, body: value.body, action: None, text: None };
        let Some(like) = (!axes.is_empty()).then_some(&declared).or(like) else { return Ok(value) };
        if !value.is_scalar()
            && !self.is_closed(&value)
            && let Some(entry) = self.entry_of_rows(&value, declared.axes.get(1..).unwrap_or(&[]))
        {
            return Ok(Value { text: value.text, ..like.with_body(entry) });
        }
        let fits = value.is_scalar() || self.is_closed(&value);
        let filled = self.broadcast(&value, like).map(|filled| Value { text: value.text.clone(), ..filled });
        filled.filter(|_| fits).ok_or_else(|| {
            Error::new(format!(
                "this is {}, but the declaration asks for {}",
                self.describe(&value),
                self.describe(like)
            ))
            .at(expression.map(|expression| expression.span).unwrap_or_default())
            .hint("give a formula for one entry, a single number, or an array of the declared shape")
        })
    }

    /// The entry along `loops` of a number, or of an array that stands for the last of them.
    pub fn entry_of_rows(&mut self, value: &Value, loops: &[LoopId]) -> Option<NodeId> {
        let last = &loops[loops.len().checked_sub(value.axes.len())?..];
        let stands_for = |(&own, &declared): (&LoopId, &LoopId)| {
            self.same_length(own, declared) && !self.graph.depends_on(value.body, declared)
        };
        value.axes.iter().zip(last).all(stands_for).then(|| self.along(value, last))
    }

    /// The form in which a name holds a value: constants are computed now, and arrays once in an evaluation.
    pub fn named(&mut self, value: Value) -> Result<Value> {
        if value.is_scalar() {
            return Ok(Value { body: self.settle(value.body)?, ..value });
        }
        if self.stays_unformed(&value) || self.as_view(&value).is_some_and(|_| self.graph.is_varying(value.body)) {
            return Ok(value);
        }
        let shape = self.shape(&value);
        let held = if !self.graph.is_varying(value.body) {
            let entries = self.entries(&value)?;
            self.constant_value(entries, &shape)
        } else if shape.len() <= 2 {
            let len = self.graph.volume(&value.axes) as usize;
            let formula = self.graph.add_array(Array::Formula { axes: value.axes.clone(), body: value.body }, len);
            let zero = self.graph.constant(0.0);
            let [row, column] = [0, 1].map(|axis| value.axes.get(axis).map_or(zero, |&axis| self.graph.index(axis)));
            value.with_body(self.graph.entry(formula, row, column))
        } else {
            let array = self.as_array(&value);
            self.view_of(array, 0, &shape)
        };
        Ok(Value { origins: value.origins, action: value.action, text: value.text, ..held })
    }

    /// Whether a matrix of simple parts, such as `eye(n) + outer(u, v)`, is written out wherever an entry is used.
    fn stays_unformed(&self, value: &Value) -> bool {
        let formula = || self.graph.walk_nodes([value.body], |node| self.graph.domain(node) != Domain::SCALAR);
        value.action.is_some()
            && (self.graph.volume(&value.axes) > LARGEST_FORMED || formula().len() <= LONGEST_REPEATED_FORMULA)
    }
}

fn ensure_distinct(parameters: &[Name]) -> Result<()> {
    let mut seen = rustc_hash::FxHashSet::default();
    match parameters.iter().find(|parameter| !seen.insert(&parameter.text)) {
        Some(twice) => {
            Err(Error::new(format!("`{}` names two parameters", twice.text)).at(twice.span).hint("rename one"))
        }
        None => Ok(()),
    }
}
