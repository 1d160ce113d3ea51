//! Tests of the parser, and the bracketed form in which they compare trees.

mod accepted;
mod broken;
mod limits;

use super::ast::{Axis, Equation, Expr, ExprKind, Extent, Operator, StatementKind, Subscript};
use super::{parse, parse_expression};
use crate::error::Source;

fn expression(text: &str) -> Expr {
    parse_expression(&Source::new("value", text)).unwrap_or_else(|error| panic!("{error}"))
}

/// The statements of a text, with ` | ` between them.
fn program(text: &str) -> String {
    let statements = parse(&Source::new("model.qn", text)).unwrap_or_else(|error| panic!("{error}"));
    join(&statements, " | ", |statement| show_statement(&statement.kind))
}

fn join<T>(items: &[T], separator: &str, show: impl Fn(&T) -> String) -> String {
    items.iter().map(show).collect::<Vec<_>>().join(separator)
}

fn clause<'a>(word: &str, value: impl Into<Option<&'a Expr>>) -> String {
    value.into().map_or(String::new(), |value| format!(" {word} {}", show(value)))
}

fn show_axes(axes: &[Axis]) -> String {
    let axis = |axis: &Axis| {
        let index = axis.index.as_ref().map_or(String::new(), |index| format!("{} in ", index.text));
        match &axis.extent {
            Extent::Range(first, last) => format!("{index}{}..{}", show(first), show(last)),
            Extent::Levels(levels) => format!("{index}{}", show(levels)),
        }
    };
    if axes.is_empty() { String::new() } else { format!("[{}]", join(axes, ", ", axis)) }
}

fn show_statement(kind: &StatementKind) -> String {
    match kind {
        StatementKind::Param { name, axes, value } => {
            format!("param {}{} = {}", name.text, show_axes(axes), show(value))
        }
        StatementKind::Let { name, axes, value, is_reported } => {
            format!(
                "{} {}{} = {}",
                if *is_reported { "report" } else { "let" },
                name.text,
                show_axes(axes),
                show(value)
            )
        }
        StatementKind::Var { name, axes, start, bounds } => {
            let bounds = bounds.as_ref().map_or(String::new(), |(low, high)| clause("from", low) + &clause("to", high));
            format!("var {}{}{}{bounds}", name.text, show_axes(axes), clause("=", start))
        }
        StatementKind::Function { name, parameters, body } => {
            format!("let {}({}) = {}", name.text, join(parameters, ", ", |name| name.text.clone()), show(body))
        }
        StatementKind::Data(data) => {
            let columns = join(data.columns.as_deref().unwrap_or(&[]), "/", |name| name.text.clone());
            let options = (data.skip, &data.sheet, data.decimal, data.drop_missing);
            format!(
                "data {} <{}> <{columns}> {options:?}{}",
                data.name.text,
                data.path.text,
                clause("where", &data.condition)
            )
        }
        StatementKind::Subset { name, table, condition } => {
            format!("data {} of {}{}", name.text, table.text, clause("where", condition))
        }
        StatementKind::Objective { maximize, value } => {
            format!("{} {}", if *maximize { "maximize" } else { "minimize" }, show(value))
        }
        StatementKind::Ode(ode) => {
            let equation = |own: &Equation| {
                let (name, time) = (&own.name.text, own.time.as_ref().map_or("", |time| &time.text));
                format!(
                    "{name}'({time}) = {} from {} at {}",
                    show(&own.rate),
                    show(&own.initial),
                    show(&own.initial_time)
                )
            };
            format!("ode {}", join(&ode.equations, ", ", equation))
        }
        StatementKind::Fit(fit) => {
            let clauses =
                [("sigma", &fit.sigma), ("weights", &fit.weights), ("loss", &fit.loss), ("where", &fit.condition)];
            let clauses = join(&clauses, "", |&(word, value)| clause(word, value));
            format!("fit {} ~ {}{clauses}", show(&fit.observed), show(&fit.predicted))
        }
        StatementKind::Constraint(constraint) => {
            let name = constraint.name.as_ref().map_or("", |name| &name.text);
            let sides = join(&constraint.sides, &format!(" {:?} ", constraint.relation), show);
            format!("subject to <{name}> {} axes{}: {sides}", constraint.axes.len(), clause("if", &constraint.filter))
        }
        StatementKind::Check { label, left, right, order } => {
            let label = label.as_deref().unwrap_or("");
            format!("check <{label}> {} is {}{}", show(left), show(right), clause("order", order))
        }
        StatementKind::Update { step, change, scale, when } => {
            format!("update {}, {}{}{}", show(step), show(change), clause("scale", scale), clause("when", when))
        }
        StatementKind::Inverse { matrix, when } => format!("inverse {}{}", show(matrix), clause("when", when)),
        StatementKind::Hessian { matrix, when } => format!("hessian {}{}", show(matrix), clause("when", when)),
        StatementKind::State { name, value, .. } => format!("state {} = {}", name.text, show(value)),
        StatementKind::Next { name, value } => format!("next {} = {}", name.text, show(value)),
        StatementKind::Direction(direction) => format!("direction {}", show(direction)),
        StatementKind::Search(name) => format!("search {}", name.text),
    }
}

fn symbol(operator: Operator) -> &'static str {
    match operator {
        Operator::Or => "or",
        Operator::And => "and",
        Operator::Equal => "==",
        Operator::NotEqual => "!=",
        Operator::Less => "<",
        Operator::LessEqual => "<=",
        Operator::Greater => ">",
        Operator::GreaterEqual => ">=",
        Operator::Add => "+",
        Operator::Subtract => "-",
        Operator::Multiply => "*",
        Operator::Divide => "/",
        Operator::MatrixProduct => "@",
    }
}

fn show(expr: &Expr) -> String {
    match &expr.kind {
        ExprKind::Number(value) => value.to_string(),
        ExprKind::Repeated { .. } | ExprKind::EachNumber(_) | ExprKind::EachName(_) => unreachable!("not regrouped"),
        ExprKind::Text(text) => format!("<{text}>"),
        ExprKind::Name(name) => name.clone(),
        ExprKind::Column { table, column } => format!("{}.<{}>", table.text, column.text),
        ExprKind::Negate(inner) => format!("(-{})", show(inner)),
        ExprKind::Not(inner) => format!("(not {})", show(inner)),
        ExprKind::Chain(first, rest) => {
            format!("({}{})", show(first), join(rest, "", |(operator, right)| clause(symbol(*operator), right)))
        }
        ExprKind::Power(base, exponent) => format!("({}^{})", show(base), show(exponent)),
        ExprKind::If { branches, otherwise } => {
            let branches = join(branches, ", ", |(condition, value)| format!("{}: {}", show(condition), show(value)));
            format!("(if {branches}, {})", show(otherwise))
        }
        ExprKind::Call { function, arguments } => format!("{}({})", function.text, join(arguments, ", ", show)),
        ExprKind::Index { array, subscripts } => {
            let subscripts = join(subscripts, ", ", |subscript| match subscript {
                Subscript::At(index) => show(index),
                Subscript::Range(first, last) => format!("{}..{}", show(first), show(last)),
                Subscript::All => ":".to_owned(),
            });
            format!("{}[{subscripts}]", show(array))
        }
        ExprKind::List(entries) => format!("[{}]", join(entries, ", ", show)),
        ExprKind::Generator { body, axes, filter, .. } => {
            format!("{{{} for {}{}}}", show(body), show_axes(axes), clause("if", filter.as_deref()))
        }
    }
}
