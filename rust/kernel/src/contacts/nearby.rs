//! The draws of `stored`, made fewer for a small network on which nobody turns susceptible.
//!
//! Those past a source's last susceptible neighbour need not be made, and only successes on the
//! susceptible need a place in the calendar.

use super::{Context, Source};
use crate::Network;
use crate::random::Purpose;

#[inline(always)]
pub(super) fn spread_nearby(
    network: &Network,
    states: &[u8],
    source: &Source,
    context: &mut Context,
) {
    let (row, susceptible) =
        (&network.neighbours()[network.row(source.person)], context.model.disease.susceptible);
    let is_open = |person: u32| susceptible.has(states[person as usize]);
    let Some(last) = row.iter().rposition(|&person| is_open(person)) else { return };
    let rate = context.rate(source);
    let width = context.window(source, row.len() as f64 * rate.chance);
    let elapsed = context.step - source.entered;
    let mut stream = context.key.stream(Purpose::Candidates, source.person, source.visit, elapsed);
    rate.skips.each(&mut stream, (last as u64 + 1) * u64::from(width), |coin, _| {
        let target = row[(coin / u64::from(width)) as usize];
        if is_open(target) {
            context.propose(source, (coin % u64::from(width)) as u32, target);
        }
    });
    context.resume(source, width);
}
