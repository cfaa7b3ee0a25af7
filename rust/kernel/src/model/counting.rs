//! The tables of a counted population, and what it can't have. `engine/counted` takes its steps.

use super::Model;
use super::disease::States;
use super::duration::Duration;
use super::interventions::Action;
use super::layer::Mixing;
use crate::random::Coin;
use crate::{Error, Result};
use std::ops::Range;

/// How the people of each state are kept. A stratum has `width` counts: first the people in each
/// state, and then a ring for each state whose stays come from a table.
#[derive(Debug)]
pub(crate) struct Counting {
    pub stays: Vec<Stays>,
    /// The states whose stays have an end.
    pub timed: States,
    pub width: usize,
    pub strata: usize,
    pub has_imports: bool,
}

#[derive(Debug)]
pub(crate) enum Stays {
    Endless,
    /// Everyone leaves with the same chance in each step, so one count is enough.
    Geometric(Coin),
    /// Those whose stay ends in step t are at the place `first + t % len`.
    Ring {
        first: usize,
        len: u32,
        /// Each possible stay in steps, with its chance given that the stay is no shorter.
        lengths: Vec<(u32, Coin)>,
    },
}

impl Counting {
    pub(super) fn new(model: &Model) -> Result<Self> {
        if let Some(feature) = obstacle(model) {
            let rule = format_args!("it does not go with {feature}; leave out one of them");
            return Err(Error::invalid("contacts.storage", "\"counted\"", rule));
        }
        let mut width = model.disease.states.len();
        let stays = model.disease.states.iter().map(|state| match state.duration.as_deref() {
            None => Stays::Endless,
            Some(Duration::Geometric { mean, .. }) => Stays::Geometric(Coin::new(1.0 / mean)),
            Some(law @ Duration::Table { unit, .. }) => {
                let ((shortest, chances), mut left) = (law.chances(), 1.0);
                let length = |(units, chance): (u32, f64)| {
                    // The chances are whole multiples of 2^-32, so nothing here is rounded away.
                    let coin = Coin::new(chance / left);
                    left -= chance;
                    (unit * units, coin)
                };
                let possible = (shortest..).zip(chances).filter(|one| one.1 > 0.0);
                let lengths: Vec<_> = possible.map(length).collect();
                let (first, len) = (width, lengths.last().map_or(1, |last| last.0));
                width += len as usize;
                Stays::Ring { first, len, lengths }
            }
        });
        let strata = model.strata.as_ref().map_or(1, |strata| strata.iter().count());
        let has_imports =
            model.interventions.iter().any(|one| matches!(one.action, Action::Imports { .. }));
        let timed = States::of(model.disease.states.iter().map(|state| state.duration.is_some()));
        Ok(Self { stays: stays.collect(), timed, width, strata, has_imports })
    }

    /// The places of a stratum's people in a state: those of its ring, or else its only one.
    #[inline(always)]
    pub fn places(&self, stratum: usize, state: usize) -> Range<usize> {
        let (first, len) = match self.stays[state] {
            Stays::Ring { first, len, .. } => (first, len as usize),
            _ => (state, 1),
        };
        stratum * self.width + first..stratum * self.width + first + len
    }
}

/// A feature that needs to know who is who.
fn obstacle(model: &Model) -> Option<&'static str> {
    let of_action = |action: &Action| match action {
        Action::Vaccination(_) => Some("a vaccination"),
        Action::Testing(_) => Some("testing"),
        Action::Forcing(_) | Action::Movement { .. } | Action::Imports { .. } => None,
    };
    let has_others = model.layers.iter().any(|layer| !matches!(layer.mixing, Mixing::Complete));
    let picks = !(model.initial.named.is_empty() && model.initial.chosen.is_empty());
    (has_others.then_some("contacts of any kind but \"complete\""))
        .or(model.has_lifespans.then_some("births, deaths of other causes or aging"))
        .or(picks.then_some("initial people who are named or chosen"))
        .or(model.is_revealed.then_some("a revealed population"))
        .or_else(|| model.interventions.iter().find_map(|one| of_action(&one.action)))
}
