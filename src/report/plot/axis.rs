//! The range and ticks of an axis. They are worked out here, since those of plotters overflow or loop on extreme data.

use std::ops::{Range, RangeInclusive};

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};

use crate::text::numbers::rounded;

/// The part of the data's range that is added at each end.
const PADDING: f64 = 0.04;
/// The places on an axis, which runs from 0 to 1, with room for rounding.
pub(super) const VISIBLE: RangeInclusive<f64> = -1e-9..=1.0 + 1e-9;

#[derive(Clone, Default)]
pub(crate) struct Axis {
    pub label: String,
    pub log: bool,
    /// The ends, if they are not to be found from the data.
    pub range: Option<[f64; 2]>,
    /// Whether ticks go only on whole numbers.
    pub whole: bool,
}

impl Axis {
    pub fn linear(label: impl Into<String>) -> Axis {
        Axis { label: label.into(), ..Axis::default() }
    }

    /// Values that are not positive are left out.
    pub fn log(label: impl Into<String>) -> Axis {
        Axis { log: true, ..Axis::linear(label) }
    }

    pub fn counting(label: impl Into<String>) -> Axis {
        Axis { whole: true, ..Axis::linear(label) }
    }

    pub fn between(self, low: f64, high: f64) -> Axis {
        Axis { range: Some([low, high]), ..self }
    }
}

/// The least and greatest of the finite values.
pub(crate) fn extent(values: impl IntoIterator<Item = f64>) -> Option<[f64; 2]> {
    let widen = |[low, high]: [f64; 2], value: f64| [low.min(value), high.max(value)];
    let [low, high] =
        values.into_iter().filter(|value| value.is_finite()).fold([f64::INFINITY, f64::NEG_INFINITY], widen);
    (low <= high).then_some([low, high])
}

/// An axis fitted to its data. To plotters it is a coordinate from 0 to 1.
#[derive(Clone)]
pub(super) struct Scale {
    log: bool,
    /// Logarithms on a log axis, and otherwise quarters of the values, so that differences cannot overflow.
    ends: [f64; 2],
    /// Places with their labels.
    pub ticks: Vec<(f64, String)>,
}

fn transformed(value: f64, log: bool) -> f64 {
    if log { value.log10() } else { value / 4.0 }
}

impl Scale {
    pub fn new(axis: &Axis, values: impl Iterator<Item = f64>) -> Scale {
        let given = axis.range.and_then(|ends| extent(ends.map(|end| transformed(end, axis.log))));
        let [low, high] =
            given.or_else(|| extent(values.map(|value| transformed(value, axis.log)))).unwrap_or_default();
        let size = low.abs().max(high.abs());
        let margin = match high - low {
            span if span > (1e-13 * size).max(1e-305) => span * if given.is_some() { 0.0 } else { PADDING },
            _ if axis.log || axis.whole || size == 0.0 => (size / 1e3).max(0.3),
            _ => (size / 10.0).max(1e-305),
        };
        let mut scale = Scale { log: axis.log, ends: [low - margin, high + margin], ticks: Vec::new() };
        let [low, high] = scale.ends.map(|end| if axis.log { 10f64.powf(end) } else { end * 4.0 });
        let ticks = if axis.log && scale.ends[1] - scale.ends[0] > 0.8 {
            log_ticks(scale.ends)
        } else {
            linear_ticks(low.max(f64::MIN), high.min(f64::MAX), axis.whole)
        };
        let placed = ticks.into_iter().map(|(value, label)| (scale.place(value), label));
        scale.ticks = placed.filter(|(place, _)| VISIBLE.contains(place)).collect();
        scale
    }

    /// From 0 to 1 along the axis, and not finite for a value that has no place on it.
    pub fn place(&self, value: f64) -> f64 {
        (transformed(value, self.log) - self.ends[0]) / (self.ends[1] - self.ends[0])
    }

    pub fn longest_label(&self) -> usize {
        self.ticks.iter().map(|(_, label)| label.chars().count()).max().unwrap_or(1)
    }

    /// Drops ticks until their labels fit side by side in so many characters.
    pub fn fit_labels(&mut self, characters: usize) {
        let stride = (self.ticks.len() * (self.longest_label() + 1)).div_ceil(characters.max(1)).max(1);
        self.ticks = self.ticks.iter().step_by(stride).cloned().collect();
    }
}

/// The least of 1, 2, 5, 10, 20 and so on, up or down, that is at least `size`.
fn round_step(size: f64) -> f64 {
    let decade = 10f64.powf(size.log10().floor());
    [1.0, 2.0, 5.0].into_iter().map(|factor| factor * decade).find(|&step| step >= size).unwrap_or(10.0 * decade)
}

fn multiples(step: f64, from: f64) -> impl Iterator<Item = f64> {
    (0..10).map(move |count| ((from / step - 1e-9).ceil() + f64::from(count)) * step)
}

fn linear_ticks(low: f64, high: f64, whole: bool) -> Vec<(f64, String)> {
    let step = round_step(high / 7.0 - low / 7.0).max(if whole { 1.0 } else { 0.0 });
    let digits = (((low.abs().max(high.abs()) / step).log10() + 2.0) as usize).clamp(2, 16);
    multiples(step, low).map(|value| (value, rounded(value, digits))).collect()
}

fn log_ticks([low, high]: [f64; 2]) -> Vec<(f64, String)> {
    let factors: &[f64] = if high - low < 2.5 { &[1.0, 2.0, 5.0] } else { &[1.0] };
    let is_plain = factors.len() > 1 || (low > -4.0 && high < 5.0);
    let exponents = multiples(round_step((high - low) / 8.0).max(1.0), low.floor());
    let tick = |exponent: f64, factor: f64| {
        let value = factor * 10f64.powf(exponent);
        (value, if is_plain || exponent == 0.0 { rounded(value, 2) } else { format!("1e{exponent}") })
    };
    exponents.flat_map(|exponent| factors.iter().map(move |&factor| tick(exponent, factor))).collect()
}

impl Ranged for Scale {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, place: &f64, (from, to): (i32, i32)) -> i32 {
        from + (place.clamp(0.0, 1.0) * f64::from(to - from)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        self.ticks.iter().map(|&(place, _)| place).filter(|_| !hint.weight().allow_light_points()).collect()
    }

    fn range(&self) -> Range<f64> {
        0.0..1.0
    }
}

impl ValueFormatter<f64> for Scale {
    fn format_ext(&self, place: &f64) -> String {
        self.ticks.iter().find(|(at, _)| at == place).map(|(_, label)| label.clone()).unwrap_or_default()
    }
}
