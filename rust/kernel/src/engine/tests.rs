//! Tests of whole runs. Most use the golden cases, which have every feature between them.

use super::{Detail, Engine, FastPaths, Options};
use crate::{Batch, Control, Edges, Inputs, Model, Network, Pool, Recorder, RunId, Spec};
use crate::{SteppedRun, Trajectory, Weight};
use serde::Deserialize;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use std::sync::Arc;

const MEMORY: u64 = 1 << 32;
const DIGESTS: &str = include_str!("../../../../tests/kernel/golden.json");
const CASES: &str = include_str!("../../../../tests/kernel/golden-specs.jsonl");

#[derive(Deserialize)]
struct Case {
    spec: String,
    networks: Vec<ListedEdges>,
    arrays: Vec<Arc<Vec<u32>>>,
    seed: u64,
    runs: Vec<u64>,
    /// The columns that the digest has besides the disease's.
    also: Vec<usize>,
}

#[derive(Deserialize)]
struct ListedEdges {
    nodes: u32,
    sources: Vec<u32>,
    targets: Vec<u32>,
    weights: Option<Vec<Weight>>,
    days: Option<Vec<u32>>,
    directed: bool,
}

fn cases() -> impl Iterator<Item = (String, Case)> {
    CASES.lines().map(|line| serde_json::from_str(line).unwrap())
}

impl Case {
    fn parts(&self) -> (Spec, Inputs) {
        let network = |own: &ListedEdges| {
            let (weights, days) = (own.weights.as_deref(), own.days.as_deref());
            let ListedEdges { nodes, sources: ref from, targets: ref to, directed, .. } = *own;
            let edges = Edges { nodes, from, to, weights, days, directed, cutout: None };
            Arc::new(Network::new(edges, u64::MAX, &Control::default()).unwrap())
        };
        let networks = self.networks.iter().map(network).collect();
        (Spec::from_json(&self.spec).unwrap(), Inputs { networks, arrays: self.arrays.clone() })
    }

    fn model(&self) -> Model {
        let (spec, inputs) = self.parts();
        Model::new(&spec, &inputs, &[]).unwrap()
    }

    /// Each run's cells, column by column.
    fn trajectories(&self, pool: &mut Pool) -> Vec<Vec<i64>> {
        let ((spec, inputs), seed, runs) = (&self.parts(), self.seed, &self.runs[..]);
        let batch = Batch { spec, inputs, seed, runs, points: &[], columns: 0 };
        let mut cells = vec![0; runs.len() * Trajectory.width(spec)];
        pool.run(&batch, &Trajectory, &mut cells, &Control::default()).unwrap();
        cells.chunks(Trajectory.width(spec)).map(<[_]>::to_vec).collect()
    }

    fn digest(&self, pool: &mut Pool) -> String {
        let (runs, layout) = (self.trajectories(pool), self.model().layout);
        let (rows, mut digest) = (runs[0].len() / layout.width(), Sha256::new());
        let others = self.also.iter().map(|&column| column..column + 1);
        for columns in std::iter::once(0..layout.intervention_counts()).chain(others) {
            let cells = runs.iter().flat_map(|run| &run[columns.start * rows..columns.end * rows]);
            cells.for_each(|cell| digest.update(cell.to_le_bytes()));
        }
        digest.finalize().iter().map(|byte| format!("{byte:02x}")).collect()
    }

    /// A log of births and deaths, or a list of states, visits everyone, and one case has a
    /// billion. Another is counted, and has 40 million.
    fn can_be_listed(&self) -> bool {
        self.model().size < 1_000_000
    }

    fn stepped(&self, logged: bool) -> SteppedRun {
        let logged = logged && self.can_be_listed();
        let id = RunId { seed: self.seed, run: self.runs[0] };
        SteppedRun::new(self.model(), id, logged, 1, MEMORY, &Control::default()).unwrap()
    }
}

/// One pool makes all the cases, so whatever a run leaves behind would show in the next.
fn assert_golden(mut pool: Pool, applies: impl Fn(&Case) -> bool) {
    let (digests, mut checked) = (serde_json::from_str::<Value>(DIGESTS).unwrap(), 0);
    for (name, case) in cases().filter(|(_, case)| applies(case)) {
        assert_eq!(case.digest(&mut pool), digests["cases"][&name]["sha256"], "{name}");
        checked += 1;
    }
    assert!(checked > 10);
}

#[test]
fn the_golden_digests_hold() {
    assert_golden(Pool::new(1, MEMORY), |_| true);
}

#[test]
fn they_hold_with_every_fast_path_off() {
    let mut pool = Pool::new(1, MEMORY);
    pool.avoids_fast_paths = true;
    assert_golden(pool, |_| true);
}

#[test]
fn they_hold_when_each_run_is_split() {
    let mut pool = Pool::new(3, MEMORY);
    pool.always_splits = true;
    assert_golden(pool, |case| case.model().unsplittable().is_none());
}

#[test]
fn each_fast_path_is_open_to_some_golden_case() {
    let flags = |paths: FastPaths| -> Vec<bool> {
        let text = format!("{paths:?}");
        let is_off =
            |field: &str| [": false", ": 0", "(0)", "None"].iter().any(|off| field.contains(off));
        text.split(',').map(|field| !is_off(field)).collect()
    };
    let open: Vec<_> = cases()
        .map(|(_, case)| flags(FastPaths::of(&case.model(), Detail::Counts, false)))
        .collect();
    assert!((0..open[0].len()).all(|path| open.iter().any(|case| case[path])));
    assert!(!flags(FastPaths::default()).contains(&true));
}

#[test]
fn a_stepped_run_has_the_rows_of_a_batch() {
    for (name, case) in cases() {
        let (model, cells) = (case.model(), &case.trajectories(&mut Pool::new(1, MEMORY))[0]);
        let (rows, mut run) = (cells.len() / model.layout.width(), case.stepped(true));
        for row in 0..rows {
            let expected = cells[row..].iter().step_by(rows).take(model.layout.states);
            assert!(expected.eq(&run.row()[..model.layout.states]), "{name}, row {row}");
            let steps = model.clock.per_day / model.clock.rows_per_day;
            run.advance(steps, false, &Control::default()).unwrap();
        }
    }
}

#[test]
fn a_clone_and_its_original_each_go_on_like_an_unbroken_run() {
    let control = &Control::default();
    for (logged, (name, case)) in [true, false].into_iter().cycle().zip(cases()) {
        let can_be_listed = case.can_be_listed();
        let ending = |mut run: SteppedRun| {
            run.advance(u32::MAX, false, control).unwrap();
            let people = can_be_listed.then(|| (run.states(control).unwrap(), run.ages().unwrap()));
            (run.row().to_vec(), people, run.positions(), run.events(), run.infections())
        };
        let (unbroken, mut run) = (ending(case.stepped(logged)), case.stepped(logged));
        for _ in 0..3 {
            assert!(ending(run.clone()) == unbroken, "{name}, from step {}", run.steps());
            run.advance(case.model().steps / 5 + 1, false, control).unwrap();
        }
        assert!(ending(run) == unbroken, "{name}");
    }
}

#[test]
fn a_log_of_transitions_that_are_drawn_ahead_tells_what_a_log_of_plain_events_does() {
    let (control, mut drawn_ahead) = (&Control::default(), 0);
    for (name, case) in cases().filter(|(_, case)| case.can_be_listed()) {
        let model = Arc::new(case.model());
        let mut engines = [false, true].map(|avoids_fast_paths| {
            let (detail, memory) = (Detail::Events, MEMORY);
            let options = Options { detail, avoids_fast_paths, threads: 1, memory };
            let mut engine = Engine::new(Default::default(), options);
            engine.run(&model, control).start(RunId { seed: case.seed, run: 0 }).unwrap();
            engine
        });
        drawn_ahead += usize::from(engines[0].state.fast_paths.counted != Default::default());
        for steps in [0, 1, model.steps / 3, model.steps / 2] {
            let [quick, plain] = engines.each_mut().map(|engine| {
                engine.run(&model, control).steps(steps).unwrap();
                let state = &mut engine.state;
                let mut events: Vec<_> = state
                    .update_states()
                    .iter()
                    .map(|e| (e.person, e.step, e.from, e.to))
                    .collect();
                events.sort_by_key(|event| event.0);
                let people: Vec<u32> = (0..model.ids()).collect();
                let states: Vec<_> = people.iter().map(|&one| state.states.get(one)).collect();
                let mut left = vec![1.0; people.len()];
                state.modifiers.apply_vaccines(
                    &model,
                    (state.step, &state.states),
                    &people,
                    &mut left,
                );
                (events, states, left, format!("{:?}", state.log.as_ref().unwrap().infections))
            });
            assert!(quick == plain, "{name}, step {}", engines[0].state.step);
        }
    }
    assert!(drawn_ahead > 10);
}

/// The SIR model of the examples, with some of its fields replaced.
fn sir(changes: Value, transmission: f64) -> Arc<Model> {
    let mut spec: Value = serde_json::from_str(include_str!("../../examples/sir.json")).unwrap();
    spec.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    let spec = Spec::from_json(&spec.to_string()).unwrap();
    Arc::new(Model::new(&spec, &Inputs::default(), &[transmission]).unwrap())
}

fn after(days: u32, model: &Arc<Model>) -> Engine {
    let options = Options { detail: Detail::States, memory: MEMORY, ..Options::default() };
    let (mut engine, control) = (Engine::new(Default::default(), options), Control::default());
    let mut run = engine.run(model, &control);
    run.start(RunId::default()).unwrap();
    run.steps(days).unwrap();
    engine
}

#[test]
fn a_sure_infection_goes_along_a_path_one_person_a_day() {
    let contacts =
        json!({"kind": "generated", "generator": {"kind": "path"}, "runs_per_network": 1});
    let initial = json!([{"key": "", "state": 1, "people": {"ids": [0]}}]);
    let state = after(20, &sir(json!({"contacts": contacts, "initial": initial}), 1.0)).state;
    // Person i is infected on day i, and recovers five days later.
    let expected = |person| if person > 20 { 0 } else { 1 + u8::from(person <= 15) };
    assert!((0..1000).all(|person| state.states.get(person) == expected(person)));
    assert_eq!(state.row, [979, 5, 16, 0, 1, 1, 1]);
}

#[test]
fn a_small_outbreak_among_a_billion_people_has_a_small_state() {
    let population = json!({"size": 1e9, "birth_rate": 0, "death_rate": 0});
    let state = after(6, &sir(json!({"population": population}), 0.1)).state;
    assert!(state.row[0] < 1_000_000_000 - 30 && state.bytes() < 100_000, "{}", state.bytes());
}

#[test]
fn a_clone_shares_its_model_and_its_network() {
    let contacts =
        json!({"kind": "random", "mean_degree": 8, "storage": "stored", "runs_per_network": 1});
    let model = sir(json!({"contacts": contacts}), 0.1);
    let state = after(5, &model).state;
    let copy = state.clone();
    let [own, copied] =
        [&state, &copy].map(|one| one.layers[0].contacts.networks(&model.layers[0]).unwrap()[0]);
    assert!(own.edges() > 3000 && std::ptr::eq(own, copied));
    assert!(Arc::ptr_eq(copy.model.as_ref().unwrap(), &model));
}
