//! Finds the first syntax error, and says what was expected there.

use super::grammar::{Pair, Pairs, Rule, span};
use super::habits;
use super::scene::{KEYWORDS, Scene, Token};
use crate::error::{Error, closest, is_line_break};

/// What a `no_…` rule stands in for, and an example of it.
fn expectation(rule: Rule) -> Option<(&'static str, &'static str)> {
    Some(match rule {
        Rule::no_statement => ("a statement", "a statement starts with a keyword, such as `var`, `let` or `minimize`"),
        Rule::no_end => ("the end of the value", "give one expression, such as `10` or `[1, 2]`"),
        Rule::no_expression => ("an expression", "write a number, a name or a formula here"),
        Rule::no_closer => ("a closing bracket", "check the brackets and commas before this"),
        Rule::no_name => ("a name", "a name starts with a letter, as in `x` or `rate_2`"),
        Rule::no_equals => ("`=`", "give the name a value, as in `param n = 10`"),
        Rule::no_then => ("`then`", "write `if condition then a else b`"),
        Rule::no_else => ("`else`", "an `if` needs a value either way: `if condition then a else b`"),
        Rule::no_in => ("`in`", "write a loop as `for i in 1..n`"),
        Rule::no_range => ("a range", "write a range with both its ends, as in `1..n`"),
        Rule::no_bounds => ("a lower and an upper bound", "write bounds as `in [0, 1]` or `in [0, inf]`"),
        Rule::no_colon => ("`:`", "write `subject to name[i in 1..n]: x[i] <= 1`"),
        Rule::no_prime => {
            ("`'` or an initial time", "write `ode y' = -k*y, y(0) = 1`; a vector of initial values makes y a vector")
        }
        Rule::no_tilde => ("`~`", "write `fit observed ~ predicted`"),
        Rule::no_second_vector => ("a comma and a second vector", "write `update s, y`"),
        Rule::no_search_name => ("the name of a line search", "write `search exact`, for example"),
        Rule::no_path => ("a file name in quotes", "write `data d = \"file.csv\"`"),
        Rule::no_count => ("a whole number of lines", "write `skip 2`, for example"),
        Rule::no_row_count => ("a whole number of rows", "write `rows 20`, for example"),
        Rule::no_column => ("a column's name", "write `columns y, x`, and quote a name such as `\"Time (s)\"`"),
        Rule::no_sheet => ("a sheet's name in quotes, or its number", "write `sheet \"Run 2\"` or `sheet 2`"),
        Rule::no_decimal_mark => ("a decimal mark in quotes", "write `decimal \",\"` or `decimal \".\"`"),
        Rule::no_date_order => ("an order in quotes", "write `dates \"day first\"` or `dates \"month first\"`"),
        Rule::no_missing => ("`missing`", "write `drop missing`"),
        _ => return None,
    })
}

pub fn first_error(text: &str, pairs: &Pairs) -> Option<Error> {
    let mut declared = None;
    let mut start = 0;
    for statement in pairs.clone() {
        if !matches!(statement.as_rule(), Rule::no_statement | Rule::no_end) {
            start = span(&statement).start;
        }
        for pair in Pairs::single(statement).flatten() {
            let rule = pair.as_rule();
            if let Some((expected, example)) = expectation(rule) {
                return Some(explain(&Scene::new(text, rule, start, span(&pair).start), expected, example));
            }
            // After a line that ends in an operator, the grammar takes the next statement's keyword for a name.
            if rule == Rule::name
                && KEYWORDS.contains(&pair.as_str())
                && starts_line(text, &pair)
                && !declared.get_or_insert_with(|| keywords_declared(pairs)).contains(&pair.as_str())
            {
                return Some(cut_short(&Scene::new(text, Rule::no_expression, start, span(&pair).start)));
            }
        }
    }
    None
}

fn starts_line(text: &str, pair: &Pair) -> bool {
    text[..span(pair).start].trim_end_matches(|c: char| c.is_whitespace() && !is_line_break(c)).ends_with(is_line_break)
}

fn keywords_declared(pairs: &Pairs) -> Vec<&'static str> {
    let mut declared = Vec::new();
    for binder in pairs.clone().flatten().filter(|pair| pair.as_rule() == Rule::binder) {
        if let Some(keyword) = KEYWORDS.into_iter().find(|&word| word == binder.as_str() && !declared.contains(&word)) {
            declared.push(keyword);
        }
    }
    declared
}

fn explain(scene: &Scene, expected: &str, example: &str) -> Error {
    swallowed_keyword(scene)
        .or_else(|| habits::recognise(scene))
        .or_else(|| stray_character(scene))
        .or_else(|| brackets(scene))
        .or_else(|| reserved_word(scene))
        .or_else(|| unknown_statement(scene))
        .or_else(|| missing_operator(scene))
        .unwrap_or_else(|| {
            let (previous, found) = (scene.behind(0), scene.ahead(0));
            if scene.missing == Rule::no_statement && !scene.is_fresh() {
                let hint = "continue with an operator, or start a new statement with its keyword";
                found.error(format!("`{}` does not belong here", found.shown()), hint)
            } else if scene.missing == Rule::no_statement || !ends_statement(scene) {
                found.error(format!("expected {expected}, found `{}`", found.shown()), example)
            } else if scene.missing == Rule::no_expression {
                cut_short(scene)
            } else {
                previous.error(format!("expected {expected} after `{}`", previous.shown()), example)
            }
        })
}

/// Whether what stands at the place belongs to the next statement, if to anything.
fn ends_statement(scene: &Scene) -> bool {
    let found = scene.ahead(0);
    found.is_absent() || found.text == ";" || found.is_objective() || (found.is_keyword() && scene.is_fresh())
}

/// The statement ends where an expression should come.
fn cut_short(scene: &Scene) -> Error {
    let previous = scene.behind(0);
    match scene.opener() {
        Some(opener) if matches!(previous.text, "," | ";" | "(" | "[") => unclosed(opener),
        _ => nothing_after(previous),
    }
}

fn nothing_after(token: Token) -> Error {
    if token.is_absent() {
        return token.error("expected an expression", "write a number, a name or a formula");
    }
    let text = token.shown();
    token.error(format!("expected an expression after `{text}`"), format!("finish the formula, or remove the `{text}`"))
}

fn unclosed(opener: Token) -> Error {
    opener.error(format!("this `{}` is never closed", opener.text), format!("add the missing `{}`", closer_of(opener)))
}

fn closer_of(opener: Token) -> &'static str {
    if opener.text == "(" { ")" } else { "]" }
}

/// The keyword of a statement was taken for the name that an unfinished statement lacks.
fn swallowed_keyword(scene: &Scene) -> Option<Error> {
    let (last, keyword, found) = (scene.behind(1), scene.behind(0), scene.ahead(0));
    let starts_statement = scene.breaks_between(last, keyword) || matches!(keyword.text, "param" | "var" | "let");
    let has_body = found.is_name() || matches!(found.rule, Rule::number | Rule::string);
    if !(keyword.is_keyword() && starts_statement && has_body) || last.is_absent() || scene.is_fresh() {
        return None;
    }
    if last.text == "," && scene.opener().is_none() && scene.keyword().text != "data" {
        return Some(last.error("expected a name after `,`", "declare another name, or remove the comma"));
    }
    let wants_name = matches!(last.text, "param" | "var" | "let" | "data" | "search") || scene.keyword().text == "data";
    Some(if wants_name {
        last.error(format!("expected a name after `{}`", last.shown()), "finish this statement before the next begins")
    } else {
        nothing_after(last)
    })
}

fn stray_character(scene: &Scene) -> Option<Error> {
    let found = scene.ahead(0);
    let character = found.text.chars().next().filter(|_| found.rule == Rule::symbol)?;
    if "\"'“”„‘’".contains(character) {
        return Some(found.error("this string is never closed", "add the closing quote on the same line"));
    }
    if "()[],;:.=~<>+-*/^@&|!−–×·⋅∗÷≤≥≠∞∼∈".contains(character) {
        return None;
    }
    let code = format!("U+{:04X}", u32::from(character));
    let cause = if character.is_control() {
        format!("stray character {code}")
    } else {
        format!("stray character `{character}` ({code})")
    };
    let hint = match character {
        '{' | '}' => "group with `( )`, and write lists and indices with `[ ]`",
        '\\' => "a statement runs over several lines without any mark, and division is `/`",
        '√' => "write `sqrt(x)`",
        '∑' => "write `sum(x[i] for i in 1..n)`",
        '∏' => "write `prod(x[i] for i in 1..n)`",
        '‖' | '∥' => "write `norm(x)`",
        '…' => "write a range as `1..n`",
        '—' => "write `-` for minus",
        _ => "remove it, or start a comment with `#`",
    };
    Some(found.error(cause, hint))
}

fn brackets(scene: &Scene) -> Option<Error> {
    let found = scene.ahead(0);
    let closes = matches!(found.text, ")" | "]");
    let Some(opener) = scene.opener() else {
        return (closes && matches!(scene.missing, Rule::no_statement | Rule::no_end)).then(|| {
            found.error(format!("this `{}` closes nothing", found.text), "remove it, or add the opening bracket")
        });
    };
    if scene.missing == Rule::no_bounds && found.text == ")" {
        Some(found.error("bounds include both their ends", "close them with `]`, as in `in [0, inf]`"))
    } else if closes && found.text != closer_of(opener) {
        let cause = format!("this `{}` is closed by `{}`", opener.text, found.text);
        Some(opener.error(cause, format!("close it with `{}`", closer_of(opener))))
    } else if scene.missing != Rule::no_closer {
        None
    } else if ends_statement(scene) || found.text == "~" {
        Some(unclosed(opener))
    } else if found.text == "," {
        Some(found.error("round brackets hold one expression", "write a list in square brackets: `[a, b]`"))
    } else {
        None
    }
}

fn reserved_word(scene: &Scene) -> Option<Error> {
    let found = scene.ahead(0);
    (scene.missing == Rule::no_name && found.is_reserved() && !scene.is_fresh()).then(|| {
        found.error(format!("`{}` is a reserved word", found.text), format!("choose a name such as `{}_`", found.text))
    })
}

fn unknown_statement(scene: &Scene) -> Option<Error> {
    let (found, following) = (scene.ahead(0), scene.ahead(1));
    if scene.missing != Rule::no_statement || !found.is_name() {
        return None;
    }
    let clauses: &[&str] = match scene.keyword().text {
        "data" => &["skip", "rows", "columns", "sheet", "decimal", "dates", "drop", "where"],
        "fit" => &["sigma", "weights", "loss", "where"],
        "check" => &["order"],
        "update" => &["scale", "when"],
        "inverse" | "hessian" => &["when"],
        _ => &[],
    };
    let word = found.shown();
    let keywords = KEYWORDS.into_iter().filter(|_| scene.is_fresh());
    let meant = closest(&word, keywords.chain(clauses.iter().copied())).filter(|&meant| meant != word);
    let assigns = following.text == "=" || (matches!(following.text, "[" | "(") && scene.line_holds("="));
    if assigns && scene.is_fresh() {
        Some(habits::no_keyword(found))
    } else if let Some(meant) = meant.filter(|_| scene.is_fresh() || !scene.behind(0).touches(found)) {
        Some(found.error(format!("`{word}` is not a keyword"), format!("did you mean `{meant}`?")))
    } else if scene.keyword().text == "data" && !scene.is_fresh() {
        let hint = "the options are `skip 2`, `rows 20`, `columns y, x`, `sheet \"name\"`, `decimal \",\"`, \
             `dates \"day first\"`, `drop missing` and `where condition`";
        Some(found.error(format!("`{word}` is not an option of `data`"), hint))
    } else {
        None
    }
}

/// Two values side by side.
fn missing_operator(scene: &Scene) -> Option<Error> {
    let (previous, found) = (scene.behind(0), scene.ahead(0));
    if !previous.ends_value() || !found.starts_value() || ends_statement(scene) {
        return None;
    }
    let (left, right) = (previous.shown(), found.shown());
    let error = |cause: &str, hint: String| Some(Error::new(cause).at(previous.span.to(found.span)).hint(hint));
    let glued = previous.touches(found);
    let allowed = match scene.missing {
        Rule::no_closer | Rule::no_end => true,
        Rule::no_statement => !scene.is_fresh(),
        Rule::no_then | Rule::no_else | Rule::no_tilde | Rule::no_range | Rule::no_bounds => glued,
        _ => false,
    };
    if !allowed {
        None
    } else if scene.in_list() && !glued {
        error("a comma is missing between these entries", "write `[1, 2, 3]`, or `[1, 2; 3, 4]` for rows".into())
    } else if previous.rule == Rule::number && (found.rule == Rule::number || (glued && right.starts_with('_'))) {
        error("this number is in two parts", "write it with no separators, as in `1000000` or `1e6`".into())
    } else if previous.rule == Rule::superscript && found.text == "(" {
        error("an operator is missing here", "write `x^2*(…)` for a product, or `sin(x)^2` for a function".into())
    } else {
        let left = match previous.text {
            ")" => "(…)",
            "]" => "x[…]",
            _ => &left,
        };
        let right = if found.text == "(" { "(…)" } else { &right };
        let call = previous.is_name() && !glued;
        let or_call = if call { format!(", or `{left}({right})` to call a function") } else { String::new() };
        error("an operator is missing here", format!("write `{left}*{right}` to multiply{or_call}"))
    }
}
