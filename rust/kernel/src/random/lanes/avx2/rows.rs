//! Reading rows of coins in vectors. Rows that have ended are packed out after each skip.

use super::{Group, Halves, Hits, LANES, Passes, Places, Skips, Streams, Wait, Words};
use super::{
    after, all, coarse_uniform, failures, load, minus_ln_in, next, next_all, rough, scaled,
};
use super::{short, splat, store, widened};
use crate::random::exponential::{COARSE_SCALE, SLICES};
use bytemuck::cast;
use std::arch::x86_64::*;

/// For each mask of lanes, a permutation that puts those lanes first.
static PACKINGS: [[u32; 8]; 256] = {
    let (mut packings, mut case) = ([[0; 8]; 256], 0);
    while case < 256 * 8 {
        let (mask, lane) = (case as u32 / 8, case as u32 % 8);
        packings[mask as usize][(mask & ((1 << lane) - 1)).count_ones() as usize] = lane;
        case += 1;
    }
    packings
};

/// Puts each row of the first group before its first coin, and moves those whose skips take
/// two outputs to the second.
#[inline]
#[target_feature(enable = "avx2,popcnt")]
pub(super) fn part(groups: &mut [Group; 2], skips: &[Skips; LANES]) {
    let [coarse, fine] = groups;
    let (len, mut masks, mut others) = (coarse.streams.len, [0; LANES / 8], 0);
    let lots = skips.as_chunks::<8>().0;
    for ((at, mask), lot) in (0..len).step_by(8).zip(&mut masks).zip(lots) {
        store(&mut coarse.coin, at, splat(u32::MAX));
        store(
            &mut coarse.places,
            at,
            _mm256_add_epi32(splat(at as u32), cast([0, 1, 2, 3, 4, 5, 6, 7])),
        );
        let scales: Halves = cast(lot.map(|skips| skips.scale));
        *mask = compared::<_CMP_NLE_UQ>(scales, COARSE_SCALE) & within(len, at);
        others |= compared::<_CMP_NEQ_UQ>(scales, skips[0].scale) & within(len, at);
    }
    coarse.is_short = others == 0 && skips[0].scale <= rough::MOST_SCALE;
    fine.streams.len = 0;
    if masks != [0; LANES / 8] {
        fine.streams.len = moved(fields(coarse).map(|all| &*all), fields(fine), len, &masks);
        coarse.streams.len = kept(fields(coarse), len, &masks.map(|mask| !mask));
    }
}

/// Takes every row to its next success, and again, for as long as `hits` has room.
#[inline]
#[target_feature(enable = "avx2,popcnt")]
pub(super) fn hits(
    groups: &mut [Group; 2],
    skips: &[Skips; LANES],
    passes: &mut Passes,
    has_outputs: bool,
    hits: &mut Hits,
) {
    let Passes { uniforms, skipped } = passes;
    for (group, is_fine) in groups.iter_mut().zip([false, true]) {
        while group.streams.len > 0 && hits.len + group.streams.len <= LANES {
            let (len, Group { streams, places, is_short, .. }) = (group.streams.len, &mut *group);
            if is_fine {
                fine_skips(streams, (places, skips), skipped);
            } else if *is_short && len <= 8 && !has_outputs {
                last_hits(group, skips[0], hits);
                break;
            } else if *is_short {
                next_all(streams, skipped, 0);
                (0..len)
                    .step_by(8)
                    .for_each(|at| store(skipped, at, short(load(skipped, at), skips[0])));
            } else {
                coarse_skips(streams, (places, skips), uniforms, skipped);
            }
            advance(group, skipped);
            for at in (0..group.streams.len).step_by(8) {
                store(&mut hits.places, hits.len + at, load(&group.places, at));
                store(&mut hits.coins, hits.len + at, load(&group.coin, at));
            }
            if has_outputs {
                next_all(&mut group.streams, &mut hits.outputs, hits.len);
            }
            hits.len += group.streams.len;
        }
    }
}

/// Does what `hits` does for the last eight rows or fewer. They stay in registers and are not
/// packed, so a round need not wait for the one before.
#[inline]
#[target_feature(enable = "avx2,popcnt")]
fn last_hits(group: &mut Group, skips: Skips, hits: &mut Hits) {
    let mut streams = [0, 1, 2].map(|word| load(&group.streams.words[word], 0));
    let (places, coins) = (load(&group.places, 0), load(&group.coins, 0));
    let (mut coin, mut going) = (load(&group.coin, 0), within(group.streams.len, 0));
    while going != 0 && hits.len + going.count_ones() as usize <= LANES {
        let ended;
        (coin, ended) = after(coin, short(next(&mut streams), skips), coins);
        going &= !ended as u8;
        let packing = cast(PACKINGS[usize::from(going)]);
        store(&mut hits.places, hits.len, _mm256_permutevar8x32_epi32(places, packing));
        store(&mut hits.coins, hits.len, _mm256_permutevar8x32_epi32(coin, packing));
        hits.len += going.count_ones() as usize;
    }
    if going == 0 {
        group.streams.len = 0;
    } else {
        (0..3).for_each(|word| store(&mut group.streams.words[word], 0, streams[word]));
        store(&mut group.coin, 0, coin);
    }
}

#[inline]
#[target_feature(enable = "avx2,popcnt")]
pub(super) fn keep_hits(hits: &mut Hits, wanted: Places) {
    let Hits { len, places, coins, outputs } = hits;
    *len = kept([places, coins, outputs], *len, &cast(wanted.0));
}

#[inline]
#[target_feature(enable = "avx2")]
pub(super) fn at_most(words: &Words, len: usize, highest: u32, places: &mut Places) {
    let mut masks = [0u8; LANES / 8];
    for (at, mask) in (0..len).step_by(8).zip(&mut masks) {
        let own = load(words, at);
        let passes = _mm256_cmpeq_epi32(_mm256_min_epu32(own, splat(highest)), own);
        *mask = _mm256_movemask_ps(cast(passes)) as u8 & within(len, at);
    }
    places.0 = cast(masks);
}

/// Does what `Hits::wait` does, and marks the hits that it leaves to the exact logarithm.
#[inline]
#[target_feature(enable = "avx2,popcnt")]
pub(super) fn wait(
    hits: &Hits,
    waits: &[Wait; LANES],
    steps: &mut Words,
    tags: &mut Words,
    doubts: &mut Places,
) {
    let mut masks = [0u8; LANES / 8];
    for (at, mask) in (0..hits.len).step_by(8).zip(&mut masks) {
        let own = |lane: usize| waits[hits.places[at % LANES + lane] as usize % LANES].words;
        let pair = |lane: usize| cast([own(lane), own(lane + 4)]);
        let ([a, b], [c, d]) = (widened(pair(0), pair(1)), widened(pair(2), pair(3)));
        let (reaches, scales) = (_mm256_unpacklo_epi64(a, c), _mm256_unpackhi_epi64(a, c));
        let (delays, doubt) =
            rough::failures_within(load(&hits.outputs, at), cast(reaches), cast(scales));
        store(steps, at, _mm256_add_epi32(_mm256_unpacklo_epi64(b, d), delays));
        store(tags, at, _mm256_unpackhi_epi64(b, d));
        *mask = doubt as u8 & within(hits.len, at);
    }
    doubts.0 = cast(masks);
}

/// The chance of each of a group's rows: its place, and the skips of each place.
type Chances<'a> = (&'a Words, &'a [Skips; LANES]);

#[inline]
#[target_feature(enable = "avx2")]
fn fine_skips(
    Streams { words: [x, y, z], len, .. }: &mut Streams,
    (places, skips): Chances,
    skipped: &mut Words,
) {
    for at in (0..*len).step_by(8) {
        let mut streams = [load(x, at), load(y, at), load(z, at)];
        let scales = by_place(places, at, |place| skips[place].scale);
        store(skipped, at, failures::<true>(&mut streams, scales));
        store(x, at, streams[0]);
        store(y, at, streams[1]);
        store(z, at, streams[2]);
    }
}

/// A processor overlaps the rounds of a short loop much better than those of a long one, so the
/// uniform numbers and their logarithms have a pass each.
#[inline]
#[target_feature(enable = "avx2")]
fn coarse_skips(
    streams: &mut Streams,
    (places, skips): Chances,
    uniforms: &mut [[[f64; 4]; 2]; LANES / 8],
    skipped: &mut Words,
) {
    next_all(streams, skipped, 0);
    for (at, own) in (0..streams.len).step_by(8).zip(&mut *uniforms) {
        *own = cast(coarse_uniform(load(skipped, at)));
    }
    for own in &mut uniforms.as_flattened_mut()[..streams.len.div_ceil(8) * 2] {
        let slices = own.map(|x| x.to_bits() >> (52 - SLICES.ilog2()));
        *own = cast(minus_ln_in(cast(*own), slices));
    }
    for (at, &logs) in (0..streams.len).step_by(8).zip(&*uniforms) {
        store(skipped, at, scaled(cast(logs), by_place(places, at, |place| skips[place].scale)));
    }
}

/// Takes each row past its failures to its next success, and drops those that have none.
#[inline]
#[target_feature(enable = "avx2,popcnt")]
fn advance(group: &mut Group, skipped: &Words) {
    let mut masks = [0; LANES / 8];
    for (at, mask) in (0..group.streams.len).step_by(8).zip(&mut masks) {
        let (next, ended) = after(load(&group.coin, at), load(skipped, at), load(&group.coins, at));
        *mask = !ended as u8;
        store(&mut group.coin, at, next);
    }
    let len = group.streams.len;
    group.streams.len = kept(fields(group), len, &masks);
}

#[inline(always)]
fn fields(group: &mut Group) -> [&mut Words; 6] {
    let Group { streams: Streams { words: [x, y, z], .. }, coin, coins, places, .. } = group;
    [x, y, z, coin, coins, places]
}

/// Calls `pack` for each eight of `len` places, with where they are, where those whose bits are set
/// belong, and the permutation that puts those first. Returns how many bits are set.
#[inline]
#[target_feature(enable = "avx2,popcnt")]
fn packed(
    len: usize,
    masks: &[u8; LANES / 8],
    mut pack: impl FnMut(usize, usize, __m256i),
) -> usize {
    let mut count = 0;
    for (at, &mask) in (0..len).step_by(8).zip(masks) {
        let mask = mask & within(len, at);
        pack(at, count, cast(PACKINGS[usize::from(mask)]));
        count += mask.count_ones() as usize;
    }
    count
}

/// Keeps the places whose bits are set, in their order, and returns their number.
#[inline]
#[target_feature(enable = "avx2,popcnt")]
fn kept<const N: usize>(mut fields: [&mut Words; N], len: usize, masks: &[u8; LANES / 8]) -> usize {
    packed(len, masks, |from, to, packing| {
        for words in &mut fields {
            store(words, to, _mm256_permutevar8x32_epi32(load(words, from), packing));
        }
    })
}

/// Copies the places whose bits are set, and returns their number.
#[inline]
#[target_feature(enable = "avx2,popcnt")]
fn moved(old: [&Words; 6], mut new: [&mut Words; 6], len: usize, masks: &[u8; LANES / 8]) -> usize {
    packed(len, masks, |from, to, packing| {
        for (old, new) in old.iter().zip(&mut new) {
            store(new, to, _mm256_permutevar8x32_epi32(load(old, from), packing));
        }
    })
}

/// A bit for each of the eight lanes from `at` that is below `len`.
#[inline(always)]
fn within(len: usize, at: usize) -> u8 {
    !(u32::MAX << (len - at).min(8)) as u8
}

/// A number for each of the rows from `at`, by its place.
#[inline(always)]
fn by_place(places: &Words, at: usize, number: impl Fn(usize) -> f64) -> Halves {
    let of = |lane: usize| number(places[at % LANES + lane] as usize % LANES);
    [cast([of(0), of(1), of(4), of(5)]), cast([of(2), of(3), of(6), of(7)])]
}

/// A bit for each of eight numbers, in their own order, that compares so with another.
#[inline]
#[target_feature(enable = "avx2")]
fn compared<const HOW: i32>(numbers: Halves, other: f64) -> u8 {
    let bits = |half: usize| _mm256_movemask_pd(_mm256_cmp_pd::<HOW>(numbers[half], all(other)));
    (bits(0) | bits(1) << 4) as u8
}
