//! A scenario at one point of its parameters: checked, and with its tables built.
//!
//! A fit makes a model for every run, so this must cost about a microsecond.

pub mod ages;
pub mod clock;
pub mod contact;
pub mod counting;
pub mod curve;
pub mod disease;
pub mod drift;
pub mod duration;
pub mod estimate;
pub mod initial;
pub mod interventions;
pub mod layer;
pub mod layout;
pub mod order;
mod reproduction;
mod revealing;
pub mod space;
pub mod spec;
pub mod strata;
pub mod vital_schedule;

use crate::error::{require, require_memory, whole};
use crate::network::Generator;
use crate::{Block, Control, Error, Network, Result, RunId};
use ages::Ages;
use clock::Clock;
use counting::Counting;
use disease::{Branches, Disease, MAX_STATES, States};
use drift::Drift;
use initial::Initial;
use interventions::Interventions;
use layer::{BuildContext, Layer, Mixing};
use layout::Layout;
use spec::Spec;
use std::sync::Arc;
use strata::Strata;
use vital_schedule::VitalSchedule;

/// The most people at the start. With those born later, ids must still fit in 32 bits.
pub(crate) const MAX_PEOPLE: u32 = 2_000_000_000;
/// The longest run, and the longest mean of a stay: about 274 years.
pub(crate) const MAX_DAYS: u32 = 100_000;
/// The step of an event that doesn't come within the run.
pub(crate) const NEVER: u32 = u32::MAX;
/// Deaths are drawn for districts of at most this many people. See `Lifespans`.
pub(crate) const MAX_DISTRICT: u32 = 1 << 19;
/// The highest mean degree, which bounds the work between two looks at the cancel flag.
pub(crate) const MAX_DEGREE: f64 = 1e6;

/// What is too large for a spec, which refers to these by number.
#[derive(Debug, Default)]
pub struct Inputs {
    /// The networks that were read from files.
    pub networks: Vec<Arc<Network>>,
    /// Lists of people, and values for each person.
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

/// A scenario at one point of its parameters. It never changes, and its runs share it.
///
/// ```
/// use epi_kernel::{Control, Error, Inputs, Model, Spec};
///
/// let spec = Spec::from_json(include_str!("../../examples/sir.json"))?;
/// let model = Model::new(&spec, &Inputs::default(), &[0.1])?;
/// // Each of 8 contacts has 5 days' chances of 0.1.
/// let r0 = model.r0(1 << 30, &Control::default())?;
/// assert!((r0 - 8.0 * (1.0 - 0.59049)).abs() < 1e-9);
/// let refusal = Model::new(&spec, &Inputs::default(), &[1.5]).unwrap_err();
/// assert_eq!(refusal.to_string(), "disease.transmission = 1.5: must be from 0 to 1");
/// # Ok::<(), Error>(())
/// ```
#[derive(Debug)]
pub struct Model {
    pub(crate) clock: Clock,
    pub(crate) steps: u32,
    /// Set if a source's chance is spread over its own stay.
    pub(crate) per_stay: bool,
    /// The people at the start. Those born later take the ids from here on.
    pub(crate) size: u32,
    /// Set if ages, doses and contacts are drawn when the outbreak first touches a person.
    pub(crate) is_revealed: bool,
    /// The tables of a counted population.
    pub(crate) counting: Option<Counting>,
    pub(crate) drift: Option<Drift>,
    /// Set if people grow older, and are replaced by newborns.
    pub(crate) has_aging: bool,
    /// Set if anyone is born or dies of other causes, by aging or by the schedule.
    pub(crate) has_lifespans: bool,
    /// The numbers of births and deaths, if there are rates of them.
    pub(crate) schedule: Option<Arc<VitalSchedule>>,
    pub(crate) layers: Vec<Layer>,
    pub(crate) disease: Disease,
    /// The states whose people draw candidates of their own in some layer.
    pub(crate) spreading: States,
    /// Entering these states from another brings a test, while testing is on.
    pub(crate) tested: States,
    pub(crate) layout: Layout,
    pub(crate) ages: Option<Ages>,
    /// The states that people are born into, where they age.
    pub(crate) newborns: Branches,
    pub(crate) strata: Option<Strata>,
    pub(crate) interventions: Interventions,
    pub(crate) initial: Initial,
    /// Set if a vaccination is for people with some attribute. Dialect 2 overlooked that this tells
    /// people apart.
    picks_by_attribute: bool,
}

impl Model {
    /// Checks the spec's numbers at `point`, and builds the model's tables.
    pub fn new(spec: &Spec, inputs: &Inputs, point: &[f64]) -> Result<Self> {
        Self::after(None, spec, inputs, point)
    }

    /// Does what `new` does, but takes over from `old` the tables that would come out the same.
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
            _ => Some(Arc::new(VitalSchedule::new(size, rates, steps)?)),
        };
        let ages = spec.ages.as_ref().map(|ages| Ages::new(ages, inputs, size)).transpose()?;
        require(ages.is_none() || schedule.is_none(), "ages with rates of births and deaths")?;
        let born_into = spec.ages.as_ref().map_or(&[][..], |ages| &ages.newborns);
        let known = born_into.iter().all(|branch| usize::from(branch.state) < spec.states.len());
        require(known && spec.states.len() <= MAX_STATES, "an unknown state")?;
        let newborns = Branches::new("ages.newborns", born_into, point)?;
        let strata = Strata::new(spec, inputs, point, size)?;
        require(spec.interventions.len() <= 64, "more than 64 interventions")?;
        let interventions = spec.interventions.iter().map(|one| one.at(spec, inputs, point, size));
        let interventions = Interventions(interventions.collect::<Result<_>>()?);
        let moves_to =
            |state: usize| interventions.vaccinations().any(|(_, one)| one.to == Some(state as u8));
        let outcomes = strata.as_ref().map_or(&[][..], |strata| &strata.outcomes);
        let moves_from = |state: usize| {
            interventions
                .vaccinations()
                .any(|(_, one)| one.to.is_some() && one.efficacy[state] > 0.0)
        };
        let states = || 0..spec.states.len();
        let vaccinated = (States::of(states().map(moves_to)), States::of(states().map(moves_from)));
        let disease = Disease::new(spec, point, old.map(|old| &old.disease), outcomes, vaccinated)?;
        require(newborns.0.iter().all(|(state, _)| !disease.active.has(*state)), "born infected")?;

        let by_degree = spec.initial.iter().any(|initial| initial.by.needs_degrees());
        let aging = ages.as_ref().is_some_and(|ages| ages.aging);
        require(clock.per_day == 1 || !(aging || schedule.is_some()), "lives in short steps")?;
        let drift = spec.drift.as_ref().map(|drift| drift.at(point)).transpose()?;
        if drift.is_some() && per_stay {
            let rule = "it does not go with disease.drift; leave out one of them";
            return Err(Error::invalid("disease.transmission_per", "\"stay\"", rule));
        }
        let kept_for = (aging.then_some("newborns take over the contacts of the dead"))
            .or(disease.reinfects.then_some("people can be infected again"))
            .or(by_degree.then_some("people are chosen by degree"))
            .or(per_stay.then_some("transmission is spread over each stay"))
            .or(drift.map(|_| "transmission drifts"))
            .or_else(|| interventions.keeps_edges());
        let thins = !interventions.is_empty()
            || drift.is_some()
            || strata.as_ref().is_some_and(|strata| strata.thins);
        let is_revealed = spec.population.revealed;
        let is_new = is_revealed || spec.population.counted || drift.is_some();
        require(spec.is_corrected() || !is_new, "a feature of a later dialect")?;
        let context = BuildContext {
            is_revealed,
            drifts: drift.is_some(),
            clock,
            per_stay,
            is_corrected: spec.is_corrected(),
            point,
            size,
            disease: &disease,
            inputs,
            ages: ages.as_ref(),
            interventions: &interventions,
            thins,
            kept_for,
        };
        let layers = Layer::all(&spec.contacts, &context)?;
        let timed = |layer: &Layer| matches!(&layer.mixing, Mixing::Given { network, .. } if network.period().is_some());
        if rates.0 > 0.0 && layers.iter().any(timed) {
            let rule = "newborns have no place in contacts that are replayed";
            return Err(Error::invalid("population.birth_rate", rates.0, rule));
        }
        require(rates.0 == 0.0 || !layers.iter().any(Layer::is_space), "births in space")?;
        let spreads = |state: usize| layers.iter().any(|layer| layer.spreading.has(state as u8));
        let mut model = Self {
            counting: None,
            drift,
            has_aging: aging,
            has_lifespans: aging || schedule.is_some(),
            is_revealed,
            spreading: States::of((0..disease.states.len()).map(spreads)),
            tested: interventions.testing().map_or(States::default(), |one| one.1.states),
            layout: spec.layout(),
            picks_by_attribute: spec.is_corrected()
                && interventions.vaccinations().any(|(_, one)| one.among.is_some()),
            initial: Initial::new(spec, inputs, point, size)?,
            clock,
            per_stay,
            steps,
            size,
            schedule,
            layers,
            disease,
            ages,
            newborns,
            strata,
            interventions,
        };
        model.counting = spec.population.counted.then(|| Counting::new(&model)).transpose()?;
        if is_revealed {
            model.check_revealed()?;
        }
        Ok(model)
    }

    /// The number of people who are there at the start or are born before the end.
    pub fn ids(&self) -> u32 {
        self.ever_born(self.steps)
    }

    /// The number of people who are there at the start or are born by a row.
    #[inline]
    pub(crate) fn ever_born(&self, row: u32) -> u32 {
        self.schedule.as_ref().map_or(self.size, |schedule| schedule.ever(row))
    }

    /// Whether the model has no ages, groups or interventions.
    pub(crate) fn is_plain(&self) -> bool {
        self.strata.is_none() && self.interventions.is_empty()
    }

    /// Whether entering a state begins a stay that must be drawn. The first state's people are only
    /// counted, and in a last state only a death of other causes can follow.
    #[inline(always)]
    pub(crate) fn has_stays_in(&self, state: u8) -> bool {
        (state != 0) & (self.schedule.is_some() | !self.disease.last.has(state))
    }

    /// The states that a person may go to from `state`: at the end of the stay, or on infection.
    /// Their stratum is looked up only if it can matter.
    #[inline(always)]
    pub(crate) fn branches(
        &self,
        stratum: impl FnOnce(&Strata) -> u16,
        state: u8,
        on_infection: bool,
    ) -> &Branches {
        let own = &self.disease.states[usize::from(state)];
        (self.strata.as_ref().filter(|strata| !strata.outcomes.is_empty()))
            .and_then(|strata| strata.outcome(stratum(strata), state, on_infection))
            .unwrap_or(if on_infection { &own.on_infection } else { &own.next })
    }

    /// Whether a complete layer must add up its sources one by one, because some count for less.
    pub(crate) fn weighs_sources(&self) -> bool {
        self.has_complete_layer() && self.tells_sources_apart()
    }

    pub(crate) fn has_complete_layer(&self) -> bool {
        self.layers.iter().any(|layer| matches!(layer.mixing, Mixing::Complete))
    }

    /// The strata, if people are counted by age group.
    #[inline]
    pub(crate) fn strata_by_age(&self) -> Option<&Strata> {
        self.strata.as_ref().filter(|_| self.layout.age_groups > 0)
    }

    /// Whether a stratum or isolation can make one person in a state less infectious than another.
    #[inline]
    pub(crate) fn tells_sources_apart(&self) -> bool {
        self.strata_of_sources().is_some() || self.interventions.testing().is_some()
    }

    /// The strata, if any of them is less infectious than the rest.
    #[inline]
    pub(crate) fn strata_of_sources(&self) -> Option<&Strata> {
        self.strata.as_ref().filter(|strata| strata.lowers_infectiousness)
    }

    /// Whether a candidate's fate can depend on its `Contact`, in any layer.
    pub(crate) fn reads_contacts(&self) -> bool {
        self.layers
            .iter()
            .any(|layer| layer.weighs_rises || (layer.thins && layer.steps_to_lower > 1))
    }

    /// The strata, if any of them is less susceptible or infectious than the rest.
    #[inline]
    pub(crate) fn thinning_strata(&self) -> Option<&Strata> {
        self.strata.as_ref().filter(|strata| strata.thins)
    }

    /// Roughly how many newborns die, if they are too many to be drawn on demand, where the work
    /// can't be cancelled. They are then all drawn at the start. Otherwise it is 0.
    pub(crate) fn heavy_turnover(&self) -> f64 {
        let Some(schedule) = &self.schedule else { return 0.0 };
        let newborn_share = 1.0 - f64::from(self.size) / f64::from(self.ids());
        let deaths = f64::from(schedule.dead(self.steps)) * newborn_share;
        if deaths > 50_000.0 * f64::from(self.size.div_ceil(MAX_DISTRICT)) { deaths } else { 0.0 }
    }

    /// A layer's network in one run. A revealed layer has none, and gives what storing it would.
    pub fn network(
        &self,
        layer: usize,
        id: RunId,
        memory: u64,
        control: &Control,
    ) -> Result<Arc<Network>> {
        let layer = self.layers.get(layer).ok_or(Error::Malformed("no such layer".into()))?;
        let random = Generator::Random { chance: layer.edge_chance(self.size) };
        let (generator, key) = match &layer.mixing {
            Mixing::Given { network, .. } => return Ok(network.clone()),
            Mixing::Generated { generator, .. } => (generator, layer.network_key(id)),
            Mixing::Revealed | Mixing::Complete => (&random, id.key()),
            Mixing::Space(_) => return Err(Error::Malformed("space has no network".into())),
        };
        require_memory((f64::from(self.size) * (24.0 + 32.0 * layer.mean_degree)) as u64, memory)?;
        let mut network = Network::default();
        generator.generate(
            (self.size, Block::default()),
            (key, layer.salt),
            &mut network,
            control,
        )?;
        if let Some(risk) = layer.risk {
            network.weigh(|a, b| risk.of(key, a, b));
        }
        Ok(Arc::new(network))
    }

    /// The schedule, if it has a birth rate.
    pub(crate) fn births(&self) -> Option<&VitalSchedule> {
        self.schedule.as_deref().filter(|schedule| schedule.has_births())
    }

    /// What keeps a run from being split by blocks of people, if anything does.
    pub(crate) fn unsplittable(&self) -> Option<&'static str> {
        let of_layer = |layer: &Layer| match layer.mixing {
            Mixing::Complete => Some("contacts of kind \"complete\""),
            Mixing::Space(_) => Some("contacts of kind \"space\""),
            _ => None,
        };
        let traces = self.interventions.testing().is_some_and(|(_, testing)| testing.tracing > 0.0);
        (self.layers.iter().find_map(of_layer).or(traces.then_some("the tracing of contacts")))
            .or(self.is_revealed.then_some("a revealed population"))
    }

    /// Whether it matters who is who. If not, the people at the start are interchangeable.
    pub(crate) fn tells_people_apart(&self) -> bool {
        self.layers.iter().any(|layer| layer.is_stored() || layer.is_space())
            || self.picks_by_attribute
            || !(self.initial.named.is_empty()
                && self.initial.chosen.is_empty()
                && self.strata.is_none())
    }
}
