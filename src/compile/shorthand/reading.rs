//! Which of a bare formula's names are columns, and which are parameters.

use std::collections::BTreeSet;

use super::mentions::{Mention, Role};
use crate::compile::lookup::built_in_constant;
use crate::data;
use crate::error::{Error, Result, Source, Span, closest};
use crate::syntax::ast::{Expr, ExprKind};

/// The header that each mention stands for, if any.
pub fn match_columns(mentions: &[Mention], headers: &[String], notes: &mut Vec<String>) -> Result<Vec<Option<String>>> {
    let is_named = |header: &String| mentions.iter().any(|mention| mention.word == *header);
    let has_exact_names = headers.iter().any(is_named);
    let column = |mention: &Mention| {
        let word = &mention.word;
        if headers.contains(word) || mention.role == Role::Column {
            return data::find_column(headers, word)
                .map(|at| Some(headers[at].clone()))
                .map_err(|error| error.at(mention.span));
        }
        // `T` and `t` are two quantities, and so are `Rate` and `rate` in one formula.
        let may_differ_in_case = word.chars().count() > 1 || !has_exact_names;
        let header =
            headers.iter().find(|header| may_differ_in_case && data::is_same_name(header, word) && !is_named(header));
        let note = header.map(|header| format!("`{word}` is read as the column {}", data::quote(header)));
        notes.extend(note.filter(|note| !notes.contains(note)));
        Ok(header.cloned())
    };
    mentions.iter().map(column).collect()
}

/// How a header or a file's name is written in a model.
pub fn quoted(text: &str) -> String {
    let text = text.replace(char::is_control, " ");
    if text.contains('"') { format!("'{}'", text.replace('\'', "_")) } else { format!("\"{text}\"") }
}

/// The formula with its columns known.
pub struct Reading<'r> {
    pub source: &'r Source,
    pub mentions: &'r [Mention],
    pub columns: Vec<Option<String>>,
    pub headers: &'r [String],
}

impl Reading<'_> {
    fn column_at(&self, span: Span) -> Option<&String> {
        self.columns[self.mentions.iter().position(|mention| mention.span == span)?].as_ref()
    }

    /// Part of the formula, with each column as one of `table`.
    pub fn rewritten(&self, span: Span, table: &str) -> String {
        let (mut text, mut done) = (String::new(), span.start);
        for (mention, header) in self.mentions.iter().zip(&self.columns) {
            if let Some(header) = header.as_ref().filter(|_| (span.start..span.end).contains(&mention.span.start)) {
                text += &format!("{}{}", &self.source.text[done..mention.span.start], column_of(table, header));
                done = mention.span.end;
            }
        }
        text + &self.source.text[done..span.end]
    }

    pub fn parameters(&self) -> Vec<&Mention> {
        let mut seen = BTreeSet::new();
        let free = self
            .mentions
            .iter()
            .zip(&self.columns)
            .filter(|(mention, column)| mention.role == Role::Name && column.is_none());
        free.map(|(mention, _)| mention)
            .filter(|mention| built_in_constant(&mention.word).is_none() && seen.insert(&mention.word))
            .collect()
    }

    /// `[levels(d.state)]` for `V[state]`, and `[1..3]` if the formula has `b[3]`.
    pub fn axes(&self, parameter: &Mention, table: &str) -> String {
        let uses = || self.mentions.iter().filter(|mention| mention.word == parameter.word);
        let axis = |axis: usize| {
            let indices = || uses().filter_map(move |mention| mention.subscripts.get(axis));
            let number = |index: &Expr| if let ExprKind::Number(number) = index.kind { number as i64 } else { 1 };
            match indices().find_map(|index| self.column_at(index.span)) {
                Some(header) => format!("levels({})", column_of(table, header)),
                None => format!(
                    "{}..{}",
                    indices().map(number).min().unwrap_or(1).min(1),
                    indices().map(number).max().unwrap_or(1)
                ),
            }
        };
        let axes: Vec<String> =
            (0..uses().map(|mention| mention.subscripts.len()).max().unwrap_or(0)).map(axis).collect();
        if axes.is_empty() { String::new() } else { format!("[{}]", axes.join(", ")) }
    }

    /// A column that the formula does not use, and that `word` may have been meant for.
    pub fn near_column(&self, word: &str) -> Option<&str> {
        let is_unused = |header: &&String| !self.columns.iter().flatten().any(|used| used == *header);
        let unused = || self.headers.iter().filter(is_unused).map(String::as_str);
        data::name_with_unit(unused(), word).or_else(|| closest(word, unused()))
    }

    /// A parameter cannot be a subscript, so a name there was meant for a column.
    pub fn ensure_subscripts(&self, constants: &[&String]) -> Result<()> {
        let is_subscript =
            |span: Span| self.mentions.iter().flat_map(|array| &array.subscripts).any(|index| index.span == span);
        let mut strays =
            self.parameters().into_iter().filter(|name| is_subscript(name.span) && !constants.contains(&&name.word));
        strays.try_for_each(|name| {
            data::find_column(self.headers, &name.word).map(drop).map_err(|error| error.at(name.span))
        })
    }

    /// A side that names no column, though it is more than one constant, holds a misspelt one.
    pub fn ensure_columns(&self, side: Span, may_be_a_constant: bool) -> Result<()> {
        let inside = || {
            self.mentions
                .iter()
                .zip(&self.columns)
                .filter(|(mention, _)| (side.start..side.end).contains(&mention.span.start))
        };
        if inside().any(|(_, column)| column.is_some()) || inside().count() <= usize::from(may_be_a_constant) {
            return Ok(());
        }
        let cause = format!(
            "{} uses no column; the columns are {}",
            data::quote(self.source.slice(side)),
            data::list_names(self.headers)
        );
        Err(match inside().find_map(|(mention, _)| Some((mention.span, self.near_column(&mention.word)?))) {
            Some((span, header)) => {
                Error::new(cause).at(span).hint(format!("did you mean `{}`?", &column_of("", header)[1..]))
            }
            None => Error::new(cause)
                .at(side)
                .hint("a name that is no column is a parameter; put a column's name in quotes if it has spaces"),
        })
    }
}

fn column_of(table: &str, header: &str) -> String {
    let is_word = header.starts_with(char::is_alphabetic)
        && header.chars().all(|c| c.is_alphabetic() || c.is_ascii_digit() || c == '_');
    format!("{table}.{}", if is_word { header.into() } else { quoted(header) })
}
