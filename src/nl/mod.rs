//! AMPL's `.nl` files, which Pyomo and JuMP write too. A file is written out as a model's text, so that every command
//! takes it.

mod expression;
mod lines;
mod names;
mod segments;
#[cfg(test)]
mod tests;

use std::fmt::Write;

use crate::error::{Error, Result};
use crate::text::numbers::exact;
use expression::Formula;
pub(crate) use names::Labels;
use segments::{Contents, Interval};

pub(crate) struct Translation {
    pub text: String,
    pub note: Option<String>,
    /// Whether each of the file's constraints is in the model. One with no limits is not.
    pub is_kept: Vec<bool>,
}

/// Whether the bytes begin as an `.nl` file does, as no model can.
pub(crate) fn has_header(bytes: &[u8]) -> bool {
    let first_line = bytes.split(|byte| b"\n#".contains(byte)).next().unwrap_or_default();
    let is_numeric = |byte: &u8| byte.is_ascii_digit() || b" \t\r.-+eE".contains(byte);
    matches!(first_line, [b'g' | b'b', b'0'..=b'9', rest @ ..] if rest.iter().all(is_numeric))
}

/// `name` is what messages call the file.
pub(crate) fn translate(bytes: &[u8], name: &str, labels: &Labels) -> Result<Translation> {
    if !has_header(bytes) {
        return Err(Error::new(format!("{name} is not an .nl file, whose first line is such as `g3 1 1 0`"))
            .hint("give the file that Pyomo, JuMP or AMPL wrote"));
    }
    if bytes[0] == b'b' {
        return Err(Error::new(format!("{name} is in the binary form of .nl, which is not supported"))
            .hint("write the text form; in AMPL, with `write gNAME;` or `option nl_comments 1;`"));
    }
    let contents = segments::read(&String::from_utf8_lossy(bytes), name, labels)?;
    let is_kept = contents.limits.iter().map(|limits| *limits != Interval::FREE).collect();
    let note =
        (contents.objectives > 1).then(|| format!("only the first of {} objectives is used", contents.objectives));
    Ok(Translation { note, is_kept, text: written_out(contents) })
}

fn written_out(Contents { names, start, bounds, definitions, objective, bodies, limits, .. }: Contents) -> String {
    let mut text = String::new();
    if names.are_labelled() {
        for (at, (&start, &Interval { lower, upper })) in start.iter().zip(&bounds).enumerate() {
            let [start, lower, upper] = [start, lower, upper].map(exact);
            _ = writeln!(text, "var {} = {start} in [{lower}, {upper}]", names.variable(at));
        }
    } else {
        let list = |entry: &dyn Fn(usize) -> f64| Vec::from_iter((0..start.len()).map(entry).map(exact)).join(", ");
        _ = writeln!(text, "var x = [{}]", list(&|at| start[at]));
        if bounds.iter().any(|bounds| *bounds != Interval::FREE) {
            _ = writeln!(text, "  in [[{}],\n      [{}]]", list(&|at| bounds[at].lower), list(&|at| bounds[at].upper));
        }
    }
    text += &definitions;
    match objective {
        Some((maximize, Formula { text: formula, .. })) => {
            _ = writeln!(text, "{} {formula}", if maximize { "maximize" } else { "minimize" });
        }
        None if limits.iter().all(|limits| *limits == Interval::FREE) => text += "minimize 0\n",
        None => {}
    }
    for (at, (Formula { text: body, .. }, Interval { lower, upper })) in bodies.into_iter().zip(limits).enumerate() {
        let relation = match (lower > f64::NEG_INFINITY, upper < f64::INFINITY) {
            (false, false) => continue,
            (true, false) => format!("{body} >= {}", exact(lower)),
            (false, true) => format!("{body} <= {}", exact(upper)),
            _ if lower == upper => format!("{body} == {}", exact(lower)),
            _ => format!("{} <= {body} <= {}", exact(lower), exact(upper)),
        };
        _ = writeln!(text, "subject to {}: {relation}", names.constraint(at));
    }
    text
}
