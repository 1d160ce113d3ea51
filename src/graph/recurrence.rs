//! Recurrences: arrays that are filled one pass of a loop after another, each pass reading what earlier ones wrote.
//!
//! The step is an ordinary sum of parts that loads from an [`Array::Unknown`]. Whatever depends on that placeholder is
//! *open*: it means something only inside its pass. With the finished array in the placeholder's place, the step
//! becomes its *replay*, which is closed and runs in SIMD like anything else. A derivative is a linear recurrence
//! whose coefficients come from the replay, so little of it is left to run in order.

use rustc_hash::FxHashSet;

use super::{Array, ArrayId, Graph, Item, LoopId};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Recurrence {
    pub unknown: ArrayId,
    /// In each pass it reads only those entries of `unknown` that earlier passes have completed.
    pub step: ArrayId,
    pub backwards: bool,
}

/// The step of a recurrence, on the finished array.
pub(super) struct Replay {
    pub step: ArrayId,
    /// What was open, operands first, and so with `step` last.
    pub items: Vec<Item>,
    /// What those read besides the recurrence and each other.
    pub operands: Vec<Item>,
}

impl Graph {
    /// A placeholder for an array that is filled along a loop.
    pub fn unknown(&mut self, along: LoopId, len: usize) -> ArrayId {
        self.has_recurrences = true;
        self.add_array(Array::Unknown { along, owner: ArrayId(self.arrays.len() as u32) }, len)
    }

    /// The placeholder for a derivative of `recurrence`.
    pub(super) fn unknown_like(&mut self, recurrence: ArrayId, unknown: ArrayId) -> ArrayId {
        self.add_array(Array::Unknown { along: self.loop_of(unknown), owner: recurrence }, self.len(unknown))
    }

    pub fn loop_of(&self, unknown: ArrayId) -> LoopId {
        let Array::Unknown { along, .. } = *self.array(unknown) else { unreachable!("only a placeholder has a loop") };
        along
    }

    pub fn recurrence(&mut self, recurrence: Recurrence) -> ArrayId {
        match self.is_open(Item::Array(recurrence.step)) {
            true => self.add_array(Array::Recurrence(recurrence), self.len(recurrence.step)),
            false => recurrence.step,
        }
    }

    /// Operands first.
    pub fn open_items(&self, step: ArrayId) -> Vec<Item> {
        self.walk([Item::Array(step)], |item| self.is_open(item))
    }

    /// The closed items that `items` read.
    pub(super) fn closed_operands(&self, items: &[Item]) -> Vec<Item> {
        let mut operands = Vec::new();
        for &item in items {
            self.for_each_operand(item, |operand| operands.extend((!self.is_open(operand)).then_some(operand)));
        }
        operands
    }

    /// `step` with `known` in the place of `unknown`.
    pub(super) fn with_known(&mut self, step: ArrayId, unknown: ArrayId, known: ArrayId) -> ArrayId {
        let replacements = FromIterator::from_iter([(Item::Array(unknown), Item::Array(known))]);
        self.with_replaced(&self.open_items(step), &replacements).array(step)
    }

    pub(super) fn replay(&mut self, id: ArrayId, recurrence: Recurrence) -> Replay {
        let operands = self.closed_operands(&self.open_items(recurrence.step));
        let outside: FxHashSet<Item> = operands.iter().copied().chain([Item::Array(id)]).collect();
        let step = self.with_known(recurrence.step, recurrence.unknown, id);
        let items = self.walk([Item::Array(step)], |item| self.varies(item) && !outside.contains(&item));
        Replay { step, items, operands }
    }

    /// [`Graph::differentiated`], with the replay of each recurrence in the place of its step, and the roots of it all.
    pub(super) fn exposed(&mut self, roots: &[Item]) -> (Vec<Item>, Vec<Item>) {
        let mut roots = roots.to_vec();
        for item in self.differentiated(&roots) {
            if let Item::Array(id) = item
                && let Array::Recurrence(Recurrence { unknown, step, .. }) = *self.array(id)
            {
                roots.push(Item::Array(self.with_known(step, unknown, id)));
            }
        }
        (self.differentiated(&roots).into_iter().filter(|&item| !self.is_open(item)).collect(), roots)
    }
}
