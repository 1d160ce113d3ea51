//! The models and methods that are built into the binary.

use include_dir::{Dir, include_dir};

static MODELS: Dir = include_dir!("$CARGO_MANIFEST_DIR/models");
static METHODS: Dir = include_dir!("$CARGO_MANIFEST_DIR/methods");

#[derive(Clone, Debug)]
pub(crate) struct Entry {
    /// Such as `mgh/wood` or `zdc`.
    pub name: String,
    pub text: &'static str,
}

impl Entry {
    /// The comment on the first line.
    pub fn title(&self) -> &'static str {
        self.text.lines().next().unwrap_or("").trim_start_matches('#').trim()
    }
}

fn entries(folder: &'static Dir, extension: &str) -> Vec<Entry> {
    let files = folder.files().chain(folder.dirs().flat_map(|inner| inner.files()));
    let entry = |file: &'static include_dir::File| {
        let name = file.path().to_str()?.strip_suffix(extension)?.replace('\\', "/");
        Some(Entry { name, text: file.contents_utf8()? })
    };
    let mut entries: Vec<Entry> = files.filter_map(entry).collect();
    entries.sort_by(|a, b| a.name.cmp(&b.name));
    entries
}

pub(crate) fn models() -> Vec<Entry> {
    entries(&MODELS, ".qn")
}

pub(crate) fn methods() -> Vec<Entry> {
    entries(&METHODS, ".qnm")
}

pub(crate) fn model(name: &str) -> Option<Entry> {
    let name = name.strip_suffix(".qn").unwrap_or(name);
    Some(Entry { name: name.into(), text: MODELS.get_file(format!("{name}.qn"))?.contents_utf8()? })
}

pub(crate) fn method(name: &str) -> Option<Entry> {
    Some(Entry { name: name.into(), text: METHODS.get_file(format!("{name}.qnm"))?.contents_utf8()? })
}

/// A data file that comes with the examples.
pub(crate) fn data_file(name: &str) -> Option<&'static [u8]> {
    MODELS.get_file(format!("examples/{name}")).map(|file| file.contents())
}
