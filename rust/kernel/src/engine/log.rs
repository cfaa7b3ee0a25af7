//! Who moved when, and who infected whom. Keeping it draws on streams of its own, and changes
//! nothing in the run.

use super::Engine;
use crate::contacts::THE_CROWD;
use crate::model::Model;
use crate::people::STRUCK;
use crate::random::Purpose;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Event {
    pub step: u32,
    pub person: u32,
    pub from: u8,
    pub to: u8,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Infection {
    pub step: u32,
    pub target: u32,
    pub source: u32,
    pub layer: u8,
}

#[derive(Debug, Default)]
pub(crate) struct Log {
    pub events: Vec<Event>,
    pub infections: Vec<Infection>,
    /// This step's successes, of which one person may have several.
    pub(super) hits: Vec<Infection>,
    /// Everyone who is infectious, among others who were.
    pub(super) sources: Vec<u32>,
}

impl Log {
    pub(super) fn bytes(&self) -> usize {
        12 * self.events.len() + 16 * (self.infections.len() + self.hits.len())
    }
}

impl Engine {
    /// With a log, nobody is marked until all of the step's successes are known. Then each gets
    /// one of them as their infector, by key and not by arrival.
    pub(super) fn settle(&mut self, model: &Model) {
        let Some(log) = &mut self.log else { return };
        let luck = |hit: &Infection, of: u32| {
            self.layers[usize::from(hit.layer)].channels[0].key.stream(
                Purpose::Infector,
                hit.target,
                of,
                hit.step,
            )
        };
        log.hits.sort_by_cached_key(|hit| (hit.target, luck(hit, hit.source).next_u64()));
        log.hits.dedup_by_key(|hit| hit.target);
        log.sources.retain(|&person| model.disease.infectious.has(self.people.state(person)));
        for layer in 0..model.layers.len() {
            let from_crowd = |hit: &Infection| (hit.source, hit.layer) == (THE_CROWD, layer as u8);
            if !log.hits.iter().any(from_crowd) {
                continue;
            }
            log.sources.sort_unstable();
            log.sources.dedup();
            let chance = |&person: &u32| {
                model.disease.states[usize::from(self.people.state(person))].chance
                    * self.standing.of(model, person).infectiousness(model)
                    * self.standing.of(model, person).openness(model, layer)
            };
            let mut reached: Vec<f64> = log.sources.iter().map(chance).collect();
            (1..reached.len()).for_each(|at| reached[at] += reached[at - 1]);
            let total = reached.pop().unwrap_or(0.0);
            for hit in log.hits.iter_mut().filter(|hit| from_crowd(hit)) {
                let share = luck(hit, hit.target).uniform() * total;
                hit.source = log.sources[reached.partition_point(|&below| below <= share)];
            }
        }
        for hit in &log.hits {
            self.struck.push((hit.target, self.people.state(hit.target)));
            self.people.set_state(hit.target, STRUCK);
        }
        log.infections.append(&mut log.hits);
    }
}
