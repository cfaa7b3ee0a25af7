//! From a run's days to the periods of one observed series: delayed, added up and reported.

use super::measure::{Distance, Measure};
use crate::engine::Run;
use crate::error::{require, within};
use crate::model::duration::Wait;
use crate::model::spec::{Delay, Number};
use crate::random::{Key, Purpose};
use crate::{Error, Result};
use serde::Deserialize;
use std::borrow::Cow;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Series {
    /// A place in the run's row. States are averaged over a period; entries are summed.
    column: usize,
    /// The same count in further age groups.
    #[serde(default)]
    also: Vec<usize>,
    /// Each period's count, or None for a period without data.
    observed: Vec<Option<f64>>,
    period_days: u32,
    /// Where periods differ in length, as months do: the days from the first one's start to each
    /// one's end. They then stand in for `period_days`.
    #[serde(default)]
    ends: Vec<u32>,
    /// The first period starts in row `offset + shift`. Rows before row 0 count as zero.
    offset: Number,
    #[serde(default)]
    shift: i32,
    scale: (Number, Number),
    /// The periods without data whose cases are in the next count, in order.
    #[serde(default)]
    pooled: Vec<usize>,
    delay: Option<Delay>,
    noise: Option<Noise>,
    dispersion: Option<Number>,
    weight: Option<f64>,
    /// The series' table in the scenario file, which messages name.
    #[serde(default = "first_key")]
    key: String,
    /// The delay, made once unless it is varied; and the number of periods with data.
    #[serde(skip)]
    steady_lags: Option<Lags>,
    #[serde(skip)]
    counted: usize,
}

fn first_key() -> String {
    "fit".into()
}

/// The shortest delay, and the share of cases with that delay and with each longer one.
type Lags = (u32, Vec<f64>);

/// The law of a reported count, whose mean is the scale times the true one.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Noise {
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
        self.steady_lags = self.lags(&[]).ok();
        Ok(())
    }

    pub fn periods(&self) -> usize {
        self.observed.len()
    }

    /// The days that this many of the first periods have together.
    #[inline]
    fn days_of(&self, periods: usize) -> i64 {
        let even = || periods as i64 * i64::from(self.period_days);
        self.ends.get(periods.wrapping_sub(1)).map_or_else(even, |&end| end.into())
    }

    #[inline]
    fn length(&self, period: usize) -> u32 {
        match self.ends.get(period) {
            Some(&end) => end - self.days_of(period) as u32,
            None => self.period_days,
        }
    }

    /// The period that a day falls in, from the first one's start, and how many days are left of it.
    #[inline]
    fn period_of(&self, day: u32) -> (usize, u32) {
        if self.ends.is_empty() {
            return ((day / self.period_days) as usize, self.period_days - day % self.period_days);
        }
        let period = self.ends.partition_point(|&end| end <= day);
        (period, self.ends.get(period).map_or(1, |end| end - day))
    }

    fn weight(&self) -> f64 {
        self.weight.unwrap_or(1.0)
    }

    pub fn total_weight(&self) -> f64 {
        self.weight() * self.counted as f64
    }

    fn lags(&self, point: &[f64]) -> Result<Lags> {
        let key = format_args!("{}.delay", self.key);
        Ok(match self.delay.as_ref().map(|delay| delay.at(key, point)).transpose()? {
            None => (0, vec![1.0]),
            Some(Wait::Days(days)) => (days, vec![1.0]),
            Some(Wait::Law(law)) => law.chances(),
        })
    }

    fn first_row(&self, point: &[f64], days: u32) -> Result<i64> {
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

/// One series during one evaluation.
pub(super) struct Tally<'a> {
    series: &'a Series,
    number: u32,
    key: Key,
    first_row: i64,
    lags: Cow<'a, Lags>,
    runs: f64,
    /// Set if the column is averaged over each period.
    is_stock: bool,
    fades: bool,
    dispersion: f64,
    scale: f64,
    /// Totals, which turn into simulated counts as their periods are closed.
    periods: Vec<f64>,
    closed: usize,
    /// The simulated counts of the pooled periods since the last one with data.
    carried: f64,
    distance: Distance,
}

impl<'a> Tally<'a> {
    pub fn new(
        series: &'a Series,
        number: u32,
        measure: Measure,
        runs: u32,
        run: &Run,
        point: &[f64],
    ) -> Result<Self> {
        let (disease, column, key) = (&run.model().disease, series.column, &series.key);
        let (layout, states) = (run.model().layout, disease.states.len());
        let known = series.also.iter().chain([&column]).all(|&column| column < layout.width());
        require(known, "an unknown column to observe")?;
        let most = if series.noise == Some(Noise::Binomial) { 1.0 } else { 1e9 };
        let low = within(format_args!("{key}.scale"), series.scale.0.at(point), 0.0, most)?;
        let high = within(format_args!("{key}.scale"), series.scale.1.at(point), low, most)?;
        let dispersion = series.dispersion.map_or(1.0, |dispersion| dispersion.at(point));
        within(format_args!("{key}.dispersion"), dispersion, 1e-3, 1e6)?;
        let scales = if series.noise.is_some() { (1.0, 1.0) } else { (low, high) };
        Ok(Self {
            series,
            number,
            key: run.id().key(),
            first_row: series.first_row(point, run.model().clock.days)?,
            lags: match &series.steady_lags {
                Some(lags) => Cow::Borrowed(lags),
                None => Cow::Owned(series.lags(point)?),
            },
            runs: runs.into(),
            is_stock: layout.is_stock(column),
            fades: (layout.of_everyone(column))
                .is_some_and(|own| own == 2 * states || disease.active.has((own % states) as u8)),
            dispersion,
            scale: low,
            periods: vec![0.0; series.periods()],
            closed: 0,
            carried: 0.0,
            distance: Distance::new(measure, dispersion, scales, series.counted),
        })
    }

    /// Whether the series' column stays at zero once the outbreak is over.
    pub fn fades(&self) -> bool {
        self.fades
    }

    fn end_of(&self, periods: usize) -> i64 {
        self.first_row + self.series.days_of(periods)
    }

    /// A period's simulated count so far, as the mean of the runs.
    #[inline]
    fn count(&self, period: usize) -> f64 {
        let days = if self.is_stock { self.series.length(period).into() } else { 1.0 };
        self.periods[period] / (self.runs * days)
    }

    pub fn last_day(&self) -> i64 {
        self.end_of(self.periods.len()) - 1
    }

    /// Takes in a row, and gives a lower bound on the weighted sum. Only the last run closes periods.
    #[inline]
    pub fn see(&mut self, day: i64, row: &[i64], last_run: bool) -> f64 {
        let also: i64 = self.series.also.iter().map(|&column| row[column]).sum();
        let (count, mut excess) = ((row[self.series.column] + also) as f64, 0.0);
        let reported = day + i64::from(self.lags.0) - self.first_row;
        if count > 0.0 {
            let early = (-reported).max(0);
            let (first, mut left) = self.series.period_of((reported + early) as u32);
            let mut period = first;
            for share in self.lags.1.iter().skip(early as usize) {
                let Some(total) = self.periods.get_mut(period) else { break };
                *total += count * share;
                (period, left) = if left == 1 {
                    (period + 1, self.series.length(period + 1))
                } else {
                    (period, left - 1)
                };
            }
            // Noise can bring any count down, so there only closed periods prove anything.
            if let (None, Some(&Some(y))) = (self.series.noise, self.series.observed.get(first)) {
                excess = self.distance.excess(self.count(first), y);
            }
        }
        let before = self.distance.bound() + excess;
        while last_run
            && self.closed < self.periods.len()
            && self.end_of(self.closed + 1) <= day + 1
        {
            self.close();
        }
        self.series.weight() * before.max(self.distance.bound())
    }

    fn close(&mut self) {
        let period = self.closed;
        self.closed += 1;
        self.periods[period] = self.report(period, self.count(period));
        self.carried += self.periods[period];
        if let Some(y) = self.series.observed[period] {
            self.distance.add(self.carried, y);
        }
        if self.series.pooled.binary_search(&period).is_err() {
            self.carried = 0.0;
        }
    }

    /// Each period has its own stream, so a forecast repeats the noise of the periods before it.
    fn report(&self, period: usize, count: f64) -> f64 {
        let Some(noise) = self.series.noise.filter(|_| count > 0.0) else { return count };
        let mut stream = self.key.stream(Purpose::Reporting, period as u32, self.number, 0);
        let mean = self.scale * count;
        match noise {
            Noise::None => mean,
            Noise::Binomial => stream.binomial(count as u64, self.scale) as f64,
            Noise::Poisson => stream.poisson(mean) as f64,
            Noise::NegativeBinomial => {
                let rate = stream.gamma(self.dispersion) * mean / self.dispersion;
                stream.poisson(rate) as f64
            }
        }
    }

    /// The weighted sum of the terms, at the best scale.
    pub fn finish(&mut self) -> f64 {
        while self.closed < self.periods.len() {
            self.close();
        }
        let scale = self.distance.scale();
        if self.series.noise.is_none() {
            self.scale = scale;
        }
        self.series.weight() * self.distance.sum(scale)
    }

    pub fn scale(&self) -> f64 {
        self.scale
    }

    pub fn simulated(&self) -> impl Iterator<Item = f64> {
        self.periods.iter().copied()
    }
}
