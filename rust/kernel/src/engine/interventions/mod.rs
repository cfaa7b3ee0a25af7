//! Carrying out interventions, with a module for each kind that acts on people.
//!
//! An intervention draws on streams of its own, so a run is the same as one without it until it
//! changes something. Interventions go on and off by the day. A change of transmission or movement
//! applies to all the steps of its day, and imports come in the last. A dose, a test's result and
//! an isolation come at the end of a step, and apply from the next.

mod earlier_doses;
mod imports;
mod revealed_doses;
mod testing;
mod vaccination;

use super::calendar::{CHUNK, scattered};
use super::modifiers::Slowdown;
use super::{Run, RunState};
use crate::Result;
use crate::model::Model;
use crate::model::interventions::{Action, COUNTS, Count, Status};
use crate::prefetch::prefetch;
use crate::random::{Key, LANES};
pub(super) use revealed_doses::RevealedDoses;

/// Something that the intervention of this `number` is due to do to a person.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct ScheduledAction {
    kind: ActionKind,
    number: u8,
    person: u32,
}

/// The actions of one step are performed in this order.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
enum ActionKind {
    #[default]
    Release,
    Wane,
    Protect,
    Detect,
    Quarantine,
}

/// Where one intervention stands in a run.
#[derive(Debug, Clone, Default)]
pub(super) struct InterventionState {
    pub status: Status,
    /// A vaccination has a rollout from its first doses on.
    rollout: Option<vaccination::Rollout>,
}

impl InterventionState {
    pub fn bytes(&self) -> usize {
        self.rollout.as_ref().map_or(0, vaccination::Rollout::bytes)
    }
}

impl Run<'_> {
    /// Ends a step with its doses and with the actions that fall due in it.
    #[inline(never)]
    pub(super) fn intervene(&mut self) -> Result<()> {
        let (model, state) = (self.model, &mut *self.state);
        for (number, own) in state.interventions.iter().enumerate() {
            let is_on = own.status.is_on && state.block.is_first();
            state.row[model.layout.intervention_counts() + COUNTS + number] = is_on.into();
        }
        for (number, vaccination) in model.interventions.vaccinations() {
            let is_time = model.clock.left(self.state.step) == vaccination.early;
            if is_time && self.state.interventions[number].status.is_on {
                self.vaccinate(number, vaccination)?;
            }
        }
        self.perform_due_actions()
    }

    /// For a run that `is_still`: visits each later day on which an intervention is on, with the
    /// column of its flag. The run can't be stepped afterwards.
    pub(crate) fn each_later_flag(&mut self, mut visit: impl FnMut(u32, usize)) {
        let (model, state) = (self.model, &mut *self.state);
        if let Some(totals) = self.work.totals.row() {
            state.row.copy_from_slice(totals);
        }
        let (today, flags) =
            (model.clock.day(state.step), model.layout.intervention_counts() + COUNTS);
        for day in (today + 1..=model.clock.days).take_while(|_| !model.interventions.is_empty()) {
            for (one, own) in model.interventions.iter().zip(&mut state.interventions) {
                one.timing.decide(&mut own.status, day, Some(&state.row));
            }
            if day == today + 1 {
                model.layout.clear(&mut state.row);
            }
            for (column, own) in (flags..).zip(&state.interventions) {
                state.row[column] = own.status.is_on.into();
                if own.status.is_on {
                    visit(day, column);
                }
            }
        }
    }

    #[inline(always)]
    pub(super) fn perform_due_actions(&mut self) -> Result<()> {
        if self.state.actions.has(self.state.step) { self.perform_actions() } else { Ok(()) }
    }

    #[inline(never)]
    fn perform_actions(&mut self) -> Result<()> {
        let (state, work) = (&mut *self.state, &mut *self.work);
        let [due, some] = &mut work.due_actions;
        due.clear();
        // An action can schedule another for the same step.
        while state.actions.has(state.step) {
            while state.actions.take(state.step, some, LANES) {
                due.append(some);
            }
            if !state.fast_paths.unordered_actions {
                due.sort_unstable();
            }
            for actions in due.chunks(CHUNK) {
                state.prefetch_for(self.model, actions);
                for &action in actions {
                    self.control.check()?;
                    state.perform(self.model, action, (&mut work.streams, &mut work.contacts));
                }
            }
            due.clear();
        }
        Ok(())
    }
}

impl RunState {
    pub(super) fn start_interventions(&mut self, model: &Model) {
        self.interventions.clear();
        if !model.interventions.is_empty() {
            self.interventions.resize_with(model.interventions.len(), Default::default);
            self.actions.start(model.steps, scattered(model.clock));
            self.switch_interventions(model, None);
        }
    }

    /// Turns interventions on and off, and sets the factors of transmission, for the day that
    /// begins. The row is still yesterday's. A split run gives the row of all its parts in `totals`.
    #[inline(never)]
    pub(super) fn switch_interventions(&mut self, model: &Model, totals: Option<&[i64]>) {
        let yesterday = (self.step > 0).then_some(totals.unwrap_or(&self.row));
        let (day, modifiers) = (model.clock.day(self.step), &mut self.modifiers);
        modifiers.slowdowns.clear();
        let mut drifted = 1.0;
        if let Some(drift) = model.drift.filter(|_| day > 0) {
            modifiers.drift = drift.next(modifiers.drift, self.key, day);
            drifted = libm::exp(modifiers.drift);
        }
        modifiers.factors.fill(drifted);
        for (one, own) in model.interventions.iter().zip(&mut self.interventions) {
            one.timing.decide(&mut own.status, day, yesterday);
            match one.action {
                Action::Forcing(ref forcing) if own.status.is_on => {
                    let (factor, layers) =
                        (forcing.at(day), modifiers.factors.iter_mut().enumerate());
                    layers
                        .filter(|(at, _)| forcing.layers >> at & 1 == 1)
                        .for_each(|(_, own)| *own *= factor);
                }
                Action::Movement { factor, adherence } if own.status.is_on => {
                    let key = self.id.key().salted(one.salt);
                    modifiers.slowdowns.push(Slowdown { key, factor, adherence });
                }
                _ => {}
            }
        }
        for (factor, layer) in modifiers.factors.iter_mut().zip(&model.layers) {
            *factor /= layer.extra_transmission;
        }
    }

    /// Whether an action is scheduled, or a dose may yet be given.
    #[inline]
    pub(super) fn awaits_actions(&self, model: &Model) -> bool {
        let has_doses = |(number, _): (usize, _)| {
            let InterventionState { status, rollout } = &self.interventions[number];
            let timing = &model.interventions[number].timing;
            timing.may_return(status, self.step / model.clock.per_day)
                && !rollout.as_ref().is_some_and(vaccination::Rollout::is_finished)
                && !self.modifiers.doses[number].as_ref().is_some_and(RevealedDoses::is_finished)
        };
        !model.interventions.is_empty()
            && (!self.actions.is_empty() || model.interventions.vaccinations().any(has_doses))
    }

    /// The key of the draws of the intervention of this number.
    fn key_of(&self, model: &Model, number: usize) -> Key {
        self.key.salted(model.interventions[number].salt)
    }

    pub(super) fn count(&mut self, model: &Model, count: Count, change: i64) {
        self.row[model.layout.intervention_counts() + count as usize] += change;
    }

    /// Schedules an action for some days from now, unless the person dies first.
    fn schedule(&mut self, model: &Model, days: u32, kind: ActionKind, number: usize, person: u32) {
        self.schedule_at(model, model.clock.later(self.step, days), kind, number, person);
    }

    fn schedule_at(
        &mut self,
        model: &Model,
        due: u32,
        kind: ActionKind,
        number: usize,
        person: u32,
    ) {
        if due < self.lifespans.death(model, person) {
            self.actions.add(due, ScheduledAction { kind, number: number as u8, person });
        }
    }

    /// An action is long, so the reads of the next would otherwise not overlap with it.
    fn prefetch_for(&self, model: &Model, actions: &[ScheduledAction]) {
        actions.iter().for_each(|action| self.modifiers.isolations.prefetch(action.person));
        let layers = self.layers.iter().zip(&model.layers);
        for [network, _] in layers.filter_map(|(own, layer)| own.contacts.networks(layer)) {
            for action in actions.iter().filter(|action| action.kind == ActionKind::Detect) {
                prefetch(network.neighbours(), network.row(action.person).start);
            }
        }
    }

    fn perform(
        &mut self,
        model: &Model,
        ScheduledAction { kind, number, person }: ScheduledAction,
        buffers: testing::Buffers,
    ) {
        let number = usize::from(number);
        match (kind, &model.interventions[number].action) {
            (ActionKind::Release, _) => self.change_isolations(model, person, -1),
            (ActionKind::Wane, _) => self.modifiers.protections[number].set(person, 0),
            _ if !self.is_present(model, person) => {}
            (_, Action::Vaccination(own)) => self.protect(model, number, own, person),
            (ActionKind::Detect, Action::Testing(own)) => {
                self.detect(model, number, own, person, buffers)
            }
            (_, Action::Testing(own)) => self.isolate(model, number, person, own.quarantine_days),
            _ => {}
        }
    }
}
