//! Hands a loop its arrays, having checked that it stays inside them, and runs it.

use std::cell::Cell;

use smallvec::SmallVec;

use super::{Assumption, LANES, Loop, PASS, SLOTS_OF_A_SUM, WIDEST, slot_of_sum};

pub struct Call<'a> {
    of: &'a Loop,
    len: usize,
    arrays: SmallVec<[*const f64; 32]>,
}

impl Loop {
    /// A run over `len` entries, to which each array is then given in turn, with the place of its first entry.
    #[inline(always)]
    pub fn over(&self, len: usize) -> Call<'_> {
        assert!((1..=u32::MAX as usize).contains(&len));
        Call { of: self, len, arrays: SmallVec::new() }
    }
}

impl<'a> Call<'a> {
    #[inline(always)]
    pub fn read_only(&mut self, array: &'a [f64], first: usize) {
        assert!(!self.of.is_written[self.arrays.len()]);
        self.push(array, first);
    }

    #[inline(always)]
    pub fn shared(&mut self, array: &'a [Cell<f64>], first: usize) {
        self.push(array, first);
    }

    #[inline(always)]
    fn push<T>(&mut self, array: &[T], first: usize) {
        let last = first.wrapping_add_signed((self.len - 1) as isize * self.of.strides[self.arrays.len()]);
        assert!(first < array.len() && last < array.len());
        self.arrays.push(array.as_ptr().wrapping_add(first).cast());
    }

    /// Leaves the sums in `frame`, or gives `None` if an assumption did not hold.
    ///
    /// A sum adds the two halves of each eight terms, and keeps a total for each lane until the end.
    #[inline(always)]
    pub fn run<'f>(&mut self, scalars: &[f64], frame: &'f mut [f64]) -> Option<&'f [f64]> {
        let (of, left_over) = (self.of, self.len % PASS);
        assert!(self.arrays.len() == of.strides.len() && scalars.len() >= of.scalars);
        let skipped = (frame.as_ptr().addr() / size_of::<f64>()).wrapping_neg() % WIDEST;
        let frame = &mut frame[skipped..];
        let slots = &mut frame.as_chunks_mut::<WIDEST>().0[..of.slots];
        slots[Assumption::IsSet as usize] = [f64::from_bits(!0); WIDEST];
        slots[Assumption::IsNotNan as usize..slot_of_sum(of.sums)].fill([0.0; WIDEST]);
        let start = slots.as_mut_ptr().cast::<f64>();
        // One more array is the frame, placed so that the first entry left over falls on its start.
        self.arrays.push(start.wrapping_sub(self.len - left_over));
        // SAFETY: the code has this signature and uses only instructions that `Loop::new` found. It touches the entries of
        // the arrays that `push` checked, writing only to those that are cells, and the scalars and slots that were counted.
        #[cfg(target_arch = "x86_64")]
        unsafe {
            let code: super::encode::Signature = std::mem::transmute(of.pages.as_ptr().add(of.entry));
            code(self.arrays.as_ptr(), scalars.as_ptr(), start, 0, self.len * size_of::<f64>());
        }
        #[cfg(not(target_arch = "x86_64"))]
        let _ = (&of.pages, of.entry);

        let has_held = slots[Assumption::IsSet as usize].iter().all(|lane| lane.is_sign_negative())
            && !slots[Assumption::IsNotNan as usize].iter().any(|lane| lane.is_nan());
        for sum in 0..of.sums {
            let own: &[_; SLOTS_OF_A_SUM] = slots[slot_of_sum(sum)..].first_chunk()?;
            let [a, b, c, d] = std::array::from_fn(|lane| {
                own[1..].iter().fold(own[0][lane], |total, terms| total + (terms[lane] + terms[LANES + lane]))
            });
            slots.as_flattened_mut()[sum] = (a + c) + (b + d);
        }
        has_held.then(|| &frame[..of.sums])
    }
}
