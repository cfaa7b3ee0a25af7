//! People scattered over a square, who meet those within a radius.

use super::{Drawn, Streams};
use crate::Result;
use std::f64::consts::PI;
use std::ops::Range;

/// The chance that two points of the unit square are within `radius`, which is at most 1/2.
pub(super) fn reach(radius: f64, wrap: bool) -> f64 {
    radius * radius * if wrap { PI } else { PI - radius * (8.0 / 3.0 - radius / 2.0) }
}

/// People are sorted into cells at least `radius` wide, so only nine cells can hold their contacts.
pub(super) fn draw(radius: f64, wrap: bool, stream: impl Streams, drawn: &mut Drawn) -> Result<()> {
    let side = (1.0 / radius).min(f64::from(drawn.nodes).sqrt()) as usize;
    let side = if side < 3 { 1 } else { side };
    let Cells { starts, people, positions } = by_cell(side, stream, drawn)?;
    let gap = |a: f64, b: f64| {
        let (direct, around) = ((a - b).abs(), 1.0 - (a - b).abs());
        if wrap && around < direct { around } else { direct }
    };
    let in_cells = |row: usize, first: usize, end: usize| {
        starts[row * side + first] as usize..starts[row * side + end] as usize
    };
    let (mut near, mut found) = (Vec::new(), Vec::new());
    for (row, column) in (0..side).flat_map(|row| (0..side).map(move |column| (row, column))) {
        // Each pair of cells is met once: from a cell, those are the next in its row and three
        // below.
        let own = in_cells(row, column, column + 1);
        near.clear();
        let mut take = |places: Range<usize>| {
            near.extend(
                people[places.clone()].iter().zip(&positions[places]).map(|(&a, &b)| (a, b)),
            );
        };
        take(in_cells(row, column, side.min(column + 2)));
        if side > 1 {
            let below = if row + 1 < side { row + 1 } else { 0 };
            take(in_cells(below, column.saturating_sub(1), side.min(column + 2)));
            if column == 0 {
                take(in_cells(below, side - 1, side));
            } else if column == side - 1 {
                take(in_cells(row, 0, 1));
                take(in_cells(below, 0, 1));
            }
        }
        found.resize(found.len().max(near.len()), 0);
        for (at, &(person, (x, y))) in near[..own.len()].iter().enumerate() {
            drawn.control.check()?;
            let mut count = 0;
            for &(other, (u, v)) in &near[at + 1..] {
                let (across, down) = (gap(x, u), gap(y, v));
                found[count] = other;
                count += usize::from(across * across + down * down < radius * radius);
            }
            found[..count].iter().for_each(|&other| drawn.add(person, other));
        }
    }
    Ok(())
}

/// Everyone in order of cell, with their positions, and where each cell's people start.
struct Cells {
    starts: Vec<u32>,
    people: Vec<u32>,
    positions: Vec<(f64, f64)>,
}

fn by_cell(side: usize, stream: impl Streams, drawn: &Drawn) -> Result<Cells> {
    let along = |coordinate: f64| {
        Some((coordinate * side as f64) as u32).filter(|&at| at < side as u32).unwrap_or(0)
    };
    let position = |person: u32| {
        let mut stream = stream(person.into(), 0);
        (stream.uniform(), stream.uniform())
    };
    // The draws are kept apart from the accesses at random, so that those overlap. Drawing a
    // position again costs less than fetching it.
    let mut cells = Vec::with_capacity(drawn.nodes as usize);
    for (x, y) in (0..drawn.nodes).map(position) {
        drawn.control.check()?;
        cells.push(along(x) * side as u32 + along(y));
    }
    let mut starts = vec![0u32; side * side + 1];
    for &cell in &cells {
        drawn.control.check()?;
        starts[cell as usize] += 1;
    }
    (1..starts.len()).for_each(|at| starts[at] += starts[at - 1]);
    let mut people = vec![0; cells.len()];
    for (person, cell) in (0..).zip(cells) {
        drawn.control.check()?;
        starts[cell as usize] -= 1;
        people[starts[cell as usize] as usize] = person;
    }
    let mut positions = Vec::with_capacity(people.len());
    for some in people.chunks(1 << 16) {
        drawn.control.check()?;
        positions.extend(some.iter().map(|&person| position(person)));
    }
    Ok(Cells { starts, people, positions })
}
