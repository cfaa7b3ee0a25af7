//! The one place that says which shortcuts a run may take.
//!
//! A shortcut never changes a result. With [`FastPaths::default`] a run takes none, and the tests
//! check that it then gives the same rows. To add a shortcut, give it a field here.

use crate::model::Model;
use crate::model::interventions::Layers;

/// How much of a run its caller reads.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) enum Detail {
    /// The caller reads only the rows of counts.
    #[default]
    Counts,
    /// The caller can also read each person's state.
    States,
    /// The run also keeps a log of every transition and infection.
    Events,
}

/// The shortcuts that a run takes.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct FastPaths {
    /// Everyone is alike and nothing intervenes, so `Modifiers` are neither kept up nor read.
    pub no_modifiers: bool,
    /// The step is the one compiled with `LEAN`. It has no modifiers, no log, steps of a whole day,
    /// and one layer, in which people don't move and all pairs run the same risk.
    pub lean: bool,
    /// A lean step draws each case's whole course at once. See `courses.rs`.
    pub whole_courses: bool,
    /// In a lean step, a candidate infects exactly when its target is in the first state.
    pub sure_infection: bool,
    /// People's states start in a hash map, and not in an array of everyone.
    pub sparse_states: bool,
    /// A stored layer drops a candidate as it is drawn, if the layer is closed in its step.
    pub drop_when_closed: bool,
    /// A stored layer drops a candidate as it is drawn, if its target is immune for good.
    pub drop_immune_targets: bool,
    /// A source on a stored network stops drawing once all its contacts are immune for good.
    pub retire_stored_sources: bool,
    /// A source on a revealed network stops drawing once all its edges have had a success.
    pub retire_revealed_sources: bool,
    /// In these revealed layers a source has no history, so whole stays are drawn side by side.
    pub whole_stays: Layers,
    /// The steps of a day in which nothing can happen are skipped.
    pub skip_idle_steps: bool,
    /// A recorder may stop stepping once nobody will change state again.
    pub stop_when_still: bool,
}

impl FastPaths {
    /// Every shortcut that suits the model and what the caller reads.
    pub fn of(model: &Model, detail: Detail, is_split: bool) -> Self {
        let (disease, has_births) = (&model.disease, model.births().is_some());
        let has_space = model.layers.iter().any(|layer| layer.is_space());
        let has_one_layer = matches!(&model.layers[..], [only] if only.risk.is_none());
        let is_daily = model.clock.per_day == 1;
        let no_modifiers = model.is_plain();
        let lean = no_modifiers && has_one_layer && !has_space && is_daily;
        let lean = lean && detail != Detail::Events;
        let is_simple_chain = lean && disease.is_chain && model.schedule.is_none();
        let immunity_lasts = !disease.regains && !has_births;
        let unthinned =
            model.layers.iter().rev().fold(0, |bits, one| bits << 1 | u64::from(!one.thins));
        Self {
            no_modifiers,
            lean,
            whole_courses: is_simple_chain && detail == Detail::Counts,
            sure_infection: is_simple_chain && disease.states[0].susceptibility == 1.0,
            // People who move are searched through the array of states.
            sparse_states: !has_space,
            drop_when_closed: true,
            // A part of a split run doesn't know the states of the other parts' people.
            drop_immune_targets: immunity_lasts && !is_split,
            retire_stored_sources: immunity_lasts,
            retire_revealed_sources: !has_births,
            whole_stays: if disease.several_stays || has_births { 0 } else { unthinned },
            skip_idle_steps: !has_space,
            stop_when_still: no_modifiers,
        }
    }
}
