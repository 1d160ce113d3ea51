//! Text in and out: files to text, and numbers to text.

mod decode;
pub(crate) mod numbers;

pub(crate) use decode::{contains_byte, decode_named, read_bytes, read_limited, read_source, too_large};
