//! Steps and days. Day t is the steps after row t - 1, up to and with row t.
//!
//! Stays, chances and a layer's hours go by steps. Interventions, weekdays and data go by days.

use crate::error::{require, whole};
use crate::model::MAX_DAYS;
use crate::{Result, Spec};

/// Each calendar has a word for each step, so steps are limited. This is 19 years by the minute.
pub(crate) const MAX_STEPS: u32 = 10_000_000;
const MINUTES: u32 = 1440;

/// The length of a run, and how its days are divided.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Clock {
    pub days: u32,
    /// The steps in a day.
    pub per_day: u32,
    /// The rows of a trajectory in each day.
    pub rows_per_day: u32,
}

impl Clock {
    pub fn new(spec: &Spec) -> Result<Self> {
        let (per_day, rows_per_day) = (spec.steps_per_day.get().into(), spec.rows_per_day());
        let even = MINUTES.is_multiple_of(per_day) && per_day.is_multiple_of(rows_per_day);
        require(even, "steps that do not make up a day")?;
        let days = whole("days", spec.days.into(), 0, MAX_DAYS.min(MAX_STEPS / per_day))?;
        Ok(Self { days, per_day, rows_per_day })
    }

    #[inline]
    pub fn day(self, step: u32) -> u32 {
        if self.per_day == 1 { step } else { step.div_ceil(self.per_day) }
    }

    /// How many steps of the same day follow this one.
    #[inline]
    pub fn left(self, step: u32) -> u32 {
        if self.per_day == 1 { 0 } else { self.day(step) * self.per_day - step }
    }

    #[inline]
    pub fn later(self, step: u32, days: u32) -> u32 {
        step.saturating_add(days.saturating_mul(self.per_day))
    }

    /// The length of a step, in days.
    pub fn length(self) -> f64 {
        1.0 / f64::from(self.per_day)
    }
}
