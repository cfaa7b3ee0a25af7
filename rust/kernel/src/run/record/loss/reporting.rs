//! How the cases of a series are reported, at one point of the parameters.

use super::series::{Lags, Noise, Series};
use crate::error::{require, within};
use crate::model::Model;
use crate::model::spec::Numbers;
use crate::random::Taus88;
use crate::{Error, Result};
use std::borrow::Cow;

/// A series with its numbers checked.
pub(in crate::run) struct Reporting<'a> {
    pub series: &'a Series,
    /// The row in which the first period starts.
    pub first_row: i64,
    pub lags: Cow<'a, Lags>,
    /// Set if the column is averaged over each period.
    pub is_stock: bool,
    /// The least and the greatest scale. Where reports are drawn, the first is the scale.
    pub scales: (f64, f64),
    pub dispersion: f64,
    /// What multiplies each period's cases besides the scale. It is empty if nothing does.
    factors: Vec<f64>,
    background: f64,
}

/// The law of one reported count.
#[derive(Debug, Clone, Copy)]
pub(in crate::run) enum Report {
    Exact(f64),
    Binomial { cases: f64, chance: f64 },
    Poisson { mean: f64 },
    NegativeBinomial { mean: f64, dispersion: f64 },
}

impl<'a> Reporting<'a> {
    pub fn new(series: &'a Series, model: &Model, point: &[f64]) -> Result<Self> {
        let (key, layout) = (&series.key, model.layout);
        require(
            series.columns().all(|column| column < layout.width()),
            "an unknown column to observe",
        )?;
        let is_binomial = series.noise == Some(Noise::Binomial);
        let most = if is_binomial { 1.0 } else { 1e9 };
        let low = within(format_args!("{key}.scale"), series.scale.0.at(point), 0.0, most)?;
        let high = within(format_args!("{key}.scale"), series.scale.1.at(point), low, most)?;
        let dispersion = series.dispersion.map_or(1.0, |dispersion| dispersion.at(point));
        within(format_args!("{key}.dispersion"), dispersion, 1e-3, 1e6)?;
        let (numbers, first_row) =
            (Numbers { key, point }, series.first_row(point, model.clock.days)?);
        let background = series.background.map(|own| numbers.within("background", &own, 0.0, 1e12));
        let factors = factors(series, numbers, first_row)?;
        if is_binomial && factors.iter().any(|factor| low * factor > 1.0) {
            let rule = "with binomial noise, the share that is reported must never pass 1";
            return Err(Error::invalid(format_args!("{key}.scale"), low, rule));
        }
        Ok(Self {
            series,
            first_row,
            lags: series.lags_at(point)?,
            is_stock: layout.is_stock(series.column),
            scales: (low, high),
            dispersion,
            factors,
            background: background.unwrap_or(Ok(0.0))?,
        })
    }

    /// The row after that many of the first periods.
    pub fn end_of(&self, periods: usize) -> i64 {
        self.first_row + self.series.days_of(periods)
    }

    pub fn last_day(&self) -> i64 {
        self.end_of(self.series.periods()) - 1
    }

    /// Visits the periods in which a day's cases are reported, each with a share of them. A period
    /// comes once for each of its days. Returns the first.
    #[inline(always)]
    pub fn spread(&self, day: i64, mut visit: impl FnMut(usize, f64)) -> usize {
        let (series, reported) = (self.series, day + i64::from(self.lags.0) - self.first_row);
        let early = (-reported).max(0);
        let (first, mut left) = series.period_of((reported + early) as u32);
        let mut period = first;
        for &share in self.lags.1.iter().skip(early as usize) {
            if period >= series.periods() {
                break;
            }
            visit(period, share);
            (period, left) = if left == 1 {
                (period + 1, series.length(period + 1))
            } else {
                (period, left - 1)
            };
        }
        first
    }

    /// The number by which a period's total is divided.
    #[inline]
    pub fn days_to_average(&self, period: usize) -> f64 {
        if self.is_stock { self.series.length(period).into() } else { 1.0 }
    }

    #[inline]
    pub fn factor(&self, period: usize) -> f64 {
        self.factors.get(period).copied().unwrap_or(1.0)
    }

    /// The law of the count that is reported of so many cases, at the end of a period. They are the
    /// cases of that many `periods`, which is more than one where some are pooled.
    #[inline]
    pub fn report(&self, period: usize, cases: f64, periods: f64) -> Report {
        let chance = self.scales.0 * self.factor(period);
        let (share, doubt) = self.series.completeness(period);
        let mean = chance * cases + self.background * periods * share;
        // An uncertain share adds to the squared coefficient of variation.
        let dispersion = |own: f64| 1.0 / (own + doubt * (1.0 + own));
        match self.series.noise {
            None | Some(Noise::None) => Report::Exact(mean),
            Some(Noise::Binomial) => Report::Binomial { cases, chance },
            Some(Noise::Poisson) if doubt == 0.0 => Report::Poisson { mean },
            Some(Noise::Poisson) => Report::NegativeBinomial { mean, dispersion: dispersion(0.0) },
            Some(Noise::NegativeBinomial) => Report::NegativeBinomial {
                mean,
                dispersion: if doubt == 0.0 {
                    self.dispersion
                } else {
                    dispersion(1.0 / self.dispersion)
                },
            },
        }
    }
}

/// Each period's product of the reported share's curve, its weekday's effect and its completeness.
fn factors(series: &Series, numbers: Numbers, first_row: i64) -> Result<Vec<f64>> {
    if series.trend.is_none() && series.weekdays.is_none() && series.incomplete.is_empty() {
        return Ok(Vec::new());
    }
    let key = &format!("{}.trend", numbers.key);
    let trend = series.trend.as_ref().map(|own| own.at(Numbers { key, ..numbers })).transpose()?;
    let mut weekdays = [1.0; 7];
    for (own, given) in weekdays.iter_mut().zip(series.weekdays.iter().flatten()) {
        *own = numbers.within("weekdays", given, 0.0, 1e6)?;
    }
    let mean = weekdays.iter().sum::<f64>() / 7.0;
    if mean == 0.0 {
        return Err(Error::invalid(format_args!("{}.weekdays", numbers.key), "[...]", "all are 0"));
    }
    let factor = |period: usize| {
        let first = (first_row + series.days_of(period)) as f64;
        let middle = first + f64::from(series.length(period) - 1) / 2.0;
        trend.as_ref().map_or(1.0, |trend| trend.at(middle))
            * (weekdays[period % 7] / mean)
            * series.completeness(period).0
    };
    Ok((0..series.periods()).map(factor).collect())
}

impl Report {
    pub fn draw(self, stream: impl FnOnce() -> Taus88) -> f64 {
        match self {
            Self::Exact(count) => count,
            Self::Binomial { cases: 0.0, .. }
            | Self::Poisson { mean: 0.0 }
            | Self::NegativeBinomial { mean: 0.0, .. } => 0.0,
            Self::Binomial { cases, chance } => stream().binomial(cases as u64, chance) as f64,
            Self::Poisson { mean } => stream().poisson(mean) as f64,
            Self::NegativeBinomial { mean, dispersion } => {
                let mut stream = stream();
                let rate = stream.gamma(dispersion) * mean / dispersion;
                stream.poisson(rate) as f64
            }
        }
    }

    /// The logarithm of the chance of a count is this plus `log_constant`.
    #[inline]
    pub fn log_weight(self, count: f64) -> f64 {
        // A power of 0 is 1, even where its base is 0.
        let power = |base: f64, times: f64| if times > 0.0 { times * libm::log(base) } else { 0.0 };
        match self {
            Self::Exact(own) if own == count => 0.0,
            Self::Binomial { cases, chance } if cases >= count => {
                libm::lgamma(cases + 1.0) - libm::lgamma(cases - count + 1.0)
                    + power(chance, count)
                    + power(1.0 - chance, cases - count)
            }
            Self::Exact(_) | Self::Binomial { .. } => f64::NEG_INFINITY,
            Self::Poisson { mean } => power(mean, count) - mean,
            Self::NegativeBinomial { mean, dispersion } => {
                power(mean / (mean + dispersion), count)
                    - dispersion * libm::log1p(mean / dispersion)
            }
        }
    }

    /// The part of the logarithm of a count's chance that doesn't depend on the number of cases.
    pub fn log_constant(self, count: f64) -> f64 {
        match self {
            Self::Exact(_) => 0.0,
            Self::Binomial { .. } | Self::Poisson { .. } => -libm::lgamma(count + 1.0),
            Self::NegativeBinomial { dispersion, .. } => {
                libm::lgamma(count + dispersion)
                    - libm::lgamma(dispersion)
                    - libm::lgamma(count + 1.0)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::chi_square::assert_follows;
    use crate::random::{Key, Purpose};

    #[test]
    fn reports_are_drawn_with_the_chances_that_weigh_them() {
        for law in [
            Report::Binomial { cases: 30.0, chance: 0.3 },
            Report::Poisson { mean: 4.5 },
            Report::NegativeBinomial { mean: 12.0, dispersion: 2.5 },
        ] {
            let chance = |count: f64| libm::exp(law.log_weight(count) + law.log_constant(count));
            let chances: Vec<f64> = (0..300).map(|count| chance(count.into())).collect();
            assert!((chances.iter().sum::<f64>() - 1.0).abs() < 1e-9);
            let draw = |at| law.draw(|| Key::new(1, 0).stream(Purpose::Study, at, 0, 0)) as usize;
            assert_follows(&chances, (0..50_000).map(draw));
        }
        let none = Report::Poisson { mean: 0.0 };
        assert_eq!([0.0, 1.0].map(|count| none.log_weight(count)), [0.0, f64::NEG_INFINITY]);
    }
}
