//! Exponential draws by inversion, and geometric skips made from them.

use super::Taus88;
use std::f64::consts::LN_2;

/// Stands in for the infinite hazard of a certain event, and keeps NaN out of products.
const CERTAIN: f64 = 1000.0;
/// One output resolves chances to 2^-32. Waits that are longer than this on average take two, so
/// that each possible wait still stands for thousands of draws.
pub(super) const COARSE_SCALE: f64 = (1 << 20) as f64;
pub(super) const SLICES: usize = 512;

/// For the middle m of each slice of [1, 2): 1 / m and ln m.
pub(super) static MIDDLES: [[f64; 2]; SLICES] = {
    let mut middles = [[0.0; 2]; SLICES];
    let mut slice = 0;
    while slice < SLICES {
        let middle = 1.0 + (slice as f64 + 0.5) / SLICES as f64;
        // ln m = 2 (z + z^3 / 3 + z^5 / 5 + ...), with z = (m - 1) / (m + 1) below 1/3.
        let z = (middle - 1.0) / (middle + 1.0);
        let (mut sum, mut odd) = (0.0, 41.0);
        while odd > 0.0 {
            (sum, odd) = (sum * z * z + 1.0 / odd, odd - 2.0);
        }
        middles[slice] = [1.0 / middle, 2.0 * z * sum];
        slice += 1;
    }
    middles
};

/// -ln x for a normal x in (0, 1], to within 1e-12, with no branch and no division.
#[inline(always)]
fn minus_ln(x: f64) -> f64 {
    let bits = x.to_bits();
    let [inverse, log] = MIDDLES[(bits >> (52 - SLICES.ilog2())) as usize % SLICES];
    let rest = f64::from_bits(bits & ((1 << 52) - 1) | 1f64.to_bits()) * inverse - 1.0;
    let halvings = f64::from(1023 - (bits >> 52) as i32);
    (halvings * LN_2 - log - rest) + rest * rest * (0.5 - rest * (1.0 / 3.0))
}

/// -ln(1 - x) for x up to `Skips::FAINT`, where `minus_ln` would lose its relative precision.
#[inline(always)]
fn near_zero(x: f64) -> f64 {
    x * (1.0 + x * (0.5 + x * (1.0 / 3.0)))
}

/// The whole part of an x from 0 to 2^32, without the checks that `as` makes. Adding 1.5 x 2^52
/// leaves the nearest whole number in the low bits. A whole x may give one less, but never below 0.
#[inline(always)]
fn whole_part(x: f64) -> u32 {
    ((x - 0.5) + (3u64 << 51) as f64).to_bits() as u32
}

/// Draws a uniform number on (0, 1) from one output.
#[inline(always)]
pub(super) fn coarse_uniform(output: u32) -> f64 {
    (f64::from(output) + 0.5) / (1u64 << 32) as f64
}

impl Taus88 {
    /// Draws an exponential number with mean 1.
    #[inline(always)]
    pub(crate) fn exponential(&mut self) -> f64 {
        minus_ln(coarse_uniform(self.next_u32()))
    }

    /// Draws an exponential number with mean 1, fine enough to be multiplied by `scale` and
    /// rounded.
    #[inline(always)]
    pub(crate) fn exponential_for(&mut self, scale: f64) -> f64 {
        if scale <= COARSE_SCALE {
            self.exponential()
        } else {
            // This avoids libm, because a call would push the caller's whole loop out of its
            // registers.
            let part = self.uniform();
            if part > Skips::FAINT { minus_ln(1.0 - part) } else { near_zero(part) }
        }
    }
}

/// The hazard h of a chance: chance = 1 - exp(-h). Hazards add where chances would multiply.
pub(crate) fn hazard(chance: f64) -> f64 {
    if chance >= 1.0 { CERTAIN } else { -libm::log1p(-chance.abs()) }
}

/// A row of independent coins, read by jumping from one success to the next.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Skips {
    pub(super) scale: f64,
}

impl Skips {
    pub(super) const FAINT: f64 = 1e-4;

    pub fn new(chance: f64) -> Self {
        Self::of_hazard(hazard(chance))
    }

    pub fn of_hazard(hazard: f64) -> Self {
        Self { scale: 1.0 / hazard }
    }

    /// Whether one output of the generator is enough for a skip.
    #[inline(always)]
    pub fn is_coarse(self) -> bool {
        self.scale <= COARSE_SCALE
    }

    /// The failures that one output stands for, if it is enough.
    #[inline(always)]
    pub fn coarse(self, output: u32) -> u32 {
        whole_part(minus_ln(coarse_uniform(output)) * self.scale)
    }

    /// The failures before the next success; 2^62 stands for never.
    #[inline(always)]
    pub fn failures(self, stream: &mut Taus88) -> u64 {
        const NEVER: f64 = (1u64 << 62) as f64;
        if self.is_coarse() {
            return self.coarse(stream.next_u32()).into();
        }
        let failures = stream.exponential_for(self.scale) * self.scale;
        // Written so that NaN, from zero times infinity, also means never.
        (if failures < NEVER { failures } else { NEVER }) as i64 as u64
    }

    /// The failures before the first success, given that it is among the first `coins`, which has
    /// the chance `reach`. They follow from one `output` of a stream.
    #[inline(always)]
    pub fn failures_within(self, output: u32, coins: u32, reach: f64) -> u32 {
        let part = coarse_uniform(output) * reach;
        let hazard = if reach > Self::FAINT { minus_ln(1.0 - part) } else { near_zero(part) };
        whole_part(hazard * self.scale).min(coins - 1)
    }

    /// False only if a stream that begins with `output` has no success among so many coins. It
    /// takes no logarithm, since -ln u is at least 1 - u.
    #[inline(always)]
    pub fn may_succeed(self, output: u32, coins: u32) -> bool {
        let least = f64::from(!output) / (1u64 << 32) as f64 * self.scale;
        // The margin is far wider than the error of `minus_ln`, and covers how `coarse` rounds.
        (least < f64::from(coins) + 1e-3) | !self.is_coarse()
    }

    /// Visits the successes among coins `0..coins`, in order. More coins only add later visits.
    #[inline(always)]
    pub fn each(self, stream: &mut Taus88, coins: u64, mut visit: impl FnMut(u64, &mut Taus88)) {
        let mut coin = self.failures(stream);
        while coin < coins {
            visit(coin, stream);
            coin += 1 + self.failures(stream);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::chi_square::assert_follows;

    fn stream() -> Taus88 {
        Taus88::new([341, 341, 341]).unwrap()
    }

    #[test]
    fn exponentials_follow_their_law_into_the_tail() {
        let tail = |class: u32| libm::exp(-f64::from(class) / 50.0);
        let chances: Vec<f64> = (0..600).map(|class| tail(class) - tail(class + 1)).collect();
        let mut stream = stream();
        assert_follows(&chances, (0..20_000_000).map(|_| (stream.exponential() * 50.0) as usize));
    }

    #[test]
    fn the_quick_logarithm_is_close_to_the_true_one() {
        let mut stream = stream();
        for power in (0..60).cycle().take(100_000) {
            let x = coarse_uniform(stream.next_u32()) / (1u64 << power) as f64;
            assert!((minus_ln(x) + libm::log(x)).abs() < 1e-12, "{x}");
        }
    }

    #[test]
    fn long_skips_reach_every_coin() {
        let (mut stream, skips) = (stream(), Skips::new(1e-12));
        let low_digits = (0..200_000).map(|_| skips.failures(&mut stream) as usize % 1024);
        assert_follows(&[1.0 / 1024.0; 1024], low_digits);
    }

    #[test]
    fn a_bounded_wait_is_geometric_within_its_bound() {
        let mut stream = stream();
        for chance in [1e-15, 0.3, 1.0] {
            let reach = -libm::expm1(-5.0 * hazard(chance));
            let law =
                [0.0, 1.0, 2.0, 3.0, 4.0].map(|n| libm::pow(1.0 - chance, n) * chance / reach);
            let waits = (0..100_000)
                .map(|_| Skips::new(chance).failures_within(stream.next_u32(), 5, reach));
            assert_follows(&law, waits.map(|wait| wait as usize));
        }
    }

    #[test]
    fn a_success_is_never_ruled_out() {
        let (mut stream, mut ruled_out) = (stream(), 0);
        for chance in [1e-6, 1e-3, 0.04, 0.5, 1.0] {
            for shift in (0..32).cycle().take(20_000) {
                let (skips, output) = (Skips::new(chance), !(stream.next_u32() >> shift));
                assert!(skips.may_succeed(output, skips.coarse(output) + 1));
                ruled_out += u32::from(!skips.may_succeed(output, 1));
            }
        }
        assert!(ruled_out > 10_000);
    }

    #[test]
    fn skips_count_like_coins() {
        let binomial = [0.2401, 0.4116, 0.2646, 0.0756, 0.0081];
        let mut stream = stream();
        let mut successes = |chance| {
            let mut count = 0;
            Skips::new(chance).each(&mut stream, 4, |_, _| count += 1);
            count
        };
        assert_eq!((successes(0.0), successes(-0.0), successes(1.0)), (0, 0, 4));
        assert_follows(&binomial, (0..200_000).map(|_| successes(0.3)));
    }
}
