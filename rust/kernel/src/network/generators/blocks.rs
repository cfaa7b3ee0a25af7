//! Stochastic blocks: each pair has an edge with a chance that depends on the blocks of its ends.

use super::{Drawn, Streams, nth_pair, pairs_among};
use crate::error::require;
use crate::random::Skips;
use crate::{Error, Result};
use std::ops::Range;
use std::sync::Arc;

/// A stream serves about this many edges.
const STRETCH: f64 = 256.0;

/// Blocks are runs of consecutive ids.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Blocks {
    /// Without a list of sizes, every block but the last has `size` people.
    pub(super) sizes: Option<Arc<Vec<u32>>>,
    pub(super) size: u32,
    /// Without a matrix of chances, blocks are given by a person's mean contacts within their own,
    /// and the chance between two.
    pub(super) chances: Option<Arc<Vec<Vec<f64>>>>,
    within: f64,
    pub(super) between: f64,
}

impl Blocks {
    pub(super) fn new(
        key: &str,
        nodes: u32,
        sizes: Option<Arc<Vec<u32>>>,
        size: Option<u32>,
        chances: Option<Arc<Vec<Vec<f64>>>>,
        (within, between): (f64, f64),
    ) -> Result<Self> {
        let total = sizes.as_ref().map(|sizes| sizes.iter().copied().map(u64::from).sum::<u64>());
        require(total.is_none_or(|total| total == u64::from(nodes)), "blocks of another size")?;
        let count = sizes.as_ref().map(|sizes| sizes.len());
        let square = |rows: &Arc<Vec<Vec<f64>>>| {
            let sound = |row: &Vec<f64>| row.iter().all(|chance| (0.0..=1.0).contains(chance));
            Some(rows.len()) == count
                && rows.iter().all(|row| row.len() == rows.len() && sound(row))
        };
        require(chances.as_ref().is_none_or(square), "chances that do not suit the blocks")?;
        let mut blocks = Self { sizes, size: size.unwrap_or(nodes), chances, within, between };
        let own: f64 = blocks.classes(nodes).iter().map(|(size, count)| size * size * count).sum();
        let outside = f64::from(nodes) - own / f64::from(nodes);
        if between > outside {
            let rule = format_args!("there are only {outside:.0} people outside a block");
            return Err(Error::invalid(format_args!("{key}.between"), between, rule));
        }
        blocks.between = if between > 0.0 { between / outside } else { 0.0 };
        Ok(blocks)
    }

    /// Sizes, each with the number of blocks that have it.
    fn classes(&self, nodes: u32) -> Vec<(f64, f64)> {
        match &self.sizes {
            Some(sizes) => sizes.iter().map(|&size| (size.into(), 1.0)).collect(),
            None => vec![
                (self.size.into(), (nodes / self.size).into()),
                ((nodes % self.size).into(), 1.0),
            ],
        }
    }

    pub(super) fn moments(&self, nodes: u32) -> (f64, f64) {
        let (classes, people) = (self.classes(nodes), f64::from(nodes));
        let (mut sum, mut onward) = (0.0, 0.0);
        for (block, &(size, count)) in classes.iter().enumerate() {
            // The mean degree, and how far the variance falls short of it.
            let (mut mean, mut shortfall) = (0.0, 0.0);
            let mut add = |others: f64, chance: f64| {
                (mean, shortfall) = (mean + others * chance, shortfall + others * chance * chance);
            };
            if let Some(chances) = &self.chances {
                for (other, &chance) in chances[block].iter().enumerate() {
                    add(classes[other].0 - f64::from(other == block), chance);
                }
            } else {
                add(size - 1.0, self.inner_chance(size));
                add(people - size, self.between);
            }
            (sum, onward) =
                (sum + size * count * mean, onward + size * count * (mean * mean - shortfall));
        }
        (sum / people, onward / sum.max(1e-300))
    }

    pub(super) fn inner_chance(&self, size: f64) -> f64 {
        (self.within / (size - 1.0).max(1.0)).min(1.0)
    }

    pub(super) fn draw(&self, stream: impl Streams, drawn: &mut Drawn) -> Result<()> {
        let (nodes, control) = (drawn.nodes, drawn.control);
        let starts: Vec<u32> = match &self.sizes {
            Some(sizes) => (0..=sizes.len())
                .scan(0, |end, at| Some(std::mem::replace(end, *end + sizes.get(at).unwrap_or(&0))))
                .collect(),
            None => (0..nodes).step_by(self.size as usize).chain([nodes]).collect(),
        };
        let blocks: Vec<Range<u32>> = starts.windows(2).map(|ends| ends[0]..ends[1]).collect();
        let mut streams = 0;
        let mut toss = |coins: u64, chance: f64, visit: &mut dyn FnMut(u64)| {
            let stretch = (STRETCH / chance.abs()).min(1e18) as u64;
            for first in (0..coins).step_by(stretch as usize) {
                control.check()?;
                streams += 1;
                let coins = stretch.min(coins - first);
                Skips::new(chance)
                    .each(&mut stream(streams, 0), coins, |coin, _| visit(first + coin));
            }
            Ok(())
        };
        for (number, block) in blocks.iter().enumerate() {
            let (row, size) = (self.chances.as_ref().map(|all| &all[number]), block.len() as u64);
            let chance = row.map_or_else(|| self.inner_chance(size as f64), |row| row[number]);
            toss(pairs_among(size as u32), chance, &mut |place| {
                let (a, b) = nth_pair(place);
                drawn.add(block.start + a, block.start + b);
            })?;
            // The people before this block: by block if their chances differ, or else as one.
            let mut earlier = vec![(0..block.start, self.between)];
            if let Some(row) = row {
                earlier = blocks[..number].iter().cloned().zip(row.iter().copied()).collect();
            }
            for (others, chance) in earlier {
                toss(size * others.len() as u64, chance, &mut |place| {
                    drawn.add(
                        others.start + (place / size) as u32,
                        block.start + (place % size) as u32,
                    );
                })?;
            }
        }
        Ok(())
    }
}
