//! Putting people in an order of choice: at random, by their contacts, or by age.

use crate::random::Taus88;
use serde::Deserialize;

/// An order in which people are chosen.
#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum By {
    #[default]
    Random,
    HighestDegree,
    LowestDegree,
    /// People are drawn in proportion to their degree, as by following an edge.
    Degree,
    Oldest,
    Youngest,
}

impl By {
    pub fn needs_degrees(self) -> bool {
        matches!(self, Self::HighestDegree | Self::LowestDegree | Self::Degree)
    }

    pub fn needs_ages(self) -> bool {
        matches!(self, Self::Oldest | Self::Youngest)
    }

    /// A person's rank. Lower ranks are chosen sooner, and ties are broken at random.
    pub fn rank(
        self,
        degree: impl FnOnce() -> u32,
        age: impl FnOnce() -> Option<u32>,
        mut stream: Taus88,
    ) -> u64 {
        let luck = u64::from(stream.next_u32());
        match self {
            Self::Random => luck << 32 | u64::from(stream.next_u32()),
            Self::HighestDegree => u64::from(!degree()) << 32 | luck,
            Self::LowestDegree => u64::from(degree()) << 32 | luck,
            Self::Oldest => u64::from(!age().unwrap_or(0)) << 32 | luck,
            Self::Youngest => u64::from(age().unwrap_or(0)) << 32 | luck,
            Self::Degree => (stream.exponential().abs() / (f64::from(degree()) + 1e-30)).to_bits(),
        }
    }
}
