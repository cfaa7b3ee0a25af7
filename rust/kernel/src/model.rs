//! A scenario at one point of its parameters: checked, and with its tables built.
//!
//! A fit makes a model for every run, so this must cost about a microsecond.

use crate::demography::Schedule;
use crate::disease::Disease;
use crate::error::{require, whole, within};
use crate::spec::{self, Selection, Spec, Storage};
use crate::{Error, Network, Result};
use std::sync::Arc;

/// The most people at the start. With those born later, ids must still fit in 32 bits.
pub(crate) const MAX_PEOPLE: u32 = 2_000_000_000;
pub(crate) const MAX_DAYS: u32 = 100_000;
/// Bounds the work between two looks at the cancel flag. Denser than this, use `complete`.
const MAX_DEGREE: f64 = 1e6;

#[derive(Debug, Clone)]
pub(crate) enum Mixing {
    Revealed,
    Generated { runs_per_network: u64 },
    Given(Arc<Network>),
    Complete,
}

#[derive(Debug)]
pub struct Model {
    pub(crate) steps: u32,
    /// The people at the start. Those born later take the ids from here on.
    pub(crate) size: u32,
    /// None without births and deaths.
    pub(crate) schedule: Option<Arc<Schedule>>,
    pub(crate) mixing: Mixing,
    pub(crate) mean_degree: f64,
    pub(crate) disease: Disease,
    /// Who starts in which state: people named by id, then numbers of people drawn at random.
    pub(crate) named: Vec<(u8, Arc<Vec<u32>>)>,
    pub(crate) drawn: Vec<(u8, u32)>,
}

impl Model {
    pub fn new(spec: &Spec, network: Option<&Arc<Network>>, point: &[f64]) -> Result<Self> {
        Self::after(None, spec, network, point)
    }

    /// As `new`, but takes over from `old` the tables that would come out the same.
    pub(crate) fn after(
        old: Option<&Self>,
        spec: &Spec,
        network: Option<&Arc<Network>>,
        point: &[f64],
    ) -> Result<Self> {
        let steps = whole("days", spec.days.into(), 0, MAX_DAYS)?;
        let size = whole("population.size", spec.population.size.at(point), 1, MAX_PEOPLE)?;
        let rates = (spec.population.birth_rate.at(point), spec.population.death_rate.at(point));
        let schedule = match old.and_then(|old| old.schedule.as_ref()) {
            _ if rates == (0.0, 0.0) => None,
            Some(schedule) if schedule.is_for(size, rates, steps) => Some(schedule.clone()),
            _ => Some(Arc::new(Schedule::new(size, rates, steps)?)),
        };
        let disease = Disease::new(spec, point, old.map(|old| &old.disease))?;
        let others = f64::from(size - 1);
        let (mixing, mean_degree) = match spec.contacts {
            spec::Contacts::Complete => (Mixing::Complete, others),
            spec::Contacts::File => {
                let network = network.filter(|network| network.nodes() == size);
                let network = network.ok_or(Error::Malformed("no network of that size".into()))?;
                (Mixing::Given(network.clone()), 2.0 * network.edges() as f64 / f64::from(size))
            }
            spec::Contacts::Random { mean_degree, storage, runs_per_network } => (
                random_mixing(storage, runs_per_network, &disease)?,
                within("contacts.mean_degree", mean_degree.at(point), 0.0, others.min(MAX_DEGREE))?,
            ),
        };
        let (named, drawn) = (Vec::new(), Vec::new());
        let mut model = Self { steps, size, schedule, mixing, mean_degree, disease, named, drawn };
        model.place(spec, point)?;
        Ok(model)
    }

    fn place(&mut self, spec: &Spec, point: &[f64]) -> Result<()> {
        let (size, mut placed, mut shares) = (self.size, 0u64, 0.0);
        let mut in_shares = 0;
        for spec::Initial { key, state, people } in &spec.initial {
            require((1..spec.states.len()).contains(&usize::from(*state)), "a bad initial state")?;
            let count = match people {
                Selection::Ids(ids) => {
                    let known =
                        matches!(self.mixing, Mixing::Given(_)) && ids.iter().all(|&id| id < size);
                    require(known, "an initial case is not in the network")?;
                    placed += ids.len() as u64;
                    self.named.push((*state, ids.clone()));
                    continue;
                }
                Selection::Count(count) => whole(key, count.at(point), 0, u32::MAX)?,
                Selection::Share(share) => {
                    // Rounding the running total lets shares that make 100% place everyone once.
                    shares += within(key, *share, 0.0, 1.0)?;
                    let total = (shares * f64::from(size) + 0.5) as u64;
                    (total - std::mem::replace(&mut in_shares, total)) as u32
                }
            };
            placed += u64::from(count);
            self.drawn.push((*state, count));
        }
        if placed > u64::from(size) {
            let rule = format_args!("that is more than the population of {size}");
            return Err(Error::invalid("initial", format_args!("{placed} people"), rule));
        }
        Ok(())
    }

    /// Everyone who is there at the start or is born before the end.
    pub(crate) fn ids(&self) -> u32 {
        self.schedule.as_ref().map_or(self.size, |schedule| schedule.ever(self.steps))
    }

    /// The schedule, if it has a birth rate.
    pub(crate) fn births(&self) -> Option<&Schedule> {
        self.schedule.as_deref().filter(|schedule| schedule.has_births())
    }

    /// The chance of an edge between two of the people at the start, in a random network.
    pub(crate) fn edge_chance(&self) -> f64 {
        self.mean_degree / f64::from(self.size - 1).max(1.0)
    }
}

fn random_mixing(storage: Storage, runs_per_network: u64, disease: &Disease) -> Result<Mixing> {
    require(runs_per_network > 0, "runs_per_network is 0")?;
    let seen_twice = if disease.reinfects {
        Some("people can be infected again")
    } else {
        (runs_per_network > 1).then_some("several runs share a network")
    };
    match (storage, seen_twice) {
        (Storage::Revealed, Some(reason)) => {
            let rule = format_args!("{reason}, so edges must be kept; use \"auto\" or \"stored\"");
            Err(Error::invalid("contacts.storage", "\"revealed\"", rule))
        }
        (Storage::Revealed | Storage::Auto, None) => Ok(Mixing::Revealed),
        _ => Ok(Mixing::Generated { runs_per_network }),
    }
}
