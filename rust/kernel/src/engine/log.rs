//! The log of who changed state when, and of who infected whom. It draws on streams of its own, so
//! keeping it changes nothing in the run.

use super::contacts::ANY_SOURCE;
use super::{RunState, Transition};
use crate::model::Model;
use crate::model::layer::Mixing;
use crate::random::Purpose;

/// A transition that has taken place. `from` is `ABSENT` for a birth, and `to` for a death.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Event {
    pub step: u32,
    pub person: u32,
    pub from: u8,
    pub to: u8,
}

/// A transmission from `source` to `target`, in the layer of that number.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Infection {
    pub step: u32,
    pub target: u32,
    pub source: u32,
    pub layer: u8,
}

/// The events and infections of a run so far, in order of step.
#[derive(Debug, Clone, Default)]
pub(crate) struct Log {
    pub events: Vec<Event>,
    pub infections: Vec<Infection>,
    /// The successful candidates of the step under way. One person may be the target of several.
    pub(super) successes: Vec<Infection>,
    /// Set if a complete layer will need `sources`.
    pub(super) keeps_sources: bool,
    /// Everyone who is infectious, and some who no longer are.
    pub(super) sources: Vec<u32>,
}

impl Log {
    pub(super) fn new(model: &Model) -> Self {
        let keeps_sources =
            model.layers.iter().any(|layer| matches!(layer.mixing, Mixing::Complete));
        Self { keeps_sources, ..Self::default() }
    }

    /// Adds transitions that have taken place in a step.
    #[inline(always)]
    pub(super) fn add(&mut self, model: &Model, step: u32, transitions: &[Transition]) {
        let event = |&Transition { person, from, to, .. }| Event { step, person, from, to };
        self.events.extend(transitions.iter().map(event));
        if self.keeps_sources {
            let sources = transitions.iter().filter(|one| model.disease.infectious.has(one.to));
            self.sources.extend(sources.map(|one| one.person));
        }
    }

    pub(super) fn bytes(&self) -> usize {
        12 * self.events.len() + 16 * (self.infections.len() + self.successes.len())
    }
}

impl RunState {
    /// Gives each target of this step's successes one of them as the infector, and marks the
    /// target. The choice is drawn, so that the order in which the successes were found can't show.
    #[inline(never)]
    pub(super) fn choose_infectors(&mut self, model: &Model, infected: &mut Vec<(u32, u8)>) {
        let Some(mut log) = self.log.take() else { return };
        let luck = |one: &Infection, person: u32| {
            let key = self.layers[usize::from(one.layer)].channels[0].key;
            key.stream(Purpose::Infector, one.target, person, one.step)
        };
        log.successes.sort_unstable_by_key(|one| one.target);
        for rivals in log.successes.chunk_by_mut(|a, b| a.target == b.target) {
            if rivals.len() > 1 {
                let ranked = rivals.iter().min_by_key(|one| luck(one, one.source).next_u64());
                rivals[0] = ranked.copied().unwrap_or(rivals[0]);
            }
        }
        log.successes.dedup_by_key(|one| one.target);
        log.sources.retain(|&person| model.disease.infectious.has(self.states.get(person)));
        // A complete layer names no source, so one is drawn in proportion to infectiousness.
        for (number, layer) in (0..).zip(&model.layers).take_while(|_| log.keeps_sources) {
            let lacks_a_source = |one: &Infection| (one.source, one.layer) == (ANY_SOURCE, number);
            if !log.successes.iter().any(lacks_a_source) {
                continue;
            }
            log.sources.sort_unstable();
            log.sources.dedup();
            let chance = |&person: &u32| {
                model.disease.states[usize::from(self.states.get(person))].chance
                    * self.modifiers.of(model, person).infectiousness(model)
                    * self.modifiers.of(model, person).isolation_factor(layer)
            };
            let mut sums: Vec<f64> = log.sources.iter().map(chance).collect();
            (1..sums.len()).for_each(|at| sums[at] += sums[at - 1]);
            let total = sums.pop().unwrap_or(0.0);
            for one in log.successes.iter_mut().filter(|one| lacks_a_source(one)) {
                let share = luck(one, one.target).uniform() * total;
                one.source = log.sources[sums.partition_point(|&below| below <= share)];
            }
        }
        for one in &log.successes {
            self.mark_infected(one.target, self.states.get(one.target), infected);
        }
        log.infections.append(&mut log.successes);
        self.log = Some(log);
    }
}
