//! Many streams at once. With AVX2, eight go in the lanes of a vector; the draws are the same.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(not(target_arch = "x86_64"))]
#[path = "absent.rs"]
mod avx2;
mod rows;
mod streams;

use super::{Key, Purpose, Skips, Taus88};
use avx2::Avx2;
pub(crate) use rows::{Hits, Rows, Wait};
pub(crate) use streams::Streams;

/// The most streams that are drawn together.
pub(crate) const LANES: usize = 256;
/// Fewer streams than this are quicker to draw one by one.
pub(crate) const FEWEST: usize = 6;
/// With more coins, a place in the row and a skip would not add up within 32 bits.
pub(crate) const MOST_COINS: u64 = i32::MAX as u64;

/// A word for each stream, with room to load a whole vector at any index.
pub(crate) type Words = [u32; LANES + 8];
pub(crate) const NO_WORDS: Words = [0; LANES + 8];

/// Whether this process uses vector code.
pub fn uses_vectors() -> bool {
    Avx2::get().is_some()
}

/// The vector code, if there is any and it pays for this many streams.
#[inline(always)]
fn vectors_for(streams: usize) -> Option<Avx2> {
    if streams >= FEWEST { Avx2::get() } else { None }
}

/// Some of the places below `LANES`, one bit each.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Places([u64; LANES / 64]);

impl Places {
    /// The places below `len` that pass a test. The tests are made without a branch, so their
    /// reads overlap and an unpredictable answer costs nothing.
    #[inline(always)]
    pub fn passing(len: usize, test: impl Fn(usize) -> bool) -> Self {
        let mut all = [0; LANES / 64];
        for (first, bits) in (0..len).step_by(64).zip(&mut all) {
            let places = (first..len.min(first + 64)).rev();
            *bits = places.fold(0, |bits, at| bits << 1 | u64::from(test(at % LANES)));
        }
        Self(all)
    }

    /// The places below `len` whose words are at most `highest`.
    #[inline(always)]
    pub fn at_most(words: &Words, len: usize, highest: u32) -> Self {
        let mut all = Self::default();
        match vectors_for(len) {
            Some(vectors) => vectors.at_most(words, len, highest, &mut all),
            None => all = Self::passing(len, |at| words[at] <= highest),
        }
        all
    }

    /// Visits them in order.
    #[inline(always)]
    pub fn each(self, mut visit: impl FnMut(usize)) {
        for (first, mut bits) in (0..).step_by(64).zip(self.0) {
            while bits != 0 {
                visit((first + bits.trailing_zeros() as usize) % LANES);
                bits &= bits - 1;
            }
        }
    }
}

/// Eight long rows with the same chance, which are drawn together and then read one by one.
#[derive(Debug, Default)]
pub(crate) struct Octet {
    skips: Skips,
    rows: Vec<(Taus88, u64)>,
    /// The first success of each row, then the second, and so on to its number of coins.
    drawn: Vec<[u32; 8]>,
}

impl Octet {
    /// Draws at most eight rows, each given as its stream and its number of coins.
    pub fn draw(&mut self, skips: Skips, rows: impl Iterator<Item = (Taus88, u64)>) {
        self.skips = skips;
        self.rows.clear();
        self.rows.extend(rows);
        self.drawn.clear();
        let fit = self.rows.len() > 2 && self.rows.iter().all(|row| row.1 <= MOST_COINS);
        if let Some(vectors) = Avx2::get().filter(|_| fit) {
            vectors.octet(skips, &self.rows, &mut self.drawn);
        }
    }

    /// Visits one row's successes, in order.
    #[inline(always)]
    pub fn each(&self, row: usize, mut visit: impl FnMut(u64)) {
        let (mut stream, coins) = self.rows[row].clone();
        if self.drawn.is_empty() {
            return self.skips.each(&mut stream, coins, |coin, _| visit(coin));
        }
        let own = self.drawn.iter().map(|all| u64::from(all[row % 8]));
        own.take_while(|&coin| coin < coins).for_each(visit);
    }
}

impl Skips {
    /// Replaces each output by the failures that it stands for. Only for coarse skips.
    #[inline(always)]
    pub fn failures_of(self, outputs: &mut Words, len: usize) {
        match vectors_for(len) {
            Some(vectors) => vectors.failures_of(self, outputs, len),
            None => outputs[..len].iter_mut().for_each(|one| *one = self.coarse(*one)),
        }
    }
}

/// Replaces each output by the number of the sorted `thresholds` that it reaches.
#[inline(always)]
pub(crate) fn count_reached(thresholds: &[u32], outputs: &mut Words, len: usize) {
    // In vectors, comparing with all of a short table is quicker than searching it.
    match vectors_for(len).filter(|_| thresholds.len() <= 64) {
        Some(vectors) => vectors.count_reached(thresholds, outputs, len),
        None => {
            for output in &mut outputs[..len] {
                *output = thresholds.partition_point(|bound| bound <= output) as u32;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    pub const CHANCES: [f64; 8] = [0.0, 1e-13, 1e-9, 9e-7, 1e-6, 0.003, 0.4, 1.0];

    pub fn coins_for(chance: f64, stream: &mut Taus88) -> u64 {
        (f64::from(stream.below(1000)) / 100.0 / chance.max(1e-13)) as u64
    }

    #[test]
    fn an_octet_draws_what_single_streams_do() {
        let (key, mut octet) = (Key::new(3, 4), Octet::default());
        let mut luck = key.stream(Purpose::Study, 0, 0, 0);
        for (round, chance) in (0..400).zip(CHANCES.iter().cycle()) {
            let row =
                |at| (key.stream(Purpose::Tile, at, round, 0), coins_for(*chance, &mut luck) / 4);
            let rows: Vec<_> = (0..1 + round / 50).map(row).collect();
            octet.draw(Skips::new(*chance), rows.iter().cloned());
            for (at, (mut stream, coins)) in rows.into_iter().enumerate() {
                let (mut wanted, mut found) = (Vec::new(), Vec::new());
                Skips::new(*chance).each(&mut stream, coins, |coin, _| wanted.push(coin));
                octet.each(at, |coin| found.push(coin));
                assert_eq!(found, wanted);
            }
        }
    }

    #[test]
    fn outputs_at_both_ends_give_the_same_failures() {
        let given: Vec<u32> = (0..2048).chain(u32::MAX - 2047..=u32::MAX).collect();
        for skips in CHANCES[4..].iter().map(|&chance| Skips::new(chance)) {
            for some in given.chunks(LANES) {
                let mut outputs = NO_WORDS;
                outputs[..LANES].copy_from_slice(some);
                skips.failures_of(&mut outputs, LANES);
                assert!(some.iter().zip(outputs).all(|(&one, found)| skips.coarse(one) == found));
            }
        }
    }

    #[test]
    fn outputs_beside_each_step_of_a_short_skip_give_the_same_failures() {
        for scale in (1..=512).map(|halves| f64::from(halves) / 2.0 - 0.123) {
            let (skips, mut outputs) = (Skips::of_hazard(1.0 / scale), NO_WORDS);
            for failures in 1..(9.0 * scale) as u32 {
                let edge = libm::exp(-f64::from(failures) / scale) * 4_294_967_296.0;
                // A lane that is in doubt has the whole vector drawn exactly, so all eight are
                // alike.
                let near = [-1e-5, -8.5e-6, -1e-7, 1e-7, 8.5e-6, 1e-5]
                    .map(|off| (edge * (1.0 + off)) as u32);
                (0..48).for_each(|at| outputs[at] = near[at / 8]);
                skips.failures_of(&mut outputs, 48);
                assert!((0..6).all(|at| outputs[8 * at] == skips.coarse(near[at])), "{scale}");
            }
        }
    }

    #[test]
    fn an_output_reaches_the_thresholds_that_it_equals() {
        let (thresholds, mut outputs) = ([1, 7, 7, 1 << 31, u32::MAX], NO_WORDS);
        outputs[..9].copy_from_slice(&[0, 1, 6, 7, !0 >> 1, 1 << 31, !1, !0, 8]);
        count_reached(&thresholds, &mut outputs, 9);
        assert_eq!(outputs[..9], [0, 1, 1, 3, 3, 4, 4, 5, 3]);
    }
}
