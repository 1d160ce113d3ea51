//! The one error type: a cause, and where known a place in a source and a remedy.

mod render;

use std::fmt;
use std::sync::Arc;

/// A range of bytes in a [`Source`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Span {
    pub start: usize,
    pub end: usize,
}

impl Span {
    pub fn to(self, last: Span) -> Span {
        Span { start: self.start, end: last.end }
    }
}

/// The text of a model or method, with the name that messages call it by.
#[derive(Debug)]
pub(crate) struct Source {
    pub name: String,
    pub text: String,
}

impl Source {
    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Arc<Source> {
        Arc::new(Source { name: name.into(), text: text.into() })
    }

    pub fn slice(&self, span: Span) -> &str {
        self.text.get(span.start..span.end).unwrap_or("")
    }

    /// The user's own words for something, shortened to fit in a message.
    pub fn quote(&self, span: Span) -> String {
        const MOST_WORDS: usize = 40;
        const MOST_CHARACTERS: usize = 48;
        let words: Vec<&str> = self.slice(span).split_whitespace().take(MOST_WORDS).collect();
        let text = words.join(" ");
        match text.char_indices().nth(MOST_CHARACTERS) {
            Some((end, _)) => format!("`{}…`", &text[..end]),
            None => format!("`{text}`"),
        }
    }
}

/// Whether a line ends at this character. A CR and the LF after it are one break.
pub(crate) fn is_line_break(character: char) -> bool {
    matches!(character, '\n' | '\r' | '\u{85}' | '\u{2028}' | '\u{2029}')
}

pub(crate) fn line_breaks(text: &str) -> usize {
    text.matches(is_line_break).count() - text.matches("\r\n").count()
}

/// Bad input. Its `Display` form shows the place, the cause and the remedy.
#[derive(Clone, Debug)]
pub struct Error(Box<Details>);

#[derive(Clone, Debug)]
struct Details {
    message: String,
    span: Option<Span>,
    source: Option<Arc<Source>>,
    hint: Option<String>,
}

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    pub(crate) fn new(message: impl Into<String>) -> Error {
        Error(Box::new(Details { message: message.into(), span: None, source: None, hint: None }))
    }

    /// Sets the place, unless a narrower one is already known.
    pub(crate) fn at(mut self, span: Span) -> Error {
        self.0.span.get_or_insert(span);
        self
    }

    pub(crate) fn hint(mut self, hint: impl Into<String>) -> Error {
        self.0.hint = Some(hint.into());
        self
    }

    /// Names the text that the span points into, unless that is already known.
    pub(crate) fn in_source(mut self, source: &Arc<Source>) -> Error {
        self.0.source.get_or_insert_with(|| source.clone());
        self
    }

    /// The cause alone, on one line.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    #[cfg(feature = "cli")]
    pub(crate) fn remedy(&self) -> Option<&str> {
        self.0.hint.as_deref()
    }

    #[cfg(test)]
    pub(crate) fn place_and_hint(&self) -> (Option<Span>, Option<&str>) {
        (self.0.span, self.0.hint.as_deref())
    }

    /// The whole diagnostic, with ANSI colours if asked.
    pub(crate) fn render(&self, colour: bool) -> String {
        render::diagnostic(&self.0, colour)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.render(false))
    }
}

impl std::error::Error for Error {}

/// The candidate nearest to a misspelt `name`, if one is near enough to suggest.
pub(crate) fn closest<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let name = name.to_lowercase();
    candidates
        .into_iter()
        .filter_map(|candidate| Some((slips(&name, &candidate.to_lowercase())?, candidate)))
        .min_by_key(|&(slips, candidate)| (slips, !name.starts_with(candidate), candidate))
        .map(|(_, candidate)| candidate)
}

/// The number of slips that turn `meant` into `typed`, if so few that `typed` is unlikely to be a word of its own.
fn slips(typed: &str, meant: &str) -> Option<usize> {
    let letters = |word: &str| word.chars().collect::<std::collections::BTreeSet<char>>();
    let (slips, length) = (strsim::damerau_levenshtein(typed, meant), typed.chars().count());
    let most = match length {
        ..3 => 0,
        // A new letter makes another short word, as `det` is to `dot`. One that is swapped, doubled or lost does not.
        3..5 => usize::from(letters(typed) == letters(meant) || meant.chars().count() > length),
        5..8 => 1,
        _ => length / 4,
    };
    (slips <= most).then_some(slips)
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_a_likely_slip_gets_a_suggestion() {
        let known = ["dot", "sin", "inf", "time", "lgamma", "temperature", "x"];
        for (typed, meant) in
            [("sinn", "sin"), ("dto", "dot"), ("tme", "time"), ("X", "x"), ("temprature", "temperature")]
        {
            assert_eq!(super::closest(typed, known), Some(meant));
        }
        for typed in ["det", "sinc", "inv", "digamma", "y", "dt"] {
            assert_eq!(super::closest(typed, known), None, "{typed}");
        }
    }
}
