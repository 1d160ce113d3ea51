//! Long sums that a program has written out, as loops over tables.
//!
//! Terms of one shape differ only in their numbers and in names such as `x17`. All but the first are blanked out before
//! the grammar sees the text, which leaves every span as it was. In the tree, the first then stands for them all.

mod shape;
mod sums;
#[cfg(test)]
mod tests;
mod tokens;

use std::collections::BTreeMap;
use std::ops::Range;

use rustc_hash::FxHashMap;

use super::ast::{Expr, ExprKind, Extent, Operator, Statement, StatementKind, Subscript};
use crate::error::Span;
use shape::Term;

/// A loop over fewer terms gains nothing.
const FEWEST_ALIKE: usize = 16;

#[derive(Default)]
struct Group {
    places: Vec<Range<usize>>,
    /// Term by term.
    numbers: Vec<f64>,
    names: Vec<Span>,
}

/// What has yet to be put into the tree.
#[derive(Default)]
struct Changes {
    /// By where the number or name starts.
    leaves: BTreeMap<usize, ExprKind>,
    /// The size of each group, by where its first term ends.
    counts: FxHashMap<usize, usize>,
}

/// `None` if nothing can be regrouped, or the text has an error, which only the whole of it can explain.
pub fn parse(text: &str) -> Option<Vec<Statement>> {
    // A term takes a sign and an operand.
    let sums = Some(text).filter(|text| text.len() > 2 * sums::FEWEST_TERMS).map(sums::long_sums)?;
    let groups = sums.iter().flat_map(|terms| groups(text, terms)).filter(|group| group.places.len() >= FEWEST_ALIKE);
    let (mut groups, mut changes) = (groups.peekable(), Changes::default());
    let mut blanked = groups.peek().map(|_| text.as_bytes().to_vec())?;
    for group in groups {
        changes.add(text, &group, &mut blanked)?;
    }
    let mut statements = super::statements(str::from_utf8(&blanked).ok()?).ok()?;
    for statement in &mut statements {
        match &mut statement.kind {
            StatementKind::Objective { value, .. } | StatementKind::Let { value, .. } => changes.apply(value),
            StatementKind::Constraint(constraint) => constraint.sides.iter_mut().for_each(|side| changes.apply(side)),
            _ => {}
        }
    }
    // Anything left over was not where the rough tokens had it.
    (changes.leaves.is_empty() && changes.counts.is_empty()).then_some(statements)
}

fn groups(text: &str, terms: &[Range<usize>]) -> Vec<Group> {
    let (mut groups, mut by_shape, mut term) = (Vec::new(), FxHashMap::<Vec<u8>, usize>::default(), Term::default());
    for place in terms {
        if term.read(text, place).is_none() {
            continue;
        }
        let number = by_shape.get(&term.shape).copied().unwrap_or(groups.len());
        if number == groups.len() {
            by_shape.insert(term.shape.clone(), number);
            groups.push(Group::default());
        }
        let group = &mut groups[number];
        group.places.push(place.clone());
        group.numbers.extend(term.numbers.iter().map(|(_, value)| value));
        group.names.extend(&term.names);
    }
    groups
}

impl Changes {
    fn add(&mut self, text: &str, Group { places, numbers, names }: &Group, blanked: &mut [u8]) -> Option<()> {
        let mut first = Term::default();
        first.read(text, &places[0])?;
        places[1..].iter().for_each(|place| blanked[place.clone()].fill(b' '));
        first.signs.iter().for_each(|&(at, stand_in)| blanked[at] = stand_in);
        self.counts.insert(places[0].end, places.len());
        for (at, &(span, own)) in first.numbers.iter().enumerate() {
            let all = || numbers[at..].iter().copied().step_by(first.numbers.len());
            let is_shared = all().all(|value| value.to_bits() == own.to_bits());
            self.leaves.insert(
                span.start,
                if is_shared { ExprKind::Number(own) } else { ExprKind::EachNumber(all().collect()) },
            );
        }
        for (at, own) in first.names.iter().enumerate() {
            let (all, written) =
                (|| names[at..].iter().step_by(first.names.len()), |span: &Span| &text[span.start..span.end]);
            if all().any(|span| written(span) != written(own)) {
                let name = |&span| Expr { kind: ExprKind::Name(written(&span).into()), span };
                self.leaves.insert(own.start, ExprKind::EachName(all().map(name).collect()));
            }
        }
        Some(())
    }

    fn apply(&mut self, Expr { kind, span }: &mut Expr) {
        match kind {
            ExprKind::Number(_) | ExprKind::Name(_) => {
                // Brackets widen a span.
                if let Some((_, leaf)) = self.leaves.extract_if(span.start..span.end, |_, _| true).next() {
                    *kind = leaf;
                }
            }
            ExprKind::Chain(first, rest) => {
                for (operator, term) in rest {
                    let is_term = matches!(operator, Operator::Add | Operator::Subtract);
                    let count = is_term.then(|| self.counts.remove(&term.span.end)).flatten();
                    self.apply(term);
                    if let Some(count) = count {
                        term.kind = ExprKind::Repeated { term: Box::new(term.clone()), count };
                    }
                }
                self.apply(first);
            }
            ExprKind::Negate(inner) | ExprKind::Not(inner) => self.apply(inner),
            ExprKind::Power(base, exponent) => [base, exponent].into_iter().for_each(|part| self.apply(part)),
            ExprKind::If { branches, otherwise } => {
                branches.iter_mut().flat_map(|(condition, then)| [condition, then]).for_each(|part| self.apply(part));
                self.apply(otherwise);
            }
            ExprKind::Call { arguments: items, .. } | ExprKind::List(items) => {
                items.iter_mut().for_each(|item| self.apply(item))
            }
            ExprKind::Index { array, subscripts } => {
                self.apply(array);
                for subscript in subscripts {
                    match subscript {
                        Subscript::At(index) => self.apply(index),
                        Subscript::Range(first, last) => [first, last].into_iter().for_each(|end| self.apply(end)),
                        Subscript::All => {}
                    }
                }
            }
            ExprKind::Generator { body, axes, filter, .. } => {
                std::iter::once(body).chain(filter).for_each(|part| self.apply(part));
                for axis in axes {
                    if let Extent::Range(first, last) = &mut axis.extent {
                        [first, last].into_iter().for_each(|end| self.apply(end));
                    }
                }
            }
            ExprKind::Text(_) | ExprKind::Column { .. } => {}
            ExprKind::Repeated { .. } | ExprKind::EachNumber(_) | ExprKind::EachName(_) => {}
        }
    }
}
