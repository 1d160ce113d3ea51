//! A rough and quick view of a text: enough to tell where the terms of a sum begin and end.

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Number,
    Name,
    Plus,
    Minus,
    /// `*` or `/`
    Product,
    Power,
    Opener,
    Closer,
    /// A quotation mark or a prime, with the rest of its line, which only the grammar can tell apart.
    Quoted,
    Other,
}

#[derive(Clone, Copy)]
pub struct Token {
    pub kind: Kind,
    pub start: usize,
    pub end: usize,
}

impl Kind {
    pub fn ends_an_operand(self) -> bool {
        matches!(self, Kind::Number | Kind::Name | Kind::Closer)
    }

    pub fn is_sign(self) -> bool {
        matches!(self, Kind::Plus | Kind::Minus)
    }
}

fn line_len(text: &str) -> usize {
    text.find(crate::error::is_line_break).unwrap_or(text.len())
}

/// As the grammar's `number`.
fn number_len(bytes: &[u8]) -> usize {
    let digits = |from: usize| from + bytes[from..].iter().take_while(|byte| byte.is_ascii_digit()).count();
    let mut end = digits(0);
    if bytes.get(end) == Some(&b'.') && bytes.get(end + 1) != Some(&b'.') {
        end = digits(end + 1);
    }
    match bytes[end..] {
        [b'e' | b'E', b'0'..=b'9', ..] => digits(end + 1),
        [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] => digits(end + 2),
        _ => end,
    }
}

/// The tokens from `start` on, without blanks and comments.
pub fn tokens(text: &str, mut start: usize) -> impl Iterator<Item = Token> {
    std::iter::from_fn(move || {
        loop {
            let rest = &text[start..];
            let (kind, len) = match *rest.as_bytes() {
                [] => return None,
                [b' ' | b'\t'..=b'\r', ..] => (None, 1),
                [b'#', ..] => (None, line_len(rest)),
                [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..] => (Some(Kind::Number), number_len(rest.as_bytes())),
                [b'+', ..] => (Some(Kind::Plus), 1),
                [b'-', ..] => (Some(Kind::Minus), 1),
                [b'*', b'*', ..] => (Some(Kind::Power), 2),
                [b'^', ..] => (Some(Kind::Power), 1),
                [b'*' | b'/', ..] => (Some(Kind::Product), 1),
                [b'(' | b'[', ..] => (Some(Kind::Opener), 1),
                [b')' | b']', ..] => (Some(Kind::Closer), 1),
                [b'.', b'.', ..] => (Some(Kind::Other), 2),
                _ if rest.starts_with(['"', '\'', '“', '”', '„', '‘', '’']) => {
                    (Some(Kind::Quoted), line_len(rest))
                }
                _ => match rest.find(|next: char| !next.is_alphabetic() && !next.is_ascii_digit() && next != '_') {
                    Some(0) => (Some(Kind::Other), rest.chars().next()?.len_utf8()),
                    len => (Some(Kind::Name), len.unwrap_or(rest.len())),
                },
            };
            start += len;
            if let Some(kind) = kind {
                return Some(Token { kind, start: start - len, end: start });
            }
        }
    })
}
