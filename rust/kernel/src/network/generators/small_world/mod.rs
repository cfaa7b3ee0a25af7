//! Watts and Strogatz (1998): a ring, each of whose edges may have its far end moved to anyone who
//! is not yet a contact.

mod by_stretch;

use super::{Drawn, Streams, pair};
use crate::{Block, Control, Network, Result};
use rustc_hash::FxHashSet;
use std::ops::Range;

#[derive(Debug, Clone, Copy)]
pub(super) struct SmallWorld {
    pub nodes: u32,
    /// Each person is the near end of this many edges, which at first go to the next people.
    pub reach: u32,
    pub rewiring: f64,
}

impl SmallWorld {
    /// Writes the block's rows.
    pub fn fill(
        self,
        stream: impl Streams,
        (network, block): (&mut Network, Block),
        control: &Control,
    ) -> Result<()> {
        if by_stretch::suits(self) {
            return by_stretch::fill(self, stream, (network, block.within(self.nodes)), control);
        }
        network.free_buffers();
        let mut drawn = Drawn::new((self.nodes, block), 2.0 * f64::from(self.reach), control);
        self.draw(stream, &mut drawn)?;
        drawn.fill(network)
    }

    /// The numbers of the edges whose near end is this person.
    #[inline(always)]
    fn edges_of(self, person: u32) -> Range<usize> {
        let first = person as usize * self.reach as usize;
        first..first + self.reach as usize
    }

    /// Whoever is some steps further along the ring.
    #[inline(always)]
    fn ahead(self, person: u32, steps: u32) -> u32 {
        if person + steps < self.nodes { person + steps } else { person + steps - self.nodes }
    }

    /// Lists the edges, with a set of those that moved. Its cost for each doesn't grow with
    /// `reach`.
    pub fn draw(self, stream: impl Streams, drawn: &mut Drawn) -> Result<()> {
        let Self { nodes, reach, rewiring } = self;
        let (mut added, mut degrees) = (FxHashSet::default(), vec![2 * reach; nodes as usize]);
        for person in 0..nodes {
            drawn.control.check()?;
            (1..=reach).for_each(|step| drawn.add(person, self.ahead(person, step)));
        }
        let in_ring = |to: &[u32], a: u32, b: u32| {
            let step = (b + nodes - a) % nodes;
            step <= reach && to[a as usize * reach as usize + step as usize - 1] == b
        };
        for edge in 0..drawn.to.len() {
            drawn.control.check()?;
            let (person, mut stream) = (drawn.from[edge], stream(edge as u64, 0));
            if stream.uniform() >= rewiring || degrees[person as usize] == nodes - 1 {
                continue;
            }
            let other = loop {
                let other = stream.below(nodes);
                let known = other == person
                    || in_ring(&drawn.to, person, other)
                    || in_ring(&drawn.to, other, person);
                if !known && added.insert(pair(person, other)) {
                    break other;
                }
            };
            degrees[std::mem::replace(&mut drawn.to[edge], other) as usize] -= 1;
            degrees[other as usize] += 1;
        }
        Ok(())
    }
}
