//! Rows for a plain network of up to a few million people, at about a third of the general cost.
//!
//! A node's place in its stretch and a neighbour fit in one word. So the words go straight to where
//! their stretch will lie, and each stretch is sorted by radix within the cache.

use super::Edges;
use crate::{Control, Result};
use std::ops::Range;

pub(super) const MAX_NODES: u32 = 1 << 22;
/// A stretch has 2 to this power of nodes.
const SHIFT: u32 = 10;
const DIGITS: usize = 1 << 11;

/// The offsets and the neighbours of the `own` nodes.
pub(super) fn rows(
    edges: &Edges,
    own: Range<u32>,
    control: &Control,
) -> Result<(Vec<usize>, Vec<u32>)> {
    let bits = edges.nodes.next_power_of_two().ilog2();
    let (start, count) = (own.start, own.end - own.start);
    let word = |node: u32, other: u32| ((node - start) & ((1 << SHIFT) - 1)) << bits | other;
    let stretch = |node: u32| own.contains(&node).then(|| ((node - start) >> SHIFT) as usize);
    let mut ends = vec![0; count.div_ceil(1 << SHIFT) as usize];
    let sides = [(edges.from, edges.to), (edges.to, edges.from)];
    let sides = &sides[..2 - usize::from(edges.directed)];
    for (nodes, _) in sides {
        for same in nodes.chunk_by(|a, b| stretch(*a) == stretch(*b)) {
            stretch(same[0]).into_iter().for_each(|number| ends[number] += same.len());
        }
    }
    let total = ends.iter_mut().fold(0, |start, end| start + std::mem::replace(end, start));
    let mut words = vec![0; total];
    for (nodes, others) in sides {
        for (nodes, others) in nodes.chunks(1 << 16).zip(others.chunks(1 << 16)) {
            control.check()?;
            for (&node, &other) in nodes.iter().zip(others) {
                let Some(end) = stretch(node).map(|number| &mut ends[number]) else { continue };
                words[*end] = word(node, other);
                *end += 1;
            }
        }
    }

    let (mut offsets, mut sorted) = (Vec::with_capacity(count as usize + 1), Vec::new());
    let (mut start, mut kept) = (0, 0);
    for (first, end) in (own.start..).step_by(1 << SHIFT).zip(ends) {
        control.check()?;
        sort(&mut words[std::mem::replace(&mut start, end)..end], bits + SHIFT, &mut sorted);
        let (mut before, mut row_ends) = (None, [0; 1 << SHIFT]);
        let mut reached = kept;
        for &word in &sorted {
            let (place, other) = (word >> bits, word & ((1 << bits) - 1));
            words[kept] = other;
            kept += usize::from((before != Some(word)) & (other != first + place));
            (before, row_ends[place as usize % (1 << SHIFT)]) = (Some(word), kept);
        }
        for &end in row_ends.iter().take((own.end - first) as usize) {
            offsets.push(reached);
            reached = reached.max(end);
        }
    }
    offsets.push(kept);
    words.truncate(kept);
    words.shrink_to_fit();
    Ok((offsets, words))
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
        starts.iter_mut().fold(0, |start, count| start + std::mem::replace(count, start));
        for &word in &*from {
            let start: &mut usize = &mut starts[digit(word, place)];
            to[*start] = word;
            *start += 1;
        }
        (from, to) = (to, from);
    }
}
