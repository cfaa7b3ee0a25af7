//! Many streams at once. With AVX2, eight go in the lanes of a vector; the draws are the same.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(not(target_arch = "x86_64"))]
#[path = "absent.rs"]
mod avx2;

use super::{Key, Purpose, Skips, Taus88};
use avx2::Avx2;

/// The most streams that are drawn together.
pub(crate) const LANES: usize = 256;
/// Fewer streams than this are quicker to draw one by one.
pub(crate) const FEWEST: usize = 6;
/// With more coins, a place in the row and a skip would not add up within 32 bits.
const MOST_COINS: u64 = i32::MAX as u64;

/// A word for each stream, with room to load a whole vector at any index.
type Words = [u32; LANES + 8];

/// Whether this process uses vector code.
pub fn uses_vectors() -> bool {
    Avx2::get().is_some()
}

/// A row of coins, and the subject, occasion and detail of its stream.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Row {
    pub name: [u32; 3],
    pub skips: Skips,
    pub coins: u64,
}

/// The arguments of `failures_within`, for a wait that is drawn after each success.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Delay {
    pub skips: Skips,
    pub width: u32,
    pub reach: f64,
}

/// The rows that have not yet ended, field by field.
#[derive(Debug)]
struct Group {
    /// Each stream's name, and then its state.
    words: [Words; 3],
    /// The latest success, and the number of coins.
    coin: Words,
    coins: Words,
    places: Words,
    len: usize,
}

/// Rows of coins, each at a place below `LANES`, that are gathered and then read together.
#[derive(Debug)]
pub(crate) struct Lanes {
    vectors: Option<Avx2>,
    /// The first group has the rows whose skips take one output each, and the second those that
    /// take two.
    groups: [Group; 2],
    singles: Vec<(usize, Row)>,
    skips: [Skips; LANES],
    delays: [Delay; LANES],
    waits: Words,
}

impl Default for Lanes {
    fn default() -> Self {
        let none = [0; LANES + 8];
        let group = || Group { words: [none; 3], coin: none, coins: none, places: none, len: 0 };
        Self {
            vectors: None,
            groups: [group(), group()],
            singles: Vec::new(),
            skips: [Skips::default(); LANES],
            delays: [Delay::default(); LANES],
            waits: none,
        }
    }
}

impl Lanes {
    /// Prepares for at most this many rows.
    #[inline(always)]
    pub fn begin(&mut self, rows: usize) {
        self.vectors = if rows >= FEWEST { Avx2::get() } else { None };
    }

    #[inline(always)]
    pub fn add(&mut self, place: usize, row: Row) {
        if self.vectors.is_none() || row.coins > MOST_COINS {
            return self.singles.push((place, row));
        }
        let group = &mut self.groups[usize::from(!row.skips.is_coarse())];
        let at = group.len % LANES;
        (0..3).for_each(|word| group.words[word][at] = row.name[word]);
        (group.coins[at], group.places[at]) = (row.coins as u32, place as u32);
        group.len += 1;
        self.skips[place % LANES] = row.skips;
    }

    #[inline(always)]
    pub fn add_delayed(&mut self, place: usize, row: Row, delay: Delay) {
        self.delays[place % LANES] = delay;
        if delay.reach > Skips::FAINT {
            self.add(place, row)
        } else {
            self.singles.push((place, row))
        }
    }

    /// Visits every success, in no promised order, with its row's place, its coin and its wait.
    #[inline(always)]
    pub fn draw<const DELAYED: bool>(
        &mut self,
        (key, purpose): (Key, Purpose),
        mut visit: impl FnMut(usize, u64, u32),
    ) {
        for &(place, Row { name: [subject, occasion, detail], skips, coins }) in &self.singles {
            let Delay { skips: within, width, reach } = self.delays[place % LANES];
            skips.each(
                &mut key.stream(purpose, subject, occasion, detail),
                coins,
                |coin, stream| {
                    visit(
                        place,
                        coin,
                        if DELAYED { within.failures_within(stream, width, reach) } else { 0 },
                    )
                },
            );
        }
        self.singles.clear();
        let Some(vectors) = self.vectors else { return };
        for (group, is_fine) in self.groups.iter_mut().zip([false, true]) {
            vectors.seed(group, key, purpose);
            while group.len > 0 {
                vectors.skip(group, &self.skips, is_fine);
                if DELAYED {
                    vectors.wait(group, &self.delays, &mut self.waits);
                }
                for at in 0..group.len.min(LANES) {
                    visit(group.places[at] as usize, group.coin[at].into(), self.waits[at]);
                }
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

impl Key {
    /// The first output of the stream of each subject and occasion.
    #[inline(always)]
    pub fn first_outputs(self, purpose: Purpose, names: (&[u32], &[u32]), outputs: &mut [u32]) {
        match Avx2::get().filter(|_| outputs.len() >= FEWEST) {
            Some(vectors) => vectors.first_outputs(self, purpose, names, outputs),
            None => first_outputs(self, purpose, names, outputs),
        }
    }
}

#[inline(always)]
fn first_outputs(key: Key, purpose: Purpose, names: (&[u32], &[u32]), outputs: &mut [u32]) {
    for (output, (&subject, &occasion)) in outputs.iter_mut().zip(names.0.iter().zip(names.1)) {
        *output = key.stream(purpose, subject, occasion, 0).next_u32();
    }
}

impl Skips {
    /// Replaces each output by the failures that it stands for. Only for coarse skips.
    #[inline(always)]
    pub fn failures_of(self, outputs: &mut [u32]) {
        let (whole, rest) = outputs.as_chunks_mut();
        match Avx2::get().filter(|_| !whole.is_empty()) {
            Some(vectors) => vectors.failures_of(self, whole),
            None => whole.as_flattened_mut().iter_mut().for_each(|one| *one = self.coarse(*one)),
        }
        rest.iter_mut().for_each(|one| *one = self.coarse(*one));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CHANCES: [f64; 8] = [0.0, 1e-13, 1e-9, 9e-7, 1e-6, 0.003, 0.4, 1.0];

    fn coins_for(chance: f64, stream: &mut Taus88) -> u64 {
        (f64::from(stream.below(1000)) / 100.0 / chance.max(1e-13)) as u64
    }

    #[test]
    fn lanes_draw_what_single_streams_do() {
        let (key, mut lanes) = (Key::new(1, 2), Lanes::default());
        let mut luck = key.stream(Purpose::Study, 0, 0, 0);
        for count in (0..=LANES).chain(0..=LANES) {
            let (mut wanted, mut found) = (Vec::new(), Vec::new());
            lanes.begin(count);
            for place in 0..count {
                let [chance, within] = [(); 2].map(|()| CHANCES[luck.below(8) as usize]);
                let (name, width) = ([(); 3].map(|()| luck.next_u32()), 1 + luck.below(300));
                let row =
                    Row { name, skips: Skips::new(chance), coins: coins_for(chance, &mut luck) };
                let reach = 1.0 - libm::pow(1.0 - within, width.into());
                let delay = Delay { skips: Skips::new(within), width, reach };
                lanes.add_delayed(place, row, delay);
                let mut stream = key.stream(Purpose::Edge, name[0], name[1], name[2]);
                row.skips.each(&mut stream, row.coins, |coin, stream| {
                    wanted.push((place, coin, delay.skips.failures_within(stream, width, reach)));
                });
            }
            lanes.draw::<true>((key, Purpose::Edge), |place, coin, wait| {
                found.push((place, coin, wait))
            });
            found.sort_unstable();
            assert_eq!(found, wanted);
        }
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
        let given: Vec<u32> = (0..2000).chain(u32::MAX - 2000..=u32::MAX).collect();
        for skips in CHANCES[4..].iter().map(|&chance| Skips::new(chance)) {
            let mut outputs = given.clone();
            skips.failures_of(&mut outputs);
            assert!(given.iter().map(|&output| skips.coarse(output)).eq(outputs));
        }
    }
}
