//! Rows of coins that are read together, each by skips from one success to the next.

use super::{Key, LANES, NO_WORDS, Places, Purpose, Skips, Streams, Words, vectors_for};

/// The rows that have not yet ended, field by field.
#[derive(Debug)]
#[repr(C, align(32))]
pub(super) struct Group {
    pub streams: Streams,
    /// The latest success, and the number of coins.
    pub coin: Words,
    pub coins: Words,
    pub places: Words,
    /// Set if all have the same chance, and it is high enough for the rough logarithm.
    pub is_short: bool,
}

/// What one pass over a group hands to the next.
#[derive(Debug)]
#[repr(C, align(32))]
pub(super) struct Passes {
    pub uniforms: [[[f64; 4]; 2]; LANES / 8],
    pub skipped: Words,
}

/// Up to `LANES` successes, field by field.
#[derive(Debug)]
#[repr(C, align(32))]
pub(crate) struct Hits {
    /// The place of each one's row, and its coin in that row.
    pub places: Words,
    pub coins: Words,
    /// The output that followed each in its stream, if those were asked for.
    pub outputs: Words,
    pub len: usize,
}

/// What the step of a row's first success on an edge is drawn from, in the form that vectors read.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Wait {
    /// The reach and the scale in single precision, the first step, and the caller's tag.
    pub(super) words: [u32; 4],
}

impl Wait {
    /// The wait that `skips.failures_within` draws with this reach, from step 0 and with the tag 0.
    #[expect(clippy::disallowed_types, reason = "what single precision can't settle is done again")]
    pub fn new(skips: Skips, reach: f64) -> Self {
        // A reach that is not a number leaves every draw to the exact logarithm.
        let reach = if skips.is_coarse() && reach > Skips::FAINT { reach } else { f64::NAN };
        Self { words: [(reach as f32).to_bits(), (skips.scale as f32).to_bits(), 0, 0] }
    }

    /// The same wait from another step, and with another tag.
    #[inline(always)]
    pub fn from(self, step: u32, tag: u32) -> Self {
        Self { words: [self.words[0], self.words[1], step, tag] }
    }
}

impl Hits {
    /// Keeps those that pass a test of their coin.
    #[inline(always)]
    pub fn retain(&mut self, test: impl Fn(u32) -> bool) {
        let wanted = Places::passing(self.len, |at| test(self.coins[at]));
        if let Some(vectors) = vectors_for(self.len) {
            return vectors.keep_hits(self, wanted);
        }
        self.len = 0;
        wanted.each(|at| {
            for words in [&mut self.places, &mut self.coins, &mut self.outputs] {
                words[self.len] = words[at];
            }
            self.len += 1;
        });
    }

    /// Gives each hit the step that its output and its row's wait make, and that wait's tag.
    /// `exactly` is `failures_within` for a row's place and an output.
    #[inline(always)]
    pub fn wait(
        &self,
        waits: &[Wait; LANES],
        (steps, tags): (&mut Words, &mut Words),
        exactly: impl Fn(usize, u32) -> u32,
    ) {
        let mut doubts = Places::default();
        match vectors_for(self.len) {
            Some(vectors) => vectors.wait(self, waits, steps, tags, &mut doubts),
            None => doubts = Places::passing(self.len, |_| true),
        }
        doubts.each(|at| {
            let place = self.places[at] as usize % LANES;
            let [.., first, tag] = waits[place].words;
            (steps[at], tags[at]) = (first + exactly(place, self.outputs[at]), tag);
        });
    }
}

/// Rows of coins, each at a place below `LANES`, that are gathered and then read together.
#[derive(Debug)]
#[repr(C)]
pub(crate) struct Rows {
    /// The first group has the rows whose skips take one output each, and the second those that
    /// take two.
    groups: [Group; 2],
    skips: [Skips; LANES],
    hits: Hits,
    passes: Passes,
}

impl Default for Rows {
    fn default() -> Self {
        let (coin, coins, places, outputs) = (NO_WORDS, NO_WORDS, NO_WORDS, NO_WORDS);
        let group = || Group { streams: Streams::default(), coin, coins, places, is_short: false };
        let passes = Passes { uniforms: [[[0.0; 4]; 2]; LANES / 8], skipped: NO_WORDS };
        let hits = Hits { len: 0, places, coins, outputs };
        Self { groups: [group(), group()], skips: [Skips::default(); LANES], hits, passes }
    }
}

impl Rows {
    /// Sets the row at a place: its chance, and at most `MOST_COINS` coins.
    #[inline(always)]
    pub fn set(&mut self, place: usize, skips: Skips, coins: u32) {
        (self.groups[0].coins[place % LANES], self.skips[place % LANES]) = (coins, skips);
    }

    /// Reads the first `len` rows from the streams of these names, and visits their successes in
    /// lots, in no promised order. With `OUTPUTS`, each
    /// success is followed in its stream by an output for the caller.
    #[inline(always)]
    pub fn draw<const OUTPUTS: bool>(
        &mut self,
        (key, purpose): (Key, Purpose),
        names: [&Words; 3],
        len: usize,
        mut visit: impl FnMut(&mut Hits),
    ) {
        let Self { groups, skips, hits, passes } = self;
        groups[0].streams.start_for(key, purpose, names, len);
        let (mut next, vectors) = ((0, u32::MAX), vectors_for(len));
        if let Some(vectors) = vectors {
            vectors.part(groups, skips);
        }
        loop {
            hits.len = 0;
            match vectors {
                Some(vectors) => vectors.hits(groups, skips, passes, OUTPUTS, hits),
                None => groups[0].hits_one_by_one::<OUTPUTS>(skips, &mut next, hits),
            }
            if hits.len == 0 {
                return;
            }
            visit(hits);
        }
    }
}

impl Group {
    /// Fills `hits` row by row, from the place in `next` and after the coin there.
    #[inline(always)]
    fn hits_one_by_one<const OUTPUTS: bool>(
        &mut self,
        skips: &[Skips; LANES],
        (place, latest): &mut (usize, u32),
        hits: &mut Hits,
    ) {
        while *place < self.streams.len {
            let mut stream = self.streams.get(*place);
            let (skips, coins) = (skips[*place], self.coins[*place].into());
            while let coin = u64::from(latest.wrapping_add(1)) + skips.failures(&mut stream)
                && coin < coins
            {
                *latest = coin as u32;
                (hits.places[hits.len], hits.coins[hits.len]) = (*place as u32, *latest);
                hits.outputs[hits.len] = if OUTPUTS { stream.next_u32() } else { 0 };
                hits.len += 1;
                if hits.len == LANES {
                    return self.streams.name(*place, stream.words());
                }
            }
            (*place, *latest) = (*place + 1, u32::MAX);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::MOST_COINS;
    use super::super::tests::{CHANCES, coins_for};
    use super::*;

    #[test]
    fn waits_are_those_of_the_exact_logarithm() {
        let mut luck = Key::new(7, 8).stream(Purpose::Study, 0, 0, 0);
        let (mut hits, mut steps, mut tags) = (Rows::default().hits, NO_WORDS, NO_WORDS);
        for _ in 0..2000 {
            let laws: [_; LANES] = std::array::from_fn(|_| {
                let hazard = libm::exp(2.0 - 18.0 * luck.uniform() * luck.uniform());
                let width = 1 + luck.below(60);
                (Skips::of_hazard(hazard), width, -libm::expm1(-hazard * f64::from(width)))
            });
            let waits = laws.map(|(skips, width, reach)| Wait::new(skips, reach).from(9, width));
            hits.len = LANES - luck.below(9) as usize;
            for at in 0..hits.len {
                let output = luck.next_u32() >> (luck.below(2) * luck.below(32));
                hits.outputs[at] = if at % 2 == 0 { output } else { !output };
                hits.places[at] = luck.below(LANES as u32);
            }
            let exactly = |place: usize, output: u32| {
                laws[place].0.failures_within(output, laws[place].1, laws[place].2)
            };
            hits.wait(&waits, (&mut steps, &mut tags), exactly);
            for (at, place) in hits.places[..hits.len].iter().map(|&one| one as usize).enumerate() {
                let wanted = (9 + exactly(place, hits.outputs[at]), laws[place].1);
                assert_eq!((steps[at], tags[at]), wanted);
            }
        }
    }

    #[test]
    fn rows_draw_what_single_streams_do() {
        let (key, mut rows) = (Key::new(1, 2), Rows::default());
        let mut luck = key.stream(Purpose::Study, 0, 0, 0);
        for count in (0..=LANES).chain(0..=LANES) {
            let (mut wanted, mut found) = (Vec::new(), Vec::new());
            let (mut names, is_alike) = ([NO_WORDS; 3], luck.below(3) == 0);
            let [subjects, occasions, details] = &mut names;
            for place in 0..count {
                let chance = CHANCES[if is_alike { count % 8 } else { luck.below(8) as usize }];
                let (name, skips) = ([(); 3].map(|()| luck.next_u32()), Skips::new(chance));
                let times = if count < 12 { 100 } else { 1 };
                let coins = (times * coins_for(chance, &mut luck)).min(MOST_COINS);
                rows.set(place, skips, coins as u32);
                [subjects[place], occasions[place], details[place]] = name;
                let mut stream = key.stream(Purpose::Edge, name[0], name[1], name[2]);
                skips.each(&mut stream, coins, |coin, stream| {
                    wanted.push([place as u32, coin as u32, stream.next_u32()]);
                });
            }
            rows.draw::<true>((key, Purpose::Edge), names.each_ref(), count, |hits| {
                let Hits { len, places, coins, outputs } = hits;
                found.extend((0..*len).map(|at| [places[at], coins[at], outputs[at]]));
            });
            found.sort_unstable();
            assert_eq!(found, wanted);
        }
    }
}
