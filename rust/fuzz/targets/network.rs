//! A packed network: a word of flags, the number of people, and then the arrays of its edges.

#![no_main]

use epi_fuzz::{MEMORY, briefly, run};
use epi_kernel::{Batch, Control, Edges, Inputs, Network, Spec, Summary, Weight};
use libfuzzer_sys::fuzz_target;
use serde_json::{Value, json};
use std::sync::Arc;

fn compute(flags: u32, nodes: u32, words: &[u32], control: &Control) -> epi_kernel::Result<()> {
    let [weighted, timed, directed, repeat] = [1, 2, 4, 8].map(|bit| flags & bit != 0);
    let count = words.len() / (2 + usize::from(weighted) + usize::from(timed));
    let array = |number: usize| &words[number * count..][..count];
    let weights: Option<Vec<Weight>> =
        weighted.then(|| array(2).iter().map(|&w| Weight::from_bits(w)).collect());
    let (from, to, weights) = (array(0), array(1), weights.as_deref());
    let days = timed.then(|| array(2 + usize::from(weighted)));
    let edges = Edges { nodes, from, to, weights, days, directed, cutout: None };
    let network = Arc::new(Network::new(edges, MEMORY, control)?);

    let mut sir: Value = serde_json::from_str(include_str!("../../kernel/examples/sir.json"))
        .expect("the example is JSON");
    sir["population"]["size"] = json!(nodes);
    sir["contacts"] = json!({ "kind": "file", "repeat": repeat });
    let spec = &Spec::from_json(&sir.to_string()).expect("only the network can be at fault");
    let inputs = &Inputs { networks: vec![network], arrays: Vec::new() };
    let batch = Batch { spec, inputs, seed: 1, runs: &[0], points: &[0.5], columns: 1 };
    run(&batch, &Summary, control);
    Ok(())
}

fuzz_target!(|data: &[u8]| {
    let words: Vec<u32> = data.as_chunks().0.iter().map(|&word| u32::from_le_bytes(word)).collect();
    if let [flags, nodes, rest @ ..] = &words[..] {
        briefly(|control| drop(compute(*flags, *nodes, rest, control)));
    }
});
