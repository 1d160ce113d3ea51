//! Any text in LaTeX that needs no package, and about how wide it is set.

use unicode_normalization::UnicodeNormalization;

/// From α to ω. Those that look like a Latin letter have no command, and that letter stands here.
#[rustfmt::skip]
const GREEK: [&str; 25] = [
    "\\alpha", "\\beta", "\\gamma", "\\delta", "\\varepsilon", "\\zeta", "\\eta", "\\theta", "\\iota", "\\kappa", "\\lambda", "\\mu",
    "\\nu", "\\xi", "o", "\\pi", "\\rho", "\\varsigma", "\\sigma", "\\tau", "\\upsilon", "\\varphi", "\\chi", "\\psi", "\\omega",
];
/// From Α to Ω, with a gap where Unicode has one.
#[rustfmt::skip]
const GREEK_CAPITALS: [&str; 25] = [
    "A", "B", "\\Gamma", "\\Delta", "E", "Z", "H", "\\Theta", "I", "K", "\\Lambda", "M", "N", "\\Xi", "O", "\\Pi", "P", "", "\\Sigma",
    "T", "\\Upsilon", "\\Phi", "X", "\\Psi", "\\Omega",
];

pub fn escape(text: &str) -> String {
    let mut letters: Vec<String> = Vec::new();
    for character in text.nfkd() {
        match (accent(character), letters.last_mut()) {
            (Some(accent), Some(letter)) => *letter = format!("\\{accent}{{{letter}}}"),
            _ => letters.push(spelling(character).unwrap_or_else(|| code_point(character))),
        }
    }
    letters.concat()
}

/// In ems of Computer Modern, erring on the wide side.
pub fn width(text: &str) -> f64 {
    let of_ascii = |character: char| match character {
        ' ' | '.' | ',' | ':' | ';' | 'i' | 'l' | 'j' | 'f' => 0.34,
        '(' | ')' | 'r' | 's' | 't' => 0.4,
        '0'..='9' | '/' | '*' | '-' | '_' | 'a' | 'c' | 'e' | 'g' | 'o' => 0.5,
        'M' | 'W' => 1.03,
        'a'..='l' | 'n'..='v' | 'x'..='z' => 0.56,
        _ => 0.84,
    };
    let of_any = |character: char| match spelling(character) {
        Some(_) => of_ascii(character),
        None => code_point(character).chars().map(of_ascii).sum(),
    };
    text.nfkd().filter(|&character| accent(character).is_none()).map(of_any).sum()
}

/// For a character that the standard fonts lack. It keeps names distinct.
fn code_point(character: char) -> String {
    format!("(U+{:04X})", u32::from(character))
}

fn spelling(character: char) -> Option<String> {
    let from = |first: char| (u32::from(character) - u32::from(first)) as usize;
    let fixed = match character {
        '&' | '%' | '$' | '#' | '_' | '{' | '}' => return Some(format!("\\{character}")),
        '<' | '>' | '|' => return Some(format!("${character}$")),
        // After `\\`, these would be read as its options.
        '[' | '*' => return Some(format!("{{{character}}}")),
        'α'..='ω' => return Some(format!("${}$", GREEK[from('α')])),
        'Α'..='Ω' => return Some(format!("$\\mathrm{{{}}}$", GREEK_CAPITALS[from('Α')])),
        '\\' => "\\textbackslash{}",
        '~' => "\\textasciitilde{}",
        '^' => "\\textasciicircum{}",
        'ß' => "\\ss{}",
        'æ' => "\\ae{}",
        'Æ' => "\\AE{}",
        'œ' => "\\oe{}",
        'ø' => "\\o{}",
        'Ø' => "\\O{}",
        'ł' => "\\l{}",
        'Ł' => "\\L{}",
        'ı' => "\\i{}",
        '–' | '−' => "--",
        '—' => "---",
        '‘' | '’' => "'",
        '×' => "$\\times$",
        '±' => "$\\pm$",
        '≤' => "$\\le$",
        '≥' => "$\\ge$",
        '°' => "$^\\circ$",
        _ if character.is_control() => " ",
        _ => return character.is_ascii().then(|| character.into()),
    };
    Some(fixed.into())
}

/// The command that puts a combining mark on a letter.
fn accent(mark: char) -> Option<char> {
    Some(match mark {
        '\u{300}' => '`',
        '\u{301}' => '\'',
        '\u{302}' => '^',
        '\u{303}' => '~',
        '\u{304}' => '=',
        '\u{306}' => 'u',
        '\u{307}' => '.',
        '\u{308}' => '"',
        '\u{30A}' => 'r',
        '\u{30B}' => 'H',
        '\u{30C}' => 'v',
        '\u{327}' => 'c',
        _ => return None,
    })
}
