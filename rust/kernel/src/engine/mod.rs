//! One run, step by step. Nobody is visited unless something happens to them.
//!
//! A step first finds who is infected, from the states of the previous row alone, and only then
//! moves anyone. Within each phase the order of the work changes nothing.
//!
//! The hot functions are compiled twice. With `LEAN`, the model is plain, with one layer and steps
//! of a day, and no log is kept, so that what a run doesn't use costs it nothing.

mod acting;
mod aging;
mod courses;
mod judging;
mod log;
mod run;
mod totals;

use crate::calendar::{CHUNK, Calendar, scattered};
use crate::contacts::{Candidate, Contacts, Context, Kinds, Source, Start};
use crate::demography::{Lifespans, NEVER, Schedule};
use crate::disease::Branches;
use crate::model::Model;
use crate::people::{GONE, People};
use crate::random::{Key, Lanes, Purpose, Skips};
use crate::split::{Letter, Part};
use crate::standing::Standing;
use crate::{Control, Result, seeding};
use acting::{Deed, Progress};
use courses::Courses;
pub(crate) use log::{Event, Infection, Log};
pub use run::Run;
use std::mem::take;
use totals::Totals;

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
    courses: Courses,
    lanes: Box<Lanes>,
    /// Those infected in this step, each with the state that they were in.
    struck: Vec<(u32, u8)>,
    due: (Vec<Move>, Vec<Source>, Vec<Candidate>),
    row: Vec<i64>,
    /// People whom the schedule counts as living, but who died of the disease or were never born.
    missing: u32,
    pub log: Option<Log>,
    /// Someone may ask for a person's state.
    pub is_watched: bool,
    /// How many threads may move people in space, if more than one.
    pub threads: usize,
    pub part: Part,
    totals: Totals,
    letters: Vec<Letter>,
    /// The rest is only for models that are not plain.
    standing: Standing,
    birthdays: Calendar<u32>,
    due_birthdays: Vec<u32>,
    deeds: Calendar<Deed>,
    progress: Vec<Progress>,
}

/// What a run keeps for one layer of contacts.
#[derive(Debug, Default)]
struct LayerState {
    contacts: Kinds,
    /// Only where pairs differ in risk.
    network_key: Key,
    channels: [Channel; 2],
}

#[derive(Debug, Default)]
struct Channel {
    key: Key,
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
        let disease = &model.disease;
        self.part.start(model.size);
        self.totals.clear();
        let block = self.part.block;
        let keeps_visits = disease.regains || disease.interruptible != disease.susceptible;
        self.people.start(block.within(model.ids()), keeps_visits);
        self.lifespans.lives.clear();
        self.lifespans.start(model, self.key, control)?;
        self.moves.start(model.steps, scattered(model.clock));
        self.courses.start();
        self.layers.resize_with(model.layers.len(), LayerState::default);
        for (own, layer) in self.layers.iter_mut().zip(&model.layers) {
            if layer.risk.is_some() {
                own.network_key = layer.network_key((seed, run));
            }
            if layer.is_space() {
                self.people.use_the_array();
            }
            let mut key = self.key.salted(layer.salt);
            for channel in &mut own.channels[..layer.channels()] {
                channel.key = std::mem::replace(&mut key, self.key.salted(!layer.salt));
                channel.sources.start(model.steps, CHUNK);
                channel.candidates.start(model.steps, scattered(model.clock));
            }
            let (lifespans, key) = (&mut self.lifespans, own.channels[0].key);
            own.contacts.of(layer).start(Start {
                model,
                layer,
                key,
                seed,
                run,
                block,
                lifespans,
                control,
            })?;
        }
        self.row.clear();
        self.row.resize(model.layout.width(), 0);
        self.row[0] = block.within(model.size).len() as i64;
        self.standing.start(model, block);
        self.start_traits(model, (seed, run), control)?;
        self.progress.clear();
        if !model.policy.0.is_empty() {
            self.progress.resize_with(model.policy.0.len(), Progress::default);
            self.deeds.start(model.steps, scattered(model.clock));
            self.decide(model);
        }

        let mut placed = take(&mut self.struck);
        placed.clear();
        let degree = |person| degree(&self.layers, model, person);
        let age = |person: u32| self.lifespans.lives.get(person).map(|life| -life.birth as u32);
        let mut everyone = People::default();
        everyone.start(0..model.size, false);
        let people = if self.part.is_split() { &mut everyone } else { &mut self.people };
        seeding::place(
            model,
            self.key,
            (degree, age),
            (people, &mut self.part),
            &mut placed,
            control,
        )?;
        for (person, state) in placed.drain(..).filter(|one| block.has(one.0)) {
            control.check()?;
            self.place(model, Move { person, visit: 0, from: 0, to: state });
        }
        self.struck = placed;
        model.layout.clear(&mut self.row);
        if !model.policy.0.is_empty() {
            self.act(model, control)?;
        }
        self.add_up()?;
        Ok(self.resume(model, (seed, run), control, memory))
    }

    pub fn step(&self) -> u32 {
        self.step
    }

    #[inline]
    pub fn is_over(&self, model: &Model) -> bool {
        let awaits = || !model.is_plain && self.awaits_imports(model);
        model.disease.active.total(self.row()) == 0 && !awaits()
    }

    pub fn state(&self, person: u32) -> u8 {
        self.people.state(person)
    }

    /// In the first layer that has any.
    pub fn positions(&self, model: &Model) -> Option<Vec<f64>> {
        self.layers.iter().zip(&model.layers).find_map(|(own, layer)| own.contacts.positions(layer))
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

    /// Adds someone to the sums that their state and standing are part of, or takes them out.
    #[inline]
    fn tally(&mut self, model: &Model, person: u32, state: u8, sign: i64) {
        self.count_by_age(model, person, state.into(), sign);
        self.standing.press(model, person, state, sign);
    }

    #[inline(never)]
    fn note_standing(&mut self, model: &Model, made: Move) {
        self.tally(model, made.person, made.from, -1);
        self.tally(model, made.person, made.to, 1);
        self.count_by_age(model, made.person, model.layout.states + usize::from(made.to), 1);
        self.offer_test(model, made);
        if model.disease.states[usize::from(made.to)].dead && !self.standing.isolations.is_empty() {
            self.set_isolation(model, made.person, i32::MIN);
        }
    }

    /// Where a state leads this person: at its end, or on infection.
    #[inline(always)]
    fn branches<'a, const LEAN: bool>(
        &self,
        model: &'a Model,
        person: u32,
        state: u8,
        on_infection: bool,
    ) -> &'a Branches {
        let (own, traits) = (&model.disease.states[usize::from(state)], model.traits.as_ref());
        (traits.filter(|traits| !LEAN && !traits.outcomes.is_empty()))
            .and_then(|traits| traits.outcome(self.standing.classes[person], state, on_infection))
            .unwrap_or(if on_infection { &own.on_infection } else { &own.next })
    }

    #[inline(always)]
    fn shift(&mut self, model: &Model, (from, to): (u8, u8), people: i64) {
        self.row[usize::from(from)] -= people;
        self.row[usize::from(to)] += people;
        self.row[model.layout.states + usize::from(to)] += people;
    }

    /// `enter`, for the few moves that are not worth a copy of it each.
    #[inline(never)]
    fn place(&mut self, model: &Model, made: Move) {
        self.enter::<false>(model, made);
    }

    /// Carries out a move, and draws the whole of the stay that it begins.
    #[inline(always)]
    fn enter<const LEAN: bool>(&mut self, model: &Model, Move { person, visit, from, to }: Move) {
        let disease = &model.disease;
        let state = &disease.states[usize::from(to)];
        self.shift(model, (from, to), 1);
        self.missing += u32::from(state.dead);
        self.people.set_state(person, to);
        if !LEAN {
            self.note(model, person, from, to);
        }
        if !LEAN && !model.is_plain {
            self.note_standing(model, Move { person, visit, from, to });
        }
        if disease.interruptible.has(to) {
            self.people.set_visit(person, visit);
        }
        if to == 0 || (disease.last.has(to) && model.schedule.is_none()) {
            return;
        }
        let (mut until, mut next) = (NEVER, GONE);
        if let Some(duration) = &state.duration {
            let branches = self.branches::<LEAN>(model, person, to, false);
            (until, next) = if let (Some(steps), [(only, _)]) = (duration.fixed(), &branches.0[..])
            {
                (self.step + steps, *only)
            } else {
                let mut stream = self.key.stream(Purpose::Stay, person, visit, 0);
                (self.step + duration.draw(&mut stream), branches.draw(|| stream))
            };
        }
        let death = self.lifespans.death_in::<LEAN>(model, person);
        let end = Move {
            person,
            visit: visit + 1,
            from: to,
            to: if death <= until { GONE } else { next },
        };
        // Where people age, a death is an event of its own.
        if LEAN || end.to != GONE || model.ages.is_none() {
            self.moves.add(until.min(death), end);
        }
        if model.spreading.has(to) {
            let (entered, more) = (self.step, disease.active.has(next));
            let source = Source { person, visit, entered, until, death, state: to, more };
            if LEAN {
                return self.layers[0].channels[0].sources.add(entered + 1, source);
            }
            for (own, layer) in self.layers.iter_mut().zip(&model.layers) {
                let spreads = layer.spreading.has(to) && layer.people.contains(&person);
                for channel in own.channels[..layer.channels()].iter_mut().filter(|_| spreads) {
                    channel.sources.add(entered + 1, source);
                }
            }
        }
    }

    #[inline(always)]
    fn finish_stay<const LEAN: bool>(&mut self, model: &Model, end: Move) {
        let Move { person, visit, from, to } = end;
        let overtaken = model.disease.interruptible.has(from)
            && (self.people.state(person) != from || self.people.visit(person) + 1 != visit);
        if overtaken {
            return;
        }
        if to != GONE {
            return self.enter::<LEAN>(model, end);
        }
        // `renew` takes every death from the first state. This one was not in it.
        self.row[0] += 1;
        if from == GONE || model.disease.states[usize::from(from)].dead {
            self.missing -= 1;
        } else {
            self.row[usize::from(from)] -= 1;
            self.people.set_state(person, GONE);
            self.note(model, person, from, GONE);
            self.standing.press(model, person, from, -1);
        }
    }

    /// This step's births and deaths, as counts. A birth is called off with the chance that its
    /// parent is among the `missing` of the previous row.
    #[inline(always)]
    fn renew(&mut self, model: &Model, schedule: &Schedule, missing: u32) {
        let step = self.step;
        if self.part.is_first() {
            self.row[0] += i64::from(schedule.living(step)) - i64::from(schedule.living(step - 1));
        }
        let (first, end) = (schedule.ever(step - 1), schedule.ever(step));
        if missing > 0 && end > first {
            let skips = Skips::new(f64::from(missing) / f64::from(schedule.living(step - 1)));
            let mut stream = self.key.stream(Purpose::Births, step, 0, 0);
            skips.each(&mut stream, (end - first).into(), |place, _| {
                let person = first + place as u32;
                if !self.part.block.has(person) {
                    return;
                }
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
        channel: usize,
    ) -> (&'a mut dyn Contacts, (&'a [Source], &'a mut Lanes), Context<'a>) {
        let Self { step, people, row: counts, standing, layers, due, part, lanes, .. } = self;
        let (LayerState { contacts, channels, .. }, layer) =
            (&mut layers[number], &model.layers[number]);
        let (Channel { key, sources, candidates }, rates) =
            (&mut channels[channel], layer.rates(channel));
        let (key, step) = (*key, *step);
        let context = Context {
            model,
            layer,
            number,
            channel,
            rates,
            key,
            step,
            block: part.block,
            people,
            counts,
            standing,
            sources,
            candidates,
        };
        (contacts.of(layer), (&due.1, lanes), context)
    }

    fn bytes(&mut self, model: &Model) -> usize {
        let people = self.people.bytes() + self.lifespans.bytes() + 8 * self.struck.len();
        let others = self.standing.bytes() + self.birthdays.bytes() + self.deeds.bytes();
        let others = others + self.part.bytes() + size_of_val(&self.letters[..]);
        let layers = self.layers.iter_mut().zip(&model.layers).map(|(own, layer)| {
            let channels =
                own.channels.iter().map(|one| one.sources.bytes() + one.candidates.bytes());
            channels.sum::<usize>() + own.contacts.of(layer).bytes()
        });
        self.moves.bytes()
            + people
            + others
            + layers.sum::<usize>()
            + self.log.as_ref().map_or(0, Log::bytes)
    }
}

/// A person's contacts at the start, in all the stored layers together.
fn degree(layers: &[LayerState], model: &Model, person: u32) -> u32 {
    let networks =
        layers.iter().zip(&model.layers).filter_map(|(own, layer)| own.contacts.network(layer));
    networks.map(|network| network.degree(person)).fold(0, u32::saturating_add)
}
