//! Text to tree, with spans.

pub mod ast;
mod constraint;
mod diagnose;
mod expression;
mod grammar;
mod habits;
mod nesting;
mod ode;
pub mod regroup;
mod scene;
mod statement;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use pest::Parser;

use crate::error::{Result, Source};
use ast::{Expr, Statement};
use grammar::{Grammar, Pairs, Rule};

/// The limit on nesting, and on the depth of any tree that the parser returns.
pub const MAX_DEPTH: usize = 200;

/// Parses a model or a method.
pub fn parse(source: &Arc<Source>) -> Result<Vec<Statement>> {
    statements(&source.text).map_err(|error| error.in_source(source))
}

fn statements(text: &str) -> Result<Vec<Statement>> {
    let mut statements = Vec::new();
    let mut pairs = recognise(Rule::file, text)?.filter(|pair| pair.as_rule() != Rule::EOI);
    pairs.try_for_each(|pair| statement::build(pair, &mut statements)).map(|()| statements)
}

/// Parses a text that is one expression, such as the value in `--set n=10`.
pub fn parse_expression(source: &Arc<Source>) -> Result<Expr> {
    recognise(Rule::lone_expression, &source.text)
        .and_then(|mut pairs| expression::build(grammar::next(&mut pairs)))
        .map_err(|error| error.in_source(source))
}

/// Runs the grammar. In what it returns, nothing that a rule requires is missing.
fn recognise(rule: Rule, text: &str) -> Result<Pairs<'_>> {
    nesting::check(text)?;
    // The grammar accepts any text, so pest fails only when its own guard finds the stack nearly full.
    let pairs = Grammar::parse(rule, text).map_err(nesting::out_of_stack)?;
    match diagnose::first_error(text, &pairs) {
        Some(error) => Err(error),
        None => Ok(pairs),
    }
}
