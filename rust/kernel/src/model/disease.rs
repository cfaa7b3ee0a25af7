//! The disease: a table of states. SEIR and its kin are only particular tables.

use crate::error::{require, within};
use crate::model::duration::Duration;
use crate::model::spec::{self, Law, Numbers, Spec};
use crate::model::strata::Outcome;
use crate::random::Taus88;
use crate::{Error, Result};
use std::fmt::Display;
use std::sync::Arc;

pub(crate) const MAX_STATES: usize = 60;

/// A set of states, one bit each.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct States(u64);

impl States {
    /// The state that everyone starts in.
    pub const FIRST: Self = Self(1);

    #[inline(always)]
    pub fn only(state: u8) -> Self {
        Self(1u64.wrapping_shl(state.into()))
    }

    pub fn of(members: impl Iterator<Item = bool>) -> Self {
        Self(members.enumerate().map(|(state, member)| u64::from(member) << state).sum())
    }

    /// The markers that are not states, which are from `MAX_STATES` to 63, are in no set.
    #[inline]
    pub fn has(self, state: u8) -> bool {
        self.0.wrapping_shr(state.into()) & 1 == 1
    }

    /// How many of them come before a state.
    #[inline(always)]
    pub fn count_below(self, state: u8) -> usize {
        (self.0 & !(u64::MAX << state)).count_ones() as usize
    }

    pub fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    pub fn within(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    /// Whether there are any of the others, and all of them are among these.
    pub fn covers(self, other: Self) -> bool {
        other.0 != 0 && other.0 & !self.0 == 0
    }

    pub fn meets(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    pub fn iter(mut self) -> impl Iterator<Item = usize> {
        std::iter::from_fn(move || {
            let state = (self.0 != 0).then(|| self.0.trailing_zeros() as usize)?;
            self.0 &= self.0 - 1;
            Some(state)
        })
    }

    #[inline]
    pub fn total(self, counts: &[i64]) -> i64 {
        self.iter().map(|state| counts[state]).sum()
    }
}

/// Where a person may go, each state with its chance. Branches of chance 0 are left out.
#[derive(Debug, Default)]
pub(crate) struct Branches(pub Vec<(u8, f64)>);

impl Branches {
    pub fn new(key: impl Display, listed: &[spec::Branch], point: &[f64]) -> Result<Self> {
        let mut given = 0.0;
        for chance in listed.iter().filter_map(|branch| branch.chance) {
            given += within(&key, chance.at(point), 0.0, 1.0)?;
        }
        let rests = listed.iter().filter(|branch| branch.chance.is_none()).count();
        let short = rests == 0 && !listed.is_empty() && given < 1.0 - 1e-9;
        if short || given > 1.0 + 1e-9 || rests > 1 {
            let rule = "the chances must add up to 1; one of them may be \"rest\"";
            return Err(Error::invalid(key, format_args!("chances adding up to {given:.6}"), rule));
        }
        let chance = |branch: &spec::Branch| branch.chance.map_or(1.0 - given, |c| c.at(point));
        Ok(Self(listed.iter().map(|b| (b.state, chance(b))).filter(|b| b.1 > 0.0).collect()))
    }

    fn states(&self) -> States {
        States(self.0.iter().fold(0, |bits, (state, _)| bits | 1 << state))
    }

    /// The state that they lead to, if there is just one.
    #[inline(always)]
    pub fn only(&self) -> Option<u8> {
        if let [(only, _)] = self.0[..] { Some(only) } else { None }
    }

    /// Draws a branch, of which there must be at least one. A single branch takes no draw.
    #[inline(always)]
    pub fn draw(&self, stream: impl FnOnce() -> Taus88) -> u8 {
        self.only().unwrap_or_else(|| self.at(stream().uniform()))
    }

    /// The branch that a uniform number falls on.
    #[inline(always)]
    pub fn at(&self, mut left: f64) -> u8 {
        // The branches that it passes are counted, because a jump out could not be predicted.
        let mut passed = 0;
        for (_, chance) in &self.0[..self.0.len() - 1] {
            left -= chance;
            passed += usize::from(left >= 0.0);
        }
        self.0[passed].0
    }
}

/// One row of the table of states.
#[derive(Debug)]
pub(crate) struct State {
    /// The chance of transmission on one contact, in a day or over a stay.
    pub chance: f64,
    pub susceptibility: f64,
    pub on_infection: Branches,
    /// The duration is None for a state that is left only by infection or death.
    pub duration: Option<Arc<Duration>>,
    pub next: Branches,
    /// All the states that the end of a stay can lead to, in any stratum.
    pub onward: States,
    law: Option<Law<f64>>,
}

impl State {
    fn new(
        spec: &spec::State,
        transmission: f64,
        per_day: u32,
        point: &[f64],
        old: Option<&Self>,
    ) -> Result<Self> {
        let numbers @ Numbers { key, .. } = Numbers { key: &spec.key, point };
        let relative = numbers.within("infectiousness", &spec.infectiousness, 0.0, 1e9)?;
        let chance = transmission * relative;
        if chance > 1.0 {
            let rule = format_args!("times disease.transmission = {transmission}, it passes 1");
            return Err(Error::invalid(format_args!("{key}.infectiousness"), relative, rule));
        }
        let susceptibility = numbers.share("susceptibility", &spec.susceptibility)?;
        let law = spec.duration.as_ref().map(|law| law.at(point));
        let duration = match (&law, old) {
            (None, _) => None,
            (_, Some(old)) if old.law == law => old.duration.clone(),
            (Some(law), _) => Some(Arc::new(Duration::new(&spec.duration_key, law, per_day)?)),
        };
        let on_infection =
            Branches::new(format_args!("{key}.on_infection"), &spec.on_infection, point)?;
        let next = Branches::new(format_args!("{key}.next"), &spec.next, point)?;
        require(duration.is_some() != next.0.is_empty(), "a duration goes with next states")?;
        require(susceptibility == 0.0 || !on_infection.0.is_empty(), "infection leads nowhere")?;
        require(susceptibility == 0.0 || relative == 0.0, "a state is susceptible and infectious")?;
        let inert = susceptibility == 0.0 && relative == 0.0 && duration.is_none();
        require(inert || !spec.dead, "the dead take part")?;
        let onward = next.states();
        Ok(Self { chance, susceptibility, on_infection, duration, next, onward, law })
    }
}

/// The table of states, and what follows from it.
#[derive(Debug)]
pub(crate) struct Disease {
    pub states: Vec<State>,
    pub susceptible: States,
    pub infectious: States,
    pub dead: States,
    /// The states that are infectious or lead to one that is. The outbreak is over without them.
    pub active: States,
    /// Set if one infection can bring more than one infectious stay.
    pub several_stays: bool,
    /// The states in which nothing more can happen to a person, but a death of other causes.
    pub last: States,
    /// The states in which an infection or a vaccine can cut a stay short.
    pub interruptible: States,
    /// Set if a person can enter a susceptible state during a run.
    pub regains: bool,
    /// Set if a person who has been infectious can be infected again.
    pub reinfects: bool,
    /// Set if a transmission can fail on a person whom a later one would infect.
    pub thins: bool,
    /// Set if some state is susceptible only in part.
    pub has_partial_immunity: bool,
}

impl Disease {
    /// Tables of durations are taken over from `old` where their laws are the same.
    ///
    /// `outcomes` are those of the strata. Vaccines move people `from` some states to `vaccinated`.
    pub fn new(
        spec: &Spec,
        point: &[f64],
        old: Option<&Self>,
        outcomes: &[Outcome],
        (vaccinated, from): (States, States),
    ) -> Result<Self> {
        let count = spec.states.len();
        require((1..=MAX_STATES).contains(&count), "a disease has 1 to 60 states")?;
        let mut branches = spec.states.iter().flat_map(|s| s.next.iter().chain(&s.on_infection));
        require(branches.all(|branch| usize::from(branch.state) < count), "an unknown next state")?;
        let transmission = within("disease.transmission", spec.transmission.at(point), 0.0, 1.0)?;
        let (mut states, per_day) = (Vec::with_capacity(count), spec.steps_per_day.get().into());
        for (index, state) in spec.states.iter().enumerate() {
            let old = old.and_then(|old| old.states.get(index));
            states.push(State::new(state, transmission, per_day, point, old)?);
        }
        let infectious = States::of(spec.states.iter().map(|s| s.infectiousness.at(point) > 0.0));
        let ends = |state: usize| states[state].duration.is_some();
        require(!spec.per_stay || infectious.iter().all(ends), "an endless stay to spread over")?;
        // Those in the first state are only counted, so nothing may be due to happen to them.
        let idle = states[0].duration.is_none() && !spec.states[0].dead && !infectious.has(0);
        require(idle, "the first state has a duration, is infectious or is dead")?;

        for outcome in outcomes.iter().filter(|one| !one.on_infection) {
            states[usize::from(outcome.state)].onward.0 |= outcome.branches.states().0;
        }
        let susceptible = States::of(states.iter().map(|state| state.susceptibility > 0.0));
        let onward = |state: usize, on_infection: bool| {
            let own = if on_infection { &states[state].on_infection } else { &states[state].next };
            let others = outcomes
                .iter()
                .filter(|one| (one.state.into(), one.on_infection) == (state, on_infection));
            States(others.fold(own.states().0, |bits, one| bits | one.branches.states().0))
        };
        let leading_to = |mut set: States| loop {
            let wider =
                States(set.0 | States::of((0..count).map(|s| onward(s, false).meets(set))).0);
            if wider == set {
                return set;
            }
            set = wider;
        };
        let active = leading_to(infectious);
        require(!vaccinated.meets(active), "a vaccine leads to an infectious state")?;
        let aging = spec.ages.as_ref().is_some_and(|ages| ages.aging);
        let renewed = aging || vaccinated.meets(leading_to(susceptible));
        let recovered = States(from.0 & !susceptible.0 & !active.0);
        let regains = renewed
            || (0..count).any(|s| [false, true].iter().any(|&on| onward(s, on).meets(susceptible)));
        let movable =
            States::of(states.iter().map(|state| vaccinated.0 != 0 && state.chance == 0.0));
        let has_partial_immunity = susceptible.iter().any(|at| states[at].susceptibility < 1.0);
        Ok(Self {
            has_partial_immunity,
            susceptible,
            infectious,
            dead: States::of(spec.states.iter().map(|state| state.dead)),
            active,
            interruptible: States(susceptible.0 | movable.0),
            several_stays: infectious.iter().any(|state| onward(state, false).meets(active)),
            last: States(
                States::of(states.iter().map(|s| s.duration.is_none())).0
                    & !(susceptible.0 | infectious.0),
            ),
            regains,
            reinfects: aging
                || (renewed && recovered.0 != 0)
                || (regains && leading_to(susceptible).meets(infectious)),
            thins: regains || has_partial_immunity,
            states,
        })
    }
}
