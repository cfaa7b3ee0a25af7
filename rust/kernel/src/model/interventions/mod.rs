//! Interventions at one point of the parameters. `engine/interventions` carries them out.

mod ceiling;
mod spec;
mod timing;

use crate::model::NEVER;
use crate::model::curve::Curve;
use crate::model::disease::States;
use crate::model::duration::Wait;
use crate::model::order::By;
use crate::random::{Key, Purpose};
pub(crate) use spec::InterventionSpec;
use std::f64::consts::TAU;
use std::sync::Arc;
pub(crate) use timing::{Status, Timing};

/// A set of layers, one bit each.
pub(crate) type Layers = u64;

/// Something that is done to a run, and when.
#[derive(Debug)]
pub(crate) struct Intervention {
    /// A hash of its name, so that its draws don't depend on which others there are.
    pub salt: u64,
    pub timing: Timing,
    pub action: Action,
}

/// What an intervention does while it is on.
#[derive(Debug)]
pub(crate) enum Action {
    Forcing(Forcing),
    Vaccination(Vaccination),
    Testing(Testing),
    /// Multiplies the speed of a share of the people in space.
    Movement {
        factor: f64,
        adherence: f64,
    },
    /// Imports `count` cases when it starts, and a Poisson number with mean `per_day` on each day.
    Imports {
        count: u32,
        per_day: f64,
    },
}

/// Multiplies transmission by factor x (1 + amplitude x cos(2 pi (day - peak) / period)).
#[derive(Debug)]
pub(crate) struct Forcing {
    pub factor: f64,
    /// A curve stands in for the whole formula. `factor` is then its greatest value.
    pub curve: Option<Curve>,
    pub amplitude: f64,
    pub peak: f64,
    pub period: f64,
    pub layers: Layers,
}

impl Forcing {
    pub fn at(&self, day: u32) -> f64 {
        if let Some(curve) = &self.curve {
            return curve.at(day.into());
        }
        let angle = TAU * (f64::from(day) - self.peak) / self.period;
        self.factor
            * (1.0 + if self.amplitude > 0.0 { self.amplitude * libm::cos(angle) } else { 0.0 })
    }
}

/// A campaign that gives one dose each to a share of the eligible.
#[derive(Debug)]
pub(crate) struct Vaccination {
    pub coverage: f64,
    /// The doses a day, which is infinite if all are given at once.
    pub per_day: f64,
    /// How many steps before the end of a day its doses are given.
    pub early: u32,
    pub by: By,
    pub among: Option<Arc<Vec<u32>>>,
    /// The eligible ages in days, from the first and below the second.
    pub ages: Option<(u32, u32)>,
    pub leaky: bool,
    /// The efficacy by the state that a person is in when the dose takes effect.
    pub efficacy: Vec<f64>,
    /// The share of susceptibility that is left: to the unprotected, and then by that same state.
    pub leaves: Vec<f64>,
    pub delay: Wait,
    pub waning: Option<Wait>,
    /// The state that those it works on move to, in place of a protection.
    pub to: Option<u8>,
}

impl Vaccination {
    /// The days from a person's dose to its effect. `key` is the key of the vaccination's draws.
    #[inline]
    pub fn draw_delay(&self, key: Key, person: u32) -> u32 {
        self.delay.draw(&mut key.stream(Purpose::Vaccine, person, 0, 0))
    }

    /// The days for which a dose protects a person who is in `state`, or None if it fails on them.
    #[inline]
    pub fn draw_effect(&self, key: Key, person: u32, state: u8) -> Option<u32> {
        let mut stream = key.stream(Purpose::Vaccine, person, 1, 0);
        let works = self.works(stream.uniform(), state);
        works.then(|| self.waning.as_ref().map_or(NEVER, |waning| waning.draw(&mut stream)))
    }

    /// Whether a dose protects a person in `state` who has this luck.
    #[inline(always)]
    pub fn works(&self, luck: f64, state: u8) -> bool {
        (luck < self.efficacy[usize::from(state)]) | self.leaky
    }

    /// Whether its efficacy is not the same in all states.
    pub fn depends_on_state(&self) -> bool {
        self.efficacy.windows(2).any(|pair| pair[0] != pair[1])
    }
}

/// Finding cases, isolating them, and tracing their contacts.
#[derive(Debug)]
pub(crate) struct Testing {
    /// Entering these from another state brings the `chance` of being found, after the `delay`.
    pub states: States,
    pub chance: f64,
    pub delay: Wait,
    pub adherence: f64,
    pub isolation_days: u32,
    /// What is left of the transmission to and from someone isolated, outside the `spared` layers.
    pub leak: f64,
    pub spared: Layers,
    pub tracing: f64,
    pub tracing_delay: Wait,
    pub quarantine_days: u32,
    pub traced: Layers,
}

/// The counts that a row has for interventions, before a flag for each that is on.
#[derive(Clone, Copy)]
pub(crate) enum Count {
    Doses,
    Detected,
    Traced,
    Imports,
    Isolated,
}

pub(crate) const COUNTS: usize = 5;

/// A model's interventions. Each is known by its place in the list.
#[derive(Debug, Default)]
pub(crate) struct Interventions(pub Vec<Intervention>);

impl std::ops::Deref for Interventions {
    type Target = [Intervention];

    fn deref(&self) -> &[Intervention] {
        &self.0
    }
}

impl Interventions {
    pub fn vaccinations(&self) -> impl Iterator<Item = (usize, &Vaccination)> {
        self.0.iter().enumerate().filter_map(|(number, one)| match &one.action {
            Action::Vaccination(vaccination) => Some((number, vaccination)),
            _ => None,
        })
    }

    pub fn testing(&self) -> Option<(usize, &Testing)> {
        self.0.iter().enumerate().find_map(|(number, one)| match &one.action {
            Action::Testing(testing) => Some((number, testing)),
            _ => None,
        })
    }

    /// Why the edges of random networks must be kept, if they must.
    pub fn keeps_edges(&self) -> Option<&'static str> {
        if self.vaccinations().any(|(_, vaccination)| vaccination.by.needs_degrees()) {
            Some("people are vaccinated by degree")
        } else {
            let traces = self.testing().is_some_and(|(_, testing)| testing.tracing > 0.0);
            traces.then_some("contacts are traced")
        }
    }
}
