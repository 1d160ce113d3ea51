//! Choosing a method, and running one that is given as a file.

mod matrices;
mod operators;
mod rule;

use std::sync::Arc;

pub(crate) use operators::{States, answer_from_objective, step_inputs};
pub(crate) use rule::FileRule;

use crate::catalogue;
use crate::compile::{MethodProgram, Setting, declared_search};
use crate::error::{Error, Result, Source, closest};
use crate::solve::LineSearch;
use crate::system::limits::Limits;

/// The methods that are not files, with a line about each.
pub(crate) const NATIVE: [(&str, &str); 5] = [
    ("auto", "The default: quasi-Newton, Newton, Levenberg-Marquardt or interior-point steps, whichever work"),
    ("lbfgs", "BFGS with limited storage"),
    ("newton", "A trust region on the exact Hessian"),
    ("interior", "An interior-point method on the exact Hessian, for constraints and bounds"),
    ("lm", "Levenberg-Marquardt, for a `fit`"),
];

#[derive(Clone, Debug, Default)]
pub(crate) enum Kind {
    #[default]
    Auto,
    Newton,
    Interior,
    LevenbergMarquardt,
    /// The same update as `methods/bfgs.qnm`, with nothing to compile.
    Bfgs {
        limited: bool,
    },
    File(Arc<Source>),
}

/// An optimisation method: one that is built in, or the text of a method file.
///
/// ```
/// use qnsolve::Method;
///
/// let cautious = Method::named("cautious")?;
/// let mine = Method::from_source("param tau = 0 \n update s, y + tau*s")?.with_param("tau", 1e-6);
/// # Ok::<(), qnsolve::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Method {
    pub(crate) name: String,
    pub(crate) kind: Kind,
    pub(crate) parameters: Vec<(String, Setting)>,
    /// From the file's `search` statement.
    pub(crate) line_search: Option<LineSearch>,
}

impl Default for Method {
    /// `auto`.
    fn default() -> Method {
        Method::native("auto", Kind::Auto)
    }
}

impl Method {
    fn native(name: &str, kind: Kind) -> Method {
        Method { name: name.into(), kind, parameters: Vec::new(), line_search: None }
    }

    /// A built-in method, by the name that `qnsolve methods` lists.
    pub fn named(name: &str) -> Result<Method, Error> {
        let lower = name.to_lowercase();
        let kind = match &*lower {
            "auto" => Kind::Auto,
            "newton" => Kind::Newton,
            "interior" => Kind::Interior,
            "lm" => Kind::LevenbergMarquardt,
            "bfgs" | "lbfgs" => Kind::Bfgs { limited: lower == "lbfgs" },
            _ => {
                let entry = catalogue::method(&lower).ok_or_else(|| unknown(name))?;
                return Method::from_file(&lower, Source::new(format!("{lower}.qnm"), entry.text));
            }
        };
        Ok(Method::native(&lower, kind))
    }

    /// A built-in method, or else the `.qnm` file at that path, as `--method` takes them.
    pub fn find(name: &str) -> Result<Method, Error> {
        Method::named_or_read(name, &Limits::default())
    }

    pub(crate) fn named_or_read(name: &str, limits: &Limits) -> Result<Method> {
        let path = std::path::Path::new(name);
        match Method::named(name) {
            Err(_) if path.extension().is_some() || path.is_file() => {
                Method::from_file(name, crate::text::read_source(path, limits.source_bytes)?)
            }
            named => named,
        }
    }

    /// A method from the text of a `.qnm` file. Names and shapes are checked when it meets a model.
    pub fn from_source(text: &str) -> Result<Method, Error> {
        Method::from_file("custom", Source::new("method", text))
    }

    /// Overrides one of the method's `param`s.
    pub fn with_param(mut self, name: &str, value: f64) -> Method {
        self.parameters.push((name.into(), Setting::Numbers { shape: Vec::new(), entries: Arc::new(vec![value]) }));
        self
    }

    pub(crate) fn from_file(name: &str, source: Arc<Source>) -> Result<Method> {
        let find = |search: crate::syntax::ast::Name| {
            let known = LineSearch::NAMES.iter().find(|(name, _)| *name == search.text).map(|&(_, kind)| kind);
            known.ok_or_else(|| {
                let names = LineSearch::NAMES.map(|(name, _)| name).join(", ");
                let error =
                    Error::new(format!("unknown line search `{}`", search.text)).hint(format!("choose from {names}"));
                error.at(search.span).in_source(&source)
            })
        };
        let line_search = declared_search(&source)?.map(find).transpose()?;
        Ok(Method { line_search, ..Method::native(name, Kind::File(source)) })
    }

    /// The method's file, if it has one.
    pub(crate) fn source(&self) -> Option<Arc<Source>> {
        match &self.kind {
            Kind::File(source) => Some(source.clone()),
            Kind::Bfgs { .. } => catalogue::method("bfgs").map(|entry| Source::new("bfgs.qnm", entry.text)),
            _ => None,
        }
    }

    /// The compiled file, for a method that runs from one.
    pub(crate) fn program(&self, dimension: usize, limits: Limits) -> Result<Option<MethodProgram>> {
        match (&self.kind, self.parameters.first()) {
            (Kind::File(source), _) => MethodProgram::new(source, &self.parameters, dimension, false, limits).map(Some),
            (_, Some((name, _))) => Err(Error::new(format!("`{}` has no `param {name}` to override", self.name))
                .hint("only methods that are files have parameters")),
            _ => Ok(None),
        }
    }
}

fn unknown(name: &str) -> Error {
    let squashed: String = name.to_lowercase().chars().filter(|c| c.is_alphanumeric()).collect();
    let files = catalogue::methods();
    let names = NATIVE.iter().map(|(name, _)| *name).chain(files.iter().map(|entry| &*entry.name));
    let hint = match (&*squashed, closest(name, names)) {
        ("cbfgs", _) => {
            "two papers use this name: `hk-y` and `hk-g` are Hassan and Khalo's, and `cautious` is Li and Fukushima's"
                .into()
        }
        ("lbfgs" | "lbfgsb", _) => "write `lbfgs`, which takes bounds too".into(),
        ("levenbergmarquardt" | "levenberg" | "leastsq", _) => "write `lm`".into(),
        (_, Some(near)) => format!("did you mean `{near}`? `qnsolve methods` lists them all"),
        _ => "`qnsolve methods` lists the built-in ones; your own is a path that ends in .qnm".into(),
    };
    Error::new(format!("unknown method `{name}`")).hint(hint)
}
