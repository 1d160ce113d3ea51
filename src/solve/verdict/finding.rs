//! What a verdict can be.

use crate::error::Span;
use crate::objective::Hazard;

pub enum Finding {
    Minimum(Minimum),
    /// With the Newton step, to be subtracted.
    NotStationary(Vec<f64>),
    /// Stationary, but the objective is lower here.
    Lower {
        x: Vec<f64>,
        curves_down: bool,
    },
    /// Stationary, and no lower point is known, but that proves nothing.
    Unverified(Obstacle),
}

pub struct Minimum {
    pub evidence: Evidence,
    /// The Newton step, to be subtracted, and the decrease that it promises beyond rounding.
    pub correction: Vec<f64>,
    pub decrease: f64,
}

/// What was verified.
#[derive(Clone, Copy, Debug, Default)]
pub struct Evidence {
    /// Whether the curvature comes from a factorisation, and not from a search with products.
    pub is_factored: bool,
    pub has_flat_directions: bool,
    /// Whether the step left is negligible, and not only within rounding.
    pub is_step_negligible: bool,
    /// The variables that no bound holds.
    pub free: usize,
    /// Whether it is about the model with constraints in place of its kinks.
    pub is_rewritten: bool,
}

#[derive(Clone, Copy, Debug)]
pub enum Obstacle {
    /// The objective is level along this variable only because of the hazard.
    Plateau {
        variable: usize,
        hazard: Hazard,
    },
    /// All that this variable does is lost in the rounding of other terms.
    NoEffect {
        variable: usize,
    },
    /// The objective is level along this variable here, but not further along its valley.
    Limit {
        variable: usize,
    },
    Kink(Hazard),
    /// The Hessian is clearly indefinite along this variable, though no probe found a lower point.
    Concave {
        variable: usize,
    },
    /// The objective is undefined just beyond this variable's value.
    DomainEdge {
        variable: usize,
    },
    /// Several directions are flat only beside the others. This variable is part of them.
    IllConditioned {
        variable: usize,
    },
    /// The formula has lost its digits, most of them here.
    Rounding {
        site: Option<Span>,
    },
}
