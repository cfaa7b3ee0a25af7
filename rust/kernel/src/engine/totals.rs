//! The counts of a whole run, where each engine has only a part of it.

use super::Run;
use crate::Result;

/// The sum of the parts' rows, as of the last time that they were added up. Two more numbers
/// follow: the missing people, and the parts that await a change. It is empty unless the run is
/// split.
#[derive(Debug, Default)]
pub(super) struct Totals(Vec<i64>);

impl Totals {
    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// The whole run's row, if the run is split.
    #[inline]
    pub fn row(&self) -> Option<&[i64]> {
        self.0.split_last_chunk::<2>().map(|(row, _)| row)
    }
}

impl Run<'_> {
    /// The whole run's counts after the latest step, in the columns of `Layout`.
    #[inline]
    pub(crate) fn row(&self) -> &[i64] {
        self.work.totals.row().unwrap_or(&self.state.row)
    }

    /// The whole run's `RunState::missing`.
    #[inline]
    pub(super) fn missing(&self) -> u32 {
        self.work.totals.0.last_chunk().map_or(self.state.missing, |&[missing, _]| missing as u32)
    }

    /// Whether anyone's stay is yet to end, or an intervention is yet to do something to anyone.
    #[inline]
    pub(super) fn awaits_changes(&self) -> bool {
        let state = &*self.state;
        let own = || {
            state.courses.has_transitions_after(state.step)
                || self.model.counting.as_ref().is_some_and(|own| own.timed.total(&state.row) > 0)
                || !state.transitions.is_empty()
                || state.awaits_actions(self.model)
        };
        self.work.totals.0.last().map_or_else(own, |&parts| parts > 0)
    }

    #[inline(always)]
    pub(super) fn add_up_rows(&mut self) -> Result<()> {
        if self.work.partition.is_split() { self.add_up_parts() } else { Ok(()) }
    }

    #[inline(never)]
    fn add_up_parts(&mut self) -> Result<()> {
        self.work.totals.clear();
        let more = [self.state.missing.into(), self.awaits_changes().into()];
        self.work.totals.0.extend(self.state.row.iter().chain(&more));
        self.work.partition.add_up(&mut self.work.totals.0)
    }
}
