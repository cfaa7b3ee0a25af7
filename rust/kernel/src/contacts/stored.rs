//! Transmission along the edges of a stored network.
//!
//! A source's window is a row of degree x steps coins, read by skips. The coins go edge by edge,
//! and edges to newborns come last, so a longer run with more births only adds draws at the end.

use super::{Contacts, Context, Source, Start};
use crate::model::{Mixing, Model};
use crate::random::{Key, Purpose};
use crate::{Network, Result};
use std::ops::Range;

#[derive(Debug, Default)]
pub(super) struct Stored {
    generated: Network,
    /// What `generated` was built from, so that runs which share it don't build it again.
    recipe: Option<(Key, u32, f64)>,
    /// This run's edges that have a newborn at one end.
    newborn: Network,
    rows: Vec<Range<usize>>,
    /// Chances that came up: the index of the source, the delay, and the edge's place.
    hits: Vec<(u32, u32, usize)>,
}

impl Contacts for Stored {
    fn start(&mut self, Start { model, seed, run, lifespans, control }: Start) -> Result<()> {
        if let Mixing::Generated { runs_per_network } = model.mixing {
            let recipe = (Key::new(seed, run / runs_per_network), model.size, model.edge_chance());
            if self.recipe != Some(recipe) {
                self.recipe = None;
                self.generated.generate(recipe.1, recipe.2, recipe.0, control)?;
                self.recipe = Some(recipe);
            }
        }
        self.newborn = Network::default();
        if let Some(schedule) = model.births() {
            let (key, mut from, mut to) = (Key::new(seed, run), Vec::new(), Vec::new());
            for person in 0..model.ids() {
                control.check()?;
                let last_row = model.steps.min(lifespans.death(model, person) - 1);
                schedule.newborn_contacts(key, person, model.mean_degree, last_row, |newborn| {
                    from.push(person);
                    to.push(newborn);
                });
            }
            self.newborn = Network::from_edges(model.ids(), &from, &to, control)?;
        }
        Ok(())
    }

    /// Three passes, so that the reads from the network, which miss the cache, overlap.
    fn spread(&mut self, sources: &[Source], context: &mut Context) {
        let model = context.model;
        let network = match &model.mixing {
            Mixing::Given(network) => network,
            _ => &self.generated,
        };
        self.rows.clear();
        self.rows.extend(sources.iter().map(|source| network.row(source.person)));
        self.hits.clear();
        let allowance = if model.births().is_some() { model.mean_degree } else { 0.0 };
        for (index, (source, row)) in (0..).zip(sources.iter().zip(&self.rows)) {
            let state = &model.disease.states[usize::from(source.state)];
            let width = context.window(source, (row.len() as f64 + allowance) * state.chance);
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
            state.skips.each(&mut stream, coins, |coin, _| {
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
fn is_spent(model: &Model, neighbours: &[u32], window: u32, context: &Context) -> bool {
    let susceptible = |&person: &u32| model.disease.susceptible.has(context.people.state(person));
    let closed = !model.disease.regains && model.births().is_none();
    closed && window.is_power_of_two() && !neighbours.iter().any(susceptible)
}
