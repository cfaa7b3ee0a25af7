//! From a list of edges to compressed rows.

use super::{Network, Weight, packed};
use crate::error::{require, require_memory};
use crate::model::{MAX_DAYS, MAX_PEOPLE};
use crate::{Block, Control, Result};
use std::ops::Range;

/// Rows are filled in this many stretches of nodes, so that each one's writes stay in the cache.
const STRETCHES: u32 = 512;

/// A list of edges, which may have self-loops and repeats.
#[derive(Debug, Default, Clone, Copy)]
pub struct Edges<'a> {
    /// The number of people.
    pub nodes: u32,
    /// The first end of each edge.
    pub from: &'a [u32],
    /// The second end of each edge.
    pub to: &'a [u32],
    /// The weight of each edge, if they are not all 1.
    pub weights: Option<&'a [Weight]>,
    /// The day of each edge, from 0, if the contacts are replayed.
    pub days: Option<&'a [u32]>,
    /// Set if only the first end can infect the second.
    pub directed: bool,
    /// Set if these are only the edges of one block.
    pub cutout: Option<Cutout>,
}

/// The one block whose rows are wanted, and what its edges can't tell of the whole network.
#[derive(Debug, Clone, Copy)]
pub struct Cutout {
    /// The people whose rows are wanted.
    pub block: Block,
    /// The number of edges in the whole network.
    pub edges: u64,
    /// The days that the whole network spans, or 0 if its edges have none.
    pub period: u32,
}

impl Network {
    pub(crate) fn from_edges(
        (nodes, block): (u32, Block),
        from: &[u32],
        to: &[u32],
        control: &Control,
    ) -> Result<Self> {
        Self::of_block(Edges { nodes, from, to, ..Edges::default() }, block, control)
    }

    /// Drops self-loops, and merges edges that are repeated on the same day, adding their weights.
    ///
    /// A few bytes can claim any number of people, so their rows must fit in `memory` bytes.
    pub fn new(edges: Edges, memory: u64, control: &Control) -> Result<Self> {
        let block = edges.cutout.map_or_else(Block::default, |cutout| cutout.block);
        require_memory(8 * block.within(edges.nodes).len() as u64, memory)?;
        let mut network = Self::of_block(edges, block, control)?;
        if let Some(cutout) = edges.cutout {
            let timed = edges.days.is_some();
            let fits = (network.period..=MAX_DAYS * u32::from(timed)).contains(&cutout.period);
            require(fits, "a block that is not of its whole")?;
            network.period = cutout.period;
            network.in_the_whole = Some(cutout.edges.saturating_mul(2 - u64::from(edges.directed)));
            network.is_uneven = cutout.edges > 0 && (timed || edges.weights.is_some());
        }
        Ok(network)
    }

    /// Replaces the rows by those of plain edges, whose ends are known to be nodes.
    pub(super) fn fill(&mut self, edges: &Edges, own: Range<u32>, control: &Control) -> Result<()> {
        if edges.nodes <= packed::MAX_NODES {
            return packed::fill(self, edges, own, control);
        }
        (self.offsets, self.neighbours) =
            rows(edges, own, |_, other| other, |kept, next| kept == next, control)?;
        Ok(())
    }

    fn of_block(edges: Edges, block: Block, control: &Control) -> Result<Self> {
        let Edges { nodes, from, to, weights, days, directed, .. } = edges;
        let lengths = [Some(to.len()), weights.map(<[_]>::len), days.map(<[_]>::len)];
        let paired = lengths.iter().flatten().all(|&length| length == from.len());
        require(nodes <= MAX_PEOPLE && paired, "edges that do not pair up")?;
        let known = |ends: &[u32]| ends.iter().fold(true, |all, &node| all & (node < nodes));
        require(known(from) && known(to), "an edge to an unknown node")?;
        let sound = |weight: &Weight| *weight > 0.0 && *weight < 1e20;
        require(weights.is_none_or(|all| all.iter().all(sound)), "a weight that is not above 0")?;
        let period = days.and_then(|days| days.iter().max()).map_or(0, |day| day.saturating_add(1));
        require(period <= MAX_DAYS, "contacts on too many days")?;
        let own = block.within(nodes);
        let mut network = Self { nodes, first: own.start, directed, period, ..Self::default() };
        if weights.is_none() && days.is_none() {
            network.fill(&edges, own, control)?;
            network.neighbours.shrink_to_fit();
            return Ok(network);
        }
        // Positive floats are in the order of their bits, so the sums can't depend on the list's.
        let entry = |at: usize, other| {
            (days.map_or(0, |days| days[at]), other, weights.map_or(1.0, |all| all[at]).to_bits())
        };
        let merge = |kept: &mut (u32, u32, u32), next: &(u32, u32, u32)| {
            let same = (kept.0, kept.1) == (next.0, next.1);
            if same {
                kept.2 = (Weight::from_bits(kept.2) + Weight::from_bits(next.2)).to_bits();
            }
            same
        };
        let (offsets, entries) = rows(&edges, own, entry, merge, control)?;
        network.is_uneven = !entries.is_empty();
        network.offsets = offsets;
        network.neighbours = entries.iter().map(|entry| entry.1).collect();
        if weights.is_some() {
            network.weights = entries.iter().map(|entry| Weight::from_bits(entry.2)).collect();
        }
        if days.is_some() {
            network.days = entries.iter().map(|entry| entry.0).collect();
        }
        Ok(network)
    }
}

/// Sorted rows of `entry(edge, neighbour)`, without those that `merge` takes into the one before.
fn rows<T: Copy + Default + Ord>(
    edges: &Edges,
    own: Range<u32>,
    entry: impl Fn(usize, u32) -> T,
    merge: impl Fn(&mut T, &T) -> bool,
    control: &Control,
) -> Result<(Vec<usize>, Vec<T>)> {
    let count = own.end - own.start;
    let shift = count.div_ceil(STRETCHES).next_power_of_two().ilog2().max(10);
    let pairs = || edges.from.iter().zip(edges.to).enumerate().filter(|(_, (a, b))| a != b);
    // Each side of an edge is the index of a row, and a neighbour.
    let sides = |a: u32, b: u32| {
        let both = [(a.wrapping_sub(own.start), b), (b.wrapping_sub(own.start), a)];
        both.into_iter().take(2 - usize::from(edges.directed)).filter(|side| side.0 < count)
    };
    let mut sizes = vec![0; count.div_ceil(1 << shift) as usize];
    for (_, (&a, &b)) in pairs() {
        sides(a, b).for_each(|(place, _)| sizes[(place >> shift) as usize] += 1);
    }
    let mut stretches: Vec<Vec<(u32, T)>> = sizes.iter().map(|&n| Vec::with_capacity(n)).collect();
    for (at, (&a, &b)) in pairs() {
        control.check()?;
        for (place, other) in sides(a, b) {
            stretches[(place >> shift) as usize].push((place, entry(at, other)));
        }
    }

    let mut offsets = Vec::with_capacity(count as usize + 1);
    let mut entries: Vec<T> = Vec::with_capacity(sizes.iter().sum());
    let (mut ends, mut sorted) = (Vec::new(), Vec::new());
    for (number, found) in (0u32..).zip(stretches) {
        let first = number << shift;
        ends.clear();
        ends.resize((count - first).min(1 << shift) as usize, 0);
        found.iter().for_each(|(node, _)| ends[(node - first) as usize] += 1);
        ends.iter_mut().fold(0, |start, end| start + std::mem::replace(end, start));
        sorted.resize(found.len(), T::default());
        for (node, entry) in found {
            let end = &mut ends[(node - first) as usize];
            sorted[*end] = entry;
            *end += 1;
        }
        let mut start = 0;
        for &end in &ends {
            control.check()?;
            let row = entries.len();
            offsets.push(row);
            sorted[start..end].sort_unstable();
            for next in &sorted[start..end] {
                if !entries[row..].last_mut().is_some_and(|kept| merge(kept, next)) {
                    entries.push(*next);
                }
            }
            start = end;
        }
    }
    offsets.push(entries.len());
    entries.shrink_to_fit();
    Ok((offsets, entries))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Taus88;

    const FROM: [u32; 6] = [3, 0, 1, 2, 0, 3];
    const TO: [u32; 6] = [0, 3, 0, 2, 3, 1];

    #[test]
    fn loops_go_and_repeats_merge() {
        let network =
            Network::from_edges((5, Block::default()), &FROM, &TO, &Control::default()).unwrap();
        let rows: Vec<&[u32]> = (0..6).map(|node| &network.neighbours[network.row(node)]).collect();
        assert_eq!(rows, [&[1, 3][..], &[0, 3], &[], &[0, 1], &[], &[]]);
        assert!(
            Network::from_edges((3, Block::default()), &FROM, &TO, &Control::default()).is_err()
        );
    }

    #[test]
    fn packed_rows_are_the_general_ones() {
        let (mut stream, control) = (Taus88::new([341, 341, 341]).unwrap(), Control::default());
        let mut network = Network::default();
        let cases = [(1, 3), (40, 5000), (40, 300), (1025, 9000), (3000, 42_000), (5000, 90)];
        for (nodes, count) in cases.into_iter().chain([(packed::MAX_NODES, 99)]) {
            let mut ends = || (0..count).map(|_| stream.below(nodes)).chain([nodes - 1]).collect();
            let (from, to): (Vec<u32>, Vec<u32>) = (ends(), ends());
            for directed in [false, true] {
                let edges = Edges { nodes, from: &from, to: &to, directed, ..Edges::default() };
                let own = if directed { 0..nodes } else { nodes / 3..nodes - nodes / 4 };
                let same = |kept: &mut u32, next: &u32| kept == next;
                let general = rows(&edges, own.clone(), |_, other| other, same, &control);
                packed::fill(&mut network, &edges, own, &control).unwrap();
                let packed = (network.offsets.clone(), network.neighbours.clone());
                assert!(Ok(packed) == general, "{nodes} nodes");
            }
        }
    }

    #[test]
    fn weights_add_within_a_day_and_a_direction() {
        let weights = Some(&[1.0, 2.0, 4.0, 8.0, 16.0, 32.0][..]);
        let edges = Edges { nodes: 4, from: &FROM, to: &TO, weights, ..Edges::default() };
        let listed = |edges| Network::new(edges, u64::MAX, &Control::default()).unwrap().listed();
        assert_eq!(listed(edges).2, [4.0, 19.0, 32.0]);
        assert_eq!(listed(Edges { directed: true, ..edges }).2, [18.0, 4.0, 1.0, 32.0]);
        let timed = listed(Edges { days: Some(&[2, 0, 1, 0, 2, 0]), ..edges });
        assert_eq!((timed.2, timed.3), (vec![2.0, 4.0, 17.0, 32.0], vec![0, 1, 2, 0]));
    }
}
