//! Each form against a twin that must be computed as it is written, since its condition or its factor depends on a variable.

use crate::eval::Differentiation;
use crate::linalg::vector::{from_fn, scatter};
use crate::objective::Objective;
use crate::testing::compile;

const HEAD: &str = "param n = 600, K = 150, p = 14, m = 20
    param g[i in 1..n] = mod(i^2, K) + 1, h[i in 1..n] = mod(7*i, K) + 1, t[i in 1..n] = floor(40*sin(i))
    param X[i in 1..n, k in 1..p] = sin(i*k), T[i in 1..50, k in 1..p, l in 1..9] = cos(i + k*l)
    param A[k in 1..K, i in 1..n] = if mod(k*i + i^2, 199) == 1 then cos(i) else 0
    var x[i in 1..n] = 2 + sin(i), z[k in 1..K] = cos(k), d[k in 1..p] = 1 + k/p
    var W[k in 1..p, j in 1..m] = cos(k*j)/p, V[k in 1..K, l in 1..p] = sin(k + l^2)";

/// The value, the gradient and a product with the Hessian; and the work of one value.
fn derivatives(objective: &str, threads: usize) -> ([Vec<f64>; 3], f64) {
    rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| {
        let model = compile(&format!("{HEAD}\nminimize {objective}"));
        let (x, mut evaluator) = (&model.start, model.evaluator(Differentiation::Reverse).unwrap());
        let (mut gradient, mut product) = (x.clone(), x.clone());
        evaluator.hessian_vector(x, &from_fn(x.len(), |at| scatter(0, at)), &mut product);
        ([vec![evaluator.gradient(x, &mut gradient)], gradient, product], evaluator.work())
    })
}

fn assert_same(found: &[Vec<f64>; 3], expected: &[Vec<f64>; 3], form: &str) {
    for (found, expected) in found.iter().zip(expected) {
        let size = expected.iter().fold(0.0, |size, entry| entry.abs().max(size));
        assert!(size > 0.0 && found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= 1e-11 * size), "{form}");
    }
}

/// Braces enclose a term, and `IF` starts a filter. Returns the work as a part of the twin's.
fn assert_as_written(form: &str) -> f64 {
    let plain = form.replace('{', "(").replace('}', ")").replace("IF", "if");
    let twin = form.replace('{', "(if x[i] > 0 then ").replace('}', " else 1)").replace("IF", "if x[1] > 0 and");
    let ((found, work), (expected, twin_work)) = (derivatives(&plain, 3), derivatives(&twin, 1));
    assert!(found == derivatives(&plain, 1).0, "threads change {form}");
    assert_same(&found, &expected, form);
    work / twin_work
}

fn assert_as_written_and_cheaper(forms: &[&str]) {
    for form in forms {
        let part = assert_as_written(form);
        assert!(part < 0.25, "{form} takes {part} of the work");
    }
}

#[test]
fn reductions_over_groups_visit_only_their_members() {
    // Most groups are empty, and the others differ in size.
    assert_as_written_and_cheaper(&[
        "sum(sin(sum(x[i]*z[k] for i in 1..n IF g[i] == k)) for k in 1..K)",
        "sum(sumsq(x[i] - z[k] for i in 1..n IF k == g[i] and t[i] > 0)^2 for k in 1..K)",
        "sum((mean(x[i] for i in 1..n IF h[i] == k) - variance(x[i] for i in 1..n IF h[i] == k))^2 for k in 1..K)",
        "sum(z[k]*logsumexp(900*x[i] for i in 1..n IF h[i] == k) for k in 1..K)",
        "sum(exp(logsumexp(x[i] for i in 1..n IF g[i] == k)) for k in 1..K)",
        "sum(prod(x[i]/2 for i in 1..n IF g[i] == k)*z[k] for k in 1..K)",
        "sum(exp(max(x[i]*z[k] for i in 1..n IF g[i] == k) - min(x[i] for i in 1..n IF g[i] == k)) for k in 1..K)",
        "sum(sum(x[i] for i in 1..n IF g[i] == k and t[i] == l)^3 for k in 1..K, l in -40..40)",
        "sum(sum(x[i]*X[i, l] for i in 1..n IF g[i] == k)^3 for k in 1..K, l in 1..p)",
        "sum(sum(x[j] for j in 1..n IF h[j] == h[i])*x[i]^2 for i in 1..n)",
        "sum(sum(x[i] for i in 1..n IF g[i] == k + K) + z[k]^4 for k in 1..K)",
        "sum(exp(max(x[i] for i in 1..n IF g[i] == k + K)) + z[k]^4 for k in 1..K)",
        "sum(sum(x[i] for i in 1..n IF g[i] == k + K and X[i, l] > 0) + z[k]^4 for k in 1..K, l in 1..p)",
    ]);
}

#[test]
fn a_row_that_many_passes_share_is_summed_once() {
    assert_as_written_and_cheaper(&[
        "sum(sum({d[k]*(X[j, k] - X[i, k])} for k in 1..p)^2 for i in 1..n, j in 1..n)",
        "sum(sum({(X[i, k] - X[j, k])*W[k, l]*d[k]} for k in 1..p)^2 for i in 1..99, j in i+1..99, l in 1..m)",
        "sum(sum({x[i]*d[k]*(X[g[i], k] - T[mod(j, 50) + 1, k, 2])} for k in 1..p)^2 for i in 1..n, j in 1..n)",
        "sum(x[i]*sum({sin(V[mod(i*j, 90) + 1, k]*d[k])} for k in 1..p)^2 for i in 1..n, j in 1..K)",
    ]);
}

#[test]
fn a_difference_of_rows_keeps_its_digits_under_an_offset() {
    let with = |offset: f64| {
        let [first, second] = ["i", "j"].map(|row| format!("({offset} + floor(9*X[{row}, k]))"));
        derivatives(&format!("sum(sum(d[k]*({first} - {second}) for k in 1..p)^2 for i in 1..n, j in 1..n)"), 1).0
    };
    assert_same(&with(1e12), &with(0.0), "an offset of 1e12");
}

#[test]
fn indicators_neighbours_and_sparse_matrices_are_listed() {
    assert_as_written_and_cheaper(&[
        "sum(sum({((g[i] == k) - (h[i] == k))*x[i]} for i in 1..n)^4 for k in 1..K)",
        "sum(sum({if g[i] == k or h[i] == k then log(x[i]) else 0} for i in 1..n)^4 for k in 1..K)",
        "sum(sum((x[i] - x[j])^2 for j in i+1..n IF abs(t[i] - t[j]) < 0.5)^2 for i in 1..n)",
        "sum(sum(x[i + j] for j in 1..n IF i + j <= n and mod(i*j, 97) == 1)^3 for i in 1..n)",
        "sum({A[k, i]*(x[i] - z[k])^4} for k in 1..K, i in 1..n)",
    ]);
    let by_sums = derivatives("sum(sin(sum(if x[1] > 0 then A[k, i]*x[i] else 1 for i in 1..n)) for k in 1..K)", 1);
    let (found, work) = derivatives("sum(sin(A @ x))", 1);
    assert_same(&found, &by_sums.0, "A @ x");
    assert!(work < 0.1 * by_sums.1);
}

#[test]
fn entries_that_are_seldom_read_are_summed_alone() {
    assert_as_written_and_cheaper(&[
        "sum(sum(sin(sum(X[i, l]*V[k, l] for l in 1..p)) for i in 1..n IF g[i] == k) for k in 1..K)",
        "sum(sum(sum(sin(x[j]*x[i] + z[k]) for j in 1..40) for i in 1..n IF h[i] == k)^2 for k in 1..K)",
    ]);
    for entry in ["k, k", "K + 1 - k, mod(k^2, K) + 1", "3, k"] {
        let (row, column) = entry.split_once(',').unwrap();
        let (found, _) = derivatives(&format!("sum(sin((V @ transpose(V))[{entry}]) for k in 1..K)"), 1);
        let (expected, _) = derivatives(&format!("sum(sin(dot(V[{row}], V[{column}])) for k in 1..K)"), 1);
        assert_same(&found, &expected, entry);
    }
}

#[test]
fn sums_up_to_a_moving_limit_share_their_additions() {
    assert_as_written_and_cheaper(&[
        "sum(log(sum({x[j]^2} for j in 1..i)) for i in 1..n)",
        "sum(sum({exp(x[j])*x[i]/(n - i)} for j in i+1..n)^2 for i in 1..n)",
        "sum(sum({x[j]} for j in 5..i+t[i]-40)^3 for i in 1..n)",
        "sum(sum({x[j]} for j in 1..i-88)^3 for i in 1..n)",
        "sum(sum({x[j]*V[l, 1]*X[j, l]} for j in 1..i)^2 for i in 1..n, l in 1..p)",
        "sum(log(sum(exp(x[j]) for j in 1..n IF t[j] >= t[i])) for i in 1..n)",
        "sum(sum(x[j]*z[k] for j in 1..n IF t[j] < k - 75)^2 for k in 1..K)",
        "sum(logsumexp(900*x[j] for j in 1..n IF t[j] >= t[i])*x[i] for i in 1..n)",
        "sum(exp(logsumexp({x[j]^2} for j in i+1..n)) for i in 1..n)",
        "sum(prod({1 + (x[j] - 2)/9} for j in 1..i-1)*x[i] for i in 1..n)",
        "sum(prod(x[j] - 2 - sin(j)*(j == 3) for j in 1..n IF j < i) for i in 1..n)",
        "sum(sum({(t[i] < t[j])*x[j]} for j in 1..n)^3 for i in 1..n)",
        "sum(sum(x[j] for j in 1..n IF sqrt(t[j]) <= sqrt(t[i]))^3 for i in 1..n)",
    ]);
    assert_as_written("sum(sum({x[j]*x[i + 1 - j]} for j in 1..i)^2 for i in 1..n)");
}

#[test]
fn running_sums_within_strata_share_their_additions_too() {
    // The keys `t` have many ties, and `X` none.
    assert_as_written_and_cheaper(&[
        "sum(log(sum(exp(x[j]) for j in 1..n IF t[j] >= t[i] and mod(j, 3) == mod(i, 3))) for i in 1..n)",
        "sum(sum(x[j]*x[i] for j in 1..n IF sign(t[j]) == sign(t[i]) and X[j, 1] < X[i, 2])^2 for i in 1..n)",
        "sum(sum(x[j]*X[j, l] for j in 1..n IF t[j] <= t[i] and mod(j, 2) == mod(i, 3))^3 for i in 1..n, l in 1..p)",
        "sum(sum(x[j] for j in 1..n IF t[j] < k - 75 and mod(j, 3) == l and t[j] != 5)^2 for k in 1..K, l in 0..3)",
        "sum(sum(x[j]*X[j, l] for j in 1..n IF t[j] <= t[i] and mod(j, 3) == l)^3 for i in 1..n, l in 1..2)",
        "sum(sum(x[j] for j in 1..i IF mod(g[j], 2) == mod(g[i], 2))^3 for i in 1..n)",
        "sum(sum(x[j] for j in 1..n IF t[i] > 0 and t[j] <= t[i])^3 for i in 1..n)",
        "sum(sum({(t[j] <= t[i])*(mod(j, 2) == mod(i, 2))*x[j]} for j in 1..n)^3 for i in 1..n)",
        "sum(logsumexp(900*x[j] for j in 1..n IF t[j] >= t[i] and (j < 99) == (i < 99))*x[i] for i in 1..n)",
        "sum(exp(logsumexp(x[j] for j in 1..n IF X[j, 1] > X[i, 1] and mod(j, 2) == mod(i, 2))) for i in 1..n)",
        "sum(exp(logsumexp({x[j]^2} for j in 1..i if t[j] > 0)) for i in 1..n)",
        "sum(prod(1 + (x[j] - 2)/9 for j in 1..n IF t[j] < t[i] and mod(j, 2) == mod(i, 2) and j != 7) for i in 1..n)",
    ]);
    assert_as_written("sum(sum(x[j] for j in 1..n IF t[j] < t[i] and h[j] == h[i])^3 for i in 1..n)");
    assert_as_written("sum(sum(x[j] for j in 1..n IF t[j] < t[i] - 99) + x[i]^4 for i in 1..n)");
}

#[test]
fn products_in_any_spelling_match_their_sums() {
    for sum in [
        "sum({-X[i, k]*d[k]*W[k, j]/p} for k in 1..p)",
        "sum({W[k, j]*tanh(X[i, k] + d[k])*x[i]} for k in 1..p)",
        "sum({X[g[i], k]/exp(W[k + 1, j])} for k in 1..p-1)",
        "sum(X[i, k]*W[k, j] for k in 1..p IF k != j)",
        "sum({X[i, k]*W[k, j]} for k in 1..min(j, p))",
        "sum({X[i, k]*W[k, j]/(j - 1)} for k in 1..min(j - 1, p))",
        "sum(X[i, k + 1]*W[k, j] for k in 1..p IF k < p and k != j)",
        "sum(log(X[i, k])*W[k, j] for k in 1..p IF X[i, k] > 0)",
        "sum({X[i, k]*W[k, j] - (X[i, k]*W[k, j])^2 + d[k]*X[i, k]} for k in 1..p)",
        "sum({X[i, k]*V[k, l]*W[l, j]} for k in 1..p, l in 1..p)",
        "sum({(X[i, k] - d[k])*V[k, l]*(X[i, l] - d[l])} for k in 1..p, l in 1..p)*W[1, j]",
        "sum({z[k]*cos(k*i)} for k in 1..K)*W[1, j]",
        "sum({X[i, k]*d[k]*d[p + 1 - k]} for k in 1..p)*W[1, j]",
    ] {
        assert_as_written(&format!("sum(sin({sum} + j) for i in 1..n, j in 1..m)"));
    }
    for form in [
        "sum(sum({T[i, k, l]*V[j, k]*d[l]} for l in 1..9, k in 1..p)^2 for i in 1..50, j in 1..K)",
        "sum(sum({T[i, k, l]*W[l, j]} for l in 1..9)^2 for k in 1..p, j in 1..m, i in 1..50)",
        "sum(sum({V[i, k]*W[k, j]*V[l, k]} for k in 1..p)^2 for i in 1..30, j in 1..m, l in 1..40)",
        "sum(sum({T[i, k, l]*W[l, j]*V[i, l]} for l in 1..9)^2 for k in 1..p, j in 1..m, i in 1..50)",
    ] {
        assert_as_written(form);
    }
}

#[test]
fn sums_over_pairs_of_columns_are_products() {
    assert_as_written_and_cheaper(&[
        "sum(sin(sum({(V[k] @ V[l])*X[i, k]*X[i, l]} for k in 1..p, l in k+1..p)) for i in 1..n)",
        "sum(sin(sum({X[i, l]*V[k, l]*X[i, k]^2} for k in 1..p, l in 1..k)) for i in 1..n)",
    ]);
    for sum in [
        "sum({X[i, k]*X[i, l]*V[k, l]/(l - k)} for k in 1..p, l in k+1..p)",
        "sum({X[i, k + 1]*X[i, l]*V[k, l]} for k in 1..p, l in k+1..p)",
        "sum({X[i, k]*X[i, l]*V[k, l]/(p - k)} for k in 1..p, l in k+1..p)",
        "sum({X[i, k]/(p - k + X[i, k]^2*(k < p))*X[i, l]*V[k, l]} for k in 1..p, l in k+1..p)",
        "sum({X[i, k]*X[i, l]*V[k, l]} for k in 1..p, l in k..min(2*k, p))",
        "sum({X[i, k]*X[i, l]*V[k, l]} for k in 1..p, l in k+3..p)",
        "sum({X[i, k]*X[i, l - k]*V[k, l]} for k in 1..p, l in k+1..p)",
        "sum(X[i, k]*X[i, l]*log(V[k, l]^2*mod(k + l, 3)) for k in 1..p, l in k+1..p IF mod(k + l, 3) > 0)",
    ] {
        assert_as_written(&format!("sum(sin({sum}) for i in 1..n)"));
    }
}

#[test]
fn a_quadratic_form_shares_the_product_of_its_matrix_and_vector() {
    let with = |form: &str| derivatives(&format!("sum(sin(X @ d)) + {form}"), 1);
    let [(found, work), (expected, left_first)] = ["x @ X @ d", "(x @ X) @ d"].map(with);
    assert_same(&found, &expected, "x @ X @ d");
    assert!(work < left_first);
}

#[test]
fn a_product_with_one_row_at_a_time_is_the_whole_product() {
    assert_same(
        &derivatives("sum(sumsq(tanh(X[i] @ W)) for i in 1..n)", 1).0,
        &derivatives("sumsq(tanh(X @ W))", 1).0,
        "",
    );
}

#[test]
fn a_zero_weight_does_not_hide_that_its_factor_is_undefined() {
    let objective = "sum(A[k, i]*log(x[i] - 4*(A[k, i] == 0)) for k in 1..K, i in 1..n)";
    assert!(derivatives(objective, 1).0[0][0].is_nan());
}
