//! Finds where a comparison, a rounding or a kink in the rates changes its mode, so that no step straddles it.

use super::equations::SwitchPlans;
use crate::error::Result;
use crate::eval::machine::Machine;

/// One class of switches: those that depend on no state, or the others.
pub struct Modes {
    machine: Machine,
    /// The number of the first among all switches.
    first: usize,
    current: Vec<f64>,
    trial: Vec<f64>,
}

/// The switches by time and by state, where there are any.
pub fn modes(plans: Option<&SwitchPlans>) -> Result<[Option<Modes>; 2]> {
    let Some(SwitchPlans { modes: classes, .. }) = plans else { return Ok([None, None]) };
    let [by_time, by_state] = [(&classes[0], 0), (&classes[1], classes[0].1)].map(|((plan, len), first)| {
        let modes = |machine| Modes { machine, first, current: vec![0.0; *len], trial: vec![0.0; *len] };
        (*len > 0).then(|| Machine::new(plan.clone()).map(modes)).transpose()
    });
    Ok([by_time?, by_state?])
}

impl Modes {
    /// Takes the modes at this point as the current ones.
    pub fn settle(&mut self, state: &[f64], time: f64, parameters: &[f64]) {
        self.machine.run(&[state, &[time], parameters], &mut [&mut self.current]);
    }

    /// The first switch that is in another mode at this point.
    pub fn changed(&mut self, state: &[f64], time: f64, parameters: &[f64]) -> Option<usize> {
        self.machine.run(&[state, &[time], parameters], &mut [&mut self.trial]);
        let differs = |(now, then): (&f64, &f64)| now != then && !(now.is_nan() && then.is_nan());
        self.current.iter().zip(&self.trial).position(differs).map(|at| self.first + at)
    }
}

/// A time from `start` on at which `changed` names a switch and just before which it does not, if it does at `end`.
pub fn first_change(start: f64, end: f64, mut changed: impl FnMut(f64) -> Option<usize>) -> Option<(f64, usize)> {
    let mut switch = changed(end)?;
    if let Some(switch) = changed(start) {
        return Some((start, switch));
    }
    // Numbers that are not negative have their bits in the same order.
    let (mut before, mut after) = (start.to_bits(), end.to_bits());
    while before + 1 < after {
        let middle = before.midpoint(after);
        match changed(f64::from_bits(middle)) {
            Some(found) => (after, switch) = (middle, found),
            None => before = middle,
        }
    }
    Some((f64::from_bits(after), switch))
}
