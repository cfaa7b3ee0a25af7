//! Networks made from a few numbers, each in time linear in its people and edges.

mod blocks;
mod by_age;
mod cliques;
mod degrees;
mod geometric;
mod gnm;
mod regular;
mod repeats;
pub(crate) mod revealed;
mod scale_free;
mod small_world;
mod spec;
#[cfg(test)]
mod tests;
mod tiled;
mod town;

use super::{Edges, Network};
use crate::random::{Key, Purpose};
use crate::{Block, Control, Result};
use blocks::Blocks;
use by_age::ByAge;
use degrees::Degrees;
use regular::Lattice;
use small_world::SmallWorld;
pub(crate) use spec::GeneratorSpec;
use town::Town;

/// A kind of network, with its numbers checked.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Generator {
    Random {
        chance: f64,
    },
    Gnm {
        edges: u64,
    },
    SmallWorld {
        reach: u32,
        rewiring: f64,
    },
    ScaleFree {
        links: f64,
    },
    Degrees(Degrees),
    Blocks(Blocks),
    ByAge(ByAge),
    Geometric {
        radius: f64,
        wrap: bool,
    },
    Lattice(Lattice),
    Town(Town),
    /// A path has one branch, and a star as many as there are others.
    Tree {
        branching: u32,
    },
}

/// The edges that have been drawn so far.
struct Drawn<'a> {
    nodes: u32,
    from: Vec<u32>,
    to: Vec<u32>,
    block: Block,
    /// The edges before this place have an end in the block.
    sifted: usize,
    control: &'a Control,
}

impl<'a> Drawn<'a> {
    fn new((nodes, block): (u32, Block), mean_degree: f64, control: &'a Control) -> Self {
        let expected = (mean_degree * f64::from(nodes) * 0.505) as usize;
        let (from, to) = (Vec::with_capacity(expected), Vec::with_capacity(expected));
        Self { nodes, from, to, block, sifted: 0, control }
    }

    /// Writes the block's rows.
    fn fill(self, network: &mut Network) -> Result<()> {
        let edges = Edges { nodes: self.nodes, from: &self.from, to: &self.to, ..Edges::default() };
        network.fill(&edges, self.block.within(self.nodes), self.control)
    }

    #[inline]
    fn add(&mut self, a: u32, b: u32) {
        self.from.push(a);
        self.to.push(b);
    }

    /// Forgets the edges of other blocks, for a generator that will not look at them again.
    fn sift(&mut self) -> Result<()> {
        if self.block != Block::default() {
            for place in self.sifted..self.from.len() {
                let (a, b) = (self.from[place], self.to[place]);
                (self.from[self.sifted], self.to[self.sifted]) = (a, b);
                self.sifted += usize::from(self.block.has(a) | self.block.has(b));
            }
            self.from.truncate(self.sifted);
            self.to.truncate(self.sifted);
        }
        self.control.check()
    }
}

/// A pair as one number, whichever end comes first.
fn pair(a: u32, b: u32) -> u64 {
    u64::from(a.min(b)) << 32 | u64::from(a.max(b))
}

fn pairs_among(nodes: u32) -> u64 {
    u64::from(nodes) * u64::from(nodes.saturating_sub(1)) / 2
}

/// The pairs in the order (0, 1), (0, 2), (1, 2), (0, 3), ...
#[inline]
fn nth_pair(place: u64) -> (u32, u32) {
    // The root of a float is much quicker than a whole one, and is seldom wrong.
    let high = ((2.0 * place as i64 as f64).sqrt() + 0.5) as u32;
    let is_right = place.wrapping_sub(pairs_among(high)) < u64::from(high);
    let high = if is_right { high } else { (8 * u128::from(place) + 1).isqrt().div_ceil(2) as u32 };
    ((place - pairs_among(high)) as u32, high)
}

impl Generator {
    /// Whether it gives the same network for every key.
    pub fn is_regular(&self) -> bool {
        match self {
            Self::Blocks(blocks) => blocks.is_certain(),
            _ => matches!(self, Self::Lattice(_) | Self::Tree { .. }),
        }
    }

    /// Whether a person's id says something about whom they meet.
    pub fn follows_ids(&self) -> bool {
        !matches!(
            self,
            Self::Random { .. } | Self::Gnm { .. } | Self::Geometric { .. } | Self::ByAge(_)
        )
    }

    /// Replaces `network` by the block's rows. The key is that of its number, and the salt its
    /// layer's.
    pub fn generate(
        &self,
        (nodes, block): (u32, Block),
        (unsalted, salt): (Key, u64),
        network: &mut Network,
        control: &Control,
    ) -> Result<()> {
        let key = unsalted.salted(salt);
        // A stream for each person or edge keeps them all short.
        let stream = move |subject: u64, step: u32| {
            key.stream(Purpose::Generator, subject as u32, (subject >> 32) as u32, step)
        };
        network.reuse_for(nodes, block);
        let own = block.within(nodes);
        // These write their rows without a list of edges.
        match *self {
            Self::Random { chance } => return tiled::fill(chance, key, (network, own), control),
            Self::SmallWorld { reach, rewiring } => {
                return SmallWorld { nodes, reach, rewiring }.fill(
                    stream,
                    (network, block),
                    control,
                );
            }
            Self::Blocks(ref blocks) if blocks.are_cliques() => {
                return cliques::fill(blocks.ranges(nodes), (network, own), control);
            }
            _ => network.free_buffers(),
        }
        let mut drawn = Drawn::new((nodes, block), self.degrees(nodes).0, control);
        match self {
            Self::Random { .. } | Self::SmallWorld { .. } => Ok(()),
            Self::Gnm { edges } => gnm::draw(*edges, stream, &mut drawn),
            Self::ScaleFree { links } => scale_free::draw(*links, stream, &mut drawn),
            Self::Degrees(degrees) => degrees.draw(stream, &mut drawn),
            Self::Blocks(blocks) => blocks.draw(stream, &mut drawn),
            Self::Geometric { radius, wrap } => geometric::draw(*radius, *wrap, stream, &mut drawn),
            Self::ByAge(by_age) => by_age.draw(unsalted, stream, &mut drawn),
            Self::Town(town) => town.draw(unsalted, stream, &mut drawn),
            Self::Lattice(lattice) => lattice.draw(&mut drawn),
            Self::Tree { branching } => regular::tree(*branching, &mut drawn),
        }?;
        drawn.fill(network)
    }

    /// The expected mean degree, and the further contacts of someone reached along an edge.
    pub fn degrees(&self, nodes: u32) -> (f64, f64) {
        let (people, others) = (f64::from(nodes), f64::from(nodes - 1));
        let poisson = |mean: f64| (mean, mean);
        match self {
            Self::Random { chance } => poisson(chance * others),
            Self::Gnm { edges } => poisson(2.0 * *edges as f64 / people),
            Self::SmallWorld { reach, rewiring } => (
                2.0 * f64::from(*reach),
                2.0 * f64::from(*reach) - 1.0 + rewiring * (2.0 - rewiring) / 2.0,
            ),
            Self::ScaleFree { links } => (2.0 * links, scale_free::excess(*links, people)),
            Self::Degrees(degrees) => degrees.moments(),
            Self::Blocks(blocks) => blocks.moments(nodes),
            Self::Geometric { radius, wrap } => poisson(others * geometric::reach(*radius, *wrap)),
            Self::ByAge(by_age) => by_age.moments(),
            Self::Lattice(lattice) => lattice.moments(),
            Self::Town(town) => town.moments(nodes),
            Self::Tree { branching } => regular::tree_moments(*branching, nodes),
        }
    }
}

/// The stream for a subject, and one step of a method.
trait Streams: Fn(u64, u32) -> crate::Taus88 + Copy {}
impl<F: Fn(u64, u32) -> crate::Taus88 + Copy> Streams for F {}
