//! Transitions that are drawn ahead of their time, and then only counted.
//!
//! Once a person is infected, the engine seldom needs to know more than that they are not
//! susceptible. Where nothing can cut a stay short, the next one is therefore drawn at once, and so
//! on through the whole course of the disease. The transitions on the way are added to a table by
//! step, and never become events. `FastPaths::counted` says for which states that is so.

use super::RunState;
use crate::model::Model;

/// The most numbers that the table may come to have, and the most for one step.
const MOST_CELLS: usize = 1 << 24;
const MOST_IN_A_STEP: usize = 1024;

/// The transitions that have been drawn and are yet to be counted.
#[derive(Debug, Clone, Default)]
pub(super) struct Courses {
    /// Each pair of a state and one that it can lead to, in order.
    ways: Vec<(u8, u8)>,
    /// How many people make each transition: by step, then by age group, and then by way.
    people: Vec<u32>,
    /// The numbers in one step.
    width: usize,
    /// The latest step in which anyone makes a transition, and the last step of the run.
    latest: u32,
    last_step: u32,
}

impl Courses {
    /// Whether the table is worth having. It is read in every step, and short steps have few
    /// transitions each.
    pub fn fit(model: &Model) -> bool {
        let ways: usize = model.disease.states.iter().map(|own| own.onward.iter().count()).sum();
        let width = ways * model.layout.age_groups.max(1);
        let cells = width as u64 * u64::from(model.steps);
        model.clock.per_day <= 24 && width <= MOST_IN_A_STEP && cells <= MOST_CELLS as u64
    }

    pub fn start(&mut self, model: &Model) {
        self.ways.clear();
        for (from, own) in (0..).zip(&model.disease.states) {
            self.ways.extend(own.onward.iter().map(|to| (from, to as u8)));
        }
        self.people.clear();
        self.width = self.ways.len() * model.layout.age_groups.max(1);
        (self.latest, self.last_step) = (0, model.steps);
    }

    #[inline]
    pub fn has_transitions_after(&self, step: u32) -> bool {
        self.latest > step
    }

    /// The number of the first way out of a state. The others follow, in the order of their ends.
    #[inline]
    pub fn first_way(&self, from: u8) -> usize {
        self.ways.iter().take_while(|way| way.0 < from).count()
    }

    /// The number of a way in an age group. Without ages, everyone is in group 0.
    #[inline(always)]
    pub fn way_in(&self, group: usize, way: usize) -> usize {
        group * self.ways.len() + way
    }

    /// Adds a transition.
    #[inline(always)]
    pub fn add(&mut self, step: u32, way: usize) {
        self.extend_to(step);
        self.people[step.min(self.last_step + 1) as usize * self.width + way] += 1;
    }

    /// Does what `add` does for each of the steps, whose ways `way` gives by index.
    #[inline(always)]
    pub fn add_all(&mut self, steps: &[u32], way: impl Fn(usize) -> usize) {
        if let [step] = steps {
            return self.add(*step, way(0));
        }
        // Steps are far below 2^31, and every processor can compare signed words in vectors.
        self.extend_to(steps.iter().fold(0, |most, &step| most.max(step as i32)) as u32);
        let latest = self.latest;
        let (people, width) = (&mut self.people[..], self.width);
        for (at, &step) in steps.iter().enumerate() {
            if let Some(count) = people.get_mut(step.min(latest + 1) as usize * width + way(at)) {
                *count += 1;
            }
        }
    }

    /// Makes room up to a step. The one after the run's last stands for all later ones.
    #[inline(always)]
    fn extend_to(&mut self, step: u32) {
        self.latest = self.latest.max(step.min(self.last_step));
        if self.people.len() <= (self.latest as usize + 1) * self.width {
            self.people.resize((self.latest as usize + 64) * self.width, 0);
        }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.people[..])
    }
}

impl RunState {
    /// Adds to the row the transitions of this step that were drawn ahead.
    #[inline(always)]
    pub(super) fn count_courses(&mut self, model: &Model) {
        let (Courses { ways, people, width, .. }, layout) = (&self.courses, model.layout);
        let people = &people[self.step as usize * width..][..*width];
        if layout.age_groups == 0 {
            for (&(from, to), &people) in ways.iter().zip(people) {
                layout.count_transitions(&mut self.row, from, to, people.into());
            }
            return;
        }
        for (group, people) in people.chunks(ways.len()).enumerate() {
            for (&(from, to), &people) in ways.iter().zip(people).filter(|one| *one.1 > 0) {
                layout.count_transitions(&mut self.row, from, to, people.into());
                layout.count_transitions(
                    &mut self.row[layout.by_age(group)..],
                    from,
                    to,
                    people.into(),
                );
            }
        }
    }
}
