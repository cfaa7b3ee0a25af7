//! Each person's state: in a hash map while an outbreak is small, and in an array once it is not.
//!
//! So a small outbreak among millions neither allocates nor clears anything of their number.

use rustc_hash::FxHashMap;

/// Dead of other causes, or never born.
pub(crate) const GONE: u8 = 63;
/// Infected in the step under way.
pub(crate) const STRUCK: u8 = 62;

/// The array takes over when one in this many has been touched: by then, clearing it costs less
/// than the map has.
const DENSE_FROM: u32 = 1024;

#[derive(Debug, Default)]
pub(crate) struct People {
    ids: u32,
    keeps_visits: bool,
    sparse: FxHashMap<u32, (u8, u32)>,
    /// Empty while the map is in use.
    states: Vec<u8>,
    visits: Vec<u32>,
}

impl People {
    /// Puts everyone in state 0, on visit 0.
    pub fn start(&mut self, ids: u32, keeps_visits: bool) {
        (self.ids, self.keeps_visits) = (ids, keeps_visits);
        self.sparse.clear();
        self.sparse.shrink_to(1024);
        self.states.clear();
        self.visits.clear();
    }

    #[inline(always)]
    pub fn state(&self, person: u32) -> u8 {
        match self.states.get(person as usize) {
            Some(&state) => state,
            None => self.sparse_entry(person).0,
        }
    }

    /// Everyone's state, once the array has taken over.
    pub fn all(&self) -> Option<&[u8]> {
        (!self.states.is_empty()).then_some(&self.states)
    }

    /// How many moves the person had made on last entering a susceptible state.
    #[inline(always)]
    pub fn visit(&self, person: u32) -> u32 {
        match self.visits.get(person as usize) {
            Some(&visit) => visit,
            None if self.keeps_visits => self.sparse_entry(person).1,
            None => 0,
        }
    }

    fn sparse_entry(&self, person: u32) -> (u8, u32) {
        self.sparse.get(&person).copied().unwrap_or_default()
    }

    #[inline(always)]
    pub fn set_state(&mut self, person: u32, state: u8) {
        match self.states.get_mut(person as usize) {
            Some(cell) => *cell = state,
            None => self.set_sparse(person, state),
        }
    }

    /// Only after `set_state` for the same person.
    #[inline]
    pub fn set_visit(&mut self, person: u32, visit: u32) {
        if let Some(cell) = self.visits.get_mut(person as usize) {
            *cell = visit;
        } else if let Some(entry) = self.sparse.get_mut(&person) {
            entry.1 = visit;
        }
    }

    fn set_sparse(&mut self, person: u32, state: u8) {
        self.sparse.entry(person).or_default().0 = state;
        if self.sparse.len() as u32 > self.ids / DENSE_FROM {
            self.use_the_array();
        }
    }

    /// Not once anyone is in it.
    #[expect(clippy::disallowed_methods, clippy::iter_over_hash_type, reason = "any order will do")]
    pub fn use_the_array(&mut self) {
        zeroed(&mut self.states, self.ids as usize);
        zeroed(&mut self.visits, if self.keeps_visits { self.ids as usize } else { 0 });
        for (person, (state, visit)) in self.sparse.drain() {
            self.states[person as usize] = state;
            if self.keeps_visits {
                self.visits[person as usize] = visit;
            }
        }
    }

    pub fn bytes(&self) -> usize {
        16 * self.sparse.capacity() + self.states.len() + 4 * self.visits.len()
    }
}

/// A new array comes zeroed from the system page by page, so that this never stalls a run.
fn zeroed<T: Copy + Default>(cells: &mut Vec<T>, length: usize) {
    if cells.capacity() < length {
        *cells = vec![T::default(); length];
    } else {
        cells.resize(length, T::default());
    }
}
