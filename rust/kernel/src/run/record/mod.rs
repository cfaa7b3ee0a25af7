//! What is kept of a run. A recorder steps the run for as long as it needs to, and no longer.

pub(super) mod loss;

use crate::engine::Run;
use crate::model::clock::Clock;
use crate::{Result, Spec};
pub use loss::Loss;

/// Steps a run, and keeps a row of cells about it.
pub trait Recorder: Sync {
    /// The type of the numbers that it keeps.
    type Cell: Copy + Default + Send;

    /// The number of cells kept of each run.
    fn width(&self, spec: &Spec) -> usize;

    /// How many copies of the run it steps, if it does. It then gets a run that has its structure,
    /// but has not begun, and which is never split.
    fn copies(&self) -> Option<u32> {
        None
    }

    /// Fills `out`, which comes zeroed. `index` is the run's place in its batch.
    fn record(
        &self,
        run: &mut Run,
        index: usize,
        point: &[f64],
        out: &mut [Self::Cell],
    ) -> Result<()>;
}

/// Keeps every row of a run, column by column. `model/layout.rs` says what the columns are.
pub struct Trajectory;

impl Trajectory {
    /// From the cells of one run: the people at its start, and its infections on each day.
    pub fn people_and_infections(spec: &Spec, cells: &[i64]) -> (i64, Vec<i64>) {
        let (layout, per_day) = (spec.layout(), spec.rows_per_day() as usize);
        let columns: Vec<&[i64]> = cells.chunks(spec.days as usize * per_day + 1).collect();
        let days = columns[layout.infections()][1..].chunks(per_day);
        let people = columns[..layout.states].iter().map(|column| column[0]).sum();
        (people, days.map(|rows| rows.iter().sum()).collect())
    }
}

impl Recorder for Trajectory {
    type Cell = i64;

    fn width(&self, spec: &Spec) -> usize {
        let rows = (spec.days as usize).saturating_mul(spec.rows_per_day() as usize);
        spec.layout().width().saturating_mul(rows.saturating_add(1))
    }

    fn record(&self, run: &mut Run, _: usize, _: &[f64], out: &mut [i64]) -> Result<()> {
        let Clock { days, per_day, rows_per_day } = run.model().clock;
        let (last, steps, mut row) = ((days * rows_per_day) as usize, per_day / rows_per_day, 0);
        loop {
            for (column, &count) in run.row().iter().enumerate() {
                out[column * (last + 1) + row] = count;
            }
            if row == last || run.is_still() {
                break;
            }
            run.steps(steps)?;
            row += 1;
        }
        if rows_per_day > 1 {
            // The engine counts events from the start of each day.
            let mut kept = vec![1; run.row().len()];
            run.model().layout.clear(&mut kept);
            for (column, _) in out.chunks_mut(last + 1).zip(kept).filter(|one| one.1 == 0) {
                for day in column[1..=row].chunks_mut(rows_per_day as usize) {
                    (1..day.len()).rev().for_each(|at| day[at] -= day[at - 1]);
                }
            }
        }
        for (number, column) in out.chunks_mut(last + 1).enumerate() {
            if column[row] != 0 && run.model().layout.is_stock(number) {
                let count = column[row];
                column[row..].fill(count);
            }
        }
        if row < last {
            run.each_later_flag(|day, column| out[column * (last + 1) + day as usize] = 1);
        }
        if let Some(schedule) = &run.model().schedule {
            let living = |row: usize| i64::from(schedule.living(row as u32));
            (row..=last).for_each(|later| out[later] += living(later) - living(row));
        }
        Ok(())
    }
}

/// Keeps the total of infections, the most people infectious at once, the first day with that many,
/// and the last day on which anyone is infectious or on the way to it.
pub struct Summary;

impl Recorder for Summary {
    type Cell = i64;

    fn width(&self, _: &Spec) -> usize {
        4
    }

    fn record(&self, run: &mut Run, _: usize, _: &[f64], out: &mut [i64]) -> Result<()> {
        let mut summary = RunningSummary::default();
        for day in 0..=i64::from(run.model().clock.days) {
            if day > 0 {
                run.day()?;
            }
            if !summary.see(day, run) {
                break;
            }
        }
        out.copy_from_slice(&summary.cells());
        Ok(())
    }
}

/// The `Summary` of the days so far.
#[derive(Default)]
struct RunningSummary {
    total: i64,
    peak: i64,
    peak_day: i64,
    last_day: i64,
}

impl RunningSummary {
    /// Takes in a day. Returns false once later days can change nothing.
    #[inline(always)]
    fn see(&mut self, day: i64, run: &Run) -> bool {
        self.total += run.row()[run.model().layout.infections()];
        let infectious = run.model().disease.infectious.total(run.row());
        if infectious == 0 && run.model().disease.active.total(run.row()) == 0 {
            return !run.is_over();
        }
        if infectious > self.peak {
            (self.peak, self.peak_day) = (infectious, day);
        }
        self.last_day = day;
        true
    }

    fn cells(&self) -> [i64; 4] {
        [self.total, self.peak, self.peak_day, self.last_day]
    }
}
