//! The Lukšan and Andrei suites against values that were computed elsewhere.

use crate::support::{is_close, number, reference, run};

fn objective(command: &str, model: &str, size: &str) -> f64 {
    number(&run(&[command, model, "--set", &format!("n={size}"), "--json"]).json()["objective"])
}

#[test]
fn start_values_match_on_every_row() {
    for (suite, rows) in [("luksan", 60), ("andrei", 40)] {
        let table = reference(&format!("{suite}.csv"));
        assert_eq!(table.len(), rows);
        for row in table {
            let (model, expected) = (format!("{suite}/{}", row["name"]), row["f_start"].parse().unwrap());
            let tolerance = if row["name"] == "discrete_boundary_value" { 1e-9 } else { 1e-12 };
            let value = objective("eval", &model, &row["n"]);
            assert!(is_close(value, expected, tolerance), "{model} at {}: {value}, not {expected}", row["n"]);
        }
    }
}

#[test]
fn the_default_method_reaches_the_published_minima() {
    let rows = reference("luksan.csv").into_iter().filter(|row| row["reproduced"] == "yes");
    // Problem 7 has several local minima.
    let rows: Vec<_> = rows.filter(|row| row["number"] != "7").collect();
    assert_eq!(rows.len(), 12);
    for row in rows {
        let (value, expected) = (objective("solve", &format!("luksan/{}", row["name"]), &row["n"]), &row["f_paper"]);
        assert!(
            is_close(value, expected.parse().unwrap(), 1e-8),
            "{} at {}: {value}, not {expected}",
            row["name"],
            row["n"]
        );
    }
}
