//! Cases that come from outside. Each falls on a person in proportion to their susceptibility.

use crate::Result;
use crate::engine::{Run, RunState};
use crate::model::Model;
use crate::model::interventions::{Action, Count};
use crate::random::Purpose;

/// If an import finds nobody to infect in this many tries, it takes a pass over everyone.
const TRIES: u32 = 200;
/// A revealed population goes on trying for up to one in this many of its people.
const SHARE_TO_TRY: u32 = 8;

impl Run<'_> {
    /// Adds the day's imported cases to the newly infected.
    #[inline(never)]
    pub(in crate::engine) fn import_cases(&mut self) -> Result<()> {
        for number in 0..self.model.interventions.len() {
            if let wanted @ 1.. = self.state.imports_due(self.model, number) {
                self.import(number, wanted)?;
            }
        }
        Ok(())
    }

    fn import(&mut self, number: usize, mut wanted: u32) -> Result<()> {
        let (model, state, work) = (self.model, &mut *self.state, &mut *self.work);
        let (key, step) = (state.key_of(model, number), state.step);
        let born = model.ever_born(step - 1);
        let most = if model.is_revealed { TRIES.max(born / SHARE_TO_TRY) } else { TRIES };
        let mut infect = |state: &mut RunState, person: u32| {
            state.mark_infected(person, state.states.get(person), &mut work.newly_infected);
            state.count(model, Count::Imports, 1);
        };
        while wanted > 0 {
            let mut stream = key.stream(Purpose::Imports, wanted, step, 0);
            let mut tries = (0..most)
                .take_while(|_| self.control.check().is_ok())
                .map(|at| (at, stream.below(born), stream.uniform()));
            let found = tries.find(|&(_, person, luck)| {
                state.block.has(person) && luck < state.susceptibility(model, person)
            });
            self.control.check()?;
            let soonest = work.partition.least(found.map_or(most, |found| found.0))?;
            if soonest == most {
                break;
            }
            if let Some((_, person, _)) = found.filter(|found| found.0 == soonest) {
                infect(state, person);
            }
            wanted -= 1;
        }
        if wanted > 0
            && work.partition.total(model.disease.susceptible.total(&state.row) as usize)? > 0
        {
            let mut ranked = Vec::new();
            for person in state.block.within(born) {
                self.control.check()?;
                if let susceptibility @ 1e-300.. = state.susceptibility(model, person) {
                    let wait = key.stream(Purpose::Imports, person, step, 2).exponential();
                    ranked.push(((wait.abs() / susceptibility).to_bits(), person));
                }
            }
            for (_, person) in work.partition.lowest(ranked, wanted as usize)? {
                infect(state, person);
            }
        }
        Ok(())
    }
}

impl RunState {
    /// Draws how many cases the intervention of this number imports today.
    pub(in crate::engine) fn imports_due(&self, model: &Model, number: usize) -> u32 {
        let (status, action) =
            (self.interventions[number].status, &model.interventions[number].action);
        let (&Action::Imports { count, per_day }, true) = (action, status.is_on) else { return 0 };
        let mut stream = self.key_of(model, number).stream(Purpose::Imports, 0, self.step, 1);
        let at_once = if status.since == model.clock.day(self.step) { count } else { 0 };
        stream.poisson(per_day) as u32 + at_once
    }

    /// Whether a case may yet be imported.
    pub(in crate::engine) fn awaits_imports(&self, model: &Model) -> bool {
        model.interventions.iter().zip(&self.interventions).any(|(one, own)| {
            let Action::Imports { count, per_day } = one.action else { return false };
            let (status, ended) = (&own.status, self.step / model.clock.per_day);
            let first_day_is_due = !status.is_on || ended < status.since || one.timing.repeats();
            (per_day > 0.0 || (count > 0 && first_day_is_due))
                && one.timing.may_return(status, ended)
        })
    }

    /// A person's susceptibility, from their state and their modifiers. It is 0 for the absent.
    fn susceptibility(&mut self, model: &Model, person: u32) -> f64 {
        match model.disease.states.get(usize::from(self.states.get(person))) {
            Some(state) if state.susceptibility > 0.0 && self.is_present(model, person) => {
                state.susceptibility
                    * self.modifiers.susceptibility(model, (self.step, &self.states), person)
            }
            _ => 0.0,
        }
    }
}
