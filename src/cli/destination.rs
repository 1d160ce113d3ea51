//! Where the path of an output leads.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

/// As many links as Linux follows.
const MOST_LINKS: usize = 40;

pub enum Destination {
    /// A pipe, a device or a file that the caller holds open, which is added to and never replaced.
    Stream(File),
    /// A file of its own, by its path once links are followed. It need not exist.
    File(PathBuf),
}

/// Whether the path is `-`, which stands for standard output.
pub fn is_dash(path: &Path) -> bool {
    path.as_os_str() == "-"
}

impl Destination {
    pub fn of(path: &Path) -> io::Result<Destination> {
        if let Some(stream) = standard_stream(path)? {
            return Ok(Destination::Stream(stream));
        }
        let existing = match path.metadata() {
            Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
            existing => existing.ok(),
        };
        let steps = links_from(path)?;
        let target = &steps[steps.len() - 1];
        if existing.as_ref().is_some_and(|existing| existing.is_dir()) || steps.iter().any(|step| names_folder(step)) {
            return Err(io::Error::new(ErrorKind::IsADirectory, "it names a folder"));
        }
        if existing.is_some_and(|existing| !existing.is_file()) || steps.iter().any(|step| names_descriptor(step)) {
            return File::options().append(true).open(path).map(Destination::Stream);
        }
        std::path::absolute(target).map(Destination::File)
    }
}

/// Standard output or standard error, if the path leads there. Sharing its position keeps all that is written.
pub fn standard_stream(path: &Path) -> io::Result<Option<File>> {
    if is_dash(path) {
        return duplicate(&io::stdout()).map(Some);
    }
    let streams = [duplicate(&io::stdout()), duplicate(&io::stderr())];
    let Some(wanted) = path.metadata().ok().and_then(identity) else { return Ok(None) };
    Ok(streams.into_iter().flatten().find(|stream| stream.metadata().ok().and_then(identity) == Some(wanted)))
}

pub fn is_same_file(a: &Path, b: &Path) -> bool {
    let identities = [a, b].map(|path| path.metadata().ok().and_then(identity));
    if let [Some(first), Some(second)] = identities {
        return a.is_file() && first == second;
    }
    let resolved = |path: &Path| {
        let target = std::path::absolute(links_from(path).ok()?.pop()?).ok()?;
        target.canonicalize().ok().or_else(|| Some(target.parent()?.canonicalize().ok()?.join(target.file_name()?)))
    };
    resolved(a).is_some_and(|a| Some(a) == resolved(b))
}

/// The path, and then what each link points to, whether or not the last exists.
fn links_from(path: &Path) -> io::Result<Vec<PathBuf>> {
    let follow = |link: &PathBuf| Some(link.parent()?.join(link.read_link().ok()?));
    let steps: Vec<PathBuf> = std::iter::successors(Some(path.into()), follow).take(MOST_LINKS + 1).collect();
    if steps.len() > MOST_LINKS { Err(io::Error::other("its links run in a circle")) } else { Ok(steps) }
}

fn names_folder(path: &Path) -> bool {
    matches!(path.to_string_lossy().rsplit(std::path::is_separator).next(), Some("" | "." | ".."))
}

/// Whether it is a path such as `/dev/fd/3`.
fn names_descriptor(path: &Path) -> bool {
    let folder = path.parent().and_then(|folder| folder.canonicalize().ok());
    folder.is_some_and(|folder| folder.ends_with("fd") && (folder.starts_with("/proc") || folder.starts_with("/dev")))
}

#[cfg(unix)]
fn duplicate(stream: &impl std::os::fd::AsFd) -> io::Result<File> {
    stream.as_fd().try_clone_to_owned().map(File::from)
}

#[cfg(windows)]
fn duplicate(stream: &impl std::os::windows::io::AsHandle) -> io::Result<File> {
    stream.as_handle().try_clone_to_owned().map(File::from)
}

/// What tells a file from every other, where the system has such a thing.
#[cfg(unix)]
fn identity(metadata: std::fs::Metadata) -> Option<(u64, u64)> {
    use std::os::unix::fs::MetadataExt;
    Some((metadata.dev(), metadata.ino()))
}

#[cfg(not(unix))]
fn identity(_: std::fs::Metadata) -> Option<(u64, u64)> {
    None
}
