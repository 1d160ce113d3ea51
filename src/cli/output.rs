//! Writing, with no panic on a closed pipe and no half-written file in place of a good one.

use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::{Path, PathBuf};

use tempfile::TempPath;

use crate::error::{Error, Result};

/// A line on standard error, where a failure to write has no one to be told to.
pub fn say(line: &str) {
    writeln!(io::stderr(), "{line}").ok();
}

pub fn show_notes<'n>(notes: impl IntoIterator<Item = &'n String>) {
    notes.into_iter().for_each(|note| say(&format!("note: {note}")));
}

/// Whether colours are welcome on a stream.
pub fn has_colour(stream: &impl IsTerminal) -> bool {
    let is_set = |name| std::env::var_os(name).is_some_and(|value| !value.is_empty());
    stream.is_terminal() && !is_set("NO_COLOR") && std::env::var_os("TERM").is_none_or(|terminal| terminal != "dumb")
}

pub fn show_error(error: &Error) {
    say(&error.render(has_colour(&io::stderr())));
}

/// Writes a result to standard output.
pub fn print(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let mut out = BufWriter::with_capacity(1 << 16, io::stdout().lock());
    write(&mut out).and_then(|()| out.flush()).map_err(|error| {
        let hint = if error.kind() == io::ErrorKind::BrokenPipe {
            "the reader closed the pipe early"
        } else {
            "free some space, or send it elsewhere"
        };
        Error::new(format!("cannot write to standard output: {error}")).hint(hint)
    })
}

/// Saves what could not be printed in a new file, wherever there is room.
pub fn rescue(write: impl Fn(&mut dyn Write) -> io::Result<()>) -> Option<PathBuf> {
    [std::env::temp_dir(), PathBuf::from(".")].into_iter().find_map(|folder| {
        let mut file = tempfile::Builder::new().prefix("qnsolve-result-").suffix(".json").tempfile_in(folder).ok()?;
        let mut out = BufWriter::new(&mut file);
        write(&mut out).and_then(|()| out.flush()).ok()?;
        drop(out);
        file.keep().ok().map(|(_, path)| path)
    })
}

pub fn is_same_file(a: &Path, b: &Path) -> bool {
    #[cfg(unix)]
    if let (Ok(a), Ok(b)) = (a.metadata(), b.metadata()) {
        use std::os::unix::fs::MetadataExt;
        return a.is_file() && (a.dev(), a.ino()) == (b.dev(), b.ino());
    }
    let resolved = |path: &Path| {
        let absolute = std::path::absolute(path).ok()?;
        absolute
            .canonicalize()
            .ok()
            .or_else(|| Some(absolute.parent()?.canonicalize().ok()?.join(absolute.file_name()?)))
    };
    resolved(a).is_some_and(|a| Some(a) == resolved(b))
}

/// A file that takes the place of any older one only when it is complete. It is opened before the work starts, so
/// that a bad path costs nothing.
pub struct OutputFile {
    path: PathBuf,
    writer: BufWriter<File>,
    /// `None` for a device or pipe, which is written directly.
    temporary: Option<TempPath>,
}

impl OutputFile {
    /// Refuses a path that names one of `in_use`, and adds it to them.
    pub fn create(path: &Path, in_use: &mut Vec<PathBuf>) -> Result<OutputFile> {
        if let Some(other) = in_use.iter().find(|other| is_same_file(path, other)) {
            return Err(Error::new(format!(
                "writing {} would overwrite {}, which this command uses",
                path.display(),
                other.display()
            ))
            .hint("choose another name for the output"));
        }
        in_use.push(path.into());
        OutputFile::open(path).map_err(|error| failure(path, &error))
    }

    fn open(path: &Path) -> io::Result<OutputFile> {
        let existing = path.metadata().ok();
        if existing.as_ref().is_some_and(|existing| !existing.is_file()) {
            let writer = BufWriter::new(File::options().write(true).open(path)?);
            return Ok(OutputFile { path: path.into(), writer, temporary: None });
        }
        if existing.as_ref().is_some_and(|existing| existing.permissions().readonly()) {
            return Err(io::Error::new(io::ErrorKind::PermissionDenied, "the file is read-only"));
        }
        // A link is written through, not replaced.
        let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
        let mut builder = tempfile::Builder::new();
        let made =
            builder.prefix(".qnsolve-").make_in(path.parent().unwrap_or(&path), |path| File::create_new(path))?;
        let (file, temporary) = made.into_parts();
        if let Some(existing) = existing {
            file.set_permissions(existing.permissions())?;
        }
        Ok(OutputFile { path, writer: BufWriter::new(file), temporary: Some(temporary) })
    }

    pub fn writer(&mut self) -> &mut dyn Write {
        &mut self.writer
    }

    /// Puts the file in place, if `written` says that all went well so far.
    pub fn finish(mut self, written: io::Result<()>) -> Result<()> {
        let done = written.and_then(|()| self.writer.flush()).and_then(|()| match self.temporary.take() {
            Some(temporary) => self
                .writer
                .get_ref()
                .sync_all()
                .and_then(|()| temporary.persist(&self.path).map_err(|failed| failed.error)),
            None => Ok(()),
        });
        done.map_err(|error| failure(&self.path, &error))
    }
}

fn failure(path: &Path, error: &io::Error) -> Error {
    let hint = match error.kind() {
        io::ErrorKind::NotFound => "create the folder first, or choose another path",
        io::ErrorKind::StorageFull => "free some space, or choose another path",
        _ => "choose a file in a folder that you can write to",
    };
    Error::new(format!("cannot write {}: {error}", path.display())).hint(hint)
}
