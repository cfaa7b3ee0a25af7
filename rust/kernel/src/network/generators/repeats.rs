//! Finding the few repeats in a long list of pairs, without a set of them all.
//!
//! A Bloom filter of two bytes a pair names every pair that is repeated, and some that are not.
//! Only those suspects go into a set.

use crate::prefetch::prefetch;
use crate::random::mix;
use crate::{Control, Result};
use rustc_hash::FxHashSet;

/// This many words of the filter are fetched before any is read.
const BATCH: usize = 1024;

/// The places, in order, of the keys that have come before.
pub(super) fn repeats(
    keys: impl ExactSizeIterator<Item = u64> + Clone,
    control: &Control,
) -> Result<Vec<usize>> {
    let suspects = suspects(keys.clone(), control)?;
    let (mut filter, count) = (Filter::new(suspects.len()), suspects.len());
    for key in suspects {
        control.check()?;
        filter.insert(filter.marks(key));
    }
    let mut taken = FxHashSet::with_capacity_and_hasher(count, Default::default());
    let mut places = Vec::new();
    for (place, key) in keys.enumerate() {
        control.check()?;
        if filter.has(filter.marks(key)) && !taken.insert(key) {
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
