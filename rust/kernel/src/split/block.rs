//! Consecutive people, and arrays with a cell for each of them.

use std::ops::{Index, IndexMut, Range};

/// One of several equal blocks. The last has no end, so it has those who are born later.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Block {
    pub(crate) first: u32,
    pub(crate) end: u32,
    length: u32,
    last: u32,
}

impl Default for Block {
    /// Everyone.
    fn default() -> Self {
        Self { first: 0, end: u32::MAX, length: u32::MAX, last: 0 }
    }
}

impl Block {
    /// Block `number` of `count`, for `size` people.
    pub fn new(size: u32, number: u32, count: u32) -> Self {
        if count <= 1 {
            return Self::default();
        }
        let (length, last) = (size.div_ceil(count).max(1), count - 1);
        let first = number.min(last).saturating_mul(length);
        let end = if number < last { first.saturating_add(length) } else { u32::MAX };
        Self { first, end, length, last }
    }

    #[inline(always)]
    pub(crate) fn has(self, person: u32) -> bool {
        person.wrapping_sub(self.first) < self.end - self.first
    }

    /// The number of the block that has someone.
    #[inline(always)]
    pub(crate) fn holder(self, person: u32) -> usize {
        (person / self.length).min(self.last) as usize
    }

    /// Its people among the first `ids`.
    pub fn within(self, ids: u32) -> Range<u32> {
        self.first.min(ids)..self.end.min(ids)
    }

    /// Its people among those listed; or with no list, among the first `ids`.
    pub(crate) fn among(self, listed: Option<&[u32]>, ids: u32) -> impl Iterator<Item = u32> {
        let own = listed.into_iter().flatten().copied().filter(move |&person| self.has(person));
        own.chain(self.within(if listed.is_some() { 0 } else { ids }))
    }
}

#[derive(Debug, Default)]
pub(crate) struct ByPerson<T> {
    first: u32,
    cells: Vec<T>,
}

impl<T: Copy + Default> ByPerson<T> {
    /// A new array comes zeroed from the system page by page, so that this never stalls a run.
    pub fn start(&mut self, people: Range<u32>) {
        self.first = people.start;
        self.cells.clear();
        if self.cells.capacity() < people.len() {
            self.cells = vec![T::default(); people.len()];
        } else {
            self.cells.resize(people.len(), T::default());
        }
    }

    pub fn clear(&mut self) {
        self.cells.clear();
    }

    pub fn is_empty(&self) -> bool {
        self.cells.is_empty()
    }

    pub fn cells(&self) -> &[T] {
        &self.cells
    }

    pub fn cells_mut(&mut self) -> &mut [T] {
        &mut self.cells
    }

    #[inline(always)]
    pub fn get(&self, person: u32) -> Option<T> {
        self.cells.get(person.wrapping_sub(self.first) as usize).copied()
    }

    #[inline(always)]
    pub fn get_mut(&mut self, person: u32) -> Option<&mut T> {
        self.cells.get_mut(person.wrapping_sub(self.first) as usize)
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.cells[..])
    }
}

impl<T> Index<u32> for ByPerson<T> {
    type Output = T;

    #[inline(always)]
    fn index(&self, person: u32) -> &T {
        &self.cells[(person - self.first) as usize]
    }
}

impl<T> IndexMut<u32> for ByPerson<T> {
    #[inline(always)]
    fn index_mut(&mut self, person: u32) -> &mut T {
        &mut self.cells[(person - self.first) as usize]
    }
}
