//! Weighing particles, and systematic resampling.

/// The particles' weights since the last resampling.
pub(super) struct Weights {
    logs: Vec<f64>,
    /// The weights as multiples of the greatest, and their sum.
    relative: Vec<f64>,
    sum: f64,
    /// The logarithm of the mean weight. It is None until a count is weighed.
    log_mean: Option<f64>,
}

impl Weights {
    pub fn new(particles: usize) -> Self {
        Self { logs: vec![0.0; particles], relative: Vec::new(), sum: 0.0, log_mean: None }
    }

    pub fn are_equal(&self) -> bool {
        self.log_mean.is_none()
    }

    /// Multiplies each weight by a factor, given as its logarithm. Returns the logarithm of the
    /// factors' weighted mean, which is minus infinity if no weight is left.
    pub fn multiply(&mut self, log_factor: impl Fn(usize) -> f64) -> f64 {
        self.logs.iter_mut().enumerate().for_each(|(slot, log)| *log += log_factor(slot));
        let most = self.logs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        if most == f64::NEG_INFINITY {
            self.sum = 0.0;
            return most;
        }
        self.relative.clear();
        self.relative.extend(self.logs.iter().map(|log| libm::exp(log - most)));
        self.sum = self.relative.iter().sum();
        let log_mean = most + libm::log(self.sum / self.logs.len() as f64);
        log_mean - self.log_mean.replace(log_mean).unwrap_or(0.0)
    }

    /// The number of equal weights that would give as precise a mean.
    pub fn effective_size(&self) -> f64 {
        let squares: f64 = self.relative.iter().map(|weight| weight * weight).sum();
        if self.sum > 0.0 { self.sum * self.sum / squares } else { 0.0 }
    }

    /// Makes the weights equal, and returns the particle that each slot is to have. One that
    /// survives keeps its own slot, so only the others need a copy. `luck` is uniform below 1.
    pub fn resample(&mut self, luck: f64) -> Vec<u32> {
        let count = self.logs.len();
        let (mut reached, mut handed_out, mut free, mut copies) = (0.0, 0, Vec::new(), Vec::new());
        let last = self.relative.iter().rposition(|&weight| weight > 0.0);
        for (slot, weight) in self.relative.iter().enumerate() {
            reached += weight;
            let due = (reached / self.sum * count as f64 + luck) as usize;
            let due = if Some(slot) >= last { count } else { due.min(count) };
            match due - std::mem::replace(&mut handed_out, due) {
                0 => free.push(slot),
                children => copies.extend(std::iter::repeat_n(slot as u32, children - 1)),
            }
        }
        let mut parents: Vec<u32> = (0..count as u32).collect();
        free.into_iter().zip(copies).for_each(|(slot, parent)| parents[slot] = parent);
        self.logs.fill(0.0);
        self.log_mean = None;
        parents
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_particle_has_its_share_of_children_to_within_one_and_exactly_on_average() {
        let (shares, mut totals) = ([0.0, 2.25, 0.5, 0.0, 2.75, 0.5], [0.0; 6]);
        for luck in 0..100 {
            let mut weights = Weights::new(6);
            let log_mean = weights.multiply(|slot| libm::log(shares[slot]) - 900.0);
            assert!((log_mean + 900.0).abs() < 1e-9);
            let parents = weights.resample((f64::from(luck) + 0.5) / 100.0);
            for (slot, total) in (0..).zip(&mut totals) {
                let children = parents.iter().filter(|&&parent| parent == slot).count() as f64;
                assert!((children - shares[slot as usize]).abs() < 1.0);
                assert!(children == 0.0 || parents[slot as usize] == slot);
                *total += children;
            }
        }
        assert_eq!(totals.map(|total| total / 100.0), shares);
    }
}
