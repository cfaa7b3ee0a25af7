//! A stored network: undirected and simple, in compressed rows with sorted neighbours.

mod random;

use crate::error::require;
use crate::model::MAX_PEOPLE;
use crate::{Control, Result};
use std::ops::Range;

#[derive(Debug, Default, PartialEq)]
pub struct Network {
    /// Where each node's neighbours start, and where the last one's end.
    offsets: Vec<usize>,
    neighbours: Vec<u32>,
}

impl Network {
    /// Drops self-loops, and merges edges that are repeated in either direction.
    pub fn from_edges(nodes: u32, from: &[u32], to: &[u32], control: &Control) -> Result<Self> {
        require(nodes <= MAX_PEOPLE && from.len() == to.len(), "edges that do not pair up")?;
        require(from.iter().chain(to).all(|&node| node < nodes), "an edge to an unknown node")?;
        let edges =
            || from.iter().zip(to).filter(|(a, b)| a != b).flat_map(|(&a, &b)| [(a, b), (b, a)]);
        let mut ends = vec![0; nodes as usize + 1];
        for (node, _) in edges() {
            control.check()?;
            ends[node as usize + 1] += 1;
        }
        for node in 0..nodes as usize {
            ends[node + 1] += ends[node];
        }
        let mut neighbours = vec![0; ends[nodes as usize]];
        for (node, neighbour) in edges() {
            control.check()?;
            neighbours[ends[node as usize]] = neighbour;
            ends[node as usize] += 1;
        }
        let (mut start, mut kept) = (0, 0);
        for offset in &mut ends {
            control.check()?;
            let end = std::mem::replace(offset, kept);
            neighbours[start..end].sort_unstable();
            for index in start..end {
                if kept == *offset || neighbours[kept - 1] != neighbours[index] {
                    neighbours[kept] = neighbours[index];
                    kept += 1;
                }
            }
            start = end;
        }
        neighbours.truncate(kept);
        neighbours.shrink_to_fit();
        Ok(Self { offsets: ends, neighbours })
    }

    pub fn nodes(&self) -> u32 {
        self.offsets.len().saturating_sub(1) as u32
    }

    pub fn edges(&self) -> u64 {
        self.neighbours.len() as u64 / 2
    }

    /// Where a node's neighbours lie. Empty for an id past the last node.
    #[inline]
    pub(crate) fn row(&self, node: u32) -> Range<usize> {
        match self.offsets.get(node as usize..node as usize + 2) {
            Some(ends) => ends[0]..ends[1],
            None => 0..0,
        }
    }

    #[inline]
    pub(crate) fn neighbours(&self) -> &[u32] {
        &self.neighbours
    }

    /// The mean number of further contacts of someone who is reached along an edge.
    pub(crate) fn excess_degree(&self) -> f64 {
        let degrees = self.offsets.windows(2).map(|ends| (ends[1] - ends[0]) as f64);
        degrees.map(|degree| degree * (degree - 1.0)).sum::<f64>()
            / self.neighbours.len().max(1) as f64
    }

    pub(crate) fn bytes(&self) -> usize {
        8 * self.offsets.capacity() + 4 * self.neighbours.capacity()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn loops_go_and_repeats_merge() {
        let (from, to) = ([3, 0, 1, 2, 0, 3], [0, 3, 0, 2, 3, 1]);
        let network = Network::from_edges(5, &from, &to, &Control::default()).unwrap();
        let rows: Vec<&[u32]> = (0..6).map(|node| &network.neighbours[network.row(node)]).collect();
        assert_eq!(rows, [&[1, 3][..], &[0, 3], &[], &[0, 1], &[], &[]]);
        assert!(Network::from_edges(3, &from, &to, &Control::default()).is_err());
    }
}
