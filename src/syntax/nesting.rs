//! The limit on nesting, checked before pest recurses.
//!
//! The grammar recurses only in brackets and between an `if` and its `else`. Runs of signs, towers of powers and
//! chains of indices are flat to it, and are counted as the tree is built.

use pest::Parser;
use pest::error::InputLocation;

use super::MAX_DEPTH;
use super::grammar::{Grammar, Rule, next, span};
use crate::error::{Error, Result, Span};

const REMEDY: &str = "name the inner parts with `let`";

pub fn check(text: &str) -> Result<()> {
    if text.matches(['(', '[']).count() + text.matches("if").count() <= MAX_DEPTH {
        return Ok(());
    }
    let mut open = Vec::new();
    for token in next(&mut Grammar::parse(Rule::skeleton, text).map_err(out_of_stack)?).into_inner() {
        match token.as_rule() {
            Rule::opener | Rule::kw_if if open.len() == MAX_DEPTH => return Err(too_deep(span(&token))),
            rule @ (Rule::opener | Rule::kw_if) => open.push(rule),
            Rule::kw_else if open.last() == Some(&Rule::kw_if) => drop(open.pop()),
            // A bracket also ends the `if` of a generator, which has no `else`.
            Rule::closer => while open.pop() == Some(Rule::kw_if) {},
            _ => {}
        }
    }
    Ok(())
}

pub fn too_deep(span: Span) -> Error {
    Error::new(format!("this expression is nested more deeply than the limit of {MAX_DEPTH} levels"))
        .at(span)
        .hint(REMEDY)
}

pub fn out_of_stack(error: pest::error::Error<Rule>) -> Error {
    let (InputLocation::Pos(start) | InputLocation::Span((start, _))) = error.location;
    Error::new("this expression is nested too deeply for the thread's stack")
        .at(Span { start, end: start })
        .hint(REMEDY)
}
