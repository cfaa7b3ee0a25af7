//! How people differ: by age, and by the attributes that the disease's groups name.
//!
//! Ages are cut into bands at every bound that matters, and attributes into kinds. A stratum is a
//! kind in a band, and everyone in a stratum is alike.

use crate::Result;
use crate::error::require;
use crate::model::Inputs;
use crate::model::disease::Branches;
use crate::model::spec::{Branch, Number, Numbers, Spec};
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
    /// The group's ages in days, from the first and below the second.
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

/// Where a state leads some people, at its end or on infection, in place of where it leads others.
#[derive(Debug)]
pub(crate) struct Outcome {
    pub state: u8,
    pub on_infection: bool,
    pub branches: Branches,
}

/// People who are alike, with the factors of their chances.
#[derive(Debug)]
pub(crate) struct Stratum {
    pub susceptibility: f64,
    pub infectiousness: f64,
    /// The age group that it is counted in.
    pub group: usize,
    /// The places in `Strata::outcomes` of those that apply to it.
    pub outcomes: Vec<usize>,
}

/// All the strata of a model.
#[derive(Debug)]
pub(crate) struct Strata {
    /// The first day of each band.
    bands: Vec<u32>,
    kinds: Option<Arc<Vec<u32>>>,
    /// The strata by number: kind by kind, and within a kind band by band.
    all: Vec<Stratum>,
    pub outcomes: Vec<Outcome>,
    /// Set if some stratum is less susceptible or infectious than the rest.
    pub thins: bool,
    /// Set if some stratum is less infectious than the rest.
    pub lowers_infectiousness: bool,
}

impl std::ops::Index<u16> for Strata {
    type Output = Stratum;

    #[inline]
    fn index(&self, number: u16) -> &Stratum {
        &self.all[usize::from(number)]
    }
}

impl Strata {
    /// Builds the strata, or returns None if everyone is alike.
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

        let plain = |stratum: usize| Stratum {
            susceptibility: 1.0,
            infectiousness: 1.0,
            group: counted.partition_point(|&start| start <= bands[stratum % bands.len()]).max(1)
                - 1,
            outcomes: Vec::new(),
        };
        let (mut all, mut outcomes): (Vec<_>, _) =
            ((0..count * bands.len()).map(plain).collect(), Vec::new());
        for group in groups {
            let numbers = Numbers { key: &group.key, point };
            let susceptibility = numbers.share("susceptibility", &group.susceptibility)?;
            let infectiousness = numbers.share("infectiousness", &group.infectiousness)?;
            let first = outcomes.len();
            for &OutcomeSpec { ref key, state, on_infection, ref branches } in &group.outcomes {
                let known = |state: u8| usize::from(state) < spec.states.len();
                let sound =
                    known(state) && !branches.is_empty() && branches.iter().all(|b| known(b.state));
                require(sound, "an unknown state in a group's outcomes")?;
                let branches = Branches::new(key, branches, point)?;
                outcomes.push(Outcome { state, on_infection, branches });
            }
            for (number, stratum) in all.iter_mut().enumerate() {
                let age = bands[number % bands.len()];
                if group.kinds[number / bands.len()]
                    && group.ages.is_none_or(|(a, b)| (a..b).contains(&age))
                {
                    stratum.susceptibility *= susceptibility;
                    stratum.infectiousness *= infectiousness;
                    stratum.outcomes.extend(first..outcomes.len());
                }
            }
        }
        let thins = all.iter().any(|stratum| stratum.susceptibility * stratum.infectiousness < 1.0);
        let lowers_infectiousness = all.iter().any(|stratum| stratum.infectiousness < 1.0);
        Ok(Some(Self { bands, kinds, all, outcomes, thins, lowers_infectiousness }))
    }

    /// The number of the stratum of a person who is `age` days old.
    #[inline]
    pub fn of(&self, person: u32, age: u32) -> u16 {
        self.in_band(person, self.bands.partition_point(|&start| start <= age) - 1)
    }

    /// The number of the stratum of a person who is in a band of ages.
    #[inline]
    pub fn in_band(&self, person: u32, band: usize) -> u16 {
        let kind = self.kinds.as_ref().and_then(|kinds| kinds.get(person as usize)).unwrap_or(&0);
        (*kind as usize * self.bands.len() + band) as u16
    }

    #[inline]
    pub fn of_kind(&self, kind: usize, age: u32) -> u16 {
        (kind * self.bands.len() + self.bands.partition_point(|&start| start <= age) - 1) as u16
    }

    /// The age in days at which people leave a stratum for the next, unless it is the oldest.
    pub fn next_band(&self, stratum: u16) -> Option<u32> {
        self.bands.get(usize::from(stratum) % self.bands.len() + 1).copied()
    }

    /// Where a state leads people of a stratum, if that differs from where it leads others.
    #[inline]
    pub fn outcome(&self, stratum: u16, state: u8, on_infection: bool) -> Option<&Branches> {
        let mut own = self[stratum].outcomes.iter().map(|&at| &self.outcomes[at]);
        own.find(|one| (one.state, one.on_infection) == (state, on_infection))
            .map(|one| &one.branches)
    }

    /// Whether a state leads some people elsewhere than it leads others.
    #[inline]
    pub fn changes_outcome(&self, state: u8, on_infection: bool) -> bool {
        self.outcomes.iter().any(|one| (one.state, one.on_infection) == (state, on_infection))
    }

    pub fn iter(&self) -> impl Iterator<Item = &Stratum> {
        self.all.iter()
    }

    pub fn bands(&self) -> &[u32] {
        &self.bands
    }

    /// Whether people differ by their attributes.
    pub fn has_kinds(&self) -> bool {
        self.kinds.is_some()
    }

    /// Each kind's share of the people at the start.
    pub fn shares_of_kinds(&self) -> Vec<f64> {
        let Some(kinds) = &self.kinds else { return vec![1.0] };
        let mut people = vec![0; self.all.len() / self.bands.len()];
        kinds.iter().for_each(|&kind| people[kind as usize] += 1);
        people.iter().map(|&count| f64::from(count) / kinds.len() as f64).collect()
    }
}
