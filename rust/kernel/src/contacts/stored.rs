//! Transmission along the edges of a stored network.
//!
//! A source's window is a row of degree x steps coins, read by skips. The coins go edge by edge,
//! and edges to newborns come last, so a longer run with more births only adds draws at the end.

use super::nearby::spread_nearby;
use super::uneven::spread_unevenly;
use super::{Contacts, Context, Source, Start};
use crate::error::require;
use crate::layer::{Layer, Mixing};
use crate::model::Model;
use crate::network::Generator;
use crate::random::{Key, Purpose};
use crate::{Block, Control, Network, Result};
use std::ops::Range;

/// A network of fewer bytes stays in the cache, where a look at a neighbour costs less than a draw.
const CACHED: usize = 1 << 21;

#[derive(Debug, Default)]
pub(super) struct Stored {
    pub generated: Network,
    /// What `generated` was built from, so that runs which share it don't build it again.
    recipe: Option<([u64; 3], (u32, Block), Generator)>,
    /// This run's edges that have a newborn at one end.
    pub newborn: Network,
    rows: Vec<Range<usize>>,
    /// Chances that came up: the index of the source, the delay, and the edge's place.
    hits: Vec<(u32, u32, usize)>,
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

    /// Three passes, so that the reads from the network, which miss the cache, overlap.
    fn spread(&mut self, sources: &[Source], context: &mut Context) {
        let (model, layer) = (context.model, context.layer);
        let network = network(&self.generated, layer);
        if !network.is_plain() {
            return sources
                .iter()
                .for_each(|source| spread_unevenly(network, &self.newborn, source, context));
        }
        let closed = !model.disease.regains && model.births().is_none();
        if let Some(states) = context
            .people
            .all()
            .filter(|_| closed && context.block == Block::default() && network.bytes() < CACHED)
        {
            return sources
                .iter()
                .for_each(|source| spread_nearby(network, states, source, context));
        }
        self.rows.clear();
        self.rows.extend(sources.iter().map(|source| network.row(source.person)));
        self.hits.clear();
        let allowance = if model.births().is_some() { layer.mean_degree } else { 0.0 };
        for (index, (source, row)) in (0..).zip(sources.iter().zip(&self.rows)) {
            let rate = context.rate(source);
            let width = context.window(source, (row.len() as f64 + allowance) * rate.chance);
            let elapsed = context.step - source.entered;
            if elapsed > 1
                && is_spent(model, &network.neighbours()[row.clone()], elapsed / width, context)
            {
                continue;
            }
            let added = self.newborn.row(source.person);
            let coins = (row.len() + added.len()) as u64 * u64::from(width);
            let mut stream =
                context.key.stream(Purpose::Candidates, source.person, source.visit, elapsed);
            rate.skips.each(&mut stream, coins, |coin, _| {
                let (edge, delay) =
                    ((coin / u64::from(width)) as usize, (coin % u64::from(width)) as u32);
                if edge < row.len() {
                    self.hits.push((index, delay, row.start + edge));
                } else {
                    let target = self.newborn.neighbours()[added.start + edge - row.len()];
                    context.propose(source, delay, target);
                }
            });
            context.resume(source, width);
        }
        if layer.closes() {
            // They would fail when their step came. Here they have not yet missed the cache.
            self.hits.retain(|&(_, delay, _)| layer.is_open(context.step + delay));
        }
        for hit in &mut self.hits {
            hit.2 = network.neighbours()[hit.2] as usize;
        }
        for &(index, delay, target) in &self.hits {
            context.propose(&sources[index as usize], delay, target as u32);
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
