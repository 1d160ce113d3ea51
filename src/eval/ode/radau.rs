//! The Radau IIA method of seven stages. It is L-stable, so it serves stiff equations and the others alike.

use std::array::from_fn;
use std::sync::LazyLock;

pub const STAGES: usize = 7;

/// The zeros of P₇(2c − 1) − P₆(2c − 1), and the weights of the quadrature rule on them.
pub const NODES: [f64; STAGES] = [
    0.029316427159784893,
    0.1480785996684843,
    0.3369846902811543,
    0.5586715187715501,
    0.7692338620300545,
    0.9269456713197411,
    1.0,
];
const WEIGHTS: [f64; STAGES] = [
    0.07449423555601031,
    0.15910211573365074,
    0.21235188950297781,
    0.22355491450728324,
    0.19047493682211558,
    0.1196137446126562,
    0.02040816326530612,
];

/// The largest error of the polynomial inside a step, as a part of the step times its defect at the start.
pub const ERROR_PER_DEFECT: f64 = 0.0174;

/// The polynomial that is 1 at one node and 0 at the others.
fn lagrange(stage: usize, at: f64) -> f64 {
    (0..STAGES)
        .filter(|&other| other != stage)
        .map(|other| (at - NODES[other]) / (NODES[stage] - NODES[other]))
        .product()
}

pub struct Tableau {
    /// Each stage's change from the start is the step times its row times the rates.
    pub matrix: [[f64; STAGES]; STAGES],
    /// These times the changes are the step times the polynomial's slope at the start.
    pub first_slope: [f64; STAGES],
    /// The reciprocals of the denominators of [`Tableau::interpolation`].
    scales: [f64; STAGES],
}

pub static TABLEAU: LazyLock<Tableau> = LazyLock::new(|| {
    let integral =
        |stage, end: f64| end * (0..STAGES).map(|k| WEIGHTS[k] * lagrange(stage, end * NODES[k])).sum::<f64>();
    let gaps = |stage: usize| (0..STAGES).filter(|&k| k != stage).map(|k| NODES[stage] - NODES[k]).product::<f64>();
    Tableau {
        matrix: from_fn(|row| from_fn(|stage| integral(stage, NODES[row]))),
        first_slope: from_fn(|stage| lagrange(stage, 0.0) / NODES[stage]),
        scales: from_fn(|stage| 1.0 / (NODES[stage] * gaps(stage))),
    }
});

impl Tableau {
    /// These times the stages' changes are the change at this part of the step.
    pub fn interpolation(&self, at: f64) -> [f64; STAGES] {
        let mut weights = self.scales;
        let (mut before, mut after) = (at, 1.0);
        for (stage, mirrored) in (0..STAGES).zip((0..STAGES).rev()) {
            weights[stage] *= before;
            weights[mirrored] *= after;
            (before, after) = (before * (at - NODES[stage]), after * (at - NODES[mirrored]));
        }
        weights
    }
}
