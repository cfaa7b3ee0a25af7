//! A shuffle of which any place can be looked up, without making the rest.

use super::{GOLDEN, Key, Purpose, mix};

/// Each round adds a hash of one digit to the other. After eight, two items that share a digit are
/// independent to within about one part in the fourth power of the base.
const ROUNDS: u64 = 8;
const LEAST_BASE: u32 = 16;

/// A random order of the numbers below some size.
///
/// It is a Feistel network on numbers of two digits. A result that is not below the size is put
/// through again, which Black and Rogaway (2002) call cycle walking.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Permutation {
    size: u32,
    base: u32,
    seed: u64,
}

impl Permutation {
    /// `of` says what is being put in order, so that one key can give several orders.
    pub fn new(key: Key, of: Purpose, size: u32) -> Self {
        let seed = key.stream(Purpose::Shuffle, of as u32, 0, 0).next_u64();
        Self { size, base: (size.isqrt() + 1).max(LEAST_BASE), seed }
    }

    /// The place of an item, which must be below the size.
    #[inline]
    pub fn place_of(self, item: u32) -> u32 {
        self.walk(item, |digits| {
            (0..ROUNDS).fold(digits, |(a, b), round| (b, self.wrapped(a + self.hash(round, b))))
        })
    }

    /// The item at a place, which must be below the size.
    #[inline]
    pub fn at(self, place: u32) -> u32 {
        self.walk(place, |digits| {
            let undo = |(a, b), round| (self.wrapped(b + self.base - self.hash(round, a)), a);
            (0..ROUNDS).rev().fold(digits, undo)
        })
    }

    #[inline(always)]
    fn walk(self, number: u32, step: impl Fn((u32, u32)) -> (u32, u32)) -> u32 {
        let mut digits = (number / self.base, number % self.base);
        loop {
            digits = step(digits);
            let number = u64::from(digits.0) * u64::from(self.base) + u64::from(digits.1);
            if number < self.size.into() {
                return number as u32;
            }
        }
    }

    #[inline(always)]
    fn hash(self, round: u64, digit: u32) -> u32 {
        let hash = mix(self.seed.wrapping_add(round.wrapping_mul(GOLDEN)) ^ u64::from(digit));
        (((hash >> 20) * u64::from(self.base)) >> 44) as u32
    }

    #[inline(always)]
    fn wrapped(self, sum: u32) -> u32 {
        if sum >= self.base { sum - self.base } else { sum }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::chi_square::assert_follows;

    fn shuffle(number: u64, size: u32) -> Permutation {
        Permutation::new(Key::new(1, number), Purpose::Age, size)
    }

    #[test]
    fn every_item_has_one_place_that_leads_back_to_it() {
        for size in [1, 2, 17, 255, 256, 257, 10_000, 2_000_000_000, u32::MAX] {
            let (order, items) = (shuffle(0, size), (0..size).rev().take(10_000));
            assert!(
                items
                    .map(|item| (item, order.place_of(item)))
                    .all(|(item, place)| { place < size && order.at(place) == item })
            );
        }
    }

    #[test]
    fn all_orders_of_four_are_equally_likely() {
        let code =
            |number| (0..3).fold(0, |code, item| 4 * code + shuffle(number, 4).place_of(item));
        let differ = |code: u32| {
            code % 4 != code / 16 && code / 4 % 4 != code % 4 && code / 4 % 4 != code / 16
        };
        let chances: Vec<f64> = (0..64).map(|code| f64::from(differ(code)) / 24.0).collect();
        assert_follows(&chances, (0..10_000).map(|number| code(number) as usize));
    }

    #[test]
    fn neighbours_land_independently() {
        // The first two share their high digit, and the last two their low one.
        for (size, other) in [(225, 1), (225, 16), (40_000, 1), (40_000, 201)] {
            let gap = |number| {
                let order = shuffle(number, size);
                ((order.place_of(0) + size - order.place_of(other)) % size - 1) as usize
            };
            let chances = vec![1.0 / f64::from(size - 1); size as usize - 1];
            assert_follows(&chances, (0..400_000).map(gap));
        }
    }
}
