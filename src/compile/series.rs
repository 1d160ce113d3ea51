//! Functions of a series of values: differences, spread, the median and interpolation.

use std::sync::Arc;

use super::arrays::Reduction;
use super::compiler::Compiler;
use super::labels::Origin;
use super::value::Value;
use crate::error::{Error, Result};
use crate::graph::{Binary, LoopId, NodeId};
use crate::syntax::ast::Expr;
use crate::text::numbers::exact;

impl Compiler<'_> {
    /// The first axis of what `function` is given.
    pub fn first_axis(&self, function: &str, series: &Value) -> Result<LoopId> {
        series.axes.first().copied().ok_or_else(|| {
            Error::new(format!("`{function}` needs an array, but this is a number")).hint("give it a vector")
        })
    }

    /// Each entry, or each row, less the one before.
    pub fn differences(&mut self, series: &Value) -> Result<Value> {
        let axis = self.first_axis("diff", series)?;
        let extent = self.graph.extent(axis).saturating_sub(1);
        let count = match self.graph.is_ragged(axis) && extent > 0 {
            true => self.graph.shift(-1.0, self.graph.count(axis)),
            false => self.graph.constant(extent as f64),
        };
        let (count, mut result) = (self.graph.canonical(count), series.with_body(series.body));
        result.axes[0] = self.free_loop(count, extent, &series.axes);
        result.origins[0] = Origin::Index(1.0);
        let place = self.graph.index(result.axes[0]);
        let [earlier, later] =
            [place, self.graph.shift(1.0, place)].map(|place| self.graph.substitute(series.body, &[(axis, place)]));
        result.body = self.graph.subtract(later, earlier);
        Ok(self.reopened(&result))
    }

    /// With n − 1 in the denominator, from the deviations, which keeps the digits of data with a large mean.
    pub fn variance(&mut self, loops: &[LoopId], filter: Option<NodeId>, term: NodeId) -> Result<NodeId> {
        let mean = self.reduce_over(Reduction::Mean, loops, filter, term)?;
        let deviation = self.graph.subtract(term, mean);
        let squares = self.reduce_over(Reduction::SumOfSquares, loops, filter, deviation)?;
        let (count, zero) = (self.pass_count(loops, filter)?, self.graph.constant(0.0));
        let freedom = self.graph.shift(-1.0, count);
        let freedom = self.graph.binary(Binary::Max, freedom, zero);
        let freedom = self.settle(freedom)?;
        let variance = self.graph.binary(Binary::Divide, squares, freedom);
        self.settle(variance)
    }

    /// The entries of an array that depends on no variable and no outer index.
    fn constant_series(&mut self, series: &Value, expression: &Expr, role: &str) -> Result<Arc<Vec<f64>>> {
        self.ensure_static(series.body, expression, role)?;
        if !self.is_closed(series) {
            return Err(Error::new(format!("{role} may not depend on a loop index"))
                .at(expression.span)
                .hint("give a whole column or `param`"));
        }
        self.entries(series)
    }

    pub fn median(&mut self, series: &Value, expression: &Expr) -> Result<Value> {
        let mut entries = self.constant_series(series, expression, "the argument of `median`")?.to_vec();
        entries.sort_unstable_by(f64::total_cmp);
        let median = match entries.len() {
            len if len == 0 || entries.iter().any(|entry| entry.is_nan()) => f64::NAN,
            len => entries[(len - 1) / 2].midpoint(entries[len / 2]),
        };
        Ok(Value::scalar(self.graph.constant(median)))
    }

    /// Straight lines through the points, and level beyond the first and the last.
    pub fn interpolation(&mut self, [x, knots, values]: &[Value; 3], arguments: &[Expr]) -> Result<Value> {
        if knots.axes.len() != 1 || !self.same_shape(knots, values) || self.shape(knots) == [0] {
            let (knots, values) = (self.describe(knots), self.describe(values));
            return Err(Error::new(format!("cannot interpolate with {knots} as `xs` and {values} as `ys`"))
                .hint("call it as `interp(x, xs, ys)`, with two vectors of one length that are not empty"));
        }
        let places = self.constant_series(knots, &arguments[1], "the `xs` of `interp`")?;
        let is_in_order = |at: usize| places[at].is_finite() && (at == 0 || places[at - 1] < places[at]);
        if let Some(at) = (0..places.len()).find(|&at| !is_in_order(at)) {
            let after = if at > 0 { format!(", after {}", exact(places[at - 1])) } else { String::new() };
            return Err(Error::new(format!(
                "the `xs` of `interp` must be finite and increase, but entry {} is {}{after}",
                at + 1,
                exact(places[at])
            ))
            .at(arguments[1].span)
            .hint("sort the points by `xs`, and keep one value for each"));
        }
        let (graph, axis, last) = (&mut self.graph, values.axes[0], places.len() - 1);
        let [first_knot, last_knot] = [places[0], places[last]].map(|knot| graph.constant(knot));
        let above_first = graph.binary(Binary::Max, x.body, first_knot);
        let within = graph.binary(Binary::Min, above_first, last_knot);
        let table = graph.add_data(places);
        let left = graph.interval(table, last, within);
        let right = graph.shift(last.min(1) as f64, left);
        // Stored, so that only an array of its own is read at a place that may depend on variables.
        let heights = graph.stored(values.body);
        let [low, high] = [left, right].map(|place| graph.substitute(heights, &[(axis, place)]));
        if last == 0 {
            return Ok(x.with_body(low));
        }
        let [from, to] = [left, right].map(|place| graph.load(table, place));
        let (run, width, rise) = (graph.subtract(within, from), graph.subtract(to, from), graph.subtract(high, low));
        let part = graph.binary(Binary::Divide, run, width);
        let climb = graph.multiply(part, rise);
        Ok(x.with_body(graph.add(low, climb)))
    }
}
