//! A small world that is drawn, and then put into rows, a stretch of people at a time.
//!
//! Nearly every edge that moves goes where its first draw says. So those draws are made in vectors,
//! and a filter that stays in the cache finds the few that may be of a contact. Only those are
//! drawn in full. No edge is listed unless it moves.

use super::super::{Streams, pair};
use super::SmallWorld;
use crate::network::vectors::{SHORT, sort_rows, widely};
use crate::{Control, Network, Result};
use std::mem::replace;
use std::ops::Range;

const STRETCH: u32 = 1024;
/// At most this many edges have their first draws made together.
const BATCH: usize = 256;
/// Stands for the far end of an edge that must be drawn in full.
const UNSURE: u32 = u32::MAX;

/// An edge that has moved, as its new far end and then its near end.
type Arrival = (u32, u32);

/// A draw in full reads two people's edges, so those must be few, and few draws may need it.
pub(super) fn suits(world: SmallWorld) -> bool {
    (1..=world.nodes.isqrt().min(64)).contains(&world.reach)
}

/// Writes the offsets and the neighbours of the `own` people.
pub(super) fn fill(
    world: SmallWorld,
    stream: impl Streams,
    (network, own): (&mut Network, Range<u32>),
    control: &Control,
) -> Result<()> {
    let (reach, nodes) = (world.reach as usize, world.nodes as usize);
    // The far ends are kept in the second half of the buffer. The rows never catch up with those
    // that are still needed, since all the other sides fit in the first half.
    let far_ends = nodes * reach + reach * reach + SHORT;
    network.make_room(own.len(), far_ends + nodes * reach + 8);
    let Network { offsets, neighbours, .. } = network;
    let arrivals = rewire(world, stream, &mut neighbours[far_ends..], control)?;
    let mut rows = Vec::new();
    for (first, arrivals) in (0..).step_by(STRETCH as usize).zip(arrivals) {
        control.check()?;
        let people = own.start.max(first)..own.end.min(first + STRETCH);
        if !people.is_empty() {
            let ends = gather(world, people.clone(), &neighbours[far_ends..], &arrivals, &mut rows);
            sort_rows(people.start, &ends[..people.len()], &rows, neighbours, offsets);
        }
    }
    network.trim();
    Ok(())
}

/// Writes the far end of each edge, and returns the arrivals in each stretch.
fn rewire(
    world: SmallWorld,
    stream: impl Streams,
    to: &mut [u32],
    control: &Control,
) -> Result<Vec<Vec<Arrival>>> {
    let SmallWorld { nodes, reach, rewiring } = world;
    let expected = f64::from(nodes.min(STRETCH) * reach) * rewiring;
    let room = (expected + 5.0 * expected.sqrt()) as usize;
    let mut arrivals: Vec<Vec<Arrival>> =
        (0..nodes.div_ceil(STRETCH)).map(|_| Vec::with_capacity(room)).collect();
    let (mut met, mut batch) = (Filter::new(room), Batch::new(reach));
    let at_once = BATCH as u32 / reach;
    for (stretch, start) in (0..nodes).step_by(STRETCH as usize).enumerate() {
        control.check()?;
        met.words.fill(0);
        arrivals[stretch].iter().for_each(|&(a, b)| _ = met.insert(a, b));
        let end = nodes.min(start + STRETCH);
        for first in (start..end).step_by(at_once as usize) {
            let edges = world.edges_of(first).start..world.edges_of(end.min(first + at_once)).start;
            widely(
                #[inline(always)]
                || batch.draw(world, stream, first),
            );
            to[edges.clone()].copy_from_slice(&batch.to[..edges.len()]);
            let (mut moving, mut count) = ([0u8; BATCH], 0);
            for at in 0..edges.len().min(BATCH) {
                moving[count % BATCH] = at as u8;
                count += batch.moves[at] as usize;
            }
            for at in moving[..count].iter().map(|&at| usize::from(at)) {
                let (person, mut other) = (first + batch.people[at], batch.to[at]);
                if other == UNSURE || met.insert(person, other) {
                    let moved = draw_in_full(world, stream, edges.start + at, to);
                    to[edges.start + at] = moved.unwrap_or(world.ahead(person, batch.steps[at]));
                    let Some(moved) = moved else { continue };
                    met.insert(person, moved);
                    other = moved;
                }
                arrivals[(other / STRETCH) as usize].push((other, person));
            }
        }
    }
    Ok(arrivals)
}

/// The edges of some consecutive people.
struct Batch {
    /// Each edge's near end, counted from the first person, and its length on the ring.
    people: [u32; BATCH],
    steps: [u32; BATCH],
    /// Each edge's far end, and 1 unless it is sure to stay.
    to: [u32; BATCH],
    moves: [u32; BATCH],
}

impl Batch {
    fn new(reach: u32) -> Self {
        let people = std::array::from_fn(|at| at as u32 / reach);
        let steps = std::array::from_fn(|at| at as u32 % reach + 1);
        Self { people, steps, to: [0; BATCH], moves: [0; BATCH] }
    }

    /// Makes the first draws of each edge, with no branch, so that the compiler uses vectors.
    #[inline(always)]
    fn draw(&mut self, world: SmallWorld, stream: impl Streams, first: u32) {
        let SmallWorld { nodes, reach, rewiring } = world;
        // `uniform` takes two outputs, but the first decides unless it is just this.
        let limit = (rewiring * (1u64 << 32) as f64) as u32;
        let edges = world.edges_of(first).start;
        for at in 0..BATCH {
            let mut stream = stream((edges + at) as u64, 0);
            let (coin, _, pick) = (stream.next_u32(), stream.next_u32(), stream.next_u32());
            // This is the first try of `below`, which stands unless its low half is small.
            let product = u64::from(pick) * u64::from(nodes);
            let (person, other) = (first + self.people[at], (product >> 32) as u32);
            let gap = person.abs_diff(other);
            let is_near = (gap <= reach) | (gap >= nodes - reach);
            let is_unsure = (coin == limit) | ((product as u32) < nodes) | is_near;
            let moved = if is_unsure { UNSURE } else { other };
            self.to[at] = if coin <= limit { moved } else { world.ahead(person, self.steps[at]) };
            self.moves[at] = u32::from(coin <= limit);
        }
    }
}

/// Where an edge moves to, if it does, given the far ends of those before it.
#[cold]
fn draw_in_full(world: SmallWorld, stream: impl Streams, edge: usize, to: &[u32]) -> Option<u32> {
    let person = (edge / world.reach as usize) as u32;
    let reaches = |a: u32, b: u32| {
        let far_end = |(own, step)| if own < edge { to[own] } else { world.ahead(a, step) };
        world.edges_of(a).zip(1..).map(far_end).any(|end| end == b)
    };
    let is_new =
        |&other: &u32| other != person && !reaches(person, other) && !reaches(other, person);
    let mut stream = stream(edge as u64, 0);
    let moves = stream.uniform() < world.rewiring && (0..world.nodes).any(|other| is_new(&other));
    std::iter::repeat_with(|| stream.below(world.nodes)).take_while(|_| moves).find(is_new)
}

/// A set of pairs that may also claim a few others.
struct Filter {
    words: Vec<u64>,
    shift: u32,
}

impl Filter {
    /// Has room for twice this many pairs.
    fn new(pairs: usize) -> Self {
        let words = (pairs + 2).next_power_of_two();
        Self { words: vec![0; words], shift: 58 - words.ilog2() }
    }

    /// Returns whether the pair may have been there already.
    #[inline(always)]
    fn insert(&mut self, a: u32, b: u32) -> bool {
        let hash = pair(a, b).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> self.shift;
        let (word, bit) = (&mut self.words[hash as usize / 64], 1 << (hash % 64));
        replace(word, *word | bit) & bit != 0
    }
}

/// Puts the rows of some people of one stretch into `rows`, unsorted, and returns where they end.
#[inline(never)]
fn gather(
    world: SmallWorld,
    people: Range<u32>,
    to: &[u32],
    arrivals: &[Arrival],
    rows: &mut Vec<u32>,
) -> [u32; STRETCH as usize] {
    let reach = world.reach as usize;
    let place = |person: u32| (person.wrapping_sub(people.start) % STRETCH) as usize;
    rows.resize(rows.len().max(2 * reach * people.len() + arrivals.len() + SHORT), 0);
    let (rows, mut ends, mut end) = (&mut rows[..], [0; STRETCH as usize], 0);
    arrivals.iter().for_each(|&(person, _)| ends[place(person)] += 1);
    for person in people.clone() {
        // Copies of a fixed size need no call. What they put beyond the row is written over.
        let own = world.edges_of(person).start;
        for at in (0..reach).step_by(8) {
            rows[end + at..][..8].copy_from_slice(&to[own + at..][..8]);
        }
        end += reach;
        // The edge from whoever is one further back is also one longer.
        let mut other = person;
        for step in 0..reach {
            other = if other == 0 { world.nodes - 1 } else { other - 1 };
            rows[end] = other;
            end += usize::from(to[other as usize * reach + step] == person);
        }
        end += replace(&mut ends[place(person)], end as u32) as usize;
    }
    for &(person, other) in arrivals.iter().filter(|arrival| people.contains(&arrival.0)) {
        let end = &mut ends[place(person)];
        rows[replace(end, *end + 1) as usize] = other;
    }
    ends
}
