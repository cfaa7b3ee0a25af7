//! From a list of edges to compressed rows.

use super::{Network, Weight, packed};
use crate::error::require;
use crate::model::{MAX_DAYS, MAX_PEOPLE};
use crate::{Control, Result};

/// Rows are filled in this many stretches of nodes, so that each one's writes stay in the cache.
const STRETCHES: u32 = 512;

#[derive(Debug, Default, Clone, Copy)]
pub struct Edges<'a> {
    pub nodes: u32,
    pub from: &'a [u32],
    pub to: &'a [u32],
    pub weights: Option<&'a [Weight]>,
    pub days: Option<&'a [u32]>,
    pub directed: bool,
}

impl Network {
    pub(crate) fn from_edges(
        nodes: u32,
        from: &[u32],
        to: &[u32],
        control: &Control,
    ) -> Result<Self> {
        Self::new(Edges { nodes, from, to, ..Edges::default() }, control)
    }

    /// Drops self-loops, and merges edges that are repeated on the same day, adding their weights.
    pub fn new(edges: Edges, control: &Control) -> Result<Self> {
        let Edges { nodes, from, to, weights, days, directed } = edges;
        let lengths = [Some(to.len()), weights.map(<[_]>::len), days.map(<[_]>::len)];
        let paired = lengths.iter().flatten().all(|&length| length == from.len());
        require(nodes <= MAX_PEOPLE && paired, "edges that do not pair up")?;
        let known = |ends: &[u32]| ends.iter().fold(true, |all, &node| all & (node < nodes));
        require(known(from) && known(to), "an edge to an unknown node")?;
        let sound = |weight: &Weight| *weight > 0.0 && *weight < 1e20;
        require(weights.is_none_or(|all| all.iter().all(sound)), "a weight that is not above 0")?;
        let period = days.and_then(|days| days.iter().max()).map_or(0, |day| day.saturating_add(1));
        require(period <= MAX_DAYS, "contacts on too many days")?;
        let mut network = Self { directed, period, ..Self::default() };
        if weights.is_none() && days.is_none() {
            (network.offsets, network.neighbours) = if nodes <= packed::MAX_NODES {
                packed::rows(&edges, control)
            } else {
                rows(&edges, |_, other| other, |kept, next| kept == next, control)
            }?;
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
        let (offsets, entries) = rows(&edges, entry, merge, control)?;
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
    entry: impl Fn(usize, u32) -> T,
    merge: impl Fn(&mut T, &T) -> bool,
    control: &Control,
) -> Result<(Vec<usize>, Vec<T>)> {
    let shift = edges.nodes.div_ceil(STRETCHES).next_power_of_two().ilog2().max(10);
    let stretch = |node: u32| (node >> shift) as usize;
    let pairs = || edges.from.iter().zip(edges.to).enumerate().filter(|(_, (a, b))| a != b);
    let mut sizes = vec![0; edges.nodes.div_ceil(1 << shift) as usize];
    for (_, (&a, &b)) in pairs() {
        sizes[stretch(a)] += 1;
        sizes[stretch(b)] += usize::from(!edges.directed);
    }
    let mut stretches: Vec<Vec<(u32, T)>> = sizes.iter().map(|&n| Vec::with_capacity(n)).collect();
    for (at, (&a, &b)) in pairs() {
        control.check()?;
        stretches[stretch(a)].push((a, entry(at, b)));
        if !edges.directed {
            stretches[stretch(b)].push((b, entry(at, a)));
        }
    }

    let mut offsets = Vec::with_capacity(edges.nodes as usize + 1);
    let mut entries: Vec<T> = Vec::with_capacity(sizes.iter().sum());
    let (mut ends, mut sorted) = (Vec::new(), Vec::new());
    for (number, found) in (0u32..).zip(stretches) {
        let first = number << shift;
        ends.clear();
        ends.resize((edges.nodes - first).min(1 << shift) as usize, 0);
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
        let network = Network::from_edges(5, &FROM, &TO, &Control::default()).unwrap();
        let rows: Vec<&[u32]> = (0..6).map(|node| &network.neighbours[network.row(node)]).collect();
        assert_eq!(rows, [&[1, 3][..], &[0, 3], &[], &[0, 1], &[], &[]]);
        assert!(Network::from_edges(3, &FROM, &TO, &Control::default()).is_err());
    }

    #[test]
    fn packed_rows_are_the_general_ones() {
        let (mut stream, control) = (Taus88::new([341, 341, 341]).unwrap(), Control::default());
        for (nodes, count) in
            [(1, 3), (40, 5000), (1025, 9000), (5000, 90), (packed::MAX_NODES, 99)]
        {
            let mut ends = || (0..count).map(|_| stream.below(nodes)).chain([nodes - 1]).collect();
            let (from, to): (Vec<u32>, Vec<u32>) = (ends(), ends());
            for directed in [false, true] {
                let edges = Edges { nodes, from: &from, to: &to, directed, ..Edges::default() };
                let general = rows(&edges, |_, other| other, |kept, next| kept == next, &control);
                assert!(packed::rows(&edges, &control) == general, "{nodes} nodes");
            }
        }
    }

    #[test]
    fn weights_add_within_a_day_and_a_direction() {
        let weights = Some(&[1.0, 2.0, 4.0, 8.0, 16.0, 32.0][..]);
        let edges = Edges { nodes: 4, from: &FROM, to: &TO, weights, ..Edges::default() };
        let listed = |edges| Network::new(edges, &Control::default()).unwrap().listed();
        assert_eq!(listed(edges).2, [4.0, 19.0, 32.0]);
        assert_eq!(listed(Edges { directed: true, ..edges }).2, [18.0, 4.0, 1.0, 32.0]);
        let timed = listed(Edges { days: Some(&[2, 0, 1, 0, 2, 0]), ..edges });
        assert_eq!((timed.2, timed.3), (vec![2.0, 4.0, 17.0, 32.0], vec![0, 1, 2, 0]));
    }
}
