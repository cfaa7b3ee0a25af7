//! Vaccination: who gets a dose when, and what the dose does.

use super::ActionKind;
use crate::Result;
use crate::engine::partition::Ranked;
use crate::engine::{Run, RunState, Transition};
use crate::model::duration::Wait;
use crate::model::interventions::{Count, Vaccination};
use crate::model::order::By;
use crate::model::{Model, NEVER};
use crate::random::{LANES, NO_WORDS, Places, Purpose, Streams};
use std::sync::Arc;

/// A vaccination under way.
#[derive(Debug, Clone)]
pub(super) struct Rollout {
    /// Everyone who is to get a dose: in order, unless all get theirs at once.
    queue: Arc<Ranked>,
    /// The place in the queue of the next person.
    next: usize,
    /// The doses in stock, which may include a fraction of one.
    stock: f64,
    /// The step in which the queue was drawn.
    since: u32,
}

impl Rollout {
    pub fn bytes(&self) -> usize {
        size_of_val(&self.queue[..])
    }

    pub fn is_finished(&self) -> bool {
        self.next >= self.queue.len()
    }
}

impl Run<'_> {
    /// Gives a day's doses.
    #[inline(never)]
    pub(super) fn vaccinate(&mut self, number: usize, vaccination: &Vaccination) -> Result<()> {
        let (model, key) = (self.model, self.state.key_of(self.model, number));
        if model.is_revealed {
            self.state.give_revealed_doses(model, number, vaccination, self.state.step.into());
            return Ok(());
        }
        let people = self.give_doses(number, vaccination, 0)?;
        let is_instant =
            self.state.fast_paths.unordered_actions && matches!(vaccination.delay, Wait::Days(0));
        for some in people.chunks(LANES) {
            self.control.check()?;
            if is_instant {
                self.state.protect_all(model, number, vaccination, some, &mut self.work.streams);
                continue;
            }
            for &person in some {
                let delay = vaccination.draw_delay(key, person);
                self.state.schedule(model, delay, ActionKind::Protect, number, person);
            }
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
        let (doses, mut ready, mut places) = (whole_doses(stock), Vec::new(), Vec::new());
        if state.are_all_present(model) {
            ready.extend(rollout.queue[rollout.next..].iter().take(doses));
            places.extend((rollout.next as u32..).take(ready.len()));
            rollout.next += ready.len();
        }
        // Those who have died or been replaced by a newborn lose their places in the queue.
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

    /// Each person's rank is drawn by itself, so a higher coverage reaches the same people and
    /// more.
    fn begin_rollout(
        &mut self,
        number: usize,
        vaccination: &Vaccination,
        days_ago: u32,
    ) -> Result<Rollout> {
        let people = vaccination.among.as_ref().map_or(self.model.size as usize, |all| all.len());
        // Random ranks are uniform, so those far above the coverage are hardly ever needed.
        let share = vaccination.coverage + 3.0 / (people as f64).sqrt();
        let likely =
            if vaccination.by == By::Random { (share * u64::MAX as f64) as u64 } else { u64::MAX };
        let (mut ranked, eligible) = self.rank(number, vaccination, days_ago, likely)?;
        let wanted =
            (vaccination.coverage * self.work.partition.total(eligible)? as f64 + 0.5) as usize;
        if self.work.partition.total(ranked.len())? < wanted {
            ranked = self.rank(number, vaccination, days_ago, u64::MAX)?.0;
        }
        let mut queue = self.work.partition.lowest(ranked, wanted)?;
        if vaccination.per_day.is_finite() {
            queue.sort_unstable();
        }
        Ok(Rollout { queue: Arc::new(queue), next: 0, stock: 0.0, since: self.state.step })
    }

    /// The eligible whose ranks are at most `highest`, and the number of all the eligible.
    fn rank(
        &mut self,
        number: usize,
        vaccination: &Vaccination,
        days_ago: u32,
        highest: u64,
    ) -> Result<(Ranked, usize)> {
        let (model, state, streams) = (self.model, &mut *self.state, &mut self.work.streams);
        let (key, younger_by) =
            (state.key_of(model, number), if model.has_aging { days_ago } else { 0 });
        let age = |state: &RunState, person: u32| state.age(model, person)?.checked_sub(younger_by);
        let is_eligible = |state: &mut RunState, person: u32| {
            let is_of_age =
                |(from, to)| age(state, person).is_some_and(|age| (from..to).contains(&age));
            vaccination.ages.or((younger_by > 0).then_some((0, u32::MAX))).is_none_or(is_of_age)
                && state.is_present(model, person)
        };
        let (listed, own) = (vaccination.among.as_deref(), state.block.within(model.ids()));
        let are_all_eligible =
            listed.is_none() && vaccination.ages.is_none() && state.are_all_present(model);
        let places = listed.map_or(own.start as usize..own.end as usize, |all| 0..all.len());
        let (mut ranked, mut eligible) = (Vec::new(), 0);
        let [mut people, mut high, mut low] = [NO_WORDS; 3];
        for first in places.clone().step_by(LANES) {
            self.control.check()?;
            let mut len = (places.end - first).min(LANES);
            people[..len].iter_mut().zip(first as u32..).for_each(|(own, place)| *own = place);
            if !are_all_eligible {
                for place in first..first + std::mem::take(&mut len) {
                    let person = listed.map_or(place as u32, |all| all[place]);
                    people[len] = person;
                    len += usize::from(state.block.has(person) && is_eligible(state, person));
                }
            }
            eligible += len;
            streams.start_for(key, Purpose::Choice, [&people, &NO_WORDS, &NO_WORDS], len);
            if vaccination.by == By::Random {
                streams.next(&mut high);
                streams.next(&mut low);
                let rank = |at: usize| u64::from(high[at]) << 32 | u64::from(low[at]);
                let passed = Places::at_most(&high, len, (highest >> 32) as u32);
                passed.each(|at| ranked.push((rank(at), people[at])));
                continue;
            }
            ranked.extend(people[..len].iter().enumerate().map(|(at, &person)| {
                let (degree, age) = (|| state.degree(model, person), || age(state, person));
                (vaccination.by.rank(degree, age, streams.get(at)), person)
            }));
        }
        Ok((ranked, eligible))
    }
}

/// The doses that a stock has, which rounding may have left a hair short of one more.
pub(super) fn whole_doses(stock: f64) -> usize {
    (stock as usize).saturating_add((stock.fract() >= 1.0 - 1e-9).into())
}

impl RunState {
    /// Does what `protect` does for up to `LANES` people, with a vaccine that moves nobody.
    fn protect_all(
        &mut self,
        model: &Model,
        number: usize,
        vaccine: &Vaccination,
        people: &[u32],
        streams: &mut Streams,
    ) {
        self.update_states();
        let mut names = NO_WORDS;
        names[..people.len()].copy_from_slice(people);
        let names = [&names, &[1; LANES + 8], &NO_WORDS];
        streams.start_for(self.key_of(model, number), Purpose::Vaccine, names, people.len());
        let (states, protections) = (&self.states, &mut self.modifiers.protections[number]);
        let protected = match vaccine.depends_on_state() {
            true => streams.with_luck(|at, luck| vaccine.works(luck, states.get(people[at]))),
            false => streams.with_luck(|_, luck| vaccine.works(luck, 0)),
        };
        protected.each(|at| protections.set(people[at], states.get(people[at]) + 1));
        if let Some(waning) = &vaccine.waning {
            protected.each(|at| {
                let days = waning.draw(&mut streams.get(at));
                self.schedule(model, days, ActionKind::Wane, number, people[at]);
            });
        }
    }

    /// A dose takes effect, or fails to.
    pub(super) fn protect(
        &mut self,
        model: &Model,
        number: usize,
        vaccine: &Vaccination,
        person: u32,
    ) {
        self.update_states();
        let from = self.states.get(person);
        let Some(days) = vaccine.draw_effect(self.key_of(model, number), person, from) else {
            return;
        };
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
