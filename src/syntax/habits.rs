//! Habits from other languages, each with the spelling to use here.

use super::grammar::Rule;
use super::scene::{Scene, Token};
use crate::error::{Error, Span};

const CONDITIONAL: &str = "write `if condition then a else b`";
const RANGE: &str = "write `1..n`, which includes both ends";

pub fn recognise(scene: &Scene) -> Option<Error> {
    [comment, objective, equation, constraint, declaration, generator, decimal_comma, operator]
        .iter()
        .find_map(|find| find(scene))
}

pub fn no_keyword(name: Token) -> Error {
    let text = name.shown();
    name.error(
        format!("`{text}` is given a value with no keyword"),
        format!("write `var {text}` for an unknown, `param {text}` for a constant or `let {text}` for a formula"),
    )
}

fn comment(scene: &Scene) -> Option<Error> {
    let found = scene.ahead(0);
    let infix = !scene.is_fresh() && scene.behind(0).ends_value();
    let (cause, hint) = match found.text {
        "%" if infix => ("`%` is not an operator", "write `mod(a, b)` for a remainder, or start a comment with `#`"),
        "//" if infix => ("`//` is not an operator", "start a comment with `#`, or write `div(a, b)` to round down"),
        "%" | "//" | "/*" => ("comments are not written this way", "start each line of a comment with `#`"),
        _ => return None,
    };
    Some(found.error(cause, hint))
}

fn objective(scene: &Scene) -> Option<Error> {
    let (keyword, found) = (scene.keyword(), scene.ahead(0));
    if keyword.is_objective() && matches!(found.text, ":" | "=") && scene.opener().is_none() {
        let hint = format!("write the formula alone, as in `{} (x - 1)^2`", keyword.text);
        if scene.before.len() == 1 {
            return Some(found.error(format!("`{}` takes no `{}`", keyword.text, found.text), hint));
        }
        if scene.missing == Rule::no_statement && !scene.line_holds("?") {
            let hint = format!("{hint}, or name it first with `let`");
            return Some(found.error("the objective is a formula, not a definition or an equation", hint));
        }
    }
    let meant = match found.text.to_lowercase().as_str() {
        "min" | "argmin" | "objective" | "solve" => "minimize",
        "max" | "argmax" => "maximize",
        "const" | "constant" | "parameter" => "param",
        "variable" | "variables" => "var",
        "def" | "function" | "fn" => "let",
        _ => return None,
    };
    (scene.missing == Rule::no_statement && scene.is_fresh() && scene.ahead(1).text != "=")
        .then(|| found.error(format!("`{}` is not a keyword", found.text), format!("did you mean `{meant}`?")))
}

fn constraint(scene: &Scene) -> Option<Error> {
    let (found, second, third) = (scene.ahead(0), scene.ahead(1), scene.ahead(2));
    if scene.missing == Rule::no_statement && scene.keyword().text == "subject" && !scene.is_fresh() {
        match found.text {
            "=" => return Some(found.error("a constraint is not a definition", "write an equation with `==`")),
            "," => return Some(found.error("a statement holds one constraint", "start the next with `subject to`")),
            _ => {}
        }
    }
    let last = match (found.text.to_lowercase().as_str(), second.text, third.text) {
        (_, "=", _) => return None,
        ("subject", "to" | "To", _) | ("such", "that", _) => second,
        ("s", ".", "t" | "T") => third,
        ("subject" | "subject_to" | "st" | "constraint" | "constraints", ..) => found,
        _ => return None,
    };
    (scene.missing == Rule::no_statement).then(|| {
        Error::new("a constraint starts with `subject to`")
            .at(found.span.to(last.span))
            .hint("write `subject to x + y <= 1`, or with a name `subject to budget: x + y <= 1`")
    })
}

fn equation(scene: &Scene) -> Option<Error> {
    let (found, follows_ode) = (scene.ahead(0), scene.keyword().text == "ode");
    let is_initial_value = follows_ode && scene.is_fresh() && found.is_name() && scene.ahead(1).text == "(";
    (scene.missing == Rule::no_statement && (found.rule == Rule::primed || is_initial_value)).then(|| match follows_ode
    {
        true => found.error(
            "a comma is missing before this",
            "one `ode` lists all its rates and initial values, with commas between",
        ),
        false => found.error("a differential equation starts with `ode`", "write `ode y' = -k*y, y(0) = 1`"),
    })
}

fn declaration(scene: &Scene) -> Option<Error> {
    let (keyword, previous, found) = (scene.keyword(), scene.behind(0), scene.ahead(0));
    if keyword.is_keyword() && scene.before.len() == 1 && found.text == "=" {
        return Some(no_keyword(keyword));
    }
    if keyword.text == "fit" && scene.missing == Rule::no_statement && found.text == "if" && !scene.line_holds("else") {
        return Some(
            found.error("a fit chooses its rows with `where`", "write `fit observed ~ predicted where condition`"),
        );
    }
    if scene.missing == Rule::no_tilde && matches!(found.text, "=" | "≈" | ",") {
        return Some(found.error("a fit needs `~` between its two sides", "write `fit observed ~ predicted`"));
    }
    if !matches!(keyword.text, "var" | "param" | "let") || scene.is_fresh() {
        return None;
    }
    let (word, name) = (keyword.text, scene.before.get(1)?.shown());
    let outside = matches!(scene.missing, Rule::no_statement | Rule::no_equals);
    let bound = |default: &str| match (scene.ahead(1), scene.ahead(2)) {
        (value, end) if value.starts_value() && (end.is_absent() || end.text == ";") => value.shown(),
        _ => default.to_owned(),
    };
    let (cause, hint) = match found.text {
        "]" | "," if scene.missing == Rule::no_range && !scene.before.iter().any(|token| token.text == "=") => {
            if scene.behind(1).text == "." {
                let column = format!("{}.{}", scene.behind(2).shown(), previous.shown());
                let hint = format!("write `{word} {name}[levels({column})]` for an entry for each of its values");
                return Some(previous.error("an array is declared with a range or levels, not a column", hint));
            }
            let size = if matches!(scene.behind(1).text, "[" | ",") { previous.shown() } else { "n".to_owned() };
            let hint = format!("write `{word} {name}[1..{size}]`, or `{word} {name}[i in 1..n]` to use the index");
            return Some(previous.error("an array is declared with a range, not a size", hint));
        }
        _ if !outside => return None,
        "," if scene.missing == Rule::no_equals => {
            ("each name needs a value of its own", format!("write `{word} a = 1, b = 2`"))
        }
        ">=" | ">" | "≥" if word == "var" => {
            ("bounds are written with `in`", format!("write `var {name} in [{}, inf]`", bound("lower")))
        }
        "<=" | "<" | "≤" if word == "var" => {
            ("bounds are written with `in`", format!("write `var {name} in [-inf, {}]`", bound("upper")))
        }
        "=" if word == "var" && previous.text == "]" && !scene.before.iter().any(|token| token.text == "=") => {
            ("the start comes before the bounds", format!("write `var {name} = 0.5 in [0, 1]`"))
        }
        "in" if word != "var" => ("only a variable has bounds", format!("write `var {name}`, or remove the bounds")),
        "(" | "{" if scene.before.len() == 2 => (
            "an array is declared with square brackets",
            format!("write `{word} {name}[1..n]`, or `let {name}(u) = …` for a function"),
        ),
        ":=" | "<-" | "==" | ":" if scene.before.len() == 2 => {
            ("a value is given with `=`", format!("write `{word} {name} = …`"))
        }
        _ => return None,
    };
    Some(found.error(cause, hint))
}

fn generator(scene: &Scene) -> Option<Error> {
    let (previous, found) = (scene.behind(0), scene.ahead(0));
    let after_value = previous.ends_value() && !matches!(scene.missing, Rule::no_name | Rule::no_equals);
    if scene.missing == Rule::no_range {
        let start = scene.before.iter().rposition(|token| token.text == "in").map(|position| position + 1);
        if let Some(call) = start.and_then(|start| scene.before.get(start)).filter(|token| token.text == "range") {
            return Some(Error::new("there is no `range` function").at(call.span.to(previous.span)).hint(RANGE));
        }
    }
    let (cause, hint) = match found.text {
        ":" if scene.missing == Rule::no_then => ("expected `then`, found `:`", CONDITIONAL),
        ":" | "..." | "to" if scene.missing == Rule::no_range => ("a range is written with `..`", RANGE),
        ":" if scene.opener().is_some() || scene.ahead(1).starts_value() => ("a range is written with `..`", RANGE),
        ".." if scene.missing == Rule::no_bounds => return None,
        ".." if scene.missing == Rule::no_expression => ("this range has no start", RANGE),
        ".." => ("a range is not a value", "write `for i in 1..n` in a loop, or `[i for i in 1..n]` for a list"),
        "=" if matches!(scene.missing, Rule::no_in | Rule::no_range) => {
            ("an index takes its range with `in`", "write `i in 1..n`")
        }
        "for" if scene.is_fresh() && scene.missing == Rule::no_statement => {
            ("there are no loop statements", "write `let r[i in 1..n] = …` or `sum(… for i in 1..n)`")
        }
        "in" if scene.missing == Rule::no_closer && scene.behind(1).text == "(" && scene.behind(2).is_name() => {
            ("a loop follows its term, and starts with `for`", "write `sum(x[i]^2 for i in 1..n)`")
        }
        "for" => (
            "a generator stands alone in its brackets",
            "write `sum(e for i in 1..n, j in 1..m if condition)` or `[e for i in 1..n]`",
        ),
        "if" if scene.is_fresh() && scene.missing == Rule::no_statement && scene.line_holds("then") => {
            ("`if` is an expression, not a statement", "write `let a = if condition then b else c`")
        }
        "if" if after_value && !matches!(scene.missing, Rule::no_then | Rule::no_else) => {
            ("the condition comes first in an `if`", CONDITIONAL)
        }
        "else" if scene.missing == Rule::no_closer => ("this `else` has no `if … then`", CONDITIONAL),
        "elif" | "elseif" | "elsif" if scene.missing == Rule::no_else => ("this is not a keyword", "write `else if`"),
        "?" if after_value => ("there is no `? :` operator", CONDITIONAL),
        _ => return None,
    };
    Some(found.error(cause, hint))
}

fn decimal_comma(scene: &Scene) -> Option<Error> {
    let (whole, comma, fraction) = (scene.behind(0), scene.ahead(0), scene.ahead(1));
    let numbers = whole.rule == Rule::number && fraction.rule == Rule::number;
    (numbers && comma.text == "," && whole.touches(comma) && comma.touches(fraction)).then(|| {
        let hint = format!("write `{}.{}`, with no separator for thousands", whole.shown(), fraction.shown());
        Error::new("the decimal mark is a point").at(whole.span.to(fraction.span)).hint(hint)
    })
}

fn operator(scene: &Scene) -> Option<Error> {
    let (previous, found) = (scene.behind(0), scene.ahead(0));
    let after_value = previous.ends_value() && scene.before.len() > usize::from(scene.keyword().is_keyword());
    if found.text.starts_with(['\'', '’', '′']) && after_value && previous.touches(found) {
        let prime = found.text.chars().next().map_or(0, char::len_utf8);
        let name = if previous.is_name() { previous.shown() } else { "…".to_owned() };
        let span = Span { start: found.span.start, end: found.span.start + prime };
        return Some(Error::new("`'` is not an operator").at(span).hint(format!("write `transpose({name})`")));
    }
    let compares = matches!(scene.missing, Rule::no_then | Rule::no_closer)
        || matches!(scene.keyword().text, "check" | "update" | "inverse" | "hessian")
        || scene.before.iter().any(|token| token.text == "where");
    let hint = match found.text {
        "=" if after_value && compares => {
            return Some(found.error("`=` gives a value, it does not compare", "write `==` to compare"));
        }
        "=<" => "write `<=`",
        "=>" => "write `>=`",
        "~=" => "write `!=`",
        ">" if previous.text == "<" => "write `!=`",
        "&" => "write `and`",
        "|" if after_value => "write `or`",
        "|" => "write `abs(x)`",
        "||" if !after_value => "write `norm(x)`",
        "!" if after_value => "write `gamma(n + 1)` for a factorial",
        "!" | "¬" => "write `not`",
        "mod" | "div" if after_value && !scene.is_fresh() && scene.ahead(1).text != "(" => {
            "write `mod(a, b)` or `div(a, b)`"
        }
        "." if after_value => "write a column as `d.time` or `d.\"Time (s)\"`; functions need no dot to work on arrays",
        _ => return None,
    };
    Some(found.error(format!("`{}` is not an operator here", found.text), hint))
}
