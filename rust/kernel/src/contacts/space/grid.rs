//! The infectious by cell. Cells are wider than the radius, so nine hold all within someone's reach.
//!
//! Threads fill it together, so a cell's list is in no set order, and nothing may depend on that.
//! Every mark carries its step, so nothing is cleared between steps.

use super::Space;
use super::spec::SIDE;
use std::sync::atomic::{AtomicU8, AtomicU64, Ordering::Relaxed};

const END: u32 = u32::MAX;

/// An infectious person in a cell's list.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Entry {
    pub position: [u32; 2],
    next: u32,
}

#[derive(Debug, Default)]
pub(super) struct Grid {
    /// Across and up. Around them is a border of empty cells.
    cells: [u64; 2],
    stride: usize,
    /// The step, and the first of its list.
    heads: Vec<AtomicU64>,
    /// The low byte of the last step with someone in reach of the cell. A stale one costs a look.
    near: Vec<AtomicU8>,
}

impl Grid {
    /// With about as many cells as people, at most.
    pub fn start(&mut self, space: &Space, people: u32) {
        let most = f64::from(people);
        let fitting =
            |unit: f64| (unit * f64::from(SIDE) / (space.radius * 1.000_01)).clamp(1.0, most);
        let fitting = space.units.map(fitting);
        let shrink = (most / (fitting[0] * fitting[1])).sqrt().min(1.0);
        self.cells = fitting.map(|cells| ((cells * shrink) as u64).max(1));
        self.stride = self.cells[0] as usize + 3;
        let count = self.stride * (self.cells[1] as usize + 3);
        self.heads.clear();
        self.heads.resize_with(count, AtomicU64::default);
        self.near.resize_with(count, AtomicU8::default);
    }

    #[inline(always)]
    fn cell(&self, position: [u32; 2]) -> usize {
        let along =
            |axis: usize| 1 + ((u64::from(position[axis]) * self.cells[axis]) >> 31) as usize;
        along(1) * self.stride + along(0)
    }

    /// The first cell of each of the three rows around a position.
    #[inline(always)]
    fn rows(&self, position: [u32; 2]) -> [usize; 3] {
        let left = self.cell(position) - 1;
        [left - self.stride, left, left + self.stride]
    }

    /// The caller keeps the entry, by person.
    #[inline(always)]
    pub fn add(&self, person: u32, position: [u32; 2], step: u32) -> Entry {
        for row in self.rows(position) {
            self.near[row..row + 3].iter().for_each(|mark| mark.store(step as u8, Relaxed));
        }
        let head = u64::from(step) << 32 | u64::from(person);
        Entry { position, next: first(self.heads[self.cell(position)].swap(head, Relaxed), step) }
    }

    #[inline(always)]
    pub fn may_reach(&self, position: [u32; 2], step: u32) -> bool {
        self.near[self.cell(position)].load(Relaxed) == step as u8
    }

    /// Replaces `found` with the first of each list around a position. It has no branch to miss.
    #[inline(always)]
    pub fn lists(&self, position: [u32; 2], step: u32, found: &mut [u32; 9]) -> usize {
        let mut count = 0;
        for row in self.rows(position) {
            for head in &self.heads[row..row + 3] {
                let head = head.load(Relaxed);
                found[count] = head as u32;
                count += usize::from((head >> 32) as u32 == step);
            }
        }
        count
    }

    pub fn bytes(&self) -> usize {
        9 * self.heads.len()
    }
}

impl Entry {
    #[inline(always)]
    pub fn next(&self) -> Option<u32> {
        (self.next != END).then_some(self.next)
    }
}

#[inline(always)]
fn first(head: u64, step: u32) -> u32 {
    if (head >> 32) as u32 == step { head as u32 } else { END }
}
