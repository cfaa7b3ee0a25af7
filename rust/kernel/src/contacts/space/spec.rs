//! A rectangle and the way that people move in it, as a scenario gives them.

use crate::error::{require, within};
use crate::layer::Setting;
use crate::random::{Skips, hazard};
use crate::spec::Number;
use crate::{Error, Result};
use serde::Deserialize;
use std::f64::consts::PI;
use std::sync::Arc;

/// A side of the rectangle, in the units that positions are kept in.
pub(super) const SIDE: u32 = 1 << 31;
/// It bounds a step's work, and the candidates that it can make.
const MAX_NEIGHBOURS: f64 = 1000.0;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct SpaceSpec {
    width: Number,
    height: Number,
    radius: Number,
    speed: Number,
    turns: Number,
    speed_changes: Number,
    /// The numbers of two arrays with where everyone starts, from 0 to `SIDE`.
    positions: Option<[usize; 2]>,
}

#[derive(Debug)]
pub(crate) struct Space {
    /// The length of a unit, across and up.
    pub(super) units: [f64; 2],
    pub(super) radius: f64,
    /// The mean distance a step.
    pub(super) speed: f64,
    pub(super) turns: Skips,
    pub(super) speed_changes: Skips,
    pub(super) positions: Vec<Arc<Vec<u32>>>,
    /// The mean number within reach, far from the sides.
    pub neighbours: f64,
}

impl SpaceSpec {
    pub fn at(&self, key: &str, setting: &Setting) -> Result<Space> {
        let number = |name: &str, number: Number, low: f64, high: f64| {
            within(format_args!("{key}.{name}"), number.at(setting.point), low, high)
        };
        let length = |name, given| number(name, given, 1e-6, 1e12);
        let (width, height) = (length("width", self.width)?, length("height", self.height)?);
        let radius = number("radius", self.radius, 0.0, 1e12)?;
        let covered = (PI * radius * radius).min(2.0 * radius * width.min(height)) / width / height;
        let neighbours = covered.min(1.0) * f64::from(setting.size - 1);
        if neighbours > MAX_NEIGHBOURS {
            let rule = format_args!(
                "that has {neighbours:.0} people within reach, and the limit is {MAX_NEIGHBOURS}"
            );
            return Err(Error::invalid(format_args!("{key}.radius"), radius, rule));
        }
        let step = setting.clock.length();
        let changes =
            |name, given| Ok(Skips::of_hazard(hazard(number(name, given, 0.0, 1.0)?) * step));
        let positions =
            self.positions.iter().flatten().map(|&at| setting.inputs.array(at).cloned());
        let positions: Vec<_> = positions.collect::<Result<_>>()?;
        let inside = |all: &Arc<Vec<u32>>| {
            all.len() == setting.size as usize && all.iter().all(|&place| place <= SIDE)
        };
        require(positions.iter().all(inside), "positions that do not suit the people")?;
        Ok(Space {
            units: [width, height].map(|side| side / f64::from(SIDE)),
            radius,
            speed: number("speed", self.speed, 0.0, 1e12)? * step,
            turns: changes("turns", self.turns)?,
            speed_changes: changes("speed_changes", self.speed_changes)?,
            positions,
            neighbours,
        })
    }
}

impl Space {
    #[inline(always)]
    pub(super) fn locate(&self, units: [u32; 2]) -> [f64; 2] {
        [f64::from(units[0]) * self.units[0], f64::from(units[1]) * self.units[1]]
    }
}
