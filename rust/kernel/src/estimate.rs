//! What a model implies, without running it: R0, mean durations, and rough memory and time.

use crate::demography::heavy_turnover;
use crate::disease::Disease;
use crate::model::{Mixing, Model};
use serde::Serialize;

/// Seconds on one core of a 2 GHz server, rounded from the benchmark's workloads.
const PER_RUN: f64 = 5e-6;
const PER_STEP: f64 = 3e-8;
const PER_INFECTION: f64 = 2.5e-7;
const PER_CANDIDATE: f64 = 3e-8;
const PER_EDGE: f64 = 5e-8;
/// The calendars' bytes for each infection under way: its moves, and a window of candidates.
const EVENT_BYTES: f64 = 40.0;

#[derive(Debug, Serialize)]
pub struct Estimate {
    /// "revealed", "stored" or "complete".
    pub storage: &'static str,
    pub people: u32,
    pub mean_degree: f64,
    /// The chance that a case infects a given, fully susceptible contact.
    pub transmissibility: f64,
    /// The transmissibility times the further contacts of someone reached along an edge.
    pub r0: f64,
    /// By state; None for a state without a duration.
    pub mean_durations: Vec<Option<f64>>,
    /// What a thread needs before the first step, and at the height of an epidemic.
    pub least_bytes: u64,
    pub likely_bytes: u64,
    pub seconds: f64,
}

impl Estimate {
    pub fn of(model: &Model) -> Self {
        let disease = &model.disease;
        let (storage, further) = match &model.mixing {
            Mixing::Revealed => ("revealed", model.mean_degree),
            Mixing::Generated { .. } => ("stored", model.mean_degree),
            Mixing::Given(network) => ("stored", network.excess_degree()),
            Mixing::Complete => ("complete", model.mean_degree),
        };
        let means: Vec<_> =
            disease.states.iter().map(|s| s.duration.as_ref().map(|d| d.mean())).collect();
        let steps = f64::from(model.steps);
        let escapes: Vec<f64> = (disease.states.iter())
            .map(|s| s.duration.as_ref().map_or(f64::from(s.chance == 0.0), |d| d.escape(s.hazard)))
            .collect();
        let transmissibility =
            over_a_course(disease, |state, rest| 1.0 - escapes[state] * (1.0 - rest));
        let r0 = transmissibility * further * disease.states[0].susceptibility;

        let ids = f64::from(model.ids());
        let (cases, mut infections) = (placed(model), 0.0);
        if r0 > 1.0 {
            let attack = (0..200).fold(1.0, |attack, _| -libm::expm1(-r0 * attack));
            let course = over_a_course(disease, |state, rest| means[state].unwrap_or(steps) + rest);
            let rounds =
                if disease.reinfects { steps / course.max(1.0) * (1.0 - 1.0 / r0) } else { 0.0 };
            // A slow epidemic may not get far before the last day.
            let active = |state: usize| f64::from(disease.active.has(state as u8));
            let span = over_a_course(disease, |state, rest| {
                means[state].unwrap_or(0.0) * active(state) + rest
            });
            let growth = cases * libm::pow(r0, steps / (0.7 * span).max(1.0)) * r0 / (r0 - 1.0);
            infections = (ids * attack.max(rounds)).min(growth);
        } else if cases > 0.0 {
            infections = (cases / (1.0 - r0).max(0.01)).min(ids);
        }
        let stay =
            |state: usize| disease.states[state].chance * means[state].unwrap_or(steps).min(steps);
        let candidates = match model.mixing {
            Mixing::Complete => 1.0,
            Mixing::Revealed => r0,
            _ => model.mean_degree * over_a_course(disease, |state, rest| stay(state) + rest),
        };
        let least_bytes = least_bytes(model);
        let dense = if infections * 1024.0 > ids {
            ids * if disease.regains { 5.0 } else { 1.0 }
        } else {
            0.0
        };
        let under_way =
            infections.min(ids) * if disease.reinfects { 1.0 } else { (r0 / 10.0).min(1.0) };
        let running = dense + under_way * (EVENT_BYTES / 2.0 + 4.0 * candidates.min(16.0));
        Self {
            storage,
            people: model.size,
            mean_degree: model.mean_degree,
            transmissibility,
            r0,
            mean_durations: means.clone(),
            least_bytes,
            likely_bytes: least_bytes + running as u64,
            seconds: PER_RUN
                + PER_STEP * steps
                + PER_INFECTION * heavy_turnover(model)
                + PER_EDGE * built_edges(model)
                + infections * (PER_INFECTION + PER_CANDIDATE * candidates),
        }
    }
}

/// The expectation of something that accrues from infection until a person is susceptible again.
/// `accrue` gets a state, and the expectation from the end of that state on.
fn over_a_course(disease: &Disease, accrue: impl Fn(usize, f64) -> f64) -> f64 {
    let mut from = vec![0.0; disease.states.len()];
    let after = |branches: &[(u8, f64)], from: &[f64]| -> f64 {
        branches.iter().map(|&(state, chance)| chance * from[usize::from(state)]).sum()
    };
    // Without a cycle this settles in as many rounds as there are states.
    for _ in 0..10_000 {
        let before = from.clone();
        for (index, state) in disease.states.iter().enumerate() {
            if !disease.susceptible.has(index as u8) {
                from[index] = accrue(index, after(&state.next.0, &from));
            }
        }
        if from == before {
            break;
        }
    }
    after(&disease.states[0].on_infection.0, &from)
}

fn placed(model: &Model) -> f64 {
    let named = model.named.iter().map(|(_, ids)| ids.len() as f64);
    named.chain(model.drawn.iter().map(|&(_, count)| f64::from(count))).sum()
}

fn newborn_edges(model: &Model) -> f64 {
    let stored = matches!(model.mixing, Mixing::Generated { .. } | Mixing::Given(_));
    if stored { f64::from(model.ids() - model.size) * model.mean_degree } else { 0.0 }
}

fn built_edges(model: &Model) -> f64 {
    let generated = matches!(model.mixing, Mixing::Generated { .. });
    newborn_edges(model)
        + if generated { f64::from(model.size) * model.mean_degree / 2.0 } else { 0.0 }
}

/// What a run takes before its first step. It is checked for every model, so it must be cheap.
pub(crate) fn least_bytes(model: &Model) -> u64 {
    let ids = f64::from(model.ids());
    let mut bytes = 24.0 * f64::from(model.steps) + EVENT_BYTES * placed(model);
    bytes += 32.0 * heavy_turnover(model);
    // Edges to newborns are listed before they are sorted into rows, which triples their cost.
    bytes += 8.0 * built_edges(model) + 16.0 * newborn_edges(model);
    if matches!(model.mixing, Mixing::Generated { .. }) {
        bytes += 8.0 * ids;
    }
    if model.schedule.is_some()
        && matches!(model.mixing, Mixing::Generated { .. } | Mixing::Given(_))
    {
        bytes += 12.0 * ids;
    }
    bytes as u64
}
