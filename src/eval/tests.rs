//! Random models against a plain evaluation, finite differences and each other.

use fastrand::Rng;

use super::Differentiation::{Dual, Reverse};
use super::Evaluator;
use super::function::Task;
use crate::compile::{CompiledModel, Settings};
use crate::error::Source;
use crate::linalg::vector::dot;
use crate::simd::for_each_level;
use crate::testing::random_model::{FUNCTIONS, OPERATIONS, RandomModel};

fn compile(text: &str) -> CompiledModel {
    CompiledModel::new(&Source::new("test", text), &Settings::default()).unwrap_or_else(|error| panic!("{error}"))
}

fn gradient(evaluator: &mut Evaluator, x: &[f64]) -> Vec<f64> {
    let mut gradient = vec![f64::NAN; x.len()];
    evaluator.gradient(x, &mut gradient);
    gradient
}

fn product(evaluator: &mut Evaluator, x: &[f64], direction: &[f64]) -> Vec<f64> {
    let mut product = vec![f64::NAN; x.len()];
    evaluator.hessian_vector(x, direction, &mut product);
    product
}

fn random_direction(random: &mut Rng, len: usize) -> Vec<f64> {
    (0..len).map(|_| 2.0 * random.f64() - 1.0).collect()
}

#[track_caller]
fn assert_agree(a: &[f64], b: &[f64], tolerance: f64, context: &str) {
    let size = a.iter().fold(1.0, |size: f64, entry| size.max(entry.abs()));
    let wrong = a.iter().zip(b).position(|(a, b)| (a - b).is_nan() || (a - b).abs() > tolerance * size);
    assert!(wrong.is_none(), "{:?}\n{context}", wrong.map(|at| (at, a[at], b[at])));
}

/// The derivative along a direction, unless a kink or jump nearby spoils the differences.
fn differences(mut function: impl FnMut(&[f64]) -> f64, x: &[f64], direction: &[f64]) -> Option<f64> {
    let mut at = |step: f64| function(&x.iter().zip(direction).map(|(x, v)| x + step * v).collect::<Vec<_>>());
    let (here, step) = (at(0.0), 1e-5);
    let [before, after, far_before, far_after] = [-1.0, 1.0, -2.0, 2.0].map(|multiple| at(multiple * step));
    let fourth = far_before - 4.0 * before + 6.0 * here - 4.0 * after + far_after;
    let (near, far) = ((after - before) / (2.0 * step), (far_after - far_before) / (4.0 * step));
    let is_smooth = fourth.abs() < 1e-12 * (1.0 + here.abs()) && (near - far).abs() < 1e-6 * (1.0 + near.abs());
    is_smooth.then_some((4.0 * near - far) / 3.0)
}

/// Checks three orders of derivative against differences of the order below, and says if all could be checked.
fn check_against_differences(model: &CompiledModel, value: impl Fn(&[f64]) -> f64, random: &mut Rng) -> bool {
    let (x, text, mut dual) = (&model.start, &model.source.text, model.evaluator(Dual).unwrap());
    let [u, v, w] = [(); 3].map(|()| random_direction(random, x.len()));
    let mut reverse = model.evaluator(Reverse).unwrap();
    let exact =
        [dot(&gradient(&mut dual, x), &u), dot(&product(&mut dual, x, &v), &u), dual.third_derivative(x, [&u, &v, &w])];
    let estimates = [
        differences(value, x, &u),
        differences(|x| dot(&gradient(&mut reverse, x), &u), x, &v),
        differences(|x| dot(&product(&mut reverse, x, &v), &u), x, &w),
    ];
    for (order, (exact, estimate)) in exact.into_iter().zip(estimates).enumerate() {
        assert_agree(&[exact], &[estimate.unwrap_or(exact)], 1e-6, &format!("order {} of\n{text}", order + 1));
    }
    estimates.iter().all(Option::is_some)
}

#[test]
fn every_function_has_three_right_derivatives() {
    let mut random = Rng::with_seed(1);
    let mut check = |body: String, value: &dyn Fn(f64, f64) -> f64| {
        let model = compile(&format!("var u[i in 1..9] = 0.9*sin(i); var v = 0.3; minimize sum({body} for i in 1..9)"));
        let total = |x: &[f64]| x[..9].iter().map(|&u| value(u, x[9])).sum::<f64>();
        assert_agree(&[model.evaluator(Reverse).unwrap().value(&model.start)], &[total(&model.start)], 1e-13, &body);
        assert!(check_against_differences(&model, total, &mut random), "{body}");
    };
    FUNCTIONS.into_iter().for_each(|(text, function)| check(text.replace('@', "u[i]"), &|u, _| function(u)));
    OPERATIONS.into_iter().for_each(|(text, operation)| check(text.replace('@', "u[i]").replace('#', "v"), &operation));
}

#[test]
fn random_models_agree_in_every_mode() {
    let models: u64 = std::env::var("QNSOLVE_RANDOM_MODELS").map_or(400, |count| count.parse().unwrap());
    let mut smooth = 0;
    for seed in 0..models {
        let random = &mut Rng::with_seed(seed);
        let (size, nesting) = [(1, 3), (2, 3), (3, 3), (5, 3), (6, 3), (9, 2), (13, 2), (37, 1)][seed as usize % 8];
        let plain = RandomModel::new(random, size, nesting);
        let (model, text) = (plain.compile(), &plain.text);
        let (x, mut reverse, mut dual) =
            (&model.start, model.evaluator(Reverse).unwrap(), model.evaluator(Dual).unwrap());
        assert_agree(
            &[reverse.value(x), reverse.gradient(x, &mut vec![0.0; x.len()])],
            &[plain.value(x); 2],
            1e-12,
            text,
        );
        assert_agree(&gradient(&mut reverse, x), &gradient(&mut dual, x), 1e-11, text);
        let direction = random_direction(random, x.len());
        assert_agree(&product(&mut reverse, x, &direction), &product(&mut dual, x, &direction), 1e-10, text);
        smooth += u64::from(check_against_differences(&model, |x| plain.value(x), random));
    }
    assert!(smooth > models * 9 / 10, "only {smooth} models were smooth enough for differences");
}

#[test]
fn large_models_are_right_and_the_same_on_any_threads() {
    let pools = [1, 3].map(|threads| rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap());
    for seed in 0..40 {
        let random = &mut Rng::with_seed(seed);
        let plain = if seed % 2 == 0 { RandomModel::new(random, 20_011, 1) } else { RandomModel::new(random, 203, 2) };
        let model = plain.compile();
        let (x, direction) = (&model.start, random_direction(random, model.start.len()));
        let [one, three] = pools.each_ref().map(|pool| {
            pool.install(|| {
                let mut evaluator = model.evaluator(Reverse).unwrap();
                (evaluator.value(x), gradient(&mut evaluator, x), product(&mut evaluator, x, &direction))
            })
        });
        assert!(one == three, "{}", plain.text);
        assert_agree(&[one.0], &[plain.value(x)], 1e-11, &plain.text);
        if let Some(slope) = differences(|x| plain.value(x), x, &direction) {
            assert_agree(&[dot(&one.1, &direction)], &[slope], 1e-7, &plain.text);
        }
        assert_agree(&one.2, &product(&mut model.evaluator(Dual).unwrap(), x, &direction), 1e-10, &plain.text);
    }
}

#[test]
fn every_instruction_set_matches_the_plain_path() {
    for seed in 0..60 {
        let plain = RandomModel::new(&mut Rng::with_seed(seed), 45, 1);
        let model = plain.compile();
        let expected = gradient(&mut model.evaluator(Dual).unwrap(), &model.start);
        for_each_level(|_| {
            assert_agree(&gradient(&mut model.evaluator(Reverse).unwrap(), &model.start), &expected, 1e-11, &plain.text)
        });
    }
}

#[test]
fn the_program_and_the_cost_of_a_gradient_do_not_grow_with_n() {
    let objectives = [
        "sum((x[i+1] - x[i]^2)^2 for i in 1..n-1)",
        "sum(1/(1 + (x[i] - x[j])^2) for i in 1..n, j in i+1..n)",
        "sum(x[i]*x[j] for i in 1..n, j in 1..n if mod(i + j, 3) == 0)",
        "log(sum(exp(x))) + sum(sin(x[i] + sum(cos(x))) for i in 1..n)",
        "sum(tanh(sum(x[j]/(i + j) for j in 1..i)) for i in 1..n)",
        "sum(r[i]*r[j] for i in 1..n, j in i..n)",
        "sum(x[mod(7*i, n) + 1]*x[i] for i in 1..n)",
        "sumsq(tanh(A @ x))",
    ];
    for objective in objectives {
        let [small, large] = [400, 1200].map(|n| {
            let model = compile(&format!(
                "param n = {n}; param A[i in 1..n, j in 1..n] = 1/(i + j); var x[1..n] = 1; let r = exp(x); minimize {objective}"
            ));
            let [value, gradient] = [Task::Value, Task::Gradient].map(|task| model.function.plan(task, false).unwrap());
            assert!(gradient.terms <= 3.5 * value.terms, "{objective}");
            gradient.instruction_count()
        });
        assert!(large <= small + 2, "{objective}: {small} instructions grew to {large}");
    }
}

#[test]
fn derivatives_exist_wherever_they_do_in_mathematics() {
    // Each at x = (0, 0): the objective, its gradient and its Hessian.
    let known: [(&str, [f64; 2], [f64; 4]); 22] = [
        ("x[1]^0 + 0^(2 + x[2])", [0.0, 0.0], [0.0; 4]),
        ("abs(x[1])^2.5 + abs(x[2])^2", [0.0, 0.0], [0.0, 0.0, 0.0, 2.0]),
        ("norm(x)^2", [0.0, 0.0], [2.0, 0.0, 0.0, 2.0]),
        ("norm(x)^2.5 + norm(x)^4 + norm(x)^5", [0.0, 0.0], [0.0; 4]),
        ("norm(x)*norm(x) + hypot(x[1], x[2])^2", [0.0, 0.0], [4.0, 0.0, 0.0, 4.0]),
        ("sqrt(x[1]^2 + x[2]^2)^2", [0.0, 0.0], [2.0, 0.0, 0.0, 2.0]),
        ("sum(norm(k*x)^(k + 1) for k in 1..20)", [0.0, 0.0], [2.0, 0.0, 0.0, 2.0]),
        (
            "prod(if k == 3 then x[1] else if k == 17 then x[2] else -1 for k in 1..21)",
            [0.0, 0.0],
            [0.0, -1.0, -1.0, 0.0],
        ),
        ("sum((x[1] - 1)^k for k in 0..9)", [5.0, 0.0], [-40.0, 0.0, 0.0, 0.0]),
        ("sum(x[1]^k for k in 0..30)", [1.0, 0.0], [2.0, 0.0, 0.0, 0.0]),
        ("tanh(x[1] + 800) + 1/(1 + exp(x[2] + 800)) + exp(x[1] + 800)/(1 + exp(x[1] + 800))", [0.0, 0.0], [0.0; 4]),
        ("atan2(1 + x[1], x[2])", [0.0, -1.0], [0.0, 1.0, 1.0, 0.0]),
        ("sqrt(0*x[1] + 0)*0 + sum(sqrt((k - 1)*(1 + x[2])^2) for k in 1..2)", [0.0, 1.0], [0.0; 4]),
        ("xlogy(0, x[1]) + x[2]", [0.0, 1.0], [0.0; 4]),
        ("max(0, x[1]) + min(0, x[1]) + max(x[2], 0) - max(-x[2], 0)", [1.0, 1.0], [0.0; 4]),
        ("max(x[1], x[2]) + min(x[2], x[1])", [1.0, 1.0], [0.0; 4]),
        ("2*max(x) - abs(x[2] - x[1])", [1.0, 1.0], [0.0; 4]),
        (
            "2*max(if k == 2 then x[1] else if k == 9 then x[2] else -1 for k in 1..30) - abs(x[1] - x[2])",
            [1.0, 1.0],
            [0.0; 4],
        ),
        ("abs(-x[1]) - abs(sin(x[1])) + max(-x[2], 0) + log(1 + exp(-abs(x[2])))", [0.0, -0.5], [0.0, 0.0, 0.0, 0.25]),
        ("abs(-x[1]^2) + max(0, cos(x[2]) - 1)", [0.0, 0.0], [2.0, 0.0, 0.0, 0.0]),
        (
            "sum(if x[1] < 1 then x[1]*x[2] else x[k + 5]/log(-1 - x[2]) for k in 1..10)",
            [0.0, 0.0],
            [0.0, 10.0, 10.0, 0.0],
        ),
        ("logsumexp([x[1] + 1000, x[2] + 1000])", [0.5, 0.5], [0.25, -0.25, -0.25, 0.25]),
    ];
    for (objective, expected_gradient, expected_hessian) in known {
        let model = compile(&format!("var x[1..2]; minimize {objective}"));
        for mode in [Reverse, Dual] {
            let (mut evaluator, mut hessian) = (model.evaluator(mode).unwrap(), [f64::NAN; 4]);
            evaluator.hessian(&model.start, &mut hessian);
            assert_agree(&expected_gradient, &gradient(&mut evaluator, &model.start), 1e-12, objective);
            assert_agree(&expected_hessian, &hessian, 1e-12, objective);
        }
    }
}

#[test]
fn an_untaken_branch_may_have_no_position_at_all() {
    let model =
        compile("param k = [1, 2]; var x[1..20] = 1; minimize sum(if i > 30 then x[i + k[3]]^2 else 0 for i in 1..20)");
    assert_eq!(gradient(&mut model.evaluator(Reverse).unwrap(), &model.start), [0.0; 20]);
}

#[test]
fn an_evaluation_allocates_nothing() {
    let model = compile(
        "param n = 60; param A[i in 1..n, j in 1..n] = 1/(i + j); var x[i in 1..n] = i/n
         minimize log(sum(exp(A @ x))) + sum(abs(x[i] - x[j])*x[mod(i*j, n) + 1] for i in 1..n, j in i+1..n)",
    );
    let (x, mut evaluator, mut out) = (&model.start, model.evaluator(Reverse).unwrap(), vec![0.0; 60]);
    let mut evaluate = || {
        evaluator.value(x);
        evaluator.gradient(x, &mut out);
        evaluator.hessian_vector(x, x, &mut out);
    };
    // By then every kernel that will get machine code soon has it.
    (0..500).for_each(|_| evaluate());
    assert_eq!(allocation_counter::measure(evaluate).count_total, 0);
}

#[test]
fn matrix_products_of_every_shape_match_their_sums_on_any_threads() {
    let pools = [1, 3].map(|threads| rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap());
    let with_a_vector = [(1, 20, 9), (9, 20, 1), (1, 9, 17_000), (1, 30_000, 9)];
    let others = [(7, 5, 9), (40, 9, 2), (3, 30, 50), (2, 60, 3), (201, 70, 303), (33, 170, 1001)];
    for (m, k, n) in with_a_vector.into_iter().chain(others) {
        let [product, sums] =
            ["U @ transpose(V)", "[sum(U[i, l]*V[j, l] + 0*l for l in 1..k) for i in 1..m, j in 1..n]"].map(
                |formula| {
                    let model = compile(&format!(
                        "param m = {m}; param k = {k}; param n = {n}; var U[i in 1..m, l in 1..k] = sin(i*l)
                 var V[j in 1..n, l in 1..k] = cos(j + l*l)/k; minimize sum(sin({formula}))"
                    ));
                    let [one, three] = pools
                        .each_ref()
                        .map(|pool| pool.install(|| gradient(&mut model.evaluator(Reverse).unwrap(), &model.start)));
                    assert!(one == three, "{m} × {k} × {n}");
                    one
                },
            );
        assert_agree(&product, &sums, 1e-12, &format!("{m} × {k} × {n}"));
    }
}
