//! An intervention as a scenario gives it, and the checks of its numbers.

use super::timing::TimingSpec;
use super::{Action, Campaign, Forcing, Intervention, Layers, Testing};
use crate::choosing::By;
use crate::disease::States;
use crate::error::{require, whole, within};
use crate::model::{Inputs, MAX_DAYS};
use crate::spec::{Delay, Number, Spec};
use crate::{Error, Result};
use serde::Deserialize;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct InterventionSpec {
    key: String,
    salt: u64,
    timing: TimingSpec,
    action: ActionSpec,
}

#[derive(Debug, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case", deny_unknown_fields)]
enum ActionSpec {
    Transmission {
        factor: Number,
        layers: Layers,
    },
    Seasonal {
        amplitude: Number,
        peak: Number,
        period: Number,
        layers: Layers,
    },
    Vaccination {
        coverage: Number,
        doses_per_day: Option<Number>,
        hour: Option<Number>,
        by: By,
        among: Option<usize>,
        ages: Option<(u32, u32)>,
        leaky: bool,
        efficacy: Vec<Number>,
        delay: Delay,
        waning: Option<Delay>,
        to: Option<u8>,
    },
    Testing {
        states: Vec<bool>,
        chance: Number,
        delay: Delay,
        adherence: Number,
        isolation_days: Number,
        effect: Number,
        spared: Layers,
        tracing: Number,
        tracing_delay: Delay,
        quarantine_days: Number,
        traced: Layers,
    },
    Movement {
        factor: Number,
        adherence: Number,
    },
    Imports {
        count: Number,
        per_day: Number,
    },
}

impl InterventionSpec {
    pub fn at(
        &self,
        spec: &Spec,
        inputs: &Inputs,
        point: &[f64],
        size: u32,
    ) -> Result<Intervention> {
        let (key, states) = (&self.key, spec.states.len());
        let number = |name: &str, given: &Number, low: f64, high: f64| {
            within(format_args!("{key}.{name}"), given.at(point), low, high)
        };
        let share = |name: &str, given: &Number| number(name, given, 0.0, 1.0);
        let count = |name: &str, given: &Number, most: u32| {
            whole(format_args!("{key}.{name}"), given.at(point), 0, most)
        };
        let wait = |name: &str, given: &Delay| given.at(format_args!("{key}.{name}"), point);
        let action = match &self.action {
            &ActionSpec::Transmission { ref factor, layers } => {
                let factor = number("factor", factor, 0.0, 1e6)?;
                Action::Forcing(Forcing { factor, amplitude: 0.0, peak: 0.0, period: 1.0, layers })
            }
            ActionSpec::Seasonal { amplitude, peak, period, layers } => Action::Forcing(Forcing {
                factor: 1.0,
                amplitude: share("amplitude", amplitude)?,
                peak: number("peak", peak, -1e7, 1e7)?,
                period: number("period", period, 2.0, 1e6)?,
                layers: *layers,
            }),
            ActionSpec::Vaccination {
                coverage,
                doses_per_day,
                hour,
                by,
                among,
                ages,
                leaky,
                efficacy,
                delay,
                waning,
                to,
            } => {
                require(efficacy.len() == states, "efficacies that do not suit the states")?;
                require(to.is_none_or(|to| usize::from(to) < states), "an unknown state")?;
                require(spec.ages.is_some() || !(ages.is_some() || by.needs_ages()), "no ages")?;
                let efficacy: Vec<f64> =
                    efficacy.iter().map(|one| share("efficacy", one)).collect::<Result<_>>()?;
                for (state, &efficacy) in spec.states.iter().zip(&efficacy) {
                    if to.is_some() && efficacy > 0.0 && state.infectiousness.at(point) > 0.0 {
                        let rule = "with moves_to, it must be 0 for those who are infectious";
                        return Err(Error::invalid(format_args!("{key}.efficacy"), efficacy, rule));
                    }
                }
                let per_day =
                    doses_per_day.as_ref().map(|doses| number("doses_per_day", doses, 0.0, 1e12));
                let hour =
                    hour.as_ref().map_or(Ok(24.0), |hour| number("hour", hour, 0.0, 24.0))?;
                let steps = u32::from(spec.steps_per_day.get());
                Action::Vaccination(Campaign {
                    early: steps - ((hour / 24.0 * f64::from(steps) + 0.5) as u32).max(1),
                    coverage: share("coverage", coverage)?,
                    per_day: per_day.transpose()?.unwrap_or(f64::INFINITY),
                    by: *by,
                    among: among.map(|array| inputs.ids(array, size)).transpose()?,
                    ages: *ages,
                    leaky: *leaky,
                    efficacy,
                    delay: wait("delay", delay)?,
                    waning: waning.as_ref().map(|waning| wait("waning", waning)).transpose()?,
                    to: *to,
                })
            }
            ActionSpec::Testing {
                states: watched,
                chance,
                delay,
                adherence,
                isolation_days,
                effect,
                spared,
                tracing,
                tracing_delay,
                quarantine_days,
                traced,
            } => {
                require(watched.len() == states, "tests that do not suit the states")?;
                Action::Testing(Testing {
                    states: States::of(watched.iter().copied()),
                    chance: share("chance", chance)?,
                    delay: wait("delay", delay)?,
                    adherence: share("adherence", adherence)?,
                    isolation_days: count("isolation_days", isolation_days, MAX_DAYS)?,
                    leak: 1.0 - share("effect", effect)?,
                    spared: *spared,
                    tracing: share("tracing", tracing)?,
                    tracing_delay: wait("tracing_delay", tracing_delay)?,
                    quarantine_days: count("quarantine_days", quarantine_days, MAX_DAYS)?,
                    traced: *traced,
                })
            }
            ActionSpec::Movement { factor, adherence } => Action::Movement {
                factor: number("factor", factor, 0.0, 1000.0)?,
                adherence: share("adherence", adherence)?,
            },
            ActionSpec::Imports { count: at_once, per_day } => Action::Imports {
                count: count("count", at_once, size)?,
                per_day: number("per_day", per_day, 0.0, size.into())?,
            },
        };
        let needs_a_step = match &action {
            Action::Vaccination(campaign) => campaign.early > 0,
            other => !matches!(other, Action::Testing(_)),
        };
        Ok(Intervention {
            salt: self.salt,
            timing: self.timing.at(key, point, spec.layout().width(), needs_a_step.into())?,
            action,
        })
    }
}
