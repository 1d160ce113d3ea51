//! What one cell holds.

use smallvec::SmallVec;

use super::failed_formula;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mark {
    Point,
    Comma,
}

impl Mark {
    pub fn other(self) -> Mark {
        if self == Mark::Point { Mark::Comma } else { Mark::Point }
    }

    pub fn symbol(self) -> char {
        if self == Mark::Point { '.' } else { ',' }
    }

    pub fn word(self) -> &'static str {
        if self == Mark::Point { "point" } else { "comma" }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Number {
    pub value: f64,
    /// Whether it was written with thousands separators.
    pub grouped: bool,
}

/// The cell's finite value if `mark` is the decimal mark.
#[inline]
pub(super) fn parse(cell: &str, mark: Mark) -> Option<Number> {
    if mark == Mark::Point
        && let Ok(value) = fast_float2::parse::<f64, _>(cell)
    {
        return value.is_finite().then_some(Number { value, grouped: false });
    }
    parse_respelt(cell, mark).or_else(|| parse_respelt(&narrowed(cell)?, mark))
}

/// The cell in ordinary characters, if it has the full-width ones of East Asian keyboards.
fn narrowed(cell: &str) -> Option<String> {
    let narrow = |c: char| ('！'..='～').contains(&c).then(|| char::from((u32::from(c) - 0xFEE0) as u8));
    cell.chars().any(|c| narrow(c).is_some()).then(|| cell.chars().map(|c| narrow(c).unwrap_or(c)).collect())
}

fn parse_respelt(cell: &str, mark: Mark) -> Option<Number> {
    let mut plain = SmallVec::<[u8; 64]>::new();
    let mut rest = cell;
    if let Some(unsigned) = cell.strip_prefix(|c| c == '+' || is_minus(c)) {
        plain.push(if cell.starts_with('+') { b'+' } else { b'-' });
        rest = unsigned;
    }

    let leading = take_digits(&mut rest);
    plain.extend_from_slice(leading);
    let is_separator =
        |c: &char| matches!(c, ' ' | '\u{A0}' | '\u{202F}' | '\u{2009}' | '\'' | '’') || *c == mark.other().symbol();
    let separator = rest.chars().next().filter(is_separator);
    if let Some(separator) = separator {
        if !matches!(leading, [b'1'..=b'9', ..]) || leading.len() > 3 {
            return None;
        }
        while let Some(after) = rest.strip_prefix(separator) {
            rest = after;
            plain.extend_from_slice(Some(take_digits(&mut rest)).filter(|group| group.len() == 3)?);
        }
    }
    if let Some(after) = rest.strip_prefix(mark.symbol()) {
        rest = after;
        plain.push(b'.');
        plain.extend_from_slice(take_digits(&mut rest));
    }
    if !rest.is_empty() {
        // Nobody groups thousands before an exponent, so `1,234e5` has a decimal comma.
        let exponent = rest.strip_prefix(['e', 'E', 'd', 'D']).filter(|_| separator.is_none())?;
        plain.push(b'e');
        for c in exponent.chars() {
            plain.push(if is_minus(c) { b'-' } else { u8::try_from(c).ok()? });
        }
    }
    let value: f64 = fast_float2::parse(&plain).ok()?;
    value.is_finite().then_some(Number { value, grouped: separator.is_some() })
}

fn take_digits<'a>(text: &mut &'a str) -> &'a [u8] {
    let (digits, rest) = text.split_at(text.bytes().take_while(u8::is_ascii_digit).count());
    *text = rest;
    digits.as_bytes()
}

fn is_minus(c: char) -> bool {
    matches!(c, '-' | '−' | '–' | '‐' | '‑' | '－')
}

pub(super) fn is_number(cell: &str) -> bool {
    parse(cell, Mark::Point).or_else(|| parse(cell, Mark::Comma)).is_some()
}

/// Whether the cell is one of the ways programs write that there is no finite value.
pub(super) fn is_missing(cell: &str) -> bool {
    const WORDS: [&str; 13] =
        ["", "na", "n/a", "n.a.", "<na>", "nan", "null", "none", "missing", "?", ".", "inf", "infinity"];
    let word = cell.trim_start_matches(|c| is_minus(c) || c == '+' || c == '—');
    word == "∞"
        || WORDS.iter().any(|known| word.eq_ignore_ascii_case(known))
        || failed_formula::likeness(cell).is_some()
}

/// The same in a column of text, where `None`, `Na` and `-` are likelier to be names.
pub(super) fn is_missing_text(cell: &str) -> bool {
    matches!(cell, "" | "NA" | "N/A" | "n/a" | "<NA>" | "NaN" | "nan" | "NaT" | "NULL" | "null")
        || failed_formula::likeness(cell) == Some(failed_formula::Likeness::Certain)
}

/// Whether the cell is text that cannot be taken for a mistyped number.
pub(super) fn is_word(cell: &str) -> bool {
    let unsigned = cell.trim_start_matches(|c| is_minus(c) || "+.,<>~$€£".contains(c));
    !is_missing(cell) && !unsigned.starts_with(|c: char| c.is_numeric())
}

/// Whether the cell holds something that is neither a number nor a missing value.
pub(super) fn is_text(cell: &str) -> bool {
    !is_number(cell) && !is_missing(cell)
}
