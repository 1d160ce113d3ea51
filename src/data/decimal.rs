//! Settles whether a column's decimal mark is the point or the comma.
//!
//! `1,5`, `0,123` and `1.234,5` can be read one way only, and so prove the mark; `1,234` and `1.234` prove nothing.
//! A column's own cells count first, then those of the others if they agree.

use super::document::{Document, quote};
use super::layout::Layout;
use super::number::{Mark, parse};
use super::records::{Record, Separator};
use crate::text::contains_byte;

#[derive(Clone, Copy)]
pub(super) enum Decimal {
    /// By the `decimal` option.
    Given(Mark),
    /// By a cell of the row that starts at this byte.
    Proved(Mark, usize),
    /// Points are decimal, and a comma is refused.
    Unsettled,
}

impl Decimal {
    pub fn mark(self) -> Mark {
        match self {
            Decimal::Given(mark) | Decimal::Proved(mark, _) => mark,
            Decimal::Unsettled => Mark::Point,
        }
    }
}

/// One answer for each wanted column.
pub(super) fn settle(document: &Document, layout: &mut Layout, given: Option<char>) -> Vec<Decimal> {
    if let Some(symbol) = given {
        return vec![Decimal::Given(if symbol == ',' { Mark::Comma } else { Mark::Point }); layout.wanted.len()];
    }
    let body = &document.text.as_bytes()[layout.body.clone()];
    let lets_commas_in = if layout.separator == Separator::COMMA { b'"' } else { b',' };
    let is_semicolon = layout.separator == Separator::Byte(b';');
    if !is_semicolon && !contains_byte(body, lets_commas_in) {
        return vec![Decimal::Unsettled; layout.wanted.len()];
    }

    let mut proofs: Vec<Option<(Mark, usize)>> = vec![None; layout.names.len()];
    let mut doubts: Vec<Option<(&str, usize)>> = vec![None; layout.names.len()];
    let (mut rows, mut row) = (layout.rows(document), Record::default());
    while layout.numeric.iter().any(|&column| proofs[column].is_none()) && rows.read(&mut row) {
        for ((&cell, proof), doubt) in row.cells.iter().zip(&mut proofs).zip(&mut doubts) {
            if proof.is_none() && cell.bytes().any(|byte| byte == b'.' || byte == b',') {
                match (parse(cell, Mark::Point), parse(cell, Mark::Comma)) {
                    (Some(_), None) => *proof = Some((Mark::Point, row.start)),
                    (None, Some(_)) => *proof = Some((Mark::Comma, row.start)),
                    (Some(_), Some(_)) => *doubt = doubt.or(Some((cell, row.start))),
                    (None, None) => {}
                }
            }
        }
    }
    let first = proofs.iter().flatten().next().copied();
    let shared = first.filter(|(mark, _)| proofs.iter().flatten().all(|(other, _)| other == mark));

    let mut marks = Vec::new();
    for &column in &layout.wanted {
        let proof = proofs[column].or(shared);
        marks.push(proof.map_or(Decimal::Unsettled, |(mark, row)| Decimal::Proved(mark, row)));
        let note = match (proof, doubts[column]) {
            (None, Some((cell, row))) if is_semicolon || first.is_some() => format!(
                "{}: {} is read with a decimal point; if it separates thousands, add `decimal \",\"`",
                document.place(row),
                quote(cell)
            ),
            (Some((Mark::Comma, row)), _) if layout.names.len() == 1 && !layout.has_header => {
                format!(
                    "{}: the comma is read as a decimal mark, since `columns` names one column",
                    document.place(row)
                )
            }
            _ => continue,
        };
        if !layout.notes.contains(&note) {
            layout.notes.push(note);
        }
    }
    marks
}
