//! What a user changes from outside the file: parameters, starts, fixed variables and data.

use std::path::PathBuf;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::compiler::Compiler;
use super::labels::{Origin, unknown_level};
use super::names::{Meaning, defined_name};
use super::value::{MOST_AXES, Value, describe_shape, ensure_number};
use crate::error::{Error, Result, Source, closest};
use crate::graph::{ArrayId, Node};
use crate::syntax::ast::{Statement, StatementKind};
use crate::syntax::parse_expression;
use crate::system::limits::Limits;

const MOST_NAMES_SHOWN: usize = 20;

#[derive(Clone, Debug)]
pub enum Setting {
    /// An expression of the language, and the flag that it came with.
    Text { flag: &'static str, text: String },
    /// Entries row by row.
    Numbers { shape: Vec<usize>, entries: Arc<Vec<f64>> },
    /// Entries row by row in the shape of what they replace, or one for all of it.
    Entries(Arc<Vec<f64>>),
    /// Some entries of a variable that has levels, each with a key for every axis.
    Keyed(Vec<(Vec<Key>, f64)>),
}

#[derive(Clone, Debug)]
pub enum Key {
    Level(String),
    /// From 0.
    Position(usize),
}

#[derive(Clone, Debug)]
pub enum TableSource {
    File(PathBuf),
    Memory(Vec<(String, Arc<Vec<f64>>)>),
    /// Unlike `Memory`, it may hold text and missing cells.
    Frame(Arc<crate::data::Frame>),
    /// The contents of a file.
    Bytes(Arc<[u8]>),
    /// As an earlier compilation of the same model read it.
    Read(Arc<crate::data::Table>),
}

type FileFinder = fn(&str) -> Option<&'static [u8]>;

#[derive(Clone, Debug, Default)]
pub struct Settings {
    pub parameters: Vec<(String, Setting)>,
    /// The target is a variable or part of one, such as `x[2]`.
    pub starts: Vec<(String, Setting)>,
    /// With no setting, a variable is held at its start.
    pub fixed: Vec<(String, Option<Setting>)>,
    pub tables: Vec<(String, TableSource)>,
    /// Finds the bytes of a data file that a built-in model names.
    pub embedded_files: Option<FileFinder>,
    /// What the paths of data files are relative to.
    pub folder: PathBuf,
    pub drop_missing: bool,
    pub with_checks: bool,
    pub limits: Limits,
    /// On how the model's text came about. They lead the model's own notes.
    pub notes: Vec<String>,
}

/// Refuses a name that no statement of the wanted kind defines; `kind` is that statement's keyword.
pub fn ensure_declared<'n>(
    names: impl Iterator<Item = &'n String>,
    statements: &[Statement],
    kind: &str,
) -> Result<()> {
    let keyword = |statement: &Statement| match statement.kind {
        StatementKind::Param { .. } => "param",
        StatementKind::Var { .. } => "var",
        StatementKind::Data(_) => "data",
        StatementKind::Subset { .. } => "where",
        _ => "let",
    };
    let defined =
        || statements.iter().filter_map(|statement| Some((&*defined_name(statement)?.text, keyword(statement))));
    let candidates = || defined().filter(|&(_, keyword)| keyword == kind).map(|(name, _)| name);
    let known: rustc_hash::FxHashSet<&str> = candidates().collect();
    let mut stems = names.map(|target| target.split('[').next().unwrap_or(target).trim());
    let Some(name) = stems.find(|name| !known.contains(name)) else { return Ok(()) };
    let hint = match (defined().find(|&(defined, _)| defined == name), closest(name, candidates())) {
        (Some((_, "var")), _) => format!("`{name}` is a variable: use --start or --fix"),
        (Some((_, "param")), _) => format!("`{name}` is a parameter: use --set"),
        (Some((_, keyword)), _) => format!("`{name}` is defined by `{keyword}`"),
        (None, Some(near)) if near.len() > 1 => format!("did you mean `{near}`?"),
        _ if known.is_empty() => format!("the file has no `{kind}` statement"),
        _ => format!("there are: {}", candidates().take(MOST_NAMES_SHOWN).collect::<Vec<_>>().join(", ")),
    };
    Err(Error::new(format!("there is no `{kind} {name}` to override")).hint(hint))
}

pub fn ensure_parameters(settings: &[(String, Setting)], statements: &[Statement]) -> Result<()> {
    ensure_declared(settings.iter().map(|(name, _)| name), statements, "param")?;
    match settings.iter().find(|(name, _)| name.contains('[')) {
        Some((name, _)) => {
            Err(Error::new(format!("cannot set `{name}` alone")).hint("set the whole array, as in `v=[1,2,3]`"))
        }
        None => Ok(()),
    }
}

impl Compiler<'_> {
    /// Compiles text that is not in the file; errors point into that text.
    fn foreign(&mut self, label: &str, text: &str) -> Result<Value> {
        let foreign = Source::new(label, text);
        let own = std::mem::replace(&mut self.source, foreign.clone());
        let value = parse_expression(&foreign).and_then(|expression| self.text_or_number(&expression));
        self.source = own;
        value.map_err(|error| error.in_source(&foreign))
    }

    /// The setting for `name` in the shape of `like`, or at any length if `resizable`.
    pub fn overridden(&mut self, name: &str, setting: &Setting, like: &Value, resizable: bool) -> Result<Value> {
        let value = match setting {
            // A shell takes the quotes away.
            Setting::Text { text, .. } if like.text.is_some() => {
                return Ok(self.literal(text.trim().trim_matches(['"', '\''])));
            }
            Setting::Text { flag, text } => ensure_number(self.foreign(&format!("{flag} {name}"), text)?)?,
            Setting::Keyed(_) => unreachable!("`assignment` takes these"),
            Setting::Numbers { shape, entries }
                if shape.len() > MOST_AXES
                    || shape.iter().map(|&side| side as f64).product::<f64>() != entries.len() as f64 =>
            {
                return Err(Error::new(format!(
                    "the {} entries given for `{name}` do not make {}",
                    entries.len(),
                    describe_shape(shape)
                ))
                .hint("give every entry, row by row"));
            }
            Setting::Numbers { shape, entries } => self.constant_value(entries.clone(), shape),
            Setting::Entries(entries) => {
                let shape = match entries.len() {
                    1 => Vec::new(),
                    len if len as f64 == self.graph.volume(&like.axes) => self.shape(like),
                    len => vec![len],
                };
                self.constant_value(entries.clone(), &shape)
            }
        };
        if self.graph.is_varying(value.body) {
            return Err(Error::new(format!("the value given for `{name}` depends on a variable")).hint("give numbers"));
        }
        if resizable && value.axes.len() == like.axes.len() {
            return Ok(value);
        }
        self.broadcast(&value, like).ok_or_else(|| {
            Error::new(format!(
                "`{name}` is {}, but the value given for it is {}",
                self.describe(like),
                self.describe(&value)
            ))
            .hint("give one number for every entry, or an array of the same shape")
        })
    }

    /// `V[treated]` as `V["treated"]`, since a shell takes the quotes away.
    fn with_quoted_levels(&self, target: &str) -> String {
        let quoted = || {
            let (name, subscripts) = target.trim().strip_suffix(']')?.split_once('[')?;
            let Meaning::Value(value) = &self.global(name.trim())?.meaning else { return None };
            let has_words = |axis: usize| {
                value.origins.get(axis).and_then(Origin::levels).is_some_and(|levels| levels.words.is_some())
            };
            let subscript = |(axis, word): (usize, &str)| match word.trim() {
                word if has_words(axis) && word != ":" => format!("\"{word}\""),
                other => other.into(),
            };
            let subscripts: Vec<String> = subscripts.split(',').enumerate().map(subscript).collect();
            Some(format!("{name}[{}]", subscripts.join(", ")))
        };
        quoted().filter(|_| !target.contains(['"', '\''])).unwrap_or_else(|| target.into())
    }

    /// Where in `array`, row by row, the keys of `entries` lead, and the values for those places.
    fn keyed_places(&self, name: &str, array: &Value, entries: &[(Vec<Key>, f64)]) -> Result<(Vec<usize>, Vec<f64>)> {
        let names = |origin: &Origin| origin.levels().iter().flat_map(|levels| levels.names()).collect();
        let (names, shape): (Vec<Vec<String>>, _) = (array.origins.iter().map(names).collect(), self.shape(array));
        let places: Vec<FxHashMap<&String, usize>> =
            names.iter().map(|names| names.iter().zip(0..).collect()).collect();
        let mismatch = || {
            Error::new(format!("`{name}` is {}, but the value given for it has another shape", self.describe(array)))
                .hint("give a result of the same model")
        };
        let along = |axis: usize, key: &Key| match key {
            &Key::Position(position) if position < shape[axis] => Ok(position),
            Key::Level(level) if !names[axis].is_empty() => {
                places[axis].get(level).copied().ok_or_else(|| unknown_level(level, &format!("`{name}`"), &names[axis]))
            }
            _ => Err(mismatch()),
        };
        let place = |(keys, value): &(Vec<Key>, f64)| {
            let keys = Some(keys).filter(|keys| keys.len() == shape.len()).ok_or_else(mismatch)?;
            let place = keys
                .iter()
                .enumerate()
                .try_fold(0, |row, (axis, key)| Ok::<_, Error>(row * shape[axis] + along(axis, key)?));
            Ok((place?, *value))
        };
        entries.iter().map(place).collect()
    }

    /// The places in the point that `target` names, and the values for them.
    pub fn assignment(
        &mut self,
        target: &str,
        setting: Option<&Setting>,
        point: ArrayId,
    ) -> Result<(Vec<usize>, Option<Vec<f64>>)> {
        let part = match self.global(target).map(|global| &global.meaning) {
            Some(Meaning::Value(whole)) => whole.clone(),
            _ => self.foreign("the variable to override", &self.with_quoted_levels(target))?,
        };
        let position = match self.graph.node(part.body) {
            Node::Load(array, position) if array == point => position,
            _ => {
                return Err(
                    Error::new(format!("`{target}` is not a variable")).hint("write `a=1`, `x=[1,2]` or `x[2]=1`")
                );
            }
        };
        let places: Vec<usize> = self.entries(&part.with_body(position))?.iter().map(|&place| place as usize).collect();
        let Some(setting) = setting else { return Ok((places, None)) };
        if let Setting::Keyed(entries) = setting {
            let (within, values) = self.keyed_places(target, &part, entries)?;
            return Ok((within.into_iter().map(|at| places[at]).collect(), Some(values)));
        }
        let values = self.overridden(target, setting, &part, false)?;
        let values = self.entries(&values)?;
        if let Some(bad) = values.iter().find(|value| !value.is_finite()) {
            return Err(Error::new(format!("the value given for `{target}` is {bad}")).hint("give finite numbers"));
        }
        Ok((places, Some(values.to_vec())))
    }
}
