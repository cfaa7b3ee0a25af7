//! A vaccination in a revealed population, which never lists the people whom it reaches.
//!
//! The queue is an order of the eligible that can be looked up, and the campaign only notes how far
//! along it has come in each step. Whether someone is protected follows from their place, and from
//! the draws that they would have in any population.

use super::vaccination::whole_doses;
use crate::engine::{RunState, Transition};
use crate::model::Model;
use crate::model::interventions::{Count, Vaccination};
use crate::model::order::By;
use crate::random::{Key, Permutation, Purpose};
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

#[derive(Debug, Clone)]
pub(crate) struct RevealedDoses {
    key: Key,
    /// The eligible, by their numbers: in `by_age`, in the vaccination's list, or else by id.
    eligible: Range<u32>,
    by_age: Option<Permutation>,
    at_random: Permutation,
    /// The place of the next person in the queue, and the end of those who are to get a dose.
    next: u32,
    end: u32,
    /// The places of the dead whom the campaign has yet to pass over.
    dead: BinaryHeap<Reverse<u32>>,
    /// Each step in which doses were given, which is negative before row 0, with `next` after it.
    given: Vec<(i64, u32)>,
    stock: f64,
}

impl RevealedDoses {
    fn new(state: &RunState, model: &Model, number: usize, vaccine: &Vaccination) -> Self {
        let census = state
            .modifiers
            .strata
            .census()
            .filter(|_| vaccine.ages.is_some() || vaccine.by.needs_ages());
        let eligible = match (&vaccine.among, census, vaccine.ages) {
            (Some(listed), ..) => 0..listed.len() as u32,
            (_, Some(census), Some((from, to))) => {
                census.younger_than(model, from)..census.younger_than(model, to)
            }
            _ => 0..model.size,
        };
        let (key, count) = (state.key_of(model, number), eligible.len() as u32);
        let mut doses = Self {
            key,
            eligible,
            by_age: census.map(|census| census.order),
            at_random: Permutation::new(key, Purpose::Choice, count),
            next: 0,
            end: count,
            dead: BinaryHeap::new(),
            given: Vec::new(),
            stock: 0.0,
        };
        let is_dead = |own: u8| model.disease.dead.has(own);
        let dead =
            state.states.entries().take_while(|_| state.missing > 0).filter(|one| is_dead(one.1));
        doses.dead = dead.filter_map(|one| doses.place(vaccine, one.0)).map(Reverse).collect();
        let living = f64::from(count) - doses.dead.len() as f64;
        // The campaign ends where it would stand after all its doses, if nobody else died.
        let mut ahead = doses.clone();
        ahead.advance((vaccine.coverage * living + 0.5) as usize);
        Self { end: ahead.next, ..doses }
    }

    /// A person's place in the queue, if they are eligible.
    #[inline]
    fn place(&self, vaccine: &Vaccination, person: u32) -> Option<u32> {
        let number = match (&vaccine.among, self.by_age) {
            (Some(listed), _) => listed.binary_search(&person).ok()? as u32,
            (_, Some(order)) => order.place_of(person),
            _ => person,
        };
        self.eligible.contains(&number).then(|| match vaccine.by {
            By::Youngest => number - self.eligible.start,
            By::Oldest => self.eligible.end - 1 - number,
            _ => self.at_random.place_of(number - self.eligible.start),
        })
    }

    /// Moves along the queue past this many of the living, or to its end. Returns how many it was.
    fn advance(&mut self, wanted: usize) -> u32 {
        let (first, mut passed_over) = (self.next, 0);
        self.next += wanted.min((self.end - first) as usize) as u32;
        while self.dead.peek().is_some_and(|place| place.0 < self.next) {
            self.dead.pop();
            (self.next, passed_over) = (self.end.min(self.next + 1), passed_over + 1);
        }
        self.next - first - passed_over
    }

    pub fn is_finished(&self) -> bool {
        self.next == self.end
    }

    /// The step at whose end a person's dose takes effect, if they have had one.
    #[inline]
    fn effective_from(&self, model: &Model, vaccine: &Vaccination, person: u32) -> Option<i64> {
        let place = self.place(vaccine, person)?;
        let (step, _) = self.given.get(self.given.partition_point(|given| given.1 <= place))?;
        Some(
            step + i64::from(vaccine.draw_delay(self.key, person)) * i64::from(model.clock.per_day),
        )
    }

    /// The share of a person's susceptibility that the vaccine leaves in a step. `state` gives the
    /// state that they were in when their dose took effect.
    #[inline]
    pub fn leaves(
        &self,
        model: &Model,
        vaccine: &Vaccination,
        person: u32,
        step: u32,
        state: impl Fn() -> u8,
    ) -> f64 {
        let since =
            self.effective_from(model, vaccine, person).map_or(0, |from| i64::from(step) - from);
        if since <= 0 || usize::from(state()) >= vaccine.efficacy.len() {
            return 1.0;
        }
        match vaccine.draw_effect(self.key, person, state()) {
            Some(days) if since <= i64::from(days) * i64::from(model.clock.per_day) => {
                vaccine.leaves[usize::from(state()) + 1]
            }
            _ => 1.0,
        }
    }
}

impl RunState {
    /// Gives and counts the doses of a day, in a step that may be before row 0.
    pub(super) fn give_revealed_doses(
        &mut self,
        model: &Model,
        number: usize,
        vaccine: &Vaccination,
        step: i64,
    ) {
        let begun = self.modifiers.doses[number].take();
        let mut doses = begun.unwrap_or_else(|| RevealedDoses::new(self, model, number, vaccine));
        let stock = doses.stock + vaccine.per_day;
        let given = doses.advance(whole_doses(stock));
        doses.stock = stock - f64::from(given);
        if given > 0 {
            doses.given.push((step, doses.next));
        }
        self.modifiers.doses[number] = Some(doses);
        self.count(model, Count::Doses, given.into());
    }

    /// Notes what a transition means for doses: the dead lose their places, and a dose that has
    /// taken effect keeps the efficacy of the state that is being left.
    pub(in crate::engine) fn follow_with_revealed_doses(
        &mut self,
        model: &Model,
        transition: Transition,
    ) {
        let Transition { person, from, to, .. } = transition;
        for (number, vaccine) in model.interventions.vaccinations() {
            let Some(doses) = &mut self.modifiers.doses[number] else { continue };
            if model.disease.dead.has(to) {
                let place = doses.place(vaccine, person).filter(|&place| place >= doses.next);
                doses.dead.extend(place.map(Reverse));
            }
            let settled = &mut self.modifiers.protections[number];
            if vaccine.depends_on_state()
                && settled.get(person) == 0
                && doses
                    .effective_from(model, vaccine, person)
                    .is_some_and(|at| at < self.step.into())
            {
                settled.set(person, from + 1);
            }
        }
    }
}
