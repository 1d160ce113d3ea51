//! A fit's observations as CSV.

use std::io::{self, Write};
use std::sync::Arc;

use super::summary::Summary;
use super::trace::text_cell;
use crate::compile::{DataColumn, Fit};
use crate::error::Result;
use crate::run::Estimates;
use crate::text::numbers::exact;

const RESULTS: [&str; 4] = ["observed", "fitted", "residual", "fitted_error"];

pub(crate) struct Residuals<'f> {
    fit: &'f Fit,
    /// The observed and the fitted values of each statement.
    parts: Vec<(Arc<Vec<f64>>, Estimates)>,
}

fn number(value: f64) -> String {
    if value.is_nan() { String::new() } else { exact(value + 0.0) }
}

fn cell(column: &DataColumn, row: usize) -> String {
    if column.words.is_some() { text_cell(&column.cell(row)) } else { column.cell(row) }
}

impl<'f> Residuals<'f> {
    pub fn new(fit: &'f Fit, summary: &Summary) -> Result<Residuals<'f>> {
        let (x, uncertainty) = (&summary.solved.outcome.x, summary.analysis.uncertainty.as_ref());
        let part = |part| Ok((fit.observed(part)?.values(x)?, Estimates::of(&fit.predicted(part)?, x, uncertainty)?));
        Ok(Residuals { fit, parts: fit.parts.iter().map(part).collect::<Result<_>>()? })
    }

    /// The observed and the fitted value of each observation.
    pub fn pairs(&self) -> impl Iterator<Item = (f64, f64)> {
        self.parts.iter().flat_map(|(observed, fitted)| observed.iter().copied().zip(fitted.values.iter().copied()))
    }

    pub fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        let parts = &self.fit.parts;
        let (has_several, has_matrix) = (parts.len() > 1, parts.iter().any(|part| part.entries_in_a_row() > 1));
        let mut header: Vec<String> = [("fit", has_several), ("row", true), ("entry", has_matrix)]
            .iter()
            .filter(|(_, is_shown)| *is_shown)
            .map(|(name, _)| name.to_string())
            .collect();
        // Statements share a heading where their columns have one name. Within a statement, tables tell them apart.
        let (own, mut headings) = (header.len(), Vec::new());
        for part in parts {
            let mut used: Vec<usize> = Vec::new();
            for column in &part.columns {
                let mut name = column.name.clone();
                while RESULTS.contains(&&*name)
                    || header.iter().position(|known| *known == name).is_some_and(|at| at < own || used.contains(&at))
                {
                    name = format!("{}.{name}", column.table.as_deref().unwrap_or("param"));
                }
                used.push(header.iter().position(|known| *known == name).unwrap_or_else(|| {
                    header.push(name);
                    header.len() - 1
                }));
            }
            headings.push(used);
        }
        writeln!(
            out,
            "{},{}",
            header.iter().map(|name| text_cell(name)).collect::<Vec<_>>().join(","),
            RESULTS.join(",")
        )?;
        for (statement, ((part, (observed, fitted)), headings)) in
            parts.iter().zip(&self.parts).zip(headings).enumerate()
        {
            let columns: Vec<Option<&DataColumn>> = (own..header.len())
                .map(|at| headings.iter().position(|&heading| heading == at).map(|column| &*part.columns[column]))
                .collect();
            let numbered = part.columns.iter().find(|column| column.table.is_some());
            for observation in 0..part.len() {
                let row = part.row(observation);
                if has_several {
                    write!(out, "{},", statement + 1)?;
                }
                write!(out, "{}", numbered.map_or(row, |column| column.file_row(row)) + 1)?;
                if has_matrix {
                    write!(out, ",{}", part.entry(observation) % part.entries_in_a_row() + 1)?;
                }
                columns.iter().try_for_each(|column| {
                    write!(out, ",{}", column.map_or(String::new(), |column| cell(column, row)))
                })?;
                let (observed, value) = (observed[observation], fitted.values[observation]);
                let error = fitted.error(observation).unwrap_or(f64::NAN);
                writeln!(out, ",{}", [observed, value, observed - value, error].map(number).join(","))?;
            }
        }
        Ok(())
    }
}
