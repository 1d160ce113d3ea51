//! The results file: a line of JSON with the format and the plan, and then a line for each run as it finishes.

use std::fs::{File, TryLockError};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::record::{Plan, Results, Row};
use crate::error::{Error, Result};
use crate::saved::ensure_known_format;
use crate::text::numbers::counted;

/// Later releases read every earlier format.
const FORMAT: u64 = 1;
/// How every results file begins.
const OPENING: &[u8] = br#"{"qnsolve":"bench","#;
const VERSION: &str = env!("CARGO_PKG_VERSION");

#[derive(Serialize, Deserialize)]
struct Header {
    qnsolve: String,
    format: u64,
    version: String,
    settings: Plan,
}

struct Contents {
    results: Results,
    /// The bytes before a last line that was cut short.
    intact: usize,
    /// Whether those bytes end with a line break.
    is_terminated: bool,
}

fn cannot(verb: &str, path: &Path, error: &io::Error) -> Error {
    let hint = match error.kind() {
        io::ErrorKind::NotFound if verb == "read" => "give the files that --results wrote",
        io::ErrorKind::NotFound => "create the folder first, or choose another path",
        io::ErrorKind::StorageFull => "free some space and give the same command again, which resumes",
        _ => "check the path and its permissions",
    };
    Error::new(format!("cannot {verb} {}: {error}", path.display())).hint(hint)
}

fn not_results(path: &Path, cause: &str) -> Error {
    Error::new(format!("{} is not a results file of `qnsolve bench`: {cause}", path.display()))
        .hint("it has been left as it is; give a file that --results wrote, or a new name")
}

/// Devices and pipes are refused before they are opened, which could block.
fn ensure_plain_file(path: &Path) -> Result<()> {
    if path.exists() && !path.is_file() { Err(not_results(path, "it is not a plain file")) } else { Ok(()) }
}

/// `None` for a file that is empty, or whose first line was never finished.
fn read(mut file: &File, path: &Path, notes: &mut Vec<String>) -> Result<Option<Contents>> {
    let (name, mut bytes) = (path.display(), Vec::new());
    file.take(OPENING.len() as u64).read_to_end(&mut bytes).map_err(|error| cannot("read", path, &error))?;
    if !OPENING.starts_with(&bytes) {
        return Err(not_results(path, "it does not begin like one"));
    }
    file.read_to_end(&mut bytes).map_err(|error| cannot("read", path, &error))?;
    let mut lines = bytes.split_inclusive(|&byte| byte == b'\n');
    let first = lines.next().unwrap_or_default();
    let damaged = |error: serde_json::Error| not_results(path, &format!("its first line is damaged ({error})"));
    let header: serde_json::Value = match serde_json::from_slice(first) {
        Err(error) if error.is_eof() && !first.ends_with(b"\n") => return Ok(None),
        header => header.map_err(damaged)?,
    };
    ensure_known_format(&header, FORMAT, &name.to_string())?;
    let header: Header = serde_json::from_value(header).map_err(damaged)?;
    if header.settings.runs() == 0 || header.settings.runs() > super::campaign::MOST_RUNS {
        return Err(not_results(path, "its first line is damaged"));
    }
    if header.version != VERSION {
        notes.push(format!("{name} was begun by qnsolve {}, whose counts may differ from this one's", header.version));
    }
    let Plan { rules, solvers, levelling, .. } = &header.settings;
    if levelling.is_none() && rules.initial_scaling == "auto" && solvers.iter().any(|solver| solver.hash.is_some()) {
        notes.push(format!(
            "{name} was begun under another default scaling of method files, so their counts may differ"
        ));
    }
    let (mut results, mut intact, mut unreadable) = (Results::empty(header.settings), bytes.len(), Vec::new());
    for (number, line) in (2..).zip(lines) {
        match serde_json::from_slice(line).ok().filter(|row| results.plan.has(row)) {
            Some(row) => results.add(row),
            None if !line.ends_with(b"\n") => intact -= line.len(),
            None if line.trim_ascii().is_empty() => {}
            None => unreadable.push(number),
        }
    }
    if let Some(first) = unreadable.first() {
        let lines = counted(unreadable.len(), "damaged line");
        notes.push(format!("{name} has {lines}, from line {first}; a run whose line is damaged counts as not made"));
    }
    Ok(Some(Contents { results, intact, is_terminated: bytes[..intact].ends_with(b"\n") }))
}

/// A results file that is open for more rows, and locked.
pub struct Journal {
    path: PathBuf,
    file: File,
}

impl Journal {
    /// Starts the file, or takes it up again if it has the same plan. Returns the rows that it holds.
    pub fn open(path: &Path, plan: &Plan, notes: &mut Vec<String>) -> Result<(Journal, Results)> {
        ensure_plain_file(path)?;
        let failed = |error: io::Error| cannot("write", path, &error);
        let file = File::options().read(true).write(true).create(true).truncate(false).open(path).map_err(failed)?;
        // Some network file systems have no locks, which is no reason to refuse them.
        if let Err(TryLockError::WouldBlock) = file.try_lock() {
            return Err(Error::new(format!("another campaign is writing to {}", path.display()))
                .hint("give each shard its own file, as in --results part-2.jsonl, and join them with --merge"));
        }
        let contents = read(&file, path, notes)?;
        if let Some(difference) = contents.as_ref().and_then(|contents| contents.results.plan.difference(plan)) {
            return Err(Error::new(format!("{} holds a campaign with other settings: {difference}", path.display()))
                .hint("it has been left as it is; restore the settings to resume it, or give --results a new name"));
        }
        let mut journal = Journal { path: path.into(), file };
        let intact = contents.as_ref().map_or(0, |contents| contents.intact as u64);
        journal.file.set_len(intact).and_then(|()| journal.file.seek(SeekFrom::End(0))).map_err(failed)?;
        let Some(contents) = contents else {
            return journal.begin(plan);
        };
        if !contents.is_terminated {
            journal.file.write_all(b"\n").map_err(failed)?;
        }
        Ok((journal, contents.results))
    }

    /// Starts on a stream, such as standard output, from which nothing can be resumed.
    pub fn on_stream(file: File, path: &Path, plan: &Plan) -> Result<(Journal, Results)> {
        Journal { path: path.into(), file }.begin(plan)
    }

    fn begin(mut self, plan: &Plan) -> Result<(Journal, Results)> {
        let settings = plan.clone();
        self.write_line(&Header { qnsolve: "bench".into(), format: FORMAT, version: VERSION.into(), settings })?;
        Ok((self, Results::empty(plan.clone())))
    }

    pub fn append(&mut self, row: &Row) -> Result<()> {
        self.write_line(row)
    }

    /// One write and no buffer, so that a killed process has lost nothing that it finished.
    fn write_line(&mut self, value: &impl Serialize) -> Result<()> {
        let line = serde_json::to_string(value).map_err(io::Error::from);
        line.and_then(|line| self.file.write_all((line + "\n").as_bytes()))
            .map_err(|error| cannot("write", &self.path, &error))
    }

    pub fn close(self) -> Result<()> {
        let is_on_disk = self.file.metadata().is_ok_and(|metadata| metadata.is_file());
        if is_on_disk { self.file.sync_all() } else { Ok(()) }.map_err(|error| cannot("write", &self.path, &error))
    }
}

/// The rows of several files of one campaign.
pub fn merge(paths: &[PathBuf], notes: &mut Vec<String>) -> Result<Results> {
    let mut merged: Option<(&Path, Results)> = None;
    for path in paths {
        ensure_plain_file(path)?;
        let file = File::open(path).map_err(|error| cannot("read", path, &error))?;
        let Some(Contents { results, .. }) = read(&file, path, notes)? else {
            notes.push(format!("{} holds no results", path.display()));
            continue;
        };
        let Some((first, all)) = &mut merged else {
            merged = Some((path, results));
            continue;
        };
        if let Some(difference) = all.plan.difference(&results.plan) {
            let (first, path) = (first.display(), path.display());
            return Err(Error::new(format!("{first} and {path} are from different campaigns: {difference}"))
                .hint("give every shard the same arguments, but for --shard and --results"));
        }
        results.rows.into_iter().flatten().for_each(|row| all.add(row));
    }
    let nothing = || Error::new("there are no results to merge").hint("give the files that --results wrote");
    merged.map(|(_, results)| results).ok_or_else(nothing)
}
