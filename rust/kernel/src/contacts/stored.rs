//! Transmission along the edges of a stored network.
//!
//! A source's window is a row of degree x steps coins, read by skips. The coins go edge by edge,
//! and edges to newborns come last, so a longer run with more births only adds draws at the end.

use super::uneven::spread_unevenly;
use super::{Contacts, Context, Source, Start, sift};
use crate::error::require;
use crate::layer::{Layer, Mixing};
use crate::model::Model;
use crate::network::Generator;
use crate::random::{Key, Lanes, Purpose, Row, whole_part};
use crate::{Block, Control, Network, Result};
use std::ops::Range;

/// A network of fewer bytes stays in the cache, where a look at a target costs less than an event.
const CACHED: usize = 1 << 21;

#[derive(Debug, Default)]
pub(super) struct Stored {
    pub generated: Network,
    /// What `generated` was built from, so that runs which share it don't build it again.
    recipe: Option<([u64; 3], (u32, Block), Generator)>,
    /// This run's edges that have a newborn at one end.
    pub newborn: Network,
    rows: Vec<(Range<usize>, Width)>,
    /// Chances that came up: the index of the source, the delay, and the edge's place.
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

/// `name` is the seed and the network's number.
pub(crate) fn generate(
    generator: &Generator,
    model: &Model,
    layer: &Layer,
    (name, block): ((u64, u64), Block),
    network: &mut Network,
    control: &Control,
) -> Result<()> {
    generator.generate(
        (model.size, block),
        (Key::new(name.0, name.1), layer.salt),
        network,
        control,
    )
}

pub(super) fn network<'a>(generated: &'a Network, layer: &'a Layer) -> &'a Network {
    if let Mixing::Given { network, .. } = &layer.mixing { network } else { generated }
}

impl Contacts for Stored {
    fn start(&mut self, start: Start) -> Result<()> {
        let Start { model, layer, key, seed, run, block, lifespans, control } = start;
        if let Mixing::Generated { generator, runs_per_network } = &layer.mixing {
            let name = (seed, run / runs_per_network);
            let chance = if generator.is_regular() { [0; 3] } else { [name.0, name.1, layer.salt] };
            let built = |old: &(_, _, Generator)| {
                (old.0, old.1, &old.2) == (chance, (model.size, block), generator)
            };
            if !self.recipe.as_ref().is_some_and(built) {
                self.recipe = None;
                generate(generator, model, layer, (name, block), &mut self.generated, control)?;
                self.recipe = Some((chance, (model.size, block), generator.clone()));
            }
        }
        require(network(&self.generated, layer).has_rows(block), "the contacts of other people")?;
        self.newborn = Network::default();
        if let Some(schedule) = model.births() {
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
            self.newborn = Network::from_edges((model.ids(), block), &from, &to, control)?;
        }
        Ok(())
    }

    /// In passes, so that the reads from the network, which miss the cache, overlap.
    fn spread(&mut self, sources: &[Source], lanes: &mut Lanes, context: &mut Context) {
        let (model, layer) = (context.model, context.layer);
        let network = network(&self.generated, layer);
        if !network.is_plain() {
            return sources
                .iter()
                .for_each(|source| spread_unevenly(network, &self.newborn, source, context));
        }
        self.rows.clear();
        self.rows
            .extend(sources.iter().map(|source| (network.row(source.person), Width::default())));
        let has_newborns = model.births().is_some();
        let allowance = if has_newborns { layer.mean_degree } else { 0.0 };
        lanes.begin(sources.len());
        for (place, (source, (row, kept))) in sources.iter().zip(&mut self.rows).enumerate() {
            let rate = context.rate(source);
            let width = context.window(source, (row.len() as f64 + allowance) * rate.chance);
            *kept = Width::new(width);
            let elapsed = context.step - source.entered;
            if elapsed > 1
                && is_spent(model, &network.neighbours()[row.clone()], elapsed / width, context)
            {
                continue;
            }
            let added = if has_newborns { self.newborn.row(source.person).len() } else { 0 };
            let coins = (row.len() + added) as u64 * u64::from(width);
            lanes.add(
                place,
                Row { name: [source.person, source.visit, elapsed], skips: rate.skips, coins },
            );
            context.resume(source, width);
        }
        self.hits.clear();
        lanes.draw::<false>(
            (context.key, Purpose::Candidates),
            #[inline(always)]
            |place, coin, _| {
                let (ref row, width) = self.rows[place];
                let (edge, delay) = width.of(coin);
                if row.start + edge < row.end {
                    self.hits.push((place as u32, delay, row.start + edge));
                } else {
                    let added = self.newborn.row(sources[place].person);
                    let target = self.newborn.neighbours()[added.start + edge - row.len()];
                    context.propose(&sources[place], delay, target);
                }
            },
        );
        if layer.closes() {
            // They would fail when their step came. Here they have not yet missed the cache.
            self.hits.retain(|&(_, delay, _)| layer.is_open(context.step + delay));
        }
        let (neighbours, mut open) = (network.neighbours(), self.hits.len());
        self.hits.iter_mut().for_each(|hit| hit.2 = neighbours[hit.2] as usize);
        let sifts = !model.disease.regains && !has_newborns && context.block == Block::default();
        if let Some(states) = context.people.all().filter(|_| sifts && network.bytes() < CACHED) {
            open = sift(&mut self.hits, |hit| model.disease.susceptible.has(states[hit.2])).len();
        }
        for &(place, delay, target) in &self.hits[..open] {
            context.propose(&sources[place as usize], delay, target as u32);
        }
    }

    fn bytes(&self) -> usize {
        self.generated.bytes() + self.newborn.bytes()
    }
}

/// Whether a source can never infect anyone again, which spares a lifelong infection from drawing
/// for ever. It reads every neighbour, so it looks only in windows 1, 2, 4, 8, ...
#[cold]
pub(super) fn is_spent(model: &Model, neighbours: &[u32], window: u32, context: &Context) -> bool {
    let susceptible = |&person: &u32| {
        !context.block.has(person) || model.disease.susceptible.has(context.people.state(person))
    };
    let closed = !model.disease.regains && model.births().is_none();
    closed && window.is_power_of_two() && !neighbours.iter().any(susceptible)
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
