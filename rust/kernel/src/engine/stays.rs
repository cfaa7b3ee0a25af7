//! Drawing the stays that people begin: how long each lasts, where it leads, and whom it may
//! infect.
//!
//! People wait by the state that they have entered, and each state's are drawn side by side.

use super::contacts::{ChannelId, Gathered, Scratch, Sources};
use super::people::ABSENT;
use super::{Event, RunState, Transition};
use crate::model::{Model, NEVER};
use crate::random::{FEWEST, LANES, NO_WORDS, Places, Purpose, Streams, Words, uniform_of};

/// Up to `LANES` stays in one state, field by field.
#[derive(Debug)]
#[repr(C, align(32))]
struct Lot {
    people: Words,
    visits: Words,
    /// The row in which each begins.
    entered: Words,
    len: usize,
}

impl Default for Lot {
    fn default() -> Self {
        Self { len: 0, people: NO_WORDS, visits: NO_WORDS, entered: NO_WORDS }
    }
}

/// The stays that are yet to be drawn, of at most `LANES` people in all.
#[derive(Debug, Default)]
pub(super) struct Waiting {
    by_state: Vec<Option<Box<Lot>>>,
    /// A bit for each state in which someone waits.
    states: u64,
}

impl Waiting {
    #[inline(always)]
    fn lot(&mut self, state: u8) -> &mut Box<Lot> {
        if self.by_state.len() <= state.into() {
            self.by_state.resize_with(usize::from(state) + 1, || None);
        }
        self.by_state[usize::from(state)].get_or_insert_default()
    }

    /// Adds stays in one state, each as its person, their visit and the row in which it begins.
    #[inline(always)]
    pub fn add(
        &mut self,
        state: u8,
        stays: impl IntoIterator<Item = [u32; 3], IntoIter: ExactSizeIterator>,
    ) {
        self.states |= 1 << state;
        let Lot { len, people, visits, entered } = &mut **self.lot(state);
        let free = people[*len..].iter_mut().zip(&mut visits[*len..]).zip(&mut entered[*len..]);
        let stays = stays.into_iter();
        *len += stays.len();
        for (((person, visit), row), stay) in free.zip(stays) {
            [*person, *visit, *row] = stay;
        }
    }
}

/// What is drawn for the stays of a lot.
#[derive(Debug)]
#[repr(C, align(32))]
pub(super) struct Draws {
    /// The last step of each stay if the person lives that long, and the state after it.
    ends: Words,
    nexts: [u8; LANES],
    deaths: Words,
    streams: Streams,
    outputs: [Words; 2],
    lot: Box<Lot>,
    /// The room for the sources of a layer that only some people are in.
    in_layer: Option<Box<Gathered>>,
}

impl Default for Draws {
    fn default() -> Self {
        let (lot, streams, in_layer) = Default::default();
        let (ends, deaths, outputs) = (NO_WORDS, NO_WORDS, [NO_WORDS; 2]);
        Self { lot, ends, nexts: [0; LANES], deaths, streams, outputs, in_layer }
    }
}

impl RunState {
    /// Draws all the waiting stays, and those after them whose transitions are only counted.
    #[inline(never)]
    pub(super) fn draw_stays(
        &mut self,
        model: &Model,
        waiting: &mut Waiting,
        draws: &mut Draws,
        scratch: &mut Scratch,
    ) {
        // States may lead round in a circle, so the drawing ahead must stop somewhere.
        let mut lots_ahead = 2 * model.disease.states.len();
        while waiting.states != 0 {
            let first = waiting.states.trailing_zeros() as u8;
            waiting.states &= waiting.states - 1;
            draws.lot.len = 0;
            std::mem::swap(&mut draws.lot, waiting.lot(first));
            let room = (&mut *waiting, &mut *draws, &mut *scratch);
            // Most lots of a small outbreak have one stay, for which the loops then compile away.
            match room.1.lot.len {
                1 => self.draw_lot(model, (first, 1), &mut lots_ahead, room),
                len => self.draw_lot(model, (first, len.min(LANES)), &mut lots_ahead, room),
            }
        }
    }

    /// Draws the lot's `len` stays in a state, and the next ones for as long as all go the same way.
    #[inline(always)]
    fn draw_lot(
        &mut self,
        model: &Model,
        (first, len): (u8, usize),
        lots_ahead: &mut usize,
        (waiting, draws, scratch): (&mut Waiting, &mut Draws, &mut Scratch),
    ) {
        let mut next = Some(first);
        while let Some(state) = next {
            let only = self.draw_ends(model, (state, len), draws);
            if model.spreading.has(state) {
                self.make_sources(model, (state, len), draws, scratch);
            }
            *lots_ahead = lots_ahead.saturating_sub(1);
            let goes_ahead = *lots_ahead > 0 && !model.disease.interruptible.has(state);
            next = self.pass_on(model, (state, len), (only, goes_ahead), draws, waiting);
        }
    }

    /// Draws what `draw_stay` does for each stay of the lot, and looks up the people's deaths.
    /// Returns the state that follows, if that is the same for all.
    #[inline(always)]
    fn draw_ends(
        &mut self,
        model: &Model,
        (state, len): (u8, usize),
        draws: &mut Draws,
    ) -> Option<u8> {
        let Draws { lot, ends, nexts, deaths, streams, outputs: [first, second], .. } = draws;
        let own = &model.disease.states[usize::from(state)];
        if model.has_lifespans {
            (0..len).for_each(|at| deaths[at] = self.lifespans.death(model, lot.people[at]));
        }
        let Some(duration) = &own.duration else {
            ends[..len].fill(NEVER);
            nexts[..len].fill(ABSENT);
            return None;
        };
        let by_stratum = model.strata.as_ref().is_some_and(|all| all.changes_outcome(state, false));
        let only = own.next.only().filter(|_| !by_stratum);
        if len < FEWEST || !duration.takes_one_output() {
            for at in 0..len {
                let mut stream = self.key.stream(Purpose::Stay, lot.people[at], lot.visits[at], 0);
                ends[at] = lot.entered[at] + duration.draw(&mut stream);
                let branches = || self.branches(model, lot.people[at], state, false);
                nexts[at] = only.unwrap_or_else(|| branches().draw(|| stream));
            }
            return only;
        }
        match (duration.fixed(), only) {
            (Some(steps), Some(_)) => ends[..len].fill(steps),
            _ => {
                streams.start_for(
                    self.key,
                    Purpose::Stay,
                    [&lot.people, &lot.visits, &NO_WORDS],
                    len,
                );
                streams.next(ends);
                duration.draw_all(ends, len);
            }
        }
        (0..len).for_each(|at| ends[at] += lot.entered[at]);
        if let Some(only) = only {
            nexts[..len].fill(only);
            return Some(only);
        }
        streams.next(first);
        streams.next(second);
        for at in 0..len {
            let branches = match by_stratum {
                true => self.branches(model, lot.people[at], state, false),
                false => &own.next,
            };
            nexts[at] = branches.at(uniform_of(first[at], second[at]));
        }
        None
    }

    /// Makes the lot's people sources in each layer that they can spread in.
    #[inline(always)]
    fn make_sources(
        &mut self,
        model: &Model,
        (state, len): (u8, usize),
        draws: &mut Draws,
        scratch: &mut Scratch,
    ) {
        let Draws { lot, ends: untils, nexts, deaths, in_layer, .. } = draws;
        let Lot { people, visits, entered, .. } = &**lot;
        let (elapsed, deaths) =
            (Sources::FIRST, if model.has_lifespans { deaths } else { Sources::UNDYING });
        let all = Sources { len, state, people, visits, entered, elapsed, untils, deaths, nexts };
        if model.per_stay && model.reads_contacts() {
            all.iter()
                .for_each(|one| self.modifiers.stays.set(one.person, one.until - one.entered));
        }
        for (number, layer) in
            model.layers.iter().enumerate().filter(|one| one.1.spreading.has(state))
        {
            let some;
            let mut sources = &all;
            if layer.people != (0..u32::MAX) {
                let members = all.iter().filter(|one| layer.people.contains(&one.person));
                some = in_layer.get_or_insert_default().lot(state, members);
                sources = &some;
            }
            for channel in (0..layer.channels()).take_while(|_| sources.len > 0) {
                let via = ChannelId { layer: number, channel };
                if self.fast_paths.early_windows >> number & 1 == 1
                    && !(channel == 1 && layer.is_raised_daily)
                {
                    let (contacts, mut context) = self.contacts(model, via);
                    contacts.spread(sources, scratch, &mut context);
                } else {
                    sources.iter().for_each(|one| self.channel(via).sources.add(one.start, one));
                }
            }
        }
    }

    /// Counts the transitions that end the lot's stays, or puts them in the calendar. If all go on
    /// to stays in one state, the lot becomes those, and that state is returned.
    #[inline(always)]
    fn pass_on(
        &mut self,
        model: &Model,
        (state, len): (u8, usize),
        (only, goes_ahead): (Option<u8>, bool),
        Draws { lot, ends, nexts, deaths, .. }: &mut Draws,
        waiting: &mut Waiting,
    ) -> Option<u8> {
        let counted = if goes_ahead { self.fast_paths.counted } else { Default::default() };
        let first_way = self.courses.first_way(state);
        let transition = |at: usize, to: u8| Transition {
            person: lot.people[at],
            visit: lot.visits[at] + 1,
            from: state,
            to,
        };
        let own = &model.disease.states[usize::from(state)];
        let groups = model.strata_by_age();
        let is_counted =
            |at: usize| counted.has(nexts[at]) && !(model.has_lifespans && deaths[at] <= ends[at]);
        let all_are_counted = !model.has_lifespans && counted.covers(own.onward);
        if let Some(log) = &mut self.log {
            let event =
                |at| Event { step: ends[at], person: lot.people[at], from: state, to: nexts[at] };
            match all_are_counted && own.duration.is_some() {
                true => log.events.extend((0..len).map(event)),
                false => log.events.extend((0..len).filter(|&at| is_counted(at)).map(event)),
            }
        }
        match only.filter(|_| !model.has_lifespans) {
            Some(next) if counted.has(next) => {
                match groups {
                    None => self.courses.add_all(&ends[..len], |_| first_way),
                    Some(strata) => {
                        let (people, mut ways) = (lot.people[..len].iter().copied(), NO_WORDS);
                        self.modifiers.each_stratum(strata, people, |at, own| {
                            ways[at % LANES] = self.courses.way_in(own.group, first_way) as u32;
                        });
                        self.courses.add_all(&ends[..len], |at| ways[at % LANES] as usize);
                    }
                }
                if model.has_stays_in(next) {
                    (0..len).for_each(|at| {
                        (lot.visits[at], lot.entered[at]) = (lot.visits[at] + 1, ends[at])
                    });
                    return Some(next);
                }
            }
            Some(next) => self.transitions.add_all(&ends[..len], |at| transition(at % LANES, next)),
            None if all_are_counted && groups.is_none() => {
                let mut ways = [0u8; 64];
                (0..).zip(own.onward.iter()).for_each(|(way, next)| ways[next % 64] = way);
                let way =
                    |at: usize| first_way + ways[usize::from(nexts[at % LANES]) % 64] as usize;
                self.courses.add_all(&ends[..len], way);
                Places::passing(len, |at| !model.disease.last.has(nexts[at])).each(|at| {
                    waiting.add(nexts[at], [[lot.people[at], lot.visits[at] + 1, ends[at]]]);
                });
            }
            None => {
                let onward = own.onward;
                for at in 0..len {
                    let death = if model.has_lifespans { deaths[at] } else { NEVER };
                    if !is_counted(at) {
                        self.schedule_end(model, transition(at, nexts[at]), ends[at], death);
                        continue;
                    }
                    let group = self.age_group(model, lot.people[at]).unwrap_or(0);
                    let way = self.courses.way_in(group, first_way + onward.count_below(nexts[at]));
                    self.courses.add(ends[at], way);
                    if death != NEVER || !model.disease.last.has(nexts[at]) {
                        waiting.add(nexts[at], [[lot.people[at], lot.visits[at] + 1, ends[at]]]);
                    }
                }
            }
        }
        None
    }

    /// Puts the end of a stay in the calendar, or the person's death if that comes no later.
    #[inline(always)]
    pub(super) fn schedule_end(&mut self, model: &Model, end: Transition, until: u32, death: u32) {
        if until < death {
            self.transitions.add(until, end);
        } else if model.ages.is_none() {
            // Where people have ages, their deaths are among the birthdays.
            self.transitions.add(death, Transition { to: ABSENT, ..end });
        }
    }

    /// The steps of a person's stay in `state` and the state after it, unless the stay has no end.
    #[inline(always)]
    pub(super) fn draw_stay(
        &self,
        model: &Model,
        person: u32,
        visit: u32,
        state: u8,
    ) -> Option<(u32, u8)> {
        let duration = model.disease.states[usize::from(state)].duration.as_ref()?;
        let branches = self.branches(model, person, state, false);
        if let (Some(steps), Some(only)) = (duration.fixed(), branches.only()) {
            return Some((steps, only));
        }
        let mut stream = self.key.stream(Purpose::Stay, person, visit, 0);
        Some((duration.draw(&mut stream), branches.draw(|| stream)))
    }
}
