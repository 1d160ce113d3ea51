//! What expressions mean, and what is said about broken models.

use crate::support::{is_close, number, run_text};

const PRELUDE: &str = "param v = [1, 2, 3]
param A = [[1, 2, 3], [4, 5, 6]]
param z[i in 0..2] = 10*i
var x = [1, 2, 3]
var unused
";

#[test]
fn expressions_have_their_documented_values() {
    let known = [
        ("-2^2 + 2^3^2 + 2^-2 + 1/2", 508.75),
        ("mod(-1, 5) + div(-1, 5) + div(7, 2)", 6.0),
        ("(1 < 2 < 3) + (1 < 3 < 2) + (not 1 > 2 and 2 > 1 or 0)", 2.0),
        ("sum(i*j for i in 1..3, j in i+1..3)", 11.0),
        ("sum(1 for i in 3..2) + prod(2 for i in 3..2)", 1.0),
        ("sum(x[i] for i in 1..3 if x[i] > 1)", 5.0),
        ("mean(x[i] for i in 1..3 if i != 2) + min(x) + max(x, 2)[1]", 5.0),
        ("sum(A @ x) + sum([1, 1] @ A) + x @ v", 81.0),
        ("(A @ transpose(A))[2, 1] + outer(x, v)[3, 2] + trace(eye(4)) + diag(x)[2, 2]", 44.0),
        ("z[0] + (2*z)[2] + [z[i] for i in 0..2][3] + len(z)", 63.0),
        ("sum(x[2..3]) + sum(A[2]) + sum(A[:, 3]) + sum(x[[3, 3, 1]])", 36.0),
        ("sum(sum(x[1..i]) for i in 1..3)", 10.0),
        ("sum(A[i] for i in 1..2)[3] + sum([A[i] for i in 1..2])", 30.0),
        ("len([i for i in 1..10, j in 1..i if mod(j, 5) == 0])", 7.0),
        ("sum(if x > 1 then x else -x)", 4.0),
        ("sum(if i > 1 and x[i-1] > 0 then x[i-1] else 0 for i in 1..3)", 3.0),
        ("if len(x) == 2 then dot(x, [1, 2]) else x[3]", 3.0),
        ("if x[1] > 5 then x[9] else 1", 1.0),
        ("log(1 + exp(800)) + norm([3, 4]) + sumsq(A)", 896.0),
        ("logsumexp([0, 0]) - ln(2) + hypot(2, 3, 6)", 7.0),
    ];
    for (expression, expected) in known {
        let result = run_text(&format!("{PRELUDE}minimize {expression}"), &["eval", "-", "--json"]).json();
        assert!(is_close(number(&result["objective"]), expected, 1e-14), "{expression}: {result}");
    }
}

#[test]
fn users_may_take_the_names_of_functions_and_greek_letters() {
    let model = "param e = 2; param sum = 3; var α = 1; var gamma = 2; let exp(u) = 5*u; let scale = exp(α)
                 minimize sum(sum for order in 1..e) + scale + gamma";
    assert_eq!(run_text(model, &["eval", "-", "--json"]).json()["objective"], 13.0);
}

#[test]
fn a_broken_model_gets_place_cause_and_remedy() {
    let broken: [(&str, &[&str]); 26] = [
        ("minimize 2x", &[":6:", "2*x"]),
        ("minimize unusde", &[":6:10", "unknown name `unusde`", "did you mean `unused`?"]),
        ("minimize sinn(1)", &["unknown function", "did you mean `sin`?"]),
        ("minimize x(1)", &["is an array, not a function", "x[1]"]),
        ("minimize x1", &["did you mean `x[1]`?"]),
        ("minimize e^unused", &["exp(x)"]),
        ("minimize np.pi", &["write just `pi`"]),
        ("minimize x[0]", &[":6:12", "index 0 is out of range", "start at 1"]),
        ("minimize sum(x[i+j] for i in 1..2, j in 1..2)", &["index 4 is out of range", "1 to 3", "i = 2, j = 2"]),
        ("minimize A[1, 4]", &["column indices run from 1 to 3"]),
        ("minimize sum(x[i/2] for i in 2..3)", &["whole number", "1.5", "i = 3"]),
        ("minimize sum(x[i] for i in 1..3/2)", &["whole number", "`3/2` is 1.5"]),
        ("minimize x[floor(unused)]", &["may not depend on a variable"]),
        ("minimize if unused < 1 then x[9] else 0", &["index 9 is out of range"]),
        ("minimize x", &["must be a single number", "a vector of 3", "sum"]),
        ("minimize sum(x + [1, 2])", &["a vector of 3", "a vector of 2"]),
        ("minimize sum(A*x)", &["2 × 3 matrix", "A @ x"]),
        ("let f(u) = f(u)\nminimize 1", &["before its definition", "cannot refer to itself"]),
        ("let f(u) = w\nminimize 1", &[":6:12", "unknown name `w`"]),
        ("var x\nminimize 1", &["already defined"]),
        ("param p = unused\nminimize 1", &["may not depend on a variable", "`let`"]),
        ("var w = 1 in [2, 0]\nminimize w", &["no number lies within", "lower bound first"]),
        ("minimize 1\nmaximize 2", &[":7:1", "already has an objective"]),
        ("let y = 1", &["no objective"]),
        ("update x, x", &["belongs in a method file"]),
        ("fit v ~ x sigma v - 1", &["sigma must be positive", "observation 1"]),
    ];
    for (text, phrases) in broken {
        let result = run_text(&format!("{PRELUDE}{text}"), &["-"]);
        result.assert_refused(phrases);
        result.assert_refused(&["<stdin>:", "^", "help: "]);
    }
}

#[test]
fn an_undefined_start_is_traced_to_its_subexpression_and_index() {
    let undefined: [(&str, &[&str]); 5] = [
        (
            "minimize 1 + sum(log(x[i] - i*j/2) for i in 1..3, j in 1..3)",
            &["`log(x[i] - i*j/2)` is infinite", "i = 1, j = 2"],
        ),
        ("let r[i in 0..2] = sqrt(2 - x[i+1])\nminimize sumsq(r)", &[":6:20", "is NaN", "i = 2", "is -1"]),
        ("let f(u) = 1/(u - 2)\nminimize sum(f(x))", &["`1/(u - 2)` is infinite at entry 2"]),
        ("param w = log(v - 1)\nminimize dot(w, x)", &[":6:11", "`log(v - 1)`"]),
        ("fit v ~ exp(400*x)", &["`exp(400*x)` is infinite at entry 2", "800"]),
    ];
    for (text, phrases) in undefined {
        run_text(&format!("{PRELUDE}{text}"), &["-", "--no-search"]).assert_refused(phrases);
        run_text(&format!("{PRELUDE}{text}"), &["eval", "-"]).assert_refused(phrases);
    }
}
