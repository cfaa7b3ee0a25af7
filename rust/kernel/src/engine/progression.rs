//! People's way through the states of the disease. A stay is drawn whole when it begins.

use super::calendar::CHUNK;
use super::contacts::Source;
use super::log::Event;
use super::people::ABSENT;
use super::{Run, RunState};
use crate::Result;
use crate::model::disease::Branches;
use crate::model::{Model, NEVER};
use crate::random::{LANES, Purpose};

/// One person's change of state. `to` is `ABSENT` for a death of other causes.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Transition {
    pub person: u32,
    /// How many transitions the person has made, with this one.
    pub visit: u32,
    pub from: u8,
    pub to: u8,
}

impl Run<'_> {
    /// Carries out the transitions that are due in this step.
    #[inline(never)]
    pub(super) fn end_stays<const LEAN: bool>(&mut self) -> Result<()> {
        let due = &mut self.work.due_transitions;
        while self.state.transitions.take(self.state.step, due, LANES) {
            self.state.end_stays::<LEAN>(self.model, due);
            self.control.check()?;
        }
        Ok(())
    }

    /// Moves the newly infected into the states that infection leads to.
    #[inline(never)]
    pub(super) fn begin_infections<const LEAN: bool>(&mut self) -> Result<()> {
        let infected = std::mem::take(&mut self.work.newly_infected);
        for some in infected.chunks(LANES) {
            if LEAN && self.state.fast_paths.whole_courses {
                self.state.begin_courses(self.model, some, &mut self.work.for_courses);
            } else {
                self.state.begin_infections::<LEAN>(self.model, some);
            }
            if some.len() >= CHUNK {
                self.check_memory()?;
            }
        }
        self.work.newly_infected = infected;
        self.work.newly_infected.clear();
        Ok(())
    }
}

impl RunState {
    #[inline(never)]
    fn begin_infections<const LEAN: bool>(&mut self, model: &Model, infected: &[(u32, u8)]) {
        for &(person, from) in infected {
            let visit = self.visits.get(person) + 1;
            let outcomes = self.branches::<LEAN>(model, person, from, true);
            let to = outcomes.draw(|| self.key.stream(Purpose::Outcome, person, visit, 0));
            self.enter::<LEAN>(model, Transition { person, visit, from, to }, 0);
        }
    }

    #[inline(never)]
    fn end_stays<const LEAN: bool>(&mut self, model: &Model, due: &[Transition]) {
        for &transition @ Transition { person, visit, from, to } in due {
            let was_cut_short = model.disease.interruptible.has(from)
                && (self.states.get(person) != from || self.visits.get(person) + 1 != visit);
            match to {
                _ if was_cut_short => {}
                ABSENT => self.die_of_other_causes(model, person, from),
                _ => self.enter::<LEAN>(model, transition, 0),
            }
        }
    }

    /// Does what `enter` does, for callers that are too rare to deserve an inlined copy of it.
    pub(super) fn make_transition(&mut self, model: &Model, transition: Transition) {
        self.make_earlier_transition(model, transition, 0);
    }

    /// Carries out a transition whose stay began `steps_ago`, and has not ended yet.
    #[inline(never)]
    pub(super) fn make_earlier_transition(
        &mut self,
        model: &Model,
        transition: Transition,
        steps_ago: u32,
    ) {
        self.enter::<false>(model, transition, steps_ago);
    }

    /// Carries out a transition, and draws the whole of the stay that it begins.
    #[inline(always)]
    fn enter<const LEAN: bool>(&mut self, model: &Model, transition: Transition, steps_ago: u32) {
        let (disease, Transition { person, visit, from, to }) = (&model.disease, transition);
        let state = &disease.states[usize::from(to)];
        self.count_transitions(model, from, to, 1);
        self.missing += u32::from(state.dead);
        self.states.set(person, to);
        if !LEAN {
            self.log_transition(model, person, from, to);
        }
        if !LEAN && !self.fast_paths.no_modifiers {
            self.follow_transition(model, transition);
        }
        if disease.interruptible.has(to) {
            self.visits.set(person, visit);
        }
        if to == 0 || (disease.last.has(to) && model.schedule.is_none()) {
            return;
        }
        let (until, next) = match self.draw_stay::<LEAN>(model, person, visit, to) {
            Some((steps, next)) => (self.step + steps - steps_ago, next),
            None => (NEVER, ABSENT),
        };
        let death = self.lifespans.death_in::<LEAN>(model, person);
        let end = if death <= until { ABSENT } else { next };
        // Where people have ages, their deaths are among the birthdays.
        if LEAN || end != ABSENT || model.ages.is_none() {
            let end = Transition { person, visit: visit + 1, from: to, to: end };
            self.transitions.add(until.min(death), end);
        }
        if model.spreading.has(to) {
            let (entered, more) = (self.step, disease.active.has(next));
            let source = Source { person, visit, entered, until, death, state: to, more };
            if LEAN {
                return self.layers[0].channels[0].sources.add(entered + 1, source);
            }
            if model.per_stay && model.reads_contacts() {
                self.modifiers.stays.set(person, until - entered);
            }
            for (own, layer) in self.layers.iter_mut().zip(&model.layers) {
                let spreads = layer.spreading.has(to) && layer.people.contains(&person);
                for channel in own.channels[..layer.channels()].iter_mut().filter(|_| spreads) {
                    channel.sources.add(entered + 1, source);
                }
            }
        }
    }

    /// The steps of a person's stay in `state` and the state after it, unless the stay has no end.
    #[inline(always)]
    pub(super) fn draw_stay<const LEAN: bool>(
        &self,
        model: &Model,
        person: u32,
        visit: u32,
        state: u8,
    ) -> Option<(u32, u8)> {
        let duration = model.disease.states[usize::from(state)].duration.as_ref()?;
        let branches = self.branches::<LEAN>(model, person, state, false);
        if let (Some(steps), Some(only)) = (duration.fixed(), branches.only()) {
            return Some((steps, only));
        }
        let mut stream = self.key.stream(Purpose::Stay, person, visit, 0);
        Some((duration.draw(&mut stream), branches.draw(|| stream)))
    }

    /// The states that a person may go to from `state`: at the end of the stay, or on infection.
    #[inline(always)]
    fn branches<'a, const LEAN: bool>(
        &self,
        model: &'a Model,
        person: u32,
        state: u8,
        on_infection: bool,
    ) -> &'a Branches {
        let own = &model.disease.states[usize::from(state)];
        (model.strata.as_ref().filter(|strata| !LEAN && !strata.outcomes.is_empty()))
            .and_then(|strata| strata.outcome(self.modifiers.strata[person], state, on_infection))
            .unwrap_or(if on_infection { &own.on_infection } else { &own.next })
    }

    #[inline(always)]
    pub(super) fn count_transitions(&mut self, model: &Model, from: u8, to: u8, people: i64) {
        self.row[usize::from(from)] -= people;
        self.row[usize::from(to)] += people;
        self.row[model.layout.states + usize::from(to)] += people;
    }

    #[inline(always)]
    pub(super) fn count_infections<const LEAN: bool>(&mut self, model: &Model, new: &[(u32, u8)]) {
        self.row[model.layout.infections()] += new.len() as i64;
        for &(person, _) in new.iter().take_while(|_| !LEAN && model.ages.is_some()) {
            self.count_by_age(model, person, model.layout.infections(), 1);
        }
    }

    #[inline(always)]
    pub(super) fn log_transition(&mut self, model: &Model, person: u32, from: u8, to: u8) {
        if let Some(log) = &mut self.log {
            log.events.push(Event { step: self.step, person, from, to });
            log.sources.extend(model.disease.infectious.has(to).then_some(person));
        }
    }

    /// Adds a person in `state` to their age group's count and to the pressure of complete
    /// layers; or takes them out, if `sign` is -1.
    #[inline]
    pub(super) fn add_to_sums(&mut self, model: &Model, person: u32, state: u8, sign: i64) {
        self.count_by_age(model, person, state.into(), sign);
        self.modifiers.add_pressure(model, person, state, sign);
    }

    /// Brings the age groups, the modifiers and testing up to date with a transition.
    #[inline(never)]
    fn follow_transition(&mut self, model: &Model, transition: Transition) {
        let Transition { person, from, to, .. } = transition;
        self.add_to_sums(model, person, from, -1);
        self.add_to_sums(model, person, to, 1);
        self.count_by_age(model, person, model.layout.states + usize::from(to), 1);
        self.offer_test(model, transition);
        if model.disease.states[usize::from(to)].dead && self.modifiers.isolations.get(person) > 0 {
            self.change_isolations(model, person, i32::MIN);
        }
    }
}
