//! Who may infect whom. Each kind of contacts proposes candidates, and the engine judges them.

mod complete;
mod revealed;
mod space;
mod stored;
mod uneven;

use crate::calendar::Calendar;
use crate::demography::Lifespans;
use crate::layer::{Layer, Mixing, Rate};
use crate::model::Model;
use crate::people::People;
use crate::random::{Key, Lanes};
use crate::split::Block;
use crate::standing::Standing;
use crate::{Control, Network, Result};
pub(crate) use space::{Space, SpaceSpec};
pub(crate) use stored::generate;

/// One person's stay in an infectious state, with a chance on each contact in each of its steps.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Source {
    pub person: u32,
    pub visit: u32,
    /// The row in which the stay began, and its last step if the person lives that long.
    pub entered: u32,
    pub until: u32,
    /// The step of the person's death, which is their last with a chance.
    pub death: u32,
    pub state: u8,
    /// Another infectious stay may follow this one.
    pub more: bool,
}

/// A chance that came up. It infects if the target is susceptible when its step comes.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Candidate {
    pub source: u32,
    pub target: u32,
}

/// What contacts may read and add to in one step.
pub(crate) struct Context<'a> {
    pub model: &'a Model,
    pub layer: &'a Layer,
    /// The layer's number; and one of its channels, with its rates and key.
    pub number: usize,
    pub channel: usize,
    pub rates: &'a [Rate],
    pub key: Key,
    pub step: u32,
    pub block: Block,
    /// Its people, and their numbers by state, as of the previous row.
    pub people: &'a People,
    pub counts: &'a [i64],
    pub standing: &'a Standing,
    pub sources: &'a mut Calendar<Source>,
    pub candidates: &'a mut Calendar<Candidate>,
}

/// The `Candidate::source` of a candidate that already allows for the target's susceptibility.
pub(crate) const THE_CROWD: u32 = u32::MAX;

/// A stay is drawn in windows of about this many candidates, so that a long one, or a chance near
/// 1, cannot flood the calendar.
const WINDOW_CANDIDATES: f64 = 16.0;

impl Context<'_> {
    #[inline(always)]
    fn rate(&self, source: &Source) -> Rate {
        let state = usize::from(source.state);
        if !self.model.per_stay {
            return self.rates[state];
        }
        let steps = f64::from(source.until - source.entered);
        self.layer.rate_of(self.channel, self.model.disease.states[state].chance / steps)
    }

    /// The number of steps to draw now, for a source with `rate` candidates a step. It must not
    /// depend on the length of the run, nor on the source's death, which is only known within it.
    #[inline]
    fn window(&self, source: &Source, rate: f64) -> u32 {
        let left = source.until - self.step + 1;
        if rate * f64::from(left) <= WINDOW_CANDIDATES {
            left
        } else {
            ((WINDOW_CANDIDATES / rate) as u32).clamp(1, left)
        }
    }

    /// Has the source drawn again after a window of `width` steps, if any of its stay is left.
    #[inline]
    fn resume(&mut self, source: &Source, width: u32) -> bool {
        let left = self.step + (width - 1) < source.until.min(source.death);
        if left {
            self.sources.add(self.step + width, *source);
        }
        left
    }

    #[inline(always)]
    fn propose(&mut self, source: &Source, delay: u32, target: u32) {
        if self.step + delay <= source.death {
            self.candidates.add(self.step + delay, Candidate { source: source.person, target });
        }
    }
}

/// Moves those that are kept to the front. With no branch, the reads that `keeps` makes overlap.
#[inline(always)]
pub(crate) fn sift<T: Copy>(all: &mut [T], keeps: impl Fn(T) -> bool) -> &[T] {
    let mut kept = 0;
    for place in 0..all.len() {
        let one = all[place];
        all[kept] = one;
        kept += usize::from(keeps(one));
    }
    &all[..kept]
}

/// What contacts need in order to prepare for a run.
pub(crate) struct Start<'a> {
    pub model: &'a Model,
    pub layer: &'a Layer,
    pub key: Key,
    pub seed: u64,
    pub run: u64,
    pub block: Block,
    pub lifespans: &'a mut Lifespans,
    pub control: &'a Control,
}

pub(crate) trait Contacts {
    fn start(&mut self, start: Start) -> Result<()>;

    /// Proposes the candidates of sources whose next window begins in this step: at most `LANES`.
    fn spread(&mut self, _sources: &[Source], _lanes: &mut Lanes, _context: &mut Context) {}

    /// Proposes some of the candidates that come from everyone at once, for this step. Called with
    /// `part` = 0, 1, ... until it returns false.
    fn mix(&mut self, _part: u32, _context: &mut Context) -> bool {
        false
    }

    /// Proposes this step's candidates among people who move, and moves them.
    fn roam(&mut self, _context: &mut Context, _threads: usize, _control: &Control) -> Result<()> {
        Ok(())
    }

    fn bytes(&self) -> usize;
}

/// One of each kind, so that a thread keeps its buffers and its network from run to run.
#[derive(Debug, Default)]
pub(crate) struct Kinds {
    complete: complete::Complete,
    revealed: revealed::Revealed,
    roaming: space::Roaming,
    stored: stored::Stored,
}

impl Kinds {
    #[inline]
    pub fn of(&mut self, layer: &Layer) -> &mut dyn Contacts {
        match layer.mixing {
            Mixing::Complete => &mut self.complete,
            Mixing::Revealed => &mut self.revealed,
            Mixing::Space(_) => &mut self.roaming,
            Mixing::Generated { .. } | Mixing::Given { .. } => &mut self.stored,
        }
    }

    /// In a stored layer, with any who are yet to be born.
    pub fn contacts_of<'a>(&'a self, layer: &'a Layer, person: u32) -> impl Iterator<Item = u32> {
        let networks = self.network(layer).into_iter().flat_map(|own| [own, &self.stored.newborn]);
        networks.flat_map(move |network| network.neighbours()[network.row(person)].iter().copied())
    }

    pub fn positions(&self, layer: &Layer) -> Option<Vec<f64>> {
        if let Mixing::Space(space) = &layer.mixing {
            Some(self.roaming.positions(space))
        } else {
            None
        }
    }

    pub fn network<'a>(&'a self, layer: &'a Layer) -> Option<&'a Network> {
        layer.is_stored().then(|| stored::network(&self.stored.generated, layer))
    }
}
