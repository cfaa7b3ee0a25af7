//! A rectangle and the way that people move in it, as a scenario gives them.

use crate::error::require;
use crate::model::layer::BuildContext;
use crate::model::spec::{Number, Numbers};
use crate::random::{Skips, hazard};
use crate::{Error, Result};
use serde::Deserialize;
use std::f64::consts::PI;
use std::sync::Arc;

/// A side of the rectangle, in the units that positions are kept in.
pub const SIDE: u32 = 1 << 31;
/// The most people within reach, which bounds a step's work and its candidates.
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

/// The rectangle and the motion, with their numbers checked.
#[derive(Debug)]
pub(crate) struct Space {
    /// The length of a unit, across and up.
    pub units: [f64; 2],
    pub radius: f64,
    /// The mean distance a step.
    pub speed: f64,
    pub turns: Skips,
    pub speed_changes: Skips,
    pub positions: Vec<Arc<Vec<u32>>>,
    /// The mean number within reach, far from the sides.
    pub neighbours: f64,
}

impl SpaceSpec {
    pub fn at(&self, key: &str, context: &BuildContext) -> Result<Space> {
        let numbers = Numbers { key, point: context.point };
        let width = numbers.within("width", &self.width, 1e-6, 1e12)?;
        let height = numbers.within("height", &self.height, 1e-6, 1e12)?;
        let radius = numbers.within("radius", &self.radius, 0.0, 1e12)?;
        let covered = (PI * radius * radius).min(2.0 * radius * width.min(height)) / width / height;
        let neighbours = covered.min(1.0) * f64::from(context.size - 1);
        if neighbours > MAX_NEIGHBOURS {
            let rule = format_args!(
                "that has {neighbours:.0} people within reach, and the limit is {MAX_NEIGHBOURS}"
            );
            return Err(Error::invalid(format_args!("{key}.radius"), radius, rule));
        }
        let step = context.clock.length();
        let changes =
            |name, given| Ok(Skips::of_hazard(hazard(numbers.share(name, given)?) * step));
        let positions =
            self.positions.iter().flatten().map(|&at| context.inputs.array(at).cloned());
        let positions: Vec<_> = positions.collect::<Result<_>>()?;
        let inside = |all: &Arc<Vec<u32>>| {
            all.len() == context.size as usize && all.iter().all(|&place| place <= SIDE)
        };
        require(positions.iter().all(inside), "positions that do not suit the people")?;
        Ok(Space {
            units: [width, height].map(|side| side / f64::from(SIDE)),
            radius,
            speed: numbers.within("speed", &self.speed, 0.0, 1e12)? * step,
            turns: changes("turns", &self.turns)?,
            speed_changes: changes("speed_changes", &self.speed_changes)?,
            positions,
            neighbours,
        })
    }
}

impl Space {
    #[inline(always)]
    pub fn locate(&self, units: [u32; 2]) -> [f64; 2] {
        [f64::from(units[0]) * self.units[0], f64::from(units[1]) * self.units[1]]
    }
}
