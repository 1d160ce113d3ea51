//! `qnsolve models` and `qnsolve methods`.

use super::exit::Exit;
use super::inputs::unknown_model;
use super::output;
use crate::catalogue;
use crate::error::{Error, Result};
use crate::method::{Method, NATIVE};

fn print_text(text: &[u8]) -> Result<Exit> {
    output::list(|out| out.write_all(text)).map(|()| Exit::Success)
}

fn print_table(rows: &[(&str, &str)]) -> Result<Exit> {
    let width = rows.iter().map(|(name, _)| name.len()).max().unwrap_or(0);
    print_text(rows.iter().map(|(name, title)| format!("{name:width$}  {title}\n")).collect::<String>().as_bytes())
}

pub fn models(name: Option<&str>) -> Result<Exit> {
    let name = name.unwrap_or("").trim_end_matches('/');
    if let Some(entry) = catalogue::model(name) {
        return print_text(entry.text.as_bytes());
    }
    if let Some(bytes) = catalogue::data_file(name.trim_start_matches("examples/")) {
        return print_text(bytes);
    }
    let models = catalogue::models();
    let listed = models.iter().filter(|entry| name.is_empty() || entry.name.split('/').next() == Some(name));
    let rows: Vec<_> = listed.map(|entry| (&*entry.name, entry.title())).collect();
    if rows.is_empty() { Err(unknown_model(name)) } else { print_table(&rows) }
}

pub fn methods(name: Option<&str>) -> Result<Exit> {
    let Some(name) = name else {
        let files = catalogue::methods();
        return print_table(
            &NATIVE.into_iter().chain(files.iter().map(|entry| (&*entry.name, entry.title()))).collect::<Vec<_>>(),
        );
    };
    match Method::named(name)?.source() {
        Some(source) => print_text(source.text.as_bytes()),
        None => Err(Error::new(format!("`{name}` is part of the solver, and has no method file"))
            .hint("`qnsolve methods zdc` prints one to start from")),
    }
}
