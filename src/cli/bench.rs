//! `qnsolve bench`.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::{Args, ValueEnum};

use super::args::{StoppingArgs, TuningArgs, count};
use super::campaign::{CampaignArgs, open_journal};
use super::destination::{is_dash, is_same_file};
use super::exit::Exit;
use super::{inputs, interrupt};
use crate::bench::{self, Campaign, Model, Problem, Results, Rules, Start, Stop};
use crate::compile::{Setting, Settings};
use crate::error::{Error, Result};
use crate::method::{Kind, Method};
use crate::report::bench::Report;
use crate::solve::LineSearch;
use crate::system::limits::Limits;
use crate::text::numbers::counted;

const EXAMPLES: &str = "\
Examples:
  qnsolve bench --suite mgh,luksan --methods bfgs,zdc,mine.qnm --report bench.html
  qnsolve bench models/ --methods bfgs,cautious:epsilon=1e-3 --sizes 10,100 --starts 1..4
  qnsolve bench --suite andrei --methods bfgs,ea1 --shard 2/8 --results part-2.jsonl
  qnsolve bench --merge part-*.jsonl --csv runs.csv

Exit codes: 0 the campaign ran, whatever it solved; 1 a merge lacks some runs; 2 bad input; 130 interrupted.";

const LONGEST_RANGE: usize = 100_000;

#[derive(Args)]
#[command(after_help = EXAMPLES)]
#[command(mut_arg("gtol", |arg| arg.help("The gradient norm in the stopping rule [default: the rule's own]")))]
#[command(mut_arg("max_iter", |arg| arg.help("Stop a run after this many iterations [default: 10000]")))]
pub struct BenchArgs {
    /// Model files, folders of them, or built-ins such as mgh/wood
    #[arg(value_name = "MODEL", value_hint = clap::ValueHint::AnyPath)]
    models: Vec<PathBuf>,
    /// Built-in suites: mgh, luksan, andrei, li-fukushima, examples
    #[arg(long, alias = "suites", value_name = "NAMES", value_delimiter = ',', help_heading = "Problems")]
    suite: Vec<String>,
    /// Values for each model's `param n`: 10,100,1000
    #[arg(long, alias = "size", value_name = "LIST", value_delimiter = ',', value_parser = numbers, help_heading = "Problems")]
    sizes: Vec<Listed<usize>>,
    /// Starts: 1..8 sets `param start`, or else perturbs the model's own; x10 is ten times its own
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = starts, help_heading = "Problems")]
    starts: Vec<Listed<Start>>,
    /// Override a `param` in the models that have it: m=20
    #[arg(long, value_name = "NAME=VALUE", help_heading = "Problems")]
    set: Vec<String>,
    /// Drop the rows of data in which a used column has no value
    #[arg(long, help_heading = "Problems")]
    drop_missing: bool,
    /// Lift the limits on the size of files, arrays and sums
    #[arg(long, help_heading = "Problems")]
    no_limits: bool,
    /// Names or .qnm files, each with any `:param=value`; the first is the baseline
    #[arg(
        short,
        long,
        alias = "method",
        value_name = "LIST",
        value_delimiter = ',',
        default_value = "bfgs",
        help_heading = "Method"
    )]
    methods: Vec<String>,
    /// Run each method with each of these [default: the method's own, or strong-wolfe]
    #[arg(
        long,
        alias = "line-search",
        value_name = "LIST",
        value_delimiter = ',',
        value_enum,
        help_heading = "Method"
    )]
    line_searches: Vec<LineSearch>,
    #[command(flatten)]
    tuning: TuningArgs,
    /// The stopping rule of every run
    #[arg(long, value_name = "RULE", value_enum, default_value_t, help_heading = "Stopping")]
    stop: Stop,
    #[command(flatten)]
    stopping: StoppingArgs,
    /// How near the minimum a run must end to count as solved [default: 1e-5]
    #[arg(long, value_name = "A", allow_negative_numbers = true, help_heading = "Stopping")]
    accuracy: Option<f64>,
    /// Run nothing, and report on these results files; with --results, join them in that file
    #[arg(long, value_name = "FILE", num_args = 1.., help_heading = "Campaign")]
    #[arg(conflicts_with_all = [
        "models", "suite", "sizes", "starts", "set", "drop_missing", "methods", "line_searches", "TuningArgs", "stop",
        "StoppingArgs", "accuracy", "shard",
    ])]
    merge: Vec<PathBuf>,
    #[command(flatten)]
    campaign: CampaignArgs,
}

/// What one item of a list stands for.
#[derive(Clone)]
struct Listed<T>(Vec<T>);

fn distinct<T: PartialEq>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut kept = Vec::new();
    items.into_iter().for_each(|item| kept.extend((!kept.contains(&item)).then_some(item)));
    kept
}

fn expanded<T: PartialEq + Copy>(lists: &[Listed<T>]) -> Vec<T> {
    distinct(lists.iter().flat_map(|list| list.0.iter().copied()))
}

fn numbers(text: &str) -> Result<Listed<usize>, String> {
    let range = text.split_once("..").or_else(|| text.split_once('-')).unwrap_or((text, text));
    match (count(range.0.trim()), count(range.1.trim())) {
        (Ok(first @ 1..), Ok(last)) if first <= last && last - first < LONGEST_RANGE => {
            Ok(Listed((first..=last).collect()))
        }
        _ => Err(format!("give whole numbers from 1, or ranges of up to {LONGEST_RANGE} of them: 2,4,10..12")),
    }
}

fn starts(text: &str) -> Result<Listed<Start>, String> {
    match text.strip_prefix('x').or_else(|| text.strip_suffix('x')).and_then(|factor| factor.parse::<f64>().ok()) {
        Some(factor) if factor.is_finite() => Ok(Listed(vec![Start::Scaled(factor)])),
        _ => numbers(text)
            .map(|numbers| Listed(numbers.0.into_iter().map(Start::Numbered).collect()))
            .map_err(|hint| hint + "; or multiples of the model's own start: x10"),
    }
}

/// The `.qn` files in a folder and in those inside it, by name. Links to folders are not followed.
fn model_files(folder: &Path, extension: &str) -> Result<Vec<PathBuf>> {
    let entries = folder.read_dir().and_then(Iterator::collect::<std::io::Result<Vec<_>>>);
    let mut entries = entries.map_err(|error| {
        Error::new(format!("cannot read the folder {}: {error}", folder.display())).hint("check its permissions")
    })?;
    entries.sort_by_key(std::fs::DirEntry::file_name);
    let mut files = Vec::new();
    for entry in entries.iter().filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b".")) {
        let path = entry.path();
        if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
            files.extend(model_files(&path, extension)?);
        } else if path.is_file() && path.extension().is_some_and(|own| own == extension) {
            files.push(path);
        }
    }
    Ok(files)
}

fn models(args: &BenchArgs, settings: &Settings) -> Result<Vec<Arc<Model>>> {
    let load = |path: &Path| {
        let mut settings = settings.clone();
        Ok(Model::new(inputs::model_source(path, &mut settings)?, settings))
    };
    let mut models = Vec::new();
    for name in args.suite.iter().filter(|name| !name.is_empty()) {
        models.extend(bench::suite(name.trim(), settings)?);
    }
    for path in &args.models {
        let name = path.to_string_lossy();
        if path.is_dir() {
            let mut files = model_files(path, "qn")?;
            if files.is_empty() {
                files = model_files(path, "nl")?;
            }
            if files.is_empty() {
                return Err(
                    Error::new(format!("there are no .qn or .nl files in {name}")).hint("give a folder of models")
                );
            }
            models.extend(files.iter().map(|file| load(file)).collect::<Result<Vec<_>>>()?);
        } else if !path.exists() && bench::suites().iter().any(|suite| suite == name.trim_end_matches('/')) {
            models.extend(bench::suite(&name, settings)?);
        } else {
            models.push(load(path)?);
        }
    }
    let mut seen = rustc_hash::FxHashSet::default();
    models.retain(|model| seen.insert(model.source.name.clone()));
    if models.is_empty() {
        return Err(Error::new("there are no problems to run").hint("give --suite mgh, or model files or folders"));
    }
    Ok(models)
}

/// An override that applies to nothing is a slip.
fn ensure_used(flag: &str, overrides: &[(String, Setting)], owner: &str, is_used: impl Fn(&str) -> bool) -> Result<()> {
    match overrides.iter().find(|(name, _)| !is_used(name)) {
        Some((name, _)) => Err(Error::new(format!("{flag} names `{name}`, but no {owner} here has a `param {name}`"))
            .hint(format!("check the spelling; `qnsolve {owner}s NAME` prints a built-in {owner}"))),
        None => Ok(()),
    }
}

fn methods(args: &BenchArgs, limits: &Limits, files: &mut Vec<PathBuf>) -> Result<Vec<Method>> {
    let shared = inputs::settings_from("--method-set", &args.tuning.method_set)?;
    let (mut methods, mut declared) = (Vec::new(), Vec::new());
    for label in distinct(args.methods.iter().map(|label| label.trim())) {
        // A colon with no assignment after it is part of a path.
        let (mut name, mut own) = (label, Vec::new());
        while let Some((rest, assignment)) = name.rsplit_once(':').filter(|(_, last)| last.contains('=')) {
            own.insert(0, assignment.to_string());
            name = rest;
        }
        let mut method = inputs::method(name, &own, limits)?;
        let parameters =
            if let Kind::File(source) = &method.kind { bench::declared_parameters(source) } else { Vec::new() };
        let is_open = |name: &String| parameters.contains(name) && method.parameters.iter().all(|(own, _)| own != name);
        let inherited: Vec<_> = shared.iter().filter(|(name, _)| is_open(name)).cloned().collect();
        method.parameters.extend(inherited);
        method.name += &label[name.len()..];
        methods.push(method);
        declared.extend(parameters);
        files.push(name.into());
    }
    ensure_used("--method-set", &shared, "method", |name| declared.iter().any(|known| known == name))?;
    Ok(methods)
}

fn rules(args: &BenchArgs) -> Result<Rules> {
    fn name(choice: &impl ValueEnum) -> String {
        choice.to_possible_value().map_or(String::new(), |value| value.get_name().into())
    }
    let (tuning, stopping, defaults) = (&args.tuning, &args.stopping, Rules::new(args.stop));
    if args.stop == Stop::Verdict && stopping.gtol.is_some() {
        return Err(Error::new("--stop verdict has no gradient tolerance").hint("leave out --gtol or --stop"));
    }
    Ok(Rules {
        stop: args.stop,
        gtol: stopping.gtol.unwrap_or(defaults.gtol),
        max_iter: stopping.max_iter.unwrap_or(defaults.max_iter),
        max_evals: stopping.max_evals.or(defaults.max_evals),
        max_time: stopping.max_time.map(|time| time.as_secs_f64()),
        accuracy: args.accuracy.unwrap_or(defaults.accuracy),
        c1: tuning.c1,
        c2: tuning.c2,
        storage: name(&tuning.storage),
        memory: tuning.memory,
        initial_scaling: name(&tuning.initial_scaling),
    })
}

fn problems(args: &BenchArgs, limits: Limits, files: &mut Vec<PathBuf>) -> Result<Vec<Problem>> {
    let parameters = inputs::settings_from("--set", &args.set)?;
    let (sizes, starts) = (expanded(&args.sizes), expanded(&args.starts));
    for (name, flag, is_given) in [("n", "--sizes", !sizes.is_empty()), ("start", "--starts", !starts.is_empty())] {
        if is_given && parameters.iter().any(|(set, _)| set == name) {
            return Err(Error::new(format!("both {flag} and --set give `{name}`")).hint("leave one out"));
        }
    }
    let settings = Settings { parameters, drop_missing: args.drop_missing, limits, ..Settings::default() };
    let models = models(args, &settings)?;
    ensure_used("--set", &settings.parameters, "model", |name| models.iter().any(|model| model.has_parameter(name)))?;
    for model in &models {
        files.push(model.source.name.clone().into());
        files.extend(model.data_files.iter().cloned());
    }
    let unsized_models = models.iter().filter(|model| !model.has_parameter("n")).count();
    if unsized_models > 0 && !sizes.is_empty() {
        args.campaign
            .note(&[format!("--sizes does not apply to {} with no `param n`", counted(unsized_models, "model"))]);
    }
    Problem::grid(&models, &sizes, &starts)
}

pub fn run(args: &BenchArgs) -> Result<Exit> {
    interrupt::listen();
    if !args.merge.is_empty() {
        return merge(args);
    }
    let (limits, mut files) = (Limits::lifted_if(args.no_limits), Vec::new());
    let (methods, problems) = (methods(args, &limits, &mut files)?, problems(args, limits, &mut files)?);
    let searches = distinct(args.line_searches.iter().copied());
    let campaign = Campaign::new(problems, &methods, &searches, rules(args)?, limits)?;
    if let Some(path) = args
        .campaign
        .results
        .as_ref()
        .filter(|path| !is_dash(path) && files.iter().any(|file| is_same_file(path, file)))
    {
        return Err(Error::new(format!("--results names {}, which this command reads", path.display()))
            .hint("choose another name for the results"));
    }
    campaign.ensure_something_can_run()?;
    let outputs = args.campaign.outputs(files)?;
    let (results, exit) = args.campaign.run(campaign)?;
    outputs.write(&Report::new(&results))?;
    Ok(exit)
}

fn merge(args: &BenchArgs) -> Result<Exit> {
    let mut notes = Vec::new();
    let mut results = bench::merge(&args.merge, &mut notes)?;
    let outputs = args.campaign.outputs(args.merge.clone())?;
    if let Some(path) = &args.campaign.results {
        results = join_in(path, results, &mut notes)?;
    }
    args.campaign.note(&distinct(notes));
    outputs.write(&Report::new(&results))?;
    Ok(if results.missing() == 0 { Exit::Success } else { Exit::Failure })
}

/// Adds to a results file the rows that it lacks, and returns all that it then holds.
fn join_in(path: &Path, merged: Results, notes: &mut Vec<String>) -> Result<Results> {
    let (mut journal, mut all) = open_journal(path, &merged.plan, notes)?;
    for row in merged.rows.into_iter().flatten() {
        if all.is_new(&row) {
            journal.append(&row)?;
            all.add(row);
        }
    }
    journal.close().map(|()| all)
}
