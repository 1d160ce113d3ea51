//! Rule 4 where several directions are level. One of them may lead to a limit at infinity, and a random one then wanders
//! off along the symmetries beside it. So the level set is also crossed on purpose, towards where no variable is large.
//!
//! Changes are parts of the variables themselves, so one that is 0 stays there unless the way to the floor moves it.

use nalgebra::{DMatrix, DVector};

use super::local::Local;
use super::symmetry::{Continuation, land};
use super::valley::PRECONDITIONER_SHIFT;
use crate::linalg::{jacobi, vector};
use crate::solve::problem::{Halting, Point, Problem};

/// The largest change in a stride. The way ends once no variable wants as much.
const STRIDE: f64 = 0.4;
/// Enough to come back from 1e150, beyond which squares overflow.
const MOST_STRIDES: usize = 1000;
/// Strides in a row that may come no nearer, since finding the floor can slide along a symmetry.
const MOST_SETBACKS: usize = 4;

pub enum LevelSet {
    NoLimitFound,
    /// The objective rises by degrees as this variable shrinks, and not as it grows.
    Limit(usize),
    Lower(Vec<f64>),
}

/// A point of the level set, and what is known there of the variables that are not held.
struct LevelPoint {
    x: Vec<f64>,
    /// The changes that would take the logarithms of the large ones to 0.
    pull: DVector<f64>,
    /// The sizes of the Hessian's eigenvalues from the largest down, and its eigenvectors as rows.
    curvatures: DVector<f64>,
    directions: DMatrix<f64>,
}

impl LevelPoint {
    /// `None` if no variable is large, or the Hessian is not finite.
    fn new(problem: &mut Problem, free: &[usize], x: Vec<f64>) -> Halting<Option<LevelPoint>> {
        let pull = DVector::from_fn(free.len(), |at, _| -x[free[at]].abs().ln().max(0.0));
        if pull.iter().all(|pull| pull.abs() < STRIDE) {
            return Ok(None);
        }
        let (mut hessian, mut product) = (DMatrix::zeros(free.len(), free.len()), vec![0.0; x.len()]);
        for (column, &variable) in free.iter().enumerate() {
            let step = vector::from_fn(x.len(), |at| if at == variable { x[at] } else { 0.0 });
            problem.hessian_vector(&x, &step, &mut product)?;
            free.iter().enumerate().for_each(|(row, &at)| hessian[(row, column)] = x[at] * product[at]);
        }
        let decomposed = hessian.iter().all(|entry| entry.is_finite()).then(|| jacobi::decompose(hessian));
        Ok(decomposed.map(|(curvatures, _, directions)| LevelPoint { x, pull, curvatures, directions }))
    }

    /// The part of the pull that lies in so many of the flattest directions.
    fn level_pull(&self, count: usize) -> DVector<f64> {
        let flattest = self.directions.rows(self.curvatures.len() - count, count);
        flattest.transpose() * (flattest * &self.pull)
    }
}

/// For a point that another verdict has passed: the variable that is on its way to a limit, if one is. A change of the
/// objective up to `negligible` does not count.
pub fn find_limit(problem: &mut Problem, point: &Point, negligible: f64) -> Halting<Option<usize>> {
    let mut local = Local::unsolved(problem, point, true)?;
    local.noise = local.noise.max(negligible);
    Ok(match follow_level_set(problem, &local, 1)? {
        LevelSet::Limit(variable) => Some(variable),
        _ => None,
    })
}

/// It sets out only if at least `fewest_flat` directions are flat.
pub fn follow_level_set(problem: &mut Problem, local: &Local, fewest_flat: usize) -> Halting<LevelSet> {
    let free = &Vec::from_iter((0..problem.dimension).filter(|&at| !local.curvature.held[at]));
    let Some(mut here) = LevelPoint::new(problem, free, local.point.x.clone())? else {
        return Ok(LevelSet::NoLimitFound);
    };
    // A point is only near the floor, so a direction counts as flat until a stride shows that it is not.
    let mut flat = here.curvatures.iter().filter(|&&size| size <= PRECONDITIONER_SHIFT * here.curvatures[0]).count();
    if flat < fewest_flat {
        return Ok(LevelSet::NoLimitFound);
    }
    let (mut first_change, mut nearest, mut setbacks) = (None, here.pull.norm(), 0);
    for _ in 0..MOST_STRIDES {
        let wanted = here.level_pull(flat);
        if wanted.amax() < STRIDE || setbacks > MOST_SETBACKS {
            break;
        }
        let change = STRIDE / wanted.amax() * &wanted;
        let way = step_for(problem, free, &here.x, &change)?;
        let Some(landing) = land(problem, local, &here.x, &way)? else { break };
        match landing.ending(problem, local).filter(|_| !landing.may_be_level()) {
            Some(Continuation::Lower(lower)) => return Ok(LevelSet::Lower(lower)),
            Some(Continuation::RisesByDegrees) => {
                let leader = free[change.component_mul(&here.pull).imax()];
                return look_outwards(problem, local, free, &-first_change.unwrap_or(change), leader);
            }
            Some(_) => flat -= 1,
            None => {
                first_change.get_or_insert(change);
                let Some(next) = LevelPoint::new(problem, free, landing.point.x)? else { break };
                let distance = next.pull.norm();
                (here, setbacks) = (next, if distance < nearest { 0 } else { setbacks + 1 });
                nearest = nearest.min(distance);
            }
        }
    }
    Ok(LevelSet::NoLimitFound)
}

/// A valley is straight where sums of variables count, and straight in their logarithms where products do. The lower way is taken.
fn step_for(problem: &mut Problem, free: &[usize], x: &[f64], change: &DVector<f64>) -> Halting<Vec<f64>> {
    let (mut line, mut powers) = (vec![0.0; x.len()], vec![0.0; x.len()]);
    for (&at, part) in free.iter().zip(change) {
        (line[at], powers[at]) = (x[at] * part, x[at] * part.exp_m1());
    }
    let [on_line, by_powers] = [&line, &powers].map(|way| problem.value(&problem.moved(x, 1.0, way)));
    Ok(if by_powers? < on_line? { powers } else { line })
}

/// A rise on both sides is a minimum.
fn look_outwards(
    problem: &mut Problem,
    local: &Local,
    free: &[usize],
    change: &DVector<f64>,
    leader: usize,
) -> Halting<LevelSet> {
    let way = step_for(problem, free, &local.point.x, change)?;
    let landing = land(problem, local, &local.point.x, &way)?;
    Ok(match landing.map(|landing| landing.ending(problem, local).filter(|_| !landing.may_be_level())) {
        Some(None | Some(Continuation::Lower(_))) => LevelSet::Limit(leader),
        _ => LevelSet::NoLimitFound,
    })
}
