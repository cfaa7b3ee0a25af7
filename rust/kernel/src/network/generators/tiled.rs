//! G(n, p), by geometric skips over square tiles of the adjacency matrix.
//!
//! Each tile has its own stream, so any block of rows can be built without the others. A tile
//! serves two bands of rows, one for each of its axes. For a whole network it is drawn once, and
//! waits in the part of the network's buffer that the rows have not yet reached.

use crate::random::{Key, Octet, Purpose, Skips};
use crate::{Control, Network, Result};
use std::cmp::Ordering::{Equal, Greater, Less};
use std::mem::replace;
use std::ops::Range;

/// The coins of a tile of this shift fit in a word.
const MOST_KEPT_SHIFT: u32 = 16;

struct Tiles<'a> {
    nodes: u32,
    shift: u32,
    skips: Skips,
    key: Key,
    octet: Octet,
    control: &'a Control,
}

/// The successes of one band's tiles.
#[derive(Default)]
struct Band<Coin> {
    number: u32,
    coins: Vec<Coin>,
    /// Where the tile with each band ends.
    ends: Vec<usize>,
}

/// Writes the rows of the `own` people.
pub(super) fn fill(
    chance: f64,
    key: Key,
    (network, own): (&mut Network, Range<u32>),
    control: &Control,
) -> Result<()> {
    let (nodes, shift) = (network.nodes, tile_shift(network.nodes, chance));
    let mut tiles =
        Tiles { nodes, shift, skips: Skips::new(chance), key, octet: Octet::default(), control };
    let expected = own.len() as f64 * f64::from(nodes) * chance;
    network.make_room(own.len(), (expected + 10.0 * expected.sqrt()) as usize);
    let keeps = own.len() == nodes as usize && shift <= MOST_KEPT_SHIFT;
    let kept = if keeps { tiles.keep(&mut network.neighbours)? } else { None };
    let (mut read, mut drawn) = (Band::default(), Band::default());
    for number in own.start >> shift..own.end.div_ceil(1 << shift) {
        control.check()?;
        if let Some(starts) = &kept {
            tiles.read_band(number, starts, &network.neighbours, &mut read);
            read.write(shift, &own, network);
        } else {
            tiles.draw_band(number, &mut drawn)?;
            drawn.write(shift, &own, network);
        }
    }
    network.trim();
    Ok(())
}

impl Tiles<'_> {
    fn bands(&self) -> u32 {
        self.nodes.div_ceil(1 << self.shift)
    }

    /// Draws the tiles between one band and the first eight of some others.
    fn draw(&mut self, band: u32, others: Range<u32>) -> Result<()> {
        let &mut Self { nodes, shift, key, .. } = self;
        let tile = |other: u32| {
            let (low, high) = (band.min(other), band.max(other));
            // The higher band runs along the slow axis, as only it can be cut short by `nodes`.
            let coins = u64::from((nodes - (high << shift)).min(1 << shift)) << shift;
            (key.stream(Purpose::Tile, low, high, 0), coins)
        };
        self.octet.draw(self.skips, others.take(8).map(tile));
        self.control.check()
    }

    /// Visits the successes of the tile with another band, among those just drawn. A band's tile
    /// with itself has a coin for each pair twice over, and only those below the diagonal count.
    #[inline(always)]
    fn each(&self, band: u32, other: u32, mut visit: impl FnMut(u64)) {
        if other != band {
            return self.octet.each(other as usize % 8, visit);
        }
        self.octet.each(other as usize % 8, |coin| {
            if coin % (1 << self.shift) < coin >> self.shift {
                visit(coin);
            }
        })
    }

    fn draw_band(&mut self, number: u32, band: &mut Band<u64>) -> Result<()> {
        band.begin(number);
        for other in 0..self.bands() {
            if other % 8 == 0 {
                self.draw(number, other..self.bands())?;
            }
            self.each(number, other, |coin| band.coins.push(coin));
            band.ends.push(band.coins.len());
        }
        Ok(())
    }

    /// Draws every tile into the second half of the buffer, and returns where each one starts, or
    /// None if they don't fit. The rows of the bands up to any one have the edges among those bands
    /// twice and the others at most once, so they never reach a tile that is still needed.
    #[inline(never)]
    fn keep(&mut self, buffer: &mut [u32]) -> Result<Option<Vec<usize>>> {
        let mut end = buffer.len().div_ceil(2);
        let mut starts = Vec::with_capacity(tile_number(0, self.bands()) + 1);
        for high in 0..self.bands() {
            for low in 0..=high {
                if low % 8 == 0 {
                    self.draw(high, low..high + 1)?;
                }
                starts.push(end);
                self.each(high, low, |coin| {
                    buffer.get_mut(end).into_iter().for_each(|place| *place = coin as u32);
                    end += 1;
                });
            }
        }
        starts.push(end);
        Ok((end <= buffer.len()).then_some(starts))
    }

    #[inline(never)]
    fn read_band(&self, number: u32, starts: &[usize], buffer: &[u32], band: &mut Band<u32>) {
        band.begin(number);
        // The tiles with the bands up to this one lie together.
        let lower = &starts[tile_number(0, number)..=tile_number(0, number + 1)];
        band.coins.extend_from_slice(&buffer[lower[0]..lower[lower.len() - 1]]);
        band.ends.extend(lower[1..].iter().map(|end| end - lower[0]));
        for tile in (number + 1..self.bands()).map(|high| tile_number(number, high)) {
            band.coins.extend_from_slice(&buffer[starts[tile]..starts[tile + 1]]);
            band.ends.push(band.coins.len());
        }
    }
}

fn tile_number(low: u32, high: u32) -> usize {
    high as usize * (high as usize + 1) / 2 + low as usize
}

impl<Coin: Copy + Into<u64>> Band<Coin> {
    fn begin(&mut self, number: u32) {
        self.number = number;
        self.coins.clear();
        self.ends.clear();
    }

    /// Appends the band's rows to the network, as far as they are of the `own` people.
    #[inline(never)]
    fn write(&self, shift: u32, own: &Range<u32>, network: &mut Network) {
        let Network { offsets, neighbours, .. } = network;
        let slow = |coin: Coin| (coin.into() >> shift) as u32;
        let fast = |coin: Coin| coin.into() as u32 & ((1 << shift) - 1);
        let first = self.number << shift;
        let skipped = own.start.saturating_sub(first);
        let place = |row: u32| row.wrapping_sub(skipped) as usize;
        // Each row's offset is first its length, then its start, and at last its end.
        let done = offsets.len();
        offsets.resize(done + place((own.end - first).min(1 << shift)), 0);
        let (start, ends) = (offsets[done - 1], &mut offsets[done..]);
        let mut count = |row| ends.get_mut(place(row)).into_iter().for_each(|end| *end += 1);
        let number = self.number as usize;
        let diagonal = self.ends[..number].last().copied().unwrap_or(0)..self.ends[number];
        self.coins[..diagonal.end].iter().for_each(|&coin| count(slow(coin)));
        self.coins[diagonal.start..].iter().for_each(|&coin| count(fast(coin)));
        let end = ends.iter_mut().fold(start, |start, end| start + replace(end, start));
        neighbours.resize(neighbours.len().max(end), 0);
        let neighbours = &mut neighbours[..];
        // Writing in order fetches the memory much sooner than the writes at random would.
        neighbours[start..end].fill(0);
        let mut add = |row: u32, neighbour: u32| {
            if let Some(end) = ends.get_mut(place(row)) {
                neighbours[replace(end, *end + 1)] = neighbour;
            }
        };
        // Each row's neighbours come in order.
        let mut start = 0;
        for (other, &end) in (0u32..).zip(&self.ends) {
            let (base, coins) = (other << shift, self.coins[replace(&mut start, end)..end].iter());
            match other.cmp(&self.number) {
                Less => coins.for_each(|&coin| add(slow(coin), base + fast(coin))),
                Greater => coins.for_each(|&coin| add(fast(coin), base + slow(coin))),
                Equal => coins.for_each(|&coin| {
                    add(slow(coin), base + fast(coin));
                    add(fast(coin), base + slow(coin));
                }),
            }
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
    use crate::Block;
    use crate::random::chi_square::assert_follows;

    fn generated(nodes: u32, chance: f64) -> Network {
        let mut network = Network::default();
        network.reuse_for(nodes, Block::default());
        fill(chance, Key::new(1, 0), (&mut network, 0..nodes), &Control::default()).unwrap();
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
