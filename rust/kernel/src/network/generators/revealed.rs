//! One person's contacts, drawn without the rest of the network. That can be done where each pair
//! has an edge by a coin of its own.

use super::{Blocks, Generator};
use crate::Taus88;
use crate::random::Skips;
use std::ops::Range;

/// The coins of all the pairs of some people, who are numbered block by block.
#[derive(Debug)]
pub(crate) enum Pairs {
    Random {
        nodes: u32,
        skips: Skips,
    },
    /// `starts` has the first person of each block and then their number, if sizes are listed.
    Blocks {
        nodes: u32,
        blocks: Blocks,
        starts: Vec<u32>,
        between: Skips,
    },
}

impl Generator {
    /// Whether it has `pairs`.
    pub fn has_independent_pairs(&self) -> bool {
        matches!(self, Self::Random { .. } | Self::Blocks(_) | Self::ByAge(_))
    }

    /// Its coins. For an age matrix the people are numbered from the youngest, and `younger` says
    /// how many are below an age in days.
    pub fn pairs(&self, nodes: u32, younger: impl Fn(u32) -> u32) -> Option<Pairs> {
        let blocks = match self {
            &Self::Random { chance } => {
                return Some(Pairs::Random { nodes, skips: Skips::new(chance) });
            }
            Self::Blocks(blocks) => blocks.clone(),
            Self::ByAge(by_age) => {
                let firsts: Vec<u32> =
                    by_age.starts().iter().map(|&age| younger(age)).chain([nodes]).collect();
                by_age.blocks(firsts.windows(2).map(|ends| ends[1] - ends[0]).collect()).ok()?
            }
            _ => return None,
        };
        let mut starts = Vec::new();
        if let Some(sizes) = &blocks.sizes {
            starts.extend([0].iter().chain(sizes.iter()));
            (1..starts.len()).for_each(|at| starts[at] += starts[at - 1]);
        }
        Some(Pairs::Blocks { nodes, between: Skips::new(blocks.between), blocks, starts })
    }
}

impl Pairs {
    /// Tosses a person's coin with each of the others, and visits those whose coins come up.
    pub fn draw(&self, person: u32, mut stream: Taus88, mut visit: impl FnMut(u32)) {
        let mut toss = |others: Range<u32>, skips: Skips| {
            skips.each(&mut stream, others.len() as u64, |place, _| {
                let other = others.start + place as u32;
                if other != person {
                    visit(other);
                }
            });
        };
        let (&nodes, blocks, starts, &between) = match self {
            &Self::Random { nodes, skips } => return toss(0..nodes, skips),
            Self::Blocks { nodes, blocks, starts, between } => (nodes, blocks, starts, between),
        };
        let number = starts.partition_point(|&start| start <= person).saturating_sub(1);
        if let Some(chances) = &blocks.chances {
            for (other, ends) in starts.windows(2).enumerate() {
                toss(ends[0]..ends[1], Skips::new(chances[number.max(other)][number.min(other)]));
            }
            return;
        }
        let first = person - person % blocks.size;
        let own = match starts.get(number..number + 2) {
            Some(ends) => ends[0]..ends[1],
            None => first..first.saturating_add(blocks.size).min(nodes),
        };
        toss(own.clone(), Skips::new(blocks.inner_chance(own.len() as f64)));
        if blocks.between > 0.0 {
            toss(0..own.start, between);
            toss(own.end..nodes, between);
        }
    }
}
