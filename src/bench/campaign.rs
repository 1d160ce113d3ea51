//! From models, methods and rules to the list of runs.

use std::io::Read;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use clap::ValueEnum;

use super::fingerprint::{self, Fingerprint};
use super::levelling::Levelling;
use super::record::{Plan, ProblemEntry, Rules, SolverEntry};
use super::run::Prepared;
use super::{Start, Stop};
use crate::catalogue;
use crate::compile::{CompiledModel, Setting, Settings};
use crate::error::{Error, Result, Source, closest};
use crate::method::{Kind, Method};
use crate::run::Request;
use crate::solve::{Controls, LineSearch, Stopping};
use crate::syntax::ast::StatementKind;
use crate::syntax::parse;
use crate::system::limits::Limits;

const DEFAULT_MAX_ITER: usize = 10_000;
/// At this tolerance a gradient norm of 1e-5 passes at singular minima such as Powell's, where f is then near 1e-7.
const DEFAULT_ACCURACY: f64 = 1e-5;
/// From here on, the common test would pass a run that gained nothing.
const LOOSEST_ACCURACY: f64 = 1e-2;
/// Every row is held in memory.
pub const MOST_RUNS: usize = 2_000_000;

/// The names of a file's `param`s; none if it does not parse, which compiling it will report.
pub fn declared_parameters(source: &Arc<Source>) -> Vec<String> {
    let name = |kind| if let StatementKind::Param { name, .. } = kind { Some(name.text) } else { None };
    parse(source).unwrap_or_default().into_iter().filter_map(|statement| name(statement.kind)).collect()
}

pub struct Model {
    pub source: Arc<Source>,
    pub settings: Settings,
    pub parameters: Vec<String>,
    pub data_files: Vec<PathBuf>,
    hash: String,
}

impl Model {
    /// Of the parameters in `settings`, only those that the model has are kept.
    pub fn new(source: Arc<Source>, mut settings: Settings) -> Arc<Model> {
        let parameters = declared_parameters(&source);
        settings.parameters.retain(|(name, _)| parameters.contains(name));
        let path = |kind| if let StatementKind::Data(data) = kind { Some(data.path.text) } else { None };
        let paths = parse(&source).unwrap_or_default().into_iter().filter_map(|statement| path(statement.kind));
        let data_files: Vec<PathBuf> =
            paths.filter(|_| settings.embedded_files.is_none()).map(|path| settings.folder.join(path)).collect();
        let (mut fingerprint, mut block) = (Fingerprint::of(&source.text), vec![0; 1 << 16]);
        // A file that cannot be read is reported when the model is compiled.
        for mut file in data_files.iter().filter(|path| path.is_file()).flat_map(std::fs::File::open) {
            while let Ok(length @ 1..) = file.read(&mut block) {
                fingerprint.add(&block[..length]);
            }
        }
        Arc::new(Model { source, settings, parameters, data_files, hash: fingerprint.text() })
    }

    pub fn built_in(entry: catalogue::Entry, settings: &Settings) -> Arc<Model> {
        let settings = Settings { embedded_files: Some(catalogue::data_file), ..settings.clone() };
        Model::new(Source::new(entry.name, entry.text), settings)
    }

    pub fn has_parameter(&self, name: &str) -> bool {
        self.parameters.iter().any(|parameter| parameter == name)
    }
}

pub fn suites() -> Vec<String> {
    let models = catalogue::models();
    let mut names: Vec<String> = models.iter().filter_map(|entry| Some(entry.name.split_once('/')?.0.into())).collect();
    names.dedup();
    names
}

pub fn suite(name: &str, settings: &Settings) -> Result<Vec<Arc<Model>>> {
    let prefix = format!("{}/", name.trim_end_matches('/').to_lowercase());
    let members = catalogue::models().into_iter().filter(|entry| entry.name.starts_with(&prefix));
    let models: Vec<_> = members.map(|entry| Model::built_in(entry, settings)).collect();
    if models.is_empty() {
        let known = suites();
        let hint = match closest(name, known.iter().map(String::as_str)) {
            Some(near) => format!("did you mean `{near}`?"),
            None => format!("the suites are {}; give your own files or folders without --suite", known.join(", ")),
        };
        return Err(Error::new(format!("unknown suite `{name}`")).hint(hint));
    }
    Ok(models)
}

#[derive(Clone)]
pub struct Problem {
    pub model: Arc<Model>,
    pub size: Option<usize>,
    pub start: Option<Start>,
}

impl Problem {
    /// Each model at each size and from each start. A model with no `param n` has only its own size.
    pub fn grid(models: &[Arc<Model>], sizes: &[usize], starts: &[Start]) -> Result<Vec<Problem>> {
        fn or_own<T: Copy>(choices: &[T]) -> Vec<Option<T>> {
            if choices.is_empty() { vec![None] } else { choices.iter().copied().map(Some).collect() }
        }
        ensure_few_enough(models.len().saturating_mul(sizes.len().max(1)).saturating_mul(starts.len().max(1)))?;
        let mut problems = Vec::new();
        for model in models {
            for size in or_own(if model.has_parameter("n") { sizes } else { &[] }) {
                problems.extend(or_own(starts).into_iter().map(|start| Problem { model: model.clone(), size, start }));
            }
        }
        Ok(problems)
    }

    pub fn compile(&self) -> Result<CompiledModel> {
        let mut settings = self.model.settings.clone();
        let mut set = |name: &str, value: usize| {
            let entries = Arc::new(vec![value as f64]);
            settings.parameters.push((name.into(), Setting::Numbers { shape: Vec::new(), entries }));
        };
        if let Some(size) = self.size {
            set("n", size);
        }
        let moved = match self.start {
            Some(Start::Numbered(number)) if self.model.has_parameter("start") => {
                set("start", number);
                None
            }
            start => start,
        };
        let mut compiled = CompiledModel::new(&self.model.source, &settings)?;
        if let Some(start) = moved {
            start.apply(&mut compiled);
        }
        Ok(compiled)
    }

    fn entry(&self) -> ProblemEntry {
        ProblemEntry {
            name: self.model.source.name.clone(),
            size: self.size,
            start: self.start.map(|start| start.to_string()),
            set: assignments(&self.model.settings.parameters),
            hash: self.model.hash.clone(),
        }
    }
}

fn assignments(settings: &[(String, Setting)]) -> Vec<String> {
    let text = |(name, setting): &(String, Setting)| match setting {
        Setting::Text { text, .. } => format!("{name}={}", text.trim()),
        Setting::Keyed(entries) => format!("{name}={entries:?}"),
        Setting::Numbers { entries, .. } | Setting::Entries(entries) => format!("{name}={entries:?}"),
    };
    settings.iter().map(text).collect()
}

fn ensure_few_enough(runs: usize) -> Result<()> {
    if runs <= MOST_RUNS {
        return Ok(());
    }
    Err(Error::new(format!("the campaign has more than {MOST_RUNS} runs"))
        .hint("give fewer sizes or starts, or make it several campaigns"))
}

impl Rules {
    pub fn new(stop: Stop) -> Rules {
        Rules {
            stop,
            gtol: stop.default_gtol(),
            max_iter: DEFAULT_MAX_ITER,
            max_evals: stop.default_max_evals(),
            max_time: None,
            accuracy: DEFAULT_ACCURACY,
            c1: None,
            c2: None,
            storage: "auto".into(),
            memory: None,
            initial_scaling: "auto".into(),
        }
    }

    fn controls(&self, limits: Limits) -> Result<Controls> {
        if !(self.accuracy > 0.0 && self.accuracy < LOOSEST_ACCURACY) {
            return Err(Error::new(format!("--accuracy is {}, but it must lie between 0 and 0.01", self.accuracy))
                .hint("the default is 1e-5"));
        }
        if !(self.gtol >= 0.0 && self.gtol.is_finite()) {
            return Err(Error::new(format!("--gtol is {}, but it must be a number of at least 0", self.gtol))
                .hint("1e-5 is common"));
        }
        Ok(Controls {
            c1: self.c1,
            c2: self.c2,
            storage: ValueEnum::from_str(&self.storage, false).map_err(Error::new)?,
            memory: self.memory,
            textbook: self.initial_scaling == "none",
            scales_once: self.initial_scaling == "once",
            stopping: if self.stop == Stop::Verdict { Stopping::Verdict } else { Stopping::Observer },
            max_iterations: Some(self.max_iter),
            max_evaluations: self.max_evals,
            max_time: self.max_time.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok()),
            limits,
            ..Controls::default()
        })
    }
}

pub struct Campaign {
    pub plan: Plan,
    pub(super) problems: Vec<Problem>,
    /// One for each of the plan's solvers.
    pub(super) requests: Vec<Request>,
}

impl Campaign {
    /// Each method runs with each of `searches`, or with its own if there are none.
    pub fn new(
        problems: Vec<Problem>,
        methods: &[Method],
        searches: &[LineSearch],
        rules: Rules,
        limits: Limits,
    ) -> Result<Campaign> {
        let controls = rules.controls(limits)?;
        let (mut solvers, mut requests, mut programs) = (Vec::new(), Vec::new(), Vec::new());
        for method in methods {
            // A fault in a method would fail every run, so it is reported now. Only a shape can depend on the size.
            programs.push(method.program(2, limits).or_else(|_| method.program(100, limits))?);
            let searches_lines = !matches!(method.kind, Kind::Newton | Kind::LevenbergMarquardt);
            let chosen = if searches_lines { searches } else { &[] };
            for line_search in chosen.iter().copied().map(Some).chain(chosen.is_empty().then_some(None)) {
                let request =
                    Request { method: method.clone(), line_search, controls: controls.clone(), ..Request::default() };
                let search = request.resolved_controls()?.line_search.name();
                solvers.push(SolverEntry {
                    name: if chosen.len() > 1 { format!("{} ({search})", method.name) } else { method.name.clone() },
                    method: method.name.clone(),
                    line_search: searches_lines.then(|| search.into()),
                    method_set: assignments(&method.parameters),
                    hash: if let Kind::File(file) = &method.kind {
                        Some(fingerprint::of_method(&file.text))
                    } else {
                        None
                    },
                });
                requests.push(request);
            }
        }
        let levelling = Some(Levelling::new(methods, &programs, &rules)?);
        let plan = Plan { rules, solvers, problems: problems.iter().map(Problem::entry).collect(), levelling };
        ensure_few_enough(plan.runs())?;
        Ok(Campaign { plan, problems, requests })
    }

    /// Goes on as a stored campaign began.
    pub fn resume(&mut self, stored: &Plan) {
        self.plan.levelling.clone_from(&stored.levelling);
    }

    /// A campaign in which every problem would be skipped is refused, with the first one's fault in full.
    pub fn ensure_something_can_run(&self) -> Result<()> {
        let mut attempts = self.problems.iter().map(|problem| Prepared::new(problem).map(drop));
        match attempts.next() {
            Some(Err(first)) if attempts.all(|attempt| attempt.is_err()) => Err(first),
            _ => Ok(()),
        }
    }
}
