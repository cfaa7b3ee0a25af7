//! Random drift: the logarithm of transmission takes a step each day, and is pulled back to 0.

use crate::Result;
use crate::model::MAX_DAYS;
use crate::model::spec::{Number, Numbers};
use crate::random::{Key, Purpose};
use serde::Deserialize;
use std::f64::consts::LN_2;

/// The walk is held within this distance of 0, so that its factor is always a finite number.
const FARTHEST: f64 = 50.0;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct DriftSpec {
    /// The standard deviation of the logarithm a week on, given today's.
    sd: Number,
    /// The days in which it is expected to come half of the way back.
    half_life: Number,
}

/// One day's step of the walk.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Drift {
    kept: f64,
    sd: f64,
}

impl DriftSpec {
    pub fn at(&self, point: &[f64]) -> Result<Drift> {
        let numbers = Numbers { key: "disease.drift", point };
        let pull = LN_2 / numbers.within("half_life", &self.half_life, 0.1, MAX_DAYS.into())?;
        let share_of_a_week = libm::expm1(-2.0 * pull) / libm::expm1(-14.0 * pull);
        let sd = numbers.within("sd", &self.sd, 0.0, 10.0)? * share_of_a_week.sqrt();
        Ok(Drift { kept: libm::exp(-pull), sd })
    }
}

impl Drift {
    /// The logarithm on a day, given that of the day before. It is 0 on day 0.
    pub fn next(self, yesterday: f64, key: Key, day: u32) -> f64 {
        let step = self.sd * key.stream(Purpose::Drift, 0, day, 0).normal();
        (self.kept * yesterday + step).clamp(-FARTHEST, FARTHEST)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_week_has_the_stated_spread_and_pull() {
        let spec = DriftSpec { sd: Number::Fixed(0.3), half_life: Number::Fixed(7.0) };
        let (drift, runs) = (spec.at(&[]).unwrap(), 100_000);
        let week = |run| (1..=7).fold(1.0, |log, day| drift.next(log, Key::new(1, run), day));
        let moment = |of: fn(f64) -> f64| (0..runs).map(week).map(of).sum::<f64>() / runs as f64;
        assert!((moment(|log| log) - 0.5).abs() < 0.004);
        assert!((moment(|log| (log - 0.5) * (log - 0.5)).sqrt() - 0.3).abs() < 0.003);
    }
}
