//! Up to `LANES` streams that are seeded together, and give their outputs together.

use super::{FEWEST, Key, LANES, NO_WORDS, Places, Purpose, Taus88, Words, vectors_for};
use crate::random::uniform_of;

/// Streams side by side. Each is first given its name, and then all are seeded.
///
/// Like the other structs of `Words`, it is aligned so that no vector lies across two cache lines.
#[derive(Debug)]
#[repr(C, align(32))]
pub(crate) struct Streams {
    /// Each stream's subject, occasion and detail; and once it is seeded, its state.
    pub(super) words: [Words; 3],
    pub(super) len: usize,
    outputs: Vec<Words>,
}

impl Default for Streams {
    fn default() -> Self {
        Self { words: [NO_WORDS; 3], len: 0, outputs: Vec::new() }
    }
}

impl Streams {
    /// Gives a stream the subject, the occasion and the detail of `Key::stream`.
    #[inline(always)]
    pub(super) fn name(&mut self, at: usize, name: [u32; 3]) {
        let [x, y, z] = &mut self.words;
        [x[at % LANES], y[at % LANES], z[at % LANES]] = name;
    }

    /// Seeds the first `len` streams from their names.
    #[inline(always)]
    fn seed(&mut self, key: Key, purpose: Purpose, len: usize) {
        self.len = len.min(LANES);
        if let Some(vectors) = vectors_for(len) {
            return vectors.seed(self, key, purpose);
        }
        for at in 0..self.len {
            let [subject, occasion, detail] = self.words(at);
            self.name(at, key.stream(purpose, subject, occasion, detail).words());
        }
    }

    /// Names a stream for each of up to `LANES` items, and seeds them.
    #[inline(always)]
    pub fn start(&mut self, key: Key, purpose: Purpose, names: impl Iterator<Item = [u32; 3]>) {
        let named = (0..LANES).zip(names).map(|(at, name)| self.name(at, name));
        let len = named.fold(0, |len, ()| len + 1);
        self.seed(key, purpose, len);
    }

    /// Seeds a stream for each of the first `len` subjects, occasions and details.
    #[inline(always)]
    pub fn start_for(&mut self, key: Key, purpose: Purpose, names: [&Words; 3], len: usize) {
        if len < FEWEST {
            (0..len).for_each(|at| self.name(at, names.map(|words| words[at])));
        } else {
            (0..3).for_each(|word| self.words[word][..len].copy_from_slice(&names[word][..len]));
        }
        self.seed(key, purpose, len);
    }

    /// Puts each stream's next output in `outputs`.
    #[inline(always)]
    pub fn next(&mut self, outputs: &mut Words) {
        if let Some(vectors) = vectors_for(self.len) {
            return vectors.next(self, outputs);
        }
        for (at, output) in outputs[..self.len].iter_mut().enumerate() {
            let mut stream = self.get(at);
            *output = stream.next_u32();
            self.name(at, stream.words());
        }
    }

    /// Draws a uniform number from each stream, and gives the places of those that pass a test.
    #[inline(always)]
    pub fn with_luck(&mut self, test: impl Fn(usize, f64) -> bool) -> Places {
        let mut outputs = std::mem::take(&mut self.outputs);
        outputs.resize(2, NO_WORDS);
        outputs.iter_mut().for_each(|words| self.next(words));
        let (first, second) = (&outputs[0], &outputs[1]);
        let passed = Places::passing(self.len, |at| test(at, uniform_of(first[at], second[at])));
        self.outputs = outputs;
        passed
    }

    /// A copy of one stream, which goes on from where it stands.
    #[inline(always)]
    pub fn get(&self, at: usize) -> Taus88 {
        Taus88::from_words(self.words(at))
    }

    #[inline(always)]
    fn words(&self, at: usize) -> [u32; 3] {
        let [x, y, z] = &self.words;
        [x[at % LANES], y[at % LANES], z[at % LANES]]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn streams_side_by_side_give_what_single_ones_do() {
        let (key, mut streams, mut outputs) = (Key::new(5, 6), Streams::default(), NO_WORDS);
        let mut luck = key.stream(Purpose::Study, 0, 0, 0);
        for len in 0..=LANES {
            let names: Vec<[u32; 3]> =
                (0..len).map(|_| [(); 3].map(|()| luck.next_u32())).collect();
            let single = |&[a, b, c]: &[u32; 3]| key.stream(Purpose::Edge, a, b, c);
            let mut singles: Vec<Taus88> = names.iter().map(single).collect();
            streams.start(key, Purpose::Edge, names.into_iter());
            for _ in 0..3 {
                streams.next(&mut outputs);
                assert!(singles.iter_mut().map(Taus88::next_u32).eq(outputs[..len].to_vec()));
            }
        }
    }
}
