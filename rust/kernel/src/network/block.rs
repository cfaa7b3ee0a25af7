//! The blocks of consecutive people into which a run, and its networks, can be split.

use std::ops::Range;

/// One of several equal blocks of people. The last has no end, so it takes those born later.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Block {
    pub(crate) first: u32,
    pub(crate) end: u32,
    length: u32,
    last: u32,
}

impl Default for Block {
    /// The one block of a run that is not split.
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

    /// Whether this is the first block, which keeps the counts that are nobody's in particular.
    #[inline]
    pub(crate) fn is_first(self) -> bool {
        self.first == 0
    }

    /// The number of the block that a person is in.
    #[inline(always)]
    pub(crate) fn holder(self, person: u32) -> usize {
        (person / self.length).min(self.last) as usize
    }

    /// The block's people among the first `ids`.
    pub fn within(self, ids: u32) -> Range<u32> {
        self.first.min(ids)..self.end.min(ids)
    }

    /// The block's people among those listed; or with no list, among the first `ids`.
    pub(crate) fn among(self, listed: Option<&[u32]>, ids: u32) -> impl Iterator<Item = u32> {
        let own = listed.into_iter().flatten().copied().filter(move |&person| self.has(person));
        own.chain(self.within(if listed.is_some() { 0 } else { ids }))
    }
}
