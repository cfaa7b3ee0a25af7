//! What a model implies, without running it: mean durations, and rough memory and time.

use crate::model::Model;
use crate::model::layer::{Layer, Mixing};
use crate::network::Generator;
use serde::Serialize;

/// Seconds on one core of a 2 GHz server, rounded from the benchmark's workloads.
const PER_RUN: f64 = 5e-6;
const PER_STEP: f64 = 3e-8;
const PER_INFECTION: f64 = 2.5e-7;
const PER_CANDIDATE: f64 = 3e-8;
const PER_PERSON: f64 = 3e-8;
const PER_MOVE: f64 = 1e-8;
const PER_COUNT: f64 = 5e-8;
const PER_EDGE: f64 = 5e-8;
/// An edge of a revealed row, or a look at a revealed age or dose.
const PER_REVEALED: f64 = 1.5e-7;
/// The least work that pays for a thread of its own: in a run, and for the meetings of each step.
const PART_SECONDS: f64 = 0.01;
const PART_STEP_SECONDS: f64 = 5e-5;
/// The calendars' bytes for each infection under way: its transitions, and a window of candidates.
const EVENT_BYTES: f64 = 40.0;
const REVEALED_EDGE_BYTES: f64 = 24.0;

/// What a model implies. Times and sizes are rough, and serve to plan work and to refuse it.
#[derive(Debug, Serialize)]
pub struct Estimate {
    /// "moving", "stored", "touched", "revealed", "counted" or "complete": with layers, the first
    /// that any of them is. "touched" means that only the rows which the outbreak needs are stored.
    pub storage: &'static str,
    /// The same for each layer.
    pub storages: Vec<&'static str>,
    /// Set if a random layer is stored.
    pub keeps_edges: bool,
    /// The people at the start.
    pub people: u32,
    /// A person's mean number of contacts, in all the layers together.
    pub mean_degree: f64,
    /// The chance that a case infects a given, fully susceptible contact.
    pub transmissibility: f64,
    /// Each state's mean duration in days, if it has one.
    pub mean_durations: Vec<Option<f64>>,
    /// The memory that a run needs before its first step.
    pub least_bytes: u64,
    /// The memory that a run is likely to need at the height of an epidemic.
    pub likely_bytes: u64,
    /// The time of a run on one core.
    pub seconds: f64,
    /// Why a run can't be split by blocks of people, if it can't.
    pub unsplittable: Option<&'static str>,
}

impl Estimate {
    /// Works out the estimate without running the model.
    pub fn of(model: &Model) -> Self {
        let disease = &model.disease;
        let any = |kind: fn(&Layer) -> bool| model.layers.iter().any(kind);
        let storages: Vec<_> = model.layers.iter().map(|layer| storage(model, layer)).collect();
        let storage = ["moving", "stored", "touched", "revealed", "counted"]
            .into_iter()
            .find(|one| storages.contains(one))
            .unwrap_or("complete");
        let mean_degree: f64 = model.layers.iter().map(|layer| layer.mean_degree).sum();
        let means: Vec<_> =
            disease.states.iter().map(|s| s.duration.as_ref().map(|d| d.mean())).collect();
        let steps = f64::from(model.steps);
        let transmissibility = match &model.layers[..] {
            [only] => model.transmissibility(only),
            all => {
                let reached = |layer: &Layer| model.transmissibility(layer) * layer.mean_degree;
                all.iter().map(reached).sum::<f64>() / mean_degree.max(1e-300)
            }
        };
        let r0 = model.rough_r0();

        let ids = f64::from(model.ids());
        let (cases, mut infections) = (model.initial.count as f64, 0.0);
        if r0 > 1.0 {
            let attack = (0..200).fold(1.0, |attack, _| -libm::expm1(-r0 * attack));
            let course =
                model.over_a_course(None, |state, rest| means[state].unwrap_or(steps) + rest);
            let rounds =
                if disease.reinfects { steps / course.max(1.0) * (1.0 - 1.0 / r0) } else { 0.0 };
            // A slow epidemic may not get far before the last day.
            let active = |state: usize| f64::from(disease.active.has(state as u8));
            let span = model.over_a_course(None, |state, rest| {
                means[state].unwrap_or(0.0) * active(state) + rest
            });
            let grown = cases * libm::pow(r0, steps / (0.7 * span).max(1.0)) * r0 / (r0 - 1.0);
            infections = (ids * attack.max(rounds)).min(grown);
        } else if cases > 0.0 {
            infections = (cases / (1.0 - r0).max(0.01)).min(ids);
        }
        let counts = model.counting.as_ref().map(|own| (own.strata * own.width) as f64);
        if counts.is_some() {
            infections = 0.0;
        }
        let candidates_in = |layer: &Layer| {
            let stay =
                |state: usize| layer.rates[state].chance * means[state].unwrap_or(steps).min(steps);
            match layer.mixing {
                Mixing::Complete | Mixing::Space(_) => 1.0,
                Mixing::Revealed => r0,
                _ => {
                    layer.mean_degree * model.over_a_course(None, |state, rest| stay(state) + rest)
                }
            }
        };
        let candidates: f64 = model.layers.iter().map(candidates_in).sum();
        let least_bytes = least_bytes(model, 1);
        let dense = if infections * 1024.0 > ids {
            ids * if disease.regains { 5.0 } else { 1.0 }
        } else {
            0.0
        };
        let under_way =
            infections.min(ids) * if disease.reinfects { 1.0 } else { (r0 / 10.0).min(1.0) };
        let revealed = model.layers.iter().filter(|layer| layer.has_revealed_rows);
        let revealed_edges =
            infections.min(ids) * revealed.map(|layer| layer.mean_degree).sum::<f64>();
        let looks = f64::from(model.is_revealed && !model.is_plain()) * candidates;
        let running = dense
            + REVEALED_EDGE_BYTES * revealed_edges
            + under_way * (EVENT_BYTES / 2.0 + 4.0 * candidates.min(16.0));
        Self {
            storage,
            storages,
            keeps_edges: any(|layer| {
                matches!(
                    layer.mixing,
                    Mixing::Generated { generator: Generator::Random { .. }, .. }
                )
            }),
            people: model.size,
            mean_degree,
            transmissibility,
            mean_durations: means
                .iter()
                .map(|mean| mean.map(|steps| steps * model.clock.length()))
                .collect(),
            least_bytes,
            unsplittable: model.unsplittable(),
            likely_bytes: least_bytes + running as u64,
            seconds: PER_RUN
                + steps * (PER_STEP * model.layers.len() as f64 + PER_MOVE * moving(model))
                + steps * PER_COUNT * counts.unwrap_or(0.0)
                + PER_INFECTION * model.heavy_turnover()
                + PER_PERSON * if passes_over_everyone(model) { ids } else { 0.0 }
                + PER_REVEALED * (revealed_edges + infections * looks)
                + PER_EDGE * built_edges(model)
                + infections * (PER_INFECTION + PER_CANDIDATE * candidates),
        }
    }
}

fn storage(model: &Model, layer: &Layer) -> &'static str {
    match layer.mixing {
        _ if model.counting.is_some() => "counted",
        Mixing::Space(_) => "moving",
        Mixing::Complete => "complete",
        Mixing::Revealed => "revealed",
        _ if layer.has_revealed_rows => "touched",
        _ => "stored",
    }
}

/// Whether each run draws everyone's age, or ranks everyone for a vaccine.
fn passes_over_everyone(model: &Model) -> bool {
    !model.is_revealed
        && model.counting.is_none()
        && (model.ages.is_some() || model.interventions.vaccinations().next().is_some())
}

/// The people in space, counted once for each such layer.
fn moving(model: &Model) -> f64 {
    f64::from(model.size) * model.layers.iter().filter(|layer| layer.is_space()).count() as f64
}

fn newborn_edges(model: &Model, layer: &Layer) -> f64 {
    if layer.is_stored() { f64::from(model.ids() - model.size) * layer.mean_degree } else { 0.0 }
}

fn generated_edges(model: &Model, layer: &Layer) -> f64 {
    let generated = matches!(layer.mixing, Mixing::Generated { .. }) && !layer.has_revealed_rows;
    if generated { f64::from(model.size) * layer.mean_degree / 2.0 } else { 0.0 }
}

/// The edges that a run builds, on average.
fn built_edges(model: &Model) -> f64 {
    let built = |layer: &Layer| match &layer.mixing {
        Mixing::Generated { generator, runs_per_network } if !generator.is_regular() => {
            generated_edges(model, layer) / *runs_per_network as f64
        }
        _ => 0.0,
    };
    model.layers.iter().map(|layer| built(layer) + newborn_edges(model, layer)).sum()
}

/// What each of a run's parts takes before its first step. It is checked for every model, so it
/// must be cheap.
pub(crate) fn least_bytes(model: &Model, parts: u32) -> u64 {
    if let Some(counting) = &model.counting {
        return 4 * counting.strata as u64 * counting.width as u64;
    }
    let (ids, share) = (f64::from(model.ids()), 1.0 / f64::from(parts));
    let mut bytes = 8.0 * f64::from(model.steps) + EVENT_BYTES * model.initial.count as f64;
    bytes += 32.0 * model.heavy_turnover();
    for layer in &model.layers {
        bytes += 16.0 * f64::from(model.steps) + 32.0 * newborn_edges(model, layer);
        let edges = generated_edges(model, layer);
        bytes += match &layer.mixing {
            _ if layer.has_revealed_rows => 0.0,
            Mixing::Generated { generator: Generator::Random { .. }, .. } => {
                (8.0 * ids + 8.3 * edges) * share
            }
            // Edges that are listed before they are sorted into rows cost four times as much, and
            // more with a set that finds repeats. Only a town's list is cut to the block.
            Mixing::Generated { generator, .. } => {
                let listed = if matches!(generator, Generator::Town(_)) {
                    share * (2.0 - share)
                } else {
                    1.0
                };
                16.0 * ids * (1.0 + share) + edges * (20.0 * listed + 24.0 * share)
            }
            Mixing::Space(_) => {
                // At worst, half of them are infectious and the other half susceptible.
                let chance = layer.rates.iter().map(|rate| rate.chance).fold(0.0, f64::max);
                ids * (90.0 + 6.0 * layer.mean_degree * chance)
            }
            _ => 0.0,
        };
    }
    if model.is_revealed {
        return bytes as u64;
    }
    if model.schedule.is_some() && model.tells_people_apart() {
        bytes += 12.0 * ids;
    }
    let mut each = 60 * model.interventions.vaccinations().count()
        + 4 * model.interventions.testing().iter().count();
    if model.ages.is_some() {
        each += if model.has_aging { 24 } else { 2 };
    }
    if !model.initial.chosen.is_empty() {
        each += 32;
    }
    (bytes + ids * share * each as f64) as u64
}

/// The number of parts, up to `threads`, into which it pays to split one run.
pub(crate) fn worthwhile_parts(model: &Model, threads: usize) -> usize {
    // A source that never recovers stops drawing only if its own part has all its contacts.
    let lifelong = model.spreading.iter().any(|at| model.disease.states[at].duration.is_none());
    if threads == 1 || lifelong || model.unsplittable().is_some() {
        return 1;
    }
    let least = PART_SECONDS.max(PART_STEP_SECONDS * f64::from(model.steps));
    let most = threads.min((Estimate::of(model).seconds / least) as usize) as u32;
    let affordable = 2 * least_bytes(model, 1) + (1 << 26);
    let fits = |&parts: &u32| u64::from(parts) * least_bytes(model, parts) <= affordable;
    (2..=most).rev().find(fits).unwrap_or(1) as usize
}
