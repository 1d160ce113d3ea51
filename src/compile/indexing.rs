//! `x[i]`, rows and slices, with every index checked before the first evaluation.

use super::compiler::Compiler;
use super::loops::Pass;
use super::value::{Origins, Value};
use crate::error::{Error, Result, Span};
use crate::graph::{Binary, LoopId, Loops, NodeId};
use crate::syntax::ast::{Expr, ExprKind, Subscript};
use crate::text::numbers::exact;

/// One axis of the array being indexed.
#[derive(Clone, Copy)]
struct Target {
    array: Span,
    axis: LoopId,
    origin: f64,
    /// "row " or "column " in a matrix.
    label: &'static str,
}

impl Compiler<'_> {
    pub fn indexed(&mut self, array: &Expr, subscripts: &[Subscript]) -> Result<Value> {
        let value = match &array.kind {
            // Every axis is replaced below, so there is no need to move it out of the open loops first.
            ExprKind::Name(name) => self.look_up(name, array).map_err(|error| error.at(array.span))?,
            _ => self.expression(array)?,
        };
        if subscripts.len() > value.axes.len() {
            let name = self.quote(array.span);
            let hint = match value.axes.len() {
                0 => "drop the index, or declare an array, as in `var x[1..n]`".into(),
                rank => format!("give it {rank} at most"),
            };
            let count = if subscripts.len() == 1 { "an index".into() } else { format!("{} indices", subscripts.len()) };
            return Err(Error::new(format!("{name} is {} and cannot take {count}", self.describe(&value))).hint(hint));
        }
        let (mut places, mut axes, mut origins) = (Pass::new(), Loops::new(), Origins::new());
        for (number, (&axis, &origin)) in value.axes.iter().zip(&value.origins).enumerate() {
            let label = if value.axes.len() == 2 { ["row ", "column "][number] } else { "" };
            let target = Target { array: array.span, axis, origin, label };
            let place = match subscripts.get(number).unwrap_or(&Subscript::All) {
                Subscript::All => {
                    axes.push(self.free_loop(self.graph.count(axis), self.graph.extent(axis), &axes));
                    origins.push(origin);
                    self.graph.index(axes[axes.len() - 1])
                }
                Subscript::Range(first, last) => {
                    let (start, slice) = self.range(first, last, &axes)?;
                    axes.push(slice);
                    origins.push(1.0);
                    let pass = self.graph.index(slice);
                    let index = self.graph.add(start, pass);
                    self.checked_place(index, first.span.to(last.span), target)?
                }
                Subscript::At(expression) => {
                    let mut index = self.expression(expression)?;
                    self.ensure_static(index.body, expression, "an index")?;
                    if !index.is_scalar() {
                        index = self.index_list(&index, expression, &axes)?;
                        axes.push(index.axes[0]);
                        origins.push(index.origins[0]);
                    }
                    let index = self.settle(index.body)?;
                    self.checked_place(index, expression.span, target)?
                }
            };
            places.push((axis, place));
        }
        Ok(Value { axes, origins, body: self.graph.substitute(value.body, &places), action: None })
    }

    /// A vector of indices, as in `effect[d.group]`, on a loop that is not in `others`.
    fn index_list(&mut self, index: &Value, expression: &Expr, others: &[LoopId]) -> Result<Value> {
        let [old] = index.axes[..] else {
            return Err(Error::new(format!(
                "an index must be a number or a vector, but this is {}",
                self.describe(index)
            ))
            .at(expression.span)
            .hint("index one entry at a time, in a generator"));
        };
        let axes = [self.free_loop(self.graph.count(old), self.graph.extent(old), others)];
        Ok(Value { origins: index.origins.clone(), ..Value::array(&axes, self.along(index, &axes)) })
    }

    /// The place, counted from 0, that an index names.
    fn checked_place(&mut self, index: NodeId, span: Span, target: Target) -> Result<NodeId> {
        let place = self.graph.shift(-target.origin, index);
        let (count, whole) = (self.graph.count(target.axis), self.is_whole(place));
        let beyond = self.graph.subtract(place, count);
        let in_range = self.graph.tight_bounds(place).0 >= 0.0 && self.graph.tight_bounds(beyond).1 < 0.0;
        let mut valid = whole;
        if !in_range {
            let zero = self.graph.constant(0.0);
            let (above, below) =
                (self.graph.binary(Binary::LessEqual, zero, place), self.graph.binary(Binary::Less, place, count));
            let inside = self.graph.and(above, below);
            valid = self.graph.and(whole, inside);
        }
        let Some(pass) = self.first_violation(valid)? else { return Ok(place) };
        if self.guards.iter().any(|&guard| self.graph.is_varying(guard)) {
            // Whether this branch is taken is not known yet. If it is, the NaN leads back here.
            return Ok(self.graph.select_or(valid, place, f64::NAN));
        }
        let (value, len) = (self.value_at(index, &pass)?, self.value_at(count, &pass)?);
        let (name, when) = (self.quote(target.array), self.describe_pass(&pass)?);
        let (first, last, label) = (target.origin, target.origin + len - 1.0, target.label);
        let error = if value.fract() != 0.0 {
            Error::new(format!("an index must be a whole number, but {} is {}{when}", self.quote(span), exact(value)))
                .hint("`/` does not round; use `div(a, b)` or `floor(…)`")
        } else {
            let hint = if value == 0.0 && first == 1.0 {
                "indices start at 1, unless the array is declared otherwise, as in `x[0..n]`"
            } else {
                "change the range of the loop, or guard the entry with `if … then … else …`"
            };
            let has = if len > 0.0 {
                format!("whose {label}indices run from {first} to {last}")
            } else {
                "which is empty".into()
            };
            Error::new(format!("index {} is out of range for {name}, {has}{when}", exact(value))).hint(hint)
        };
        Err(error.at(span))
    }
}
