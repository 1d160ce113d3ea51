//! Finds and reads the model, the method and the overrides that the arguments name.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::args::{FitArgs, ModelArgs, OverrideArgs};
use super::destination::is_dash;
use super::interrupt;
use super::saved_start::saved_start;
use crate::catalogue;
use crate::compile::{CompiledModel, Setting, Settings, Shorthand, TableSource};
use crate::data::{self, ReadOptions, Wanted};
use crate::error::{Error, Result, Source, closest};
use crate::method::Method;
use crate::run::{model_text, read_model};
use crate::system::limits::Limits;
use crate::system::parallel;
use crate::text;

const TABLE_EXTENSIONS: [&str; 9] = ["csv", "tsv", "txt", "dat", "xlsx", "xlsm", "xlsb", "xls", "ods"];

pub struct Loaded {
    pub model: CompiledModel,
    /// Reading and compiling, data included.
    pub seconds: f64,
    /// The files that were read, none of which may be overwritten.
    pub files: Vec<PathBuf>,
}

/// The text of a file, standard input or a built-in model. Tells `settings` where its data files are.
pub fn model_source(path: &Path, settings: &mut Settings) -> Result<Arc<Source>> {
    let name = path.to_string_lossy().replace('\\', "/");
    if name == "-" {
        let bytes = text::read_limited(std::io::stdin().lock(), "standard input", settings.limits.source_bytes)?;
        return Ok(Source::new("<stdin>", model_text(bytes, "standard input", settings, Default::default)?));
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
    read_model(path, settings)
}

pub fn unknown_model(name: &str) -> Error {
    let models = catalogue::models();
    let names = || models.iter().map(|entry| &*entry.name);
    let in_a_suite = names().rfind(|known| known.rsplit('/').next() == Some(name));
    let hint = match in_a_suite.or_else(|| {
        closest(name, names().chain(["solve", "fit", "eval", "check", "bench", "reproduce", "models", "methods"]))
    }) {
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
    let mut method = Method::named_or_read(name, limits)?;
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

/// A model file or a built-in model.
pub fn load(args: &ModelArgs, with_checks: bool, time_limit: Option<Duration>) -> Result<Loaded> {
    let path = args.model.clone().unwrap_or_default();
    compile(&path, &args.overrides, with_checks, time_limit, |settings| model_source(&path, settings))
        .map_err(|error| table_for_a_model(&path).unwrap_or(error))
}

/// The error for a table that was given where a model belongs.
fn table_for_a_model(path: &Path) -> Option<Error> {
    let is_model = |source: Arc<Source>| {
        source.text.lines().any(|line| line.split([' ', ';']).any(|word| word == "var" || word == "minimize"))
    };
    let extension = path.extension()?.to_str()?.to_lowercase();
    if !path.is_file()
        || !TABLE_EXTENSIONS.contains(&&*extension)
        || text::read_source(path, Limits::default().source_bytes).is_ok_and(is_model)
    {
        return None;
    }
    let wanted = Wanted { positions: std::iter::once(0..usize::MAX).collect(), ..Wanted::default() };
    let table =
        data::read(path, &ReadOptions { rows: Some(20), ..ReadOptions::default() }, &wanted).unwrap_or_default();
    let numeric = table.columns.iter().filter(|column| column.text.is_none());
    let headers = numeric.filter_map(|column| table.headers.get(column.position)).filter(|header| !header.is_empty());
    let spelt =
        |header: &String| if header.chars().all(char::is_alphabetic) { header.clone() } else { format!("{header:?}") };
    let (x, y) = match &headers.map(spelt).collect::<Vec<_>>()[..] {
        [x, .., y] => (x.clone(), y.clone()),
        _ => ("x".into(), "y".into()),
    };
    let hint = format!("fit a formula to its columns, as in `qnsolve fit {} '{y} ~ a + b*{x}'`", path.display());
    Some(Error::new(format!("{} is a table, not a model", path.display())).hint(hint))
}

/// The model that `qnsolve fit` writes out.
pub fn load_formula(args: &FitArgs) -> Result<Loaded> {
    if let Some(argument) = args.overrides.data.first() {
        return Err(Error::new(format!("`--data {argument}` has no `data` statement to override"))
            .hint("give the file before the formula"));
    }
    if args.file.to_string_lossy().contains('~') && !args.file.exists() && Path::new(&args.formula).is_file() {
        return Err(
            Error::new("the file comes before the formula").hint(format!("write `qnsolve fit {} '…'`", args.formula))
        );
    }
    let bound = |part: &str| {
        let hint = "write `--bounds 'tau=[0,inf]'`";
        let (name, bounds) = part
            .split_once('=')
            .ok_or_else(|| Error::new(format!("--bounds takes NAME=[LOW,HIGH], but got `{part}`")).hint(hint))?;
        Ok((name.trim().to_string(), bounds.to_string()))
    };
    let bounds =
        args.bounds.iter().flat_map(|argument| split_assignments(argument)).map(bound).collect::<Result<Vec<_>>>()?;
    let read = |settings: &mut Settings| {
        let (mut name, limit) = (args.file.display().to_string(), settings.limits.data_bytes);
        // The table is read twice, which a pipe does not allow.
        let table = if is_dash(&args.file) {
            name = "standard input".into();
            TableSource::Bytes(text::read_limited(std::io::stdin().lock(), &name, limit)?.into())
        } else if args.file.is_file() {
            TableSource::File(args.file.clone())
        } else {
            TableSource::Bytes(text::read_bytes(&args.file, limit)?.into())
        };
        Shorthand {
            formula: &args.formula,
            file_name: &name,
            table,
            table_options: &args.read.join(" "),
            bounds: &bounds,
        }
        .expand(settings)
    };
    compile(&args.file, &args.overrides, false, args.solving.stopping.max_time, read).map_err(|error| {
        let names_an_option = |hint: &&str| {
            ["`data` statement", "`skip ", "`columns", "`sheet`", "`dates ", "`decimal "]
                .iter()
                .any(|word| hint.contains(word))
        };
        match error
            .remedy()
            .filter(names_an_option)
            .filter(|hint| !hint.ends_with("`--drop-missing`"))
            .map(String::from)
        {
            Some(hint) => {
                error.hint(format!("{hint}\nhere, options of the `data` statement go in quotes after --read"))
            }
            None => error,
        }
    })
}

/// `read` gives the model's text.
pub fn compile(
    path: &Path,
    args: &OverrideArgs,
    with_checks: bool,
    time_limit: Option<Duration>,
    read: impl FnOnce(&mut Settings) -> Result<Arc<Source>>,
) -> Result<Loaded> {
    parallel::own_pool(args.threads.map_or(0, usize::from))?;
    let (started, limits) = (Instant::now(), Limits::lifted_if(args.no_limits));
    let parameters = settings_from("--set", &args.set)?;
    let mut settings =
        Settings { parameters, drop_missing: args.drop_missing, with_checks, limits, ..Settings::default() };
    let source = read(&mut settings)?;
    let mut files = vec![path.into()];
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
    files.extend(model.data_files.iter().map(|(_, file)| file.clone()));
    Ok(Loaded { model, seconds: started.elapsed().as_secs_f64(), files })
}
