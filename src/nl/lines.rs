//! The lines of an `.nl` file, and the numbers on them.

use std::str::{FromStr, SplitWhitespace};

use crate::data::quote;
use crate::error::{Error, Result};

const DAMAGED: &str = "the file is damaged or cut short; write it again";

pub struct Lines<'a> {
    name: &'a str,
    rest: std::str::Lines<'a>,
    number: usize,
    /// What is left of the present line, without its comment.
    words: SplitWhitespace<'a>,
}

impl<'a> Lines<'a> {
    pub fn new(text: &'a str, name: &'a str) -> Lines<'a> {
        Lines { name, rest: text.lines(), number: 0, words: "".split_whitespace() }
    }

    /// Moves to the next line that is not empty, and returns it.
    pub fn advance_if_any(&mut self) -> Option<&'a str> {
        let line = self.rest.by_ref().find_map(|line| {
            self.number += 1;
            Some(line.split('#').next().unwrap_or("").trim()).filter(|line| !line.is_empty())
        })?;
        self.words = line.split_whitespace();
        Some(line)
    }

    pub fn advance(&mut self) -> Result<&'a str> {
        self.advance_if_any().ok_or_else(|| self.damaged("the file ends too soon"))
    }

    /// Takes the letter that `line`, the present one, starts with.
    pub fn letter(&mut self, line: &'a str) -> char {
        let mut characters = line.chars();
        let letter = characters.next().unwrap_or(' ');
        self.words = characters.as_str().split_whitespace();
        letter
    }

    pub fn word(&mut self) -> &'a str {
        self.words.next().unwrap_or("")
    }

    fn parsed<T: FromStr>(&mut self, what: &str, is_valid: impl Fn(&T) -> bool) -> Result<T> {
        let word = self.word();
        word.parse().ok().filter(is_valid).ok_or_else(|| {
            let found = if word.is_empty() { "nothing".into() } else { quote(word) };
            self.damaged(&format!("expected {what}, but found {found}"))
        })
    }

    pub fn count(&mut self) -> Result<usize> {
        self.parsed("a whole number", |_| true)
    }

    pub fn number(&mut self) -> Result<f64> {
        self.parsed("a number", |number: &f64| !number.is_nan())
    }

    /// The number of one of `len` things, from 0.
    pub fn index(&mut self, len: usize, thing: &str) -> Result<usize> {
        match self.count()? {
            index if index < len => Ok(index),
            index => Err(self.damaged(&format!("there is no {thing} {index}, since the header gives {len}"))),
        }
    }

    /// A line of the header. Writers differ in how many fields they leave off the end, which count as 0.
    pub fn counts<const N: usize>(&mut self) -> Result<[usize; N]> {
        self.advance()?;
        let mut counts = [0; N];
        for count in counts.iter_mut().take(self.words.clone().count()) {
            *count = self.count()?;
        }
        Ok(counts)
    }

    pub fn skip(&mut self, lines: usize) -> Result<()> {
        (0..lines).try_for_each(|_| self.advance().map(drop))
    }

    pub fn error(&self, cause: &str) -> Error {
        Error::new(format!("{}, line {}: {cause}", self.name, self.number))
    }

    pub fn damaged(&self, cause: &str) -> Error {
        self.error(cause).hint(DAMAGED)
    }

    /// Refuses a model that `has` something.
    pub fn unsupported(&self, has: &str, remedy: &str) -> Error {
        self.error(&format!("the model has {has}, which qnsolve does not support")).hint(remedy)
    }
}
