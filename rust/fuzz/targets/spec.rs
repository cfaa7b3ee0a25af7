//! A unit of work as JSON: a spec, with its point, its loss, and its networks and arrays.

#![no_main]

use epi_fuzz::{MEMORY, briefly, mutation, run};
use epi_kernel::{Batch, Control, Edges, Estimate, Inputs, Loss, Model, Network, Spec};
use epi_kernel::{Summary, Trajectory, Weight};
use libfuzzer_sys::{fuzz_mutator, fuzz_target, fuzzer_mutate};
use serde::Deserialize;
use serde_json::Value;
use std::sync::Arc;

#[derive(Deserialize)]
struct Unit {
    spec: Value,
    loss: Value,
    point: Vec<f64>,
    networks: Vec<ListedEdges>,
    arrays: Vec<Arc<Vec<u32>>>,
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

fn compute(unit: Unit, control: &Control) -> epi_kernel::Result<()> {
    let network = |own: &ListedEdges| {
        let (weights, days) = (own.weights.as_deref(), own.days.as_deref());
        let ListedEdges { nodes, sources: ref from, targets: ref to, directed, .. } = *own;
        let edges = Edges { nodes, from, to, weights, days, directed, cutout: None };
        Network::new(edges, MEMORY, control).map(Arc::new)
    };
    let networks = unit.networks.iter().map(network).collect::<Result<_, _>>()?;
    let (inputs, points) = (&Inputs { networks, arrays: unit.arrays }, &unit.point);
    let spec = &Spec::from_json(&unit.spec.to_string())?;
    let batch = Batch { spec, inputs, seed: 1, runs: &[0], points, columns: points.len() };
    match Loss::from_json(&unit.loss.to_string(), Vec::new()) {
        Ok(loss) => run(&batch, &loss, control),
        Err(_) => run(&batch, &Trajectory, control),
    }
    run(&batch, &Summary, control);
    let model = Model::new(spec, inputs, points)?;
    Estimate::of(&model);
    model.r0(MEMORY, control).map(drop)
}

fuzz_target!(|data: &[u8]| {
    if let Ok(unit) = serde_json::from_slice(data) {
        briefly(|control| drop(compute(unit, control)));
    }
});

fuzz_mutator!(|data: &mut [u8], size: usize, most: usize, seed: u32| {
    let mut draw = fastrand::Rng::with_seed(seed.into());
    if let (Ok(mut unit), 1..) = (serde_json::from_slice(&data[..size]), draw.u8(..8)) {
        mutation::mutate(&mut unit, &mut draw);
        let text = unit.to_string();
        if text.len() <= most {
            data[..text.len()].copy_from_slice(text.as_bytes());
            return text.len();
        }
    }
    fuzzer_mutate(data, size, most)
});
