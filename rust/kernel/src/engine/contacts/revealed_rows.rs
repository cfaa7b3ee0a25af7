//! The rows of a network that is never built, each drawn when the outbreak first needs it.
//!
//! A pair's coin is tossed for whichever of the two has their row drawn first. If it comes up, the
//! other is told, and finds the edge waiting when their own turn comes. So each pair has one coin,
//! as in the whole network. Rows must be asked for in an order that the run alone decides.

use crate::network::{Generator, Pairs};
use crate::random::{Key, Permutation, Purpose};
use rustc_hash::FxHashMap;
use std::num::NonZeroUsize;
use std::ops::Range;
use std::sync::Arc;

#[derive(Debug, Clone, Default)]
pub(super) struct RevealedRows {
    key: Key,
    /// The coins, with the generator and the number of people that they are for.
    pairs: Option<Arc<(Pairs, Generator, u32)>>,
    /// For an age matrix: the order of the people by age, in which `pairs` numbers them.
    by_age: Option<Permutation>,
    /// Everyone who has a row, or is in one.
    people: FxHashMap<u32, Known>,
    pub neighbours: Vec<u32>,
    /// The edges that wait for a row: each has its other end, and the place of the one before it.
    /// Places count from 1.
    waiting: Vec<(u32, Option<NonZeroUsize>)>,
}

#[derive(Debug, Clone, Copy)]
enum Known {
    /// The person's row is at these places of `neighbours`.
    Row(usize, u32),
    /// The latest of the edges that wait for the person is at this place.
    Edges(NonZeroUsize),
}

impl RevealedRows {
    /// Forgets all rows.
    pub fn start(&mut self, key: Key, by_age: Option<Permutation>) {
        (self.key, self.by_age) = (key, by_age);
        // Clearing a map costs its room, so a large epidemic's must not be left to a small one.
        let room = self.people.len();
        self.people.clear();
        self.people.shrink_to(4 * room.min(2048) + 1024);
        self.neighbours.clear();
        self.waiting.clear();
    }

    /// Takes the coins of a generator, as `Generator::pairs` gives them. Only those of an age
    /// matrix differ from run to run.
    pub fn set_pairs(&mut self, generator: &Generator, people: u32, younger: impl Fn(u32) -> u32) {
        let is_same = |old: &Arc<(Pairs, Generator, u32)>| (&old.1, old.2) == (generator, people);
        if matches!(generator, Generator::ByAge(_)) || !self.pairs.as_ref().is_some_and(is_same) {
            self.pairs = generator
                .pairs(people, younger)
                .map(|pairs| Arc::new((pairs, generator.clone(), people)));
        }
    }

    pub fn is_in_use(&self) -> bool {
        self.pairs.is_some()
    }

    /// Where a person's neighbours lie. The range is empty until their row has been drawn.
    #[inline]
    pub fn row(&self, person: u32) -> Range<usize> {
        match self.people.get(&person) {
            Some(&Known::Row(first, len)) => first..first + len as usize,
            _ => 0..0,
        }
    }

    /// Draws a person's row, unless they have one.
    pub fn reveal(&mut self, person: u32) {
        let (Some(pairs), first) = (&self.pairs, self.neighbours.len()) else { return };
        let mut link = match self.people.get(&person) {
            Some(Known::Row(..)) => return,
            Some(&Known::Edges(latest)) => Some(latest),
            None => None,
        };
        while let Some((other, earlier)) = link.map(|at| self.waiting[at.get() - 1]) {
            self.neighbours.push(other);
            link = earlier;
        }
        let own = self.by_age.map_or(person, |order| order.place_of(person));
        pairs.0.draw(own, self.key.stream(Purpose::Row, person, 0, 0), |other| {
            let (other, place) = (
                self.by_age.map_or(other, |order| order.at(other)),
                NonZeroUsize::MIN.saturating_add(self.waiting.len()),
            );
            if let Known::Edges(latest) = self.people.entry(other).or_insert(Known::Edges(place)) {
                let earlier = Some(std::mem::replace(latest, place)).filter(|&at| at != place);
                self.waiting.push((person, earlier));
                self.neighbours.push(other);
            }
        });
        self.neighbours[first..].sort_unstable();
        self.people.insert(person, Known::Row(first, (self.neighbours.len() - first) as u32));
    }

    pub fn bytes(&self) -> usize {
        25 * self.people.capacity()
            + size_of_val(&self.neighbours[..])
            + size_of_val(&self.waiting[..])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::chi_square::assert_follows;

    #[test]
    fn rows_in_any_order_make_a_random_network() {
        let mut rows = RevealedRows::default();
        rows.set_pairs(&Generator::Random { chance: 0.3 }, 4, |_| 0);
        let pairs = [(0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3)];
        let networks = (0..100_000).map(|number| {
            rows.start(Key::new(1, number), None);
            rows.reveal(2);
            // The order depends on what has been found, as it does in an outbreak.
            let found = rows.neighbours.clone();
            found.into_iter().chain([3, 0, 2, 1]).for_each(|person| rows.reveal(person));
            let count = |a, b| rows.neighbours[rows.row(a)].iter().filter(|&&one| one == b).count();
            assert!(pairs.iter().all(|&(a, b)| count(a, b) == count(b, a) && count(a, b) < 2));
            pairs.iter().fold(0, |code, &(a, b)| 2 * code + count(a, b))
        });
        let chance = |code: u32| (0..6).map(|bit| [0.7, 0.3][code as usize >> bit & 1]).product();
        assert_follows(&(0..64).map(chance).collect::<Vec<f64>>(), networks);
    }
}
