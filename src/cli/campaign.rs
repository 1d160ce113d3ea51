//! What `bench` and `reproduce` share: running a campaign with its results file, and writing the outputs.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering;

use clap::{Args, value_parser};

use super::destination::{is_dash, standard_stream};
use super::exit::Exit;
use super::interrupt;
use super::output;
use super::output_file::OutputFile;
use super::progress::StatusLine;
use crate::bench::{self, Campaign, Journal, Measure, Plan, Results, Row, Shard};
use crate::error::{Error, Result};
use crate::report::bench::{self as report, Report};
use crate::text::numbers::counted;

#[derive(Args)]
#[group(skip)]
pub struct CampaignArgs {
    /// Append each run to this file as it finishes, and resume from it if it exists; `-` prints them
    #[arg(long, value_name = "FILE.jsonl", help_heading = "Campaign")]
    pub results: Option<PathBuf>,
    /// Run only part I of N, numbered from 1
    #[arg(long, value_name = "I/N", requires = "results", help_heading = "Campaign")]
    pub shard: Option<Shard>,
    /// Runs at a time; counts do not depend on it [default: one for each core]
    #[arg(long, visible_alias = "jobs", value_name = "N", value_parser = value_parser!(u16).range(1..=1024), help_heading = "Campaign")]
    threads: Option<u16>,
    /// Print every run and the summary as JSON
    #[arg(long, help_heading = "Output")]
    json: bool,
    /// Write a row for each run; `-` prints it
    #[arg(long, value_name = "FILE.csv", help_heading = "Output")]
    csv: Option<PathBuf>,
    /// Write the tables as LaTeX; `-` prints them
    #[arg(long, value_name = "FILE.tex", help_heading = "Output")]
    latex: Option<PathBuf>,
    /// Write performance profiles of iterations, evaluations and time, in a folder or beside NAME.svg, which gets that of evaluations; `-` prints that one
    #[arg(long, visible_alias = "svg", alias = "profile", value_name = "FOLDER|NAME.svg", help_heading = "Output")]
    profiles: Option<PathBuf>,
    /// Write a page with the totals, the profiles and a sortable table; `-` prints it
    #[arg(long, alias = "html", value_name = "FILE.html", help_heading = "Output")]
    report: Option<PathBuf>,
    /// List every problem
    #[arg(short, long, conflicts_with = "quiet", help_heading = "Output")]
    verbose: bool,
    /// Print only the result, with no notes or progress
    #[arg(short, long, help_heading = "Output")]
    quiet: bool,
}

#[derive(Clone, Copy)]
enum Form {
    Terminal { verbose: bool },
    Json,
    Csv,
    Latex,
    Profile(Measure),
    Page,
}

impl Form {
    fn write(self, out: &mut dyn Write, report: &Report) -> io::Result<()> {
        match self {
            Form::Terminal { verbose } => report::terminal(out, report, verbose),
            Form::Json => report::json(out, report),
            Form::Csv => report::csv(out, report),
            Form::Latex => report::latex(out, report),
            Form::Profile(measure) => out.write_all(report::profile_plot(&report.summary, measure).file().as_bytes()),
            Form::Page => out.write_all(report::html(report).as_bytes()),
        }
    }
}

/// Opened before the campaign, so that a bad path costs nothing.
pub struct Outputs {
    printed: Form,
    /// Whether the rows of `--results -` have taken standard output.
    is_aside: bool,
    files: Vec<(Form, OutputFile)>,
}

fn profile_paths(path: &Path) -> Result<[(Form, PathBuf); 3]> {
    let is_file = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("svg"));
    if !is_file {
        std::fs::create_dir_all(path).map_err(|error| {
            Error::new(format!("cannot make the folder {}: {error}", path.display()))
                .hint("give --profiles a folder, or a name that ends in .svg")
        })?;
    }
    let stem = path.file_stem().unwrap_or_default().display();
    Ok(Measure::ALL.map(|measure| {
        let path = match measure {
            _ if !is_file => path.join(format!("{}.svg", measure.name())),
            Measure::Evaluations => path.into(),
            _ => path.with_file_name(format!("{stem}-{}.svg", measure.name())),
        };
        (Form::Profile(measure), path)
    }))
}

pub fn open_journal(path: &Path, plan: &Plan, notes: &mut Vec<String>) -> Result<(Journal, Results)> {
    match standard_stream(path) {
        Ok(Some(stream)) => Journal::on_stream(stream, path, plan),
        _ => Journal::open(path, plan, notes),
    }
}

impl CampaignArgs {
    pub fn note(&self, notes: &[String]) {
        if !self.quiet {
            output::show_notes(notes);
        }
    }

    /// None of the outputs may be one of `inputs`, or the results file.
    pub fn outputs(&self, mut inputs: Vec<PathBuf>) -> Result<Outputs> {
        inputs.extend(self.results.clone());
        let named = [(Form::Csv, &self.csv), (Form::Latex, &self.latex), (Form::Page, &self.report)];
        let named = named.into_iter().filter_map(|(form, path)| Some((form, path.clone()?)));
        let mut named: Vec<(Form, PathBuf)> = named.collect();
        match self.profiles.as_deref() {
            Some(path) if is_dash(path) => named.push((Form::Profile(Measure::Evaluations), path.into())),
            Some(path) => named.extend(profile_paths(path)?),
            None => {}
        }
        let (printed, files): (Vec<_>, Vec<_>) = named.into_iter().partition(|(_, path)| is_dash(path));
        let printed: Vec<Form> = printed.iter().map(|&(form, _)| form).chain(self.json.then_some(Form::Json)).collect();
        let is_aside = self.results.as_deref().is_some_and(is_dash);
        output::ensure_one_printed(printed.len() + usize::from(is_aside))?;
        let open = |(form, path): (Form, PathBuf)| Ok((form, OutputFile::create(&path, &mut inputs)?));
        Ok(Outputs {
            printed: printed.first().copied().unwrap_or(Form::Terminal { verbose: self.verbose }),
            is_aside,
            files: files.into_iter().map(open).collect::<Result<_>>()?,
        })
    }

    /// Makes the runs that the results file lacks.
    pub fn run(&self, mut campaign: Campaign) -> Result<(Results, Exit)> {
        let (plan, mut notes) = (&campaign.plan, Vec::new());
        let (mut journal, mut results) = match &self.results {
            Some(path) => open_journal(path, plan, &mut notes).map(|(journal, results)| (Some(journal), results))?,
            None => (None, Results::empty(plan.clone())),
        };
        campaign.resume(&results.plan);
        let plan = &campaign.plan;
        let is_made = |run: usize| results.rows[run].as_ref().is_some_and(Row::is_final);
        let is_wanted = |&run: &usize| !is_made(run) && self.shard.is_none_or(|shard| shard.has(plan, run));
        let runs: Vec<usize> = (0..plan.runs()).filter(is_wanted).collect();
        if let made @ 1.. = results.finished().filter(|row| row.is_final()).count() {
            notes.push(format!("resuming with {} made and {} to go", counted(made, "run"), runs.len()));
        }
        self.note(&notes);

        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        let (threads, interrupt) = (self.threads.map_or_else(cores, usize::from), interrupt::flag());
        let (mut status, mut made) = (StatusLine::new().filter(|_| !self.quiet), 0);
        bench::execute(&campaign, &runs, threads, &interrupt, |row| {
            journal.as_mut().filter(|_| results.is_new(&row)).map_or(Ok(()), |journal| journal.append(&row))?;
            made += 1;
            status.iter_mut().for_each(|line| line.update(|| format!("{made} of {} runs", runs.len())));
            results.add(row);
            Ok(())
        })?;
        drop(status);
        journal.map_or(Ok(()), Journal::close)?;
        if made == runs.len() || !interrupt.load(Ordering::Relaxed) {
            return Ok((results, Exit::Success));
        }
        self.note(&[match self.results {
            Some(_) => "interrupted; the same command resumes".into(),
            None => "interrupted; with --results FILE a campaign can be resumed".into(),
        }]);
        Ok((results, Exit::Interrupted))
    }
}

impl Outputs {
    /// Each output is tried whatever became of the others.
    pub fn write(self, report: &Report) -> Result<()> {
        let save = |(form, mut file): (Form, OutputFile)| {
            let written = form.write(file.writer(), report);
            file.finish(written)
        };
        let mut failures: Vec<Error> = self.files.into_iter().map(save).filter_map(Result::err).collect();
        let write = |out: &mut dyn Write| self.printed.write(out, report);
        failures.extend(if self.is_aside { output::print_aside(write) } else { output::print(write) }.err());
        let Some(last) = failures.pop() else { return Ok(()) };
        failures.iter().for_each(output::show_error);
        if let Some(path) = output::rescue(|out| report::json(out, report)) {
            output::say(&format!("note: every run is saved in {}", path.display()));
        }
        Err(last)
    }
}
