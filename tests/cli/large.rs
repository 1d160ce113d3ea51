//! What `auto` and the verdict do where the Hessian is dear.

use crate::support::{assert_close, number, numbers, run, solve};

/// Each cosh is least where `u` is `wanted`, which the frame of zeros leaves no freedom in.
#[test]
fn an_ill_conditioned_grid_is_finished_from_a_factor() {
    let model = "param n = 130; param wanted[i in 1..n, j in 1..n] = 1 + i*j/n^2; var u[1..n, 1..n]
        let z[i in 0..n+1, j in 0..n+1] = if 0 < i <= n and 0 < j <= n then u[i, j] - wanted[i, j] else 0
        minimize mean(cosh(z[i+1, j] - z[i, j]) + cosh(z[i, j+1] - z[i, j]) for i in 0..n, j in 0..n)";
    let result = solve(model, &[]);
    assert_eq!(result["status"], "converged");
    assert_eq!(result["stages"][1], "lbfgs from the Hessian");
    assert!(number(&result["iterations"]) < 120.0, "{}", result["iterations"]);
    assert_close(&result["objective"], 2.0, 1e-13);
    assert!((numbers(&result["variables"]["u"][64])[64] - 1.25).abs() < 1e-7);
}

/// The Hessian's condition number is 2e7, so L-BFGS may come to rest short of the minimum.
#[test]
fn a_weakly_held_ring_needs_no_trust_region() {
    let model = "param n = 30000; var x[1..n] = 0
        minimize sum((x[i+1] - x[i])^2 for i in 1..n-1) + (x[1] - x[n])^2
            + sum(1e-7*(x[i] - sin(6*pi*i/n))^2 + 1e-7*x[i]^4 for i in 1..n)";
    let result = solve(model, &[]);
    assert_eq!(result["status"], "converged");
    assert!(!result["stages"].to_string().contains("newton"), "{}", result["stages"]);
}

/// Springs at their rest lengths make a rigid sheet, which can still shift and turn as a whole.
#[test]
fn a_sheet_that_is_free_to_turn_is_finished_from_a_factor_with_no_restart() {
    let model = "param n = 60; var x[i in 1..n, j in 1..n] = 1.1*i + sin(i*j)/10, y[i in 1..n, j in 1..n] = j + sin(i/9)
        let strain(a, b) = sumsq(hypot(x[i+a, j+b] - x[i, j], y[i+a, j+b] - y[i, j]) - hypot(a, b) for i in 1..n-a, j in 1..n-b)
        minimize strain(1, 0) + strain(0, 1) + strain(1, 1)";
    let result = solve(model, &[]);
    assert_eq!(result["status"], "converged");
    assert_eq!(result["stages"], serde_json::json!(["lbfgs", "lbfgs from the Hessian"]));
    assert!(number(&result["objective"]) < 1e-18);
}

/// Ratings that hardly tie the factors together leave the Hessian indefinite for hundreds of steps. Each factor takes
/// about 200 products, so those show how many were made in vain.
#[test]
fn factors_of_an_indefinite_hessian_are_given_up_if_they_do_not_converge() {
    let model = "param n = 600, m = 400, count = 15000
        param r[k in 1..count] = mod(7919*k, n) + 1, c[k in 1..count] = mod(k^2 + floor(k/7), m) + 1
        param y[k in 1..count] = sin(r[k])*cos(c[k]) + cos(2*r[k])*sin(3*c[k]) + sin(5*r[k])*sin(7*c[k])/2 + sin(k^2)/10
        var P[i in 1..n, j in 1..3] = 0.3*sin(i*j + j), Q[i in 1..m, j in 1..3] = 0.3*cos(i*(j + 1))
        minimize sumsq(sum(P[r[k], j]*Q[c[k], j] for j in 1..3) - y[k] for k in 1..count) + (sumsq(P) + sumsq(Q))/2";
    // Rounding decides whether a later factor finishes the solve, and that is not in vain.
    let result = solve(model, &["--max-iter", "500"]);
    let counts = &result["evaluations"];
    assert!(number(&counts["hessian_vector"]) < 1.5 * number(&counts["gradient"]), "{counts}");
}

/// The two leading axes of a diagonal matrix, in any rotation, leave the squares of its other entries.
#[test]
fn a_rotation_of_a_few_variables_is_not_followed_round() {
    let model = "param S = diag([5, 4, 3, 2, 1]); var W[j in 1..5, k in 1..2] = sin(j*k + k)
        minimize sumsq(W@transpose(W) - S)";
    let result = solve(model, &[]);
    assert_eq!(result["status"], "converged");
    assert_close(&result["objective"], 14.0, 1e-13);
    assert!(number(&result["evaluations"]["hessian_vector"]) < 400.0, "{}", result["evaluations"]);
}

/// At 0, the eigenvalue along a vector of ones is 2(1 − c), and the others are above 2.
#[test]
fn products_tell_a_slight_saddle_among_many_variables_from_a_minimum() {
    let model = "param c = 1; var x[1..100000] = 0; minimize sumsq(diff(x)) + sumsq(x) - c*sum(x)^2/100000";
    for (c, status) in [("c=0.99", "converged"), ("c=1.01", "saddle")] {
        assert_eq!(solve(model, &["--method", "lbfgs", "--set", c])["status"], status);
    }
}

/// From this start, descent leads into valleys along which each variable is about twice the square of the one before.
#[test]
fn a_long_chain_whose_hessian_stays_indefinite_is_finished_from_a_restart() {
    let result =
        solve("var x[i in 1..3000] = 1 + sin(i)/2; minimize sum(cos(x[i]^2 - x[i+1]/2) for i in 1..2999)", &[]);
    assert_eq!((&result["status"], &result["stages"][1]), (&"converged".into(), &"a restart nearer the origin".into()));
    assert_close(&result["objective"], -2999.0, 1e-12);
}

/// In each row the last entry ends at 1.5 and is the largest. The others tie at 0.
#[test]
fn a_tie_among_terms_that_are_not_the_largest_is_no_kink() {
    let model = "var x[i in 1..500, j in 1..20] = j
        minimize sumsq(max(x[i]) - 2 for i in 1..500) + sumsq(x[i, j] - (j == 20) for i in 1..500, j in 1..20)";
    let result = solve(model, &[]);
    assert_eq!(result["status"], "converged");
    assert_close(&result["objective"], 250.0, 1e-12);
}

/// Any method moves one variable after another along this valley, and L-BFGS has by far the cheapest steps.
#[test]
fn a_long_valley_is_left_to_lbfgs_while_it_keeps_gaining() {
    let result = solve("var x[1..600] = -1; minimize sum(100*(x[i+1] - x[i]^2)^2 + (1 - x[i])^2 for i in 1..599)", &[]);
    assert!(
        result["status"] == "converged" && !result["stages"].to_string().contains("newton"),
        "{}",
        result["stages"]
    );
    assert!(numbers(&result["variables"]["x"]).iter().skip(20).all(|x| (x - 1.0).abs() < 1e-6));
}

/// M has the singular values σ = 20, 40 and 60, and with a penalty λ each leaves 2λσ − λ².
fn factorisation(rows: usize, columns: usize) -> serde_json::Value {
    let model = format!(
        "param n = {rows}, m = {columns}
         param M[i in 1..n, j in 1..m] = sum(40*k*sin(2*pi*k*i/n)*cos(2*pi*k*j/m) for k in 1..3)/sqrt(n*m)
         var U[i in 1..n, k in 1..3] = sin(i*k + k)/4, V[j in 1..m, k in 1..3] = cos(j*k + j)/4
         minimize sumsq(U @ transpose(V) - M) + (sumsq(U) + sumsq(V))/10"
    );
    let result = solve(&model, &[]);
    assert_eq!(result["status"], "converged");
    assert_close(&result["objective"], 23.97, 1e-12);
    result
}

#[test]
fn a_diagonal_that_held_only_at_the_start_is_given_up() {
    let start = "var x[i in 1..3000] = if mod(i, 50) == 0 then 12 else 0";
    let result = solve(&format!("{start}; minimize sum(cosh(x - 1)) + 10*sumsq(diff(x))"), &[]);
    assert_eq!((&result["status"], number(&result["restarts"])), (&"converged".into(), 1.0));
    assert_close(&result["objective"], 3000.0, 1e-13);
}

#[test]
fn a_symmetry_is_followed_by_products_where_a_dense_factor_is_dear() {
    let message = factorisation(300, 300)["message"].to_string();
    assert!(message.contains("products with the exact Hessian") && message.contains("flat"), "{message}");
}

/// Of its thousands of variables, one has next to no Newton step by chance, which is no reason to probe further.
#[test]
fn a_matrix_completion_is_verified_in_a_few_hundred_products() {
    let model = "param n = 1000, m = 800, r = 5, q = 60000
        param a[k in 1..q] = mod(floor(1e6*abs(sin(k*1.1))), n) + 1, b[k in 1..q] = mod(floor(1e6*abs(cos(k*1.7))), m) + 1
        param y[k in 1..q] = sum(sin(a[k]*l*1.3)*cos(b[k]*l*0.7 + l)/l for l in 1..r) + 0.05*sin(k^2)
        var U[i in 1..n, l in 1..r] = 0.3*sin(i*i*l + l), V[j in 1..m, l in 1..r] = 0.3*cos(j*j*l + 2*l)
        minimize sumsq(sum(U[a[k], l]*V[b[k], l] for l in 1..r) - y[k] for k in 1..q) + 0.01*(sumsq(U) + sumsq(V))";
    let result = solve(model, &["--max-evals", "400"]);
    assert_eq!(result["status"], "converged");
    assert!(number(&result["evaluations"]["hessian_vector"]) < 1000.0, "{}", result["evaluations"]);
}

/// Beside the factors' own symmetry, `a` and `b` have a valley along which the objective goes as the last term.
#[test]
fn a_way_down_is_found_beside_a_large_symmetry() {
    let model = "param n = 700, M[i in 1..n, j in 1..n] = 80*sin(2*pi*i/n)*cos(2*pi*j/n)/n
        var U[i in 1..n] = sin(i*i)/4, V[j in 1..n] = cos(j*j)/4, W[1..2000] = 1, a = 1, b = 1
        minimize sum((U[i]*V[j] - M[i, j])^2 for i in 1..n, j in 1..n) + sumsq(W - 2) + sumsq(W - 1) + (a - b^2)^2";
    for (term, status) in [("+ (b - 1)^4", "converged"), ("+ (b - 1)^3", "saddle"), ("- 1e-4*(b - 1)^2", "saddle")] {
        assert_eq!(solve(&format!("{model} {term}"), &["--method", "lbfgs"])["status"], status, "{term}");
    }
}

/// Powell's singular function, whose minimum of 0 is at the origin.
#[test]
fn a_large_singular_minimum_at_the_floor_needs_few_probes() {
    let model = "param n = 4000; var x[i in 1..n, k in 1..4] = [3, -1, 0, 1][k]
        minimize sum((x[i, 1] + 10*x[i, 2])^2 + 5*(x[i, 3] - x[i, 4])^2 + (x[i, 2] - 2*x[i, 3])^4 + 10*(x[i, 1] - x[i, 4])^4 for i in 1..n)";
    let result = solve(model, &[]);
    assert!(result["status"] == "converged" && number(&result["objective"]) < 1e-25, "{}", result["message"]);
    assert!(number(&result["evaluations"]["gradient"]) < 400.0, "{}", result["evaluations"]);
}

#[test]
fn variables_that_happen_to_start_near_zero_are_not_held_back() {
    let model = "var x[i in 1..5000] = sin(i*i); minimize sumsq(x - 2) + sumsq(diff(x))/4";
    let result = solve(model, &[]);
    assert!(result["status"] == "converged" && number(&result["iterations"]) < 25.0, "{}", result["iterations"]);
}

/// The two middle values are equal, so an `abs` of their difference is at its kink. It only chooses a series.
#[test]
fn a_tie_inside_a_condition_is_no_plateau() {
    let result = run(&["luksan/discretized_variational", "--json"]).json();
    assert_eq!(result["status"], "converged");
    assert_close(&result["objective"], 1.92402295, 1e-8);
}

/// Only the differences of the scores count. At the minimum the shares are those of the counts, 1/6, 2/6 and 3/6.
#[test]
fn a_straight_valley_is_followed_with_few_hessians() {
    let result = solve("var score = [0.3, 1, 2]; minimize 6*logsumexp(score) - dot(score, [1, 2, 3])", &[]);
    assert_eq!(result["status"], "converged");
    assert_close(&result["objective"], 6f64.ln() + 2.0 * 3f64.ln() + 3.0 * 2f64.ln(), 1e-13);
    assert!(number(&result["evaluations"]["hessian_vector"]) < 200.0, "{}", result["evaluations"]);
}

/// Each used entry's terms are least where exp(a) is the mean of its counts, 2.
#[test]
fn levels_that_no_row_has_are_probed_together() {
    let model = "var a[1..200]; minimize sum(exp(a[2*i]) - 2*a[2*i] for i in 1..100)";
    let result = solve(model, &[]);
    assert_eq!(result["status"], "converged");
    assert_close(&result["objective"], 200.0 * (1.0 - 2f64.ln()), 1e-13);
    assert!(number(&result["evaluations"]["function"]) < 300.0, "{}", result["evaluations"]);
}
