//! What changes a person's chances besides their state: their stratum, vaccines, isolation, and the
//! day's factor for each layer.
//!
//! A modifier is looked up only for a candidate whose target is susceptible, and multiplies that
//! candidate's chance. Nothing has to be redrawn when a modifier changes. The tables by person are
//! either shared between copies of a run, or cost only the people whom they have touched.

use super::demography::Census;
use super::interventions::RevealedDoses;
use super::people::{ByPerson, PersonMap};
use crate::Block;
use crate::model::Model;
use crate::model::layer::Layer;
use crate::model::strata::{Strata, Stratum};
use crate::random::{Key, Purpose};
use std::sync::Arc;

/// Infectiousness is summed in whole multiples of 1 / `UNIT`, so that the order can't matter.
const UNIT: f64 = (1 << 24) as f64;

/// The modifiers of everyone in a run.
#[derive(Debug, Clone, Default)]
pub(crate) struct Modifiers {
    pub strata: Membership,
    /// For each intervention and person: 0, or one more than the state that the person was in when
    /// its vaccine began to protect them.
    pub protections: Vec<PersonMap<u8>>,
    /// In a revealed population: each vaccination that has begun. `protections` then has only the
    /// states of those who have changed state since their dose took effect.
    pub(super) doses: Vec<Option<RevealedDoses>>,
    /// How many isolations and quarantines each person is in. A byte each keeps them in the cache,
    /// and the few who are in more than it holds have the rest in the second table.
    pub isolations: PersonMap<u8>,
    further_isolations: PersonMap<u32>,
    /// The steps of each source's stay. They are kept only if its `Contact` needs them.
    pub stays: PersonMap<u32>,
    /// For complete layers: the infectiousness of each state's people, free and in isolation.
    pressure: Vec<[i64; 2]>,
    /// Set if a transition can change the pressure, or matter to revealed doses.
    pub follow_transitions: bool,
    /// Each layer's transmission in this step, as a multiple of what its candidates are drawn for.
    pub factors: Vec<f64>,
    /// The logarithm of the factor by which transmission has drifted.
    pub drift: f64,
    /// The interventions on movement that are on.
    pub slowdowns: Vec<Slowdown>,
}

/// How a person's stratum is found.
#[derive(Debug, Clone, Default)]
pub(crate) enum Membership {
    /// Without ages, it follows from their attributes.
    #[default]
    ByKind,
    Listed(Arc<ByPerson<u16>>),
    Revealed(Census),
}

impl Membership {
    pub(super) fn census(&self) -> Option<&Census> {
        if let Self::Revealed(census) = self { Some(census) } else { None }
    }
}

/// A step that is under way or about to begin, and everyone's states before it.
pub(crate) type Moment<'a> = (u32, &'a PersonMap<u8>);

/// The modifiers of one person. In a split run, a source's travel with its candidates.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct PersonModifiers {
    pub stratum: u16,
    pub is_isolated: bool,
}

impl PersonModifiers {
    #[inline]
    pub fn infectiousness(self, model: &Model) -> f64 {
        model.strata_of_sources().map_or(1.0, |strata| strata[self.stratum].infectiousness)
    }

    /// The share of the person's contacts in a layer that isolation leaves them.
    #[inline]
    pub fn isolation_factor(self, layer: &Layer) -> f64 {
        [1.0, layer.isolation_leak][usize::from(self.is_isolated)]
    }
}

/// An intervention that multiplies the speed of a share of the people in space.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Slowdown {
    pub key: Key,
    pub factor: f64,
    pub adherence: f64,
}

impl Slowdown {
    /// The same people adhere each time, and a higher adherence adds to them.
    #[inline]
    pub fn factor_for(&self, person: u32) -> f64 {
        let luck = self.key.stream(Purpose::Choice, person, 0, 0).uniform();
        if luck < self.adherence { self.factor } else { 1.0 }
    }
}

impl Modifiers {
    pub(super) fn start(&mut self, model: &Model, block: Block) {
        let people = block.within(model.ids());
        self.isolations.start(people.clone());
        self.further_isolations.start(people.clone());
        self.stays.start(people.clone());
        self.protections.resize_with(model.interventions.len(), PersonMap::default);
        self.protections.iter_mut().for_each(|own| own.start(people.clone()));
        self.doses.clear();
        self.doses.resize(model.interventions.len(), None);
        self.pressure.clear();
        self.follow_transitions = model.weighs_sources()
            || (model.is_revealed && model.interventions.vaccinations().next().is_some());
        if model.weighs_sources() {
            self.pressure.resize(model.disease.states.len(), [0; 2]);
        }
        self.slowdowns.clear();
        self.drift = 0.0;
        self.factors.clear();
        self.factors.resize(model.layers.len(), 1.0);
    }

    /// A person's stratum, in a model that has strata.
    #[inline(always)]
    pub fn stratum(&self, strata: &Strata, person: u32) -> u16 {
        match &self.strata {
            Membership::Listed(table) => table[person],
            Membership::ByKind => strata.in_band(person, 0),
            Membership::Revealed(census) => strata.in_band(person, census.band(person)),
        }
    }

    /// Visits each person's stratum, with the person's index. How it is found is decided once.
    #[inline(always)]
    pub fn each_stratum<'a>(
        &self,
        strata: &'a Strata,
        people: impl Iterator<Item = u32>,
        mut visit: impl FnMut(usize, &'a Stratum),
    ) {
        if let Membership::Listed(table) = &self.strata {
            let table = &**table;
            return people.enumerate().for_each(|(at, person)| visit(at, &strata[table[person]]));
        }
        people
            .enumerate()
            .for_each(|(at, person)| visit(at, &strata[self.stratum(strata, person)]));
    }

    #[inline(always)]
    pub fn of(&self, model: &Model, person: u32) -> PersonModifiers {
        let stratum = model.strata_of_sources().map_or(0, |strata| self.stratum(strata, person));
        PersonModifiers { stratum, is_isolated: self.isolations.get(person) > 0 }
    }

    /// The share of a person's susceptibility that their stratum and their vaccines leave.
    #[inline]
    pub fn susceptibility(&self, model: &Model, now: Moment, person: u32) -> f64 {
        let mut left = [0.0];
        self.susceptibilities(model, now, &[person], &mut left);
        left[0]
    }

    /// Does what `susceptibility` does, for as many of the people as `left` has places.
    #[inline(always)]
    pub fn susceptibilities(&self, model: &Model, now: Moment, people: &[u32], left: &mut [f64]) {
        match model.thinning_strata() {
            Some(strata) => {
                let people = people[..left.len()].iter().copied();
                self.each_stratum(strata, people, |at, own| left[at] = own.susceptibility);
            }
            None => left.fill(1.0),
        }
        self.apply_vaccines(model, now, people, left);
    }

    /// Multiplies each susceptibility by what that person's vaccines leave of it.
    #[inline(always)]
    pub fn apply_vaccines(&self, model: &Model, now: Moment, people: &[u32], left: &mut [f64]) {
        for (number, vaccination) in model.interventions.vaccinations() {
            let protections = &self.protections[number];
            if let Some(doses) = &self.doses[number] {
                for (left, &person) in left.iter_mut().zip(people) {
                    let settled = protections.get(person).checked_sub(1);
                    let state = || settled.unwrap_or_else(|| now.1.get(person));
                    *left *= doses.leaves(model, vaccination, person, now.0, state);
                }
                continue;
            }
            for (left, &person) in left.iter_mut().zip(people) {
                *left *= vaccination.leaves[usize::from(protections.get(person))];
            }
        }
    }

    /// Changes the number of isolations that a person is in, which stops at 0. Returns the change
    /// in the number of people who are isolated.
    #[inline]
    pub fn change_isolations(&mut self, person: u32, change: i32) -> i64 {
        let before = u32::from(self.isolations.get(person)) + self.further_isolations.get(person);
        let after = before.saturating_add_signed(change);
        self.isolations.set(person, after.min(u8::MAX.into()) as u8);
        if before.max(after) > u8::MAX.into() {
            self.further_isolations.set(person, after.saturating_sub(u8::MAX.into()));
        }
        i64::from(after > 0) - i64::from(before > 0)
    }

    /// Whether the pressure is kept.
    #[inline(always)]
    pub fn has_pressure(&self) -> bool {
        !self.pressure.is_empty()
    }

    /// Adds a person to their state's pressure; or takes them out, if `sign` is -1.
    #[inline(always)]
    pub fn add_pressure(&mut self, model: &Model, person: u32, state: u8, sign: i64) {
        if self.has_pressure() && model.disease.infectious.has(state) {
            let own = self.of(model, person);
            let units = (own.infectiousness(model) * UNIT + 0.5) as i64;
            self.pressure[usize::from(state)][usize::from(own.is_isolated)] += sign * units;
        }
    }

    /// How many unmodified people a state's people are worth as sources in a complete layer. It is
    /// None where the pressure is not kept, because everyone is worth one.
    pub fn effective_sources(&self, layer: &Layer, state: usize) -> Option<f64> {
        let [free, isolated] = *self.pressure.get(state)?;
        Some((free + (isolated as f64 * layer.isolation_leak + 0.5) as i64) as f64 / UNIT)
    }

    pub fn bytes(&self) -> usize {
        let protections: usize = self.protections.iter().map(PersonMap::bytes).sum();
        let strata = if let Membership::Listed(table) = &self.strata { table.bytes() } else { 0 };
        strata
            + self.isolations.bytes()
            + self.further_isolations.bytes()
            + self.stays.bytes()
            + protections
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hub_is_free_only_when_the_last_of_many_isolations_ends() {
        let mut modifiers = Modifiers::default();
        modifiers.isolations.start(0..9);
        modifiers.further_isolations.start(0..9);
        let mut changes = |change: i32| {
            (0..700).map(|_| modifiers.change_isolations(4, change)).collect::<Vec<_>>()
        };
        assert_eq!(changes(1), [&[1][..], &[0; 699]].concat());
        assert_eq!(changes(-1), [&[0; 699][..], &[-1]].concat());
    }
}
