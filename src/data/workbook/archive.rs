//! The zip archive that a workbook is.

use std::fmt::Display;
use std::io::{self, Cursor, Read};

use zip::ZipArchive;

use crate::data::names::list;
use crate::error::{Error, Result};
use crate::system::memory::ensure_bytes;
use crate::text::too_large;

/// Bytes of memory for each byte of a workbook's markup: its cells, their text, and room for lists to double.
const MEMORY_PER_BYTE: f64 = 3.0;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Format {
    Xlsx,
    Xlsb,
    Ods,
}

pub(super) struct Archive<'n> {
    name: &'n str,
    bytes: Vec<u8>,
    pub format: Format,
}

impl<'n> Archive<'n> {
    /// Refuses an archive that is no workbook, or that unpacks to more than `limit` bytes.
    pub fn open(mut bytes: Vec<u8>, name: &'n str, limit: u64) -> Result<Archive<'n>> {
        let damaged = |cause| {
            Error::new(format!("{name} is a damaged workbook or zip archive: {cause}"))
                .hint("fetch it again, or save it again as .xlsx or CSV")
        };
        let zip = ZipArchive::new(Cursor::new(&bytes[..])).map_err(damaged)?;
        let parts: Vec<String> = zip.file_names_raw().map(|part| String::from_utf8_lossy(part).into()).collect();
        let entries = (0..zip.len()).filter_map(|index| zip.by_index_data(index).ok());
        let headers: Vec<_> = entries.map(|entry| (entry.header_start(), entry.central_header_start())).collect();
        for (local, central) in headers {
            copy_timestamp(&mut bytes, central as usize, local as usize);
        }
        let archive = Archive { name, bytes, format: format_of(&parts, name)? };
        archive.check_unpacked_size(limit)?;
        Ok(archive)
    }

    pub fn reader(&self) -> Cursor<&[u8]> {
        Cursor::new(&self.bytes)
    }

    pub fn zip(&self) -> Result<ZipArchive<Cursor<&[u8]>>> {
        ZipArchive::new(self.reader()).map_err(|cause| self.unreadable(cause))
    }

    pub fn unreadable(&self, cause: impl Display) -> Error {
        let extension = match self.format {
            Format::Xlsx => "xlsx",
            Format::Xlsb => "xlsb",
            Format::Ods => "ods",
        };
        Error::new(format!("cannot read {} as an .{extension} workbook: {cause}", self.name))
            .hint("save it again as .xlsx with no password, or as CSV")
    }

    /// The sizes that an archive declares need not be true, so its parts are also unpacked and counted.
    fn check_unpacked_size(&self, limit: u64) -> Result<()> {
        let mut zip = self.zip()?;
        let refusal = || too_large(&format!("{}, once unpacked,", self.name), limit);
        if zip.decompressed_size().is_some_and(|size| size > u128::from(limit)) {
            return Err(refusal());
        }
        let mut left = limit;
        for index in 0..zip.len() {
            let part = zip.by_index(index).map_err(|cause| self.unreadable(cause))?;
            let size = io::copy(&mut part.take(left.saturating_add(1)), &mut io::sink());
            left = left.checked_sub(size.map_err(|cause| self.unreadable(cause))?).ok_or_else(refusal)?;
        }
        ensure_bytes(MEMORY_PER_BYTE * (limit - left) as f64, &format!("reading {}", self.name))
    }
}

fn format_of(parts: &[String], name: &str) -> Result<Format> {
    let has = |wanted: &str| parts.iter().any(|part| file_name(part).eq_ignore_ascii_case(wanted));
    if has("workbook.xml") {
        Ok(Format::Xlsx)
    } else if has("workbook.bin") {
        Ok(Format::Xlsb)
    } else if has("mimetype") {
        Ok(Format::Ods)
    } else {
        Err(Error::new(format!("{name} is a zip archive, not a table or a workbook; it holds {}", list(parts)))
            .hint("unpack it and name the file with the data, or export the table as CSV or .xlsx"))
    }
}

/// The last step of a path in an archive, where some writers use backslashes.
pub(super) fn file_name(part: &str) -> &str {
    part.rsplit(['/', '\\']).next().unwrap_or(part)
}

/// A part is described in two headers, and the zip crate refuses it if they differ. Writers that read the clock
/// twice do no harm, so the local header gets the central one's time and date.
fn copy_timestamp(bytes: &mut [u8], central: usize, local: usize) -> Option<()> {
    // The offsets are those of the zip specification, 4.3.7 and 4.3.12.
    let stamp: [u8; 4] = bytes.get(central..)?.get(12..16)?.try_into().ok()?;
    let header = bytes.get_mut(local..).filter(|header| header.starts_with(b"PK\x03\x04"))?;
    header.get_mut(10..14).map(|own| own.copy_from_slice(&stamp))
}
