//! Networks that are built a person at a time.

use super::{Drawn, Streams, pair};
use crate::Result;
use rustc_hash::FxHashSet;

/// Watts and Strogatz (1998): a ring, each of whose edges may have its far end moved to anyone who
/// is not yet a contact.
pub(super) fn small_world(
    reach: u32,
    rewiring: f64,
    stream: impl Streams,
    drawn: &mut Drawn,
) -> Result<()> {
    let nodes = drawn.nodes;
    let (mut added, mut degrees) = (FxHashSet::default(), vec![2 * reach; nodes as usize]);
    for person in 0..nodes {
        drawn.control.check()?;
        (1..=reach).for_each(|step| drawn.add(person, (person + step) % nodes));
    }
    let in_ring = |to: &[u32], a: u32, b: u32| {
        let step = (b + nodes - a) % nodes;
        step <= reach && to[a as usize * reach as usize + step as usize - 1] == b
    };
    for edge in 0..drawn.to.len() {
        drawn.control.check()?;
        let (person, mut stream) = (drawn.from[edge], stream(edge as u64, 0));
        if stream.uniform() >= rewiring || degrees[person as usize] == nodes - 1 {
            continue;
        }
        let other = loop {
            let other = stream.below(nodes);
            let known = other == person
                || in_ring(&drawn.to, person, other)
                || in_ring(&drawn.to, other, person);
            if !known && added.insert(pair(person, other)) {
                break other;
            }
        };
        degrees[std::mem::replace(&mut drawn.to[edge], other) as usize] -= 1;
        degrees[other as usize] += 1;
    }
    Ok(())
}

/// Barabási and Albert (1999), from a star. Each newcomer links to `links` others on average, who
/// are drawn by degree: that is, as an end of an edge.
pub(super) fn scale_free(links: f64, stream: impl Streams, drawn: &mut Drawn) -> Result<()> {
    let first = links.ceil() as u32;
    (1..=first).for_each(|person| drawn.add(0, person));
    let mut chosen_by = vec![0; drawn.nodes as usize];
    for person in first + 1..drawn.nodes {
        drawn.control.check()?;
        let (mut stream, edges) = (stream(person.into(), 0), drawn.to.len());
        let wanted = edges + (links + stream.uniform()) as usize;
        while drawn.to.len() < wanted {
            let end = stream.below_wide(2 * edges as u64) as usize;
            let other = [&drawn.from, &drawn.to][end % 2][end / 2];
            if std::mem::replace(&mut chosen_by[other as usize], person) != person {
                drawn.add(other, person);
            }
        }
    }
    Ok(())
}

/// Each newcomer raises the mean of degree x (degree + 1) by m (m + 1) / people, for m links.
pub(super) fn scale_free_excess(links: f64, people: f64) -> f64 {
    let star = (links + 3.0) / (links + 1.0);
    ((links + 1.0) / 2.0 * (libm::log(people / (links + 1.0)) + star) - 2.0).max(1.0)
}
