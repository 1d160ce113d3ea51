//! What terms must share to be passes of one loop, and what each may have of its own.

use std::ops::Range;

use super::tokens::{Kind, Token, tokens};
use crate::error::Span;

#[derive(Default)]
pub struct Term {
    /// Its text without the numbers, their signs, and the digits in names.
    pub shape: Vec<u8>,
    /// Each with the signs before it multiplied in.
    pub numbers: Vec<(Span, f64)>,
    /// Those with digits, such as `x17`.
    pub names: Vec<Span>,
    /// Where those signs stand, and what stands for each once the number has taken it in.
    pub signs: Vec<(usize, u8)>,
    tokens: Vec<Token>,
}

impl Term {
    /// `None` if it has a number that the parser must refuse.
    pub fn read(&mut self, text: &str, place: &Range<usize>) -> Option<()> {
        let Term { shape, numbers, names, signs, tokens: all } = self;
        shape.clear();
        numbers.clear();
        names.clear();
        signs.clear();
        all.clear();
        all.extend(tokens(&text[..place.end], place.start));
        for (at, &Token { kind, start, end }) in all.iter().enumerate() {
            let (written, span, next) = (&text[start..end], Span { start, end }, all.get(at + 1).map(|next| next.kind));
            match kind {
                Kind::Number => {
                    let mut value = fast_float2::parse(written).ok().filter(|value: &f64| value.is_finite())?;
                    // A whole power or a root has an instruction of its own.
                    let before = all[..at].iter().rfind(|token| !token.kind.is_sign() && token.kind != Kind::Opener);
                    if before.is_some_and(|token| token.kind == Kind::Power) && (2.0 * value).fract() == 0.0 {
                        shape.extend(written.bytes().chain([b' ']));
                        continue;
                    }
                    let binds_tighter = matches!(next, Some(Kind::Power | Kind::Opener | Kind::Other));
                    for sign in (0..at).rev().take_while(|&sign| !binds_tighter && all[sign].kind.is_sign()) {
                        let is_infix = sign == 0 || all[sign - 1].kind.ends_an_operand();
                        value = if all[sign].kind == Kind::Minus { -value } else { value };
                        shape.pop();
                        shape.extend(is_infix.then_some(b'+'));
                        signs.push((all[sign].start, if is_infix { b'+' } else { b' ' }));
                    }
                    numbers.push((span, value));
                    shape.push(b'#');
                }
                Kind::Name if next != Some(Kind::Opener) && written.bytes().any(|byte| byte.is_ascii_digit()) => {
                    names.push(span);
                    shape.extend(written.bytes().filter(|byte| !byte.is_ascii_digit()).chain([b'"']));
                }
                Kind::Name => shape.extend(written.bytes().chain([b' '])),
                Kind::Plus | Kind::Minus | Kind::Opener | Kind::Closer => shape.extend_from_slice(written.as_bytes()),
                // `< =` is not `<=`.
                _ => shape.extend(written.bytes().chain(text[end..].starts_with(char::is_whitespace).then_some(b' '))),
            }
        }
        Some(())
    }
}
