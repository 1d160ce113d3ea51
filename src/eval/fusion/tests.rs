//! Machine code against the interpreter, bit for bit.

use fastrand::Rng;

use super::fuse;
use crate::compile::CompiledModel;
use crate::eval::Machine;
use crate::eval::function::Task;
use crate::testing::compile;
use crate::testing::random_model::{FUNCTIONS, OPERATIONS, RandomModel};

/// The value and the gradient, and then a product with the Hessian, with every NaN made the same.
fn bits(model: &CompiledModel, x: &[f64], is_fused: bool) -> Vec<u64> {
    let mut results = Vec::new();
    for task in [Task::Gradient, Task::HessianVector] {
        let (plan, mut out) = (model.function.plan(task, false).unwrap(), vec![0.0; x.len()]);
        plan.kernels().for_each(|kernel| _ = kernel.fused.get_or_init(|| fuse(kernel).filter(|_| is_fused)));
        let mut machine = Machine::new(plan).unwrap();
        machine.run(&[x, &[], &model.start], &mut [&mut out]);
        results.extend(out.into_iter().chain([machine.result(0)]));
    }
    results.into_iter().map(|result| if result.is_nan() { 0x7ff8 } else { result.to_bits() }).collect()
}

#[track_caller]
fn assert_same_bits(make: impl Fn() -> CompiledModel, point: Option<&[f64]>) {
    let [plain, fused] = [make(), make()];
    let x = point.unwrap_or(&plain.start);
    assert!(bits(&plain, x, false) == bits(&fused, x, true), "{}", plain.source.text);
}

#[test]
fn every_operation_agrees_at_ordinary_and_special_values() {
    let sizes = [0.0, 5e-324, 1e-200, 0.3, 1.0, 2.5, 30.0, 400.0, 720.0, 1e300, f64::INFINITY, f64::NAN];
    let values: Vec<f64> = sizes.into_iter().flat_map(|size| [size, -size]).collect();
    let x: Vec<f64> = values.iter().flat_map(|&a| values.iter().flat_map(move |&b| [a, b])).collect();
    let bodies = FUNCTIONS.iter().map(|function| function.0).chain(OPERATIONS.iter().map(|operation| operation.0));
    for body in bodies.chain(["@^-7", "tanh(@)", "sigmoid(-@) + softplus(@)", "sign(@)*#", "mod(@, #)", "min(@, #)"]) {
        // A third variable has the term as its slope, so that one NaN does not hide the others.
        let term = body.replace('@', "x[2*i-1]").replace('#', "x[2*i]");
        let text = format!(
            "param n = {}; var x[1..2*n] = 1, w[1..n] = 1; minimize sum(w[i]*({term}) for i in 1..n)",
            x.len() / 2
        );
        assert_same_bits(|| compile(&text), Some(&[&x[..], &vec![1.0; x.len() / 2]].concat()));
    }
}

#[test]
fn random_models_of_every_length_agree() {
    for seed in 0..150 {
        let (size, nesting) = if seed % 10 == 0 { (20_000 + seed, 1) } else { (9 + seed % 30, 2) };
        let model = RandomModel::new(&mut Rng::with_seed(seed as u64), size, nesting);
        assert_same_bits(|| model.compile(), None);
    }
}

#[test]
fn writes_that_overlap_or_leave_the_array_and_values_that_outnumber_the_registers_agree() {
    let factors: Vec<String> = (1..40).map(|k| format!("(x[i] + {k}*x[i+{k}])")).collect();
    for objective in [
        format!("sum({} for i in 1..n-40)", factors.join("*")),
        "sum(x[i]*x[i+1]^2*x[i+700]^3*x[5] for i in 1..n-700)".into(),
        "sum(if x[i] > 2 then x[i+900]^2*x[i-3] else x[i]^3 for i in 1..n)".into(),
        "sum(x[i]/(1 + (x[i] - x[j])^2) for i in 1..300, j in i+1..300)".into(),
    ] {
        let text = format!("param n = 30000; var x[i in 1..n] = sin(i)/9; minimize {objective}");
        assert_same_bits(|| compile(&text), None);
    }
}

#[test]
fn plain_arithmetic_becomes_one_loop() {
    let model = compile("var x[i in 1..999] = i; minimize sum(sqrt(1 + (x[i] - i)^2) for i in 1..999)");
    let plan = model.function.plan(Task::Gradient, false).unwrap();
    let segments = plan.kernels().filter_map(fuse).map(|body| body.segments.len()).sum::<usize>();
    assert_eq!(segments, usize::from(crate::simd::native::is_available()));
}
