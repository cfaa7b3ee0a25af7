//! Transmission along stored edges that have weights or days.

use super::stored::is_spent;
use super::{Context, Source};
use crate::model::layer::{Mixing, Rate};
use crate::random::Purpose;
use crate::{Network, Taus88};

/// Proposes the candidates of one source's window. Where edges have days, a window ends with its
/// day.
pub(super) fn spread_unevenly(
    network: &Network,
    newborn: &Network,
    source: &Source,
    context: &mut Context,
) {
    let (rate, mut row) = (context.rate(source), network.row(source.person));
    let (elapsed, clock, mut most) = (source.start - source.entered, context.model.clock, u32::MAX);
    let everyone = &network.neighbours()[row.clone()];
    if let Some(period) = network.period() {
        let repeat = matches!(context.layer.mixing, Mixing::Given { repeat: true, .. });
        let day = clock.day(source.start);
        if day > period && !repeat {
            return;
        }
        (row, most) = (network.on_day(row, (day - 1) % period), 1 + clock.left(source.start));
    }
    let chances = row.clone().map(|place| (rate.hazard * network.weight(place)).min(1.0));
    let expected = chances.sum::<f64>().max(rate.chance * context.layer.mean_degree);
    let width = context.window(source, expected).min(most);
    if elapsed > 1 && is_spent(everyone, elapsed / width, context) {
        return;
    }
    let mut stream = context.key.stream(Purpose::Candidates, source.person, source.visit, elapsed);
    let mut left = weight_until_success(rate, &mut stream);
    let edges = row.map(|place| (network.neighbours()[place], network.weight(place)));
    let added = newborn.row(source.person).map(|place| (newborn.neighbours()[place], 1.0));
    for (target, weight) in edges.chain(added) {
        let mut delay = 0;
        while left < weight * f64::from(width - delay) {
            delay = (delay + (left / weight) as u32).min(width - 1);
            context.propose(source, delay, target);
            (delay, left) = (delay + 1, weight_until_success(rate, &mut stream));
        }
        left -= weight * f64::from(width - delay);
    }
    context.schedule_next_window(source, width);
}

/// Each coin uses up its edge's weight, and succeeds if this runs out within it.
fn weight_until_success(rate: Rate, stream: &mut Taus88) -> f64 {
    if rate.chance < 1.0 { stream.exponential_for(f64::INFINITY).abs() / rate.hazard } else { 0.0 }
}
