//! Random numbers and arithmetic for studies. numpy's own differ in their last bits between CPUs.

use crate::random::{Key, Purpose, Taus88};
use std::f64::consts::{FRAC_1_SQRT_2, TAU};

/// Each number has its own stream, so a longer `out` starts with the same numbers.
fn fill(seed: u64, round: u64, topic: u32, out: &mut [f64], draw: impl Fn(&mut Taus88) -> f64) {
    let key = Key::new(seed, round);
    for (index, cell) in (0u64..).zip(out) {
        *cell = draw(&mut key.stream(Purpose::Study, index as u32, (index >> 32) as u32, topic));
    }
}

/// Numbers on [0, 1) for a study's own decisions, such as the moves of a swarm in one `round`.
pub fn uniforms(seed: u64, round: u64, topic: u32, out: &mut [f64]) {
    fill(seed, round, topic, out, Taus88::uniform);
}

/// Fills `out` as `uniforms` does, but from the standard normal law.
pub fn normals(seed: u64, round: u64, topic: u32, out: &mut [f64]) {
    fill(seed, round, topic, out, Taus88::normal);
}

/// The function called `exp`, `log`, `normal_cdf` or `normal_quantile`.
pub fn function(name: &str) -> Option<fn(f64) -> f64> {
    match name {
        "exp" => Some(libm::exp),
        "log" => Some(libm::log),
        "normal_cdf" => Some(normal_cdf),
        "normal_quantile" => Some(normal_quantile),
        _ => None,
    }
}

fn normal_cdf(x: f64) -> f64 {
    libm::erfc(-x * FRAC_1_SQRT_2) / 2.0
}

/// Newton's method on the logarithm of the tail. That is concave, so from below it can't overshoot.
fn normal_quantile(chance: f64) -> f64 {
    let log_tail = libm::log(chance.min(1.0 - chance).max(1e-300));
    let mut x = -(-2.0 * log_tail).sqrt();
    for _ in 0..6 {
        let (tail, density) = (normal_cdf(x), libm::exp(-x * x / 2.0) / TAU.sqrt());
        x += (log_tail - libm::log(tail)) * tail / density;
    }
    if chance < 0.5 { x } else { -x }
}

/// For each point, the sum over the centres of exp(-distance² / 2). Both have rows of `width`.
pub fn bell_sums(points: &[f64], centres: &[f64], width: usize) -> Vec<f64> {
    let sum = |point: &[f64]| {
        let bell = |centre: &[f64]| {
            let square: f64 = point.iter().zip(centre).map(|(a, b)| (a - b) * (a - b)).sum();
            libm::exp(-square / 2.0)
        };
        centres.chunks_exact(width).map(bell).sum()
    };
    points.chunks_exact(width).map(sum).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::chi_square::assert_follows;

    #[test]
    fn the_quantile_undoes_the_distribution() {
        for x in [-30.0, -5.0, -1.959964, -0.01, 0.0, 0.7, 4.0] {
            assert!((normal_quantile(normal_cdf(x)) - x).abs() < 1e-9, "{x}");
        }
        assert!((normal_cdf(1.959964) - 0.975).abs() < 1e-8);
    }

    #[test]
    fn normals_are_normal() {
        let mut numbers = vec![0.0; 100_000];
        normals(1, 2, 3, &mut numbers);
        assert_follows(&[0.01; 100], numbers.iter().map(|&x| (normal_cdf(x) * 100.0) as usize));
    }
}
