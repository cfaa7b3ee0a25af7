//! One layer of contacts at one point of the parameters. A scenario without layers has one.

use crate::clock::Clock;
use crate::contacts::Space;
use crate::demography::Ages;
use crate::disease::{Disease, State, States};
use crate::error::{require, within};
use crate::model::{Inputs, MAX_DEGREE};
use crate::network::Generator;
use crate::policy::Policy;
use crate::random::{Key, Purpose, Skips, hazard};
use crate::spec::{self, Contacts, Storage};
use crate::{Error, Network, Result};
use serde::Deserialize;
use std::ops::Range;
use std::sync::Arc;

#[derive(Debug, Clone)]
pub(crate) enum Mixing {
    Revealed,
    Generated {
        generator: Generator,
        runs_per_network: u64,
    },
    /// With `repeat`, a timed network starts again after its last day.
    Given {
        network: Arc<Network>,
        repeat: bool,
    },
    Complete,
    Space(Arc<Space>),
}

/// The chance of transmission a contact and step; the same as a hazard, and as coins.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Rate {
    pub chance: f64,
    pub hazard: f64,
    pub skips: Skips,
}

impl Rate {
    /// As if the contact were made `weight` times.
    fn new(chance: f64, weight: f64) -> Self {
        let (mut chance, mut rate) = (chance, hazard(chance));
        if weight == 0.0 || (weight != 1.0 && chance < 1.0) {
            rate *= weight;
            chance = -libm::expm1(-rate);
        }
        Self { chance, hazard: rate, skips: Skips::of_hazard(rate) }
    }
}

/// The steps in which a layer is open.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Activity {
    /// By day modulo 7.
    week: [bool; 7],
    /// First and last days, in order and apart.
    spans: Vec<(u32, u32)>,
    /// The same for the steps of a day, from 0. None for all of them.
    steps: Option<Vec<(u32, u32)>>,
}

impl Activity {
    fn includes(&self, step: u32, clock: Clock) -> bool {
        let within = |spans: &[(u32, u32)], at: u32| {
            spans.get(spans.partition_point(|span| span.1 < at)).is_some_and(|span| span.0 <= at)
        };
        let (day, of_day) = (clock.day(step), clock.per_day - 1 - clock.left(step));
        self.week[day as usize % 7]
            && within(&self.spans, day)
            && self.steps.as_ref().is_none_or(|spans| within(spans, of_day))
    }

    /// Of a week's steps.
    fn share(&self, clock: Clock) -> f64 {
        let length = |span: &(u32, u32)| f64::from(span.1) + 1.0 - f64::from(span.0);
        let of_day =
            |spans: &Vec<(u32, u32)>| spans.iter().map(length).sum::<f64>() * clock.length();
        let days = self.week.iter().filter(|&&open| open).count();
        days as f64 / 7.0 * self.steps.as_ref().map_or(1.0, of_day).clamp(0.0, 1.0)
    }
}

/// Some pairs are at high risk, and the others keep only a part of each chance.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Risk {
    high: f64,
    low: f64,
}

impl Risk {
    /// `key` is that of the network's number, so a pair is the same in every layer.
    #[inline]
    pub fn of(self, key: Key, a: u32, b: u32) -> f64 {
        let luck = key.stream(Purpose::Risk, a.min(b), a.max(b), 0).uniform();
        if luck < self.high { 1.0 } else { self.low }
    }

    pub fn mean(self) -> f64 {
        self.high + (1.0 - self.high) * self.low
    }
}

#[derive(Debug)]
pub(crate) struct Layer {
    pub mixing: Mixing,
    pub mean_degree: f64,
    /// From its name. It sets its draws apart from those of other layers, whichever there are.
    pub salt: u64,
    /// By the state of the source, for a transmission `lift` times the disease's. Where that is
    /// spread over each stay, they are those of a mean stay, and only `rate_of` is drawn with.
    pub rates: Vec<Rate>,
    pub lift: f64,
    /// The states whose people draw candidates of their own in it.
    pub spreading: States,
    /// Nobody else has contacts in it.
    pub people: Range<u32>,
    /// The further chances that would make it `boost` times that again. Empty if none are needed.
    pub further_rates: Vec<Rate>,
    pub boost: f64,
    /// A transmission can fail on someone whom a later one would infect.
    pub thins: bool,
    pub risk: Option<Risk>,
    /// Of each step.
    weight: f64,
    clock: Clock,
    activity: Option<Arc<Activity>>,
}

/// What all the layers of a model are made for.
pub(crate) struct Setting<'a> {
    pub clock: Clock,
    pub per_stay: bool,
    pub point: &'a [f64],
    pub size: u32,
    pub disease: &'a Disease,
    pub inputs: &'a Inputs,
    pub ages: Option<&'a Ages>,
    pub policy: &'a Policy,
    /// Something besides a state's susceptibility can thin a transmission.
    pub thins: bool,
    /// Why edges must be kept, if they must.
    pub kept_for: Option<&'static str>,
}

impl Layer {
    pub fn all(contacts: &Contacts, setting: &Setting) -> Result<Vec<Self>> {
        let Contacts::Layers { layers } = contacts else {
            return Ok(vec![Self::new("contacts", contacts, 0, 1.0, setting)?]);
        };
        require((1..=64).contains(&layers.len()), "there are 1 to 64 layers")?;
        let layer = |(number, layer): (usize, &spec::Layer)| {
            let spec::Layer { key, salt, weight, hours, activity, risk, contacts } = layer;
            let weight = within(format_args!("{key}.weight"), weight.at(setting.point), 0.0, 1e6)?;
            let share = within(format_args!("{key}.hours"), *hours, 0.0, 24.0)? / 24.0;
            let layer = Self::new(key, contacts, number, weight * share, setting)?;
            let thins = layer.thins || activity.is_some();
            let share = |key, number: spec::Number| within(key, number.at(setting.point), 0.0, 1.0);
            let risk = risk.map(|(high, low)| {
                require(layer.is_stored(), "risks without edges")?;
                Ok(Risk {
                    high: share("contacts.high_risk", high)?,
                    low: share("contacts.low_risk_factor", low)?,
                })
            });
            Ok(Self {
                salt: *salt,
                activity: activity.clone(),
                thins,
                risk: risk.transpose()?,
                ..layer
            })
        };
        layers.iter().enumerate().map(layer).collect()
    }

    fn new(
        key: &str,
        contacts: &Contacts,
        number: usize,
        weight: f64,
        setting: &Setting,
    ) -> Result<Self> {
        let &Setting { point, size, disease, inputs, clock, per_stay, .. } = setting;
        let weight = if per_stay { weight } else { weight * clock.length() };
        let others = f64::from(size - 1);
        let (mixing, mean_degree) = match contacts {
            Contacts::Complete => (Mixing::Complete, others),
            &Contacts::File { network, repeat } => {
                let network = inputs.networks.get(network).filter(|given| given.nodes() == size);
                let network = network.ok_or(Error::Malformed("no network of that size".into()))?;
                (Mixing::Given { network: network.clone(), repeat }, network.mean_degree())
            }
            &Contacts::Random { mean_degree, runs_per_network, .. } => {
                let key = format_args!("{key}.mean_degree");
                let mean = within(key, mean_degree.at(point), 0.0, others.min(MAX_DEGREE))?;
                let generator = Generator::Random { chance: mean / others.max(1.0) };
                (Mixing::Generated { generator, runs_per_network }, mean)
            }
            &Contacts::Generated { ref generator, runs_per_network } => {
                let generator = generator.at(key, setting)?;
                let mean = generator.degrees(size).0;
                (Mixing::Generated { generator, runs_per_network }, mean)
            }
            Contacts::Space { space } => {
                let space = space.at(key, setting)?;
                let neighbours = space.neighbours;
                (Mixing::Space(Arc::new(space)), neighbours)
            }
            Contacts::Layers { .. } => return Err(Error::Malformed("layers in a layer".into())),
        };
        require(!matches!(mixing, Mixing::Generated { runs_per_network: 0, .. }), "no runs")?;
        let (mut lift, mut boost) = setting.policy.reach(number);
        if weight != 1.0 || matches!(&mixing, Mixing::Given { network, .. } if !network.is_plain())
        {
            // With a weight, thinning raised candidates would not bring back the plain chance.
            (lift, boost) = (1.0, lift * boost);
        }
        let kept_for = setting.kept_for.or((boost > 1.0).then_some("transmission is raised"));
        let mixing = if is_revealed(key, contacts, kept_for)? { Mixing::Revealed } else { mixing };
        if let Some(state) = disease.states.iter().find(|state| state.chance * lift * boost > 1.0) {
            let rule =
                format_args!("raised {} times by the interventions, it passes 1", lift * boost);
            return Err(Error::invalid("disease.transmission", state.chance, rule));
        }
        let by_source = !matches!(mixing, Mixing::Complete | Mixing::Space(_));
        require(by_source || !per_stay, "transmission by the stay, without edges")?;
        if !by_source {
            // Their chances are worked out anew in each step.
            (lift, boost) = (1.0, 1.0);
        }
        let steps = |state: &State| {
            state.duration.as_ref().filter(|_| per_stay).map_or(1.0, |law| law.mean())
        };
        let chances = || disease.states.iter().map(|state| state.chance * lift / steps(state));
        let rates: Vec<Rate> = chances().map(|chance| Rate::new(chance, weight)).collect();
        let spreading = States::of(rates.iter().map(|rate| by_source && rate.chance > 0.0));
        let further = |chance| Rate::new(further(chance, boost), weight);
        let further_rates = chances().filter(|_| boost > 1.0).map(further).collect();
        let people = match &mixing {
            Mixing::Generated { generator: Generator::Town(town), .. } => town.people(),
            _ => 0..u32::MAX,
        };
        let (salt, thins, activity) = (0, disease.thins || setting.thins, None);
        Ok(Self {
            mixing,
            mean_degree,
            salt,
            rates,
            lift,
            spreading,
            people,
            further_rates,
            boost,
            thins,
            risk: None,
            weight,
            clock,
            activity,
        })
    }

    /// A channel is one set of streams of candidates: the layer's own, or the further ones.
    #[inline]
    pub fn rates(&self, channel: usize) -> &[Rate] {
        if channel == 0 { &self.rates } else { &self.further_rates }
    }

    /// For a disease's chance in one step.
    pub fn rate_of(&self, channel: usize, chance: f64) -> Rate {
        let chance = chance * self.lift;
        Rate::new(if channel == 0 { chance } else { further(chance, self.boost) }, self.weight)
    }

    #[inline]
    pub fn channels(&self) -> usize {
        1 + usize::from(self.boost > 1.0)
    }

    #[inline]
    pub fn is_open(&self, step: u32) -> bool {
        self.activity.as_ref().is_none_or(|activity| activity.includes(step, self.clock))
    }

    pub fn closes(&self) -> bool {
        self.activity.is_some()
    }

    /// Whether anyone has met in it by this step.
    pub fn has_opened(&self, step: u32) -> bool {
        let first = |activity: &Arc<Activity>| {
            activity.spans.first().is_some_and(|span| span.0 <= self.clock.day(step))
        };
        self.weight > 0.0 && self.open_share() > 0.0 && self.activity.as_ref().is_none_or(first)
    }

    /// The share of the week in which it is open.
    pub fn open_share(&self) -> f64 {
        self.activity.as_ref().map_or(1.0, |activity| activity.share(self.clock))
    }

    pub fn is_space(&self) -> bool {
        matches!(self.mixing, Mixing::Space(_))
    }

    /// The key of the network that a run has.
    pub fn network_key(&self, (seed, run): (u64, u64)) -> Key {
        match self.mixing {
            Mixing::Generated { runs_per_network, .. } => Key::new(seed, run / runs_per_network),
            _ => Key::new(seed, 0),
        }
    }

    pub fn is_stored(&self) -> bool {
        matches!(self.mixing, Mixing::Generated { .. } | Mixing::Given { .. })
    }

    /// The chance of an edge between two of `size` people, in a random network.
    pub fn edge_chance(&self, size: u32) -> f64 {
        self.mean_degree / f64::from(size - 1).max(1.0)
    }
}

/// The second chance that, with the first, makes `boost` times it.
fn further(chance: f64, boost: f64) -> f64 {
    (boost - 1.0) * chance / (1.0 - chance)
}

fn is_revealed(key: &str, contacts: &Contacts, kept_for: Option<&str>) -> Result<bool> {
    let &Contacts::Random { storage, runs_per_network, .. } = contacts else { return Ok(false) };
    let shared = (runs_per_network > 1).then_some("several runs share a network");
    match (storage, kept_for.or(shared)) {
        (Storage::Revealed, Some(reason)) => {
            let rule = format_args!("{reason}, so edges must be kept; use \"auto\" or \"stored\"");
            Err(Error::invalid(format_args!("{key}.storage"), "\"revealed\"", rule))
        }
        (storage, reason) => Ok(storage != Storage::Stored && reason.is_none()),
    }
}
