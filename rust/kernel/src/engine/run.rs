//! A run in progress, and the phases of its step.

use super::{Engine, Move};
use crate::calendar::CHUNK;
use crate::layer::{Layer, Mixing};
use crate::model::Model;
use crate::random::{Key, LANES, Purpose};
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
    is_lean: bool,
    draws_ahead: bool,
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
        let is_simple =
            matches!(&model.layers[..], [only] if only.risk.is_none() && !only.is_space());
        let is_lean = model.is_plain && is_simple && model.clock.per_day == 1 && self.log.is_none();
        let draws_ahead =
            is_lean && model.disease.is_chain && model.schedule.is_none() && !self.is_watched;
        Run { engine: self, model, control, memory, name, is_lean, draws_ahead }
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

    #[inline]
    pub(crate) fn row(&self) -> &[i64] {
        self.engine.row()
    }

    /// Nobody is infectious or on the way to it, and no case will be imported.
    #[inline]
    pub(crate) fn is_over(&self) -> bool {
        self.engine.is_over(self.model)
    }

    /// Nobody will enter or leave a state again, but for births and deaths in the first.
    #[inline]
    pub(crate) fn is_still(&self) -> bool {
        let unborn = self.engine.missing() > 0 && self.model.schedule.is_some();
        !self.engine.awaits_moves() && !unborn && self.model.is_plain && self.is_over()
    }

    /// Moves on to the end of the next day.
    #[inline]
    pub(crate) fn day(&mut self) -> Result<()> {
        self.steps(self.model.clock.per_day)
    }

    /// There are `model().steps` in all. The row's events are those of the day so far. A split run
    /// is not taken past the end of a day in one call.
    #[inline]
    pub(crate) fn steps(&mut self, steps: u32) -> Result<()> {
        if self.is_lean {
            return (0..steps)
                .try_for_each(|_| self.advance::<true>().and_then(|()| self.engine.add_up()));
        }
        let (clock, end) = (self.model.clock, self.engine.step + steps);
        while self.engine.step < end {
            self.advance::<false>()?;
            let left = clock.left(self.engine.step);
            if left > 1 && left + 1 == clock.per_day && self.all_are_idle()? {
                self.engine.step = end.min(self.engine.step + left - 1);
            }
        }
        self.engine.add_up()
    }

    /// Nothing can happen before the last step of the day.
    fn all_are_idle(&mut self) -> Result<bool> {
        let (model, engine) = (self.model, &*self.engine);
        let mut campaigns = model.policy.campaigns();
        let is_idle = model.disease.active.total(&engine.row) == 0
            && engine.moves.is_empty()
            && engine.deeds.is_empty()
            && !model.layers.iter().any(Layer::is_space)
            && campaigns.all(|(at, one)| one.early == 0 || !engine.progress[at].status.is_on);
        Ok(self.engine.part.total((!is_idle).into())? == 0)
    }

    fn advance<const LEAN: bool>(&mut self) -> Result<()> {
        self.control.check()?;
        let (model, missing) = (self.model, self.engine.missing());
        self.engine.step += 1;
        let left = if LEAN { 0 } else { model.clock.left(self.engine.step) };
        let (dawns, acts) = (left + 1 == model.clock.per_day, !LEAN && !model.policy.0.is_empty());
        if acts && dawns {
            self.engine.decide(model);
        }
        if LEAN {
            self.engine.row[model.layout.states..].fill(0);
            self.transmit::<LEAN>(0, 0)?;
        } else {
            if dawns {
                model.layout.clear(&mut self.engine.row);
            }
            for (number, layer) in model.layers.iter().enumerate() {
                (0..layer.channels())
                    .try_for_each(|channel| self.transmit::<LEAN>(number, channel))?;
            }
        }
        if self.engine.part.is_split() {
            self.engine.judge_posted::<LEAN>(model, self.control)?;
        }
        if !LEAN && self.engine.log.as_ref().is_some_and(|log| !log.hits.is_empty()) {
            self.engine.settle(model);
            self.guard()?;
        }
        self.engine.row[model.layout.infections()] += self.engine.struck.len() as i64;
        if !LEAN && !model.is_plain {
            self.note_infections(left == 0)?;
        }
        if self.engine.moves.has(self.engine.step) {
            self.end_stays::<LEAN>()?;
        }
        if LEAN && self.engine.courses.awaits(self.engine.step - 1) {
            self.engine.count_courses(model);
        }
        if !self.engine.struck.is_empty() {
            self.infect::<LEAN>()?;
        }
        if acts {
            self.engine.act(model, self.control)?;
        }
        if !LEAN && left == 0 {
            self.guard()?;
        }
        if !LEAN && model.ages.is_some() {
            self.engine.grow_older(model, self.control)?;
            if acts {
                self.engine.perform_due(model, self.control)?;
            }
        }
        if let Some(schedule) = &model.schedule {
            self.engine.renew(model, schedule, missing);
        }
        Ok(())
    }

    /// Counts them by age, and only then adds the imported, who are not among the infections.
    #[inline(never)]
    fn note_infections(&mut self, ends_the_day: bool) -> Result<()> {
        let (model, engine) = (self.model, &mut *self.engine);
        for place in 0..engine.struck.len() {
            engine.count_by_age(model, engine.struck[place].0, model.layout.infections(), 1);
        }
        if ends_the_day { engine.import(model, self.control) } else { Ok(()) }
    }

    /// Judging after each handful of sources keeps this step's own candidates from piling up.
    #[inline(always)]
    fn transmit<const LEAN: bool>(&mut self, number: usize, channel: usize) -> Result<()> {
        let (model, step) = (self.model, self.engine.step);
        let handful = if model.layers[number].mean_degree > 1000.0 { CHUNK } else { LANES };
        while self.engine.layers[number].channels[channel].sources.take(
            step,
            &mut self.engine.due.1,
            handful,
        ) {
            let (contacts, (sources, lanes), mut context) =
                self.engine.context(model, number, channel);
            contacts.spread(sources, lanes, &mut context);
            // A short handful can't have added much.
            if self.engine.due.1.len() >= CHUNK {
                self.engine.judge::<LEAN>(model, number, channel, self.control)?;
                self.guard()?;
            }
        }
        let layer = &model.layers[number];
        if matches!(layer.mixing, Mixing::Complete) && layer.is_open(step) {
            for part in 0.. {
                let (contacts, _, mut context) = self.engine.context(model, number, channel);
                if !contacts.mix(part, &mut context) {
                    break;
                }
                self.engine.judge::<LEAN>(model, number, channel, self.control)?;
                self.guard()?;
            }
        }
        if !LEAN && layer.is_space() {
            let threads = self.engine.threads;
            let (contacts, _, mut context) = self.engine.context(model, number, channel);
            contacts.roam(&mut context, threads, self.control)?;
        }
        if self.engine.layers[number].channels[channel].candidates.has(step) {
            self.engine.judge::<LEAN>(model, number, channel, self.control)?;
        }
        Ok(())
    }

    #[inline(never)]
    fn end_stays<const LEAN: bool>(&mut self) -> Result<()> {
        let mut due = take(&mut self.engine.due.0);
        while self.engine.moves.take(self.engine.step, &mut due, LANES) {
            due.iter().for_each(|&end| self.engine.finish_stay::<LEAN>(self.model, end));
            self.control.check()?;
        }
        self.engine.due.0 = due;
        Ok(())
    }

    #[inline(never)]
    fn infect<const LEAN: bool>(&mut self) -> Result<()> {
        let (model, mut struck) = (self.model, take(&mut self.engine.struck));
        for some in struck.chunks(LANES) {
            let engine = &mut *self.engine;
            if LEAN && self.draws_ahead {
                engine.begin_courses(model, some);
            } else {
                for &(person, from) in some {
                    let visit = engine.people.visit(person) + 1;
                    let outcomes = engine.branches::<LEAN>(model, person, from, true);
                    let to =
                        outcomes.draw(|| engine.key.stream(Purpose::Outcome, person, visit, 0));
                    engine.enter::<LEAN>(model, Move { person, visit, from, to });
                }
            }
            if some.len() >= CHUNK {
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
