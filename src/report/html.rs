//! A page that stands alone, in light and dark. Functions here escape the text they are given, and return markup.

use super::escape::escape;
use super::plot::Plot;

const STYLE: &str = include_str!("page.css");

/// An element that holds only text. `tag` may have attributes.
pub(crate) fn element(tag: &'static str, text: &str) -> String {
    format!("<{tag}>{}</{}>\n", escape(text), tag.split(' ').next().unwrap_or(tag))
}

/// A remark in small type.
pub(crate) fn note(text: &str) -> String {
    element("p class=\"note\"", text)
}

/// A card with a heading, round markup.
pub(crate) fn section(heading: &str, markup: &str) -> String {
    format!("<section>\n{}{markup}</section>\n", element("h2", heading))
}

/// Blocks of markup side by side, where there is room.
pub(crate) fn columns(blocks: &[String]) -> String {
    format!("<div class=\"columns\">\n{}</div>\n", blocks.concat())
}

pub(crate) fn figure(plot: &Plot, caption: &str) -> String {
    let caption = if caption.is_empty() { String::new() } else { element("figcaption", caption) };
    format!("<figure>{}{caption}</figure>\n", plot.inline())
}

/// The first row is the header. The last cell of a short row spans the remaining columns.
pub(crate) fn table(rows: &[Vec<String>]) -> String {
    if rows.is_empty() { String::new() } else { tables(&[rows.to_vec()]) }
}

/// Tables one under the other, with their columns in line.
pub(crate) fn tables(tables: &[Vec<Vec<String>>]) -> String {
    let one = |(header, body): (&Vec<String>, &[Vec<String>])| {
        let row = |cells: &Vec<String>| {
            let cell = |(column, text): (usize, &String)| match header.len().saturating_sub(column) {
                span @ 2.. if column + 1 == cells.len() => format!("<td colspan=\"{span}\">{}</td>", escape(text)),
                _ => format!("<td>{}</td>", escape(text)),
            };
            format!("<tr>{}</tr>\n", cells.iter().enumerate().map(cell).collect::<String>())
        };
        let header: String = header.iter().map(|text| element("th", text)).collect();
        (format!("<tr>{header}</tr>"), body.iter().map(row).collect::<String>())
    };
    let mut parts = tables.iter().filter_map(|rows| rows.split_first()).map(one);
    let (header, body) = parts.next().unwrap_or_default();
    let others: String = parts.map(|(header, body)| format!("<tbody>\n{header}\n{body}</tbody>")).collect();
    format!("<div class=\"scroll\"><table>\n<thead>{header}</thead>\n<tbody>\n{body}</tbody>{others}</table></div>\n")
}

/// Rows of a label and its text.
pub(crate) fn facts(rows: &[Vec<String>]) -> String {
    let pairs = rows.iter().filter_map(|row| row.split_first());
    let items = pairs.map(|(label, rest)| element("dt", label) + &element("dd", &rest.join(" ")));
    format!("<dl>\n{}</dl>\n", items.collect::<String>())
}

/// The whole page, with `title` as its heading. Its policy forbids the browser to fetch anything.
pub(crate) fn page(title: &str, markup: &str, script: Option<&'static str>) -> String {
    let (allowance, script) = script
        .map(|script| ("; script-src 'unsafe-inline'", format!("<script>\n{script}</script>\n")))
        .unwrap_or_default();
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <meta http-equiv=\"Content-Security-Policy\" \
         content=\"default-src 'none'; style-src 'unsafe-inline'{allowance}\">\n\
         {}<style>\n{STYLE}</style>\n</head>\n<body>\n<main>\n{}{markup}\
         <footer>qnsolve {}</footer>\n</main>\n{script}</body>\n</html>\n",
        element("title", title),
        element("h1", title),
        env!("CARGO_PKG_VERSION")
    )
}
