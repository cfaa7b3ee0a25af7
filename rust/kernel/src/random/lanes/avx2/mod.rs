//! `taus88` and `exponential` for eight streams. Each operation is the scalar one, in the same
//! order.
//!
//! Eight words make two vectors of floats: lanes 0, 1, 4 and 5, and lanes 2, 3, 6 and 7. That is
//! how the quick shuffles fall.

mod hashing;
mod rough;
mod rows;

use super::rows::{Group, Passes, Wait};
use super::{Hits, Key, LANES, MOST_COINS, Places, Purpose, Skips, Streams, Taus88, Words};
use crate::random::exponential::{MIDDLES, SLICES};
use bytemuck::cast;
use std::arch::x86_64::*;
use std::f64::consts::LN_2;
use std::sync::LazyLock;

/// Proof that the processor has AVX2, and that `EPI_NO_VECTORS` is not set.
#[derive(Debug, Clone, Copy)]
pub(super) struct Avx2(());

/// Makes each function a method of `Avx2`, compiled for that instruction set.
macro_rules! with_avx2 {
    ($($(#[$doc:meta])* fn $name:ident($($argument:ident: $type:ty),*) $body:block)*) => {$(
        $(#[$doc])*
        #[inline(always)]
        #[expect(unsafe_code, reason = "see the benchmarks' page for the gain")]
        pub fn $name(self, $($argument: $type),*) {
            #[target_feature(enable = "avx2,popcnt")]
            fn compiled($($argument: $type),*) $body
            // SAFETY: the function is safe but for its features, and `get` has found those.
            unsafe { compiled($($argument),*) }
        }
    )*};
}

impl Avx2 {
    #[inline(always)]
    pub fn get() -> Option<Self> {
        static FOUND: LazyLock<bool> = LazyLock::new(|| {
            let wanted = std::env::var_os("EPI_NO_VECTORS").is_none_or(|value| value.is_empty());
            wanted && is_x86_feature_detected!("avx2") && is_x86_feature_detected!("popcnt")
        });
        FOUND.then_some(Self(()))
    }

    with_avx2! {
        fn seed(streams: &mut Streams, key: Key, purpose: Purpose) {
            hashing::seed(streams, key, purpose)
        }

        fn next(streams: &mut Streams, outputs: &mut Words) {
            next_all(streams, outputs, 0)
        }

        fn part(groups: &mut [Group; 2], skips: &[Skips; LANES]) {
            rows::part(groups, skips)
        }

        fn hits(
            groups: &mut [Group; 2],
            skips: &[Skips; LANES],
            passes: &mut Passes,
            has_outputs: bool,
            hits: &mut Hits
        ) {
            rows::hits(groups, skips, passes, has_outputs, hits)
        }

        fn keep_hits(hits: &mut Hits, wanted: Places) {
            rows::keep_hits(hits, wanted)
        }

        fn at_most(words: &Words, len: usize, highest: u32, places: &mut Places) {
            rows::at_most(words, len, highest, places)
        }

        fn wait(
            hits: &Hits,
            waits: &[Wait; LANES],
            steps: &mut Words,
            tags: &mut Words,
            doubts: &mut Places
        ) {
            rows::wait(hits, waits, steps, tags, doubts)
        }

        fn octet(skips: Skips, rows: &[(Taus88, u64)], drawn: &mut Vec<[u32; 8]>) {
            if skips.is_coarse() {
                draw_octet::<false>(skips, rows, drawn)
            } else {
                draw_octet::<true>(skips, rows, drawn)
            }
        }

        fn failures_of(skips: Skips, outputs: &mut Words, len: usize) {
            for at in (0..len).step_by(8) {
                let own = load(outputs, at);
                let is_short = skips.scale <= rough::MOST_SCALE;
                let exact = || coarse(own, [all(skips.scale); 2]);
                store(outputs, at, if is_short { short(own, skips) } else { exact() });
            }
        }

        fn count_reached(thresholds: &[u32], outputs: &mut Words, len: usize) {
            // The comparison is of signed words, so both sides have their first bit flipped.
            const SIGN: u32 = 1 << 31;
            for first in (0..len).step_by(32) {
                let places = [first, first + 8, first + 16, first + 24];
                let signed = places.map(|at| _mm256_xor_si256(load(outputs, at), splat(SIGN)));
                let mut counts = [splat(thresholds.len() as u32); 4];
                for &threshold in thresholds {
                    for (count, &output) in counts.iter_mut().zip(&signed) {
                        let is_below = _mm256_cmpgt_epi32(splat(threshold ^ SIGN), output);
                        *count = _mm256_add_epi32(*count, is_below);
                    }
                }
                places.into_iter().zip(counts).for_each(|(at, count)| store(outputs, at, count));
            }
        }
    }
}

type Halves = [__m256d; 2];

#[inline(always)]
fn load(words: &Words, at: usize) -> __m256i {
    cast(words[at % LANES..].first_chunk::<8>().copied().unwrap_or_default())
}

#[inline(always)]
fn store(words: &mut Words, at: usize, vector: __m256i) {
    words[at % LANES..][..8].copy_from_slice(&cast::<_, [u32; 8]>(vector));
}

#[inline(always)]
fn all(number: f64) -> __m256d {
    cast([number; 4])
}

#[inline(always)]
fn splat(word: u32) -> __m256i {
    cast([word; 8])
}

#[inline(always)]
fn wide(number: u64) -> __m256i {
    cast([number; 4])
}

/// Eight 64-bit numbers, from their low and their high words.
#[inline]
#[target_feature(enable = "avx2")]
fn widened(low: __m256i, high: __m256i) -> [__m256i; 2] {
    [_mm256_unpacklo_epi32(low, high), _mm256_unpackhi_epi32(low, high)]
}

const LOW: i32 = 0b10_00_10_00;
const HIGH: i32 = 0b11_01_11_01;

/// The `LOW` or the `HIGH` words of eight 64-bit numbers.
#[inline]
#[target_feature(enable = "avx2")]
fn narrowed<const WORDS: i32>(first: __m256i, second: __m256i) -> __m256i {
    cast(_mm256_shuffle_ps::<WORDS>(cast(first), cast(second)))
}

#[inline]
#[target_feature(enable = "avx2")]
fn component<const A: i32, const B: i32, const D: i32>(word: &mut __m256i, mask: u32) -> __m256i {
    let mixed = _mm256_srli_epi32::<B>(_mm256_xor_si256(_mm256_slli_epi32::<A>(*word), *word));
    *word = _mm256_xor_si256(_mm256_slli_epi32::<D>(_mm256_and_si256(*word, splat(mask))), mixed);
    *word
}

#[inline]
#[target_feature(enable = "avx2")]
fn next([x, y, z]: &mut [__m256i; 3]) -> __m256i {
    let two = _mm256_xor_si256(component::<13, 19, 12>(x, !1), component::<2, 25, 4>(y, !7));
    _mm256_xor_si256(two, component::<3, 11, 17>(z, !15))
}

/// Each word as the low bits of the float `base`, less `less`. Nothing is rounded.
#[inline]
#[target_feature(enable = "avx2")]
fn floats(words: __m256i, base: f64, less: f64) -> Halves {
    let halves = widened(words, splat((base.to_bits() >> 32) as u32));
    [_mm256_sub_pd(cast(halves[0]), all(less)), _mm256_sub_pd(cast(halves[1]), all(less))]
}

#[inline]
#[target_feature(enable = "avx2")]
fn coarse_uniform(outputs: __m256i) -> Halves {
    floats(outputs, 1_048_576.0, 1_048_576.0 - 0.5 / 4_294_967_296.0)
}

#[inline]
#[target_feature(enable = "avx2")]
fn minus_ln(x: __m256d) -> __m256d {
    minus_ln_in(x, cast(_mm256_srli_epi64::<{ 52 - SLICES.ilog2() as i32 }>(cast(x))))
}

/// Does what `minus_ln` does, given the leading bits of each number.
#[inline]
#[target_feature(enable = "avx2")]
fn minus_ln_in(x: __m256d, slices: [u64; 4]) -> __m256d {
    const WHOLE: f64 = (1u64 << 52) as f64;
    let middle = |lane: usize| MIDDLES[slices[lane] as usize % SLICES];
    let (even, odd) = (cast([middle(0), middle(2)]), cast([middle(1), middle(3)]));
    let (inverse, log) = (_mm256_unpacklo_pd(even, odd), _mm256_unpackhi_pd(even, odd));
    let mantissa = _mm256_or_pd(_mm256_and_pd(x, cast([(1u64 << 52) - 1; 4])), all(1.0));
    let rest = _mm256_sub_pd(_mm256_mul_pd(mantissa, inverse), all(1.0));
    let exponent = _mm256_or_pd(cast(_mm256_srli_epi64::<52>(cast(x))), all(WHOLE));
    let halvings = _mm256_sub_pd(all(WHOLE + 1023.0), exponent);
    let most = _mm256_sub_pd(_mm256_sub_pd(_mm256_mul_pd(halvings, all(LN_2)), log), rest);
    let factor = _mm256_sub_pd(all(0.5), _mm256_mul_pd(rest, all(1.0 / 3.0)));
    _mm256_add_pd(most, _mm256_mul_pd(_mm256_mul_pd(rest, rest), factor))
}

/// The whole part of each logarithm times its scale.
#[inline]
#[target_feature(enable = "avx2")]
fn scaled(logs: Halves, scales: Halves) -> __m256i {
    let half = |at: usize| {
        let less = _mm256_sub_pd(_mm256_mul_pd(logs[at], scales[at]), all(0.5));
        cast(_mm256_add_pd(less, all((3u64 << 51) as f64)))
    };
    narrowed::<LOW>(half(0), half(1))
}

#[inline]
#[target_feature(enable = "avx2")]
fn coarse(outputs: __m256i, scales: Halves) -> __m256i {
    let [first, second] = coarse_uniform(outputs);
    scaled([minus_ln(first), minus_ln(second)], scales)
}

/// Does what `coarse` does, for one small scale.
#[inline]
#[target_feature(enable = "avx2")]
fn short(outputs: __m256i, skips: Skips) -> __m256i {
    match rough::failures(outputs, skips.scale) {
        (failures, 0) => failures,
        _ => coarse(outputs, [all(skips.scale); 2]),
    }
}

/// Draws what `Skips::failures` does, but gives at most `MOST_COINS`.
#[inline]
#[target_feature(enable = "avx2")]
fn failures<const FINE: bool>(streams: &mut [__m256i; 3], scales: Halves) -> __m256i {
    if !FINE {
        return coarse(next(streams), scales);
    }
    let high = floats(next(streams), 1_048_576.0, 1_048_576.0);
    let low = floats(_mm256_srli_epi32::<11>(next(streams)), 0.5, 0.5);
    let half = |at: usize| {
        let part = _mm256_add_pd(high[at], low[at]);
        let inner = _mm256_add_pd(all(0.5), _mm256_mul_pd(part, all(1.0 / 3.0)));
        let near_zero = _mm256_mul_pd(part, _mm256_add_pd(all(1.0), _mm256_mul_pd(part, inner)));
        let is_large = _mm256_cmp_pd::<_CMP_GT_OQ>(part, all(Skips::FAINT));
        let log = _mm256_blendv_pd(near_zero, minus_ln(_mm256_sub_pd(all(1.0), part)), is_large);
        // For NaN, this minimum gives its second argument.
        _mm256_cvttpd_epi32(_mm256_min_pd(_mm256_mul_pd(log, scales[at]), all(MOST_COINS as f64)))
    };
    _mm256_permute4x64_epi64::<0b11_01_10_00>(_mm256_set_m128i(half(1), half(0)))
}

/// The next success, or else the number of coins; and a bit for each lane that has none.
#[inline]
#[target_feature(enable = "avx2")]
fn after(coin: __m256i, failures: __m256i, coins: __m256i) -> (__m256i, u32) {
    let next = _mm256_add_epi32(_mm256_add_epi32(coin, splat(1)), failures);
    let next = _mm256_min_epu32(next, coins);
    (next, _mm256_movemask_ps(cast(_mm256_cmpeq_epi32(next, coins))) as u32)
}

/// Puts each stream's next output in `outputs`, from the place `first` on.
#[inline]
#[target_feature(enable = "avx2")]
fn next_all(
    Streams { words: [x, y, z], len, .. }: &mut Streams,
    outputs: &mut Words,
    first: usize,
) {
    for at in (0..*len).step_by(8) {
        let mut streams = [load(x, at), load(y, at), load(z, at)];
        store(outputs, first + at, next(&mut streams));
        store(x, at, streams[0]);
        store(y, at, streams[1]);
        store(z, at, streams[2]);
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn draw_octet<const FINE: bool>(skips: Skips, rows: &[(Taus88, u64)], drawn: &mut Vec<[u32; 8]>) {
    let (mut words, mut coins) = ([[0; 8]; 3], [0; 8]);
    for (lane, (stream, count)) in (0..8).zip(rows) {
        [words[0][lane], words[1][lane], words[2][lane]] = stream.words();
        coins[lane] = *count as u32;
    }
    let (mut streams, mut coin, mut ended) = (cast(words), splat(u32::MAX), 0);
    while ended != 0xff {
        let skipped = failures::<FINE>(&mut streams, [all(skips.scale); 2]);
        (coin, ended) = after(coin, skipped, cast(coins));
        drawn.push(cast(coin));
    }
}
