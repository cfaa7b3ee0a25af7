//! People who age, die and are replaced. Each has one birthday pending: the day on which they enter
//! their next band of ages, or die.

use super::lifespans::Life;
use crate::Result;
use crate::engine::calendar::CHUNK;
use crate::engine::modifiers::Membership;
use crate::engine::people::ABSENT;
use crate::engine::{Run, RunState, Transition};
use crate::model::Model;
use crate::random::Purpose;
use std::sync::Arc;

impl Run<'_> {
    /// Carries out the birthdays of this step.
    #[inline(never)]
    pub(in crate::engine) fn grow_older(&mut self) -> Result<()> {
        let (model, state, due) = (self.model, &mut *self.state, &mut self.work.due_birthdays);
        while state.birthdays.take(state.step, due, CHUNK) {
            self.control.check()?;
            due.iter().for_each(|&person| state.have_birthday(model, person));
        }
        Ok(())
    }
}

impl RunState {
    /// Whether a newborn has taken over this id in `step` or later.
    pub(in crate::engine) fn was_born_since(&self, model: &Model, person: u32, step: u32) -> bool {
        model.has_aging && self.lifespans.lives[person].birth >= step.max(1) as i32
    }

    fn have_birthday(&mut self, model: &Model, person: u32) {
        let (Some(ages), Some(strata), step) = (&model.ages, &model.strata, self.step) else {
            return;
        };
        let (state, mut life) = (self.states.get(person), self.lifespans.lives[person]);
        // Those whom the disease killed stay counted, at the age at which they died.
        let is_alive = !model.disease.dead.has(state);
        if is_alive {
            self.add_to_sums(model, person, state, -1);
        }
        let dies = life.death == step;
        let stratum =
            if dies { strata.of(person, 0) } else { self.modifiers.stratum(strata, person) + 1 };
        if let Membership::Listed(table) = &mut self.modifiers.strata {
            Arc::make_mut(table)[person] = stratum;
        }
        if dies {
            life = Life { birth: step as i32, death: ages.death(self.key, person, 0, step) };
            Arc::make_mut(&mut self.lifespans.lives)[person] = life;
            self.row[usize::from(state)] -= i64::from(is_alive);
            self.log_transition(model, person, state, ABSENT);
            self.be_born(model, person);
        } else if is_alive {
            self.add_to_sums(model, person, state, 1);
        }
        self.birthdays.add(life.next_birthday(strata.next_band(stratum)), person);
    }

    /// A newborn takes over the id and the contacts of a person whose lifespan has ended. That
    /// holds for those whom the disease killed earlier too, so births don't depend on the epidemic.
    fn be_born(&mut self, model: &Model, person: u32) {
        self.modifiers.protections.iter_mut().for_each(|own| own.set(person, 0));
        // The visit is far from those of whoever had the id before, so that the draws differ.
        let visit = self.step.wrapping_mul(0x9e37_79b1) >> 1;
        self.row[0] += 1;
        self.add_to_sums(model, person, 0, 1);
        self.states.set(person, 0);
        self.visits.set(person, visit);
        self.log_transition(model, person, ABSENT, 0);
        let to = model.newborns.draw(|| self.key.stream(Purpose::Lifespan, person, self.step, 1));
        if to != 0 {
            self.make_transition(model, Transition { person, visit: visit + 1, from: 0, to });
        }
    }
}
