//! Putting people in an order of choice: at random, by their contacts, or by age.

use crate::Result;
use crate::random::Taus88;
use crate::split::Part;
use serde::Deserialize;

/// People, each after their rank.
pub(crate) type Ranked = Vec<(u64, u32)>;

#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum By {
    #[default]
    Random,
    HighestDegree,
    LowestDegree,
    /// With a chance in proportion to it, as by following an edge.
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

    /// Lower is chosen sooner. Equal degrees are in a random order.
    pub fn rank(self, degree: impl FnOnce() -> u32, age: Option<u32>, mut stream: Taus88) -> u64 {
        let luck = u64::from(stream.next_u32());
        match self {
            Self::Random => luck << 32 | u64::from(stream.next_u32()),
            Self::HighestDegree => u64::from(!degree()) << 32 | luck,
            Self::LowestDegree => u64::from(degree()) << 32 | luck,
            Self::Oldest => u64::from(!age.unwrap_or(0)) << 32 | luck,
            Self::Youngest => u64::from(age.unwrap_or(0)) << 32 | luck,
            Self::Degree => (stream.exponential().abs() / (f64::from(degree()) + 1e-30)).to_bits(),
        }
    }
}

/// This part's share of the `count` people of lowest rank, in order.
pub(crate) fn first(mut ranked: Ranked, count: usize, part: &mut Part) -> Result<Ranked> {
    if count < ranked.len() {
        ranked.select_nth_unstable(count);
        ranked.truncate(count);
    }
    ranked.sort_unstable();
    ranked.truncate(part.among_lowest(&ranked, count)?);
    Ok(ranked)
}
