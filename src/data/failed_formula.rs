//! What spreadsheets write for a formula that failed. Each language has its own words, so they are known by shape.

/// Errors that are bare words, which shape cannot tell from a label that was commented out.
const BARE_WORDS: [&str; 7] = ["NV", "YOK", "BRAK", "HIÁNYZIK", "NEDOSTUPNÝ", "NENÍ_K_DISPOZICI", "GETTING_DATA"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Likeness {
    /// `#DIV/0!`, `#¿NOMBRE?`, `#N/A`.
    Certain,
    /// `#N/D` and `#####`, which could also start a heading such as `#T/K` or a ruled line.
    Likely,
}

/// How much a whole cell looks like a spreadsheet's error.
pub(super) fn likeness(cell: &str) -> Option<Likeness> {
    if cell.strip_prefix("Err:").is_some_and(|code| code.parse::<u16>().is_ok()) {
        return Some(Likeness::Certain);
    }
    let mark = cell.strip_prefix('#')?;
    if !mark.is_empty() && mark.bytes().all(|byte| byte == b'#') {
        return Some(Likeness::Likely);
    }
    let word = mark.trim_start_matches(['¡', '¿']).trim_end_matches(['!', '?', '！', '？']);
    if !word.starts_with(char::is_alphabetic) || !word.chars().all(|c| c.is_alphanumeric() || "/_.".contains(c)) {
        return None;
    }
    let (is_exclaimed, is_in_capitals) = (word.len() < mark.len(), !word.contains(char::is_lowercase));
    match (is_in_capitals, is_exclaimed) {
        (true, true) => Some(Likeness::Certain),
        (true, false) if word == "N/A" || BARE_WORDS.contains(&word) => Some(Likeness::Certain),
        (true, false) => word.contains('/').then_some(Likeness::Likely),
        (false, true) => Some(Likeness::Likely),
        (false, false) => None,
    }
}
