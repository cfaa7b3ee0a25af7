//! Vaccination: who gets a dose when, and what the dose does.

use super::ActionKind;
use crate::Result;
use crate::engine::partition::Ranked;
use crate::engine::{Run, RunState, Transition};
use crate::model::interventions::{Count, Vaccination};
use crate::model::{Model, NEVER};
use crate::random::Purpose;
use std::sync::Arc;

/// A vaccination under way.
#[derive(Debug, Clone)]
pub(super) struct Rollout {
    /// Everyone who is to get a dose, in order.
    queue: Arc<Ranked>,
    /// The place in the queue of the next person.
    next: usize,
    /// The doses in stock, which may include a fraction of one.
    stock: f64,
    /// The step in which the queue was drawn.
    since: u32,
}

impl Run<'_> {
    /// Gives a day's doses.
    pub(super) fn vaccinate(&mut self, number: usize, vaccination: &Vaccination) -> Result<()> {
        for person in self.give_doses(number, vaccination, 0)? {
            self.control.check()?;
            let delay = self.state.delay(self.model, number, vaccination, person);
            self.state.schedule(self.model, delay, ActionKind::Protect, number, person);
        }
        Ok(())
    }

    /// Takes a day's people from the queue, and counts their doses. The day is `days_ago` before
    /// the run's own.
    pub(super) fn give_doses(
        &mut self,
        number: usize,
        vaccination: &Vaccination,
        days_ago: u32,
    ) -> Result<Vec<u32>> {
        let mut rollout = match self.state.interventions[number].rollout.take() {
            Some(rollout) => rollout,
            None => self.begin_rollout(number, vaccination, days_ago)?,
        };
        let (model, state, partition) = (self.model, &mut *self.state, &mut self.work.partition);
        let stock = rollout.stock + vaccination.per_day;
        let doses = (stock as usize).saturating_add((stock.fract() >= 1.0 - 1e-9).into());
        // Those who have died or been replaced by a newborn lose their places in the queue.
        let (mut ready, mut places) = (Vec::new(), Vec::new());
        while ready.len() < doses
            && let Some(&(rank, person)) = rollout.queue.get(rollout.next)
        {
            self.control.check()?;
            if state.is_present(model, person)
                && !state.was_born_since(model, person, rollout.since)
            {
                ready.push((rank, person));
                places.push(rollout.next as u32);
            }
            rollout.next += 1;
        }
        // In a split run, some of the doses go to people in other parts.
        let given = partition.among_lowest(&ready, doses)?;
        rollout.next = places.get(given).map_or(rollout.next, |&place| place as usize);
        rollout.stock = stock - partition.total(given)? as f64;
        state.interventions[number].rollout = Some(rollout);
        state.count(model, Count::Doses, given as i64);
        Ok(ready[..given].iter().map(|&(_, person)| person).collect())
    }

    /// Each person's rank is drawn by itself, so a higher coverage reaches the same people and more.
    fn begin_rollout(
        &mut self,
        number: usize,
        vaccination: &Vaccination,
        days_ago: u32,
    ) -> Result<Rollout> {
        let (model, state, partition) = (self.model, &mut *self.state, &mut self.work.partition);
        let (key, mut ranked) = (state.key_of(model, number), Vec::new());
        let younger_by =
            if model.ages.as_ref().is_some_and(|ages| ages.aging) { days_ago } else { 0 };
        for person in
            state.block.among(vaccination.among.as_deref().map(Vec::as_slice), model.ids())
        {
            self.control.check()?;
            let age = state.age(model, person);
            if age.is_some_and(|age| age < younger_by) {
                continue;
            }
            let age = age.map(|age| age - younger_by);
            let is_of_age = |(from, to)| age.is_some_and(|age| (from..to).contains(&age));
            if vaccination.ages.is_none_or(is_of_age) && state.is_present(model, person) {
                let stream = key.stream(Purpose::Choice, person, 0, 0);
                ranked.push((
                    vaccination.by.rank(|| state.degree(model, person), age, stream),
                    person,
                ));
            }
        }
        let wanted = (vaccination.coverage * partition.total(ranked.len())? as f64 + 0.5) as usize;
        let queue = Arc::new(partition.lowest(ranked, wanted)?);
        Ok(Rollout { queue, next: 0, stock: 0.0, since: state.step })
    }
}

impl RunState {
    /// The days from a person's dose to its effect.
    pub(super) fn delay(
        &self,
        model: &Model,
        number: usize,
        vaccine: &Vaccination,
        person: u32,
    ) -> u32 {
        vaccine.delay.draw(&mut self.key_of(model, number).stream(Purpose::Vaccine, person, 0, 0))
    }

    /// The days for which a dose protects a person who is in `state`, or None if it fails on them.
    pub(super) fn effect(
        &self,
        model: &Model,
        number: usize,
        vaccine: &Vaccination,
        person: u32,
        state: u8,
    ) -> Option<u32> {
        let mut stream = self.key_of(model, number).stream(Purpose::Vaccine, person, 1, 0);
        let works = stream.uniform() < vaccine.efficacy[usize::from(state)] || vaccine.leaky;
        works.then(|| vaccine.waning.as_ref().map_or(NEVER, |waning| waning.draw(&mut stream)))
    }

    /// A dose takes effect, or fails to.
    pub(super) fn protect(
        &mut self,
        model: &Model,
        number: usize,
        vaccine: &Vaccination,
        person: u32,
    ) {
        let from = self.states.get(person);
        let Some(days) = self.effect(model, number, vaccine, person, from) else { return };
        if let Some(to) = vaccine.to {
            let visit = self.visits.get(person) + 1;
            if to != from {
                self.make_transition(model, Transition { person, visit, from, to });
            }
            return;
        }
        self.modifiers.protections[number].set(person, from + 1);
        if days != NEVER {
            self.schedule(model, days, ActionKind::Wane, number, person);
        }
    }
}
