//! A campaign as LaTeX tables, to `\input` in a paper.

use std::io::{self, Write};

use super::contents::Report;
use super::tables;

fn escape(text: &str) -> String {
    let escaped = |character: char| match character {
        '&' | '%' | '$' | '#' | '_' | '{' | '}' => format!("\\{character}"),
        '\\' => "\\textbackslash{}".into(),
        '~' => "\\textasciitilde{}".into(),
        '^' => "\\textasciicircum{}".into(),
        '<' | '>' | '|' => format!("${character}$"),
        'µ' => "$\\mu$".into(),
        // After `\\`, these would be read as its options.
        '[' | '*' => format!("{{{character}}}"),
        _ if character.is_control() => " ".into(),
        _ => character.into(),
    };
    text.chars().map(escaped).collect()
}

fn body(out: &mut dyn Write, table: &tables::Table, after_header: &str) -> io::Result<()> {
    writeln!(out, "\\hline")?;
    for (number, row) in table.iter().enumerate() {
        writeln!(out, "{} \\\\", row.iter().map(|cell| escape(cell)).collect::<Vec<_>>().join(" & "))?;
        if number == 0 {
            writeln!(out, "\\hline{after_header}")?;
        }
    }
    writeln!(out, "\\hline")
}

fn columns(table: &tables::Table) -> String {
    format!("l{}", "r".repeat(table[0].len() - 1))
}

fn floating(out: &mut dyn Write, table: &tables::Table, caption: &str) -> io::Result<()> {
    writeln!(out, "\n\\begin{{table}}\n\\centering\n\\caption{{{}}}", escape(caption))?;
    writeln!(out, "\\begin{{tabular}}{{{}}}", columns(table))?;
    body(out, table, "")?;
    writeln!(out, "\\end{{tabular}}\n\\end{{table}}")
}

pub(crate) fn latex(out: &mut dyn Write, report: &Report) -> io::Result<()> {
    let (summary, reproduction) = (&report.summary, report.reproduction.as_ref());
    writeln!(out, "% From qnsolve {}. The last table needs \\usepackage{{longtable}}.", env!("CARGO_PKG_VERSION"))?;
    let caption = format!("{} {}", tables::scope(summary), tables::totals_caption(summary));
    floating(out, &tables::totals(summary), &caption)?;
    for comparison in reproduction.iter().flat_map(|reproduction| &reproduction.comparisons) {
        floating(out, &tables::comparison(comparison), &tables::comparison_caption(comparison))?;
    }
    let table = tables::by_problem(summary, reproduction.map(|reproduction| &reproduction.figures));
    writeln!(out, "\n\\begin{{longtable}}{{{}}}", columns(&table))?;
    writeln!(out, "\\caption{{Iterations/evaluations. {}}} \\\\", escape(tables::MARKS))?;
    body(out, &table, "\n\\endhead")?;
    writeln!(out, "\\end{{longtable}}")
}
