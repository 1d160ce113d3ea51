//! `--start result.json`

use std::path::Path;
use std::sync::Arc;

use serde_json::Value;

use crate::compile::{Key, Setting};
use crate::error::{Error, Result};
use crate::report::json::FORMAT;
use crate::saved::ensure_known_format;
use crate::system::limits::Limits;
use crate::text;

/// The numbers of a JSON array, row by row, and its shape.
fn flatten(value: &Value, depth: usize, shape: &mut Vec<usize>, entries: &mut Vec<f64>) -> Option<()> {
    let Value::Array(items) = value else {
        entries.push(value.as_f64()?);
        return (depth == shape.len()).then_some(());
    };
    if depth == shape.len() && entries.is_empty() {
        shape.push(items.len());
    }
    (shape.get(depth) == Some(&items.len())).then_some(())?;
    items.iter().try_for_each(|item| flatten(item, depth + 1, shape, entries))
}

fn has_levels(value: &Value) -> bool {
    value.is_object() || value.get(0).is_some_and(has_levels)
}

/// The numbers of nested arrays and objects, each with the way to it.
fn keyed(value: &Value, way: &[Key], entries: &mut Vec<(Vec<Key>, f64)>) -> Option<()> {
    let mut inside = |key: Key, item: &Value| keyed(item, &[way, &[key]].concat(), entries);
    match value {
        Value::Array(items) => items.iter().enumerate().try_for_each(|(at, item)| inside(Key::Position(at), item)),
        Value::Object(items) => items.iter().try_for_each(|(level, item)| inside(Key::Level(level.clone()), item)),
        _ => value.as_f64().map(|number| entries.push((way.to_vec(), number))),
    }
}

fn setting(value: &Value) -> Option<Setting> {
    if has_levels(value) {
        let mut entries = Vec::new();
        return keyed(value, &[], &mut entries).map(|()| Setting::Keyed(entries));
    }
    let (mut shape, mut entries) = (Vec::new(), Vec::new());
    flatten(value, 0, &mut shape, &mut entries)?;
    Some(if entries.is_empty() {
        Setting::Entries(Arc::default())
    } else {
        Setting::Numbers { shape, entries: Arc::new(entries) }
    })
}

/// The variables of a result that was saved with `--json`.
pub fn saved_start(path: &Path, limits: &Limits) -> Result<Vec<(String, Setting)>> {
    let name = path.display().to_string();
    let refuse = |cause: String| {
        Error::new(format!("{name} {cause}"))
            .hint("give a file written by `qnsolve MODEL --json > FILE`, or NAME=VALUE")
    };
    let text = text::decode_named(text::read_bytes(path, limits.data_bytes)?, &name)?;
    let saved: Value = serde_json::from_str(&text).map_err(|error| refuse(format!("is not JSON: {error}")))?;
    ensure_known_format(&saved, FORMAT, &name)?;
    let variables = saved["variables"].as_object().ok_or_else(|| refuse("has no `variables`".into()))?;
    let start = |(variable, value): (&String, &Value)| {
        let setting =
            setting(value).ok_or_else(|| refuse(format!("gives `{variable}` something other than numbers")))?;
        Ok((variable.clone(), setting))
    };
    variables.iter().map(start).collect()
}
