//! Finds the declarations that are defined from themselves or from each other.

use rustc_hash::FxHashMap;

use super::names::{children, defined_name, expressions};
use crate::error::Span;
use crate::syntax::ast::{Expr, ExprKind, Statement, StatementKind};

/// By the span of a declared name: the whole recurrence if that is its first array, and nothing if it is a later one.
pub type Circles<'a> = FxHashMap<Span, &'a [Statement]>;

fn for_each_indexed<'e>(expression: &'e Expr, visit: &mut impl FnMut(&'e str)) {
    if let ExprKind::Index { array, .. } = &expression.kind
        && let ExprKind::Name(name) = &array.kind
    {
        visit(name);
    }
    children(expression).into_iter().for_each(|child| for_each_indexed(child, visit));
}

/// For each declaration of a list, the places of those that it takes entries of.
fn uses(list: &[Statement]) -> Vec<Vec<usize>> {
    let is_array =
        |statement: &Statement| matches!(&statement.kind, StatementKind::Let { axes, .. } if !axes.is_empty());
    let arrays = list.iter().enumerate().filter(|(_, statement)| is_array(statement));
    let places: FxHashMap<&str, usize> =
        arrays.filter_map(|(at, statement)| Some((&*defined_name(statement)?.text, at))).collect();
    let used_by = |statement: &Statement| {
        let mut used = Vec::new();
        for expression in expressions(&statement.kind).into_iter().filter(|_| is_array(statement)) {
            for_each_indexed(expression, &mut |name| used.extend(places.get(name)));
        }
        used
    };
    list.iter().map(used_by).collect()
}

/// A recurrence is the shortest run of one list that holds every array used before its definition is complete.
pub fn circles(statements: &[Statement]) -> Circles<'_> {
    // Only the first declaration of a list has the keyword in its span.
    let continues =
        |_: &Statement, next: &Statement| defined_name(next).is_some_and(|name| name.span.start == next.span.start);
    let mut circles = Circles::default();
    for list in statements.chunk_by(continues) {
        let (uses, mut first) = (uses(list), 0);
        while first < list.len() {
            let (mut end, mut next) = (first, first);
            while next == first || next < end {
                end = uses[next].iter().map(|&used| used + 1).fold(end, usize::max);
                next += 1;
            }
            for (at, name) in list[first..end].iter().filter_map(defined_name).enumerate() {
                circles.insert(name.span, if at == 0 { &list[first..end] } else { &[] });
            }
            first = next;
        }
    }
    circles
}

/// The shortest chain of uses from one array of a recurrence to another, with both its ends.
pub fn chain_of_uses(recurrence: &[Statement], from: usize, to: usize) -> Option<Vec<usize>> {
    let (uses, mut chains, mut done) = (uses(recurrence), vec![vec![from]], 0);
    while let Some(chain) = chains.get(done).cloned() {
        if chain.last() == Some(&to) {
            return Some(chain);
        }
        for &used in &uses[*chain.last()?] {
            if chains.iter().all(|known| known.last() != Some(&used)) {
                chains.push([&chain[..], &[used]].concat());
            }
        }
        done += 1;
    }
    None
}
