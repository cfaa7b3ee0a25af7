//! A bootstrap particle filter (Gordon, Salmond and Smith, 1993) over copies of a run.
//!
//! The particles share the run's structure: its networks, ages and lifespans. They step to the next
//! day with a count, are weighed by its chance, and are resampled. Each then gets a new key for its
//! future, while what it has already drawn stays, as part of its hidden state. The product of the
//! mean weights is an unbiased estimate of the likelihood.

mod history;
mod particles;
mod resampling;

use super::record::loss::{Report, Reporting, Series};
use crate::engine::Run;
use crate::error::require;
use crate::random::Purpose;
use crate::{Result, Spec};
use history::{History, Stage};
use particles::{DERIVED, Particles};
use resampling::Weights;
use serde::Deserialize;

const MOST_PARTICLES: u32 = 1_000_000;

/// How to filter, and what to keep of it. After the loss and the scales, a row has in turn:
///
/// - with `diagnostics`, for each period of each series: minus the logarithm of its count's chance
///   given the earlier ones, and the effective number of particles after it;
/// - with `keep_periods`, for each period: what each of `draws` whole paths would have reported;
/// - with `diagnostics`, for each period: `draws` of its count from before it was seen;
/// - for each of `columns` and then each of the `DERIVED` values, and each day: `draws` of it.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Filter {
    particles: u32,
    draws: u32,
    #[serde(default)]
    diagnostics: bool,
    #[serde(default)]
    columns: Vec<usize>,
    /// A day's values are drawn given the counts of this many further days. Without it they are
    /// given all counts, and each draw is one path, but few paths differ in their early days.
    lag: Option<u32>,
}

/// The parts of a row, after its loss and scales.
struct Output<'a> {
    diagnostics: &'a mut [f64],
    paths: &'a mut [f64],
    predictions: &'a mut [f64],
    days: &'a mut [f64],
}

/// The end of a period of a series. `place` counts the periods of all the series together.
#[derive(Debug, Clone, Copy)]
struct Closing {
    day: u32,
    series: usize,
    period: usize,
    place: usize,
}

impl Filter {
    pub fn check(&self, series: &[Series]) -> Result<()> {
        let counts = (1..=MOST_PARTICLES).contains(&self.particles) && self.draws <= self.particles;
        require(counts, "too few or too many particles")?;
        require(series.iter().all(Series::has_likelihood), "a series without a likelihood")
    }

    fn widths(&self, days: u32, series: &[Series], keep_periods: bool) -> [usize; 4] {
        let (periods, draws) =
            (series.iter().map(Series::periods).sum::<usize>(), self.draws as usize);
        let diagnosed = periods * usize::from(self.diagnostics);
        let values = self.values_a_day().saturating_mul(days as usize + 1).saturating_mul(draws);
        [2 * diagnosed, periods * draws * usize::from(keep_periods), diagnosed * draws, values]
    }

    pub fn width(&self, spec: &Spec, series: &[Series], keep_periods: bool) -> usize {
        self.widths(spec.days, series, keep_periods).into_iter().fold(0, usize::saturating_add)
    }

    fn values_a_day(&self) -> usize {
        if self.columns.is_empty() { 0 } else { self.columns.len() + DERIVED }
    }

    /// The slots of the particles that are drawn, which are evenly spread. `luck` is below 1.
    fn sample(&self, luck: f64) -> Vec<u32> {
        let apart = f64::from(self.particles) / f64::from(self.draws.max(1));
        let slot = |draw| (((f64::from(draw) + luck) * apart) as u32).min(self.particles - 1);
        (0..self.draws).map(slot).collect()
    }

    /// Filters a run that has only its structure. The loss is minus the log-likelihood. It is
    /// infinite if no particle could have given some count, or once it has passed the cut-off.
    pub fn record(
        &self,
        run: &mut Run,
        (series, keep_periods): (&[Series], bool),
        (point, cutoff): (&[f64], f64),
        out: &mut [f64],
    ) -> Result<()> {
        let (days, width, key) =
            (run.model().clock.days, run.model().layout.width(), run.id().key());
        require(self.columns.iter().all(|&column| column < width), "an unknown column to keep")?;
        let reportings = series.iter().map(|one| Reporting::new(one, run.model(), point));
        let reportings = &reportings.collect::<Result<Vec<_>>>()?;
        let (head, mut rest) = out.split_at_mut(1 + series.len());
        let [diagnostics, paths, predictions, by_day] = (self.widths(days, series, keep_periods))
            .map(|width| rest.split_off_mut(..width).unwrap_or_default());
        let out = Output { diagnostics, paths, predictions, days: by_day };

        let closings = closings(reportings);
        let mut stages: Vec<_> =
            closings.chunk_by(|a, b| a.day == b.day).map(|all| (all[0].day, all)).collect();
        if !self.columns.is_empty() && stages.last().is_none_or(|last| last.0 < days) {
            stages.push((days, &[]));
        }
        let count = self.particles as usize;
        let mut particles = Particles::new(run, count, reportings, &self.columns)?;
        let (mut weights, mut loss) = (Weights::new(count), 0.0);
        let (mut periods, mut states) = (History::default(), History::default());
        let sample = self.sample(key.stream(Purpose::Resampling, 0, 0, 1).uniform());
        for (day, closings) in stages {
            let luck = key.stream(Purpose::Resampling, day, 0, 0).uniform();
            let (places, values) = particles.advance(run, day, periods.bytes() + states.bytes())?;
            let cases = particles.close(closings);
            let cases_of = |slot: usize, at: usize| cases[slot * closings.len() + at];
            for (at, closing) in closings.iter().enumerate() {
                let (reporting, place) = (&reportings[closing.series], closing.place);
                let law = |cases| closing.law(reporting, cases);
                let cells = out.predictions.iter_mut().skip(place * sample.len());
                for ((draw, cell), &slot) in (0..).zip(cells).zip(&sample) {
                    let stream = || key.stream(Purpose::Reporting, place as u32, draw, 1);
                    *cell = law(cases_of(slot as usize, at)).draw(stream);
                }
                let observed = reporting.series.observed[closing.period];
                let Some(seen) = observed.filter(|_| loss < f64::INFINITY) else { continue };
                let log_mean = weights.multiply(|slot| law(cases_of(slot, at)).log_weight(seen));
                let surprise = (-(log_mean + law(0.0).log_constant(seen))).max(0.0);
                loss += surprise;
                if let (Some(cells), true) =
                    (out.diagnostics.get_mut(2 * place..), loss.is_finite())
                {
                    cells
                        .iter_mut()
                        .zip([surprise, weights.effective_size()])
                        .for_each(|(cell, own)| *cell = own);
                }
            }
            let is_lost = loss == f64::INFINITY || loss > cutoff;
            let parents =
                if is_lost || weights.are_equal() { Vec::new() } else { weights.resample(luck) };
            particles.descend(run, &parents);
            if keep_periods {
                let places = closings.iter().map(|closing| closing.place).collect();
                periods.add(Stage {
                    last_day: day,
                    places,
                    values: cases,
                    parents: parents.clone(),
                });
            }
            if !self.columns.is_empty() {
                states.add(Stage { last_day: day, places, values, parents });
            }
            if let Some(by_day) = self.lag.and_then(|lag| day.checked_sub(lag)) {
                states.write(by_day, &sample, out.days);
            }
            if is_lost {
                loss = f64::INFINITY;
                break;
            }
        }

        states.write(u32::MAX, &sample, out.days);
        periods.write(u32::MAX, &sample, out.paths);
        for closing in closings.iter().take_while(|_| keep_periods) {
            let cells = &mut out.paths[closing.place * sample.len()..][..sample.len()];
            // The stream is the period's own, so a longer forecast repeats a shorter one.
            let (period, series) = (closing.period as u32, closing.series as u32);
            for (draw, cell) in (0..).zip(cells) {
                let stream = || key.stream(Purpose::Reporting, period, draw, 2 + series);
                *cell = closing.law(&reportings[closing.series], *cell).draw(stream);
            }
        }
        head[0] = loss;
        for (cell, reporting) in
            head[1..].iter_mut().zip(reportings).take_while(|_| loss.is_finite())
        {
            *cell = reporting.scales.0;
        }
        Ok(())
    }
}

impl Closing {
    /// The law of the period's count. Cases that are pooled come with the next count.
    #[inline]
    fn law(&self, reporting: &Reporting, cases: f64) -> Report {
        reporting.report(self.period, cases, reporting.series.periods_in_count(self.period))
    }
}

/// The ends of all the periods, in order of day. Those that end before day 0 have no cases.
fn closings(reportings: &[Reporting]) -> Vec<Closing> {
    let mut all = Vec::new();
    for (series, reporting) in reportings.iter().enumerate() {
        for period in 0..reporting.series.periods() {
            let day = (reporting.end_of(period + 1) - 1).max(0) as u32;
            all.push(Closing { day, series, period, place: all.len() });
        }
    }
    all.sort_by_key(|closing| closing.day);
    all
}
