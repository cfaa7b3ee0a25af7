//! A stored network without loops or repeats, in compressed rows with sorted neighbours.

mod block;
mod building;
mod generators;
mod measures;
mod packed;
mod reuse;
mod vectors;

pub use block::Block;
pub use building::{Cutout, Edges};
pub(crate) use generators::revealed::Pairs;
pub(crate) use generators::{Generator, GeneratorSpec};
use std::ops::Range;
use std::sync::OnceLock;

/// The number of contacts a day that an edge stands for.
#[expect(clippy::disallowed_types, reason = "weights are only stored and added in it")]
pub type Weight = f32;

/// People and the edges between them, which may have weights, days and directions.
///
/// ```
/// use epi_kernel::{Control, Edges, Network};
///
/// let edges = Edges { nodes: 3, from: &[0, 1, 1], to: &[1, 0, 2], ..Edges::default() };
/// let network = Network::new(edges, 1 << 30, &Control::default())?;
/// assert_eq!(network.degrees(), [1, 2, 1]);
/// # Ok::<(), epi_kernel::Error>(())
/// ```
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Network {
    nodes: u32,
    /// The first node that has a row. A part of a split run has the rows of its block alone.
    first: u32,
    /// For a block of a given network: how many neighbours all the rows of the whole have.
    in_the_whole: Option<u64>,
    is_uneven: bool,
    /// Where each node's neighbours start, and where the last one's end.
    offsets: Vec<usize>,
    neighbours: Vec<u32>,
    /// The weight and the day of each edge, if edges have them. With days, a row is in order of day
    /// first.
    weights: Vec<Weight>,
    days: Vec<u32>,
    /// The days that the contacts span, or 0 if they have none.
    period: u32,
    /// Set if a row has only those whom its node can infect.
    directed: bool,
    profile: OnceLock<measures::Profile>,
}

impl Network {
    /// The number of people.
    pub fn nodes(&self) -> u32 {
        self.nodes
    }

    pub(crate) fn has_rows(&self, block: Block) -> bool {
        let (wanted, end) = (block.within(self.nodes), self.first as usize + self.offsets.len());
        self.first <= wanted.start && (wanted.end as usize) < end
    }

    /// The number of edges, after repeats are merged.
    pub fn edges(&self) -> u64 {
        self.neighbours.len() as u64 / if self.directed { 1 } else { 2 }
    }

    /// Where a node's neighbours lie. The range is empty for a node that has no row.
    #[inline]
    pub(crate) fn row(&self, node: u32) -> Range<usize> {
        let place = node.wrapping_sub(self.first) as usize;
        match self.offsets.get(place..place + 2) {
            Some(ends) => ends[0]..ends[1],
            None => 0..0,
        }
    }

    /// The part of a row that is on one day.
    pub(crate) fn on_day(&self, row: Range<usize>, day: u32) -> Range<usize> {
        let days = &self.days[row.clone()];
        let before = |limit: u32| row.start + days.partition_point(|&other| other < limit);
        before(day)..before(day + 1)
    }

    #[inline]
    pub(crate) fn neighbours(&self) -> &[u32] {
        &self.neighbours
    }

    #[inline]
    pub(crate) fn weight(&self, place: usize) -> f64 {
        self.weights.get(place).map_or(1.0, |&weight| weight.into())
    }

    /// The weight of the edge from one person to another, or None if there is none. `day` counts
    /// from 0, and matters only if edges have days.
    pub(crate) fn weight_between(&self, from: u32, to: u32, day: u32) -> Option<Weight> {
        let row = self.row(from);
        let row = self.period().map_or(row.clone(), |period| self.on_day(row, day % period));
        let place = row.start + self.neighbours[row].binary_search(&to).ok()?;
        Some(self.weights.get(place).copied().unwrap_or(1.0))
    }

    pub(crate) fn is_directed(&self) -> bool {
        self.directed
    }

    /// Gives each edge of a plain network a weight.
    pub(crate) fn weigh(&mut self, weight: impl Fn(u32, u32) -> f64) {
        let ends = (0..self.nodes()).flat_map(|node| self.row(node).map(move |at| (node, at)));
        self.weights = ends.map(|(node, at)| weight(node, self.neighbours[at]) as Weight).collect();
        self.is_uneven = !self.weights.is_empty();
    }

    pub(crate) fn period(&self) -> Option<u32> {
        (self.period > 0).then_some(self.period)
    }

    /// Whether every edge is one contact on every day.
    #[inline]
    pub(crate) fn is_plain(&self) -> bool {
        !self.is_uneven
    }

    pub(crate) fn bytes(&self) -> usize {
        let cells = self.neighbours.capacity() + self.weights.capacity() + self.days.capacity();
        8 * self.offsets.capacity() + 4 * cells
    }

    /// Each edge once: its two ends, and its weight and its day if the network has those.
    pub fn listed(&self) -> (Vec<u32>, Vec<u32>, Vec<Weight>, Vec<u32>) {
        let (mut from, mut to, mut weights, mut days) = (vec![], vec![], vec![], vec![]);
        for node in 0..self.nodes() {
            for place in self.row(node).filter(|&at| self.directed || self.neighbours[at] > node) {
                from.push(node);
                to.push(self.neighbours[place]);
                weights.extend(self.weights.get(place));
                days.extend(self.days.get(place));
            }
        }
        (from, to, weights, days)
    }
}
