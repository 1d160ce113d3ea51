//! Output files, with no half-written one in place of a good one, and none left behind.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use tempfile::TempPath;

use super::destination::{Destination, is_dash, is_same_file};
use super::exit::Exit;
use super::output::unless_reader_left;
use crate::error::{Error, Result};

/// Every temporary file that was made, for an exit that runs no destructors.
static TEMPORARY_FILES: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

fn temporary_files() -> MutexGuard<'static, Vec<PathBuf>> {
    TEMPORARY_FILES.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Ends the process from any thread, and removes the outputs that are not complete.
pub fn abandon(exit: Exit) -> ! {
    let files = temporary_files();
    for path in files.iter() {
        fs::remove_file(path).ok();
    }
    std::process::exit(exit as i32)
}

/// A file that takes the place of any older one only when it is complete. It is opened before the work starts, so
/// that a bad path costs nothing.
pub struct OutputFile {
    path: PathBuf,
    writer: BufWriter<File>,
    /// `None` for a stream, which is written directly.
    temporary: Option<TempPath>,
}

impl OutputFile {
    /// Refuses a path that names one of `in_use`, and adds it to them.
    pub fn create(path: &Path, in_use: &mut Vec<PathBuf>) -> Result<OutputFile> {
        if let Some(other) = in_use.iter().find(|other| !is_dash(path) && is_same_file(path, other)) {
            return Err(Error::new(format!(
                "writing {} would overwrite {}, which this command uses",
                path.display(),
                other.display()
            ))
            .hint("choose another name for the output"));
        }
        let file = OutputFile::open(path).map_err(|error| failure(path, &error))?;
        in_use.extend(file.temporary.is_some().then(|| path.into()));
        Ok(file)
    }

    fn open(path: &Path) -> io::Result<OutputFile> {
        let path = match Destination::of(path)? {
            Destination::Stream(stream) => {
                return Ok(OutputFile { path: path.into(), writer: BufWriter::new(stream), temporary: None });
            }
            Destination::File(target) => target,
        };
        let existing = path.metadata().ok();
        if existing.as_ref().is_some_and(|existing| existing.permissions().readonly()) {
            return Err(io::Error::new(io::ErrorKind::PermissionDenied, "the file is read-only"));
        }
        let (mut builder, mut listed) = (tempfile::Builder::new(), temporary_files());
        let made =
            builder.prefix(".qnsolve-").make_in(path.parent().unwrap_or(&path), |path| File::create_new(path))?;
        let (file, temporary) = made.into_parts();
        listed.push(temporary.to_path_buf());
        if let Some(existing) = existing {
            file.set_permissions(existing.permissions())?;
        }
        Ok(OutputFile { path, writer: BufWriter::new(file), temporary: Some(temporary) })
    }

    pub fn writer(&mut self) -> &mut dyn Write {
        &mut self.writer
    }

    /// Puts the file in place, if `written` says that all went well so far. The result is printed besides, so the
    /// reader of a pipe may stop early.
    pub fn finish(mut self, written: io::Result<()>) -> Result<()> {
        let done = written.and_then(|()| self.writer.flush()).and_then(|()| match self.temporary.take() {
            Some(temporary) => self
                .writer
                .get_ref()
                .sync_all()
                .and_then(|()| temporary.persist(&self.path).map_err(|failed| failed.error)),
            None => Ok(()),
        });
        unless_reader_left(done).map_err(|error| failure(&self.path, &error))
    }
}

fn failure(path: &Path, error: &io::Error) -> Error {
    let hint = match error.kind() {
        io::ErrorKind::NotFound => "create the folder first, or choose another path",
        io::ErrorKind::StorageFull => "free some space, or choose another path",
        io::ErrorKind::IsADirectory => "name a file inside it",
        _ => "choose a file in a folder that you can write to",
    };
    let name = if is_dash(path) { "to standard output".into() } else { path.display().to_string() };
    Error::new(format!("cannot write {name}: {error}")).hint(hint)
}
