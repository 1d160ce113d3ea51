//! A short cut for the commonest rows: bare numbers with decimal points, one separator apart.
//!
//! It converts a number while finding its end, and declines any row that the general path might treat otherwise.

use super::decimal::Decimal;
use super::layout::Layout;
use super::number::Mark;
use super::records::Separator;

pub(super) struct PlainRows {
    separator: u8,
    /// For each column of the file, whether it is wanted.
    is_wanted: Vec<bool>,
}

impl PlainRows {
    pub fn new(layout: &Layout, marks: &[Decimal]) -> Option<PlainRows> {
        let separator = match layout.separator {
            Separator::Byte(byte @ (b',' | b';' | b'|' | b'\t')) => byte,
            Separator::Spaces => b' ',
            _ => return None,
        };
        let mut is_wanted = vec![false; layout.names.len()];
        layout.wanted.iter().for_each(|&column| is_wanted[column] = true);
        let is_suitable = !marks.is_empty() && marks.iter().all(|decimal| decimal.mark() == Mark::Point);
        is_suitable.then_some(PlainRows { separator, is_wanted })
    }

    /// Puts the first row's wanted numbers at their positions in `values`, and gives its length with the line end.
    #[inline]
    pub fn read(&self, text: &[u8], values: &mut [f64]) -> Option<usize> {
        // Anything else may start a comment or a total.
        if !matches!(text.first()?, b'0'..=b'9' | b'-') {
            return None;
        }
        let mut rest = text;
        for (column, (&is_wanted, value)) in self.is_wanted.iter().zip(values).enumerate() {
            if column > 0 {
                rest = rest.strip_prefix(&[self.separator])?;
            }
            let length = if is_wanted {
                let (number, length) = fast_float2::parse_partial::<f64, _>(rest).ok()?;
                *value = Some(number).filter(|number| number.is_finite())?;
                length
            } else {
                let is_plain = |byte: &u8| matches!(byte, b' '..=b'~') && *byte != b'"' && *byte != self.separator;
                Some(rest.iter().take_while(|byte| is_plain(byte)).count()).filter(|&length| length > 0)?
            };
            rest = &rest[length..];
        }
        let after = rest.strip_prefix(b"\n").or_else(|| rest.strip_prefix(b"\r\n"))?;
        Some(text.len() - after.len())
    }
}
