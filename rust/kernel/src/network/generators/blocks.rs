//! Stochastic blocks: each pair has an edge with a chance that depends on the blocks of its ends.

use super::{Drawn, Streams, nth_pair, pairs_among};
use crate::error::require;
use crate::random::Skips;
use crate::{Control, Error, Result};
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

    /// Whether `within` gives an edge to every pair within a block.
    fn are_full(&self) -> bool {
        let largest = self.sizes.as_ref().and_then(|sizes| sizes.iter().max());
        self.inner_chance(f64::from(*largest.unwrap_or(&self.size))) == 1.0
    }

    /// Whether every pair within a block has an edge, and no other.
    pub(super) fn are_cliques(&self) -> bool {
        self.chances.is_none() && self.between == 0.0 && self.are_full()
    }

    /// Whether every chance is 0 or 1, so that the draws decide nothing.
    pub(super) fn is_certain(&self) -> bool {
        let certain = |chance: &f64| *chance == 0.0 || *chance == 1.0;
        match &self.chances {
            Some(chances) => chances.iter().flatten().all(certain),
            None => certain(&self.between) && (self.within == 0.0 || self.are_full()),
        }
    }

    /// The people of each block.
    pub(super) fn ranges(&self, nodes: u32) -> impl Iterator<Item = Range<u32>> + Clone {
        let count = self.sizes.as_ref().map_or(nodes.div_ceil(self.size) as usize, |all| all.len());
        (0..count).scan(0, move |end: &mut u32, number| {
            let size = self.sizes.as_ref().map_or(self.size, |sizes| sizes[number]);
            Some(std::mem::replace(end, *end + size.min(nodes - *end))..*end)
        })
    }

    pub(super) fn draw(&self, stream: impl Streams, drawn: &mut Drawn) -> Result<()> {
        let (nodes, control) = (drawn.nodes, drawn.control);
        let mut tosser = Tosser { stream, streams: 0, control };
        let (mut inner, between) = (Coin::new(0.0), Coin::new(self.between));
        for (number, block) in self.ranges(nodes).enumerate() {
            let (row, size) = (self.chances.as_ref().map(|all| &all[number]), block.len() as u64);
            let chance = row.map_or_else(|| self.inner_chance(size as f64), |row| row[number]);
            if chance != inner.chance {
                inner = Coin::new(chance);
            }
            tosser.toss(inner, pairs_among(size as u32), |place| {
                let (a, b) = nth_pair(place);
                drawn.add(block.start + a, block.start + b);
            })?;
            let mut join = |others: Range<u32>, coin: Coin| {
                tosser.toss(coin, size * others.len() as u64, |place| {
                    let (a, b) = ((place / size) as u32, (place % size) as u32);
                    drawn.add(others.start + a, block.start + b);
                })
            };
            // The people before this block: by block if their chances differ, or else as one.
            match row {
                Some(row) => (self.ranges(nodes).zip(&row[..number]))
                    .try_for_each(|(others, &chance)| join(others, Coin::new(chance)))?,
                None => join(0..block.start, between)?,
            }
        }
        Ok(())
    }
}

/// A chance, with what is too costly to work out for each small block.
#[derive(Clone, Copy)]
struct Coin {
    chance: f64,
    skips: Skips,
    /// The tosses that one stream serves.
    stretch: u64,
}

impl Coin {
    fn new(chance: f64) -> Self {
        let stretch = (STRETCH / chance.abs()).min(1e18) as u64;
        Self { chance, skips: Skips::new(chance), stretch }
    }
}

/// Hands out the streams in turn.
struct Tosser<'a, S> {
    stream: S,
    streams: u64,
    control: &'a Control,
}

impl<S: Streams> Tosser<'_, S> {
    #[inline(always)]
    fn toss(&mut self, coin: Coin, tosses: u64, mut visit: impl FnMut(u64)) -> Result<()> {
        let mut first = 0;
        while first < tosses {
            self.control.check()?;
            self.streams += 1;
            let count = coin.stretch.min(tosses - first);
            if coin.chance > 0.0 {
                let stream = &mut (self.stream)(self.streams, 0);
                coin.skips.each(stream, count, |toss, _| visit(first + toss));
            }
            first += count;
        }
        Ok(())
    }
}
