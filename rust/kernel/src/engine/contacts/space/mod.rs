//! People who move in a rectangle, and meet whoever is within a radius.
//!
//! The infectious or the susceptible, whichever are fewer, are put in a grid. The others look around
//! them, and then everyone moves. Threads share out blocks of people, and each pair's coin is keyed
//! by the pair and the step, so neither the threads nor the choice of who looks can show.

mod grid;
mod motion;

use super::{Candidate, Contacts, Context, Scratch, Start};
use crate::engine::modifiers::Slowdown;
use crate::model::contact::Contact;
use crate::model::disease::{State, States};
use crate::model::layer::{Layer, Mixing, Rate};
use crate::model::space::Space;
use crate::random::Purpose;
use crate::{Control, Result};
pub(super) use grid::Grid;
use motion::{BLOCK, Block, Pace};
use std::sync::{Mutex, PoisonError};

/// With fewer blocks than this, a thread takes longer to start than its share of a step.
const BLOCKS_A_THREAD: usize = 6;
const HANDFUL: usize = 64;

#[derive(Debug, Clone, Default)]
pub(super) struct Moving {
    blocks: Vec<Block>,
    /// The slowdowns that the velocities allow for, or None before the first step.
    slowdowns: Option<Vec<Slowdown>>,
}

impl Contacts for Moving {
    fn start(&mut self, Start { model, layer, id, control, .. }: Start) -> Result<()> {
        let Mixing::Space(space) = &layer.mixing else { return Ok(()) };
        self.blocks.resize_with((model.size as usize).div_ceil(BLOCK), Block::default);
        for (first, block) in (0..).step_by(BLOCK).zip(&mut self.blocks) {
            control.check()?;
            block.start(
                first..model.size.min(first + BLOCK as u32),
                space,
                id.key().salted(layer.salt),
            );
        }
        self.slowdowns = None;
        Ok(())
    }

    /// One round finds all the step's candidates, and then moves everyone.
    fn mix(
        &mut self,
        _: u32,
        scratch: &mut Scratch,
        context: &mut Context,
        threads: usize,
        control: &Control,
    ) -> Result<bool> {
        let (Mixing::Space(space), Some(states)) = (&context.layer.mixing, context.states.dense())
        else {
            return Ok(false);
        };
        let (disease, step, key) = (&context.model.disease, context.step, context.key);
        let threads = threads.min(self.blocks.len() / BLOCKS_A_THREAD);
        let mut sides = [disease.infectious, disease.susceptible];
        sides.sort_by_key(|side| side.total(context.counts));
        let [listed, looking] = sides;
        let meets = context.layer.is_open(step) && listed.total(context.counts) > 0;
        let (Self { blocks, slowdowns }, grid) = (self, &mut scratch.grid);
        if meets {
            share_out(threads, blocks.iter_mut().zip(states.chunks(BLOCK)), |(block, states)| {
                let (mut places, mut entries) = ([0; BLOCK], std::mem::take(&mut block.listed));
                entries.clear();
                for (first, some) in (0..).step_by(HANDFUL).zip(states.chunks(HANDFUL)) {
                    let any =
                        |state| some.iter().fold(false, |any, &own| any | (own == state as u8));
                    if listed.iter().any(any) {
                        let holding = (first..).zip(some.iter().map(|&own| listed.has(own)));
                        entries.extend(
                            places_where(holding, &mut places).iter().map(|&at| block.entry(at)),
                        );
                    }
                }
                block.listed = entries;
                control.check()
            })?;
            grid.fill(space, blocks.iter().map(|block| &block.listed[..]));
        }
        // The engine thins candidates for a fall in transmission. A rise is allowed for here.
        let (layer, rise) = (context.layer, context.modifiers.factors[context.via.layer].max(1.0));
        let chance = |(state, rate): (&State, &Rate)| match layer.weighs_rises && rise > 1.0 {
            true => Contact { chance: state.chance, weight: 1.0 }.raised(layer, rise),
            false => rate.chance * rise,
        };
        let chances = &disease.states.iter().zip(context.rates).map(chance).collect::<Vec<_>>();
        let search = Search { space, grid, states, looking, chances, context };
        let pace = Pace::new(space, &context.modifiers.slowdowns);
        let is_new = slowdowns.as_ref() != Some(&context.modifiers.slowdowns);
        share_out(threads, blocks.iter_mut(), |block| {
            if meets {
                search.around(block, control)?;
            }
            if is_new {
                block.set_pace(&pace);
            }
            block.walk(space, &pace, key, step);
            control.check()
        })?;
        if is_new {
            *slowdowns = Some(context.modifiers.slowdowns.clone());
        }
        let hits = blocks.iter_mut().flat_map(|block| block.hits.drain(..));
        hits.for_each(|hit| context.candidates.add(step, hit));
        Ok(false)
    }

    fn bytes(&self) -> usize {
        20 * BLOCK * self.blocks.len()
    }

    fn positions(&self, layer: &Layer) -> Option<Vec<f64>> {
        let Mixing::Space(space) = &layer.mixing else { return None };
        let all = self.blocks.iter().flat_map(Block::positions);
        Some(all.flat_map(|position| space.locate(position)).collect())
    }
}

/// A step's search for pairs within reach, by the people whose states are `looking`.
struct Search<'a> {
    space: &'a Space,
    grid: &'a Grid,
    states: &'a [u8],
    looking: States,
    /// This step's chance on someone within reach, by the state of the source.
    chances: &'a [f64],
    context: &'a Context<'a>,
}

impl Search<'_> {
    /// Finds the chances that come up between a block's people and those in the grid.
    fn around(&self, block: &mut Block, control: &Control) -> Result<()> {
        let (&Self { space, grid, looking, .. }, states) =
            (self, &self.states[block.first as usize..]);
        let (mut bits, mut places, mut hits) =
            ([0; BLOCK], [0; BLOCK], std::mem::take(&mut block.hits));
        let near =
            places_where((0..).zip(grid.may_reach(block.positions(), &mut bits)), &mut places);
        let looks = near.iter().map(|&place| (place, looking.has(states[usize::from(place)])));
        let (mut rows, mut exposed) = (Vec::with_capacity(HANDFUL), [0; BLOCK]);
        // In passes over a handful, so that reads which miss the cache overlap.
        for some in places_where(looks, &mut exposed).chunks(HANDFUL) {
            control.check()?;
            rows.clear();
            rows.extend(some.iter().map(|&place| grid.around(block.entry(place).position)));
            let firsts =
                rows.iter().flatten().filter_map(|row| grid.entries.get(row.start as usize));
            std::hint::black_box(firsts.fold(0, |all, entry| all ^ entry.person));
            for (&place, rows) in some.iter().zip(&rows) {
                let own = block.entry(place);
                let [x, y] = space.locate(own.position);
                for row in rows {
                    for other in &grid.entries[row.start as usize..row.end as usize] {
                        let [u, v] = space.locate(other.position);
                        if (x - u) * (x - u) + (y - v) * (y - v) <= space.radius * space.radius {
                            hits.extend(self.toss(own.person, other.person));
                        }
                    }
                }
            }
        }
        block.hits = hits;
        Ok(())
    }

    #[inline(always)]
    fn toss(&self, looker: u32, other: u32) -> Option<Candidate> {
        let &Context { step, key, model, .. } = self.context;
        let is_source = self.looking == model.disease.infectious;
        let (source, target) = if is_source { (looker, other) } else { (other, looker) };
        let luck = key.stream(Purpose::Candidates, source, target, step).uniform();
        let (chances, comes_up) = (self.chances, |&chance: &f64| luck < chance);
        (chances.iter().any(comes_up)
            && comes_up(&chances[usize::from(self.states[source as usize])]))
        .then_some(Candidate { source, target })
    }
}

/// The places at which a condition holds, found without a branch.
#[inline(always)]
fn places_where(holding: impl Iterator<Item = (u16, bool)>, places: &mut [u16; BLOCK]) -> &[u16] {
    let mut count = 0;
    for (place, holds) in holding {
        places[count % BLOCK] = place;
        count += usize::from(holds);
    }
    &places[..count]
}

/// Does the work on each of the parts, on up to `threads` threads.
fn share_out<T>(
    threads: usize,
    parts: impl Iterator<Item = T> + Send,
    work: impl Fn(T) -> Result<()> + Sync,
) -> Result<()> {
    let parts = Mutex::new(parts);
    let next = || parts.lock().unwrap_or_else(PoisonError::into_inner).next();
    let drain = || std::iter::from_fn(next).try_for_each(&work);
    if threads < 2 {
        return drain();
    }
    std::thread::scope(|scope| {
        // If the system has no more threads to give, the others do that one's part.
        let spawn = |_| std::thread::Builder::new().spawn_scoped(scope, drain).ok();
        let others: Vec<_> = (1..threads).filter_map(spawn).collect();
        let own = drain();
        let joined = others.into_iter().map(|other| other.join());
        joined
            .map(|one| one.unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            .fold(own, Result::and)
    })
}
