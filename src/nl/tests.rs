use super::{Labels, translate};
use crate::Model;

/// A file with two variables, that start at 0.3 and 1.7, and this objective. Commas stand for line breaks.
fn with_objective(expression: &str) -> String {
    format!(
        "g3 1 1 0, 2 0 1 0 0,0 1,0 0,0 2 0,0 0 0 1,0 0 0 0 0,0 0,0 0,0 0 0 0 0,O0 0,{expression},x2,0 0.3,1 1.7,b,3,3"
    )
    .replace(',', "\n")
}

fn value_of(file: &str, labels: &Labels) -> f64 {
    let model = Model::compile(&translate(file.as_bytes(), "test.nl", labels).unwrap().text).unwrap();
    model.value(model.start()).unwrap()
}

#[test]
fn every_operator_has_its_meaning() {
    let (x, y) = (0.3_f64, 1.7_f64);
    let unary = [
        (13, x.floor()),
        (14, x.ceil()),
        (15, x),
        (16, -x),
        (34, 0.0),
        (37, x.tanh()),
        (38, x.tan()),
        (39, x.sqrt()),
        (40, x.sinh()),
        (41, x.sin()),
        (42, x.log10()),
        (43, x.ln()),
        (44, x.exp()),
        (45, x.cosh()),
        (46, x.cos()),
        (47, x.atanh()),
        (49, x.atan()),
        (50, x.asinh()),
        (51, x.asin()),
        (53, x.acos()),
    ];
    let binary = [(0, x + y), (1, x - y), (2, x * y), (3, x / y), (5, x.powf(y)), (48, x.atan2(y))];
    let conditions = [(20, 1.0), (21, 1.0), (22, 1.0), (23, 1.0), (24, 0.0), (28, 0.0), (29, 0.0), (30, 1.0)];
    let others = [
        ("o52,v1", y.acosh()),
        ("o4,o16,v1,v0", -y % x),
        ("o11,3,v0,n-2,v1", -2.0),
        ("o12,1,v1", y),
        ("o54,3,v0,o1,v1,v0,n-1", y - 1.0),
        ("o35,o22,v1,v0,n5,o0,v0,v1", x + y),
        ("o1,v0,o1,v1,v0", 2.0 * x - y),
        ("o3,v0,o2,v1,v1", x / (y * y)),
        ("o5,n-2,n2", 4.0),
        ("o16,o5,v1,n2", -y * y),
        ("o5,o5,v1,n2,n3", y.powi(6)),
    ];
    let cases = (unary.iter().map(|(code, value)| (format!("o{code},v0"), *value)))
        .chain(binary.iter().chain(&conditions).map(|(code, value)| (format!("o{code},v0,v1"), *value)))
        .chain(others.map(|(expression, value)| (expression.into(), value)));
    for (expression, expected) in cases {
        let found = value_of(&with_objective(&expression), &Labels::default());
        assert!((found - expected).abs() <= 1e-14 * expected.abs(), "{expression}: {found}, not {expected}");
    }
}

#[test]
fn nesting_has_no_limit() {
    let (to_the_right, to_the_left) = ("o0,v0,".repeat(5000) + "n0", "o0,".repeat(5000) + "n0" + &",v0".repeat(5000));
    for expression in [to_the_right, to_the_left] {
        assert!((value_of(&with_objective(&expression), &Labels::default()) - 1500.0).abs() < 1e-8);
    }
    let iterated = (0..3000).fold(0.3_f64, |x, _| x.cos());
    assert!((value_of(&with_objective(&("o46,".repeat(3000) + "v0")), &Labels::default()) - iterated).abs() < 1e-14);
}

#[test]
fn labels_that_collide_or_are_words_of_the_language_stay_apart() {
    for variables in [["x[1]", "x_1"], ["sin", "in"], ["inf", "温度"], ["_1", "1"]] {
        let labels = Labels { variables: variables.map(String::from).into(), rows: Vec::new() };
        assert!((value_of(&with_objective("o1,o41,v0,v1"), &labels) - (0.3_f64.sin() - 1.7)).abs() < 1e-15);
    }
}

#[test]
fn what_cannot_be_solved_is_refused_by_name() {
    let file = with_objective("v0");
    let cases = [
        ("g3", "b3", "binary form"),
        ("\n0 0 0 0 0\n", "\n0 1 0 0 0\n", "line 7: the model has integer"),
        ("\n0 1\n", "\n0 1 1 0\n", "complementarity"),
        ("\n0 0 0 1\n", "\n0 1 0 1\n", "external functions"),
        ("O0 0", "S0 1 sosno\n0 1\nO0 0", "SOS"),
        ("v0", "o64", "piecewise-linear"),
        ("v0", "v2", "line 12: there is no variable 2"),
        ("0 0.3", "0 0,3", "expected a number, but found `0,3`"),
        (" 2 0 1", " 2000000000000 0 1", "more than a file of this size"),
    ];
    for (from, to, cause) in cases {
        let error = translate(file.replacen(from, to, 1).as_bytes(), "test.nl", &Labels::default()).err().unwrap();
        assert!(error.message().contains(cause), "{error}");
    }
}

#[test]
fn a_file_that_is_cut_at_any_line_is_refused() {
    let file = include_str!("../../tests/fixtures/duals.nl").trim_end();
    assert!(translate(file.as_bytes(), "test.nl", &Labels::default()).is_ok());
    for (end, _) in file.match_indices('\n') {
        assert!(translate(&file.as_bytes()[..end], "test.nl", &Labels::default()).is_err(), "{}", &file[..end]);
    }
}
