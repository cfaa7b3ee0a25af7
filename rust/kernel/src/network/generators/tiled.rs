//! G(n, p), by geometric skips over square tiles of the adjacency matrix.
//!
//! Each tile has its own stream, so any block of rows can be built without the others. A tile is
//! drawn twice, once for its rows and once for its columns. That costs less than keeping it, and
//! every write stays within one block, in the cache.

use crate::random::{Key, Octet, Purpose, Skips};
use crate::{Block, Control, Network, Result};
use std::cmp::Ordering::{Equal, Greater, Less};
use std::mem::take;

/// The rows of the block being built, each with room for the same number of neighbours.
#[derive(Default)]
struct RowBuffers {
    room: usize,
    neighbours: Vec<u32>,
    /// Where each row's next neighbour goes.
    ends: Vec<usize>,
    octet: Octet,
}

struct Tiles {
    nodes: u32,
    shift: u32,
    skips: Skips,
    key: Key,
}

impl Network {
    /// Replaces the network by the rows of some people, keeping its buffers.
    pub(super) fn generate(
        &mut self,
        (nodes, people): (u32, Block),
        chance: f64,
        key: Key,
        control: &Control,
    ) -> Result<()> {
        let (shift, own, mean) =
            (tile_shift(nodes, chance), people.within(nodes), f64::from(nodes) * chance);
        let (tiles, expected) =
            (Tiles { nodes, shift, skips: Skips::new(chance), key }, own.len() as f64 * mean);
        let (offsets, neighbours) = (take(&mut self.offsets), take(&mut self.neighbours));
        *self = Self { nodes, first: own.start, offsets, neighbours, ..Self::default() };
        self.offsets.clear();
        self.offsets.reserve_exact(own.len() + 1);
        self.neighbours.clear();
        self.neighbours.reserve_exact((expected + 10.0 * expected.sqrt()) as usize);
        let mut rows_so_far =
            RowBuffers { room: (mean + 4.0 * mean.sqrt()) as usize | 1, ..RowBuffers::default() };
        for block in own.start >> shift..own.end.div_ceil(1 << shift) {
            // The room soon settles at what the fullest rows need.
            while !tiles.fill(block, &mut rows_so_far, control)? {
                rows_so_far.room += 2 * (mean.sqrt() as usize + 1);
            }
            let first = block << shift;
            for node in own.start.max(first)..own.end.min(first + (1 << shift)) {
                let row = (node - first) as usize;
                self.offsets.push(self.neighbours.len());
                self.neighbours.extend_from_slice(
                    &rows_so_far.neighbours[row * rows_so_far.room..rows_so_far.ends[row]],
                );
            }
        }
        self.offsets.push(self.neighbours.len());
        Ok(())
    }
}

impl Tiles {
    /// Each row's neighbours come in order. False if a row had too little room.
    #[inline(never)]
    fn fill(&self, block: u32, rows_so_far: &mut RowBuffers, control: &Control) -> Result<bool> {
        let &Self { nodes, shift, skips, key } = self;
        let (side, blocks, room) = (1u32 << shift, nodes.div_ceil(1 << shift), rows_so_far.room);
        rows_so_far.neighbours.resize(side as usize * room, 0);
        rows_so_far.ends.clear();
        rows_so_far.ends.extend((0..side as usize).map(|row| row * room));
        let (neighbours, ends) = (&mut rows_so_far.neighbours[..], &mut rows_so_far.ends[..]);
        // A row that overflows spoils the next, which is noticed at the end.
        let mut add = |row: u32, neighbour: u32| {
            let end = &mut ends[row as usize];
            let place = std::mem::replace(end, *end + 1);
            neighbours.get_mut(place).into_iter().for_each(|place| *place = neighbour);
        };
        let tile = |other: u32| {
            let (low, high) = (block.min(other), block.max(other));
            // The higher block runs along the slow axis, as only it can be cut short by `nodes`.
            let coins = u64::from(side.min(nodes - (high << shift))) << shift;
            (key.stream(Purpose::Tile, low, high, 0), coins)
        };
        let (slow, fast) =
            (|coin: u64| (coin >> shift) as u32, |coin: u64| coin as u32 & (side - 1));
        for other in 0..blocks {
            let (base, lane, octet) = (other << shift, other as usize % 8, &mut rows_so_far.octet);
            if lane == 0 {
                control.check()?;
                octet.draw(skips, (other..blocks.min(other + 8)).map(tile));
            }
            match other.cmp(&block) {
                Less => octet.each(lane, |coin| add(slow(coin), base + fast(coin))),
                Greater => octet.each(lane, |coin| add(fast(coin), base + slow(coin))),
                Equal => octet.each(lane, |coin| {
                    if fast(coin) < slow(coin) {
                        add(slow(coin), base + fast(coin));
                        add(fast(coin), base + slow(coin));
                    }
                }),
            }
        }
        Ok((1..).zip(&*ends).all(|(rows, &end)| end <= rows * room))
    }
}

/// Tiles are as small as they can be while each holds enough edges to pay for seeding its stream.
fn tile_shift(nodes: u32, chance: f64) -> u32 {
    let whole = nodes.next_power_of_two().ilog2();
    (6..whole).find(|shift| (1u64 << (2 * shift)) as f64 * chance >= 32.0).unwrap_or(whole)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::chi_square::assert_follows;

    fn generated(nodes: u32, chance: f64) -> Network {
        let mut network = Network::default();
        network
            .generate((nodes, Block::default()), chance, Key::new(1, 0), &Control::default())
            .unwrap();
        network
    }

    #[test]
    fn it_is_simple_symmetric_and_sorted() {
        for (nodes, chance) in [(1, 1.0), (2, 1.0), (200, 0.0), (200, 1.0), (3001, 0.01)] {
            let network = generated(nodes, chance);
            let from: Vec<u32> =
                (0..nodes).flat_map(|node| network.row(node).map(move |_| node)).collect();
            let cleaned = Network::from_edges(
                (nodes, Block::default()),
                &from,
                &network.neighbours,
                &Control::default(),
            );
            assert_eq!(cleaned.unwrap(), network);
        }
        assert_eq!(generated(200, 1.0).edges(), 200 * 199 / 2);
    }

    #[test]
    fn degrees_are_binomial_and_neighbours_uniform() {
        let (nodes, chance) = (100_003, 1e-4);
        let network = generated(nodes, chance);
        let mut chances = vec![libm::pow(1.0 - chance, f64::from(nodes - 1))];
        for degree in 1..40 {
            let ratio = f64::from(nodes - degree) / f64::from(degree) * chance / (1.0 - chance);
            chances.push(chances[degree as usize - 1] * ratio);
        }
        assert_follows(&chances, (0..nodes).map(|node| network.row(node).len()));
        let gaps = (0..nodes).flat_map(|node| {
            let later =
                network.neighbours[network.row(node)].iter().filter(move |&&other| other > node);
            later.map(move |&other| (other - node).min(nodes - (other - node)) as usize - 1)
        });
        assert_follows(&vec![1.0 / 50_001.0; 50_001], gaps.clone());
        assert_follows(&[1.0 / 7.0; 7], gaps.map(|gap| gap / 7143));
    }
}
