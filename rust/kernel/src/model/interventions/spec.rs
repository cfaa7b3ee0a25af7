//! An intervention as a scenario gives it, and the checks of its numbers.

use super::timing::TimingSpec;
use super::{Action, Forcing, Intervention, Layers, Testing, Vaccination};
use crate::error::require;
use crate::model::curve::CurveSpec;
use crate::model::disease::States;
use crate::model::order::By;
use crate::model::spec::{Delay, Number, Numbers, Spec};
use crate::model::{Inputs, MAX_DAYS};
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
    Transmission { factor: Number, layers: Layers },
    Curve { factor: CurveSpec, layers: Layers },
    Seasonal { amplitude: Number, peak: Number, period: Number, layers: Layers },
    Vaccination(VaccinationSpec),
    Testing(TestingSpec),
    Movement { factor: Number, adherence: Number },
    Imports { count: Number, per_day: Number },
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct VaccinationSpec {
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
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct TestingSpec {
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
}

/// A forcing that changes nothing.
const PLAIN: Forcing =
    Forcing { factor: 1.0, curve: None, amplitude: 0.0, peak: 0.0, period: 1.0, layers: 0 };

impl InterventionSpec {
    pub fn at(
        &self,
        spec: &Spec,
        inputs: &Inputs,
        point: &[f64],
        size: u32,
    ) -> Result<Intervention> {
        let numbers = Numbers { key: &self.key, point };
        let action = match &self.action {
            &ActionSpec::Transmission { ref factor, layers } => {
                let factor = numbers.within("factor", factor, 0.0, 1e6)?;
                Action::Forcing(Forcing { factor, layers, ..PLAIN })
            }
            &ActionSpec::Curve { ref factor, layers } => {
                let curve = factor.at(Numbers { key: &format!("{}.factor", self.key), point })?;
                let factor = curve.greatest(0.0, MAX_DAYS.into());
                Action::Forcing(Forcing { factor, curve: Some(curve), layers, ..PLAIN })
            }
            ActionSpec::Seasonal { amplitude, peak, period, layers } => Action::Forcing(Forcing {
                amplitude: numbers.share("amplitude", amplitude)?,
                peak: numbers.within("peak", peak, -1e7, 1e7)?,
                period: numbers.within("period", period, 2.0, 1e6)?,
                layers: *layers,
                ..PLAIN
            }),
            ActionSpec::Vaccination(own) => {
                Action::Vaccination(own.at(numbers, spec, inputs, size)?)
            }
            ActionSpec::Testing(own) => Action::Testing(own.at(numbers, spec)?),
            ActionSpec::Movement { factor, adherence } => Action::Movement {
                factor: numbers.within("factor", factor, 0.0, 1000.0)?,
                adherence: numbers.share("adherence", adherence)?,
            },
            ActionSpec::Imports { count, per_day } => Action::Imports {
                count: numbers.whole("count", count, 0, size)?,
                per_day: numbers.within("per_day", per_day, 0.0, size.into())?,
            },
        };
        let needs_a_step = match &action {
            Action::Vaccination(vaccination) => vaccination.early > 0,
            other => !matches!(other, Action::Testing(_)),
        };
        let timing = self.timing.at(numbers, spec, needs_a_step.into())?;
        Ok(Intervention { salt: self.salt, timing, action })
    }
}

impl VaccinationSpec {
    fn at(&self, numbers: Numbers, spec: &Spec, inputs: &Inputs, size: u32) -> Result<Vaccination> {
        let (&Self { by, ages, leaky, to, .. }, states) = (self, spec.states.len());
        require(self.efficacy.len() == states, "efficacies that do not suit the states")?;
        require(to.is_none_or(|to| usize::from(to) < states), "an unknown state")?;
        require(spec.ages.is_some() || !(ages.is_some() || by.needs_ages()), "no ages")?;
        let efficacy = self.efficacy.iter().map(|one| numbers.share("efficacy", one));
        let efficacy: Vec<f64> = efficacy.collect::<Result<_>>()?;
        for (state, &efficacy) in spec.states.iter().zip(&efficacy) {
            if to.is_some() && efficacy > 0.0 && state.infectiousness.at(numbers.point) > 0.0 {
                let rule = "with moves_to, it must be 0 for those who are infectious";
                return Err(Error::invalid(
                    format_args!("{}.efficacy", numbers.key),
                    efficacy,
                    rule,
                ));
            }
        }
        let hour = self.hour.map_or(Ok(24.0), |hour| numbers.within("hour", &hour, 0.0, 24.0))?;
        let steps = u32::from(spec.steps_per_day.get());
        let per_day = |doses| numbers.within("doses_per_day", &doses, 0.0, 1e12);
        let left = |efficacy: &f64| if leaky { 1.0 - efficacy } else { 0.0 };
        Ok(Vaccination {
            early: steps - ((hour / 24.0 * f64::from(steps) + 0.5) as u32).max(1),
            coverage: numbers.share("coverage", &self.coverage)?,
            per_day: self.doses_per_day.map_or(Ok(f64::INFINITY), per_day)?,
            among: self.among.map(|array| inputs.ids(array, size)).transpose()?,
            delay: numbers.delay("delay", &self.delay)?,
            waning: self.waning.as_ref().map(|own| numbers.delay("waning", own)).transpose()?,
            leaves: [1.0].into_iter().chain(efficacy.iter().map(left)).collect(),
            by,
            ages,
            leaky,
            efficacy,
            to,
        })
    }
}

impl TestingSpec {
    fn at(&self, numbers: Numbers, spec: &Spec) -> Result<Testing> {
        require(self.states.len() == spec.states.len(), "tests that do not suit the states")?;
        Ok(Testing {
            states: States::of(self.states.iter().copied()),
            chance: numbers.share("chance", &self.chance)?,
            delay: numbers.delay("delay", &self.delay)?,
            adherence: numbers.share("adherence", &self.adherence)?,
            isolation_days: numbers.whole("isolation_days", &self.isolation_days, 0, MAX_DAYS)?,
            leak: 1.0 - numbers.share("effect", &self.effect)?,
            spared: self.spared,
            tracing: numbers.share("tracing", &self.tracing)?,
            tracing_delay: numbers.delay("tracing_delay", &self.tracing_delay)?,
            quarantine_days: numbers.whole(
                "quarantine_days",
                &self.quarantine_days,
                0,
                MAX_DAYS,
            )?,
            traced: self.traced,
        })
    }
}
