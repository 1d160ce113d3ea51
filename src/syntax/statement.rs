//! Builds statements from what the grammar matched.

use super::ast::{Axis, DataSource, Expr, Fit, Name, Statement, StatementKind};
use super::grammar::{Pair, Rule, child, children, in_ascii, name, next, span, tight_span};
use super::{constraint, expression, ode};
use crate::error::{Error, Result};

/// Adds the statement, or one for each declaration if it lists several.
pub fn build(statement: Pair, built: &mut Vec<Statement>) -> Result<()> {
    if !matches!(statement.as_rule(), Rule::params | Rule::vars | Rule::definitions | Rule::reports | Rule::states) {
        built.push(Statement { kind: kind(&statement)?, span: tight_span(&statement) });
        return Ok(());
    }
    let mut parts = statement.into_inner();
    let mut keyword = Some(span(&next(&mut parts)));
    for declaration in parts {
        let own = tight_span(&declaration);
        built.push(Statement { kind: kind(&declaration)?, span: keyword.take().unwrap_or(own).to(own) });
    }
    Ok(())
}

fn kind(statement: &Pair) -> Result<StatementKind> {
    let mut expressions = children(statement, Rule::expression);
    let mut value = || expression::build(next(&mut expressions));
    Ok(match statement.as_rule() {
        Rule::param => StatementKind::Param { name: declared(statement), axes: axes(statement)?, value: value()? },
        Rule::var => StatementKind::Var {
            name: declared(statement),
            axes: axes(statement)?,
            start: child(statement, Rule::expression).map(expression::build).transpose()?,
            bounds: child(statement, Rule::bounds).map(bounds).transpose()?,
        },
        rule @ (Rule::definition | Rule::report) => match child(statement, Rule::parameters) {
            Some(parameters) => StatementKind::Function {
                name: declared(statement),
                parameters: parameters.into_inner().map(|parameter| name(&parameter)).collect(),
                body: value()?,
            },
            None => StatementKind::Let {
                name: declared(statement),
                axes: axes(statement)?,
                value: value()?,
                is_reported: rule == Rule::report,
            },
        },
        Rule::data => match (child(statement, Rule::name), clause(statement, Rule::filter)?) {
            (Some(table), Some(condition)) => {
                StatementKind::Subset { name: declared(statement), table: name(&table), condition }
            }
            (_, condition) => StatementKind::Data(data(statement, condition)?),
        },
        Rule::objective => {
            StatementKind::Objective { maximize: child(statement, Rule::kw_maximize).is_some(), value: value()? }
        }
        Rule::fit => {
            if let (Some(_), Some(weights)) = (child(statement, Rule::sigma), child(statement, Rule::weights)) {
                return Err(Error::new("a fit has `sigma` or `weights`, not both")
                    .at(tight_span(&weights))
                    .hint("`weights w` is `sigma 1/sqrt(w)`, so write `weights w/s^2` for the two together"));
            }
            StatementKind::Fit(Box::new(Fit {
                observed: value()?,
                predicted: value()?,
                sigma: clause(statement, Rule::sigma)?,
                weights: clause(statement, Rule::weights)?,
                loss: clause(statement, Rule::loss)?,
                condition: clause(statement, Rule::filter)?,
            }))
        }
        Rule::constraint => StatementKind::Constraint(Box::new(constraint::build(statement)?)),
        Rule::ode => StatementKind::Ode(ode::build(statement)?),
        Rule::check => check(statement)?,
        Rule::update => StatementKind::Update {
            step: value()?,
            change: value()?,
            scale: clause(statement, Rule::scale)?,
            when: clause(statement, Rule::when)?,
        },
        Rule::inverse => StatementKind::Inverse { matrix: value()?, when: clause(statement, Rule::when)? },
        Rule::hessian => StatementKind::Hessian { matrix: value()?, when: clause(statement, Rule::when)? },
        Rule::kept => StatementKind::State { name: declared(statement), axes: axes(statement)?, value: value()? },
        Rule::next => StatementKind::Next { name: declared(statement), value: value()? },
        Rule::direction => StatementKind::Direction(value()?),
        Rule::search => {
            let word = next(&mut children(statement, Rule::search_name));
            StatementKind::Search(Name { text: in_ascii(word.as_str()), span: span(&word) })
        }
        other => unreachable!("{other:?} is not a statement"),
    })
}

fn declared(statement: &Pair) -> Name {
    name(&next(&mut children(statement, Rule::binder)))
}

fn axes(statement: &Pair) -> Result<Vec<Axis>> {
    children(statement, Rule::axes).flat_map(Pair::into_inner).map(expression::build_axis).collect()
}

fn bounds(bounds: Pair) -> Result<(Expr, Expr)> {
    let mut ends = children(&bounds, Rule::expression);
    Ok((expression::build(next(&mut ends))?, expression::build(next(&mut ends))?))
}

/// The value of an optional ending such as `sigma s`.
fn clause(statement: &Pair, rule: Rule) -> Result<Option<Expr>> {
    if let Some(again) = children(statement, rule).nth(1) {
        let hint = if rule == Rule::filter { "join the conditions with `and`" } else { "remove one" };
        return Err(given_twice(&name(&next(&mut again.into_inner()))).hint(hint));
    }
    child(statement, rule).and_then(|clause| child(&clause, Rule::expression)).map(expression::build).transpose()
}

fn given_twice(keyword: &Name) -> Error {
    Error::new(format!("`{}` is given twice", keyword.text)).at(keyword.span)
}

/// Splits at the `==` before applying precedence, so that an `if` on the left does not take in the right.
fn check(statement: &Pair) -> Result<StatementKind> {
    let identity = next(&mut children(statement, Rule::expression));
    let run = identity.clone().into_inner();
    let mut logical = run.clone().enumerate().filter(|(_, part)| expression::is_logical(part.as_rule()));
    let split = match (logical.next(), logical.next()) {
        (Some((split, sign)), None) if sign.as_rule() == Rule::equal => split,
        (_, Some((_, extra))) => {
            return Err(Error::new("a check compares exactly two sides")
                .at(span(&extra))
                .hint("write one `check a == b` for each identity, with brackets round any condition in a side"));
        }
        (other, None) => {
            return Err(Error::new("a check needs `==` between its two sides")
                .at(other.map_or(tight_span(&identity), |(_, sign)| span(&sign)))
                .hint("write `check a == b`"));
        }
    };
    Ok(StatementKind::Check {
        label: child(statement, Rule::string).map(|label| name(&label).text),
        left: expression::build_run(run.clone().take(split))?,
        right: expression::build_run(run.skip(split + 1))?,
        order: clause(statement, Rule::order)?,
    })
}

fn data(statement: &Pair, condition: Option<Expr>) -> Result<DataSource> {
    let mut parts = statement.clone().into_inner().skip_while(|part| part.as_rule() != Rule::string);
    let mut source = DataSource {
        name: declared(statement),
        path: name(&next(&mut parts)),
        skip: 0,
        rows: None,
        columns: None,
        sheet: None,
        decimal: None,
        drop_missing: false,
        day_first: None,
        condition,
    };
    let mut seen = Vec::new();
    for option in parts.filter(|option| option.as_rule() != Rule::filter) {
        let rule = option.as_rule();
        let mut words = option.into_inner().map(|word| name(&word));
        let (Some(keyword), values) = (words.next(), words.collect::<Vec<_>>()) else { continue };
        if seen.contains(&rule) {
            return Err(given_twice(&keyword).hint("remove one"));
        }
        seen.push(rule);
        let Name { text, span } = &values[0];
        match rule {
            Rule::skip_lines => {
                source.skip = text.parse().map_err(|_| {
                    Error::new("this number is too large").at(*span).hint("give the number of lines before the table")
                })?;
            }
            Rule::most_rows => match text.parse() {
                Ok(0) => return Err(Error::new("`rows 0` leaves no data").at(*span).hint("give 1 or more")),
                // No file holds more rows than can be counted.
                rows => source.rows = Some(rows.unwrap_or(usize::MAX)),
            },
            Rule::sheet => source.sheet = Some(text.clone()),
            Rule::decimal if text == "," || text == "." => source.decimal = text.chars().next(),
            Rule::decimal => {
                return Err(Error::new("the decimal mark is a comma or a point")
                    .at(*span)
                    .hint("write `decimal \",\"` or `decimal \".\"`"));
            }
            Rule::dates if text == "day first" || text == "month first" => source.day_first = Some(text == "day first"),
            Rule::dates => {
                return Err(Error::new("a date has its day or its month first")
                    .at(*span)
                    .hint("write `dates \"day first\"` or `dates \"month first\"`"));
            }
            Rule::columns => source.columns = Some(values),
            _ => source.drop_missing = true,
        }
    }
    Ok(source)
}
