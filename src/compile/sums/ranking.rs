//! The terms of a running sum in the order of their keys, so that those which count for any limit come first.

use crate::graph::Binary;

/// Summing terms by slot is one more pass, which pays if a slot has this many on average.
const FEWEST_SHARING: usize = 2;

/// A key or a limit. Only those of one stratum are compared.
#[derive(Clone, Copy)]
pub struct Mark {
    pub stratum: f64,
    pub value: f64,
}

/// A place in the sorted terms of a stratum.
#[derive(Clone, Copy, Default)]
pub struct Rank {
    pub stratum: usize,
    pub place: usize,
}

pub struct Ranking {
    /// For each stratum, the numbers of its terms. Those that count for no limit are left out.
    strata: Vec<Vec<usize>>,
    /// For each limit, the place after the last term that counts.
    ends: Vec<Rank>,
}

/// Terms in slots, of which each limit takes the first few of its stratum.
pub struct Slots {
    pub strata: usize,
    pub longest: usize,
    /// The slots that hold terms, in order.
    pub filled: Vec<Rank>,
    /// The terms that count for some limit, in their own order, each with its place in `filled`.
    pub terms: Vec<(usize, usize)>,
    /// For each limit, the slot after its last.
    pub ends: Vec<Rank>,
}

impl Ranking {
    /// A term counts if `comparison` holds of its key and the limit.
    pub fn new(keys: impl Iterator<Item = Mark>, comparison: Binary, limits: impl Iterator<Item = Mark>) -> Ranking {
        let mut keys: Vec<_> = keys.zip(0..).filter(|(key, _)| !key.stratum.is_nan() && !key.value.is_nan()).collect();
        // Adding 0 makes one stratum of 0 and -0.
        keys.sort_unstable_by(|(a, i), (b, j)| {
            (a.stratum + 0.0).total_cmp(&(b.stratum + 0.0)).then(a.value.total_cmp(&b.value)).then(i.cmp(j))
        });
        let strata: Vec<_> = keys.chunk_by(|(a, _), (b, _)| a.stratum == b.stratum).collect();
        let mut needed = vec![0; strata.len()];
        let end = |limit: Mark| {
            let stratum = strata.partition_point(|keys| keys[0].0.stratum < limit.stratum);
            let keys = strata.get(stratum).filter(|keys| keys[0].0.stratum == limit.stratum)?;
            let place = keys.partition_point(|(key, _)| comparison.apply(key.value, limit.value) != 0.0);
            needed[stratum] = place.max(needed[stratum]);
            Some(Rank { stratum, place })
        };
        let ends = limits.map(end).map(Option::unwrap_or_default).collect();
        let numbers = |(keys, needed): (&[(Mark, usize)], usize)| keys[..needed].iter().map(|key| key.1).collect();
        Ranking { strata: strata.into_iter().zip(needed).map(numbers).collect(), ends }
    }

    /// The terms of all the sums together, if each were added up alone.
    pub fn terms_in_all(&self) -> f64 {
        self.ends.iter().map(|end| end.place as f64).sum()
    }

    /// If they may, terms that no limit parts share a slot, where that pays.
    pub fn slots(&self, may_share: bool) -> Slots {
        let mut is_last: Vec<Vec<bool>> = self.strata.iter().map(|terms| vec![false; terms.len()]).collect();
        self.ends.iter().filter(|end| end.place > 0).for_each(|end| is_last[end.stratum][end.place - 1] = true);
        let count: usize = self.strata.iter().map(Vec::len).sum();
        let is_shared =
            may_share && FEWEST_SHARING * is_last.iter().flatten().filter(|&&is_last| is_last).count() <= count;

        let (mut filled, mut terms, mut slots_before) = (Vec::new(), Vec::with_capacity(count), Vec::new());
        for (stratum, (numbers, is_last)) in self.strata.iter().zip(is_last).enumerate() {
            let (mut place, mut before) = (0, vec![0]);
            for (&number, is_last) in numbers.iter().zip(is_last) {
                terms.push((number, filled.len()));
                if is_last || !is_shared {
                    filled.push(Rank { stratum, place });
                    place += 1;
                }
                before.push(place);
            }
            slots_before.push(before);
        }
        terms.sort_unstable();
        let in_slots = |&end: &Rank| Rank { place: slots_before.get(end.stratum).map_or(0, |at| at[end.place]), ..end };
        let (longest, ends) = (filled.iter().map(|slot| slot.place + 1).max(), self.ends.iter().map(in_slots));
        Slots { strata: self.strata.len().max(1), longest: longest.unwrap_or(0), filled, terms, ends: ends.collect() }
    }
}
