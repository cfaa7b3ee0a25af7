//! G(n, p), by geometric skips over square tiles of the adjacency matrix.
//!
//! Each tile has its own stream, so any block of rows can be built without the others. A tile is
//! drawn twice, once for its rows and once for its columns. That costs less than keeping it, and
//! every write stays within one block, in the cache.

use crate::random::{Key, Octet, Purpose, Skips};
use crate::{Block, Control, Network, Result};
use std::mem::take;

impl Network {
    /// Replaces the network, keeping its buffers.
    pub(super) fn generate(
        &mut self,
        (nodes, block): (u32, Block),
        chance: f64,
        key: Key,
        control: &Control,
    ) -> Result<()> {
        let shift = tile_shift(nodes, chance);
        let (side, blocks) = (1u32 << shift, nodes.div_ceil(1 << shift));
        let skips = Skips::new(chance);
        let own = block.within(nodes);
        let expected = own.len() as f64 * f64::from(nodes) * chance;
        let (offsets, neighbours) = (take(&mut self.offsets), take(&mut self.neighbours));
        *self = Self { nodes, first: own.start, offsets, neighbours, ..Self::default() };
        self.offsets.clear();
        self.offsets.reserve_exact(own.len() + 1);
        self.neighbours.clear();
        self.neighbours.reserve_exact((expected + 10.0 * expected.sqrt()) as usize);
        // The block's edges as (row within the block, neighbour). Within a row they come in order.
        let (mut found, mut octet) = (Vec::<(u32, u32)>::new(), Octet::default());
        for block in own.start >> shift..own.end.div_ceil(side) {
            let (first, rows) = (block << shift, side.min(nodes - (block << shift)));
            let tile = |other: u32| {
                let (low, high) = (block.min(other), block.max(other));
                // The higher block runs along the slow axis, as only it can be cut short by `nodes`.
                let coins = u64::from(side.min(nodes - (high << shift))) << shift;
                (key.stream(Purpose::Tile, low, high, 0), coins)
            };
            found.clear();
            for other in 0..blocks {
                if other % 8 == 0 {
                    control.check()?;
                    octet.draw(skips, (other..blocks.min(other + 8)).map(tile));
                }
                let split = |coin: u64| ((coin >> shift) as u32, coin as u32 & (side - 1));
                let (base, lane) = (other << shift, other as usize % 8);
                if other < block {
                    octet.each(lane, |coin| {
                        let (slow, fast) = split(coin);
                        found.push((slow, base + fast));
                    });
                } else if other > block {
                    octet.each(lane, |coin| {
                        let (slow, fast) = split(coin);
                        found.push((fast, base + slow));
                    });
                } else {
                    octet.each(lane, |coin| {
                        let (slow, fast) = split(coin);
                        if fast < slow {
                            found.extend([(slow, first + fast), (fast, first + slow)]);
                        }
                    });
                }
            }
            let wanted = own.start.max(first) - first..rows.min(own.end - first);
            if wanted != (0..rows) {
                found.retain(|edge| wanted.contains(&edge.0));
                found.iter_mut().for_each(|edge| edge.0 -= wanted.start);
            }
            self.append_rows(wanted.len(), &found);
        }
        self.offsets.push(self.neighbours.len());
        Ok(())
    }

    /// A stable counting sort of one block's edges by row.
    fn append_rows(&mut self, rows: usize, found: &[(u32, u32)]) {
        let mut cursors = vec![0; rows];
        for &(row, _) in found {
            cursors[row as usize] += 1;
        }
        let mut end = self.neighbours.len();
        for cursor in &mut cursors {
            self.offsets.push(end);
            end += std::mem::replace(cursor, end);
        }
        self.neighbours.resize(end, 0);
        for &(row, neighbour) in found {
            let cursor = &mut cursors[row as usize];
            self.neighbours[*cursor] = neighbour;
            *cursor += 1;
        }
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
