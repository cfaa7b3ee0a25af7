//! How far scaled counts x are from observed counts y, and the scale that brings them closest.

use serde::Deserialize;

/// Far more than rounding can add to a bound, relative to the numbers that go into it.
pub(super) const MARGIN: f64 = 1e-9;
/// In a deviance, the least that is simulated where there are cases: at 0 it would be infinite.
const FLOOR: f64 = 0.1;

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Measure {
    Rmse,
    Poisson,
    NegativeBinomial,
}

impl Measure {
    pub fn loss(self, mean_term: f64) -> f64 {
        if self == Self::Rmse { mean_term.sqrt() } else { mean_term }
    }

    pub fn mean_term(self, loss: f64) -> f64 {
        if self == Self::Rmse { loss * loss } else { loss }
    }
}

/// The pairs of one series, as they come.
pub(super) struct Distance {
    measure: Measure,
    dispersion: f64,
    scales: (f64, f64),
    pairs: Vec<(f64, f64)>,
    xx: f64,
    xy: f64,
    yy: f64,
    bound: f64,
}

impl Distance {
    pub fn new(measure: Measure, dispersion: f64, scales: (f64, f64), periods: usize) -> Self {
        let pairs = Vec::with_capacity(periods);
        Self { measure, dispersion, scales, pairs, xx: 0.0, xy: 0.0, yy: 0.0, bound: 0.0 }
    }

    /// The squared error, or the unit deviance. It grows as `mean` moves away from `y`.
    fn term(&self, mean: f64, y: f64) -> f64 {
        if self.measure == Measure::Rmse {
            return (mean - y) * (mean - y);
        }
        let surprise = if y > 0.0 { y * libm::log(y / mean.max(1e-12)) } else { 0.0 };
        let shortfall = match self.measure {
            Measure::Poisson => y - mean,
            _ => {
                (y + self.dispersion) * libm::log((y + self.dispersion) / (mean + self.dispersion))
            }
        };
        (2.0 * (surprise - shortfall)).max(0.0)
    }

    fn least_term(&self, mean: f64, y: f64) -> f64 {
        self.term(mean, y) * (1.0 - MARGIN) - MARGIN * (mean + y + self.dispersion)
    }

    pub fn add(&mut self, x: f64, y: f64) {
        let x = if self.measure != Measure::Rmse && y > 0.0 { x.max(FLOOR) } else { x };
        self.pairs.push((x, y));
        if self.measure == Measure::Rmse {
            (self.xx, self.xy, self.yy) = (self.xx + x * x, self.xy + x * y, self.yy + y * y);
            let scale = self.scale();
            self.bound =
                (self.yy + scale * scale * self.xx) * (1.0 - MARGIN) - 2.0 * scale * self.xy;
        } else {
            // Each period at its own best scale does no worse than at the one that they share.
            self.bound += self.least_term(y.clamp(self.scales.0 * x, self.scales.1 * x), y);
        }
    }

    /// No later pairs can bring the sum of the terms below this.
    pub fn bound(&self) -> f64 {
        self.bound
    }

    /// The least that a period which has already reached `x` must add to the bound.
    #[inline]
    pub fn excess(&self, x: f64, y: f64) -> f64 {
        let least = self.scales.0 * x;
        if least > y { self.least_term(least, y) } else { 0.0 }
    }

    /// The scale with the least sum, within its bounds.
    pub fn scale(&self) -> f64 {
        let (mut low, mut high) = self.scales;
        let ratio = |top: f64, bottom: f64| if bottom > 0.0 { top / bottom } else { 1.0 };
        let total = |of: fn(&(f64, f64)) -> f64| self.pairs.iter().map(of).sum();
        match self.measure {
            Measure::Rmse => ratio(self.xy, self.xx).clamp(low, high),
            Measure::Poisson => ratio(total(|p| p.1), total(|p| p.0)).clamp(low, high),
            Measure::NegativeBinomial => {
                // The likelihood's slope changes sign once.
                while high - low > 1e-12 * high.max(1e-12) {
                    let scale = (low + high) / 2.0;
                    let slope =
                        |&(x, y): &(f64, f64)| (y - scale * x) / (self.dispersion + scale * x);
                    let rising = self.pairs.iter().map(slope).sum::<f64>() > 0.0;
                    *(if rising { &mut low } else { &mut high }) = scale;
                }
                high
            }
        }
    }

    pub fn sum(&self, scale: f64) -> f64 {
        self.pairs.iter().map(|&(x, y)| self.term(scale * x, y)).sum()
    }
}
