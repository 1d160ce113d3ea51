//! Follows a NaN or infinity from the objective down to the operation that made it. The variables are constants
//! here, so every expression has a value.

use std::sync::Arc;

use super::compiler::Compiler;
use super::factorised::matrix_function;
use super::labels::{Words, cite};
use super::loops::{Pass, describe_indices};
use super::names::{Meaning, Scope, children};
use super::value::Value;
use crate::error::{Error, Result};
use crate::graph::{Binary, MatrixFunction};
use crate::syntax::ast::{Axis, Constraint, Expr, ExprKind, Operator, Subscript};
use crate::text::numbers::exact;

const MOST_OPERANDS_SHOWN: usize = 4;

pub const UNDEFINED_HINT: &str =
    "choose a start where the model is defined, with --start or in the `var` statement; bounds can keep it so";

/// An expression that is not finite, at this entry of it (counted from 0).
struct Suspect<'a> {
    expression: &'a Expr,
    entry: Vec<f64>,
}

impl<'a> Compiler<'a> {
    /// As [`Compiler::trace_undefined`], for one entry of a constraint, whose indices have the values that `keys` gives.
    pub fn trace_undefined_constraint(
        &mut self,
        constraint: &'a Constraint,
        keys: Vec<(f64, Option<&Arc<Words>>)>,
        claim: &str,
    ) -> Result<Option<Error>> {
        constraint.axes.iter().zip(keys).for_each(|(axis, key)| self.bind(axis, key, &mut Vec::new()));
        // A limit may be infinite, so the sides that are NaN are blamed first.
        let mut sides = Vec::new();
        for side in &constraint.sides {
            let value = self.expression(side)?.body;
            let is_number = self.graph.binary(Binary::Equal, value, value);
            sides.push((self.first_violation(is_number)?.is_none(), side));
        }
        sides.sort_by_key(|&(is_number, _)| is_number);
        self.trace_undefined(sides.into_iter().map(|(_, side)| side).collect(), claim)
    }

    /// The error for the first of `roots` that is not finite. It opens with `claim`, which says what is undefined where.
    pub fn trace_undefined(&mut self, roots: Vec<&'a Expr>, claim: &str) -> Result<Option<Error>> {
        let Some(mut suspect) = self.first_suspect(roots)? else { return Ok(None) };
        let mut indices = Vec::new();
        while let Some(deeper) = self.deeper(&suspect, &mut indices)? {
            suspect = deeper;
        }
        if let ExprKind::Call { function, arguments } = &suspect.expression.kind
            && let Some(Meaning::State { ode, .. }) = self.global(&function.text).map(|global| global.meaning.clone())
            && let times = self.expression(&arguments[0])?
            && let Some(error) = self.explain_ode(ode, &times, claim)?
        {
            return Ok(Some(error));
        }
        let (value, reads) = self.reading(|compiler| compiler.text_or_number(suspect.expression))?;
        // Such as a cell in a row that a fit leaves out, which a mean takes in all the same.
        if value.is_scalar() || matches!(suspect.expression.kind, ExprKind::Column { .. } | ExprKind::Index { .. }) {
            reads.iter().try_for_each(|&(column, _)| self.columns[column].ensure_present(|_| true))?;
        }
        let number = self.entry_of(&value, &suspect.entry)?;
        let positions: Vec<String> =
            suspect.entry.iter().zip(&value.origins).map(|(&at, origin)| origin.subscript(at as usize)).collect();
        let entry = if positions.is_empty() { String::new() } else { format!(" at entry {}", positions.join(", ")) };
        let (text, when, cause) =
            (self.quote(suspect.expression.span), describe_indices(&indices), self.cause(&suspect, &value)?);
        let kind = if number.is_nan() { "NaN" } else { "infinite" };
        Ok(Some(
            Error::new(format!("{claim}: {text} is {kind}{entry}{when}{cause}"))
                .at(suspect.expression.span)
                .hint(UNDEFINED_HINT),
        ))
    }

    fn entry_of(&mut self, value: &Value, entry: &[f64]) -> Result<f64> {
        let pass: Pass = value.axes.iter().zip(entry).map(|(&axis, &at)| (axis, self.graph.constant(at))).collect();
        self.value_at(value.body, &pass)
    }

    /// The operands that are finite, yet gave a result that is not.
    fn cause(&mut self, suspect: &Suspect, result: &Value) -> Result<String> {
        if let ExprKind::Call { function, .. } = &suspect.expression.kind
            && self.callee(function).is_none()
            && let Some(of_matrix) = matrix_function(&function.text)
        {
            return Ok(match of_matrix {
                MatrixFunction::LogDeterminant => ", because the matrix is singular or not positive definite",
                MatrixFunction::Cholesky => ", because the matrix is not positive definite",
                MatrixFunction::Determinant => "",
                MatrixFunction::Factors | MatrixFunction::Solve { .. } | MatrixFunction::Inverse => {
                    ", because the matrix is singular"
                }
            }
            .into());
        }
        let mut operands = Vec::new();
        for child in children(suspect.expression).into_iter().take(MOST_OPERANDS_SHOWN) {
            if matches!(child.kind, ExprKind::Number(_) | ExprKind::Generator { .. }) || self.is_table(child) {
                continue;
            }
            let value = self.text_or_number(child)?;
            if value.text.is_none() && (value.is_scalar() || self.same_shape(&value, result)) {
                operands.push(format!(
                    "{} is {}",
                    self.quote(child.span),
                    exact(self.entry_of(&value, &suspect.entry)?)
                ));
            }
        }
        Ok(if operands.is_empty() { String::new() } else { format!(", because {}", operands.join(" and ")) })
    }

    fn first_entry_not_finite(&mut self, value: &Value) -> Result<Option<Vec<f64>>> {
        let place = self.entries(value)?.iter().position(|entry| !entry.is_finite());
        let pass = place.map(|place| self.graph.point_at(&value.axes, place));
        Ok(pass.map(|pass| pass.iter().rev().filter_map(|&(_, at)| self.graph.as_constant(at)).collect()))
    }

    fn first_suspect(&mut self, expressions: Vec<&'a Expr>) -> Result<Option<Suspect<'a>>> {
        for expression in expressions {
            let value = self.text_or_number(expression)?;
            let finite = self.graph.is_finite(value.body);
            if let Some(pass) = self.first_violation_in_rows(finite)? {
                let along = |axis: &_| {
                    let index = self.graph.index(*axis);
                    self.value_at(index, &pass)
                };
                return Ok(Some(Suspect { expression, entry: value.axes.iter().map(along).collect::<Result<_>>()? }));
            }
        }
        Ok(None)
    }

    /// Gives a loop index a constant value from here on.
    fn bind(&mut self, axis: &Axis, (value, words): (f64, Option<&Arc<Words>>), indices: &mut Vec<(String, String)>) {
        if let Some(name) = &axis.index {
            let index = Value { text: words.cloned(), ..Value::scalar(self.graph.constant(value)) };
            indices.push((name.text.clone(), cite(index.text.as_deref(), value)));
            self.scope.locals.push((name.text.clone(), index));
        }
    }

    /// The operand that is to blame, or `None` if the suspect's own operation is.
    fn deeper(&mut self, suspect: &Suspect<'a>, indices: &mut Vec<(String, String)>) -> Result<Option<Suspect<'a>>> {
        let same_entry = |expression| Some(Suspect { expression, entry: suspect.entry.clone() });
        match &suspect.expression.kind {
            ExprKind::Name(name) if self.local(name).is_none() => {
                let Some(number) = self.global_number(name) else { return Ok(None) };
                let global = &self.globals[number];
                let (Some((axes, expression)), Meaning::Value(value)) = (global.definition, &global.meaning) else {
                    return Ok(None);
                };
                let (origins, end) = (value.origins.clone(), global.recurrence_end);
                // A recurrence hands a fault on from entry to entry, so the first is the one to explain.
                let first = if end.is_some() { self.first_entry_not_finite(&value.clone())? } else { None };
                let entry = first.unwrap_or_else(|| suspect.entry.clone());
                self.scope = Scope { locals: Vec::new(), visible: Some(end.unwrap_or(number)) };
                indices.clear();
                for ((axis, at), origin) in axes.iter().zip(&entry).zip(origins) {
                    self.bind(axis, origin.key(*at as usize), indices);
                }
                // A formula may stand for a whole row.
                let rank = self.text_or_number(expression)?.axes.len();
                Ok(Some(Suspect { expression, entry: entry[entry.len().saturating_sub(rank)..].to_vec() }))
            }
            ExprKind::Index { array, .. } if self.is_table(array) => Ok(None),
            ExprKind::Index { array, subscripts } => {
                let entry = self.entry_in_array(array, subscripts, &suspect.entry)?;
                Ok(entry.iter().all(|at| at.is_finite()).then_some(Suspect { expression: array, entry }))
            }
            ExprKind::If { branches, otherwise } => {
                for (condition, then) in branches {
                    let condition = self.expression(condition)?;
                    if self.entry_of(&condition, &suspect.entry)? != 0.0 {
                        return Ok(same_entry(then));
                    }
                }
                Ok(same_entry(otherwise))
            }
            ExprKind::Generator { .. } => self.inside_generator(suspect.expression, indices),
            ExprKind::Call { function, arguments } if let Some(number) = self.callee(function) => {
                if let Some(argument) = self.first_suspect(arguments.iter().collect())? {
                    return Ok(Some(argument));
                }
                let Meaning::Function { body, .. } = self.globals[number].meaning else { return Ok(None) };
                self.scope = self.function_scope(function, number, arguments)?;
                Ok(same_entry(body))
            }
            ExprKind::Call { arguments, .. }
                if let [generator @ Expr { kind: ExprKind::Generator { .. }, .. }] = &arguments[..] =>
            {
                self.inside_generator(generator, indices)
            }
            _ => self.operand_to_blame(suspect),
        }
    }

    fn operand_to_blame(&mut self, suspect: &Suspect<'a>) -> Result<Option<Suspect<'a>>> {
        let mixes_entries = match &suspect.expression.kind {
            ExprKind::Chain(_, rest) => rest.iter().any(|(operator, _)| *operator == Operator::MatrixProduct),
            ExprKind::Call { function, .. } => {
                matches!(&*function.text, "transpose" | "cumsum" | "interp")
                    || matrix_function(&function.text).is_some()
            }
            _ => false,
        };
        let result = self.text_or_number(suspect.expression)?;
        for expression in children(suspect.expression) {
            let value = self.text_or_number(expression)?;
            if mixes_entries || !self.same_shape(&value, &result) {
                if let Some(found) = self.first_suspect(vec![expression])? {
                    return Ok(Some(found));
                }
            } else if !self.entry_of(&value, &suspect.entry)?.is_finite() {
                return Ok(Some(Suspect { expression, entry: suspect.entry.clone() }));
            }
        }
        Ok(None)
    }

    fn is_table(&self, expression: &Expr) -> bool {
        matches!(&expression.kind, ExprKind::Name(name) if self.table_named(name).is_some())
    }

    fn entry_in_array(&mut self, array: &Expr, subscripts: &[Subscript], entry: &[f64]) -> Result<Vec<f64>> {
        // The subscripts are applied to arrays that hold one of their own indices.
        let (whole, subscripts) = (self.text_or_number(array)?, Vec::from_iter(subscripts));
        let place = |&axis: &_| {
            let places = whole.with_body(self.graph.index(axis));
            let picked = self.subscripted(&places, array.span, &subscripts)?;
            self.entry_of(&picked, entry)
        };
        whole.axes.iter().map(place).collect()
    }

    fn inside_generator(
        &mut self,
        generator: &'a Expr,
        indices: &mut Vec<(String, String)>,
    ) -> Result<Option<Suspect<'a>>> {
        let ExprKind::Generator { body, axes, filter, .. } = &generator.kind else { return Ok(None) };
        let nest = self.open(axes, filter.as_deref())?;
        let term = self.expression(body)?;
        let finite = self.graph.is_finite(term.body);
        let pass = self.first_violation(finite)?;
        let named: Vec<_> =
            self.open_loops.iter().map(|open| open.names.first().map(|(_, index)| index.clone())).collect();
        self.close(&nest);
        let Some(pass) = pass else { return Ok(None) };
        for (axis, index) in axes.iter().zip(named) {
            if let Some(index) = index {
                let value = self.value_at(index.body, &pass)?;
                self.bind(axis, (value, index.text.as_ref()), indices);
            }
        }
        self.first_suspect(vec![body])
    }
}
