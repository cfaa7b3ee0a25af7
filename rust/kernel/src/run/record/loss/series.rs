//! One observed series as a loss describes it: its counts, its periods and how it is reported.

use crate::error::{require, within};
use crate::model::curve::CurveSpec;
use crate::model::duration::Wait;
use crate::model::spec::{Delay, Number};
use crate::{Error, Result};
use serde::Deserialize;
use std::borrow::Cow;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(in crate::run) struct Series {
    /// A place in the run's row. States are averaged over a period; entries are summed.
    pub column: usize,
    /// The same count in further age groups.
    #[serde(default)]
    also: Vec<usize>,
    /// Each period's count, or None for a period without data.
    pub observed: Vec<Option<f64>>,
    period_days: u32,
    /// Where periods differ in length, as months do: the days from the first one's start to each
    /// one's end. They then stand in for `period_days`.
    #[serde(default)]
    ends: Vec<u32>,
    /// The first period starts in row `offset + shift`. Rows before row 0 count as zero.
    offset: Number,
    #[serde(default)]
    shift: i32,
    pub scale: (Number, Number),
    /// The periods without data whose cases are in the next count, in order.
    #[serde(default)]
    pooled: Vec<usize>,
    delay: Option<Delay>,
    pub noise: Option<Noise>,
    pub dispersion: Option<Number>,
    weight: Option<f64>,
    /// A factor on the scale, by the day of the run in the middle of each period.
    pub trend: Option<CurveSpec>,
    /// For daily counts: how much is reported on each day of the week, from that of the first one.
    pub weekdays: Option<[Number; 7]>,
    /// The mean count in a period without cases.
    pub background: Option<Number>,
    /// The periods that are not yet fully reported, in order. Each has the share of its count that
    /// is in, and that share's squared coefficient of variation.
    #[serde(default)]
    pub incomplete: Vec<(usize, f64, f64)>,
    /// The series' table in the scenario file, which messages name.
    #[serde(default = "first_key")]
    pub key: String,
    /// The delay, made once unless it is varied; and the number of periods with data.
    #[serde(skip)]
    steady_lags: Option<Lags>,
    #[serde(skip)]
    pub counted: usize,
}

fn first_key() -> String {
    "fit".into()
}

/// The shortest delay, and the share of cases with that delay and with each longer one.
pub(in crate::run) type Lags = (u32, Vec<f64>);

/// The law of a reported count, whose mean is the scale times the true one.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(in crate::run) enum Noise {
    None,
    Binomial,
    Poisson,
    NegativeBinomial,
}

impl Series {
    pub fn prepare(&mut self) -> Result<()> {
        self.counted = self.observed.iter().flatten().count();
        let usable = self.observed.iter().flatten().all(|y| (0.0..=1e15).contains(y));
        require(self.counted > 0 && usable && self.pooled.is_sorted(), "unusable data")?;
        require(self.period_days > 0, "a period of no days")?;
        let in_turn = self.ends.first() != Some(&0) && self.ends.is_sorted_by(|a, b| a < b);
        require(in_turn && [0, self.periods()].contains(&self.ends.len()), "periods out of turn")?;
        within(format_args!("{}.weight", self.key), self.weight(), 1e-12, 1e12)?;
        let is_sound = |&(_, share, doubt): &(usize, f64, f64)| {
            (0.0..=1e3).contains(&share) && (0.0..=1e3).contains(&doubt)
        };
        let incomplete = &self.incomplete;
        require(
            incomplete.iter().all(is_sound) && incomplete.is_sorted_by_key(|one| one.0),
            "bad shares",
        )?;
        require(
            self.weekdays.is_none() || (self.period_days, self.ends.len()) == (1, 0),
            "weekdays of periods",
        )?;
        let adds_up = self.noise.is_some_and(|noise| noise != Noise::Binomial);
        require(self.background.is_none() || adds_up, "a background without a law for it")?;
        self.steady_lags = self.lags(&[]).ok();
        Ok(())
    }

    pub fn periods(&self) -> usize {
        self.observed.len()
    }

    /// The days that this many of the first periods have together.
    #[inline]
    pub fn days_of(&self, periods: usize) -> i64 {
        let even = || periods as i64 * i64::from(self.period_days);
        self.ends.get(periods.wrapping_sub(1)).map_or_else(even, |&end| end.into())
    }

    #[inline]
    pub fn length(&self, period: usize) -> u32 {
        match self.ends.get(period) {
            Some(&end) => end - self.days_of(period) as u32,
            None => self.period_days,
        }
    }

    /// The period that a day falls in, from the first one's start, and how many days are left of it.
    #[inline]
    pub fn period_of(&self, day: u32) -> (usize, u32) {
        if self.ends.is_empty() {
            return ((day / self.period_days) as usize, self.period_days - day % self.period_days);
        }
        let period = self.ends.partition_point(|&end| end <= day);
        (period, self.ends.get(period).map_or(1, |end| end - day))
    }

    pub fn weight(&self) -> f64 {
        self.weight.unwrap_or(1.0)
    }

    pub fn total_weight(&self) -> f64 {
        self.weight() * self.counted as f64
    }

    /// Whether a filter can weigh its particles by these counts.
    pub fn has_likelihood(&self) -> bool {
        self.noise.is_some_and(|noise| noise != Noise::None)
            && self.observed.iter().flatten().all(|count| count.fract() == 0.0)
    }

    pub fn columns(&self) -> impl Iterator<Item = usize> {
        self.also.iter().copied().chain([self.column])
    }

    #[inline]
    pub fn count_in(&self, row: &[i64]) -> f64 {
        self.also.iter().fold(row[self.column], |sum, &column| sum + row[column]) as f64
    }

    /// The share of a period's count that has been reported, and the doubt about it.
    #[inline]
    pub fn completeness(&self, period: usize) -> (f64, f64) {
        let found = self.incomplete.binary_search_by_key(&period, |one| one.0);
        found.map_or((1.0, 0.0), |at| (self.incomplete[at].1, self.incomplete[at].2))
    }

    #[inline]
    pub fn is_pooled(&self, period: usize) -> bool {
        self.pooled.binary_search(&period).is_ok()
    }

    /// The period whose count has this one's cases.
    pub fn counted_in(&self, period: usize) -> usize {
        (period..).find(|&later| !self.is_pooled(later)).unwrap_or(period)
    }

    /// How many periods' cases are in this one's count.
    #[inline]
    pub fn periods_in_count(&self, period: usize) -> f64 {
        let pooled = (0..period).rev().take_while(|&earlier| self.is_pooled(earlier));
        if self.is_pooled(period) { 0.0 } else { 1.0 + pooled.count() as f64 }
    }

    /// The most periods, from the one under way, that can already have cases.
    pub fn most_open(&self, (shortest, shares): &Lags) -> usize {
        let days = (0..self.periods()).map(|period| self.length(period)).min().unwrap_or(1);
        let ahead = (*shortest as usize + shares.len()).div_ceil(days as usize) + self.pooled.len();
        ahead.min(self.periods()) + 1
    }

    pub fn lags_at(&self, point: &[f64]) -> Result<Cow<'_, Lags>> {
        match &self.steady_lags {
            Some(lags) => Ok(Cow::Borrowed(lags)),
            None => self.lags(point).map(Cow::Owned),
        }
    }

    fn lags(&self, point: &[f64]) -> Result<Lags> {
        let key = format_args!("{}.delay", self.key);
        Ok(match self.delay.as_ref().map(|delay| delay.at(key, point)).transpose()? {
            None => (0, vec![1.0]),
            Some(Wait::Days(days)) => (days, vec![1.0]),
            Some(Wait::Law(law)) => law.chances(),
        })
    }

    pub fn first_row(&self, point: &[f64], days: u32) -> Result<i64> {
        let offset = within("fit.offset", self.offset.at(point), -1e6, 1e6)?;
        if offset.fract() != 0.0 {
            return Err(Error::invalid("fit.offset", offset, "must be a whole number"));
        }
        let first = offset as i64 + i64::from(self.shift);
        let last = first + self.days_of(self.periods()) - 1;
        if last > days.into() {
            let rule = format_args!("the data go on to day {last}");
            return Err(Error::invalid("days", days, rule));
        }
        Ok(first)
    }
}
