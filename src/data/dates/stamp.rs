//! One cell as a date, a time of day or both. Date crates read a format that is known, and here it is not.

use jiff::civil::Date;
use smallvec::SmallVec;

/// In nanoseconds.
pub const SECOND: i128 = 1_000_000_000;
const MINUTE: i128 = 60 * SECOND;
const HOUR: i128 = 60 * MINUTE;

/// A year of two digits below this is in the 2000s, as in POSIX.
const FIRST_SHORT_YEAR: i16 = 69;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
/// Hours east of Greenwich. Other names are accepted where a column has only one.
const ZONES: [(&str, i128); 17] = [
    ("Z", 0),
    ("UTC", 0),
    ("GMT", 0),
    ("WET", 0),
    ("WEST", 1),
    ("CET", 1),
    ("CEST", 2),
    ("EET", 2),
    ("EEST", 3),
    ("EST", -5),
    ("EDT", -4),
    ("CST", -6),
    ("CDT", -5),
    ("MST", -7),
    ("MDT", -6),
    ("PST", -8),
    ("PDT", -7),
];

#[derive(Clone, Copy, PartialEq)]
pub enum Zone<'a> {
    Local,
    Offset(i128),
    Unknown(&'a str),
}

#[derive(Clone, Copy)]
enum Day {
    Known {
        year: i16,
        month: i8,
        day: i8,
    },
    /// A day and a month, in either order.
    Open {
        year: i16,
        first: i8,
        second: i8,
    },
}

pub struct Stamp<'a> {
    day: Option<Day>,
    clock: i128,
    pub zone: Zone<'a>,
}

impl<'a> Stamp<'a> {
    pub fn parse(cell: &'a str) -> Option<Stamp<'a>> {
        if cell.starts_with("PT") {
            // How an .ods workbook holds a time of day.
            return Some(Stamp {
                day: None,
                clock: cell.parse::<jiff::SignedDuration>().ok()?.as_nanos(),
                zone: Zone::Local,
            });
        }
        let Some(colon) = cell.find(':') else { return Stamp::without_colons(cell) };
        let date = cell[..colon].trim_end_matches(|c: char| c.is_ascii_digit());
        let mut rest = &cell[date.len()..];
        let clock = clock(&mut rest, date.is_empty())?;
        let zone = zone(&mut rest)?;
        // C's `ctime` and Unix's `date` put the year last.
        let parts = parts(date.strip_suffix('T').filter(|date| !date.ends_with(char::is_alphabetic)).unwrap_or(date))?;
        let day = match (date.is_empty(), rest.is_empty()) {
            (true, true) => None,
            _ => Some(day(&[parts, self::parts(rest)?].concat())?),
        };
        Some(Stamp { day, clock, zone })
    }

    /// A date alone, or ISO's compact 20241231T143000.
    fn without_colons(cell: &'a str) -> Option<Stamp<'a>> {
        let Some((date, mut rest)) =
            cell.split_once('T').filter(|(date, _)| date.ends_with(|c: char| c.is_ascii_digit()))
        else {
            return Some(Stamp { day: Some(day(&parts(cell)?)?), clock: 0, zone: Zone::Local });
        };
        let time = Some(digits(&mut rest)).filter(|time| matches!(time.len(), 4 | 6))?;
        let clock = clock(&mut &*format!("{}:{}:{:0>2}", &time[..2], &time[2..4], &time[4..]), false)?;
        Some(Stamp { day: Some(day(&parts(date)?)?), clock, zone: zone(&mut rest).filter(|_| rest.is_empty())? })
    }

    pub fn has_date(&self) -> bool {
        self.day.is_some()
    }

    /// Nanoseconds from a fixed day, as if the zone were Greenwich's. `None` if there is no such day.
    pub fn wall_time(&self, day_first: bool) -> Option<i128> {
        let date = match self.day {
            None => return Some(self.clock),
            Some(Day::Known { year, month, day }) => Date::new(year, month, day),
            Some(Day::Open { year, first, second }) if day_first => Date::new(year, second, first),
            Some(Day::Open { year, first, second }) => Date::new(year, first, second),
        };
        Some(date.ok()?.duration_since(Date::ZERO).as_nanos() + self.clock)
    }
}

fn digits<'a>(text: &mut &'a str) -> &'a str {
    take(text, |c| c.is_ascii_digit())
}

fn take<'a>(text: &mut &'a str, is_wanted: impl Fn(char) -> bool) -> &'a str {
    let (taken, rest) = text.split_at(text.find(|c| !is_wanted(c)).unwrap_or(text.len()));
    *text = rest;
    taken
}

fn skip(text: &mut &str, prefix: &str) -> bool {
    let has_prefix = text.get(..prefix.len()).is_some_and(|start| start.eq_ignore_ascii_case(prefix));
    *text = &text[if has_prefix { prefix.len() } else { 0 }..];
    has_prefix
}

/// `14:30`, `2:30:05.2 PM`; and if `may_be_elapsed`, `36:00:00` and the minutes and seconds of `30:05.2`.
fn clock(text: &mut &str, may_be_elapsed: bool) -> Option<i128> {
    let mut fields: SmallVec<[i128; 3]> = SmallVec::from_slice(&[digits(text).parse::<u32>().ok()?.into()]);
    while fields.len() < 3 && skip(text, ":") {
        // A leap second is the 60th.
        let most = if fields.len() == 2 { 60 } else { 59 };
        fields.push(Some(digits(text)).filter(|field| field.len() <= 2)?.parse().ok().filter(|&field| field <= most)?);
    }
    let mut fraction = 0;
    if let Some(rest) = text.strip_prefix(['.', ',']).filter(|rest| rest.starts_with(|c: char| c.is_ascii_digit())) {
        *text = rest;
        fraction =
            digits(text).bytes().chain([b'0'; 9]).take(9).fold(0, |sum, digit| 10 * sum + i128::from(digit - b'0'));
        if fields.len() == 2 {
            return may_be_elapsed.then_some(fields[0] * MINUTE + fields[1] * SECOND + fraction);
        }
    }
    *text = text.trim_start();
    let half = [("am", 0), ("a.m.", 0), ("pm", 12), ("p.m.", 12)].into_iter().find(|(word, _)| skip(text, word));
    let hour = match half {
        Some((_, half)) => (1..=12).contains(&fields[0]).then_some(fields[0] % 12 + half)?,
        None => (may_be_elapsed || fields[0] <= 24).then_some(fields[0])?,
    };
    Some(hour * HOUR + fields.get(1)? * MINUTE + fields.get(2).unwrap_or(&0) * SECOND + fraction)
}

/// A name, an offset, or both as in `GMT+1` and `+0100 CET`.
fn zone<'a>(text: &mut &'a str) -> Option<Zone<'a>> {
    let name = |text: &mut &'a str| {
        *text = text.trim_start();
        let name = take(text, |c| c.is_ascii_uppercase());
        *text = text.trim_start();
        name
    };
    let before = name(text);
    let Some(sign) = [("+", 1), ("-", -1), ("−", -1)].into_iter().find(|(sign, _)| skip(text, sign)) else {
        let known = ZONES.iter().find(|(known, _)| *known == before).map(|(_, hours)| Zone::Offset(hours * HOUR));
        return Some(known.unwrap_or(if before.is_empty() { Zone::Local } else { Zone::Unknown(before) }));
    };
    let (hours, minutes) = match digits(text) {
        hours if skip(text, ":") => (hours, digits(text)),
        both if both.len() == 4 => both.split_at(2),
        hours => (hours, "0"),
    };
    name(text);
    let [hours, minutes] =
        [(hours, 14), (minutes, 59)].map(|(field, most)| field.parse().ok().filter(|&field: &i128| field <= most));
    Some(Zone::Offset(sign.1 * (hours? * HOUR + minutes? * MINUTE)))
}

#[derive(Clone, Copy)]
enum Part<'a> {
    Number(&'a str),
    Month(i8),
}

/// The numbers and the month's name in a date, without what stands between them.
fn parts(mut text: &str) -> Option<SmallVec<[Part<'_>; 3]>> {
    let mut parts = SmallVec::new();
    loop {
        take(&mut text, |c| c.is_whitespace() || "-/.,_年月日".contains(c));
        if text.is_empty() {
            return Some(parts);
        }
        let number = digits(&mut text);
        if !number.is_empty() {
            parts.push(Part::Number(number));
            continue;
        }
        let word = Some(take(&mut text, |c| c.is_ascii_alphabetic())).filter(|word| !word.is_empty())?.to_lowercase();
        let abbreviates = |name: &&str| word.len() >= 3 && name.starts_with(&word);
        match MONTHS.iter().position(abbreviates) {
            Some(month) => parts.push(Part::Month(month as i8 + 1)),
            None if WEEKDAYS.iter().any(abbreviates) || ["st", "nd", "rd", "th", "of", "at"].contains(&&*word) => {}
            None => return None,
        }
    }
}

fn day(parts: &[Part]) -> Option<Day> {
    use Part::{Month, Number};
    let small = |field: &str| field.parse::<i8>().ok().filter(|_| field.len() <= 2);
    let month = |part: Part| match part {
        Number(field) => small(field),
        Month(month) => Some(month),
    };
    let year = |field: &str| match (field.len(), field.parse::<i16>().ok()?) {
        (4, year) => Some(year),
        (2, year) => Some(year + if year < FIRST_SHORT_YEAR { 2000 } else { 1900 }),
        _ => None,
    };
    let known = |y: &str, m: Part, d: &str| Some(Day::Known { year: year(y)?, month: month(m)?, day: small(d)? });
    match *parts {
        [Number(all)] if all.len() == 8 => known(&all[..4], Number(&all[4..6]), &all[6..]),
        [Number(y), m] | [m, Number(y)] if y.len() == 4 => known(y, m, "1"),
        [Number(y), m, Number(d)] if y.len() == 4 => known(y, m, d),
        [Number(d), m @ Month(_), Number(y)] | [m @ Month(_), Number(d), Number(y)] => known(y, m, d),
        [Number(first), Number(second), Number(y)] => {
            Some(Day::Open { year: year(y)?, first: small(first)?, second: small(second)? })
        }
        _ => None,
    }
}
