//! How far interventions can raise a layer's transmission. Candidates are drawn at that ceiling,
//! and thinned to each day's factor.

use super::{Action, Forcing, Interventions, Timing};

impl Interventions {
    fn forcings(&self, layer: usize) -> impl Iterator<Item = (&Timing, &Forcing)> {
        self.iter().filter_map(move |one| match &one.action {
            Action::Forcing(own) if own.layers >> layer & 1 == 1 => Some((&one.timing, own)),
            _ => None,
        })
    }

    /// The product of a layer's rises, as if all were on at once: of those that are on from day 0,
    /// and of the rest.
    ///
    /// The first is built into the layer's own candidates, since there is no day before it on which
    /// two scenarios must agree. The second takes further candidates, from streams of their own.
    pub fn all_rises(&self, layer: usize) -> (f64, f64) {
        let mut rises = (1.0, 1.0);
        for (timing, forcing) in self.forcings(layer) {
            let most = (forcing.factor * (1.0 + forcing.amplitude)).max(1.0);
            *(if timing.is_from_the_start() { &mut rises.0 } else { &mut rises.1 }) *= most;
        }
        rises
    }

    /// The greatest factor that a layer can have on one day, or 1 if that is more. It does not
    /// depend on the length of the run.
    pub fn greatest_factor(&self, layer: usize) -> f64 {
        // Between two of these days, the same interventions can be on.
        let spans = self.forcings(layer).map(|(timing, _)| timing.possible_days());
        let mut changes: Vec<i64> = spans.flat_map(|days| [days.start, days.end]).collect();
        changes.sort_unstable();
        changes.dedup();
        let greatest_between = |ends: &[i64]| {
            let factor = |(timing, forcing): (&Timing, &Forcing)| {
                let most = forcing.greatest(ends[0], ends[1] - 1);
                match timing.possible_days().contains(&ends[0]) {
                    true if timing.has_triggers() => most.max(1.0),
                    true => most,
                    false => 1.0,
                }
            };
            self.forcings(layer).map(factor).product::<f64>()
        };
        changes.windows(2).map(greatest_between).fold(1.0, f64::max)
    }
}

impl Forcing {
    /// The greatest factor from the first day to the last.
    fn greatest(&self, first: i64, last: i64) -> f64 {
        if let Some(curve) = &self.curve {
            return curve.greatest(first as f64, last as f64);
        }
        let peaks_by = |day: i64| ((day as f64 - self.peak) / self.period).floor();
        if peaks_by(first) < peaks_by(last) {
            return self.factor * (1.0 + self.amplitude);
        }
        self.at(first as u32).max(self.at(last as u32))
    }
}
