//! A parameter that only decides comparisons, such as the position of a jump. The objective is a staircase in it, so
//! derivatives say nothing, and its treads are compared by value.

use crate::error::Result;
use crate::objective::{Bounds, Objective};

/// The first step, as a part of the parameter's size, and the factor by which steps grow until the value changes.
const FIRST_STEP: f64 = 1e-12;
const GROWTH: f64 = 16.0;
/// Growing so often covers forty orders of magnitude.
const MOST_GROWTHS: usize = 34;
/// After this many, an edge is known to a millionth of its distance.
const BISECTIONS: usize = 24;
/// Treads up to 2 to this power of the present one's width away are looked at, since noise makes nearer ones uneven.
const DOUBLINGS: i32 = 12;
const MOST_MOVES: usize = 40;

/// A stretch over which the objective is constant, and beyond both ends of which it is higher.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tread {
    pub variable: usize,
    pub ends: [f64; 2],
}

impl Tread {
    pub fn holds(&self, position: f64) -> bool {
        self.ends[0] < position && position < self.ends[1]
    }
}

struct Line<'l> {
    objective: &'l mut dyn Objective,
    x: &'l mut [f64],
    variable: usize,
    bounds: Option<&'l Bounds>,
}

impl Line<'_> {
    fn inside(&self, position: f64) -> f64 {
        self.bounds.map_or(position, |bounds| bounds.clamp(self.variable, position))
    }

    fn value(&mut self, position: f64) -> Result<f64> {
        self.x[self.variable] = position;
        self.objective.value(self.x)
    }

    /// The last position on one side of `from` that has its `value`, and the first that has not.
    fn edge(&mut self, from: f64, value: f64, side: f64) -> Result<Option<[f64; 2]>> {
        let (mut near, mut step) = (from, FIRST_STEP * if from == 0.0 { FIRST_STEP } else { from.abs() });
        for _ in 0..MOST_GROWTHS {
            let mut far = self.inside(from + side * step);
            if self.value(far)? != value {
                for _ in 0..BISECTIONS {
                    let middle = near.midpoint(far);
                    if self.value(middle)? == value { near = middle } else { far = middle }
                }
                return Ok(Some([near, far]));
            }
            (near, step) = (far, GROWTH * step);
        }
        Ok(None)
    }
}

/// Moves one entry of `x` down the stairs, to the middle of a tread that is lower than its neighbours. If it finds
/// none with two edges, `x` is left anywhere.
pub fn descend(
    objective: &mut dyn Objective,
    x: &mut [f64],
    variable: usize,
    bounds: Option<&Bounds>,
) -> Result<Option<Tread>> {
    let mut position = x[variable];
    let mut line = Line { objective, x, variable, bounds };
    for _ in 0..MOST_MOVES {
        let value = line.value(position)?;
        let (Some([low, below]), Some([high, above])) =
            (line.edge(position, value, -1.0)?, line.edge(position, value, 1.0)?)
        else {
            break;
        };
        let (middle, mut best) = (low.midpoint(high), (value, position));
        let leaps = (0..=DOUBLINGS)
            .flat_map(|doubling| [-1.0, 1.0].map(|side| middle + side * (above - below) * 2f64.powi(doubling)));
        for other in [below, above].into_iter().chain(leaps) {
            let other = line.inside(other);
            best = Some((line.value(other)?, other)).filter(|tried| tried.0 < best.0).unwrap_or(best);
        }
        if best.0 == value {
            return Ok((low < high && line.value(middle)? == value).then_some(Tread { variable, ends: [low, high] }));
        }
        position = best.1;
    }
    Ok(None)
}
