//! The built-in methods against their formulas, and method files as users write them.

use nalgebra::{DMatrix, DVector};

use crate::support::{Run, binary, finish, number, numbers, root, run};

pub type Vector = DVector<f64>;
type Matrix = DMatrix<f64>;

/// Smooth and not convex, with third and fourth derivatives in every variable.
pub const MODEL: &str = "var x = [1.5, -1, 0.8, 2]
minimize sum(0.05*i*x[i]^4 + cos(x[i] + i) for i in 1..4) + sum(0.3*(x[i] - x[i+1])^2 for i in 1..3)";

fn value_and_gradient(x: &Vector) -> (f64, Vector) {
    let (mut f, mut g) = (0.0, Vector::zeros(4));
    for (at, i) in [1.0, 2.0, 3.0, 4.0].into_iter().enumerate() {
        f += 0.05 * i * x[at].powi(4) + (x[at] + i).cos();
        g[at] += 0.2 * i * x[at].powi(3) - (x[at] + i).sin();
        if at < 3 {
            let gap = x[at] - x[at + 1];
            f += 0.3 * gap * gap;
            g[at] += 0.6 * gap;
            g[at + 1] -= 0.6 * gap;
        }
    }
    (f, g)
}

fn built_in() -> Vec<String> {
    let files = std::fs::read_dir(root().join("methods")).unwrap();
    files.map(|file| file.unwrap().path().file_stem().unwrap().to_str().unwrap().into()).collect()
}

/// Runs with the model on standard input and `method` in mine.qnm. Returns what trace.csv holds too.
pub fn run_with_method(model: &str, method: &str, arguments: &[&str]) -> (Run, String) {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("mine.qnm"), method).unwrap();
    let run = finish(binary().current_dir(folder.path()).args(arguments), model.as_bytes());
    (run, std::fs::read_to_string(folder.path().join("trace.csv")).unwrap_or_default())
}

/// Each iterate on [`MODEL`], with the step length that led to it.
#[track_caller]
pub fn iterates(file: &str, flags: &[&str]) -> Vec<(f64, Vector)> {
    let (run, trace) = run_with_method(MODEL, file, &[&["-", "--trace", "trace.csv"], flags].concat());
    assert!(run.exit <= 1, "{}", run.stderr);
    let row = |line: &str| {
        let cells: Vec<f64> = line.split(',').map(|cell| cell.parse().unwrap()).collect();
        (cells[3], Vector::from_row_slice(&cells[cells.len() - 4..]))
    };
    trace.lines().skip(1).map(row).collect()
}

#[track_caller]
pub fn assert_same_path(a: &[(f64, Vector)], b: &[(f64, Vector)], what: &str) {
    assert!(a.len() > 3 && a.len() == b.len(), "{what}: {} and {} iterates", a.len(), b.len());
    a.iter().zip(b).for_each(|((_, a), (_, b))| assert!((a - b).norm() < 1e-8, "{what}: {a} and {b}"));
}

/// The product form, skipped without positive curvature.
fn bfgs(h: &Matrix, s: &Vector, y: &Vector, rho: f64) -> Matrix {
    let left = Matrix::identity(4, 4) - s * y.transpose() / s.dot(y);
    if s.dot(y) > 0.0 { &left * h * left.transpose() + s * s.transpose() * rho / s.dot(y) } else { h.clone() }
}

struct Step {
    f: [f64; 2],
    g: [Vector; 2],
    s: Vector,
    y: Vector,
    d: Vector,
    previous: Option<(Vector, Vector)>,
}

/// The cubic through both values and slopes, at the end of the step, over the step's mean curvature.
fn cubic_curvature(Step { f: [f0, f1], g: [g0, g1], s, y, .. }: &Step) -> f64 {
    (6.0 * (f0 - f1) + 2.0 * g0.dot(s) + 4.0 * g1.dot(s)) / s.dot(y)
}

/// Broyden's family in terms of B, with all but the last term scaled by `tau`.
fn broyden(h: &Matrix, s: &Vector, y: &Vector, phi: f64, tau: f64) -> Matrix {
    let scaled = h / tau;
    let turn = Matrix::identity(4, 4) - y * s.transpose() / s.dot(y);
    let by_dfp = &turn * inverted(&scaled) * turn.transpose() + y * y.transpose() / s.dot(y);
    if s.dot(y) > 0.0 {
        inverted(&(inverted(&bfgs(&scaled, s, y, 1.0)) * (1.0 - phi) + by_dfp * phi))
    } else {
        h.clone()
    }
}

fn inverted(matrix: &Matrix) -> Matrix {
    matrix.clone().try_inverse().unwrap()
}

fn al_baali(h: &Matrix, s: &Vector, y: &Vector) -> Matrix {
    let (b, h_ratio) = (s.dot(&(inverted(h) * s)) / s.dot(y), y.dot(&(h * y)) / s.dot(y));
    let a = b * h_ratio - 1.0;
    let least = (h_ratio * (1.0 - (a / (1.0 + a)).sqrt())).min(1.0);
    let theta = ((1.0 - b) / b).min(1.0 / least).max((least - 1.0) / a);
    let (sigma, most) = (1.0 + a * theta, (1.0 / b).min(1.0));
    let root = sigma.cbrt().recip();
    broyden(h, s, y, theta, if theta <= 0.0 { (most * root).min(sigma) } else { most * root.min(1.0 / theta) })
}

fn next_inverse(name: &str, h: &Matrix, step: &Step) -> Matrix {
    let Step { f: [f0, f1], g: [g0, g1], s, y, previous, .. } = step;
    let (sy, ss) = (s.dot(y), s.dot(s));
    let plain = |z: &Vector| bfgs(h, s, z, 1.0);
    let guarded = |z: Vector| plain(if s.dot(&z) > 0.0 && f0 - f1 > 1e-10 * f0.abs() { &z } else { y });
    let hassan_khalo = |w: &Vector| y / 2.0 + w * (3.0 * (f0 - f1) + 1.5 * g1.dot(s) + g0.dot(s)) / s.dot(w);
    let scaled = |z: &Vector| bfgs(h, s, z, z.dot(&(h * z)) / s.dot(z));
    let two_step = previous.as_ref().map(|(s_prev, y_prev)| {
        let delta = s.norm() / if name == "f1" { (s + s_prev).norm() - s.norm() } else { s_prev.norm() };
        let c = delta * delta / (2.0 * delta + 1.0);
        (s - s_prev * c, y - y_prev * c)
    });
    let (r, w) = two_step.filter(|(r, w)| r.dot(w) > 1e-4 * r.norm() * w.norm()).unwrap_or((s.clone(), y.clone()));
    match name {
        "powell" => {
            let bs = h.clone().try_inverse().unwrap() * s;
            let phi = if sy >= 0.2 * s.dot(&bs) { 1.0 } else { 0.8 * s.dot(&bs) / (s.dot(&bs) - sy) };
            plain(&(y * phi + bs * (1.0 - phi)))
        }
        "lf" => plain(&(y + s * 1e-6)),
        "wlq" => guarded(y + s * (2.0 * (f0 - f1) + (g0 + g1).dot(s)) / ss),
        "zdc" => guarded(y + s * (6.0 * (f0 - f1) + 3.0 * (g0 + g1).dot(s)) / ss),
        "hk-y" => guarded(hassan_khalo(y)),
        "hk-g" => guarded(hassan_khalo(g1)),
        "cautious" if sy / ss < 0.1 * g0.norm().powf(if g0.norm() >= 1.0 { 0.01 } else { 3.0 }) => h.clone(),
        "mbfgs" => plain(&(y + s * (1e-6 * g0.norm() + (-sy / ss).max(0.0)))),
        "a1" | "f1" => bfgs(h, &r, &w, 1.0),
        "ea1" => bfgs(&bfgs(&plain(y), &r, &w, 1.0), s, y, 1.0),
        "al-bayati" => scaled(y),
        "al-bayati-hassan" => scaled(&(y + s * 1e-6)),
        "dfp" if sy > 0.0 => h - h * y * y.transpose() * h / y.dot(&(h * y)) + s * s.transpose() / sy,
        "dfp" | "barzilai-borwein" | "dai-liao" => h.clone(),
        "broyden" => broyden(h, s, y, 0.5, 1.0),
        "oren-luenberger" => broyden(h, s, y, 0.0, y.dot(&(h * y)) / sy),
        "al-baali" => al_baali(h, s, y),
        "biggs" => bfgs(h, s, y, 1.0 / cubic_curvature(step).clamp(0.01, 100.0)),
        "yuan" => plain(&(y * (2.0 * (f0 - f1 + g1.dot(s)) / sy).clamp(0.01, 100.0))),
        // The symmetric matrix that takes s to y, and is B between vectors at right angles to s.
        "psb" => {
            let across = Matrix::identity(4, 4) - s * s.transpose() / ss;
            let along = (y * s.transpose() + s * y.transpose() - s * s.transpose() * sy / ss) / ss;
            inverted(&(&across * inverted(h) * &across + along))
        }
        "sr1" => h + (s - h * y) * (s - h * y).transpose() / (s - h * y).dot(y),
        _ if ["bfgs", "cautious"].contains(&name) || name.starts_with("hybrid-") => plain(y),
        _ => panic!("{name} has no transcription"),
    }
}

fn next_direction(name: &str, h: &Matrix, step: &Step, sigma: f64) -> Vector {
    let Step { g: [g0, g1], s, y, d, .. } = step;
    let beta = match name {
        "barzilai-borwein" => return -g1 * if s.dot(y) > 0.0 { s.dot(s) / s.dot(y) } else { s.norm() / y.norm() },
        "dai-liao" => return d * (g1.dot(y) - 0.1 * g1.dot(s)) / d.dot(y) - g1,
        "hybrid-uam" => g1.dot(&(g1 - g0 * g0.norm() / g1.norm())).max(0.0) / g0.norm_squared(),
        "hybrid-wyl" => g1.dot(&(g1 - g0 * g1.norm() / g0.norm())) / g0.norm_squared(),
        "hybrid-fr" => g1.norm_squared() / g0.norm_squared(),
        "hybrid-prp" => g1.dot(y) / g0.norm_squared(),
        "hybrid-hs" => g1.dot(y) / d.dot(y),
        _ => return -(h * g1) - g1 * sigma * (h * g1).norm(),
    };
    -(h * g1) + (d * beta - g1) * 1e-4
}

/// Only the step lengths are taken from the trace.
fn assert_follows_formula(name: &str, search: &str, sigma: f64) {
    let setting = format!("sigma={sigma}");
    let mut flags = vec!["-m", name, "--line-search", search, "--initial-scaling", "none", "--max-iter", "6"];
    flags.extend(if sigma > 0.0 { vec!["--method-set", &setting] } else { vec![] });
    let traced = iterates("", &flags);
    assert_eq!(traced.len(), 7, "{name} with {search}");
    let (mut x, mut h, mut previous) = (traced[0].1.clone(), Matrix::identity(4, 4), None);
    let mut d = -value_and_gradient(&x).1;
    // `hk-g` soon makes H all but singular, and then rounding steers it.
    let steps = if name == "hk-g" { 4 } else { 6 };
    for (k, (alpha, reached)) in traced.iter().enumerate().skip(1).take(steps) {
        let s = &d * *alpha;
        let [(f0, g0), (f1, g1)] = [&x, &(&x + &s)].map(value_and_gradient);
        x += &s;
        assert!((&x - reached).norm() < 1e-10, "{name} with {search}, step {k}: {x} and {reached}");
        let step = Step { f: [f0, f1], y: &g1 - &g0, g: [g0, g1.clone()], s, d, previous };
        h = next_inverse(name, &h, &step);
        d = next_direction(name, &h, &step, sigma);
        if d.dot(&g1) >= 0.0 {
            (h, d) = (Matrix::identity(4, 4), -g1);
        }
        previous = Some((step.s, step.y));
    }
}

#[test]
fn first_iterates_follow_each_formula() {
    // `tuned` is held to its theory and to the update that `auto` uses, in `forms.rs`.
    for name in built_in().into_iter().filter(|name| name != "tuned") {
        ["strong-wolfe", "armijo"].into_iter().for_each(|search| assert_follows_formula(&name, search, 0.0));
    }
    assert_follows_formula("hybrid-uam", "exact", 0.0);
    assert_follows_formula("barzilai-borwein", "none", 0.0);
    assert_follows_formula("al-bayati-hassan", "wolfe", 0.1);
}

#[test]
fn storages_agree_until_the_memory_is_full() {
    let matrices = ["dfp", "sr1", "psb", "broyden", "oren-luenberger", "al-baali"];
    for name in built_in().iter().filter(|name| !matrices.contains(&name.as_str())) {
        for scaling in ["auto", "none"] {
            let flags = ["-m", name, "--initial-scaling", scaling, "--max-iter", "5"];
            let dense = iterates("", &[&flags[..], &["--storage", "dense"]].concat());
            let limited = iterates("", &[&flags[..], &["--storage", "limited", "--memory", "15"]].concat());
            assert_same_path(&dense, &limited, name);
        }
    }
}

#[test]
fn every_method_runs_with_every_search() {
    for name in built_in() {
        for search in ["strong-wolfe", "wolfe", "armijo", "armijo-extended", "exact", "nonmonotone"] {
            let path = iterates("", &["-m", &name, "--line-search", search, "--gtol", "1e-5"]);
            let gradient = value_and_gradient(&path.last().unwrap().1).1;
            assert!(gradient.norm() <= 1.01e-5, "{name} with {search}: {gradient}");
        }
    }
}

#[test]
fn native_bfgs_equals_its_file() {
    let file = run(&["methods", "bfgs"]).stdout;
    for flags in [["--storage", "dense"], ["--storage", "limited"], ["--initial-scaling", "none"]] {
        let [native, compiled] =
            ["bfgs", "mine.qnm"].map(|name| iterates(&file, &[&["-m", name], &flags[..]].concat()));
        assert_same_path(&native, &compiled, flags[1]);
    }
}

#[test]
fn a_direction_sees_h0_as_it_was_before_the_update() {
    let file = "update s, y
        let half = H0 @ (g1 - dot(s, g1)/dot(s, y)*y)
        direction -(half + (dot(s, g1) - dot(y, half))/dot(s, y)*s)";
    for storage in ["dense", "limited"] {
        let path =
            |name| iterates(file, &["-m", name, "--initial-scaling", "none", "--storage", storage, "--max-iter", "6"]);
        assert_same_path(&path("mine.qnm"), &path("bfgs"), storage);
    }
}

#[test]
fn products_form_no_matrix_at_200000_variables() {
    let model = "var x[i in 1..200000] = mod(i, 2) \n minimize sum(x^4 + (x - 3)^2)";
    let file = "update s, G1 @ s \n direction -((H0 + 1e-12*outer(s, s)) @ (0.01*g1)) - H1 @ g1";
    let arguments = ["-", "-m", "mine.qnm", "--json", "--gtol", "1e-4"];
    let result = run_with_method(model, file, &arguments).0.json();
    // 4x³ + 2(x − 3) vanishes at 1.
    assert!(numbers(&result["variables"]["x"]).iter().all(|x| (x - 1.0).abs() < 1e-5));
    assert!(number(&result["evaluations"]["hessian_vector"]) < 1000.0);
    let dense = run_with_method(model, "update s, y \n check H1 == transpose(H1)", &["check", "-", "-m", "mine.qnm"]);
    dense.0.assert_refused(&["mine.qnm:2", "limit"]);
}

#[test]
fn mistakes_in_a_method_file_are_placed_and_explained() {
    let mistakes: [(&str, &[&str]); 15] = [
        ("let z = y\nupdate s, dot(s, z)", &["mine.qnm:2:11", "`update` needs", "is a number"]),
        ("let theta = 1\nupdate s, y + thetta*s", &["mine.qnm:2:15", "`thetta`", "`theta`"]),
        ("update s, H1 @ y", &["mine.qnm:1:11", "`H1`", "use `H0`"]),
        ("let z = H1 @ y\nupdate s, z", &["mine.qnm:2:11", "`H1`", "`z`"]),
        ("inverse H0 @ y", &["mine.qnm:1:9", "`inverse` needs", "outer(u, v)"]),
        ("hessian B0 @ s", &["mine.qnm:1:9", "`hessian` needs"]),
        ("hessian B1", &["mine.qnm:1:9", "`B1` does not exist", "`B0`"]),
        ("update s, y\nnext c = 1", &["mine.qnm:2:6", "`c` is not a state", "`state c = 1`"]),
        ("let c = 1\nupdate s, y\nnext c = 2", &["mine.qnm:3:6", "`c` is not a state", "another name"]),
        ("state v = 0\nupdate s, y\nnext v = s", &["mine.qnm:3:10", "`v` is a number", "state v[1..n] = 0"]),
        ("state c = 0\nupdate s, y\nnext c = 1\nnext c = 2", &["mine.qnm:4:6", "already has a `next`"]),
        ("state c = dot(y, H1 @ y)\nupdate s, y", &["mine.qnm:1:18", "`H1` does not exist"]),
        ("state s = 1\nupdate s, y", &["mine.qnm:1:7", "given to every method"]),
        ("search wolf\nupdate s, y", &["mine.qnm:1:8", "strong-wolfe"]),
        ("let z = y", &["no `update`", "`update s, y` is BFGS"]),
    ];
    for (file, phrases) in mistakes {
        for command in ["solve", "check"] {
            run_with_method(MODEL, file, &[command, "-", "-m", "mine.qnm"]).0.assert_refused(phrases);
        }
    }
    let mismatched = run_with_method(MODEL, "update s, y\ncheck H1 == s", &["check", "-", "-m", "mine.qnm"]);
    mismatched.0.assert_refused(&["mine.qnm:2:7", "same shape"]);
}
