//! Each person's state: in a hash map while an outbreak is small, and in an array once it is not.
//!
//! So a small outbreak among millions neither allocates nor clears anything of their number.

use crate::split::ByPerson;
use rustc_hash::FxHashMap;
use std::hint::black_box;
use std::ops::Range;

/// Dead of other causes, or never born.
pub(crate) const GONE: u8 = 63;
/// Infected in the step under way.
pub(crate) const STRUCK: u8 = 62;

/// The array takes over when one in this many has been touched: by then, clearing it costs less
/// than the map has.
const DENSE_FROM: u32 = 1024;
/// An array of fewer bytes stays in the cache by itself.
const CACHED: usize = 1 << 21;

#[derive(Debug, Default)]
pub(crate) struct People {
    ids: Range<u32>,
    keeps_visits: bool,
    sparse: FxHashMap<u32, (u8, u32)>,
    /// Empty while the map is in use.
    states: ByPerson<u8>,
    visits: ByPerson<u32>,
}

impl People {
    /// Puts these people in state 0, on visit 0. Any others stay there.
    pub fn start(&mut self, ids: Range<u32>, keeps_visits: bool) {
        (self.ids, self.keeps_visits) = (ids, keeps_visits);
        self.sparse.clear();
        self.sparse.shrink_to(1024);
        self.states.clear();
        self.visits.clear();
    }

    #[inline(always)]
    pub fn state(&self, person: u32) -> u8 {
        match self.states.get(person) {
            Some(state) => state,
            None => self.sparse_entry(person).0,
        }
    }

    /// The state of each of its people, once the array has taken over.
    pub fn all(&self) -> Option<&[u8]> {
        (!self.states.is_empty()).then_some(self.states.cells())
    }

    #[inline]
    pub fn all_mut(&mut self) -> Option<&mut [u8]> {
        (!self.states.is_empty()).then(|| self.states.cells_mut())
    }

    /// Brings their states into the cache. These reads overlap, as nothing waits on any of them.
    #[inline(always)]
    pub fn fetch(&self, people: impl Iterator<Item = u32>) {
        if self.states.bytes() > CACHED {
            black_box(people.fold(0, |seen, person| seen | self.states.get(person).unwrap_or(0)));
        }
    }

    /// How many moves the person had made on last entering a susceptible state.
    #[inline(always)]
    pub fn visit(&self, person: u32) -> u32 {
        match self.visits.get(person) {
            Some(visit) => visit,
            None if self.keeps_visits => self.sparse_entry(person).1,
            None => 0,
        }
    }

    fn sparse_entry(&self, person: u32) -> (u8, u32) {
        self.sparse.get(&person).copied().unwrap_or_default()
    }

    #[inline(always)]
    pub fn set_state(&mut self, person: u32, state: u8) {
        match self.states.get_mut(person) {
            Some(cell) => *cell = state,
            None => self.set_sparse(person, state),
        }
    }

    /// Only after `set_state` for the same person.
    #[inline]
    pub fn set_visit(&mut self, person: u32, visit: u32) {
        if let Some(cell) = self.visits.get_mut(person) {
            *cell = visit;
        } else if let Some(entry) = self.sparse.get_mut(&person) {
            entry.1 = visit;
        }
    }

    fn set_sparse(&mut self, person: u32, state: u8) {
        self.sparse.entry(person).or_default().0 = state;
        if self.sparse.len() as u32 > (self.ids.end - self.ids.start) / DENSE_FROM {
            self.use_the_array();
        }
    }

    /// Not once anyone is in it.
    #[expect(clippy::disallowed_methods, clippy::iter_over_hash_type, reason = "any order will do")]
    pub fn use_the_array(&mut self) {
        self.states.start(self.ids.clone());
        self.visits.start(if self.keeps_visits { self.ids.clone() } else { 0..0 });
        for (person, (state, visit)) in self.sparse.drain() {
            self.states[person] = state;
            if self.keeps_visits {
                self.visits[person] = visit;
            }
        }
    }

    pub fn bytes(&self) -> usize {
        16 * self.sparse.capacity() + self.states.bytes() + self.visits.bytes()
    }
}
