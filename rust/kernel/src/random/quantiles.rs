//! Many uniform numbers in rising order, of which a few can be looked up without drawing the rest.
//!
//! The middle one of a stretch follows a beta law between the stretch's ends, and the two halves
//! are then independent. Each has a stream of its own, so every way down finds the same numbers.

use super::{Key, Purpose};
use std::ops::Range;

/// A sorted sample of independent numbers from 0 to 1.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Quantiles {
    pub key: Key,
    pub size: u32,
}

/// Some consecutive places, and the bounds of their numbers.
type Stretch = (Range<u32>, [f64; 2]);

impl Quantiles {
    /// How many of the numbers pass a test, which those up to some level do.
    pub fn count(self, passes: impl Fn(f64) -> bool) -> u32 {
        let mut stretch = (0..self.size, [0.0, 1.0]);
        while let Some((lower, number, upper)) = self.halve(&stretch) {
            stretch = if passes(number) { upper } else { lower };
        }
        stretch.0.start
    }

    /// All the numbers, in order.
    pub fn all(self) -> Vec<f64> {
        let mut numbers = vec![0.0; self.size as usize];
        let mut stretches = vec![(0..self.size, [0.0, 1.0])];
        while let Some(stretch) = stretches.pop() {
            if let Some((lower, number, upper)) = self.halve(&stretch) {
                numbers[lower.0.end as usize] = number;
                stretches.extend([lower, upper]);
            }
        }
        numbers
    }

    /// Draws the middle number of a stretch that is not empty, and gives those on either side.
    fn halve(self, (places, [low, high]): &Stretch) -> Option<(Stretch, f64, Stretch)> {
        let middle = places.clone().nth(places.len() / 2)?;
        let mut stream = self.key.stream(Purpose::Quantile, middle, 0, 0);
        let below = stream.gamma((middle - places.start + 1).into());
        let share = below / (below + stream.gamma((places.end - middle).into()));
        let number = (low + share * (high - low)).min(*high);
        Some((
            (places.start..middle, [*low, number]),
            number,
            (middle + 1..places.end, [number, *high]),
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::chi_square::assert_follows;

    #[test]
    fn counts_agree_with_the_whole_sample() {
        for size in [0, 1, 2, 9, 1000] {
            let sample = Quantiles { key: Key::new(1, 2), size };
            let all = sample.all();
            assert!(all.is_sorted() && all.len() == size as usize);
            for level in [0.0, 0.001, 0.3, 0.5, 1.0] {
                let below = all.partition_point(|&number| number < level);
                assert_eq!(sample.count(|number| number < level) as usize, below);
            }
        }
    }

    #[test]
    fn the_count_between_two_levels_is_binomial() {
        let between = |number| {
            let sample = Quantiles { key: Key::new(1, number), size: 4 };
            (sample.count(|own| own < 0.5) - sample.count(|own| own < 0.2)) as usize
        };
        assert_follows(&[0.2401, 0.4116, 0.2646, 0.0756, 0.0081], (0..100_000).map(between));
    }
}
