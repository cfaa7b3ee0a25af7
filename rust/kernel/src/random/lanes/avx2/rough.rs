//! Short skips from a rough logarithm, which is several times quicker than the exact one.
//!
//! A skip is the whole part of a logarithm times a scale. Unless that product is close to a whole
//! number, a rough logarithm gives the same skip. Each function here also says which lanes were too
//! close to tell, and the caller works those out exactly. So no result depends on this file's bits.
#![expect(clippy::disallowed_types, reason = "what single precision can't settle is done again")]

use super::splat;
use bytemuck::cast;
use std::arch::x86_64::*;

/// Above this scale, so many products are in doubt that the exact logarithm is quicker.
pub(super) const MOST_SCALE: f64 = 256.0;
/// A bound on the error of a product, as a share of its scale. The series accounts for 1.3e-6, the
/// rounding of the least argument for at most 3.9e-6, and all other rounding for 1.9e-6.
const ERROR: f32 = 8e-6;

/// Eight skips, and a bit for each lane that is in doubt.
type Guess = (__m256i, u32);

#[inline(always)]
pub(super) fn all(number: f32) -> __m256 {
    cast([number; 8])
}

/// The whole part of -ln x times its scale. An x below `least` is known too roughly to be used.
#[inline]
#[target_feature(enable = "avx2")]
fn scaled_log(x: __m256, least: f32, scales: __m256) -> Guess {
    // x = m 2^e with m between the square roots of 1/2 and 2, so that the series is short.
    let lowest = splat(std::f32::consts::FRAC_1_SQRT_2.to_bits());
    let shifted = _mm256_sub_epi32(cast(x), lowest);
    let exponent = _mm256_cvtepi32_ps(_mm256_srai_epi32::<23>(shifted));
    let m = cast(_mm256_add_epi32(_mm256_and_si256(shifted, splat((1 << 23) - 1)), lowest));
    // ln m = 2 (z + z^3 / 3 + z^5 / 5 + ...), whose later terms make less than 1.3e-6.
    let z = _mm256_div_ps(_mm256_sub_ps(m, all(1.0)), _mm256_add_ps(m, all(1.0)));
    let square = _mm256_mul_ps(z, z);
    let series = _mm256_add_ps(_mm256_mul_ps(square, all(2.0 / 5.0)), all(2.0 / 3.0));
    let series = _mm256_add_ps(_mm256_mul_ps(square, series), all(2.0));
    let halvings = _mm256_mul_ps(exponent, all(-std::f32::consts::LN_2));
    let product = _mm256_mul_ps(_mm256_sub_ps(halvings, _mm256_mul_ps(z, series)), scales);
    let margin = _mm256_mul_ps(scales, all(ERROR));
    let low = _mm256_cvttps_epi32(_mm256_floor_ps(_mm256_sub_ps(product, margin)));
    let high = _mm256_cvttps_epi32(_mm256_add_ps(product, margin));
    let is_known = _mm256_cmp_ps::<_CMP_GE_OQ>(x, all(least));
    let is_sure = _mm256_and_ps(cast(_mm256_cmpeq_epi32(low, high)), is_known);
    (low, _mm256_movemask_ps(is_sure) as u32 ^ 0xff)
}

#[inline]
#[target_feature(enable = "avx2")]
fn uniform(outputs: __m256i) -> __m256 {
    _mm256_mul_ps(_mm256_cvtepi32_ps(_mm256_srli_epi32::<1>(outputs)), all(1.0 / 2_147_483_648.0))
}

/// `Skips::coarse`, for a scale of at most `MOST_SCALE`.
#[inline]
#[target_feature(enable = "avx2")]
pub(super) fn failures(outputs: __m256i, scale: f64) -> Guess {
    scaled_log(uniform(outputs), 1.0 / 2048.0, all(scale as f32))
}

/// `Skips::failures_within`, from each lane's reach and scale.
#[inline]
#[target_feature(enable = "avx2")]
pub(super) fn failures_within(outputs: __m256i, reaches: __m256, scales: __m256) -> Guess {
    let x = _mm256_sub_ps(all(1.0), _mm256_mul_ps(uniform(outputs), reaches));
    scaled_log(x, 1.0 / 32.0, scales)
}
