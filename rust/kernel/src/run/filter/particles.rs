//! The copies of a run, each with the cases that it has yet to report.

use super::Closing;
use super::history::Values;
use crate::Result;
use crate::engine::{Run, RunState};
use crate::model::Model;
use crate::run::record::loss::Reporting;

/// The values of a day that are kept besides the row's columns: the factor of transmission in the
/// first layer, and over the last `WINDOW` days the infections and the infectiousness that made
/// them. Infectiousness is counted in whole courses of the disease, so their ratio is Rt.
const DERIVED: usize = 3;
const WINDOW: usize = 7;

/// How many values are kept of each day, if these columns are.
pub(super) fn values_a_day(columns: &[usize]) -> usize {
    if columns.is_empty() { 0 } else { columns.len() + DERIVED }
}

pub(super) struct Particles<'a> {
    states: Vec<RunState>,
    reportings: &'a [Reporting<'a>],
    columns: &'a [usize],
    /// Each particle has `width` sums: a ring for each series, with the periods that are open, and
    /// then, if days are kept, two rings with the days of the window.
    sums: Vec<f64>,
    width: usize,
    /// The first place and the length of each series' ring.
    rings: Vec<(usize, usize)>,
    /// A day in each state, as a share of the infectiousness of a whole course.
    infectiousness: Vec<f64>,
    /// The particles that are still stepped, once only some are needed.
    needed: Option<Vec<u32>>,
    /// The first day that is yet to be seen.
    next_day: u32,
    /// The memory of the structure, which they share.
    shared_bytes: usize,
}

impl<'a> Particles<'a> {
    /// Copies a run that has only its structure, and has each copy draw its own initial people.
    pub fn new(
        run: &mut Run,
        count: usize,
        reportings: &'a [Reporting<'a>],
        columns: &'a [usize],
    ) -> Result<Self> {
        let (mut width, mut rings) = (0, Vec::new());
        for reporting in reportings {
            let len = reporting.series.most_open(&reporting.lags);
            rings.push((width, len));
            width += len;
        }
        width += if columns.is_empty() { 0 } else { 2 * WINDOW };
        let shared_bytes = run.state().bytes();
        let mut states = Vec::new();
        for slot in 0..count {
            let mut state = run.state().clone();
            state.renew_future(run.model(), slot as u32);
            run.of(&mut state).begin()?;
            if slot == 0 {
                let own = size_of::<RunState>() + state.bytes().saturating_sub(shared_bytes);
                run.require_memory(shared_bytes + count.saturating_mul(own + 8 * width))?;
            }
            states.push(state);
        }
        let (sums, infectiousness) = (vec![0.0; count * width], infectiousness(run.model()));
        Ok(Self {
            states,
            reportings,
            columns,
            sums,
            width,
            rings,
            infectiousness,
            needed: None,
            next_day: 0,
            shared_bytes,
        })
    }

    /// From now on, steps only the particles in these slots, which are in order.
    pub fn need_only(&mut self, slots: &[u32]) {
        self.needed = Some(slots.to_vec());
    }

    /// Takes them all to the end of a day. Returns the values that are kept of those days.
    /// The caller already holds `held` bytes.
    pub fn advance(&mut self, run: &mut Run, to: u32, held: usize) -> Result<Values> {
        let days = std::mem::replace(&mut self.next_day, to + 1)..=to;
        let shares: Vec<_> = days.clone().map(|day| self.shares_of(day)).collect();
        let (rows, infections) =
            (run.model().clock.days as usize + 1, run.model().layout.infections());
        let kept = values_a_day(self.columns);
        let places_of = |day: u32| (0..kept).map(move |value| value * rows + day as usize);
        let places: Vec<usize> = days.clone().flat_map(places_of).collect();
        let count = self.states.len();
        let mut bytes = held + self.shared_bytes + 8 * (self.sums.len() + count * places.len());
        run.require_memory(bytes)?;
        let mut values = Vec::with_capacity(count * places.len());
        let all = self.states.iter_mut().zip(self.sums.chunks_mut(self.width));
        for (slot, (state, sums)) in (0..).zip(all) {
            if self.needed.as_ref().is_some_and(|slots| slots.binary_search(&slot).is_err()) {
                values.resize(values.len() + places.len(), 0.0);
                continue;
            }
            for (day, shares) in days.clone().zip(&shares) {
                let mut sources = 0.0;
                if day > 0 && kept > 0 {
                    let each = self.infectiousness.iter().zip(&state.row);
                    sources = each.map(|(own, &people)| own * people as f64).sum();
                }
                if day > 0 {
                    run.of(state).day()?;
                }
                for &(series, place, share) in shares {
                    sums[place] += self.reportings[series].series.count_in(&state.row) * share;
                }
                if let (Some(window), true) = (sums.last_chunk_mut::<{ 2 * WINDOW }>(), kept > 0) {
                    let (made, making) = window.split_at_mut(WINDOW);
                    made[day as usize % WINDOW] = state.row[infections] as f64;
                    making[day as usize % WINDOW] = sources;
                    values.extend(self.columns.iter().map(|&column| state.row[column] as f64));
                    values.extend([
                        state.factor(run.model()),
                        made.iter().sum(),
                        making.iter().sum(),
                    ]);
                }
            }
            if run.model().counting.is_none() {
                bytes += size_of::<RunState>() + state.bytes().saturating_sub(self.shared_bytes);
                run.require_memory(bytes)?;
            }
        }
        Ok(Values { places, cells: values })
    }

    /// Where a day's cases go: for each series, the places among the sums and the shares.
    fn shares_of(&self, day: u32) -> Vec<(usize, usize, f64)> {
        let mut shares: Vec<(usize, usize, f64)> = Vec::new();
        for (series, (reporting, (first, len))) in
            self.reportings.iter().zip(&self.rings).enumerate()
        {
            reporting.spread(day.into(), |period, share| {
                let place = first + reporting.series.counted_in(period) % len;
                match shares.last_mut() {
                    Some(last) if last.1 == place => last.2 += share,
                    _ => shares.push((series, place, share)),
                }
            });
        }
        shares
    }

    /// Takes out the cases of the periods that have ended, particle by particle.
    pub fn close(&mut self, closings: &[Closing]) -> Values {
        let mut cases = Vec::with_capacity(self.states.len() * closings.len());
        for sums in self.sums.chunks_mut(self.width) {
            cases.extend(closings.iter().map(|&Closing { series, period, .. }| {
                let (first, len) = self.rings[series];
                let total = std::mem::take(&mut sums[first + period % len]);
                total / self.reportings[series].days_to_average(period)
            }));
        }
        Values { places: closings.iter().map(|closing| closing.place).collect(), cells: cases }
    }

    /// Replaces each particle by a copy of its parent, who has kept its own slot, and gives all new
    /// futures. Without parents, they go on as they are.
    pub fn descend(&mut self, run: &Run, parents: &[u32]) {
        let copies = (0..).zip(parents).map(|(slot, &parent)| (slot, parent as usize));
        for (slot, parent) in copies.filter(|(slot, parent)| slot != parent) {
            if let Ok([own, other]) = self.states.get_disjoint_mut([slot, parent]) {
                own.copy_from(run.model(), other);
            }
            self.sums
                .copy_within(parent * self.width..(parent + 1) * self.width, slot * self.width);
        }
        for (slot, state) in (0..parents.len() as u32).zip(&mut self.states) {
            state.renew_future(run.model(), slot);
        }
    }
}

fn infectiousness(model: &Model) -> Vec<f64> {
    let states = &model.disease.states;
    let days = |state: usize| {
        let steps = states[state].duration.as_ref().map_or(model.steps.into(), |law| law.mean());
        steps * model.clock.length()
    };
    let daily =
        |state: usize| states[state].chance / if model.per_stay { days(state) } else { 1.0 };
    let course = model.over_a_course(None, |state, rest| daily(state) * days(state) + rest);
    (0..states.len()).map(|state| if course > 0.0 { daily(state) / course } else { 0.0 }).collect()
}
