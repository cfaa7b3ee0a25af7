//! Rows for a plain network of up to a few million people, at a fraction of the general cost.
//!
//! A node's place in its stretch and a neighbour fit in one word. So the words go straight to where
//! their stretch will lie, and each stretch is sorted within the cache.

use super::vectors::{SHORT, has_avx2, sort_rows};
use super::{Edges, Network};
use crate::{Control, Result};
use std::mem::replace;
use std::ops::Range;

pub(super) const MAX_NODES: u32 = 1 << 22;
/// A stretch has 2 to this power of nodes.
const SHIFT: u32 = 10;
const STRETCH: usize = 1 << SHIFT;
/// Up to this mean degree, few rows are too long to be sorted in vectors.
const MOST_BY_ROW: usize = SHORT * 7 / 8;
const DIGITS: usize = 1 << 11;

/// Replaces the network's offsets and neighbours by those of the `own` nodes, in the same buffers.
pub(super) fn fill(
    network: &mut Network,
    edges: &Edges,
    own: Range<u32>,
    control: &Control,
) -> Result<()> {
    let bits = edges.nodes.next_power_of_two().ilog2();
    // Where the test for an own node can be left out, the loops are much tighter.
    let ends = if own.len() == edges.nodes as usize {
        deal(network, edges, own.len(), Some, control)
    } else {
        let place = |node: u32| own.contains(&node).then(|| node - own.start);
        deal(network, edges, own.len(), place, control)
    }?;
    let Network { offsets, neighbours: words, .. } = network;
    let (mut start, mut spare) = (SHORT, Vec::new());
    for (first, end) in own.clone().step_by(STRETCH).zip(ends) {
        control.check()?;
        let nodes = first..own.end.min(first + STRETCH as u32);
        let stretch = Stretch { nodes, bits, words: replace(&mut start, end)..end };
        if stretch.words.is_empty() {
            offsets.resize(offsets.len() + stretch.nodes.len(), offsets[offsets.len() - 1]);
        } else if has_avx2() && stretch.words.len() <= stretch.nodes.len() * MOST_BY_ROW {
            stretch.sort_by_row(words, offsets, &mut spare);
        } else {
            stretch.sort_by_radix(words, offsets, &mut spare);
        }
    }
    network.trim();
    Ok(())
}

/// Deals the sides of the edges out to their stretches, and returns where each one ends. They start
/// at `SHORT`, so that the rows, which are written from 0, never reach a stretch that is unread.
#[inline(never)]
fn deal(
    network: &mut Network,
    edges: &Edges,
    rows: usize,
    place: impl Fn(u32) -> Option<u32>,
    control: &Control,
) -> Result<Vec<usize>> {
    let mut ends = vec![0; rows.div_ceil(STRETCH)];
    each_side(edges, control, |node, _| {
        place(node).into_iter().for_each(|place| ends[place as usize / STRETCH] += 1);
    })?;
    let total = ends.iter_mut().fold(SHORT, |start, end| start + replace(end, start));
    network.make_room(rows, total);
    let words = &mut network.neighbours[..];
    each_side(edges, control, |node, other| {
        let Some(place) = place(node) else { return };
        let end = &mut ends[place as usize / STRETCH];
        words[replace(end, *end + 1)] = other << SHIFT | (place % STRETCH as u32);
    })?;
    Ok(ends)
}

/// Visits each edge as a node and its neighbour, and the other way round unless it is directed.
#[inline(always)]
fn each_side(edges: &Edges, control: &Control, mut visit: impl FnMut(u32, u32)) -> Result<()> {
    for (from, to) in edges.from.chunks(1 << 16).zip(edges.to.chunks(1 << 16)) {
        control.check()?;
        let pairs = from.iter().zip(to);
        if edges.directed {
            pairs.for_each(|(&a, &b)| visit(a, b));
        } else {
            for (&a, &b) in pairs {
                visit(a, b);
                visit(b, a);
            }
        }
    }
    Ok(())
}

/// Some consecutive nodes, and where their words lie. Sorting appends their rows to those before.
struct Stretch {
    nodes: Range<u32>,
    /// The bits that a neighbour takes.
    bits: u32,
    words: Range<usize>,
}

impl Stretch {
    /// Groups the neighbours by row, and then sorts each row. This suits short rows.
    #[inline(never)]
    fn sort_by_row(self, words: &mut [u32], offsets: &mut Vec<usize>, spare: &mut Vec<u32>) {
        let (own, mut ends) = (&words[self.words], [0u32; STRETCH]);
        own.iter().for_each(|&word| ends[word as usize % STRETCH] += 1);
        ends.iter_mut().fold(0, |start, end| start + replace(end, start));
        spare.resize(own.len() + SHORT, 0);
        let spare = &mut spare[..];
        for &word in own {
            let end = &mut ends[word as usize % STRETCH];
            spare[replace(end, *end + 1) as usize] = word >> SHIFT;
        }
        sort_rows(self.nodes.start, &ends[..self.nodes.len()], spare, words, offsets);
    }

    /// Sorts the whole stretch at once, which costs the same however long its rows are.
    #[inline(never)]
    fn sort_by_radix(self, words: &mut [u32], offsets: &mut Vec<usize>, spare: &mut Vec<u32>) {
        let (bits, own) = (self.bits, &mut words[self.words]);
        own.iter_mut().for_each(|word| *word = (*word % STRETCH as u32) << bits | *word >> SHIFT);
        sort(own, bits + SHIFT, spare);
        let (mut before, mut ends) = (None, [0; STRETCH]);
        let mut kept = offsets[offsets.len() - 1];
        let mut reached = kept;
        for &word in &*spare {
            let (place, other) = (word >> bits, word & ((1 << bits) - 1));
            words[kept] = other;
            kept += usize::from((before != Some(word)) & (other != self.nodes.start + place));
            (before, ends[place as usize % STRETCH]) = (Some(word), kept);
        }
        for &end in &ends[..self.nodes.len()] {
            reached = reached.max(end);
            offsets.push(reached);
        }
    }
}

/// Sorts the words into `sorted`, by three digits of their `bits`. It leaves `words` in disorder.
fn sort(words: &mut [u32], bits: u32, sorted: &mut Vec<u32>) {
    if words.len() < DIGITS / 2 {
        words.clone_into(sorted);
        return sorted.sort_unstable();
    }
    let width = bits.div_ceil(3);
    let digit =
        |word: u32, place: u32| (word >> (place * width) & ((1 << width) - 1)) as usize % DIGITS;
    let mut counts = [[0; DIGITS]; 3];
    for &word in &*words {
        (0..).zip(&mut counts).for_each(|(place, counts)| counts[digit(word, place)] += 1);
    }
    sorted.resize(words.len(), 0);
    let (mut from, mut to) = (words, &mut sorted[..]);
    for (place, starts) in (0..).zip(&mut counts) {
        starts.iter_mut().fold(0, |start, count| start + replace(count, start));
        for &word in &*from {
            let start: &mut usize = &mut starts[digit(word, place)];
            to[*start] = word;
            *start += 1;
        }
        (from, to) = (to, from);
    }
}
