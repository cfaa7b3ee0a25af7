//! Testing, with the isolation of those who are found and the quarantine of their contacts.

use super::{ActionKind, ScheduledAction};
use crate::engine::{RunState, Transition};
use crate::model::Model;
use crate::model::interventions::{Count, Testing};
use crate::random::Purpose;

impl RunState {
    /// Draws whether a person who has just changed state will be found, and when.
    #[inline]
    pub(in crate::engine) fn offer_test(&mut self, model: &Model, transition: Transition) {
        let Transition { person, visit, from, to } = transition;
        if let Some((number, testing)) = model.interventions.testing()
            && testing.states.has(to)
            && !testing.states.has(from)
            && self.interventions[number].status.is_on
        {
            // The draw is keyed by the visit and not by the step, so that a person who falls ill
            // later in another scenario has the same luck.
            let mut stream = self.key_of(model, number).stream(Purpose::Testing, person, visit, 0);
            if stream.uniform() < testing.chance {
                let delay = testing.delay.draw(&mut stream);
                self.schedule(model, delay, ActionKind::Detect, number, person);
            }
        }
    }

    /// A person gets a positive result. They may isolate, and their contacts may be traced.
    pub(super) fn detect(&mut self, model: &Model, number: usize, testing: &Testing, person: u32) {
        let (key, step) = (self.key_of(model, number), self.step);
        self.count(model, Count::Detected, 1);
        if key.stream(Purpose::Testing, person, step, 1).uniform() < testing.adherence {
            self.isolate(model, number, person, testing.isolation_days);
        }
        let mut contacts: Vec<u32> = Vec::with_capacity(if testing.tracing > 0.0 { 64 } else { 0 });
        for (at, (own, layer)) in self.layers.iter_mut().zip(&model.layers).enumerate() {
            if testing.tracing > 0.0 && testing.traced >> at & 1 == 1 && layer.has_opened(step) {
                own.contacts.reveal(person);
                own.contacts.list(layer, person, &mut contacts);
            }
        }
        contacts.sort_unstable();
        contacts.dedup();
        for contact in contacts {
            let mut stream = key.stream(Purpose::Tracing, contact, step, person);
            if stream.uniform() < testing.tracing && self.is_present(model, contact) {
                self.count(model, Count::Traced, 1);
                if stream.uniform() < testing.adherence {
                    let delay = testing.tracing_delay.draw(&mut stream);
                    self.schedule(model, delay, ActionKind::Quarantine, number, contact);
                }
            }
        }
    }

    /// Isolates a person for some days, or until they die of other causes.
    pub(super) fn isolate(&mut self, model: &Model, number: usize, person: u32, days: u32) {
        if days > 0 {
            let end = model.clock.later(self.step, days).min(self.lifespans.death(model, person));
            let (kind, number) = (ActionKind::Release, number as u8);
            self.actions.add(end, ScheduledAction { kind, number, person });
            self.change_isolations(model, person, 1);
        }
    }

    /// Changes the number of isolations that a person is in, which stops at 0.
    pub(in crate::engine) fn change_isolations(&mut self, model: &Model, person: u32, change: i32) {
        let before = self.modifiers.isolations.get(person);
        let state = if self.modifiers.has_pressure() { self.states.get(person) } else { 0 };
        let after = before.saturating_add_signed(change);
        self.modifiers.add_pressure(model, person, state, -1);
        self.modifiers.isolations.set(person, after);
        self.modifiers.add_pressure(model, person, state, 1);
        self.count(model, Count::Isolated, i64::from(after > 0) - i64::from(before > 0));
    }
}
