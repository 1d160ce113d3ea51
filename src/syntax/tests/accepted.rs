//! Text that parses, and the tree it gives.

use super::*;

fn assert_trees(cases: &[(&str, &str)]) {
    for (text, tree) in cases {
        assert_eq!(show(&expression(text)), *tree, "{text}");
    }
}

fn assert_programs(cases: &[(&str, &str)]) {
    for (text, statements) in cases {
        assert_eq!(program(text), *statements, "{text}");
    }
}

#[test]
fn precedence() {
    assert_trees(&[
        ("a + b*c - d", "(a + (b * c) - d)"),
        ("a/b*c @ d", "(a / b * c @ d)"),
        ("-x^2", "(-(x^2))"),
        ("2^3^2", "(2^(3^2))"),
        ("2^-2*3", "((2^(-2)) * 3)"),
        ("2^-x^2", "(2^(-(x^2)))"),
        ("a * -b", "(a * (-b))"),
        ("-a*b", "((-a) * b)"),
        ("+a - +b", "(a - b)"),
        ("x[i]^y[j]", "(x[i]^y[j])"),
        ("(a + b) + c", "((a + b) + c)"),
        ("0 < x <= 1", "(0 < x <= 1)"),
        ("a or b and not c == d + 1", "(a or (b and (not (c == (d + 1)))))"),
        ("not a and b", "((not a) and b)"),
        ("1 + if c then a else b + 2", "(1 + (if c: a, (b + 2)))"),
        ("if a then 1 else if b then 2 else 3", "(if a: 1, b: 2, 3)"),
        ("if a then if b then 1 else 2 else 3", "(if a: (if b: 1, 2), 3)"),
        ("iffy + nothing + order + index + android", "(iffy + nothing + order + index + android)"),
    ]);
}

#[test]
fn numbers_and_names() {
    assert_trees(&[
        ("[1, 1., .5, 1e-3, 2.5E+2, 1.e2, 1e-999]", "[1, 1, 0.5, 0.001, 250, 100, 0]"),
        ("α + x₁ + _t + 速度", "(α + x₁ + _t + 速度)"),
        ("d.time + d.\"Time (s)\" + d.in + d.if[2]", "(d.<time> + d.<Time (s)> + d.<in> + d.<if>[2])"),
    ]);
}

#[test]
fn arrays_and_generators() {
    assert_trees(&[
        ("[]", "[]"),
        ("f() + f(a, b,) + [1, 2,]", "(f() + f(a, b) + [1, 2])"),
        ("[1, 2; 3, 4]", "[[1, 2], [3, 4]]"),
        ("[1, 2,;\n -3, 4;]", "[[1, 2], [(-3), 4]]"),
        ("[a - b] + [a-b] + [a * -b] + [a -b, c]", "([(a - b)] + [(a - b)] + [(a * (-b))] + [(a - b), c])"),
        ("x[i][j] + p[i, :] + x[2..n-1]", "(x[i][j] + p[i, :] + x[2..(n - 1)])"),
        ("[i for i in 1..n]", "{i for [i in 1..n]}"),
        ("sum(a for i in 1..n, j in i+1..n if i != j)", "sum({a for [i in 1..n, j in (i + 1)..n] if (i != j)})"),
        ("sum(a for i in 1..n for j in 1..m,)", "sum({a for [i in 1..n, j in 1..m]})"),
        ("sum(if c then a else b for i in 1..2 if d)", "sum({(if c: a, b) for [i in 1..2] if d})"),
    ]);
}

#[test]
fn pasted_text() {
    assert_trees(&[
        ("a − b – c × d · e ⋅ f ∗ g ÷ h", "(a - b - (c * d * e * f * g / h))"),
        ("a·b ≤ c ≥ d ≠ −∞", "((a * b) <= c >= d != (-inf))"),
        ("a\u{A0}+\u{2009}b\u{200B}+c\u{200D}+ 1e−3", "(a + b + c + 0.001)"),
        ("σ² + -x[1]¹⁰ + 10⁻³", "((σ^2) + (-(x[1]^10)) + (10^-3))"),
        ("x**2 + x.^2 .* y./z + 2.*x", "((x^2) + ((x^2) * y / z) + (2 * x))"),
        ("a && b || c", "((a and b) or c)"),
        ("np.exp(x) + Math.sin(x) + np.linalg.norm(x)", "(exp(x) + sin(x) + norm(x))"),
        ("d.“a b” + d.‘c’ + d.'it\"s' + d.\"#\"", "(d.<a b> + d.<c> + d.<it\"s> + d.<#>)"),
    ]);
    assert_programs(&[
        ("\u{FEFF}var x # one\r\nvar y # two\rMinimise x;", "var x | var y | minimize x"),
        ("maximise x", "maximize x"),
        ("fit y ∼ a", "fit y ~ a"),
    ]);
}

#[test]
fn statements() {
    assert_programs(&[
        ("", ""),
        ("# nothing\n;", ""),
        ("param A[i in 1..m, 0..n] = 1\n  + 2", "param A[i in 1..m, 0..n] = (1 + 2)"),
        ("var x = 1 in [0, inf]; var y in [-1, 1]", "var x = 1 from 0 to inf | var y from (-1) to 1"),
        ("let f(u, k) = u let r[i in 1..2] = i", "let f(u, k) = u | let r[i in 1..2] = i"),
        ("data d = \"C:\\new.csv\"", "data d <C:\\new.csv> <> (0, None, None, false)"),
        (
            "data d = 'f' drop missing columns skip, \"a b\", in decimal \",\" sheet 2 skip 60\nvar a",
            "data d <f> <skip/a b/in> (60, Some(\"2\"), Some(','), true) | var a",
        ),
        ("check \"c\" a + 1 == b order 4", "check <c> (a + 1) is b order 4"),
        ("check if a == 1 then b else c == if d then e else f", "check <> (if (a == 1): b, c) is (if d: e, f)"),
        ("update s, y when a > 0 scale 2", "update s, y scale 2 when (a > 0)"),
        (
            "state a = 1, b = s\nhessian M when c\nnext a = 2",
            "state a = 1 | state b = s | hessian M when c | next a = 2",
        ),
        ("inverse M when c\ndirection -g1", "inverse M when c | direction (-g1)"),
        ("search armijo-extended\nupdate s, y", "search armijo-extended | update s, y"),
    ]);
}

#[test]
fn keywords_are_names() {
    let words = "e n sum scale order sigma data fit check update direction inverse hessian state next search when skip columns sheet var";
    for word in words.split(' ') {
        let text = "var W = 1\nlet a = 2 *\nW\nfit W ~ W sigma W\ncheck W == W order W\nupdate W, W scale W when W";
        let tree =
            "var W = 1 | let a = (2 * W) | fit W ~ W sigma W | check <> W is W order W | update W, W scale W when W";
        assert_eq!(program(&text.replace('W', word)), tree.replace('W', word));
    }
}

#[test]
fn spans_cover_the_original_text() {
    let source = Source::new("model.qn", "\u{FEFF}var x # c\r\nlet α = (x − 1) × f(x)² # d\n\nvar y in [0, 1] ;");
    let statements = parse(&source).unwrap();
    let texts: Vec<_> = statements.iter().map(|statement| source.slice(statement.span)).collect();
    assert_eq!(texts, ["var x", "let α = (x − 1) × f(x)²", "var y in [0, 1]"]);
    let StatementKind::Let { value: Expr { kind: ExprKind::Chain(first, rest), .. }, .. } = &statements[1].kind else {
        panic!("not a product");
    };
    assert_eq!([source.slice(first.span), source.slice(rest[0].1.span)], ["(x − 1)", "f(x)²"]);
}

#[test]
fn declarations_clauses_and_levels() {
    for (text, tree) in [
        ("var a, b = 2,\n c in [0, 1]", "var a | var b = 2 | var c from 0 to 1"),
        ("param n = 2, v = [1, 2] let f(u) = u, w = 1", "param n = 2 | param v = [1, 2] | let f(u) = u | let w = 1"),
        ("report h = 1/k, g[s in levels(d.g)] = 1", "report h = (1 / k) | report g[s in levels(d.<g>)] = 1"),
        ("data m = d where d.sex == 'male'", "data m of d where (d.<sex> == <male>)"),
        ("fit y ~ a where t loss huber(1) weights w", "fit y ~ a weights w loss huber(1) where t"),
        // The new words are still names.
        (
            "var report, loss fit where ~\nreport*loss weights weights",
            "var report | var loss | fit where ~ (report * loss) weights weights",
        ),
        ("var x[levels(1)..2]", "var x[levels(1)..2]"),
    ] {
        assert_eq!(program(text), tree);
    }
}
