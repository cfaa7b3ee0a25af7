//! The disease: a table of states. SEIR and its kin are only particular tables.

use crate::duration::Duration;
use crate::error::{require, within};
use crate::random::Taus88;
use crate::spec::{self, Law, Spec};
use crate::traits::Outcome;
use crate::{Error, Result};
use std::fmt::Display;
use std::sync::Arc;

pub(crate) const MAX_STATES: usize = 60;

/// A set of states, one bit each.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct States(u64);

impl States {
    pub fn of(members: impl Iterator<Item = bool>) -> Self {
        Self(members.enumerate().map(|(state, member)| u64::from(member) << state).sum())
    }

    /// The markers that are not states, which are from `MAX_STATES` to 63, are in no set.
    #[inline]
    pub fn has(self, state: u8) -> bool {
        self.0.wrapping_shr(state.into()) & 1 == 1
    }

    fn meets(self, other: Self) -> bool {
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

    /// Not for an empty list. A single branch draws nothing.
    #[inline(always)]
    pub fn draw(&self, stream: impl FnOnce() -> Taus88) -> u8 {
        if let [(only, _)] = self.0[..] {
            return only;
        }
        let (mut chosen, mut left) = (0, stream().uniform());
        for &(state, chance) in &self.0 {
            (chosen, left) = (state, left - chance);
            if left < 0.0 {
                break;
            }
        }
        chosen
    }
}

#[derive(Debug)]
pub(crate) struct State {
    /// The chance of transmission a contact, and day or stay.
    pub chance: f64,
    pub susceptibility: f64,
    pub on_infection: Branches,
    /// None for a state that is left only by infection or death.
    pub duration: Option<Arc<Duration>>,
    pub next: Branches,
    pub dead: bool,
    law: Option<Law<f64>>,
}

impl State {
    fn new(
        spec: &spec::State,
        (transmission, per_day): (f64, u32),
        point: &[f64],
        old: Option<&Self>,
    ) -> Result<Self> {
        let key = &spec.key;
        let relative = spec.infectiousness.at(point);
        let chance =
            transmission * within(format_args!("{key}.infectiousness"), relative, 0.0, 1e9)?;
        if chance > 1.0 {
            let rule = format_args!("times disease.transmission = {transmission}, it passes 1");
            return Err(Error::invalid(format_args!("{key}.infectiousness"), relative, rule));
        }
        let susceptibility = spec.susceptibility.at(point);
        within(format_args!("{key}.susceptibility"), susceptibility, 0.0, 1.0)?;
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
        Ok(Self { chance, susceptibility, on_infection, duration, next, dead: spec.dead, law })
    }
}

#[derive(Debug)]
pub(crate) struct Disease {
    pub states: Vec<State>,
    pub susceptible: States,
    pub infectious: States,
    /// Infectious, or able to become so with no new infection: the outbreak is over without them.
    pub active: States,
    /// One infection can bring more than one infectious stay.
    pub several_stays: bool,
    /// Nothing more can happen to those who enter these, short of a death of other causes.
    pub last: States,
    /// Something can end a stay in these before its time.
    pub interruptible: States,
    /// Someone can enter a susceptible state during a run.
    pub regains: bool,
    /// Someone who has been infectious can be infected again.
    pub reinfects: bool,
    /// A transmission can fail on someone whom a later one would infect.
    pub thins: bool,
    /// Only the first state is susceptible, and each leads to one other, ending or coming back to it.
    pub is_chain: bool,
}

impl Disease {
    /// Tables of durations are taken over from `old` where their laws are the same.
    ///
    /// `outcomes` are those of groups, and vaccines move people to `vaccinated` states, `from` others.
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
        let mut states = Vec::with_capacity(count);
        for (index, state) in spec.states.iter().enumerate() {
            let old = old.and_then(|old| old.states.get(index));
            states.push(State::new(
                state,
                (transmission, spec.steps_per_day.get().into()),
                point,
                old,
            )?);
        }
        let infectious = States::of(spec.states.iter().map(|s| s.infectiousness.at(point) > 0.0));
        let ends = |state: usize| states[state].duration.is_some();
        require(!spec.per_stay || infectious.iter().all(ends), "an endless stay to spread over")?;
        // Those in the first state are only counted, so nothing may be due to happen to them.
        let idle = states[0].duration.is_none() && !states[0].dead && !infectious.has(0);
        require(idle, "the first state has a duration, is infectious or is dead")?;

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
        let only =
            |branches: &Branches| if let [(to, _)] = branches.0[..] { Some(to) } else { None };
        let chain = std::iter::successors(only(&states[0].on_infection), |&at| {
            only(&states[usize::from(at)].next)
        });
        let is_chain = susceptible == States(1)
            && !states[0].on_infection.states().has(0)
            && chain.take(count).any(|at| states[usize::from(at)].duration.is_none());
        Ok(Self {
            is_chain,
            susceptible,
            infectious,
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
            thins: regains || susceptible.iter().any(|state| states[state].susceptibility < 1.0),
            states,
        })
    }
}
