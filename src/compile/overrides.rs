//! What a user changes from outside the file: parameters, starts, fixed variables and data.

use std::path::PathBuf;
use std::sync::Arc;

use super::compiler::Compiler;
use super::names::defined_name;
use super::value::{MOST_AXES, Value, describe_shape};
use crate::error::{Error, Result, Source, closest};
use crate::graph::{ArrayId, Node};
use crate::syntax::ast::{Statement, StatementKind};
use crate::syntax::parse_expression;
use crate::system::limits::Limits;

#[derive(Clone, Debug)]
pub enum Setting {
    /// An expression of the language, and the flag that it came with.
    Text { flag: &'static str, text: String },
    /// Entries row by row.
    Numbers { shape: Vec<usize>, entries: Arc<Vec<f64>> },
    /// Entries row by row in the shape of what they replace, or one for all of it.
    Entries(Arc<Vec<f64>>),
}

#[derive(Clone, Debug)]
pub enum TableSource {
    File(PathBuf),
    Memory(Vec<(String, Arc<Vec<f64>>)>),
    /// Files that come with a built-in model.
    Embedded(&'static [u8]),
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
        _ => format!("there are: {}", candidates().take(20).collect::<Vec<_>>().join(", ")),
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
        let value = parse_expression(&foreign).and_then(|expression| self.expression(&expression));
        self.source = own;
        value.map_err(|error| error.in_source(&foreign))
    }

    /// The setting for `name` in the shape of `like`, or at any length if `resizable`.
    pub fn overridden(&mut self, name: &str, setting: &Setting, like: &Value, resizable: bool) -> Result<Value> {
        let value = match setting {
            Setting::Text { flag, text } => self.foreign(&format!("{flag} {name}"), text)?,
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

    /// The places in the point that `target` names, and the values for them.
    pub fn assignment(
        &mut self,
        target: &str,
        setting: Option<&Setting>,
        point: ArrayId,
    ) -> Result<(Vec<usize>, Option<Vec<f64>>)> {
        let part = self.foreign("the variable to override", target)?;
        let position = match self.graph.node(part.body) {
            Node::Load(array, position) if array == point => position,
            _ => {
                return Err(
                    Error::new(format!("`{target}` is not a variable")).hint("write `a=1`, `x=[1,2]` or `x[2]=1`")
                );
            }
        };
        let places = self.entries(&part.with_body(position))?.iter().map(|&place| place as usize).collect();
        let Some(setting) = setting else { return Ok((places, None)) };
        let values = self.overridden(target, setting, &part, false)?;
        let values = self.entries(&values)?;
        if let Some(bad) = values.iter().find(|value| !value.is_finite()) {
            return Err(Error::new(format!("the value given for `{target}` is {bad}")).hint("give finite numbers"));
        }
        Ok((places, Some(values.to_vec())))
    }
}
