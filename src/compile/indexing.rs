//! `x[i]`, rows and slices, with every index checked before the first evaluation.

use super::compiler::Compiler;
use super::expression::is_comparison;
use super::labels::Origin;
use super::loops::Pass;
use super::value::{Origins, Value};
use crate::error::{Error, Result, Span};
use crate::graph::{Binary, LoopId, Loops, NodeId};
use crate::syntax::ast::{Expr, ExprKind, Operator, Subscript};
use crate::text::numbers::exact;

/// One axis of the array being indexed.
#[derive(Clone, Copy)]
struct Target<'t> {
    array: Span,
    axis: LoopId,
    origin: &'t Origin,
    /// "row " or "column " in a matrix.
    label: &'static str,
}

impl Compiler<'_> {
    pub fn indexed(&mut self, array: &Expr, subscripts: &[Subscript]) -> Result<Value> {
        let (value, subscripts) = match &array.kind {
            ExprKind::Name(name) if let Some(table) = self.table_named(name) => {
                self.table_array(table, array.span, subscripts)?
            }
            ExprKind::Name(name) if let Some(member) = self.member_named(name) => {
                return self.earlier_entries(member, array, subscripts);
            }
            // Every axis is replaced below, so there is no need to move it out of the open loops first.
            ExprKind::Name(name) => (self.look_up(name, array).map_err(|error| error.at(array.span))?, subscripts),
            _ => (self.text_or_number(array)?, subscripts),
        };
        let mut part = self.subscripted(&value, array.span, &Vec::from_iter(subscripts))?;
        part.text = value.text;
        Ok(part)
    }

    /// `array` is where the value is written.
    pub fn subscripted(&mut self, value: &Value, array: Span, subscripts: &[&Subscript]) -> Result<Value> {
        if subscripts.len() > value.axes.len() {
            let name = self.quote(array);
            let hint = match value.axes.len() {
                0 => "drop the index, or declare an array, as in `var x[1..n]`".into(),
                rank => format!("give it {rank} at most"),
            };
            let count = if subscripts.len() == 1 { "an index".into() } else { format!("{} indices", subscripts.len()) };
            return Err(Error::new(format!("{name} is {} and cannot take {count}", self.describe(value))).hint(hint));
        }
        let (mut places, mut axes, mut origins) = (Pass::new(), Loops::new(), Origins::new());
        // Columns of levels go together, so `a[d.species, d.sex]` has one entry for each row.
        let mut rows = None;
        for (number, (&axis, origin)) in value.axes.iter().zip(&value.origins).enumerate() {
            let label = if value.axes.len() == 2 { ["row ", "column "][number] } else { "" };
            let target = Target { array, axis, origin, label };
            let place = match subscripts.get(number).copied().unwrap_or(&Subscript::All) {
                Subscript::All => {
                    axes.push(self.free_loop(self.graph.count(axis), self.graph.extent(axis), &axes));
                    origins.push(origin.clone());
                    self.graph.index(axes[axes.len() - 1])
                }
                Subscript::Range(first, last) => {
                    let (start, slice) = self.range(first, last, &axes)?;
                    axes.push(slice);
                    origins.push(Origin::Index(1.0));
                    let pass = self.graph.index(slice);
                    let index = Value::scalar(self.graph.add(start, pass));
                    self.place(&index, first.span.to(last.span), target)?
                }
                Subscript::At(expression) => {
                    let (mut index, reads) = self.reading(|compiler| compiler.key(expression))?;
                    let is_column = origin.levels().is_some() && !reads.is_empty() && index.axes.len() == 1;
                    self.reads.extend(reads);
                    self.ensure_static(index.body, expression, "an index")?;
                    if let Some(rows) = rows.filter(|&rows| is_column && self.same_length(rows, index.axes[0])) {
                        index.body = self.along(&index, &[rows]);
                    } else if !index.is_scalar() {
                        index = self.index_list(&index, expression, &axes)?;
                        self.refuse_mask(&index, expression, target)?;
                        rows = rows.or(is_column.then_some(index.axes[0]));
                        axes.push(index.axes[0]);
                        origins.push(index.origins[0].clone());
                    }
                    index.body = self.settle(index.body)?;
                    self.place(&index, expression.span, target)?
                }
            };
            places.push((axis, place));
        }
        Ok(Value { axes, origins, body: self.graph.substitute(value.body, &places), action: None, text: None })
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
        Ok(Value {
            origins: index.origins.clone(),
            text: index.text.clone(),
            ..Value::array(&axes, self.along(index, &axes))
        })
    }

    /// Other languages read `y[t > 0]` as a choice of rows. Here it would ask for the entries 0 and 1.
    fn refuse_mask(&mut self, index: &Value, expression: &Expr, target: Target) -> Result<()> {
        let range = self.graph.range(index.body);
        let is_condition = match &expression.kind {
            ExprKind::Chain(_, rest) => matches!(rest[0].0, Operator::And | Operator::Or) || is_comparison(rest[0].0),
            ExprKind::Not(_) => true,
            _ => range.whole && (range.low, range.high) == (0.0, 1.0),
        };
        if is_condition
            && matches!(target.origin, Origin::Index(1.0))
            && self.same_length(index.axes[0], target.axis)
            && self.guards.is_empty()
        {
            return Err(Error::new(format!("{} is a condition, and cannot be an index", self.quote(expression.span)))
                .at(expression.span)
                .hint("choose rows with `where`: `fit y ~ … where condition`, or `data part = d where condition`"));
        }
        Ok(())
    }

    /// The place, counted from 0, that an index or a level names.
    fn place(&mut self, index: &Value, span: Span, target: Target) -> Result<NodeId> {
        match target.origin {
            Origin::Levels(levels) => self.level_place(index, levels, span, target.array),
            Origin::Index(_) if index.text.is_some() => Err(Error::new(format!(
                "{} is text, but {} has no levels",
                self.quote(span),
                self.quote(target.array)
            ))
            .at(span)
            .hint(
                "declare an entry for each level, as in `var a[levels(d.species)]`; a column is written `d.\"name\"`",
            )),
            &Origin::Index(first) => self.checked_place(index.body, first, span, target),
        }
    }

    fn checked_place(&mut self, index: NodeId, first: f64, span: Span, target: Target) -> Result<NodeId> {
        let place = self.graph.shift(-first, index);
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
        let (last, label) = (first + len - 1.0, target.label);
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
