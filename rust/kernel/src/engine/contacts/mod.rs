//! Who may infect whom. Each kind of contacts proposes candidates, and `transmission` decides them.
//!
//! A new kind implements [`Contacts`], and gets an arm in [`LayerState::new`].

mod complete;
mod raised;
mod revealed;
mod revealed_rows;
mod sources;
mod space;
mod stored;
mod uneven;

use super::calendar::{CHUNK, Calendar, scattered};
use super::demography::{Census, Lifespans};
use super::modifiers::Modifiers;
use super::people::{CACHE_BYTES, PersonMap};
use super::{FastPaths, RunState};
use crate::model::layer::{Layer, Mixing, Rate};
use crate::model::{Model, NEVER};
use crate::random::{Hits, Key, LANES, NO_WORDS, Rows, RunId, Words};
use crate::{Block, Control, Network, Result};
pub(super) use sources::{Gathered, Source, Sources};
use std::mem::{Discriminant, discriminant};

/// The `Candidate::source` of a candidate that already allows for all that thins its chance.
pub(super) const ANY_SOURCE: u32 = u32::MAX;

/// A stay is drawn in windows of about this many candidates, so that a long stay, or a chance near
/// 1, cannot flood the calendar.
pub(super) const WINDOW_CANDIDATES: f64 = 16.0;

/// A chance of transmission that came up. It infects if the target is susceptible in its step.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Candidate {
    pub source: u32,
    pub target: u32,
}

/// One layer's contacts in one run. They are part of the run's state, and are cloned with it.
pub(super) trait Contacts: dyn_clone::DynClone + std::fmt::Debug + Send + Sync {
    /// Prepares for a new run. What an earlier run left may be reused.
    fn start(&mut self, start: Start) -> Result<()>;

    /// For a layer with edges: proposes the candidates of the next windows of up to `LANES`
    /// sources.
    fn spread(&mut self, _sources: &Sources, _scratch: &mut Scratch, _context: &mut Context) {}

    /// For a layer without edges: proposes the candidates of this step, from everyone at once. It
    /// is called with `round` = 0, 1, ... for as long as it returns true.
    fn mix(
        &mut self,
        _round: u32,
        _scratch: &mut Scratch,
        _context: &mut Context,
        _threads: usize,
        _control: &Control,
    ) -> Result<bool> {
        Ok(false)
    }

    /// For a stored layer: the network of the first people, and the edges of all who will be born.
    fn networks<'a>(&'a self, _layer: &'a Layer) -> Option<[&'a Network; 2]> {
        None
    }

    /// In a revealed population: draws a person's contacts, before they are a source or are traced.
    fn reveal(&mut self, _person: u32) {}

    /// For a layer whose edges are kept: adds a person's contacts to a list.
    fn list(&self, _layer: &Layer, _person: u32, _contacts: &mut Vec<u32>) {}

    /// For people who move: everyone's x and y in turn.
    fn positions(&self, _layer: &Layer) -> Option<Vec<f64>> {
        None
    }

    /// Roughly how much memory the contacts take.
    fn bytes(&self) -> usize;
}

dyn_clone::clone_trait_object!(Contacts);

/// What contacts need in order to prepare for a run.
pub(super) struct Start<'a> {
    pub model: &'a Model,
    pub layer: &'a Layer,
    pub id: RunId,
    pub block: Block,
    pub lifespans: &'a mut Lifespans,
    pub census: Option<&'a Census>,
    pub control: &'a Control,
}

/// The buffers that contacts may use within one call.
#[derive(Debug, Default)]
pub(super) struct Scratch {
    rows: Box<Rows>,
    proposals: Box<Proposals>,
    revealed: revealed::Buffers,
    stored: stored::Buffers,
    grid: space::Grid,
}

/// The step and the source of each of some `Hits`, whose coins have become their targets.
#[derive(Debug)]
#[repr(align(32))]
struct Proposals {
    steps: Words,
    sources: Words,
}

impl Default for Proposals {
    fn default() -> Self {
        Self { steps: NO_WORDS, sources: NO_WORDS }
    }
}

impl Scratch {
    pub fn bytes(&self) -> usize {
        self.grid.bytes()
    }
}

/// What a run keeps for one layer.
#[derive(Debug, Clone)]
pub(super) struct LayerState {
    pub contacts: Box<dyn Contacts>,
    /// The kind of layer that `contacts` was made for.
    kind: Discriminant<Mixing>,
    /// The key of the layer's network. It is only set where pairs differ in risk.
    pub network_key: Key,
    pub channels: [Channel; 2],
}

/// One set of streams of candidates. A layer's second channel has the candidates that only count
/// while an intervention raises transmission.
#[derive(Debug, Clone, Default)]
pub(super) struct Channel {
    pub key: Key,
    pub sources: Calendar<Source>,
    pub candidates: Calendar<Candidate>,
}

/// The number of a layer, and of one of its channels.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) struct ChannelId {
    pub layer: usize,
    pub channel: usize,
}

impl LayerState {
    pub fn new(layer: &Layer) -> Self {
        let contacts: Box<dyn Contacts> = match layer.mixing {
            Mixing::Complete => Box::<complete::Complete>::default(),
            Mixing::Revealed => Box::<revealed::Revealed>::default(),
            Mixing::Space(_) => Box::<space::Moving>::default(),
            Mixing::Generated { .. } | Mixing::Given { .. } => Box::<stored::Stored>::default(),
        };
        let (kind, (network_key, channels)) = (discriminant(&layer.mixing), Default::default());
        Self { contacts, kind, network_key, channels }
    }

    pub fn start(&mut self, start: Start) -> Result<()> {
        let Start { model, layer, id, .. } = start;
        if self.kind != discriminant(&layer.mixing) {
            *self = Self::new(layer);
        }
        if layer.risk.is_some() {
            self.network_key = layer.network_key(id);
        }
        self.set_keys(layer, id.key());
        for channel in &mut self.channels[..layer.channels()] {
            channel.sources.start(model.steps, CHUNK);
            channel.candidates.start(model.steps, scattered(model.clock));
        }
        self.contacts.start(start)
    }

    #[inline]
    pub fn set_keys(&mut self, layer: &Layer, key: Key) {
        let channels = self.channels[..layer.channels()].iter_mut();
        channels.zip([layer.salt, !layer.salt]).for_each(|(own, salt)| own.key = key.salted(salt));
    }

    pub fn bytes(&self) -> usize {
        let calendars =
            self.channels.iter().map(|one| one.sources.bytes() + one.candidates.bytes());
        calendars.sum::<usize>() + self.contacts.bytes()
    }
}

/// What contacts may read and add to in one step, for one channel.
pub(super) struct Context<'a> {
    model: &'a Model,
    layer: &'a Layer,
    via: ChannelId,
    /// The channel's rates, by the state of the source.
    rates: &'a [Rate],
    key: Key,
    id: RunId,
    step: u32,
    block: Block,
    fast_paths: &'a FastPaths,
    /// The states of the block's people, and their numbers in each, as of the previous row.
    states: &'a PersonMap<u8>,
    counts: &'a [i64],
    modifiers: &'a Modifiers,
    sources: &'a mut Calendar<Source>,
    candidates: &'a mut Calendar<Candidate>,
}

impl RunState {
    /// Draws the contacts of these people, in the layers that have revealed rows.
    pub(super) fn reveal(&mut self, model: &Model, people: impl Iterator<Item = u32> + Clone) {
        for (own, _) in
            self.layers.iter_mut().zip(&model.layers).filter(|one| one.1.has_revealed_rows)
        {
            people.clone().for_each(|person| own.contacts.reveal(person));
        }
    }

    #[inline(always)]
    pub(super) fn channel(&mut self, via: ChannelId) -> &mut Channel {
        &mut self.layers[via.layer].channels[via.channel]
    }

    #[inline]
    pub(super) fn contacts<'a>(
        &'a mut self,
        model: &'a Model,
        via: ChannelId,
    ) -> (&'a mut dyn Contacts, Context<'a>) {
        let Self {
            id,
            step,
            block,
            ref fast_paths,
            ref states,
            row: ref counts,
            ref modifiers,
            ..
        } = *self;
        let (own, layer) = (&mut self.layers[via.layer], &model.layers[via.layer]);
        let Channel { key, ref mut sources, ref mut candidates } = own.channels[via.channel];
        let rates = layer.rates(via.channel);
        let context = Context {
            model,
            layer,
            via,
            rates,
            key,
            id,
            step,
            block,
            fast_paths,
            states,
            counts,
            modifiers,
            sources,
            candidates,
        };
        (&mut *own.contacts, context)
    }
}

impl<'a> Context<'a> {
    /// Has the candidates drawn at today's rates, and on streams of this step's own.
    pub fn raise(&mut self, rates: &'a [Rate]) {
        (self.rates, self.key) = (rates, self.key.salted(self.step.into()));
    }

    /// A source's chance on one contact in one step.
    #[inline(always)]
    fn rate(&self, source: &Source) -> Rate {
        let state = usize::from(source.state);
        if !self.model.per_stay {
            return self.rates[state];
        }
        let steps = f64::from(source.until - source.entered);
        self.layer.rate_of(self.via.channel, self.model.disease.states[state].chance / steps)
    }

    /// The number of steps to draw now, for a source with `rate` candidates a step. It must not
    /// depend on the length of the run, nor on the source's death, which is only known within it.
    #[inline]
    fn window(&self, source: &Source, rate: f64) -> u32 {
        let left = source.until - source.start + 1;
        if rate * f64::from(left) <= WINDOW_CANDIDATES {
            left
        } else {
            ((WINDOW_CANDIDATES / rate) as u32).clamp(1, left)
        }
    }

    /// Schedules the source's next window, after one of `width` steps. Returns false if its stay
    /// ends before that.
    #[inline]
    fn schedule_next_window(&mut self, source: &Source, width: u32) -> bool {
        let goes_on = source.start + (width - 1) < source.until.min(source.death);
        if goes_on {
            let start = source.start + width;
            self.sources.add(start, Source { start, ..*source });
        }
        goes_on
    }

    /// Adds a candidate for `delay` steps into the source's window, unless the source dies first.
    #[inline(always)]
    fn propose(&mut self, source: &Source, delay: u32, target: u32) {
        if source.start + delay <= source.death {
            self.candidates.add(source.start + delay, Candidate { source: source.person, target });
        }
    }

    /// Does what `propose` does for each of the hits.
    #[inline(never)]
    fn propose_all(&mut self, sources: &Sources, hits: &Hits, proposals: &mut Proposals) {
        let steps = &mut proposals.steps[..hits.len];
        if self.model.has_lifespans {
            for (step, &place) in steps.iter_mut().zip(&hits.places) {
                *step = if *step <= sources.deaths[place as usize % LANES] { *step } else { NEVER };
            }
        }
        let (sources, targets) = (&proposals.sources, &hits.coins);
        let candidate = |at| Candidate { source: sources[at % LANES], target: targets[at % LANES] };
        self.candidates.add_all(steps, candidate);
    }

    /// Drops the hits whose targets are immune for good, where a look at a target costs less than
    /// an event in the calendar.
    #[inline(always)]
    fn drop_immune(&self, hits: &mut Hits) {
        if let Some(states) = self.states.dense().filter(|_| self.fast_paths.drop_immune_targets)
            && (self.layer.thins || states.len() < CACHE_BYTES)
        {
            let susceptible = self.model.disease.susceptible;
            hits.retain(|target| susceptible.has(states[target as usize]));
        }
    }
}
