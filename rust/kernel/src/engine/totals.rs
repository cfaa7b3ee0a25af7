//! The row of a whole run, where an engine has only a part of it.

use super::Engine;
use crate::Result;

/// The sum of the parts' rows, as of the last time that they were added up. Then come the missing,
/// and the parts that await a move. It is empty unless the run is split.
#[derive(Debug, Default)]
pub(super) struct Totals(Vec<i64>);

impl Totals {
    pub fn clear(&mut self) {
        self.0.clear();
    }

    #[inline]
    pub fn or<'a>(&'a self, own: &'a [i64]) -> &'a [i64] {
        if let [row @ .., _, _] = &self.0[..] { row } else { own }
    }
}

impl Engine {
    #[inline]
    pub fn row(&self) -> &[i64] {
        self.totals.or(&self.row)
    }

    #[inline]
    pub(super) fn missing(&self) -> u32 {
        if let [.., missing, _] = self.totals.0[..] { missing as u32 } else { self.missing }
    }

    #[inline]
    pub(super) fn awaits_moves(&self) -> bool {
        self.totals.0.last().map_or_else(
            || !self.moves.is_empty() || self.courses.awaits(self.step),
            |&parts| parts > 0,
        )
    }

    #[inline(always)]
    pub(super) fn add_up(&mut self) -> Result<()> {
        if self.part.is_split() { self.add_up_parts() } else { Ok(()) }
    }

    #[inline(never)]
    fn add_up_parts(&mut self) -> Result<()> {
        self.totals.clear();
        let more = [self.missing.into(), self.awaits_moves().into()];
        self.totals.0.extend(self.row.iter().chain(&more));
        self.part.add_up(&mut self.totals.0)
    }
}
