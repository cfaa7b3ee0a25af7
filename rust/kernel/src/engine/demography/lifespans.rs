//! The step in which each person dies of other causes, at a cost that does not grow with people.
//!
//! Each death takes someone alive, at random. Where the people at the start are interchangeable,
//! they may as well die in order of id, and otherwise in a shuffled order. That leaves only the few
//! deaths that fall on newborns to be drawn. Even those grow with the population, so a large one is
//! dealt by id into districts, which take the deaths in turn and are drawn when first asked about.

use crate::engine::people::ByPerson;
use crate::model::vital_schedule::{EPOCH, VitalSchedule};
use crate::model::{MAX_DISTRICT, Model, NEVER};
use crate::random::{Key, Permutation, Purpose, Skips};
use crate::{Control, Result};
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// When each person dies of other causes.
#[derive(Debug, Clone, Default)]
pub(crate) struct Lifespans {
    key: Key,
    /// The number of districts is 2 to this power.
    shift: u32,
    /// Each first person's place in the order of death. It is empty where that is their id.
    order: Arc<Vec<u32>>,
    /// A revealed population has that order in this form.
    revealed_order: Option<Permutation>,
    districts: FxHashMap<u32, Arc<District>>,
    newborn_deaths: usize,
    /// Where people have ages, this has the life of whoever now has each id, and the rest is
    /// unused.
    pub(super) lives: Arc<ByPerson<Life>>,
}

/// The span of one person's life.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Life {
    /// The row in which they were 0 days old.
    pub birth: i32,
    pub death: u32,
}

#[derive(Debug, Default)]
struct District {
    /// For each death of a newborn, how many of the first people died before it.
    preceded_by: Vec<u32>,
    /// The death step of each newborn who dies, by id.
    newborns: FxHashMap<u32, u32>,
}

impl Life {
    /// The step in which the person reaches an age in days, or dies if that comes first.
    pub fn next_birthday(self, age: Option<u32>) -> u32 {
        let step = age.map_or(i64::MAX, |age| i64::from(self.birth) + i64::from(age));
        step.min(self.death.into()) as u32
    }
}

impl Lifespans {
    pub(in crate::engine) fn start(
        &mut self,
        model: &Model,
        key: Key,
        control: &Control,
    ) -> Result<()> {
        self.key = key;
        self.shift = model.size.div_ceil(MAX_DISTRICT).next_power_of_two().ilog2();
        if !self.order.is_empty() {
            Arc::make_mut(&mut self.order).clear();
        }
        self.districts.clear();
        self.newborn_deaths = 0;
        let shuffle = || Permutation::new(key, Purpose::DeathOrder, model.size);
        self.revealed_order = (model.is_revealed && model.schedule.is_some()).then(shuffle);
        let distinct = !model.is_revealed && model.tells_people_apart();
        if distinct && model.schedule.as_ref().is_some_and(|s| s.dead(model.steps) > 0) {
            let mut stream = key.stream(Purpose::DeathOrder, 0, 0, 0);
            let order = Arc::make_mut(&mut self.order);
            for person in 0..model.size {
                control.check()?;
                order.push(person);
                order.swap(person as usize, stream.below(person + 1) as usize);
            }
        }
        if let Some(schedule) = model.schedule.as_ref().filter(|_| model.heavy_turnover() > 0.0) {
            for number in 0..1 << self.shift {
                let district =
                    District::draw(schedule, model.steps, key, self.shift, number, control)?;
                self.newborn_deaths += district.preceded_by.len();
                self.districts.insert(number, district.into());
            }
        }
        Ok(())
    }

    /// Everyone who may die within the run, at a cost that follows the deaths and the births.
    pub fn mortal(&self, model: &Model) -> impl Iterator<Item = u32> + use<> {
        let dead = model.schedule.as_ref().map_or(0, |schedule| schedule.dead(model.steps));
        let (order, is_shuffled) = (self.revealed_order, !self.order.is_empty());
        let elders = 0..if is_shuffled { model.size } else { dead.min(model.size) };
        elders
            .map(move |place| order.map_or(place, |order| order.at(place)))
            .chain(model.size..model.ids())
    }

    /// The step in which a person dies of other causes, or `NEVER`.
    #[inline(always)]
    pub fn death(&mut self, model: &Model, person: u32) -> u32 {
        let Some(schedule) = &model.schedule else {
            return if model.has_aging { self.lives[person].death } else { NEVER };
        };
        let place = match self.revealed_order {
            Some(order) if person < model.size => order.place_of(person),
            _ => self.order.get(person as usize).copied().unwrap_or(person),
        };
        if place < model.size && place >= schedule.dead(model.steps) {
            return NEVER;
        }
        let step = self.look_up(model, schedule, place);
        if step <= model.steps { step } else { NEVER }
    }

    #[inline(never)]
    fn look_up(&mut self, model: &Model, schedule: &VitalSchedule, place: u32) -> u32 {
        let (shift, number) = (self.shift, place & ((1 << self.shift) - 1));
        let district = self.districts.entry(number).or_insert_with(|| {
            let district =
                District::draw(schedule, model.steps, self.key, shift, number, &Control::default())
                    .unwrap_or_default();
            self.newborn_deaths += district.preceded_by.len();
            district.into()
        });
        if place >= model.size {
            return district.newborns.get(&place).copied().unwrap_or(NEVER);
        }
        let elders = place >> shift;
        let newborns = district.preceded_by.partition_point(|&before| before <= elders);
        schedule.step_of_death((u64::from(elders) + newborns as u64) << shift | u64::from(number))
    }

    pub fn bytes(&self) -> usize {
        self.lives.bytes() + 4 * self.order.capacity() + 24 * self.newborn_deaths
    }
}

impl District {
    /// Finds the deaths that fall on newborns: by skips at a chance that is high enough for the
    /// whole epoch, thinned to the true share of newborns among the living.
    fn draw(
        schedule: &VitalSchedule,
        steps: u32,
        key: Key,
        shift: u32,
        number: u32,
        control: &Control,
    ) -> Result<Self> {
        // How many of the first `total` ids, or deaths, belong to this district.
        let own = |total: u32| {
            ((u64::from(total) + (1 << shift) - 1 - u64::from(number)) >> shift) as u32
        };
        let elders = own(schedule.ever(0));
        let (mut district, mut moved) = (Self::default(), FxHashMap::default());
        let mut stream = key.stream(Purpose::Deaths, number, 0, 0);
        for start in (0..steps).step_by(EPOCH as usize) {
            control.check()?;
            let (first, end) = (own(schedule.dead(start)), own(schedule.dead(start + EPOCH)));
            let most =
                own(schedule.ever(start + EPOCH)) - elders - district.preceded_by.len() as u32;
            let fewest = own(schedule.ever(start)).saturating_sub(end) + 1;
            let bound = (f64::from(most) / f64::from(fewest)).min(1.0);
            Skips::new(bound).each(&mut stream, (end - first).into(), |index, stream| {
                let death = first + index as u32;
                let step = schedule.step_of_death(u64::from(death) << shift | u64::from(number));
                let (ever, gone) =
                    (own(schedule.ever(step - 1)), district.preceded_by.len() as u32);
                if stream.uniform() * bound * f64::from(ever - death)
                    < f64::from(ever - elders - gone)
                {
                    // The living newborns stand in places `gone..`, each at first in its own.
                    let place = gone + stream.below(ever - elders - gone);
                    let front = moved.remove(&gone).unwrap_or(gone);
                    let chosen = if place == gone {
                        front
                    } else {
                        moved.insert(place, front).unwrap_or(place)
                    };
                    let newborn = (elders + chosen) << shift | number;
                    district.newborns.insert(newborn, step);
                    district.preceded_by.push(death - gone);
                }
            });
        }
        Ok(district)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Spec;
    use crate::random::chi_square::assert_follows;

    fn model(size: u32, births: f64, deaths: f64) -> Model {
        let spec = serde_json::json!({
            "days": 40, "transmission": 0, "initial": [],
            "population": { "size": size, "birth_rate": births, "death_rate": deaths },
            "contacts": { "kind": "random", "mean_degree": 1, "storage": "stored", "runs_per_network": 1 },
            "states": [{
                "key": "", "duration_key": "", "infectiousness": 0, "susceptibility": 0,
                "on_infection": [], "next": [], "dead": false,
            }],
        });
        Model::new(&Spec::from_json(&spec.to_string()).unwrap(), &Default::default(), &[]).unwrap()
    }

    fn deaths(model: &Model, run: u64) -> Vec<u32> {
        let mut lifespans = Lifespans::default();
        lifespans.start(model, Key::new(1, run), &Control::default()).unwrap();
        (0..model.ids()).map(|person| lifespans.death(model, person).min(41)).collect()
    }

    #[test]
    fn every_step_has_exactly_its_scheduled_deaths() {
        for (size, births, rate) in [(30, 2e4, 3e4), (30, 0.0, 365e3), (1_200_001, 4e3, 3e3)] {
            let model = model(size, births, rate);
            let schedule = model.schedule.as_ref().unwrap();
            let mut counts = [0; 42];
            for (person, step) in (0..).zip(deaths(&model, 0)) {
                assert!(step > schedule.birth_row(person));
                counts[step as usize] += 1;
            }
            for step in 1..=40 {
                assert_eq!(counts[step as usize], schedule.dead(step) - schedule.dead(step - 1));
            }
        }
    }

    #[test]
    fn all_the_living_run_the_same_risk() {
        let model = model(30, 3e4, 2e4);
        let schedule = model.schedule.as_ref().unwrap();
        for person in [0, 29, 30, 70] {
            let (mut chances, mut alive) = (vec![0.0; 41], 1.0);
            for step in schedule.birth_row(person) + 1..=40 {
                let dying = schedule.dead(step) - schedule.dead(step - 1);
                chances[step as usize] =
                    alive * f64::from(dying) / f64::from(schedule.living(step - 1));
                alive -= chances[step as usize];
            }
            let steps = (0..10_000).map(|run| deaths(&model, run)[person as usize] as usize);
            assert_follows(&chances, steps);
        }
    }
}
