//! Finds the long sums in a text.

use std::ops::Range;

use super::tokens::{Kind, Token, tokens};

/// A shorter sum is compiled in a few milliseconds as it stands.
pub const FEWEST_TERMS: usize = 500;

/// The run of terms that is under way inside one pair of brackets.
#[derive(Default)]
struct Level {
    terms: Vec<Range<usize>>,
    /// The sign before the present term, unless that term is anything but a product of operands.
    sign: Option<usize>,
}

/// The terms of each long sum, with their signs. Each has a term of the same sum on either side, and none overlap.
pub fn long_sums(text: &str) -> Vec<Vec<Range<usize>>> {
    let (mut sums, mut level, mut outer) = (Vec::<Vec<Range<usize>>>::new(), Level::default(), Vec::new());
    let end_run = |level: &mut Level, sums: &mut Vec<Vec<Range<usize>>>| {
        level.sign = None;
        // The first sign may be a prefix, as after `minimize`.
        if level.terms.len() > FEWEST_TERMS {
            sums.push(level.terms.split_off(1));
        }
        level.terms.clear();
    };
    let mut last = Token { kind: Kind::Other, start: 0, end: 0 };
    for token in tokens(text, 0) {
        let follows_operand = last.kind.ends_an_operand();
        match token.kind {
            Kind::Plus | Kind::Minus if follows_operand => {
                let holds_a_sum = |sign: &usize| sums.last().is_some_and(|terms| terms[0].start > *sign);
                level.terms.extend(
                    level.sign.replace(token.start).filter(|sign| !holds_a_sum(sign)).map(|sign| sign..last.end),
                );
            }
            Kind::Plus | Kind::Minus | Kind::Product | Kind::Power => {}
            Kind::Number | Kind::Name if !follows_operand => {}
            Kind::Opener => outer.push(std::mem::take(&mut level)),
            Kind::Closer => {
                end_run(&mut level, &mut sums);
                level = outer.pop().unwrap_or_default();
            }
            Kind::Quoted => std::iter::once(&mut level).chain(&mut outer).for_each(|level| end_run(level, &mut sums)),
            Kind::Number | Kind::Name | Kind::Other => end_run(&mut level, &mut sums),
        }
        if token.kind == Kind::Quoted {
            outer.clear();
        }
        last = token;
    }
    end_run(&mut level, &mut sums);
    sums
}
