//! Numbers in messages and reports.

/// The shortest text that reads back as the same number.
pub(crate) fn exact(value: f64) -> String {
    if value == 0.0 || (1e-4..1e15).contains(&value.abs()) { format!("{value}") } else { format!("{value:e}") }
}

/// At most `digits` significant digits.
pub(crate) fn rounded(value: f64, digits: usize) -> String {
    let short: f64 = format!("{value:.*e}", digits - 1).parse().unwrap_or(value);
    if short.abs() >= 10f64.powi(digits.max(5) as i32) { format!("{short:e}") } else { exact(short + 0.0) }
}

/// "1 step", "2 steps".
pub(crate) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// `value` to the decimal place of the second digit of `error`, with the zeros that this leaves at its end.
pub(crate) fn to_precision(value: f64, error: f64) -> String {
    /// However small the error, further digits are rounding.
    const MOST_DIGITS: i32 = 13;
    let exponent =
        |number: f64| format!("{number:.1e}").split_once('e').and_then(|(_, power)| power.parse::<i32>().ok());
    let (Some(first), Some(last)) = (exponent(value), exponent(error).filter(|_| error > 0.0).map(|first| first - 1))
    else {
        return rounded(value, MOST_DIGITS as usize);
    };
    let digits = value.abs().log10().floor().max(-400.0) as i32 - last + 1;
    match (digits, if value == 0.0 { last + 1 } else { first.max(last + 1) }) {
        (MOST_DIGITS.., _) => rounded(value, MOST_DIGITS as usize),
        (_, -4..6) if last <= 0 => {
            let text = format!("{value:.*}", last.unsigned_abs() as usize);
            if text.parse() == Ok(0.0) { text.replace('-', "") } else { text }
        }
        (_, -4..6) => exact((value / 10f64.powi(last)).round() * 10f64.powi(last) + 0.0),
        (..1, _) => "0".into(),
        _ => format!("{value:.*e}", digits as usize - 1),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_value_ends_where_its_error_does() {
        for (value, error, text) in [
            (19.939992, 0.3136, "19.94"),
            (0.0998834, 0.0009967, "0.0999"),
            (2.0, 0.012, "2.000"),
            (-0.001, 5.2, "0.0"),
            (51234.0, 4321.0, "51200"),
            (6.1156e-20, 3.3e-22, "6.116e-20"),
            (1e9 + 0.25, 0.11, "1.00000000025e9"),
            (2.0, 1e-17, "2"),
            (2.5, 0.0, "2.5"),
        ] {
            assert_eq!(super::to_precision(value, error), text);
        }
    }
}
