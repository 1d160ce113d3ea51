//! Random numbers whose stream never changes, since `--seed` and stored campaigns must repeat in every release.
//! Crates make no such promise. The generator is Wang Yi's wyrand, with the constants of wyhash 4.2.

const INCREMENT: u64 = 0x2d35_8dcc_aa6c_78a5;
const MIXER: u64 = 0x8bb8_4b93_962e_acc9;

#[derive(Clone, Debug)]
pub(crate) struct Random(u64);

impl Random {
    pub fn with_seed(seed: u64) -> Random {
        Random(seed)
    }

    pub fn u64(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(INCREMENT);
        let product = u128::from(self.0) * u128::from(self.0 ^ MIXER);
        (product >> 64) as u64 ^ product as u64
    }

    pub fn u32(&mut self) -> u32 {
        self.u64() as u32
    }

    /// Uniform in [0, 1).
    pub fn f64(&mut self) -> f64 {
        loop {
            // The largest draws round up to 1.
            let fraction = (self.u64() >> 1) as f64 / (1_u64 << 63) as f64;
            if fraction < 1.0 {
                return fraction;
            }
        }
    }

    /// Uniform in `0..end`, by Lemire's method.
    pub fn below(&mut self, end: usize) -> usize {
        let end = end as u64;
        loop {
            let product = u128::from(self.u64()) * u128::from(end);
            if product as u64 >= end.wrapping_neg() % end {
                return (product >> 64) as usize;
            }
        }
    }

    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        for last in 1..items.len() {
            items.swap(last, self.below(last + 1));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The figures are those of fastrand 2.5.0, which release 0.1.0 used.
    #[test]
    fn the_stream_is_that_of_the_first_release() {
        let mut random = Random::with_seed(7);
        let mut items = [0, 1, 2, 3, 4, 5, 6, 7];
        let drawn = (random.u64(), random.u32(), random.f64(), random.below(1000));
        random.shuffle(&mut items);
        assert_eq!(
            (drawn, items),
            ((14266376187910451857, 1159629856, 0.7182904091670301, 481), [5, 0, 1, 6, 7, 4, 3, 2])
        );
    }
}
