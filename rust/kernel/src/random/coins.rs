//! Exact counts of successes among many people, at a cost that does not grow with their number.
//!
//! `Taus88::binomial` has the same law. It is slower, and stays because released reports use it.

use super::exponential::coarse_uniform;
use super::{Taus88, hazard};
use std::f64::consts::TAU;

/// Below this mean, it is quicker to add up the chances of 0, 1, 2, ... successes.
const FEW: f64 = 20.0;
/// Below this mean, one output of the generator would not resolve the chance of a success.
const RARE: f64 = 1e-3;
/// 1/1, 1/2, 1/3, ...
static INVERSES: [f64; 100] = {
    let (mut inverses, mut at) = ([0.0; 100], 0);
    while at < inverses.len() {
        inverses[at] = 1.0 / (at + 1) as f64;
        at += 1;
    }
    inverses
};

const SLICE: f64 = 1.0 / 32.0;
/// e^-x for each multiple of `SLICE` up to `FEW`.
static DECAYS: [f64; (FEW / SLICE) as usize] = {
    let (mut decays, mut at) = ([1.0; (FEW / SLICE) as usize], 1);
    while at < decays.len() {
        decays[at] = decays[at - 1] * (1.0 + small_expm1(-SLICE));
        at += 1;
    }
    decays
};

/// e^x - 1 for an x within `SLICE` of 0, to 14 digits. It takes a third of the time of libm's.
#[inline(always)]
const fn small_expm1(x: f64) -> f64 {
    let square = x * x;
    let high = (1.0 / 24.0 + x * (1.0 / 120.0)) + square * (1.0 / 720.0 + x * (1.0 / 5040.0));
    x + square * ((0.5 + x * (1.0 / 6.0)) + square * high)
}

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
        Self {
            hazard,
            odds: if hazard < SLICE { small_expm1(hazard) } else { libm::expm1(hazard) },
        }
    }

    /// Draws the successes of that many tosses.
    #[inline(always)]
    pub fn toss(self, times: u32, stream: &mut Taus88) -> u32 {
        if times == 0 || self.odds == 0.0 {
            return 0;
        }
        if self.odds > 1.0 {
            return times - self.failures(times, stream);
        }
        self.toss_unlikely(times, stream)
    }

    #[inline(never)]
    fn failures(self, times: u32, stream: &mut Taus88) -> u32 {
        let odds = 1.0 / self.odds;
        Self { hazard: libm::log1p(odds), odds }.toss_unlikely(times, stream)
    }

    /// Does what `toss` does, for a chance of at most a half.
    #[inline(always)]
    fn toss_unlikely(self, times: u32, stream: &mut Taus88) -> u32 {
        let (tosses, total) = (f64::from(times), f64::from(times) * self.hazard);
        if total >= FEW {
            return self.toss_many(tosses, stream);
        }
        let luck = if total < RARE { stream.uniform() } else { coarse_uniform(stream.next_u32()) };
        // The chance of none is e^-total, and so at least this.
        if luck < 1.0 - total { 0 } else { self.invert(times, total, luck) }
    }

    /// The least number of successes whose chance, with those of all fewer, passes `luck`.
    fn invert(self, times: u32, total: f64, mut luck: f64) -> u32 {
        let slices = (total / SLICE) as u32;
        let rest = small_expm1(f64::from(slices) * SLICE - total);
        let mut chance = DECAYS[slices as usize] * (1.0 + rest);
        let all = self.odds * (f64::from(times) + 1.0);
        // More successes than the table has are far less likely than any luck can resolve.
        for (successes, inverse) in (0..).zip(&INVERSES) {
            if luck < chance {
                return times.min(successes);
            }
            luck -= chance;
            chance *= all * inverse - self.odds;
        }
        times.min(INVERSES.len() as u32)
    }

    /// Transformed rejection with squeezes, by Hörmann (1993), whose constants these are.
    fn toss_many(self, tosses: f64, stream: &mut Taus88) -> u32 {
        let against = 1.0 / (1.0 + self.odds);
        let chance = self.odds * against;
        let variance = tosses * chance * against;
        let b = 1.15 + 2.53 * variance.sqrt();
        let a = -0.0873 + 0.0248 * b + 0.01 * chance;
        loop {
            let across = coarse_uniform(stream.next_u32()) - 0.5;
            let (up, inside) = (coarse_uniform(stream.next_u32()), 0.5 - across.abs());
            let place = (2.0 * a / inside + b) * across + tosses * chance + 0.5;
            if (inside >= 0.07) & (up * b <= 0.92 * b - 4.2) {
                return place as u32;
            }
            if !(0.0..tosses + 1.0).contains(&place) {
                continue;
            }
            let (drawn, mode) = (place as u32, ((tosses + 1.0) * chance) as u32);
            let height = up * (2.83 + 5.1 / b) * variance.sqrt() / (a / (inside * inside) + b);
            if self.reaches(height, [drawn, mode], tosses, variance) {
                return drawn;
            }
        }
    }

    /// Whether the chance of `drawn` successes, as a multiple of the mode's, is at least `height`.
    fn reaches(self, height: f64, [drawn, mode]: [u32; 2], tosses: f64, variance: f64) -> bool {
        if drawn.abs_diff(mode) <= 15 {
            let (mut up, mut down) = (1.0, 1.0);
            for fewer in (drawn.min(mode)..drawn.max(mode)).map(f64::from) {
                (up, down) = (up * self.odds * (tosses - fewer), down * (fewer + 1.0));
            }
            return if drawn > mode { height * down <= up } else { height * up <= down };
        }
        let (apart, log) = (f64::from(drawn.abs_diff(mode)), libm::log(height));
        let normal = -apart * apart / (2.0 * variance);
        let margin =
            apart / variance * (((apart / 3.0 + 0.625) * apart + 1.0 / 6.0) / variance + 0.5);
        if apart < variance / 2.0 - 1.0 && (log - normal).abs() > margin {
            return log < normal;
        }
        let (drawn, mode) = (f64::from(drawn), f64::from(mode));
        log <= log_factorial_ratio(mode, drawn)
            + log_factorial_ratio(tosses - mode, tosses - drawn)
            + (drawn - mode) * libm::log(self.odds)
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
    if let [(people, _)] = groups {
        return vec![wanted.min(*people)];
    }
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
    fn the_quick_exponentials_are_close_to_the_true_ones() {
        for (at, decay) in (0..).zip(DECAYS) {
            assert!((decay / libm::exp(-f64::from(at) * SLICE) - 1.0).abs() < 1e-12);
            let x = SLICE * f64::from(2 * at - 639) / 640.0;
            assert!((small_expm1(x) / libm::expm1(x) - 1.0).abs() < 1e-14);
        }
    }

    #[test]
    fn tosses_are_binomial() {
        let few = [(1, 0.5), (5, 0.4), (40, 0.97), (3000, 0.001), (28, 0.5), (2_000_000_000, 1e-8)];
        let many = [(29, 0.5), (90, 0.3), (200, 0.8), (3000, 0.3), (2_000_000_000, 1e-6)];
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
