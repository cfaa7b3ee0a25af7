//! A scenario at one point of its parameters: checked, and with its tables built.
//!
//! A fit makes a model for every run, so this must cost about a microsecond.

use crate::choosing::By;
use crate::clock::Clock;
use crate::demography::{Ages, Schedule};
use crate::disease::{Branches, Disease, MAX_STATES, States};
use crate::error::{require, whole, within};
use crate::layer::{Layer, Mixing, Setting};
use crate::layout::Layout;
use crate::policy::Policy;
use crate::spec::{self, Selection, Spec};
use crate::traits::Traits;
use crate::{Error, Network, Result};
use std::sync::Arc;

/// The most people at the start. With those born later, ids must still fit in 32 bits.
pub(crate) const MAX_PEOPLE: u32 = 2_000_000_000;
pub(crate) const MAX_DAYS: u32 = 100_000;
/// Bounds the work between two looks at the cancel flag. Denser than this, use `complete`.
pub(crate) const MAX_DEGREE: f64 = 1e6;

/// What is too large for a spec, which refers to these by number.
#[derive(Debug, Default)]
pub struct Inputs {
    pub networks: Vec<Arc<Network>>,
    pub arrays: Vec<Arc<Vec<u32>>>,
}

impl Inputs {
    pub(crate) fn array(&self, number: usize) -> Result<&Arc<Vec<u32>>> {
        self.arrays.get(number).ok_or(Error::Malformed("no such array".into()))
    }

    pub(crate) fn ids(&self, number: usize, size: u32) -> Result<Arc<Vec<u32>>> {
        within_people(self.array(number)?, size)
    }
}

fn within_people(ids: &Arc<Vec<u32>>, size: u32) -> Result<Arc<Vec<u32>>> {
    require(ids.iter().all(|&id| id < size), "an id is not among the people").map(|()| ids.clone())
}

/// Some people to start in a state, taken in an order of choice.
#[derive(Debug)]
pub(crate) struct Chosen {
    pub key: String,
    pub state: u8,
    pub count: u32,
    pub by: By,
    /// None for everyone.
    pub among: Option<Arc<Vec<u32>>>,
}

#[derive(Debug)]
pub struct Model {
    pub(crate) clock: Clock,
    pub(crate) steps: u32,
    /// A source's chance is spread over its own stay.
    pub(crate) per_stay: bool,
    /// The people at the start. Those born later take the ids from here on.
    pub(crate) size: u32,
    /// None without births and deaths.
    pub(crate) schedule: Option<Arc<Schedule>>,
    pub(crate) layers: Vec<Layer>,
    pub(crate) disease: Disease,
    /// The states whose people draw candidates of their own in some layer.
    pub(crate) spreading: States,
    pub(crate) layout: Layout,
    pub(crate) ages: Option<Ages>,
    /// The states that people are born into, where they age.
    pub(crate) newborns: Branches,
    pub(crate) traits: Option<Traits>,
    pub(crate) policy: Policy,
    /// It has no ages, groups or interventions.
    pub(crate) is_plain: bool,
    /// Who starts in which state: people named by id, then those chosen, then those drawn.
    pub(crate) named: Vec<(u8, Arc<Vec<u32>>)>,
    pub(crate) chosen: Vec<Chosen>,
    pub(crate) drawn: Vec<(u8, u32)>,
}

impl Model {
    pub fn new(spec: &Spec, inputs: &Inputs, point: &[f64]) -> Result<Self> {
        Self::after(None, spec, inputs, point)
    }

    /// As `new`, but takes over from `old` the tables that would come out the same.
    pub(crate) fn after(
        old: Option<&Self>,
        spec: &Spec,
        inputs: &Inputs,
        point: &[f64],
    ) -> Result<Self> {
        let clock = Clock::new(spec)?;
        let (steps, per_stay) = (clock.days * clock.per_day, spec.per_stay);
        let size = whole("population.size", spec.population.size.at(point), 1, MAX_PEOPLE)?;
        let rates = (spec.population.birth_rate.at(point), spec.population.death_rate.at(point));
        let schedule = match old.and_then(|old| old.schedule.as_ref()) {
            _ if rates == (0.0, 0.0) => None,
            Some(schedule) if schedule.is_for(size, rates, steps) => Some(schedule.clone()),
            _ => Some(Arc::new(Schedule::new(size, rates, steps)?)),
        };
        let ages = spec.ages.as_ref().map(|ages| Ages::new(ages, inputs, size)).transpose()?;
        require(ages.is_none() || schedule.is_none(), "ages with rates of births and deaths")?;
        let born_into = spec.ages.as_ref().map_or(&[][..], |ages| &ages.newborns);
        let known = born_into.iter().all(|branch| usize::from(branch.state) < spec.states.len());
        require(known && spec.states.len() <= MAX_STATES, "an unknown state")?;
        let newborns = Branches::new("ages.newborns", born_into, point)?;
        let traits = Traits::new(spec, inputs, point, size)?;
        require(spec.interventions.len() <= 64, "more than 64 interventions")?;
        let interventions = spec.interventions.iter().map(|one| one.at(spec, inputs, point, size));
        let policy = Policy(interventions.collect::<Result<_>>()?);
        let moves_to =
            |state: usize| policy.campaigns().any(|(_, one)| one.to == Some(state as u8));
        let outcomes = traits.as_ref().map_or(&[][..], |traits| &traits.outcomes);
        let moves_from = |state: usize| {
            policy.campaigns().any(|(_, one)| one.to.is_some() && one.efficacy[state] > 0.0)
        };
        let states = || 0..spec.states.len();
        let vaccinated = (States::of(states().map(moves_to)), States::of(states().map(moves_from)));
        let disease = Disease::new(spec, point, old.map(|old| &old.disease), outcomes, vaccinated)?;
        require(newborns.0.iter().all(|(state, _)| !disease.active.has(*state)), "born infected")?;

        let by_degree = spec.initial.iter().any(|initial| initial.by.needs_degrees());
        let aging = ages.as_ref().is_some_and(|ages| ages.aging);
        require(clock.per_day == 1 || !(aging || schedule.is_some()), "lives in short steps")?;
        let kept_for = (aging.then_some("newborns take over the contacts of the dead"))
            .or(disease.reinfects.then_some("people can be infected again"))
            .or(by_degree.then_some("people are chosen by degree"))
            .or(per_stay.then_some("transmission is spread over each stay"))
            .or_else(|| policy.keeps_edges());
        let thins = !policy.0.is_empty() || traits.as_ref().is_some_and(|traits| traits.thins);
        let setting = Setting {
            clock,
            per_stay,
            point,
            size,
            disease: &disease,
            inputs,
            ages: ages.as_ref(),
            policy: &policy,
            thins,
            kept_for,
        };
        let layers = Layer::all(&spec.contacts, &setting)?;
        let timed = |layer: &Layer| matches!(&layer.mixing, Mixing::Given { network, .. } if network.period().is_some());
        if rates.0 > 0.0 && layers.iter().any(timed) {
            let rule = "newborns have no place in contacts that are replayed";
            return Err(Error::invalid("population.birth_rate", rates.0, rule));
        }
        require(rates.0 == 0.0 || !layers.iter().any(Layer::is_space), "births in space")?;
        let (named, chosen, drawn) = (Vec::new(), Vec::new(), Vec::new());
        let spreads = |state: usize| layers.iter().any(|layer| layer.spreading.has(state as u8));
        let spreading = States::of((0..disease.states.len()).map(spreads));
        let (layout, is_plain) = (spec.layout(), traits.is_none() && policy.0.is_empty());
        let mut model = Self {
            clock,
            per_stay,
            steps,
            size,
            schedule,
            layers,
            disease,
            spreading,
            layout,
            ages,
            newborns,
            traits,
            policy,
            is_plain,
            named,
            chosen,
            drawn,
        };
        model.place(spec, inputs, point)?;
        Ok(model)
    }

    fn place(&mut self, spec: &Spec, inputs: &Inputs, point: &[f64]) -> Result<()> {
        let (size, mut placed, mut shares) = (self.size, 0u64, 0.0);
        let mut in_shares = 0;
        for spec::Initial { key, state, people, by, among } in &spec.initial {
            require((1..spec.states.len()).contains(&usize::from(*state)), "a bad initial state")?;
            let among = among.map(|number| inputs.ids(number, size)).transpose()?;
            let mut name = |ids: Arc<Vec<u32>>| {
                placed += ids.len() as u64;
                self.named.push((*state, ids));
            };
            let count = match (people, &among) {
                (Selection::Ids(ids), _) => {
                    name(within_people(ids, size)?);
                    continue;
                }
                (Selection::Array(number), _) => {
                    name(inputs.ids(*number, size)?);
                    continue;
                }
                (Selection::Count(count), _) => {
                    let most = among.as_ref().map_or(u32::MAX, |ids| ids.len() as u32);
                    whole(key, count.at(point), 0, most)?
                }
                (Selection::Share(share), Some(ids)) => {
                    (within(key, *share, 0.0, 1.0)? * ids.len() as f64 + 0.5) as u32
                }
                (Selection::Share(share), None) => {
                    // Rounding the running total lets shares that make 100% place everyone once.
                    shares += within(key, *share, 0.0, 1.0)?;
                    let total = (shares * f64::from(size) + 0.5) as u64;
                    (total - std::mem::replace(&mut in_shares, total)) as u32
                }
            };
            placed += u64::from(count);
            if *by == By::Random && among.is_none() {
                self.drawn.push((*state, count));
            } else {
                self.chosen.push(Chosen { key: key.clone(), state: *state, count, by: *by, among });
            }
        }
        if placed > u64::from(size) {
            let rule = format_args!("that is more than the population of {size}");
            return Err(Error::invalid("initial", format_args!("{placed} people"), rule));
        }
        Ok(())
    }

    /// Everyone who is there at the start or is born before the end.
    pub fn ids(&self) -> u32 {
        self.schedule.as_ref().map_or(self.size, |schedule| schedule.ever(self.steps))
    }

    /// The schedule, if it has a birth rate.
    pub(crate) fn births(&self) -> Option<&Schedule> {
        self.schedule.as_deref().filter(|schedule| schedule.has_births())
    }

    /// What keeps a run from being split by blocks of people, if anything does.
    pub(crate) fn unsplittable(&self) -> Option<&'static str> {
        let of_layer = |layer: &Layer| match layer.mixing {
            Mixing::Complete => Some("contacts of kind \"complete\""),
            Mixing::Space(_) => Some("contacts of kind \"space\""),
            _ => None,
        };
        let traces = self.policy.testing().is_some_and(|(_, testing)| testing.tracing > 0.0);
        self.layers.iter().find_map(of_layer).or(traces.then_some("the tracing of contacts"))
    }

    /// Unless it does, the people at the start are interchangeable.
    pub(crate) fn tells_people_apart(&self) -> bool {
        self.layers.iter().any(|layer| layer.is_stored() || layer.is_space())
            || !(self.named.is_empty() && self.chosen.is_empty() && self.traits.is_none())
    }
}
