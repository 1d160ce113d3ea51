//! Fits and their statistics.

use serde_json::{Value, json};

use crate::support::{assert_close, is_close, number, run_in, run_text, solve};

/// A straight line, whose statistics are in any textbook: Sxx = 10, Sxy = 19.9, and a residual sum of 0.107.
const LINE: &str = "param t = [1, 2, 3, 4, 5]; param y = [3.1, 4.9, 7.2, 8.8, 11.1]; var a; var b\n";

#[test]
fn a_straight_line_has_the_textbook_errors_and_intervals() {
    let slope_error = (0.107f64 / 3.0 / 10.0).sqrt();
    for method in ["auto", "lm", "bfgs", "zdc", "newton"] {
        let result = solve(&format!("{LINE}fit y ~ a + b*t"), &["--method", method]);
        assert_close(&result["variables"]["b"], 1.99, 1e-7);
        assert_close(&result["fit"]["standard_errors"]["b"], slope_error, 1e-7);
        assert_close(&result["fit"]["intervals"]["b"][1], 1.99 + 3.182_446_305 * slope_error, 1e-7);
        assert_close(&result["fit"]["correlations"][0][2], -3.0 / 11f64.sqrt(), 1e-7);
        assert_eq!((&result["fit"]["degrees_of_freedom"], &result["fit"]["rank"]), (&json!(3), &json!(2)));
    }
}

#[test]
fn sigma_gives_a_reduced_chi_square_and_the_output_says_whether_it_scales() {
    let model = format!("{LINE}fit y ~ a + b*t sigma 0.5");
    let (scaled, absolute) = (solve(&model, &[]), solve(&model, &["--absolute-sigma"]));
    assert_close(&scaled["fit"]["reduced_chi_square"], 0.107 / 0.25 / 3.0, 1e-9);
    assert_close(&scaled["fit"]["standard_errors"]["b"], (0.107f64 / 30.0).sqrt(), 1e-9);
    assert_close(&absolute["fit"]["standard_errors"]["b"], 0.5 / 10f64.sqrt(), 1e-9);
    assert!(run_text(&model, &["-"]).stdout.contains("errors are scaled"));
    assert!(run_text(&model, &["-", "--absolute-sigma"]).stdout.contains("not scaled"));
}

#[test]
fn undetermined_parameters_are_named_whatever_the_units() {
    for unit in ["1", "1e12", "1e-12"] {
        let determined = solve(&format!("{LINE}fit y ~ a + b*t*{unit}"), &[]);
        assert_eq!(determined["fit"]["rank"], 2, "{determined}");
        let redundant =
            solve(&format!("{LINE}var c = 1; fit y ~ a + b*c*t*{unit}"), &["--start", &format!("b=1/{unit}")]);
        assert_eq!(
            (&redundant["status"], &redundant["fit"]["undetermined"]),
            (&json!("converged"), &json!(["b", "c"]))
        );
        assert_close(&redundant["fit"]["standard_errors"]["a"], (0.107f64 / 3.0 * 1.1).sqrt(), 1e-7);
    }
}

#[test]
fn a_parameter_on_a_bound_is_flagged_and_gets_no_error() {
    let model = format!("{LINE}var c in [0, 1]; fit y ~ a + b*t - c*t^2");
    let result = solve(&model, &[]);
    assert_eq!(
        (&result["active_bounds"]["c"], &result["fit"]["standard_errors"]["c"]),
        (&json!("lower"), &Value::Null)
    );
    assert_close(&result["variables"]["b"], 1.99, 1e-9);
    assert!(run_text(&model, &["-"]).stdout.contains("on its lower bound"));
}

#[test]
fn a_likelihood_has_errors_from_its_hessian() {
    // For a normal sample the errors are σ/√n and σ/√(2n); here σ² = 3.5.
    let result = solve(
        "param d = [1, 2, 3, 6]; var m; var s = 1 in [0, inf]; minimize 4*log(s) + sumsq(d - m)/(2*s^2)",
        &["--covariance"],
    );
    assert_close(&result["covariance"]["standard_errors"]["m"], (3.5f64 / 4.0).sqrt(), 1e-8);
    assert_close(&result["covariance"]["standard_errors"]["s"], (3.5f64 / 8.0).sqrt(), 1e-8);
}

#[test]
fn a_fit_with_many_parameters_or_many_rows_recovers_them() {
    let wide =
        "param A[i in 1..200, j in 1..40] = sin(i*j); var w[1..40]; fit tanh(A @ [j/99 for j in 1..40]) ~ tanh(A @ w)";
    assert_close(&solve(wide, &[])["variables"]["w"][39], 40.0 / 99.0, 1e-9);
    let long = "param t[i in 1..100000] = i/1e5; var a = 1; var k; fit 3*exp(-2*t) ~ a*exp(-k*t)";
    assert_close(&solve(long, &["--method", "lm"])["variables"]["k"], 2.0, 1e-8);
}

#[test]
fn data_files_are_found_beside_the_model_and_missing_values_are_never_dropped_unasked() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
    std::fs::create_dir(folder.path().join("work")).unwrap();
    write("work/mean.qn", "data d = \"points.csv\"\nvar m\nminimize sumsq(d.\"Height (m)\" - m)");
    write("work/points.csv", "Site;Height (m)\r\nA;1,5\r\nB;2,5\r\n");
    write("gaps.csv", "site,height (m)\nA,1\nB,\nC,5\n");
    write("other.csv", "site,depth\nA,1\n");
    let run = |flags: &[&str]| run_in(folder.path(), &[&["work/mean.qn", "--json"], flags].concat());
    assert_close(&run(&[]).json()["variables"]["m"], 2.0, 1e-12);
    run(&["--data", "d=gaps.csv"]).assert_refused(&["gaps.csv", "line 3", "drop"]);
    run(&["--data", "d=other.csv"]).assert_refused(&["site", "depth", "mean.qn:3"]);
    let dropped = run(&["--data", "d=gaps.csv", "--drop-missing"]);
    assert_close(&dropped.json()["variables"]["m"], 3.0, 1e-12);
    assert!(dropped.stderr.contains("dropped 1 row"));
}

const GAUSS: &str = "b1*exp(-b2*x) + b3*exp(-(x - b4)^2/b5^2) + b6*exp(-(x - b7)^2/b8^2)";
const LANCZOS: &str = "b1*exp(-b2*x) + b3*exp(-b4*x) + b5*exp(-b6*x)";
const CUBIC_RATIO: &str = "(b1 + b2*x + b3*x^2 + b4*x^3)/(1 + b5*x + b6*x^2 + b7*x^3)";
const ENSO: &str = "b1 + b2*cos(2*pi*x/12) + b3*sin(2*pi*x/12) + b5*cos(2*pi*x/b4) + b6*sin(2*pi*x/b4) + b8*cos(2*pi*x/b7) + b9*sin(2*pi*x/b7)";

const NIST: [(&str, &str); 27] = [
    ("Bennett5", "b1*(b2 + x)^(-1/b3)"),
    ("BoxBOD", "b1*(1 - exp(-b2*x))"),
    ("Chwirut1", "exp(-b1*x)/(b2 + b3*x)"),
    ("Chwirut2", "exp(-b1*x)/(b2 + b3*x)"),
    ("DanWood", "b1*x^b2"),
    ("ENSO", ENSO),
    ("Eckerle4", "b1/b2*exp(-((x - b3)/b2)^2/2)"),
    ("Gauss1", GAUSS),
    ("Gauss2", GAUSS),
    ("Gauss3", GAUSS),
    ("Hahn1", CUBIC_RATIO),
    ("Kirby2", "(b1 + b2*x + b3*x^2)/(1 + b4*x + b5*x^2)"),
    ("Lanczos1", LANCZOS),
    ("Lanczos2", LANCZOS),
    ("Lanczos3", LANCZOS),
    ("MGH09", "b1*(x^2 + x*b2)/(x^2 + x*b3 + b4)"),
    ("MGH10", "b1*exp(b2/(x + b3))"),
    ("MGH17", "b1 + b2*exp(-x*b4) + b3*exp(-x*b5)"),
    ("Misra1a", "b1*(1 - exp(-b2*x))"),
    ("Misra1b", "b1*(1 - (1 + b2*x/2)^-2)"),
    ("Misra1c", "b1*(1 - (1 + 2*b2*x)^-0.5)"),
    ("Misra1d", "b1*b2*x/(1 + b2*x)"),
    ("Nelson", "b1 - b2*x*exp(-b3*d.x2)"),
    ("Rat42", "b1/(1 + exp(b2 - b3*x))"),
    ("Rat43", "b1/(1 + exp(b2 - b3*x))^(1/b4)"),
    ("Roszman1", "b1 - b2*x - atan(b3/(x - b4))/pi"),
    ("Thurber", CUBIC_RATIO),
];

/// NIST's Statistical Reference Datasets for nonlinear regression, from the folder in `QNSOLVE_NIST_DIR`.
#[test]
fn nist_certified_values_from_both_starts_and_from_none() {
    let Some(folder) = std::env::var_os("QNSOLVE_NIST_DIR") else {
        return eprintln!("skipped: set QNSOLVE_NIST_DIR to a folder with NIST's 27 .dat files");
    };
    for (name, prediction) in NIST {
        let path = std::path::Path::new(&folder).join(format!("{name}.dat"));
        let file = std::fs::read_to_string(&path).unwrap();
        // Lines such as `b1 = start start value error`.
        let parameters: Vec<Vec<&str>> = (file.lines().map(|line| line.split_whitespace().collect::<Vec<_>>()))
            .filter(|words| words.len() == 6 && words[0].starts_with('b') && words[1] == "=")
            .collect();
        let (columns, observed) = if name == "Nelson" { ("y, x, x2", "log(d.y)") } else { ("y, x", "d.y") };
        let fit = |start: Option<usize>| {
            let declaration = |words: &Vec<&str>| {
                format!("var {}{}\n", words[0], start.map_or(String::new(), |at| format!(" = {}", words[at])))
            };
            let variables: String = parameters.iter().map(declaration).collect();
            let model = format!(
                "data d = \"nist\" skip 60 columns {columns}\nlet x = d.x\n{variables}fit {observed} ~ {prediction}"
            );
            let result = solve(&model, &["--data", &format!("d={}", path.display())]);
            assert_eq!(result["status"], "converged", "{name}: {result}");
            result
        };
        // Terms may change places, so only the sum is compared. Lanczos1's is rounding.
        let least = file.lines().find_map(|line| line.strip_prefix("Residual Sum of Squares:")).unwrap();
        let (least, found) = (least.trim().parse::<f64>().unwrap(), number(&fit(None)["objective"]));
        assert!((found - least).abs() < 1e-8 * least + 1e-26, "{name}: {found}");
        for result in [fit(Some(2)), fit(Some(3))] {
            for words in &parameters {
                let [value, error] =
                    [&result["variables"], &result["fit"]["standard_errors"]].map(|all| number(&all[words[0]]));
                assert!(is_close(value, words[4].parse().unwrap(), 1e-6), "{name}: {result}");
                // Lanczos1's residuals are rounding errors, and so are its standard errors.
                assert!(name == "Lanczos1" || is_close(error, words[5].parse().unwrap(), 1e-4), "{name}: {result}");
            }
        }
    }
}
