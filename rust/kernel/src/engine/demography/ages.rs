//! People's ages and strata at the start, and the age groups that they are counted in.

use super::Census;
use super::lifespans::Life;
use crate::engine::RunState;
use crate::engine::calendar::CHUNK;
use crate::engine::modifiers::Membership;
use crate::engine::people::ByPerson;
use crate::model::Model;
use crate::model::ages::Ages;
use crate::model::strata::Strata;
use crate::random::{LANES, Streams};
use crate::{Control, Result};
use std::sync::Arc;

impl RunState {
    /// Gives everyone their stratum, and their age if they have one. All are in the first state.
    pub(in crate::engine) fn start_strata(
        &mut self,
        model: &Model,
        control: &Control,
    ) -> Result<()> {
        self.modifiers.strata = match (&model.strata, &model.ages) {
            (Some(strata), Some(ages)) if model.is_revealed => {
                let census =
                    Census::new(model, self.id.shared_key(ages.runs_per_network), strata.bands());
                let ends = census.below_bands[1..].iter().chain([&model.size]);
                for (band, (first, end)) in (0..).zip(census.below_bands.iter().zip(ends)) {
                    self.row[model.layout.by_age(strata[band].group)] += i64::from(end - first);
                }
                Membership::Revealed(census)
            }
            (Some(strata), Some(ages)) => {
                Membership::Listed(self.draw_ages(model, strata, ages, control)?)
            }
            _ => Membership::ByKind,
        };
        Ok(())
    }

    /// Draws the age of each of the block's people, and returns their strata.
    fn draw_ages(
        &mut self,
        model: &Model,
        strata: &Strata,
        ages: &Ages,
        control: &Control,
    ) -> Result<Arc<ByPerson<u16>>> {
        let (people, key) =
            (self.block.within(model.size), self.id.shared_key(ages.runs_per_network));
        let mut table = match std::mem::take(&mut self.modifiers.strata) {
            Membership::Listed(old) => old,
            _ => Arc::default(),
        };
        let (own, lives) = (Arc::make_mut(&mut table), Arc::make_mut(&mut self.lifespans.lives));
        own.start(people.clone());
        lives.start(if ages.aging { people.clone() } else { 0..0 });
        self.birthdays.start(model.steps, CHUNK);
        let (mut streams, mut drawn) = (Streams::default(), [0; LANES]);
        let mut counts = vec![0; strata.iter().count()];
        for first in people.clone().step_by(LANES) {
            control.check()?;
            let some = first..people.end.min(first.saturating_add(LANES as u32));
            ages.draw_all(key, some.clone(), &mut streams, &mut drawn);
            for (person, &age) in some.clone().zip(&drawn) {
                own[person] = strata.of(person, age);
            }
            some.clone().for_each(|person| counts[usize::from(own[person])] += 1);
            for (person, &age) in some.zip(&drawn).take_while(|_| ages.aging) {
                let life =
                    Life { birth: -(age as i32), death: ages.death(self.key, person, age, 0) };
                lives[person] = life;
                self.birthdays.add(life.next_birthday(strata.next_band(own[person])), person);
            }
        }
        for (stratum, count) in strata.iter().zip(counts) {
            self.row[model.layout.by_age(stratum.group)] += count;
        }
        Ok(table)
    }

    /// A person's age in days, if people have ages and the population is not revealed.
    pub fn age(&self, model: &Model, person: u32) -> Option<u32> {
        let ages = model.ages.as_ref().filter(|_| !model.is_revealed)?;
        Some(match ages.aging {
            true => (self.step as i32 - self.lifespans.lives[person].birth) as u32,
            false => ages.at_start(self.id.shared_key(ages.runs_per_network), person),
        })
    }

    /// Everyone's age in days, if people have ages.
    pub fn ages(&self, model: &Model) -> Vec<u32> {
        match self.modifiers.strata.census() {
            Some(census) => census.ages(model),
            None => (0..model.size).map_while(|person| self.age(model, person)).collect(),
        }
    }

    /// The age group that a person is counted in, if people have ages.
    #[inline(always)]
    pub(in crate::engine) fn age_group(&self, model: &Model, person: u32) -> Option<usize> {
        let strata = model.strata_by_age()?;
        Some(strata[self.modifiers.stratum(strata, person)].group)
    }

    /// Adds to a column of the person's age group, if people have ages.
    #[inline]
    pub(in crate::engine) fn count_by_age(
        &mut self,
        model: &Model,
        person: u32,
        column: usize,
        change: i64,
    ) {
        if let Some(group) = self.age_group(model, person) {
            self.row[model.layout.by_age(group) + column] += change;
        }
    }
}
