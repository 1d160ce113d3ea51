//! Models from files.

use std::path::Path;
use std::sync::Arc;

use crate::compile::Settings;
use crate::error::{Result, Source};
use crate::nl::{self, Labels};
use crate::text;

/// A model's text, or an `.nl` file written out as one. Tells `settings` where its data files are.
pub(crate) fn read_model(path: &Path, settings: &mut Settings) -> Result<Arc<Source>> {
    settings.folder = path.parent().unwrap_or(Path::new("")).into();
    let (name, limits) = (path.display().to_string(), settings.limits);
    let text =
        model_text(text::read_bytes(path, limits.source_bytes)?, &name, settings, || Labels::beside(path, &limits))?;
    Ok(Source::new(name, text))
}

pub(crate) fn model_text(
    bytes: Vec<u8>,
    name: &str,
    settings: &mut Settings,
    labels: impl FnOnce() -> Labels,
) -> Result<String> {
    if !nl::has_header(&bytes) {
        return text::decode_named(bytes, name);
    }
    let translation = nl::translate(&bytes, name, &labels())?;
    settings.notes.extend(translation.note);
    Ok(translation.text)
}
