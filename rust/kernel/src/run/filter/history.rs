//! What the particles went through, and who descends from whom.
//!
//! A stage is the days from one resampling to the next. What is known about a stage improves with
//! later data, so its values are read off the particles of some later time, through their ancestors.

use std::collections::VecDeque;

/// One stage's values for each particle.
pub(super) struct Stage {
    pub last_day: u32,
    /// The place in the output of each of a particle's values.
    pub places: Vec<usize>,
    /// The values, particle by particle.
    pub values: Vec<f64>,
    /// The particle that each one was copied from at the end. It is empty without a resampling.
    pub parents: Vec<u32>,
}

/// The stages that are yet to be written out, from the oldest.
#[derive(Default)]
pub(super) struct History(VecDeque<Stage>);

impl History {
    pub fn add(&mut self, stage: Stage) {
        self.0.push_back(stage);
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
            for (value, &place) in stage.places.iter().enumerate().take_while(|_| at < due) {
                for (cell, &slot) in out[place * sample.len()..].iter_mut().zip(&lineage) {
                    *cell = stage.values[slot as usize * stage.places.len() + value];
                }
            }
        }
        self.0.drain(..due);
    }

    pub fn bytes(&self) -> usize {
        self.0.iter().map(|stage| 8 * stage.values.len() + 4 * stage.parents.len()).sum()
    }
}
