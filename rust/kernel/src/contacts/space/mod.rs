//! People who move in a rectangle, and meet whoever is within a radius.
//!
//! A step has two passes over blocks of people, which threads share out: the infectious enter a
//! grid; and the susceptible look around them, after which everyone moves. Each pair's coin is
//! keyed by the pair and the step, so the number of threads can't show.

mod grid;
mod motion;
mod spec;

use super::{Candidate, Contacts, Context, Start};
use crate::layer::Mixing;
use crate::random::Purpose;
use crate::standing::Brake;
use crate::{Control, Result};
use grid::{Entry, Grid};
use motion::{BLOCK, Block, Pace};
pub(crate) use spec::{Space, SpaceSpec};
use std::sync::{Mutex, PoisonError};

/// With fewer blocks than this, a thread takes longer to start than its share of a step.
const BLOCKS_A_THREAD: usize = 6;

#[derive(Debug, Default)]
pub(super) struct Roaming {
    blocks: Vec<Block>,
    grid: Grid,
    /// By person. Only those of this step's infectious are current.
    entries: Vec<Entry>,
    /// What the velocities allow for. None before the first step.
    brakes: Option<Vec<Brake>>,
}

impl Contacts for Roaming {
    fn start(&mut self, Start { model, layer, key, control, .. }: Start) -> Result<()> {
        let Mixing::Space(space) = &layer.mixing else { return Ok(()) };
        self.blocks.resize_with((model.size as usize).div_ceil(BLOCK), Block::default);
        for (first, block) in (0..).step_by(BLOCK).zip(&mut self.blocks) {
            control.check()?;
            block.start(first..model.size.min(first + BLOCK as u32), space, key);
        }
        self.grid.start(space, model.size);
        self.entries.resize(model.size as usize, Entry::default());
        self.brakes = None;
        Ok(())
    }

    fn roam(&mut self, context: &mut Context, threads: usize, control: &Control) -> Result<()> {
        let (Mixing::Space(space), Some(states)) = (&context.layer.mixing, context.people.all())
        else {
            return Ok(());
        };
        let (disease, step, key) = (&context.model.disease, context.step, context.key);
        let threads = threads.min(self.blocks.len() / BLOCKS_A_THREAD);
        let meets = context.layer.is_open(step) && disease.infectious.total(context.counts) > 0;
        let Self { blocks, grid, entries, brakes } = self;
        if meets {
            let parts = blocks.iter().zip(entries.chunks_mut(BLOCK)).zip(states.chunks(BLOCK));
            share_out(threads, parts, |((block, entries), states)| {
                let mut places = [0; BLOCK];
                for &place in
                    sift(states.iter().map(|&own| disease.infectious.has(own)), &mut places)
                {
                    let (person, place) = (block.first + u32::from(place), usize::from(place));
                    entries[place] = grid.add(person, block.position(place), step);
                }
                control.check()
            })?;
        }

        // The engine thins candidates for a fall in transmission. A rise is allowed for here.
        let rise = context.standing.factors[context.number].max(1.0);
        let search = Search { space, grid, entries, states, rise, context };
        let pace = Pace::new(space, &context.standing.brakes);
        let is_new = brakes.as_ref() != Some(&context.standing.brakes);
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
            *brakes = Some(context.standing.brakes.clone());
        }
        let hits = blocks.iter_mut().flat_map(|block| block.hits.drain(..));
        hits.for_each(|hit| context.candidates.add(step, hit));
        Ok(())
    }

    fn bytes(&self) -> usize {
        32 * self.entries.len() + self.grid.bytes()
    }
}

impl Roaming {
    /// Across and up, for each person in turn.
    pub fn positions(&self, space: &Space) -> Vec<f64> {
        let all = self.blocks.iter().flat_map(Block::positions);
        all.flat_map(|position| space.locate(position)).collect()
    }
}

struct Search<'a> {
    space: &'a Space,
    grid: &'a Grid,
    entries: &'a [Entry],
    states: &'a [u8],
    rise: f64,
    context: &'a Context<'a>,
}

impl Search<'_> {
    /// Finds the chances that come up on a block's susceptible people.
    fn around(&self, block: &mut Block, control: &Control) -> Result<()> {
        let (&Context { step, key, rates, model, .. }, space) = (self.context, self.space);
        let people = block.positions().zip(&self.states[block.first as usize..]);
        let exposed = people.map(|(position, &state)| {
            model.disease.susceptible.has(state) & self.grid.may_reach(position, step)
        });
        let (mut places, mut lists) = ([0; BLOCK], [0; 9]);
        for &place in sift(exposed, &mut places) {
            control.check()?;
            let (target, position) = (block.first + u32::from(place), block.position(place.into()));
            let ([x, y], count) =
                (space.locate(position), self.grid.lists(position, step, &mut lists));
            for &first in &lists[..count] {
                let mut listed = Some(first);
                while let Some(source) = listed {
                    let entry = &self.entries[source as usize];
                    let [u, v] = space.locate(entry.position);
                    if (x - u) * (x - u) + (y - v) * (y - v) <= space.radius * space.radius {
                        let chance = rates[usize::from(self.states[source as usize])].chance;
                        let luck = key.stream(Purpose::Candidates, source, target, step).uniform();
                        if luck < chance * self.rise {
                            block.hits.push(Candidate { source, target });
                        }
                    }
                    listed = entry.next();
                }
            }
        }
        Ok(())
    }
}

/// The places of those that hold, found without a branch.
#[inline(always)]
fn sift(holding: impl Iterator<Item = bool>, places: &mut [u16; BLOCK]) -> &[u16] {
    let mut count = 0;
    for (place, holds) in holding.enumerate() {
        places[count % BLOCK] = place as u16;
        count += usize::from(holds);
    }
    &places[..count]
}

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
