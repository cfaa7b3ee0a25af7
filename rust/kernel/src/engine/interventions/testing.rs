//! Testing, with the isolation of those who are found and the quarantine of their contacts.

use super::{ActionKind, ScheduledAction};
use crate::engine::{RunState, Transition};
use crate::model::Model;
use crate::model::interventions::{Count, Testing};
use crate::random::{LANES, Purpose, Streams};

/// The room for the streams and the contacts of a person who is traced.
pub(super) type Buffers<'a> = (&'a mut Streams, &'a mut Vec<u32>);

impl RunState {
    /// Whether a transition brings a test.
    #[inline(always)]
    pub(in crate::engine) fn brings_test(
        model: &Model,
        Transition { from, to, .. }: Transition,
    ) -> bool {
        model.tested.has(to) & !model.tested.has(from)
    }

    /// Draws whether each of up to `LANES` people whose transitions bring a test will be found,
    /// and when.
    #[inline(never)]
    pub(in crate::engine) fn offer_tests(
        &mut self,
        model: &Model,
        transitions: &[Transition],
        streams: &mut Streams,
    ) {
        let testing =
            model.interventions.testing().filter(|one| self.interventions[one.0].status.is_on);
        let Some((number, testing)) = testing else { return };
        // The draw is keyed by the visit and not by the step, so that a person who falls ill
        // later in another scenario has the same luck.
        let names = transitions.iter().map(|one| [one.person, one.visit, 0]);
        streams.start(self.key_of(model, number), Purpose::Testing, names);
        streams.with_luck(|_, luck| luck < testing.chance).each(|at| {
            let delay = testing.delay.draw(&mut streams.get(at));
            self.schedule(model, delay, ActionKind::Detect, number, transitions[at].person);
        });
    }

    /// A person gets a positive result. They may isolate, and their contacts may be traced.
    pub(super) fn detect(
        &mut self,
        model: &Model,
        number: usize,
        testing: &Testing,
        person: u32,
        (streams, contacts): Buffers,
    ) {
        let (key, step) = (self.key_of(model, number), self.step);
        self.count(model, Count::Detected, 1);
        if key.stream(Purpose::Testing, person, step, 1).uniform() < testing.adherence {
            self.isolate(model, number, person, testing.isolation_days);
        }
        contacts.clear();
        for (at, (own, layer)) in self.layers.iter_mut().zip(&model.layers).enumerate() {
            if testing.tracing > 0.0 && testing.traced >> at & 1 == 1 && layer.has_opened(step) {
                own.contacts.reveal(person);
                own.contacts.list(layer, person, contacts);
            }
        }
        contacts.sort_unstable();
        contacts.dedup();
        for some in contacts.chunks(LANES) {
            streams.start(
                key,
                Purpose::Tracing,
                some.iter().map(|&contact| [contact, step, person]),
            );
            streams.with_luck(|_, luck| luck < testing.tracing).each(|at| {
                if self.is_present(model, some[at]) {
                    self.count(model, Count::Traced, 1);
                    let mut stream = streams.get(at);
                    if stream.uniform() < testing.adherence {
                        let delay = testing.tracing_delay.draw(&mut stream);
                        self.schedule(model, delay, ActionKind::Quarantine, number, some[at]);
                    }
                }
            });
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
        let state = if self.modifiers.has_pressure() { self.states.get(person) } else { 0 };
        self.modifiers.add_pressure(model, person, state, -1);
        let isolated = self.modifiers.change_isolations(person, change);
        self.modifiers.add_pressure(model, person, state, 1);
        self.count(model, Count::Isolated, isolated);
    }
}
