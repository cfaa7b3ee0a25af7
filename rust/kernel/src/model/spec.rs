//! A scenario as the kernel receives it, in JSON: presets expanded and names resolved to numbers.
//!
//! Any [`Number`] can stand for a column of a batch's points, which is all that sweeps and fits
//! need in order to vary it.

use crate::error::{whole, within};
use crate::model::MAX_DAYS;
use crate::model::ages::AgesSpec;
use crate::model::drift::DriftSpec;
use crate::model::duration::Wait;
use crate::model::interventions::InterventionSpec;
use crate::model::layer::Activity;
use crate::model::layout::Layout;
use crate::model::order::By;
use crate::model::space::SpaceSpec;
use crate::model::strata::GroupsSpec;
use crate::network::GeneratorSpec;
use crate::{DIALECT, Error, Result};
use serde::Deserialize;
use std::num::NonZeroU16;
use std::sync::Arc;

/// A number that the spec gives, or that each run takes from its point.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(untagged)]
pub(crate) enum Number {
    Fixed(f64),
    Varied { column: usize },
}

impl Number {
    /// A column that the point lacks reads as NaN, which every check refuses.
    pub fn at(self, point: &[f64]) -> f64 {
        match self {
            Self::Fixed(value) => value,
            Self::Varied { column } => point.get(column).copied().unwrap_or(f64::NAN),
        }
    }
}

/// Reads the numbers of one table at a point, and refuses a bad one by its key.
#[derive(Clone, Copy)]
pub(crate) struct Numbers<'a> {
    /// The table's path in the scenario file.
    pub key: &'a str,
    pub point: &'a [f64],
}

impl Numbers<'_> {
    pub fn within(self, name: &str, number: &Number, low: f64, high: f64) -> Result<f64> {
        within(format_args!("{}.{name}", self.key), number.at(self.point), low, high)
    }

    pub fn share(self, name: &str, number: &Number) -> Result<f64> {
        self.within(name, number, 0.0, 1.0)
    }

    pub fn whole(self, name: &str, number: &Number, low: u32, high: u32) -> Result<u32> {
        whole(format_args!("{}.{name}", self.key), number.at(self.point), low, high)
    }

    /// The number of a day, which may be before day 0.
    pub fn day(self, name: &str, number: &Number) -> Result<i64> {
        let day = self.within(name, number, -f64::from(MAX_DAYS), MAX_DAYS.into())?;
        self.whole(name, &Number::Fixed(day.abs()), 0, MAX_DAYS).map(|_| day as i64)
    }

    pub fn delay(self, name: &str, delay: &Delay) -> Result<Wait> {
        delay.at(format_args!("{}.{name}", self.key), self.point)
    }
}

/// A dialect that this kernel knows.
#[derive(Debug, Deserialize)]
#[serde(try_from = "u32")]
pub(crate) struct Dialect(u32);

impl TryFrom<u32> for Dialect {
    type Error = &'static str;

    fn try_from(dialect: u32) -> std::result::Result<Self, Self::Error> {
        if dialect <= DIALECT { Ok(Self(dialect)) } else { Err("it needs a later epi") }
    }
}

/// A scenario with its presets expanded and its names turned into numbers. See
/// [`Model`](crate::Model) for an example.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Spec {
    dialect: Option<Dialect>,
    pub(crate) days: u32,
    #[serde(default = "one")]
    pub(crate) steps_per_day: NonZeroU16,
    #[serde(default = "one")]
    rows_per_day: NonZeroU16,
    pub(crate) population: Population,
    pub(crate) contacts: Contacts,
    pub(crate) transmission: Number,
    /// Set if `transmission` is the chance over a whole stay, and not in a day.
    #[serde(default)]
    pub(crate) per_stay: bool,
    pub(crate) drift: Option<DriftSpec>,
    /// Everyone starts in, and is born into, the first state.
    pub(crate) states: Vec<State>,
    pub(crate) initial: Vec<Initial>,
    pub(crate) ages: Option<AgesSpec>,
    pub(crate) groups: Option<GroupsSpec>,
    #[serde(default)]
    pub(crate) interventions: Vec<InterventionSpec>,
}

fn one() -> NonZeroU16 {
    NonZeroU16::MIN
}

impl Spec {
    /// Parses a spec. Its numbers are checked only when a model is made from it.
    pub fn from_json(text: &str) -> Result<Self> {
        from_json(text)
    }

    /// Whether the spec asks for the rules that dialect 3 corrected. A spec of an earlier dialect
    /// gives what it always gave, since stored studies and older servers rely on that.
    ///
    /// Wherever the earlier rules were right, the corrected ones must give the same bits: a fit may
    /// need dialect 3 for some of its points, while its best point, run by itself, does not.
    pub(crate) fn is_corrected(&self) -> bool {
        self.dialect.as_ref().is_some_and(|dialect| dialect.0 >= 3)
    }

    pub(crate) fn rows_per_day(&self) -> u32 {
        self.rows_per_day.get().into()
    }

    pub(crate) fn layout(&self) -> Layout {
        let age_groups = self.ages.as_ref().map_or(0, |ages| ages.groups.len());
        Layout { states: self.states.len(), interventions: self.interventions.len(), age_groups }
    }
}

pub(crate) fn from_json<T: serde::de::DeserializeOwned>(text: &str) -> Result<T> {
    serde_json::from_str(text).map_err(|error| Error::Malformed(error.to_string()))
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Population {
    pub size: Number,
    pub birth_rate: Number,
    pub death_rate: Number,
    /// Set if people's ages, doses and contacts are drawn when the outbreak first touches them.
    #[serde(default)]
    pub revealed: bool,
    /// Set if only the numbers of people in each stratum and state are kept.
    #[serde(default)]
    pub counted: bool,
}

#[derive(Debug, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case", deny_unknown_fields)]
pub(crate) enum Contacts {
    Random {
        mean_degree: Number,
        storage: Storage,
        runs_per_network: u64,
    },
    Complete,
    /// One of the networks that come with the batch.
    File {
        #[serde(default)]
        network: usize,
        #[serde(default)]
        repeat: bool,
    },
    Generated {
        generator: GeneratorSpec,
        runs_per_network: u64,
    },
    Space {
        space: SpaceSpec,
    },
    Layers {
        layers: Vec<Layer>,
    },
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Layer {
    pub key: String,
    pub salt: u64,
    pub weight: Number,
    /// The hours of an open day. With steps shorter than a day it is 24, and `activity` has them.
    pub hours: f64,
    pub activity: Option<Arc<Activity>>,
    /// The share of pairs at high risk, and what is left of the chance for the others.
    pub risk: Option<(Number, Number)>,
    pub contacts: Contacts,
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Storage {
    Auto,
    Stored,
    Revealed,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct State {
    /// The paths of the state and of its duration in the scenario file, for messages.
    pub key: String,
    pub duration_key: String,
    pub infectiousness: Number,
    pub susceptibility: Number,
    pub on_infection: Vec<Branch>,
    pub duration: Option<Law<Number>>,
    pub next: Vec<Branch>,
    pub dead: bool,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Branch {
    pub state: u8,
    /// None takes what the other branches leave.
    pub chance: Option<Number>,
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub(crate) enum Law<N> {
    Fixed(N),
    Geometric(N),
    Poisson(N),
    PoissonHazard(N),
    Normal { mean: N, sd: N },
    Gamma { mean: N, sd: N },
    Lognormal { mean: N, sd: N },
    Uniform { min: N, max: N },
    Table(Vec<f64>),
}

#[derive(Debug, Deserialize)]
#[serde(untagged)]
pub(crate) enum Delay {
    Days(Number),
    Law(Law<Number>),
}

impl Law<Number> {
    pub fn at(&self, point: &[f64]) -> Law<f64> {
        let at = |number: &Number| number.at(point);
        match self {
            Self::Fixed(days) => Law::Fixed(at(days)),
            Self::Geometric(mean) => Law::Geometric(at(mean)),
            Self::Poisson(mean) => Law::Poisson(at(mean)),
            Self::PoissonHazard(mean) => Law::PoissonHazard(at(mean)),
            Self::Normal { mean, sd } => Law::Normal { mean: at(mean), sd: at(sd) },
            Self::Gamma { mean, sd } => Law::Gamma { mean: at(mean), sd: at(sd) },
            Self::Lognormal { mean, sd } => Law::Lognormal { mean: at(mean), sd: at(sd) },
            Self::Uniform { min, max } => Law::Uniform { min: at(min), max: at(max) },
            Self::Table(weights) => Law::Table(weights.clone()),
        }
    }
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Initial {
    pub key: String,
    pub state: u8,
    pub people: Selection,
    #[serde(default)]
    pub by: By,
    /// The number of an array of ids.
    pub among: Option<usize>,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Selection {
    Count(Number),
    Share(f64),
    Ids(Arc<Vec<u32>>),
    Array(usize),
}
