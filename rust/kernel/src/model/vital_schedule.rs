//! The numbers of births and deaths in each step, and the edges that newborns bring.
//!
//! Each step adds rate / 1000 x living / 365 to one accumulator for births and one for deaths, and
//! their whole parts take place. People get their ids in order of birth.

use crate::error::within;
use crate::random::{Key, Purpose};
use crate::{Error, Result};

/// Deaths are drawn this many steps at a time. The schedule covers whole epochs, so that the last
/// day of a run cannot change the draws for earlier ones.
pub const EPOCH: u32 = 16;
/// At this rate per 1,000 and year, everyone gives birth or dies every day.
const MAX_RATE: f64 = 365_000.0;
const MAX_IDS: u32 = 4_000_000_000;

/// How many people have been born and have died by each row, which is the same in every run.
#[derive(Debug)]
pub(crate) struct VitalSchedule {
    rates: (f64, f64),
    steps: u32,
    /// By row: everyone so far, alive or not, and the deaths so far.
    ever: Vec<u32>,
    dead: Vec<u32>,
    /// By row: the sum over the newborns so far of 1 / (the others alive at that birth).
    linking: Vec<f64>,
}

impl VitalSchedule {
    pub fn new(size: u32, rates: (f64, f64), steps: u32) -> Result<Self> {
        within("population.birth_rate", rates.0, 0.0, MAX_RATE)?;
        within("population.death_rate", rates.1, 0.0, MAX_RATE)?;
        let mut schedule =
            Self { rates, steps, ever: vec![size], dead: vec![0], linking: vec![0.0] };
        let (mut births_due, mut deaths_due) = (0.0, 0.0);
        for step in 1..=steps.next_multiple_of(EPOCH) {
            let living = schedule.living(step - 1);
            births_due += rates.0 / 1000.0 * f64::from(living) / 365.0;
            deaths_due += rates.1 / 1000.0 * f64::from(living) / 365.0;
            let (births, deaths) = (births_due as u32, (deaths_due as u32).min(living));
            births_due -= f64::from(births);
            deaths_due -= f64::from(deaths);
            schedule.ever.push(schedule.ever(step - 1).saturating_add(births));
            schedule.dead.push(schedule.dead(step - 1) + deaths);
            let linking = f64::from(births) / schedule.others(step);
            schedule.linking.push(schedule.linking[step as usize - 1] + linking);
        }
        if schedule.ever(steps) > MAX_IDS {
            let rule = format_args!("more than {MAX_IDS} people would live within {steps} days");
            return Err(Error::invalid("population.birth_rate", rates.0, rule));
        }
        Ok(schedule)
    }

    pub fn is_for(&self, size: u32, rates: (f64, f64), steps: u32) -> bool {
        (self.ever[0], self.rates, self.steps) == (size, rates, steps)
    }

    pub fn has_births(&self) -> bool {
        self.rates.0 > 0.0
    }

    #[inline]
    pub fn ever(&self, row: u32) -> u32 {
        self.ever[row as usize]
    }

    #[inline]
    pub fn dead(&self, row: u32) -> u32 {
        self.dead[row as usize]
    }

    pub fn living(&self, row: u32) -> u32 {
        self.ever(row) - self.dead(row)
    }

    fn others(&self, row: u32) -> f64 {
        (f64::from(self.living(row)) - 1.0).max(1.0)
    }

    /// The first row in which a person is alive.
    pub fn birth_row(&self, person: u32) -> u32 {
        self.ever.partition_point(|&ever| ever <= person) as u32
    }

    /// The step of the death with this number, counted from 0. Past the end if there is none.
    pub fn step_of_death(&self, number: u64) -> u32 {
        self.dead.partition_point(|&dead| u64::from(dead) <= number) as u32
    }

    /// The chance that someone born in `row` has an edge to a given older person.
    pub fn edge_chance(&self, row: u32, mean_degree: f64) -> f64 {
        -libm::expm1(-mean_degree / self.others(row))
    }

    /// Visits, in order of id, the newborns younger than `person` who have an edge to them and are
    /// born by `last_row`. A newborn picks Poisson(`mean_degree`) of the living, so the picks that
    /// fall on one person are a Poisson process along `linking`.
    #[inline]
    pub fn newborn_contacts(
        &self,
        key: Key,
        person: u32,
        mean_degree: f64,
        last_row: u32,
        mut visit: impl FnMut(u32),
    ) {
        let mut stream = key.stream(Purpose::NewbornEdges, person, 0, 0);
        let spacing = 1.0 / mean_degree.abs();
        let own_row = if person < self.ever[0] { 1 } else { self.birth_row(person) };
        let (mut position, mut latest) = (self.linking[own_row as usize - 1], person);
        loop {
            position += stream.exponential_for(f64::from(self.ever[0]) * spacing) * spacing;
            if position.is_nan() || position >= self.linking[last_row as usize] {
                return;
            }
            let row = self.linking.partition_point(|&sum| sum <= position) as u32;
            let first = self.ever(row - 1);
            let place = (position - self.linking[row as usize - 1]) * self.others(row);
            let newborn = first + (place as u32).min((self.ever(row) - first).saturating_sub(1));
            if newborn > latest {
                visit(newborn);
                latest = newborn;
            }
        }
    }
}
