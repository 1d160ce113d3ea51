//! Machine code against the interpreter, bit for bit.

use fastrand::Rng;

use super::fuse;
use crate::compile::CompiledModel;
use crate::eval::Machine;
use crate::eval::function::Task;
use crate::simd::{Level, for_each_level};
use crate::testing::compile;
use crate::testing::random_model::{FUNCTIONS, OPERATIONS, RandomModel};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Way {
    Interpreted,
    Careful,
    Speculative,
}

/// The value and the gradient, and then a product with the Hessian, with every NaN made the same.
fn bits(model: &CompiledModel, x: &[f64], way: Way) -> Vec<u64> {
    let mut results = Vec::new();
    for task in [Task::Gradient, Task::HessianVector] {
        let (plan, mut out) = (model.function.plan(task, false).unwrap(), vec![0.0; x.len()]);
        for kernel in plan.kernels() {
            for (version, is_speculative) in kernel.versions.fused.iter().zip([false, way == Way::Speculative]) {
                version.get_or_init(|| fuse(kernel, is_speculative).filter(|_| way != Way::Interpreted));
            }
            kernel.versions.start_at_once();
        }
        let mut machine = Machine::new(plan).unwrap();
        machine.run(&[x, &[], &model.start], &mut [&mut out]);
        results.extend(out.into_iter().chain([machine.result(0)]));
    }
    results.into_iter().map(|result| if result.is_nan() { 0x7ff8 } else { result.to_bits() }).collect()
}

#[track_caller]
fn assert_same_bits(make: impl Fn() -> CompiledModel, point: Option<&[f64]>) {
    let plain = make();
    let x = point.unwrap_or(&plain.start);
    let expected = bits(&plain, x, Way::Interpreted);
    // Only this thread is held to the level, and it makes the code. Both levels that have code interpret alike.
    for_each_level(|level| {
        for way in [Way::Careful, Way::Speculative].into_iter().filter(|_| level != Level::Portable) {
            assert!(bits(&make(), x, way) == expected, "{way:?} at {level:?}: {}", plain.source.text);
        }
    });
}

/// Formulas in `@` and `#`.
fn operations() -> impl Iterator<Item = &'static str> {
    let bodies = FUNCTIONS.iter().map(|function| function.0).chain(OPERATIONS.iter().map(|operation| operation.0));
    bodies.chain([
        "@^-7",
        "@^1.7",
        "@^#",
        "sinh(@)",
        "cosh(@)",
        "tanh(@)",
        "sigmoid(-@) + softplus(@)",
        "sign(@)*#",
        "mod(@, #)",
        "min(@, #)",
    ])
}

/// A third variable has each term as its slope, so that one NaN does not hide the others.
fn weighted_terms(operation: &str, count: usize) -> CompiledModel {
    let term = operation.replace('@', "x[2*i-1]").replace('#', "x[2*i]");
    compile(&format!("param n = {count}; var x[1..2*n] = 1, w[1..n] = 1; minimize sum(w[i]*({term}) for i in 1..n)"))
}

const SIZES: [f64; 12] = [0.0, 5e-324, 1e-200, 0.3, 1.0, 2.5, 30.0, 400.0, 720.0, 1e300, f64::INFINITY, f64::NAN];

#[test]
fn every_operation_agrees_at_ordinary_and_special_values() {
    let values: Vec<f64> = SIZES.into_iter().flat_map(|size| [size, -size]).collect();
    let x: Vec<f64> = values.iter().flat_map(|&a| values.iter().flat_map(move |&b| [a, b])).collect();
    for operation in operations() {
        assert_same_bits(|| weighted_terms(operation, x.len() / 2), Some(&[&x[..], &vec![1.0; x.len() / 2]].concat()));
    }
}

#[test]
fn a_speculative_body_notices_one_rare_number_in_a_pass_of_any_width() {
    const TERMS: usize = 32 + 16 + 4 + 1;
    let mut rng = Rng::with_seed(1);
    for operation in operations() {
        let [plain, speculative] = [(); 2].map(|()| weighted_terms(operation, TERMS));
        for (rare, term) in
            SIZES.into_iter().flat_map(|size| [size, -size]).flat_map(|x| [30, 41, 50, 52].map(|at| (x, at)))
        {
            let mut x: Vec<f64> = (0..3 * TERMS).map(|_| 0.2 + rng.f64() / 2.0).collect();
            x[2 * term + rng.usize(..2)] = rare;
            x[2 * TERMS + term] *= f64::from(rng.bool());
            assert!(
                bits(&speculative, &x, Way::Speculative) == bits(&plain, &x, Way::Interpreted),
                "{operation} at {rare:e}"
            );
        }
    }
}

#[test]
fn random_models_of_every_length_agree() {
    for seed in 0..std::env::var("QNSOLVE_RANDOM_MODELS").map_or(150, |count| count.parse().unwrap()) {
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
        "sum(exp(x[3*i]*x[3*j+1] - x[3*j])*x[3*i+2]*x[3*j+2] for i in 1..301, j in i+1..301)".into(),
        "sum(sin(x[n+1-i]*x[n-i]) + x[2*i]*x[2*i-1]*x[2*i+2]^2 for i in 1..n/2-1)".into(),
        "sum((x[i+170*j]*x[i+170*j+1] - x[i+170*j+170]^2*x[i+170*j-1])^2 for j in 1..170, i in 1..169)".into(),
        "sum((x[j+150*(i-1)]^2 - x[i+200*(j-1)])^2*x[i+200*(j-1)] for i in 1..200, j in 1..150)".into(),
        "sum(x[3*i-2]*x[3*i-1]^2 + x[3*i]^3 for i in 1..n/3)".into(),
        "sum((x[i+170*j]^2 - x[j+170*i])^2*x[mod(i*j, n) + 1] for j in 1..170, i in 1..170)".into(),
        "sum(sin(sum(x[7*mod(i^2, 4000)+r]*x[7*mod(3*i, 4001)+r] for r in 1..7)) for i in 1..n)".into(),
        "sum(x[mod(i^2, n-1)+1]*exp(x[mod(i^2, n-1)+2]) for i in 1..n)".into(),
    ] {
        let text = format!("param n = 30000; var x[i in 1..n] = sin(i)/9; minimize {objective}");
        assert_same_bits(|| compile(&text), None);
    }
}

#[test]
fn a_stencil_with_elementary_functions_becomes_one_loop() {
    let model = compile("var x[i in 1..999] = i; minimize sum(log(1 + exp(x[i]*sin(x[i+1]))^2) for i in 1..998)");
    let plan = model.function.plan(Task::Gradient, false).unwrap();
    let bodies = plan.kernels().filter_map(|kernel| fuse(kernel, true));
    assert_eq!(
        bodies.map(|body| body.instructions.len()).sum::<usize>(),
        usize::from(crate::simd::native::is_available())
    );
}
