//! The log of who changed state when, and of who infected whom. It draws on streams of its own, so
//! keeping it changes nothing in the run.

use super::contacts::ANY_SOURCE;
use super::people::ABSENT;
use super::{RunState, Transition};
use crate::model::Model;
use crate::model::disease::States;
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

/// The events and infections of a run so far.
#[derive(Debug, Clone, Default)]
pub(crate) struct Log {
    /// Each person's events are in order. A transition that is only counted (`courses.rs`) is added
    /// when it is drawn, and so may be yet to come. All the others are in order of step.
    pub events: Vec<Event>,
    /// The step and the number of events when `RunState::update_states` last ran, and how many of
    /// the events it found to be past. Those come first.
    updated: (u32, usize),
    past: usize,
    /// The infections are in order of step, and then of target.
    pub infections: Vec<Infection>,
    /// The successful candidates of the step under way. One person may be the target of several.
    pub(super) successes: Vec<Infection>,
    /// Set if a complete layer will need `sources`.
    pub(super) keeps_sources: bool,
    /// Everyone who is infectious, and some who no longer are.
    pub(super) sources: Vec<u32>,
    /// Room in which to sort the successes.
    order: Vec<u64>,
}

impl Log {
    pub(super) fn new(model: &Model) -> Self {
        Self { keeps_sources: model.has_complete_layer(), ..Self::default() }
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
        12 * self.events.len() + 16 * self.infections.len() + 24 * self.successes.len()
    }
}

impl RunState {
    /// Gives everyone their state of this step, and returns the events so far. Until then, someone
    /// whose transitions are only counted keeps an earlier state. The step's moves must be over.
    pub fn update_states(&mut self) -> &[Event] {
        let Some(Log { events, updated, past, .. }) = &mut self.log else { return &[] };
        if self.fast_paths.counted == States::default() {
            return events;
        }
        let now = (self.step, events.len());
        if std::mem::replace(updated, now) != now {
            let later: Vec<_> = events.extract_if(*past.., |one| one.step > self.step).collect();
            for one in &events[*past..] {
                // The engine only counts the deaths of people in the first state.
                if one.to != ABSENT && self.states.get(one.person) != ABSENT {
                    self.states.set(one.person, one.to);
                }
            }
            *past = events.len();
            events.extend(later);
        }
        &events[..*past]
    }

    /// Gives each target of this step's successes one of them as the infector, and marks the
    /// target. The choice is drawn, so that the order in which the successes were found can't show.
    #[inline(never)]
    pub(super) fn choose_infectors(&mut self, model: &Model, infected: &mut Vec<(u32, u8)>) {
        let Some(mut log) = self.log.take() else { return };
        let luck = |one: &Infection, person: u32| {
            let key = self.layers[usize::from(one.layer)].channels[0].key;
            key.stream(Purpose::Infector, one.target, person, one.step)
        };
        // Plain numbers are sorted without branches, which is several times quicker.
        log.order.clear();
        log.order
            .extend((0..).zip(&log.successes).map(|(at, one)| u64::from(one.target) << 32 | at));
        log.order.sort_unstable();
        let earlier = log.infections.len();
        log.infections.extend(log.order.chunk_by(|a, b| a >> 32 == b >> 32).filter_map(|places| {
            let mut rivals = places.iter().map(|&place| log.successes[place as u32 as usize]);
            match places {
                [_] => rivals.next(),
                _ => rivals.min_by_key(|one| luck(one, one.source).next_u64()),
            }
        }));
        log.successes.clear();
        let chosen = &mut log.infections[earlier..];
        log.sources.retain(|&person| model.disease.infectious.has(self.states.get(person)));
        // A complete layer names no source, so one is drawn in proportion to infectiousness.
        for (number, layer) in (0..).zip(&model.layers).take_while(|_| log.keeps_sources) {
            let lacks_a_source = |one: &Infection| (one.source, one.layer) == (ANY_SOURCE, number);
            if !chosen.iter().any(lacks_a_source) {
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
            for one in chosen.iter_mut().filter(|one| lacks_a_source(one)) {
                let share = luck(one, one.target).uniform() * total;
                one.source = log.sources[sums.partition_point(|&below| below <= share)];
            }
        }
        for one in chosen {
            self.mark_infected(one.target, self.states.get(one.target), infected);
        }
        self.log = Some(log);
    }
}
