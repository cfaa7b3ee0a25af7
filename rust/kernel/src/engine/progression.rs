//! People's way through the states of the disease. `stays.rs` draws the stay that each
//! transition begins.

use super::calendar::CHUNK;
use super::log::Event;
use super::people::ABSENT;
use super::{Run, RunState};
use crate::Result;
use crate::model::disease::Branches;
use crate::model::{Model, NEVER};
use crate::random::{LANES, Purpose, Streams};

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
    pub(super) fn end_stays(&mut self) -> Result<()> {
        let (model, mut due) = (self.model, std::mem::take(&mut self.work.due_transitions));
        while self.state.transitions.take(self.state.step, &mut due, LANES) {
            for &transition @ Transition { person, visit, from, to } in &due {
                let state = &mut *self.state;
                let was_cut_short = model.disease.interruptible.has(from)
                    && (state.states.get(person) != from || state.visits.get(person) + 1 != visit);
                match to {
                    _ if was_cut_short => {}
                    ABSENT => state.die_of_other_causes(model, person, from),
                    _ => self.enter(transition),
                }
            }
            self.draw_stays(due.len())?;
        }
        self.work.due_transitions = due;
        Ok(())
    }

    /// Moves the newly infected into the states that infection leads to.
    #[inline(never)]
    pub(super) fn begin_infections(&mut self) -> Result<()> {
        let (model, mut infected) = (self.model, std::mem::take(&mut self.work.newly_infected));
        if model.is_revealed {
            // The order in which rows are drawn decides them, and the candidates came in any.
            infected.sort_unstable();
        }
        for some in infected.chunks(LANES) {
            if model.is_revealed {
                self.state.reveal(model, some.iter().map(|one| one.0));
            }
            let (state, waiting) = (&mut *self.state, &mut self.work.waiting);
            if let Some(to) = state.fast_paths.counted_infection {
                state.count_first_transitions(model, some, to);
                let (visits, step) = (&state.visits, state.step);
                if model.has_stays_in(to) && visits.is_untouched() {
                    waiting.add(to, some.iter().map(|one| [one.0, 1, step]));
                } else if model.has_stays_in(to) {
                    waiting.add(to, some.iter().map(|one| [one.0, visits.get(one.0) + 1, step]));
                }
            } else {
                for &(person, from) in some {
                    let (key, visit) = (self.state.key, self.state.visits.get(person) + 1);
                    let outcomes = self.state.branches(model, person, from, true);
                    let to = outcomes.draw(|| key.stream(Purpose::Outcome, person, visit, 0));
                    self.enter(Transition { person, visit, from, to });
                }
            }
            self.draw_stays(some.len())?;
        }
        infected.clear();
        self.work.newly_infected = infected;
        Ok(())
    }

    /// Carries out a transition. Its stay and its test wait for `draw_stays`, which must come after
    /// at most `LANES` of these.
    #[inline(always)]
    pub(super) fn enter(&mut self, transition: Transition) {
        let Transition { person, visit, to, .. } = transition;
        self.state.change_state(self.model, transition);
        if RunState::brings_test(self.model, transition) {
            self.work.tested.push(transition);
        }
        if self.model.has_stays_in(to) {
            self.work.waiting.add(to, [[person, visit, self.state.step]]);
        }
    }

    /// Draws the stays that `count` transitions have begun. A few can't have taken much memory.
    #[inline(always)]
    pub(super) fn draw_stays(&mut self, count: usize) -> Result<()> {
        let work = &mut *self.work;
        if !work.tested.is_empty() {
            self.state.offer_tests(self.model, &work.tested, &mut work.streams);
            work.tested.clear();
        }
        self.state.draw_stays(
            self.model,
            &mut work.waiting,
            &mut work.for_stays,
            &mut work.for_contacts,
        );
        if count >= CHUNK { self.check_memory() } else { self.control.check() }
    }
}

impl RunState {
    /// Carries out a transition by itself, into a state that is not infectious.
    pub(super) fn make_transition(&mut self, model: &Model, transition: Transition) {
        self.make_earlier_transition(model, transition, 0);
    }

    /// Does what `make_transition` does, for a stay that began `steps_ago` and has not ended yet.
    #[inline(never)]
    pub(super) fn make_earlier_transition(
        &mut self,
        model: &Model,
        transition: Transition,
        steps_ago: u32,
    ) {
        let Transition { person, visit, to: entered, .. } = transition;
        self.change_state(model, transition);
        if Self::brings_test(model, transition) {
            self.offer_tests(model, &[transition], &mut Streams::default());
        }
        if model.has_stays_in(entered) {
            let stay = self.draw_stay(model, person, visit, entered);
            let (until, to) =
                stay.map_or((NEVER, ABSENT), |(steps, to)| (self.step + steps - steps_ago, to));
            let death = self.lifespans.death(model, person);
            self.schedule_end(
                model,
                Transition { person, visit: visit + 1, from: entered, to },
                until,
                death,
            );
        }
    }

    /// Does what `change_state` does for people whose infection leads from the first state to `to`.
    #[inline(always)]
    fn count_first_transitions(&mut self, model: &Model, infected: &[(u32, u8)], to: u8) {
        let layout = model.layout;
        layout.count_transitions(&mut self.row, 0, to, infected.len() as i64);
        self.each_age_group(model, infected, |row, people| {
            layout.count_transitions(row, 0, to, people)
        });
        // Unless a dose reads their state, they can stay `JUST_INFECTED`.
        if model.interventions.vaccinations().next().is_some() {
            infected.iter().for_each(|&(person, _)| self.states.set(person, to));
        }
    }

    /// Visits each age group's part of the row, with how many of these people are in the group.
    #[inline(always)]
    fn each_age_group(
        &mut self,
        model: &Model,
        people: &[(u32, u8)],
        visit: impl Fn(&mut [i64], i64),
    ) {
        let Some(strata) = model.strata.as_ref().filter(|_| model.layout.age_groups > 0) else {
            return;
        };
        let (row, layout, everyone) = (&mut self.row, model.layout, people.iter().map(|one| one.0));
        let mut counts = [0; 32];
        if people.len() < layout.age_groups || layout.age_groups > counts.len() {
            return self.modifiers.each_stratum(strata, everyone, |_, own| {
                visit(&mut row[layout.by_age(own.group)..], 1)
            });
        }
        self.modifiers.each_stratum(strata, everyone, |_, own| counts[own.group % 32] += 1);
        (0..layout.age_groups)
            .for_each(|group| visit(&mut row[layout.by_age(group)..], counts[group]));
    }

    /// Brings the counts, the log and the tables by person up to date with a transition.
    #[inline(always)]
    fn change_state(&mut self, model: &Model, transition: Transition) {
        let (disease, Transition { person, visit, from, to }) = (&model.disease, transition);
        model.layout.count_transitions(&mut self.row, from, to, 1);
        if let Some(group) = self.age_group(model, person) {
            model.layout.count_transitions(
                &mut self.row[model.layout.by_age(group)..],
                from,
                to,
                1,
            );
        }
        let dies = disease.states[usize::from(to)].dead;
        self.missing += u32::from(dies);
        self.states.set(person, to);
        self.log_transition(model, person, from, to);
        if self.modifiers.follow_transitions || dies {
            self.follow_transition(model, transition);
        }
        if disease.interruptible.has(to) {
            self.visits.set(person, visit);
        }
    }

    /// The states that a person may go to from `state`: at the end of the stay, or on infection.
    #[inline(always)]
    pub(super) fn branches<'a>(
        &self,
        model: &'a Model,
        person: u32,
        state: u8,
        on_infection: bool,
    ) -> &'a Branches {
        let own = &model.disease.states[usize::from(state)];
        (model.strata.as_ref().filter(|strata| !strata.outcomes.is_empty()))
            .and_then(|strata| {
                strata.outcome(self.modifiers.stratum(strata, person), state, on_infection)
            })
            .unwrap_or(if on_infection { &own.on_infection } else { &own.next })
    }

    #[inline(never)]
    pub(super) fn count_infections(&mut self, model: &Model, new: &[(u32, u8)]) {
        self.row[model.layout.infections()] += new.len() as i64;
        self.each_age_group(model, new, |row, people| row[model.layout.infections()] += people);
    }

    #[inline(always)]
    pub(super) fn log_transition(&mut self, model: &Model, person: u32, from: u8, to: u8) {
        if let Some(log) = &mut self.log {
            log.events.push(Event { step: self.step, person, from, to });
            if log.keeps_sources && model.disease.infectious.has(to) {
                log.sources.push(person);
            }
        }
    }

    /// Adds a person in `state` to their age group's count and to the pressure of complete
    /// layers; or takes them out, if `sign` is -1.
    #[inline]
    pub(super) fn add_to_sums(&mut self, model: &Model, person: u32, state: u8, sign: i64) {
        self.count_by_age(model, person, state.into(), sign);
        self.modifiers.add_pressure(model, person, state, sign);
    }

    /// Brings the modifiers up to date with a transition.
    #[inline(never)]
    fn follow_transition(&mut self, model: &Model, transition: Transition) {
        let Transition { person, from, to, .. } = transition;
        self.modifiers.add_pressure(model, person, from, -1);
        self.modifiers.add_pressure(model, person, to, 1);
        if model.is_revealed {
            self.follow_with_revealed_doses(model, transition);
        }
        if model.disease.states[usize::from(to)].dead && self.modifiers.isolations.get(person) > 0 {
            self.change_isolations(model, person, i32::MIN);
        }
    }
}
