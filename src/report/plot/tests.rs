use super::*;

fn plot(log: bool, series: Vec<Series>) -> Plot {
    Plot::new("title", Axis { log, ..Axis::linear("x") }, Axis { log, ..Axis::linear("y") }, series)
}

#[test]
fn any_numbers_give_a_small_well_formed_picture() {
    let awkward = [0.0, 1.0, 1.0 + f64::EPSILON, -3.0, 1e300, -1e300, 1e-300, 5e-324];
    let awkward = [&awkward[..], &[f64::MAX, f64::MIN, f64::NAN, f64::INFINITY, f64::NEG_INFINITY]].concat();
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..500 {
        let (count, log) = (random.usize(..4), random.bool());
        let mut draw = || awkward[random.usize(..awkward.len())];
        let points: Vec<Place> = (0..count).map(|_| (draw(), draw())).collect();
        let marks = [Mark::Line, Mark::Steps, Mark::Area, Mark::ErrorBars(vec![draw(); count])];
        let svg = plot(log, marks.map(|mark| Series::new(mark, points.clone())).into()).file();
        assert!(svg.trim_end().ends_with("</svg>") && svg.len() < 20_000, "{points:?}");
        assert!(
            ["NaN", "inf", ",-", "x=\"-", " y=\"-", "cy=\"-"].iter().all(|bad| !svg.contains(bad)),
            "{points:?}\n{svg}"
        );
    }
}

#[test]
fn ticks_are_round_numbers_in_their_places() {
    let ticks = |axis: Axis| Scale::new(&axis, std::iter::empty()).ticks;
    let labels = |axis: Axis| ticks(axis).into_iter().map(|(_, label)| label).collect::<Vec<_>>().join(" ");
    assert_eq!(labels(Axis::linear("").between(0.0, 1.0)), "0 0.2 0.4 0.6 0.8 1");
    assert_eq!(labels(Axis::counting("").between(0.0, 2.0)), "0 1 2");
    assert_eq!(labels(Axis::log("").between(1.0, 30.0)), "1 2 5 10 20");
    assert_eq!(labels(Axis::log("").between(1e-300, 1e300)), "1e-300 1e-200 1e-100 1 1e100 1e200 1e300");
    assert_eq!(ticks(Axis::log("").between(1.0, 1e4))[1], (0.25, "10".into()));
}

#[test]
fn thinning_keeps_an_outlier() {
    let mut random = fastrand::Rng::with_seed(2);
    let mut places: Vec<Place> = (0..100_000).map(|at| (f64::from(at) / 1e5, random.f64() / 2.0)).collect();
    places[54_321].1 = 0.9;
    let (markers, line) = (thin::markers(&places), thin::line(&places));
    assert!(markers.len() <= 1000 && markers.contains(&54_321));
    assert!(line.len() <= 2000 && line.contains(&places[54_321]));
}

#[test]
fn text_is_escaped() {
    let hostile = "<script>\"\u{1}";
    let series = vec![Series::new(Mark::Points, [(1.0, 2.0)]).label(hostile)];
    let svg = Plot::new(hostile, Axis::linear(hostile), Axis::log(hostile), series).file();
    assert_eq!(svg.matches("&lt;script&gt;&quot;\u{fffd}").count(), 4);
}
