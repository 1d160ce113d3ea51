//! Workbooks. A sheet is written out as tab-separated text, so that it follows the same rules as any other file.

mod archive;
mod book;
mod markup;
mod sheet;

use super::document::{Document, quote};
use super::names::{list, loose};
use super::{ReadOptions, Table, TableError, Wanted, layout, margins, read_rows};
use crate::error::{Error, Result};
use archive::Archive;
use book::Book;

/// Without `sheet`, reads the first visible sheet that has the wanted columns.
pub(super) fn parse(bytes: Vec<u8>, name: &str, options: &ReadOptions, wanted: &Wanted) -> Result<Table, TableError> {
    let archive = Archive::open(bytes, name, options.max_bytes)?;
    let mut book = Book::open(&archive)?;
    let (all, visible) = book.sheet_names();
    let choices = match &options.sheet {
        Some(choice) => vec![find_sheet(&all, &visible, choice, name)?],
        None => visible,
    };

    let mut failure: Option<(usize, TableError)> = None;
    for choice in &choices {
        let place = format!("{name}, sheet {}", quote(choice));
        let sheet = book.sheet(choice, &place, options.max_bytes)?;
        let document = Document { name: &place, text: &sheet.text, is_sheet: true };
        match layout::detect(&document, options, wanted) {
            Ok(mut layout) => {
                if choices.len() > 1 {
                    let (choice, all) = (quote(choice), list(&choices));
                    layout.notes.push(format!("{name}: sheet {choice} is read, out of {all}; `sheet` chooses another"));
                }
                margins::trim(&document, &mut layout, options.rows);
                sheet.check_formulas_and_hidden_rows(&document, &mut layout)?;
                return read_rows(&document, layout, options, wanted);
            }
            // The largest sheet is the likeliest to be meant.
            Err(error) if failure.as_ref().is_none_or(|(size, _)| *size < sheet.text.len()) => {
                failure = Some((sheet.text.len(), sheet.uncalculated_header(&document).map_or(error, Into::into)))
            }
            Err(_) => {}
        }
    }
    Err(failure.map_or_else(|| archive.unreadable("it has no visible sheet").into(), |(_, error)| error))
}

fn find_sheet(all: &[String], visible: &[String], choice: &str, name: &str) -> Result<String> {
    let by_name =
        all.iter().find(|sheet| *sheet == choice).or_else(|| all.iter().find(|sheet| loose(sheet) == loose(choice)));
    let by_number = || visible.get(choice.parse::<usize>().ok()?.checked_sub(1)?);
    by_name.or_else(by_number).cloned().ok_or_else(|| {
        Error::new(format!("{name} has no sheet {}; the sheets are {}", quote(choice), list(all)))
            .hint("give `sheet` one of these names in quotes, or a number from 1")
    })
}
