//! What bears on each person's chances besides their state: class, vaccines and isolation.
//!
//! Each array is empty unless the model needs it.

use crate::layer::Mixing;
use crate::model::Model;
use crate::random::{Key, Purpose};

/// Sums of infectiousness are kept in whole multiples of its inverse, so their order can't matter.
const UNIT: f64 = (1 << 24) as f64;

#[derive(Debug, Default)]
pub(crate) struct Standing {
    pub classes: Vec<u16>,
    /// By intervention: 0, or one more than the state in which its vaccine protected someone.
    pub shields: Vec<Vec<u8>>,
    /// The isolations and quarantines that someone is in.
    pub isolations: Vec<u32>,
    /// For complete mixing, by state: the infectiousness of those at large, and of the isolated.
    pressure: Vec<[i64; 2]>,
    /// By layer: this step's transmission, as a multiple of what the layer's rates are drawn for.
    pub factors: Vec<f64>,
    pub brakes: Vec<Brake>,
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
    pub fn start(&mut self, model: &Model) {
        fn zeroed<T: Clone + Default>(cells: &mut Vec<T>, length: usize, needed: bool) {
            cells.clear();
            cells.resize(if needed { length } else { 0 }, T::default());
        }
        let ids = model.ids() as usize;
        zeroed(&mut self.classes, ids, model.traits.is_some());
        zeroed(&mut self.isolations, ids, model.policy.testing().is_some());
        let mixes = model.layers.iter().any(|layer| matches!(layer.mixing, Mixing::Complete));
        zeroed(&mut self.pressure, model.disease.states.len(), mixes && !model.is_plain);
        self.shields.resize_with(model.policy.0.len(), Vec::new);
        self.shields.iter_mut().for_each(Vec::clear);
        for (number, campaign) in model.policy.campaigns() {
            zeroed(&mut self.shields[number], ids, campaign.to.is_none());
        }
        self.brakes.clear();
        self.factors.clear();
        self.factors.resize(model.layers.len(), 1.0);
    }

    fn is_isolated(&self, person: u32) -> bool {
        self.isolations.get(person as usize).is_some_and(|&count| count > 0)
    }

    fn leak(model: &Model, layer: usize) -> f64 {
        let testing =
            model.policy.testing().filter(|(_, testing)| testing.spared >> layer & 1 == 0);
        testing.map_or(1.0, |(_, testing)| testing.leak)
    }

    /// What isolation leaves of someone's contacts in a layer.
    pub fn openness(&self, model: &Model, layer: usize, person: u32) -> f64 {
        if self.is_isolated(person) { Self::leak(model, layer) } else { 1.0 }
    }

    #[inline]
    pub fn infectiousness(&self, model: &Model, person: u32) -> f64 {
        let traits = model.traits.as_ref().filter(|traits| traits.thins);
        traits.map_or(1.0, |all| {
            all.classes[usize::from(self.classes[person as usize])].infectiousness
        })
    }

    #[inline]
    pub fn susceptibility(&self, model: &Model, person: u32) -> f64 {
        let traits = model.traits.as_ref().filter(|traits| traits.thins);
        let mut left = traits.map_or(1.0, |all| {
            all.classes[usize::from(self.classes[person as usize])].susceptibility
        });
        for (number, campaign) in model.policy.campaigns() {
            if let Some(&state @ 1..) = self.shields[number].get(person as usize) {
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
            let units = (self.infectiousness(model, person) * UNIT + 0.5) as i64;
            let isolated = self.is_isolated(person);
            self.pressure[usize::from(state)][usize::from(isolated)] += sign * units;
        }
    }

    /// How many fully infectious people those in a state are worth in a layer. None if each is one.
    pub fn crowd(&self, model: &Model, layer: usize, state: usize) -> Option<f64> {
        let [at_large, isolated] = *self.pressure.get(state)?;
        let leak = Self::leak(model, layer);
        Some((at_large + (isolated as f64 * leak + 0.5) as i64) as f64 / UNIT)
    }

    pub fn bytes(&self) -> usize {
        let shields: usize = self.shields.iter().map(Vec::len).sum();
        2 * self.classes.len() + 4 * self.isolations.len() + shields
    }
}
