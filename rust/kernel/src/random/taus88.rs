//! The combined Tausworthe generator taus88 of L'Ecuyer (1996).

/// The state of one stream of random numbers.
#[derive(Debug, Clone)]
pub struct Taus88([u32; 3]);

/// What `Taus88::uniform` makes of two outputs.
#[inline(always)]
pub(crate) fn uniform_of(first: u32, second: u32) -> f64 {
    (i64::from(first) << 21 | i64::from(second >> 11)) as f64 / (1u64 << 53) as f64
}

impl Taus88 {
    /// Returns None unless the words are at least 2, 8 and 16, since a smaller one would stay at
    /// zero for ever.
    pub fn new(words: [u32; 3]) -> Option<Self> {
        (words[0] >= 2 && words[1] >= 8 && words[2] >= 16).then_some(Self(words))
    }

    /// Makes any three words valid, by setting one bit in each.
    #[inline]
    pub(super) fn from_hash(words: [u32; 3]) -> Self {
        Self([words[0] | 2, words[1] | 8, words[2] | 16])
    }

    /// The stream whose state `words` gave.
    #[inline]
    pub(super) fn from_words(words: [u32; 3]) -> Self {
        Self(words)
    }

    #[inline]
    pub(super) fn words(&self) -> [u32; 3] {
        self.0
    }

    /// The next 32 random bits.
    #[inline]
    pub fn next_u32(&mut self) -> u32 {
        let [x, y, z] = &mut self.0;
        *x = ((*x & !1) << 12) ^ (((*x << 13) ^ *x) >> 19);
        *y = ((*y & !7) << 4) ^ (((*y << 2) ^ *y) >> 25);
        *z = ((*z & !15) << 17) ^ (((*z << 3) ^ *z) >> 11);
        *x ^ *y ^ *z
    }

    #[inline]
    pub(crate) fn next_u64(&mut self) -> u64 {
        (u64::from(self.next_u32()) << 32) | u64::from(self.next_u32())
    }

    /// Uniform on [0, 1), with 53 bits.
    #[inline]
    pub(crate) fn uniform(&mut self) -> f64 {
        uniform_of(self.next_u32(), self.next_u32())
    }

    /// Draws as `below` does, for a bound of up to 64 bits.
    pub(crate) fn below_wide(&mut self, bound: u64) -> u64 {
        loop {
            let product = u128::from(self.next_u64()) * u128::from(bound);
            if product as u64 >= bound || product as u64 >= bound.wrapping_neg() % bound {
                return (product >> 64) as u64;
            }
        }
    }

    /// Exactly uniform on `0..bound`, by Lemire's (2019) multiply and reject. `bound` is not 0.
    #[inline]
    pub(crate) fn below(&mut self, bound: u32) -> u32 {
        loop {
            let product = u64::from(self.next_u32()) * u64::from(bound);
            let low = product as u32;
            if low >= bound || low >= bound.wrapping_neg() % bound {
                return (product >> 32) as u32;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::chi_square::assert_follows;

    fn output(words: [u32; 3], number: usize) -> u32 {
        let mut stream = Taus88::new(words).unwrap();
        (0..number).map(|_| stream.next_u32()).fold(0, |_, latest| latest)
    }

    #[test]
    fn known_answers() {
        assert_eq!(output([341, 341, 341], 10_000), 3_535_848_941);
        assert_eq!(output([69069, 475_559_465, 2_801_775_573], 10_006), 2_733_957_125);
    }

    #[test]
    fn small_words_are_refused() {
        assert!(Taus88::new([2, 8, 16]).is_some());
        for words in [[1, 8, 16], [2, 7, 16], [2, 8, 15]] {
            assert!(Taus88::new(words).is_none());
        }
    }

    #[test]
    fn below_has_no_bias_at_an_awkward_bound() {
        // Without the rejection, multiples of three would come up twice as often as the rest.
        let mut stream = Taus88::new([341, 341, 341]).unwrap();
        assert_follows(&[1.0 / 3.0; 3], (0..30_000).map(|_| stream.below(3 << 30) as usize % 3));
    }
}
