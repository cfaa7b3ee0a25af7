//! Networks and arrays, from either of the two layouts of `docs/protocol.md`.

use crate::Result;
use epi_kernel::{Control, Edges, Inputs, Network, Weight};
use serde::Deserialize;
use std::sync::Arc;

/// The first word of the layout that has a table of contents.
const WITH_CONTENTS: u32 = u32::MAX;
const MALFORMED: &str = "a network that is in neither layout";

#[derive(Deserialize)]
struct Contents {
    /// Each has its nodes and edges, and whether it is weighted, timed and directed.
    networks: Vec<(u32, usize, bool, bool, bool)>,
    arrays: Vec<usize>,
}

/// Takes that many words from the front of the bytes.
fn take(bytes: &mut &[u8], count: usize) -> Result<Vec<u32>> {
    let words = bytes.split_off(..count.saturating_mul(4)).ok_or(MALFORMED)?.as_chunks().0;
    Ok(words.iter().copied().map(u32::from_le_bytes).collect())
}

pub fn read(mut bytes: &[u8], memory: u64) -> Result<Inputs> {
    let bytes = &mut bytes;
    let contents = match take(bytes, 1)?[0] {
        WITH_CONTENTS => {
            let length = take(bytes, 1)?[0] as usize;
            serde_json::from_slice(bytes.split_off(..length).ok_or(MALFORMED)?)?
        }
        nodes => Contents {
            networks: vec![(nodes, bytes.len() / 8, false, false, false)],
            arrays: vec![],
        },
    };
    let mut inputs = Inputs::default();
    for (nodes, count, is_weighted, is_timed, directed) in contents.networks {
        let (from, to) = (&take(bytes, count)?, &take(bytes, count)?);
        let weights = is_weighted.then(|| take(bytes, count)).transpose()?;
        let weights: Option<Vec<Weight>> =
            weights.map(|words| words.into_iter().map(Weight::from_bits).collect());
        let days = is_timed.then(|| take(bytes, count)).transpose()?;
        let (weights, days) = (weights.as_deref(), days.as_deref());
        let edges = Edges { nodes, from, to, weights, days, directed, cutout: None };
        inputs.networks.push(Arc::new(Network::new(edges, memory, &Control::default())?));
    }
    for length in contents.arrays {
        inputs.arrays.push(Arc::new(take(bytes, length)?));
    }
    Ok(inputs)
}
