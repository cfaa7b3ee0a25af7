//! The chance of transmission on one contact in one step, with its weight and the day's factors.
//!
//! The rule is stated for a whole day, so that the length of a step can't change it. A factor f of
//! 1 or more gives a contact of weight w the daily chance 1 - (1 - f x transmission)^w, and
//! whatever lowers a chance multiplies that.

use crate::Weight;
use crate::model::layer::Layer;
use crate::random::hazard;

/// What the chance on a contact follows from, apart from its target.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Contact {
    /// The source's chance on a contact of weight 1: in a day, or in one step of a stay over which
    /// it is spread.
    pub chance: f64,
    /// The weight of the edge, without that of its layer.
    pub weight: Weight,
}

/// The chance of at least one success in `times` tries, which need not be a whole number.
pub(crate) fn repeated(chance: f64, times: f64) -> f64 {
    if times == 0.0 || (times != 1.0 && chance < 1.0) {
        -libm::expm1(-(hazard(chance) * times))
    } else {
        chance
    }
}

/// The second chance that, together with the first, makes `rise` times the first.
pub(crate) fn further(chance: f64, rise: f64) -> f64 {
    (rise - 1.0) * chance / (1.0 - chance)
}

impl Contact {
    fn times(self, layer: &Layer) -> f64 {
        layer.weight * f64::from(self.weight)
    }

    /// The chance in one step, on a day when transmission is multiplied by `rise`.
    pub fn raised(self, layer: &Layer, rise: f64) -> f64 {
        repeated((self.chance * rise).min(1.0), self.times(layer))
    }

    /// The chance in one step, if the daily chance of `raised` is also multiplied by `share`.
    pub fn lowered(self, layer: &Layer, rise: f64, share: f64) -> f64 {
        let (unlowered, steps) = (self.raised(layer, rise), f64::from(layer.steps_to_lower));
        if share == 1.0 || steps <= 1.0 {
            return share * unlowered;
        }
        repeated(share * repeated(unlowered, steps), 1.0 / steps)
    }

    /// The share of a step's candidates to keep, where `kept` would be right for a step of a day.
    /// `factor` is the day's, as a multiple of the layer's `extra_transmission`.
    pub fn share_of_step(self, layer: &Layer, factor: f64, kept: f64) -> f64 {
        let (extra, rise) =
            (layer.extra_transmission, (factor * layer.extra_transmission).max(1.0));
        let drawn_for = rise.max(extra);
        self.lowered(layer, rise, kept * drawn_for / rise) / self.raised(layer, drawn_for)
    }

    /// The share of the second channel's candidates that count, on a day with this rise.
    pub fn share_of_ceiling(self, layer: &Layer, rise: f64) -> f64 {
        let at = |rise: f64| repeated(further(self.chance, rise), self.times(layer));
        at(rise) / at(layer.later_rise)
    }
}
