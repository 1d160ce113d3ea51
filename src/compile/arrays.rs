//! Lists, comprehensions and reductions.

use std::sync::Arc;

use super::compiler::Compiler;
use super::sums::{COST_OF_A_LISTED_TERM, FEWEST_TERMS, LONGEST_LIST};
use super::value::{MOST_AXES, Value};
use crate::error::{Error, Result};
use crate::graph::{Accumulation, Binary, Domain, LoopId, Loops, NodeId, Unary};
use crate::syntax::ast::{Axis, Expr, ExprKind};

/// In a loop of this size, a filter that keeps little is listed before its terms are compiled, which spares what is inside them too.
const FILTERS_WORTH_LISTING: std::ops::RangeInclusive<f64> = FEWEST_TERMS..=LONGEST_LIST;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reduction {
    Sum,
    Product,
    SumOfSquares,
    Mean,
    Variance,
    StandardDeviation,
    Min,
    Max,
    Norm,
    LogSumExp,
}

pub fn ensure_rank(rank: usize) -> Result<()> {
    if rank <= MOST_AXES {
        return Ok(());
    }
    Err(Error::new(format!("an array has {MOST_AXES} indices at most, but this one has {rank}"))
        .hint("merge two indices into one"))
}

impl Compiler<'_> {
    pub fn list(&mut self, items: &[Expr]) -> Result<Value> {
        let values: Vec<Value> = items.iter().map(|item| self.expression(item)).collect::<Result<_>>()?;
        let Some(first) = values.first() else { return Ok(self.constant_value(Arc::default(), &[0])) };
        if let Some(odd) = values.iter().position(|value| !self.same_shape(first, value)) {
            let (first, this) = (self.describe(first), self.describe(&values[odd]));
            return Err(Error::new(format!("the first entry of this list is {first}, but this one is {this}"))
                .at(items[odd].span)
                .hint("a vector is a list of numbers, and a matrix is a list of rows of one length"));
        }
        ensure_rank(first.axes.len() + 1)?;
        let shape: Vec<usize> = std::iter::once(values.len()).chain(self.shape(first)).collect();
        if !values.iter().all(|value| self.is_closed(value)) {
            return Ok(self.list_inside_loops(&values));
        }
        self.limits.allow_array(values.len() as f64 * self.graph.volume(&first.axes))?;
        if values.iter().all(|value| !self.graph.is_varying(value.body)) {
            let mut entries = Vec::new();
            for value in &values {
                entries.extend_from_slice(&self.entries(value)?);
            }
            return Ok(self.constant_value(Arc::new(entries), &shape));
        }
        let row_len: usize = shape[1..].iter().product();
        let part = |(row, value): (usize, &Value)| self.graph.part_at(row * row_len, &value.axes, value.body);
        let parts = values.iter().enumerate().map(part).collect();
        let array = self.graph.sum_of_parts(values.len() * row_len, parts);
        Ok(self.view_of(array, 0, &shape))
    }

    /// A chain of choices, which folds away when the list's own loop is unrolled.
    fn list_inside_loops(&mut self, values: &[Value]) -> Value {
        let rows = self.graph.fixed_loop(values.len(), &[]);
        let like: Loops = std::iter::once(rows).chain(values[0].axes.iter().copied()).collect();
        let axes = self.free_axes_like(&like);
        let row = self.graph.index(axes[0]);
        let mut body = self.along(&values[values.len() - 1], &axes[1..]);
        for (number, value) in values.iter().enumerate().rev().skip(1) {
            let (number, entry) = (self.graph.constant(number as f64), self.along(value, &axes[1..]));
            let is_this = self.graph.binary(Binary::Equal, row, number);
            body = self.graph.select(is_this, entry, body);
        }
        Value::array(&axes, body)
    }

    fn is_rectangular(&self, loops: &[LoopId]) -> bool {
        loops.iter().all(|&index| self.graph.is_innermost(index, loops))
    }

    /// One axis for each loop, or a single one if a condition or a dependent range leaves no rectangle.
    pub fn comprehension(&mut self, body: &Expr, axes: &[Axis], filter: Option<&Expr>) -> Result<Value> {
        let mut nest = self.open(axes, filter)?;
        let is_listed = nest.filter.is_some() || !self.is_rectangular(&nest.loops);
        if is_listed {
            if !self.can_list(&nest) {
                return Err(Error::new("the length of this array would depend on a variable or on an outer index")
                    .hint("put the generator directly inside a reduction such as `sum(…)`, or move the condition into the entry"));
            }
            self.list_passes(&mut nest)?;
        }
        let entry = self.expression(body)?;
        self.close(&nest);
        let axes: Loops = nest.loops.iter().chain(&entry.axes).copied().collect();
        ensure_rank(axes.len())?;
        if !self.is_rectangular(&axes) {
            return Err(uneven_rows().at(body.span));
        }
        let mut array = Value::array(&axes, entry.body);
        let origins =
            array.origins.iter_mut().zip(&nest.origins).filter(|(_, own)| !is_listed && own.levels().is_some());
        origins.for_each(|(origin, own)| *origin = own.clone());
        Ok(array)
    }

    pub fn reduce(&mut self, reduction: Reduction, argument: &Expr) -> Result<Value> {
        let ExprKind::Generator { body, axes, filter, is_list } = &argument.kind else {
            let value = self.expression(argument)?;
            return self.reduce_over(reduction, &value.axes, None, value.body).map(Value::scalar);
        };
        let mut nest = self.open(axes, filter.as_deref())?;
        let volume = self.graph.volume(&nest.loops);
        if let Some(filter) = nest.filter
            && FILTERS_WORTH_LISTING.contains(&volume)
            && self.can_list(&nest)
        {
            let kept = self.pass_count(&nest.loops, Some(filter))?;
            if COST_OF_A_LISTED_TERM * self.number(kept)? < volume {
                self.list_passes(&mut nest)?;
            }
        }
        let term = self.expression(body)?;
        self.close(&nest);
        // `sum(v[i] for …)` adds arrays entry by entry, whereas `sum([…])` adds up every entry of one array.
        if *is_list || matches!(reduction, Reduction::SumOfSquares | Reduction::Norm) {
            nest.loops.extend_from_slice(&term.axes);
            return self.reduce_over(reduction, &nest.loops, nest.filter, term.body).map(Value::scalar);
        }
        if !nest.loops.iter().all(|&index| self.graph.is_innermost(index, &term.axes)) {
            return Err(uneven_rows().at(body.span));
        }
        Ok(term.with_body(self.reduce_over(reduction, &nest.loops, nest.filter, term.body)?))
    }

    pub fn pass_count(&mut self, loops: &[LoopId], filter: Option<NodeId>) -> Result<NodeId> {
        if filter.is_none() && !loops.iter().any(|&index| self.graph.is_ragged(index)) {
            return Ok(self.graph.constant(self.graph.volume(loops)));
        }
        let one = self.graph.constant(1.0);
        let counted = filter.map_or(one, |filter| self.graph.select_or(filter, one, 0.0));
        self.sum(loops, counted)
    }

    pub fn reduce_over(
        &mut self,
        reduction: Reduction,
        loops: &[LoopId],
        filter: Option<NodeId>,
        term: NodeId,
    ) -> Result<NodeId> {
        let graph = &mut self.graph;
        let (term, neutral) = match reduction {
            Reduction::Variance => return self.variance(loops, filter, term),
            Reduction::StandardDeviation => {
                return self.variance(loops, filter, term).map(|variance| self.graph.unary(Unary::Sqrt, variance));
            }
            Reduction::Sum | Reduction::Mean => (term, 0.0),
            Reduction::SumOfSquares | Reduction::Norm => (graph.unary(Unary::Square, term), 0.0),
            Reduction::Product => (term, 1.0),
            Reduction::Max | Reduction::LogSumExp => (term, f64::NEG_INFINITY),
            Reduction::Min => (graph.negate(term), f64::NEG_INFINITY),
        };
        let kept = filter.map_or(term, |filter| graph.select_or(filter, term, neutral));
        let total = match reduction {
            Reduction::Product if let Some(total) = self.running(Accumulation::Product, loops, filter, term)? => total,
            Reduction::Product => {
                let (loops, term) = self.side_by_side(loops, filter, kept, neutral)?;
                self.graph.product(&loops, term)
            }
            Reduction::Max | Reduction::Min => {
                let (loops, term) = self.side_by_side(loops, filter, kept, neutral)?;
                self.graph.max(&loops, term)
            }
            Reduction::LogSumExp if let Some(total) = self.running(Accumulation::LogSumExp, loops, filter, term)? => {
                total
            }
            Reduction::LogSumExp => match self.groups(loops, filter, kept)? {
                Some((groups, term)) => self.graph.log_sum_exp_by_group(&groups, term),
                None => self.graph.log_sum_exp(loops, kept),
            },
            _ => self.sum(loops, kept)?,
        };
        let result = match reduction {
            Reduction::Min => self.graph.negate(total),
            Reduction::Norm => self.graph.unary(Unary::Sqrt, total),
            Reduction::Mean => {
                let count = self.pass_count(loops, filter)?;
                let count = self.settle(count)?;
                self.graph.binary(Binary::Divide, total, count)
            }
            _ => total,
        };
        if self.is_dead() && self.graph.domain(result) == Domain::SCALAR {
            return Ok(self.graph.constant(f64::NAN));
        }
        self.settle(result)
    }
}

fn uneven_rows() -> Error {
    Error::new("the length of this array changes from pass to pass").hint("reduce it to a number first, as in `sum(…)`")
}
