//! What a name can mean, and where names stand in a tree.

use super::reads::Reads;
use super::value::Value;
use crate::syntax::ast::{Axis, Expr, ExprKind, Extent, Name, Statement, StatementKind, Subscript};

#[derive(Clone)]
pub enum Meaning<'a> {
    Value(Value),
    Function {
        parameters: &'a [Name],
        body: &'a Expr,
    },
    /// By its number among the compiler's tables.
    Table(usize),
    /// By the number of its `ode` statement, and its own number there.
    State {
        ode: usize,
        state: usize,
    },
    /// A third-derivative tensor, by its operator number.
    Tensor(usize),
}

pub struct Global<'a> {
    pub name: String,
    pub meaning: Meaning<'a>,
    /// The formula behind a `let` or `param`, for tracing a NaN to its source.
    pub definition: Option<(&'a [Axis], &'a Expr)>,
    /// For an array of a recurrence, the number of globals up to the last of those.
    pub recurrence_end: Option<usize>,
    /// Whether a method's solver gives this name.
    pub given: bool,
    /// Whether it needs `H1` or `B1`.
    pub late: bool,
    /// The columns that its value is made from.
    pub reads: Reads,
}

impl<'a> Global<'a> {
    pub fn new(name: &str, meaning: Meaning<'a>) -> Global<'a> {
        Global {
            name: name.into(),
            meaning,
            definition: None,
            recurrence_end: None,
            given: false,
            late: false,
            reads: Reads::new(),
        }
    }
}

#[derive(Default)]
pub struct Scope {
    /// Loop indices and a function's parameters, innermost last.
    pub locals: Vec<(String, Value)>,
    /// In a function's body, the number of globals that were defined before it.
    pub visible: Option<usize>,
}

pub fn defined_name(statement: &Statement) -> Option<&Name> {
    match &statement.kind {
        StatementKind::Param { name, .. }
        | StatementKind::Var { name, .. }
        | StatementKind::Let { name, .. }
        | StatementKind::State { name, .. }
        | StatementKind::Subset { name, .. }
        | StatementKind::Function { name, .. } => Some(name),
        StatementKind::Data(data) => Some(&data.name),
        _ => None,
    }
}

/// With the states of an `ode`.
pub fn defined_names(statement: &Statement) -> impl Iterator<Item = &Name> {
    let equations = if let StatementKind::Ode(ode) = &statement.kind { &ode.equations[..] } else { &[] };
    defined_name(statement).into_iter().chain(equations.iter().map(|equation| &equation.name))
}

/// The expressions directly inside `expression`.
pub fn children(expression: &Expr) -> Vec<&Expr> {
    match &expression.kind {
        ExprKind::Number(_)
        | ExprKind::EachNumber(_)
        | ExprKind::Text(_)
        | ExprKind::Name(_)
        | ExprKind::Column { .. } => Vec::new(),
        ExprKind::Negate(inner) | ExprKind::Not(inner) | ExprKind::Repeated { term: inner, .. } => vec![inner],
        ExprKind::Chain(first, rest) => std::iter::once(&**first).chain(rest.iter().map(|(_, next)| next)).collect(),
        ExprKind::Power(base, exponent) => vec![base, exponent],
        ExprKind::If { branches, otherwise } => {
            branches.iter().flat_map(|(condition, then)| [condition, then]).chain([&**otherwise]).collect()
        }
        ExprKind::Call { arguments: items, .. } | ExprKind::List(items) | ExprKind::EachName(items) => {
            items.iter().collect()
        }
        ExprKind::Index { array, subscripts } => {
            let inside = subscripts.iter().flat_map(|subscript| match subscript {
                Subscript::At(index) => vec![index],
                Subscript::Range(first, last) => vec![first, last],
                Subscript::All => vec![],
            });
            std::iter::once(&**array).chain(inside).collect()
        }
        ExprKind::Generator { body, axes, filter, .. } => {
            range_ends(axes).chain(filter.as_deref()).chain([&**body]).collect()
        }
    }
}

pub fn range_ends(axes: &[Axis]) -> impl Iterator<Item = &Expr> {
    let ends = axes.iter().flat_map(|axis| match &axis.extent {
        Extent::Range(first, last) => [Some(first), Some(last)],
        Extent::Levels(levels) => [Some(levels), None],
    });
    ends.flatten()
}

/// The expressions directly inside a statement of a model.
pub fn expressions(statement: &StatementKind) -> Vec<&Expr> {
    match statement {
        StatementKind::Param { axes, value, .. } | StatementKind::Let { axes, value, .. } => {
            range_ends(axes).chain([value]).collect()
        }
        StatementKind::Var { axes, start, bounds, .. } => {
            range_ends(axes).chain(start).chain(bounds.iter().flat_map(|(lower, upper)| [lower, upper])).collect()
        }
        StatementKind::Function { body: value, .. }
        | StatementKind::Objective { value, .. }
        | StatementKind::Subset { condition: value, .. } => vec![value],
        StatementKind::Data(source) => source.condition.iter().collect(),
        StatementKind::Fit(fit) => {
            let clauses = [&fit.sigma, &fit.weights, &fit.loss, &fit.condition].into_iter().flatten();
            [&fit.observed, &fit.predicted].into_iter().chain(clauses).collect()
        }
        StatementKind::Constraint(constraint) => {
            range_ends(&constraint.axes).chain(&constraint.filter).chain(&constraint.sides).collect()
        }
        StatementKind::Ode(ode) => {
            ode.equations.iter().flat_map(|own| [&own.rate, &own.initial_time, &own.initial]).collect()
        }
        StatementKind::Check { left, right, .. } => vec![left, right],
        _ => Vec::new(),
    }
}
