//! Files to bytes, and bytes to text, whichever way they were saved.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;
use std::sync::Arc;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use rayon::prelude::*;

use crate::error::{Error, Result, Source, closest};
use crate::system::memory::ensure_bytes;
use crate::system::parallel;

/// How much of a file's start is examined to tell its kind.
const PROBE_BYTES: usize = 4096;

/// Files above this size are read in pieces of it on all cores: most of the cost is in first touching the memory.
const PIECE_BYTES: usize = 4 << 20;

/// Reads a whole file of at most `limit` bytes.
pub(crate) fn read_bytes(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let name = path.display().to_string();
    let metadata = fs::metadata(path).map_err(|cause| cannot_open(path, &cause))?;
    if metadata.is_dir() {
        return Err(Error::new(format!("{name} is a folder, not a file")).hint("name a file inside it"));
    }
    if metadata.len() > limit {
        return Err(too_large(&name, limit));
    }
    ensure_bytes(metadata.len() as f64, &format!("reading {name}"))?;
    let file = File::open(path).map_err(|cause| cannot_open(path, &cause))?;
    let size = usize::try_from(metadata.len()).unwrap_or(usize::MAX);
    if size > PIECE_BYTES
        && let Some(bytes) = read_in_pieces(path, size)
    {
        return Ok(bytes);
    }
    read_expecting(file, &name, limit, metadata.len())
}

/// The text of a model or a method, in a file of at most `limit` bytes.
pub(crate) fn read_source(path: &Path, limit: u64) -> Result<Arc<Source>> {
    let name = path.display().to_string();
    let text = decode_named(read_bytes(path, limit)?, &name)?;
    Ok(Source::new(name, text))
}

/// None if anything goes wrong, such as the file changing size; reading it in one go then finds the cause.
fn read_in_pieces(path: &Path, size: usize) -> Option<Vec<u8>> {
    // `vec!` would abort if there were no room.
    Vec::<u8>::new().try_reserve_exact(size).ok()?;
    let mut bytes = vec![0; size];
    let read_piece = |(index, piece): (usize, &mut [u8])| {
        let mut file = File::open(path)?;
        file.seek(SeekFrom::Start((index * PIECE_BYTES) as u64))?;
        file.read_exact(piece)
    };
    parallel::start_workers(size.div_ceil(PIECE_BYTES));
    bytes.par_chunks_mut(PIECE_BYTES).enumerate().try_for_each(read_piece).ok()?;
    (fs::metadata(path).ok()?.len() == size as u64).then_some(bytes)
}

/// Reads a stream to its end, which must come within `limit` bytes.
pub(crate) fn read_limited(reader: impl Read, name: &str, limit: u64) -> Result<Vec<u8>> {
    read_expecting(reader, name, limit, 0)
}

fn read_expecting(reader: impl Read, name: &str, limit: u64, expected: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    bytes
        .try_reserve_exact(usize::try_from(expected).unwrap_or(usize::MAX))
        .map_err(|_| Error::new(format!("there is not enough memory to read {name} ({})", size(expected))))?;
    reader
        .take(limit.saturating_add(1))
        .read_to_end(&mut bytes)
        .map_err(|cause| Error::new(format!("cannot read {name}: {cause}")))?;
    if bytes.len() as u64 > limit { Err(too_large(name, limit)) } else { Ok(bytes) }
}

pub(crate) fn too_large(name: &str, limit: u64) -> Error {
    Error::new(format!("{name} is larger than the limit of {}", size(limit))).hint("`--no-limits` lifts the limit")
}

fn size(bytes: u64) -> String {
    let units = [(1 << 30, "GiB"), (1_000_000_000, "GB"), (1 << 20, "MiB"), (1_000_000, "MB")];
    match units.iter().find(|(unit, _)| bytes > 0 && bytes.is_multiple_of(*unit)) {
        Some((unit, symbol)) => format!("{} {symbol}", bytes / unit),
        None => format!("{bytes} bytes"),
    }
}

fn cannot_open(path: &Path, cause: &io::Error) -> Error {
    if cause.kind() != io::ErrorKind::NotFound {
        return Error::new(format!("cannot read {}: {cause}", path.display()));
    }
    let error = Error::new(format!("cannot read {}: there is no such file", path.display()));
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let Ok(entries) = fs::read_dir(folder) else {
        return error.hint(format!("the folder {} does not exist", folder.display()));
    };
    let names: Vec<String> = entries.flatten().filter_map(|entry| entry.file_name().into_string().ok()).collect();
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let same_stem = || names.iter().filter(|other| Path::new(other).file_stem() == path.file_stem()).min();
    match closest(&name, names.iter().map(String::as_str)).or_else(|| same_stem().map(String::as_str)) {
        Some(near) if near != name => error.hint(format!("did you mean {}?", path.with_file_name(near).display())),
        _ => error,
    }
}

/// Decodes UTF-8, UTF-16, UTF-32 with a byte-order mark, or else Windows-1252. The mark is removed.
/// `name` is for errors.
pub(crate) fn decode_named(mut bytes: Vec<u8>, name: &str) -> Result<String> {
    let damaged = |encoding: &str| {
        Error::new(format!("{name} starts as {encoding} text but is damaged, or is binary data"))
            .hint("save it again as UTF-8")
    };
    let not_text =
        || Error::new(format!("{name} holds binary data, not text")).hint("save or export it as plain text in UTF-8");
    // A byte or a pair of them becomes at most three bytes of UTF-8.
    let room_to_decode = |bytes: &[u8]| ensure_bytes(3.0 * bytes.len() as f64, &format!("decoding {name}"));
    if bytes.starts_with(&[0xFF, 0xFE]) || bytes.starts_with(&[0xFE, 0xFF]) || guess_utf16(&bytes).is_some() {
        room_to_decode(&bytes)?;
    }
    let text = match bytes.as_slice() {
        [0xFF, 0xFE, 0, 0, rest @ ..] => decode_utf32(rest, u32::from_le_bytes).ok_or_else(|| damaged("UTF-32"))?,
        [0, 0, 0xFE, 0xFF, rest @ ..] => decode_utf32(rest, u32::from_be_bytes).ok_or_else(|| damaged("UTF-32"))?,
        [0xFF, 0xFE, rest @ ..] => decode_utf16(rest, UTF_16LE).ok_or_else(|| damaged("UTF-16"))?,
        [0xFE, 0xFF, rest @ ..] => decode_utf16(rest, UTF_16BE).ok_or_else(|| damaged("UTF-16"))?,
        [0x1F, 0x8B, ..] | [b'P', b'K', 3, 4, ..] => {
            return Err(Error::new(format!("{name} is compressed, not text")).hint("unpack it first"));
        }
        [b'%', b'P', b'D', b'F', b'-', ..] => return Err(not_text()),
        unmarked => match guess_utf16(unmarked) {
            Some(encoding) => decode_utf16(unmarked, encoding).ok_or_else(|| damaged("UTF-16"))?,
            None => {
                // A tool that adds a mark without looking leaves two.
                let marks = bytes.chunks(3).take_while(|chunk| chunk == b"\xEF\xBB\xBF").count();
                bytes.drain(..3 * marks);
                match String::from_utf8(bytes) {
                    Ok(text) => text,
                    Err(error) => {
                        room_to_decode(error.as_bytes()).map(|()| decode_legacy(error.as_bytes(), marks > 0))?
                    }
                }
            }
        },
    };
    if looks_binary(text.as_bytes()) { Err(not_text()) } else { Ok(text) }
}

/// Text that is not valid UTF-8 is Windows-1252, or else UTF-8 to which another program has added some of that.
fn decode_legacy(bytes: &[u8], is_marked_utf8: bool) -> String {
    let as_1252 = |bytes| WINDOWS_1252.decode_without_bom_handling(bytes).0;
    let wide = || bytes.utf8_chunks().flat_map(|chunk| chunk.valid().chars()).filter(|c| !c.is_ascii());
    let strays: usize = bytes.utf8_chunks().map(|chunk| chunk.invalid().len()).sum();
    // Windows-1252 is valid UTF-8 only by rare chance, as in `ß²`, and no word has the `Ã¶` that would give `ö`.
    if is_marked_utf8 || wide().any(|c| c <= 'ÿ') || wide().count() >= strays {
        bytes.utf8_chunks().flat_map(|chunk| [chunk.valid().into(), as_1252(chunk.invalid())]).collect()
    } else {
        as_1252(bytes).into_owned()
    }
}

/// Digits, separators and line ends have a zero high byte in UTF-16, and other text has no zero bytes.
fn guess_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let probe = &bytes[..bytes.len().min(PROBE_BYTES)];
    let zeros = |parity| probe.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    let dominate = |these: usize, those: usize| these > probe.len() / 8 && these > 4 * those;
    let (even, odd) = (zeros(0), zeros(1));
    if dominate(odd, even) { Some(UTF_16LE) } else { dominate(even, odd).then_some(UTF_16BE) }
}

fn decode_utf16(bytes: &[u8], encoding: &'static Encoding) -> Option<String> {
    let text = encoding.decode_without_bom_handling_and_without_replacement(bytes);
    text.map(|text| text.into_owned())
}

fn decode_utf32(bytes: &[u8], word: fn([u8; 4]) -> u32) -> Option<String> {
    let characters = bytes.chunks(4).map(|chunk| char::from_u32(word(chunk.try_into().ok()?)));
    characters.collect()
}

fn looks_binary(bytes: &[u8]) -> bool {
    let probe = &bytes[..bytes.len().min(PROBE_BYTES)];
    let controls = probe.iter().filter(|byte| matches!(byte, 1..=8 | 14..=25 | 28..=31)).count();
    controls > 1 + probe.len() / 32 || contains_byte(bytes, 0)
}

/// Searches a large file on all cores.
pub(crate) fn contains_byte(bytes: &[u8], byte: u8) -> bool {
    let search = |piece: &[u8]| memchr::memchr(byte, piece).is_some();
    if bytes.len() > PIECE_BYTES { bytes.par_chunks(PIECE_BYTES).any(search) } else { search(bytes) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decode(bytes: Vec<u8>) -> Result<String> {
        decode_named(bytes, "the file")
    }

    const TEXT: &str = "t (µs),Größe €\r\n1,2\n";

    #[test]
    fn every_encoding_gives_the_same_text() {
        for text in [TEXT.to_string(), format!("\u{FEFF}{TEXT}")] {
            assert_eq!(decode(text.clone().into_bytes()).unwrap(), TEXT);
            for order in [u16::to_le_bytes, u16::to_be_bytes] {
                assert_eq!(decode(text.encode_utf16().flat_map(order).collect()).unwrap(), TEXT);
            }
        }
        for order in [u32::to_le_bytes, u32::to_be_bytes] {
            let bytes = format!("\u{FEFF}{TEXT}").chars().map(u32::from).flat_map(order).collect();
            assert_eq!(decode(bytes).unwrap(), TEXT);
        }
        assert_eq!(decode(b"t (\xB5s),Gr\xF6\xDFe \x80\r\n1,2\n".to_vec()).unwrap(), TEXT);
        assert_eq!(decode(Vec::new()).unwrap(), "");
    }

    #[test]
    fn stray_bytes_do_not_spoil_utf8() {
        let with_strays = |text: &str| decode([text.as_bytes(), b" \xB5m \xB0C"].concat()).unwrap();
        assert_eq!(with_strays("Größe"), "Größe µm °C");
        assert_eq!(with_strays("é"), "é µm °C");
        assert_eq!(with_strays("θ λ"), "θ λ µm °C");
        assert_eq!(decode(b"Ma\xDF\xB2 \xB5m \xB0C".to_vec()).unwrap(), "Maß² µm °C");
    }

    #[test]
    fn utf8_is_not_copied() {
        let bytes = format!("\u{FEFF}{TEXT}").into_bytes();
        let address = bytes.as_ptr();
        let text = decode(bytes).unwrap();
        assert_eq!(text.as_ptr(), address);
    }

    #[test]
    fn binary_and_damaged_files_are_refused() {
        let message = |bytes: &[u8]| decode(bytes.to_vec()).unwrap_err().message().to_string();
        assert!(message(b"\x89PNG\r\n\x1A\n\0\0\0\rIHDR").contains("binary"));
        assert!(message(b"1\0\0\0,\0\0\0").contains("binary"));
        assert!(message(b"\x1F\x8B\x08").contains("compressed"));
        assert!(message(b"\xFF\xFEa\0b").contains("UTF-16"));
    }

    #[test]
    fn an_endless_input_stops_at_the_limit() {
        let error = read_limited(io::repeat(b'1'), "standard input", 1_000_000).unwrap_err();
        assert_eq!(error.message(), "standard input is larger than the limit of 1 MB");
        assert!(error.to_string().contains("--no-limits"));
        assert_eq!(read_limited(&b"abc"[..], "input", 3).unwrap(), b"abc");
        assert_eq!(read_limited(&b"abc"[..], "input", u64::MAX).unwrap(), b"abc");
    }

    #[test]
    fn a_large_file_is_read_whole() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let bytes: Vec<u8> = (0..2 * PIECE_BYTES + 5).map(|index| (index % 251) as u8).collect();
        fs::write(file.path(), &bytes).unwrap();
        assert!(read_bytes(file.path(), u64::MAX).unwrap() == bytes);
    }

    #[test]
    fn unreadable_paths_are_explained() {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("decay.csv"), "1234").unwrap();
        let error = |name: &str, limit| read_bytes(&folder.path().join(name), limit).unwrap_err().to_string();
        assert_eq!(read_bytes(&folder.path().join("decay.csv"), 4).unwrap(), b"1234");
        assert!(error("decay.csv", 3).contains("limit of 3 bytes"));
        assert!(error("decya.csv", 9).contains("decay.csv?"));
        assert!(error("decay", 9).contains("decay.csv?"));
        assert!(error("", 9).contains("is a folder"));
        assert!(error("nowhere/decay.csv", 9).contains("does not exist"));
    }
}
