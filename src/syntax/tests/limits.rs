//! Deep text is refused and long text is not.

use super::*;
use crate::syntax::MAX_DEPTH;

/// What goes before and after an expression to nest it one level.
const NESTINGS: [(&str, &str); 14] = [
    ("(", ")"),
    ("f(", ")"),
    ("f(1, ", ")"),
    ("[", "]"),
    ("x[", "]"),
    ("[", " for i in 1..n]"),
    ("[1 for i in 1..", "]"),
    ("if ", " then 1 else 2"),
    ("if d.else then ", " else 2"),
    ("-", ""),
    ("+", ""),
    ("not ", ""),
    ("2^", ""),
    ("", "[1]"),
];

fn nested((before, after): (&str, &str), depth: usize) -> String {
    format!("{}x{}", before.repeat(depth), after.repeat(depth))
}

fn refusal(text: &str) -> Option<String> {
    let source = Source::new("value", text);
    let thread = std::thread::Builder::new().stack_size(2 << 20);
    thread
        .spawn(move || parse_expression(&source).err().map(|error| error.message().to_owned()))
        .unwrap()
        .join()
        .unwrap()
}

fn is_too_deep(text: &str) -> bool {
    refusal(text).is_some_and(|cause| cause.contains("limit of 200"))
}

#[test]
fn nesting_works_up_to_the_limit_on_a_small_stack() {
    for nesting in NESTINGS {
        assert_eq!(refusal(&nested(nesting, MAX_DEPTH - 1)), None, "{nesting:?}");
        assert!(is_too_deep(&nested(nesting, MAX_DEPTH + 1)), "{nesting:?}");
        assert!(is_too_deep(&nested(nesting, 20_000)), "{nesting:?}");
    }
}

#[test]
fn the_limit_bounds_the_tree_however_it_is_nested() {
    assert!(is_too_deep(&nested(("(", &format!("){}", "[1]".repeat(20))), 20)));
    assert!(is_too_deep(&nested(("a or b and c < d + e * f(", ")"), MAX_DEPTH)));
    assert!(is_too_deep(&nested(("1 + if c then 1 else ", ""), 1000)));
}

#[test]
fn an_error_deep_inside_causes_no_backtracking() {
    for (before, _) in NESTINGS {
        let cause = refusal(&format!("{}$", before.repeat(MAX_DEPTH - 1)));
        assert!(cause.is_some_and(|cause| cause.contains("U+0024")), "{before}");
    }
}

#[test]
fn long_text_is_not_deep() {
    let sum = format!("0{}", " + f(x[1])".repeat(100_000));
    assert!(matches!(expression(&sum).kind, ExprKind::Chain(_, rest) if rest.len() == 100_000));
    let list = format!("[{}]", "-1.5, ".repeat(100_000));
    assert!(matches!(expression(&list).kind, ExprKind::List(entries) if entries.len() == 100_000));
    let cases = format!("{}0", "if c then 1 else ".repeat(1000));
    assert!(matches!(expression(&cases).kind, ExprKind::If { branches, .. } if branches.len() == 1000));
    for text in [sum, list, cases] {
        assert_eq!(refusal(&format!("({text} +")).as_deref(), Some("expected an expression after `+`"));
    }
    let statements = "let a = sum(d.if + d.'(' for i in 1..n if i > 1) # ((\n".repeat(10_000);
    assert_eq!(parse(&Source::new("model.qn", statements)).unwrap().len(), 10_000);
}
