//! A bootstrap particle filter (Gordon, Salmond and Smith, 1993) over copies of a run.
//!
//! The particles share the run's structure: its networks, ages and lifespans. They step to the next
//! day with a count, are weighed by its chance, and are resampled. Each then gets a new key for its
//! future, while what it has already drawn stays, as part of its hidden state. The product of the
//! mean weights is an unbiased estimate of the likelihood.

mod history;
mod output;
mod particles;
mod resampling;

use super::record::loss::{Report, Reporting, Series};
use crate::engine::Run;
use crate::error::require;
use crate::random::Purpose;
use crate::{Result, Spec};
use output::Output;
use particles::{Particles, values_a_day};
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
    pub particles: u32,
    draws: u32,
    #[serde(default)]
    diagnostics: bool,
    #[serde(default)]
    columns: Vec<usize>,
    /// A day's values are drawn given the counts of this many further days. Without it they are
    /// given all counts, and each draw is one path, but few paths differ in their early days.
    lag: Option<u32>,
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
        let values =
            values_a_day(&self.columns).saturating_mul(days as usize + 1).saturating_mul(draws);
        [2 * diagnosed, periods * draws * usize::from(keep_periods), diagnosed * draws, values]
    }

    pub fn width(&self, spec: &Spec, series: &[Series], keep_periods: bool) -> usize {
        self.widths(spec.days, series, keep_periods).into_iter().fold(0, usize::saturating_add)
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
        let (days, width) = (run.model().clock.days, run.model().layout.width());
        require(self.columns.iter().all(|&column| column < width), "an unknown column to keep")?;
        let reportings = series.iter().map(|one| Reporting::new(one, run.model(), point));
        let reportings = &reportings.collect::<Result<Vec<_>>>()?;
        let (head, rest) = out.split_at_mut(1 + series.len());
        let widths = self.widths(days, series, keep_periods);
        let mut output = Output::new(self, run.id().key(), reportings, widths, rest);

        let closings = closings(reportings);
        let by_day = closings.chunk_by(|a, b| a.day == b.day);
        let mut stages: Vec<_> = by_day.map(|all| (all[0].day, all)).collect();
        if !self.columns.is_empty() && stages.last().is_none_or(|last| last.0 < days) {
            stages.push((days, &[]));
        }
        let mut particles =
            Particles::new(run, self.particles as usize, reportings, &self.columns)?;
        let (mut weights, mut loss) = (Weights::new(self.particles as usize), 0.0);
        let has_count = |one: &&Closing| series[one.series].observed[one.period].is_some();
        let last_count = closings.iter().rfind(has_count).map(|closing| closing.day);
        for (day, closings) in stages {
            let days = particles.advance(run, day, output.bytes())?;
            let periods = particles.close(closings);
            for (at, closing) in closings.iter().enumerate() {
                let reporting = &reportings[closing.series];
                let law = |slot| closing.law(reporting, periods.of(slot, at));
                output.predict(closing, law);
                if let Some(seen) = reporting.series.observed[closing.period] {
                    let log_mean = weights.multiply(|slot| law(slot).log_weight(seen));
                    let surprise = (-(log_mean + law(0).log_constant(seen))).max(0.0);
                    output.diagnose(closing, surprise, &weights);
                    loss += surprise;
                }
            }
            let is_lost = loss == f64::INFINITY || loss > cutoff;
            let luck = run.id().key().stream(Purpose::Resampling, day, 0, 0).uniform();
            let parents =
                if is_lost || weights.are_equal() { Vec::new() } else { weights.resample(luck) };
            particles.descend(run, &parents);
            if Some(day) == last_count {
                particles.need_only(&output.sample);
            }
            output.end_stage(day, [periods, days], parents);
            if is_lost {
                loss = f64::INFINITY;
                break;
            }
        }

        output.finish(&closings);
        head[0] = loss;
        let scales = head[1..].iter_mut().zip(reportings).take_while(|_| loss.is_finite());
        scales.for_each(|(cell, reporting)| *cell = reporting.scales.0);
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
