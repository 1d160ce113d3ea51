//! `check` statements, and `grad` and `hess` inside them.

use std::sync::Arc;

use super::compiler::Compiler;
use super::labels::Origin;
use super::value::Value;
use crate::error::{Error, Result, Span};
use crate::eval::{Inputs, Plan, prepare};
use crate::graph::{ArrayId, Domain, Item, Node, NodeId, View};
use crate::syntax::ast::{Expr, Name};
use crate::system::limits::within;

/// Nodes that `hess` may add to the graph, which holds one derivative for each column.
const LARGEST_HESSIAN_GRAPH: f64 = 1e7;
/// An error of higher order is lost in rounding before its slope shows.
const HIGHEST_ORDER: f64 = 12.0;
/// What a variable of `hess` counts for against the limit on a dense matrix.
const DENSE_ROWS_FOR_A_VARIABLE: f64 = 5.0;

/// A compiled `check`. Its plan writes the left and the right side, in one shape.
pub struct Identity {
    pub label: String,
    pub shape: Vec<usize>,
    pub origins: Vec<Origin>,
    pub order: Option<f64>,
    pub plan: Arc<Plan>,
    /// Writes a bound on the rounding that each side's own arithmetic makes, in units of ε. `None` beyond the limits of size.
    pub bounds: Option<Arc<Plan>>,
}

impl Compiler<'_> {
    /// A plan for some scalars and closed values.
    pub fn plan(&mut self, scalars: &[NodeId], arrays: &[ArrayId]) -> Result<Arc<Plan>> {
        let roots: Vec<Item> =
            scalars.iter().map(|&node| Item::Node(node)).chain(arrays.iter().map(|&id| Item::Array(id))).collect();
        let roots = prepare(&mut self.graph, &roots, &self.limits)?;
        let (scalars, arrays) = roots.split_at(scalars.len());
        let scalars: Vec<NodeId> = scalars.iter().map(|root| root.node()).collect();
        let arrays: Vec<ArrayId> = arrays.iter().map(|root| root.array()).collect();
        arrays.iter().try_for_each(|&array| self.limits.allow_array(self.graph.len(array) as f64))?;
        Plan::new(&mut self.graph, &scalars, &arrays, &self.limits).map(Arc::new)
    }

    pub fn identity(&mut self, label: Option<&str>, sides: [&Expr; 2], order: Option<&Expr>) -> Result<Identity> {
        let span: Span = sides[0].span.to(sides[1].span);
        let (left, right) = (self.expression(sides[0])?, self.expression(sides[1])?);
        let like = if left.is_scalar() { &right } else { &left };
        let (Some(a), Some(b)) = (self.broadcast(&left, like), self.broadcast(&right, like)) else {
            return Err(Error::new(format!("cannot compare {} with {}", self.describe(&left), self.describe(&right)))
                .at(span)
                .hint("both sides of a `check` need the same shape"));
        };
        let order = order.map(|order| self.claimed_order(order)).transpose()?;
        let arrays = [self.as_array(&a), self.as_array(&b)];
        Ok(Identity {
            label: label.map_or_else(|| self.quote(span).trim_matches('`').to_string(), str::to_string),
            shape: self.shape(like),
            origins: like.origins.to_vec(),
            order,
            plan: self.plan(&[], &arrays).map_err(|error| error.at(span))?,
            bounds: self.rounding_plan(arrays).ok(),
        })
    }

    fn rounding_plan(&mut self, arrays: [ArrayId; 2]) -> Result<Arc<Plan>> {
        let roots = prepare(&mut self.graph, &arrays.map(Item::Array), &self.limits)?;
        // The inputs count as exact here, since both sides get the same ones.
        let no_input = self.graph.add_data(Arc::default());
        let bounds: Vec<ArrayId> = roots.iter().map(|root| self.graph.array_rounding(root.array(), no_input)).collect();
        self.plan(&[], &bounds)
    }

    fn claimed_order(&mut self, expression: &Expr) -> Result<f64> {
        let node = self.static_scalar(expression, "an order")?;
        match self.number(node)? {
            order if order > 0.0 && order <= HIGHEST_ORDER => Ok(order),
            order => Err(Error::new(format!("an order of {order} cannot be measured"))
                .at(expression.span)
                .hint(format!("claim an order above 0 and up to {HIGHEST_ORDER}"))),
        }
    }

    pub fn derivative(&mut self, function: &Name, arguments: &[Expr]) -> Result<Value> {
        let name = &function.text;
        let Some(inputs) = self.differentiable else {
            return Err(Error::new(format!("`{name}` can be used only in a model's `check`"))
                .hint("the solver differentiates the objective by itself; a method has g0, g1, G0 and G1"));
        };
        let [value, by] = self.arguments(function, arguments, "f, x")?;
        if !value.is_scalar() || self.graph.domain(value.body) != Domain::SCALAR {
            return Err(Error::new(format!("`{name}` needs a single number that depends on no loop index"))
                .at(arguments[0].span)
                .hint("differentiate one entry, or a sum, at a time"));
        }
        let places = self.places_of(&by, inputs).ok_or_else(|| {
            Error::new(format!("{} is not a variable", self.quote(arguments[1].span)))
                .at(arguments[1].span)
                .hint("give a variable, part of one, or a list of them such as `[a, b]`")
        })?;
        let root = prepare(&mut self.graph, &[Item::Node(value.body)], &self.limits)?[0];
        let root = self.graph.break_ties(root, inputs.point, inputs.nearby).get(root).node();
        let gradient = self.graph.gradient(root, inputs.point);
        if name == "grad" {
            return Ok(places.with_body(self.graph.load(gradient, places.body)));
        }
        self.hessian(gradient, &places, inputs)
    }

    /// The places in the point of the variables that make up `value`.
    fn places_of(&mut self, value: &Value, inputs: Inputs) -> Option<Value> {
        let place = |compiler: &Self, node| match compiler.graph.node(node) {
            Node::Load(array, position) if array == inputs.point => Some(position),
            _ => None,
        };
        if let Some(position) = place(self, value.body) {
            return Some(value.with_body(position));
        }
        let View { array, offset: 0, .. } = self.as_view(value).filter(|_| value.axes.len() == 1)? else { return None };
        let crate::graph::Array::Gathered { parts, .. } = self.graph.array(array) else { return None };
        let places =
            parts.iter().map(|part| self.graph.as_constant(place(self, part.value)?)).collect::<Option<Vec<f64>>>()?;
        let shape = self.shape(value);
        (places.len() == shape[0]).then(|| self.constant_value(Arc::new(places), &shape))
    }

    fn hessian(&mut self, gradient: ArrayId, places: &Value, inputs: Inputs) -> Result<Value> {
        if !self.is_closed(places) {
            return Err(Error::new("`hess` cannot follow a loop index").hint("take `hess(f, x)` and index the result"));
        }
        let (listed, dimension) = (self.entries(places)?, self.graph.len(inputs.point));
        let side = listed.len();
        within(side as f64, self.limits.dense_side / DENSE_ROWS_FOR_A_VARIABLE, "variables in `hess`")?;
        self.limits.allow_array(side as f64 * dimension as f64)?;
        let (mut parts, size_before) = (Vec::with_capacity(side), self.graph.size());
        for (row, &place) in listed.iter().enumerate() {
            let unit = self.graph.add_data(Arc::new((0..dimension).map(|at| f64::from(at as f64 == place)).collect()));
            let derivative = self.graph.tangent(gradient, inputs.point, unit);
            let value = self.graph.load(derivative, places.body);
            parts.push(self.graph.part_at(row * side, &places.axes, value));
            within(
                (self.graph.size() - size_before) as f64,
                LARGEST_HESSIAN_GRAPH.max(self.limits.expansion),
                "expressions for `hess`",
            )?;
        }
        let array = self.graph.sum_of_parts(side * side, parts);
        let shape = if places.is_scalar() { vec![] } else { vec![side, side] };
        Ok(self.view_of(array, 0, &shape))
    }
}
