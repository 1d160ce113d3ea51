//! Operators, conditions and calls of the user's functions.

use super::compiler::{Compiler, DEEPEST_EXPANSION, with_stack};
use super::names::{Meaning, Scope};
use super::value::{Value, ensure_number};
use crate::error::{Error, Result, Span};
use crate::graph::{Binary, Graph, Node, NodeId};
use crate::syntax::ast::{Expr, ExprKind, Name, Operator};
use crate::text::numbers::counted;

impl Compiler<'_> {
    pub fn expression(&mut self, expression: &Expr) -> Result<Value> {
        self.text_or_number(expression).and_then(ensure_number).map_err(|error| error.at(expression.span))
    }

    pub fn text_or_number(&mut self, expression: &Expr) -> Result<Value> {
        self.depth += 1;
        let value = if self.depth > DEEPEST_EXPANSION {
            Err(Error::new(format!("calls of functions nest past the limit of {DEEPEST_EXPANSION} levels"))
                .hint("name intermediate results with `let`"))
        } else {
            let compile = if self.fitted_numbers.is_some() { Compiler::as_fitted } else { Compiler::dispatch };
            self.charge_expansion(1.0).and_then(|()| compile(self, expression))
        };
        self.depth -= 1;
        value
            .inspect(|value| self.graph.set_origin(value.body, expression.span))
            .map_err(|error| error.at(expression.span))
    }

    pub fn dispatch(&mut self, expression: &Expr) -> Result<Value> {
        match &expression.kind {
            ExprKind::Number(number) => Ok(Value::scalar(self.graph.constant(*number))),
            ExprKind::Text(word) => Ok(self.literal(word)),
            ExprKind::Name(name) => self.look_up(name, expression).map(|value| self.reopened(&value)),
            ExprKind::Column { table, column } => self.column(table, column),
            ExprKind::Negate(inner) => self.expression(inner).map(|value| self.negated(&value)),
            ExprKind::Not(inner) => self.expression(inner).map(|value| value.with_body(self.graph.not(value.body))),
            ExprKind::Chain(first, rest) if is_comparison(rest[0].0) => self.comparisons(first, rest),
            ExprKind::Chain(first, rest) => self.chain(first, rest),
            ExprKind::Power(base, exponent) => self.power(base, exponent),
            ExprKind::If { branches, otherwise } => self.conditional(branches, otherwise),
            ExprKind::Call { function, arguments } => self.call(function, arguments),
            ExprKind::Index { array, subscripts } => self.indexed(array, subscripts),
            ExprKind::List(items) => self.list(items),
            ExprKind::Generator { body, axes, filter, .. } => self.comprehension(body, axes, filter.as_deref()),
            ExprKind::Repeated { term, count } => self.repeated(term, *count),
            ExprKind::EachNumber(values) => Ok(Value::scalar(self.each_number(values))),
            ExprKind::EachName(names) => self.each_name(names).map(Value::scalar),
        }
    }

    /// An expression that must be a single number; `role` says what it is for.
    pub fn scalar(&mut self, expression: &Expr, role: &str) -> Result<NodeId> {
        let value = self.expression(expression)?;
        if value.is_scalar() {
            return Ok(value.body);
        }
        Err(Error::new(format!("{role} must be a single number, but this is {}", self.describe(&value)))
            .at(expression.span)
            .hint("pick an entry with `[…]`, or reduce the array with `sum`, `sumsq`, `dot` or `norm`"))
    }

    fn power(&mut self, base: &Expr, exponent: &Expr) -> Result<Value> {
        let (written, base, exponent) = (base.span, self.expression(base)?, self.expression(exponent)?);
        if self.is_square(&base) && self.graph.as_constant(exponent.body) == Some(-1.0) {
            let matrix = self.quote(written);
            let inverse = format!("inv({})", matrix.trim_matches('`'));
            self.note(format!("the power -1 of {matrix} is taken entry by entry; its inverse is `{inverse}`"));
        }
        self.entry_by_entry([&base, &exponent], |graph, [base, exponent]| graph.binary(Binary::Pow, base, exponent))
    }

    fn chain(&mut self, first: &Expr, rest: &[(Operator, Expr)]) -> Result<Value> {
        let outer_guards = self.guards.len();
        let mut total = self.expression(first)?;
        let mut rest = rest.iter().peekable();
        while let Some((operator, next)) = rest.next() {
            // The right side of `and` and `or` counts only if the left has not decided.
            self.guards.truncate(outer_guards);
            match operator {
                Operator::And => self.assume(&total, true),
                Operator::Or => self.assume(&total, false),
                _ => {}
            }
            let right = self.expression(next)?;
            let is_product = |operator: Operator| operator == Operator::MatrixProduct;
            let spans = |last: &Expr| [first.span.to(next.span), next.span.to(last.span)];
            total = match rest.next_if(|(following, _)| is_product(*operator) && is_product(*following)) {
                Some((_, last)) => {
                    let factors = [total, right, self.expression(last)?];
                    self.product_of_three(&factors, spans(last))?
                }
                None => self.operate(*operator, &total, &right, first.span.to(next.span))?,
            };
        }
        self.guards.truncate(outer_guards);
        Ok(total)
    }

    /// `a < b < c` means `a < b and b < c`.
    fn comparisons(&mut self, first: &Expr, rest: &[(Operator, Expr)]) -> Result<Value> {
        let is_equality = matches!(rest, [(Operator::Equal | Operator::NotEqual, _)]);
        let compile = if is_equality { Compiler::key } else { Compiler::text_or_number };
        let (mut left, mut left_span, mut total) = (compile(self, first)?, first.span, None);
        for (operator, next) in rest {
            let (right, span) = (compile(self, next)?, first.span.to(next.span));
            let [a, b] = self.comparable(*operator, [&left, &right], [left_span, next.span])?;
            let link = self.operate(*operator, &a, &b, span)?;
            total = Some(match total {
                Some(total) => self.operate(Operator::And, &total, &link, span)?,
                None => link,
            });
            (left, left_span) = (right, next.span);
        }
        Ok(total.unwrap_or(left))
    }

    pub fn operate(&mut self, operator: Operator, a: &Value, b: &Value, span: Span) -> Result<Value> {
        let result = if operator == Operator::MatrixProduct {
            self.matrix_product(a, b)
        } else {
            self.entry_by_entry([a, b], |graph, [a, b]| apply(graph, operator, a, b))
                .map(|value| Value { action: self.combined_action(operator, a, b), ..value })
        };
        result.inspect(|value| self.graph.set_origin(value.body, span)).map_err(|error| error.at(span))
    }

    /// Notes that what is compiled next counts only where `condition` has the given truth.
    pub fn assume(&mut self, condition: &Value, holds: bool) {
        if !condition.is_scalar() {
            return;
        }
        let mut node = if holds { condition.body } else { self.graph.not(condition.body) };
        // The parts of an `and` are kept apart, since some may be known before the variables are.
        while let Node::Select(first, second, no) = self.graph.node(node)
            && self.graph.as_constant(no) == Some(0.0)
        {
            self.guards.push(second);
            node = first;
        }
        self.guards.push(node);
    }

    /// A branch that is never taken need not make sense at these sizes; only its names must exist.
    fn branch(&mut self, expression: &Expr) -> Result<Value> {
        let (locals, loops, guards) = (self.scope.locals.len(), self.open_loops.len(), self.guards.len());
        let is_dead = self.is_dead();
        self.expression(expression).or_else(|error| {
            if !is_dead || self.expansion > self.limits.expansion {
                return Err(error);
            }
            self.scope.locals.truncate(locals);
            self.open_loops.truncate(loops);
            self.guards.truncate(guards);
            self.check_names(expression).map(|()| Value::scalar(self.graph.constant(f64::NAN)))
        })
    }

    fn conditional(&mut self, branches: &[(Expr, Expr)], otherwise: &Expr) -> Result<Value> {
        let outer_guards = self.guards.len();
        let mut compiled = Vec::with_capacity(branches.len());
        for (condition, then) in branches {
            let condition = self.expression(condition)?;
            let before = self.guards.len();
            self.assume(&condition, true);
            let then = self.branch(then)?;
            self.guards.truncate(before);
            self.assume(&condition, false);
            compiled.push((condition, then));
        }
        let last = self.branch(otherwise)?;
        self.guards.truncate(outer_guards);
        compiled.into_iter().rev().try_fold(last, |otherwise, (condition, then)| {
            match self.graph.as_constant(condition.body).filter(|_| condition.is_scalar()) {
                // A choice made at compile time may be between arrays of different lengths.
                Some(known) if then.axes.len() == otherwise.axes.len() => {
                    Ok(if known != 0.0 { then } else { otherwise })
                }
                _ => self.choose(&condition, &then, &otherwise),
            }
        })
    }

    fn call(&mut self, function: &Name, arguments: &[Expr]) -> Result<Value> {
        if let Some(state) = self.own_state(function, arguments)? {
            return Ok(state);
        }
        let Some(number) = self.callee(function) else { return self.built_in(function, arguments) };
        if let Meaning::State { ode, state } = self.globals[number].meaning {
            return self.state_at([ode, state], function, arguments);
        }
        let Meaning::Function { body, .. } = self.globals[number].meaning else {
            return self.tensor(function, number, arguments);
        };
        let inner = self.function_scope(function, number, arguments)?;
        if self.globals[number].late {
            self.late_use.get_or_insert(function.span);
        }
        let outer = std::mem::replace(&mut self.scope, inner);
        let value = with_stack(|| self.text_or_number(body));
        self.scope = outer;
        value
    }

    /// The names that the body of the user's function sees.
    pub fn function_scope(&mut self, function: &Name, number: usize, arguments: &[Expr]) -> Result<Scope> {
        let Meaning::Function { parameters, .. } = self.globals[number].meaning else { return Ok(Scope::default()) };
        if parameters.len() != arguments.len() {
            let names: Vec<&str> = parameters.iter().map(|parameter| &*parameter.text).collect();
            return Err(wrong_count(function, parameters.len(), arguments.len(), &names.join(", ")));
        }
        let bind = |(parameter, argument): (&Name, &Expr)| Ok((parameter.text.clone(), self.text_or_number(argument)?));
        Ok(Scope { locals: parameters.iter().zip(arguments).map(bind).collect::<Result<_>>()?, visible: Some(number) })
    }
}

pub fn wrong_count(function: &Name, wanted: usize, given: usize, example: &str) -> Error {
    let name = &function.text;
    Error::new(format!("`{name}` takes {}, not {given}", counted(wanted, "argument")))
        .hint(format!("call it as `{name}({example})`"))
}

pub fn is_comparison(operator: Operator) -> bool {
    use Operator::*;
    matches!(operator, Equal | NotEqual | Less | LessEqual | Greater | GreaterEqual)
}

fn truth(graph: &mut Graph, node: NodeId) -> NodeId {
    let range = graph.range(node);
    if range.whole && range.low >= 0.0 && range.high <= 1.0 {
        return node;
    }
    let zero = graph.constant(0.0);
    graph.binary(Binary::NotEqual, node, zero)
}

fn apply(graph: &mut Graph, operator: Operator, a: NodeId, b: NodeId) -> NodeId {
    match operator {
        Operator::Or => {
            let (yes, b) = (graph.constant(1.0), truth(graph, b));
            graph.select(a, yes, b)
        }
        Operator::And => {
            let b = truth(graph, b);
            graph.and(a, b)
        }
        Operator::Equal => graph.binary(Binary::Equal, a, b),
        Operator::NotEqual => graph.binary(Binary::NotEqual, a, b),
        Operator::Less => graph.binary(Binary::Less, a, b),
        Operator::LessEqual => graph.binary(Binary::LessEqual, a, b),
        Operator::Greater => graph.binary(Binary::Less, b, a),
        Operator::GreaterEqual => graph.binary(Binary::LessEqual, b, a),
        Operator::Add => graph.add(a, b),
        Operator::Subtract => graph.subtract(a, b),
        Operator::Multiply | Operator::MatrixProduct => graph.multiply(a, b),
        Operator::Divide => graph.binary(Binary::Divide, a, b),
    }
}
