//! The iterates as CSV.

use std::io::{self, Write};

use crate::compile::CompiledModel;
use crate::solve::Iterate;
use crate::text::numbers::exact;

/// With more variables than this, the trace leaves the point out.
const WIDEST_TRACED_POINT: usize = 1000;

/// A CSV cell that a spreadsheet will show as text, and never run as a formula.
pub(crate) fn text_cell(text: &str) -> String {
    let guard = if text.starts_with(['=', '+', '-', '@', '\t', '\r']) { "'" } else { "" };
    if text.contains([',', '"', '\n', '\r', ';']) {
        format!("\"{guard}{}\"", text.replace('"', "\"\""))
    } else {
        format!("{guard}{text}")
    }
}

pub(crate) fn header(out: &mut dyn Write, model: &CompiledModel) -> io::Result<()> {
    write!(out, "iteration,objective,gradient_norm,step_length,function_evaluations,gradient_evaluations")?;
    if model.start.len() <= WIDEST_TRACED_POINT {
        (0..model.start.len()).try_for_each(|place| write!(out, ",{}", text_cell(&model.entry_name(place))))?;
    }
    writeln!(out)
}

pub(crate) fn row(out: &mut dyn Write, iterate: &Iterate) -> io::Result<()> {
    let (counts, [value, norm, length]) =
        (iterate.counts, [iterate.value, iterate.gradient_norm, iterate.step_length].map(exact));
    write!(out, "{},{value},{norm},{length},{},{}", counts.iterations, counts.function, counts.gradient)?;
    if iterate.x.len() <= WIDEST_TRACED_POINT {
        iterate.x.iter().try_for_each(|&entry| write!(out, ",{}", exact(entry)))?;
    }
    writeln!(out)
}
