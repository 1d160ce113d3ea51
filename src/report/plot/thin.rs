//! Fewer points for the same picture. Places run from 0 to 1 on both axes.

use super::axis::VISIBLE;
use crate::system::random::Random;

pub(super) type Place = (f64, f64);

const MOST_MARKERS: usize = 1000;
const COLUMNS: f64 = 500.0;

/// Whether so many points are drawn as fewer.
pub(crate) fn is_thinned(count: usize) -> bool {
    count > MOST_MARKERS
}

/// Which points to draw: all of a few, or else one in each occupied cell of a grid, so that every outlier stays.
pub(super) fn markers(places: &[Place]) -> Vec<usize> {
    let is_shown = |&at: &usize| [places[at].0, places[at].1].iter().all(|place| VISIBLE.contains(place));
    let mut kept: Vec<usize> = (0..places.len()).filter(is_shown).collect();
    if !is_thinned(kept.len()) {
        return kept;
    }
    // The first points of sorted data would line up on the edges of the cells, and look like a pattern.
    Random::with_seed(1).shuffle(&mut kept);
    let one_per_cell = |side: usize| {
        let mut occupied = vec![false; side * side];
        let cell = |place: f64| ((place * side as f64) as usize).min(side - 1);
        let is_first =
            |&at: &usize| !std::mem::replace(&mut occupied[cell(places[at].0) * side + cell(places[at].1)], true);
        kept.iter().copied().filter(is_first).take(MOST_MARKERS + 1).collect::<Vec<_>>()
    };
    let sides = std::iter::successors(Some(400), |side| Some(side * 3 / 4));
    sides.map(one_per_cell).find(|fewer| !is_thinned(fewer.len())).unwrap_or_default()
}

/// Of each run of a line within one narrow column, the ends and the extremes.
pub(super) fn line(places: &[Place]) -> Vec<Place> {
    let mut kept = Vec::new();
    for run in places.chunk_by(|a, b| (a.0 * COLUMNS).floor() == (b.0 * COLUMNS).floor()) {
        let by_height = |&a: &usize, &b: &usize| run[a].1.total_cmp(&run[b].1);
        let (lowest, highest) = ((0..run.len()).min_by(by_height), (0..run.len()).max_by(by_height));
        let mut chosen = [0, lowest.unwrap_or(0), highest.unwrap_or(0), run.len() - 1];
        chosen.sort_unstable();
        kept.extend(chosen.map(|at| run[at]));
    }
    kept.dedup();
    kept
}
