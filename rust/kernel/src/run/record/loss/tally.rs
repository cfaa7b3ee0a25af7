//! One series during one evaluation: a run's days are delayed, added up, reported and measured.

use super::measure::{Distance, Measure};
use super::reporting::Reporting;
use super::series::Series;
use crate::Result;
use crate::engine::Run;
use crate::random::{Key, Purpose};

pub(super) struct Tally<'a> {
    reporting: Reporting<'a>,
    number: u32,
    key: Key,
    runs: f64,
    fades: bool,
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
        let (model, reporting) = (run.model(), Reporting::new(series, run.model(), point)?);
        let states = model.disease.states.len();
        let scales = if series.noise.is_some() { (1.0, 1.0) } else { reporting.scales };
        Ok(Self {
            number,
            key: run.id().key(),
            runs: runs.into(),
            fades: (model.layout.of_everyone(series.column)).is_some_and(|own| {
                own == 2 * states || model.disease.active.has((own % states) as u8)
            }),
            scale: reporting.scales.0,
            periods: vec![0.0; series.periods()],
            closed: 0,
            carried: 0.0,
            distance: Distance::new(measure, reporting.dispersion, scales, series.counted),
            reporting,
        })
    }

    /// Whether the series' column stays at zero once the outbreak is over.
    pub fn fades(&self) -> bool {
        self.fades
    }

    /// A period's cases so far, as the mean of the runs.
    #[inline]
    fn cases(&self, period: usize) -> f64 {
        self.periods[period] / (self.runs * self.reporting.days_to_average(period))
    }

    pub fn last_day(&self) -> i64 {
        self.reporting.last_day()
    }

    /// Takes in a row, and gives a lower bound on the weighted sum. Only the last run closes periods.
    #[inline]
    pub fn see(&mut self, day: i64, row: &[i64], last_run: bool) -> f64 {
        let series = self.reporting.series;
        let (count, mut excess) = (series.count_in(row), 0.0);
        if count > 0.0 {
            let first =
                self.reporting.spread(day, |period, share| self.periods[period] += count * share);
            // Noise can bring any count down, so there only closed periods prove anything.
            if let (None, Some(&Some(y))) = (series.noise, series.observed.get(first)) {
                excess = self.distance.excess(self.cases(first) * self.reporting.factor(first), y);
            }
        }
        let before = self.distance.bound() + excess;
        while last_run
            && self.closed < self.periods.len()
            && self.reporting.end_of(self.closed + 1) <= day + 1
        {
            self.close();
        }
        series.weight() * before.max(self.distance.bound())
    }

    fn close(&mut self) {
        let (series, period) = (self.reporting.series, self.closed);
        self.closed += 1;
        // Each period has its own stream, so a forecast repeats the noise of the periods before it.
        let stream = || self.key.stream(Purpose::Reporting, period as u32, self.number, 0);
        self.periods[period] = match series.noise {
            Some(_) => self.reporting.report(period, self.cases(period), 1.0).draw(stream),
            None => self.cases(period) * self.reporting.factor(period),
        };
        self.carried += self.periods[period];
        if let Some(y) = series.observed[period] {
            self.distance.add(self.carried, y);
        }
        if !series.is_pooled(period) {
            self.carried = 0.0;
        }
    }

    /// The weighted sum of the terms, at the best scale.
    pub fn finish(&mut self) -> f64 {
        while self.closed < self.periods.len() {
            self.close();
        }
        let (series, scale) = (self.reporting.series, self.distance.scale());
        if series.noise.is_none() {
            self.scale = scale;
        }
        series.weight() * self.distance.sum(scale)
    }

    pub fn scale(&self) -> f64 {
        self.scale
    }

    pub fn simulated(&self) -> impl Iterator<Item = f64> {
        self.periods.iter().copied()
    }
}
