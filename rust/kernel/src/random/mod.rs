//! Keyed random streams.
//!
//! Every decision draws from a short taus88 stream that is seeded by a hash of what is being
//! decided. No stream is shared, so the order of the work cannot change a result, and a change to
//! one person leaves the draws of all others alone.

#[cfg(test)]
pub(crate) mod chi_square;
mod coins;
mod exponential;
mod lanes;
mod laws;
mod permutation;
mod quantiles;
pub mod study;
mod taus88;

pub(crate) use coins::{Coin, choose};
pub(crate) use exponential::{Skips, hazard};
pub use lanes::uses_vectors;
pub(crate) use lanes::{FEWEST, Hits, LANES, MOST_COINS, NO_WORDS, Octet, Rows, Streams, Words};
pub(crate) use lanes::{Places, Wait, count_reached};
pub(crate) use permutation::Permutation;
pub(crate) use quantiles::Quantiles;
pub use taus88::Taus88;
pub(crate) use taus88::uniform_of;

/// What a stream decides. The numbers are part of the results: add new ones, never renumber.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Purpose {
    Initial = 1,
    Stay = 2,
    Outcome = 3,
    Candidates = 4,
    Edge = 5,
    Thinning = 6,
    Mixing = 7,
    Tile = 8,
    NewbornEdges = 9,
    Deaths = 10,
    DeathOrder = 11,
    Births = 12,
    Study = 13,
    Reporting = 14,
    Generator = 15,
    Choice = 16,
    Infector = 17,
    Age = 18,
    Lifespan = 19,
    Imports = 20,
    Testing = 21,
    Tracing = 22,
    Vaccine = 23,
    Town = 24,
    Risk = 25,
    Movement = 26,
    Shuffle = 27,
    Quantile = 28,
    Row = 29,
    Drift = 30,
    Counts = 31,
    Resampling = 32,
}

/// The hash of a seed and a run number (or a network's number), from which streams are derived.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Key(u64, u64);

/// Which run of a model this is. Together with the model, it decides every draw.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct RunId {
    /// The scenario's seed.
    pub seed: u64,
    /// The run's number.
    pub run: u64,
}

impl RunId {
    #[inline]
    pub(crate) fn key(self) -> Key {
        Key::new(self.seed, self.run)
    }

    /// The key of something, such as a network, that each `runs` consecutive runs share.
    pub(crate) fn shared_key(self, runs: u64) -> Key {
        Key::new(self.seed, self.run / runs)
    }
}

const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;
const MIXERS: [u64; 2] = [0xbf58_476d_1ce4_e5b9, 0x94d0_49bb_1331_11eb];

/// Stafford's "Mix13": a bijection in which every input bit reaches every output bit.
#[inline]
pub(crate) fn mix(x: u64) -> u64 {
    let x = (x ^ (x >> 30)).wrapping_mul(MIXERS[0]);
    let x = (x ^ (x >> 27)).wrapping_mul(MIXERS[1]);
    x ^ (x >> 31)
}

impl Key {
    /// Three Feistel rounds, so that no two pairs of seed and number share a key.
    pub fn new(seed: u64, number: u64) -> Self {
        let first = number ^ mix(seed.wrapping_add(GOLDEN));
        let second = seed ^ mix(first.wrapping_add(GOLDEN));
        Self(first ^ mix(second.wrapping_add(GOLDEN)), second)
    }

    /// An unrelated key for each salt, and this one for 0.
    #[inline]
    pub fn salted(self, salt: u64) -> Self {
        if salt == 0 { self } else { Self::new(self.0, self.1 ^ mix(salt)) }
    }

    /// The stream for one decision about `subject` (usually a person). `occasion` and `detail`
    /// tell apart the decisions of one purpose about the same subject.
    #[inline(always)]
    pub fn stream(self, purpose: Purpose, subject: u32, occasion: u32, detail: u32) -> Taus88 {
        let x = mix(self.0 ^ (u64::from(occasion) << 32 | u64::from(subject)));
        let rest = (u64::from(detail) << 8 | purpose as u64).wrapping_mul(GOLDEN);
        let y = mix(x ^ self.1.wrapping_add(rest));
        Taus88::from_hash([y as u32, (y >> 32) as u32, ((y.wrapping_mul(GOLDEN) ^ x) >> 32) as u32])
    }
}

#[cfg(test)]
mod tests {
    use super::chi_square::assert_follows;
    use super::*;

    /// Streams that differ by one in a single part of their key must look unrelated.
    #[test]
    fn neighbouring_streams_are_independent() {
        let families: [fn(u32) -> Taus88; 6] = [
            |i| Key::new(i.into(), 0).stream(Purpose::Stay, 0, 0, 0),
            |i| Key::new(0, i.into()).stream(Purpose::Stay, 0, 0, 0),
            |i| Key::new(0, 0).stream(Purpose::Stay, i, 0, 0),
            |i| Key::new(0, 0).stream(Purpose::Stay, 0, i, 0),
            |i| Key::new(0, 0).stream(Purpose::Stay, 0, 0, i),
            |i| {
                let purpose = [Purpose::Stay, Purpose::Candidates][i as usize % 2];
                Key::new(0, 0).stream(purpose, i / 2, 0, 0)
            },
        ];
        for family in families {
            for shift in [0, 14, 28] {
                let bits = |i| (family(i).next_u32() >> shift) as usize % 16;
                let pairs = (0..100_000).map(|i| bits(2 * i) * 16 + bits(2 * i + 1));
                assert_follows(&[1.0 / 256.0; 256], pairs);
            }
        }
    }

    #[test]
    fn the_first_outputs_of_a_stream_are_independent() {
        let triples = (0..400_000).map(|person| {
            let mut stream = Key::new(1, 2).stream(Purpose::Stay, person, 0, 0);
            (0..4).fold(0, |class, _| class * 8 + (stream.next_u32() >> 29) as usize)
        });
        assert_follows(&[1.0 / 4096.0; 4096], triples);
    }
}
