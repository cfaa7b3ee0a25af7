//! A run's distance from one or more series of observed counts.
//!
//! The periods so far, at the scale that suits them best, give a lower bound on the loss. A run
//! stops as soon as that bound passes its cut-off, and its loss is then given as infinity, like
//! that of any run above it.

mod measure;
mod reporting;
mod series;
mod tally;

use super::{Recorder, RunningSummary};
use crate::engine::Run;
use crate::error::require;
use crate::model::spec::{self, Dialect};
use crate::run::filter::Filter;
use crate::{Result, RunId, Spec};
use measure::{MARGIN, Measure};
pub(in crate::run) use reporting::{Report, Reporting};
use serde::Deserialize;
use serde_json::{Map, Value, json};
pub(in crate::run) use series::Series;
use tally::Tally;

/// Keeps a run's distance from the data. A row has the loss, each series' scale, and then whatever
/// else is kept.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Loss {
    #[serde(rename = "dialect")]
    _dialect: Dialect,
    series: Vec<Series>,
    measure: Measure,
    /// The counts are averaged over this many runs, numbered on from the batch's run number.
    runs: u32,
    /// Set to keep each series' simulated periods: as reported if it has noise, and otherwise unscaled.
    keep_periods: bool,
    /// Set to keep the four numbers of the first run's `Summary`.
    #[serde(default)]
    keep_summary: bool,
    /// With a filter, the loss is minus the log-likelihood, and the filter says what else is kept.
    filter: Option<Filter>,
    #[serde(skip)]
    cutoffs: Vec<f64>,
}

impl Loss {
    /// Parses a loss. `cutoffs` has one for each run of the batch, or is empty.
    pub fn from_json(text: &str, cutoffs: Vec<f64>) -> Result<Self> {
        let mut fields: Map<String, Value> = spec::from_json(text)?;
        let whole = if fields.contains_key("dialect") {
            Value::Object(fields)
        } else {
            // Dialect 1 has the fields of a single series, and no choice of anything else.
            let keep = fields.remove("keep_periods");
            json!({"dialect": 1, "series": [fields], "measure": "rmse", "runs": 1, "keep_periods": keep})
        };
        let mut loss = Self { cutoffs, ..spec::from_json(&whole.to_string())? };
        require(!loss.series.is_empty() && loss.runs > 0, "a loss of nothing")?;
        loss.series.iter_mut().try_for_each(Series::prepare)?;
        loss.filter.iter().try_for_each(|filter| filter.check(&loss.series))?;
        Ok(loss)
    }
}

impl Recorder for Loss {
    type Cell = f64;

    fn width(&self, spec: &Spec) -> usize {
        if let Some(filter) = &self.filter {
            let kept = filter.width(spec, &self.series, self.keep_periods);
            return kept.saturating_add(1 + self.series.len());
        }
        let periods: usize = self.series.iter().map(Series::periods).sum();
        let kept = periods * usize::from(self.keep_periods) + 4 * usize::from(self.keep_summary);
        1 + self.series.len() + kept
    }

    fn copies(&self) -> Option<u32> {
        self.filter.as_ref().map(|filter| filter.particles)
    }

    fn record(&self, run: &mut Run, index: usize, point: &[f64], out: &mut [f64]) -> Result<()> {
        let cutoff = self.cutoffs.get(index).copied().unwrap_or(f64::INFINITY);
        if let Some(filter) = &self.filter {
            return filter.record(run, (&self.series, self.keep_periods), (point, cutoff), out);
        }
        let mut tallies = Vec::with_capacity(self.series.len());
        for (number, series) in (0..).zip(&self.series) {
            tallies.push(Tally::new(series, number, self.measure, self.runs, run, point)?);
        }
        let weight: f64 = self.series.iter().map(Series::total_weight).sum();
        let limit = self.measure.mean_term(cutoff) * weight * (1.0 + MARGIN);
        let fades = tallies.iter().all(Tally::fades);
        let mut last_day = tallies.iter().map(Tally::last_day).max().unwrap_or(0);
        if self.keep_summary {
            last_day = run.model().clock.days.into();
        }

        out[0] = f64::INFINITY;
        let mut summary = RunningSummary::default();
        for repeat in 1..=self.runs {
            for day in 0..=last_day {
                if day > 0 {
                    run.day()?;
                }
                let mut bound = 0.0;
                for tally in &mut tallies {
                    bound += tally.see(day, run.row(), repeat == self.runs);
                }
                if bound > limit {
                    return Ok(());
                }
                if self.keep_summary && repeat == 1 {
                    summary.see(day, run);
                }
                if fades && run.is_over() {
                    break;
                }
            }
            if repeat < self.runs {
                run.start(RunId { run: run.id().run.wrapping_add(1), ..run.id() })?;
            }
        }

        let mut sum = 0.0;
        for tally in &mut tallies {
            sum += tally.finish();
        }
        let loss = self.measure.loss(sum / weight);
        if loss <= cutoff {
            let periods = tallies.iter().filter(|_| self.keep_periods).flat_map(Tally::simulated);
            let row = ([loss].into_iter().chain(tallies.iter().map(Tally::scale)))
                .chain(periods)
                .chain(summary.cells().map(|cell| cell as f64));
            out.iter_mut().zip(row).for_each(|(cell, value)| *cell = value);
        }
        Ok(())
    }
}
