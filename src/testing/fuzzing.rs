//! What the targets in `fuzz/` run. Any input may be refused, but none may panic, hang or exhaust memory.

use std::ops::ControlFlow;
use std::sync::LazyLock;

use crate::compile::{CompiledModel, MethodProgram, Parsed, Settings};
use crate::error::{Result, Source};
use crate::eval::Differentiation::{Dual, Reverse};
use crate::run::{Extras, Request};
use crate::solve::{Controls, Storage};
use crate::system::limits::Limits;
use crate::testing::random_model::RandomModel;
use crate::{Method, data, syntax, text};

/// Small, so that time goes to new inputs and not to long sums.
const LIMITS: Limits = Limits {
    source_bytes: 1 << 20,
    data_bytes: 1 << 20,
    expansion: 2e4,
    variables: 60.0,
    array_entries: 5e3,
    terms: 2e4,
    dense_side: 60.0,
    ode_steps: 300.0,
};

fn render<T>(result: Result<T>) -> Option<T> {
    result.map_err(|error| assert!(!error.to_string().is_empty())).ok()
}

fn compile(text: &str) -> Result<CompiledModel> {
    // Every `data` statement gets this table, so that no input opens a file.
    let embedded_files: Option<fn(&str) -> _> =
        Some(|_| Some(&b"time,counts,error,x,y\n0,9,1,1,2\n1,5,1,2,3\n2,3,2,3,5\n"[..]));
    CompiledModel::new(
        &Source::new("fuzz", text),
        &Settings { embedded_files, with_checks: true, limits: LIMITS, ..Settings::default() },
    )
}

fn solve(model: &CompiledModel, method: Method, storage: Storage) {
    let controls = Controls {
        storage,
        max_iterations: Some(25),
        max_evaluations: Some(600),
        max_time: Some(std::time::Duration::from_secs(2)),
        limits: LIMITS,
        ..Controls::default()
    };
    let request = Request { method, controls, search: Some(0), ..Request::default() };
    let Some(solved) = render(model.solve(&request, &model.start, &mut |_| ControlFlow::Continue(()))) else { return };
    let (x, bounds) = (&solved.outcome.x, model.bounds.as_deref());
    assert!(solved.outcome.value.is_finite());
    assert!(bounds.is_none_or(|bounds| (0..x.len()).all(|at| bounds.clamp(at, x[at]) == x[at])));
    model.analyse(&solved, &Extras::default());
    if let Some(fit) = &model.fit {
        for part in &fit.parts {
            let curves =
                render(fit.picture(part)).into_iter().flat_map(|picture| picture.groups).flat_map(|group| group.curve);
            curves.for_each(|curve| drop(render(curve.predicted.values(x))));
        }
    }
}

pub fn parser(bytes: &[u8]) {
    if let Some(text) = render(text::decode_named(bytes.to_vec(), "fuzz")) {
        let source = Source::new("fuzz", text);
        render(syntax::parse(&source));
        render(syntax::parse_expression(&source));
    }
}

/// Short inputs seed a generated model, on which the reverse sweep must match dual numbers and a plain evaluation.
pub fn compiler(bytes: &[u8]) {
    if let Ok(seed) = <[u8; 8]>::try_from(bytes) {
        return generated(u64::from_le_bytes(seed));
    }
    if let Some(model) = render(compile(&String::from_utf8_lossy(bytes))) {
        let method = ["auto", "newton", "lbfgs", "interior"][bytes.len() % 4];
        solve(&model, Method::named(method).unwrap(), Storage::Auto);
    }
}

pub fn generated(seed: u64) {
    let random = &mut fastrand::Rng::with_seed(seed);
    let size = random.usize(1..14);
    let plain = RandomModel::new(random, size, if size < 7 { 3 } else { 2 });
    if size < 4 {
        solve(&RandomModel::constrained(random, size, 1).0.compile(), Method::default(), Storage::Auto);
    }
    let model = plain.compile();
    let x = &model.start;
    let [reverse, dual] = [Reverse, Dual].map(|mode| {
        let (mut evaluator, mut gradient, mut product) =
            (model.evaluator(mode).unwrap(), vec![0.0; x.len()], vec![0.0; x.len()]);
        let value = evaluator.gradient(x, &mut gradient);
        evaluator.hessian_vector(x, x, &mut product);
        [vec![value], gradient, product].concat()
    });
    let size = dual.iter().fold(1.0, |size: f64, entry| size.max(entry.abs()));
    let mut pairs = reverse.iter().copied().zip(dual).chain([(reverse[0], plain.value(x))]);
    assert!(pairs.all(|(a, b)| (a - b).abs() <= 1e-9 * size), "{}", plain.text);
}

pub fn method(bytes: &[u8]) {
    static MODEL: LazyLock<CompiledModel> = LazyLock::new(|| {
        compile("var x = [-1.2, 1, 0.5] in [-2, 2]; minimize sum(100*(x[i+1] - x[i]^2)^2 + (1 - x[i])^2 for i in 1..2)")
            .unwrap()
    });
    let source = Source::new("fuzz", String::from_utf8_lossy(bytes));
    render(MethodProgram::new(&source, &[], 3, true, LIMITS));
    if let Some(method) = render(Method::from_file("fuzz", source)) {
        solve(&MODEL, method, [Storage::Auto, Storage::Limited][bytes.len() % 2]);
    }
}

pub fn nl(bytes: &[u8]) {
    let translation = render(crate::nl::translate(bytes, "fuzz", &Default::default()));
    // Whatever the reader accepts, it must write out in the language.
    let source = translation.map(|translation| Source::new("fuzz", translation.text));
    if let Some(model) = source.and_then(|source| render(compile(&Parsed::new(&source).unwrap().source.text))) {
        solve(&model, Method::default(), Storage::Auto);
    }
}

pub fn table(bytes: &[u8]) {
    let wanted = ["time", "counts"].map(String::from);
    let columns = (bytes.len() % 5 == 0).then(|| wanted.to_vec());
    let options = data::ReadOptions {
        columns,
        rows: (bytes.len() % 7 == 0).then_some(3),
        drop_missing: bytes.len() % 3 == 0,
        max_bytes: LIMITS.data_bytes,
        ..Default::default()
    };
    let positions = Vec::from_iter((bytes.len() % 4 == 0).then_some(0..3));
    let wanted =
        data::Wanted { names: wanted[..2 * (bytes.len() % 8).min(1)].to_vec(), positions, ..Default::default() };
    if let Some(table) = render(data::parse(bytes.to_vec(), "fuzz", &options, &wanted).map_err(|refusal| refusal.error))
    {
        for column in &table.columns {
            let gaps = column.gaps.as_ref().map_or(0, |gaps| gaps.rows.len());
            assert_eq!(column.values.len(), table.rows);
            assert_eq!(column.values.iter().filter(|value| !value.is_finite()).count(), gaps);
            column.text.as_ref().and_then(|text| render(data::Times::read(text, None)));
        }
    }
}
