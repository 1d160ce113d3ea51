//! The rules in order.

use super::finding::{Evidence, Finding, Minimum, Obstacle};
use super::local::{Local, NEGLIGIBLE};
use super::pieces;
use super::probe::{CLEAR_RISE, Course, Ray, walk};
use super::symmetry::{self, Continuation};
use super::valley::PRECONDITIONER_SHIFT;
use crate::linalg::vector;
use crate::objective::{Hazard, HazardKind};
use crate::solve::problem::{FINEST_SHIFT, Halting, MINUS_INFINITY, Point, Problem, ROUNDING_MARGIN};

/// Rule 2, as the part of the objective's variation that may be rounding. A Hessian that is positive definite proves
/// a minimum, and its value should still have six digits. A probe proves only as much as it can see, and needs more.
const ROUNDING_WITH_CURVATURE: f64 = 1e-6;
const ROUNDING_WITH_PROBES: f64 = 1e-11;
/// Random directions in a flat subspace, and single variables, that are probed if that is quick; and if it is not,
/// or the objective is at its floor and can go no lower.
const MOST_PROBES: usize = 16;
const FEWEST_PROBES: usize = 2;
/// How often the part of a direction that still falls is probed in its turn.
const MOST_REFINEMENTS: usize = 4;
/// Up to this many variables, a level valley is followed far, with a new Hessian at each stride.
const WIDEST_FOLLOWED: usize = 24;
/// Two unit directions with a product above this are the same.
const PARALLEL: f64 = 1.0 - 1e-6;
/// Variables whose terms, squared, are this many times the variation that they add up to are cancelling each other.
const CANCELLING: f64 = 1e6;

pub fn examine(problem: &mut Problem, point: &Point) -> Halting<Finding> {
    if !point.is_usable() || point.value < MINUS_INFINITY {
        return Ok(Finding::NotStationary(problem.projected_gradient(point)));
    }
    let local = Local::new(problem, point)?;
    if !local.is_stationary() {
        return Ok(Finding::NotStationary(local.correction));
    }
    Examination::new(problem, local)?.conclude()
}

/// For a point that is stationary enough for the user: a lower one that negative curvature or a kink accounts for.
pub fn find_saddle(problem: &mut Problem, point: &Point) -> Halting<Option<Vec<f64>>> {
    /// The slope alone would give a fall of about slope²/curvature before the curvature took over.
    const BEYOND_THE_SLOPE: f64 = 100.0;
    let mut local = Local::new(problem, point)?;
    let (weak, mut directions) = (local.weak_direction(problem, 0)?, Vec::new());
    if weak.eigenvalue <= 0.0 {
        let mut product = vec![0.0; point.x.len()];
        local.curvature.times(problem, &point.x, &weak.direction, &mut product)?;
        let by_slope = point.slope(&weak.direction).powi(2) / vector::dot(&weak.direction, &product).abs();
        directions.push((weak.direction, BEYOND_THE_SLOPE * by_slope));
    }
    // A step of the size that the user accepts may cross any number of kinks, so only those at the point count.
    local.correction.fill(0.0);
    let pieces = pieces::examine(problem, &local)?.into_iter().flat_map(|pieces| pieces.directions);
    directions.extend(pieces.map(|direction| (direction, 0.0)));
    for (direction, allowance) in directions {
        let Some(ray) = Ray::new(&local, &direction, true) else { continue };
        for side in [1.0, -1.0] {
            if let Course::Lower(lower) = walk(problem, &local, &ray, side, allowance)?.course {
                return Ok(Some(lower));
            }
        }
    }
    Ok(None)
}

/// What a probe of both sides of a direction found.
enum Shape {
    Level,
    Rises,
    Lower(Vec<f64>),
}

struct Examination<'e, 'p> {
    problem: &'e mut Problem<'p>,
    local: Local<'e>,
    most_probes: usize,
    is_at_floor: bool,
    /// Whether the Hessian had to be backed by probes, and whether it was flat or fading along any.
    has_probed: bool,
    has_flat_directions: bool,
    /// The largest rounding of the values that are relied on.
    rounding: f64,
    /// The first reason found not to trust the probes. The search for a lower point goes on.
    obstacle: Option<Obstacle>,
}

impl<'e, 'p> Examination<'e, 'p> {
    fn new(problem: &'e mut Problem<'p>, local: Local<'e>) -> Halting<Examination<'e, 'p>> {
        let is_quick = problem.layout()?.is_some_and(|layout| layout.is_instant);
        // Under a large constant, a value that equals the floor says nothing.
        let height = local.point.value - problem.objective.floor();
        let is_at_floor = local.fall_allowed() >= local.rounding.value
            && (height <= local.fall_allowed()
                || (local.is_flat(&local.weakest) && height <= NEGLIGIBLE.powi(2) * local.variation(problem)?));
        Ok(Examination {
            most_probes: if is_quick && !is_at_floor { MOST_PROBES } else { FEWEST_PROBES },
            is_at_floor,
            rounding: local.rounding.value,
            problem,
            local,
            has_probed: false,
            has_flat_directions: false,
            obstacle: None,
        })
    }

    fn conclude(mut self) -> Halting<Finding> {
        if self.local.weakest.eigenvalue <= 0.0 && self.problem.bounds.is_some() {
            let weakest = self.local.weakest.direction.clone();
            if let Shape::Lower(x) = self.probe(&weakest, true)? {
                return Ok(Finding::Lower { x, curves_down: true });
            }
            self.local.hold_degenerate_bounds(self.problem)?;
        }
        let curves_down = self.local.weakest.eigenvalue <= 0.0;
        let lower =
            if self.local.is_flat(&self.local.weakest) { self.flat_directions()? } else { self.doubtful_directions()? };
        if let Some(x) = lower {
            return Ok(Finding::Lower { x, curves_down });
        }
        if let Some(x) = self.held_variables()?.map_or_else(|| self.pieces(), |lower| Ok(Some(lower)))? {
            return Ok(Finding::Lower { x, curves_down: false });
        }
        if self.has_probed && self.obstacle.is_none() {
            self.require_digits(ROUNDING_WITH_PROBES)?;
            self.require_effects()?;
        }
        if let Some(obstacle) = self.obstacle {
            return Ok(Finding::Unverified(obstacle));
        }
        let evidence = Evidence {
            is_factored: self.local.curvature.is_formed(),
            has_flat_directions: self.has_flat_directions,
            is_step_negligible: self.local.is_step_negligible(),
            free: self.problem.held(self.local.point).into_iter().filter(|&held| !held).count(),
        };
        let Local { correction, decrement, noise, .. } = self.local;
        Ok(Finding::Minimum(Minimum { evidence, correction, decrease: (decrement - noise).max(0.0) }))
    }

    /// Rule 2.
    fn require_digits(&mut self, part: f64) -> Halting<()> {
        let variation = self.local.variation(self.problem)?;
        if self.rounding > part * variation && variation > 0.0 && !self.is_homogeneous()? {
            self.obstacle.get_or_insert(Obstacle::Rounding { site: self.local.rounding.site });
        }
        Ok(())
    }

    /// Rule 4. A variable that does next to nothing over its own size is either near 0, and then matters further out on
    /// both sides, or has been lost.
    fn require_effects(&mut self) -> Halting<()> {
        let Local { point, curvature, noise, rounding, .. } = &self.local;
        let (x, noise) = (&point.x, noise.max(ROUNDING_MARGIN * rounding.value));
        let reach = |at: usize| (CLEAR_RISE * noise / curvature.weights[at]).sqrt();
        let suspects = (0..x.len()).filter(|&at| !curvature.held[at] && x[at].abs() < reach(at) && !self.is_at_floor);
        for variable in suspects.take(self.most_probes) {
            let axis = vector::from_fn(x.len(), |at| f64::from(at == variable));
            for side in [1.0, -1.0] {
                let far = self.problem.moved(x, side * reach(variable), &axis);
                let is_cut_short = far[variable] != x[variable] + side * reach(variable);
                if !is_cut_short && (self.problem.value(&far)? - point.value).abs() <= CLEAR_RISE.sqrt() * noise {
                    self.obstacle.get_or_insert(Obstacle::NoEffect { variable });
                }
            }
        }
        Ok(())
    }

    /// Whether the objective is at its floor both here and at the origin. Its variables then account for nothing, and
    /// there are no data whose digits could be lost.
    fn is_homogeneous(&mut self) -> Halting<bool> {
        let origin = self.problem.moved(&self.local.point.x, -1.0, &self.local.point.x);
        Ok(self.is_at_floor && self.problem.value(&origin)? <= self.problem.objective.floor())
    }

    /// Rule 3: probes where the Hessian is changing too fast to prove anything.
    fn doubtful_directions(&mut self) -> Halting<Option<Vec<f64>>> {
        let Some(doubtful) = self.local.doubtful_direction(self.problem)? else { return Ok(None) };
        self.has_flat_directions = true;
        let mixed = |seed| vector::from_fn(doubtful.len(), |at| vector::scatter(seed, at) * doubtful[at]);
        let downhill = vector::from_fn(doubtful.len(), |at| -doubtful[at].abs() * self.local.correction[at].signum());
        self.probe_each([doubtful.clone(), downhill, mixed(2)], true)
    }

    /// Rule 4 for variables that together have no effect, or next to none.
    fn flat_directions(&mut self) -> Halting<Option<Vec<f64>>> {
        let first = self.local.weakest.direction.clone();
        // If a random direction of the flat ones is level, they all are.
        match self.probe(&first, true)? {
            Shape::Lower(x) => return Ok(Some(x)),
            Shape::Level => {
                self.has_flat_directions = true;
                return self.doubtful_directions();
            }
            Shape::Rises => {}
        }
        self.local.curvature.factor_at_least(self.problem, self.local.shift)?;
        if self.local.curvature.is_formed() && self.is_only_ill_conditioned()? {
            (self.has_probed, self.obstacle, self.rounding) = (false, None, self.local.rounding.value);
            self.require_digits(ROUNDING_WITH_CURVATURE)?;
            return Ok(None);
        }
        let mut others = Vec::new();
        for seed in 1..self.most_probes as u64 {
            others.push(self.local.weak_direction(self.problem, seed)?.direction);
        }
        let curvature = &self.local.curvature;
        let is_first = |other: &Vec<f64>| {
            curvature.weighted_dot(&first, other).abs() >= PARALLEL * curvature.length(&first) * curvature.length(other)
        };
        // A rise along one flat direction brackets a minimum. Among several, a valley could run between the probes.
        if !others.iter().all(is_first) {
            if let Some(x) = self.probe_each(others, true)? {
                return Ok(Some(x));
            }
            let x = self.local.curvature.free_part(&self.local.point.x);
            let is_cancelling =
                self.local.curvature.length(&x).powi(2) > CANCELLING * self.local.variation(self.problem)?;
            if !self.is_at_floor && (is_cancelling || self.is_quadratic(&first)?) {
                let variable = Ray::new(&self.local, &first, true).map_or(0, |ray| ray.leader(&self.local));
                self.obstacle.get_or_insert(Obstacle::IllConditioned { variable });
            }
        }
        self.has_flat_directions = true;
        self.doubtful_directions()
    }

    /// Whether rules 1 and 3 hold once the small eigenvalues are resolved by products.
    fn is_only_ill_conditioned(&mut self) -> Halting<bool> {
        let (local, problem) = (&mut self.local, &mut *self.problem);
        let usual = std::mem::replace(&mut local.shift, FINEST_SHIFT);
        local.solve_newton_step(problem)?;
        let holds = local.is_resolved
            && local.is_stationary()
            && !local.is_flat(&local.weakest)
            && local.doubtful_direction(problem)?.is_none();
        if !holds {
            local.shift = usual;
            local.solve_newton_step(problem)?;
        }
        Ok(holds)
    }

    /// Whether the curvature along a direction stays what it is, so that it is flat only beside the others.
    fn is_quadratic(&mut self, direction: &[f64]) -> Halting<bool> {
        let Some(ray) = Ray::new(&self.local, direction, true) else { return Ok(false) };
        let (x, mut product) = (&self.local.point.x, vec![0.0; direction.len()]);
        let mut curvature_at = |length: f64| {
            self.problem.hessian_vector(
                &self.problem.moved(x, length, &ray.direction),
                &ray.direction,
                &mut product,
            )?;
            Halting::Ok(vector::dot(&ray.direction, &self.local.curvature.free_part(&product)))
        };
        Ok(curvature_at(ray.far)? <= 2.0 * curvature_at(0.0)?)
    }

    /// Rule 4 for the variables that the Hessian says nothing of: each by itself, and then together.
    fn held_variables(&mut self) -> Halting<Option<Vec<f64>>> {
        let Local { curvature, degenerate, point, .. } = &self.local;
        let weightless = [&curvature.cusps[..], &curvature.idle].concat();
        self.has_flat_directions |= !curvature.idle.is_empty();
        let (weights, bounds, x) = (curvature.weights.clone(), self.problem.bounds, &point.x);
        for (variables, is_weighed) in [(weightless, false), (degenerate.clone(), true)] {
            let along = |variables: &[usize], entry: &dyn Fn(usize) -> f64| {
                let mut direction = vec![0.0; x.len()];
                variables.iter().for_each(|&at| direction[at] = entry(at) / weights[at].sqrt());
                direction
            };
            let inward =
                |at: usize| if bounds.is_some_and(|bounds| bounds.blocks(at, x[at], 1.0)) { -1.0 } else { 1.0 };
            let alone = variables.chunks(1).take(self.most_probes).map(|variable| along(variable, &inward));
            let together = (0..self.most_probes as u64).filter(|_| variables.len() > 1).map(|seed| match seed {
                0 => along(&variables, &inward),
                _ => along(&variables, &|at| vector::scatter(seed, at)),
            });
            if let Some(lower) = self.probe_each(alone.chain(together), is_weighed)? {
                return Ok(Some(lower));
            }
        }
        Ok(None)
    }

    /// Rule 5.
    fn pieces(&mut self) -> Halting<Option<Vec<f64>>> {
        let Some(pieces) = pieces::examine(self.problem, &self.local)? else { return Ok(None) };
        self.obstacle = self.obstacle.or(pieces.unexamined.filter(|_| !self.is_at_floor).map(Obstacle::Kink));
        self.probe_each(pieces.directions.into_iter().take(2 * self.most_probes), true)
    }

    fn probe_each(
        &mut self,
        directions: impl IntoIterator<Item = Vec<f64>>,
        is_weighed: bool,
    ) -> Halting<Option<Vec<f64>>> {
        for direction in directions {
            if let Shape::Lower(lower) = self.probe(&direction, is_weighed)? {
                return Ok(Some(lower));
            }
        }
        Ok(None)
    }

    fn probe(&mut self, direction: &[f64], is_weighed: bool) -> Halting<Shape> {
        self.has_probed = true;
        if self.local.curvature.factored_shift().is_none_or(|shift| shift < PRECONDITIONER_SHIFT) {
            self.local.curvature.factor_at_least(self.problem, PRECONDITIONER_SHIFT)?;
        }
        let (mut shape, mut level_ends) = (Shape::Level, Vec::new());
        for side in [1.0, -1.0] {
            let mut ray = Ray::new(&self.local, direction, is_weighed).map(|ray| (ray, side));
            for _ in 0..=MOST_REFINEMENTS {
                let Some((along, side)) = ray.take() else { break };
                let walk = walk(self.problem, &self.local, &along, side, 0.0)?;
                self.rounding = self.rounding.max(walk.rounding);
                if let Some(level) = &walk.level_until
                    && self.obstacle.is_none()
                {
                    let hazard = self
                        .problem
                        .objective
                        .plateaus(&self.local.point.x, level)?
                        .into_iter()
                        .find(|hazard| self.explains(hazard, &along));
                    self.obstacle =
                        hazard.map(|hazard| Obstacle::Plateau { variable: along.leader(&self.local), hazard });
                }
                match walk.course {
                    Course::Lower(lower) | Course::Falls(lower) => return Ok(Shape::Lower(lower)),
                    Course::Level => level_ends.extend(walk.level_until.filter(|end| *end != self.local.point.x)),
                    Course::Rises(falling_part) => {
                        shape = Shape::Rises;
                        ray = Ray::new(&self.local, &falling_part, is_weighed).map(|ray| (ray, 1.0));
                    }
                    Course::Ends => {
                        shape = Shape::Rises;
                        self.obstacle.get_or_insert(Obstacle::DomainEdge { variable: along.leader(&self.local) });
                    }
                    Course::Unknown => {
                        shape = Shape::Rises;
                        let obstacle = Obstacle::IllConditioned { variable: along.leader(&self.local) };
                        self.obstacle = self.obstacle.or((!self.is_at_floor).then_some(obstacle));
                    }
                }
            }
        }
        self.has_flat_directions |= !level_ends.is_empty();
        let leader = Ray::new(&self.local, direction, is_weighed).map(|ray| ray.leader(&self.local));
        match (&shape, leader) {
            (Shape::Level, Some(leader)) => self.follow_level(leader, level_ends),
            _ => Ok(shape),
        }
    }

    /// Goes on from the ends of a level probe. A rise on both sides is a minimum, and on one side only a limit.
    fn follow_level(&mut self, variable: usize, ends: Vec<Vec<f64>>) -> Halting<Shape> {
        if self.obstacle.is_some() || self.problem.dimension > WIDEST_FOLLOWED || self.local.curvature.held[variable] {
            return Ok(Shape::Level);
        }
        let mut rising_sides = 0;
        for end in ends {
            match symmetry::follow(self.problem, &self.local, end)? {
                Continuation::Lower(lower) => return Ok(Shape::Lower(lower)),
                Continuation::RisesByDegrees => rising_sides += 1,
                Continuation::Level => {}
            }
        }
        self.obstacle = (rising_sides == 1).then_some(Obstacle::Limit { variable });
        Ok(if rising_sides == 0 { Shape::Level } else { Shape::Rises })
    }

    /// Whether a hazard, and not a symmetry, is why a direction is level. If its operand moves and is felt in more
    /// places than there are variables to make up for it, the direction would be level without it too.
    fn explains(&self, hazard: &Hazard, ray: &Ray) -> bool {
        let is_exact = hazard.kind == HazardKind::Comparison && self.is_at_floor;
        !is_exact && (hazard.kind == HazardKind::Comparison || hazard.unaffected <= ray.variables_moved)
    }
}
