//! What bears on each person's chances besides their state: class, vaccines and isolation.
//!
//! Each array is empty unless the model needs it.

use crate::layer::Mixing;
use crate::model::Model;
use crate::random::{Key, Purpose};
use crate::split::{Block, ByPerson};

/// Sums of infectiousness are kept in whole multiples of its inverse, so their order can't matter.
const UNIT: f64 = (1 << 24) as f64;

#[derive(Debug, Default)]
pub(crate) struct Standing {
    pub classes: ByPerson<u16>,
    /// By intervention: 0, or one more than the state in which its vaccine protected someone.
    pub shields: Vec<ByPerson<u8>>,
    /// The isolations and quarantines that someone is in.
    pub isolations: ByPerson<u32>,
    /// For complete mixing, by state: the infectiousness of those at large, and of the isolated.
    pressure: Vec<[i64; 2]>,
    /// By layer: this step's transmission, as a multiple of what the layer's rates are drawn for.
    pub factors: Vec<f64>,
    pub brakes: Vec<Brake>,
}

/// What bears on a source's chances. It travels with a candidate to the part that judges it.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Bearing {
    pub class: u16,
    pub is_isolated: bool,
}

impl Bearing {
    #[inline]
    pub fn infectiousness(self, model: &Model) -> f64 {
        let traits = model.traits.as_ref().filter(|traits| traits.thins);
        traits.map_or(1.0, |all| all.classes[usize::from(self.class)].infectiousness)
    }

    /// What isolation leaves of their contacts in a layer.
    #[inline]
    pub fn openness(self, model: &Model, layer: usize) -> f64 {
        if self.is_isolated { Standing::leak(model, layer) } else { 1.0 }
    }
}

/// An intervention on movement that is on.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Brake {
    pub key: Key,
    pub factor: f64,
    pub adherence: f64,
}

impl Brake {
    /// The same people adhere each time, and a higher adherence adds to them.
    #[inline]
    pub fn factor_for(&self, person: u32) -> f64 {
        let luck = self.key.stream(Purpose::Choice, person, 0, 0).uniform();
        if luck < self.adherence { self.factor } else { 1.0 }
    }
}

impl Standing {
    pub fn start(&mut self, model: &Model, block: Block) {
        let people = |needed: bool| block.within(if needed { model.ids() } else { 0 });
        self.classes.start(people(model.traits.is_some()));
        self.isolations.start(people(model.policy.testing().is_some()));
        self.pressure.clear();
        if !model.is_plain && model.layers.iter().any(|one| matches!(one.mixing, Mixing::Complete))
        {
            self.pressure.resize(model.disease.states.len(), [0; 2]);
        }
        self.shields.resize_with(model.policy.0.len(), ByPerson::default);
        self.shields.iter_mut().for_each(ByPerson::clear);
        for (number, campaign) in model.policy.campaigns() {
            self.shields[number].start(people(campaign.to.is_none()));
        }
        self.brakes.clear();
        self.factors.clear();
        self.factors.resize(model.layers.len(), 1.0);
    }

    #[inline]
    pub fn of(&self, model: &Model, person: u32) -> Bearing {
        let matters = model.traits.as_ref().is_some_and(|traits| traits.thins);
        Bearing {
            class: if matters { self.classes[person] } else { 0 },
            is_isolated: self.isolations.get(person).is_some_and(|count| count > 0),
        }
    }

    fn leak(model: &Model, layer: usize) -> f64 {
        let testing =
            model.policy.testing().filter(|(_, testing)| testing.spared >> layer & 1 == 0);
        testing.map_or(1.0, |(_, testing)| testing.leak)
    }

    #[inline]
    pub fn susceptibility(&self, model: &Model, person: u32) -> f64 {
        let traits = model.traits.as_ref().filter(|traits| traits.thins);
        let mut left =
            traits.map_or(1.0, |all| all.classes[usize::from(self.classes[person])].susceptibility);
        for (number, campaign) in model.policy.campaigns() {
            if let Some(state @ 1..) = self.shields[number].get(person) {
                left *= if campaign.leaky {
                    1.0 - campaign.efficacy[usize::from(state) - 1]
                } else {
                    0.0
                };
            }
        }
        left
    }

    /// Adds someone to their state's pressure, or with a `sign` of -1 takes them out.
    #[inline]
    pub fn press(&mut self, model: &Model, person: u32, state: u8, sign: i64) {
        if !self.pressure.is_empty() && model.disease.infectious.has(state) {
            let own = self.of(model, person);
            let units = (own.infectiousness(model) * UNIT + 0.5) as i64;
            self.pressure[usize::from(state)][usize::from(own.is_isolated)] += sign * units;
        }
    }

    /// How many fully infectious people those in a state are worth in a layer. None if each is one.
    pub fn crowd(&self, model: &Model, layer: usize, state: usize) -> Option<f64> {
        let [at_large, isolated] = *self.pressure.get(state)?;
        let leak = Self::leak(model, layer);
        Some((at_large + (isolated as f64 * leak + 0.5) as i64) as f64 / UNIT)
    }

    pub fn bytes(&self) -> usize {
        let shields: usize = self.shields.iter().map(ByPerson::bytes).sum();
        self.classes.bytes() + self.isolations.bytes() + shields
    }
}
