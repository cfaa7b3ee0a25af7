//! Transmission on a random network that is never built.
//!
//! Without reinfection, an edge matters only to the first of its ends to turn infectious. So a
//! source tosses one coin for each other person: "we have an edge, and its first success falls in
//! this window". Skips read those coins at a cost that follows the successes alone.
//!
//! If a first success can fail on someone who may be infected later, the edge is remembered and its
//! later chances are drawn as on a stored network. Where none fails, that changes no result.

use super::{Candidate, Contacts, Context, Proposals, Scratch, Source, Sources, Start};
use crate::Result;
use crate::model::layer::Rate;
use crate::random::{
    FEWEST, Hits, LANES, MOST_COINS, NO_WORDS, Places, Purpose, Rows, Skips, Streams, Wait, Words,
};
use rustc_hash::FxHashMap;

/// After this much hazard, an edge is still without a success with a chance below 1e-26.
const EXHAUSTED: f64 = 60.0;
/// The size of the cache of first windows.
const SLOTS: usize = 64;

/// The coin for a first success in a window, and the chance of a success in it on a known edge.
type Coin = (Skips, f64);

#[derive(Debug, Clone, Default)]
pub(super) struct Revealed {
    /// The histories of the sources that have windows still to come, and the edges in all of them.
    histories: FxHashMap<u32, History>,
    remembered: usize,
    /// The coins of first windows, by width: they take a logarithm and an exponential to make.
    cache: Vec<FirstWindow>,
    cached_for: Vec<f64>,
}

/// The coins of a source's first window, for one state and one width.
#[derive(Debug, Clone, Copy, Default)]
struct FirstWindow {
    /// The state and the width, as `name` gives them.
    name: u64,
    coin: Coin,
    wait: Wait,
}

/// What the steps of each source's first successes are drawn from.
#[derive(Debug)]
struct Delays {
    waits: [Wait; LANES],
    /// The arguments of `failures_within`, for the few steps that a wait leaves in doubt.
    widths: Words,
    reaches: [f64; LANES],
}

impl Default for Delays {
    fn default() -> Self {
        Self { waits: [Wait::default(); LANES], widths: NO_WORDS, reaches: [0.0; LANES] }
    }
}

#[derive(Debug, Default)]
pub(super) struct Buffers {
    delays: Option<Box<Delays>>,
    edges: Option<Box<Streams>>,
}

#[inline(always)]
fn name(state: u8, width: u32) -> u64 {
    u64::from(state) << 32 | u64::from(width)
}

#[inline(always)]
fn slot(state: u8, width: u32) -> usize {
    (width as usize + 11 * usize::from(state)) % SLOTS
}

/// What a source's earlier windows have shown of its edges.
#[derive(Debug, Clone, Default)]
struct History {
    /// The hazard that each of the source's edges has carried so far.
    exposure: f64,
    /// The edges that have had a success, sorted. They are kept only if the layer thins.
    edges: Vec<u32>,
}

impl Contacts for Revealed {
    fn start(&mut self, Start { model, layer, .. }: Start) -> Result<()> {
        (self.histories, self.remembered) = Default::default();
        let inputs = || {
            layer
                .rates
                .iter()
                .map(|r| r.hazard)
                .chain([layer.edge_chance(model.size), layer.mean_degree])
        };
        if !self.cached_for.iter().copied().eq(inputs()) {
            self.cached_for.clear();
            self.cached_for.extend(inputs());
            self.cache.clear();
            self.cache.resize(SLOTS, FirstWindow { name: u64::MAX, ..Default::default() });
        }
        Ok(())
    }

    fn spread(&mut self, sources: &Sources, scratch: &mut Scratch, context: &mut Context) {
        if sources.len < FEWEST {
            return sources.iter().for_each(|source| _ = self.draw_window(&source, false, context));
        }
        let Scratch { rows, proposals, revealed: Buffers { delays, edges }, .. } = scratch;
        let (delays, key) =
            (&mut **delays.get_or_insert_default(), (context.key, Purpose::Candidates));
        let within = context.rates[usize::from(sources.state)].skips;
        self.set_rows(sources, rows, delays, context);
        let exactly = |place: usize, output| {
            within.failures_within(output, delays.widths[place], delays.reaches[place])
        };
        rows.draw::<true>(key, sources.names(), sources.len, |hits| {
            context.drop_immune(hits);
            hits.wait(&delays.waits, (&mut proposals.steps, &mut proposals.sources), exactly);
            if context.layer.thins {
                follow_all(sources, hits, proposals, edges.get_or_insert_default(), context);
            }
            context.propose_all(sources, hits, proposals);
        });
    }

    fn bytes(&self) -> usize {
        48 * self.histories.capacity() + 8 * self.remembered
    }
}

impl Revealed {
    /// Gives each source its row of coins, or else draws its window by itself.
    #[inline(never)]
    fn set_rows(
        &mut self,
        sources: &Sources,
        rows: &mut Rows,
        Delays { waits, widths, reaches }: &mut Delays,
        context: &mut Context,
    ) {
        let (size, state) = (context.model.size, sources.state);
        let Some(cache) = self.cache.first_chunk::<SLOTS>() else { return };
        // Most stays are a single window, of a width that is in the cache.
        let (len, mut others, mut count) = (sources.len.min(LANES), [0u8; LANES], 0);
        for (place, width) in widths[..len].iter_mut().enumerate() {
            // No window has the width 0.
            let is_whole = context.fast_paths.whole_stays & (sources.elapsed[place] == 1);
            *width = if is_whole { sources.untils[place] - sources.entered[place] } else { 0 };
        }
        for (place, &width) in widths[..len].iter().enumerate() {
            let first = &cache[slot(state, width)];
            rows.set(place, first.coin.0, size);
            waits[place] = first.wait.from(sources.entered[place] + 1, sources.people[place]);
            reaches[place] = first.coin.1;
            if first.name != name(state, width) {
                (others[count % LANES], count) = (place as u8, count + 1);
            }
        }
        for place in others[..count].iter().map(|&place| usize::from(place)) {
            let (source, within) = (sources.get(place), context.rates[usize::from(state)].skips);
            let ((skips, reach), coins, width) =
                self.draw_window(&source, true, context).unwrap_or_default();
            rows.set(place, skips, coins);
            waits[place] = Wait::new(within, reach).from(source.start, source.person);
            (widths[place], reaches[place]) = (width, reach);
        }
    }

    /// If the source `has_lane` and its edges need not be remembered, its first successes are not
    /// drawn, and their coin, the number of people to toss it for and the width are returned.
    #[inline(always)]
    fn draw_window(
        &mut self,
        source: &Source,
        has_lane: bool,
        context: &mut Context,
    ) -> Option<(Coin, u32, u32)> {
        let (model, layer) = (context.model, context.layer);
        let rate = &layer.rates[usize::from(source.state)];
        let width = context.window(source, layer.mean_degree * rate.chance);
        let mut history = History::default();
        if source.start - source.entered > 1 || model.disease.several_stays {
            history = self.histories.remove(&source.person).unwrap_or_default();
            self.remembered -= history.edges.len();
        }
        for &target in &history.edges {
            follow(source, rate, target, 0..width, context);
        }

        let (elders, (skips, reach)) =
            self.first_successes(source, rate, width, history.exposure, context);
        let (known, elapsed) = (history.edges.len(), source.start - source.entered);
        let more = model.disease.active.has(source.next);
        let is_last = !more && source.start + (width - 1) >= source.until;
        let is_left = has_lane && !layer.thins && u64::from(elders) <= MOST_COINS;
        if !is_left {
            let mut stream =
                context.key.stream(Purpose::Candidates, source.person, source.visit, elapsed);
            skips.each(&mut stream, elders.into(), |target, stream| {
                let (target, delay) =
                    (target as u32, rate.skips.failures_within(stream.next_u32(), width, reach));
                if !layer.thins {
                    context.propose(source, delay, target);
                } else if history.edges[..known].binary_search(&target).is_err() {
                    context.propose(source, delay, target);
                    follow(source, rate, target, delay + 1..width, context);
                    history.edges.extend((!is_last).then_some(target));
                }
            });
        }

        // Edges to younger newborns begin at different times. They are few, so all are listed anew.
        if let Some(schedule) = model.births() {
            let last_row = (source.start + (width - 1)).min(model.steps) - 1;
            schedule.newborn_contacts(
                context.id.key().salted(layer.salt),
                source.person,
                layer.mean_degree,
                last_row,
                |newborn| {
                    follow(source, rate, newborn, 0..width, context);
                },
            );
        }

        history.exposure += rate.hazard * f64::from(width);
        let is_spent = history.exposure > EXHAUSTED && history.edges.is_empty();
        let retires = is_spent && context.fast_paths.retire_revealed_sources;
        if (!retires && context.schedule_next_window(source, width)) || more {
            history.edges.sort_unstable();
            self.remembered += history.edges.len();
            self.histories.insert(source.person, history);
        }
        is_left.then_some(((skips, reach), elders, width))
    }

    /// How many people the source may have had an edge to since its own birth, and the coin for a
    /// first success on one of them within `width` steps, given that there has been none so far.
    #[inline(always)]
    fn first_successes(
        &mut self,
        source: &Source,
        rate: &Rate,
        width: u32,
        exposure: f64,
        context: &Context,
    ) -> (u32, Coin) {
        let (model, layer) = (context.model, context.layer);
        let coin = |edge: f64| {
            let waiting = if exposure > EXHAUSTED { 0.0 } else { edge * libm::exp(-exposure) };
            let given_none = if waiting > 0.0 { waiting / (1.0 - edge + waiting) } else { 0.0 };
            let reach = -libm::expm1(-rate.hazard * f64::from(width));
            (Skips::new(given_none * reach), reach)
        };
        if let Some(schedule) = model.births().filter(|_| source.person >= model.size) {
            let edge = schedule.edge_chance(schedule.birth_row(source.person), layer.mean_degree);
            return (source.person, coin(edge));
        }
        if exposure > 0.0 {
            return (model.size, coin(layer.edge_chance(model.size)));
        }
        let first = &mut self.cache[slot(source.state, width)];
        if first.name != name(source.state, width) {
            let coin = coin(layer.edge_chance(model.size));
            *first = FirstWindow {
                name: name(source.state, width),
                coin,
                wait: Wait::new(rate.skips, coin.1),
            };
        }
        (model.size, first.coin)
    }
}

/// Follows the edges of first successes to the ends of their stays, which are single windows. Few
/// have a second success, and a first output is enough to rule that out.
#[inline(never)]
fn follow_all(
    sources: &Sources,
    hits: &Hits,
    proposals: &Proposals,
    streams: &mut Streams,
    context: &mut Context,
) {
    let (rate, mut words) = (&context.layer.rates[usize::from(sources.state)], [NO_WORDS; 2]);
    let [starts, left] = &mut words;
    for at in 0..hits.len.min(LANES) {
        let place = hits.places[at] as usize % LANES;
        (starts[at], left[at]) =
            (sources.entered[place] + 1, sources.untils[place] - proposals.steps[at]);
    }
    streams.start_for(
        context.key,
        Purpose::Edge,
        [&proposals.sources, &hits.coins, starts],
        hits.len,
    );
    let outputs = starts;
    streams.next(outputs);
    Places::passing(hits.len, |at| rate.skips.may_succeed(outputs[at], left[at])).each(|at| {
        let (source, step, target) = (proposals.sources[at], proposals.steps[at], hits.coins[at]);
        let (mut stream, death) = (streams.get(at), sources.deaths[hits.places[at] as usize]);
        if !rate.skips.is_coarse() {
            let source = sources.get(hits.places[at] as usize);
            return follow(
                &source,
                rate,
                target,
                step - source.start + 1..source.until - source.entered,
                context,
            );
        }
        let mut later = u64::from(step) + 1 + u64::from(rate.skips.coarse(outputs[at]));
        while later <= (step + left[at]).min(death).min(context.model.steps).into() {
            context.candidates.add(later as u32, Candidate { source, target });
            later += 1 + rate.skips.failures(&mut stream);
        }
    });
}

/// Proposes every success on one known edge, over part of the window.
fn follow(
    source: &Source,
    rate: &Rate,
    target: u32,
    delays: std::ops::Range<u32>,
    context: &mut Context,
) {
    let mut stream = context.key.stream(Purpose::Edge, source.person, target, source.start);
    let within_run = delays.end.min((context.model.steps + 1).saturating_sub(source.start));
    rate.skips.each(&mut stream, within_run.saturating_sub(delays.start).into(), |coin, _| {
        context.propose(source, delays.start + coin as u32, target);
    });
}
