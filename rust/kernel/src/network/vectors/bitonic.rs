//! Sorting short rows by Batcher's bitonic network, in AVX2 vectors and with no branch on the data.

use bytemuck::cast;
use std::arch::x86_64::*;

/// Does what `super::sort_rows` does.
#[target_feature(enable = "avx2")]
pub(super) fn sort_rows(
    first: u32,
    ends: &[u32],
    rows: &[u32],
    out: &mut [u32],
    offsets: &mut Vec<usize>,
) {
    super::each_row(first, ends, rows, out, offsets, |node, row, length, out| match length {
        0 => true,
        1..=4 => sort::<1>(node, row, length, out),
        5..=16 => sort::<2>(node, row, length, out),
        17..=32 => sort::<4>(node, row, length, out),
        33..=super::SHORT => sort::<8>(node, row, length, out),
        _ => super::sort_plainly(node, row, length, out),
    })
}

/// Sorts a row of at most `N` vectors. Returns whether it has neither a repeat nor `node`.
#[inline]
#[target_feature(enable = "avx2")]
fn sort<const N: usize>(node: u32, row: &[u32], length: usize, out: &mut [u32]) -> bool {
    let (row, out) = (row[..8 * N].as_chunks::<8>().0, out[..8 * N].as_chunks_mut::<8>().0);
    let mut vectors = [_mm256_setzero_si256(); N];
    for at in 0..N {
        // The lanes after the row get numbers that are above every id, and differ from each other.
        let places = _mm256_add_epi32(cast([1, 2, 3, 4, 5, 6, 7, 8]), cast([8 * at as u32; 8]));
        let is_after = _mm256_cmpgt_epi32(places, cast([length as u32; 8]));
        let fillers = _mm256_or_si256(places, cast([1u32 << 31; 8]));
        vectors[at] = sorted(_mm256_blendv_epi8(cast(row[at]), fillers, is_after));
    }
    merge::<N, 2>(&mut vectors);
    merge::<N, 4>(&mut vectors);
    merge::<N, 8>(&mut vectors);
    let (mut faults, mut turned) = (_mm256_setzero_si256(), cast([node; 8]));
    for at in 0..N {
        out[at] = cast(vectors[at]);
        let last = turned;
        turned = _mm256_permutevar8x32_epi32(vectors[at], cast([7, 0, 1, 2, 3, 4, 5, 6]));
        let repeats = _mm256_cmpeq_epi32(vectors[at], _mm256_blend_epi32::<1>(turned, last));
        let loops = _mm256_cmpeq_epi32(vectors[at], cast([node; 8]));
        faults = _mm256_or_si256(faults, _mm256_or_si256(repeats, loops));
    }
    _mm256_movemask_epi8(faults) == 0
}

/// Makes sorted runs of `RUN` vectors out of runs of half as many.
#[inline]
#[target_feature(enable = "avx2")]
fn merge<const N: usize, const RUN: usize>(vectors: &mut [__m256i; N]) {
    for run in vectors.as_chunks_mut::<RUN>().0 {
        run[RUN / 2..].reverse();
        for vector in &mut run[RUN / 2..] {
            *vector = reversed(*vector);
        }
        for gap in [4, 2, 1] {
            for at in 0..RUN {
                if gap < RUN && at & gap == 0 {
                    let (a, b) = (run[at], run[at + gap]);
                    (run[at], run[at + gap]) = (_mm256_min_epu32(a, b), _mm256_max_epu32(a, b));
                }
            }
        }
        for vector in run {
            let halves = _mm256_permute4x64_epi64::<0b01_00_11_10>(*vector);
            *vector = by_ones(by_twos(exchange::<0b1111_0000>(*vector, halves)));
        }
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn sorted(vector: __m256i) -> __m256i {
    let twos = by_ones(vector);
    let fours = by_ones(exchange::<0b1100_1100>(twos, _mm256_shuffle_epi32::<0b00_01_10_11>(twos)));
    by_ones(by_twos(exchange::<0b1111_0000>(fours, reversed(fours))))
}

#[inline]
#[target_feature(enable = "avx2")]
fn reversed(vector: __m256i) -> __m256i {
    _mm256_permutevar8x32_epi32(vector, cast([7, 6, 5, 4, 3, 2, 1, 0]))
}

#[inline]
#[target_feature(enable = "avx2")]
fn by_ones(vector: __m256i) -> __m256i {
    exchange::<0b1010_1010>(vector, _mm256_shuffle_epi32::<0b10_11_00_01>(vector))
}

#[inline]
#[target_feature(enable = "avx2")]
fn by_twos(vector: __m256i) -> __m256i {
    exchange::<0b1100_1100>(vector, _mm256_shuffle_epi32::<0b01_00_11_10>(vector))
}

/// Of each lane and its partner, the lanes in `UPPER` take the greater and the others the lesser.
#[inline]
#[target_feature(enable = "avx2")]
fn exchange<const UPPER: i32>(vector: __m256i, partners: __m256i) -> __m256i {
    let (low, high) = (_mm256_min_epu32(vector, partners), _mm256_max_epu32(vector, partners));
    _mm256_blend_epi32::<UPPER>(low, high)
}
