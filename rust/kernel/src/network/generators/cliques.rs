//! Runs of consecutive people who all meet each other, such as households. Their rows are known
//! without a list of edges.

use crate::{Control, Network, Result};
use std::ops::Range;

/// Writes the rows of the `own` people. The cliques are in order, and have everyone.
pub(super) fn fill(
    cliques: impl Iterator<Item = Range<u32>> + Clone,
    (network, own): (&mut Network, Range<u32>),
    control: &Control,
) -> Result<()> {
    let members = |clique: &Range<u32>| clique.start.max(own.start)..clique.end.min(own.end);
    let mut sides = 0;
    for clique in cliques.clone() {
        control.check()?;
        sides += members(&clique).len() * clique.len().saturating_sub(1);
    }
    network.make_room(own.len(), sides);
    let (neighbours, mut end) = (&mut network.neighbours[..], 0);
    for clique in cliques {
        control.check()?;
        for person in members(&clique) {
            control.check()?;
            for other in clique.start..clique.end - 1 {
                neighbours[end] = other + u32::from(other >= person);
                end += 1;
            }
            network.offsets.push(end);
        }
    }
    network.trim();
    Ok(())
}
