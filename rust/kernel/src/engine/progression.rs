//! People's way through the states of the disease. `stays.rs` draws the stay that each
//! transition begins.

use super::calendar::CHUNK;
use super::people::ABSENT;
use super::{Event, Run, RunState};
use crate::Result;
use crate::model::disease::{Branches, States};
use crate::model::{Model, NEVER};
use crate::random::{LANES, Places, Purpose, Streams};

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
            let (state, count) = (&mut *self.state, due.len());
            if model.has_lifespans || model.disease.interruptible != States::FIRST {
                due.retain(|&Transition { person, visit, from, to }| {
                    let was_cut_short = model.disease.interruptible.has(from)
                        && (state.states.get(person) != from
                            || state.visits.get(person) + 1 != visit);
                    if to == ABSENT && !was_cut_short {
                        state.die_of_other_causes(model, person, from);
                    }
                    to != ABSENT && !was_cut_short
                });
            }
            self.enter(&due);
            self.draw_stays(count)?;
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
                self.enter_each(some.iter(), |state, &(person, from)| {
                    let visit = state.visits.get(person) + 1;
                    let outcomes = state.branches(model, person, from, true);
                    let to = outcomes.draw(|| state.key.stream(Purpose::Outcome, person, visit, 0));
                    Transition { person, visit, from, to }
                });
            }
            self.draw_stays(some.len())?;
        }
        infected.clear();
        self.work.newly_infected = infected;
        Ok(())
    }

    /// Does what `enter` does, for the transition that each item stands for.
    #[inline(always)]
    pub(super) fn enter_each<T>(
        &mut self,
        items: impl Iterator<Item = T>,
        transition: impl Fn(&RunState, T) -> Transition,
    ) {
        let mut due = std::mem::take(&mut self.work.due_transitions);
        due.clear();
        due.extend(items.map(|item| transition(self.state, item)));
        self.enter(&due);
        self.work.due_transitions = due;
    }

    /// Carries out transitions. Their stays and their tests wait for `draw_stays`, which must come
    /// after at most `LANES` of them.
    #[inline(never)]
    fn enter(&mut self, transitions: &[Transition]) {
        let (model, step, count) = (self.model, self.state.step, transitions.len());
        self.state.change_states(model, transitions);
        if model.tested != States::default() {
            Places::passing(count, |at| RunState::brings_test(model, transitions[at]))
                .each(|at| self.work.tested.push(transitions[at]));
        }
        Places::passing(count, |at| model.has_stays_in(transitions[at].to)).each(|at| {
            let Transition { person, visit, to, .. } = transitions[at];
            self.work.waiting.add(to, [[person, visit, step]]);
        });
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
        self.change_states(model, &[transition]);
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

    /// Does what `change_states` does for people whose infection leads from the first state to `to`.
    #[inline(always)]
    fn count_first_transitions(&mut self, model: &Model, infected: &[(u32, u8)], to: u8) {
        let layout = model.layout;
        layout.count_transitions(&mut self.row, 0, to, infected.len() as i64);
        self.each_age_group(model, infected, |row, people| {
            layout.count_transitions(row, 0, to, people)
        });
        if let Some(log) = &mut self.log {
            let step = self.step;
            log.events.extend(infected.iter().map(|one| Event {
                step,
                person: one.0,
                from: 0,
                to,
            }));
        }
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
        let Some(strata) = model.strata_by_age() else {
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

    /// Brings the counts, the log and the tables by person up to date with some transitions.
    #[inline(always)]
    fn change_states(&mut self, model: &Model, transitions: &[Transition]) {
        let (disease, layout, row) = (&model.disease, model.layout, &mut self.row[..]);
        let mut entered = States::default();
        for &Transition { person, from, to, .. } in transitions {
            layout.count_transitions(row, from, to, 1);
            self.states.set(person, to);
            entered = entered.with(States::only(to));
        }
        if let Some(strata) = model.strata_by_age() {
            self.modifiers.each_stratum(
                strata,
                transitions.iter().map(|one| one.person),
                |at, own| {
                    let Transition { from, to, .. } = transitions[at];
                    layout.count_transitions(&mut row[layout.by_age(own.group)..], from, to, 1);
                },
            );
        }
        if let Some(log) = &mut self.log {
            log.add(model, self.step, transitions);
        }
        if self.modifiers.follow_transitions || entered.meets(disease.dead) {
            for &transition in transitions {
                self.missing += u32::from(disease.dead.has(transition.to));
                if self.modifiers.follow_transitions || disease.dead.has(transition.to) {
                    self.follow_transition(model, transition);
                }
            }
        }
        if entered.meets(disease.interruptible) {
            for one in transitions.iter().filter(|one| disease.interruptible.has(one.to)) {
                self.visits.set(one.person, one.visit);
            }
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
        model.branches(|strata| self.modifiers.stratum(strata, person), state, on_infection)
    }

    #[inline(never)]
    pub(super) fn count_infections(&mut self, model: &Model, new: &[(u32, u8)]) {
        self.row[model.layout.infections()] += new.len() as i64;
        self.each_age_group(model, new, |row, people| row[model.layout.infections()] += people);
    }

    #[inline(always)]
    pub(super) fn log_transition(&mut self, model: &Model, person: u32, from: u8, to: u8) {
        if let Some(log) = &mut self.log {
            log.add(model, self.step, &[Transition { person, visit: 0, from, to }]);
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
        if model.disease.dead.has(to) && self.modifiers.isolations.get(person) > 0 {
            self.change_isolations(model, person, i32::MIN);
        }
    }
}
