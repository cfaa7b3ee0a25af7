//! Tables with a value for each person.

use crate::prefetch::prefetch;
use rustc_hash::FxHashMap;
use std::ops::{Index, IndexMut, Range};

/// The state of a person who died of other causes, or was never born.
pub(crate) const ABSENT: u8 = 63;
/// The state of a person who was infected in the step under way. Where their transitions are only
/// counted, they keep it until one is not.
pub(crate) const JUST_INFECTED: u8 = 62;

/// An array of fewer bytes than this stays in the processor's cache.
pub(super) const CACHE_BYTES: usize = 1 << 21;
/// A map turns into an array when it has one in this many of its people. By then, clearing the
/// array costs less than the map has.
const DENSE_FROM: usize = 1024;

/// A value for each person, which for most is the default.
///
/// It is a hash map while few people have another value, and an array from then on. So a small
/// outbreak among millions neither allocates, clears nor copies anything of their number.
#[derive(Debug, Clone, Default)]
pub(crate) struct PersonMap<T> {
    people: Range<u32>,
    sparse: FxHashMap<u32, T>,
    /// The array is empty while the map is in use.
    dense: ByPerson<T>,
}

impl<T: Copy + Default + PartialEq> PersonMap<T> {
    /// Gives everyone the default. Only these people may be given another value.
    #[inline]
    pub fn start(&mut self, people: Range<u32>) {
        self.people = people;
        self.dense.cells.clear();
        self.sparse.clear();
        if self.sparse.capacity() > 2048 {
            self.sparse.shrink_to(1024);
        }
    }

    #[inline(always)]
    pub fn get(&self, person: u32) -> T {
        match self.dense.get(person) {
            Some(value) => value,
            None if self.sparse.is_empty() => T::default(),
            None => self.get_sparse(person),
        }
    }

    /// Starts to fetch a value that will soon be needed.
    #[inline(always)]
    pub fn prefetch(&self, person: u32) {
        if !self.dense.cells.is_empty() {
            prefetch(&self.dense.cells, person.wrapping_sub(self.dense.first) as usize);
        }
    }

    /// True only if everyone has the default.
    #[inline(always)]
    pub fn is_untouched(&self) -> bool {
        self.dense.cells.is_empty() && self.sparse.is_empty()
    }

    fn get_sparse(&self, person: u32) -> T {
        self.sparse.get(&person).copied().unwrap_or_default()
    }

    #[inline(always)]
    pub fn set(&mut self, person: u32, value: T) {
        match self.dense.cells.get_mut(person.wrapping_sub(self.dense.first) as usize) {
            Some(cell) => *cell = value,
            None => self.set_sparse(person, value),
        }
    }

    fn set_sparse(&mut self, person: u32, value: T) {
        if value == T::default() {
            self.sparse.remove(&person);
        } else if self.sparse.insert(person, value).is_none()
            && self.sparse.len() > self.people.len() / DENSE_FROM
        {
            self.make_dense();
        }
    }

    /// Moves the values into the array, which must not be in use yet.
    #[expect(clippy::disallowed_methods, clippy::iter_over_hash_type, reason = "any order will do")]
    pub fn make_dense(&mut self) {
        self.dense.start(self.people.clone());
        for (person, value) in self.sparse.drain() {
            self.dense[person] = value;
        }
    }

    /// The values of its people in order, if they are in the array.
    #[inline]
    pub fn dense(&self) -> Option<&[T]> {
        (!self.dense.cells.is_empty()).then_some(&self.dense.cells)
    }

    #[inline]
    pub fn dense_mut(&mut self) -> Option<&mut [T]> {
        (!self.dense.cells.is_empty()).then_some(&mut self.dense.cells)
    }

    /// The people whose value is not the default, with their values, in no promised order.
    #[expect(clippy::disallowed_methods, reason = "no order is promised")]
    pub fn entries(&self) -> impl Iterator<Item = (u32, T)> {
        let dense = self.people.clone().zip(self.dense.cells.iter().copied());
        let sparse = self.sparse.iter().map(|(&person, &value)| (person, value));
        dense.filter(|entry| entry.1 != T::default()).chain(sparse)
    }

    pub fn bytes(&self) -> usize {
        12 * self.sparse.capacity() + self.dense.bytes()
    }
}

/// An array with a cell for each of some consecutive people.
#[derive(Debug, Clone, Default)]
pub(crate) struct ByPerson<T> {
    first: u32,
    cells: Vec<T>,
}

impl<T: Copy + Default> ByPerson<T> {
    /// Gives each of these people the default. A new array comes zeroed from the system, page by
    /// page, so that this never stalls a run.
    pub fn start(&mut self, people: Range<u32>) {
        self.first = people.start;
        self.cells.clear();
        if self.cells.capacity() < people.len() {
            self.cells = vec![T::default(); people.len()];
        } else {
            self.cells.resize(people.len(), T::default());
        }
    }

    #[inline(always)]
    pub fn get(&self, person: u32) -> Option<T> {
        self.cells.get(person.wrapping_sub(self.first) as usize).copied()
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Taus88;

    #[test]
    fn a_map_has_the_values_of_a_plain_array_before_and_after_it_turns_dense() {
        let (mut map, mut plain) = (PersonMap::default(), vec![0; 60_000]);
        let mut stream = Taus88::new([341, 341, 341]).unwrap();
        map.start(9_000..60_000);
        for change in 0..400 {
            let (person, value) = (9_000 + 500 * stream.below(100), stream.below(3));
            map.set(person, value);
            plain[person as usize] = value;
            assert!(change > 40 || map.dense().is_none());
            assert!((0..60_000).step_by(250).all(|at| map.get(at) == plain[at as usize]));
            assert_eq!(map.entries().map(|entry| entry.1).sum::<u32>(), plain.iter().sum::<u32>());
        }
        assert!(map.dense().is_some());
    }
}
