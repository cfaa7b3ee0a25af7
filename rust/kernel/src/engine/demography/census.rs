//! The ages of a revealed population, without drawing everyone's.
//!
//! People are put in a random order, and given the ages of a sorted sample from the pyramid. The
//! number below an age is found by bisection, and a person's band by their place in the order.

use crate::model::Model;
use crate::random::{Key, Permutation, Purpose, Quantiles};
use std::sync::Arc;

#[derive(Debug, Clone)]
pub(crate) struct Census {
    /// The people, from the youngest.
    pub order: Permutation,
    shares: Quantiles,
    /// How many people are below the first age of each band.
    pub(super) below_bands: Arc<[u32]>,
}

impl Census {
    /// `key` is the key of the run's network, and `bands` has the first day of each band.
    pub(super) fn new(model: &Model, key: Key, bands: &[u32]) -> Self {
        let order = Permutation::new(key, Purpose::Age, model.size);
        let shares = Quantiles { key, size: model.size };
        let below_bands = bands.iter().map(|&age| younger_than(shares, model, age)).collect();
        Self { order, shares, below_bands }
    }

    /// How many people are below an age in days.
    pub fn younger_than(&self, model: &Model, age: u32) -> u32 {
        younger_than(self.shares, model, age)
    }

    /// The number of a person's band.
    #[inline]
    pub fn band(&self, person: u32) -> usize {
        let place = self.order.place_of(person);
        self.below_bands.partition_point(|&below| below <= place) - 1
    }

    /// Everyone's age in days.
    pub fn ages(&self, model: &Model) -> Vec<u32> {
        let (Some(ages), shares) = (&model.ages, self.shares.all()) else { return Vec::new() };
        let age = |person| ages.at_share(shares[self.order.place_of(person) as usize]);
        (0..model.size).map(age).collect()
    }
}

fn younger_than(shares: Quantiles, model: &Model, age: u32) -> u32 {
    let ages = model.ages.as_ref().filter(|_| age > 0);
    ages.map_or(0, |ages| shares.count(|share| ages.at_share(share) < age))
}
