//! What calamine does not tell, read from a workbook's XML: which rows are hidden, and whether it was calculated.

use std::io::Read;
use std::ops::Range;

use quick_xml::XmlVersion;
use quick_xml::events::{BytesStart, Event};

use super::archive::{Archive, Format, file_name};
use crate::error::Result;

/// Whether the writer asks for every formula to be calculated on loading, as those do that cannot calculate.
pub(super) fn awaits_calculation(archive: &Archive) -> Result<bool> {
    let mut awaits = false;
    for_each_element(archive, "workbook.xml", "fullCalcOnLoad", |name, element| {
        awaits |= name == "calcPr" && is_set(element, "fullCalcOnLoad");
    })?;
    Ok(awaits)
}

/// The rows of a sheet, counted from 0, that are hidden by hand or by a filter.
pub(super) fn hidden_rows(archive: &Archive, sheet: &str) -> Result<Vec<Range<u32>>> {
    let (mut hidden, mut next) = (Vec::new(), 0_u32);
    let number = |element: &BytesStart, key| attribute(element, key)?.parse::<u32>().ok();
    match archive.format {
        Format::Xlsx => {
            let Some(part) = sheet_part(archive, sheet)? else { return Ok(hidden) };
            for_each_element(archive, file_name(&part), "hidden", |name, element| {
                if name == "row" {
                    next = number(element, "r").unwrap_or(next.saturating_add(1));
                    hidden.extend(is_set(element, "hidden").then_some(next.saturating_sub(1)..next));
                }
            })?;
        }
        Format::Ods => {
            let mut is_inside = false;
            for_each_element(archive, "content.xml", "visibility", |name, element| match name {
                "table" => is_inside = attribute(element, "name").is_some_and(|name| name == sheet),
                "table-row" if is_inside => {
                    let rows = next..next.saturating_add(number(element, "number-rows-repeated").unwrap_or(1));
                    next = rows.end;
                    hidden.extend(attribute(element, "visibility").is_some_and(|how| how != "visible").then_some(rows));
                }
                _ => {}
            })?;
        }
        // Its sheets are not XML.
        Format::Xlsb => {}
    }
    Ok(hidden)
}

/// The part of an .xlsx archive that holds a sheet.
fn sheet_part(archive: &Archive, sheet: &str) -> Result<Option<String>> {
    let look_up = |part: &str, key: &str, value: &str, wanted: &str| {
        let mut found = None;
        for_each_element(archive, part, key, |_, element| {
            if found.is_none() && attribute(element, key).is_some_and(|own| own == value) {
                found = attribute(element, wanted);
            }
        })
        .map(|()| found)
    };
    let id = look_up("workbook.xml", "name", sheet, "id")?;
    id.map_or(Ok(None), |id| look_up("workbook.xml.rels", "Id", &id, "Target"))
}

/// The part with this file name that lies nearest the archive's root. One that is absent is empty.
fn read_part(archive: &Archive, part: &str) -> Result<Vec<u8>> {
    let (mut zip, mut xml) = (archive.zip()?, Vec::new());
    let paths = zip.file_names_raw().map(String::from_utf8_lossy).enumerate();
    let found = paths.filter(|(_, path)| file_name(path).eq_ignore_ascii_case(part)).min_by_key(|(_, path)| path.len());
    if let Some(index) = found.map(|(index, _)| index) {
        let mut file = zip.by_index(index).map_err(|cause| archive.unreadable(cause))?;
        file.read_to_end(&mut xml).map_err(|cause| archive.unreadable(cause))?;
    }
    Ok(xml)
}

/// Visits the opening tags of a part, if the attribute `key` occurs in it. Most sheets are spared parsing so.
fn for_each_element(archive: &Archive, part: &str, key: &str, mut visit: impl FnMut(&str, &BytesStart)) -> Result<()> {
    let xml = read_part(archive, part)?;
    if memchr::memmem::find(&xml, key.as_bytes()).is_none() {
        return Ok(());
    }
    let (mut reader, mut buffer) = (quick_xml::Reader::from_reader(&xml[..]), Vec::new());
    reader.config_mut().check_end_names = false;
    loop {
        buffer.clear();
        match reader.read_event_into(&mut buffer).map_err(|cause| archive.unreadable(cause))? {
            Event::Start(element) | Event::Empty(element) => visit(element.local_name().as_ref(), &element),
            Event::Eof => return Ok(()),
            _ => {}
        }
    }
}

/// The value of an attribute, in whichever namespace.
fn attribute(element: &BytesStart, name: &str) -> Option<String> {
    let found = element.attributes().flatten().find(|attribute| attribute.key.local_name().as_ref() == name)?;
    found.normalized_value(XmlVersion::Implicit1_0).ok().map(Into::into)
}

fn is_set(element: &BytesStart, name: &str) -> bool {
    attribute(element, name).is_some_and(|value| value == "1" || value == "true")
}
