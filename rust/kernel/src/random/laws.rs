//! Exact draws from the normal, gamma, binomial and Poisson laws.
//!
//! Large counts are halved through their order statistics (Ahrens and Dieter, 1974), so a draw
//! costs the logarithm of its mean. The usual crates take their logarithms from the platform.

use super::{Skips, Taus88};

/// Below this mean, counting the events one by one is quicker than halving.
const FEW: f64 = 16.0;

impl Taus88 {
    /// Draws a standard normal number by Marsaglia's polar method.
    pub(crate) fn normal(&mut self) -> f64 {
        loop {
            let (x, y) = (2.0 * self.uniform() - 1.0, 2.0 * self.uniform() - 1.0);
            let square = x * x + y * y;
            if square > 0.0 && square < 1.0 {
                return x * (-2.0 * libm::log(square) / square).sqrt();
            }
        }
    }

    /// Draws from the gamma law with scale 1, by the method of Marsaglia and Tsang (2000).
    pub(crate) fn gamma(&mut self, shape: f64) -> f64 {
        if shape < 1.0 {
            return self.gamma(shape + 1.0) * libm::exp(-self.exponential() / shape);
        }
        let mode = shape - 1.0 / 3.0;
        loop {
            let normal = self.normal();
            let root = 1.0 + normal / (9.0 * mode).sqrt();
            let cube = root * root * root;
            if cube > 0.0
                && -self.exponential()
                    < normal * normal / 2.0 + mode * (1.0 - cube + libm::log(cube))
            {
                return mode * cube;
            }
        }
    }

    pub(crate) fn binomial(&mut self, mut trials: u64, mut chance: f64) -> u64 {
        let mut successes = 0;
        while chance < 1.0 && trials as f64 * chance > FEW {
            // The middle one of `trials` uniform numbers.
            let rank = trials / 2 + 1;
            let below = self.gamma(rank as f64);
            let middle = below / (below + self.gamma((trials + 1 - rank) as f64));
            if middle >= chance {
                (trials, chance) = (rank - 1, chance / middle);
            } else {
                successes += rank;
                (trials, chance) = (trials - rank, (chance - middle) / (1.0 - middle));
            }
        }
        if chance >= 1.0 {
            return successes + trials;
        }
        Skips::new(chance).each(self, trials, |_, _| successes += 1);
        successes
    }

    pub(crate) fn poisson(&mut self, mean: f64) -> u64 {
        let (mut events, mut left) = (0u64, mean.min(1e18));
        while left > FEW {
            let rank = (left * 0.875) as u64;
            let time = self.gamma(rank as f64);
            if time >= left {
                return events + self.binomial(rank - 1, left / time);
            }
            (events, left) = (events + rank, left - time);
        }
        while left > 0.0 {
            left -= self.exponential();
            events += u64::from(left > 0.0);
        }
        events
    }
}

#[cfg(test)]
mod tests {
    use crate::random::chi_square::assert_follows;
    use crate::random::{Key, Purpose, Taus88};

    fn draws(draw: impl Fn(&mut Taus88) -> u64) -> impl Iterator<Item = usize> {
        (0..60_000).map(move |i| draw(&mut Key::new(1, 0).stream(Purpose::Study, i, 0, 0)) as usize)
    }

    fn chances(most: u32, log_chance: impl Fn(f64) -> f64) -> Vec<f64> {
        (0..=most).map(|count| libm::exp(log_chance(count.into()))).collect()
    }

    fn log_factorial(x: f64) -> f64 {
        libm::lgamma(x + 1.0)
    }

    #[test]
    fn counts_follow_their_laws() {
        for mean in [0.3, 9.0, 17.0, 2500.0] {
            let law = chances(4000, |k| k * libm::log(mean) - mean - log_factorial(k));
            assert_follows(&law, draws(|stream| stream.poisson(mean)));
        }
        for (trials, p) in [(5, 0.4), (40, 0.97), (3000, 0.3), (3000, 0.001)] {
            let n = f64::from(trials);
            let law = chances(trials, |k| {
                let ways = log_factorial(n) - log_factorial(k) - log_factorial(n - k);
                ways + k * libm::log(p) + (n - k) * libm::log1p(-p)
            });
            assert_follows(&law, draws(|stream| stream.binomial(trials.into(), p)));
        }
        assert!(draws(|stream| stream.poisson(0.0) + stream.binomial(9, 0.0)).all(|k| k == 0));
        assert!(draws(|stream| stream.binomial(99, 1.0)).all(|k| k == 99));
    }

    #[test]
    fn poisson_of_gamma_is_negative_binomial() {
        for (mean, shape) in [(20.0, 0.4), (20.0, 6.0)] {
            let law = chances(3000, |k| {
                let ways = libm::lgamma(k + shape) - libm::lgamma(shape) - log_factorial(k);
                let odds = mean / (mean + shape);
                ways + k * libm::log(odds) + shape * libm::log1p(-odds)
            });
            let draw = |stream: &mut Taus88| {
                let rate = stream.gamma(shape) * mean / shape;
                stream.poisson(rate)
            };
            assert_follows(&law, draws(draw));
        }
    }
}
