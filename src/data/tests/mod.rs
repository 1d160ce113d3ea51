mod forms;
mod instruments;
mod refusals;
#[cfg(feature = "xlsx")]
mod workbooks;

use super::{ReadOptions, Table, TableError, parse};

/// The columns `x` and `y` of most test files.
const XY: [[f64; 2]; 2] = [[1.5, 3.0], [-2.25, 4000.0]];

fn names(names: &[&str]) -> Vec<String> {
    names.iter().map(|name| name.to_string()).collect()
}

fn columns(list: &[&str]) -> ReadOptions {
    ReadOptions { columns: Some(names(list)), ..ReadOptions::default() }
}

fn load(contents: impl AsRef<[u8]>, options: &ReadOptions, wanted: &[&str]) -> Result<Table, TableError> {
    parse(contents.as_ref().to_vec(), "f.csv", options, &names(wanted))
}

fn load_xy(contents: impl AsRef<[u8]>) -> Result<Table, TableError> {
    load(contents, &ReadOptions::default(), &["x", "y"])
}

#[track_caller]
fn assert_refused(result: Result<Table, TableError>, phrases: &[&str]) {
    let shown = result.unwrap_err().error.to_string().replace("\\\"", "\"");
    for phrase in phrases {
        assert!(shown.contains(phrase), "{phrase:?} is not in {shown}");
    }
}

#[track_caller]
fn assert_noted(table: &Table, phrase: &str) {
    assert!(table.notes.iter().any(|note| note.contains(phrase)), "{phrase:?} is not in {:?}", table.notes);
}
