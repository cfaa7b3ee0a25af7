//! Vaccination: who gets a dose when, and what the dose does.

use super::ActionKind;
use crate::Result;
use crate::engine::partition::Ranked;
use crate::engine::{Run, RunState, Transition};
use crate::model::Model;
use crate::model::interventions::{Count, Vaccination};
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
        let mut rollout = match self.state.interventions[number].rollout.take() {
            Some(rollout) => rollout,
            None => self.begin_rollout(number, vaccination)?,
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
        let key = state.key_of(model, number);
        for &(_, person) in &ready[..given] {
            self.control.check()?;
            let delay = vaccination.delay.draw(&mut key.stream(Purpose::Vaccine, person, 0, 0));
            state.schedule(model, delay, ActionKind::Protect, number, person);
        }
        Ok(())
    }

    /// Each person's rank is drawn by itself, so a higher coverage reaches the same people and more.
    fn begin_rollout(&mut self, number: usize, vaccination: &Vaccination) -> Result<Rollout> {
        let (model, state, partition) = (self.model, &mut *self.state, &mut self.work.partition);
        let (key, mut ranked) = (state.key_of(model, number), Vec::new());
        for person in
            state.block.among(vaccination.among.as_deref().map(Vec::as_slice), model.ids())
        {
            self.control.check()?;
            let age = state.age(model, person);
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
    /// A dose takes effect, or fails to.
    pub(super) fn protect(
        &mut self,
        model: &Model,
        number: usize,
        vaccine: &Vaccination,
        person: u32,
    ) {
        let mut stream = self.key_of(model, number).stream(Purpose::Vaccine, person, 1, 0);
        let from = self.states.get(person);
        if stream.uniform() >= vaccine.efficacy[usize::from(from)] && !vaccine.leaky {
            return;
        }
        if let Some(to) = vaccine.to {
            let visit = self.visits.get(person) + 1;
            if to != from {
                self.make_transition(model, Transition { person, visit, from, to });
            }
            return;
        }
        self.modifiers.protections[number].set(person, from + 1);
        if let Some(waning) = &vaccine.waning {
            self.schedule(model, waning.draw(&mut stream), ActionKind::Wane, number, person);
        }
    }
}
