//! Draws an error, with its source underlined.

use std::ops::Range;

use annotate_snippets::{AnnotationKind, Group, Level, Origin, Renderer, Snippet};

use super::{Details, Span, is_line_break, line_breaks};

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
        let line = 1 + line_breaks(earlier);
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

#[cfg(test)]
mod tests {
    use crate::error::{Error, Source, Span};

    fn error(text: &str, start: usize, end: usize) -> Error {
        Error::new("cause").hint("remedy").at(Span { start, end }).in_source(&Source::new("m.qn", text))
    }

    #[test]
    fn shows_the_place_the_cause_and_the_remedy() {
        let expected = "error: cause\n --> m.qn:2:10\n  |\n2 | minimize 2x\n  |          ^^\nhelp: remedy";
        for line_break in ["\n", "\r\n", "\r"] {
            let text = format!("\u{FEFF}var x{line_break}minimize 2x{line_break}");
            let start = text.find("2x").unwrap();
            assert_eq!(error(&text, start, start + 2).render(false), expected);
        }
    }

    #[test]
    fn needs_no_place() {
        assert_eq!(Error::new("cause").render(false), "error: cause");
        assert_eq!(Error::new("cause").hint("remedy").render(false), "error: cause\nhelp: remedy");
    }

    #[test]
    fn underlines_past_tabs_and_wide_characters() {
        assert!(error("\t速x", 4, 5).render(false).contains("m.qn:1:3\n  |\n1 |     速x\n  |       ^\n"));
    }

    #[test]
    fn cuts_long_lines_and_long_spans() {
        let line = "x+".repeat(1_000_000);
        for colour in [false, true] {
            let report = error(&line, 1_000_000, 1_900_000).render(colour);
            assert!(report.contains("m.qn:1:1000001") && report.len() < 1000, "{report}");
            assert_eq!(report.contains('\u{1b}'), colour);
        }
        assert!(error(&"x +\n".repeat(10_000), 0, 40_000).render(false).lines().count() < 10);
    }

    #[test]
    fn the_end_of_a_file_is_on_its_last_line() {
        assert!(error("var\n\n", 5, 5).render(false).contains("m.qn:1:4"));
        assert!(error("", 0, 0).render(false).contains("m.qn:1:1"));
    }

    #[test]
    fn any_span_gives_printable_text() {
        for text in ["", "\n", "\u{FEFF}a\t速\r\n\u{1b}[2J\0\r\u{9b}e\u{301}\u{200D}\n\n\u{2028}z"] {
            for (start, end) in (0..text.len() + 3).flat_map(|start| (0..text.len() + 3).map(move |end| (start, end))) {
                let report = error(text, start, end).render(false);
                assert!(report.starts_with("error: cause\n") && report.ends_with("\nhelp: remedy"), "{report}");
                assert!(!report.contains(|character: char| character.is_control() && character != '\n'), "{report:?}");
            }
        }
    }
}
