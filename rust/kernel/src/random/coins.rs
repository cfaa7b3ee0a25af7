//! Exact counts of successes among many people, at a cost that does not grow with their number.
//!
//! `Taus88::binomial` has the same law. It is slower, and stays because released reports use it.

use super::{Taus88, hazard};
use std::f64::consts::TAU;

/// Below this mean, it is quicker to add up the chances of 0, 1, 2, ... successes.
const FEW: f64 = 24.0;

/// A chance, as its hazard and its odds.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Coin {
    hazard: f64,
    odds: f64,
}

impl Coin {
    pub fn new(chance: f64) -> Self {
        Self::of_hazard(hazard(chance))
    }

    #[inline]
    pub fn of_hazard(hazard: f64) -> Self {
        Self { hazard, odds: libm::expm1(hazard) }
    }

    /// Draws the successes of that many tosses.
    #[inline]
    pub fn toss(self, times: u32, stream: &mut Taus88) -> u32 {
        if times == 0 || self.odds == 0.0 {
            return 0;
        }
        if self.odds > 1.0 {
            let odds = 1.0 / self.odds;
            return times - Self { hazard: libm::log1p(odds), odds }.toss_unlikely(times, stream);
        }
        self.toss_unlikely(times, stream)
    }

    /// Does what `toss` does, for a chance of at most a half.
    fn toss_unlikely(self, times: u32, stream: &mut Taus88) -> u32 {
        let (tosses, total) = (f64::from(times), f64::from(times) * self.hazard);
        if total >= FEW {
            return self.toss_many(tosses, stream);
        }
        let mut luck = stream.uniform();
        // The chance of none is e^-total, and so at least this.
        if luck < 1.0 - total {
            return 0;
        }
        let (mut chance, mut successes) = (libm::exp(-total), 0.0);
        // Rounding can leave a hair of luck over, and the chances then run down to 0.
        while luck >= chance && chance > 0.0 && successes < tosses {
            luck -= chance;
            chance *= self.odds * (tosses - successes) / (successes + 1.0);
            successes += 1.0;
        }
        successes as u32
    }

    /// Transformed rejection with a squeeze: the method BTRS of Hörmann (1993), whose constants
    /// these are.
    fn toss_many(self, tosses: f64, stream: &mut Taus88) -> u32 {
        let chance = self.odds / (1.0 + self.odds);
        let sd = (tosses * chance * (1.0 - chance)).sqrt();
        let b = 1.15 + 2.53 * sd;
        let a = -0.0873 + 0.0248 * b + 0.01 * chance;
        loop {
            let (across, up) = (stream.uniform() - 0.5, stream.uniform());
            let inside = 0.5 - across.abs();
            let place = (2.0 * a / inside + b) * across + tosses * chance + 0.5;
            if !(0.0..tosses + 1.0).contains(&place) {
                continue;
            }
            let successes = place as u32;
            if inside >= 0.07 && up <= 0.92 - 4.2 / b {
                return successes;
            }
            let (drawn, mode) = (f64::from(successes), f64::from(((tosses + 1.0) * chance) as u32));
            let height = up * (2.83 + 5.1 / b) * sd / (a / (inside * inside) + b);
            let against_the_mode = log_factorial_ratio(mode, drawn)
                + log_factorial_ratio(tosses - mode, tosses - drawn)
                + (drawn - mode) * libm::log(self.odds);
            if libm::log(height) <= against_the_mode {
                return successes;
            }
        }
    }
}

/// ln(a! / b!), without the loss of digits that the difference of two huge logarithms has.
fn log_factorial_ratio(a: f64, b: f64) -> f64 {
    // This is what Stirling's formula leaves out of ln((x - 1)!).
    let rest = |x: f64| match x < 12.0 {
        true => libm::lgamma(x) - ((x - 0.5) * libm::log(x) - x + 0.5 * libm::log(TAU)),
        false => (1.0 / 12.0 - (1.0 / 360.0 - 1.0 / 1260.0 / (x * x)) / (x * x)) / x,
    };
    (a + 0.5) * libm::log1p((a - b) / (b + 1.0))
        + (a - b) * (libm::log(b + 1.0) - 1.0)
        + (rest(a + 1.0) - rest(b + 1.0))
}

/// Chooses `wanted` people one after another, each in proportion to their weight, and returns how
/// many come from each group. A group is its people and their weight, which is above 0.
///
/// Everyone has an exponential time at the rate of their weight, and the earliest are chosen. The
/// span of time that holds the last of those is narrowed, with a binomial draw for each group.
pub(crate) fn choose(groups: &[(u32, f64)], mut wanted: u32, stream: &mut Taus88) -> Vec<u32> {
    let (mut open, mut span) = (groups.to_vec(), f64::INFINITY);
    let (mut chosen, mut early) = (vec![0; groups.len()], vec![0; groups.len()]);
    while wanted > 0 {
        let people: u32 = open.iter().map(|group| group.0).sum();
        if people <= wanted {
            chosen.iter_mut().zip(open).for_each(|(own, group)| *own += group.0);
            break;
        }
        let rate: f64 = open.iter().map(|&(people, weight)| f64::from(people) * weight).sum();
        let share = f64::from(wanted) / f64::from(people);
        let cut = (share * span).min(hazard(share) * f64::from(people) / rate);
        for (own, &(people, weight)) in early.iter_mut().zip(&open) {
            let chance = libm::expm1(-weight * cut) / libm::expm1(-weight * span);
            *own = Coin::new(chance).toss(people, stream);
        }
        let count: u32 = early.iter().sum();
        if count > wanted {
            open.iter_mut().zip(&early).for_each(|(group, &early)| group.0 = early);
            span = cut;
            continue;
        }
        for ((own, group), early) in chosen.iter_mut().zip(&mut open).zip(&early) {
            (*own, group.0) = (*own + early, group.0 - early);
        }
        (wanted, span) = (wanted - count, span - cut);
    }
    chosen
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::chi_square::assert_follows;
    use crate::random::{Key, Purpose};

    fn streams(count: u32) -> impl Iterator<Item = Taus88> {
        (0..count).map(|number| Key::new(1, 0).stream(Purpose::Study, number, 0, 0))
    }

    fn log_ways(all: f64, some: f64) -> f64 {
        libm::lgamma(all + 1.0) - libm::lgamma(some + 1.0) - libm::lgamma(all - some + 1.0)
    }

    #[test]
    fn tosses_are_binomial() {
        let few = [(1, 0.5), (5, 0.4), (40, 0.97), (3000, 0.001), (34, 0.5), (2_000_000_000, 1e-8)];
        let many = [(35, 0.5), (90, 0.3), (200, 0.8), (3000, 0.3), (2_000_000_000, 1e-6)];
        for (times, chance) in few.into_iter().chain(many) {
            let (n, coin) = (f64::from(times), Coin::new(chance));
            let log = |k: f64| log_ways(n, k) + k * libm::log(chance) - (n - k) * hazard(chance);
            let law: Vec<f64> = (0..=times.min(3000)).map(|k| libm::exp(log(k.into()))).collect();
            assert_follows(
                &law,
                streams(300_000).map(|mut own| coin.toss(times, &mut own) as usize),
            );
        }
        let sure = |mut own: Taus88| [0.0, 1.0].map(|chance| Coin::new(chance).toss(99, &mut own));
        assert!(streams(1000).all(|own| sure(own) == [0, 99]));
    }

    #[test]
    fn equal_weights_give_the_hypergeometric_law() {
        for (first, second, wanted) in [(3, 4, 2), (30, 10, 38), (900, 4000, 1500)] {
            let [a, b, k] = [first, second, wanted].map(f64::from);
            let chance = |own: f64| match own <= k && k - own <= b {
                true => libm::exp(log_ways(a, own) + log_ways(b, k - own) - log_ways(a + b, k)),
                false => 0.0,
            };
            let law: Vec<f64> = (0..=first).map(|own| chance(own.into())).collect();
            let draw = |mut own: Taus88| {
                let chosen = choose(&[(first, 1.0), (0, 1.0), (second, 1.0)], wanted, &mut own);
                assert_eq!((chosen[1], chosen[0] + chosen[2]), (0, wanted));
                chosen[0] as usize
            };
            assert_follows(&law, streams(40_000).map(draw));
        }
    }

    #[test]
    fn weights_count_as_if_people_were_chosen_one_by_one() {
        // The chance of each number from the first group, as the choosing goes on.
        let mut law = vec![1.0];
        for taken in 0..7 {
            let mut next = vec![0.0; law.len() + 1];
            for (own, before) in law.iter().enumerate() {
                let (first, second) = (8.0 - own as f64, 0.05 * (20.0 - (taken - own) as f64));
                next[own + 1] += before * first / (first + second);
                next[own] += before * second / (first + second);
            }
            law = next;
        }
        let draw = |mut own: Taus88| choose(&[(8, 1.0), (20, 0.05)], 7, &mut own)[0] as usize;
        assert_follows(&law, streams(100_000).map(draw));
    }
}
