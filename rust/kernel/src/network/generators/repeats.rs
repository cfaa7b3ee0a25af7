//! Finding the few repeats in a long list of pairs, without a set of them all.
//!
//! A Bloom filter of two bytes a pair names every pair that is repeated, and some that are not.
//! Only those suspects go into a set. In a dense network, a bit for every possible pair costs less.

use crate::prefetch::prefetch;
use crate::random::mix;
use crate::{Control, Result};
use rustc_hash::FxHashSet;

/// This many words of the filter are fetched before any is read.
const BATCH: usize = 1024;

/// A set of numbers below a bound.
pub(super) enum Keys {
    Bits(Vec<u64>),
    Hashed(FxHashSet<u64>),
}

impl Keys {
    /// An empty set with room for `count` keys. It never takes more than a hash table would.
    pub fn new(bound: u64, count: usize) -> Self {
        match Self::are_dense(bound, count) {
            true => Self::Bits(vec![0; bound.div_ceil(64) as usize]),
            false => Self::Hashed(FxHashSet::with_capacity_and_hasher(count, Default::default())),
        }
    }

    fn are_dense(bound: u64, count: usize) -> bool {
        bound / 80 <= count as u64
    }

    #[inline]
    pub fn has(&self, key: u64) -> bool {
        match self {
            Self::Bits(words) => words[(key / 64) as usize] >> (key % 64) & 1 == 1,
            Self::Hashed(keys) => keys.contains(&key),
        }
    }

    /// Returns whether the key is new.
    #[inline]
    pub fn insert(&mut self, key: u64) -> bool {
        match self {
            Self::Bits(words) => {
                let word = &mut words[(key / 64) as usize];
                std::mem::replace(word, *word | 1 << (key % 64)) != *word
            }
            Self::Hashed(keys) => keys.insert(key),
        }
    }

    #[inline]
    pub fn remove(&mut self, key: u64) {
        match self {
            Self::Bits(words) => words[(key / 64) as usize] &= !(1 << (key % 64)),
            Self::Hashed(keys) => _ = keys.remove(&key),
        }
    }
}

/// The places, in order, of the keys that have come before. All are below `bound`.
pub(super) fn repeats(
    keys: impl ExactSizeIterator<Item = u64> + Clone,
    bound: u64,
    control: &Control,
) -> Result<Vec<usize>> {
    if Keys::are_dense(bound, keys.len()) {
        let mut taken = Keys::new(bound, keys.len());
        return places(keys, |key| !taken.insert(key), control);
    }
    let suspects = suspects(keys.clone(), control)?;
    let (mut filter, count) = (Filter::new(suspects.len()), suspects.len());
    for key in suspects {
        control.check()?;
        filter.insert(filter.marks(key));
    }
    let mut taken = Keys::new(bound, count);
    places(keys, |key| filter.has(filter.marks(key)) && !taken.insert(key), control)
}

fn places(
    keys: impl Iterator<Item = u64>,
    mut is_repeated: impl FnMut(u64) -> bool,
    control: &Control,
) -> Result<Vec<usize>> {
    let mut places = Vec::new();
    for (place, key) in keys.enumerate() {
        control.check()?;
        if is_repeated(key) {
            places.push(place);
        }
    }
    Ok(places)
}

/// The keys that may have come before.
fn suspects(mut keys: impl ExactSizeIterator<Item = u64>, control: &Control) -> Result<Vec<u64>> {
    let (mut seen, mut batch, mut suspects) = (Filter::new(keys.len() / 4), Vec::new(), Vec::new());
    while keys.len() > 0 {
        control.check()?;
        batch.extend(keys.by_ref().take(BATCH).map(|key| {
            let marks = seen.marks(key);
            prefetch(&seen.0, marks.0);
            (key, marks)
        }));
        for (key, marks) in batch.drain(..) {
            if seen.insert(marks) {
                suspects.push(key);
            }
        }
    }
    Ok(suspects)
}

struct Filter(Vec<u64>);

/// A word of a filter, and the bits in it that stand for a key.
type Marks = (usize, u64);

impl Filter {
    fn new(words: usize) -> Self {
        Self(vec![0; words + 1])
    }

    #[inline]
    fn marks(&self, key: u64) -> Marks {
        let hash = mix(key);
        let word = (u128::from(hash) * self.0.len() as u128) >> 64;
        (word as usize, 1 << (hash % 64) | 1 << (hash >> 6 & 63) | 1 << (hash >> 12 & 63))
    }

    #[inline]
    fn has(&self, (word, bits): Marks) -> bool {
        self.0[word] & bits == bits
    }

    /// Returns whether the key may have been there already.
    #[inline]
    fn insert(&mut self, marks: Marks) -> bool {
        let had = self.has(marks);
        self.0[marks.0] |= marks.1;
        had
    }
}
