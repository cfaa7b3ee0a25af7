//! The one place that says which shortcuts a run may take.
//!
//! A shortcut never changes a result. With [`FastPaths::default`] a run takes none, and the tests
//! check that it then gives the same rows. To add a shortcut, give it a field here.

use super::contacts::WINDOW_CANDIDATES;
use super::courses::Courses;
use crate::model::Model;
use crate::model::disease::States;
use crate::model::interventions::Layers;
use crate::model::layer::{Layer, Mixing};

/// How much of a run its caller reads.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) enum Detail {
    /// The caller reads only the rows of counts.
    #[default]
    Counts,
    /// The caller reads the counts of copies whose keys it renews. What is drawn before a renewal
    /// and what after it is then part of the result.
    Copies,
    /// The caller can also read each person's state.
    States,
    /// The run also keeps a log of every transition and infection.
    Events,
}

/// The shortcuts that a run takes.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct FastPaths {
    /// No stratum, vaccine or isolation changes anyone's chances, so those are not looked up.
    pub people_are_alike: bool,
    /// A transition into one of these states is drawn with the stay before it, and is then only
    /// counted. See `courses.rs`.
    pub counted: States,
    /// Every infection leads from the first state to this one, and nothing but the counts and the
    /// person's state has to follow it.
    pub counted_infection: Option<u8>,
    /// In these layers a source's first window is drawn with its stay, and not when it begins.
    pub early_windows: Layers,
    /// The order of a step's actions can't matter. They are not sorted, and a dose without a delay
    /// takes effect as it is given.
    pub unordered_actions: bool,
    /// People's states start in a hash map, and not in an array of everyone.
    pub sparse_states: bool,
    /// A stored layer drops a candidate as it is drawn, if the layer is closed in its step.
    pub drop_when_closed: bool,
    /// A candidate is dropped as it is drawn, if its target is immune for good.
    pub drop_immune_targets: bool,
    /// A source on a stored network stops drawing once all its contacts are immune for good.
    pub retire_stored_sources: bool,
    /// A source on a revealed network stops drawing once all its edges have had a success.
    pub retire_revealed_sources: bool,
    /// On a revealed network a source has no history, so whole stays are drawn side by side.
    pub whole_stays: bool,
    /// The steps of a day in which nothing can happen are skipped.
    pub skip_idle_steps: bool,
    /// A recorder may stop stepping once nobody will change state again.
    pub stop_when_still: bool,
}

impl FastPaths {
    /// These without the shortcuts that can be left out. Copies keep their early windows, because
    /// a window that is drawn a step later may have a new key.
    pub fn avoided(self, detail: Detail) -> Self {
        let early_windows = if detail == Detail::Copies { self.early_windows } else { 0 };
        Self { early_windows, ..Self::default() }
    }

    /// Every shortcut that suits the model and what the caller reads.
    pub fn of(model: &Model, detail: Detail, is_split: bool) -> Self {
        let (disease, has_births) = (&model.disease, model.births().is_some());
        let has_space = model.layers.iter().any(Layer::is_space);
        let (immunity_lasts, interventions) =
            (!disease.regains && !has_births, &model.interventions);
        let acts_on_people =
            interventions.vaccinations().next().is_some() || interventions.testing().is_some();
        let draws_ahead = !has_space
            && !model.reads_contacts()
            && match detail {
                Detail::Counts | Detail::Copies => true,
                Detail::States => false,
                // The log tells people's states afterwards, but these two need them at once.
                Detail::Events => !model.has_complete_layer() && !model.is_revealed,
            };
        let counted = if draws_ahead { counted(model, acts_on_people) } else { States::default() };
        let has_one_way_in = disease.susceptible.iter().eq([0])
            && !model.strata.as_ref().is_some_and(|strata| strata.changes_outcome(0, true));
        // The candidates of a later step stay in the calendar, so they must be few. On a revealed
        // network, a second stay goes on from what the first has shown.
        let is_early = |layer: &Layer| {
            layer.candidates_a_step() <= WINDOW_CANDIDATES
                && !(matches!(layer.mixing, Mixing::Revealed) && disease.several_stays)
        };
        let has_plain_rows = model.schedule.is_none() && model.clock.rows_per_day == 1;
        Self {
            people_are_alike: model.thinning_strata().is_none() && !acts_on_people,
            // Copies draw each stay only as it begins, so that they part sooner.
            counted: if detail == Detail::Copies { counted.within(disease.last) } else { counted },
            counted_infection: (disease.states[0].on_infection.only())
                .filter(|&state| has_one_way_in && !model.is_revealed && counted.has(state)),
            early_windows: (model.layers.iter().rev())
                .fold(0, |bits, layer| bits << 1 | u64::from(is_early(layer))),
            // Two doses may move one person, and the order in which rows are revealed decides them.
            unordered_actions: !model.is_revealed
                && interventions.vaccinations().all(|(_, vaccine)| vaccine.to.is_none()),
            // People who move are searched through the array of states.
            sparse_states: !has_space,
            drop_when_closed: true,
            // A part of a split run doesn't know the states of the other parts' people.
            drop_immune_targets: immunity_lasts && !is_split,
            retire_stored_sources: immunity_lasts,
            retire_revealed_sources: !has_births,
            whole_stays: !disease.several_stays && !has_births,
            skip_idle_steps: !has_space,
            stop_when_still: !model.has_aging && (interventions.is_empty() || has_plain_rows),
        }
    }
}

/// The states that a person can enter without any part of the engine having to know who it was.
fn counted(model: &Model, acts_on_people: bool) -> States {
    let (disease, mut vaccinations) = (&model.disease, model.interventions.vaccinations());
    // A dose reads the state of its person, which matters only if they are susceptible again.
    let doses_read_states = vaccinations.any(|(_, vaccine)| {
        vaccine.to.is_some() || (disease.regains && vaccine.depends_on_state())
    });
    if doses_read_states || model.has_aging || model.weighs_sources() || !Courses::fit(model) {
        return States::default();
    }
    let misses_the_dead = acts_on_people || model.schedule.is_some();
    let all = States::of(disease.states.iter().map(|_| true));
    let unnoticed = if misses_the_dead { all.without(disease.dead) } else { all };
    unnoticed.without(disease.interruptible.with(model.tested).with(States::FIRST))
}
