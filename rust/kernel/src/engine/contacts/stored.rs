//! Transmission along the edges of a stored network.
//!
//! A source's window is a row of degree x steps coins, read by skips. The coins go edge by edge,
//! and edges to newborns come last, so a longer run with more births only adds draws at the end.

use super::uneven::spread_unevenly;
use super::{Contacts, Context, Scratch, Source, Start, keep_in_front};
use crate::engine::people::CACHE_BYTES;
use crate::error::require;
use crate::model::layer::{Layer, Mixing};
use crate::network::Generator;
use crate::random::{Key, Purpose, Row, whole_part};
use crate::{Block, Network, Result};
use std::ops::Range;
use std::sync::Arc;

#[derive(Debug, Clone, Default)]
pub(super) struct Stored {
    generated: Arc<Network>,
    /// What `generated` was built from, so that runs which share it don't build it again.
    recipe: Option<(Recipe, Generator)>,
    /// This run's edges that have a newborn at one end.
    newborn: Arc<Network>,
}

/// The key and the salt of a network that is random, and its people and block.
type Recipe = (Option<(Key, u64)>, u32, Block);

#[derive(Debug, Default)]
pub(super) struct Buffers {
    /// Each source's row of the network, and the width of its window.
    rows: Vec<(Range<usize>, Width)>,
    /// The chances that came up, each as the index of the source, the delay and the edge's place.
    hits: Vec<(u32, u32, usize)>,
}

/// The steps of a window, with their inverse: a division for each success would be a quarter of the work.
#[derive(Debug, Clone, Copy, Default)]
struct Width(u32, f64);

impl Width {
    #[inline(always)]
    fn new(steps: u32) -> Self {
        Self(steps, 1.0 / f64::from(steps))
    }

    /// The edge and the step that a coin stands for.
    #[inline(always)]
    fn of(self, coin: u64) -> (usize, u32) {
        let edge = match u32::try_from(coin) {
            // The half keeps the product further from a whole number than it can be rounded.
            Ok(coin) => whole_part((f64::from(coin) + 0.5) * self.1).into(),
            Err(_) => coin / u64::from(self.0),
        };
        (edge as usize, (coin - edge * u64::from(self.0)) as u32)
    }
}

impl Stored {
    fn network<'a>(&'a self, layer: &'a Layer) -> &'a Network {
        if let Mixing::Given { network, .. } = &layer.mixing { network } else { &self.generated }
    }
}

impl Contacts for Stored {
    fn start(
        &mut self,
        Start { model, layer, id, block, lifespans, control }: Start,
    ) -> Result<()> {
        if let Mixing::Generated { generator, .. } = &layer.mixing {
            let key = (layer.network_key(id), layer.salt);
            let recipe = ((!generator.is_regular()).then_some(key), model.size, block);
            if self.recipe.as_ref().is_none_or(|old| (old.0, &old.1) != (recipe, generator)) {
                self.recipe = None;
                generator.generate(
                    (model.size, block),
                    key,
                    Arc::make_mut(&mut self.generated),
                    control,
                )?;
                self.recipe = Some((recipe, generator.clone()));
            }
        }
        require(self.network(layer).has_rows(block), "the contacts of other people")?;
        if self.newborn.nodes() > 0 {
            self.newborn = Arc::default();
        }
        if let Some(schedule) = model.births() {
            let key = id.key().salted(layer.salt);
            let (mut from, mut to) = (Vec::new(), Vec::new());
            // Anyone may have an edge to a newborn of this block.
            for person in
                if block.end > model.size { 0..model.ids() } else { block.within(model.size) }
            {
                control.check()?;
                let last_row = model.steps.min(lifespans.death(model, person) - 1);
                schedule.newborn_contacts(key, person, layer.mean_degree, last_row, |newborn| {
                    from.push(person);
                    to.push(newborn);
                });
            }
            self.newborn = Network::from_edges((model.ids(), block), &from, &to, control)?.into();
        }
        Ok(())
    }

    /// The work is done in passes, so that the reads from the network, which miss the cache, overlap.
    fn spread(&mut self, sources: &[Source], scratch: &mut Scratch, context: &mut Context) {
        let (model, layer) = (context.model, context.layer);
        let (network, newborn) = (self.network(layer), &*self.newborn);
        let (lanes, Buffers { rows, hits }) = (&mut *scratch.lanes, &mut scratch.stored);
        if !network.is_plain() {
            return sources
                .iter()
                .for_each(|source| spread_unevenly(network, newborn, source, context));
        }
        rows.clear();
        rows.extend(sources.iter().map(|source| (network.row(source.person), Width::default())));
        let has_newborns = model.births().is_some();
        let allowance = if has_newborns { layer.mean_degree } else { 0.0 };
        lanes.begin(sources.len());
        for (place, (source, (row, kept))) in sources.iter().zip(&mut *rows).enumerate() {
            let rate = context.rate(source);
            let width = context.window(source, (row.len() as f64 + allowance) * rate.chance);
            *kept = Width::new(width);
            let elapsed = context.step - source.entered;
            if elapsed > 1 && is_spent(&network.neighbours()[row.clone()], elapsed / width, context)
            {
                continue;
            }
            let added = if has_newborns { newborn.row(source.person).len() } else { 0 };
            let coins = (row.len() + added) as u64 * u64::from(width);
            lanes.add(
                place,
                Row { name: [source.person, source.visit, elapsed], skips: rate.skips, coins },
            );
            context.schedule_next_window(source, width);
        }
        hits.clear();
        lanes.draw::<false>(
            (context.key, Purpose::Candidates),
            #[inline(always)]
            |place, coin, _| {
                let (ref row, width) = rows[place];
                let (edge, delay) = width.of(coin);
                if row.start + edge < row.end {
                    hits.push((place as u32, delay, row.start + edge));
                } else {
                    let added = newborn.row(sources[place].person);
                    let target = newborn.neighbours()[added.start + edge - row.len()];
                    context.propose(&sources[place], delay, target);
                }
            },
        );
        if context.fast_paths.drop_when_closed && layer.closes() {
            // They would fail in their step, and dropping them here saves reading their targets.
            hits.retain(|&(_, delay, _)| layer.is_open(context.step + delay));
        }
        let (neighbours, mut open) = (network.neighbours(), hits.len());
        hits.iter_mut().for_each(|hit| hit.2 = neighbours[hit.2] as usize);
        // Within the cache, a look at a target costs less than an event in the calendar.
        let looks = context.fast_paths.drop_immune_targets && network.bytes() < CACHE_BYTES;
        if let Some(states) = context.states.dense().filter(|_| looks) {
            open = keep_in_front(hits, |hit| model.disease.susceptible.has(states[hit.2])).len();
        }
        for &(place, delay, target) in &hits[..open] {
            context.propose(&sources[place as usize], delay, target as u32);
        }
    }

    fn networks<'a>(&'a self, layer: &'a Layer) -> Option<[&'a Network; 2]> {
        Some([self.network(layer), &self.newborn])
    }

    fn bytes(&self) -> usize {
        self.generated.bytes() + self.newborn.bytes()
    }
}

/// Whether a source can never infect anyone again, which spares a lifelong infection from drawing
/// for ever. It reads every neighbour, so it looks only in windows 1, 2, 4, 8, ...
#[cold]
pub(super) fn is_spent(neighbours: &[u32], window: u32, context: &Context) -> bool {
    let susceptible = |&person: &u32| {
        !context.block.has(person)
            || context.model.disease.susceptible.has(context.states.get(person))
    };
    context.fast_paths.retire_stored_sources
        && window.is_power_of_two()
        && !neighbours.iter().any(susceptible)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_inverse_divides_exactly() {
        for steps in (1..400).chain([100_000, (1 << 31) - 1, u32::MAX]).map(u64::from) {
            let last = u64::from(u32::MAX) / steps;
            for edge in [1, 2, 1000, last / 2 + 1, last, last + 1] {
                for coin in edge * steps - 1..=edge * steps + 1 {
                    let exact = ((coin / steps) as usize, (coin % steps) as u32);
                    assert_eq!(Width::new(steps as u32).of(coin), exact);
                }
            }
        }
    }
}
