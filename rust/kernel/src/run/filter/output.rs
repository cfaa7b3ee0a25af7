//! What is kept of a filter besides its likelihood. `Filter` gives the order of the cells.

use super::history::{History, Values};
use super::resampling::Weights;
use super::{Closing, Filter};
use crate::random::{Key, Purpose};
use crate::run::record::loss::{Report, Reporting};

/// The parts of a row after its loss and scales. A part that was not asked for is empty.
pub(super) struct Output<'a> {
    diagnostics: &'a mut [f64],
    paths: &'a mut [f64],
    predictions: &'a mut [f64],
    days: &'a mut [f64],
    /// The slots of the particles that are drawn, which are evenly spread.
    pub sample: Vec<u32>,
    /// The histories of the periods' cases, and of the days' values.
    histories: [History; 2],
    lag: Option<u32>,
    key: Key,
    reportings: &'a [Reporting<'a>],
}

impl<'a> Output<'a> {
    pub fn new(
        filter: &Filter,
        key: Key,
        reportings: &'a [Reporting<'a>],
        widths: [usize; 4],
        mut cells: &'a mut [f64],
    ) -> Self {
        let [diagnostics, paths, predictions, days] =
            widths.map(|width| cells.split_off_mut(..width).unwrap_or_default());
        let luck = key.stream(Purpose::Resampling, 0, 0, 1).uniform();
        let apart = f64::from(filter.particles) / f64::from(filter.draws.max(1));
        let slot = |draw| (((f64::from(draw) + luck) * apart) as u32).min(filter.particles - 1);
        let (sample, histories) = ((0..filter.draws).map(slot).collect(), Default::default());
        Self {
            diagnostics,
            paths,
            predictions,
            days,
            sample,
            histories,
            lag: filter.lag,
            key,
            reportings,
        }
    }

    /// Draws a period's count from particles that have not been weighed by it.
    pub fn predict(&mut self, closing: &Closing, law: impl Fn(usize) -> Report) {
        let cells = self.predictions.iter_mut().skip(closing.place * self.sample.len());
        for ((draw, cell), &slot) in (0..).zip(cells).zip(&self.sample) {
            let stream = || self.key.stream(Purpose::Reporting, closing.place as u32, draw, 1);
            *cell = law(slot as usize).draw(stream);
        }
    }

    /// Keeps how unlikely a count was, and what it has left of the weights.
    pub fn diagnose(&mut self, closing: &Closing, surprise: f64, weights: &Weights) {
        let cells = self.diagnostics.as_chunks_mut().0.get_mut(closing.place);
        if let Some(cells) = cells.filter(|_| surprise.is_finite()) {
            *cells = [surprise, weights.effective_size()];
        }
    }

    /// Takes in a stage's periods and days, and the resampling that ended it.
    pub fn end_stage(&mut self, day: u32, [periods, days]: [Values; 2], parents: Vec<u32>) {
        let [of_periods, of_days] = &mut self.histories;
        if !self.paths.is_empty() {
            of_periods.add(day, periods, parents.clone());
        }
        if !self.days.is_empty() {
            of_days.add(day, days, parents);
        }
        if let Some(by_day) = self.lag.and_then(|lag| day.checked_sub(lag)) {
            of_days.write(by_day, &self.sample, self.days);
        }
    }

    /// Writes what is left, and turns the paths' cases into reports.
    pub fn finish(self, closings: &[Closing]) {
        let Self { paths, days, sample, histories: [mut of_periods, mut of_days], key, .. } = self;
        of_days.write(u32::MAX, &sample, days);
        of_periods.write(u32::MAX, &sample, paths);
        for closing in closings {
            let cells = paths.iter_mut().skip(closing.place * sample.len()).take(sample.len());
            // The stream is the period's own, so a longer forecast repeats a shorter one.
            let (period, series) = (closing.period as u32, closing.series as u32);
            for (draw, cell) in (0..).zip(cells) {
                let stream = || key.stream(Purpose::Reporting, period, draw, 2 + series);
                *cell = closing.law(&self.reportings[closing.series], *cell).draw(stream);
            }
        }
    }

    pub fn bytes(&self) -> usize {
        self.histories.iter().map(History::bytes).sum()
    }
}
