//! The parser that pest generates, and ways to read what it matched.

use super::ast::Name;
use crate::error::Span;

#[derive(pest_derive::Parser)]
#[grammar = "../grammar/qn.pest"]
pub struct Grammar;

pub type Pair<'a> = pest::iterators::Pair<'a, Rule>;
pub type Pairs<'a> = pest::iterators::Pairs<'a, Rule>;

pub fn span(pair: &Pair) -> Span {
    let span = pair.as_span();
    Span { start: span.start(), end: span.end() }
}

/// The span without the blanks and comments that pest takes in while it looks for an optional ending.
pub fn tight_span(pair: &Pair) -> Span {
    let mut last = pair.clone();
    while !matches!(
        last.as_rule(),
        Rule::axes | Rule::bounds | Rule::group | Rule::arguments | Rule::list | Rule::subscripts
    ) && let Some(child) = last.clone().into_inner().next_back()
    {
        last = child;
    }
    span(pair).to(span(&last))
}

/// The next part of a rule, which the grammar requires to be there.
pub fn next<'a>(parts: &mut impl Iterator<Item = Pair<'a>>) -> Pair<'a> {
    parts.next().expect("the grammar requires this part")
}

pub fn children<'a>(pair: &Pair<'a>, rule: Rule) -> impl Iterator<Item = Pair<'a>> + use<'a> {
    pair.clone().into_inner().filter(move |child| child.as_rule() == rule)
}

pub fn child<'a>(pair: &Pair<'a>, rule: Rule) -> Option<Pair<'a>> {
    children(pair, rule).next()
}

/// A word, or a string without its quotes.
pub fn name(pair: &Pair) -> Name {
    let mut characters = pair.as_str().chars();
    if pair.as_rule() == Rule::string {
        characters.next();
        characters.next_back();
    }
    Name { text: characters.as_str().to_owned(), span: span(pair) }
}

/// A number or a hyphenated word, with pasted dashes and superscripts in their ASCII forms.
pub fn in_ascii(text: &str) -> String {
    let plain = |character| match character {
        '−' | '–' | '‐' | '‑' | '⁻' => '-',
        '⁺' => '+',
        other => "⁰¹²³⁴⁵⁶⁷⁸⁹".chars().zip('0'..='9').find(|&(raised, _)| raised == other).map_or(other, |pair| pair.1),
    };
    if text.is_ascii() { text.to_owned() } else { text.chars().map(plain).collect() }
}
