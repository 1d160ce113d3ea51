//! The cells of each format of workbook, as calamine reads them.

use std::io::Cursor;

use calamine::{Data, Ods, Reader, SheetType, SheetVisible, Sheets, Xlsb, Xlsx};

use super::archive::{Archive, Format};
use super::markup;
use super::sheet::{Cells, Origin, Sheet};
use crate::error::Result;

pub(super) struct Book<'a> {
    archive: &'a Archive<'a>,
    sheets: Sheets<Cursor<&'a [u8]>>,
}

impl<'a> Book<'a> {
    pub fn open(archive: &'a Archive<'a>) -> Result<Book<'a>> {
        let sheets = match archive.format {
            Format::Xlsx => Xlsx::new(archive.reader()).map(Sheets::Xlsx).map_err(|cause| archive.unreadable(cause)),
            Format::Xlsb => Xlsb::new(archive.reader()).map(Sheets::Xlsb).map_err(|cause| archive.unreadable(cause)),
            Format::Ods => Ods::new(archive.reader()).map(Sheets::Ods).map_err(|cause| archive.unreadable(cause)),
        }?;
        Ok(Book { archive, sheets })
    }

    /// All the sheets that hold cells, and those of them that are visible.
    pub fn sheet_names(&self) -> (Vec<String>, Vec<String>) {
        let sheets = self.sheets.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
        let visible = sheets.clone().filter(|sheet| sheet.visible == SheetVisible::Visible);
        (sheets.map(|sheet| sheet.name.clone()).collect(), visible.map(|sheet| sheet.name.clone()).collect())
    }

    /// Cells are streamed where the format allows, so a far-flung cell costs little. `place` is for messages.
    pub fn sheet(&mut self, name: &str, place: &str, limit: u64) -> Result<Sheet> {
        let (archive, mut cells) = (self.archive, Cells::new(place, limit));
        match &mut self.sheets {
            Sheets::Xlsx(book) => {
                let awaits_calculation = markup::awaits_calculation(archive)?;
                let mut reader = book.worksheet_cells_reader(name).map_err(|cause| archive.unreadable(cause))?;
                while let Some(cell) = reader.next_cell_with_formula().map_err(|cause| archive.unreadable(cause))? {
                    let value = Data::from(cell.value);
                    let origin = match value {
                        _ if cell.formula.is_none() => Origin::Typed,
                        Data::Empty => Origin::Uncalculated,
                        _ if awaits_calculation && is_zero(&value) => Origin::MaybePlaceholder,
                        _ => Origin::Calculated,
                    };
                    cells.add(cell.pos, &value, origin)?;
                }
            }
            Sheets::Xlsb(book) => {
                let mut reader = book.worksheet_cells_reader(name).map_err(|cause| archive.unreadable(cause))?;
                while let Some(cell) = reader.next_cell().map_err(|cause| archive.unreadable(cause))? {
                    cells.add(cell.get_position(), &cell.get_value().clone().into(), Origin::Typed)?;
                }
            }
            book => {
                let values = book.worksheet_range(name).map_err(|cause| archive.unreadable(cause))?;
                let formulas = book.worksheet_formula(name).map_err(|cause| archive.unreadable(cause))?;
                for (position, value) in used_cells(&values) {
                    cells.add(position, value, Origin::Typed)?;
                }
                // A formula that gives empty text is saved with no value too, so one value vouches for them all.
                let has_value = |position| values.get_value(position).is_some_and(|value| *value != Data::Empty);
                if !used_cells(&formulas).any(|(position, _)| has_value(position)) {
                    used_cells(&formulas).try_for_each(|(at, _)| cells.add(at, &Data::Empty, Origin::Uncalculated))?;
                }
            }
        }
        cells.into_sheet(&markup::hidden_rows(archive, name)?)
    }
}

fn is_zero(value: &Data) -> bool {
    matches!(value, Data::Int(0) | Data::Float(0.0)) || matches!(value, Data::DateTime(time) if time.as_f64() == 0.0)
}

fn used_cells<T: calamine::CellType>(range: &calamine::Range<T>) -> impl Iterator<Item = ((u32, u32), &T)> {
    let (top, left) = range.start().unwrap_or_default();
    range.used_cells().map(move |(row, column, value)| ((top + row as u32, left + column as u32), value))
}
