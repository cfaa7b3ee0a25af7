//! G(n, m): a given number of edges, scattered among the pairs.

use super::repeats::repeats;
use super::{Drawn, Streams, nth_pair, pairs_among};
use crate::Result;

/// Floyd's method: one draw an edge, however dense the network. Each edge is drawn from the pairs
/// up to a last one, which is one further each time, and takes that if it draws a pair that is
/// taken.
pub(super) fn draw(edges: u64, stream: impl Streams, drawn: &mut Drawn) -> Result<()> {
    let first = pairs_among(drawn.nodes) - edges;
    for last in first..first + edges {
        drawn.control.check()?;
        let (a, b) = nth_pair(stream(last, 0).below_wide(last + 1));
        drawn.add(a, b);
    }
    let Drawn { from, to, control, .. } = drawn;
    let place = |a: u32, b: u32| pairs_among(b) + u64::from(a);
    let places = from.iter().zip(&*to).map(|(&a, &b)| place(a, b));
    let mut repeated = repeats(places, first + edges, control)?.into_iter().peekable();
    for edge in 0..to.len() {
        control.check()?;
        // A pair is taken if it was drawn before, or if the edge whose last it was has it.
        let own = place(from[edge], to[edge]);
        let is_held = own
            .checked_sub(first)
            .is_some_and(|holder| place(from[holder as usize], to[holder as usize]) == own);
        if repeated.next_if_eq(&edge).is_some() || is_held {
            (from[edge], to[edge]) = nth_pair(first + edge as u64);
        }
    }
    Ok(())
}
