//! Continuous laws made into whole steps, at least one, with the mean kept.
//!
//! A time of 4.3 becomes 5 with chance 0.3 and otherwise 4, which keeps the mean. Lifting times
//! below one step would raise it, so the law is first moved down by just enough to make up for
//! that. Both need only the law's mean excess over x, L(x) = E max(X - x, 0): with a shift s, the
//! stay exceeds d steps with chance L(d + s) - L(d + 1 + s), and its mean is 1 + L(1 + s).

use super::NEGLIGIBLE;
use crate::{Error, Result};
use std::f64::consts::{SQRT_2, TAU};

const MAX_ENTRIES: usize = 1_000_000;

#[derive(Debug, Clone, Copy)]
pub(super) enum Continuous {
    Normal,
    Gamma,
    Lognormal,
    Uniform,
}

impl Continuous {
    /// The shortest stay, and the chances of the stays from there on. All but `key` are in steps.
    pub fn weights(self, key: &str, mean: f64, sd: f64, day: f64) -> Result<(u32, Vec<f64>)> {
        let excess = |x: f64| self.excess(mean, sd, x);
        let too_wide = || {
            let (mean, sd, most) = (mean / day, sd / day, MAX_ENTRIES / day as usize);
            let fix = if day > 1.0 { "raise step_minutes" } else { "make sd smaller" };
            let rule = format_args!("its tail passes {most} days, a million steps; {fix}");
            Error::invalid(key, format_args!("{{ mean = {mean}, sd = {sd} }}"), rule)
        };
        if mean <= 1.0 {
            return Ok((1, vec![1.0]));
        }
        let end = MAX_ENTRIES as f64;
        if excess(end) - excess(end + 1.0) > NEGLIGIBLE || excess(end) > mean * 1e-6 {
            return Err(too_wide());
        }
        let (mut low, mut high) = (0.0, end);
        for _ in 0..56 {
            let shift = (low + high) / 2.0;
            if excess(1.0 + shift) > mean - 1.0 { low = shift } else { high = shift }
        }
        // None of these laws reaches ten standard deviations below its mean.
        let shortest = (mean - 10.0 * sd - low - 1.0).max(1.0) as u32;
        let mut weights = Vec::new();
        let (mut at_least, mut here) = (1.0, excess(f64::from(shortest) + low));
        while at_least > NEGLIGIBLE {
            let next = excess(f64::from(shortest) + weights.len() as f64 + 1.0 + low);
            let longer = (here - next).max(0.0).min(at_least);
            weights.push(at_least - longer);
            (at_least, here) = (longer, next);
        }
        Ok((shortest, weights))
    }

    /// L(x), for x of 1 or more.
    fn excess(self, mean: f64, sd: f64, x: f64) -> f64 {
        let above = |z: f64| libm::erfc(z / SQRT_2) / 2.0;
        match self {
            _ if sd < 1e-6 => (mean - x).max(0.0),
            // Narrower than this, a gamma law is normal within the precision of its own formula.
            Self::Gamma if sd > mean / 300.0 => {
                let (shape, scaled) = (mean * mean / (sd * sd), x * mean / (sd * sd));
                let (tail, density) = upper_gamma(shape, scaled);
                (mean - x) * tail + mean * density / shape
            }
            Self::Normal | Self::Gamma => {
                let z = (x - mean) / sd;
                sd * (libm::exp(-z * z / 2.0) / TAU.sqrt() - z * above(z))
            }
            Self::Lognormal => {
                let sigma = libm::log1p(sd * sd / (mean * mean)).sqrt();
                let z = libm::log(x / mean) / sigma + sigma / 2.0;
                mean * above(z - sigma) - x * above(z)
            }
            Self::Uniform => {
                let half = sd * 3f64.sqrt();
                let left = (mean + half - x).max(0.0);
                if x < mean - half { mean - x } else { left * left / (4.0 * half) }
            }
        }
    }
}

/// The regularised upper incomplete gamma function Q(a, x), and x^a exp(-x) / Γ(a).
/// By the series and the continued fraction of Abramowitz and Stegun, 6.5.29 and 6.5.31.
fn upper_gamma(a: f64, x: f64) -> (f64, f64) {
    let density = libm::exp(a * libm::log(x) - x - libm::lgamma(a));
    if x < a + 1.0 {
        let (mut term, mut sum, mut divisor) = (1.0 / a, 0.0, a);
        while term > sum * 1e-17 {
            sum += term;
            divisor += 1.0;
            term *= x / divisor;
        }
        return (1.0 - density * sum, density);
    }
    let depth = 100 + (10.0 * a.sqrt()) as u32;
    let rest = (1..=depth)
        .rev()
        .map(f64::from)
        .fold(0.0, |rest, level| level * (level - a) / (x + 2.0 * level + 1.0 - a - rest));
    (density / (x + 1.0 - a - rest), density)
}
