//! Level curves of a function on a grid, by marching squares.

use std::collections::BTreeMap;

type Point = (f64, f64);
/// Counted from 1. A ring of nodes with no value surrounds the grid, so that every curve closes.
type Node = (usize, usize);

const GAP: Point = (f64::NAN, f64::NAN);

pub(super) struct Grid {
    pub xs: Vec<f64>,
    pub ys: Vec<f64>,
    /// Along `xs` for each of `ys`.
    pub values: Vec<f64>,
}

/// Pieces with a NaN between them.
#[derive(Default)]
pub(super) struct Contour {
    /// Closed loops round the region at or below the level.
    pub outline: Vec<Point>,
    /// The same without the parts that only follow the edge of the grid or of the domain.
    pub curves: Vec<Point>,
}

/// Never outside the ends, whatever the rounding.
pub(super) fn between(from: f64, to: f64, part: f64) -> f64 {
    (from * (1.0 - part) + to * part).clamp(from.min(to), from.max(to))
}

impl Grid {
    fn value(&self, (column, row): Node) -> Option<f64> {
        let is_within = (1..=self.xs.len()).contains(&column) && (1..=self.ys.len()).contains(&row);
        is_within.then(|| self.values[(row - 1) * self.xs.len() + column - 1]).filter(|value| value.is_finite())
    }

    fn point(&self, (column, row): Node) -> Point {
        (self.xs[column.clamp(1, self.xs.len()) - 1], self.ys[row.clamp(1, self.ys.len()) - 1])
    }

    /// For each edge that the level crosses, as its inner and outer node, the next such edge along the curve.
    fn crossings(&self, level: f64) -> BTreeMap<[Node; 2], [Node; 2]> {
        let mut next = BTreeMap::new();
        for (column, row) in (0..=self.xs.len()).flat_map(|column| (0..=self.ys.len()).map(move |row| (column, row))) {
            let corners = [(column, row), (column + 1, row), (column + 1, row + 1), (column, row + 1)];
            let inside = corners.map(|node| self.value(node).is_some_and(|value| value <= level));
            for exit in (0..4).filter(|&at| inside[at] && !inside[(at + 1) % 4]) {
                let entry = (exit + 2..).find(|at| inside[at % 4]).unwrap_or(exit);
                next.insert([corners[exit], corners[(exit + 1) % 4]], [corners[entry % 4], corners[(entry + 3) % 4]]);
            }
        }
        next
    }

    pub fn contour(&self, level: f64) -> Contour {
        let (mut next, mut contour) = (self.crossings(level), Contour::default());
        while let Some((&first, _)) = next.first_key_value() {
            for [inner, outer] in std::iter::successors(Some(first), |edge| next.remove(edge)) {
                let part = (self.value(inner).zip(self.value(outer)))
                    .map(|(low, high)| (level / 2.0 - low / 2.0) / (high / 2.0 - low / 2.0));
                let (from, to, along) = (self.point(inner), self.point(outer), part.unwrap_or(0.5));
                let point = (between(from.0, to.0, along), between(from.1, to.1, along));
                contour.outline.push(point);
                contour.curves.push(if part.is_some() { point } else { GAP });
            }
            contour.outline.push(GAP);
            contour.curves.push(GAP);
        }
        contour
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ring_has_two_circles_with_its_area_between_them() {
        let xs: Vec<f64> = (0..=80).map(|at| between(-4.0, 4.0, f64::from(at) / 80.0)).collect();
        let values = xs.iter().flat_map(|y| xs.iter().map(move |x| (x.hypot(*y) - 2.0).abs())).collect();
        let Contour { outline, curves } = Grid { xs: xs.clone(), ys: xs, values }.contour(1.0);
        let loops: Vec<&[Point]> = curves.split(|point| point.0.is_nan()).filter(|piece| !piece.is_empty()).collect();
        assert_eq!(loops.len(), 2);
        assert!(loops.concat().iter().all(|(x, y)| ((x.hypot(*y) - 2.0).abs() - 1.0).abs() < 0.01));
        let triangles = outline.windows(2).map(|pair| (pair[0].0 * pair[1].1 - pair[1].0 * pair[0].1) / 2.0);
        let area: f64 = triangles.filter(|area| area.is_finite()).sum();
        assert!((area.abs() - 8.0 * std::f64::consts::PI).abs() < 0.05, "{area}");
    }
}
