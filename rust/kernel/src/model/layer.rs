//! One layer of contacts at one point of the parameters. A scenario without layers has one.

use crate::error::{require, within};
use crate::model::ages::Ages;
use crate::model::clock::Clock;
use crate::model::contact::further;
use crate::model::disease::{Disease, State, States};
use crate::model::interventions::Interventions;
use crate::model::space::Space;
use crate::model::spec::{self, Contacts, Numbers, Storage};
use crate::model::{Inputs, MAX_DEGREE};
use crate::network::Generator;
use crate::random::{Key, Purpose, RunId, Skips, hazard};
use crate::{Error, Network, Result};
use serde::Deserialize;
use std::ops::Range;
use std::sync::Arc;

/// Where a layer's contacts come from.
#[derive(Debug, Clone)]
pub(crate) enum Mixing {
    /// A random network that is never built. Its edges are drawn as the infection reaches them.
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

impl Mixing {
    /// Whether each run has a network of its own, of which one person's row can be drawn alone.
    fn has_rows_to_reveal(&self) -> bool {
        let Self::Generated { generator, runs_per_network: 1 } = self else { return false };
        generator.has_independent_pairs()
    }
}

/// The chance of transmission on one contact in one step, also as a hazard and as a row of coins.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Rate {
    pub chance: f64,
    pub hazard: f64,
    pub skips: Skips,
}

impl Rate {
    /// The rate of a contact that is made `weight` times.
    pub fn new(chance: f64, weight: f64) -> Self {
        let (mut chance, mut rate) = (chance, hazard(chance));
        if weight == 0.0 || (weight != 1.0 && chance < 1.0) {
            rate *= weight;
            chance = -libm::expm1(-rate);
        }
        Self { chance, hazard: rate, skips: Skips::of_hazard(rate) }
    }

    /// Among complete contacts: the hazard on someone in a state of this susceptibility.
    #[inline]
    pub fn hazard_on(&self, susceptibility: f64) -> f64 {
        if susceptibility < 1.0 { hazard(self.chance * susceptibility) } else { self.hazard }
    }
}

/// The steps in which a layer is open.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Activity {
    /// Whether it is open on each day of the week, by the day's number modulo 7.
    week: [bool; 7],
    /// The first and last day of each span in which it is open, in order and apart.
    spans: Vec<(u32, u32)>,
    /// The spans of steps within a day, from 0, or None for the whole day.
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

    /// How many steps of an open day it is open in.
    fn steps_a_day(&self, clock: Clock) -> u32 {
        let length = |span: &(u32, u32)| span.1.saturating_add(1).saturating_sub(span.0);
        let total = |spans: &Vec<(u32, u32)>| spans.iter().map(length).fold(0, u32::saturating_add);
        self.steps.as_ref().map_or(clock.per_day, total).min(clock.per_day)
    }

    /// The share of a week's steps in which it is open.
    fn share(&self, clock: Clock) -> f64 {
        let days = self.week.iter().filter(|&&open| open).count();
        days as f64 / 7.0 * (f64::from(self.steps_a_day(clock)) * clock.length())
    }
}

/// Some pairs are at high risk, and the others keep only a part of each chance.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Risk {
    high: f64,
    low: f64,
}

impl Risk {
    /// The share of its chance that a pair keeps. With the network's `key`, it holds in every
    /// layer.
    #[inline]
    pub fn of(self, key: Key, a: u32, b: u32) -> f64 {
        let luck = key.stream(Purpose::Risk, a.min(b), a.max(b), 0).uniform();
        if luck < self.high { 1.0 } else { self.low }
    }

    /// The mean over pairs of a function of the share that they keep.
    pub fn mean_of(self, function: impl Fn(f64) -> f64) -> f64 {
        self.high * function(1.0) + (1.0 - self.high) * function(self.low)
    }
}

/// A kind of contacts, with its rates of transmission and its schedule.
#[derive(Debug)]
pub(crate) struct Layer {
    pub mixing: Mixing,
    /// Set if each source draws candidates along its own edges, which is not so in space or among
    /// complete contacts.
    pub has_edges: bool,
    /// Set if a generated network is not built, and a person's contacts are drawn on first need.
    pub has_revealed_rows: bool,
    pub mean_degree: f64,
    /// A hash of the layer's name, so that its draws don't depend on which other layers there are.
    pub salt: u64,
    /// The rates by the state of the source, with `extra_transmission` included. Where transmission
    /// is spread over each stay, they are those of a mean stay, and draws use `rate_of`.
    pub rates: Vec<Rate>,
    /// The most by which interventions that are on from day 0 multiply transmission. Candidates are
    /// drawn at that ceiling, and thinned to the day's factor.
    pub extra_transmission: f64,
    /// The most by which other interventions multiply it further.
    pub later_rise: f64,
    /// The rates of the further candidates that `later_rise` needs, if it is above 1.
    pub rise_rates: Vec<Rate>,
    /// Set if transmission drifts along edges. All rises are then drawn day by day.
    pub is_raised_daily: bool,
    /// Set if a contact's chance is not in proportion to a rise, because of a weight or a short
    /// step.
    pub weighs_rises: bool,
    /// Whatever lowers a chance lowers the chance over this many steps: a day's open ones.
    pub steps_to_lower: u32,
    /// The states whose people draw candidates of their own in this layer.
    pub spreading: States,
    /// The only people who can have contacts in this layer.
    pub people: Range<u32>,
    /// Set if a transmission can fail on a person whom a later one would infect.
    pub thins: bool,
    pub risk: Option<Risk>,
    /// The share of the transmission to and from an isolated person that is left in this layer.
    pub isolation_leak: f64,
    /// How many of a day's contacts one step stands for.
    pub weight: f64,
    clock: Clock,
    activity: Option<Arc<Activity>>,
}

/// What the layers of a model are built from, besides their own specs.
pub(crate) struct BuildContext<'a> {
    pub clock: Clock,
    pub per_stay: bool,
    pub is_corrected: bool,
    pub is_revealed: bool,
    pub drifts: bool,
    pub point: &'a [f64],
    pub size: u32,
    pub disease: &'a Disease,
    pub inputs: &'a Inputs,
    pub ages: Option<&'a Ages>,
    pub interventions: &'a Interventions,
    /// Set if something besides a state's susceptibility can thin a transmission.
    pub thins: bool,
    /// Why edges must be kept, if they must.
    pub kept_for: Option<&'static str>,
}

impl Layer {
    pub fn all(contacts: &Contacts, context: &BuildContext) -> Result<Vec<Self>> {
        let Contacts::Layers { layers } = contacts else {
            return Ok(vec![Self::new("contacts", contacts, 0, 1.0, context)?]);
        };
        require((1..=64).contains(&layers.len()), "there are 1 to 64 layers")?;
        let layer = |(number, layer): (usize, &spec::Layer)| {
            let spec::Layer { key, salt, weight, hours, activity, risk, contacts } = layer;
            let (own, shared) = (
                Numbers { key, point: context.point },
                Numbers { key: "contacts", point: context.point },
            );
            let weight = own.within("weight", weight, 0.0, 1e6)?;
            let share = within(format_args!("{key}.hours"), *hours, 0.0, 24.0)? / 24.0;
            let mut layer = Self::new(key, contacts, number, weight * share, context)?;
            (layer.salt, layer.activity) = (*salt, activity.clone());
            if let Some(activity) = activity {
                layer.thins = true;
                layer.steps_to_lower =
                    layer.steps_to_lower.min(activity.steps_a_day(context.clock));
            }
            if let Some((high, low)) = risk {
                require(layer.is_stored(), "risks without edges")?;
                let high = shared.share("high_risk", high)?;
                layer.thins = true;
                layer.risk = Some(Risk { high, low: shared.share("low_risk_factor", low)? });
            }
            Ok(layer)
        };
        layers.iter().enumerate().map(layer).collect()
    }

    fn new(
        key: &str,
        contacts: &Contacts,
        number: usize,
        weight: f64,
        context: &BuildContext,
    ) -> Result<Self> {
        let &BuildContext { point, size, disease, inputs, clock, per_stay, is_corrected, .. } =
            context;
        let weight = if per_stay { weight } else { weight * clock.length() };
        let others = f64::from(size - 1);
        let (mixing, mean_degree) = match contacts {
            Contacts::Complete => (Mixing::Complete, others),
            &Contacts::File { network, repeat } => {
                let network = inputs.networks.get(network).filter(|given| given.nodes() == size);
                let network = network.ok_or(Error::Malformed("no network of that size".into()))?;
                (Mixing::Given { network: network.clone(), repeat }, network.mean_degree())
            }
            &Contacts::Random { ref mean_degree, runs_per_network, .. } => {
                let most = others.min(MAX_DEGREE);
                let mean = Numbers { key, point }.within("mean_degree", mean_degree, 0.0, most)?;
                let generator = Generator::Random { chance: mean / others.max(1.0) };
                (Mixing::Generated { generator, runs_per_network }, mean)
            }
            &Contacts::Generated { ref generator, runs_per_network } => {
                let generator = generator.at(key, context)?;
                let mean = generator.degrees(size).0;
                (Mixing::Generated { generator, runs_per_network }, mean)
            }
            Contacts::Space { space } => {
                let space = space.at(key, context)?;
                let neighbours = space.neighbours;
                (Mixing::Space(Arc::new(space)), neighbours)
            }
            Contacts::Layers { .. } => return Err(Error::Malformed("layers in a layer".into())),
        };
        require(!matches!(mixing, Mixing::Generated { runs_per_network: 0, .. }), "no runs")?;
        let (mut extra_transmission, mut later_rise) =
            if context.drifts { (1.0, 1.0) } else { context.interventions.all_rises(number) };
        let has_weights = weight != 1.0
            || matches!(&mixing, Mixing::Given { network, .. } if !network.is_plain());
        if has_weights {
            // With a weight, thinning raised candidates would not bring back the plain chance.
            (extra_transmission, later_rise) = (1.0, extra_transmission * later_rise);
        }
        let kept_for = context.kept_for.or((later_rise > 1.0).then_some("transmission is raised"));
        let mixing = if is_revealed(key, contacts, kept_for)? { Mixing::Revealed } else { mixing };
        let highest = disease.states.iter().map(|state| state.chance).fold(0.0, f64::max);
        // The product of all the rises is the ceiling wherever it fits, since it stays the same
        // when a fall is added or a period moved, and so do the draws before that acts.
        if is_corrected && highest * extra_transmission * later_rise > 1.0 {
            let greatest = context.interventions.greatest_factor(number);
            (extra_transmission, later_rise) =
                if later_rise > 1.0 { (1.0, greatest) } else { (greatest, 1.0) };
        }
        if highest * extra_transmission * later_rise > 1.0 {
            let most = extra_transmission * later_rise;
            let rule = format_args!("raised {most} times by the interventions, it passes 1");
            return Err(Error::invalid("disease.transmission", highest, rule));
        }
        let is_complete = matches!(mixing, Mixing::Complete);
        let may_rise = later_rise > 1.0 || (context.drifts && matches!(mixing, Mixing::Space(_)));
        let weighs_rises = is_corrected && has_weights && may_rise && !is_complete;
        let lowers_daily = is_corrected && !per_stay && !is_complete;
        let has_edges = !matches!(mixing, Mixing::Complete | Mixing::Space(_));
        require(has_edges || !per_stay, "transmission by the stay, without edges")?;
        if !has_edges {
            // Without edges, the chances are worked out anew in each step.
            (extra_transmission, later_rise) = (1.0, 1.0);
        }
        let steps = |state: &State| {
            state.duration.as_ref().filter(|_| per_stay).map_or(1.0, |law| law.mean())
        };
        let chances =
            || disease.states.iter().map(|state| state.chance * extra_transmission / steps(state));
        let rates: Vec<Rate> = chances().map(|chance| Rate::new(chance, weight)).collect();
        let spreading = States::of(rates.iter().map(|rate| has_edges && rate.chance > 0.0));
        let further = |chance| Rate::new(further(chance, later_rise), weight);
        let rise_rates = chances().filter(|_| later_rise > 1.0).map(further).collect();
        let people = match &mixing {
            Mixing::Generated { generator: Generator::Town(town), .. } => town.people(),
            _ => 0..u32::MAX,
        };
        let isolation =
            context.interventions.testing().filter(|one| one.1.spared >> number & 1 == 0);
        Ok(Self {
            has_revealed_rows: context.is_revealed && mixing.has_rows_to_reveal(),
            mixing,
            mean_degree,
            has_edges,
            salt: 0,
            rates,
            extra_transmission,
            spreading,
            people,
            rise_rates,
            later_rise,
            is_raised_daily: context.drifts && has_edges,
            weighs_rises,
            steps_to_lower: if lowers_daily { clock.per_day } else { 1 },
            thins: disease.thins || context.thins,
            isolation_leak: isolation.map_or(1.0, |(_, testing)| testing.leak),
            risk: None,
            weight,
            clock,
            activity: None,
        })
    }

    /// The rates of a channel: 0 for the layer's own candidates, and 1 for those of a later rise.
    #[inline]
    pub fn rates(&self, channel: usize) -> &[Rate] {
        if channel == 0 { &self.rates } else { &self.rise_rates }
    }

    /// A channel's rate for a disease that has this chance in one step.
    pub fn rate_of(&self, channel: usize, chance: f64) -> Rate {
        let chance = chance * self.extra_transmission;
        Rate::new(if channel == 0 { chance } else { further(chance, self.later_rise) }, self.weight)
    }

    #[inline]
    pub fn channels(&self) -> usize {
        1 + usize::from(self.later_rise > 1.0 || self.is_raised_daily)
    }

    #[inline]
    pub fn is_open(&self, step: u32) -> bool {
        self.activity.as_ref().is_none_or(|activity| activity.includes(step, self.clock))
    }

    /// The mean number of candidates that a source has in one step, in its most infectious state.
    pub fn candidates_a_step(&self) -> f64 {
        self.mean_degree
            * self.later_rise
            * self.rates.iter().map(|rate| rate.chance).fold(0.0, f64::max)
    }

    pub fn closes(&self) -> bool {
        self.activity.is_some()
    }

    /// Whether anyone has met in the layer by this step.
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
    pub fn network_key(&self, id: RunId) -> Key {
        match self.mixing {
            Mixing::Generated { runs_per_network, .. } => id.shared_key(runs_per_network),
            _ => Key::new(id.seed, 0),
        }
    }

    /// Whether edges are kept once they are known, which revealed rows are too.
    pub fn is_stored(&self) -> bool {
        matches!(self.mixing, Mixing::Generated { .. } | Mixing::Given { .. })
    }

    /// The chance of an edge between two of `size` people, in a random network.
    pub fn edge_chance(&self, size: u32) -> f64 {
        self.mean_degree / f64::from(size - 1).max(1.0)
    }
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
