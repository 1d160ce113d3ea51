use super::Times;
use crate::data::Text;

fn seconds(words: &[&str], day_first: Option<bool>) -> Result<Vec<f64>, String> {
    let text = Text { words: words.iter().map(|word| word.to_string()).collect(), ..Text::literal("") };
    Times::read(&text, day_first).map(|times| times.seconds_since(&times)).map_err(|error| error.to_string())
}

/// By Python's `datetime`, the last day of 2024 starts 1735603200 seconds after 1970 does.
#[test]
fn every_spelling_of_a_moment_gives_its_time() {
    let midnight = [
        "2024-12-31",
        "2024/12/31",
        "2024.12.31",
        "20241231",
        "31.12.2024",
        "31. 12. 2024",
        "12/31/2024",
        "12/31/24",
        "31-Dec-2024",
        "31-DEC-24",
        "31DEC2024",
        "31 December 2024",
        "Dec 31, 2024",
        "Tuesday, December 31st, 2024",
        "2024年12月31日",
        "2024-12-31 00:00",
        "12/31/2024 12:00 AM",
        "2024-12-30T24:00:00",
    ];
    let afternoon = [
        "2024-12-31T14:30:00",
        "2024-12-31 14:30:00.000",
        "31.12.2024, 14:30",
        "12/31/2024 2:30:00 pm",
        "20241231T143000",
        "Tue Dec 31 14:30:00 2024",
    ];
    let zoned = [
        "2024-12-31T14:30Z",
        "2024-12-31 15:30:00+01:00",
        "2024-12-31 09:30:00 -0500",
        "2024-12-31 20:00 GMT+5:30",
        "Tue, 31 Dec 2024 14:30:00 GMT",
        "Tue Dec 31 15:30:00 CET 2024",
        "2024-12-31 15:30:00+01",
    ];
    for (epoch, words, hours) in
        [("1970-01-01", &midnight[..], 0.0), ("1970-01", &afternoon, 14.5), ("1970-01-01 0:00 UTC", &zoned, 14.5)]
    {
        for word in words {
            assert_eq!(seconds(&[epoch, word], None), Ok(vec![0.0, 1_735_603_200.0 + 3600.0 * hours]), "{word}");
        }
    }
}

#[test]
fn clock_times_alone_and_fractions_of_a_second() {
    let clocks = ["9:00", "09:00:01,5", "1:00 PM", "36:00:00", "PT10H30M00S"];
    assert_eq!(seconds(&clocks, None), Ok(vec![0.0, 1.5, 14_400.0, 97_200.0, 5400.0]));
    assert_eq!(seconds(&["00:00.0", "61:05.25"], None), Ok(vec![0.0, 3665.25]));
    assert_eq!(seconds(&["2024-01-01 0:00:00.000001", "2024-01-01 0:00:00.000003"], None), Ok(vec![0.0, 2e-6]));
}

#[test]
fn the_column_or_the_option_settles_day_and_month() {
    let days = |words: &[&str], order| seconds(words, order).map(|seconds| seconds[1] / 86_400.0);
    assert_eq!(days(&["01/02/2024", "01/03/2024", "13/03/2024"], None), Ok(29.0));
    assert_eq!(days(&["01/02/2024", "01/03/2024", "03/13/2024"], None), Ok(1.0));
    assert_eq!(days(&["01/02/2024", "01/03/2024"], Some(true)), Ok(29.0));
    assert_eq!(days(&["01/01/2024", "02/02/2024"], None), Ok(32.0));
}

#[test]
fn what_cannot_be_settled_is_refused() {
    for (words, order, cause) in [
        (&["01/02/2024", "01/03/2024"][..], None, "ambiguous"),
        (&["13/02/2024", "02/13/2024"], None, "its day first"),
        (&["13/02/2024"], Some(false), "with the month first"),
        (&["2023-02-29"], None, "no day of the calendar"),
        (&["2024-01-01", "12:00"], None, "no date"),
        (&["2024-01-01 12:00", "2024-01-01 12:00Z"], None, "time zone"),
        (&["2024-01-01 12:00 IST", "2024-01-01 12:00 BST"], None, "time zone"),
        (&["2024-01-01 25:00"], None, "not a date"),
        (&["Jan-24"], None, "not a date"),
        (&["soon"], None, "not a date"),
    ] {
        assert!(seconds(words, order).is_err_and(|error| error.contains(cause)), "{words:?}");
    }
}
