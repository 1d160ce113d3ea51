//! A column of text as times. What one cell leaves open, the rest of its column settles.

mod stamp;
#[cfg(test)]
mod tests;

use rayon::prelude::*;

use super::document::quote;
use super::table::Text;
use crate::error::{Error, Result};
use stamp::{Stamp, Zone};

const DAY: i128 = 86_400 * stamp::SECOND;

pub(crate) fn is_date(cell: &str) -> bool {
    Stamp::parse(cell).is_some_and(|stamp| stamp.wall_time(true).or(stamp.wall_time(false)).is_some())
}

/// The time of each word of a column, in whole nanoseconds so that differences are exact.
pub(crate) struct Times {
    nanoseconds: Vec<i128>,
    earliest: i128,
    has_dates: bool,
    day_first: Option<bool>,
    /// The zone of the earliest time, which a time that is compared with these and has none is taken to share.
    offset: i128,
}

impl Times {
    /// `day_first` is the user's word on dates such as 01/02/2024.
    pub fn read(text: &Text, day_first: Option<bool>) -> Result<Times> {
        Times::read_like(text, day_first, 0)
    }

    /// Reads times that are to be compared with these.
    pub fn read_alike(&self, text: &Text) -> Result<Times> {
        let other = Times::read_like(text, self.day_first, self.offset)?;
        if other.has_dates != self.has_dates && !text.words.is_empty() {
            return Err(Error::new(format!(
                "{} is {}, unlike what it is compared with",
                text.cite(0),
                kind(other.has_dates)
            ))
            .hint("give both a date, or neither"));
        }
        Ok(other)
    }

    fn read_like(text: &Text, day_first: Option<bool>, default_offset: i128) -> Result<Times> {
        let stamps: Vec<Option<Stamp>> = text.words.par_iter().map(|word| Stamp::parse(word)).collect();
        if let Some(word) = stamps.iter().position(Option::is_none) {
            return Err(Error::new(format!("{} is not a date or a time", text.cite(word))).hint(
                "write dates as 2024-12-31, 31.12.2024, 12/31/2024 or 31-Dec-2024, and times as 14:30 or 14:30:05.2",
            ));
        }
        let stamps: Vec<Stamp> = stamps.into_iter().flatten().collect();
        ensure_alike(text, &stamps)?;
        let day_first = day_first.map_or_else(|| settle_order(text, &stamps), |given| Ok(Some(given)))?;
        let offset = |stamp: &Stamp| if let Zone::Offset(offset) = stamp.zone { offset } else { default_offset };
        let time = |(word, stamp): (usize, &Stamp)| match stamp.wall_time(day_first.unwrap_or(true)) {
            Some(time) => Ok(time - offset(stamp)),
            None => Err(no_such_date(text, word, day_first.filter(|first| stamp.wall_time(!first).is_some()))),
        };
        let nanoseconds: Vec<i128> = stamps.iter().enumerate().map(time).collect::<Result<_>>()?;
        let counted = if text.inherited > 0 { text.inherited } else { stamps.len() };
        let word = (0..counted).min_by_key(|&word| nanoseconds[word]);
        let earliest = word.map(|word| &stamps[word]);
        let (has_dates, offset) = (earliest.is_none_or(Stamp::has_date), earliest.map_or(default_offset, offset));
        Ok(Times { earliest: word.map_or(0, |word| nanoseconds[word]), nanoseconds, has_dates, day_first, offset })
    }

    /// For each word, the seconds since the earliest time of `origin`.
    pub fn seconds_since(&self, origin: &Times) -> Vec<f64> {
        self.nanoseconds.iter().map(|time| (time - origin.earliest) as f64 / stamp::SECOND as f64).collect()
    }

    /// The first clock time that is over half a day before the one above it, as happens at midnight.
    pub fn midnight(&self) -> Option<usize> {
        let falls = self.nanoseconds.windows(2).position(|pair| pair[0] - pair[1] > DAY / 2);
        falls.filter(|_| !self.has_dates).map(|above| above + 1)
    }
}

fn kind(has_date: bool) -> &'static str {
    if has_date { "a date" } else { "a time with no date" }
}

fn ensure_alike(text: &Text, stamps: &[Stamp]) -> Result<()> {
    let Some(first) = stamps.first() else { return Ok(()) };
    let unlike =
        |word: usize, what: &str| Error::new(format!("{} {what}, unlike {}", text.cite(word), quote(&text.words[0])));
    if let Some(word) = stamps.iter().position(|stamp| stamp.has_date() != first.has_date()) {
        return Err(unlike(word, &format!("is {}", kind(!first.has_date()))).hint("give every row a date, or none"));
    }
    let is_comparable =
        |zone: &Zone| matches!((zone, &first.zone), (Zone::Offset(_), Zone::Offset(_))) || *zone == first.zone;
    match stamps.iter().position(|stamp| !is_comparable(&stamp.zone)) {
        Some(word) => Err(unlike(word, "is in another time zone or in none")
            .hint("give every time an offset such as +01:00, or none")),
        None => Ok(()),
    }
}

/// Whether the day comes first, if any date needs to know.
fn settle_order(text: &Text, stamps: &[Stamp]) -> Result<Option<bool>> {
    let proof = |day_first: bool| {
        stamps.iter().position(|stamp| stamp.wall_time(day_first).is_some() && stamp.wall_time(!day_first).is_none())
    };
    match (proof(true), proof(false)) {
        (Some(day), Some(month)) => Err(Error::new(format!(
            "{} has its day first, but {} its month",
            text.cite(day),
            quote(&text.words[month])
        ))
        .hint("write all the dates of a column in one way")),
        (Some(_), None) => Ok(Some(true)),
        (None, Some(_)) => Ok(Some(false)),
        (None, None) => match stamps.iter().position(|stamp| stamp.wall_time(true) != stamp.wall_time(false)) {
            None => Ok(None),
            Some(word) => {
                let hint = match text.places {
                    Some(_) => "add `dates \"day first\"` or `dates \"month first\"` to the `data` statement",
                    None => "write it with the year first, as in 2024-12-31",
                };
                let cause = "is ambiguous: no date shows whether the day or the month comes first";
                Err(Error::new(format!("{} {cause}", text.cite(word))).hint(hint))
            }
        },
    }
}

/// `order` is given if the date exists in the other order.
fn no_such_date(text: &Text, word: usize, order: Option<bool>) -> Error {
    let (cause, hint) = match order {
        Some(true) => (" with the day first", "correct it, or write `dates \"month first\"`"),
        Some(false) => (" with the month first", "correct it, or write `dates \"day first\"`"),
        None => ("", "correct its day or month"),
    };
    Error::new(format!("{} is no day of the calendar{cause}", text.cite(word))).hint(hint)
}
