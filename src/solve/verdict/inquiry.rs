//! What has been learnt about a stationary point, and the probes that add to it.

use super::finding::Obstacle;
use super::level_set::{LevelSet, follow_level_set};
use super::local::{Local, NEGLIGIBLE};
use super::one_sided;
use super::probe::{Course, Ray, Walk, walk};
use super::symmetry::{self, Continuation};
use super::valley::PRECONDITIONER_SHIFT;
use crate::linalg::vector;
use crate::objective::{Hazard, HazardKind};
use crate::solve::problem::{Halting, Point, Problem, ROUNDING_MARGIN};

/// Random directions in a flat subspace, and single variables, that are probed if that is quick; and if it is not, or
/// the objective is at its floor and can go no lower.
const MOST_PROBES: usize = 16;
const FEWEST_PROBES: usize = 2;
/// How often the part of a direction that still falls is probed in its turn.
const MOST_REFINEMENTS: usize = 4;
/// Up to this many variables, a level valley is followed far, which may take a new Hessian at each stride.
pub const WIDEST_FOLLOWED: usize = 24;
/// Beyond this many, the hundreds of steps along a valley that is at the floor would take longer than the solve.
const WIDEST_FOLLOWED_AT_FLOOR: usize = 200;
/// With a larger cosine, two chords belong to the same valley. Its bend accounts for the rest.
const SAME_VALLEY: f64 = 1.0 - 1e-4;
/// Multiples of a level probe. A variable with no effect may be any number of digits below what it is added to.
const IDLE_LENGTHS: [f64; 7] = [1.0, 1e3, 1e6, 1e12, 1e24, 1e48, 1e96];

/// A lower point, if one was found.
pub type Lower = Option<Vec<f64>>;

/// What a probe of both sides of a direction found.
pub enum Shape {
    Level,
    Rises,
    Lower(Vec<f64>),
}

pub struct Inquiry<'i, 'p> {
    pub problem: &'i mut Problem<'p>,
    pub local: Local<'i>,
    pub most_probes: usize,
    /// Whether the objective is as low as its formula allows.
    pub is_at_floor: bool,
    pub has_probed: bool,
    pub has_flat_directions: bool,
    pub has_fading_curvature: bool,
    /// Whether the Hessian has proved a minimum of its own piece of the objective, with no help from probes.
    pub has_proved_piece: bool,
    /// The largest rounding of the values that are relied on.
    rounding: f64,
    /// From end to end of each probe whose valley has been followed, and has stayed level.
    level_chords: Vec<Vec<f64>>,
    /// The first reason found not to trust the evidence. The search for a lower point goes on.
    pub obstacle: Option<Obstacle>,
}

impl<'i, 'p> Inquiry<'i, 'p> {
    pub fn new(problem: &'i mut Problem<'p>, mut local: Local<'i>) -> Halting<Inquiry<'i, 'p>> {
        let is_quick = problem.has_instant_factor()?;
        let height = local.point.value - problem.objective.floor();
        // Under a large constant, a value that equals the floor says nothing.
        let is_at_floor = local.fall_allowed() >= local.rounding.value
            && (height <= local.fall_allowed()
                || (local.is_flat(&local.weakest)
                    && height <= NEGLIGIBLE.powi(2) * local.variation(problem, &local.point.x)?));
        // Nothing is lower than the floor, so probes there only look for a plateau, which does not bend.
        local.follows_valleys = !is_at_floor || (is_quick && problem.dimension <= WIDEST_FOLLOWED_AT_FLOOR);
        Ok(Inquiry {
            most_probes: if is_quick && !is_at_floor { MOST_PROBES } else { FEWEST_PROBES },
            is_at_floor,
            has_probed: false,
            has_flat_directions: false,
            has_fading_curvature: false,
            has_proved_piece: false,
            rounding: local.rounding.value,
            level_chords: Vec::new(),
            obstacle: None,
            problem,
            local,
        })
    }

    pub fn object(&mut self, obstacle: Obstacle) {
        self.obstacle.get_or_insert(obstacle);
    }

    /// For when the Hessian turns out to need no help.
    pub fn forget_probes(&mut self) {
        (self.has_probed, self.has_flat_directions, self.obstacle) = (false, false, None);
        self.rounding = self.local.rounding.value;
    }

    pub fn leader(&self, direction: &[f64]) -> usize {
        self.local.curvature.leader(direction)
    }

    /// Rule 2: rounding may be at most this part of the objective's variation.
    pub fn require_digits(&mut self, part: f64) -> Halting<()> {
        let Inquiry { problem, local, rounding, .. } = self;
        let Point { x, value, .. } = local.point;
        let has_digits = |problem: &mut Problem, change: &[f64]| {
            let variation = local.variation(problem, change)?.min(local.measured_variation(problem, change)?);
            Halting::Ok(!(*rounding > part * variation && variation > 0.0))
        };
        if has_digits(problem, x)? {
            return Ok(());
        }
        if self.is_at_floor {
            // If the origin is at the floor too, the variables account for nothing, and there are no data whose digits could be lost.
            let at_origin = problem.value(&problem.moved(x, -1.0, x))?;
            // If only their ratios count, it is undefined, and they account for something only when each changes by its own factor.
            let is_scale_free =
                at_origin.is_nan() && (problem.value(&problem.moved(x, 1.0, x))? - value).abs() <= local.fall_allowed();
            let scattered = vector::from_fn(x.len(), |at| vector::scatter(0, at) * x[at]);
            if at_origin <= problem.objective.floor() || (is_scale_free && has_digits(problem, &scattered)?) {
                return Ok(());
            }
        }
        self.object(Obstacle::Rounding { site: self.local.rounding.site });
        Ok(())
    }

    pub fn probe_each(&mut self, directions: impl IntoIterator<Item = Vec<f64>>, is_weighed: bool) -> Halting<Lower> {
        for direction in directions {
            if let Shape::Lower(lower) = self.probe(&direction, is_weighed)? {
                return Ok(Some(lower));
            }
        }
        Ok(None)
    }

    /// `is_weighed` says whether the weights of the variables that the direction moves are curvatures.
    pub fn probe(&mut self, direction: &[f64], is_weighed: bool) -> Halting<Shape> {
        self.has_probed = true;
        if self.local.curvature.factored_shift().is_none_or(|shift| shift < PRECONDITIONER_SHIFT) {
            self.local.curvature.factor_at_least(self.problem, PRECONDITIONER_SHIFT)?;
        }
        // For each walk that is not level, whether it rises by degrees.
        let (mut rises, mut level_ends) = (Vec::new(), Vec::<Vec<f64>>::new());
        let mut length = 0.0;
        for side in [1.0, -1.0] {
            let other_side = level_ends.first().filter(|_| rises.is_empty()).map(|end| (&end[..], length));
            let mut next = self.aim(direction, is_weighed, other_side)?.map(|ray| (ray, side));
            for _ in 0..=MOST_REFINEMENTS {
                let Some((ray, side)) = next.take() else { break };
                let (walk, variable) = (self.walk(&ray, side)?, self.leader(&ray.direction));
                let is_level = matches!(walk.course, Course::Level);
                rises.extend((!is_level).then_some(walk.is_gradual));
                (self.rounding, length) = (self.rounding.max(walk.rounding), walk.length);
                let stretch = if is_level { (ray.least_surveyed / length).max(1.0) } else { 1.0 };
                if let Some(end) = walk.level_until.as_ref().filter(|end| is_level || !self.is_too_near_to_rise(end))
                    && let Some(lower) = self.look_for_plateau(&ray, end, stretch, is_level && !is_weighed)?
                {
                    return Ok(Shape::Lower(lower));
                }
                match walk.course {
                    Course::Lower(lower) | Course::Falls(lower) => return Ok(Shape::Lower(lower)),
                    Course::Level => level_ends.extend(walk.level_until.filter(|end| *end != self.local.point.x)),
                    Course::Rises(falling) => next = Ray::new(&self.local, &falling, is_weighed).map(|ray| (ray, 1.0)),
                    Course::Ends => self.object(Obstacle::DomainEdge { variable }),
                    Course::Unknown if self.is_at_floor => {}
                    Course::Unknown => self.object(Obstacle::IllConditioned { variable }),
                }
            }
        }
        self.has_flat_directions |= !level_ends.is_empty();
        let variable = self.leader(direction);
        // The ends of a level probe lie on the floor, so the line through them is the truer one.
        let chord =
            if let [a, b] = &level_ends[..] { Some(vector::from_fn(a.len(), |at| a[at] - b[at])) } else { None };
        if self.obstacle.is_none() && !(self.is_at_floor && level_ends.is_empty()) {
            let found =
                one_sided::look_inwards(self.problem, &self.local, chord.as_deref().unwrap_or(direction), variable)?;
            if let Some(lower) = self.take_note_of(found) {
                return Ok(Shape::Lower(lower));
            }
        }
        match (&rises[..], &level_ends[..]) {
            ([], _) | ([true], [_]) if self.may_follow(variable) => {
                self.follow_level(variable, level_ends, chord, rises.len())
            }
            ([], _) => Ok(Shape::Level),
            _ => Ok(Shape::Rises),
        }
    }

    /// For when the probes have found nothing wrong.
    pub fn look_for_hidden_limit(&mut self) -> Halting<Lower> {
        if self.obstacle.is_none() && !self.is_at_floor {
            let found = one_sided::variable_at_a_limit(self.problem, &self.local, self.most_probes)?;
            if let lower @ Some(_) = self.take_note_of(found) {
                return Ok(lower);
            }
        }
        if self.has_probed && self.obstacle.is_none() && self.problem.dimension <= WIDEST_FOLLOWED {
            // A single flat direction has been followed already.
            let found = follow_level_set(self.problem, &self.local, 2)?;
            return Ok(self.take_note_of(found));
        }
        Ok(None)
    }

    fn take_note_of(&mut self, found: LevelSet) -> Lower {
        match found {
            LevelSet::Lower(lower) => return Some(lower),
            LevelSet::Limit(variable) => self.object(Obstacle::Limit { variable }),
            LevelSet::NoLimitFound => {}
        }
        None
    }

    fn may_follow(&self, leader: usize) -> bool {
        self.obstacle.is_none() && self.problem.dimension <= WIDEST_FOLLOWED && !self.local.curvature.held[leader]
    }

    /// An abrupt rise may only mean that a straight line has lost a valley that bends sharply. Strides keep to it.
    fn walk(&mut self, ray: &Ray, side: f64) -> Halting<Walk> {
        let mut walk = walk(self.problem, &self.local, ray, side, 0.0)?;
        let may_be_lost = matches!(walk.course, Course::Rises(_) | Course::Unknown) && !walk.is_gradual;
        if may_be_lost
            && self.local.follows_valleys
            && self.may_follow(self.leader(&ray.direction))
            && let Some(end) = walk.level_until.clone().filter(|end| *end != self.local.point.x)
        {
            match symmetry::follow(self.problem, &self.local, end, self.rounding)? {
                Continuation::Lower(lower) => walk.course = Course::Lower(lower),
                Continuation::Level => walk.course = Course::Level,
                Continuation::RisesByDegrees => walk.is_gradual = true,
                Continuation::Ends => {}
            }
        }
        Ok(walk)
    }

    /// `level_end` is where the other side has led, and in what length, if that was level.
    fn aim(&mut self, direction: &[f64], is_weighed: bool, level_end: Option<(&[f64], f64)>) -> Halting<Option<Ray>> {
        let ray = Ray::new(&self.local, direction, is_weighed);
        // Variables whose squares overflow leave no room for a probe, and one that was not made shows nothing.
        if ray.is_none() && self.local.curvature.length(&self.local.point.x).is_infinite() {
            self.object(Obstacle::Limit { variable: self.leader(direction) });
        }
        if !(is_weighed && self.local.follows_valleys) {
            return Ok(ray);
        }
        let (Some(ray), is_quick) = (ray, self.problem.has_instant_factor()?) else { return Ok(None) };
        if !(self.local.is_flat(&self.local.weakest) || self.has_flat_directions) {
            return Ok(Some(if is_quick { ray } else { ray.step_by_step() }));
        }
        let ray = if self.problem.dimension > WIDEST_FOLLOWED { ray.with_fallback() } else { ray };
        Ok(Some(match level_end {
            _ if is_quick => ray,
            Some((end, length)) => ray.mirrored(&self.local.point.x, end, length),
            None => ray.short_of_bends(self.problem, &self.local)?,
        }))
    }

    /// Whether proven curvature accounts for the objective being level as far as `end`, so that no plateau is to blame.
    fn is_too_near_to_rise(&self, end: &[f64]) -> bool {
        let local = &self.local;
        let distance = local.curvature.length(&vector::from_fn(end.len(), |at| end[at] - local.point.x[at]));
        let unseen = local.fall_allowed().max(ROUNDING_MARGIN * local.rounding.value);
        self.has_proved_piece && local.weakest.eigenvalue * distance.powi(2) / 2.0 <= ROUNDING_MARGIN * unseen
    }

    /// Asks the graph why the objective is level from the point to `stretch` times as far as `end`, and further on if `is_idle`.
    /// There it may also fall, since the slope of a variable that is next to 0 can cancel in rounding, as that of `sin(x)/x` does.
    fn look_for_plateau(&mut self, ray: &Ray, end: &[f64], stretch: f64, is_idle: bool) -> Halting<Lower> {
        let x = &self.local.point.x;
        let way =
            vector::from_fn(x.len(), |at| if is_idle && ray.direction[at] == 0.0 { 0.0 } else { end[at] - x[at] });
        // If an operand moves and is felt in more places than there are variables to make up for it, the direction
        // would be level without the hazard too.
        let is_at_floor = self.is_at_floor;
        let is_the_cause = |hazard: &Hazard| match hazard.kind {
            HazardKind::Comparison => !is_at_floor,
            _ => hazard.unaffected <= ray.variables_moved,
        };
        for length in IDLE_LENGTHS.into_iter().take(if is_idle { IDLE_LENGTHS.len() } else { 1 }) {
            if self.obstacle.is_none() {
                let there = self.problem.moved(x, stretch * length, &way);
                let hazards = self.problem.objective.plateaus(x, &there)?;
                let variable = self.leader(&ray.direction);
                self.obstacle =
                    hazards.into_iter().find(is_the_cause).map(|hazard| Obstacle::Plateau { variable, hazard });
                if is_idle && self.obstacle.is_none() && !is_at_floor && self.is_clearly_lower(&there)? {
                    return Ok(Some(there));
                }
            }
        }
        Ok(None)
    }

    /// By more than rule 1 has allowed for, and than the rounding at either point.
    pub fn is_clearly_lower(&mut self, x: &[f64]) -> Halting<bool> {
        let fall = self.local.point.value - self.problem.value(x)?;
        Ok(fall > self.local.fall_allowed().max(self.local.value_noise())
            && fall.is_finite()
            && fall > ROUNDING_MARGIN * self.problem.objective.rounding(x)?.value)
    }

    /// Goes on from the level ends of a probe. A rise on both sides is a minimum, and on one side only a limit.
    fn follow_level(
        &mut self,
        variable: usize,
        ends: Vec<Vec<f64>>,
        chord: Option<Vec<f64>>,
        mut rising_sides: usize,
    ) -> Halting<Shape> {
        let is_known = |chord: &Vec<f64>| {
            self.level_chords.iter().any(|known| self.local.curvature.cosine(known, chord).abs() > SAME_VALLEY)
        };
        let only_turns = chord.is_some() && ends.iter().all(|end| symmetry::is_rotation(&self.local, end));
        if only_turns || chord.as_ref().is_some_and(is_known) {
            return Ok(Shape::Level);
        }
        for end in ends {
            match symmetry::follow(self.problem, &self.local, end, self.rounding)? {
                Continuation::Lower(lower) => return Ok(Shape::Lower(lower)),
                Continuation::RisesByDegrees => rising_sides += 1,
                Continuation::Level | Continuation::Ends => {}
            }
        }
        self.level_chords.extend(chord.filter(|_| rising_sides == 0));
        self.obstacle = (rising_sides == 1).then_some(Obstacle::Limit { variable });
        Ok(if rising_sides == 0 { Shape::Level } else { Shape::Rises })
    }
}
