//! The names and texts of a bare formula.

use std::collections::BTreeSet;

use crate::compile::expression::is_comparison;
use crate::compile::names::{children, expressions};
use crate::compile::text::time_unit;
use crate::error::{Error, Result, Span};
use crate::syntax::ast::{Expr, ExprKind, Statement, StatementKind, Subscript};

/// A name or a text in the formula, which may stand for a column.
pub struct Mention {
    pub word: String,
    pub span: Span,
    pub role: Role,
    /// For a name: the subscripts that follow it.
    pub subscripts: Vec<Expr>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// A column if there is one so called, and otherwise a parameter.
    Name,
    /// In quotes or with a dot, where only a column makes sense.
    Column,
    /// In quotes, where a level or a date makes sense too.
    Text,
}

#[derive(Default)]
struct Mentions {
    list: Vec<Mention>,
    /// Indices of generators, and reported names.
    defined: BTreeSet<String>,
}

impl Mentions {
    fn collect(&mut self, expression: &Expr, text_role: Option<Role>) {
        let mut add = |word: String, span, role, subscripts| self.list.push(Mention { word, span, role, subscripts });
        match &expression.kind {
            ExprKind::Name(name) => add(name.clone(), expression.span, Role::Name, Vec::new()),
            ExprKind::Text(text) => {
                text_role.into_iter().for_each(|role| add(text.clone(), expression.span, role, Vec::new()))
            }
            ExprKind::Column { table, column } => {
                add(format!("{}.{}", table.text, column.text), expression.span, Role::Column, Vec::new())
            }
            ExprKind::Index { array, subscripts } if let ExprKind::Name(name) = &array.kind => {
                let single = |subscript: &Subscript| {
                    if let Subscript::At(index) = subscript { Some(index.clone()) } else { None }
                };
                add(name.clone(), array.span, Role::Name, subscripts.iter().filter_map(single).collect());
                children(expression)[1..].iter().for_each(|index| self.collect(index, Some(Role::Text)));
            }
            // Left undeclared, so that the error says how Euler's number is written. In `e^2` it may be a column.
            ExprKind::Power(base, exponent) if matches!(&base.kind, ExprKind::Name(name) if name == "e") => {
                if matches!(exponent.kind, ExprKind::Number(_)) {
                    add("e".into(), base.span, Role::Text, Vec::new());
                }
                self.collect(exponent, Some(Role::Column));
            }
            ExprKind::Chain(first, rest) if is_comparison(rest[0].0) => {
                let follows_text = matches!(first.kind, ExprKind::Text(_));
                self.collect(first, Some(Role::Text));
                rest.iter().for_each(|(_, next)| self.collect(next, follows_text.then_some(Role::Text)));
            }
            ExprKind::Call { function, arguments } if time_unit(&function.text).is_some() => {
                arguments.iter().for_each(|argument| self.collect(argument, Some(Role::Text)));
            }
            other => {
                if let ExprKind::Generator { axes, .. } = other {
                    self.defined.extend(axes.iter().flat_map(|axis| &axis.index).map(|index| index.text.clone()));
                }
                children(expression).into_iter().for_each(|child| self.collect(child, Some(Role::Column)));
            }
        }
    }
}

pub fn mentions(statements: &[Statement]) -> Result<Vec<Mention>> {
    let mut mentions = Mentions::default();
    for statement in statements {
        let mut roots = expressions(&statement.kind);
        match &statement.kind {
            StatementKind::Fit(fit) => roots.retain(|root| {
                // A loss with no scale is an error of its own, and no parameter.
                !(matches!(root.kind, ExprKind::Name(_))
                    && fit.loss.as_ref().is_some_and(|loss| loss.span == root.span))
            }),
            StatementKind::Let { name, axes, is_reported: true, .. } => {
                let indices = axes.iter().flat_map(|axis| &axis.index);
                mentions.defined.extend(indices.chain([name]).map(|name| name.text.clone()));
            }
            _ => {
                return Err(Error::new("only `fit` and `report` may follow the formula")
                    .at(statement.span)
                    .hint("put the rest in a model file"));
            }
        }
        roots.into_iter().for_each(|root| mentions.collect(root, Some(Role::Column)));
    }
    let Mentions { mut list, defined } = mentions;
    list.retain(|mention| mention.role != Role::Name || !defined.contains(&mention.word));
    list.sort_by_key(|mention| mention.span.start);
    Ok(list)
}
