//! One run, step by step. Nobody is visited unless something happens to them.
//!
//! A step first finds who is infected, from the states of the previous row alone, and only then
//! moves anyone. Within each phase the order of the work changes nothing.

mod log;
mod run;

use crate::calendar::Calendar;
use crate::contacts::{Candidate, Contacts, Context, Kinds, Source, Start, THE_CROWD};
use crate::demography::{Lifespans, NEVER, Schedule};
use crate::layer::Mixing;
use crate::model::Model;
use crate::people::{GONE, People, STRUCK};
use crate::random::{Key, Purpose, Skips};
use crate::{Control, Result, seeding};
pub(crate) use log::{Event, Infection, Log};
pub use run::Run;
use std::mem::take;

/// The end of a stay. `to` is `GONE` for a death of other causes.
#[derive(Debug, Clone, Copy, Default)]
struct Move {
    person: u32,
    visit: u32,
    from: u8,
    to: u8,
}

/// The state of a run. A thread keeps one, and so reuses its buffers from run to run.
#[derive(Debug, Default)]
pub(crate) struct Engine {
    key: Key,
    step: u32,
    people: People,
    lifespans: Lifespans,
    layers: Vec<LayerState>,
    moves: Calendar<Move>,
    /// Those infected in this step, each with the state that they were in.
    struck: Vec<(u32, u8)>,
    due: (Vec<Move>, Vec<Source>, Vec<Candidate>),
    /// The people in each state, then this step's entries to each, then its infections.
    row: Vec<i64>,
    /// People whom the schedule counts as living, but who died of the disease or were never born.
    missing: u32,
    pub log: Option<Log>,
}

/// What a run keeps for one layer of contacts.
#[derive(Debug, Default)]
struct LayerState {
    key: Key,
    contacts: Kinds,
    sources: Calendar<Source>,
    candidates: Calendar<Candidate>,
}

impl Engine {
    /// Sets up row 0. The run fails rather than grow past `memory` bytes.
    pub fn start<'a>(
        &'a mut self,
        model: &'a Model,
        (seed, run): (u64, u64),
        control: &'a Control,
        memory: u64,
    ) -> Result<Run<'a>> {
        (self.key, self.step, self.missing) = (Key::new(seed, run), 0, 0);
        self.people.start(model.ids(), model.disease.regains);
        self.lifespans.start(model, self.key, control)?;
        self.moves.start(model.steps);
        self.layers.resize_with(model.layers.len(), LayerState::default);
        for (own, layer) in self.layers.iter_mut().zip(&model.layers) {
            own.key = self.key.salted(layer.salt);
            own.sources.start(model.steps);
            own.candidates.start(model.steps);
            let (lifespans, key) = (&mut self.lifespans, own.key);
            own.contacts.of(layer).start(Start {
                model,
                layer,
                key,
                seed,
                run,
                lifespans,
                control,
            })?;
        }
        let states = model.disease.states.len();
        self.row.clear();
        self.row.resize(2 * states + 1, 0);
        self.row[0] = model.size.into();

        let mut placed = take(&mut self.struck);
        placed.clear();
        let degree = |person| degree(&self.layers, model, person);
        seeding::place(model, self.key, degree, &mut self.people, &mut placed, control)?;
        for (person, state) in placed.drain(..) {
            control.check()?;
            self.enter(model, Move { person, visit: 0, from: 0, to: state });
        }
        self.struck = placed;
        self.row[states..].fill(0);
        Ok(self.resume(model, (seed, run), control, memory))
    }

    pub fn step(&self) -> u32 {
        self.step
    }

    pub fn row(&self) -> &[i64] {
        &self.row
    }

    pub fn state(&self, person: u32) -> u8 {
        self.people.state(person)
    }

    pub fn death(&mut self, model: &Model, person: u32) -> u32 {
        self.lifespans.death(model, person)
    }

    #[inline(always)]
    fn note(&mut self, model: &Model, person: u32, from: u8, to: u8) {
        if let Some(log) = &mut self.log {
            log.events.push(Event { step: self.step, person, from, to });
            log.sources.extend(model.disease.infectious.has(to).then_some(person));
        }
    }

    /// Carries out a move, and draws the whole of the stay that it begins.
    #[inline(always)]
    fn enter(&mut self, model: &Model, Move { person, visit, from, to }: Move) {
        let disease = &model.disease;
        let state = &disease.states[usize::from(to)];
        self.row[usize::from(from)] -= 1;
        self.row[usize::from(to)] += 1;
        self.row[disease.states.len() + usize::from(to)] += 1;
        self.missing += u32::from(state.dead);
        self.people.set_state(person, to);
        self.note(model, person, from, to);
        if disease.susceptible.has(to) {
            self.people.set_visit(person, visit);
        }
        if to == 0 || (disease.last.has(to) && model.schedule.is_none()) {
            return;
        }
        let (mut until, mut next) = (NEVER, GONE);
        if let Some(duration) = &state.duration {
            let mut stream = self.key.stream(Purpose::Stay, person, visit, 0);
            until = self.step + duration.draw(&mut stream);
            next = state.next.draw(|| stream);
        }
        let death = self.lifespans.death(model, person);
        let end = Move {
            person,
            visit: visit + 1,
            from: to,
            to: if death <= until { GONE } else { next },
        };
        self.moves.add(until.min(death), end);
        if state.chance > 0.0 {
            let (entered, more) = (self.step, disease.active.has(next));
            let source = Source { person, visit, entered, until, death, state: to, more };
            for (own, layer) in self.layers.iter_mut().zip(&model.layers) {
                if !matches!(layer.mixing, Mixing::Complete)
                    && layer.rates[usize::from(to)].chance > 0.0
                {
                    own.sources.add(entered + 1, source);
                }
            }
        }
    }

    /// Marks the targets of this step's candidates who are there, susceptible and not spared.
    fn judge(&mut self, model: &Model, layer: usize, control: &Control) -> Result<()> {
        let (disease, step) = (&model.disease, self.step);
        let born = model.schedule.as_ref().map_or(model.size, |schedule| schedule.ever(step - 1));
        let (own, is_open) = (&mut self.layers[layer], model.layers[layer].is_open(step));
        while own.candidates.take(step, &mut self.due.2) {
            if !is_open {
                continue;
            }
            // Many targets are immune. Sifting them out without a branch lets the reads overlap.
            let (due, mut open) = (&mut self.due.2[..], 0);
            for place in 0..due.len() {
                due[open] = due[place];
                open += usize::from(disease.susceptible.has(self.people.state(due[open].target)));
            }
            for &Candidate { source, target } in &due[..open] {
                let state = self.people.state(target);
                if !disease.susceptible.has(state)
                    || target >= born
                    || self.lifespans.death(model, target) <= step
                {
                    continue;
                }
                let susceptibility = disease.states[usize::from(state)].susceptibility;
                let spared = susceptibility < 1.0
                    && source != THE_CROWD
                    && own.key.stream(Purpose::Thinning, target, source, step).uniform()
                        >= susceptibility;
                if spared {
                    continue;
                }
                if let Some(log) = &mut self.log {
                    log.hits.push(Infection { step, target, source, layer: layer as u8 });
                } else {
                    self.people.set_state(target, STRUCK);
                    self.struck.push((target, state));
                }
            }
            control.check()?;
        }
        Ok(())
    }

    #[inline(always)]
    fn finish_stay(&mut self, model: &Model, end: Move) {
        let Move { person, visit, from, to } = end;
        // Infection is the only thing that can end a stay before its time.
        let overtaken = model.disease.susceptible.has(from)
            && (self.people.state(person) != from || self.people.visit(person) + 1 != visit);
        if overtaken {
            return;
        }
        if to != GONE {
            return self.enter(model, end);
        }
        // `renew` takes every death from the first state. This one was not in it.
        self.row[0] += 1;
        if from == GONE || model.disease.states[usize::from(from)].dead {
            self.missing -= 1;
        } else {
            self.row[usize::from(from)] -= 1;
            self.people.set_state(person, GONE);
            self.note(model, person, from, GONE);
        }
    }

    /// This step's births and deaths, as counts. A birth is called off with the chance that its
    /// parent is among the `missing` of the previous row.
    #[inline]
    fn renew(&mut self, model: &Model, schedule: &Schedule, missing: u32) {
        let step = self.step;
        self.row[0] += i64::from(schedule.living(step)) - i64::from(schedule.living(step - 1));
        let (first, end) = (schedule.ever(step - 1), schedule.ever(step));
        if missing > 0 && end > first {
            let skips = Skips::new(f64::from(missing) / f64::from(schedule.living(step - 1)));
            let mut stream = self.key.stream(Purpose::Births, step, 0, 0);
            skips.each(&mut stream, (end - first).into(), |place, _| {
                let person = first + place as u32;
                self.row[0] -= 1;
                self.missing += 1;
                self.people.set_state(person, GONE);
                let death = self.lifespans.death(model, person);
                self.moves.add(death, Move { person, visit: 0, from: GONE, to: GONE });
            });
        }
    }

    fn context<'a>(
        &'a mut self,
        model: &'a Model,
        number: usize,
    ) -> (&'a mut dyn Contacts, &'a [Source], Context<'a>) {
        let (step, people, counts, layer) =
            (self.step, &self.people, &self.row, &model.layers[number]);
        let LayerState { key, contacts, sources, candidates } = &mut self.layers[number];
        let context =
            Context { model, layer, key: *key, step, people, counts, sources, candidates };
        (contacts.of(layer), &self.due.1, context)
    }

    fn bytes(&mut self, model: &Model) -> usize {
        let people = self.people.bytes() + self.lifespans.bytes() + 8 * self.struck.len();
        let layers = self.layers.iter_mut().zip(&model.layers).map(|(own, layer)| {
            own.sources.bytes() + own.candidates.bytes() + own.contacts.of(layer).bytes()
        });
        self.moves.bytes()
            + people
            + layers.sum::<usize>()
            + self.log.as_ref().map_or(0, Log::bytes)
    }
}

/// A person's contacts at the start, in all the stored layers together.
fn degree(layers: &[LayerState], model: &Model, person: u32) -> u32 {
    let networks =
        layers.iter().zip(&model.layers).filter_map(|(own, layer)| own.contacts.network(layer));
    networks.map(|network| network.row(person).len() as u32).fold(0, u32::saturating_add)
}
