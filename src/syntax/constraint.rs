//! Builds a `subject to` statement.

use super::ast::{Constraint, Relation};
use super::expression;
use super::grammar::{Pair, Rule, child, children, name, next, span, tight_span};
use crate::error::{Error, Result};

/// Splits at the comparisons before applying precedence, so that an `if` on one side does not take in the next.
pub fn build(statement: &Pair) -> Result<Constraint> {
    let whole = next(&mut children(statement, Rule::expression));
    let run: Vec<Pair> = whole.clone().into_inner().collect();
    let is_sign = |part: &Pair| expression::is_logical(part.as_rule());
    let relations = run.iter().filter(|part| is_sign(part)).map(relation).collect::<Result<Vec<_>>>()?;
    let Some(&relation) = relations.first() else {
        return Err(Error::new("a constraint needs `==`, `<=` or `>=`")
            .at(tight_span(&whole))
            .hint("compare two sides, as in `subject to x + y <= 1`; an equation is written with `==`"));
    };
    if relations.iter().any(|&other| other != relation) {
        return Err(Error::new("the signs of a constraint must all be the same")
            .at(tight_span(&whole))
            .hint("write `low <= x <= high`, or one `subject to` for each comparison"));
    }
    let ranges = child(statement, Rule::indices).or_else(|| child(statement, Rule::loops));
    let axes = ranges.iter().flat_map(|ranges| children(ranges, Rule::loop_axis));
    Ok(Constraint {
        name: child(statement, Rule::binder).map(|binder| name(&binder)),
        axes: axes.map(expression::build_axis).collect::<Result<_>>()?,
        filter: ranges.iter().find_map(|ranges| child(ranges, Rule::expression)).map(expression::build).transpose()?,
        sides: run.split(is_sign).map(|side| expression::build_run(side.iter().cloned())).collect::<Result<_>>()?,
        relation,
    })
}

fn relation(sign: &Pair) -> Result<Relation> {
    let hint = match sign.as_rule() {
        Rule::equal => return Ok(Relation::Equal),
        Rule::less_equal => return Ok(Relation::AtMost),
        Rule::greater_equal => return Ok(Relation::AtLeast),
        Rule::less | Rule::greater => {
            "a minimum may lie on the limit itself, so write `<=` or `>=`, with a margin if need be"
        }
        Rule::not_equal => "choose a side, with `<=` or `>=`",
        Rule::and => "write one `subject to` for each comparison, or two limits as `low <= x <= high`",
        _ => "solve the model once for each alternative",
    };
    Err(Error::new(format!("a constraint cannot use `{}`", sign.as_str())).at(span(sign)).hint(hint))
}
