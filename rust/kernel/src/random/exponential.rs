//! Exponential draws by the ziggurat of Marsaglia and Tsang (2000), and skips made from them.

use super::Taus88;
use std::sync::LazyLock;

const LAYERS: usize = 256;
/// Where the tail begins when 256 layers of equal area cover the density.
const TAIL: f64 = 7.697_117_470_131_05;
/// Stands in for the infinite hazard of a certain event, and keeps NaN out of products.
const CERTAIN: f64 = 1000.0;

/// The width of each layer, from the base up.
static WIDTHS: LazyLock<[f64; LAYERS + 1]> = LazyLock::new(|| {
    let area = (TAIL + 1.0) * libm::exp(-TAIL);
    let mut widths = [0.0; LAYERS + 1];
    (widths[0], widths[1]) = (TAIL + 1.0, TAIL);
    for layer in 2..LAYERS {
        let below = widths[layer - 1];
        widths[layer] = -libm::log(libm::exp(-below) + area / below);
    }
    widths
});

impl Taus88 {
    /// Exponential with mean 1.
    #[inline(always)]
    pub(crate) fn exponential(&mut self) -> f64 {
        let widths = &*WIDTHS;
        let bits = self.next_u64();
        let layer = bits as usize % LAYERS;
        let x = (bits >> 11) as i64 as f64 / (1u64 << 53) as f64 * widths[layer];
        if x < widths[layer + 1] {
            return x;
        }
        // Passing the stream by value lets the caller keep it in registers.
        let (stream, x) = self.clone().beyond_the_rectangle(layer, x);
        *self = stream;
        x
    }

    #[cold]
    fn beyond_the_rectangle(mut self, layer: usize, x: f64) -> (Self, f64) {
        let x = if layer == 0 {
            TAIL + self.exponential()
        } else {
            let (floor, roof) = (libm::exp(-WIDTHS[layer]), libm::exp(-WIDTHS[layer + 1]));
            let under = floor + (roof - floor) * self.uniform() < libm::exp(-x);
            if under { x } else { self.exponential() }
        };
        (self, x)
    }
}

/// The hazard h of a chance: chance = 1 - exp(-h). Hazards add where chances would multiply.
pub(crate) fn hazard(chance: f64) -> f64 {
    if chance >= 1.0 { CERTAIN } else { -libm::log1p(-chance.abs()) }
}

/// A row of independent coins, read by jumping from one success to the next.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Skips {
    scale: f64,
}

impl Skips {
    pub fn new(chance: f64) -> Self {
        Self::of_hazard(hazard(chance))
    }

    pub fn of_hazard(hazard: f64) -> Self {
        Self { scale: 1.0 / hazard }
    }

    /// The failures before the next success; 2^62 stands for never.
    #[inline(always)]
    pub fn failures(self, stream: &mut Taus88) -> u64 {
        const NEVER: f64 = (1u64 << 62) as f64;
        let failures = stream.exponential() * self.scale;
        // Written so that NaN, from zero times infinity, also means never.
        (if failures < NEVER { failures } else { NEVER }) as i64 as u64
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
