//! Standard output and standard error, with no panic on a closed pipe.

use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::PathBuf;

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

/// Writes a result that took work to standard output.
pub fn print(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    buffered(io::stdout().lock(), write).map_err(|error| cannot_print(&error))
}

/// Writes what can be had again at once, so that a reader such as `head` is free to stop early.
pub fn list(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    unless_reader_left(buffered(io::stdout().lock(), write)).map_err(|error| cannot_print(&error))
}

/// Writes a result to standard error, since another output has taken standard output.
pub fn print_aside(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    buffered(io::stderr().lock(), write).map_err(|error| Error::new(format!("cannot write to standard error: {error}")))
}

pub fn unless_reader_left(written: io::Result<()>) -> io::Result<()> {
    written.or_else(|error| if error.kind() == io::ErrorKind::BrokenPipe { Ok(()) } else { Err(error) })
}

fn buffered(stream: impl Write, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    let mut out = BufWriter::with_capacity(1 << 16, stream);
    write(&mut out).and_then(|()| out.flush())
}

fn cannot_print(error: &io::Error) -> Error {
    let hint = match error.kind() {
        io::ErrorKind::BrokenPipe => "the reader closed the pipe early",
        _ => "free some space, or send it elsewhere",
    };
    Error::new(format!("cannot write to standard output: {error}")).hint(hint)
}

/// Refuses several outputs that each want standard output to themselves.
pub fn ensure_one_printed(outputs: usize) -> Result<()> {
    if outputs > 1 {
        return Err(Error::new("only one output can go to standard output").hint("give the others a file each"));
    }
    Ok(())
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
