//! Several fits, robust losses, reported values, profiles and residuals.

use serde_json::{Value, json};

use crate::cases::assert_cases_hold;
use crate::support::{assert_close, is_close, is_noted, number, run_on_table, run_text, solve};

/// Sxx = 10 about a mean of 3, Sxy = 19.9, Syy = 39.708, and a residual sum of 0.107.
const LINE: &str = "param t = [1, 2, 3, 4, 5], y = [3.1, 4.9, 7.2, 8.8, 11.1]; var a, b\n";
const VARIANCE: f64 = 0.107 / 3.0;

fn error_of_the_line_at(t: f64) -> f64 {
    (VARIANCE * (0.2 + (t - 3.0).powi(2) / 10.0)).sqrt()
}

#[test]
fn a_line_has_the_textbook_covariance_and_predictions() {
    let result = solve(&format!("{LINE}fit y ~ a + b*t; report at = a + b*[3, 10], zero = -a/b"), &[]);
    let (fit, reported) = (&result["fit"], &result["reported"]);
    assert_close(&fit["covariance_matrix"][0][1], -VARIANCE * 0.3, 1e-9);
    assert_close(&fit["covariance_matrix"][1][1], VARIANCE / 10.0, 1e-9);
    assert_close(&fit["r_squared"], 1.0 - 0.107 / 39.708, 1e-12);
    assert_close(&fit["aic"], 5.0 * (0.107f64 / 5.0).ln() + 4.0, 1e-9);
    assert_close(&reported["at"]["value"][1], 20.95, 1e-9);
    assert_close(&reported["at"]["standard_error"][1], error_of_the_line_at(10.0), 1e-9);
    assert_close(&reported["zero"]["standard_error"], error_of_the_line_at(-1.05 / 1.99) / 1.99, 1e-9);
    let text = run_text(&format!("{LINE}fit y ~ a + b*t"), &["-"]).stdout;
    assert!(text.contains("1.990  0.060") && text.contains("1.800 to 2.180"), "{text}");
}

#[test]
fn a_reported_value_has_an_error_only_if_the_data_determine_it() {
    let result = solve(&format!("{LINE}var c; fit y ~ a + (b + 3*c)*t; report slope = b + 3*c, other = b - c"), &[]);
    assert_close(&result["reported"]["slope"]["standard_error"], (VARIANCE / 10.0).sqrt(), 1e-9);
    assert_eq!(
        (&result["reported"]["other"]["standard_error"], &result["fit"]["covariance_matrix"][1][1]),
        (&Value::Null, &Value::Null)
    );
    let plain = "var x; minimize (x - 2)^2/2 + 1; report cube = x^3";
    assert!(solve(plain, &[])["reported"]["cube"].get("standard_error").is_none());
    assert_close(&solve(plain, &["--covariance"])["reported"]["cube"]["standard_error"], 12.0, 1e-7);
}

#[test]
fn several_fits_are_one_fit() {
    let result = solve(&format!("{LINE}fit y[1..2] ~ a + b*t[1..2]\nfit y ~ a + b*t where t > 2 weights 1"), &[]);
    assert_close(&result["fit"]["standard_errors"]["b"], (VARIANCE / 10.0).sqrt(), 1e-9);
    assert_eq!(result["fit"]["observations"], 5);
}

#[test]
fn rows_that_say_nothing_are_no_observations() {
    assert_cases_hold("table-zero-weights", &[]);
    let freedom = |fit: &str| {
        solve(&format!("param t = [0, 1, 2, 3, 90], y = [0, 2, 3, 3.4, 0]; var a = 4, k = 1; fit {fit}"), &[])["fit"]["observations"].clone()
    };
    assert_eq!(freedom("y ~ a*(1 - exp(-k*t)) where t < 90"), 3);
    // An underflow is not a zero whatever the parameters.
    assert_eq!(freedom("y ~ a*exp(-k*(t - 3)^2)"), 5);
}

/// By SciPy's `least_squares` with `f_scale=0.3`. The errors are the sandwich formula, written out in NumPy.
#[test]
fn robust_losses_match_scipy() {
    let data = "param t[i in 1..10] = i, y = [7.9, 6.3, 5.2, 9.5, 3.2, 2.7, 2, 1.7, 1.2, 1.1]; var a, k\n";
    for (loss, objective, rate, error) in [
        ("huber", 3.215_739_479_2, 0.220_152_402, 0.004_909_389_6),
        ("soft_l1", 3.127_598_306_5, 0.219_677_060, 0.005_363_537_9),
        ("cauchy", 0.575_133_699_5, 0.222_612_916, 0.003_504_655_2),
    ] {
        let result = solve(&format!("{data}fit y ~ a*exp(-k*t) loss {loss}(0.3)"), &[]);
        assert_eq!(result["status"], "converged", "{result}");
        assert_close(&result["objective"], objective, 1e-9);
        assert_close(&result["variables"]["k"], rate, 1e-7);
        assert_close(&result["fit"]["standard_errors"]["k"], error, 1e-6);
    }
}

/// The ends are roots of the profiles, by SciPy's `brentq`.
#[test]
fn profile_intervals_match_scipy() {
    let curve = "param t = [1, 2, 3, 5, 8]; var a, k; fit [4.1, 8.3, 9.2, 13.5, 14.4] ~ a*(1 - exp(-k*t))";
    let ends = &solve(curve, &["--profile"])["fit"]["profile_intervals"]["k"];
    assert_close(&ends[0], 0.187_035_851_6, 1e-6);
    assert_close(&ends[1], 0.542_756_683_5, 1e-6);
    let ends = &solve("var rate = 1; maximize 7*log(rate) - 3*rate", &["--profile"])["covariance"]["profile_intervals"]
        ["rate"];
    assert_close(&ends[0], 1.002_594_784, 1e-6);
    assert_close(&ends[1], 4.512_571_546, 1e-6);
}

#[test]
fn a_profile_may_be_open_or_end_on_a_bound() {
    // A constant fits nearly as well, and any large rate gives one.
    let model =
        "param t = [1, 2, 3, 5, 8]; var a = 5 in [0, 5.2], k = 2; fit [4.6, 5.3, 4.7, 5.4, 4.8] ~ a*(1 - exp(-k*t))";
    let intervals = &solve(model, &["--profile"])["fit"]["profile_intervals"];
    assert_eq!((&intervals["k"][1], &intervals["a"][1]), (&Value::Null, &json!(5.2)), "{intervals}");
    assert!(number(&intervals["k"][0]) > 0.0 && run_text(model, &["-", "--profile"]).stdout.contains("to open"));
}

#[test]
fn residuals_have_a_row_for_each_observation() {
    let table = "note,t,y\na,1,3.1\nb,1.5,\nc,2,4.9\nd,3,7.2\ne,-1,0\nf,4,8.8\ng,5,11.1\n";
    let text =
        run_on_table(table, "", &["fit", "t.csv", "y ~ a + b*t where t > 0", "--drop-missing", "--residuals", "-"])
            .stdout;
    let (header, rows) = text.split_once('\n').unwrap();
    let rows: Vec<Vec<f64>> =
        rows.lines().map(|row| row.split(',').map(|cell| cell.parse().unwrap()).collect()).collect();
    assert_eq!(header, "row,t,y,observed,fitted,residual,fitted_error");
    assert_eq!(rows.iter().map(|row| row[0]).collect::<Vec<_>>(), [1.0, 3.0, 4.0, 6.0, 7.0]);
    for row in rows {
        let (t, y) = (row[1], row[2]);
        let expected = [y, 1.05 + 1.99 * t, y - 1.05 - 1.99 * t, error_of_the_line_at(t)];
        assert!(row[3..].iter().zip(expected).all(|(&cell, expected)| is_close(cell, expected, 1e-9)), "{row:?}");
    }
    let both =
        run_text("param p = [1, 3], fitted = [5]; var a; fit p ~ a; fit fitted ~ a", &["-", "--residuals", "-"]).stdout;
    assert!(both.starts_with("fit,row,p,param.fitted,observed,") && both.contains("\n2,1,,5,5,"), "{both}");
    run_text("var x; minimize x^2", &["-", "--residuals", "-"]).assert_refused(&["needs a `fit`"]);
}

#[test]
fn errors_from_a_plain_sum_of_squares_come_with_a_warning() {
    let is_warned =
        |objective: &str| is_noted(&solve(&format!("{LINE}minimize {objective}"), &["--covariance"]), "`fit observed");
    assert!(is_warned("sumsq(y - a - b*t)") && is_warned("mean((y[i] - a - b*t[i])^2/t[i] for i in 1..5)"));
    assert!(!is_warned("sumsq(y - a)/(2*exp(b)) + 2.5*b"));
}

#[test]
fn short_arrays_are_printed_whole() {
    let text =
        |len: usize| run_text(&format!("var x[1..{len}]; minimize sumsq(x[i] - i for i in 1..{len})"), &["-"]).stdout;
    assert!(text(10).contains("[1, 2, 3, 4, 5, 6, 7, 8, 9, 10]") && text(50).contains("…, 50]"));
}
