//! A run's distance from observed counts: the root mean square of scale x simulated - observed.
//!
//! The scale is the least-squares one, within its bounds. The squares of the periods so far, at the
//! scale that suits them best, are a lower bound on the final sum. A run stops as soon as that bound
//! passes its cut-off, and its loss is then given as infinity, like that of any run above it.

use super::Recorder;
use crate::engine::Run;
use crate::error::{require, within};
use crate::spec::{self, Number};
use crate::{Error, Result, Spec};
use serde::Deserialize;

/// Far more than rounding can add to the bound, relative to the squares that go into it.
const MARGIN: f64 = 1e-9;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Loss {
    /// A place in the run's row. States are averaged over a period; entries are summed.
    column: usize,
    /// None for a period without data.
    observed: Vec<Option<f64>>,
    period_days: u32,
    /// The row in which the first period starts. Rows before row 0 count as zero.
    offset: Number,
    scale: (Number, Number),
    /// Whether to keep the simulated periods, unscaled, after the loss and the scale.
    keep_periods: bool,
    #[serde(skip)]
    cutoffs: Vec<f64>,
}

/// Sums of products over the periods with data, x being simulated and y observed.
#[derive(Default)]
struct Sums {
    xx: f64,
    xy: f64,
    yy: f64,
}

impl Sums {
    fn scale(&self, (low, high): (f64, f64)) -> f64 {
        (if self.xx > 0.0 { self.xy / self.xx } else { 1.0 }).clamp(low, high)
    }

    fn least_squares(&self, bounds: (f64, f64)) -> f64 {
        let scale = self.scale(bounds);
        (self.yy + scale * scale * self.xx) * (1.0 - MARGIN) - 2.0 * scale * self.xy
    }
}

impl Loss {
    /// `cutoffs` has one for each run of the batch, or none.
    pub fn from_json(text: &str, cutoffs: Vec<f64>) -> Result<Self> {
        let loss = Self { cutoffs, ..spec::from_json(text)? };
        let mut data = loss.observed.iter().flatten().peekable();
        require(data.peek().is_some() && data.all(|y| (0.0..=1e15).contains(y)), "unusable data")?;
        require(loss.period_days > 0, "a period of no days")?;
        Ok(loss)
    }

    fn first_row(&self, point: &[f64], steps: u32) -> Result<i64> {
        let offset = within("fit.offset", self.offset.at(point), -1e6, 1e6)?;
        if offset.fract() != 0.0 {
            return Err(Error::invalid("fit.offset", offset, "must be a whole number"));
        }
        let last = offset as i64 + self.observed.len() as i64 * i64::from(self.period_days) - 1;
        if last > steps.into() {
            return Err(Error::invalid(
                "days",
                steps,
                format_args!("the data go on to day {last}"),
            ));
        }
        Ok(offset as i64)
    }
}

impl Recorder for Loss {
    type Cell = f64;

    fn width(&self, _: &Spec) -> usize {
        2 + if self.keep_periods { self.observed.len() } else { 0 }
    }

    fn record(&self, run: &mut Run, index: usize, point: &[f64], out: &mut [f64]) -> Result<()> {
        let (disease, column) = (&run.model().disease, self.column);
        let states = disease.states.len();
        require(column <= 2 * states, "an unknown column to observe")?;
        let fades = column == 2 * states || disease.active.has((column % states) as u8);
        let divisor = if column < states { f64::from(self.period_days) } else { 1.0 };
        let low = within("fit.scale", self.scale.0.at(point), 0.0, 1e9)?;
        let bounds = (low, within("fit.scale", self.scale.1.at(point), low, 1e9)?);
        let cutoff = self.cutoffs.get(index).copied().unwrap_or(f64::INFINITY);
        let periods = self.observed.iter().flatten().count() as f64;
        let limit = cutoff * cutoff * periods * (1.0 + MARGIN);

        out[0] = f64::INFINITY;
        let mut simulated = Vec::with_capacity(self.observed.len());
        let (mut sums, mut settled) = (Sums::default(), 0.0);
        let (mut row, mut reached, mut faded) =
            (self.first_row(point, run.model().steps)?, 0, false);
        for &observed in &self.observed {
            // The total at which this period alone, at the lowest scale, uses up what is left.
            let ceiling = observed.map_or(f64::INFINITY, |y| {
                (y + (limit - settled).sqrt()) * (1.0 + MARGIN) * divisor / low.abs()
            });
            let (end, mut total) = (row + i64::from(self.period_days), 0);
            while reached < end && !faded {
                if reached > 0 {
                    run.step()?;
                }
                total += if reached >= row { run.row()[column] } else { 0 };
                if total as f64 > ceiling {
                    return Ok(());
                }
                (reached, faded) = (reached + 1, fades && run.is_over());
            }
            let x = total as f64 / divisor;
            simulated.push(x);
            row = end;
            if let Some(y) = observed {
                sums = Sums { xx: sums.xx + x * x, xy: sums.xy + x * y, yy: sums.yy + y * y };
                settled = sums.least_squares(bounds);
                if settled > limit {
                    return Ok(());
                }
            }
        }
        let scale = sums.scale(bounds);
        let errors =
            simulated.iter().zip(&self.observed).filter_map(|(x, y)| Some(scale * x - (*y)?));
        let loss = (errors.map(|error| error * error).sum::<f64>() / periods).sqrt();
        if loss <= cutoff {
            (out[0], out[1]) = (loss, scale);
            out[2..].iter_mut().zip(simulated).for_each(|(cell, x)| *cell = x);
        }
        Ok(())
    }
}
