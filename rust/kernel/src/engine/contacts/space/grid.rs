//! Some people sorted into cells, which are wider than the radius: nine hold all within reach.
//!
//! It is made anew in each step, with cells in proportion to the people in it, so that it stays in
//! the cache. A finer map of bits tells most who look that nobody is near.

use crate::model::space::{SIDE, Space};
use std::ops::Range;

/// A person in the grid.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Entry {
    pub position: [u32; 2],
    pub person: u32,
}

/// A cut of the rectangle, with a border of empty cells around it.
#[derive(Debug, Clone, Copy, Default)]
struct Cells {
    along: [u32; 2],
    stride: usize,
    count: usize,
}

impl Cells {
    /// Makes about `most` cells, or fewer. Each row takes a `multiple` of cells.
    fn new(space: &Space, most: usize, multiple: usize) -> Self {
        let most = most.min(1 << 29) as f64;
        let fitting = |unit: f64| unit * f64::from(SIDE) / (space.radius * 1.000_01);
        let fitting = space.units.map(|unit| fitting(unit).clamp(1.0, most / multiple as f64));
        let shrink = (most / (fitting[0] * fitting[1])).sqrt().min(1.0);
        let along = fitting.map(|cells| ((cells * shrink) as u32).max(1));
        let stride = (along[0] as usize + 3).next_multiple_of(multiple);
        Self { along, stride, count: stride * (along[1] as usize + 3) }
    }

    #[inline(always)]
    fn of(self, position: [u32; 2]) -> usize {
        let along =
            |axis: usize| ((u64::from(position[axis]) * u64::from(self.along[axis])) >> 31) as u32;
        ((along(1) + 1) * self.stride as u32 + along(0) + 1) as usize
    }
}

#[derive(Debug, Default)]
pub(in crate::engine) struct Grid {
    cells: Cells,
    starts: Vec<u32>,
    pub(super) entries: Vec<Entry>,
    fine: Cells,
    /// A bit for each fine cell, set if someone is in it; and one set if someone is in or next to it.
    taken: Vec<u64>,
    near: Vec<u64>,
}

impl Grid {
    pub(super) fn fill<'a>(
        &mut self,
        space: &Space,
        lists: impl Iterator<Item = &'a [Entry]> + Clone,
    ) {
        let people: usize = lists.clone().map(<[_]>::len).sum();
        let cells = Cells::new(space, 3 * people + 1, 1);
        let fine = Cells::new(space, 256 * people + 4096, 64);
        (self.cells, self.fine) = (cells, fine);
        self.starts.clear();
        self.starts.resize(cells.count + 1, 0);
        self.taken.clear();
        self.taken.resize(fine.count / 64, 0);
        for entry in lists.clone().flatten() {
            let bit = fine.of(entry.position);
            self.taken[bit / 64] |= 1 << (bit % 64);
            self.starts[cells.of(entry.position)] += 1;
        }
        self.starts.iter_mut().fold(0, |before, start| {
            *start += before;
            *start
        });
        self.entries.resize(people, Entry::default());
        for entry in lists.flatten() {
            let start = &mut self.starts[cells.of(entry.position)];
            *start -= 1;
            self.entries[*start as usize] = *entry;
        }
        self.widen();
    }

    fn widen(&mut self) {
        let (row, taken, near) = (self.fine.stride / 64, &self.taken, &mut self.near);
        near.clear();
        near.resize(row, 0);
        let columns = taken.iter().zip(&taken[row..]).zip(&taken[2 * row..]);
        near.extend(columns.map(|((below, own), above)| below | own | above));
        near.push(0);
        let mut before = 0;
        for at in row..near.len() - 1 {
            let own = near[at];
            near[at] = own | own << 1 | before >> 63 | own >> 1 | near[at + 1] << 63;
            before = own;
        }
    }

    /// Whether each position may have someone within reach. It is seldom true of one that has not.
    #[inline(always)]
    pub fn may_reach<'a>(
        &'a self,
        positions: impl Iterator<Item = [u32; 2]>,
        bits: &'a mut [u32],
    ) -> impl Iterator<Item = bool> {
        // A loop of its own, which the compiler does in vector lanes.
        let (fine, near) = (self.fine, &self.near[..]);
        let count =
            bits.iter_mut().zip(positions).map(|(bit, at)| *bit = fine.of(at) as u32).count();
        bits[..count].iter().map(move |&bit| near[bit as usize / 64] >> (bit % 64) & 1 == 1)
    }

    /// The entries in the three rows of cells around a position.
    #[inline(always)]
    pub fn around(&self, position: [u32; 2]) -> [Range<u32>; 3] {
        let (cell, stride) = (self.cells.of(position), self.cells.stride);
        [cell - stride, cell, cell + stride].map(|at| self.starts[at - 1]..self.starts[at + 2])
    }

    pub fn bytes(&self) -> usize {
        4 * self.starts.len() + 24 * self.entries.len() + 16 * self.taken.len()
    }
}
