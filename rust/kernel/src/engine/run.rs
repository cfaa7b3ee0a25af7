//! A run in progress, and the phases of its step.

use super::{Engine, Move};
use crate::calendar::CHUNK;
use crate::layer::Mixing;
use crate::model::Model;
use crate::random::{Key, Purpose};
use crate::{Control, Error, Result};
use std::mem::take;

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
    /// The run that was last started, with the same arguments.
    pub fn resume<'a>(
        &'a mut self,
        model: &'a Model,
        name: (u64, u64),
        control: &'a Control,
        memory: u64,
    ) -> Run<'a> {
        Run { engine: self, model, control, memory, name }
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
        for layer in 0..model.layers.len() {
            self.transmit(layer)?;
        }
        if self.engine.log.is_some() {
            self.engine.settle(model);
            self.guard()?;
        }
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
    fn transmit(&mut self, number: usize) -> Result<()> {
        let (model, step) = (self.model, self.engine.step);
        while self.engine.layers[number].sources.take(step, &mut self.engine.due.1) {
            let (contacts, sources, mut context) = self.engine.context(model, number);
            contacts.spread(sources, &mut context);
            // A short handful can't have added much.
            if self.engine.due.1.len() == CHUNK {
                self.engine.judge(model, number, self.control)?;
                self.guard()?;
            }
        }
        let layer = &model.layers[number];
        if matches!(layer.mixing, Mixing::Complete) && layer.is_open(step) {
            for part in 0.. {
                let (contacts, _, mut context) = self.engine.context(model, number);
                if !contacts.mix(part, &mut context) {
                    break;
                }
                self.engine.judge(model, number, self.control)?;
                self.guard()?;
            }
        }
        if self.engine.layers[number].candidates.has(step) {
            self.engine.judge(model, number, self.control)?;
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
