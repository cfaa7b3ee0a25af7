//! When an intervention is on.

use crate::Result;
use crate::error::require;
use crate::model::MAX_DAYS;
use crate::model::spec::{Number, Numbers};
use serde::Deserialize;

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
    start: u32,
    pub end: u32,
    days: u32,
    /// The first day on which it can act: 1 if it acts within a day, since day 0 has only its end.
    first_day: u32,
    triggers: [Option<Trigger<f64>>; 2],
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
    pub(super) fn at(&self, numbers: Numbers, columns: usize, first_day: u32) -> Result<Timing> {
        let day = |name, number: Option<Number>| {
            number.map_or(Ok(u32::MAX), |number| numbers.whole(name, &number, 0, MAX_DAYS))
        };
        let trigger = |name: &str, given: &Option<Trigger<Number>>| {
            let Some(&Trigger { column, cumulative, above, ref level }) = given.as_ref() else {
                return Ok(None);
            };
            require(column < columns, "an unknown column to watch")?;
            let level = numbers.within(name, level, 0.0, 1e18)?;
            Ok(Some(Trigger { column, cumulative, above, level }))
        };
        Ok(Timing {
            start: day("start", Some(self.start))?,
            end: day("end", self.end)?,
            days: day("days", self.days)?,
            first_day,
            triggers: [trigger("when", &self.when)?, trigger("until", &self.until)?],
        })
    }
}

impl Timing {
    pub fn is_from_the_start(&self) -> bool {
        self.start == 0 && self.triggers[0].is_none()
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
        day < self.end && (status.is_on || self.can_start(status))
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
        if !(self.start..=self.end).contains(&day) {
            status.is_on = false;
        } else if status.is_on {
            status.is_on = !holds[1] && day - status.since < self.days;
        } else if holds[0] && self.can_start(status) {
            (status.is_on, status.has_been_on) = (true, true);
            status.since = day.max(self.first_day);
        }
    }
}
