//! Whole courses of infection, drawn when they begin.
//!
//! In a chain of states such as SEIR, with no deaths, nothing can cut a stay short, and nobody reads
//! a person's state but to see whether they are susceptible. So the stays of many people are drawn
//! together, and a move on the way is only counted. The draws are those of `Engine::enter`.

use super::{Engine, Move};
use crate::contacts::Source;
use crate::demography::NEVER;
use crate::model::Model;
use crate::people::GONE;
use crate::random::{LANES, Purpose};

#[derive(Debug)]
pub(super) struct Courses {
    /// By step, then by state: how many leave it. The step after the last stands for all later ones.
    leaving: Vec<u32>,
    /// No later step has anyone.
    latest: u32,
    /// For those being drawn: who they are, their visit, and the first and last rows of their stay.
    fields: Box<[[u32; LANES]; 4]>,
}

impl Default for Courses {
    fn default() -> Self {
        Self { leaving: Vec::new(), latest: 0, fields: Box::new([[0; LANES]; 4]) }
    }
}

impl Courses {
    pub fn start(&mut self) {
        self.leaving.clear();
        self.latest = 0;
    }

    /// Someone leaves a state after this step.
    #[inline]
    pub fn awaits(&self, step: u32) -> bool {
        self.latest > step
    }

    #[inline(always)]
    fn count(&mut self, model: &Model, state: u8, count: usize) {
        let (states, ends) = (model.layout.states, &self.fields[3][..count]);
        let bound = model.steps + 1;
        self.latest = ends.iter().fold(self.latest, |latest, &end| latest.max(end)).min(bound);
        if self.leaving.len() <= self.latest as usize * states {
            self.leaving.resize((self.latest as usize + 32) * states, 0);
        }
        let leaving = &mut self.leaving[state.into()..];
        ends.iter().for_each(|&end| leaving[end.min(bound) as usize * states] += 1);
    }
}

impl Engine {
    /// They stay marked as struck until they are susceptible again. At most `LANES` of them.
    #[inline(always)]
    pub(super) fn begin_courses(&mut self, model: &Model, struck: &[(u32, u8)]) {
        let (disease, count) = (&model.disease, struck.len().min(LANES));
        let mut state = disease.states[0].on_infection.0[0].0;
        self.shift(model, (0, state), count as i64);
        let [people, visits, entered, _] = &mut *self.courses.fields;
        for (at, &(person, _)) in (0..count).zip(struck) {
            (people[at], visits[at]) = (person, self.people.visit(person) + 1);
            entered[at] = self.step;
        }
        while !disease.last.has(state) {
            let own = &disease.states[usize::from(state)];
            let next = own.next.0.first().map_or(GONE, |branch| branch.0);
            let [people, visits, entered, ends] = &mut *self.courses.fields;
            let (people, visits) = (&people[..count], &mut visits[..count]);
            let (entered, ends) = (&mut entered[..count], &mut ends[..count]);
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
                    let source =
                        Source { person, visit, entered, until, death: NEVER, state, more };
                    sources.add(entered + 1, source);
                }
            }
            if next == 0 {
                for at in 0..count {
                    let end =
                        Move { person: people[at], visit: visits[at] + 1, from: state, to: 0 };
                    self.moves.add(ends[at], end);
                }
            }
            if next == 0 || next == GONE {
                return;
            }
            for at in 0..count {
                (visits[at], entered[at]) = (visits[at] + 1, ends[at]);
            }
            self.courses.count(model, state, count);
            state = next;
        }
    }

    /// The moves of this step that were only counted.
    #[inline(always)]
    pub(super) fn count_courses(&mut self, model: &Model) {
        let first = self.step as usize * model.layout.states;
        for (from, own) in (0..).zip(&model.disease.states) {
            if let [(to, _)] = own.next.0[..] {
                self.shift(
                    model,
                    (from, to),
                    self.courses.leaving[first + usize::from(from)].into(),
                );
            }
        }
    }
}
