//! What the variables and constraints of an `.nl` file are called.

use std::path::Path;

use rustc_hash::FxHashMap;

use crate::compile::is_taken;
use crate::system::limits::Limits;
use crate::text;

/// The lines of the `.col` and `.row` files, which a modelling language may write beside the `.nl` file.
#[derive(Default)]
pub struct Labels {
    pub variables: Vec<String>,
    /// The objectives' come after the constraints'.
    pub rows: Vec<String>,
}

impl Labels {
    pub fn beside(path: &Path, limits: &Limits) -> Labels {
        let lines = |extension: &str| {
            let bytes = text::read_bytes(&path.with_extension(extension), limits.source_bytes).unwrap_or_default();
            String::from_utf8_lossy(&bytes).lines().map(String::from).collect()
        };
        Labels { variables: lines("col"), rows: lines("row") }
    }
}

/// Each list is empty if there are no labels for it.
pub struct Names {
    variables: Vec<String>,
    constraints: Vec<String>,
}

impl Names {
    /// Labels of the wrong number are from another model, and are ignored.
    pub fn new(labels: &Labels, variables: usize, constraints: usize, objectives: usize) -> Names {
        let fits_rows = (constraints..=constraints + objectives).contains(&labels.rows.len());
        Names {
            variables: if labels.variables.len() == variables { identifiers(&labels.variables) } else { Vec::new() },
            constraints: if fits_rows { identifiers(&labels.rows) } else { Vec::new() },
        }
    }

    pub fn are_labelled(&self) -> bool {
        !self.variables.is_empty()
    }

    pub fn variable(&self, at: usize) -> String {
        self.variables.get(at).cloned().unwrap_or_else(|| format!("x[{}]", at + 1))
    }

    pub fn constraint(&self, at: usize) -> String {
        self.constraints.get(at).cloned().unwrap_or_else(|| format!("c{}", at + 1))
    }
}

/// `flow_3_a` for `flow[3,a]`. None starts with `_`, which is left for intermediate results, and only a repeat has `__`.
fn identifiers(labels: &[String]) -> Vec<String> {
    let mut uses = FxHashMap::<String, usize>::default();
    let identifier = |label: &String| {
        let parts = label.split(|c: char| !c.is_ascii_alphanumeric()).filter(|part| !part.is_empty());
        let mut name = Vec::from_iter(parts).join("_");
        if !name.starts_with(|c: char| c.is_ascii_alphabetic()) {
            name.insert(0, 'v');
        }
        if is_taken(&name) {
            name.push('_');
        }
        match *uses.entry(name.clone()).and_modify(|count| *count += 1).or_insert(1) {
            1 => name,
            count => format!("{name}__{count}"),
        }
    };
    labels.iter().map(identifier).collect()
}
