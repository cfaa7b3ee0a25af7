//! The infectious stays that candidates are drawn for: one at a time, and in lots.

use crate::model::NEVER;
use crate::random::{LANES, NO_WORDS, Words};

/// One person's stay in an infectious state, with a chance on each contact in each of its steps.
#[derive(Debug, Clone, Copy, Default)]
pub(in crate::engine) struct Source {
    pub person: u32,
    pub visit: u32,
    /// The row in which the stay began.
    pub entered: u32,
    /// The first step of the window that is to be drawn next.
    pub start: u32,
    /// The last step of the stay, if the person lives that long.
    pub until: u32,
    /// The step of the person's death, which is their last with a chance.
    pub death: u32,
    pub state: u8,
    /// The state that follows the stay.
    pub next: u8,
}

/// Up to `LANES` sources in one state, field by field.
#[derive(Clone, Copy)]
pub(in crate::engine) struct Sources<'a> {
    pub len: usize,
    pub state: u8,
    pub people: &'a Words,
    pub visits: &'a Words,
    pub entered: &'a Words,
    /// The steps from `entered` to the start of the window.
    pub elapsed: &'a Words,
    pub untils: &'a Words,
    pub deaths: &'a Words,
    pub nexts: &'a [u8; LANES],
}

impl Sources<'_> {
    /// The `elapsed` of first windows, and the `deaths` of people who don't die.
    pub const FIRST: &'static Words = &[1; LANES + 8];
    pub const UNDYING: &'static Words = &[NEVER; LANES + 8];

    #[inline(always)]
    pub fn get(&self, place: usize) -> Source {
        let at = place % LANES;
        Source {
            person: self.people[at],
            visit: self.visits[at],
            entered: self.entered[at],
            start: self.entered[at] + self.elapsed[at],
            until: self.untils[at],
            death: self.deaths[at],
            state: self.state,
            next: self.nexts[at],
        }
    }

    #[inline(always)]
    pub fn iter(&self) -> impl Iterator<Item = Source> {
        (0..self.len).map(|place| self.get(place))
    }

    /// The names of the streams of their candidates.
    #[inline(always)]
    pub fn names(&self) -> [&Words; 3] {
        [self.people, self.visits, self.elapsed]
    }
}

/// The room in which single sources are gathered into a lot.
#[derive(Debug)]
pub(in crate::engine) struct Gathered([Words; 6], [u8; LANES]);

impl Default for Gathered {
    fn default() -> Self {
        Self([NO_WORDS; 6], [0; LANES])
    }
}

impl Gathered {
    /// Makes a lot of up to `LANES` sources that are in `state`.
    #[inline(always)]
    pub fn lot(&mut self, state: u8, sources: impl Iterator<Item = Source>) -> Sources<'_> {
        let (Self([people, visits, entered, elapsed, untils, deaths], nexts), mut len) = (self, 0);
        for (at, one) in (0..LANES).zip(sources) {
            (people[at], visits[at], entered[at]) = (one.person, one.visit, one.entered);
            (elapsed[at], untils[at]) = (one.start - one.entered, one.until);
            (deaths[at], nexts[at], len) = (one.death, one.next, at + 1);
        }
        Sources { len, state, people, visits, entered, elapsed, untils, deaths, nexts }
    }
}
