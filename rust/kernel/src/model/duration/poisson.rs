//! The two Poisson laws, as the shortest stay and the weights of the stays from there on.
//!
//! Weights grow outward from the mode by a recurrence, so nothing underflows at a large mean.

use super::NEGLIGIBLE;

/// The least count that matters, and weights in proportion to Poisson(`mean`) from there on.
fn counts(mean: f64) -> (u32, Vec<f64>) {
    const FLOOR: f64 = NEGLIGIBLE / 100.0;
    let mode = mean as u32;
    let mut weights = Vec::with_capacity(48);
    let (mut least, mut weight) = (mode, 1.0);
    weights.push(weight);
    while least > 0 && weight > FLOOR {
        weight *= f64::from(least) / mean;
        least -= 1;
        weights.push(weight);
    }
    weights.reverse();
    let (mut count, mut weight) = (mode, 1.0);
    while weight > FLOOR {
        count += 1;
        weight *= mean / f64::from(count);
        weights.push(weight);
    }
    (least, weights)
}

/// 1 + Poisson(`mean` - 1).
pub(super) fn shifted(mean: f64) -> (u32, Vec<f64>) {
    let (least, weights) = counts(mean - 1.0);
    (least + 1, weights)
}

/// Leaves on day t = 1, 2, ... with chance P(Poisson(`mean`) <= t).
pub(super) fn by_hazard(mean: f64) -> (u32, Vec<f64>) {
    let (least, mut weights) = counts(mean);
    let scale = 1.0 / weights.iter().sum::<f64>();
    let (mut leaving, mut staying) = (0.0, 1.0);
    for (day, weight) in (least..).zip(&mut weights) {
        leaving += *weight * scale;
        *weight = if day == 0 { 0.0 } else { staying * leaving.min(1.0) };
        staying -= *weight;
    }
    (least, weights)
}
