//! How people differ: by age, and by the attributes that the disease's groups name.
//!
//! Ages are cut into bands at every bound that matters, and attributes into kinds. A class is a
//! kind in a band, and everyone in a class is alike.

use crate::Result;
use crate::demography::Ages;
use crate::disease::Branches;
use crate::error::{require, within};
use crate::model::Inputs;
use crate::spec::{Branch, Number, Spec};
use serde::Deserialize;
use std::sync::Arc;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct GroupsSpec {
    /// The number of an array with each person's kind. Those born later are of kind 0.
    kinds: Option<usize>,
    groups: Vec<GroupSpec>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct GroupSpec {
    key: String,
    /// In days, from the first and below the second.
    ages: Option<(u32, u32)>,
    /// Whether each kind belongs.
    kinds: Vec<bool>,
    susceptibility: Number,
    infectiousness: Number,
    outcomes: Vec<OutcomeSpec>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct OutcomeSpec {
    key: String,
    state: u8,
    on_infection: bool,
    branches: Vec<Branch>,
}

/// In place of where a state leads: at its end, or on infection.
#[derive(Debug)]
pub(crate) struct Outcome {
    pub state: u8,
    pub on_infection: bool,
    pub branches: Branches,
}

#[derive(Debug)]
pub(crate) struct Class {
    pub susceptibility: f64,
    pub infectiousness: f64,
    /// The age group that it is counted in.
    pub group: usize,
    outcomes: Vec<usize>,
}

#[derive(Debug)]
pub(crate) struct Traits {
    /// The first day of each band.
    pub bands: Vec<u32>,
    kinds: Option<Arc<Vec<u32>>>,
    pub classes: Vec<Class>,
    pub outcomes: Vec<Outcome>,
    /// Some class is less susceptible or infectious than the rest.
    pub thins: bool,
}

impl Traits {
    /// None if everyone is alike.
    pub fn new(spec: &Spec, inputs: &Inputs, point: &[f64], size: u32) -> Result<Option<Self>> {
        if spec.ages.is_none() && spec.groups.is_none() {
            return Ok(None);
        }
        let groups = spec.groups.as_ref().map_or(&[][..], |all| &all.groups);
        let counted = spec.ages.as_ref().map_or(&[0][..], |ages| &ages.groups);
        let bounds = groups.iter().filter_map(|group| group.ages).flat_map(<[u32; 2]>::from);
        let mut bands: Vec<u32> = bounds.chain(counted.iter().copied()).chain([0]).collect();
        bands.sort_unstable();
        bands.dedup();
        let count = groups.first().map_or(1, |group| group.kinds.len());
        let kinds =
            spec.groups.as_ref().and_then(|all| all.kinds).map(|number| inputs.array(number));
        let kinds = kinds.transpose()?.cloned();
        let sound = |kinds: &Arc<Vec<u32>>| {
            kinds.len() == size as usize && kinds.iter().all(|&kind| (kind as usize) < count)
        };
        let alike = groups.iter().all(|group| group.kinds.len() == count);
        let fits = (1..=1 << 16).contains(&(count * bands.len()))
            && (spec.ages.is_some() || bands.len() == 1);
        require(
            alike && fits && kinds.as_ref().is_none_or(sound),
            "groups that do not hold together",
        )?;

        let plain = |class: usize| Class {
            susceptibility: 1.0,
            infectiousness: 1.0,
            group: counted.partition_point(|&start| start <= bands[class % bands.len()]).max(1) - 1,
            outcomes: Vec::new(),
        };
        let (mut classes, mut outcomes): (Vec<_>, _) =
            ((0..count * bands.len()).map(plain).collect(), Vec::new());
        for group in groups {
            let factor = |name: &str, number: Number| {
                within(format_args!("{}.{name}", group.key), number.at(point), 0.0, 1.0)
            };
            let factors = (
                factor("susceptibility", group.susceptibility)?,
                factor("infectiousness", group.infectiousness)?,
            );
            let first = outcomes.len();
            for &OutcomeSpec { ref key, state, on_infection, ref branches } in &group.outcomes {
                let known = |state: u8| usize::from(state) < spec.states.len();
                let sound =
                    known(state) && !branches.is_empty() && branches.iter().all(|b| known(b.state));
                require(sound, "an unknown state in a group's outcomes")?;
                outcomes.push(Outcome {
                    state,
                    on_infection,
                    branches: Branches::new(key, branches, point)?,
                });
            }
            for (number, class) in classes.iter_mut().enumerate() {
                let age = bands[number % bands.len()];
                if group.kinds[number / bands.len()]
                    && group.ages.is_none_or(|(a, b)| (a..b).contains(&age))
                {
                    class.susceptibility *= factors.0;
                    class.infectiousness *= factors.1;
                    class.outcomes.extend(first..outcomes.len());
                }
            }
        }
        let thins = classes.iter().any(|class| class.susceptibility * class.infectiousness < 1.0);
        Ok(Some(Self { bands, kinds, classes, outcomes, thins }))
    }

    pub fn class_of(&self, person: u32, age: u32) -> u16 {
        let kind = self.kinds.as_ref().and_then(|kinds| kinds.get(person as usize)).unwrap_or(&0);
        (*kind as usize * self.bands.len() + self.bands.partition_point(|&start| start <= age) - 1)
            as u16
    }

    #[inline]
    pub fn outcome(&self, class: u16, state: u8, on_infection: bool) -> Option<&Branches> {
        let mut own =
            self.classes[usize::from(class)].outcomes.iter().map(|&at| &self.outcomes[at]);
        own.find(|one| (one.state, one.on_infection) == (state, on_infection))
            .map(|one| &one.branches)
    }

    /// The mean of susceptibility x infectiousness at the start, which is what R0 is multiplied by
    /// if the classes mix at random.
    pub fn mean_factor(&self, ages: Option<&Ages>) -> f64 {
        let mut shares =
            vec![f64::from(self.kinds.is_none()); self.classes.len() / self.bands.len()];
        for &kind in self.kinds.iter().flat_map(|kinds| kinds.iter()).filter(|_| self.thins) {
            shares[kind as usize] += 1.0;
        }
        let total: f64 = shares.iter().sum();
        let below = |band: usize| {
            self.bands.get(band).map_or(1.0, |&age| ages.map_or(0.0, |ages| ages.share_below(age)))
        };
        let bands: Vec<f64> =
            (0..self.bands.len()).map(|band| below(band + 1) - below(band)).collect();
        let weights =
            shares.iter().flat_map(|kind| bands.iter().map(move |band| kind / total * band));
        let factors = self.classes.iter().map(|class| class.susceptibility * class.infectiousness);
        if self.thins {
            weights.zip(factors).map(|(weight, factor)| weight * factor).sum()
        } else {
            1.0
        }
    }
}
