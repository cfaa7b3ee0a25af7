//! Lattices and trees, which have no chance in them.

use super::Drawn;
use crate::Result;
use serde::Deserialize;

/// Ids run along the last dimension first.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Lattice {
    shape: [u32; 3],
    wrap: bool,
    diagonals: bool,
}

impl Lattice {
    pub(super) fn nodes(&self) -> Option<u32> {
        self.shape.iter().try_fold(1u32, |product, &side| product.checked_mul(side))
    }

    /// The places one step from `place` along a dimension.
    fn beside(&self, dimension: usize, place: u32) -> impl Iterator<Item = u32> + Clone + use<> {
        let side = self.shape[dimension];
        let ring = self.wrap && side > 2;
        let below = place.checked_sub(1).or(ring.then_some(side - 1));
        let above = (place + 1 < side).then_some(place + 1).or(ring.then_some(0));
        below.into_iter().chain(above)
    }

    pub(super) fn draw(&self, drawn: &mut Drawn) -> Result<()> {
        let [layers, rows, columns] = self.shape;
        let near = |dimension: usize, place: u32| self.beside(dimension, place).chain([place]);
        // A line runs along the last dimension, and its people all meet the same other lines.
        for line in 0..layers * rows {
            let (layer, row, first) = (line / rows, line % rows, line * columns);
            self.join_lines(first, first, drawn)?;
            for x in near(0, layer) {
                for y in near(1, row) {
                    let other = x * rows + y;
                    if other > line && (x == layer || y == row || self.diagonals) {
                        self.join_lines(first, other * columns, drawn)?;
                    }
                }
            }
        }
        Ok(())
    }

    /// Adds the edges between two lines, or within one, given their first people.
    fn join_lines(&self, one: u32, other: u32, drawn: &mut Drawn) -> Result<()> {
        let columns = self.shape[2];
        let steps = if self.wrap && columns > 2 { columns } else { columns - 1 };
        for column in 0..columns {
            drawn.control.check()?;
            let next = if column + 1 < columns { column + 1 } else { 0 };
            if one != other {
                drawn.add(one + column, other + column);
            }
            if column < steps && (one == other || self.diagonals) {
                drawn.add(one + column, other + next);
                if one != other {
                    drawn.add(one + next, other + column);
                }
            }
        }
        Ok(())
    }

    pub(super) fn moments(&self) -> (f64, f64) {
        // The mean and the mean square of the degree; or with diagonals, of one more than it.
        let mut moments = if self.diagonals { (1.0, 1.0) } else { (0.0, 0.0) };
        for dimension in 0..3 {
            let at_ends = self.beside(dimension, 0).count() as f64;
            let ends = (2.0 / f64::from(self.shape[dimension])).min(1.0);
            let of = |value: fn(f64) -> f64| ends * value(at_ends) + (1.0 - ends) * value(2.0);
            moments = if self.diagonals {
                (moments.0 * of(|k| k + 1.0), moments.1 * of(|k| (k + 1.0) * (k + 1.0)))
            } else {
                (moments.0 + of(|k| k), moments.1 + 2.0 * moments.0 * of(|k| k) + of(|k| k * k))
            };
        }
        if self.diagonals {
            moments = (moments.0 - 1.0, moments.1 - 2.0 * moments.0 + 1.0);
        }
        (moments.0, (moments.1 - moments.0) / moments.0.max(1e-300))
    }
}

/// Person 0 is the root, and the levels are filled in order.
pub(super) fn tree(branching: u32, drawn: &mut Drawn) -> Result<()> {
    for node in 1..drawn.nodes {
        drawn.control.check()?;
        drawn.add((node - 1) / branching, node);
    }
    Ok(())
}

pub(super) fn tree_moments(branching: u32, nodes: u32) -> (f64, f64) {
    let edges = nodes - 1;
    let (at_root, below) = (f64::from(edges.min(branching)), edges.saturating_sub(branching));
    let onward = |children: u32| f64::from(children) * (f64::from(children) + 1.0);
    let sum = at_root * (at_root - 1.0).max(0.0)
        + f64::from(below / branching) * onward(branching)
        + onward(below % branching);
    (2.0 * f64::from(edges) / f64::from(nodes), sum / (2.0 * f64::from(edges)).max(1.0))
}
