//! The tokens round the place where parsing stopped.

use pest::Parser;

use super::grammar::{Grammar, Rule, span};
use crate::error::{Error, Span, is_line_break};

/// The keywords that start a statement. All but the first two may also be names.
pub const KEYWORDS: [&str; 18] = [
    "minimize",
    "maximize",
    "param",
    "var",
    "let",
    "report",
    "data",
    "ode",
    "fit",
    "subject",
    "check",
    "update",
    "inverse",
    "hessian",
    "state",
    "next",
    "direction",
    "search",
];

/// The most characters of a token that a message quotes.
const QUOTE_LENGTH: usize = 40;

#[derive(Clone, Copy)]
pub struct Token<'a> {
    /// `EOI`, with no text, where there is no token.
    pub rule: Rule,
    pub text: &'a str,
    pub span: Span,
}

impl Token<'_> {
    fn is_whole(&self, rule: Rule) -> bool {
        self.rule == Rule::word && Grammar::parse(rule, self.text).is_ok()
    }

    pub fn is_absent(&self) -> bool {
        self.rule == Rule::EOI
    }

    pub fn is_reserved(&self) -> bool {
        self.is_whole(Rule::reserved)
    }

    pub fn is_name(&self) -> bool {
        self.is_whole(Rule::name)
    }

    pub fn is_objective(&self) -> bool {
        self.is_whole(Rule::kw_minimize) || self.is_whole(Rule::kw_maximize)
    }

    pub fn is_keyword(&self) -> bool {
        KEYWORDS.contains(&self.text) || self.is_objective()
    }

    pub fn starts_value(&self) -> bool {
        self.is_name() || self.rule == Rule::number || matches!(self.text, "(" | "[" | "∞")
    }

    pub fn ends_value(&self) -> bool {
        self.is_name() || matches!(self.rule, Rule::number | Rule::superscript) || matches!(self.text, ")" | "]" | "∞")
    }

    pub fn touches(&self, next: Token) -> bool {
        self.span.end == next.span.start
    }

    /// The text, cut short if it is too long for a message.
    pub fn shown(&self) -> String {
        match self.text.char_indices().nth(QUOTE_LENGTH) {
            Some((cut, _)) => format!("{}…", &self.text[..cut]),
            None => self.text.to_owned(),
        }
    }

    pub fn error(&self, cause: impl Into<String>, hint: impl Into<String>) -> Error {
        Error::new(cause).at(self.span).hint(hint)
    }
}

pub struct Scene<'a> {
    text: &'a str,
    /// The `no_…` rule that matched.
    pub missing: Rule,
    /// From the start of the last statement up to the place.
    pub before: Vec<Token<'a>>,
    /// From the place to the end of its line.
    pub after: Vec<Token<'a>>,
    place: usize,
}

impl<'a> Scene<'a> {
    pub fn new(text: &'a str, missing: Rule, statement_start: usize, place: usize) -> Scene<'a> {
        let line_end = text[place..].find(is_line_break).map_or(text.len(), |length| place + length);
        let (before, after) = (tokens(text, statement_start, place), tokens(text, place, line_end));
        Scene { text, missing, before, after, place }
    }

    fn or_absent(&self, token: Option<&Token<'a>>) -> Token<'a> {
        token.copied().unwrap_or(Token { rule: Rule::EOI, text: "", span: Span { start: self.place, end: self.place } })
    }

    /// The token at the place is 0.
    pub fn ahead(&self, count: usize) -> Token<'a> {
        self.or_absent(self.after.get(count))
    }

    /// The last token that parsed is 0.
    pub fn behind(&self, count: usize) -> Token<'a> {
        self.or_absent(self.before.iter().nth_back(count))
    }

    /// The keyword of the last statement.
    pub fn keyword(&self) -> Token<'a> {
        self.or_absent(self.before.first())
    }

    pub fn line_holds(&self, text: &str) -> bool {
        self.after.iter().any(|token| token.text == text)
    }

    pub fn breaks_between(&self, first: Token, second: Token) -> bool {
        self.text.get(first.span.end..second.span.start).is_some_and(|gap| gap.contains(is_line_break))
    }

    /// Whether the place is first on its line, or follows a `;` that ends a statement.
    pub fn is_fresh(&self) -> bool {
        let previous = self.behind(0);
        previous.is_absent()
            || self.breaks_between(previous, self.ahead(0))
            || (previous.text == ";" && self.missing == Rule::no_statement)
    }

    /// The position in `before` of the innermost bracket that is open at the place.
    fn opener_position(&self) -> Option<usize> {
        let mut closed = 0_usize;
        self.before.iter().rposition(|token| {
            match token.text {
                "(" | "[" if closed == 0 => return true,
                "(" | "[" => closed -= 1,
                ")" | "]" => closed += 1,
                _ => {}
            }
            false
        })
    }

    pub fn opener(&self) -> Option<Token<'a>> {
        self.opener_position().map(|position| self.before[position])
    }

    /// Whether the innermost open bracket starts a list, as opposed to an index.
    pub fn in_list(&self) -> bool {
        self.opener_position().is_some_and(|position| {
            self.before[position].text == "[" && (position < 2 || !self.before[position - 1].ends_value())
        })
    }
}

fn tokens(text: &str, start: usize, end: usize) -> Vec<Token<'_>> {
    let pairs = Grammar::parse(Rule::tokens, &text[start..end]).into_iter().flatten();
    pairs
        .filter(|pair| pair.as_rule() != Rule::EOI)
        .map(|pair| {
            let within = span(&pair);
            let span = Span { start: start + within.start, end: start + within.end };
            Token { rule: pair.as_rule(), text: pair.as_str(), span }
        })
        .collect()
}
