//! Barabási and Albert (1999), from a star. Each newcomer links to `links` others on average, who
//! are drawn by degree: that is, as an end of an edge.

use super::{Drawn, Streams};
use crate::Result;
use crate::prefetch::prefetch;

/// About this many links are drawn before any is read, so that the reads from memory overlap.
const BATCH: usize = 512;
/// Up to this many links, a newcomer finds repeats by looking through their own.
const MOST_SCANNED: f64 = 32.0;

pub(super) fn draw(links: f64, stream: impl Streams, drawn: &mut Drawn) -> Result<()> {
    let mut next = links.ceil() as u32 + 1;
    (1..next).for_each(|person| drawn.add(0, person));
    let mut chosen_by = vec![0; if links > MOST_SCANNED { drawn.nodes as usize } else { 0 }];
    let (mut newcomers, mut ends) = (Vec::new(), Vec::new());
    while next < drawn.nodes {
        drawn.control.check()?;
        // A newcomer's number of links doesn't depend on whom they reach, so nor does the number of
        // ends that later ones draw from.
        while next < drawn.nodes && ends.len() < BATCH {
            let (mut stream, edges) = (stream(next.into(), 0), drawn.to.len() + ends.len());
            let count = (links + stream.uniform()) as usize;
            ends.extend((0..count).map(|_| {
                let end = stream.below_wide(2 * edges as u64) as usize;
                prefetch([&drawn.from, &drawn.to][end % 2], end / 2);
                end
            }));
            newcomers.push((next, stream, count));
            next += 1;
        }
        let mut ends = ends.drain(..);
        for (person, mut stream, count) in newcomers.drain(..) {
            let (edges, mut early) = (drawn.to.len(), ends.by_ref().take(count));
            while drawn.to.len() < edges + count {
                let end =
                    early.next().unwrap_or_else(|| stream.below_wide(2 * edges as u64) as usize);
                let other = [&drawn.from, &drawn.to][end % 2][end / 2];
                let is_repeat = match chosen_by.get_mut(other as usize) {
                    Some(chooser) => std::mem::replace(chooser, person) == person,
                    None => drawn.from[edges..].contains(&other),
                };
                if !is_repeat {
                    drawn.add(other, person);
                }
            }
        }
    }
    Ok(())
}

/// Each newcomer raises the mean of degree x (degree + 1) by m (m + 1) / people, for m links.
pub(super) fn excess(links: f64, people: f64) -> f64 {
    let star = (links + 3.0) / (links + 1.0);
    ((links + 1.0) / 2.0 * (libm::log(people / (links + 1.0)) + star) - 2.0).max(1.0)
}
