//! What the particles went through, and who descends from whom.
//!
//! A stage is the days from one resampling to the next. What is known about a stage improves with
//! later data, so its values are read off the particles of some later time, through their ancestors.

use std::collections::VecDeque;

/// Some values of each particle.
pub(super) struct Values {
    /// The place in the output of each of a particle's values.
    pub places: Vec<usize>,
    /// The values, particle by particle.
    pub cells: Vec<f64>,
}

impl Values {
    #[inline]
    pub fn of(&self, slot: usize, value: usize) -> f64 {
        self.cells[slot * self.places.len() + value]
    }
}

struct Stage {
    last_day: u32,
    values: Values,
    /// The particle that each one was copied from at the end. It is empty without a resampling.
    parents: Vec<u32>,
}

/// The stages that are yet to be written out, from the oldest.
#[derive(Default)]
pub(super) struct History(VecDeque<Stage>);

impl History {
    pub fn add(&mut self, last_day: u32, values: Values, parents: Vec<u32>) {
        self.0.push_back(Stage { last_day, values, parents });
    }

    /// Writes and forgets the stages that ended by a day, as the `sample` of today's particles had
    /// them. Each place of `out` has a cell for each of the sample.
    pub fn write(&mut self, by_day: u32, sample: &[u32], out: &mut [f64]) {
        let due = self.0.iter().take_while(|stage| stage.last_day <= by_day).count();
        let mut lineage = sample.to_vec();
        for (at, stage) in self.0.iter().enumerate().rev().take_while(|_| due > 0) {
            for slot in lineage.iter_mut().filter(|_| !stage.parents.is_empty()) {
                *slot = stage.parents[*slot as usize];
            }
            for (value, &place) in stage.values.places.iter().enumerate().take_while(|_| at < due) {
                for (cell, &slot) in out[place * sample.len()..].iter_mut().zip(&lineage) {
                    *cell = stage.values.of(slot as usize, value);
                }
            }
        }
        self.0.drain(..due);
    }

    pub fn bytes(&self) -> usize {
        self.0.iter().map(|stage| 8 * stage.values.cells.len() + 4 * stage.parents.len()).sum()
    }
}
