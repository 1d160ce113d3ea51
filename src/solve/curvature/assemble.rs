//! The exact Hessian from products with it: a few if it is banded, and one for each variable if not.

use super::band::Band;
use crate::solve::problem::{Halting, Problem};
use crate::solve::vector;

/// Up to this many variables, looking for a band would save little.
const ALWAYS_DENSE: usize = 24;
/// A dense factorisation of this size takes a few hundredths of a second.
const USUALLY_DENSE: usize = 1000;
/// And of this size, a few seconds: worth it only once everything else has failed.
pub const DENSE_AT_NEED: usize = 3000;
const WIDEST_BAND: usize = 40;
const MOST_BAND_ENTRIES: usize = 40_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    Banded(usize),
    Dense,
    /// Too large to form.
    Implicit,
}

impl Layout {
    /// Products with the Hessian that forming it takes.
    pub fn products(self, dimension: usize) -> Option<usize> {
        match self {
            Layout::Banded(width) => Some(2 * width + 2),
            Layout::Dense => Some(dimension),
            Layout::Implicit => None,
        }
    }
}

fn unbanded(dimension: usize) -> Layout {
    if dimension <= USUALLY_DENSE { Layout::Dense } else { Layout::Implicit }
}

fn banded(dimension: usize, width: usize) -> Layout {
    let fits = width <= WIDEST_BAND && 4 * width < dimension && dimension * width <= MOST_BAND_ENTRIES;
    if fits { Layout::Banded(width) } else { unbanded(dimension) }
}

/// The layout that a few columns suggest; [`hessian`] corrects a wrong guess.
pub fn layout(problem: &mut Problem, x: &[f64]) -> Halting<Layout> {
    let dimension = x.len();
    if let Some(known) = problem.layout {
        return Ok(known);
    }
    let mut guess = Layout::Dense;
    if dimension > ALWAYS_DENSE {
        // Spaced so that they fall at different places in any short repeating pattern.
        let spacing = (dimension / 12).max(120) / 12 * 12 + 1;
        let probes: Vec<usize> = ((spacing / 2).min(dimension / 2)..dimension).step_by(spacing).collect();
        let (mut direction, mut product) = (vec![0.0; dimension], vec![0.0; dimension]);
        probes.iter().for_each(|&at| direction[at] = 1.0);
        problem.hessian_vector(x, &direction, &mut product)?;
        let touched = (0..dimension).filter(|&at| product[at] != 0.0);
        let width = touched.map(|at| probes.iter().map(|probe| probe.abs_diff(at)).min().unwrap_or(0)).max();
        guess = banded(dimension, width.unwrap_or(0));
    }
    Ok(*problem.layout.insert(guess))
}

/// The Hessian, or `None` if it is too large to form.
pub fn hessian(problem: &mut Problem, x: &[f64]) -> Halting<Option<Band>> {
    let (mut direction, mut product) = (vec![0.0; x.len()], vec![0.0; x.len()]);
    loop {
        let layout = layout(problem, x)?;
        let width = match layout {
            Layout::Banded(width) => width,
            Layout::Dense => x.len() - 1,
            Layout::Implicit => return Ok(None),
        };
        // Columns further apart than the band is wide share a product.
        let (mut band, period) = (Band::zeros(x.len(), width), x.len().min(2 * width + 1));
        direction.fill(0.0);
        for first in 0..period {
            direction.iter_mut().skip(first).step_by(period).for_each(|entry| *entry = 1.0);
            problem.hessian_vector(x, &direction, &mut product)?;
            for column in (first..x.len()).step_by(period) {
                direction[column] = 0.0;
                (column..x.len().min(column + width + 1)).for_each(|row| band.set(row, column, product[row]));
            }
        }
        if layout == Layout::Dense || is_complete(problem, x, &band, &mut direction, &mut product)? {
            return Ok(Some(band));
        }
        problem.layout = Some(banded(x.len(), 2 * width + 2));
    }
}

/// Whether the band gives the same product with a random vector as the Hessian does.
fn is_complete(
    problem: &mut Problem,
    x: &[f64],
    band: &Band,
    direction: &mut [f64],
    product: &mut [f64],
) -> Halting<bool> {
    let scales = problem.scales(x);
    vector::update(direction, |at, _| vector::scatter(1, at) * scales.extent(at));
    problem.hessian_vector(x, direction, product)?;
    let mismatches = vector::sum(x.len(), |row| {
        let near = row.saturating_sub(band.width)..x.len().min(row + band.width + 1);
        let terms = near.map(|column| band.get(row.max(column), row.min(column)) * direction[column]);
        let (sum, size) = terms.fold((0.0, 0.0), |(sum, size), term| (sum + term, size + term.abs()));
        f64::from((sum - product[row]).abs() > 1e-9 * size)
    });
    Ok(mismatches == 0.0)
}
