//! The best minima found so far, and the choice between those that fit equally well.

use super::projection::Candidate;

const CAPACITY: usize = 8;
/// Costs within this many variances of the noise are one minimum, or images of it under a symmetry.
const TIE: f64 = 0.02;
/// Among images, one that is this much more sensitive is an alias, such as a frequency above the sampling rate.
const ALIAS: f64 = 2.0;
/// A far more sensitive minimum had that many more chances to fit the noise, and gains about twice the logarithm of
/// their number in variances. From the first ratio on, it must gain the second number times the logarithm.
const FAR_MORE_SENSITIVE: f64 = 8.0;
const HANDICAP: f64 = 4.0;

pub fn negatives(x: &[f64]) -> usize {
    x.iter().filter(|&&entry| entry < 0.0).count()
}

pub struct Pool {
    /// Best first.
    pub members: Vec<Candidate>,
    /// Kept apart, since points along a valley that has no minimum would crowd it out.
    pub best_regular: Option<Candidate>,
    freedom: f64,
    /// Costs below this are rounding.
    pub floor: f64,
}

impl Pool {
    pub fn new(freedom: usize, floor: f64) -> Pool {
        Pool { members: Vec::new(), best_regular: None, freedom: freedom.max(1) as f64, floor }
    }

    pub fn best_cost(&self) -> f64 {
        self.members.first().map_or(f64::INFINITY, |best| best.cost)
    }

    /// How much higher `a` is than `b`, in variances of the noise.
    pub fn excess(&self, a: f64, b: f64) -> f64 {
        let [a, b] = [a, b].map(|cost| cost.max(self.floor).max(f64::MIN_POSITIVE));
        (a - b) / a.min(b) * self.freedom
    }

    pub fn is_clearly_below(&self, a: f64, b: f64) -> bool {
        a.is_finite() && (b.is_infinite() || self.excess(a, b) < -TIE)
    }

    fn beats(&self, a: &Candidate, b: &Candidate) -> bool {
        let (excess, ratio) = (self.excess(a.cost, b.cost), a.sensitivity / b.sensitivity);
        if !(a.is_regular && b.is_regular && ratio.is_normal()) {
            return if excess.abs() <= TIE && a.is_regular != b.is_regular { a.is_regular } else { a.cost < b.cost };
        }
        if excess.abs() > TIE {
            let handicap = |ratio: f64| HANDICAP * (ratio / FAR_MORE_SENSITIVE).ln().max(0.0);
            return excess + handicap(ratio) < handicap(1.0 / ratio);
        }
        if !(1.0 / ALIAS..ALIAS).contains(&ratio) {
            return ratio < 1.0;
        }
        // People expect a width or an amplitude to be positive where the sign makes no difference, and a phase small.
        let growth = a.x.iter().zip(&b.x).map(|(a, b)| (a / b).abs().ln()).filter(|growth| growth.is_finite());
        negatives(&a.x).cmp(&negatives(&b.x)).then(growth.sum::<f64>().total_cmp(&0.0)).is_lt()
    }

    pub fn offer(&mut self, new: Candidate) {
        if !new.cost.is_finite() {
            return;
        }
        if new.is_regular && self.best_regular.as_ref().is_none_or(|best| self.beats(&new, best)) {
            self.best_regular = Some(new.clone());
        }
        if let Some(same) = self.members.iter().position(|known| self.excess(new.cost, known.cost).abs() <= TIE) {
            if !self.beats(&new, &self.members[same]) {
                return;
            }
            self.members.remove(same);
        }
        let place = self.members.iter().position(|known| self.beats(&new, known)).unwrap_or(self.members.len());
        self.members.insert(place, new);
        self.members.truncate(CAPACITY);
    }
}
