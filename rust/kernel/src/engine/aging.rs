//! People who age, die and are replaced. Each has one event pending: their next band, or death.

use super::{Engine, Move};
use crate::calendar::CHUNK;
use crate::demography::Life;
use crate::model::Model;
use crate::people::GONE;
use crate::random::{Key, Purpose};
use crate::{Control, Result};
use std::mem::take;

impl Engine {
    /// Gives everyone their class, and their age if they have one. All are in the first state.
    pub(super) fn start_traits(
        &mut self,
        model: &Model,
        (seed, run): (u64, u64),
        control: &Control,
    ) -> Result<()> {
        let Some(traits) = &model.traits else { return Ok(()) };
        self.birthdays.start(model.steps, CHUNK);
        let ages =
            model.ages.as_ref().map(|ages| (ages, Key::new(seed, run / ages.runs_per_network)));
        let people = self.part.block.within(model.size);
        self.lifespans.lives.start(if ages.is_some() { people.clone() } else { 0..0 });
        for person in people {
            control.check()?;
            let age = ages.map_or(0, |(ages, key)| ages.at_start(key, person));
            self.standing.classes[person] = traits.class_of(person, age);
            if let Some((ages, _)) = ages {
                let life =
                    Life { birth: -(age as i32), death: ages.death(self.key, person, age, 0) };
                self.lifespans.lives[person] = life;
                self.count_by_age(model, person, 0, 1);
                self.await_birthday(model, person);
            }
        }
        Ok(())
    }

    /// In days. It stands still in a model without aging.
    pub fn age(&self, model: &Model, person: u32) -> Option<u32> {
        let now = if model.ages.as_ref()?.aging { self.step as i32 } else { 0 };
        Some((now - self.lifespans.lives[person].birth) as u32)
    }

    /// Adds to a column of the person's age group.
    #[inline]
    pub(super) fn count_by_age(&mut self, model: &Model, person: u32, column: usize, change: i64) {
        if let (Some(traits), Some(_)) = (&model.traits, &model.ages) {
            let group = traits.classes[usize::from(self.standing.classes[person])].group;
            self.row[model.layout.by_age(group) + column] += change;
        }
    }

    fn await_birthday(&mut self, model: &Model, person: u32) {
        if let (Some(traits), Some(true)) =
            (&model.traits, model.ages.as_ref().map(|ages| ages.aging))
        {
            let Life { birth, death } = self.lifespans.lives[person];
            let band = usize::from(self.standing.classes[person]) % traits.bands.len();
            let next = traits.bands.get(band + 1).map(|&age| i64::from(birth) + i64::from(age));
            self.birthdays.add(next.map_or(death, |step| step.min(death.into()) as u32), person);
        }
    }

    pub(super) fn grow_older(&mut self, model: &Model, control: &Control) -> Result<()> {
        let mut due = take(&mut self.due_birthdays);
        while self.birthdays.take(self.step, &mut due, CHUNK) {
            control.check()?;
            for &person in &due {
                let state = self.people.state(person);
                let class = self.standing.classes[person] + 1;
                if self.lifespans.lives[person].death == self.step {
                    self.replace(model, person, state);
                } else if model.disease.states[usize::from(state)].dead {
                    // They stay counted at the age at which they died.
                    self.standing.classes[person] = class;
                } else {
                    self.tally(model, person, state, -1);
                    self.standing.classes[person] = class;
                    self.tally(model, person, state, 1);
                }
                self.await_birthday(model, person);
            }
        }
        self.due_birthdays = due;
        Ok(())
    }

    /// A newborn takes the person's id and contacts. Someone whom the disease killed stays counted,
    /// and is replaced only now: so births don't depend on the epidemic.
    fn replace(&mut self, model: &Model, person: u32, state: u8) {
        let (Some(ages), Some(traits), step) = (&model.ages, &model.traits, self.step) else {
            return;
        };
        if !model.disease.states[usize::from(state)].dead {
            self.row[usize::from(state)] -= 1;
            self.tally(model, person, state, -1);
        }
        self.note(model, person, state, GONE);
        let life = Life { birth: step as i32, death: ages.death(self.key, person, 0, step) };
        self.lifespans.lives[person] = life;
        self.standing.classes[person] = traits.class_of(person, 0);
        for shields in self.standing.shields.iter_mut().filter(|shields| !shields.is_empty()) {
            shields[person] = 0;
        }
        // Far from the visits of whoever had the id before, so that the draws differ.
        let visit = step.wrapping_mul(0x9e37_79b1) >> 1;
        self.row[0] += 1;
        self.tally(model, person, 0, 1);
        self.people.set_state(person, 0);
        self.people.set_visit(person, visit);
        self.note(model, person, GONE, 0);
        let to = model.newborns.draw(|| self.key.stream(Purpose::Lifespan, person, step, 1));
        if to != 0 {
            self.place(model, Move { person, visit: visit + 1, from: 0, to });
        }
    }
}
