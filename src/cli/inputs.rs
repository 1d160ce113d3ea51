//! Finds and reads the model, the method and the overrides that the arguments name.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde_json::Value;

use super::args::ModelArgs;
use super::interrupt;
use crate::catalogue;
use crate::compile::{CompiledModel, Setting, Settings, TableSource};
use crate::error::{Error, Result, Source, closest};
use crate::method::Method;
use crate::report::json::FORMAT;
use crate::system::limits::Limits;
use crate::text;

pub struct Loaded {
    pub model: CompiledModel,
    /// Reading and compiling, data included.
    pub seconds: f64,
    /// The files that were read, none of which may be overwritten.
    pub files: Vec<PathBuf>,
}

fn read_source(path: &Path, limits: &Limits) -> Result<Arc<Source>> {
    let name = path.display().to_string();
    let text = text::decode_named(text::read_bytes(path, limits.source_bytes)?, &name)?;
    Ok(Source::new(name, text))
}

/// The text of a file, standard input or a built-in model. Tells `settings` where its data files are.
pub fn model_source(path: &Path, settings: &mut Settings) -> Result<Arc<Source>> {
    let name = path.to_string_lossy().replace('\\', "/");
    if name == "-" {
        let bytes = text::read_limited(std::io::stdin().lock(), "standard input", settings.limits.source_bytes)?;
        return Ok(Source::new("<stdin>", text::decode_named(bytes, "standard input")?));
    }
    if !path.exists() {
        if let Some(entry) = catalogue::model(&name) {
            settings.embedded_files = Some(catalogue::data_file);
            return Ok(Source::new(entry.name, entry.text));
        }
        if path.extension().is_none() && !path.with_extension("qn").exists() {
            return Err(unknown_model(&name));
        }
    }
    settings.folder = path.parent().unwrap_or(Path::new("")).into();
    read_source(path, &settings.limits)
}

pub fn unknown_model(name: &str) -> Error {
    let models = catalogue::models();
    let names = || models.iter().map(|entry| &*entry.name);
    let in_a_suite = names().rfind(|known| known.rsplit('/').next() == Some(name));
    let hint = match in_a_suite
        .or_else(|| closest(name, names().chain(["solve", "eval", "check", "bench", "reproduce", "models", "methods"])))
    {
        Some(near) => format!("did you mean `{near}`?"),
        None if name.contains(char::is_whitespace) => {
            "to give a model's text, pipe it in: `echo '…' | qnsolve -`".into()
        }
        None => "`qnsolve models` lists the built-in models".into(),
    };
    Error::new(format!("`{name}` is neither a file nor a built-in model")).hint(hint)
}

/// A built-in method or a method file, with `--method-set` applied.
pub fn method(name: &str, overrides: &[String], limits: &Limits) -> Result<Method> {
    let path = Path::new(name);
    let mut method = match Method::named(name) {
        Err(_) if path.extension().is_some() || path.is_file() => Method::from_file(name, read_source(path, limits)?)?,
        named => named?,
    };
    method.parameters = settings_from("--method-set", overrides)?;
    Ok(method)
}

/// Splits `a=1,x=[1,2]` at the commas between assignments.
fn split_assignments(text: &str) -> Vec<&str> {
    let mut depth = 0;
    let is_between = |character: char| {
        depth += i32::from("([".contains(character)) - i32::from(")]".contains(character));
        character == ',' && depth == 0
    };
    text.split(is_between).map(str::trim).filter(|part| !part.is_empty()).collect()
}

fn assignment(flag: &'static str, part: &str) -> Result<(String, Setting)> {
    match part.split_once('=') {
        Some((name, text)) if !name.trim().is_empty() => {
            Ok((name.trim().into(), Setting::Text { flag, text: text.into() }))
        }
        _ => Err(Error::new(format!("{flag} takes NAME=VALUE, but got `{part}`")).hint(format!(
            "write `{flag} a=1.5` or `{flag} x=[1,2]`, with a point for decimals and no spaces around `=`"
        ))),
    }
}

pub fn settings_from(flag: &'static str, arguments: &[String]) -> Result<Vec<(String, Setting)>> {
    arguments.iter().flat_map(|argument| split_assignments(argument)).map(|part| assignment(flag, part)).collect()
}

/// The numbers of a JSON array, row by row, and its shape.
fn flatten(value: &Value, depth: usize, shape: &mut Vec<usize>, entries: &mut Vec<f64>) -> Option<()> {
    let Value::Array(items) = value else {
        entries.push(value.as_f64()?);
        return (depth == shape.len()).then_some(());
    };
    if depth == shape.len() && entries.is_empty() {
        shape.push(items.len());
    }
    (shape.get(depth) == Some(&items.len())).then_some(())?;
    items.iter().try_for_each(|item| flatten(item, depth + 1, shape, entries))
}

/// The variables of a result that was saved with `--json`.
fn saved_start(path: &Path, limits: &Limits) -> Result<Vec<(String, Setting)>> {
    let name = path.display().to_string();
    let refuse = |cause: String| {
        Error::new(format!("{name} {cause}"))
            .hint("give a file written by `qnsolve MODEL --json > FILE`, or NAME=VALUE")
    };
    let text = text::decode_named(text::read_bytes(path, limits.data_bytes)?, &name)?;
    let saved: Value = serde_json::from_str(&text).map_err(|error| refuse(format!("is not JSON: {error}")))?;
    if let Some(format) = saved["format"].as_u64().filter(|&format| format > FORMAT) {
        return Err(Error::new(format!("{name} is in format {format}, from a later qnsolve")).hint("upgrade qnsolve"));
    }
    let variables = saved["variables"].as_object().ok_or_else(|| refuse("has no `variables`".into()))?;
    let setting = |(variable, value): (&String, &Value)| {
        let (mut shape, mut entries) = (Vec::new(), Vec::new());
        flatten(value, 0, &mut shape, &mut entries)
            .ok_or_else(|| refuse(format!("gives `{variable}` something other than numbers")))?;
        let setting = if entries.is_empty() {
            Setting::Entries(Arc::default())
        } else {
            Setting::Numbers { shape, entries: Arc::new(entries) }
        };
        Ok((variable.clone(), setting))
    };
    variables.iter().map(setting).collect()
}

/// Makes this thread one of `threads` workers, so that small jobs never wait for another to wake.
fn start_threads(threads: Option<u16>) -> Result<()> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.map_or(0, usize::from)).stack_size(8 << 20);
    pool.use_current_thread()
        .build_global()
        .map_err(|error| Error::new(format!("cannot start threads: {error}")).hint("ask for fewer with --threads"))
}

pub fn load(args: &ModelArgs, with_checks: bool, time_limit: Option<Duration>) -> Result<Loaded> {
    start_threads(args.threads)?;
    crate::system::parallel::let_workers_linger();
    let (started, limits) = (Instant::now(), Limits::lifted_if(args.no_limits));
    let parameters = settings_from("--set", &args.set)?;
    let mut settings =
        Settings { parameters, drop_missing: args.drop_missing, with_checks, limits, ..Settings::default() };
    let path = args.model.clone().unwrap_or_default();
    let source = model_source(&path, &mut settings)?;
    let mut files = vec![path];
    for argument in &args.start {
        if argument.contains('=') && !Path::new(argument).is_file() {
            settings.starts.extend(settings_from("--start", std::slice::from_ref(argument))?);
        } else {
            settings.starts.extend(saved_start(Path::new(argument), &limits)?);
            files.push(argument.into());
        }
    }
    for part in args.fix.iter().flat_map(|argument| split_assignments(argument)) {
        let value = part.contains('=').then(|| assignment("--fix", part)).transpose()?;
        settings.fixed.push(value.map_or((part.into(), None), |(name, setting)| (name, Some(setting))));
    }
    for argument in &args.data {
        let (name, file) = argument.split_once('=').ok_or_else(|| {
            Error::new(format!("--data takes NAME=FILE, but got `{argument}`"))
                .hint(format!("for `data d = …`, write `--data d={argument}`"))
        })?;
        settings.tables.push((name.trim().into(), TableSource::File(file.into())));
    }
    let model = interrupt::compile_within(time_limit, || CompiledModel::new(&source, &settings))?;
    files.extend(model.data_files.iter().cloned());
    Ok(Loaded { model, seconds: started.elapsed().as_secs_f64(), files })
}
