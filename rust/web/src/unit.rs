//! A unit's batch, which is computed a few runs at a time so that its worker can pause and report.

use crate::signing::{checksum, from_base64, to_base64};
use crate::{Result, record};
use epi_kernel::{Batch, Inputs, Loss, Pool, Recorder, Spec, Summary, Trajectory};
use miniz_oxide::deflate::compress_to_vec_zlib;
use miniz_oxide::inflate::decompress_to_vec_zlib_with_limit;
use serde::Deserialize;
use serde_json::{Value, json};
use std::ops::Range;

// These are the limits of `docs/protocol.md`.
const MOST_RUNS: usize = 1 << 16;
const MOST_COLUMNS: usize = 64;
const MOST_OUTCOME_BYTES: usize = 16_000_000;

#[derive(Deserialize)]
struct Fields {
    spec: String,
    seed: u64,
    keep: Keep,
    loss: String,
    runs: usize,
    columns: usize,
    arrays: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Keep {
    Trajectory,
    Summary,
    Loss,
}

pub struct Unit {
    fields: Fields,
    spec: Spec,
    runs: Vec<u64>,
    points: Vec<f64>,
    cutoffs: Vec<f64>,
    /// The runs of the latest slice. All before them are finished too.
    latest: Range<usize>,
    /// The rows of the runs that are finished.
    outcome: Vec<u8>,
}

impl Unit {
    pub fn read(batch: &[u8]) -> Result<Self> {
        let fields: Fields = serde_json::from_slice(batch)?;
        let (count, columns) = (fields.runs, fields.columns);
        if !(1..=MOST_RUNS).contains(&count) || columns > MOST_COLUMNS {
            Err(format!("a unit of {count} runs and {columns} columns is past the limits"))?;
        }
        let (packed, most) = (from_base64(&fields.arrays)?, 8 * count * (columns + 2));
        let bytes =
            decompress_to_vec_zlib_with_limit(&packed, most).map_err(|_| "damaged zlib data")?;
        if ![most - 8 * count, most].contains(&bytes.len()) {
            Err("a unit's arrays do not match its runs")?;
        }
        let (runs, numbers) = bytes.as_chunks().0.split_at(count);
        let runs = runs.iter().copied().map(u64::from_le_bytes).collect();
        let mut points: Vec<f64> = numbers.iter().copied().map(f64::from_le_bytes).collect();
        let (cutoffs, spec) = (points.split_off(count * columns), Spec::from_json(&fields.spec)?);
        let width = match fields.keep {
            Keep::Trajectory => Trajectory.width(&spec),
            Keep::Summary => Summary.width(&spec),
            Keep::Loss => Loss::from_json(&fields.loss, Vec::new())?.width(&spec),
        };
        if width > MOST_OUTCOME_BYTES / 8 / count {
            Err("a unit's outcome would be too large")?;
        }
        Ok(Self { fields, spec, runs, points, cutoffs, latest: 0..0, outcome: Vec::new() })
    }

    pub fn runs(&self) -> usize {
        self.runs.len()
    }

    fn batch<'a>(&'a self, rows: Range<usize>, inputs: &'a Inputs) -> Batch<'a> {
        let Fields { seed, columns, .. } = self.fields;
        let points = &self.points[rows.start * columns..rows.end * columns];
        Batch { spec: &self.spec, inputs, seed, runs: &self.runs[rows], points, columns }
    }

    /// Makes up to that many more runs, and returns how many are finished.
    pub fn advance(&mut self, runs: usize, inputs: &Inputs, pool: &mut Pool) -> Result<usize> {
        let first = self.latest.end;
        let rows = first..first + runs.min(self.runs() - first);
        let batch = self.batch(rows.clone(), inputs);
        let counts = |cells: Vec<i64>| cells.into_iter().map(i64::to_le_bytes).collect();
        let cells: Vec<[u8; 8]> = match self.fields.keep {
            Keep::Trajectory => counts(record(pool, &batch, &Trajectory)?),
            Keep::Summary => counts(record(pool, &batch, &Summary)?),
            Keep::Loss => {
                let cutoffs = self.cutoffs.get(rows.clone()).unwrap_or_default().to_vec();
                let loss = Loss::from_json(&self.fields.loss, cutoffs)?;
                record(pool, &batch, &loss)?.into_iter().map(f64::to_le_bytes).collect()
            }
        };
        self.outcome.extend(cells.as_flattened());
        self.latest = rows;
        Ok(self.latest.end)
    }

    /// The run to show: the latest, or in a fit the closest to the data among the latest few.
    fn shown(&self) -> Option<usize> {
        let width = self.outcome.len().checked_div(self.latest.end)?;
        let loss = |&index: &usize| match self.fields.keep {
            Keep::Loss => {
                self.outcome[index * width..].first_chunk().copied().map(u64::from_le_bytes)
            }
            _ => None,
        };
        // Losses are not negative, so their bits are in their order.
        self.latest.clone().rev().min_by_key(loss)
    }

    /// The people at the start of one run, and its infections on each day. The run is made again,
    /// because most units keep only a few numbers of it.
    pub fn course(&self, inputs: &Inputs, pool: &mut Pool) -> Result<Value> {
        let fits = Trajectory.width(&self.spec) <= MOST_OUTCOME_BYTES / 8;
        let Some(index) = self.shown().filter(|_| fits) else { return Ok(Value::Null) };
        let counts = record(pool, &self.batch(index..index + 1, inputs), &Trajectory)?;
        let (people, infections) = Trajectory::people_and_infections(&self.spec, &counts);
        Ok(json!({"people": people, "infections": infections}))
    }

    pub fn outcome(&self) -> Result<Value> {
        if self.latest.end < self.runs() {
            Err("the unit is not finished")?;
        }
        let packed = to_base64(compress_to_vec_zlib(&self.outcome, 1));
        Ok(json!({"outcome": packed, "sha256": checksum(&self.outcome)}))
    }
}
