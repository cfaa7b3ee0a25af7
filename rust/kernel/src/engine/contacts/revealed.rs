//! Transmission on a random network that is never built.
//!
//! Without reinfection, an edge matters only to the first of its ends to turn infectious. So a
//! source tosses one coin for each other person: "we have an edge, and its first success falls in
//! this window". Skips read those coins at a cost that follows the successes alone.
//!
//! If a first success can fail on someone who may be infected later, the edge is remembered and its
//! later chances are drawn as on a stored network. Where none fails, that changes no result.

use super::{Contacts, Context, Scratch, Source, Start};
use crate::Result;
use crate::model::layer::Rate;
use crate::random::{Delay, FEWEST, Lanes, Purpose, Row, Skips};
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
    state: u8,
    skips: Skips,
    delay: Delay,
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
            self.cache.resize(SLOTS, Default::default());
        }
        Ok(())
    }

    fn spread(&mut self, sources: &[Source], scratch: &mut Scratch, context: &mut Context) {
        if sources.len() < FEWEST {
            return sources.iter().for_each(|source| self.draw_window(source, None, context));
        }
        let (model, step, lanes) = (context.model, context.step, &mut *scratch.lanes);
        let is_simple = context.fast_paths.whole_stays >> context.via.layer & 1 == 1;
        lanes.begin(sources.len());
        for (place, source) in sources.iter().enumerate() {
            // Most stays are a single window, of a width that is in the cache.
            let (stay, name) = (source.until - source.entered, [source.person, source.visit, 1]);
            let FirstWindow { state, skips, delay } = self.cache[slot(source.state, stay)];
            if is_simple && (state, delay.width, source.entered + 1) == (source.state, stay, step) {
                lanes.add_delayed(place, Row { name, skips, coins: model.size.into() }, delay);
            } else {
                self.defer_window(source, (place, lanes), context);
            }
        }
        lanes.draw::<true>((context.key, Purpose::Candidates), |place, target, delay| {
            context.propose(&sources[place], delay, target as u32);
        });
    }

    fn bytes(&self) -> usize {
        48 * self.histories.capacity() + 8 * self.remembered
    }
}

impl Revealed {
    #[inline(never)]
    fn defer_window(&mut self, source: &Source, lane: (usize, &mut Lanes), context: &mut Context) {
        self.draw_window(source, Some(lane), context);
    }

    /// First successes are left to the lane, if there is one and their edges need not be remembered.
    #[inline(always)]
    fn draw_window(
        &mut self,
        source: &Source,
        lane: Option<(usize, &mut Lanes)>,
        context: &mut Context,
    ) {
        let (model, layer) = (context.model, context.layer);
        let rate = &layer.rates[usize::from(source.state)];
        let width = context.window(source, layer.mean_degree * rate.chance);
        let mut history = History::default();
        if context.step - source.entered > 1 || model.disease.several_stays {
            history = self.histories.remove(&source.person).unwrap_or_default();
            self.remembered -= history.edges.len();
        }
        for &target in &history.edges {
            follow(source, rate, target, 0..width, context);
        }

        let (elders, (skips, reach)) =
            self.first_successes(source, rate, width, history.exposure, context);
        let (known, elapsed) = (history.edges.len(), context.step - source.entered);
        if let Some((place, lanes)) = lane.filter(|_| !layer.thins) {
            let row =
                Row { name: [source.person, source.visit, elapsed], skips, coins: elders.into() };
            lanes.add_delayed(place, row, Delay { skips: rate.skips, width, reach });
        } else {
            let mut stream =
                context.key.stream(Purpose::Candidates, source.person, source.visit, elapsed);
            skips.each(&mut stream, elders.into(), |target, stream| {
                let (target, delay) =
                    (target as u32, rate.skips.failures_within(stream, width, reach));
                if !layer.thins {
                    context.propose(source, delay, target);
                } else if history.edges[..known].binary_search(&target).is_err() {
                    context.propose(source, delay, target);
                    follow(source, rate, target, delay + 1..width, context);
                    history.edges.push(target);
                }
            });
        }

        // Edges to younger newborns begin at different times. They are few, so all are listed anew.
        if let Some(schedule) = model.births() {
            let last_row = (context.step + (width - 1)).min(model.steps) - 1;
            schedule.newborn_contacts(
                context.key,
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
        if (!retires && context.schedule_next_window(source, width)) || source.more {
            history.edges.sort_unstable();
            self.remembered += history.edges.len();
            self.histories.insert(source.person, history);
        }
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
        if (first.state, first.delay.width) != (source.state, width) {
            let (skips, reach) = coin(layer.edge_chance(model.size));
            let delay = Delay { skips: rate.skips, width, reach };
            *first = FirstWindow { state: source.state, skips, delay };
        }
        (model.size, (first.skips, first.delay.reach))
    }
}

/// Proposes every success on one known edge, over part of the window.
fn follow(
    source: &Source,
    rate: &Rate,
    target: u32,
    delays: std::ops::Range<u32>,
    context: &mut Context,
) {
    let mut stream = context.key.stream(Purpose::Edge, source.person, target, context.step);
    let within_run = delays.end.min(context.model.steps - context.step + 1);
    rate.skips.each(&mut stream, within_run.saturating_sub(delays.start).into(), |coin, _| {
        context.propose(source, delays.start + coin as u32, target);
    });
}
