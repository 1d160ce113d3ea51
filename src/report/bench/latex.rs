//! A campaign as LaTeX tables, to `\input` in a paper. A table that is wider than the page is split into several.

use std::io::{self, Write};
use std::ops::Range;

use super::contents::Report;
use super::latex_text::{escape, width};
use super::tables::{self, Table};

/// Small type and narrow gaps, so that few tables need splitting.
const STYLE: &str = "\\footnotesize\\setlength{\\tabcolsep}{0.4em}";
/// Widths are in ems of that type. The text of the `article` class is at least this wide, at each of its sizes.
const PAGE_WIDTH: f64 = 37.0;
const GAP: f64 = 0.8;
/// Longer cells are broken into lines, so that the names of the rows and one method always fit.
const WIDEST_ROW_NAME: f64 = 13.0;
const WIDEST_CELL: f64 = 9.0;
/// A floating table cannot run on to the next page, which holds about this many lines under a caption.
const TALLEST_FLOAT: usize = 40;

/// How the columns of a table belong together.
#[derive(Clone, Copy)]
struct Grouping {
    /// The leading columns that name a row, and are repeated in each part.
    names: usize,
    /// The others stay together in groups of this many.
    group: usize,
}

/// Each cell as its lines.
type Wrapped = Vec<Vec<Vec<String>>>;

/// Breaks after punctuation where it can.
fn wrap(text: &str, widest: f64) -> Vec<String> {
    let mut lines = vec![String::new()];
    let pieces = text.split_inclusive([' ', '/', '_', ':', '-']).flat_map(|word| match width(word) > widest {
        true => word.split_inclusive(|_| true).collect(),
        false => vec![word],
    });
    for piece in pieces {
        match lines.last_mut() {
            Some(line) if line.is_empty() || width(line) + width(piece) <= widest => line.push_str(piece),
            _ => lines.push(piece.into()),
        }
    }
    lines
}

/// The columns after the names, in runs that fit the page beside them.
fn parts(table: &Wrapped, Grouping { names, group }: Grouping) -> Vec<Range<usize>> {
    let of_column =
        |column: usize| table.iter().flat_map(|row| &row[column]).map(|line| width(line)).fold(0.0, f64::max);
    let widths: Vec<f64> = (0..table[0].len()).map(|column| of_column(column) + GAP).collect();
    let room = PAGE_WIDTH - widths[..names].iter().sum::<f64>();
    let mut parts: Vec<Range<usize>> = Vec::new();
    for start in (names..widths.len()).step_by(group) {
        match parts.last_mut() {
            Some(part) if widths[part.start..start + group].iter().sum::<f64>() <= room => part.end = start + group,
            _ => parts.push(start..start + group),
        }
    }
    parts
}

fn cell(lines: &[String], alignment: char) -> String {
    let text = lines.iter().map(|line| escape(line)).collect::<Vec<_>>().join(" \\\\ ");
    if lines.len() == 1 {
        text
    } else {
        format!("\\begin{{tabular}}[t]{{@{{}}{alignment}@{{}}}}{text}\\end{{tabular}}")
    }
}

fn body(out: &mut dyn Write, table: &Wrapped, columns: &[usize], after_header: &str) -> io::Result<()> {
    writeln!(out, "\\hline")?;
    for (number, row) in table.iter().enumerate() {
        let cells: Vec<String> = columns.iter().map(|&column| cell(&row[column], alignment(column))).collect();
        writeln!(out, "{} \\\\", cells.join(" & "))?;
        if number == 0 {
            writeln!(out, "\\hline{after_header}")?;
        }
    }
    writeln!(out, "\\hline")
}

fn alignment(column: usize) -> char {
    if column == 0 { 'l' } else { 'r' }
}

fn write_table(
    out: &mut dyn Write,
    table: &Table,
    grouping: Grouping,
    caption: &str,
    may_float: bool,
) -> io::Result<()> {
    let wrapped =
        |(column, text): (usize, &String)| wrap(text, if column == 0 { WIDEST_ROW_NAME } else { WIDEST_CELL });
    let table: Wrapped = table.iter().map(|row| row.iter().enumerate().map(wrapped).collect()).collect();
    let height: usize = table.iter().filter_map(|row| row.iter().map(Vec::len).max()).sum();
    let parts = parts(&table, grouping);
    for (number, part) in (1..).zip(&parts) {
        let columns: Vec<usize> = (0..grouping.names).chain(part.clone()).collect();
        let format: String = columns.iter().map(|&column| alignment(column)).collect();
        let of_all = if parts.len() > 1 { format!(" (Part {number} of {}.)", parts.len()) } else { String::new() };
        let caption = escape(caption) + &of_all;
        if may_float && height <= TALLEST_FLOAT {
            writeln!(
                out,
                "\n\\begin{{table}}\n\\centering\n\\caption{{{caption}}}\n{STYLE}\n\\begin{{tabular}}{{{format}}}"
            )?;
            body(out, &table, &columns, "")?;
            writeln!(out, "\\end{{tabular}}\n\\end{{table}}")?;
        } else {
            writeln!(out, "\n\\begingroup{STYLE}\n\\begin{{longtable}}{{{format}}}\n\\caption{{{caption}}} \\\\")?;
            body(out, &table, &columns, "\n\\endhead")?;
            writeln!(out, "\\end{{longtable}}\n\\endgroup")?;
        }
    }
    Ok(())
}

pub(crate) fn latex(out: &mut dyn Write, report: &Report) -> io::Result<()> {
    let (summary, reproduction) = (&report.summary, report.reproduction.as_ref());
    writeln!(out, "% From qnsolve {}. The long tables need \\usepackage{{longtable}}.", env!("CARGO_PKG_VERSION"))?;
    let caption = format!("{} {}", tables::scope(summary), tables::totals_caption(summary));
    write_table(out, &tables::totals(summary), Grouping { names: 1, group: 1 }, &caption, true)?;
    for comparison in reproduction.iter().flat_map(|reproduction| &reproduction.comparisons) {
        let (table, caption) = (tables::comparison(comparison), tables::comparison_caption(comparison));
        write_table(out, &table, Grouping { names: 2, group: 1 }, &caption, true)?;
    }
    let table = tables::by_problem(summary, reproduction.map(|reproduction| &reproduction.figures));
    let names = tables::naming_columns(summary);
    let grouping = Grouping { names, group: (table[0].len() - names) / summary.standings.len() };
    write_table(out, &table, grouping, &format!("Iterations/evaluations. {}", tables::MARKS), false)
}
