//! Recurrences and matrix functions against twins that mean the same and are written without them.

use crate::objective::Objective;
use crate::testing::{assert_twins, compile};

const SERIES: &str = "param n = 13; param y[i in 1..n] = sin(i*i); var a = 0.6, b = -0.3, x[i in 1..n] = cos(3*i)/2;";

/// `step` for each t from 2 to n as a `let` of its own, where `@` stands for t and `<` for t − 1.
fn written_out(first: &str, step: &str, end: &str) -> String {
    let steps = (2..=13).map(|t| step.replace('@', &t.to_string()).replace('<', &(t - 1).to_string()));
    format!("{SERIES} let {first}, {}; minimize {end}", steps.collect::<Vec<_>>().join(", "))
}

#[test]
fn recurrences_match_their_closed_forms() {
    let twins = [
        (
            "let h[t in 0..n] = if t == 0 then b else a*h[t-1] + x[t]",
            "let h[t in 0..n] = a^t*b + sum(a^(t - s)*x[s] for s in 1..t)",
        ),
        (
            "let h[t in 1..n] = if t == 1 then a else h[1]*x[t] + b",
            "let h[t in 1..n] = if t == 1 then a else a*x[t] + b",
        ),
        ("let h[t in 1..n] = b + a*sum(h[1..t-1])/9", "let h[t in 1..n] = b*(1 + a/9)^(t - 1)"),
        ("let h[t in 1..n] = if t < 3 then x[t] else a*h[t-2]", "let h[t in 1..n] = a^div(t - 1, 2)*x[2 - mod(t, 2)]"),
        ("let h[t in 1..n] = if t == 1 then x[1] else max(h[t-1], x[t])", "let h[t in 1..n] = max(x[1..t])"),
        (
            "let h[t in 1..n] = x[t] + (if t > 1 then max(h[s] for s in 1..t-1)*0 + prod(h[1..t-1])*0 else 0)",
            "let h = x",
        ),
        (
            "let f[t in 1..n] = if t < 3 then 1 else f[t-1] + f[t-2], h = a*x*f/233",
            "let h = a*x*[1, 1, 2, 3, 5, 8, 13, 21, 34, 55, 89, 144, 233]/233",
        ),
        ("let h = cumsum(a*x)", "let h[t in 1..n] = a*sum(x[1..t])"),
        (
            "let h[k in 1..n] = cumsum(sin(k*x))[7] + sum(cumsum(x[1..k]))/n",
            "let h[k in 1..n] = sum(sin(k*x[1..7])) + sum((k + 1 - s)*x[s] for s in 1..k)/n",
        ),
        ("let h = cumsum(outer(x, [a, b]))", "let h[t in 1..n, k in 1..2] = sum(x[1..t])*[a, b][k]"),
        (
            "let h = diff(cumsum(x)) + std(x) + variance(a*y[i] for i in 1..n if i > 3)",
            "let h = x[2..n] + sqrt(sumsq(x - mean(x))/12) + a^2*sumsq(y[4..n] - mean(y[4..n]))/9",
        ),
        (
            "let h = interp(4*a*y, [-1, 0, 2], x[1..3])",
            "let u = min(max(4*a*y, -1), 2), h = if u < 0 then x[2] + u*(x[2] - x[1]) else x[2] + u*(x[3] - x[2])/2",
        ),
        (
            "let h[t in 0..n, 1..2] = if t == 0 then [1, 0] else b*[cos(a), -sin(a); sin(a), cos(a)] @ h[t-1]*3",
            "let h[t in 0..n, k in 1..2] = (3*b)^t*(if k == 1 then cos(a*t) else sin(a*t))",
        ),
        (
            "let h[t in 0..5, i in 1..n] = if t == 0 then x[i] else a*h[t-1, i] + b*sum(h[t-1, j]*y[j] for j in 1..n)*y[i]/sumsq(y)",
            "let h[t in 0..5, i in 1..n] = a^t*x[i] + ((a + b)^t - a^t)*dot(x, y)*y[i]/sumsq(y)",
        ),
        (
            "let u[t in 2..n] = h[t-1]*a, h[t in 1..n] = sum(u[s] for s in 2..t) + b",
            "let h[t in 1..n] = b*(1 + a)^(t - 1)",
        ),
    ];
    for (recurrence, closed) in twins {
        let [ours, theirs] = [recurrence, closed].map(|text| format!("{SERIES} {text}; minimize sum(sin(h/7))"));
        assert_twins(&ours, &theirs, 1e-11);
    }
}

#[test]
fn nonlinear_recurrences_match_a_let_for_each_step() {
    let twins = [
        (
            "let e[t in 1..n] = y[t] - (if t == 1 then 0 else a*tanh(e[t-1]*g[t-1])), g[t in 1..n] = (if t == 1 then 1 else abs(g[t-1] + b)) + x[t]*e[t]
             minimize e[n]*g[n]",
            written_out("e1 = y[1], g1 = 1 + x[1]*e1", "e@ = y[@] - a*tanh(e<*g<), g@ = abs(g< + b) + x[@]*e@", "e13*g13"),
        ),
        (
            "let f[t in 1..n, k in 1..n] = x[k]*y[t] + (if t == 1 then 0 else logsumexp(f[t-1] + a*k*y)); minimize sum(f[n])",
            written_out("f1 = x*y[1]", "f@[k in 1..n] = x[k]*y[@] + logsumexp(f< + a*k*y)", "sum(f13)"),
        ),
        (
            "let f[t in 1..n, k in 1..n] = x[k]*y[t] + (if t == 1 then 0 else max(f[t-1] + a*k*y)*prod(1 + cumsum(f[t-1])/999)/9); minimize sum(f[n])",
            written_out("f1 = x*y[1]", "f@[k in 1..n] = x[k]*y[@] + max(f< + a*k*y)*prod(1 + cumsum(f<)/999)/9", "sum(f13)"),
        ),
        (
            "let A = [a, b; x[1], x[2]], P[t in 1..n, 1..2, 1..2] = if t == 1 then eye(2) else inv(S[t-1]) + (2 + logdet(S[t-1]))*eye(2),
                 S[t in 1..n, 1..2, 1..2] = A @ P[t] @ transpose(A) + eye(2); minimize sum(cholesky(S[n])) + det(P[n])",
            written_out(
                "A = [a, b; x[1], x[2]], S1 = A @ transpose(A) + eye(2)",
                "P@ = inv(S<) + (2 + logdet(S<))*eye(2), S@ = A ∘ P@ ∘ transpose(A) + eye(2)",
                "sum(cholesky(S13)) + det(P13)",
            )
            .replace('∘', "@"),
        ),
    ];
    twins.iter().for_each(|(recurrence, lets)| assert_twins(&format!("{SERIES} {recurrence}"), lets, 1e-10));
}

#[test]
fn ties_inside_a_recurrence_take_one_side() {
    let steps = "let h[t in 0..9] = if t == 0 then a else max(h[t-1], 0) + min(0, h[t-1]) + h[t-1]^2/9";
    let smooth = "let h[t in 0..9] = if t == 0 then a else h[t-1] + h[t-1]^2/9";
    let [kinked, smooth] = [steps, smooth].map(|text| format!("var a = 0; {text}; minimize sum(h)"));
    assert_twins(&kinked, &smooth, 1e-13);
    let model = compile(&kinked);
    assert!(!model.evaluator(Default::default()).unwrap().kinks(&[1e-9], &[-1e-9]).unwrap().is_empty());
}

#[test]
fn a_recurrence_has_one_program_whatever_its_length() {
    let [short, long] = [100, 100_000].map(|n| {
        let model = compile(&format!(
            "var a = 0.5; let h[t in 0..{n}] = if t == 0 then 1 else sin(a*h[t-1] + t); minimize sumsq(h)"
        ));
        let [value, gradient] = [super::function::Task::Value, super::function::Task::Gradient]
            .map(|task| model.function.plan(task, false).unwrap());
        assert!(gradient.work() <= 5.0 * value.work() && gradient.arena_len <= 6 * n);
        gradient.instruction_count()
    });
    assert!(long <= short + 2, "{short} instructions grew to {long}");
}

#[test]
fn rounding_does_not_grow_exponentially_along_an_oscillation() {
    let model =
        compile("var a = 1.9; let h[t in 1..2000] = if t < 3 then 1 else a*h[t-1] - 0.99*h[t-2]; minimize sumsq(h)");
    let (mut evaluator, mut slope) = (model.evaluator(Default::default()).unwrap(), [0.0]);
    let (value, bounds) = (evaluator.gradient(&model.start, &mut slope), evaluator.rounding(&model.start).unwrap());
    for part in [bounds.value / value, bounds.gradient[0] / slope[0].abs()] {
        assert!((1e-16..1e-9).contains(&part), "{part}");
    }
}

/// `A` is a diagonal plus a term of rank one, whose inverse and determinant are Sherman and Morrison's. `L` is
/// triangular.
#[test]
fn matrix_functions_match_their_closed_forms_at_every_size() {
    let twins = [
        ("sum(sin(solve(A(1), y)))", "sum(sin(W(1) @ y))"),
        ("sum(sin(solve(transpose(A(1)), outer(u, [1, a]))))", "sum(sin(transpose(W(1)) @ outer(u, [1, a])))"),
        ("sum(sin(inv(A(1)) @ y))", "sum(sin(W(1) @ y))"),
        ("logdet(A(1)) + det(A(1)/2)", "log(D(1)) + D(1)/2^n"),
        (
            "det(A(1)[[n + 1 - i for i in 1..n]]/2) + sum(solve(A(1)[[n + 1 - i for i in 1..n]], y))",
            "(-1)^div(n, 2)*D(1)/2^n + sum(W(1) @ y[[n + 1 - i for i in 1..n]])",
        ),
        ("sum(sin(cholesky(L @ transpose(L))))", "sum(sin(L))"),
        (
            "logdet(L @ transpose(L)) + u @ solve(L @ transpose(L), L @ y)",
            "2*sum(log(diag(L))) + u @ solve(transpose(L), y)",
        ),
        ("sum(sin(solve(A(1), sin(k*u))) for k in 1..11) @ y", "sum(sin(W(1) @ sin(k*u)) for k in 1..11) @ y"),
        (
            "sum(y @ solve(A(k), u) + logdet(A(k)) + inv(A(k))[1, n] + det(A(k)/2) for k in 1..11)",
            "sum(y @ W(k) @ u + log(D(k)) + W(k)[1, n] + D(k)/2^n for k in 1..11)",
        ),
        ("sum(sum(cholesky(k*L @ transpose(L))) for k in 1..11)", "sum(sqrt(k) for k in 1..11)*sum(L)"),
        ("a + (if a > 9 then logdet(0*A(1)) + sum(solve(0*A(1), u)) else 0)", "a"),
    ];
    for (n, (ours, theirs)) in [1, 2, 5, 14].into_iter().flat_map(|n| twins.map(|twin| (n, twin))) {
        let [ours, theirs] = [ours, theirs].map(|objective| {
            format!(
                "param n = {n}; param y[i in 1..n] = cos(i); var a = 0.4, u[i in 1..n] = sin(2*i)/2
                 let g = 2 + sin(u + a), L[i in 1..n, j in 1..n] = if i == j then g[i] else if j < i then u[j]*y[i] else 0
                 let A(k) = diag(g) + outer(u, y)/k, c(k) = k + sum(u*y/g), D(k) = prod(g)*c(k)/k
                 let W(k) = diag(1/g) - outer(u/g, y/g)/c(k)
                 minimize {objective}"
            )
        });
        assert_twins(&ours, &theirs, 1e-10);
    }
}

#[test]
fn a_singular_or_indefinite_matrix_is_undefined() {
    for n in [3, 20] {
        let objectives =
            ["logdet(-a*eye(2*n))", "logdet(S)", "sum(inv(S))", "sum(solve(S, S[1]))", "sum(cholesky(S - eye(n)))"];
        for objective in objectives.into_iter().chain(["sum(logdet(-k*a*eye(2*n - 2)) for k in 1..9)"]) {
            let text =
                format!("param n = {n}; var a = 0.1; let S[i in 1..n, j in 1..n] = a*(i + 3*j); minimize {objective}");
            let model = compile(&text);
            assert!(model.evaluator(Default::default()).unwrap().value(&model.start).is_nan(), "{text}");
        }
    }
    assert_twins("var a = 2; minimize det([a, 4; 1, a])", "var a = 2; minimize a^2 - 4", 1e-15);
}
