//! One run, step by step. Nobody is visited unless something happens to them.
//!
//! A step first finds who is infected, from the states of the previous row alone, and only then
//! moves anyone. Within each phase the order of the work changes nothing.

use crate::calendar::{CHUNK, Calendar};
use crate::contacts::{Candidate, Context, Kinds, Source, Start, THE_CROWD};
use crate::demography::{Lifespans, NEVER, Schedule};
use crate::model::{Mixing, Model};
use crate::people::{GONE, People, STRUCK};
use crate::random::{Key, Purpose, Skips};
use crate::{Control, Error, Result, seeding};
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
    contacts: Kinds,
    moves: Calendar<Move>,
    sources: Calendar<Source>,
    candidates: Calendar<Candidate>,
    /// Those infected in this step, each with the state that they were in.
    struck: Vec<(u32, u8)>,
    due: (Vec<Move>, Vec<Source>, Vec<Candidate>),
    /// The people in each state, then this step's entries to each, then its infections.
    row: Vec<i64>,
    /// People whom the schedule counts as living, but who died of the disease or were never born.
    missing: u32,
}

/// A run in progress, as a recorder sees it.
pub struct Run<'a> {
    engine: &'a mut Engine,
    model: &'a Model,
    control: &'a Control,
    memory: u64,
    /// The seed and the run number.
    name: (u64, u64),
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
        let lifespans = &mut self.lifespans;
        self.contacts.of(model).start(Start { model, seed, run, lifespans, control })?;
        self.moves.start(model.steps);
        self.sources.start(model.steps);
        self.candidates.start(model.steps);
        let states = model.disease.states.len();
        self.row.clear();
        self.row.resize(2 * states + 1, 0);
        self.row[0] = model.size.into();

        let mut placed = take(&mut self.struck);
        placed.clear();
        seeding::place(model, self.key, &mut self.people, &mut placed, control)?;
        for (person, state) in placed.drain(..) {
            control.check()?;
            self.enter(model, Move { person, visit: 0, from: 0, to: state });
        }
        self.struck = placed;
        self.row[states..].fill(0);
        Ok(Run { engine: self, model, control, memory, name: (seed, run) })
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
        if state.chance > 0.0 && !matches!(model.mixing, Mixing::Complete) {
            let (entered, more) = (self.step, disease.active.has(next));
            self.sources
                .add(entered + 1, Source { person, visit, entered, until, death, state: to, more });
        }
    }

    /// Marks the targets of this step's candidates who are there, susceptible and not spared.
    fn judge(&mut self, model: &Model, control: &Control) -> Result<()> {
        let (disease, step) = (&model.disease, self.step);
        let born = model.schedule.as_ref().map_or(model.size, |schedule| schedule.ever(step - 1));
        while self.candidates.take(step, &mut self.due.2) {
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
                    && self.key.stream(Purpose::Thinning, target, source, step).uniform()
                        >= susceptibility;
                if !spared {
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

    fn context<'a>(&'a mut self, model: &'a Model) -> (&'a mut Kinds, &'a [Source], Context<'a>) {
        let Self { key, step, people, row, sources, candidates, contacts, due, .. } = self;
        (
            contacts,
            &due.1,
            Context { model, key: *key, step: *step, people, counts: row, sources, candidates },
        )
    }

    fn bytes(&mut self, model: &Model) -> usize {
        let calendars = self.moves.bytes() + self.sources.bytes() + self.candidates.bytes();
        let people = self.people.bytes() + self.lifespans.bytes() + 8 * self.struck.len();
        calendars + people + self.contacts.of(model).bytes()
    }
}

impl Run<'_> {
    pub(crate) fn model(&self) -> &Model {
        self.model
    }

    pub(crate) fn key(&self) -> Key {
        self.engine.key
    }

    /// Turns into row 0 of the run with the next number.
    pub(crate) fn start_next(&mut self) -> Result<()> {
        self.name.1 = self.name.1.wrapping_add(1);
        self.engine.start(self.model, self.name, self.control, self.memory).map(drop)
    }

    /// The people in each state, then the latest step's entries to each, then its infections.
    #[inline]
    pub(crate) fn row(&self) -> &[i64] {
        &self.engine.row
    }

    /// Nobody is infectious or on the way to it, so nobody will be infected again.
    #[inline]
    pub(crate) fn is_over(&self) -> bool {
        self.model.disease.active.total(self.row()) == 0
    }

    /// Nobody will enter or leave a state again, but for births and deaths in the first.
    #[inline]
    pub(crate) fn is_still(&self) -> bool {
        let unborn = self.engine.missing > 0 && self.model.schedule.is_some();
        self.engine.moves.is_empty() && !unborn && self.is_over()
    }

    /// Moves on to the next row. There are `model().steps` steps.
    pub(crate) fn step(&mut self) -> Result<()> {
        self.control.check()?;
        let (model, missing) = (self.model, self.engine.missing);
        self.engine.step += 1;
        self.engine.row[model.disease.states.len()..].fill(0);
        self.transmit()?;
        if self.engine.moves.has(self.engine.step) {
            self.end_stays()?;
        }
        if !self.engine.struck.is_empty() {
            self.infect()?;
        }
        if let Some(schedule) = &model.schedule {
            self.engine.renew(model, schedule, missing);
        }
        Ok(())
    }

    /// Judging after each handful of sources keeps this step's own candidates from piling up.
    fn transmit(&mut self) -> Result<()> {
        let (model, step) = (self.model, self.engine.step);
        while self.engine.sources.take(step, &mut self.engine.due.1) {
            let (contacts, sources, mut context) = self.engine.context(model);
            contacts.of(model).spread(sources, &mut context);
            // A short handful can't have added much.
            if self.engine.due.1.len() == CHUNK {
                self.engine.judge(model, self.control)?;
                self.guard()?;
            }
        }
        if matches!(model.mixing, Mixing::Complete) {
            for part in 0.. {
                let (contacts, _, mut context) = self.engine.context(model);
                if !contacts.of(model).mix(part, &mut context) {
                    break;
                }
                self.engine.judge(model, self.control)?;
                self.guard()?;
            }
        }
        if self.engine.candidates.has(step) {
            self.engine.judge(model, self.control)?;
        }
        Ok(())
    }

    #[inline(never)]
    fn end_stays(&mut self) -> Result<()> {
        let mut due = take(&mut self.engine.due.0);
        while self.engine.moves.take(self.engine.step, &mut due) {
            due.iter().for_each(|&end| self.engine.finish_stay(self.model, end));
            self.control.check()?;
        }
        self.engine.due.0 = due;
        Ok(())
    }

    #[inline(never)]
    fn infect(&mut self) -> Result<()> {
        let (model, mut struck) = (self.model, take(&mut self.engine.struck));
        self.engine.row[2 * model.disease.states.len()] = struck.len() as i64;
        for some in struck.chunks(CHUNK) {
            let engine = &mut *self.engine;
            for &(person, from) in some {
                let visit = engine.people.visit(person) + 1;
                let outcomes = &model.disease.states[usize::from(from)].on_infection;
                let to = outcomes.draw(|| engine.key.stream(Purpose::Outcome, person, visit, 0));
                engine.enter(model, Move { person, visit, from, to });
            }
            if some.len() == CHUNK {
                self.guard()?;
            }
        }
        struck.clear();
        self.engine.struck = struck;
        Ok(())
    }

    #[inline]
    fn guard(&mut self) -> Result<()> {
        let needed = self.engine.bytes(self.model) as u64;
        if needed > self.memory {
            return Err(Error::Memory { needed, available: self.memory });
        }
        self.control.check()
    }
}
