//! Transmission along edges that are kept: those of a network that is built or given, or those of
//! rows that are drawn as they are needed (`revealed_rows.rs`).
//!
//! A source's window is a row of degree x steps coins, read by skips. The coins go edge by edge,
//! and edges to newborns come last, so a longer run with more births only adds draws at the end.

use super::revealed_rows::RevealedRows;
use super::uneven::spread_unevenly;
use super::{Contacts, Context, Scratch, Source, Sources, Start, WINDOW_CANDIDATES};
use crate::error::require;
use crate::model::layer::{Layer, Mixing};
use crate::network::Generator;
use crate::random::{Key, LANES, MOST_COINS, Purpose, Rows};
use crate::{Block, Network, Result};
use std::sync::Arc;

#[derive(Debug, Clone, Default)]
pub(super) struct Stored {
    generated: Arc<Network>,
    /// What `generated` was built from, so that runs which share it don't build it again.
    recipe: Option<(Recipe, Generator)>,
    /// This run's edges that have a newborn at one end.
    newborn: Arc<Network>,
    /// These stand in for `generated` in a layer that has revealed rows.
    revealed: RevealedRows,
}

/// The key and the salt of a network that is random, and its people and block.
type Recipe = (Option<(Key, u64)>, u32, Block);

#[derive(Debug, Default)]
pub(super) struct Buffers {
    windows: Vec<Window>,
    /// The place in the network of the edge of each chance that came up.
    edges: Vec<usize>,
}

/// One source's row of the network, and the steps of its window.
#[derive(Debug, Clone, Copy, Default)]
struct Window {
    first_edge: usize,
    edges: u32,
    start: u32,
    width: u32,
    /// Just over 2^`FRACTION` / `width`. A division for each success would be a quarter of the
    /// work.
    inverse: u64,
}

const FRACTION: u32 = 40;

impl Window {
    /// Sets the width. Returns false if there are too many coins for `Rows` or for the inverse.
    #[inline(always)]
    fn set_width(&mut self, width: u32, coins: u64) -> bool {
        self.width = width;
        // Adding 2^52 leaves the nearest whole number in the low bits.
        const WHOLE: f64 = (1u64 << 52) as f64;
        self.inverse =
            ((1u64 << FRACTION) as f64 / f64::from(width) + WHOLE).to_bits() - WHOLE.to_bits() + 1;
        (coins <= MOST_COINS >> 8) & (coins.wrapping_mul(width.into()) < 1 << (FRACTION - 1))
    }

    /// The edge and the delay that a coin stands for.
    #[inline(always)]
    fn of(&self, coin: u32) -> (u32, u32) {
        let edge = ((u64::from(coin) * self.inverse) >> FRACTION) as u32;
        (edge, coin - edge * self.width)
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
        Start { model, layer, id, block, lifespans, census, control }: Start,
    ) -> Result<()> {
        if self.newborn.nodes() > 0 {
            self.newborn = Arc::default();
        }
        if let Mixing::Generated { generator, .. } = &layer.mixing {
            if layer.has_revealed_rows {
                if self.generated.nodes() > 0 {
                    (self.generated, self.recipe) = Default::default();
                }
                let census = census.filter(|_| matches!(generator, Generator::ByAge(_)));
                self.revealed.start(
                    layer.network_key(id).salted(layer.salt),
                    census.map(|census| census.order),
                );
                let younger = |age| census.map_or(0, |census| census.younger_than(model, age));
                self.revealed.set_pairs(generator, model.size, younger);
                return Ok(());
            }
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
        if self.revealed.is_in_use() {
            self.revealed = RevealedRows::default();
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

    /// The work is done in passes, so that the reads from the network, which miss the cache,
    /// overlap.
    fn spread(&mut self, sources: &Sources, scratch: &mut Scratch, context: &mut Context) {
        let (network, newborn, layer) =
            (self.network(context.layer), &*self.newborn, context.layer);
        if !network.is_plain() {
            return sources.iter().for_each(|one| spread_unevenly(network, newborn, &one, context));
        }
        let Scratch { rows, proposals, stored: Buffers { windows, edges }, .. } = scratch;
        windows.resize(LANES, Window::default());
        edges.resize(LANES, 0);
        let (Some(windows), Some(edges)) =
            (windows.first_chunk_mut(), edges.first_chunk_mut::<LANES>())
        else {
            return;
        };
        for (window, &person) in windows.iter_mut().zip(&sources.people[..sources.len]) {
            let row = if layer.has_revealed_rows {
                self.revealed.row(person)
            } else {
                network.row(person)
            };
            (window.first_edge, window.edges) = (row.start, row.len() as u32);
        }
        let neighbours =
            if layer.has_revealed_rows { &self.revealed.neighbours } else { network.neighbours() };
        set_rows(sources, (neighbours, newborn), windows, rows, context);
        rows.draw::<false>(
            (context.key, Purpose::Candidates),
            sources.names(),
            sources.len,
            |hits| {
                let (mut len, has_newborns) = (hits.len.min(LANES), newborn.nodes() > 0);
                for at in 0..len {
                    let window = &windows[hits.places[at] as usize % LANES];
                    let (edge, delay) = window.of(hits.coins[at]);
                    (edges[at], hits.outputs[at]) =
                        (window.first_edge + edge as usize, window.start + delay);
                }
                // A candidate would fail while the layer is closed, so its target need not be read.
                let closes = context.fast_paths.drop_when_closed && layer.closes();
                if closes || has_newborns {
                    for at in 0..std::mem::take(&mut len) {
                        let (place, step) = (hits.places[at], hits.outputs[at]);
                        let window = &windows[place as usize % LANES];
                        let edge = edges[at] - window.first_edge;
                        if edge >= window.edges as usize {
                            let source = sources.get(place as usize);
                            let target = target(&source, window, edge, (neighbours, newborn));
                            context.propose(&source, step - window.start, target);
                        } else {
                            (hits.places[len], hits.outputs[len], edges[len]) =
                                (place, step, edges[at]);
                            len += usize::from(!closes || layer.is_open(step));
                        }
                    }
                }
                hits.len = len;
                for (coin, &edge) in hits.coins[..len].iter_mut().zip(&*edges) {
                    *coin = neighbours[edge];
                }
                context.drop_immune(hits);
                for at in 0..hits.len.min(LANES) {
                    let person = sources.people[hits.places[at] as usize % LANES];
                    (proposals.steps[at], proposals.sources[at]) = (hits.outputs[at], person);
                }
                context.propose_all(sources, hits, proposals);
            },
        );
    }

    fn networks<'a>(&'a self, layer: &'a Layer) -> Option<[&'a Network; 2]> {
        Some([self.network(layer), &self.newborn])
    }

    fn reveal(&mut self, person: u32) {
        self.revealed.reveal(person);
    }

    fn list(&self, layer: &Layer, person: u32, contacts: &mut Vec<u32>) {
        contacts.extend(&self.revealed.neighbours[self.revealed.row(person)]);
        for network in [self.network(layer), &self.newborn] {
            contacts.extend(&network.neighbours()[network.row(person)]);
        }
    }

    fn bytes(&self) -> usize {
        self.generated.bytes() + self.newborn.bytes() + self.revealed.bytes()
    }
}

/// All the rows of a plain network, and the edges to newborns.
type Edges<'a> = (&'a [u32], &'a Network);

/// Settles each source's window, and gives it its row of coins.
#[inline(never)]
fn set_rows(
    sources: &Sources,
    edges @ (neighbours, newborn): Edges,
    windows: &mut [Window; LANES],
    rows: &mut Rows,
    context: &mut Context,
) {
    let has_newborns = context.model.births().is_some();
    let allowance = if has_newborns { context.layer.mean_degree } else { 0.0 };
    // Most stays are a single window, and this loop takes all for such.
    let (rate, is_simple) =
        (context.rates[usize::from(sources.state)], !context.model.per_stay && !has_newborns);
    let (mut others, mut count) = ([0u8; LANES], 0);
    for (place, window) in windows[..sources.len].iter_mut().enumerate() {
        window.start = sources.entered[place] + sources.elapsed[place];
        let left = sources.untils[place] - window.start + 1;
        let coins = u64::from(window.edges) * u64::from(left);
        rows.set(place, rate.skips, coins as u32);
        let is_single =
            f64::from(window.edges) * rate.chance * f64::from(left) <= WINDOW_CANDIDATES;
        if !(window.set_width(left, coins) & is_single & is_simple & (sources.elapsed[place] == 1))
        {
            (others[count % LANES], count) = (place as u8, count + 1);
        }
    }
    for place in others[..count].iter().map(|&place| usize::from(place)) {
        let (source, window) = (&sources.get(place), &mut windows[place]);
        let rate = context.rate(source);
        let width = context.window(source, (f64::from(window.edges) + allowance) * rate.chance);
        let added = if has_newborns { newborn.row(source.person).len() } else { 0 };
        let (coins, elapsed) =
            ((u64::from(window.edges) + added as u64) * u64::from(width), sources.elapsed[place]);
        rows.set(place, rate.skips, coins as u32);
        if elapsed > 1
            && is_spent(
                &neighbours[window.first_edge..][..window.edges as usize],
                elapsed / width,
                context,
            )
        {
            rows.set(place, rate.skips, 0);
            continue;
        }
        if !window.set_width(width, coins) {
            rows.set(place, rate.skips, 0);
            draw_long_row(sources, place, (window, coins), edges, context);
        }
        context.schedule_next_window(source, width);
    }
}

#[cold]
fn draw_long_row(
    sources: &Sources,
    place: usize,
    (window, coins): (&Window, u64),
    edges: Edges,
    context: &mut Context,
) {
    let (source, width) = (&sources.get(place), u64::from(window.width));
    let mut stream = context.key.stream(
        Purpose::Candidates,
        source.person,
        source.visit,
        sources.elapsed[place],
    );
    context.rate(source).skips.each(&mut stream, coins, |coin, _| {
        let target = target(source, window, (coin / width) as usize, edges);
        context.propose(source, (coin % width) as u32, target);
    });
}

/// The other end of a source's edge, by its number among those of its row and then its newborns.
fn target(source: &Source, window: &Window, edge: usize, (neighbours, newborn): Edges) -> u32 {
    match edge.checked_sub(window.edges as usize) {
        None => neighbours[window.first_edge + edge],
        Some(edge) => newborn.neighbours()[newborn.row(source.person).start + edge],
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
        let mut window = Window::default();
        for width in (1..400).chain([1 << 17, 131_073, 100_000, 700_000]) {
            let most = (MOST_COINS >> 8).min(((1 << (FRACTION - 1)) - 1) / u64::from(width)) as u32;
            assert!(
                window.set_width(width, most.into())
                    && !window.set_width(width, u64::from(most) + 1)
            );
            for edge in [1, most / width / 2 + 1, most / width] {
                for coin in (edge * width - 1..=edge * width + 1).filter(|&coin| coin < most) {
                    assert_eq!(window.of(coin), (coin / width, coin % width));
                }
            }
        }
    }
}
