//! When an intervention is on.

use crate::Result;
use crate::error::require;
use crate::model::MAX_DAYS;
use crate::model::spec::{Number, Numbers, Spec};
use serde::Deserialize;
use std::ops::Range;

/// The last day of an intervention that has no end.
const FOR_EVER: i64 = MAX_DAYS as i64 + 1;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct TimingSpec {
    start: Number,
    end: Option<Number>,
    days: Option<Number>,
    when: Option<Trigger<Number>>,
    until: Option<Trigger<Number>>,
}

/// A condition that holds if a column of the latest row, or its total so far, is past a level.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Trigger<N> {
    column: usize,
    cumulative: bool,
    above: bool,
    level: N,
}

/// The days on which an intervention can be on, and the triggers that turn it on and off.
#[derive(Debug)]
pub(crate) struct Timing {
    /// Both may be before day 0.
    start: i64,
    end: i64,
    days: u32,
    /// The first day on which it can act: 1 if it acts within a day, since day 0 has only its end.
    first_day: u32,
    triggers: [Option<Trigger<f64>>; 2],
    /// Set if a turn that has had its `days` is followed by the next without a day's gap.
    renews: bool,
}

/// Whether an intervention is on in a run, and what its triggers have counted.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Status {
    pub is_on: bool,
    /// The first day in which it acted, of the latest time that it was on.
    pub since: u32,
    has_been_on: bool,
    totals: [i64; 2],
}

impl TimingSpec {
    pub(super) fn at(&self, numbers: Numbers, spec: &Spec, first_day: u32) -> Result<Timing> {
        let trigger = |name: &str, given: &Option<Trigger<Number>>| {
            let Some(&Trigger { column, cumulative, above, ref level }) = given.as_ref() else {
                return Ok(None);
            };
            require(column < spec.layout().width(), "an unknown column to watch")?;
            let level = numbers.within(name, level, 0.0, 1e18)?;
            Ok(Some(Trigger { column, cumulative, above, level }))
        };
        let mut start = numbers.day("start", &self.start)?;
        let mut end = self.end.map_or(Ok(FOR_EVER), |end| numbers.day("end", &end))?;
        let days = self.days.map(|days| numbers.whole("days", &days, 0, MAX_DAYS));
        let mut days = days.unwrap_or(Ok(u32::MAX))?;
        require(spec.is_corrected() || start.min(end) >= 0, "a day before day 0")?;
        if start < 0 && self.when.is_some() {
            // There is no row before day 0 that could pass a level.
            start = 0;
        } else if start < 0 {
            (end, days) = (end.min(start + i64::from(days) - 1), u32::MAX);
        }
        let triggers = [trigger("when", &self.when)?, trigger("until", &self.until)?];
        let renews = spec.is_corrected() && triggers.iter().all(Option::is_some);
        Ok(Timing { start, end, days, first_day, triggers, renews })
    }
}

impl Timing {
    pub fn is_from_the_start(&self) -> bool {
        self.start <= 0 && self.triggers[0].is_none()
    }

    pub fn has_triggers(&self) -> bool {
        self.triggers.iter().any(Option::is_some)
    }

    /// The days of the run on which it can act. Without triggers, it acts on all of them.
    pub fn possible_days(&self) -> Range<i64> {
        let first = self.start.max(self.first_day.into());
        let days = if self.triggers[0].is_some() { u32::MAX } else { self.days };
        first..(first + i64::from(days)).min(self.end + 1).max(first)
    }

    /// The days on which it acted before row 0. Day 0 is one of them if it acts within a day.
    pub fn days_before_row_zero(&self) -> Range<i64> {
        self.start..if self.start < 0 { (self.end + 1).min(self.first_day.into()) } else { 0 }
    }

    /// With both triggers it goes on and off as often as they say. Otherwise it has one turn.
    fn can_start(&self, status: &Status) -> bool {
        self.days > 0 && (!status.has_been_on || self.repeats())
    }

    pub fn repeats(&self) -> bool {
        self.triggers.iter().all(Option::is_some)
    }

    /// Whether it may be on in a later day, in a run that nobody is infected in.
    pub fn may_return(&self, status: &Status, day: u32) -> bool {
        i64::from(day) < self.end && (status.is_on || self.can_start(status))
    }

    /// Decides a day from the row before it. Row 0 has none.
    pub fn decide(&self, status: &mut Status, day: u32, row: Option<&[i64]>) {
        let mut holds = [self.triggers[0].is_none(), false];
        for (place, trigger) in self.triggers.iter().enumerate() {
            if let (Some(trigger), Some(row)) = (trigger, row) {
                let total = &mut status.totals[place];
                *total = row[trigger.column] + if trigger.cumulative { *total } else { 0 };
                let count = *total as f64;
                holds[place] =
                    if trigger.above { count > trigger.level } else { count < trigger.level };
            }
        }
        if !(self.start..=self.end).contains(&day.into()) {
            status.is_on = false;
        } else if status.is_on {
            if self.renews && holds[0] && day - status.since >= self.days {
                status.since = day;
            }
            status.is_on = !holds[1] && day - status.since < self.days;
        } else if holds[0] && self.can_start(status) {
            (status.is_on, status.has_been_on) = (true, true);
            status.since = day.max(self.first_day);
        }
    }
}
