//! How many steps a person stays in a state: drawn whole, on entering it.

mod continuous;
mod poisson;

use crate::error::{whole, within};
use crate::model::MAX_DAYS;
use crate::model::clock::MAX_STEPS;
use crate::model::spec::{Delay, Law};
use crate::random::{Skips, Taus88, Words, count_reached};
use crate::{Error, Result};
use continuous::Continuous;

/// Tables resolve chances to one part in 2^32, so a tail below this cannot be drawn.
const NEGLIGIBLE: f64 = 1e-10;
const RESOLUTION: f64 = (1u64 << 32) as f64;

/// The law of a stay's length in steps, ready to be drawn from.
#[derive(Debug)]
pub(crate) enum Duration {
    Geometric {
        mean: f64,
        stay: Skips,
    },
    /// The stay is `shortest` units, plus one for each threshold that a 32-bit draw reaches.
    Table {
        /// The steps in a unit: one, or a day's for the laws that draw whole days.
        unit: u32,
        shortest: u32,
        thresholds: Vec<u32>,
    },
}

/// A delay: a number of whole days, which may be 0, or a law.
#[derive(Debug)]
pub(crate) enum Wait {
    Days(u32),
    Law(Duration),
}

impl Delay {
    pub fn at(&self, key: impl std::fmt::Display, point: &[f64]) -> Result<Wait> {
        Ok(match self {
            Self::Days(days) => Wait::Days(whole(key, days.at(point), 0, MAX_DAYS)?),
            Self::Law(law) => Wait::Law(Duration::new(&key.to_string(), &law.at(point), 1)?),
        })
    }
}

impl Wait {
    #[inline]
    pub fn draw(&self, stream: &mut Taus88) -> u32 {
        match self {
            Self::Days(days) => *days,
            Self::Law(law) => law.draw(stream),
        }
    }
}

impl Duration {
    /// The law is in days, each of `per_day` steps.
    pub fn new(key: &str, law: &Law<f64>, per_day: u32) -> Result<Self> {
        let (max, scale) = (f64::from(MAX_DAYS.min(MAX_STEPS / per_day)), f64::from(per_day));
        let days = |name, value, least| within(format_args!("{key}.{name}"), value, least, max);
        let mean = |name, value: f64| {
            if value < 1.0 / scale {
                let rule = "must be at least one step, which is a day unless step_minutes is less";
                return Err(Error::invalid(format_args!("{key}.{name}"), value, rule));
            }
            Ok((days(name, value, 0.0)? * scale).max(1.0))
        };
        let continuous = |law: Continuous, mean: f64, sd: f64| {
            let (shortest, weights) = law.weights(key, mean, sd * scale, scale)?;
            Ok(Self::table(1, shortest, &weights))
        };
        let by_moments = |law, [of_mean, of_sd]: [&'static str; 2], given, sd| {
            continuous(law, mean(of_mean, given)?, days(of_sd, sd, 0.0)?)
        };
        let (shortest, weights) = match *law {
            Law::Fixed(days) => (whole(format_args!("{key}.fixed"), days, 1, MAX_DAYS)?, vec![1.0]),
            Law::Geometric(days) => {
                let mean = mean("geometric", days)?;
                return Ok(Self::Geometric { mean, stay: Skips::new(1.0 / mean) });
            }
            Law::Poisson(mean) => poisson::shifted(days("poisson", mean, 1.0)?),
            Law::PoissonHazard(mean) => poisson::by_hazard(days("poisson_hazard", mean, 0.0)?),
            Law::Normal { mean, sd } => {
                return by_moments(Continuous::Normal, ["normal.mean", "normal.sd"], mean, sd);
            }
            Law::Gamma { mean, sd } => {
                return by_moments(Continuous::Gamma, ["gamma.mean", "gamma.sd"], mean, sd);
            }
            Law::Lognormal { mean, sd } => {
                let names = ["lognormal.mean", "lognormal.sd"];
                return by_moments(Continuous::Lognormal, names, mean, sd);
            }
            Law::Uniform { min, max } => {
                let min = days("uniform.min", min, 0.0)?;
                let max = days("uniform.max", max, min.max(2.0 / scale - min))?;
                let mean = (min + max) / 2.0 * scale;
                return continuous(Continuous::Uniform, mean, (max - min) / 12f64.sqrt());
            }
            Law::Table(ref weights) => {
                let total: f64 = weights.iter().sum();
                let sound = weights.iter().all(|weight| *weight >= 0.0) && total.is_normal();
                if !sound || weights.len() > MAX_DAYS as usize {
                    let rule =
                        format_args!("needs 1 to {MAX_DAYS} weights of 0 or more, not all 0");
                    return Err(Error::invalid(format_args!("{key}.table"), "[...]", rule));
                }
                (1, weights.clone())
            }
        };
        Ok(Self::table(per_day, shortest, &weights))
    }

    /// `weights` are for stays of `shortest`, `shortest + 1`, ... units.
    fn table(unit: u32, mut shortest: u32, weights: &[f64]) -> Self {
        let scale = RESOLUTION / weights.iter().sum::<f64>();
        let mut thresholds = Vec::with_capacity(weights.len());
        let mut sum = 0.0;
        for weight in weights {
            sum += weight;
            match u32::try_from((sum * scale + 0.5) as i64) {
                Ok(0) => shortest += 1,
                Ok(threshold) => thresholds.push(threshold),
                Err(_) => break,
            }
        }
        Self::Table { unit, shortest, thresholds }
    }

    #[inline(always)]
    pub fn draw(&self, stream: &mut Taus88) -> u32 {
        match self {
            // A mean of at most `MAX_STEPS` keeps this below 2^32.
            Self::Geometric { stay, .. } => 1 + stay.failures(stream) as u32,
            Self::Table { unit, shortest, thresholds } => {
                let draw = stream.next_u32();
                unit * (shortest
                    + thresholds.partition_point(|&threshold| threshold <= draw) as u32)
            }
        }
    }

    /// Whether `draw` takes exactly one output. Only a mean of over a million steps takes two.
    #[inline(always)]
    pub fn takes_one_output(&self) -> bool {
        !matches!(self, Self::Geometric { stay, .. } if !stay.is_coarse())
    }

    /// Replaces the first `len` outputs by what `draw` would make of each, if it takes just one.
    #[inline(always)]
    pub fn draw_all(&self, outputs: &mut Words, len: usize) {
        match self {
            Self::Geometric { stay, .. } => {
                stay.failures_of(outputs, len);
                outputs[..len].iter_mut().for_each(|failures| *failures += 1);
            }
            Self::Table { unit, shortest, thresholds } => {
                count_reached(thresholds, outputs, len);
                outputs[..len].iter_mut().for_each(|more| *more = unit * (shortest + *more));
            }
        }
    }

    #[inline(always)]
    pub fn fixed(&self) -> Option<u32> {
        match self {
            Self::Table { unit, shortest, thresholds } if thresholds.is_empty() => {
                Some(unit * shortest)
            }
            _ => None,
        }
    }

    pub fn mean(&self) -> f64 {
        match self {
            Self::Geometric { mean, .. } => *mean,
            Self::Table { unit, shortest, thresholds } => {
                f64::from(*unit) * Self::average(*shortest, thresholds, |units| units)
            }
        }
    }

    /// For steps of a day: the shortest stay, and the chances of it and of each longer one.
    pub fn chances(&self) -> (u32, Vec<f64>) {
        match self {
            Self::Geometric { mean, .. } => {
                let stays =
                    std::iter::successors(Some(1.0), |left| Some(left * (1.0 - 1.0 / mean)));
                let stays = stays.take_while(|&left| left > NEGLIGIBLE).take(MAX_DAYS as usize);
                (1, stays.map(|left| left / mean).collect())
            }
            Self::Table { shortest, thresholds, .. } => {
                let reached = thresholds.iter().map(|&threshold| f64::from(threshold) / RESOLUTION);
                let steps = reached.chain([1.0]).scan(0.0, |before, reached| {
                    Some(reached - std::mem::replace(before, reached))
                });
                (*shortest, steps.collect())
            }
        }
    }

    /// The chance that a contact escapes a whole stay, at the given hazard a step.
    pub fn escape(&self, hazard: f64) -> f64 {
        match self {
            Self::Geometric { mean, .. } => 1.0 / (1.0 + mean * libm::expm1(hazard)),
            Self::Table { unit, shortest, thresholds } => {
                let hazard = hazard * f64::from(*unit);
                Self::average(*shortest, thresholds, |units| libm::exp(-hazard * units))
            }
        }
    }

    fn average(shortest: u32, thresholds: &[u32], of: impl Fn(f64) -> f64) -> f64 {
        let reached = thresholds.iter().map(|&threshold| f64::from(threshold) / RESOLUTION);
        let (mut sum, mut before) = (0.0, 0.0);
        for (days, reached) in (shortest..).zip(reached.chain([1.0])) {
            sum += (reached - before) * of(days.into());
            before = reached;
        }
        sum
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::chi_square::assert_follows;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    fn mean(law: Law<f64>) -> f64 {
        Duration::new("stay", &law, 1).unwrap().mean()
    }

    fn assert_draws(law: Law<f64>, chance: impl Fn(f64) -> f64) {
        let duration = Duration::new("stay", &law, 1).unwrap();
        let chances: Vec<f64> = (1..400).map(|days| chance(days.into())).collect();
        let mut stream = Taus88::new([341, 341, 341]).unwrap();
        assert_follows(&chances, (0..500_000).map(|_| duration.draw(&mut stream) as usize - 1));
    }

    #[test]
    fn draws_follow_their_formulas() {
        assert_draws(Law::Fixed(3.0), |days| f64::from(days == 3.0));
        assert_draws(Law::Geometric(1.0), |days| f64::from(days == 1.0));
        assert_draws(Law::Geometric(7.0), |days| libm::pow(6.0 / 7.0, days - 1.0) / 7.0);
        for m in [0.5, 4.0, 199.0] {
            let poisson =
                |days: f64| libm::exp((days - 1.0) * libm::log(m) - m - libm::lgamma(days));
            assert_draws(Law::Poisson(m + 1.0), poisson);
        }
        let table = |days| [0.0, 0.0, 0.25, 0.0, 0.75].get(days as usize).copied().unwrap_or(0.0);
        assert_draws(Law::Table(vec![0.0, 1.0, 0.0, 3.0, 0.0]), table);
    }

    #[test]
    fn poisson_hazard_has_its_known_means() {
        for (named, true_mean, digit) in [(5.0, 3.93, 0.01), (7.0, 5.51, 0.01), (200.0, 181.2, 0.1)]
        {
            assert!((mean(Law::PoissonHazard(named)) - true_mean).abs() < digit / 2.0);
        }
    }

    #[test]
    fn bad_laws_are_refused_by_name() {
        let laws = [
            (Law::Fixed(2.5), "stay.fixed"),
            (Law::Geometric(0.9), "stay.geometric"),
            (Law::Poisson(f64::NAN), "stay.poisson"),
            (Law::Uniform { min: 5.0, max: 4.0 }, "stay.uniform.max"),
            (Law::Lognormal { mean: 5.0, sd: 5000.0 }, "stay"),
            (Law::Table(vec![0.0]), "stay.table"),
        ];
        for (law, name) in laws {
            let error = Duration::new("stay", &law, 1).unwrap_err();
            assert!(matches!(&error, Error::Invalid { key, .. } if key == name), "{error}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn laws_keep_their_mean(power in 0.0..6.0, spread in 0.0..1.0f64) {
            let m = libm::exp(power);
            let sd = m * spread * spread * spread;
            for law in [
                Law::Poisson(m),
                Law::Normal { mean: m, sd },
                Law::Gamma { mean: m, sd },
                Law::Lognormal { mean: m, sd },
                Law::Uniform { min: m - sd, max: m + sd },
            ] {
                prop_assert!((mean(law.clone()) / m - 1.0).abs() < 1e-6, "{law:?}");
            }
        }
    }
}
