//! Whether the output that the manual shows is what a command printed.
//!
//! Words must be equal and numbers close, and `...` stands for any stretch of output. What a run cost is not compared:
//! times, counts of its work and the names of its stages.

use crate::support::is_close;

const RELATIVE_TOLERANCE: f64 = 1e-6;
/// Numbers below this are rounding errors, such as a minimum of 0 or a violation, and stand for each other.
const NEGLIGIBLE: f64 = 1e-9;
/// A number before one of these is a time or a count of work.
const UNITS_OF_COST: [&str; 10] = ["ns", "µs", "ms", "s", "time", "times", "step", "steps", "update", "updates"];
/// A number after one of these is a count of descents, or the rounding error of a check.
const LABELS_OF_NOISE: [[&str; 2]; 3] = [["downhill", "from"], ["largest", "error"], ["rounding", "explains"]];

#[derive(Clone, Copy, PartialEq)]
enum Token<'t> {
    Word(&'t str),
    Number(f64),
    Cost,
    Gap,
}

/// The number that the text starts with, and its length.
fn leading_number(text: &str) -> Option<(f64, usize)> {
    let length = text.find(|character: char| !"0123456789.e+-".contains(character)).unwrap_or(text.len());
    let mut candidates = (1..=length).rev().filter(|&end| text.as_bytes()[end - 1].is_ascii_digit());
    candidates.find_map(|end| Some((text[..end].parse().ok()?, end))).filter(|_| !text.starts_with('.'))
}

fn split(mut text: &str) -> Vec<Token<'_>> {
    let mut tokens = Vec::new();
    while let Some(first) = text.chars().next() {
        let (token, length) = if text.starts_with("...") {
            (Some(Token::Gap), 3)
        } else if let Some((number, length)) = leading_number(text) {
            (Some(Token::Number(number)), length)
        } else if first.is_alphabetic() {
            let length = text.find(|next: char| !next.is_alphanumeric() && next != '_').unwrap_or(text.len());
            (Some(Token::Word(&text[..length])), length)
        } else {
            (None, first.len_utf8())
        };
        tokens.extend(token);
        text = &text[length..];
    }
    tokens
}

/// The last paragraph of a solve, as in `auto (lm): 5 iterations, 6 values, …`.
fn is_cost_of_solve(paragraph: &str) -> bool {
    let counts = paragraph.lines().next().and_then(|line| line.split_once(": ")).map(|(_, counts)| split(counts));
    matches!(counts.as_deref(), Some([Token::Number(_), Token::Word("iteration" | "iterations"), ..]))
}

fn tokens_of_line(line: &str, is_counts: bool) -> Vec<Token<'_>> {
    let mut kept = Vec::new();
    for token in split(line) {
        match (&mut kept[..], token) {
            (_, Token::Number(_)) if is_counts => kept.push(Token::Cost),
            ([.., last @ (Token::Number(_) | Token::Cost)], Token::Word(unit)) if UNITS_OF_COST.contains(&unit) => {
                *last = Token::Cost
            }
            ([.., Token::Word(first), Token::Word(second)], Token::Number(_))
                if LABELS_OF_NOISE.contains(&[*first, *second]) => {}
            _ => kept.push(token),
        }
    }
    kept
}

fn tokens(text: &str, has_tables_of_counts: bool) -> Vec<Token<'_>> {
    let of_line = |line| tokens_of_line(line, has_tables_of_counts && str::trim(line).contains("  "));
    let of_paragraph = |paragraph| match is_cost_of_solve(paragraph) {
        true => vec![Token::Cost],
        false => str::lines(paragraph).flat_map(of_line).collect(),
    };
    text.split("\n\n").flat_map(of_paragraph).collect()
}

fn stands_for(shown: Token, printed: Token) -> bool {
    match (shown, printed) {
        (Token::Number(shown), Token::Number(printed)) => {
            shown.abs().max(printed.abs()) < NEGLIGIBLE
                || (shown != 0.0 && is_close(printed, shown, RELATIVE_TOLERANCE))
        }
        _ => shown == printed,
    }
}

fn matches(shown: &[Token], printed: &[Token]) -> bool {
    let literal = shown.iter().position(|&token| token == Token::Gap).unwrap_or(shown.len());
    if printed.len() < literal || !shown[..literal].iter().zip(printed).all(|(&a, &b)| stands_for(a, b)) {
        return false;
    }
    match shown.get(literal + 1..) {
        Some(after_gap) => (literal..=printed.len()).any(|start| matches(after_gap, &printed[start..])),
        None => printed.len() == literal,
    }
}

pub fn agrees(command: &str, shown: &str, printed: &str) -> bool {
    let has_tables_of_counts = ["qnsolve bench", "qnsolve reproduce"].iter().any(|name| command.contains(name));
    matches(&tokens(shown, has_tables_of_counts), &tokens(printed, has_tables_of_counts))
}

#[test]
fn results_are_compared_and_costs_are_not() {
    let printed = "converged\n\nobjective  3e-15\nx  [-1.25, 2]\n\nauto (lm): 1 iteration, 2 values, 9 Hessian\n  products, 3 ms\n";
    for (shown, is_right) in [
        ("converged\n\nobjective  0\nx  [-1.2500001, 2]\n\nauto (tuned, newton): 7 iterations, 8 values, 12 µs", true),
        ("...\nx  [-1.25, ...", true),
        ("...\nx  [-1.2501, ...", false),
        ("...\nx  [1.25, ...", false),
        ("...\nx  [0, ...", false),
        ("...\nobjective  1e-7\n...", false),
        ("stalled\n...", false),
        ("objective  0\n...", false),
        ("...\nx  [-1.25, 2]", false),
    ] {
        assert_eq!(agrees("qnsolve m.qn", shown, printed), is_right, "{shown}");
    }
}
