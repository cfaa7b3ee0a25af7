//! Edges scattered among the pairs, and people scattered over a square.

use super::{Drawn, Streams, nth_pair, pairs_among};
use crate::Result;
use rustc_hash::FxHashSet;
use std::f64::consts::PI;

/// Floyd's method: one draw an edge, however dense the network.
pub(super) fn gnm(edges: u64, stream: impl Streams, drawn: &mut Drawn) -> Result<()> {
    let pairs = pairs_among(drawn.nodes);
    let mut taken = FxHashSet::with_capacity_and_hasher(edges as usize, Default::default());
    for last in pairs - edges..pairs {
        drawn.control.check()?;
        let mut place = stream(last, 0).below_wide(last + 1);
        if !taken.insert(place) {
            place = last;
            taken.insert(place);
        }
        let (a, b) = nth_pair(place);
        drawn.add(a, b);
    }
    Ok(())
}

/// The chance that two points of the unit square are within `radius`, which is at most 1/2.
pub(super) fn reach(radius: f64, wrap: bool) -> f64 {
    radius * radius * if wrap { PI } else { PI - radius * (8.0 / 3.0 - radius / 2.0) }
}

/// People are sorted into cells at least `radius` wide, so only nine cells can hold their contacts.
pub(super) fn geometric(
    radius: f64,
    wrap: bool,
    stream: impl Streams,
    drawn: &mut Drawn,
) -> Result<()> {
    let side = (1.0 / radius).min(f64::from(drawn.nodes).sqrt()) as usize;
    let side = if side < 3 { 1 } else { side };
    let along = |coordinate: f64| (coordinate * side as f64) as usize % side;
    let position = |person: u32| {
        let mut stream = stream(person.into(), 0);
        (stream.uniform(), stream.uniform())
    };
    let cell = |(x, y): (f64, f64)| along(x) * side + along(y);
    let mut starts = vec![0u32; side * side + 1];
    for person in 0..drawn.nodes {
        drawn.control.check()?;
        starts[cell(position(person))] += 1;
    }
    (1..starts.len()).for_each(|at| starts[at] += starts[at - 1]);
    let mut sorted = vec![(0, (0.0, 0.0)); drawn.nodes as usize];
    for person in 0..drawn.nodes {
        drawn.control.check()?;
        let start = &mut starts[cell(position(person))];
        *start -= 1;
        sorted[*start as usize] = (person, position(person));
    }
    let gap = |a: f64, b: f64| if wrap { (a - b).abs().min(1.0 - (a - b).abs()) } else { a - b };
    let around = |at: usize| (0..side.min(3)).map(move |step| (at + side - 1 + step) % side);
    for &(person, (x, y)) in &sorted {
        drawn.control.check()?;
        for near in around(along(x)).flat_map(|row| around(along(y)).map(move |at| row * side + at))
        {
            for &(other, (u, v)) in &sorted[starts[near] as usize..starts[near + 1] as usize] {
                let (across, down) = (gap(x, u), gap(y, v));
                if other > person && across * across + down * down < radius * radius {
                    drawn.add(person, other);
                }
            }
        }
    }
    Ok(())
}
