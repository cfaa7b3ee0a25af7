//! Ages at the start, and ages at death, from tables by year of age. A year has 365 days.

use crate::Result;
use crate::error::require;
use crate::model::Inputs;
use crate::model::NEVER;
use crate::model::spec::Branch;
use crate::random::{Key, LANES, NO_WORDS, Purpose, Streams, uniform_of};
use serde::Deserialize;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

const SLICE_BITS: u32 = 11;
const YEAR: f64 = 365.0;
/// The greatest age at the start, in days.
const MAX_AGE: u32 = 200 * 365;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct AgesSpec {
    table: Arc<AgeTable>,
    /// The number of an array with each person's age in days, in place of the pyramid. Unless
    /// they are `exact`, each is up to a year more.
    given: Option<usize>,
    #[serde(default)]
    exact: bool,
    /// In place of the pyramid: runs of consecutive people, each as one past its last id, its
    /// first age in days, and the days that its ages span.
    #[serde(default)]
    ranges: Vec<(u32, u32, u32)>,
    /// Runs with the same network have the same ages.
    runs_per_network: u64,
    /// The first day of each group that is counted, from 0.
    pub groups: Vec<u32>,
    pub aging: bool,
    pub newborns: Vec<Branch>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct AgeTable {
    /// The share of the people who are younger than 1, 2, ... years.
    younger: Vec<f64>,
    /// The hazard of death from birth to 0, 1, 2, ... years. The last year's rate goes on.
    hazards: Vec<f64>,
    #[serde(skip)]
    first_years: OnceLock<Vec<u8>>,
}

impl AgeTable {
    /// For each of some equal slices of the people, the youngest year in it. A search that starts
    /// there seldom has to go on.
    fn first_years(&self) -> &[u8] {
        let year = |slice: u32| {
            let share = f64::from(slice) / f64::from(1 << SLICE_BITS);
            self.younger.partition_point(|&younger| younger <= share) as u8
        };
        self.first_years.get_or_init(|| (0..1 << SLICE_BITS).map(year).collect())
    }
}

impl PartialEq for AgeTable {
    fn eq(&self, other: &Self) -> bool {
        (&self.younger, &self.hazards) == (&other.younger, &other.hazards)
    }
}

/// How people's ages and lifespans are drawn.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Ages {
    table: Arc<AgeTable>,
    given: Option<Arc<Vec<u32>>>,
    exact: bool,
    ranges: Vec<(u32, u32, u32)>,
    pub runs_per_network: u64,
    pub aging: bool,
}

impl Ages {
    pub fn new(spec: &AgesSpec, inputs: &Inputs, size: u32) -> Result<Self> {
        let AgeTable { younger, hazards, .. } = &*spec.table;
        let rising = |values: &[f64]| values.len() <= 200 && values.is_sorted() && values.len() > 1;
        let tables = rising(younger) && rising(hazards) && hazards[0] == 0.0;
        let groups = spec.groups.first() == Some(&0) && spec.groups.is_sorted_by(|a, b| a < b);
        require(tables && groups && spec.runs_per_network > 0, "ages that do not hold together")?;
        let given = spec.given.map(|number| inputs.array(number)).transpose()?.cloned();
        let sound = |days: &Arc<Vec<u32>>| {
            days.len() == size as usize && days.iter().all(|&age| age < MAX_AGE)
        };
        require(given.as_ref().is_none_or(sound), "ages that do not suit the people")?;
        let ranges = spec.ranges.clone();
        let sound = |&(_, first, days): &(u32, u32, u32)| days > 0 && first.max(days) <= MAX_AGE;
        require(ranges.iter().all(sound), "ranges of ages that do not hold together")?;
        let (table, runs_per_network) = (spec.table.clone(), spec.runs_per_network);
        Ok(Self { table, given, exact: spec.exact, ranges, runs_per_network, aging: spec.aging })
    }

    /// A person's age in days at the start. `key` is the key of the run's network.
    pub fn at_start(&self, key: Key, person: u32) -> u32 {
        let mut stream = key.stream(Purpose::Age, person, 0, 0);
        if let Some(&(_, first, days)) = self.ranges.iter().find(|range| person < range.0) {
            return first + stream.below(days);
        }
        let (day, share) = (stream.below(365), stream.uniform());
        match &self.given {
            Some(days) => days[person as usize] + if self.exact { 0 } else { day },
            None => {
                365 * self.table.younger.partition_point(|&younger| younger <= share) as u32 + day
            }
        }
    }

    /// Does what `at_start` does for up to `LANES` people.
    #[inline]
    pub fn draw_all(&self, key: Key, people: Range<u32>, streams: &mut Streams, ages: &mut [u32]) {
        streams.start(key, Purpose::Age, people.clone().map(|person| [person, 0, 0]));
        let [mut days, mut first, mut second] = [NO_WORDS; 3];
        [&mut days, &mut first, &mut second].into_iter().for_each(|outputs| streams.next(outputs));
        let (younger, first_years) = (&self.table.younger[..], self.table.first_years());
        for ((at, person), age) in (0..LANES).zip(people).zip(ages) {
            let day = u64::from(days[at]) * 365;
            // `below` may draw again after a product whose low word is this small.
            if self.follow_ids() || (day as u32) < 365 {
                *age = self.at_start(key, person);
                continue;
            }
            let share = uniform_of(first[at], second[at]);
            let mut year = usize::from(first_years[(first[at] >> (32 - SLICE_BITS)) as usize]);
            while younger.get(year).is_some_and(|&younger| younger <= share) {
                year += 1;
            }
            *age = 365 * year as u32 + (day >> 32) as u32;
        }
    }

    /// The age in days that this share of the pyramid's people are below.
    pub fn at_share(&self, share: f64) -> u32 {
        let younger = &self.table.younger;
        let year = younger.partition_point(|&younger| younger <= share);
        let before = year.checked_sub(1).map_or(0.0, |last| younger[last]);
        let part = younger.get(year).map_or(0.0, |after| (share - before) / (after - before));
        365 * year as u32 + ((part * YEAR) as u32).min(364)
    }

    /// Whether a person's id says something about their age.
    pub fn follow_ids(&self) -> bool {
        self.given.is_some() || !self.ranges.is_empty()
    }

    /// The share of the people at the start who are younger than this many days.
    pub fn share_below(&self, days: u32) -> f64 {
        let part = |year: u32| (f64::from(days) / YEAR - f64::from(year)).clamp(0.0, 1.0);
        if let Some(ages) = &self.given {
            let below =
                |&age: &u32| if self.exact { f64::from(age < days) } else { part(age / 365) };
            return ages.iter().map(below).sum::<f64>() / ages.len() as f64;
        }
        let befores = [0.0].iter().chain(&self.table.younger);
        (0..).zip(befores.zip(&self.table.younger)).map(|(year, (a, b))| (b - a) * part(year)).sum()
    }

    /// Draws the step in which a person who is `age` days old in `row` will die.
    pub fn death(&self, key: Key, person: u32, age: u32, row: u32) -> u32 {
        if !self.aging {
            return NEVER;
        }
        let hazards = &self.table.hazards;
        let (years, last) = (f64::from(age) / YEAR, hazards.len() - 2);
        let rate = |year: usize| hazards[year + 1] - hazards[year];
        let year = (years as usize).min(last);
        let luck = key.stream(Purpose::Lifespan, person, row, 0).exponential();
        let fatal = hazards[year] + (years - year as f64) * rate(year) + luck;
        let year = (hazards.partition_point(|&hazard| hazard <= fatal).max(1) - 1).min(last);
        let days = (year as f64 + (fatal - hazards[year]) / rate(year) - years) * YEAR;
        if days < 1e9 { row + 1 + days as u32 } else { NEVER }
    }
}
