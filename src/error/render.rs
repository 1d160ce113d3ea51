//! Draws an error, with its source underlined.

use std::ops::Range;

use annotate_snippets::{AnnotationKind, Group, Level, Origin, Renderer, Snippet};

use super::{Details, Span, is_line_break};

/// A span of more lines than this is shown by its first line.
const MAX_LINES: usize = 6;
/// The most characters shown before a span, and after it, on a long line.
const CONTEXT: usize = 60;
/// The most characters of a span shown on one line.
const MAX_UNDERLINED: usize = 120;
/// The most characters of a cause or a hint, which may quote a name of any length.
const MAX_MESSAGE: usize = 2000;

pub(super) fn diagnostic(details: &Details, colour: bool) -> String {
    // The excerpt is already cut to size, so the renderer must not cut it again.
    let renderer = if colour { Renderer::styled() } else { Renderer::plain() }.term_width(usize::from(u16::MAX));
    let title = Group::with_title(Level::ERROR.primary_title(printable(&details.message)));
    let mut report = match (&details.source, details.span) {
        (Some(source), Some(span)) => {
            let Excerpt { text, underlined, line, column } = Excerpt::new(&source.text, span);
            let column_shown = 1 + text[..underlined.start].chars().count();
            let snippet = Snippet::source(text).path(printable(&source.name)).line_start(line).fold(false);
            let drawn = renderer.render(&[title.element(snippet.annotation(AnnotationKind::Primary.span(underlined)))]);
            // The renderer counts the column from the start of the excerpt, not of the line.
            drawn.replacen(&format!(":{line}:{column_shown}\n"), &format!(":{line}:{column}\n"), 1)
        }
        (Some(source), None) => renderer.render(&[title.element(Origin::path(printable(&source.name)))]),
        (None, _) => renderer.render(&[title]),
    };
    if let Some(hint) = &details.hint {
        report.push('\n');
        report.push_str(&renderer.render(&[Group::with_title(Level::HELP.secondary_title(printable(hint)))]));
    }
    report
}

/// The part of a source to show, with lines ended by LF and nothing that a terminal would act on.
struct Excerpt {
    text: String,
    underlined: Range<usize>,
    line: usize,
    column: usize,
}

impl Excerpt {
    fn new(source: &str, span: Span) -> Excerpt {
        let boundary =
            |offset: usize| (0..=offset.min(source.len())).rfind(|&i| source.is_char_boundary(i)).unwrap_or(0);
        let (mut start, mut end) = (boundary(span.start), boundary(span.end.max(span.start)));
        if start == source.len() {
            // Point just past the last text, not at an empty line.
            start = source.trim_end().len();
            end = start;
        }
        let earlier = &source[..start];
        let line = 1 + earlier.matches(is_line_break).count() - earlier.matches("\r\n").count();
        let before = earlier.rsplit(is_line_break).next().unwrap_or("").trim_start_matches('\u{FEFF}');
        let column = 1 + before.chars().count();

        let inside = source[start..end].trim_end_matches(is_line_break);
        let after = first_line(&source[start + inside.len()..]);
        let inside = inside.replace("\r\n", "\n");
        let fits = inside
            .split(is_line_break)
            .enumerate()
            .all(|(count, line)| count < MAX_LINES && line.chars().nth(MAX_UNDERLINED).is_none());

        let mut text = String::new();
        let hidden = (column - 1).saturating_sub(CONTEXT);
        if hidden > 0 {
            text.push_str("...");
        }
        text.extend(before.chars().skip(hidden).map(visible));
        let first = text.len();
        let shown = if fits { &inside } else { first_line(&inside) };
        text.extend(shown.chars().take(if fits { usize::MAX } else { MAX_UNDERLINED }).map(visible));
        let underlined = first..text.len();
        if fits {
            text.extend(after.chars().take(CONTEXT).map(visible));
        }
        if !fits || after.chars().nth(CONTEXT).is_some() {
            text.push_str(" ...");
        }
        if text.is_empty() {
            text.push(' ');
        }
        Excerpt { text, underlined, line, column }
    }
}

fn first_line(text: &str) -> &str {
    text.split(is_line_break).next().unwrap_or("")
}

fn visible(character: char) -> char {
    match character {
        '\t' => '\t',
        _ if is_line_break(character) => '\n',
        '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}' => char::REPLACEMENT_CHARACTER,
        _ if character.is_control() => char::REPLACEMENT_CHARACTER,
        _ => character,
    }
}

fn printable(text: &str) -> String {
    let mut characters = text.chars();
    let mut shown: String = characters.by_ref().take(MAX_MESSAGE).map(visible).collect();
    if characters.next().is_some() {
        shown.push_str("...");
    }
    shown
}
