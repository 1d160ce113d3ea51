mod forms;
mod instruments;
mod refusals;
#[cfg(feature = "xlsx")]
mod workbooks;

use super::{ReadOptions, TableError, Wanted, parse};

/// A table whose every wanted cell is needed as a number.
#[derive(Clone, Debug)]
struct Table {
    columns: Vec<Vec<f64>>,
    dropped_rows: usize,
    notes: Vec<String>,
}

/// The columns `x` and `y` of most test files.
const XY: [[f64; 2]; 2] = [[1.5, 3.0], [-2.25, 4000.0]];

fn names(names: &[&str]) -> Vec<String> {
    names.iter().map(|name| name.to_string()).collect()
}

fn columns(list: &[&str]) -> ReadOptions {
    ReadOptions { columns: Some(names(list)), ..ReadOptions::default() }
}

fn load(contents: impl AsRef<[u8]>, options: &ReadOptions, wanted: &[&str]) -> Result<Table, TableError> {
    let table =
        parse(contents.as_ref().to_vec(), "f.csv", options, &Wanted { names: names(wanted), ..Wanted::default() })?;
    for (index, column) in table.columns.iter().enumerate() {
        let text = column.text.as_ref().map(|text| text.not_numbers.clone());
        let gap = column.gaps.as_ref().and_then(|gaps| gaps.refuse(|_| !options.drop_missing).err());
        text.or(gap).map_or(Ok(()), |error| Err(TableError { error, column: Some(index) }))?;
    }
    let rows = table.complete_rows()?.unwrap_or_else(|| (0..table.rows).collect());
    let columns = table.columns.iter().map(|column| rows.iter().map(|&row| column.values[row]).collect()).collect();
    Ok(Table { columns, dropped_rows: table.rows - rows.len(), notes: table.notes })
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
