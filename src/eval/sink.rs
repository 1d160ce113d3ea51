//! Where a chunk of a kernel writes.

use super::kernel::Adjacent;
use super::number::{Factors, Lanes, Number, entry_at, origin_of, shifted_entry_at};
use crate::graph::{Binary, Combine};
use crate::simd::adjacent::{self, MOST_ADJACENT, Positions};

/// A chunk's window on a stream.
pub struct Sink<'a, T> {
    pub start: usize,
    pub own: &'a mut [T],
    pub spill: &'a mut [T],
}

impl<T: Number> Sink<'_, T> {
    /// A position outside the window is outside the array too: it belongs to an untaken branch.
    #[inline(always)]
    pub fn combine(&mut self, combine: Combine, position: f64, value: T) {
        self.combine_within(combine, entry_at(position).wrapping_sub(self.start), value);
    }

    #[inline(always)]
    fn combine_within(&mut self, combine: Combine, at: usize, value: T) {
        let own_len = self.own.len();
        if let Some(entry) = if at < own_len { self.own.get_mut(at) } else { self.spill.get_mut(at - own_len) } {
            *entry = T::combine(combine, *entry, value);
        }
    }

    /// Nearly always one of the two parts is empty, and a plain sum into the other is the loop that matters.
    fn whole(&mut self) -> Option<&mut [T]> {
        if self.spill.is_empty() { Some(self.own) } else { self.own.is_empty().then_some(self.spill) }
    }

    /// Adds blocks times scalars to adjacent entries, one position after another.
    #[inline(never)]
    pub fn write_adjacent(&mut self, positions: &[T], at: Adjacent, terms: [Factors<T>; MOST_ADJACENT]) {
        let offset = at.offset.wrapping_sub_unsigned(self.start);
        if let (Some(sums), Some(numbers)) = (self.whole().and_then(T::as_reals_mut), T::as_reals(positions)) {
            let blocks = terms.map(|term| (T::as_reals(term.a).unwrap_or_default(), term.b.at(0).real()));
            return adjacent::scatter(&blocks[..at.width], Positions { numbers, origin: origin_of(offset) }, sums);
        }
        for (lane, position) in positions.iter().enumerate() {
            for (term, offset) in terms[..at.width].iter().zip(offset..) {
                self.combine_within(Combine::Add, shifted_entry_at(position.real(), offset), term.at(lane));
            }
        }
    }

    #[inline(never)]
    pub fn write_scattered(&mut self, combine: Combine, positions: &[T], offset: isize, factors: Factors<T>) {
        let offset = offset.wrapping_sub_unsigned(self.start);
        let at = |position: &T| shifted_entry_at(position.real(), offset);
        let (Some(entries), Combine::Add, Binary::Multiply, Lanes::Uniform(factor)) =
            (self.whole(), combine, factors.op, factors.b)
        else {
            return (0..positions.len())
                .for_each(|lane| self.combine_within(combine, at(&positions[lane]), factors.at(lane)));
        };
        let mut add = |(position, &value): (&T, &T)| {
            if let Some(entry) = entries.get_mut(at(position)) {
                *entry = T::binary(Binary::Add, *entry, T::binary(Binary::Multiply, value, factor));
            }
        };
        let ((fours, rest), (value_fours, value_rest)) = (positions.as_chunks::<4>(), factors.a.as_chunks::<4>());
        fours.iter().zip(value_fours).for_each(|(four, values)| four.iter().zip(values).for_each(&mut add));
        rest.iter().zip(value_rest).for_each(add);
    }

    pub fn write_strided(&mut self, combine: Combine, first: f64, stride: isize, factors: Factors<T>) {
        if stride == 0 {
            return self.combine(combine, first, T::reduce_block(combine, factors));
        }
        let len = factors.a.len();
        if stride < 0
            && combine == Combine::Add
            && let Some(last) = entry_at(first).checked_sub(self.start)
            && let Some(stretch) = self.own.get_mut(last.wrapping_sub((len - 1) * stride.unsigned_abs())..=last)
        {
            return T::add_backwards(factors, stride.unsigned_abs(), stretch);
        }
        let mut lane = 0;
        while lane < len {
            let position = first + (lane as isize * stride) as f64;
            let at = entry_at(position).wrapping_sub(self.start);
            let own_len = self.own.len();
            let rest = if at < own_len { self.own.get_mut(at..) } else { self.spill.get_mut(at - own_len..) };
            match rest {
                Some(rest) if !rest.is_empty() && stride > 0 && combine == Combine::Add => {
                    let stride = stride as usize;
                    let end =
                        if (len - lane - 1) * stride < rest.len() { len } else { lane + rest.len().div_ceil(stride) };
                    let b = match factors.b {
                        Lanes::Block(b) => Lanes::Block(&b[lane..end]),
                        uniform => uniform,
                    };
                    T::add_strided(Factors { op: factors.op, a: &factors.a[lane..end], b }, stride, rest);
                    lane = end;
                }
                Some(rest) if stride == 1 && lane == 0 && len <= rest.len() => {
                    return T::raise_to(factors, &mut rest[..len]);
                }
                _ => {
                    self.combine(combine, position, factors.at(lane));
                    lane += 1;
                }
            }
        }
    }
}
