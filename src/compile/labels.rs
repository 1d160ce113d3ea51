//! What entries are called: the words of a column of text, the levels of an axis, and the parts of the point.

use std::sync::Arc;

use crate::data::{self, Text};
use crate::error::{Error, closest};
use crate::text::numbers::exact;

/// The words that the entries of a text stand for: an entry is a word's place among them.
#[derive(Debug)]
pub struct Words {
    pub text: Arc<Text>,
    /// What the `data` statement says of dates.
    pub day_first: Option<bool>,
}

impl Words {
    pub fn all(&self) -> &[String] {
        &self.text.words
    }

    /// The one word, if it is written in the model.
    pub fn literal(&self) -> Option<&str> {
        self.text.places.is_none().then(|| &*self.text.words[0])
    }
}

/// An entry as plain text, which is empty if it is missing.
pub fn spell(words: Option<&Words>, entry: f64) -> String {
    match words {
        _ if entry.is_nan() => String::new(),
        Some(words) => words.all()[entry as usize].clone(),
        None => exact(entry + 0.0),
    }
}

/// An entry as a model would write it, on one line and safe for a terminal.
pub fn cite(words: Option<&Words>, entry: f64) -> String {
    let text: String = spell(words, entry).chars().map(|c| if c.is_control() { ' ' } else { c }).collect();
    match words {
        None => text,
        Some(_) if text.contains('"') => format!("'{text}'"),
        Some(_) => format!("\"{text}\""),
    }
}

/// The distinct values of a column, sorted.
#[derive(Debug)]
pub struct Levels {
    pub keys: Arc<Vec<f64>>,
    pub words: Option<Arc<Words>>,
}

impl Levels {
    pub fn names(&self) -> impl Iterator<Item = String> {
        self.keys.iter().map(|&key| spell(self.words.as_deref(), key))
    }
}

/// `owner` has only the `known` levels.
pub fn unknown_level(level: &str, owner: &str, known: &[String]) -> Error {
    let hint = match closest(level, known.iter().map(String::as_str)) {
        Some(near) => format!("did you mean {}?", data::quote(near)),
        None => format!("the levels are {}", data::list_names(known)),
    };
    Error::new(format!("{} is not a level of {owner}", data::quote(level))).hint(hint)
}

/// How the entries along an axis are named.
#[derive(Clone, Debug)]
pub enum Origin {
    /// By whole numbers from this one up.
    Index(f64),
    Levels(Arc<Levels>),
}

impl Origin {
    pub fn levels(&self) -> Option<&Arc<Levels>> {
        if let Origin::Levels(levels) = self { Some(levels) } else { None }
    }

    /// The number that stands for the entry at `place`, and its words if it is text.
    pub fn key(&self, place: usize) -> (f64, Option<&Arc<Words>>) {
        match self {
            Origin::Index(first) => (first + place as f64, None),
            Origin::Levels(levels) => (levels.keys[place], levels.words.as_ref()),
        }
    }

    /// The subscript of the entry at `place`.
    pub fn subscript(&self, place: usize) -> String {
        let (key, words) = self.key(place);
        cite(words.map(|words| &**words), key)
    }
}

/// A named stretch of a list of numbers, as a declared variable is of the point.
#[derive(Clone, Debug)]
pub struct Variable {
    pub name: String,
    pub offset: usize,
    pub shape: Vec<usize>,
    pub origins: Vec<Origin>,
}

impl Variable {
    pub fn places(&self) -> std::ops::Range<usize> {
        self.offset..self.offset + self.shape.iter().product::<usize>()
    }

    pub fn has_levels(&self) -> bool {
        self.origins.iter().any(|origin| origin.levels().is_some())
    }

    /// The first entry that differs from this one only along axes of levels, or ones so long that their entries
    /// must play the same part.
    pub fn first_alike(&self, place: usize) -> usize {
        const MOST_PARTS: usize = 12;
        let (mut first, mut stride) = (place, 1);
        for (&len, origin) in self.shape.iter().zip(&self.origins).rev() {
            if origin.levels().is_some() || len > MOST_PARTS {
                first -= (place - self.offset) / stride % len * stride;
            }
            stride *= len;
        }
        first
    }

    /// `x[2, 1]` for the entry at `place` in the point.
    pub fn entry_name(&self, place: usize) -> String {
        let mut rest = place - self.offset;
        let index = |(&len, origin): (&usize, &Origin)| {
            let index = origin.subscript(rest % len);
            rest /= len;
            index
        };
        let mut indices: Vec<String> = self.shape.iter().zip(&self.origins).rev().map(index).collect();
        indices.reverse();
        if indices.is_empty() { self.name.clone() } else { format!("{}[{}]", self.name, indices.join(", ")) }
    }
}

pub fn entry_name(variables: &[Variable], place: usize) -> String {
    variables[variables.partition_point(|variable| variable.offset <= place) - 1].entry_name(place)
}
