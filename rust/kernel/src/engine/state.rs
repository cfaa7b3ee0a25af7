//! The state of a run, as a value.

use super::calendar::{Calendar, scattered};
use super::contacts::{LayerState, Start};
use super::courses::Courses;
use super::demography::Lifespans;
use super::interventions::{InterventionState, ScheduledAction};
use super::log::Log;
use super::modifiers::Modifiers;
use super::people::{ABSENT, PersonMap};
use super::{Detail, FastPaths, Options, Transition};
use crate::model::Model;
use crate::random::{Key, RunId};
use crate::{Block, Control, Result};
use std::sync::Arc;

/// Everything that a run remembers between two steps.
///
/// A clone shares the model, the networks and the tables of everyone's ages and strata, so it costs
/// what the outbreak has touched. Methods take the model as an argument, which lets them change
/// the state while they read it.
#[derive(Debug, Clone, Default)]
pub(crate) struct RunState {
    /// The model is None until a run is started.
    pub model: Option<Arc<Model>>,
    pub id: RunId,
    /// Every draw about the epidemic derives from this key. Networks and ages have their own.
    pub(super) key: Key,
    /// The number of steps taken.
    pub step: u32,
    /// The people whom this state holds: everyone, unless the run is split.
    pub(super) block: Block,
    pub(super) fast_paths: FastPaths,
    /// The counts after the latest step, in the columns of `Layout`.
    pub row: Vec<i64>,
    /// In a counted population: the people of each stratum in turn, in the places of `Counting`.
    pub(super) headcounts: Vec<u32>,
    /// Each person's state.
    pub states: PersonMap<u8>,
    /// How many transitions each person had made on last entering a state that can be cut short.
    /// The number keys the draws of their next stay.
    pub(super) visits: PersonMap<u32>,
    /// The ends of the stays under way.
    pub(super) transitions: Calendar<Transition>,
    pub(super) courses: Courses,
    pub(super) layers: Vec<LayerState>,
    pub modifiers: Modifiers,
    pub lifespans: Lifespans,
    /// The people who next move up a band of ages, or die of old age.
    pub(super) birthdays: Calendar<u32>,
    /// People whom the schedule counts as living, but who died of the disease or were never born.
    pub(super) missing: u32,
    pub(super) interventions: Vec<InterventionState>,
    pub(super) actions: Calendar<ScheduledAction>,
    pub log: Option<Log>,
}

impl RunState {
    /// Puts everyone in the first state, and draws the run's networks and ages.
    pub(super) fn start(
        &mut self,
        model: &Arc<Model>,
        id: RunId,
        block: Block,
        options: Options,
        control: &Control,
    ) -> Result<()> {
        if !self.model.as_ref().is_some_and(|old| Arc::ptr_eq(old, model)) {
            self.model = Some(model.clone());
        }
        (self.id, self.key, self.step, self.block, self.missing) = (id, id.key(), 0, block, 0);
        self.fast_paths = FastPaths::of(model, options.detail, block != Block::default());
        if options.avoids_fast_paths {
            self.fast_paths = self.fast_paths.avoided(options.detail);
        }
        self.log = (options.detail == Detail::Events).then(|| Log::new(model));
        self.row.clear();
        self.row.resize(model.layout.width(), 0);
        self.row[0] = block.within(model.size).len() as i64;
        self.states.start(block.within(model.ids()));
        self.visits.start(block.within(model.ids()));
        if !self.fast_paths.sparse_states && model.counting.is_none() {
            self.states.make_dense();
        }
        self.transitions.start(model.steps, scattered(model.clock));
        self.courses.start(model);
        self.lifespans.start(model, self.key, control)?;
        self.modifiers.start(model, block);
        self.headcounts.clear();
        match &model.counting {
            Some(counting) => self.start_counted(model, counting, control)?,
            None => self.start_strata(model, control)?,
        }
        self.layers.truncate(model.layers.len());
        for (number, layer) in model.layers.iter().enumerate() {
            if number == self.layers.len() {
                self.layers.push(LayerState::new(layer));
            }
            let (lifespans, census) = (&mut self.lifespans, self.modifiers.strata.census());
            self.layers[number].start(Start {
                model,
                layer,
                id,
                block,
                lifespans,
                census,
                control,
            })?;
        }
        self.start_interventions(model);
        Ok(())
    }

    /// Gives a copy of a run a key of its own, for all that it has yet to draw about the epidemic.
    #[inline]
    pub fn renew_future(&mut self, model: &Model, slot: u32) {
        self.key = self.id.key().salted((u64::from(self.step) + 1) << 32 | u64::from(slot));
        // A counted population draws on no layer's key.
        for (own, layer) in
            self.layers.iter_mut().zip(&model.layers).take_while(|_| model.counting.is_none())
        {
            own.set_keys(layer, self.key);
        }
    }

    /// Becomes a clone of another copy of the same run. Little of a counted population's state ever
    /// changes, and writing only that takes no new memory.
    pub fn copy_from(&mut self, model: &Model, other: &Self) {
        if model.counting.is_none() {
            return self.clone_from(other);
        }
        (self.key, self.step, self.modifiers.drift) =
            (other.key, other.step, other.modifiers.drift);
        self.row.copy_from_slice(&other.row);
        self.headcounts.copy_from_slice(&other.headcounts);
        self.modifiers.factors.copy_from_slice(&other.modifiers.factors);
        self.interventions.clone_from(&other.interventions);
    }

    /// What the interventions and the drift now multiply transmission by, in the first layer.
    pub fn factor(&self, model: &Model) -> f64 {
        self.modifiers.factors[0] * model.layers[0].extra_transmission
    }

    /// Whether nobody is infectious or on the way to it in `row`, and no case will be imported.
    #[inline]
    pub fn is_over(&self, model: &Model, row: &[i64]) -> bool {
        model.disease.active.total(row) == 0 && !self.awaits_imports(model)
    }

    #[inline]
    pub(super) fn are_all_present(&self, model: &Model) -> bool {
        self.missing == 0 && !model.has_lifespans
    }

    /// Whether a person was born by the previous row, and is alive in this one.
    #[inline]
    pub(super) fn is_present(&mut self, model: &Model, person: u32) -> bool {
        if self.are_all_present(model) {
            return true;
        }
        let state = self.states.get(person);
        person < model.ever_born(self.step.max(1) - 1)
            && state != ABSENT
            && !model.disease.dead.has(state)
            && self.lifespans.death(model, person) > self.step
    }

    /// A person's contacts at the start, in all the stored layers together.
    pub(super) fn degree(&self, model: &Model, person: u32) -> u32 {
        let layers = self.layers.iter().zip(&model.layers);
        let networks = layers.filter_map(|(own, layer)| own.contacts.networks(layer));
        networks.map(|[first, _]| first.degree(person)).fold(0, u32::saturating_add)
    }

    /// Everyone's x and y in turn, in the first layer where people move.
    pub fn positions(&self, model: &Model) -> Option<Vec<f64>> {
        self.layers.iter().zip(&model.layers).find_map(|(own, layer)| own.contacts.positions(layer))
    }

    /// Roughly how much memory the state takes, with what it shares.
    pub fn bytes(&self) -> usize {
        let people = self.states.bytes() + self.visits.bytes() + self.modifiers.bytes();
        let calendars = self.transitions.bytes()
            + self.birthdays.bytes()
            + self.actions.bytes()
            + self.courses.bytes();
        let layers: usize = self.layers.iter().map(LayerState::bytes).sum();
        let queues: usize = self.interventions.iter().map(InterventionState::bytes).sum();
        people
            + size_of_val(&self.headcounts[..])
            + queues
            + calendars
            + layers
            + self.lifespans.bytes()
            + self.log.as_ref().map_or(0, Log::bytes)
    }
}
