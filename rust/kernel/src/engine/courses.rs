//! The fast path that draws a case's whole course when the infection begins.
//!
//! In a chain of states such as SEIR, with no deaths, nothing can cut a stay short, and a person's
//! state is read only to see whether they are susceptible. So the stays of many people are drawn
//! together, and the transitions on the way are only counted. The draws are those of
//! `RunState::enter`.

use super::contacts::Source;
use super::people::ABSENT;
use super::{RunState, Transition};
use crate::model::{Model, NEVER};
use crate::random::{LANES, Purpose};

/// The transitions that have been drawn and are yet to be counted.
#[derive(Debug, Clone, Default)]
pub(super) struct Courses {
    /// How many people leave each state, by step and then by state. The step after the run's last
    /// stands for all later ones.
    leaving: Vec<u32>,
    /// The last step in which anyone leaves a state.
    latest: u32,
}

/// The stays that are being drawn together, field by field.
#[derive(Debug)]
pub(super) struct Stays {
    people: [u32; LANES],
    visits: [u32; LANES],
    entered: [u32; LANES],
    ends: [u32; LANES],
}

impl Default for Stays {
    fn default() -> Self {
        Self { people: [0; LANES], visits: [0; LANES], entered: [0; LANES], ends: [0; LANES] }
    }
}

impl Courses {
    pub fn start(&mut self) {
        self.leaving.clear();
        self.latest = 0;
    }

    #[inline]
    pub fn has_transitions_after(&self, step: u32) -> bool {
        self.latest > step
    }

    #[inline(always)]
    fn add(&mut self, model: &Model, state: u8, ends: &[u32]) {
        let (states, bound) = (model.layout.states, model.steps + 1);
        self.latest = ends.iter().fold(self.latest, |latest, &end| latest.max(end)).min(bound);
        if self.leaving.len() <= self.latest as usize * states {
            self.leaving.resize((self.latest as usize + 32) * states, 0);
        }
        let leaving = &mut self.leaving[state.into()..];
        ends.iter().for_each(|&end| leaving[end.min(bound) as usize * states] += 1);
    }
}

impl RunState {
    /// Draws the courses of up to `LANES` people, who stay `JUST_INFECTED` until they are
    /// susceptible again.
    #[inline(never)]
    pub(super) fn begin_courses(
        &mut self,
        model: &Model,
        infected: &[(u32, u8)],
        stays: &mut Stays,
    ) {
        let (disease, count) = (&model.disease, infected.len().min(LANES));
        let (people, visits) = (&mut stays.people[..count], &mut stays.visits[..count]);
        let (entered, ends) = (&mut stays.entered[..count], &mut stays.ends[..count]);
        let mut state = disease.states[0].on_infection.0[0].0;
        self.count_transitions(model, 0, state, count as i64);
        for (at, &(person, _)) in (0..count).zip(infected) {
            (people[at], visits[at], entered[at]) =
                (person, self.visits.get(person) + 1, self.step);
        }
        while !disease.last.has(state) {
            let own = &disease.states[usize::from(state)];
            let next = own.next.only().unwrap_or(ABSENT);
            match &own.duration {
                None => ends.fill(NEVER),
                Some(law) => {
                    if law.fixed().is_none() {
                        self.key.first_outputs(Purpose::Stay, (people, visits), ends);
                    }
                    law.draw_all(ends);
                    ends.iter_mut().zip(&*entered).for_each(|(end, entered)| *end += entered);
                }
            }
            if model.spreading.has(state) {
                let (sources, more) =
                    (&mut self.layers[0].channels[0].sources, disease.active.has(next));
                for at in 0..count {
                    let (person, visit, entered, until) =
                        (people[at], visits[at], entered[at], ends[at]);
                    sources.add(
                        entered + 1,
                        Source { person, visit, entered, until, death: NEVER, state, more },
                    );
                }
            }
            for at in (0..count).take_while(|_| next == 0) {
                let (person, visit) = (people[at], visits[at] + 1);
                self.transitions.add(ends[at], Transition { person, visit, from: state, to: 0 });
            }
            if next == 0 || next == ABSENT {
                return;
            }
            for at in 0..count {
                (visits[at], entered[at]) = (visits[at] + 1, ends[at]);
            }
            self.courses.add(model, state, ends);
            state = next;
        }
    }

    /// Adds to the row the transitions of this step that were drawn with whole courses.
    #[inline(always)]
    pub(super) fn count_courses(&mut self, model: &Model) {
        let first = self.step as usize * model.layout.states;
        for (from, own) in (0..).zip(&model.disease.states) {
            if let Some(to) = own.next.only() {
                let people = self.courses.leaving[first + usize::from(from)];
                self.count_transitions(model, from, to, people.into());
            }
        }
    }
}
