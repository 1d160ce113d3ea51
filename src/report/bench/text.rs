//! A campaign on a terminal.

use std::io::{self, Write};

use super::contents::{Report, Reproduction};
use super::tables;
use crate::bench::Summary;
use crate::bench::papers::Figures;
use crate::report::terminal::{paragraph, table};

/// A campaign with more problems lists them only when asked.
const MOST_PROBLEMS: usize = 12;
const MOST_EXAMPLES: usize = 4;

fn by_problem(out: &mut dyn Write, summary: &Summary, figures: Option<&Figures>) -> io::Result<()> {
    writeln!(out)?;
    table(out, &tables::by_problem(summary, figures))?;
    paragraph(out, &format!("Counts are iterations/evaluations. {}", tables::MARKS))
}

pub(crate) fn terminal(out: &mut dyn Write, report: &Report, everything: bool) -> io::Result<()> {
    let summary = &report.summary;
    if let Some(reproduction) = &report.reproduction {
        beside_the_paper(out, summary, reproduction, everything)?;
    } else {
        paragraph(out, &tables::scope(summary))?;
        if !summary.problems.is_empty() {
            if everything || summary.problems.len() <= MOST_PROBLEMS {
                by_problem(out, summary, None)?;
            }
            writeln!(out)?;
            table(out, &tables::totals(summary))?;
            paragraph(out, &tables::totals_caption(summary))?;
        }
    }
    let remarks = tables::remarks(report, if everything { usize::MAX } else { MOST_EXAMPLES });
    if !remarks.is_empty() {
        writeln!(out)?;
    }
    remarks.iter().try_for_each(|remark| paragraph(out, remark))
}

fn beside_the_paper(out: &mut dyn Write, summary: &Summary, ours: &Reproduction, everything: bool) -> io::Result<()> {
    paragraph(out, ours.paper.title)?;
    paragraph(out, &format!("Claim: {}", ours.paper.claim))?;
    writeln!(out)?;
    paragraph(out, &tables::scope(summary))?;
    ours.caveats().try_for_each(|caveat| paragraph(out, caveat))?;
    if everything || ours.paper.lists_its_runs() {
        by_problem(out, summary, Some(&ours.figures))?;
    }
    for comparison in &ours.comparisons {
        writeln!(out, "\n{}", tables::comparison_caption(comparison))?;
        table(out, &tables::comparison(comparison))?;
    }
    writeln!(out)?;
    paragraph(out, tables::COMPARISON_KEY)
}
