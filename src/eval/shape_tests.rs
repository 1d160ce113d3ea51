//! Large loops of the shapes that are peeled, transposed or split, against twins whose indices come from tables, which
//! hide the shape.

use super::function::Task;
use crate::eval::Differentiation;
use crate::linalg::vector::{dot, from_fn, scatter};
use crate::objective::{DIRECTIONS_AT_ONCE, Objective};
use crate::testing::compile;

/// The value, the gradient and a product with the Hessian.
fn derivatives(text: &str, threads: usize) -> [Vec<f64>; 3] {
    rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| {
        let model = compile(text);
        let (x, mut evaluator) = (&model.start, model.evaluator(Differentiation::Reverse).unwrap());
        let (mut gradient, mut product) = (x.clone(), x.clone());
        evaluator.hessian_vector(x, &from_fn(x.len(), |at| scatter(0, at)), &mut product);
        [vec![evaluator.gradient(x, &mut gradient)], gradient, product]
    })
}

pub(super) fn assert_same(head: &str, [shaped, plain]: [&str; 2]) {
    let head = format!("param same[i in 0..30001] = i\n{head}\n");
    let found = derivatives(&(head.clone() + shaped), 3);
    assert!(found == derivatives(&(head.clone() + shaped), 1), "threads change {shaped}");
    for (found, expected) in found.iter().zip(derivatives(&(head + plain), 1)) {
        let size = expected.iter().fold(0.0, |size, entry| entry.abs().max(size));
        assert!(size > 0.0 && found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= 1e-11 * size), "{shaped}");
    }
}

#[test]
fn a_symmetric_table_gives_what_its_triangles_do() {
    let head = "param n = 403; var x[i in 1..n] = cos(i)
        param A[i in 1..n, j in 1..n] = sin(i*j)
        param L[i in 1..n, j in 1..n] = if j < i then A[i, j] else if j == i then A[i, j]/2 else 1
        param U[i in 1..n, j in 1..n] = A[i, j] - L[i, j]
        param B[i in 1..n, j in 1..n] = A[i, j] + (i == n and j == n - 1)";
    for (shaped, plain) in [
        ("dot(x^3, A @ x)/sumsq(x)", "dot(x^3, L @ x + U @ x)/sumsq(x)"),
        ("norm(x^2 @ A - x)", "norm(x^2 @ L + x^2 @ U - x)"),
        ("dot(x^3, B @ x)/sumsq(x)", "(dot(x^3, L @ x + U @ x) + x[n]^3*x[n - 1])/sumsq(x)"),
    ] {
        assert_same(head, [&format!("minimize {shaped}"), &format!("minimize {plain}")]);
    }
}

/// `I` and `J` stand for the indices.
fn assert_same_with_hidden_indices(forms: &[&str]) {
    let head = "param n = 150; var u[i in 1..n, j in 1..n] = sin(i*j), x[i in 1..30000] = cos(i)";
    for form in forms {
        let [direct, hidden] = [["i", "j"], ["same[i]", "same[j]"]].map(|[i, j]| form.replace('I', i).replace('J', j));
        assert_same(head, [&direct, &hidden]);
    }
}

#[test]
fn a_peeled_loop_has_the_derivatives_of_one_that_tests_every_pass() {
    let forms = [
        "let z(i, j) = if I == 0 or J == 0 or I > n or n < J then i/n else u[i, j]
         minimize sum(cos(z(i+1, j)*z(i, j) - z(i, j+1)) for i in 0..n, j in 0..n)",
        "let z[i in 0..n+1, j in 0..n+1] = if 0 < I <= n and 3 <= J < n then u[i, j] else sin(j)
         minimize sum((z[i+1, j] - z[i, j+1])^4 for i in 0..n, j in 0..n)",
        "minimize sum(if 2*I <= 15 then x[i]^3 else if I != 29000 then x[i]*x[i-7] else 1 for i in 1..30000)",
        "minimize sum(max(if J == 1 then 0 else u[i, j-1]*u[i, j] for j in 1..n)^2 for i in 1..n)",
    ];
    assert_same_with_hidden_indices(&forms);
}

#[test]
fn indices_that_wrap_round_have_the_derivatives_of_ones_from_a_table() {
    let forms = [
        "minimize sum(u[mod(I, n) + 1, j]*u[i, mod(J - 2, n) + 1]^2*u[mod(I + 4, n) + 1, mod(J, n) + 1] for i in 1..n, j in 1..n)",
        "minimize sum(x[mod(7 - I, 30000) + 1]^2*x[mod(2*I, 29999) + 1]*mod(I, 20000) for i in 1..30000)",
    ];
    assert_same_with_hidden_indices(&forms);
}

#[test]
fn writes_that_take_turns_and_columns_of_a_wide_matrix_match_ones_through_a_table() {
    assert_same_with_hidden_indices(&[
        "minimize sum(x[3*I-2]*x[3*I-1]^2 + x[3*I]^3 for i in 1..10000)",
        "minimize sum(x[3*I-2]*x[3*I]^2 for i in 1..10000)",
        "minimize sum(sin(u[i, j]*u[J, I]) for i in 1..n, j in 1..n)",
    ]);
}

#[test]
fn adjacent_entries_that_move_together_match_ones_that_are_looked_up_apart() {
    let head = "param a[k in 1..20000] = 9*mod(k^2, 3001), b[k in 1..20000] = mod(7*k, 29989)
                var x[i in 1..30000] = cos(i)";
    for width in [2, 3, 4, 5, 7, 9] {
        // The rows at b overlap each other, and those at a.
        let form = |[a, b]: [&str; 2]| {
            format!("minimize sum(sin(sum(r*x[{a}]*x[{b}] for r in 1..{width})) for k in 1..20000)")
        };
        assert_same(
            head,
            [["a[k] + r", "b[k] + r"], ["same[a[k] + r]", "same[b[k] + r]"]].map(form).each_ref().map(String::as_str),
        );
    }
}

#[test]
fn tables_that_are_transposed_match_those_read_through_an_index() {
    let head = "param n = 1100, p = 36; param X[i in 1..n, j in 1..p] = sin(i*j + j^2)
                var w[j in 1..p] = cos(j), C[k in 1..3, j in 1..p] = sin(k + j)";
    for term in [
        "logsumexp(-sum((X[I, j] - C[k, j])^2 for j in 1..p)/9 for k in 1..3)",
        "sin(sum(w[j]*w[k]*X[I, j]*X[I, k] for j in 1..p, k in j+1..p))",
        "cos(sum((w[j] - X[I + 5, p + 1 - j])^2*X[n + 1 - I, j] for j in 2..p))",
        "cos(sum(w[j]^2/(2 + w[j]*X[if i > 3 then I - 3 else I, mod(7*j, p) + 1]) for j in 1..p))",
    ] {
        let [direct, hidden] =
            ["i", "same[i]"].map(|i| format!("minimize sum({} for i in 1..n-5)", term.replace('I', i)));
        assert_same(head, [&direct, &hidden]);
    }
}

#[test]
fn a_rounding_bound_makes_no_copy_of_a_table() {
    let (rows, columns) = (5000, 30);
    let model = compile(&format!(
        "param X[i in 1..{rows}, j in 1..{columns}] = sin(i*j); var w[1..{columns}] = 0.1; minimize sum(exp(X @ w))"
    ));
    let mut evaluator = model.evaluator(Differentiation::Reverse).unwrap();
    let before = evaluator.function().graph().entries_in_tables();
    assert!(Objective::rounding(&mut evaluator, &model.start).unwrap().value > 0.0);
    assert!(evaluator.function().graph().entries_in_tables() < before + rows * columns);
}

#[test]
fn filters_of_every_length_match_ones_through_a_table() {
    assert_same_with_hidden_indices(&[
        "minimize sum(sum(sin(k)*x[I + 130 - k] for k in 1..130)^2 for i in 1..20000)",
        "minimize sum(sum(sin(a*b)*u[I + a, J + b] for a in 0..10, b in 0..14)^2 for i in 1..n-10, j in 1..n-14)",
        "minimize sum(sum(x[a + 9*b]*u[I + a, J + b] for a in 1..34, b in 0..33)^2 for i in 1..50, j in 1..45)",
    ]);
}

#[test]
fn a_wide_product_of_formulas_matches_its_sums() {
    let head =
        "param m = 1500, p = 6, n = 60; var A[i in 1..m, k in 1..p] = sin(i*k), B[k in 1..p, j in 1..n] = cos(k + j^2)";
    let by_sums = "sum(exp(A[i, same[k]])*exp(B[same[k], j]) for k in 1..p)";
    let by_sums = format!("minimize sum(log({by_sums}) for i in 1..m, j in 1..n)");
    assert_same(head, ["minimize sum(log(exp(A) @ exp(B)))", &by_sums]);
}

#[test]
fn running_sums_and_powers_match_their_definitions() {
    let head = "param n = 300; var x[i in 1..n] = 2 + sin(i), p = 1.7";
    let plain = "minimize sum(log(sum(exp(p*log(x[j])) for j in 1..i))^2 for i in 1..n)";
    assert_same(head, ["minimize sumsq(log(cumsum(x^p)))", plain]);
}

#[test]
fn a_recurrence_matches_whether_its_inner_loops_are_written_out_or_not() {
    let head = "param last[t in 0..250] = 11; var W[i in 1..11, j in 1..11] = sin(i*j + j)/4, u[t in 1..250] = cos(t)";
    for step in ["tanh(sum({}*h[t-1, j] for j in 1..END) + u[t])", "logsumexp({} + h[t-1, j] for j in 1..END)/2 - u[t]"]
    {
        // A loop whose end comes from a table is never written out.
        let form = |end: &str| {
            let step = step.replace("{}", "W[i, j]").replace("END", end);
            format!("let h[t in 0..250, i in 1..11] = if t == 0 then i/9 else {step}; minimize sumsq(h)")
        };
        assert_same(head, [&form("11"), &form("last[t]")]);
    }
}

#[test]
fn products_of_every_thin_shape_match_their_sums() {
    for [rows, inner, columns] in
        [[3000, 9, 10], [7, 3000, 21], [21, 3000, 7], [5, 17, 2500], [300, 5, 200], [50, 60, 70]]
    {
        let head = format!(
            "param m = {rows}, p = {inner}, n = {columns}
             var A[i in 1..m, k in 1..p] = sin(i*k), B[k in 1..p, j in 1..n] = cos(k + j^2)/sqrt(p)"
        );
        let end = "minimize sum(logsumexp(Z[i]) for i in 1..m) + sumsq(Z)";
        let by_sums = "let Z[i in 1..m, j in 1..n] = sum(A[i, same[k]]*B[same[k], j] for k in 1..p)";
        assert_same(&head, [&format!("let Z = A @ B; {end}"), &format!("{by_sums}; {end}")]);
    }
}

#[test]
fn chains_of_products_through_a_large_matrix_match_their_sums() {
    let head = "param m = 200, p = 5, n = 210; param M[i in 1..m, j in 1..n] = cos(i*j)
                var A[i in 1..m, k in 1..p] = sin(i*k), B[k in 1..p, j in 1..n] = cos(k + j^2), c = 2";
    let [z, s] = ["B[same[k], j]", "A[j, same[k]]"].map(|right| format!("sum(A[i, same[k]]*{right} for k in 1..p)"));
    let by_sums = format!("let Z[i in 1..m, j in 1..n] = {z}, S[i in 1..m, j in 1..m] = {s}");
    for end in ["sumsq(Z - M)/3", "sumsq(transpose(M - 2*Z)) - sumsq(S)/7", "sumsq(c*Z - M)", "sumsq(Z*M) + sumsq(Z)"] {
        let products = format!("let Z = A @ B, S = A @ transpose(A); minimize {end}");
        assert_same(head, [&products, &format!("{by_sums}; minimize {end}")]);
    }
}

#[test]
fn columns_that_are_copied_out_match_those_read_in_place() {
    let head = "param n = 150; var c = 2, p[i in 1..n, k in 1..3] = sin(i*i*k), q[i in 1..40, k in 1..2] = cos(i*k)";
    for form in [
        "sum(1/(c + sumsq(p[i] - p[{j}])) for i in 1..n, j in i+1..n)",
        "sum(exp(p[{j}, 1]*q[i, 2]) + (p[{n + 1 - j}, 3] - p[{j}, 2]*q[i, 1])^2 for i in 1..40, j in 1..n) + sumsq(p)",
        "sumsq(sum(tanh(p[{j}, 2] - q[i, 1]) for j in 2..n) for i in 1..40)",
        "sum(if j < n then p[{j + 1}, 1]^2*q[i, 1] else q[i, 2]^2 for i in 1..40, j in 1..n)",
    ] {
        let [plain, looked_up] =
            [["(", ")"], ["same[", "]"]].map(|[open, close]| form.replace('{', open).replace('}', close));
        assert_same(head, [&format!("minimize {plain}"), &format!("minimize {looked_up}")]);
    }
}

#[test]
fn sums_over_classes_match_whether_they_are_written_out_or_their_calls_are_kept() {
    for classes in [12, 40] {
        let head =
            format!("param m = 900, n = {classes}; var Z[i in 1..m, j in 1..n] = sin(i*j), v[j in 1..n] = cos(j)");
        // A loop whose end comes from a table is never written out.
        let form = |end: &str| {
            format!(
                "minimize sum(log(sum(exp(Z[i, j]) for j in 1..{end})) - Z[i, mod(i, n) + 1] + sum(v[j]*tanh(Z[i, j]) for j in 1..{end})^2 for i in 1..m)"
            )
        };
        assert_same(&head, [&form("n"), &format!("param last[i in 1..m] = n; {}", form("last[i]"))]);
    }
}

#[test]
fn products_at_one_point_and_then_at_another_match_those_of_a_new_evaluator() {
    let model = compile(
        "param A[i in 1..60, j in 1..60] = 1/(i + j); var x[i in 1..60] = sin(i)
         minimize log(sum(exp(A @ x))) + sum(sqrt(1 + (x[i] - x[i+1])^2) + abs(x[i] - x[1]) for i in 1..59)",
    );
    let fresh = || model.evaluator(Differentiation::Reverse).unwrap();
    let (mut reused, other) = (fresh(), from_fn(60, |at| scatter(9, at)));
    for (seed, x) in (0..).zip([&model.start, &model.start, &other, &other, &model.start]) {
        let (direction, mut found, mut expected) = (from_fn(60, |at| scatter(seed, at)), vec![0.0; 60], vec![0.0; 60]);
        reused.hessian_vector(x, &direction, &mut found);
        fresh().hessian_vector(x, &direction, &mut expected);
        assert_eq!(found, expected);
    }
}

#[test]
fn a_block_of_products_matches_single_ones() {
    for objective in [
        "minimize x[1]*sin(x[2]*x[9]) + exp(x[3]/x[4])^2",
        "minimize log(sum(exp(x))) + sum(x[i]^2*x[j] for i in 1..9, j in i..9)",
        "param A[i in 1..40, j in 1..7] = cos(i*j); minimize sum(exp(A @ x[2..8])) + sumsq(sin(sin(A @ x[1..7]) @ A))",
        "param A[i in 1..40, j in 1..9] = cos(i*j); minimize sumsq(max(0, A @ x)) + max(x)^3",
        "param A[i in 1..40, j in 1..9] = cos(i*j); minimize sumsq(max(0, A @ (x - [sin(i) for i in 1..9])))",
    ] {
        let model = compile(&format!("var x[i in 1..9] = sin(i); {objective}"));
        let (x, mut evaluator) = (&model.start, model.evaluator(Differentiation::Reverse).unwrap());
        let directions = from_fn(9 * DIRECTIONS_AT_ONCE, |at| scatter(0, at));
        let block = Objective::hessian_block(&mut evaluator, x, &|| directions.clone()).unwrap().unwrap();
        for column in 0..DIRECTIONS_AT_ONCE {
            let (of, mut product) =
                (|matrix: &[f64]| from_fn(9, |row| matrix[row * DIRECTIONS_AT_ONCE + column]), [0.0; 9]);
            evaluator.hessian_vector(x, &of(&directions), &mut product);
            assert!(
                of(&block).iter().zip(product).all(|(a, b)| (a - b).abs() <= 1e-13 * (1.0 + b.abs())),
                "{objective}"
            );
        }
    }
}

#[test]
fn matrices_read_both_ways_have_the_same_derivatives_whether_square_or_not() {
    let form = |i: &str| format!("minimize sum((A[i, j]^2 - A[j, {i}])^2 for i in 1..400, j in 1..400)");
    assert_same("var A[i in 1..400, j in 1..400] = sin(i + j^2)", [&form("i"), &form("same[i]")]);
    for columns in [400, 410] {
        let head = format!(
            "param n = {columns}; var A[i in 1..400, j in 1..n] = sin(i + j^2), B[j in 1..n, i in 1..400] = cos(i*j)"
        );
        let form = |i: &str| format!("minimize sum((A[i, j]*B[j, {i}] - j/n)^2*i for i in 1..400, j in 1..n)");
        assert_same(&head, [&form("i"), &form("same[i]")]);
    }
}

/// The models that can go in batches come first, and then those in which a row may need more than itself.
#[test]
fn tall_products_match_their_sums_whether_or_not_they_go_in_batches() {
    let head = "param n = 9001, X[i in 1..n, j in 1..20] = sin(i*j + j), class[i in 1..n] = mod(i^2, 10) + 1
                param Y[j in 1..20, i in 1..n] = X[i, j], t[i in 1..n] = cos(i)
                var W[j in 1..20, k in 1..10] = cos(j*k)/4, w[j in 1..20] = sin(j)/5, b[k in 1..10] = sin(k), s = 0.3";
    let models = [
        ("sum(logsumexp(Z[i] + b) - Z[i, class[i]] for i in 1..n)", true),
        ("sum(log(1 + exp(t[i]*z[i] + b[class[i]]))*i/n + exp(s)*z[i]^2 for i in 1..n) + s^2", true),
        ("sumsq(tanh(Z) @ b - z*t)", true),
        (
            "sum((z[i]*s - (if t[i] > 0 and i > 1 then t[i - 1] else 0))^2 + abs(z[i] - t[n + 1 - i]) for i in 1..n)",
            true,
        ),
        ("sum(max(Z[i])^2 for i in 1..n)", false),
        ("log(sum(exp(z))) + s*sumsq(Z)", false),
        ("sum((z[i] - z[i - 1])^4 for i in 2..n)", false),
        ("sum(z[i]*z[n + 1 - i]^2 for i in 1..n)", false),
        ("sumsq(z) + z[7]^3", false),
    ];
    let by_sums = "let Z[i in 1..n, k in 1..10] = sum(X[i, same[j]]*W[same[j], k] for j in 1..20)
                   let z[i in 1..n] = sum(Y[same[j], i]*w[same[j]] for j in 1..20)";
    for (objective, has_batches) in models {
        let [shaped, turned, plain] = ["let Z = X @ W, z = X @ w", "let Z = transpose(Y) @ W, z = w @ Y", by_sums]
            .map(|products| format!("{products}; minimize {objective}"));
        assert_same(head, [&shaped, &plain]);
        assert_same(head, [&turned, &plain]);
        let model = compile(&format!("{head}; {shaped}"));
        let mut dual = model.evaluator(Differentiation::Dual).unwrap();
        assert_eq!(dual.function().plan(Task::Gradient, false).unwrap().batches.is_some(), has_batches, "{objective}");
        let direction = from_fn(model.start.len(), |at| scatter(0, at));
        let expected = dot(&derivatives(&format!("{head}; {shaped}"), 1)[1], &direction);
        assert!((dual.dual_slope(&model.start, &direction) / expected - 1.0).abs() < 1e-10, "{objective}");
    }
}

#[test]
fn a_factorisation_in_batches_keeps_the_rows_of_its_tall_factor() {
    let head = "param m = 1003, n = 300, M[i in 1..m, j in 1..n] = cos(i*j)
                var U[i in 1..m, k in 1..5] = sin(i*k), V[k in 1..5, j in 1..n] = cos(k + j^2)";
    let end = "minimize sumsq(sin(Z) - M) + sumsq(U)";
    let shaped = format!("let Z = U @ V; {end}");
    let by_sums = format!("let Z[i in 1..m, j in 1..n] = sum(U[i, same[k]]*V[same[k], j] for k in 1..5); {end}");
    assert_same(head, [&shaped, &by_sums]);
    let evaluator = compile(&format!("{head}; {shaped}")).evaluator(Differentiation::Reverse).unwrap();
    let plan = evaluator.function().plan(Task::Gradient, false).unwrap();
    assert_eq!(plan.batches.as_ref().unwrap().batches.widths, [5]);
}

/// The second point would show a matrix that was still packed from the first, and the third a zero that met an infinity.
#[test]
fn wide_batches_match_plain_sums_from_one_point_to_the_next() {
    let head = "param m = 337, n = 330, M[i in 1..m, j in 1..n] = cos(i*j), counts[i in 1..m] = i - 1
                param same[k in 1..30] = k
                var U[i in 1..m, k in 1..30] = sin(i*k), V[k in 1..30, j in 1..n] = cos(k + j^2)";
    let by_sums = "[i in 1..m, j in 1..n] = sum(U[i, same[k]]*V[same[k], j] for k in 1..30)";
    let end = "minimize sum(if counts[i] > 0 then (Z[i, j] - M[i, j])^2 else 0 for i in 1..m, j in 1..n)";
    let models = ["= U @ V", by_sums].map(|product| compile(&format!("{head}; let Z{product}; {end}")));
    let mut evaluators = models.each_ref().map(|model| model.evaluator(Differentiation::Reverse).unwrap());
    assert!(evaluators[0].function().plan(Task::Gradient, false).unwrap().batches.is_some());
    let start = &models[0].start;
    let elsewhere = from_fn(start.len(), |at| scatter(0, at));
    let infinite = from_fn(start.len(), |at| if at == 0 { f64::INFINITY } else { start[at] });
    for x in [start, &elsewhere, &infinite] {
        let [shaped, plain] = evaluators.each_mut().map(|evaluator| {
            let mut results = vec![0.0; x.len() + 1];
            results[0] = evaluator.gradient(x, &mut results[1..]);
            results
        });
        assert!(shaped.iter().zip(plain).all(|(shaped, plain)| (shaped - plain).abs() < 1e-9 * (1.0 + plain.abs())));
    }
}
