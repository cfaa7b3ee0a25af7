//! `Key::stream` for eight names at a time.

use super::{HIGH, LOW, load, narrowed, splat, store, wide, widened};
use crate::random::{GOLDEN, Key, MIXERS, Purpose, Streams};
use std::arch::x86_64::*;

/// Turns the names into streams. The hash is one long chain of products, so it goes in two passes,
/// whose rounds the processor can overlap.
#[inline]
#[target_feature(enable = "avx2")]
pub(super) fn seed(
    Streams { words: [x, y, z], len, .. }: &mut Streams,
    key: Key,
    purpose: Purpose,
) {
    let mut others = splat(0);
    for at in (0..*len).step_by(8) {
        let [first, second] = widened(load(x, at), load(y, at));
        store(x, at, mix(_mm256_xor_si256(first, wide(key.0))));
        store(y, at, mix(_mm256_xor_si256(second, wide(key.0))));
        if at + 8 <= *len {
            others = _mm256_or_si256(others, _mm256_xor_si256(load(z, at), splat(z[0])));
        }
    }
    // Most lots have one detail, which spares a product.
    let is_alike = _mm256_testz_si256(others, others) == 1
        && z[*len & !7..*len].iter().all(|&detail| detail == z[0]);
    let shared = u64::from(if is_alike { z[0] } else { 0 }) << 8 | purpose as u64;
    let shared = wide(key.1.wrapping_add(shared.wrapping_mul(GOLDEN)));
    for at in (0..*len).step_by(8) {
        let (firsts, mut rests) = ([load(x, at), load(y, at)], [shared; 2]);
        if !is_alike {
            let [first, second] = widened(load(z, at), splat(0));
            let rest = |details| _mm256_add_epi64(shared, product(details, GOLDEN << 8));
            rests = [rest(first), rest(second)];
        }
        let half = |at: usize| {
            let second = mix(_mm256_xor_si256(firsts[at], rests[at]));
            [second, _mm256_xor_si256(product(second, GOLDEN), firsts[at])]
        };
        let ([a, b], [c, d]) = (half(0), half(1));
        store(x, at, _mm256_or_si256(narrowed::<LOW>(a, c), splat(2)));
        store(y, at, _mm256_or_si256(narrowed::<HIGH>(a, c), splat(8)));
        store(z, at, _mm256_or_si256(narrowed::<HIGH>(b, d), splat(16)));
    }
}

/// The low 64 bits of each product. AVX2 multiplies only words, so it takes three.
#[inline]
#[target_feature(enable = "avx2")]
fn product(x: __m256i, factor: u64) -> __m256i {
    let (low, high) = (wide(factor), wide(factor >> 32));
    let middle = _mm256_mul_epu32(_mm256_srli_epi64::<32>(x), low);
    let middle = _mm256_add_epi64(middle, _mm256_mul_epu32(x, high));
    _mm256_add_epi64(_mm256_mul_epu32(x, low), _mm256_slli_epi64::<32>(middle))
}

#[inline]
#[target_feature(enable = "avx2")]
fn mix(x: __m256i) -> __m256i {
    let x = product(_mm256_xor_si256(x, _mm256_srli_epi64::<30>(x)), MIXERS[0]);
    let x = product(_mm256_xor_si256(x, _mm256_srli_epi64::<27>(x)), MIXERS[1]);
    _mm256_xor_si256(x, _mm256_srli_epi64::<31>(x))
}
