//! People who go straight, now and then turn or change speed, and bounce off the sides.
//!
//! A coordinate is kept unfolded, on a circle of twice the side, which is all of a `u32`. So a step
//! is one wrapping addition, which the compiler does in vector lanes, and folding does the bounce.

use super::grid::Entry;
use crate::engine::contacts::Candidate;
use crate::engine::modifiers::Slowdown;
use crate::model::space::Space;
use crate::random::{Key, Purpose};
use std::f64::consts::TAU;
use std::sync::LazyLock;

/// People are moved in blocks, each with its own streams. The number is part of the results.
pub(super) const BLOCK: usize = 8192;
const HEADINGS: usize = 1024;

static DIRECTIONS: LazyLock<[[f64; 2]; HEADINGS]> = LazyLock::new(|| {
    let angle = |heading: usize| TAU * (heading as f64 + 0.5) / HEADINGS as f64;
    std::array::from_fn(|heading| [libm::cos(angle(heading)), libm::sin(angle(heading))])
});

/// Up to `BLOCK` consecutive people, with where they are and where they are going.
#[derive(Debug, Clone, Default)]
pub(super) struct Block {
    pub first: u32,
    unfolded: Vec<[u32; 2]>,
    velocities: Vec<[u32; 2]>,
    /// The heading, and the speed in 65,536ths of twice the mean.
    gaits: Vec<[u16; 2]>,
    /// Within a step: the block's people who are in the grid, and the chances that came up.
    pub listed: Vec<Entry>,
    pub hits: Vec<Candidate>,
}

/// What turns a gait into a velocity.
pub(super) struct Pace<'a> {
    scales: [f64; 2],
    directions: &'a [[f64; 2]; HEADINGS],
    slowdowns: &'a [Slowdown],
}

impl<'a> Pace<'a> {
    pub fn new(space: &Space, slowdowns: &'a [Slowdown]) -> Self {
        let scales = space.units.map(|unit| 2.0 * space.speed / unit / 65_536.0);
        Self { scales, directions: &DIRECTIONS, slowdowns }
    }

    #[inline(always)]
    fn velocity(&self, person: u32, [heading, speed]: [u16; 2]) -> [u32; 2] {
        let slowed = |speed: f64, slowdown: &Slowdown| speed * slowdown.factor_for(person);
        let speed = self.slowdowns.iter().fold(f64::from(speed) + 0.5, slowed);
        let direction = self.directions[usize::from(heading) % HEADINGS];
        // Adding 1.5 x 2^52 leaves the nearest whole number in the low bits, wrapped as it should be.
        let whole = |units: f64| (units + (3u64 << 51) as f64).to_bits() as u32;
        [0, 1].map(|axis| whole(speed * direction[axis] * self.scales[axis]))
    }
}

#[inline(always)]
fn folded(unfolded: [u32; 2]) -> [u32; 2] {
    unfolded.map(|place| (place as i32).unsigned_abs())
}

impl Block {
    /// Draws the people's positions and gaits. `set_pace` then gives them velocities.
    pub fn start(&mut self, people: std::ops::Range<u32>, space: &Space, key: Key) {
        self.first = people.start;
        self.unfolded.clear();
        self.gaits.clear();
        self.hits.clear();
        for person in people {
            let mut stream = key.stream(Purpose::Movement, person, 0, 0);
            let (gait, drawn) = (stream.next_u32(), [stream.next_u32(), stream.next_u32()]);
            self.gaits.push([gait as u16, (gait >> 16) as u16]);
            let given = |axis: usize| space.positions.get(axis).map(|all| all[person as usize]);
            self.unfolded.push([0, 1].map(|axis| given(axis).unwrap_or(drawn[axis])));
        }
    }

    pub fn set_pace(&mut self, pace: &Pace) {
        self.velocities.clear();
        let gaits = (self.first..).zip(&self.gaits);
        self.velocities.extend(gaits.map(|(person, &gait)| pace.velocity(person, gait)));
    }

    #[inline(always)]
    pub fn entry(&self, place: u16) -> Entry {
        let position = folded(self.unfolded[usize::from(place)]);
        Entry { position, person: self.first + u32::from(place) }
    }

    #[inline(always)]
    pub fn positions(&self) -> impl ExactSizeIterator<Item = [u32; 2]> {
        self.unfolded.iter().copied().map(folded)
    }

    /// Everyone moves, and then some change their heading or their speed.
    pub fn walk(&mut self, space: &Space, pace: &Pace, key: Key, step: u32) {
        let places = self.unfolded.as_flattened_mut().iter_mut();
        for (place, velocity) in places.zip(self.velocities.as_flattened()) {
            *place = place.wrapping_add(*velocity);
        }
        // One read of each line in turn brings the gaits into the cache sooner than skips would.
        std::hint::black_box(self.gaits.iter().step_by(16).fold(0, |all, gait| all ^ gait[0]));
        // The draws and the changes are in separate loops, each short enough to overlap itself.
        let mut changes = [[0; 2]; BLOCK];
        for (part, skips) in [space.turns, space.speed_changes].into_iter().enumerate() {
            let mut stream = key.stream(Purpose::Movement, self.first, step, 1 + part as u32);
            let mut count = 0;
            skips.each(&mut stream, self.gaits.len() as u64, |place, stream| {
                changes[count % BLOCK] = [place as u16, (stream.next_u32() >> 16) as u16];
                count += 1;
            });
            let (gaits, velocities) = (&mut self.gaits[..], &mut self.velocities[..]);
            for &[place, value] in &changes[..count] {
                let (person, place) = (self.first + u32::from(place), usize::from(place));
                let gait =
                    if part == 0 { [value, gaits[place][1]] } else { [gaits[place][0], value] };
                (gaits[place], velocities[place]) = (gait, pace.velocity(person, gait));
            }
        }
    }
}
